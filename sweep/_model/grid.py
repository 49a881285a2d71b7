"""A grid of cells: the physical half of a `Sweep`.

An *axis* is a parameter, or one bond's factor, such as `threshold_2`. It is a *dimension* if it
was given as a list.
"""

import itertools
import logging
import math
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np
from pydantic import BeforeValidator, create_model

from sweep._bonds.potentials import POTENTIALS, Potential
from sweep._errors import InputError
from sweep._model.arguments import Arguments
from sweep._model.cell import BY_BOND, PARAMETERS, Cell, Parameter
from sweep._model.checks import check
from sweep._text import describe
from sweep._values import MAX_CELLS, significant

log = logging.getLogger("sweep")

ONE_SIDED = (
    "With anharmonic bonds in the grid, breaks_on is 'extension' for the harmonic cells too, which "
    "then live up to twice as long as they would alone. Give breaks_on to choose."
)

_IDLE = {name: parameter.idle for name, parameter in PARAMETERS.items() if parameter.idle}


def _field(name: str, parameter: Parameter) -> Any:
    """A parameter as a field of pydantic's: its parser, and its default."""
    default = {} if parameter.by_bond else Cell._field_defaults.get(name, ...)
    return Annotated[Any, BeforeValidator(parameter.parse)], default


if TYPE_CHECKING:
    _Fields = Arguments
else:
    _Fields = create_model(
        "_Fields", __base__=Arguments, **{n: _field(n, p) for n, p in PARAMETERS.items()}
    )


class Grid(_Fields):
    """The physical arguments. Each is one value, or a sorted tuple of the values to sweep."""

    def _settle(self) -> None:
        one_sided = not all(potential.breaks_on_compression for potential in _potentials(self))
        if one_sided and "breaks_on" not in self.model_fields_set:
            vars(self)["breaks_on"] = "extension"
        if (count := cell_count(self)) > MAX_CELLS:
            sizes = " x ".join(f"{len(given):,} {name}" for name, given in dimensions(self).items())
            raise InputError(
                f"{sizes} make {count:,} cells, above the limit of {MAX_CELLS:,}: "
                "split the sweep over several stores"
            )

    def _check_cells(self) -> None:
        for cell in corners(self):
            check(cell)

    def _warn(self, given: Mapping[str, Any]) -> None:
        for names in _paired_axes(given):
            log.warning(
                "%s lie along one dimension or index, but a Sweep runs every combination of their "
                "values. For the pairs alone, run one Sweep for each into the same store.",
                " and ".join(names),
            )
        sidedness = {potential.breaks_on_compression for potential in _potentials(self)}
        if len(sidedness) > 1 and "breaks_on" not in given:
            log.warning(ONE_SIDED)
        warn_of_idle_arguments(self)


def _potentials(grid: Grid) -> list[type[Potential]]:
    return [POTENTIALS[name] for name in values_of(grid, "potential")]


def warn_of_idle_arguments(grid: Grid) -> None:
    """Name each argument that was given, and has no effect with any of the grid's potentials."""
    for name, idle in _IDLE.items():
        if values_of(grid, name) != (idle.value,) and all(map(idle.where, _potentials(grid))):
            log.warning("%s=%s has no effect: %s.", name, describe(getattr(grid, name)), idle.why)


def _paired_axes(given: Mapping[str, Any]) -> list[list[str]]:
    """Groups of arguments that xarray or pandas would match value by value."""
    groups: dict[Any, list[str]] = {}
    for name, value in given.items():
        by_bond = name in BY_BOND and isinstance(value, Mapping)
        arrays = {f"{name}_{bond}": x for bond, x in value.items()} if by_bond else {name: value}
        for axis, array in arrays.items():
            if getattr(array, "ndim", 0) != 1 or len(array) < 2:
                continue
            if hasattr(array, "dims"):
                groups.setdefault(array.dims, []).append(axis)
            elif hasattr(array, "iloc"):
                groups.setdefault(tuple(array.index), []).append(axis)
    return [names for names in groups.values() if len(names) > 1]


def axes(grid: Grid) -> dict[str, Any]:
    """Each axis with its value, or its tuple of values."""
    found = {name: getattr(grid, name) for name in PARAMETERS if name not in BY_BOND}
    for name in BY_BOND:
        found |= {f"{name}_{bond}": given for bond, given in getattr(grid, name).items()}
    return found


def split_axis(axis: str) -> tuple[str, int]:
    """An axis's parameter, and its bond or 0. A name that is no axis gives no parameter."""
    name, _, bond = axis.rpartition("_")
    if name in BY_BOND and bond.isdecimal():
        return name, int(bond)
    return axis if axis in PARAMETERS and axis not in BY_BOND else "", 0


def arguments_of(point: Mapping[str, Any]) -> dict[str, Any]:
    """The arguments of a grid, from the values on its axes: the inverse of `axes`."""
    arguments: dict[str, Any] = {name: {} for name in BY_BOND}
    for axis, value in point.items():
        name, bond = split_axis(axis)
        if bond:
            arguments[name][bond] = value
        else:
            arguments[name] = value
    return arguments


def values_of(grid: Grid, axis: str) -> tuple[Any, ...]:
    """The values on one axis, as a tuple even if it is not swept."""
    name, bond = split_axis(axis)
    value = getattr(grid, name).get(bond, 1.0) if bond else getattr(grid, name)
    return value if isinstance(value, tuple) else (value,)


def dimensions(grid: Grid) -> dict[str, tuple[Any, ...]]:
    """The axes that are swept, with their values."""
    return {axis: given for axis, given in axes(grid).items() if isinstance(given, tuple)}


def cell_count(grid: Grid) -> int:
    return math.prod(map(len, dimensions(grid).values()))


def cell_at(point: Mapping[str, Any]) -> Cell:
    """The cell with these values on its axes, rounded to the digits that identify it."""
    arguments = arguments_of({axis: significant(value) for axis, value in point.items()})
    for name in BY_BOND:
        arguments[name] = tuple(sorted(item for item in arguments[name].items() if item[1] != 1))
    cell = Cell(**arguments)
    potential = POTENTIALS[cell.potential]
    return cell._replace(**{name: i.value for name, i in _IDLE.items() if i.where(potential)})


def _points(grid: Grid, swept: dict[str, tuple[Any, ...]]) -> Iterator[dict[str, Any]]:
    every = axes(grid)
    for values in itertools.product(*swept.values()):
        yield every | dict(zip(swept, values, strict=True))


def cells(grid: Grid) -> list[Cell]:
    """Every cell, in the order of the dataset's flattened dimensions."""
    return [cell_at(point) for point in _points(grid, dimensions(grid))]


def places(grid: Grid) -> list[dict[str, Any]]:
    """Where each of `cells` lies on each dimension."""
    swept = dimensions(grid)
    return [dict(zip(swept, at, strict=True)) for at in itertools.product(*swept.values())]


def corners(grid: Grid) -> Iterator[Cell]:
    """A cell of every kind, at the ends of each range. A check that passes there passes between.

    A value of 0 makes another kind of chain, so the negative and positive values are two ranges.
    """
    swept = dimensions(grid)
    for axis, values in swept.items():
        if isinstance(values[0], float):
            ranges = [list(same_sign) for _, same_sign in itertools.groupby(values, np.sign)]
            swept[axis] = tuple(sorted({part[end] for part in ranges for end in (0, -1)}))
    return map(cell_at, _points(grid, swept))


def value_on(cell: Cell, axis: str) -> Any:
    """A cell's value on one axis."""
    name, bond = split_axis(axis)
    return dict(getattr(cell, name)).get(bond, 1.0) if bond else getattr(cell, name)


def label(grid: Grid, cell: Cell) -> str:
    """The text that tells a cell from the others of its grid, such as "M=4, kappa=800"."""
    return ", ".join(f"{axis}={describe(value_on(cell, axis))}" for axis in dimensions(grid))


def long_name(axis: str) -> str:
    """An axis's name in words."""
    name, bond = split_axis(axis)
    text = PARAMETERS[name].long_name
    return f"{text} of bond {bond}" if bond else text


def symbol(axis: str) -> str:
    """An axis's symbol in figures; empty for a parameter whose values are words."""
    name, bond = split_axis(axis)
    text = PARAMETERS[name].symbol
    return f"{text} {bond}" if bond else text

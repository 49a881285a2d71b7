"""A grid of cells: the physical half of a `Sweep`.

An *axis* is a parameter, or its value for one bond, such as `threshold_2` or `potential_middle`.
It is a *dimension* if it was given as a list.
"""

import itertools
import logging
import math
from collections.abc import Iterator, Mapping
from functools import lru_cache
from typing import TYPE_CHECKING, Annotated, Any, Self

import numpy as np
from pydantic import BeforeValidator, create_model

from sweep._bonds.bond import AUTO, UNCHANGED, Bond, is_harmonic
from sweep._errors import InputError
from sweep._model.arguments import Arguments
from sweep._model.canonical import canonical_cell
from sweep._model.cell import BY_BOND, OF_A_BOND, PARAMETERS, Cell, Parameter
from sweep._model.checks import check
from sweep._model.unit_system import marked_arguments, without_units
from sweep._text import describe
from sweep._units import temperature
from sweep._units.dimensions import SI
from sweep._units.quantities import errors_in_si
from sweep._values import MAX_CELLS, PLACES

log = logging.getLogger("sweep")

ONE_SIDED = (
    "With anharmonic bonds in the grid, breaks_on is 'extension' for the harmonic cells too, which "
    "then live up to twice as long as they would alone. Give breaks_on to choose."
)

_BY_PREFIX = {PARAMETERS[name].by_bond: name for name in BY_BOND}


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
    """The physical arguments. Each is one value, or a sorted tuple of the values to sweep.

    If they were given with units, each number that has a dimension is an `SI`.
    """

    def _parse(self, arguments: Mapping[str, Any]) -> None:
        self._parse_bare(*without_units(arguments))

    def _parse_bare(self, given: dict[str, Any], si: bool) -> None:
        with errors_in_si(si):
            super()._parse({"kappa": None} | given if "potential" in given else given)  # a `Bond`
        if si:
            vars(self).update(marked_arguments(vars(self)))

    @classmethod
    def _of_bare(cls, given: dict[str, Any], si: bool) -> Self:
        """The grid of what `without_units` gave, with no check of its cells and no warning."""
        made = cls.__new__(cls)
        made._parse_bare(given, si)
        made._settle()
        return made

    @property
    def temperature(self) -> Any:
        """The temperature in kelvin, or a tuple of them; None if the numbers are plain."""
        return temperature.of_thermal_energy(self.kT) if is_si(self) else None

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Grid) and super().__eq__(other) and is_si(self) == is_si(other)

    def _settle(self) -> None:
        _settle_potential(self)
        named_bonds(self)
        if False in _harmonic(self) and "breaks_on" not in self.model_fields_set:
            vars(self)["breaks_on"] = "extension"
        if (count := cell_count(self)) > MAX_CELLS:
            sizes = " x ".join(f"{len(given):,} {name}" for name, given in dimensions(self).items())
            raise InputError(
                f"{sizes} make {count:,} cells, above the limit of {MAX_CELLS:,}: "
                "split the sweep over several stores"
            )

    def _check_cells(self) -> None:
        # Whether "auto" finds a b at two tensions says nothing of those between.
        thresholds = [*values_of(self, "b"), *(bond.b for bond in named_bonds(self).values())]
        with errors_in_si(is_si(self)):
            for cell in cells(self) if AUTO in thresholds else corners(self):
                check(cell)

    def _warn(self, given: Mapping[str, Any]) -> None:
        for names in _paired_axes(given):
            log.warning(
                "%s lie along one dimension or index, but a Sweep runs every combination of their "
                "values. For the pairs alone, run one Sweep for each into the same store.",
                " and ".join(names),
            )
        if len(_harmonic(self)) > 1 and "breaks_on" not in given:
            log.warning(ONE_SIDED)
        warn_of_idle_arguments(self)


def is_si(grid: Grid) -> bool:
    """Whether a grid was given with units."""
    return isinstance(values_of(grid, "kT")[0], SI)


def _words(grid: Grid) -> list[str]:
    """The values of `potential` that name a formula, and so take `kappa`, `depth` and `b`."""
    return [value for value in values_of(grid, "potential") if isinstance(value, str)]


def _settle_potential(grid: Grid) -> None:
    """Require `kappa` and `b` with a formula's name, and refuse them with only `Bond`s."""
    if _words(grid):
        if lacking := [name for name in ("kappa", "b") if getattr(grid, name) is None]:
            raise InputError(f"{lacking[0]} is required, unless potential is a sweep.Bond")
        return
    for name in OF_A_BOND:
        if name in grid.model_fields_set and getattr(grid, name) is not None:
            raise InputError(
                f"{name} cannot be given with a Bond as potential, which has its own: give it to "
                "the Bond, and to sweep it give a list of Bonds"
            )
        vars(grid)[name] = None


def _bond_axes(grid: Grid) -> list[tuple[Any, ...]]:
    """The values of `potential`, and of each bond in `bonds`."""
    return [
        values_of(grid, axis)
        for axis in ("potential", *(axis_name("bonds", n) for n in grid.bonds))
    ]


def named_bonds(grid: Grid) -> dict[str, Bond]:
    """Every `Bond` of a grid, by the name that labels it. Refuses two that share a name."""
    found: dict[str, Any] = {UNCHANGED: UNCHANGED}
    for value in itertools.chain(*_bond_axes(grid)):
        if found.setdefault(str(value), value) != value:
            raise InputError(
                f"the name {str(value)!r} stands for two different bonds: give each its own name="
            )
    return {name: found[name] for name in sorted(found) if isinstance(found[name], Bond)}


def _harmonic(grid: Grid) -> set[bool]:
    """True if some cell of a grid has only harmonic bonds, and False if some cell has not."""
    by_axis = [{x == UNCHANGED or is_harmonic(x) for x in values} for values in _bond_axes(grid)]
    found = set()
    if all(True in harmonic for harmonic in by_axis):
        found.add(True)
    if any(False in harmonic for harmonic in by_axis):
        found.add(False)
    return found


def warn_of_idle_arguments(grid: Grid) -> None:
    """Name each argument that was given, and has no effect with any of the grid's potentials."""
    idle = {}
    if "both" in values_of(grid, "breaks_on") and True not in _harmonic(grid):
        idle["breaks_on"] = "compression never breaks an anharmonic bond"
    if grid.depth is not None and all(map(is_harmonic, _words(grid))):
        idle["depth"] = "only anharmonic bonds have one: set potential"
    for name, why in idle.items():
        log.warning("%s=%s has no effect: %s.", name, describe(getattr(grid, name)), why)


def _paired_axes(given: Mapping[str, Any]) -> list[list[str]]:
    """Groups of arguments that xarray or pandas would match value by value."""
    groups: dict[Any, list[str]] = {}
    for name, value in given.items():
        by_bond = name in BY_BOND and isinstance(value, Mapping)
        arrays = {axis_name(name, n): x for n, x in value.items()} if by_bond else {name: value}
        for axis, array in arrays.items():
            if getattr(array, "ndim", 0) != 1 or len(array) < 2:
                continue
            if hasattr(array, "dims"):
                groups.setdefault(array.dims, []).append(axis)
            elif hasattr(array, "iloc"):
                groups.setdefault(tuple(array.index), []).append(axis)
    return [names for names in groups.values() if len(names) > 1]


def axis_name(name: str, bond: int | str) -> str:
    """The axis of a parameter's value for one bond."""
    return f"{PARAMETERS[name].by_bond}_{bond}"


def axes(grid: Grid) -> dict[str, Any]:
    """Each axis with its value, or its tuple of values."""
    found: dict[str, Any] = {}
    for name in PARAMETERS:
        if name in BY_BOND:
            found |= {axis_name(name, bond): given for bond, given in getattr(grid, name).items()}
        else:
            found[name] = getattr(grid, name)
    return found


@lru_cache(maxsize=1024)
def split_axis(axis: str) -> tuple[str, int | str]:
    """An axis's parameter, and its bond or 0. A name that is no axis gives no parameter."""
    prefix, _, bond = axis.rpartition("_")
    if prefix in _BY_PREFIX and (bond.isdecimal() or bond in PLACES):
        return _BY_PREFIX[prefix], int(bond) if bond.isdecimal() else bond
    return axis if axis in PARAMETERS and axis not in BY_BOND else "", 0


@lru_cache(maxsize=1024)
def usual_value(axis: str) -> Any:
    """The value on an axis that a grid or a point does not have."""
    name, bond = split_axis(axis)
    return PARAMETERS[name].usual if bond else Cell._field_defaults.get(name)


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
    value = getattr(grid, name).get(bond, usual_value(axis)) if bond else getattr(grid, name)
    return value if isinstance(value, tuple) else (value,)


def dimensions(grid: Grid) -> dict[str, tuple[Any, ...]]:
    """The axes that are swept, with their values."""
    return {axis: given for axis, given in axes(grid).items() if isinstance(given, tuple)}


def labelled_dimensions(grid: Grid) -> dict[str, tuple[Any, ...]]:
    """The dimensions as a dataset has them."""
    shown = temperature.as_shown(dimensions(grid), is_si(grid))
    return {axis: labelled(values) for axis, values in shown.items()}


def cell_count(grid: Grid) -> int:
    return math.prod(map(len, dimensions(grid).values()))


def cell_at(point: Mapping[str, Any]) -> Cell:
    """The cell with these values on its axes, rounded to the digits that identify it."""
    return canonical_cell(arguments_of(point))


def _points(grid: Grid, swept: dict[str, tuple[Any, ...]]) -> Iterator[dict[str, Any]]:
    """The values on every axis, for each combination of those in `swept`."""
    every = axes(grid)
    for values in itertools.product(*swept.values()):
        yield every | dict(zip(swept, values, strict=True))


def cells(grid: Grid) -> list[Cell]:
    """Every cell, in the order of the dataset's flattened dimensions."""
    return [cell_at(point) for point in _points(grid, dimensions(grid))]


def places(grid: Grid) -> list[dict[str, Any]]:
    """Where each of `cells` lies on each dimension, by the labels of the dataset."""
    swept = labelled_dimensions(grid)
    return [dict(zip(swept, at, strict=True)) for at in itertools.product(*swept.values())]


def labelled(value: Any) -> Any:
    """An axis's value or values, with each `Bond` as its name."""
    if isinstance(value, tuple):
        return tuple(map(labelled, value))
    return value.name if isinstance(value, Bond) else value


def defined(name: str, value: Any, definitions: Mapping[str, Any]) -> Any:
    """The inverse of `labelled`, for a coordinate's label, or a list or mapping of them."""
    if (split_axis(name)[0] or name) not in ("potential", "bonds"):
        return value
    if isinstance(value, dict):
        return {bond: defined(name, label, definitions) for bond, label in value.items()}
    if isinstance(value, list):
        return [defined(name, label, definitions) for label in value]
    return definitions.get(value, value)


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


@lru_cache(maxsize=2)
def _place_of(grid: Grid) -> dict[Cell, dict[str, Any]]:
    return dict(zip(cells(grid)[::-1], places(grid)[::-1], strict=True))


def label(grid: Grid, cell: Cell) -> str:
    """The text that tells a cell from the others of its grid, such as "M=4, kappa=800"."""
    place = _place_of(grid).get(cell, {"M": cell.M})  # a store's last digits may differ
    return ", ".join(f"{axis}={describe(value)}" for axis, value in place.items())


def long_name(axis: str) -> str:
    """An axis's name in words."""
    name, bond = split_axis(axis)
    text = PARAMETERS[name].long_name
    if isinstance(bond, str):
        return f"{text} of the {bond} bond"
    return f"{text} of bond {bond}" if bond else text


def symbol(axis: str) -> str:
    """An axis's symbol in figures; empty for a parameter whose values are words."""
    name, bond = split_axis(axis)
    text = PARAMETERS[name].symbol
    if isinstance(bond, str):
        return f"{bond} {text}"
    return f"{text} {bond}" if bond else text

"""A grid of cells: the physical half of a `Sweep`."""

import itertools
import logging
import math
from collections.abc import Iterator, Mapping
from functools import lru_cache
from typing import TYPE_CHECKING, Annotated, Any, Self

import numpy as np
from pydantic import BeforeValidator, create_model

from sweep._bonds.arguments import AUTO
from sweep._bonds.bond import UNCHANGED, Bond, is_harmonic, swept
from sweep._bonds.families import without_values
from sweep._errors import InputError
from sweep._model.arguments import Arguments
from sweep._model.axes import Axis, Point, arguments_of, labelled
from sweep._model.canonical import canonical_cell
from sweep._model.cell import BY_BOND, OF_A_BOND, PARAMETERS, Cell, Parameter
from sweep._model.checks import check
from sweep._model.places import place_of
from sweep._model.unit_system import marked_arguments, without_units
from sweep._text import describe
from sweep._units import temperature
from sweep._units.dimensions import SI
from sweep._units.quantities import errors_in_si
from sweep._values import MAX_CELLS, as_tuple

log = logging.getLogger("sweep")

ONE_SIDED = (
    "With anharmonic bonds in the grid, breaks_on is 'extension' for the harmonic cells too, which "
    "then live up to twice as long as they would alone. Give breaks_on to choose."
)

_LONGEST_NAME = 200  # of a dimension, which is a folder in a store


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
        lists = dimensions(self)
        if len(name := max(lists, key=len)) > _LONGEST_NAME:
            raise InputError(
                f"the name of the dimension {name:.40}... is above the limit of {_LONGEST_NAME} "
                "characters: make its group evenly spaced, or run one sweep for each value"
            )
        if (count := math.prod(map(len, lists.values()))) > MAX_CELLS:
            sizes = " x ".join(f"{len(given):,} {name}" for name, given in lists.items())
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
        if any(str(key) == "1.0" for name in BY_BOND for key in given.get(name) or ()):
            log.warning("The place 1.0 is bond number 1. For the chain's other end, give 'last'.")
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
        lends_depth = any("depth" in swept(bond) for bond in values_of(grid, "potential"))
        if lends_depth and grid.depth is None and not all(map(is_harmonic, _words(grid))):
            raise InputError("depth is required with potential='morse' or 'lj'")
        return
    for name in OF_A_BOND:
        if name in grid.model_fields_set and getattr(grid, name) is not None:
            raise InputError(
                f"{name} cannot be given with a Bond as potential, which has its own: give it to "
                "the Bond, which takes a list too"
            )
        vars(grid)[name] = None


def bonds_by_axis(grid: Grid) -> dict[Axis, tuple[Any, ...]]:
    """The values of `potential`, and of each place in `bonds`, as they were given."""
    own = {Axis("bonds", place): as_tuple(given) for place, given in grid.bonds.items()}
    return {Axis("potential"): as_tuple(grid.potential)} | own


def named_bonds(grid: Grid) -> dict[str, Bond]:
    """Every `Bond` of a grid, by the name that labels it. Refuses two that share a name."""
    found: dict[str, Any] = {UNCHANGED: UNCHANGED}
    for value in itertools.chain(*bonds_by_axis(grid).values()):
        known = found.setdefault(str(value), value)
        if known != value and without_values(known) != without_values(value):
            raise InputError(
                f"the name {str(value)!r} stands for two different bonds: give each its own name="
            )
    return {name: found[name] for name in sorted(found) if isinstance(found[name], Bond)}


def _harmonic(grid: Grid) -> set[bool]:
    """True if some cell of a grid has only harmonic bonds, and False if some cell has not."""
    every = bonds_by_axis(grid).values()
    by_axis = [{x == UNCHANGED or is_harmonic(x) for x in values} for values in every]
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
        arrays = {name: value}
        if by_bond:
            arrays = {Axis(name, place_of(key)): x for key, x in value.items()}
        for axis, array in arrays.items():
            if getattr(array, "ndim", 0) != 1 or len(array) < 2:
                continue
            if hasattr(array, "dims"):
                groups.setdefault(array.dims, []).append(axis)
            elif hasattr(array, "iloc"):
                groups.setdefault(tuple(array.index), []).append(axis)
    return [names for names in groups.values() if len(names) > 1]


def axes(grid: Grid) -> Point:
    """Each axis with its value, or its tuple of values: the inverse of `arguments_of`."""
    found = {Axis(name): getattr(grid, name) for name in PARAMETERS if name not in BY_BOND}
    for name in BY_BOND:
        found |= {Axis(name, place): given for place, given in getattr(grid, name).items()}
    for axis, bonds in bonds_by_axis(grid).items():
        for argument, values in (item for bond in bonds for item in swept(bond).items()):
            own = axis.of_argument(argument)
            if found.get(own) not in (None, values):
                raise InputError(
                    f"{own} is one dimension, and is given both {describe(found[own])} and "
                    f"{describe(values)}: give it the same list each time"
                )
            found[own] = values
        bare = tuple(dict.fromkeys(map(without_values, bonds)))
        found[axis] = bare if isinstance(found[axis], tuple) else bare[0]
    return {axis: found[axis] for axis in sorted(found, key=lambda axis: axis.rank)}


def values_of(grid: Grid, parameter: str) -> tuple[Any, ...]:
    """The values that were given for a parameter of the whole chain, even if there is only one."""
    return as_tuple(getattr(grid, parameter))


def dimensions(grid: Grid) -> dict[Axis, tuple[Any, ...]]:
    """The axes that are swept, with their values."""
    return {axis: given for axis, given in axes(grid).items() if isinstance(given, tuple)}


def labelled_dimensions(grid: Grid) -> dict[str, tuple[Any, ...]]:
    """The dimensions as a dataset has them."""
    named = {str(axis): labelled(values) for axis, values in dimensions(grid).items()}
    return temperature.as_shown(named, is_si(grid))


def cell_count(grid: Grid) -> int:
    return math.prod(map(len, dimensions(grid).values()))


def cell_at(point: Point) -> Cell:
    """The cell with these values on its axes, rounded to the digits that identify it."""
    return canonical_cell(arguments_of(point))


def _points(grid: Grid, lists: Point) -> Iterator[Point]:
    """The values on every axis, for each combination of those in `lists`."""
    every = axes(grid)
    for values in itertools.product(*lists.values()):
        yield every | dict(zip(lists, values, strict=True))


def cells(grid: Grid) -> list[Cell]:
    """Every cell, in the order of the dataset's flattened dimensions."""
    return [cell_at(point) for point in _points(grid, dimensions(grid))]


def places(grid: Grid) -> list[dict[str, Any]]:
    """Where each of `cells` lies on each dimension, by the labels of the dataset."""
    labels = labelled_dimensions(grid)
    return [dict(zip(labels, at, strict=True)) for at in itertools.product(*labels.values())]


def corners(grid: Grid) -> Iterator[Cell]:
    """A cell of every kind, at the ends of each range. A check that passes there passes between.

    A value of 0 makes another kind of chain, so the negative and positive values are two ranges.
    """
    ends = dimensions(grid)
    for axis, values in ends.items():
        if isinstance(values[0], float):
            ranges = [list(same_sign) for _, same_sign in itertools.groupby(values, np.sign)]
            ends[axis] = tuple(sorted({part[end] for part in ranges for end in (0, -1)}))
    return map(cell_at, _points(grid, ends))


@lru_cache(maxsize=2)
def _place_of(grid: Grid) -> dict[Cell, dict[str, Any]]:
    return dict(zip(cells(grid)[::-1], places(grid)[::-1], strict=True))


def label(grid: Grid, cell: Cell) -> str:
    """The text that tells a cell from the others of its grid, such as "M=4, kappa=800"."""
    place = _place_of(grid).get(cell, {"M": cell.M})  # a store's last digits may differ
    return ", ".join(f"{axis}={describe(value)}" for axis, value in place.items())

"""From the arguments of a theory function to its chains: keywords that broadcast, or a `Sweep`."""

import logging
from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np

from sweep._bonds.bond import swept
from sweep._errors import InputError
from sweep._model import axes
from sweep._model import grid as grids
from sweep._model.arguments import spelled
from sweep._model.axes import Axis, arguments_of
from sweep._model.canonical import spelled_out
from sweep._model.cell import PARAMETERS, Cell
from sweep._model.checks import check
from sweep._model.coordinates import axis_coordinates, coordinate
from sweep._model.grid import Grid, is_si
from sweep._model.unit_system import without_units
from sweep._units.dimensions import IN_SI, UNIT_SYSTEM
from sweep._units.quantities import errors_in_si
from sweep._values import as_tuple, parsed, refuse_units
from sweep.theory._loads import DIGITS, LOADS

log = logging.getLogger("sweep")

Point: TypeAlias = Mapping[str, Any]  # an element of each of the arrays that are no loads

_UNLOADED: dict[Any, float] = dict.fromkeys(map(Axis, LOADS), 0.0)


def grid_of(spec: Any, changes: Mapping[str, Any]) -> Grid:
    """The physical arguments of a sweep, with some changed. Its cells are not checked."""
    if not isinstance(spec, Grid):
        raise InputError(f"expected a sweep.Sweep, or arguments by keyword, not {spec!r:.60}")
    physical = {name: value for name, value in spec._given().items() if name in PARAMETERS}
    grid = Grid._unchecked(Grid._updated(physical, changes))
    if changes:
        grid._warn(physical | grid._spelled(changes))
    return grid


def _only(grid: Grid) -> axes.Point:
    """The value on each axis of a grid that has one cell."""
    values = {axis: as_tuple(value) for axis, value in grids.axes(grid).items()}
    if any(len(own) > 1 for own in values.values()):
        raise InputError("this function describes one chain: give one value for each argument")
    return {axis: own[0] for axis, own in values.items()}


def one_cell(spec: Any, arguments: Mapping[str, Any]) -> Cell:
    grid = Grid(**arguments) if spec is None else grid_of(spec, arguments)
    with errors_in_si(is_si(grid)):
        check(cell := grids.cell_at(_only(grid)))
    return cell


class Chains(ABC):
    """Arrays that broadcast. A chain is parsed once, for all the elements of the `LOADS`."""

    arrays: dict[str, Any]
    varied: list[str]  # the names that tell the chains apart, in a message
    si: bool
    with_default_b: frozenset[Cell] = frozenset()  # of the cells that `cells_at` has given

    @abstractmethod
    def cells_at(self, points: list[Point]) -> list[Cell]:
        """The cell at each point, without its loads and so not yet checked."""

    def values_at(self, point: Point) -> Point:
        """The arguments at a point, by the names of `varied`."""
        return point


class Keywords(Chains):
    """An array for each argument that was given, or for its value at one bond."""

    def __init__(self, arguments: Mapping[str, Any], required_by: str) -> None:
        """`required_by` names another argument, if that has a unit."""
        self._given, self.si = without_units(spelled(arguments, PARAMETERS), required_by)
        self.arrays, self._of_one_bond = {}, {}
        for name, value in self._given.items():
            if not PARAMETERS[name].by_bond:
                is_range = isinstance(value, Mapping)  # by its start and stop, as in a `Sweep`
                parse = PARAMETERS[name].parse
                self.arrays[name] = np.array(parsed(name, parse, value)) if is_range else value
                parsed(name, refuse_units, self.arrays[name])
            elif isinstance(value, Mapping):
                for bond, own in value.items():
                    parsed(name, refuse_units, own)
                    self.arrays[f"{name}[{bond}]"] = own
                    self._of_one_bond[f"{name}[{bond}]"] = name, bond
        self.varied = [n for n, values in self.arrays.items() if np.size(values) > 1]
        self.varied = self.varied or list(self.arrays)

    def _grid_at(self, point: Point) -> Grid:
        given: dict[str, Any] = self._given | _UNLOADED
        for key, value in point.items():
            name, bond = self._of_one_bond.get(key, (key, None))
            given[name] = value if bond is None else {**given[name], bond: value}
        return Grid._of_bare(given, self.si)

    def cells_at(self, points: list[Point]) -> list[Cell]:
        """They have the defaults, and cause the warnings, that one `Sweep` would."""
        each = list(map(self._grid_at, points))
        cells = [spelled_out(arguments_of(_only(grid)), DIGITS) for grid in each]
        harmonic = {cell.kind.harmonic for cell in cells}
        if len(harmonic) == 1:  # or else every argument has an effect somewhere
            telling = max(each, key=lambda grid: (grid.depth or 0, grid.breaks_on == "both"))
            grids.warn_of_idle_arguments(telling)
        elif harmonic and "breaks_on" not in self._given:
            log.warning(grids.ONE_SIDED)
            cells = [cell._replace(breaks_on="extension") for cell in cells]
        if "b" not in self._given:
            self.with_default_b = frozenset(
                c for c, grid in zip(cells, each, strict=True) if grid.b
            )
        return cells


class OfSweep(Chains):
    """The array "spec" numbers a sweep's chains, and has the coordinates of its dataset."""

    def __init__(self, spec: Any, changes: Mapping[str, Any]) -> None:
        import xarray as xr

        grid = grid_of(spec, changes)
        self._axes, self._swept, self.si = grids.axes(grid), grids.dimensions(grid), is_si(grid)
        self._labels = dims = grids.labelled_dimensions(grid)
        self.varied = [name for name, values in dims.items() if len(values) > 1] or list(dims)
        coords = {name: tuple(c) for name, c in axis_coordinates(grid).items() if c.dims}
        if self.si:  # so that the result has its unit as an argument too
            coords[UNIT_SYSTEM] = tuple(coordinate(UNIT_SYSTEM, IN_SI))
        self._shape = [1 if name in LOADS else len(values) for name, values in dims.items()]
        numbers = np.arange(np.prod(self._shape)).reshape(self._shape)
        whole = np.broadcast_to(numbers, [len(values) for values in dims.values()])
        numbered = xr.DataArray(whole, coords, list(dims))
        loads = {name: numbered[name] if name in dims else getattr(grid, name) for name in LOADS}
        self.arrays = {"spec": numbered} | loads

    def _at(self, point: Point, swept: Mapping[Any, tuple[Any, ...]]) -> dict[Any, Any]:
        indices = np.unravel_index(point["spec"], self._shape)
        return {name: swept[name][i] for name, i in zip(swept, indices, strict=True)}

    def cells_at(self, points: list[Point]) -> list[Cell]:
        every = (self._axes | self._at(point, self._swept) | _UNLOADED for point in points)
        return [spelled_out(arguments_of(values), DIGITS) for values in every]

    def values_at(self, point: Point) -> Point:
        return self._at(point, self._labels)


def chains_of(spec: Any, arguments: Mapping[str, Any], required_by: str) -> Chains:
    """If a bond has a list, then the other lists are dimensions too, as they are in a `Sweep`."""
    if spec is not None:
        return OfSweep(spec, arguments)
    keywords = Keywords(arguments, required_by)
    bonds = (x for name, x in keywords.arrays.items() if name.startswith(("potential", "bonds")))
    if any(swept(bond) for given in bonds for bond in np.array(given, object).flat):
        return OfSweep(Grid._unchecked(arguments), arguments)
    return keywords

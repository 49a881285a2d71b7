"""From the arguments of a theory function to its cells: keywords that broadcast, or a `Sweep`."""

import logging
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from sweep._errors import InputError
from sweep._model.arguments import spelled
from sweep._model.cell import PARAMETERS, Cell
from sweep._model.checks import check
from sweep._model.grid import ONE_SIDED, Grid, cell_count, cells, is_si, warn_of_idle_arguments
from sweep._model.unit_system import without_units
from sweep._text import plural
from sweep._units.quantities import errors_in_si
from sweep._values import parsed, refuse_units
from sweep.theory._dispatch import default_b_warnings

log = logging.getLogger("sweep")


def grid_of(spec: Any, changes: Mapping[str, Any]) -> Grid:
    """The physical arguments of a sweep, with some changed. Its cells are not checked."""
    if not isinstance(spec, Grid):
        raise InputError(f"expected a sweep.Sweep, or arguments by keyword, not {spec!r:.60}")
    physical = {name: value for name, value in spec._given().items() if name in PARAMETERS}
    grid = Grid._unchecked(Grid._updated(physical, changes))
    if changes:
        grid._warn(physical | grid._spelled(changes))
    return grid


def _only(grid: Grid) -> Cell:
    if cell_count(grid) > 1:
        raise InputError("this function describes one chain: give one value for each argument")
    return cells(grid)[0]


def one_cell(spec: Any, arguments: Mapping[str, Any]) -> Cell:
    grid = Grid(**arguments) if spec is None else grid_of(spec, arguments)
    (cell,) = possible([_only(grid)], is_si(grid))
    return cell


def possible(found: Collection[Cell], si: bool) -> set[Cell]:
    """The cells that can exist. The others get a warning, or an error if there are none else."""
    errors = {}
    for cell in dict.fromkeys(found):
        try:
            with errors_in_si(si):
                check(cell)
        except InputError as error:
            errors[cell] = error
    kept = set(found) - set(errors)
    if errors and not kept:
        raise next(iter(errors.values()))
    if errors:
        count, first = plural(len(errors), "impossible chain"), next(iter(errors.values()))
        log.warning("The theory gives NaN for %s. The first: %s.", count, first)
    return kept


class Keywords:
    """Arguments that broadcast. `axes` has their values by name and, for one bond, by bond."""

    def __init__(self, arguments: Mapping[str, Any], required_by: str) -> None:
        """`required_by` names another argument, if that has a unit."""
        self._given, self.si = without_units(spelled(arguments, PARAMETERS), required_by)
        self.axes: dict[tuple[str, Any], Any] = {}
        for name, value in self._given.items():
            if PARAMETERS[name].by_bond:
                if isinstance(value, Mapping):
                    self.axes |= {(name, bond): own for bond, own in value.items()}
            elif isinstance(value, Mapping):  # a range, given by its start and stop as in a `Sweep`
                self.axes[name, None] = np.array(parsed(name, PARAMETERS[name].parse, value))
            else:
                self.axes[name, None] = value
        for (name, _), value in self.axes.items():
            parsed(name, refuse_units, value)

    def _grid_at(self, point: tuple[Any, ...], more: Mapping[str, Any]) -> Grid:
        given: dict[str, Any] = self._given | {
            name: {} for name, bond in self.axes if bond is not None
        }
        for (name, bond), value in zip(self.axes, point, strict=True):
            given[name] = value if bond is None else given[name] | {bond: value}
        return Grid._of_bare(given | dict(more), self.si)

    def cells_at(self, points: list[tuple[Any, ...]]) -> list[Cell | None]:
        """The cell at each point, with the defaults and the warnings that one `Sweep` would give.

        It is None where there can be no such chain.
        """
        grids = {point: self._grid_at(point, {}) for point in dict.fromkeys(points)}
        found = {point: _only(grid) for point, grid in grids.items()}
        harmonic = {cell.kind.harmonic for cell in found.values()}
        if len(harmonic) == 1:  # or else every argument has an effect somewhere
            telling = max(grids.values(), key=lambda g: (g.depth or 0, g.breaks_on == "both"))
            warn_of_idle_arguments(telling)
        elif harmonic and "breaks_on" not in self._given:
            log.warning(ONE_SIDED)
            found = {p: _only(self._grid_at(p, {"breaks_on": "extension"})) for p in grids}
        kept = possible(found.values(), self.si)
        if "b" not in self._given:
            with_default = (found[p] for p, grid in grids.items() if grid.b and found[p] in kept)
            for warning in default_b_warnings(with_default):
                log.warning("%s", warning)
        return [found[point] if found[point] in kept else None for point in points]

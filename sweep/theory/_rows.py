"""The points of a result as rows, and the chains that they share."""

import logging
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from sweep._errors import InputError
from sweep._model.axes import axis_named, labelled
from sweep._model.cell import PARAMETERS, Cell
from sweep._model.coordinates import dimension_of
from sweep._numerics import Array, Indices, Mask, groups_of
from sweep._reasons import Reasons, distinct
from sweep._text import describe, plural
from sweep._units.dimensions import marked
from sweep._units.quantities import naming_si
from sweep._values import parsed
from sweep.theory._cells import Chains
from sweep.theory._dispatch import default_b_warnings
from sweep.theory._doubts import Doubts
from sweep.theory._linkers import linker_warning
from sweep.theory._loads import LOADS, Loaded

log = logging.getLogger("sweep")


class Found(NamedTuple):
    values: Array  # by row, and by bond or along an axis of length 1
    holds: Mask  # by load
    reasons: list[Reasons]  # by load


# It is given a chain, and for each row the index of its load, which rises, and a curve's argument.
OfLoads: TypeAlias = Callable[[Loaded, Indices, Array], Found]


def cell_by_cell(function: Callable[[Cell, Array], tuple[Any, bool, Reasons]]) -> OfLoads:
    """For a function of one cell and all its values of a curve's argument."""

    def of_loads(loaded: Loaded, index: Indices, at: Array) -> Found:
        parts = np.split(at, np.flatnonzero(np.diff(index)) + 1)
        found = [function(loaded.cell(i), part) for i, part in enumerate(parts)]
        values, holds, reasons = zip(*found, strict=True)
        rows = [x * np.ones((len(part), 1)) for x, part in zip(values, parts, strict=True)]
        return Found(np.concatenate(rows), np.array(holds), list(reasons))

    return of_loads


def of_each_cell(value: Callable[[Cell], float]) -> OfLoads:
    """For a value that is never in doubt."""
    return cell_by_cell(lambda cell, _: (value(cell), True, ()))


def _as_floats(name: str, values: Any) -> Array:
    """The values of a load, each read as `Sweep` reads it."""
    array = np.asarray(values)
    if array.dtype == float and np.isfinite(array).all():
        return array + 0.0  # not -0.0
    each = [parsed(name, PARAMETERS[name].parse, value) for value in array.ravel()]
    return np.reshape(np.array(each, float), array.shape)


class Rows:
    """The elements of arrays that broadcast to `shape`, in one line."""

    def __init__(self, chains: Chains, arrays: Mapping[str, Any], shape: tuple[int, ...]) -> None:
        names = [name for name in chains.arrays if name not in LOADS]
        own_shape = np.broadcast_shapes(*(np.shape(arrays[name]) for name in names))
        columns = [np.broadcast_to(arrays[name], own_shape).ravel() for name in names]
        every = list(zip(*columns, strict=True)) if names else [()]
        numbers = {point: i for i, point in enumerate(dict.fromkeys(every))}
        which = np.array([numbers[point] for point in every], int).reshape(own_shape)

        self._chains, self._which = chains, np.broadcast_to(which, shape).ravel()
        self._points: list[Mapping[str, Any]] = [dict(zip(names, p, strict=True)) for p in numbers]
        self._cells = chains.cells_at(self._points)
        self._errors: dict[int, InputError] = {}  # by row
        self.loads = {
            name: np.broadcast_to(_as_floats(name, arrays.get(name, 0.0)), shape).ravel()
            for name in LOADS
        }

    def _by_chain(self) -> Iterator[tuple[Loaded, Indices, Indices]]:
        """Each chain under the values of `Cell.load`, with its rows and their loads' indices."""
        if not len(self._which):
            return
        tension, rate, speed = (self.loads[name] for name in LOADS)
        ramp = np.where(speed != 0, speed, rate)
        values = np.where(ramp != 0, ramp, tension)
        # A chain's rows agree in the sign of its load, and in the values of the other two.
        initial_tension, rate_beside_speed = tension * (ramp != 0), rate * (speed != 0)
        kinds = ramp != 0, speed != 0, values >= 0
        for rows in groups_of(self._which, initial_tension, rate_beside_speed, *kinds).members():
            rows = rows[np.argsort(values[rows], kind="stable")]
            loads: dict[str, Any] = {name: float(self.loads[name][rows[0]]) for name in LOADS}
            loaded = Loaded(
                self._cells[self._which[rows[0]]]._replace(**loads), np.unique(values[rows])
            )
            is_possible = np.isin(values[rows], loaded.values)
            refused, rows = rows[~is_possible].tolist(), rows[is_possible]
            self._errors |= {row: loaded.errors[values[row]] for row in refused}
            yield loaded, rows, np.searchsorted(loaded.values, values[rows])

    def _place(self, row: int) -> str:
        """The values that tell a row's chain from the others."""
        chains, words = self._chains, []
        values = {**chains.values_at(self._points[self._which[row]])}
        values |= {name: float(loads[row]) for name, loads in self.loads.items()}
        for name in chains.varied:
            value = marked(
                values[name], dimension_of(axis_named(name) or name) if chains.si else None
            )
            words.append(f"{name}={describe(labelled(value))}")
        return ", ".join(words)

    def results(self, function: OfLoads, at: Array, doubts: Doubts) -> Array:
        """By row and bond. They are NaN for an impossible chain, unless no chain is possible."""
        parts, with_default_b, of_linkers = [], [], []
        for loaded, rows, index in self._by_chain():
            if not len(rows):
                continue
            values, holds, reasons = function(loaded, index, at[rows])
            parts.append((rows, np.where(holds[index, None], values, np.nan)))
            doubts.add(holds, reasons, rows[np.flatnonzero(np.diff(index, prepend=-1))])
            if self._cells[self._which[rows[0]]].special_bonds:
                of_linkers += [linker_warning(loaded.cell(end)) for end in (0, -1)]
            if self._cells[self._which[rows[0]]] in self._chains.with_default_b:
                with_default_b += [loaded.cell(0), loaded.cell(-1)]
        if self._errors:
            self._report(any_possible=bool(parts))
        for warning in default_b_warnings(with_default_b):
            log.warning("%s", warning)
        for reason in distinct(*of_linkers):
            log.warning("In some of these chains, %s.", reason)
        doubts.warn(self._place)

        results = np.full((len(at), max((x.shape[1] for _, x in parts), default=0)), np.nan)
        for rows, values in parts:
            results[rows, : values.shape[1]] = values
        return results

    def _report(self, any_possible: bool) -> None:
        first = naming_si(self._errors[min(self._errors)], self._chains.si)
        if not any_possible:
            raise first
        count = plural(len(set(self._errors.values())), "impossible chain")
        log.warning("The theory gives NaN for %s. The first: %s.", count, first)

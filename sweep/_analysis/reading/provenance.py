"""What a cell's results are, by their ids: whose, which, and whether some were picked out."""

import itertools
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from sweep._analysis.reading.columns import Row
from sweep._analysis.reading.coordinates import CellCoordinates
from sweep._methods.interface.estimate import Estimate
from sweep._methods.interface.method import Method
from sweep._methods.interface.stopping import MAX_REPLICAS
from sweep._methods.interface.tables import Table, Values
from sweep._methods.selection import SELECTORS
from sweep._model.cell import Cell
from sweep._numerics import Array, Mask
from sweep._reasons import Reason
from sweep._store.dataset.schema import first_id
from sweep.theory._dispatch import refined_theory
from sweep.theory._general.breaking import SHORT_OF_TOP

_BLOCK = 2**18  # ids compared at once, to keep memory small
_FEWEST_REGULAR = 10  # fewer may be evenly spaced by chance

# `concat` may keep only the first dataset's seed. Any other below this is found again by trial,
# with a chance of 1e-7 that a stranger's id begins within `_NEAR` of one of theirs.
_SEEDS_TRIED, _NEAR = 10_000, 2**16

# Far beyond the refined theory's error where it has no note, except in closed chains of anharmonic
# bonds.
_FAR = 30

FOREIGN = Reason(
    "holds results of another chain or seed than its coordinates say, or altered ones: change no "
    "coordinate or id, and join datasets with coords='different', compat='equals'"
)
PICKED = Reason("some results were left out, perhaps by their outcome: select only by slices")
RESCALED = Reason(
    f"over {_FAR} times off the refined theory, as if the times were rescaled: convert the result"
)


class ResultSet(NamedTuple):
    """Results of one cell, method and seed, in the order of their indices."""

    method: Method
    seed: int
    values: Values  # each is done, or pending
    first: float  # id
    step: int = 1  # from one id to the next
    data_flag: Reason | None = None
    repeats: int = 0


class _Owner(NamedTuple):
    method: Method
    seed: int
    first: float  # the id of their first result for the cell


class IdResolver:
    """Finds the method and seed that gave an id, beginning with the `seeds` of a dataset."""

    def __init__(self, seeds: Iterable[int]) -> None:
        self._seeds, self._vain = dict.fromkeys(seeds), False

    def _find(self, id_: float, site: CellCoordinates, table: Table) -> _Owner | None:
        """Whose an id is: by the cell's own seeds, then by the dataset's, and at last by trial."""
        cell, _, requested, own_seeds = site
        selectors = SELECTORS[requested], *SELECTORS.values()
        candidates = (selector.candidates(cell.kind).get(table) for selector in selectors)
        methods = list(dict.fromkeys(filter(None, candidates)))

        def among(methods: list[Method], seeds: Iterable[int], reach: int) -> _Owner | None:
            for method, seed in itertools.product(methods, seeds):
                if 0 <= id_ - (first := first_id(cell, method.name, seed)) < reach:
                    return _Owner(method, seed, first)
            return None

        owner = among(methods, own_seeds, MAX_REPLICAS) or among(methods, self._seeds, _NEAR)
        if not owner and not self._vain:
            owner = among(methods[:1], range(_SEEDS_TRIED), _NEAR)
            self._vain = not owner  # trials take a tenth of a second: they are not made again
        if owner:
            self._seeds[owner.seed] = None
        return owner

    def result_sets(self, row: Row, site: CellCoordinates, table: Table) -> list[ResultSet] | None:
        """A cell's results, by method and seed. None if any is not this cell's."""
        assert row.ids is not None
        found = []
        for member, lowest in _families(row.ids, row.done):
            if not (owner := self._find(lowest, site, table)) or lowest % 1:
                return None
            method, seed, zero = owner
            results = ResultSet(method, seed, row.values, lowest)
            results = _in_place(results, row, member, zero) or _gathered(results, row, member)
            leading = (results.first, results.step) == (zero, 1)
            chance = len(results.values["status"]) < _FEWEST_REGULAR and not leading
            found.append(results._replace(data_flag=PICKED) if chance else results)
        return found


def _families(ids: Array, done: Mask) -> Iterator[tuple[Mask, float]]:
    """Each set of results whose ids lie together, and the lowest of its ids."""
    lowest, highest = ids.min(where=done, initial=np.inf), ids.max(where=done, initial=0)
    if not highest - lowest >= MAX_REPLICAS:
        yield done, float(lowest)
        return
    ordered = np.sort(ids[done])
    for lowest in ordered[np.diff(ordered, prepend=-np.inf) >= MAX_REPLICAS]:
        yield done & (ids >= lowest) & (ids < lowest + MAX_REPLICAS), float(lowest)


def _streak(mask: Mask) -> int:
    """How many of the first values are true."""
    return len(mask) if mask.all() else int(mask.argmin())


def _in_place(results: ResultSet, row: Row, member: Mask, zero: float) -> ResultSet | None:
    """The set if its results lie as in a store, or in a slice of one, and else None.

    Only there is a gap truly pending. `zero` is the id of the cell's first result.
    """
    assert row.ids is not None
    start, last = int(member.argmax()), len(member) - 1 - int(member[::-1].argmax())
    step = (row.ids[last] - row.ids[start]) / (last - start) if last > start else 1
    if step < 1 or step % 1:
        return None
    for at in range(start, last + 1, _BLOCK):
        block = slice(at, min(at + _BLOCK, last + 1))
        due = results.first + step * np.arange(block.start - start, block.stop - start)
        if not ((member[block] & (row.ids[block] == due)) | row.pending[block]).all():
            return None
    before = min(_streak(row.pending[:start][::-1]), int((results.first - zero) // step))
    where = slice(start - before, last + 1 + _streak(row.pending[last + 1 :]))
    values = {name: array[where] for name, array in row.values.items()}
    return results._replace(values=values, first=results.first - step * before, step=int(step))


def _gathered(results: ResultSet, row: Row, member: Mask) -> ResultSet:
    """The set from results that lie in any order, each taken once."""
    assert row.ids is not None
    slots = np.flatnonzero(member)
    ids, firsts = np.unique(row.ids[slots], return_index=True)
    steps = np.diff(ids) if len(ids) > 1 else np.ones(1)
    regular = (steps == steps[0]).all() and not steps[0] % 1
    return results._replace(
        values={name: array[slots[firsts]] for name, array in row.values.items()},
        step=int(np.ceil(steps.mean())),
        data_flag=None if regular else PICKED,
        repeats=len(slots) - len(ids),
    )


def rescaling_flag(cell: Cell, estimate: Estimate) -> Reason | None:
    """A data flag if a mean is so far from the theory's that its unit must have changed.

    No id shows that values were overwritten.
    """
    if estimate.flags or (cell.kind.closed and not cell.kind.harmonic):
        return None
    theory = refined_theory(cell)
    # A b just past the barrier's top has the note SHORT_OF_TOP too, but the theory holds there.
    if theory.short_of_top or set(theory.reasons) - {SHORT_OF_TOP}:
        return None
    expected = theory.log_time + np.log(cell.time_unit)
    return RESCALED if abs(estimate.log_mean - expected) > np.log(_FAR) else None

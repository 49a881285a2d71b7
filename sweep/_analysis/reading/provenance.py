"""What a cell's results are, by their ids: whose, which, and whether some were picked out."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from sweep._analysis.reading.columns import Mask, Row
from sweep._analysis.reading.coordinates import Site
from sweep._methods.interface.estimate import Estimate
from sweep._methods.interface.method import Method
from sweep._methods.interface.tables import Table, Values
from sweep._methods.lifetimes.method import MAX_REPLICAS
from sweep._methods.selection import OFFERS
from sweep._model.cell import Cell
from sweep._model.springs import ENDS, Array
from sweep._store.dataset.schema import first_id
from sweep.theory._dispatch import refined_theory

_BLOCK = 2**18  # ids compared at once, to keep memory small
_FEWEST_REGULAR = 10  # fewer may be evenly spaced by chance

# `concat` may keep only the first dataset's seed. Any other below this is found again by trial,
# with a chance of 1e-7 that a stranger's id begins within `_NEAR` of one of theirs.
_SEEDS_TRIED, _NEAR = 10_000, 2**16

# Far beyond the refined theory's error where it has no note, except in closed chains of smooth
# bonds.
_FAR = 30

FOREIGN = (
    "holds results of another chain or seed than its coordinates say, or altered ones: change no "
    "coordinate or id, and join datasets with coords='different', compat='equals'"
)
PICKED = "some results were left out, perhaps by their outcome: select only by slices"
ALTERED = "some results were overwritten or masked"
RESCALED = (
    f"over {_FAR} times off the refined theory, as if the times were rescaled: convert the result"
)


class Run(NamedTuple):
    """Results of one cell, method and seed, in the order of their indices."""

    method: Method
    seed: int
    values: Values  # each is done, or pending
    first: float  # id
    step: int = 1  # from one id to the next
    fault: str = ""
    repeats: int = 0


class Owners:
    """Finds the method and seed that gave an id."""

    def __init__(self, seeds: Iterable[int]) -> None:
        self._seeds, self._vain = dict.fromkeys(seeds), False

    def _find(self, id_: float, site: Site, table: Table) -> tuple[Method, int, float] | None:
        """With the id of its first result."""
        cell, _, requested, seeds = site
        methods: list[Method] = []
        for offer in (OFFERS[requested], *OFFERS.values()):
            if (method := offer.candidates(cell).get(table)) and method not in methods:
                methods.append(method)
                for seed in seeds:
                    if 0 <= id_ - (first := first_id(cell, method.name, seed)) < MAX_REPLICAS:
                        return method, seed, first
        tried = range(_SEEDS_TRIED * (not self._vain))
        for some, others in ((methods, list(self._seeds)), (methods[:1], tried)):
            for method in some:
                for seed in others:
                    if 0 <= id_ - (first := first_id(cell, method.name, seed)) < _NEAR:
                        self._seeds[seed] = None
                        return method, seed, first
        self._vain = True  # trials take a tenth of a second: they are not made again
        return None

    def runs(self, row: Row, site: Site, table: Table) -> list[Run] | None:
        """None if any result is not this cell's."""
        assert row.ids is not None
        found = []
        for member, lowest in _families(row.ids, row.done):
            if not (owner := self._find(lowest, site, table)) or lowest % 1:
                return None
            method, seed, zero = owner
            run = Run(method, seed, row.values, lowest)
            run = _in_place(run, row, member, zero) or _gathered(run, row, member)
            leading = (run.first, run.step) == (zero, 1)
            chance = len(run.values["status"]) < _FEWEST_REGULAR and not leading
            found.append(run._replace(fault=PICKED) if chance else run)
        return found


def _families(ids: Array, done: Mask) -> Iterator[tuple[Mask, float]]:
    """The results whose ids lie together, and the lowest of those."""
    lowest, highest = ids.min(where=done, initial=np.inf), ids.max(where=done, initial=0)
    if not highest - lowest >= MAX_REPLICAS:
        yield done, float(lowest)
        return
    ordered = np.sort(ids[done])
    for lowest in ordered[np.diff(ordered, prepend=-np.inf) >= MAX_REPLICAS]:
        yield done & (ids >= lowest) & (ids < lowest + MAX_REPLICAS), float(lowest)


def _streak(mask: Mask) -> int:
    return len(mask) if mask.all() else int(mask.argmin())


def _in_place(run: Run, row: Row, member: Mask, zero: float) -> Run | None:
    """Results that lie as in a store, or in a slice of one. Only there is a gap truly pending."""
    assert row.ids is not None
    start, last = int(member.argmax()), len(member) - 1 - int(member[::-1].argmax())
    step = (row.ids[last] - row.ids[start]) / (last - start) if last > start else 1
    if step < 1 or step % 1:
        return None
    for at in range(start, last + 1, _BLOCK):
        block = slice(at, min(at + _BLOCK, last + 1))
        due = run.first + step * np.arange(block.start - start, block.stop - start)
        if not ((member[block] & (row.ids[block] == due)) | row.pending[block]).all():
            return None
    before = min(_streak(row.pending[:start][::-1]), int((run.first - zero) // step))
    where = slice(start - before, last + 1 + _streak(row.pending[last + 1 :]))
    values = {name: array[where] for name, array in row.values.items()}
    return run._replace(values=values, first=run.first - step * before, step=int(step))


def _gathered(run: Run, row: Row, member: Mask) -> Run:
    """Results in any order, each once."""
    assert row.ids is not None
    places = np.flatnonzero(member)
    ids, firsts = np.unique(row.ids[places], return_index=True)
    steps = np.diff(ids) if len(ids) > 1 else np.ones(1)
    regular = (steps == steps[0]).all() and not steps[0] % 1
    return run._replace(
        values={name: array[places[firsts]] for name, array in row.values.items()},
        step=int(np.ceil(steps.mean())),
        fault=PICKED * (not regular),
        repeats=len(places) - len(ids),
    )


def rescaled(cell: Cell, estimate: Estimate) -> str:
    """No id shows that values were overwritten. A change of units at least shows in the mean."""
    if estimate.doubt or (cell.smooth and ENDS[cell.ends].closed):
        return ""
    if (theory := refined_theory(cell)).note:
        return ""
    expected = theory.log_time + np.log(cell.time_unit)
    return RESCALED * bool(abs(estimate.log_mean - expected) > np.log(_FAR))

"""Make a theory's rates pass through simulated ones, and say how far the result can be trusted.

A rate's logarithm changes by tens with the load, but its *excess* over the theory's hardly at all.
That is joined by straight lines in the logarithms of the barrier and of the length, and is level
beyond them. The backbone and the special bonds are two *classes*, each with its own excess.
"""

import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from sweep._model.cell import Cell
from sweep._numerics import Array, Mask, groups_of, log_sums
from sweep._reasons import Reason, sentence
from sweep.theory._core.prediction import LOWEST_BARRIER
from sweep.theory._general.breaking import SECOND_WELL, SHORT_OF_TOP, SLIDE, WEAK
from sweep.theory._harmonic.refined import LONG_STEP
from sweep.theory._slow_loads import theory_error

OUTSIDE = Reason(
    "the load is beyond those at which rates were simulated: simulate {} too, or give the Sweep "
    "for the theory alone"
)
TOO_FAST = Reason(
    "the load changes too fast for settled rates, as a break lags it: slow it down or check zeta, "
    "or simulate a steady rise with loading_rate"
)
OVERLOADED = Reason(
    "chains are still intact as the load passes the greatest that they can carry: lower it, or let "
    "it rise more slowly"
)
_ALONE = Reason("from the theory alone")
_NO_RATES = Reason(
    "the dataset has no reliable rate: simulate constant loads, or give the Sweep for the theory "
    "alone"
)
_CONCERNS = " (this concerns {:.0%} of the breaks)"

MARGIN = 3.0  # in ln k: so far beyond its simulated or measured rates, a source still holds
LARGEST_LAG_ERROR = 0.05  # of a chance of breaking
_NOTABLE_SHARE = 0.05  # of the breaks
_FEWEST_BREAKS = 25  # that give a class an excess of its own
_LONGER = 0.1  # in the logarithm: so far beyond the lengths of its chains, a dataset still holds
_LONG = 64  # beads: the excess changes no more with the length
_REMARKS = (SHORT_OF_TOP, SLIDE)  # the result depends on b, and is right for the b that was given


class Simulated(NamedTuple):
    """The settled rate of a chain under a constant load."""

    cell: Cell
    log: float
    rel_error: float
    bond_counts: Array | None


class Corrected(NamedTuple):
    """Arrays are by load."""

    logs: Array  # by bond too
    errors: Array  # by class too
    outside: Mask  # whether no rate was simulated near it


def special_mask(cell: Cell, bonds: int) -> Mask:
    return np.isin(np.arange(bonds) + 1, cell.special_bonds)


def by_class(logs: Array, special: Mask) -> Array:
    """The logarithms of the sums over the backbone and over the special bonds, on the last axis."""
    sums = [
        log_sums(logs[..., own]) if own.any() else np.full(logs.shape[:-1], -np.inf)
        for own in (~special, special)
    ]
    return np.stack(sums, axis=-1)


def _remoteness(x: Any, known: Array) -> Any:
    """0 at each of the rising `known`. It grows as the error of straight lines through them."""
    after = np.searchsorted(known, x).clip(0, len(known) - 1)
    between = (x - known[np.maximum(after - 1, 0)]) * (known[after] - x)
    return np.maximum(between, np.maximum(known[0] - x, x - known[-1]))


class Correction:
    """For chains like `cell`. `theory` gives the logarithms by bond for any simulated one."""

    def __init__(
        self, cell: Cell, simulated: list[Simulated] | None, theory: Callable[[Cell], Array]
    ) -> None:
        self._cell, self._simulated = cell, simulated
        if not simulated:
            return
        rows = [self._measured(each, theory(each.cell)) for each in simulated]
        beads, barriers, excess, errors = map(np.array, zip(*rows, strict=True))
        self._lengths, self._largest_excess = np.log(np.unique(beads)), np.abs(excess).max()
        self._by_length = []  # the logarithms of the barriers, and the excess and errors at those
        for own in groups_of(beads).members():
            own = own[np.argsort(barriers[own])]
            self._by_length.append((np.log(barriers[own]), np.hstack([excess[own], errors[own]])))

    def _barrier(self, logs: Array) -> Array:
        """A stand-in for the lowest barrier in kT, from the rates alone."""
        fastest = logs.max(axis=-1) + math.log(self._cell.time_unit)
        return np.asarray(np.clip(-fastest, LOWEST_BARRIER, 1e8))

    def _measured(self, rate: Simulated, logs: Array) -> tuple[int, Array, Array, Array]:
        """The length and the barrier of a simulated chain, and by class its excess and error."""
        special, barrier = special_mask(rate.cell, len(logs)), self._barrier(logs)
        expected, excess = by_class(logs, special), np.full(2, rate.log - log_sums(logs))
        # A class that was not seen to break keeps the theory's error, unless it is nearly all.
        rest = -np.expm1(expected - log_sums(logs))
        errors = np.hypot(rate.rel_error, rest * theory_error(self._cell, rate.cell.M, barrier))
        if rate.bond_counts is not None:
            counts = np.bincount(special, rate.bond_counts, 2)
            shares, seen = counts / counts.sum(), counts >= _FEWEST_BREAKS
            excess[seen] = rate.log + np.log(shares[seen]) - expected[seen]
            errors[seen] = np.hypot(rate.rel_error, np.sqrt((1 - shares[seen]) / counts[seen]))
        return rate.cell.M, barrier, excess, errors

    def of(self, beads: int, logs: Array, special: Mask) -> Corrected:
        """Correct the theory's `logs`, by load and bond, of a chain with so many beads."""
        barriers = self._barrier(logs)
        error = theory_error(self._cell, beads, barriers)[:, None]
        if not self._simulated:
            return Corrected(logs, np.tile(error, 2), np.zeros(len(logs), bool))
        length, x = math.log(beads), np.log(barriers)
        place = float(np.interp(length, self._lengths, np.arange(len(self._lengths))))
        found, covered = np.zeros((len(logs), 4)), np.empty(0)
        for i, weight in ((math.floor(place), 1 - place % 1), (math.ceil(place), place % 1)):
            known, values = self._by_length[i]
            found += weight * np.column_stack([np.interp(x, known, row) for row in values.T])
            covered = np.union1d(covered, known)
        long = math.log(_LONG)
        remote = 2 * _remoteness(x, covered)
        remote += _remoteness(min(length, long), np.minimum(self._lengths, long)) / 4
        unknown = np.minimum(remote, 1)[:, None] * np.maximum(error, self._largest_excess)
        lowest, highest = np.exp(covered[[0, -1]])
        outside = (barriers < lowest - MARGIN) | (barriers > highest + MARGIN)
        return Corrected(
            logs + found[:, special.astype(int)], np.hypot(found[:, 2:], unknown), outside
        )

    def is_too_long(self, beads: int) -> bool:
        """Whether such a chain is beyond the lengths that were simulated."""
        return bool(self._simulated and math.log(beads) > self._lengths[-1] + _LONGER)

    def doubts_removed_for(self, beads: int) -> set[Reason]:
        """The theory's doubts that the simulated rates remove, for a chain of this length.

        These doubts grow as a chain gets shorter, so none is removed below the simulated lengths.
        """
        is_covered = self._simulated and math.log(beads) > self._lengths[0] - _LONGER
        return {WEAK, SECOND_WELL, LONG_STEP} if is_covered else set()

    def verdict(self, doubts: Mapping[Reason, float], *remarks: Reason | None) -> dict[str, Any]:
        """`source`, `reliable` and `note`, from each doubt's share of the breaks."""
        if self._simulated:
            return verdict("simulation", doubts, None, *remarks)
        if self._simulated is None:
            return verdict("theory", doubts, None, _ALONE, *remarks)
        return verdict("theory", doubts, _NO_RATES, *remarks)


def verdict(
    source: str, doubts: Mapping[Reason, float], flag: Reason | None, *remarks: Reason | None
) -> dict[str, Any]:
    """The same for any source, which may have a `flag` and `remarks` of its own."""
    notable = [why for why, share in doubts.items() if not share <= _NOTABLE_SHARE]
    notable.sort(key=lambda why: why in _REMARKS)
    worded = [
        Reason(why.wording + _CONCERNS, (*why.figures, doubts[why])) if doubts[why] < 0.995 else why
        for why in notable
    ]
    reliable = not flag and all(why in _REMARKS for why in notable)
    return {"source": source, "reliable": reliable, "note": sentence([flag, *worded, *remarks])}

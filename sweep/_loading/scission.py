"""The first break of each piece under a pulse: how likely it is, where it comes, and its doubts.

A pulse is cut into *stages*, within which the hazards of a piece and of its fragments are taken to
keep their ratio. One stage serves where rates rise so steeply with the length that fragments
hardly break before their parents have.
"""

from collections import defaultdict
from typing import NamedTuple

import numpy as np
from scipy import interpolate, sparse, special

from sweep._errors import InputError
from sweep._loading.bond_rates import BondRates
from sweep._loading.corrections import (
    LARGEST_LAG_ERROR,
    OUTSIDE,
    OVERLOADED,
    TOO_FAST,
    Correction,
    by_class,
)
from sweep._loading.courses import Course
from sweep._loading.pieces import Bonds, Piece, Pieces
from sweep._numerics import Array, Indices
from sweep._reasons import Reason
from sweep.theory._core.exposure import (
    NEARLY_ALL,
    WHOLE,
    Exposure,
    History,
    Moments,
    RateCurve,
    chance_error,
)

_ANGLES = np.linspace(0, np.pi / 2, 33)  # of the flows at which a piece's rates are taken
_WEIGHTS = interpolate.make_interp_spline(_ANGLES, np.eye(len(_ANGLES)), 5)
_TABLE = np.linspace(0, 1, 513)  # the flows of its rate curve, as shares of their range
_TO_TABLE = _WEIGHTS(np.arcsin(np.sqrt(_TABLE)))
_LOADS, _EACH = 7, 11  # breaks that are followed: so many flows, each the mean of so many
_SUDDEN = 0.25  # the share by which the flow may change within a piece's lag, as it breaks
_LARGEST_MISFIT = 0.15  # in ln k, between the tables and the theory of a whole piece
_MOST_WORK = 500_000_000  # corners times pieces times factors: that takes some minutes
_FINE_STAGES, _MOST_STAGES = 64, 16
_TIMING = 2e-3  # the fragments that a stage may break too many or too few, for each break

LONGER = Reason("chains are longer than any whose rate was simulated: simulate M={:,} too")
_UNEVEN = Reason(
    "fragments break at other times within the pulse than their parents do: give a shorter history"
)
_TOO_EARLY = Reason(
    "a steady flow starts too fast for settled rates, as a break lags it: leave out the earliest "
    "times, check zeta, or let the flow rise as a history"
)
_MISFIT = Reason(
    "a bond's rate depends on special bonds near it, or on beads far away, which a sample leaves "
    "out: take each chain to under_load, or lower b"
)
_OUTSIDE = OUTSIDE.with_figures("the flows at which these chains break")


class _FirstBreak(NamedTuple):
    """Of one piece. Arrays are first by factor."""

    hazards: Array  # by fine stage too
    shares: Array  # by stage and bond too
    errors: Array  # the relative one of its hazard
    rivalry: Array  # the error of the special bonds' share of its breaks
    doubts: dict[Reason, Array]  # the share of its breaks that each concerns


class Scission:
    """The first breaks of all pieces. Arrays are by factor, then by stage if so, then by piece."""

    def __init__(
        self, pieces: Pieces, rates: BondRates, correction: Correction, course: Course
    ) -> None:
        self.pieces, self._rates, self._correction = pieces, rates, correction
        self._history, self._fine = _finely_cut(course.history)
        self._factors, self._earliest = course.factors, course.earliest
        self._too_fast = TOO_FAST if course.steps == 1 else _TOO_EARLY
        corners = len(self._history.times)
        most = _MOST_WORK // (len(pieces.all) * len(self._factors))
        if corners > most:
            raise InputError(
                f"history: has {corners:,} corners, and the limit is {most:,} for this sample and "
                "these strengths: smooth it, or give one pulse and its cycles"
            )
        breaks = [kind.breaks for kind in rates.kinds]
        self.breakable_special_bonds = [sum(breaks[k] for _, k in x.core) for x in pieces.all]
        self._follow(WHOLE)
        stages, uneven = self._stages()
        if len(stages) > 1:
            self._follow(self._fine[stages])
        self.hazards = np.add.reduceat(self._hazards, stages, axis=1)
        self.doubts[_UNEVEN] = uneven

    def _follow(self, cuts: Indices) -> None:
        pieces, shape = self.pieces, (len(self._factors), len(self.pieces.all))
        self._hazards = np.zeros((shape[0], len(self._fine), shape[1]))
        self._shares = np.zeros((shape[0], len(cuts), pieces.starts[-1]), np.float32)
        self.errors, self.rivalry = np.zeros(shape), np.zeros(shape)
        self.doubts: dict[Reason, Array] = defaultdict(lambda: np.zeros(shape))
        for i in np.argsort(-pieces.beads, kind="stable"):  # the longest stands for similar ones
            if pieces.beads[i] > 1:
                found = self._first_break(pieces.all[i], pieces.bonds[i], cuts)
                self._hazards[..., i], self.errors[:, i] = found.hazards, found.errors
                self._shares[..., pieces.starts[i] : pieces.starts[i + 1]] = found.shares
                self.rivalry[:, i] = found.rivalry
                for why, shares in found.doubts.items():
                    self.doubts[why][:, i] = shares

    def _first_break(self, piece: Piece, bonds: Bonds, cuts: Indices) -> _FirstBreak:
        beads, history = piece.beads, self._history
        kinds, left, right = bonds.kinds, bonds.numbers, beads - bonds.numbers
        greatest = self._rates.greatest_flow(kinds, left, right)
        low = min(history.loads.min() * self._factors.min(), greatest)
        width = min(history.loads.max() * self._factors.max(), greatest) - low
        flows = low + width * np.sin(_ANGLES) ** 2
        corrected = self._correction.of(
            beads, self._rates.log_rates(kinds, left, right, flows), kinds > 0
        )
        likeliest = corrected.logs.argmax(axis=1)
        lags, reasons = self._rates.surroundings(
            kinds[likeliest], left[likeliest], right[likeliest], flows
        )
        logs = corrected.logs + np.log(bonds.counts)
        whole = np.logaddexp.reduce(_TO_TABLE @ np.maximum(by_class(logs, kinds > 0), -1e5), axis=1)
        table = low + width * _TABLE[: None if width > 1e-9 * low else 1]
        lags = np.interp(table, flows, lags * history.loads.any())  # nothing lags still water
        exposure = Exposure(RateCurve(table, whole[: len(table)], lags), history, self._factors)

        def angles_of(flows: Array) -> Array:
            return np.asarray(np.arcsin(np.sqrt(np.clip((flows - low) / (width or 1), 0, 1))))

        def shares_at(breaks: Array) -> Array:
            means = np.sort(breaks).reshape(*breaks.shape[:-1], _LOADS, _EACH).mean(axis=-1)
            return np.asarray(special.softmax(_WEIGHTS(angles_of(means)) @ logs, -1).mean(axis=-2))

        times, breaks = exposure.breaks(_LOADS * _EACH, WHOLE)
        shares = shares_at(breaks)
        of_special = shares[:, 0] @ (kinds > 0)
        if len(cuts) > 1:
            shares = shares_at(exposure.breaks(_LOADS * _EACH, cuts).loads)

        times, breaks = times[:, 0], breaks[:, 0]
        nearest = (angles_of(breaks) / _ANGLES[1]).round().astype(int)
        of_backbone, of_others = corrected.errors[nearest].mean(axis=1).T
        strongest = self._factors.argmax()
        misfit = self._rates.misfit(piece, np.median(breaks[strongest]), of_special[strongest])
        lag_error, too_fast = self._lagging(exposure, Moments(times, breaks), misfit.lag_factor)
        doubts = {
            self._too_fast: too_fast,
            OVERLOADED: 1.0 * (exposure.lived.loads.max(axis=1) > greatest),
            _OUTSIDE: corrected.outside[nearest].mean(axis=1),
            _MISFIT: np.full(len(breaks), float(misfit.log_rate_error > _LARGEST_MISFIT)),
        }
        for why in set().union(*reasons) - self._correction.doubts_removed_for(beads):
            doubts[why] = np.array([why in own for own in reasons])[nearest].mean(axis=1)
        if self._correction.is_too_long(beads):
            doubts[LONGER.with_figures(int(self.pieces.beads.max()))] = np.ones(len(breaks))
        rate_error = of_backbone + of_special * (of_others - of_backbone)
        return _FirstBreak(
            hazards=exposure.between(self._fine),
            shares=shares,
            errors=np.hypot(rate_error, np.minimum(np.hypot(lag_error, misfit.log_rate_error), 1)),
            rivalry=of_special * (1 - of_special) * np.hypot(of_backbone, of_others),
            doubts=doubts,
        )

    def _lagging(
        self, exposure: Exposure, breaks: Moments, lag_factor: float
    ) -> tuple[Array, Array]:
        """The error from the lag, and the share of the breaks that come too fast for it.

        Each lag is multiplied by `lag_factor`. A steady flow is judged at the earliest of its
        times, when the lag is a greater share of the time that chains have lived.
        """
        H = exposure.hazards[:, -1]
        early = np.maximum(H * self._earliest, 1e-300)
        lived_ratio = np.clip(H, early, NEARLY_ALL) / np.minimum(early, NEARLY_ALL)
        error = lag_factor * exposure.lag_error() * lived_ratio
        then = breaks.times - lag_factor * exposure.lags_at(breaks.loads)
        before = self._factors[:, None] * np.interp(then, *self._history, left=0)
        is_sudden = np.abs(breaks.loads - before) > _SUDDEN * breaks.loads
        is_off = chance_error(early, error) > LARGEST_LAG_ERROR
        return error, np.maximum(is_sudden.mean(axis=1), is_off)

    def _by_bond(self, factor: int, stage: int) -> sparse.csr_array:
        """By piece and by every piece's bonds: the chance that its break is there."""
        starts, shares = self.pieces.starts, self._shares[factor, stage].astype(float)
        matrix = sparse.csr_array((shares, np.arange(starts[-1]), starts))
        matrix.data /= np.repeat(matrix.sum(axis=1), np.diff(starts))  # in double precision
        return matrix

    def outcomes(self, factor: int, stage: int) -> tuple[Array, Array]:
        """For a break of each piece: the number of each it leaves, and the special bonds' share."""
        by_bond = self._by_bond(factor, stage)
        is_special = np.concatenate([bonds.kinds > 0 for bonds in self.pieces.bonds])
        return (by_bond @ self.pieces.fragments).toarray(), by_bond @ is_special.astype(float)

    def _stages(self) -> tuple[Indices, Array]:
        """The fine stages at which stages begin, and by factor and piece whether they are too few.

        A fragment is spared the hazard that passes while its parent is still intact. The worst
        stage is halved, as long as it misjudges that.
        """
        H = self._hazards
        if H.shape[1] == 1:
            return WHOLE, np.zeros(self.errors.shape)
        of_fragments = np.empty_like(H)  # as far as they could outlast it
        for factor, own in enumerate(H):
            later = own[::-1].cumsum(axis=0)[::-1]
            by_bond = self.pieces.fragments @ (own * np.exp(-later)).T
            of_fragments[factor] = (self._by_bond(factor, 0) @ by_bond).T
        intact = np.exp(H - H.cumsum(axis=1)) * special.exprel(-H)
        chance = np.maximum(-np.expm1(-H.sum(axis=1)), 1e-300)

        def misjudged(start: int, stop: int) -> Array:
            own = np.s_[:, start:stop]
            as_one = np.exp(-H[:, :start].sum(axis=1)) * special.exprel(-H[own].sum(axis=1))
            spared = (of_fragments[own] * (intact[own] - as_one[:, None])).sum(axis=1)
            return np.asarray(np.abs(spared) / chance)

        stages = {(0, H.shape[1]): misjudged(0, H.shape[1])}
        while np.sum([*stages.values()], axis=0).max() > _TIMING and len(stages) < _MOST_STAGES:
            start, stop = max(stages, key=lambda stage: stages[stage].max())
            del stages[start, stop]
            middle = (start + stop) // 2
            stages |= {half: misjudged(*half) for half in ((start, middle), (middle, stop))}
        is_uneven = np.sum([*stages.values()], axis=0) > 10 * _TIMING
        return np.array(sorted(start for start, _ in stages)), is_uneven.astype(float)


def _finely_cut(history: History) -> tuple[History, Indices]:
    """The history with the corners that its fine stages need, and those at which they begin.

    They are evenly spaced along a path that counts the load's changes and the corners passed.
    """
    if not (changes := np.abs(np.diff(history.loads))).any():
        return history, WHOLE
    path = np.append(0, np.cumsum(changes / changes.sum() + 0.2 / len(changes)))
    times = np.interp(np.linspace(0, path[-1], _FINE_STAGES)[:-1], path, history.times)
    if len(history.times) <= _FINE_STAGES:
        times = np.append(times, history.times[:-1])
    history = history.with_corners(times)
    corners = np.searchsorted(history.times[:-1], times).clip(0, len(history.times) - 2)
    return history, np.unique(corners)

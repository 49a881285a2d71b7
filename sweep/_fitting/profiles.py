"""The end of a confidence interval: where the profile likelihood has fallen far enough.

Each point of a profile is a `Search.peak`. An end counts only if points that have converged lead up
to it without a jump. Otherwise it stays open, so a search that fails makes no interval narrower.
"""

import math

import numpy as np
from scipy import optimize

from sweep._fitting.search import Peak, Search

_FIRST_STEP, _FURTHEST = 0.25, 30.0  # in a coordinate
_MOST_RETREATS, _MOST_TRIES = 4, 5  # from a point that was too far, and within a bracket
_NEAR_ENOUGH = 0.005  # standard errors


class _Lost(Exception):
    """The search has found no point of the profile at this distance."""


class _Found(Exception):
    """The distance that it is given is that of the end."""


class Profile:
    """One coordinate's profile on one side of the best fit, against the distance from that."""

    def __init__(self, search: Search, best: Peak, index: int, sign: int, sigmas: float) -> None:
        """The interval ends where the fall is that of a parabola at `sigmas` standard errors."""
        self._search, self._best, self._index, self._sign = search, best, index, sign
        self._sigmas, self._target = sigmas, search.log_hazards(best.at)
        self._peaks, self._excess = {0.0: best}, {0.0: -sigmas}

    def _peak_at(self, distance: float) -> Peak:
        """The search starts in line with the last two points, or else beside the last."""
        search, index = self._search, self._index
        *before, last = (self._peaks[d].at for d in sorted(self._peaks) if d < distance)
        ahead = self._best.at[index] + self._sign * distance - last[index]
        aside = np.eye(len(last))[index]
        ridge = last - before[-1] if before else self._best.covariance[index]
        for direction in (ridge / (ridge[index] or math.inf), aside):
            moved = np.where(aside, last + ahead, last + ahead * direction)
            if (start := search.possible(moved, index)) is not None:
                return search.peak(start, self._target, index)
        raise _Lost

    def _excess_at(self, distance: float) -> float:
        """By how many standard errors this distance lies beyond the end."""
        if distance not in self._excess:
            peak = self._peak_at(distance)
            fall = max(self._best.log_likelihood - peak.log_likelihood, 0)
            excess = math.sqrt(2 * fall) - self._sigmas
            if excess < -_NEAR_ENOUGH:
                self._peaks[distance] = peak
            elif not peak.converged or self._search.is_at_an_edge(peak.at):
                raise _Lost
            elif excess < _NEAR_ENOUGH:
                raise _Found(distance)
            self._excess[distance] = excess
        return self._excess[distance]

    def _distance_of_end(self) -> float:
        error = np.sqrt(abs(self._best.covariance[self._index, self._index]))
        distance, retreats = float(np.clip(self._sigmas * error, 1e-9, _FIRST_STEP)), 0
        while retreats <= _MOST_RETREATS and (inside := max(self._peaks)) < _FURTHEST:
            try:
                if (excess := self._excess_at(distance)) < 0:
                    distance *= self._sigmas / max(excess + self._sigmas, self._sigmas / 2) + 0.01
                    continue
                optimize.brentq(self._excess_at, inside, distance, maxiter=_MOST_TRIES, disp=False)
            except _Found as found:
                return float(found.args[0])
            except _Lost:
                pass
            # A point beyond the end may have been that of a lesser peak, and is found anew.
            beyond = min(d for d in (distance, *self._excess) if d > max(self._peaks))
            self._excess = {d: x for d, x in self._excess.items() if x < 0}
            distance, retreats = (max(self._peaks) + beyond) / 2, retreats + 1
        return math.inf

    def end(self) -> float:
        """The parameter's value there. If it is open, that is the end of the parameter's range."""
        at = self._best.at.copy()
        at[self._index] += self._sign * self._distance_of_end()
        return self._search.values(at)[self._search.free[self._index]]

"""The hazard along a *history*: a load that follows straight lines between corners in time.

Along a line, the integral of the rate over time is one over the load, times dt/dF. So one table of
G(F), the integral of the rate up to F, serves every line exactly, however short or late it is.
`hazard` is for the loads that this cannot take: those that bend, or whose rates follow the time.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from sweep._numerics import Array, Indices

_RANGE = (-600.0, 150.0)  # of ln (rate times the history's duration), so that floats hold all sums
_LEVEL = 1e-4  # of the table's spacing: a line that changes less has the rate of its middle
NEARLY_ALL = 5.0  # the hazard by which all but 0.7 % have broken
_AFTER_A_STEP = 4.0  # lags that pass before the rate has followed a sudden change


class History(NamedTuple):
    """A load in time."""

    times: Array  # they rise
    loads: Array

    def at(self, times: Array) -> Array:
        return np.asarray(np.interp(times, self.times, self.loads))

    def with_corners(self, times: Array) -> "History":
        """The same load, with these corners too."""
        every = np.union1d(self.times, times.clip(self.times[0], self.times[-1]))
        return History(every, self.at(every))


class RateCurve(NamedTuple):
    """A chain's whole rate at rising loads. Between them ln k is straight, and beyond level."""

    loads: Array
    logs: Array
    lags: Array  # by how long a break lags a change of the load


class Moments(NamedTuple):
    """Times within a history, and the loads then."""

    times: Array
    loads: Array


class Exposure:
    """One chain under a history, times each of some factors. Arrays are first by factor."""

    def __init__(self, curve: RateCurve, history: History, factors: Array) -> None:
        self._times, self._loads = history.times, factors[:, None] * history.loads
        self._history, self._factors, self._curve = history, factors, curve
        self._duration = history.times[-1] - history.times[0]
        logs = curve.logs + np.log(self._duration)
        self._unit = np.exp(shift := min(logs.max(), 0))  # of all the hazards within this class

        # Two more nodes make the table level as far as the history goes, and a little further.
        margin = (curve.loads[1] - curve.loads[0]) if len(logs) > 1 else abs(curve.loads[0]) or 1
        low, high = min(self._loads.min(), curve.loads[0]), max(self._loads.max(), curve.loads[-1])
        self._nodes = np.concatenate([[low - margin], curve.loads, [high + margin]])
        self._logs = np.clip(np.concatenate([logs[:1], logs, logs[-1:]]) - shift, *_RANGE)
        widths, rises = np.diff(self._nodes), np.diff(self._logs)
        self._rates, self._slopes = np.exp(self._logs), rises / widths
        # G counts from the least rate, so that a small difference of it keeps its digits.
        parts, least = self._rates[:-1] * widths * special.exprel(rises), self._logs.argmin()
        below, above = parts[:least][::-1].cumsum()[::-1], parts[least:].cumsum()
        self._G = np.concatenate([-below, [0], above])

        self._change = np.diff(self._loads)
        self._is_level = np.abs(self._change) < _LEVEL * margin
        self._G_at_corners = self._integral(self._loads)
        mean_rates = np.diff(self._G_at_corners) / np.where(self._is_level, 1, self._change)
        middles = (self._loads[:, 1:] + self._loads[:, :-1])[self._is_level] / 2
        mean_rates[self._is_level] = np.exp(self._log_rates(middles))
        self._by_line = mean_rates * (np.diff(self._times) / self._duration)
        self._at_corners = np.zeros(self._loads.shape)
        self._by_line.cumsum(axis=1, out=self._at_corners[:, 1:])

    def _log_rates(self, loads: Array) -> Array:
        return np.asarray(np.interp(loads, self._nodes, self._logs))

    def _integral(self, loads: Array) -> Array:
        """G."""
        node = np.searchsorted(self._nodes, loads) - 1
        beyond = loads - self._nodes[node]
        more = self._rates[node] * beyond * special.exprel(self._slopes[node] * beyond)
        return np.asarray(self._G[node] + more)

    def _load_where(self, G: Array) -> Array:
        """The inverse of `_integral`."""
        node = (np.searchsorted(self._G, G) - 1).clip(0, len(self._slopes) - 1)
        if_level = (G - self._G[node]) / self._rates[node]
        rise = np.log1p(np.maximum(self._slopes[node] * if_level, 1e-16 - 1))
        return np.asarray(self._nodes[node] + if_level / special.exprel(rise))

    @property
    def hazards(self) -> Array:
        """H at each corner."""
        return np.asarray(self._unit * self._at_corners)

    def between(self, cuts: Indices) -> Array:
        """The hazard of each *stage*. The `cuts` are the corners at which those begin."""
        return np.asarray(self._unit * np.add.reduceat(self._by_line, cuts, axis=1))

    def when(self, shares: Array, cuts: Indices) -> Moments:
        """When the hazard of each stage has reached these shares, by factor, stage and share."""
        whole = np.add.reduceat(self._by_line, cuts, axis=1)[..., None]
        reached = self._at_corners[:, cuts, None] + shares * whole
        line = np.array(list(map(np.searchsorted, self._at_corners, reached))) - 1
        line = line.clip(cuts[:, None], np.append(cuts[1:], len(self._times) - 1)[:, None] - 1)
        factor = np.arange(len(line))[:, None, None]
        own, following = (factor, line), (factor, line + 1)
        of_hazard = (reached - self._at_corners[own]) / np.maximum(self._by_line[own], 1e-300)
        of_hazard, G, level = of_hazard.clip(0, 1), self._G_at_corners, self._is_level[own]
        moved = self._load_where(G[own] + of_hazard * (G[following] - G[own])) - self._loads[own]
        part = np.where(level, of_hazard, moved / np.where(level, 1, self._change[own])).clip(0, 1)
        times = self._times[line] + part * (self._times[line + 1] - self._times[line])
        return Moments(times, self._loads[own] + part * self._change[own])

    def breaks(self, count: int, cuts: Indices) -> Moments:
        """So many equally likely breaks in each stage, of chains that are intact as it begins."""
        H = np.maximum(self.between(cuts), 1e-100)[..., None]
        return self.when(-np.log1p((np.arange(count) + 0.5) / count * np.expm1(-H)) / H, cuts)

    @cached_property
    def lived(self) -> Moments:
        """The corners, as far as chains live to see them. All the later ones are at that end."""
        H = np.maximum(self.hazards[:, -1], NEARLY_ALL)
        time, load = (x[:, 0] for x in self.when(NEARLY_ALL / H[:, None, None], WHOLE))
        is_seen = (self._times <= time) | (H == NEARLY_ALL)[:, None]
        return Moments(np.where(is_seen, self._times, time), np.where(is_seen, self._loads, load))

    def lags_at(self, loads: Array) -> Array:
        return np.asarray(np.interp(loads, self._curve.loads, self._curve.lags))

    def lag_error(self) -> Array:
        """The relative error of the hazard that chains live to see, from their lag.

        A plain delay moves hazard across the start and the end, and else cancels between a rise and
        a fall. What remains of each line is of second order, unless the line is a sudden step.
        """
        times, loads = self.lived
        logs, lags = self._log_rates(loads), self.lags_at(loads)
        rates = np.exp(logs)
        lag = np.where(np.diff(logs) > 0, lags[:, 1:], lags[:, :-1])  # at each line's greater rate
        behind = lag * np.abs(np.diff(logs)) / np.maximum(np.diff(times), 1e-30 * lag + 1e-300)
        of_lines = lag * np.abs(np.diff(rates)) * np.minimum(behind, _AFTER_A_STEP)
        moved = of_lines.sum(axis=1) + (lags * rates)[:, [0, -1]].sum(axis=1)
        lived = self._at_corners[:, -1] / np.maximum(self.hazards[:, -1] / NEARLY_ALL, 1)
        return np.asarray(moved / self._duration / lived)


WHOLE = np.zeros(1, np.int64)  # the cuts that make the whole history one stage


def chance_error(H: Array, rel_error: Array) -> Array:
    """The relative error of the chance 1 - exp(-H), from that of H, which may be large."""
    lower = H / (1 + rel_error)
    return np.asarray(rel_error * np.exp(-lower) * special.exprel(lower - H) / special.exprel(-H))

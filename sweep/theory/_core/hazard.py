"""The one integral: from each bond's rate h_n(t) to H(t), the integral of their sum since time 0.

A chain is intact with the probability exp(-H), and breaks with the density h exp(-H). All is in
logarithms, so that both tails keep their digits. The integral runs over ln t, in *panels* that
each have the nodes of Gauss's rule. Between those, ln h is a polynomial.
"""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.polynomial import legendre
from numpy.typing import NDArray

from sweep._numerics import NEVER, Array, Indices, log_sums

LogRates: TypeAlias = Callable[[Array], Array]  # from times to logarithms by time and bond
Shares: TypeAlias = NDArray[np.float32]  # of the rate, by panel, node and bond

_NODES, _WEIGHTS = legendre.leggauss(8)  # on a panel from -1 to 1
_TO_SERIES = np.linalg.inv(legendre.legvander(_NODES, len(_NODES) - 1))

_GREATEST_CHANGE = 4.0  # of ln (h t) in a panel: the rule then integrates h exp(-H) too
_SMALLEST, _NEGLIGIBLE = -4.0, 1e-6  # ln H, below which errors count absolutely; a share of H
_ROUNDS, _MOST_PIECES, _MOST_PANELS = 18, 8, 2000  # 8^18 is beyond a float's digits
_MOST_HALVINGS = 30
_BLOCK = 2**19  # bonds times instants that are held in memory at once


class Accuracy(NamedTuple):
    """How far panels are cut."""

    tolerance: float  # of ln h between the nodes, times the panel's share of H
    largest: float  # ln H, up to which that holds


FOR_MOMENTS = Accuracy(2e-3, 3.0)
FOR_TAILS = Accuracy(1e-4, 7.0)  # beyond, no float is left of the survival


class Breaks(NamedTuple):
    """Rising times and their chances, which stand for the distribution of the lifetimes."""

    times: Array  # one before the first panel, each node, and the end
    chance: Array  # it may have leading axes

    def moments(self, values: Array) -> tuple[Array, Array]:
        """The mean and the standard deviation of something that has these values at the times."""
        mean = self.chance @ values
        deviations = (values - mean[..., None]) * np.sqrt(self.chance)
        return mean, np.hypot.reduce(deviations, axis=-1)  # squares may overflow


class Hazard:
    """A chain's whole rate of breaking against time. It is constant before the first panel."""

    def __init__(self, edges: Array, logs: Array) -> None:
        """`edges` are the panels' in ln t, and `logs` has ln (h t) by panel and node."""
        self._edges, self._logs, self._halves = edges, logs, np.diff(edges) / 2
        self._series = _TO_SERIES @ logs.T
        self._log_terms = logs + np.log(self._halves[:, None] * _WEIGHTS)
        before = logs[0, 0] - self._halves[0] * (_NODES[0] + 1)
        self._at_edges = np.logaddexp.accumulate(np.append(before, log_sums(self._log_terms)))

    @property
    def start(self) -> float:
        return float(np.exp(self._edges[0]))

    @property
    def end(self) -> float:
        """The time at which a chain that is still intact counts as broken."""
        return float(np.exp(self._edges[-1]))

    @property
    def log_total(self) -> float:
        """ln H at the end."""
        return float(self._at_edges[-1])

    @cached_property
    def times(self) -> Array:
        """Those of the nodes."""
        return np.exp(_nodes_between(self._edges[:-1], self._edges[1:])).ravel()

    @cached_property
    def log_integrals(self) -> Array:
        """ln H at each of `times`."""
        return np.maximum.accumulate(self.log_integral(self.times))

    def _located(self, t: Array) -> tuple[Indices, Array]:
        """The panel of each time, and its place in that. Outside, it is that of the nearest end."""
        log_times = np.log(np.clip(t, self.start, self.end))
        panel = np.clip(np.searchsorted(self._edges, log_times) - 1, 0, len(self._logs) - 1)
        return panel, np.clip((log_times - self._edges[panel]) / self._halves[panel] - 1, -1, 1)

    def _polynomial(self, panel: Indices, place: Array) -> Array:
        """ln (h t). In a panel that was not worth cutting, it must not swing far too high."""
        values = legendre.legval(place, self._series[:, panel], tensor=False)
        return np.asarray(np.minimum(values, self._logs.max(axis=1)[panel] + 1))

    def log_rate(self, t: Array) -> Array:
        """ln h, which is accurate wherever chains break."""
        panel, place = self._located(t)
        log_times = self._edges[panel] + self._halves[panel] * (place + 1)
        return np.asarray(self._polynomial(panel, place) - log_times)

    def log_integral(self, t: Array) -> Array:
        """ln H, at times from 0 to the end."""
        panel, place = self._located(t)
        values = self._polynomial(panel[..., None], _nodes_between(-1.0, place))
        with np.errstate(divide="ignore", invalid="ignore"):  # a time may be 0, or NaN
            half = np.log(self._halves[panel] * (place + 1) / 2)
            within = half + log_sums(values + np.log(_WEIGHTS))
            early = np.minimum(np.log(t) - self._edges[0], 0)
            return np.asarray(np.logaddexp(self._at_edges[panel], within) + early)

    def time_at(self, log_integrals: Array) -> Array:
        """About when ln H has these values: the inverse of `log_integral`."""
        return np.asarray(np.exp(np.interp(log_integrals, self.log_integrals, np.log(self.times))))

    def breaks(self, log_factor: Array | float = 0.0) -> Breaks:
        """The lifetimes, if the rate is multiplied by a factor, or by each of several."""
        factor = np.asarray(log_factor)[..., None]
        logs = np.concatenate([self._at_edges[:1], self.log_integrals, self._at_edges[-1:]])
        H = bounded_exp(logs + factor)
        at_nodes = np.exp(np.minimum(self._log_terms.ravel() + factor - H[..., 1:-1], 0))
        chance = np.concatenate([-np.expm1(-H[..., :1]), at_nodes, np.exp(-H[..., -1:])], axis=-1)
        times = np.concatenate([[self.start / 2], self.times, [self.end]])
        return Breaks(times, chance / chance.sum(axis=-1, keepdims=True))

    @property
    def log_mean(self) -> float:
        """The logarithm of the mean lifetime."""
        times, chance = self.breaks()
        return float(np.log(chance @ times))

    def multiplied(self, log_factors: Array) -> "Hazard":
        """This hazard times a gentle factor, which is given at each of `times`."""
        return Hazard(self._edges, self._logs + log_factors.reshape(self._logs.shape))

    def pieces(self, accuracy: Accuracy) -> Indices:
        """Into how many parts to cut each panel."""
        logs, change = self._logs, np.ptp(self._logs, axis=1)
        # The greatest value may lie beyond a panel's last node, but hardly beyond the next one.
        neighbours = (
            np.append(NEVER, logs[:-1, -1]),
            np.append(logs[1:, 0], logs[-1, -1] + change[-1]),
        )
        most = np.max([logs.max(axis=1), *neighbours], axis=0) + np.log(2 * self._halves)
        share = np.exp(np.minimum(most - np.maximum(self._at_edges[1:], _SMALLEST), 0))
        error = share * np.abs(self._series[-2:]).sum(axis=0)  # it falls as the length^6
        pieces = np.maximum(change / _GREATEST_CHANGE, (error / accuracy.tolerance) ** (1 / 6))
        matters = (share > _NEGLIGIBLE) & (self._at_edges[:-1] < accuracy.largest)
        divisible = self._halves > 1e-13 * (1 + np.abs(self._edges[1:]))
        return np.ceil(np.where(matters & divisible, pieces, 1).clip(1, _MOST_PIECES)).astype(int)


def bounded_exp(logs: Array) -> Array:
    """exp(logs), but no more than a number that leaves room to calculate with."""
    return np.asarray(np.exp(np.minimum(logs, 600)))


def _nodes_between(low: Array | float, high: Array) -> Array:
    """The rule's nodes in each of these intervals, along a last axis."""
    return np.asarray(((high + low) / 2)[..., None] + ((high - low) / 2)[..., None] * _NODES)


def total_and_shares(log_rates: LogRates, log_times: Array, bonds: int) -> tuple[Array, Shares]:
    """At each time, ln (h t) of the whole chain, and each bond's share of the rate."""
    times, rows = np.exp(log_times).ravel(), max(1, _BLOCK // bonds)
    total, shares = np.empty(len(times)), np.empty((len(times), bonds), np.float32)
    for start in range(0, len(times), rows):
        block = slice(start, start + rows)
        logs = np.maximum(log_rates(times[block]), NEVER)
        total[block] = log_sums(logs)
        shares[block] = np.exp(logs - total[block, None])
    return total.reshape(log_times.shape) + log_times, shares.reshape(*log_times.shape, bonds)


def integrate(
    log_rates: LogRates, corners: Array, bonds: int, accuracy: Accuracy = FOR_MOMENTS
) -> tuple[Hazard, Array]:
    """The hazard of these rates, and the probability that each bond is the one that breaks.

    `corners` are rising times above 0. They begin where the rates first change, end where the
    load does, and include every time at which it has a corner. The breaks may crowd into a
    millionth of an interval between them.
    """
    edges = np.log(corners)
    logs, shares = total_and_shares(log_rates, _nodes_between(edges[:-1], edges[1:]), bonds)
    for _ in range(_ROUNDS):
        pieces = Hazard(edges, logs).pieces(accuracy)
        if pieces.max() == 1 or pieces.sum() > len(corners) + _MOST_PANELS:
            break
        parent = np.repeat(np.arange(len(pieces)), pieces)
        part = (np.arange(len(parent)) - np.searchsorted(parent, parent)) / pieces[parent]
        edges = np.append(edges[parent] + part * np.diff(edges)[parent], edges[-1])
        logs, shares, new = logs[parent], shares[parent], pieces[parent] > 1
        nodes = _nodes_between(edges[:-1][new], edges[1:][new])
        logs[new], shares[new] = total_and_shares(log_rates, nodes, bonds)

    hazard = Hazard(edges, logs)
    first, *chance, last = hazard.breaks().chance
    chance[0], chance[-1] = chance[0] + first, chance[-1] + last
    probability = (np.array(chance, np.float32) @ shares.reshape(-1, bonds)).astype(float)
    return hazard, probability / probability.sum()


def slow_ramp_corners(log_rates: LogRates, end: float) -> Array:
    """Corners up to `end`, from so early that neither the load nor the survival has changed.

    Behind a linker that straightens, most of the rate's rise may come after the last node. The last
    panel is then halved until its nodes see that.
    """
    log_lifetime = -log_sums(log_rates(np.zeros(1)))[0]  # at the first rate
    corners = geometric_corners(1e-8 * np.exp(min(np.log(end), log_lifetime)), end)
    for _ in range(_MOST_HALVINGS):
        nodes = np.exp(_nodes_between(*np.log(corners[-2:])))
        first, last, at_end = log_sums(log_rates(np.append(nodes[[0, -1]], end)))
        if not at_end > last + abs(last - first) + 1:
            break
        corners = np.insert(corners, -1, corners[-2] * np.sqrt(end / corners[-2]))
    return corners


def geometric_corners(start: float, end: float) -> Array:
    """Corners for a load that has none of its own."""
    return np.geomspace(start, end, 3 + int((np.log(end) - np.log(start)) / 3))

"""Spare a costly law most of its loads, by a spline through a few that checks its own error.

The check is a spline through every other node. Where that misses the nodes between by more than
the tolerance, the law is asked again. The spline through all nodes is some sixty times better.
"""

import itertools
from collections.abc import Callable, Iterator

import numpy as np
from scipy import interpolate

from sweep._numerics import NEVER, Array, Indices, Mask
from sweep.theory._core.laws import Assessed, gathered

_NODES, _DEGREE = 65, 5
# Of a logarithm: for an integral, and for values that users see as they are. Both widen beyond
# 100, as such rates are next to nothing.
_ROUGH, _FINE = 1e-3, 1e-4
_ROUNDS = 2
_QUARTERS = np.array([0.25, 0.5, 0.75])


def _spline(x: Array, logs: Array) -> interpolate.BSpline:
    return interpolate.make_interp_spline(x, np.maximum(logs, NEVER), _DEGREE, check_finite=False)


def _unsure(x: Array, logs: Array, tolerance: float) -> Mask:
    """Whether the spline may be off, in each interval between an odd number of nodes."""
    between = np.maximum(logs[1::2], NEVER)
    error = np.abs(_spline(x[::2], logs[::2])(x[1::2]) - between)
    missed = error > tolerance * (1 + (between / 100) ** 2)
    return np.repeat(missed.reshape(len(missed), -1).any(axis=1), 2)


def interpolated(
    function: Callable[[Array], Array], low: float, high: float, nodes: int = _NODES
) -> Callable[[Array], Array]:
    """A quick stand-in for a function of the loads from `low` to `high`. Beyond them it is level.

    The nodes crowd towards both ends: a barrier's top comes in from afar as the load leaves 0,
    and meets the well as the square root of what the load lacks.
    """

    def at_angles(angles: Array) -> Array:
        return function(low + (high - low) * np.sin(angles) ** 2)

    logs = at_angles(angles := np.linspace(0, np.pi / 2, nodes))
    for _ in range(_ROUNDS):
        quarters = angles[:-1, None] + np.diff(angles)[:, None] * _QUARTERS
        more = quarters[_unsure(angles, logs, _ROUGH)]
        if not more.size:
            break
        order = np.argsort(angles := np.append(angles, more))
        angles, logs = angles[order], np.concatenate([logs, at_angles(more.ravel())])[order]
    spline = _spline(angles, logs)

    def stand_in(loads: Array) -> Array:
        return np.asarray(spline(np.arcsin(np.sqrt(np.clip((loads - low) / (high - low), 0, 1)))))

    return stand_in


def _even_ranges(loads: Array, first: int) -> Iterator[Indices]:
    """The nodes of each range of rising loads that is full enough to have evenly spaced ones."""
    if len(loads) < 2 * _NODES:
        return
    wanted, spacing = np.linspace(loads[0], loads[-1], _NODES, retstep=True)
    nodes = np.searchsorted((loads[:-1] + loads[1:]) / 2, wanted)  # the nearest loads
    if np.abs(loads[nodes] - wanted).max() < spacing / 3:
        yield first + nodes
    else:
        middle = int(np.searchsorted(loads, wanted[_NODES // 2]))
        yield from _even_ranges(loads[:middle], first)
        yield from _even_ranges(loads[middle:], first + middle)


def sampled(assess: Callable[[Indices], Assessed], loads: Array, ends: int = 0) -> Assessed:
    """What `assess` gives for all the indices of these rising loads, from few if they are many.

    Loads between two nodes are interpolated if the spline is sound and both have the same reasons.
    So many `ends` on each side are no part of any spline, as they may stand out.
    """
    parts = []
    for nodes in _even_ranges(loads[ends : len(loads) - ends], ends):
        parts.append((nodes, known := assess(nodes)))
        changes = [before != after for before, after in itertools.pairwise(known.reasons)]
        sure = ~(_unsure(loads[nodes], known.logs, _FINE) | changes)
        between = np.setdiff1d(np.arange(nodes[0], nodes[-1]), nodes)
        interval = np.searchsorted(nodes, between) - 1
        between, interval = between[sure[interval]], interval[sure[interval]]
        logs = _spline(loads[nodes], known.logs)(loads[between])
        reasons = [known.reasons[i] for i in interval]
        parts.append((between, Assessed(logs, known.holds[interval], reasons)))
    if not parts:
        return assess(np.arange(len(loads)))
    if len(rest := np.setdiff1d(np.arange(len(loads)), np.concatenate([i for i, _ in parts]))):
        parts.append((rest, assess(rest)))
    return gathered(parts)

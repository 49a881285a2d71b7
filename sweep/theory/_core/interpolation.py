"""Spare a costly law most of its loads, by a spline through a few that checks its own error.

The check is a spline through every other node. Where that misses the nodes between by more than
the tolerance, the law is asked again. The spline through all nodes is some sixty times better.
"""

from collections.abc import Callable

import numpy as np
from scipy import interpolate

from sweep._numerics import NEVER, Array, Indices, Mask
from sweep.theory._core.laws import Assessed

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
    function: Callable[[Array], Array], low: float, high: float
) -> Callable[[Array], Array]:
    """A quick stand-in for a function of the loads from `low` to `high`. Beyond them it is level.

    The nodes crowd towards both ends: a barrier's top comes in from afar as the load leaves 0,
    and meets the well as the square root of what the load lacks.
    """

    def at_angles(angles: Array) -> Array:
        return function(low + (high - low) * np.sin(angles) ** 2)

    logs = at_angles(angles := np.linspace(0, np.pi / 2, _NODES))
    for _ in range(_ROUNDS):
        more = (angles[:-1, None] + np.diff(angles)[:, None] * _QUARTERS)[
            _unsure(angles, logs, _ROUGH)
        ]
        if not more.size:
            break
        order = np.argsort(angles := np.append(angles, more))
        angles, logs = angles[order], np.concatenate([logs, at_angles(more.ravel())])[order]
    spline = _spline(angles, logs)

    def stand_in(loads: Array) -> Array:
        return np.asarray(spline(np.arcsin(np.sqrt(np.clip((loads - low) / (high - low), 0, 1)))))

    return stand_in


def sampled(assess: Callable[[Indices], Assessed], loads: Array) -> Assessed:
    """What `assess` gives for all the indices of these rising loads, from few if they are many.

    Loads between two nodes are interpolated if the spline is sound and both have the same reasons.
    """
    if len(loads) < 2 * _NODES:
        return assess(np.arange(len(loads)))
    nodes = np.linspace(0, len(loads) - 1, _NODES).round().astype(int)
    known = assess(nodes)
    before = np.searchsorted(nodes, np.arange(len(loads)), "right") - 1
    logs, reasons = _spline(loads[nodes], known.logs)(loads), [known.reasons[i] for i in before]
    logs[nodes], holds = known.logs, known.holds[before]

    changes = [known.reasons[i] != known.reasons[i + 1] for i in range(_NODES - 1)]
    unsure = np.append(_unsure(loads[nodes], known.logs, _FINE) | changes, False)[before]
    unsure[nodes] = False
    if len(rest := np.flatnonzero(unsure)):
        logs[rest], holds[rest], own = assess(rest)
        for i, why in zip(rest, own, strict=True):
            reasons[i] = why
    return Assessed(logs, holds, reasons)

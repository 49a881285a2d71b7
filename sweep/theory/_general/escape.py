"""The rate at which each bond breaks at a fixed tension, for smooth bonds or beads with mass.

With V from `_landscape`, mu from `_mobility`, and w = exp(V) between rest and b:

    uniform  R mu(k)/k I(k*),  1/R = integral of w(y) (integral up to y of exp(-V)) dy,
                               1/k = the variance of x under w,  k* = 2 pi (max w / integral of w)^2
    Langer   mu(k)/(2 pi) sqrt(V''(0)/k) exp(-V(top)) I(k),  k = -V''(top)

where I(k) = 2 / (1 + sqrt(1 + 4 mass mu(k))). If V still climbs steeply at b, Langer's saddle gives
way to the paper's exit point: D V'(b) sqrt(V''(0) / 2 pi) exp(-V(b)) I(2 pi V'(b)^2).
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from sweep._model.chain import Chain
from sweep._model.springs import Array
from sweep.theory._general.landscape import Kinds, Landscape
from sweep.theory._general.mobility import mobility

_POINTS = 48  # from each turning point halfway to the next: R is then good to 2e-3
_STEEP = 4.0  # V'^2 / |V''| at an exit point: its formula is then within about a quarter
_LONGEST_SLIDE = 15.0  # logarithm: a slower one has the same mobility
_SADDLES = 4  # kinds for which a closed chain is solved at their own saddle


class Escape(NamedTuple):
    """By tension, side and bond."""

    log_rate: Array
    barrier: Array
    reach: Array  # the stretch at which a break is decided
    transit: Array  # the time to cross the barrier's top
    log_slide: Array  # of the time from there to b
    log_counted: Array  # of that time as the rate has it, with the mobility of the top
    swelling: Array  # the mean of x in the well: thermal expansion
    variance: Array  # of x in the well
    stalls: Array  # whether a closed chain has a second minimum before b
    short: Array  # whether b comes before the top


def _log_integrals(logs: Array, x: Array) -> Array:
    """Of exp(logs) over each interval, taking `logs` as linear in it."""
    size = np.diff(x) * special.exprel(-np.abs(np.diff(logs)))
    return np.asarray(np.maximum(logs[..., 1:], logs[..., :-1]) + np.log(np.maximum(size, 1e-300)))


def _log_total(logs: Array) -> Array:
    largest = logs.max(axis=2, keepdims=True)
    return np.asarray(largest + np.log(np.exp(logs - largest).sum(axis=2, keepdims=True)))


def _log_passage(V: Array, x: Array, first: int) -> Array:
    """The mean time from the point `first` to the last, with D = 1 and a wall at point 0."""
    behind = np.logaddexp.accumulate(_log_integrals(-V, x), axis=2)
    logs = V[..., 1:] + behind
    return _log_total(_log_integrals(logs[..., first - 1 :], x[..., first:]))


def _moments(logs: Array, x: Array) -> tuple[Array, Array, Array]:
    """The integral of exp(logs) over its maximum, and the mean and variance of x under it."""
    w = np.exp(_log_integrals(logs - logs.max(axis=2, keepdims=True), x))
    width, middle = w.sum(axis=2, keepdims=True), (x[..., 1:] + x[..., :-1]) / 2
    mean = (w * middle).sum(axis=2, keepdims=True) / width
    return width, mean, (w * (middle - mean) ** 2).sum(axis=2, keepdims=True) / width


def _points(land: Landscape) -> Array:
    """From deep in compression to b, crowded about rest, the turning points and b."""
    steps, stiff = np.linspace(0, 1, _POINTS + 1), np.sqrt(np.maximum(land.well, land.k))

    def away(length: Array, slope: Array | float = 0.0) -> Array:
        width = 1 / np.maximum(stiff, np.abs(slope))
        return np.asarray(width * np.sinh(np.arcsinh(length / width) * steps))

    pieces = [-away(land.rest - land.U.rest((land.f - 12 * stiff) / land.k))[..., ::-1]]
    knots = [0 * land.gap, land.top, *([land.trough] if land.others else []), land.gap]
    slopes = land.slope(np.concatenate(knots, axis=2))
    for i in range(len(knots) - 1):
        half = (knots[i + 1] - knots[i]) / 2
        pieces.append(knots[i] + away(half, slopes[..., i, None])[..., 1:])
        pieces.append(knots[i + 1] - away(half, slopes[..., i + 1, None])[..., -2::-1])
    return np.concatenate(pieces, axis=2)


def _mobilities(chain: Chain, kinds: Kinds, land: Landscape, curvatures: list[Array]) -> Array:
    """For each of `curvatures`, by tension, side and bond."""
    springs, U = chain.springs, chain.potential
    k, kind = np.unique(springs.k, return_inverse=True)
    wanted = np.array([values[:, kinds.of, 0].swapaxes(0, 1) for values in curvatures])
    tensions, result = land.tension(land.exit), np.empty(wanted.shape)
    order = land.barrier.min(axis=0)[:, 0].argsort()
    saddles = order[: _SADDLES if chain.smooth and springs.closed else 1]
    for saddle in saddles[::-1]:  # the last also stands for all with higher barriers
        compliance = 1 / (k * U.curvature(U.rest(tensions[:, saddle] / k)))
        found = mobility(springs, compliance[:, kind], wanted)
        result = np.where(((kinds.of == saddle) | (saddle == saddles[-1]))[:, None], found, result)
    return result.swapaxes(1, 2)


def _log_inertia(mass: float, mu: Array) -> Array:
    return np.asarray(-np.log(0.5 + np.sqrt(0.25 + mass * mu)))


def uniform(chain: Chain, kinds: Kinds, tensions: Array) -> Escape:
    land = Landscape(chain, kinds, tensions, thermal=True)
    x = _points(land)
    V = land.energy(x)
    passage = _log_passage(V, x, _POINTS)
    slide = _log_passage(V[..., 3 * _POINTS :], x[..., 3 * _POINTS :], 1)

    width, reach, spread = _moments(V[..., _POINTS:], x[..., _POINTS:])
    _, swelling, variance = _moments(np.where(x <= reach, -V, -1e3), x)
    sharpness = 2 * np.pi / width**2
    sliding = np.minimum(np.exp(-np.clip(slide, -50, _LONGEST_SLIDE)), 1 / spread)
    slow, fast, slowest = _mobilities(chain, kinds, land, [1 / spread, sharpness, sliding])

    def by_face(values: Array) -> Array:
        return values[:, kinds.of, 0]

    log_mobility = np.log(slow) + _log_inertia(chain.mass, fast * by_face(sharpness))
    return Escape(
        log_mobility - by_face(passage),
        by_face(land.barrier),
        by_face(reach),
        by_face(spread) * np.exp(-log_mobility),
        by_face(slide) - np.log(slowest) - _log_inertia(chain.mass, slowest * by_face(sliding)),
        by_face(slide) - log_mobility,
        by_face(swelling),
        by_face(variance),
        by_face(land.trough < land.gap),
        by_face(land.top >= land.gap),
    )


def langer(chain: Chain, kinds: Kinds, tensions: Array) -> Array:
    """The logarithm of the rate by tension, side and bond: NaN without a saddle or exit point."""
    land = Landscape(chain, kinds, tensions, thermal=False)
    x = land.exit
    slope, bend, saddle = land.slope(x), land.curvature(x), x < land.gap
    holds = np.where(saddle, bend < 0, (slope > 0) & (slope**2 > _STEEP * np.abs(bend)))
    holds |= not chain.smooth
    k = np.where(holds, np.where(saddle, -bend, 2 * np.pi * slope**2), 1)
    logs = np.log(land.well * k) / 2 - np.log(2 * np.pi) - land.energy(x) - land.heat(x)
    moves = _mobilities(chain, kinds, land, [np.where(saddle, k, land.well)])[0]
    moves = np.where(saddle[:, kinds.of, 0], moves, chain.springs.diffusion)
    logs = np.where(holds, logs, np.nan)[:, kinds.of, 0]
    return np.asarray(logs + np.log(moves) + _log_inertia(chain.mass, moves * k[:, kinds.of, 0]))

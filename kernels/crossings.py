"""Whether a path passed a boundary during a step, though it may have come back by the step's end.

Overdamped, gaps d0 and d1 at the ends of a step h are bridged with probability
exp(-d0 d1 / (D h)). With mass, the path is the parabola that has the step's change of velocity.
Either way each boundary gets a score, and the lowest is crossed if it lies below an allowance.
"""

import math
from typing import NamedTuple

import numpy as np

from kernels.elementary import log
from kernels.jit import helper, inline
from kernels.noise import box_muller, philox, restore
from kernels.schemes import BOND, COLUMNS, FLOOR, Scheme, W, X
from kernels.vector import (
    LANES,
    Floats,
    Vector,
    Words,
    broadcast,
    element,
    extract,
    floats,
    fma,
    lanes_below,
    load,
    maximum,
    minimum,
    store,
    to_float,
)

REACH = 12.0  # a crossing less likely than exp(-REACH) is left out


class Surfaces(NamedTuple):
    """The boundaries, or other surfaces that a path may cross, as stretches by bond."""

    upper: Floats
    lower: Floats
    per_spread: Floats  # 1 / (D h)
    scores: Floats  # scratch, by bond, side and lane


@helper
def least_score(scheme: Scheme, surfaces: Surfaces, old: Floats, new: Floats) -> Vector:
    """Score every boundary for the step from `old` to `new`, and return each lane's lowest."""
    least = floats(REACH)
    behind = load(new, scheme.bonds * BOND) - load(old, scheme.bonds * BOND)
    for n in range(scheme.bonds):
        x0, x1 = load(old, n * BOND + X), load(new, n * BOND + X)
        upper, lower = broadcast(surfaces.upper, n), broadcast(surfaces.lower, n)
        if scheme.inertial:
            ahead = load(new, n * BOND + W) - load(old, n * BOND + W)
            bend, behind = ahead - behind, ahead
            slope = x1 - x0 - bend
            when = minimum(maximum(slope * -0.5 / bend, 0.0), 1.0)
            turn = fma(fma(bend, when, slope), when, x0)
            above, below = upper - maximum(turn, x1), minimum(turn, x1) - lower
        else:
            scale = broadcast(surfaces.per_spread, n)
            above = maximum(upper - x0, 0.0) * (upper - x1) * scale
            below = maximum(x0 - lower, 0.0) * (x1 - lower) * scale
        store(surfaces.scores, 2 * n * LANES, above)
        store(surfaces.scores, (2 * n + 1) * LANES, below)
        least = minimum(least, minimum(above, below))
    return least


@helper
def _deviates(generator: Words, step: int) -> tuple[Vector, Vector, Vector]:
    """An exponential, a normal and a uniform one, as a hash of each lane's generator and the step.

    They take nothing from its stream, so its path does not depend on when other lanes need them.
    """
    a, b, c, d = philox(restore(generator, 0), step, 0)
    return -log(fma(to_float(a), 2.0**-32, 2.0**-33)), box_muller(b, c)[0], to_float(d) * 2.0**-32


@inline
def crossed(scheme: Scheme, least: Vector, generator: Words, step: int) -> int:
    """A bit for each lane whose lowest score means that it crossed."""
    if scheme.inertial:
        return lanes_below(least, 0)
    within_reach = lanes_below(least, REACH)
    return within_reach and within_reach & lanes_below(least, _deviates(generator, step)[0])


@helper
def lowest_boundary(scheme: Scheme, surfaces: Surfaces, lane: int, coin: bool) -> int:
    """The boundary with a lane's lowest score. The coin settles a tie."""
    lowest, least = 0, element(surfaces.scores, lane)
    for boundary in range(1, 2 * scheme.bonds):
        score = element(surfaces.scores, boundary * LANES + lane)
        if score < least or (coin and score == least):
            lowest, least = boundary, score
    return (lowest // 2 + 1) * (1 - 2 * (lowest % 2))


@helper
def meeting(
    scheme: Scheme,
    surfaces: Surfaces,
    old: Floats,
    new: Floats,
    generator: Words,
    step: int,
    lane: int,
) -> tuple[int, float]:
    """The boundary that a lane crossed, and the share t of the step after which it first did.

    With mass, a straight line to the step's end, or to its mirror image, gives t / (1 - t) = d0 /
    |d1|. On a Brownian bridge it is inverse Gaussian, of that mean and shape d0^2 / (2 D h).
    """
    _, normal, uniform = _deviates(generator, step)
    boundary = lowest_boundary(scheme, surfaces, lane, generator[0, lane] >> 31 == 1)
    n = abs(boundary) - 1
    position = np.float64(surfaces.upper[n] if boundary > 0 else surfaces.lower[n])
    d0 = abs(position - element(old, n * BOND + X + lane)) + 1e-30
    odds = ratio = abs(position - element(new, n * BOND + X + lane)) / d0
    if not scheme.inertial:
        y = (extract(normal, lane) / d0) ** 2 / surfaces.per_spread[n]
        odds = ratio + y + math.sqrt(y * (y + 2 * ratio))
        if extract(uniform, lane) * (odds + ratio) > odds:
            odds = ratio * ratio / odds
    return boundary, 1 / (1 + odds)


@helper
def below_floor(scheme: Scheme, state: Floats) -> int:
    """A bit for each lane with a bond so compressed that the step has blown up."""
    least = floats(0)
    for n in range(scheme.bonds):
        floor = broadcast(scheme.table, n * COLUMNS + FLOOR)
        least = minimum(least, load(state, n * BOND + X) - floor)
    return lanes_below(least, 0)

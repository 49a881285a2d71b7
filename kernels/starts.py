"""Draw 16 chains at equilibrium, each with one bond held at a given stretch.

A bond's stretch is Q(u), where u is a normal deviate and Q the table of its quantiles. If the total
length is fixed, the deviates all move along one direction until the stretches add up to it. Let t
be their component along that direction, and S(t) the sum of the stretches. With the weight

    normal density of t / S'(t)

the draws have the constrained distribution, and the mean weight is the density of S at that length.
Q is linear in each of its pieces. So it must not leap a barrier on which that length holds a bond.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from kernels.elementary import log
from kernels.jit import helper, inline
from kernels.schemes import BOND, Force, P, Scheme, W, X, end_forces, end_kicks
from kernels.vector import (
    LANES,
    Floats,
    Vector,
    absolute,
    broadcast,
    element,
    floats,
    fma,
    lanes_below,
    load,
    maximum,
    minimum,
    rows_at,
    signed_to_float,
    sqrt,
    store,
    truncated,
)

PIECES, FURTHEST = 1024, 6.0  # Q is linear in each of so many pieces, for |u| up to this

_LOG_ROOT_TWO_PI = math.log(2 * math.pi) / 2
# Newton's steps in t are limited, ever more tightly, so that they converge whatever Q is.
_FIRST_LIMIT, _TIGHTENING, _MOST_STEPS, _TOLERANCE = 2.0, 0.8, 48, 1e-3


class Wells(NamedTuple):
    """The equilibria of the bonds that are drawn.

    A last one, beyond those of the scheme, may stand for the rest of a closed chain.
    """

    drawn: int  # bonds
    closed: bool  # their stretches add up to 0
    quantiles: Floats  # in rows of four: Q at the start of a piece, and its rise over that
    first: NDArray[np.int64]  # by bond: its first row
    width: Floats  # by bond: its standard deviation
    thermal_displacement: (
        np.float32
    )  # the standard deviation of a bead's w, in units of the scheme's kick


@inline
def _quantile(wells: Wells, n: int, u: Vector) -> tuple[Vector, Vector]:
    """Q(u) of bond n, and its derivative."""
    per_unit = PIECES / (2 * FURTHEST)
    place = minimum(maximum(fma(u, per_unit, PIECES / 2), 0.0), PIECES)
    piece = truncated(place)
    start, rise, _, _ = rows_at(wells.quantiles, element(wells.first, n), piece)
    return fma(rise, place - signed_to_float(piece), start), rise * per_unit


@inline
def _is_free(held: Vector, n: int) -> Vector:
    """0 in the lanes that hold bond n, and 1 in the others."""
    return minimum(absolute(held - n), 1.0)


@helper
def _close(wells: Wells, held: Vector, stretch: Vector, deviates: Floats) -> Vector:
    """Move the deviates until all stretches add up to 0. Returns the logarithm of the weight."""
    square, projection = floats(0), floats(0)
    for n in range(wells.drawn):
        width = broadcast(wells.width, n) * _is_free(held, n)
        square = fma(width, width, square)
        projection = fma(width, load(deviates, n * LANES), projection)
    scale = 1.0 / sqrt(square)
    t, step, limit = floats(0), -projection * scale, _FIRST_LIMIT
    for _ in range(_MOST_STEPS):
        excess, slope = stretch, floats(1e-20)
        for n in range(wells.drawn):
            free = _is_free(held, n)
            direction = broadcast(wells.width, n) * free * scale
            u = fma(direction, step, load(deviates, n * LANES))
            store(deviates, n * LANES, u)
            x, derivative = _quantile(wells, n, u)
            excess, slope = fma(x, free, excess), fma(derivative, direction, slope)
        step = -excess / slope
        root = t + step  # far out, and so without weight, if the bonds cannot give that length
        if not lanes_below(_TOLERANCE, absolute(step)):
            break
        step = minimum(maximum(step, -limit), limit)
        t, limit = t + step, limit * _TIGHTENING
    return fma(root * root, -0.5, -log(slope) - _LOG_ROOT_TWO_PI)


@inline
def place_bonds(
    force: Force,
    scheme: Scheme,
    wells: Wells,
    held: Vector,
    stretch: Vector,
    deviates: Floats,
    state: Floats,
) -> Vector:
    """Write the stretches and pulls that the deviates give, and return the logarithm of the weight.

    In each lane, the bond whose number is `held` gets `stretch` instead.
    """
    log_weight = _close(wells, held, stretch, deviates) if wells.closed else floats(0)
    for n in range(scheme.bonds):
        free = _is_free(held, n)
        x = fma(_quantile(wells, n, load(deviates, n * LANES))[0], free, stretch * (1.0 - free))
        store(state, n * BOND + X, x)
        store(state, n * BOND + P, force(scheme, n, x).P)
    return log_weight


@helper
def _push(scheme: Scheme, pulls: Floats, applied: Vector, factor: float, state: Floats) -> None:
    """Add to each bead's w the net force on it from `pulls`, times a factor."""
    left, right = end_forces(scheme, pulls, P, applied)
    last = scheme.bonds - 1
    for n in range(scheme.bonds):
        net = load(pulls, (n + 1) * BOND + P) - load(pulls, n * BOND + P) if n < last else right
        store(state, n * BOND + W, fma(net, factor, load(state, n * BOND + W)))
    store(state, scheme.bonds * BOND, fma(left, factor, load(state, scheme.bonds * BOND)))


@inline
def give_velocities(
    force: Force,
    scheme: Scheme,
    wells: Wells,
    applied: Vector,
    deviates: Floats,
    state: Floats,
    scratch: Floats,
) -> None:
    """Write each bead's w, from a normal deviate for each.

    BAOAB's velocities are slower than Maxwell's by a quarter of the change in force that they
    cause. It keeps them as they were half a kick earlier.
    """
    left, right = end_kicks(scheme, deviates, 0)
    behind, last = left * wells.thermal_displacement, scheme.bonds - 1
    store(state, scheme.bonds * BOND, behind)
    for n in range(scheme.bonds):
        kick = load(deviates, n * LANES) * scheme.kick if n < last else right
        ahead = kick * wells.thermal_displacement
        store(state, n * BOND + W, ahead)
        x, change = load(state, n * BOND + X), (ahead - behind) * 0.25
        slowing = force(scheme, n, x + change).P - force(scheme, n, x - change).P
        store(scratch, n * BOND + P, load(state, n * BOND + P) - slowing)
        behind = ahead
    _push(scheme, scratch, applied, -0.5, state)


@helper
def reverse(scheme: Scheme, applied: Vector, state: Floats, out: Floats) -> None:
    """Write the same chains with their velocities reversed."""
    for n in range(scheme.bonds):
        store(out, n * BOND + X, load(state, n * BOND + X))
        store(out, n * BOND + P, load(state, n * BOND + P))
        store(out, n * BOND + W, -load(state, n * BOND + W))
    store(out, scheme.bonds * BOND, -load(state, scheme.bonds * BOND))
    if scheme.inertial:
        _push(scheme, state, applied, -1.0, out)

"""The mean motion of a harmonic chain under a ramp, and its induction time.

That is the time before which it will not break, and which one exact step can therefore cross. The
beads' mean obeys dx/dt = -H x + f t, so x(t) is the integral of

    exp(w t) (w + H)^-1 f / w^2 dw / (2 pi i)

around the negative axis. The Euler-Maruyama scheme has (1 + w dt)^(t/dt) for exp(w t). Each point
of the contour costs one tridiagonal solve, whatever t is.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from sweep._model.chain import Chain
from sweep._model.springs import Springs
from sweep._numerics import Array

_CHANCE = 1e-6  # of a break in the induction time: a hundredth of what the bridge misses
_LONGEST = 2.0**250  # what is left of a longer ramp is hopeless, and must be priced so
_LONGEST_DRAW = 30e9  # nanoseconds: it cannot be paused. This binds from about 20,000 beads.

# The upper half of Talbot's contour for t = 1, with the constants of Trefethen, Weideman and
# Schmelzer (BIT 46, 653). These 14 points give 12 digits.
_ANGLE = np.pi * (np.arange(14) + 0.5) / 14
_COT = 1 / np.tan(0.6407 * _ANGLE)
_NODES = 28 * (0.5017 * _ANGLE * _COT - 0.6122 + 0.2645j * _ANGLE)
_WEIGHTS = -2j * np.exp(_NODES) * (0.5017 * (_COT - 0.6407 * _ANGLE * (1 + _COT**2)) + 0.2645j)


class MeanMotion(NamedTuple):
    stretch: Array  # by bond
    velocity: Array  # by bead


def force_rate(chain: Chain) -> Array:
    """f: how fast the force on each bead would rise if the beads stood still."""
    f = np.zeros(chain.springs.M)
    f[-1] = chain.loading_rate + chain.speed * chain.springs.k[-1]
    if not chain.springs.anchored:
        f[0] = -chain.loading_rate
    return f


def relaxation_bound(springs: Springs) -> float:
    """A bound on any mode's relaxation time: the trace of 1/H, with the first bead held."""
    return float(np.arange(springs.bond_count, 0, -1) @ (1 / springs.k))


def first_draw_cost(springs: Springs, t: float) -> float:
    return float(
        15 * springs.M * np.sqrt(springs.rate_bound * min(t, 10 * relaxation_bound(springs)))
    )


@lru_cache(maxsize=4)
def _stacked(springs: Springs) -> tuple[Array, Array]:
    """The diagonals of one matrix that holds H once for each point of the contour."""
    beside = np.tile(np.append(springs.H.diagonal(1), 0), len(_NODES))[:-1]
    return springs.H.diagonal(), beside


def mean_motion(chain: Chain, t: float) -> MeanMotion:
    """The mean state at time t, which is 0, or no less than `earliest`."""
    springs, f = chain.springs, force_rate(chain)
    if t == 0:
        return MeanMotion(np.zeros(springs.bond_count), np.zeros_like(f))
    settled = min(t, 40 * relaxation_bound(springs) + earliest(chain))  # steady motion follows
    w, weights = _NODES / settled, _WEIGHTS / settled
    if chain.dt:
        w, weights = np.expm1(w * chain.dt) / chain.dt, weights * np.exp(w * chain.dt)
    diagonal, beside = _stacked(springs)
    shifted = (w[:, None] + diagonal).ravel()
    response = lapack.zgtsv(beside, shifted, beside, np.tile(f, len(w)))[3].reshape(len(w), -1)
    x, velocity = ((weights / w**power @ response).real for power in (2, 1))
    stretch = springs.B @ (x + velocity * (t - settled))
    stretch[-1] += chain.speed * t
    return MeanMotion(stretch, velocity if springs.anchored else velocity - velocity.mean())


def earliest(chain: Chain) -> float:
    """The first time at which the contour holds, if there is a time step.

    It needs some tens of steps, and those modes to have decayed that change sign at each.
    """
    if chain.dt == 0:
        return 0.0
    flip = chain.springs.fastest_rate * chain.dt - 1
    return chain.dt * max(64, math.ceil(-30 / math.log(flip)) if flip > 0 else 0)


def break_chance(chain: Chain, t: float) -> float:
    """A bound on the chance of a break before t.

    A bond's mean moves one way only, so no gap was ever smaller than at one of the two ends. The
    noise about the mean leaves a band less readily than it would from equilibrium, where the
    paper's rate is an upper bound, and less readily than free diffusion (Anderson's inequality).
    """
    springs, shift = chain.springs, mean_motion(chain, t).stretch
    gaps = (chain.gaps - np.maximum([shift, -shift], 0)).min(axis=0).clip(0, 1e100)
    overshoot = 1 / (1 - springs.fastest_rate * chain.dt / 2) if chain.dt else 1.0
    free = 2 * springs.diffusion * t * overshoot**2
    settled = springs.variance + springs.diffusion * chain.dt / 2 * overshoot
    u = np.minimum(gaps / np.sqrt(settled), 1e3)
    from_equilibrium = (2 + u * free / settled) * np.exp(-(u**2) / 2)
    return float(np.minimum(from_equilibrium, 2 * np.exp(-(gaps**2) / (2 * free))).sum())


def induction_time(chain: Chain) -> float:
    """The longest time that can be crossed in one step: a multiple of dt, and perhaps 0."""
    low, high = earliest(chain) or 2.0**-100, _LONGEST
    if first_draw_cost(chain.springs, high) > _LONGEST_DRAW:
        high = (_LONGEST_DRAW / first_draw_cost(chain.springs, 1.0)) ** 2
    if low > high or break_chance(chain, low) > _CHANCE:
        return 0.0
    # Halving, since its result does not hang on the last digits of a library's solves.
    for _ in range(48):
        middle = math.sqrt(low) * math.sqrt(high)
        chance = break_chance(chain, middle)
        low, high = (middle, high) if chance < _CHANCE else (low, middle)
        if _CHANCE / 2 < chance < _CHANCE:
            break
    return float(np.floor(low / chain.dt) * chain.dt) if chain.dt else low

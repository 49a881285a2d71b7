"""The length of the bridge's step, and how finely it is bisected near a boundary.

Each choice is a function of the chain alone, and stored lifetimes rest on it. The constants follow
from the bounds in docs/reference/lifetimes.md, or else only set the cost. `make validate` measures
the error that they leave. u is a gap in standard deviations.
"""

from typing import NamedTuple

import numpy as np

from sweep._model.chain import Chain
from sweep._numerics import Array

MODAL_UP_TO = 32  # bonds: beyond this, banded matrices were timed to beat dense ones

_D = 2  # no bond diffuses faster
_LEAST_L = 12.0  # an interval is skipped only if it crosses with probability below exp(-L)
# Skipped intervals are likelier than true breaks by about exp(u m - m^2/2), m being their reach
# in standard deviations. L exceeds that exponent by this much, which holds missed breaks to 1e-4.
_SAFETY = 6.5
_HIGHEST_U = 8.0  # no direct run sees a break above this, and `rare` starts at the boundary
_CLEARANCE = 3.1  # standard deviations from rest to a step's reach: few steps then need bisection


class Levels(NamedTuple):
    """A step, and its halvings down to a tick."""

    step: float
    reach: Array  # squared, by level: intervals whose gaps multiply to less are bisected

    @property
    def halvings(self) -> int:
        return len(self.reach) - 1

    @property
    def tick(self) -> float:
        return float(self.step / 2**self.halvings)


def is_short(chain: Chain) -> bool:
    return chain.springs.bond_count <= MODAL_UP_TO


def _motion(chain: Chain) -> tuple[Array, float]:
    """Bounds on the speed of each bond's mean up to its boundary, and on its acceleration.

    Tension obeys a heat equation along the chain, so it rises no faster than at the pulled end.
    """
    k = chain.springs.k
    rise = abs(chain.loading_rate + chain.speed * k[-1])
    acceleration = 2 * rise
    most = abs(chain.speed) or np.sqrt(2 * acceleration * chain.closing_gaps)
    return np.minimum(rise / k, most), acceleration


def _passage_time(chain: Chain) -> float:
    """The least time in which a ramp moves a bond, at its boundary, by one standard deviation."""
    springs, (speeds, _) = chain.springs, _motion(chain)
    variance = np.minimum(springs.variance, springs.diffusion * chain.closing_gaps / speeds)
    return float((np.sqrt(variance) / speeds).min())


def _bending_time(chain: Chain, share: float) -> float:
    """The time h over which the mean leaves its chord by this share of sqrt(h)."""
    return float((8 * share / _motion(chain)[1]) ** (2 / 3))


def overtaking_barrier(chain: Chain) -> float:
    """The barrier at which the rate of breaks overtakes a ramp, roughly."""
    springs, (speeds, _) = chain.springs, _motion(chain)
    attempts = (springs.diffusion / (speeds * np.sqrt(2 * np.pi * springs.variance))).sum()
    return float(np.log(max(attempts, 1)))


def _nearest_boundary(chain: Chain) -> tuple[float, float]:
    """u and the standard deviation of the bond with the lowest barrier.

    Under a ramp, u is that at the break, and any bond may be the one.
    """
    sigma = np.sqrt(chain.springs.variance)
    if chain.kind.ramped:
        overtaken = max(np.sqrt(2 * overtaking_barrier(chain)), _CLEARANCE)
        return float(min((chain.closing_gaps / sigma).min(), overtaken)), float(sigma.min())
    u = chain.gaps.min(axis=0) / sigma
    return float(u.min()), float(sigma[u.argmin()])


def _exponent(chain: Chain, h: Array) -> Array:
    """L for intervals of length h, by iteration, as their reach depends on it."""
    u, sigma = _nearest_boundary(chain)
    u = min(u, _HIGHEST_U)
    L = np.full_like(h, _LEAST_L)
    for _ in range(8):
        m = np.minimum(np.sqrt(L * _D * h) / sigma, u)
        L = np.maximum(_LEAST_L, _SAFETY + u * m - m**2 / 2)
    return L


def longest_step(chain: Chain) -> float:
    """The step that costs least.

    It never exceeds the fastest mode's relaxation time, beyond which the Brownian bridge would not
    describe a bond's path.
    """
    u, sigma = _nearest_boundary(chain)
    margin = max(u - _CLEARANCE, 0.35 * u) * sigma
    step = min(margin**2 / (_D * (_LEAST_L + 2)), 1 / chain.springs.rate_bound)
    # A step that overshot the boundary by far would cost its midpoints their float32 digits.
    return min(step, _passage_time(chain), _bending_time(chain, 0.1)) if chain.kind.ramped else step


def levels(chain: Chain, step: float) -> Levels:
    """The levels under a step near `step`, which with `dt` is that times a power of two."""
    bound = chain.springs.rate_bound
    if chain.dt:
        count = min(np.floor(np.log2(step / chain.dt) + 0.3), np.log2(1 / bound / chain.dt))
        count = max(0, int(count))
        step = chain.dt * 2**count
    else:
        # Short beside the time to diffuse to a boundary, the time in which the drift at a boundary
        # wins over diffusion, and the fastest relaxation. Errors are of second order in each ratio.
        u, sigma = _nearest_boundary(chain)
        gap = float(chain.gaps.min())
        tick = min(gap**2 / _D / 512, (sigma / u) ** 2 / _D / 16, 1 / bound / 64)
        if chain.kind.ramped:  # and beside the lifetimes' spread, with a mean that is straight
            tick = min(tick, _passage_time(chain) / 32, _bending_time(chain, 1e-3))
        count = max(0, int(np.ceil(np.log2(step / tick))))
    h = step / 2.0 ** np.arange(count + 1)
    reach = _exponent(chain, h) * _D * h
    if chain.kind.ramped:
        # The mean bulges from its chord by a h^2 / 8 at most. Its tangent at one end takes four
        # times that from the other's gap, so gaps must multiply to x^2: x (x - 4 bulge) = reach.
        bulge = _motion(chain)[1] * h**2 / 8
        reach = (2 * bulge + np.sqrt(4 * bulge**2 + reach)) ** 2
    if chain.dt:
        reach[:-1] /= 1 - min(bound * chain.dt, 0.5)  # its midpoints scatter that much more
        reach[-1] *= 1e-3  # one step of the chain has no inside: only the end point counts
    return Levels(step, reach)

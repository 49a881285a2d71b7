"""A chain's equilibrium, as the kernel that draws from it takes it."""

import numpy as np
from scipy import linalg

from kernels.equilibrium import Equilibrium
from sweep._methods.lifetimes.bridge import bisection
from sweep._model.chain import Chain
from sweep._model.springs import band_of
from sweep._numerics import Array


def new_equilibrium(chain: Chain) -> Equilibrium:
    springs, M = chain.springs, chain.springs.M
    places = np.argsort(springs.order)
    # From left to right: M stands for a wall, and a ring ends at its first bead.
    beads = np.concatenate([[M], places, [M]] if springs.anchored else [places, places[:1]])
    behind, ahead = (beads[i : springs.bond_count + i].astype(np.int64) for i in (0, 1))
    factor = np.zeros((M, 3))
    if chain.dt:
        band = band_of(springs.banded_H, 0, 2) * (-chain.dt / 2)
        band[0] += 1
        factor[:] = linalg.cholesky_banded(band, lower=True).T
        factor[:, 0] = 1 / factor[:, 0]
    modes = np.zeros((0, springs.bond_count))
    if bisection.is_short(chain):
        rates, _, W = springs.modes
        modes = np.ascontiguousarray((W * springs.k[:, None] / rates).T)
    slack = 1 / springs.k / (1 / springs.k).sum() if springs.closed else np.zeros_like(springs.k)
    return Equilibrium(
        behind, ahead, springs.k, springs.k**-0.5, slack, chain.dt, factor, modes, np.zeros(M + 2)
    )


def effective_diffusion(chain: Chain, equilibrium: Equilibrium) -> Array:
    """The diagonal of B (1 - H dt/2)^-1 B', which is D in continuous time.

    A bond's variance is dt/2 times this above that of continuous time, and its mean speed at an
    extension e is -e times this over the variance. Takahashi's recurrence gives the inverse within
    the band of its factor, and no bond joins beads further apart.
    """
    if not chain.dt:
        return chain.springs.diffusion
    M = chain.springs.M
    inverse = np.zeros((M + 2, 3))  # [i, j] is the entry in row i and column i + j
    first = between = second = 0.0  # the block of the two beads that follow
    for i, (scale, near, far) in reversed(list(enumerate(equilibrium.factor.tolist()))):
        one, two = -scale * (near * first + far * between), -scale * (near * between + far * second)
        inverse[i] = (own := scale * (scale - near * one - far * two)), one, two
        first, between, second = own, one, first
    low, high = np.sort([equilibrium.behind, equilibrium.ahead], axis=0)
    shared = np.where(high < M, inverse[low, np.minimum(high - low, 2)], 0)
    return np.asarray(inverse[low, 0] + inverse[high, 0] - 2 * shared)

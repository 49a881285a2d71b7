"""Late returns: slow modes bring a chain back to a boundary long after it was last there.

Only the first of two such arrivals is a break, and a rate from short runs counts both. Their share
follows from the correlations of the bonds' extensions, as a harmonic chain without mass has them.
"""

from collections.abc import Callable

import numpy as np
from scipy import linalg
from scipy.special import softmax

from sweep._model.springs import Springs, band_of
from sweep._numerics import Array, Indices, log_sums

_WITNESSES = 9  # boundaries that stand for all, so that the cost stays linear in M
_LAGS_PER_E_FOLD = 3


def correlations(springs: Springs, bonds: Indices, lags: Array) -> Array:
    """The correlation of each of `bonds` with every bond, at lags that rise gently.

    A stretch relaxes by an L-stable implicit scheme of second order, at a cost linear in M.
    """
    e = np.zeros((len(bonds), springs.bond_count))
    e[np.arange(len(bonds)), bonds] = 1 / springs.k[bonds]
    if springs.closed:
        e -= np.outer(e.sum(axis=1), 1 / springs.k / (1 / springs.k).sum())
    x = np.cumsum(e if springs.anchored else np.pad(e, ((0, 0), (1, 0))), axis=1)
    x = x[:, : springs.M][:, springs.order].T
    H, beads = band_of(springs.banded_H, 0, 2), np.empty((springs.M, len(lags), len(bonds)))
    for i, step in enumerate(np.diff(lags, prepend=0) * (1 - np.sqrt(0.5))):
        band = H * step
        band[0] += 1
        factor, once, _ = linalg.lapack.dpbsv(band, x, lower=1)
        twice, _ = linalg.lapack.dpbtrs(factor, once, lower=1)
        beads[springs.order, i] = x = twice + np.sqrt(2) * (twice - once)
    covariance = (springs.B @ beads.reshape(springs.M, -1)).T.reshape(len(lags), len(bonds), -1)
    return np.asarray(covariance / np.sqrt(np.outer(springs.variance[bonds], springs.variance)))


def late_returns(
    springs: Springs,
    side: Indices,
    bond: Indices,
    log_rates: Array,
    shortest: float,
    rates_after: Callable[[Indices, Array], Array],
) -> tuple[Array, Array]:
    """Lags from `shortest` up, and the share of arrivals that follow another by more than each.

    The first three arrays are by boundary. `rates_after` gives each one's rate after an arrival at
    some of them, from the correlations by lag, by those and by all.

    The share is for a chain as old as its mean life. Having started at rest, it lacks the part of
    the correlation that would reach back before its start.
    """
    memory = 2 * (springs.M + 1) ** 2 / springs.k.min()  # twenty of the slowest relaxations
    life = max(float(np.exp(min(-log_sums(log_rates), np.log(memory)))), shortest)
    lags = np.geomspace(shortest, life, int(np.log(life / shortest) * _LAGS_PER_E_FOLD) + 2)

    quantiles = (np.arange(_WITNESSES) + 0.5) / _WITNESSES
    witnesses = softmax(log_rates).cumsum().searchsorted(quantiles)
    chosen, counts = np.unique(witnesses, return_counts=True)
    c = correlations(springs, bond[chosen], np.append(lags, [1.4 * life, 2 * life]))
    part, sign = (lags / life)[:, None, None], 1 - 2 * side
    c = c[:-2] - (part * c[-3] + (1 - part) * c[-1])
    c = np.clip(c[..., bond] * np.outer(sign[chosen], sign), -1 + 1e-9, 1 - 1e-9)

    excess = rates_after(chosen, c) - np.exp(log_rates)
    density = lags * (excess.sum(axis=2) @ counts) / _WITNESSES
    between = (density[1:] + density[:-1]) / 2 * np.diff(np.log(lags))
    return lags, np.append(np.cumsum(between[::-1])[::-1], 0)

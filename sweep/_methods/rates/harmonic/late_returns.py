"""The boundaries of a harmonic chain, and how long each remembers having been reached.

The bonds are Gaussian. If two boundaries' extensions have the correlation c over some lag, both are
reached that far apart more often than by chance, by the factor

    (1 - c w/u) (1 - c u/w) (1 - c^2)^-5/2 exp((2 c u w - c^2 (u^2 + w^2)) / (2 (1 - c^2)))

where u and w are their gaps in standard deviations. Only the first of such a pair is a break.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg, special

from sweep._model.chain import Chain
from sweep._model.springs import Springs, band_of
from sweep._numerics import Array, Indices
from sweep.theory._harmonic.refined import SIEGMUND

_NEGLIGIBLE = 1e-9  # of the rate: such a boundary still ends runs, but none starts there
_WITNESSES = 9  # boundaries that stand for all, so that the cost stays linear in M
_LAGS_PER_E_FOLD = 3


class Exits(NamedTuple):
    """The boundaries that matter, as flat arrays."""

    side: Indices  # 0 for extension, 1 for compression
    bond: Indices  # from 0
    u: Array  # the gap, in standard deviations
    pace: Array  # D / v
    chance: Array  # roughly, each one's share of the rate
    log_rate: float  # roughly

    @property
    def relaxation_time(self) -> float:
        """v / D of the bond that breaks, on average."""
        return float(self.chance @ (1 / self.pace))

    @property
    def time_scale(self) -> Array:
        """The time in which drift and diffusion balance at each boundary."""
        return 1 / (self.pace * self.u**2)


def exits_of(chain: Chain, variance: Array) -> Exits:
    """The boundaries of a chain whose bonds have these variances, less those that hardly matter."""
    side, bond = np.nonzero(multiplicity := chain.multiplicity())
    single = (multiplicity[side, bond] == 1) | (bond == 0)  # of two that coincide, only one
    side, bond = side[single], bond[single]
    u = chain.gaps[side, bond] / np.sqrt(variance[bond])
    pace = chain.springs.diffusion[bond] / variance[bond]
    y = u / np.sqrt(3)
    logs = np.log(pace * u / (2 * y * special.dawsn(y)) / np.sqrt(2 * np.pi)) - u**2 / 2
    if chain.dt:  # the overshoot's factor, up to where every point beyond the boundary is a break
        step = chain.dt * pace * u**2
        capped = np.minimum(step, 2 / SIEGMUND**2)
        logs += np.log(capped / step) - SIEGMUND * np.sqrt(2 * capped)
    chance = np.exp(logs - logs.max())
    kept = chance > _NEGLIGIBLE * chance.sum()
    log_rate = float(logs.max() + np.log(total := chance[kept].sum()))
    return Exits(side[kept], bond[kept], u[kept], pace[kept], chance[kept] / total, log_rate)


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


def late_returns(chain: Chain, exits: Exits, shortest: float) -> tuple[Array, Array]:
    """Lags from `shortest` up, and the share of arrivals that follow another by more than each.

    That is for a chain as old as its mean life. Having started at rest, it lacks the part of the
    correlation that would reach back before its start.
    """
    springs = chain.springs
    memory = 2 * (springs.M + 1) ** 2 / springs.k.min()  # twenty of the slowest relaxations
    life = max(float(np.exp(min(-exits.log_rate, np.log(memory)))), shortest)
    lags = np.geomspace(shortest, life, int(np.log(life / shortest) * _LAGS_PER_E_FOLD) + 2)

    quantiles = (np.arange(_WITNESSES) + 0.5) / _WITNESSES
    chosen, counts = np.unique(exits.chance.cumsum().searchsorted(quantiles), return_counts=True)
    c = correlations(springs, exits.bond[chosen], np.append(lags, [1.4 * life, 2 * life]))
    part = (lags / life)[:, None, None]
    c = c[:-2] - (part * c[-3] + (1 - part) * c[-1])
    sign, u, w = 1 - 2 * exits.side, exits.u[chosen, None], exits.u
    c = np.clip(c[..., exits.bond] * np.outer(sign[chosen], sign), -1 + 1e-9, 1 - 1e-9)

    rates, left = exits.log_rate + np.log(exits.chance), 1 - c * c
    pairs = np.exp(np.minimum(rates + c * (u * w - c * (u * u + w * w) / 2) / left, 100))
    pairs *= np.maximum(1 - c * w / u, 0) * np.maximum(1 - c * u / w, 0) / left**2.5
    density = lags * ((pairs - np.exp(rates)).sum(axis=2) @ counts) / _WITNESSES
    between = (density[1:] + density[:-1]) / 2 * np.diff(np.log(lags))
    return lags, np.append(np.cumsum(between[::-1])[::-1], 0)

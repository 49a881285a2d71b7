"""The boundaries of a harmonic chain, and how long each remembers having been reached.

The bonds are Gaussian. If two boundaries' extensions have the correlation c over some lag, both are
reached that far apart more often than by chance, by the factor

    (1 - c w/u) (1 - c u/w) (1 - c^2)^-5/2 exp((2 c u w - c^2 (u^2 + w^2)) / (2 (1 - c^2)))

where u and w are their gaps in standard deviations. Only the first of such a pair is a break.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from sweep._methods.rates.late_returns import late_returns
from sweep._model.chain import Chain
from sweep._numerics import Array, Indices
from sweep.theory._harmonic.refined import SIEGMUND

_NEGLIGIBLE = 1e-9  # of the rate: such a boundary still ends runs, but none starts there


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


def returns_to(chain: Chain, exits: Exits, shortest: float) -> tuple[Array, Array]:
    """`late_returns` with the factor above."""
    log_rates = exits.log_rate + np.log(exits.chance)

    def rates_after(chosen: Indices, c: Array) -> Array:
        u, w, left = exits.u[chosen, None], exits.u, 1 - c * c
        pairs = np.exp(np.minimum(log_rates + c * (u * w - c * (u * u + w * w) / 2) / left, 100))
        pairs *= np.maximum(1 - c * w / u, 0) * np.maximum(1 - c * u / w, 0) / left**2.5
        return np.asarray(pairs)

    return late_returns(chain.springs, exits.side, exits.bond, log_rates, shortest, rates_after)

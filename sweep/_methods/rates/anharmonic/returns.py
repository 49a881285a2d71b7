"""The late returns of an anharmonic or inertial chain, by the theory. Units are reduced.

A bond that falls back from its top leaves the length x that it had gained to its neighbours, where
it spreads as in a harmonic chain with the same variances. With u = x over the standard deviation,
a correlation c raises the logarithm of another boundary's rate by c u w, at first. As c nears 1 the
rise must level off at the barrier B, so it is taken to be

    c u w / (1 + (u w / B - 1) c)

which is exact for harmonic bonds. Where c is below 0, that levelling is left out.
"""

from dataclasses import replace

import numpy as np

from sweep._methods.rates.late_returns import late_returns
from sweep._model.chain import Chain
from sweep._numerics import Array, Indices
from sweep.theory._general.breaking import breaking_of

_FALL = 0.5  # of the transit time: the fall from the top, before the time in the wells begins


def returns_after(chain: Chain, calm: Array) -> Array:
    """The share of the rate that returns after each of these times in the wells, which rise."""
    breaking = breaking_of(chain)
    escapes = breaking.escapes
    side, bond = np.nonzero(breaking.chance > 1e-9 * breaking.chance.max())
    # A bond's variance on its own: as the theory has it for a bond that breaks, less the closure.
    own = escapes.variance[0] / chain.springs.variance / chain.springs.k
    stiffness = np.where(chain.bonds.harmonic, chain.springs.k, 1 / own)
    springs = replace(chain.springs, stiffness=tuple(enumerate(stiffness.tolist(), 1)))
    u = ((escapes.stretch - escapes.expansion) / np.sqrt(springs.variance))[side, bond]
    barrier, log_rates = escapes.barrier[side, bond], breaking.log_rates[side, bond]

    def rates_after(chosen: Indices, c: Array) -> Array:
        uw, height = np.outer(u[chosen], u), np.sqrt(np.outer(barrier[chosen], barrier))
        levelling = 1 + np.maximum(uw / np.maximum(height, 1) - 1, 0) * np.maximum(c, 0)
        return np.asarray(np.exp(np.minimum(log_rates + c * uw / levelling, 100)))

    wanted = calm + _FALL * breaking.mean(escapes.transit)
    lags, later = late_returns(springs, side, bond, log_rates, wanted[0], rates_after)
    return np.asarray(np.interp(np.log(wanted), np.log(lags), later))

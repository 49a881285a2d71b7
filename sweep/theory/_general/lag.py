"""How far an anharmonic or inertial chain lags behind a ramp. Arrays are by force and bond."""

import numpy as np

from sweep._model.chain import Chain
from sweep._numerics import NEVER, Array
from sweep.theory._core.hazard import LogRates
from sweep.theory._general.breaking import Breaking


def drag_lags(chain: Chain, compliance: Array) -> Array:
    """By how long each bond's tension lags the ramp, once friction and the pull are in balance.

    Between walls the bonds near the moving one lead it, and their lag is negative.
    """
    factors = chain.bonds.load_factor
    speeds = np.cumsum(compliance * factors, axis=1)  # of the beads, for a unit rise of the load
    if not chain.springs.anchored:
        speeds -= speeds.sum(axis=1, keepdims=True) / chain.springs.M
    lags = np.cumsum(speeds[:, ::-1], axis=1)[:, ::-1]
    if chain.springs.closed:
        lags -= np.average(lags, axis=1, weights=compliance, keepdims=True)
    return np.asarray(lags / factors)


def _compliance(chain: Chain, forces: Array) -> Array:
    """Each bond's gain in length for a gain in tension.

    A table or a worm-like linker may have gained much earlier on, and the beads must have followed.
    """
    own, alike = 1 / chain.bonds.stiffness_under(forces), chain.bonds.alike
    if not (uneven := chain.bonds.tabulated | chain.bonds.worm_like).any():
        return own
    earlier = np.linspace(chain.tension, forces, 33)[..., None]
    rests = chain.bonds[alike.first].under(earlier).rest
    gains = np.maximum(earlier[-1] - earlier[:-1], 1e-9)
    secant = ((rests[-1] - rests[:-1]) / gains).max(axis=0)[:, alike.of]
    return np.where(uneven, np.maximum(own, secant), own)


def whole_lag(breaking: Breaking) -> Array:
    """By how long a break lags the ramp: by drag, and as the bond follows, crosses and slides."""
    chain, compliance = breaking.chain, _compliance(breaking.chain, breaking.forces)
    following = chain.mass + compliance / chain.springs.diffusion
    by_bond = following + np.abs(drag_lags(chain, compliance))
    crossing = breaking.mean(by_bond[:, None] + breaking.escapes.transit)
    return np.asarray(crossing + breaking.slide * ~breaking.stalls)


def lagging_rates(log_rates: LogRates, times: Array, lags: Array) -> Array:
    """The rates at these times, if each bond feels the force of so much earlier.

    `lags` are by bond, and broadcast with `times`. A rate's logarithm is interpolated between those
    at the least and the greatest lag. The lags build up with the slowest relaxation, which takes
    about as long as they span.
    """
    least, most = lags.min(axis=-1, initial=0), lags.max(axis=-1, initial=0)
    built_up = -np.expm1(-times / (most - least))
    felt = np.maximum([times - least * built_up, times - most * built_up], 0)
    least_lagged, most_lagged = np.maximum(log_rates(felt.ravel()), NEVER).reshape(*felt.shape, -1)
    towards_most = (lags - least[..., None]) / (most - least)[..., None]
    return np.asarray((1 - towards_most) * least_lagged + towards_most * most_lagged)

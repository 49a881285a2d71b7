"""A Hookean, overdamped chain under a ramp: its mean motion plus the same fluctuations.

A gap d(t) closes at the speed g. In the paper's approximation the chain follows the ramp without
lag, and each face breaks at its rate (D/v) u phi(u) of the moment. Refined, d follows the lagging
mean, and the hazard of `_refined` gains the flux that the face sweeps up:

    r(t) = phi(u) / (sqrt(v) Phi(u)) ((D + v'/2) max(d, 0) / v / max(2 y dawsn(y), 1) + g)

Phi and the floor of 1 count only as far as they go beyond their values without a ramp, so that
the slowest ramp gives that chain's time at any barrier.
"""

import numpy as np
from scipy import special

from sweep._model.chain import Chain
from sweep._model.springs import Array
from sweep.theory._core import hazard as _hazard
from sweep.theory._core.prediction import Prediction
from sweep.theory._core.spectrum import relaxation, spectrum
from sweep.theory._harmonic import kramers as _kramers
from sweep.theory._harmonic import refined as _refined
from sweep.theory._harmonic.kramers import LOG_ROOT_TWO_PI

_SIGNS = np.array([[1.0], [-1.0]])
_FEWEST_STEPS = 50  # in a lifetime: the theory leaves out delays of about half a step
_OUTRUN = 0.01  # the share of chains that may outlive their barrier without a note


def steady_speeds(chain: Chain) -> Array:
    """Of each bond's extension, were there no friction."""
    compliance = 1 / chain.springs.k
    return np.asarray(compliance * (chain.loading_rate + chain.speed / compliance.sum()))


def closing_time(chain: Chain, margin: Array | float = 0.0) -> float:
    """When, at those speeds, the first bond is `margin` beyond a face."""
    speeds = steady_speeds(chain)
    return float(((chain.gaps[int(speeds[0] < 0)] + margin) / np.abs(speeds)).min())


def shares(chain: Chain, gaps: Array) -> Array:
    """`Chain.share`, for gaps by time, face and bond."""
    if chain.springs.ends == "fixed" and chain.springs.M == 1:
        twin = gaps[:, ::-1, ::-1]
        return np.asarray(np.isfinite(gaps) * ((gaps < twin) + 0.5 * (gaps == twin)))
    return np.isfinite(gaps[:1]).astype(float)


def paper(chain: Chain) -> Prediction:
    speeds, end = _SIGNS * steady_speeds(chain), closing_time(chain) * (1 - 1e-9)

    def hazards(times: Array) -> Array:
        gaps = chain.gaps - times[:, None, None] * speeds
        rates = _kramers.log_rates_at(chain.springs, gaps, shares(chain, gaps))
        return np.asarray(np.logaddexp(rates[:, 0], rates[:, 1]))

    start = 1e-6 * np.exp(min(np.log(end), _kramers.predict(chain).log_time))
    result = _hazard.ramping(hazards, chain, start, end)
    if (left := np.exp(-result.exposure[-1])) <= _OUTRUN:
        return result._replace(note=_kramers.caveat(chain))
    # The rate vanishes with the gap, so these breaks were credited to the other bonds.
    closing = chain.gaps[int(speeds[0, 0] < 0)] / np.abs(speeds[0]) <= end * (1 + 2e-9)
    last = np.exp((logs := hazards(np.array([end]))[0]) - logs.max())
    probability = result.bond_probability + left * (closing / closing.sum() - last / last.sum())
    return result._replace(
        bond_probability=np.maximum(probability, 0),
        note=f"too fast for the paper's approximation: {left:.0%} of chains outlive the barrier",
    )


def _log_density_ratio(u: Array, floor: Array) -> Array:
    """Of phi(u) / min(Phi(u) / floor, 1). Far below 0 both phi and Phi underflow."""
    above = np.maximum(u, 0)
    scaled = special.erfcx(-np.minimum(u, 0) / np.sqrt(2)) * special.ndtr(above)
    return np.asarray(
        -(above**2) / 2 - np.log(np.where(scaled < floor, scaled / floor, 1)) - LOG_ROOT_TWO_PI
    )


def refined(chain: Chain) -> Prediction:
    springs, D = chain.springs, chain.springs.diffusion
    modes, C, shift = spectrum(springs, chain.dt), _refined.coupling(springs), _refined.shift(chain)
    sides = 1 + int(np.isfinite(chain.gaps[1]).any())
    signs = _SIGNS[:sides]

    at_once = np.zeros(springs.bonds)
    at_once[-1] = chain.speed
    lag = relaxation(springs, steady_speeds(chain) - at_once)

    u = np.minimum(chain.gaps[:sides] + shift, 1e100) / np.sqrt(modes.settled)
    least_mass = special.ndtr(u)
    least_factor = np.minimum(_refined.finite_barrier(u, C), 1)

    def hazards(times: Array) -> Array:
        v, growth = (values[:, None] for values in modes.growth(times))
        moved, speed = (values[:, None] for values in lag.approach(times))
        gaps = chain.gaps - _SIGNS * (moved + times[:, None, None] * at_once)
        share, d = shares(chain, gaps)[:, :sides], gaps[:, :sides] + shift
        root = np.sqrt(v)
        u = np.clip(d / root, -1e100, 1e100)
        factor = np.maximum(_refined.finite_barrier(np.maximum(u, 0), C), least_factor)
        flux = (D + growth / 2) * np.maximum(u, 0) / root / factor + signs * (speed + at_once)
        with np.errstate(divide="ignore"):
            logs = np.log(share * np.maximum(flux, 1e-300) / root)
        return np.asarray(np.logaddexp.reduce(logs + _log_density_ratio(u, least_mass), axis=1))

    # No bond moves faster than the wall, or than two free beads under the force.
    gap = float(chain.gaps.min()) / 100
    drift = gap / abs(chain.speed) if chain.speed else np.sqrt(gap / abs(chain.loading_rate))
    end = closing_time(chain, shift + 10 * np.sqrt(modes.settled)) + 3 / modes.slowest
    result = _hazard.ramping(hazards, chain, min(_refined.quiet_until(chain), drift), end)

    mean = np.exp(result.log_time)
    if mean < _FEWEST_STEPS * chain.dt:
        return result._replace(note="dt is too long for the refined theory under this ramp")
    gaps = chain.gaps - _SIGNS * (lag.approach(np.array([mean]))[0] + mean * at_once)
    then = chain._replace(gaps=np.maximum(gaps, 1e-9))
    return result._replace(note=_kramers.caveat(chain) or _refined.step_caveat(then))

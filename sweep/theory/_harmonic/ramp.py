"""The refined theory under a ramp: the chain's mean motion, plus the same fluctuations.

A gap d(t) follows the lagging mean, and closes at the speed g. The hazard of `refined` gains the
flux that the boundary sweeps up:

    r(t) = phi(u) / (sqrt(v) Phi(u)) ((D + v'/2) max(d, 0) / v / max(2 y dawsn(y), 1) + g)

Phi and the floor of 1 count only as far as they go beyond their values without a ramp, so that the
slowest ramp gives that chain's time at any barrier.
"""

from dataclasses import replace

import numpy as np
from scipy import special

from sweep._model.chain import SIGNS, Chain
from sweep._numerics import Array
from sweep.theory._core import hazard
from sweep.theory._core.prediction import Prediction
from sweep.theory._core.spectrum import relaxation, spectrum
from sweep.theory._harmonic import kramers, refined
from sweep.theory._harmonic.kramers import LOG_ROOT_TWO_PI

_FEWEST_STEPS = 50  # in a lifetime: the theory leaves out delays of about half a step


def _log_density_ratio(u: Array, floor: Array) -> Array:
    """The logarithm of phi(u) / min(Phi(u) / floor, 1), even where both underflow."""
    above = np.maximum(u, 0)
    scaled = special.erfcx(-np.minimum(u, 0) / np.sqrt(2)) * special.ndtr(above)
    return np.asarray(
        -(above**2) / 2 - np.log(np.where(scaled < floor, scaled / floor, 1)) - LOG_ROOT_TWO_PI
    )


def under_ramp(chain: Chain) -> Prediction:
    """The lifetime of a chain that starts at rest as the ramp begins."""
    springs, D = chain.springs, chain.springs.diffusion
    modes, C = spectrum(springs, chain.dt), refined.coupling(springs)
    sides, shift = chain.sides, refined.boundary_shift(chain)
    signs = SIGNS[:sides]

    at_once = np.zeros(springs.bond_count)  # the speeds that need no bead to move
    at_once[-1] = chain.speed
    lag = relaxation(springs, kramers.steady_speeds(chain) - at_once)

    u = np.minimum(chain.gaps[:sides] + shift, 1e100) / np.sqrt(modes.settled)
    least_mass = special.ndtr(u)
    least_factor = np.minimum(refined.finite_barrier(u, C), 1)

    def hazards(times: Array) -> Array:
        v, growth = (values[:, None] for values in modes.growth(times))
        moved, speed = (values[:, None] for values in lag.approach(times))
        gaps = chain.gaps - SIGNS * (moved + times[:, None, None] * at_once)
        multiplicity, d = chain.multiplicity(gaps)[:, :sides], gaps[:, :sides] + shift
        root = np.sqrt(v)
        u = np.clip(d / root, -1e100, 1e100)
        factor = np.maximum(refined.finite_barrier(np.maximum(u, 0), C), least_factor)
        flux = (D + growth / 2) * np.maximum(u, 0) / root / factor + signs * (speed + at_once)
        with np.errstate(divide="ignore"):
            logs = np.log(multiplicity * np.maximum(flux, 1e-300) / root)
        return np.asarray(np.logaddexp.reduce(logs + _log_density_ratio(u, least_mass), axis=1))

    # No bond moves faster than the wall, or than two free beads under the force.
    gap = float(chain.gaps.min()) / 100
    drift = gap / abs(chain.speed) if chain.speed else np.sqrt(gap / abs(chain.loading_rate))
    overrun = shift + 10 * np.sqrt(modes.settled)
    end = float(kramers.closing_times(chain, overrun).min()) + 3 / modes.slowest
    result = hazard.ramping(hazards, chain, min(refined.earliest_break(chain), drift), end)

    mean = np.exp(result.log_time)
    if mean < _FEWEST_STEPS * chain.dt:
        return result._replace(note="dt is too long for the refined theory under this ramp")
    gaps = chain.gaps - SIGNS * (lag.approach(np.array([mean]))[0] + mean * at_once)
    then = replace(chain, gaps=np.maximum(gaps, 1e-9))
    return result._replace(note=kramers.barrier_note(chain) or refined.step_note(then))

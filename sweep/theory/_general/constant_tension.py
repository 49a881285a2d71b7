"""From the rates to the lifetime of an anharmonic or inertial chain, without a ramp."""

from typing import Any

import numpy as np

from sweep._model.chain import Chain
from sweep._numerics import Array
from sweep.theory._core import lifetimes
from sweep.theory._core.laws import reasons_where
from sweep.theory._core.prediction import Prediction, exponential, unknown
from sweep.theory._core.spectrum import Spectrum, relaxation, spectrum
from sweep.theory._general.breaking import LONGEST, STALLS, Breaking, breaking_of
from sweep.theory._general.law import assessed


def langer(chain: Chain) -> Prediction:
    """Langer's exponential lifetime."""
    (logs,), (holds,), (reasons,) = assessed(breaking_of(chain), refined=False)
    return exponential(logs)._replace(reasons=reasons) if holds else unknown(len(logs), *reasons)


def _thermalising(breaking: Breaking, delay: float) -> Prediction:
    """An estimate of the start from rest, from the harmonic chain with the same variances v.

    The variance that it still lacks raises the barrier in proportion. What the far bonds lack also
    resists the whole stretch x that a break needs, at a cost of x^2 / 2v times that share. And
    until its thermal expansion has spread in from the free ends, the chain is under pressure.
    """
    chain, escapes, springs = breaking.chain, breaking.escapes, breaking.chain.springs
    variance = springs.variance if chain.kind.harmonic else escapes.variance
    scale = breaking.mean(springs.variance / variance)

    def slowed(rates: Any) -> Any:  # an underdamped mode gains energy at the rate 1/mass
        return scale * rates / (1 + 2 * chain.mass * scale * rates)

    expansion = np.zeros(springs.bond_count)
    if not (chain.kind.harmonic or chain.kind.closed):
        expansion = np.where(chain.bonds.never_softens, 0, np.maximum(escapes.expansion[0], 0))
    modes, creep = (
        Spectrum(slowed(rates), weights, slowed(slowest))
        for rates, weights, slowest in (spectrum(springs, 0), relaxation(springs, expansion))
    )
    near = slowed(springs.diffusion / springs.variance)
    far = np.maximum(escapes.stretch**2 / (2 * variance) - escapes.barrier, 0)

    def hazards(times: Array) -> Array:
        lack = np.maximum(modes.settled / modes.growth(times)[0] - 1, 0)[:, None]
        own = 1 / np.expm1(np.minimum(2 * times[:, None, None] * near, 100))
        raised = escapes.barrier * lack + far * np.maximum(lack - own, 0)
        if expansion.any():
            raised += escapes.stretch / variance * (expansion - creep.speed(times))[:, None]
        return np.asarray(np.logaddexp.reduce(breaking.log_rates - raised, axis=1))

    # From where the lack of variance adds 30 kT, to where it is negligible.
    height = max(breaking.mean(escapes.barrier), 1e-10)
    start = height / (height + 30) / (2 * float(near.max()))
    end = (8 + np.log1p(height + breaking.mean(far))) / modes.slowest
    return lifetimes.settling(hazards, np.logaddexp.reduce(breaking.log_rates), start, end, delay)


def refined(chain: Chain) -> tuple[Prediction, float]:
    """The refined theory's prediction, and a rough log mean time that is never NaN."""
    breaking = breaking_of(chain)
    result = _thermalising(breaking, breaking.delay)
    # The hazard settles only once the slowest slides have ended. A slide downhill scatters by less
    # than its mean. A wait in a second minimum is exponential, and 1 % outlast five times the mean:
    # `slide` includes that wait, which leaves three times to add.
    stall = np.exp(min(breaking.log_stall, LONGEST))
    transit = breaking.mean(breaking.escapes.transit)
    settled = result.thermalisation_time + 5 * transit + 2 * breaking.slide + 3 * stall
    settled += 5 * breaking.wait
    # Weak friction lengthens the wait for an escape, and leaves the thermalisation as it is.
    log_depopulation = float(np.log(-np.expm1(-breaking.loss)))
    longer_wait = -breaking.loss - log_depopulation - result.log_rate
    rough = float(np.logaddexp(result.log_time, longer_wait))
    if breaking.stalls:
        result = unknown(chain.springs.bond_count, STALLS)
        rough = np.logaddexp(rough, breaking.log_stall)
    else:
        (reasons,) = reasons_where(breaking.doubts() | breaking.doubts_of_slide(rough))
        result = result._replace(reasons=reasons, slide_in_rate=breaking.slide - breaking.delay)
    return result._replace(
        thermalisation_time=float(settled),
        log_depopulation=log_depopulation,
        short_of_top=bool(breaking.short_of_top),
        stalls=bool(breaking.stalls),
    ), float(rough)

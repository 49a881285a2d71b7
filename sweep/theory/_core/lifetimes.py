"""From a hazard to a `Prediction`: under a ramp, or as a chain at rest settles at its rate."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from scipy.special import softmax

from sweep._model.ramp import Ramp
from sweep._numerics import Array, Indices, log_linear, log_sums
from sweep.theory._core.hazard import Hazard, LogRates, bounded_exp, total_and_shares
from sweep.theory._core.interpolation import sampled
from sweep.theory._core.laws import Assessed
from sweep.theory._core.prediction import Prediction

# From the indices of some forces, and their times, to ln h and the logarithm of a factor on H
RatesAt: TypeAlias = Callable[[Indices, Array], tuple[Array, Array]]

_BLOCK = 2**15  # forces times bonds
_POINTS_PER_E_FOLD = 24  # of time, while a chain settles: the mean is then good to 2e-4


def under_ramp(hazard: Hazard, bond_probability: Array, ramp: Ramp) -> Prediction:
    """The moments of the lifetime and of the rupture force."""
    breaks = hazard.breaks()
    mean, std = breaks.moments(breaks.times)
    mean_rise, std_force = breaks.moments(ramp.rise_at(breaks.times))
    return Prediction(
        log_time=float(np.log(mean)),
        bond_probability=bond_probability,
        hazard=hazard,
        std_time=float(std),
        mean_force=float(ramp.tension + mean_rise),
        std_force=float(std_force),
    )


def log_force_densities(
    ramp: Ramp, hazard: Hazard, forces: Array, rates_at: RatesAt, one_ramp: bool
) -> Array:
    """ln p(F) = ln h - H + ln |dt/dF| at each force. It is -inf where the ramp does not come.

    Many forces of `one_ramp` lie on one smooth curve, so a long chain is asked about few of them.
    """
    times, bonds = ramp.time_at(forces), ramp.chain.springs.bond_count
    reached = np.flatnonzero((times >= 0) & (times <= hazard.end))
    logs = np.full(len(forces), -np.inf)
    if not len(reached):
        return logs

    def at(some: Indices) -> Array:
        parts = np.array_split(some, min(1 + len(some) * bonds // _BLOCK, len(some)))
        return np.concatenate([np.column_stack(rates_at(i, times[i])) for i in parts])

    def assess(some: Indices) -> Assessed:
        return Assessed(at(some), np.ones(len(some), bool), [()] * len(some))

    if one_ramp and len(reached) * bonds > 4 * _BLOCK:
        distinct, first, index = np.unique(forces[reached], return_index=True, return_inverse=True)
        # One of the ends may be the ramp's start, where a chain at rest has no rate yet.
        curve = sampled(lambda some: assess(reached[first[some]]), distinct, ends=1)
        found = curve.logs[index]
    else:
        found = at(reached)
    log_rate, log_factor = found.T
    H = bounded_exp(hazard.log_integral(times[reached]) + log_factor)
    logs[reached] = log_rate - H + np.log(abs(ramp.time_per_force(forces[reached])))
    return logs


def _integrals(logs: Array, step: Array | float) -> Array:
    """The integral of exp(logs) over each interval, in which `logs` is taken to be linear."""
    log_peak, mean_over_peak = log_linear(logs)
    return np.asarray(step * np.exp(log_peak) * mean_over_peak)


def _log_mean(times: Array, cumulative: Array, log_rate: float) -> float:
    """The logarithm of the mean lifetime, if the hazard is `log_rate`'s after the last time."""
    log_times = np.log(times)
    early = times[0] + _integrals(log_times - cumulative, np.diff(log_times)).sum()
    return float(np.logaddexp(np.log(early), -cumulative[-1] - log_rate))


def settling(
    hazards: LogRates, settled: Array, start: float, end: float, delay: float = 0.0
) -> Prediction:
    """The lifetime under a hazard that settles at a constant rate.

    The hazard is nothing before `start`, and has the logarithms `settled` after `end`. Each break
    is complete `delay` later.
    """
    log_rate, step = float(log_sums(settled)), 1 / _POINTS_PER_E_FOLD
    log_times = np.arange(np.log(start), np.log(end) + step, step)
    logs, shares = total_and_shares(hazards, log_times, len(settled))
    times = np.exp(log_times) + delay
    cumulative = np.append(0, np.cumsum(_integrals(logs, step)))

    intact, late = np.exp(-cumulative), softmax(settled)
    chance = (intact[:-1] * -np.expm1(-np.diff(cumulative))).astype(np.float32)  # by interval
    probability = (chance @ shares[:-1] + chance @ shares[1:]) / 2 + late * intact[-1]
    unsettled = np.flatnonzero(np.abs(logs - log_times - log_rate) > 0.01)
    return Prediction(
        _log_mean(times, cumulative, log_rate),
        probability / probability.sum(),
        times=times,
        cumulative_hazard=cumulative,
        log_rate=log_rate,
        settled_probability=late,
        thermalisation_time=float(times[unsettled[-1] if len(unsettled) else 0]),
    )


def at_rate(prediction: Prediction, log_rate: float) -> Prediction:
    """A prediction with another settled rate, and the same thermalisation and slide to b."""
    with np.errstate(divide="ignore"):
        logs = np.log(prediction.cumulative_hazard) + log_rate - prediction.log_rate
    cumulative = bounded_exp(logs)
    times = prediction.times + prediction.slide_in_rate
    return prediction._replace(
        log_time=_log_mean(times, cumulative, log_rate),
        times=times,
        cumulative_hazard=cumulative,
        log_rate=log_rate,
        slide_in_rate=0.0,
    )

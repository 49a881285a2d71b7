"""From each bond's hazard r(t) to the lifetime: S(t) = exp(-integral of r), tau = integral of S.

All integrals are over log t, with the logarithm of the integrand linear in each interval.
"""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from sweep._model.chain import Chain
from sweep._numerics import Array, Indices, log_linear, log_sum, shares_of
from sweep.theory._core.prediction import Prediction

Hazards: TypeAlias = Callable[[Array], Array]  # from times to logarithms by time and bond

_POINTS_PER_E_FOLD = 24  # of time: the mean is then good to 2e-4
_BLOCK = 2**19  # bonds times instants that are held in memory at once
_TOLERANCE = 5e-4  # on an interval's share of the breaks times its squared change: 2e-4 again
_ROUNDS, _MOST_PIECES = 16, 12  # of refinement: 12^16 is beyond a float's digits
_FINE = 6  # pieces of each interval, for the moments


def _sample(hazards: Hazards, times: Array, bonds: int) -> tuple[Array, NDArray[np.float32]]:
    """At each time, the logarithm of the chain's hazard, and each bond's share of it."""
    rows = max(1, _BLOCK // bonds)
    log_hazard, shares = np.empty(len(times)), np.empty((len(times), bonds), np.float32)
    for i in range(0, len(times), rows):
        logs = hazards(times[i : i + rows])
        largest = logs.max(axis=1, keepdims=True)
        relative = np.exp(logs - largest)
        total = relative.sum(axis=1, keepdims=True)
        log_hazard[i : i + rows] = (largest + np.log(total))[:, 0]
        shares[i : i + rows] = relative / total
    return log_hazard, shares


def _integrals(logs: Array, step: Array | float) -> Array:
    """The integral of exp(logs) over each interval."""
    log_peak, mean_over_peak = log_linear(logs)
    return np.asarray(step * np.exp(log_peak) * mean_over_peak)


def _break_chances(cumulative: Array) -> Array:
    """The chance of a break in each interval."""
    return np.asarray(np.exp(-cumulative[:-1]) * -np.expm1(cumulative[:-1] - cumulative[1:]))


def _by_bond(cumulative: Array, shares: NDArray[np.float32]) -> Any:
    """The chance that each bond breaks within the times, from its shares of the hazard."""
    lost = _break_chances(cumulative).astype(np.float32)
    return (lost @ shares[:-1] + lost @ shares[1:]) / 2


def _log_mean(times: Array, cumulative: Array, log_rate: float) -> float:
    """The logarithm of the mean lifetime, if the hazard is `log_rate`'s after the last time."""
    log_times = np.log(times)
    early = times[0] + _integrals(log_times - cumulative, np.diff(log_times)).sum()
    return float(np.logaddexp(np.log(early), -cumulative[-1] - log_rate))


def settling(
    hazards: Hazards, settled: Array, start: float, end: float, delay: float = 0.0
) -> Prediction:
    """The lifetime under a hazard that settles at a constant rate.

    The hazard is nothing before `start`, and has the logarithms `settled` after `end`. Each break
    is complete `delay` later.
    """
    log_rate, step = log_sum(settled), 1 / _POINTS_PER_E_FOLD
    log_times = np.arange(np.log(start), np.log(end) + step, step)
    hazard, shares = _sample(hazards, np.exp(log_times), len(settled))
    times = np.exp(log_times) + delay
    cumulative = np.append(0, np.cumsum(_integrals(hazard + log_times, step)))

    late = shares_of(settled)
    probability = _by_bond(cumulative, shares) + late * np.exp(-cumulative[-1])
    unsettled = np.flatnonzero(np.abs(hazard - log_rate) > 0.01)
    return Prediction(
        _log_mean(times, cumulative, log_rate),
        probability / probability.sum(),
        times,
        cumulative,
        log_rate=log_rate,
        settled_probability=late,
        thermalisation_time=float(times[unsettled[-1] if len(unsettled) else 0]),
    )


def at_rate(prediction: Prediction, log_rate: float) -> Prediction:
    """A prediction with another settled rate, and the same thermalisation and slide to b."""
    with np.errstate(divide="ignore"):
        logs = np.log(prediction.cumulative_hazard) + log_rate - prediction.log_rate
    cumulative = np.exp(np.minimum(logs, 600))
    times = prediction.times + prediction.slide_in_rate
    return prediction._replace(
        log_time=_log_mean(times, cumulative, log_rate),
        times=times,
        cumulative_hazard=cumulative,
        log_rate=log_rate,
        slide_in_rate=0.0,
    )


def _accumulated(logs: Array, log_times: Array) -> Array:
    """The cumulative hazard, from log(r t). Before the first time the hazard is constant."""
    return np.cumsum(np.append(np.exp(logs[0]), _integrals(logs, np.diff(log_times))))


def _pieces(logs: Array, log_times: Array) -> Indices:
    """Into how many parts to cut each interval. A part's error falls as the cube of its length."""
    step = np.diff(log_times)
    hazard = logs - log_times
    most = np.exp(np.minimum(np.maximum(hazard[:-1], hazard[1:]) + log_times[1:], 600))
    most = np.minimum(most * np.minimum(step, 1), 1)
    change = np.maximum(np.abs(np.diff(logs)), np.maximum(2 * step, most))
    error = np.exp(-_accumulated(logs, log_times)[:-1]) * most * np.minimum(change, 1e3) ** 2
    return np.clip(np.ceil(np.cbrt(error / _TOLERANCE)), 1, _MOST_PIECES).astype(np.int64)


def ramping(hazards: Hazards, chain: Chain, start: float, end: float) -> Prediction:
    """The lifetime under a hazard that a ramp raises.

    The hazard is constant before `start`, and a chain that is intact at `end` breaks then. The
    breaks may crowd into a millionth of that span, so the grid is refined around them.
    """
    bonds, span = chain.springs.bond_count, np.log(end) - np.log(start)
    log_times = np.linspace(np.log(start), np.log(end), 12 + int(span / 2))
    hazard, shares = _sample(hazards, np.exp(log_times), bonds)
    for _ in range(_ROUNDS):
        pieces = _pieces(np.minimum(hazard + log_times, 600), log_times)
        if not len(cut := np.repeat(np.arange(len(pieces)), pieces - 1)):
            break
        part = (np.arange(len(cut)) - np.searchsorted(cut, cut) + 1) / pieces[cut]
        added = log_times[cut] + part * (log_times[cut + 1] - log_times[cut])
        more, more_shares = _sample(hazards, np.exp(added), bonds)
        log_times, hazard = np.insert(log_times, cut + 1, added), np.insert(hazard, cut + 1, more)
        shares = np.insert(shares, cut + 1, more_shares, axis=0)

    nodes = np.arange(len(hazard))
    fine = np.arange(_FINE * nodes[-1] + 1) / _FINE
    logs = np.interp(fine, nodes, np.minimum(hazard + log_times, 600))
    log_times = np.interp(fine, nodes, log_times)
    times, cumulative = np.exp(log_times), _accumulated(logs, log_times)
    first, last = -np.expm1(-cumulative[0]), np.exp(-cumulative[-1])
    probability = _by_bond(cumulative[::_FINE], shares) + first * shares[0] + last * shares[-1]

    chance = np.concatenate([[first], _break_chances(cumulative), [last]])
    when, chance = break_times(times)[chance > 0], chance[chance > 0]
    mean, std = moments(when, chance)
    mean_force, std_force = moments(chain.force_at(when), chance)
    probability = probability.astype(float) / probability.sum(dtype=float)
    return Prediction(float(np.log(mean)), probability, times, cumulative)._replace(
        std_time=std, mean_force=mean_force, std_force=std_force
    )


def break_times(times: Array) -> Array:
    """The times that stand for a break before the first time, in each interval, and after."""
    return np.concatenate([times[:1] / 2, (times[:-1] + times[1:]) / 2, times[-1:]])


def moments(values: Array, chance: Array) -> tuple[float, float]:
    """The mean and standard deviation of values that have these probabilities."""
    mean = float(chance @ values)
    return mean, float(np.hypot.reduce((values - mean) * np.sqrt(chance)))  # squares may overflow

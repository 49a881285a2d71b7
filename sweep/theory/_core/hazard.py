"""From each bond's hazard r(t) to the lifetime: S(t) = exp(-integral of r), tau = integral of S.

All integrals are over log t, with the logarithm of the integrand linear in each interval.
"""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy import special

from sweep._model.chain import Chain
from sweep._model.springs import Array
from sweep.theory._core.prediction import Prediction, log_sum, shares_of

Hazards: TypeAlias = Callable[[Array], Array]  # from times to logarithms by time and bond

_POINTS_PER_E_FOLD = 24  # of time: the mean is then good to 2e-4
_BLOCK = 2**19  # faces times instants held at once
_TOLERANCE = 5e-4  # on an interval's share of the breaks times its squared change: as good
_ROUNDS, _MOST_PIECES = 16, 12  # 12^16 is beyond a float's digits
_FINE = 6  # pieces of each interval, for the moments


def _sample(hazards: Hazards, times: Array, bonds: int) -> tuple[Array, NDArray[np.float32]]:
    """The logarithm of the whole hazard, and each bond's share of it."""
    rows = max(1, _BLOCK // bonds)
    whole, shares = np.empty(len(times)), np.empty((len(times), bonds), np.float32)
    for i in range(0, len(times), rows):
        logs = hazards(times[i : i + rows])
        largest = logs.max(axis=1, keepdims=True)
        relative = np.exp(logs - largest)
        total = relative.sum(axis=1, keepdims=True)
        whole[i : i + rows], shares[i : i + rows] = (
            (largest + np.log(total))[:, 0],
            relative / total,
        )
    return whole, shares


def _integrals(logs: Array, step: Array | float) -> Array:
    """Of exp(logs), over each interval."""
    fall = -np.abs(logs[1:] - logs[:-1])
    return np.asarray(step * np.exp(np.maximum(logs[:-1], logs[1:])) * special.exprel(fall))


def _lost(exposure: Array) -> Array:
    """The chance of a break in each interval."""
    return np.asarray(np.exp(-exposure[:-1]) * -np.expm1(exposure[:-1] - exposure[1:]))


def _by_bond(exposure: Array, shares: NDArray[np.float32]) -> Any:
    lost = _lost(exposure).astype(np.float32)
    return (lost @ shares[:-1] + lost @ shares[1:]) / 2


def _log_mean(times: Array, exposure: Array, log_rate: float) -> float:
    log_times = np.log(times)
    early = times[0] + _integrals(log_times - exposure, np.diff(log_times)).sum()
    return float(np.logaddexp(np.log(early), -exposure[-1] - log_rate))


def settling(
    hazards: Hazards, settled: Array, start: float, end: float, delay: float = 0.0
) -> Prediction:
    """The hazard is nothing before `start`, and has the logarithms `settled` after `end`.

    Each break is complete `delay` later.
    """
    log_rate, step = log_sum(settled), 1 / _POINTS_PER_E_FOLD
    log_times = np.arange(np.log(start), np.log(end) + step, step)
    hazard, shares = _sample(hazards, np.exp(log_times), len(settled))
    times = np.exp(log_times) + delay
    exposure = np.append(0, np.cumsum(_integrals(hazard + log_times, step)))

    late = shares_of(settled)
    probability = _by_bond(exposure, shares) + late * np.exp(-exposure[-1])
    unsettled = np.flatnonzero(np.abs(hazard - log_rate) > 0.01)
    return Prediction(
        _log_mean(times, exposure, log_rate),
        probability / probability.sum(),
        times,
        exposure,
        log_rate=log_rate,
        settled_probability=late,
        warm_up=float(times[unsettled[-1] if len(unsettled) else 0]),
    )


def at_rate(prediction: Prediction, log_rate: float) -> Prediction:
    """The same warm-up and the same slide to b, with another rate of escape over the barrier."""
    with np.errstate(divide="ignore"):
        logs = np.log(prediction.exposure) + log_rate - prediction.log_rate
    exposure = np.exp(np.minimum(logs, 600))
    times = prediction.times + prediction.slide_in_rate
    return prediction._replace(
        log_time=_log_mean(times, exposure, log_rate),
        times=times,
        exposure=exposure,
        log_rate=log_rate,
        slide_in_rate=0.0,
    )


def _exposure(logs: Array, log_times: Array) -> Array:
    """From log(r t). Before the first time the hazard is constant."""
    return np.cumsum(np.append(np.exp(logs[0]), _integrals(logs, np.diff(log_times))))


def _pieces(logs: Array, log_times: Array) -> NDArray[np.int64]:
    """Into how many parts to cut each interval. A part's error falls as the cube of its length."""
    step = np.diff(log_times)
    hazard = logs - log_times
    most = np.exp(np.minimum(np.maximum(hazard[:-1], hazard[1:]) + log_times[1:], 600))
    most = np.minimum(most * np.minimum(step, 1), 1)
    change = np.maximum(np.abs(np.diff(logs)), np.maximum(2 * step, most))
    error = np.exp(-_exposure(logs, log_times)[:-1]) * most * np.minimum(change, 1e3) ** 2
    return np.clip(np.ceil(np.cbrt(error / _TOLERANCE)), 1, _MOST_PIECES).astype(np.int64)


def ramping(hazards: Hazards, chain: Chain, start: float, end: float) -> Prediction:
    """The hazard is constant before `start`, and what is whole at `end` breaks then.

    The breaks may crowd into a millionth of that span, so the grid is refined around them.
    """
    bonds, span = chain.springs.bonds, np.log(end) - np.log(start)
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
    times, exposure = np.exp(log_times), _exposure(logs, log_times)
    first, last = -np.expm1(-exposure[0]), np.exp(-exposure[-1])
    probability = _by_bond(exposure[::_FINE], shares) + first * shares[0] + last * shares[-1]

    chance = np.concatenate([[first], _lost(exposure), [last]])
    when = np.concatenate([times[:1] / 2, (times[:-1] + times[1:]) / 2, times[-1:]])
    when, chance = when[chance > 0], chance[chance > 0]
    mean, std = _moments(when, chance)
    mean_force, std_force = _moments(chain.force_at(when), chance)
    probability = probability.astype(float) / probability.sum(dtype=float)
    return Prediction(float(np.log(mean)), probability, times, exposure)._replace(
        std_time=std, mean_force=mean_force, std_force=std_force
    )


def _moments(values: Array, chance: Array) -> tuple[float, float]:
    mean = float(chance @ values)
    return mean, float(np.hypot.reduce((values - mean) * np.sqrt(chance)))  # squares may overflow

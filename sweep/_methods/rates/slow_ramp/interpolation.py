"""The tensions at which a slow ramp is held, and the distribution that follows from rates there.

The logarithm of a rate changes by tens along a ramp, but its excess over the refined theory's
hardly at all. That excess is what is interpolated, against the logarithm of the theory's
integrated hazard X. The theory's hazard under the ramp, times exp(excess), is the estimate.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import interpolate

from sweep._model.cell import Cell
from sweep._model.chain import force_at
from sweep._model.springs import Array
from sweep.theory._core.prediction import Prediction
from sweep.theory._dispatch import refined_theory

# log X: by then 1, 6, 31 and 88 % have broken. The mean time hangs most on the early hazard.
_STOPS = np.array([-4.5, -2.75, -1.0, 0.75])
STOPS = len(_STOPS)
_NUDGE = 1e-3


class Held(NamedTuple):
    times: Array  # reduced
    cells: tuple[Cell, ...]  # the chain under the tension of each, with no ramp


def at_tension(cell: Cell, tension: float) -> Cell:
    return cell._replace(tension=float(tension), loading_rate=0.0, speed=0.0)


def _log_exposure(theory: Prediction) -> Array:
    return np.asarray(np.log(np.maximum(theory.exposure, 1e-300)))


def time_of(life: Prediction, log_exposure: Array | float) -> Array:
    return np.asarray(np.exp(np.interp(log_exposure, _log_exposure(life), np.log(life.times))))


@lru_cache(maxsize=64)
def stops(cell: Cell) -> Held:
    times = time_of(refined_theory(cell), _STOPS)
    # Rounded, so that the last digits of a library's functions have no say.
    grain = 2.0 ** np.floor(np.log2(max(np.diff(times).min(), 1e-12 * times[0]) / 32))
    times = np.round(times / grain) * grain
    return Held(times, tuple(at_tension(cell, f) for f in force_at(cell, times * cell.time_unit)))


def scaled(theory: Prediction, times: Array, excess: Array, straight: bool = False) -> Prediction:
    """The theory's distribution, with the logarithm of its hazard raised by `excess` at `times`.

    The excess follows a cubic, and is level beyond the stops. To judge that guess, `straight` joins
    the stops by lines, which go on beyond them.
    """
    logs = _log_exposure(theory)
    known = np.interp(np.log(times), np.log(theory.times), logs)
    middles = np.append(logs[0], (logs[:-1] + logs[1:]) / 2)
    middles = middles.clip(known[0] - 6 * straight, known[-1] + 2 * straight)
    factor = np.exp(interpolate.make_interp_spline(known, excess, 1 if straight else 3)(middles))
    exposure = np.cumsum(np.diff(theory.exposure, prepend=0) * factor)
    # As ratios, so that the errors of the sums cancel.
    mean, std = _moments(theory.times, exposure) / _moments(theory.times, theory.exposure)
    return theory._replace(
        log_time=theory.log_time + np.log(mean), std_time=theory.std_time * std, exposure=exposure
    )


def _chances(exposure: Array) -> Array:
    """Of a break before the first time, in each interval, and after the last."""
    return np.asarray(-np.diff(np.exp(-exposure), prepend=1, append=0))


def _moments(times: Array, exposure: Array) -> Array:
    chance = _chances(exposure)
    when = np.concatenate([times[:1] / 2, (times[:-1] + times[1:]) / 2, times[-1:]])
    mean = chance @ when
    return np.array([mean, np.hypot.reduce((when - mean) * np.sqrt(chance))])


def leverage(theory: Prediction, times: Array, excess: Array) -> Array:
    """The relative fall of the mean time for a relative rise of the rate at each stop."""
    nudged = [scaled(theory, times, excess + nudge).log_time for nudge in _NUDGE * np.eye(STOPS)]
    return (scaled(theory, times, excess).log_time - np.array(nudged)) / _NUDGE


def shares_at(life: Prediction, times: Array) -> Array:
    """Weights for values at the stops that give their mean over the breaks."""
    chance, when = _chances(life.exposure), np.append(0, life.times)
    return np.array([chance @ np.interp(when, times, row) for row in np.eye(STOPS)])


def log_hazard(theory: Prediction, times: Array) -> Array:
    middles = (theory.times[:-1] + theory.times[1:]) / 2
    logs = np.log(np.maximum(np.diff(theory.exposure), 1e-300)) - np.log(np.diff(theory.times))
    return np.asarray(np.interp(times, middles, logs))

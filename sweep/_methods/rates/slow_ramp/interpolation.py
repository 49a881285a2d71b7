"""The tensions at which a slow ramp is held, and the distribution that follows from rates there.

The logarithm of a rate changes by tens along a ramp, but its excess over the refined theory's
hardly at all. That excess is what is interpolated, against the logarithm of the theory's
cumulative hazard X. The theory's hazard under the ramp, times exp(excess), is the estimate.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import interpolate

from sweep._model.cell import Cell
from sweep._model.chain import force_at
from sweep._numerics import Array
from sweep.theory._core.hazard import break_times, moments
from sweep.theory._core.prediction import Prediction
from sweep.theory._dispatch import refined_theory

# log X: by then 1, 6, 31 and 88 % have broken. The mean time hangs most on the early hazard.
_HELD_AT = np.array([-4.5, -2.75, -1.0, 0.75])
HELD_COUNT = len(_HELD_AT)

_NUDGE = 1e-3  # of an excess, for a derivative


class Held(NamedTuple):
    times: Array  # reduced
    cells: tuple[Cell, ...]  # the chain under the tension of each, with no ramp


def at_tension(cell: Cell, tension: float) -> Cell:
    return cell._replace(tension=float(tension), loading_rate=0.0, speed=0.0)


def time_of(life: Prediction, log_X: Array | float) -> Array:
    """The time at which the cumulative hazard reaches X."""
    return np.asarray(np.exp(np.interp(log_X, life.log_cumulative_hazard, np.log(life.times))))


@lru_cache(maxsize=64)
def held(cell: Cell) -> Held:
    """Where the refined theory would hold a cell's ramp."""
    times = time_of(refined_theory(cell), _HELD_AT)
    # Rounded, so that the last digits of a library's functions have no say.
    grain = 2.0 ** np.floor(np.log2(max(np.diff(times).min(), 1e-12 * times[0]) / 32))
    times = np.round(times / grain) * grain
    return Held(times, tuple(at_tension(cell, f) for f in force_at(cell, times * cell.time_unit)))


def _chances(cumulative_hazard: Array) -> Array:
    """The chance of a break before the first time, in each interval, and after the last.

    The theory's own form of this rounds differently, and each batch's stored `log_rate` rests on
    this one.
    """
    return np.asarray(-np.diff(np.exp(-cumulative_hazard), prepend=1, append=0))


def scaled(theory: Prediction, times: Array, excess: Array, straight: bool = False) -> Prediction:
    """The theory's distribution, with the logarithm of its hazard raised by `excess` at `times`.

    The excess follows a cubic between those times, and is level beyond them. To judge that choice,
    `straight` joins them by lines, which go on to where no more breaks matter.
    """
    logs = theory.log_cumulative_hazard
    known = np.interp(np.log(times), np.log(theory.times), logs)
    degree, low, high = (1, known[0] - 6, known[-1] + 2) if straight else (3, known[0], known[-1])
    middles = np.append(logs[0], (logs[:-1] + logs[1:]) / 2).clip(low, high)
    factor = np.exp(interpolate.make_interp_spline(known, excess, degree)(middles))
    raised = np.cumsum(np.diff(theory.cumulative_hazard, prepend=0) * factor)
    # As ratios, so that the errors of the sums cancel.
    when = break_times(theory.times)
    before, after = (moments(when, _chances(X)) for X in (theory.cumulative_hazard, raised))
    mean, std = np.divide(after, before)
    return theory._replace(
        log_time=theory.log_time + np.log(mean),
        std_time=theory.std_time * std,
        cumulative_hazard=raised,
    )


def leverage(theory: Prediction, times: Array, excess: Array) -> Array:
    """The relative fall of the mean time for a relative rise of the rate at each of `times`."""
    nudges = _NUDGE * np.eye(HELD_COUNT)
    nudged = [scaled(theory, times, excess + nudge).log_time for nudge in nudges]
    return (scaled(theory, times, excess).log_time - np.array(nudged)) / _NUDGE


def breaks_of(life: Prediction) -> tuple[Array, Array]:
    """Times of a break and their chances, with exactly the mean and the width that `life` has."""
    when, chance = break_times(life.times), _chances(life.cumulative_hazard)
    when, chance = when[chance > 0], chance[chance > 0]
    mean, std = moments(when, chance)
    return np.exp(life.log_time) + (when - mean) * (life.std_time / std), chance


def break_weights(life: Prediction, times: Array) -> Array:
    """Weights for values at `times` that give their mean over the breaks."""
    chance, when = _chances(life.cumulative_hazard), np.append(0, life.times)
    return np.array([chance @ np.interp(when, times, row) for row in np.eye(HELD_COUNT)])


def log_hazard(theory: Prediction, times: Array) -> Array:
    rises = np.maximum(np.diff(theory.cumulative_hazard), 1e-300)
    logs = np.log(rises) - np.log(np.diff(theory.times))
    return np.asarray(np.interp(times, break_times(theory.times)[1:-1], logs))

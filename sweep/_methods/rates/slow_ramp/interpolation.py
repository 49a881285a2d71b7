"""The tensions at which a slow ramp is held, and the hazard that follows from the rates there.

Each rate's excess over the refined theory's is interpolated against ln H, the logarithm of the
theory's integrated hazard. The theory's hazard under the ramp, times exp(excess), is the estimate.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import interpolate

from sweep._model.cell import Cell
from sweep._model.ramp import ramp_of
from sweep._numerics import Array
from sweep.theory._core.hazard import Hazard
from sweep.theory._core.laws import correction
from sweep.theory._dispatch import refined_theory

# ln H: by then 1, 6, 31 and 88 % have broken. The mean time hangs most on the early hazard.
_HELD_AT = np.array([-4.5, -2.75, -1.0, 0.75])
HELD_COUNT = len(_HELD_AT)

_NUDGE = 1e-3  # of an excess, for a derivative


class Held(NamedTuple):
    times: Array  # reduced
    cells: tuple[Cell, ...]  # the chain under the tension of each, with no ramp


def at_tension(cell: Cell, tension: float) -> Cell:
    return cell._replace(tension=float(tension), loading_rate=0.0, speed=0.0)


def hazard_of(cell: Cell) -> Hazard:
    """The refined theory's, for a ramp to which that applies."""
    hazard = refined_theory(cell).hazard
    assert hazard
    return hazard


@lru_cache(maxsize=64)
def held(cell: Cell) -> Held:
    """Where the refined theory would hold a cell's ramp."""
    times = hazard_of(cell).time_at(_HELD_AT)
    # Rounded, so that the last digits of a library's functions have no say.
    grain = 2.0 ** np.floor(np.log2(max(np.diff(times).min(), 1e-12 * times[0]) / 32))
    times = np.round(times / grain) * grain
    forces = ramp_of(cell).force_at(times * cell.time_unit)
    return Held(times, tuple(at_tension(cell, force) for force in forces))


def corrected(theory: Hazard, times: Array, excess: Array) -> Hazard:
    """The theory's hazard, with its logarithm raised by `excess` at `times`."""
    return theory.multiplied(correction(theory.log_integral(times), excess, theory.log_integrals))


def interpolation_error(theory: Hazard, times: Array, excess: Array) -> float:
    """The change of the log mean time with straight lines, which go on while breaks matter."""
    known = theory.log_integral(times)
    lines = interpolate.make_interp_spline(known, excess, 1)
    straight = theory.multiplied(lines(theory.log_integrals.clip(known[0] - 6, known[-1] + 2)))
    return abs(straight.log_mean - corrected(theory, times, excess).log_mean)


def sensitivities(theory: Hazard, times: Array, excess: Array) -> Array:
    """The relative fall of the mean time for a relative rise of the rate at each of `times`."""
    nudges = _NUDGE * np.eye(HELD_COUNT)
    nudged = [corrected(theory, times, excess + nudge).log_mean for nudge in nudges]
    return (corrected(theory, times, excess).log_mean - np.array(nudged)) / _NUDGE


def break_weights(hazard: Hazard, times: Array) -> Array:
    """Weights for values at `times` that give their mean over the breaks."""
    when, chance = hazard.breaks()
    return np.array([chance @ np.interp(when, times, row) for row in np.eye(HELD_COUNT)])

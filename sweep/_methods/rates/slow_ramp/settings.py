"""What the theory expects of a slow ramp: the weight of each held tension, and the errors left."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from sweep._methods.rates.anharmonic.method import AnharmonicRate
from sweep._methods.rates.harmonic.method import HarmonicRate
from sweep._methods.rates.method import Rates
from sweep._methods.rates.slow_ramp import interpolation
from sweep._methods.rates.slow_ramp.interpolation import HELD_COUNT, at_tension, hazard_of, held
from sweep._model.cell import Cell, Kind
from sweep._numerics import Array
from sweep.theory._core.prediction import Prediction
from sweep.theory._dispatch import refined_theory

# The bounds of docs/reference/rare.md. `make validate` checks them against simulated ramps.
_LAG_ERROR = 0.15  # of the theory's correction for a harmonic chain's lag
_DRAG_ERROR = 0.25  # the same for other chains, whose warm bonds are up to a fifth softer
_INTEGRATION_ERROR = 5e-4  # of the distribution's width

_HARMONIC, _ANHARMONIC = HarmonicRate(), AnharmonicRate()  # caches tell methods by their identity


class Settings(NamedTuple):
    """Arrays are by held tension."""

    weights: Array  # the share of each in the mean time, summing to 1
    sensitivity: float  # the mean time's relative change for one of the whole hazard
    log_rates: Array  # the theory's
    lag: float  # how far the chain's lag moves the logarithm of its hazard
    log_delay: float  # the start from rest adds this to the log mean time, beyond the theory's
    bias: float  # of the mean time


def held_method(kind: Kind) -> Rates:
    """The method that estimates the rate of such a chain at each held tension."""
    return _HARMONIC if kind.gaussian else _ANHARMONIC


def _lag_in_theory(cell: Cell, times: Array, settled: list[Prediction], weights: Array) -> float:
    """The relative change of the bonds' hazards from their `settled` rates, in the theory.

    Between walls some bonds lead and others lag, which shows in their shares and not in the sum.
    """
    theory, hazard = refined_theory(cell), hazard_of(cell)
    in_the_sum = np.abs(hazard.log_rate(times) - [t.log_rate for t in settled])
    shares = interpolation.break_weights(hazard, times) @ [t.settled_probability for t in settled]
    return float(weights @ in_the_sum + np.abs(theory.bond_probability - shares).sum() / 2)


@lru_cache(maxsize=256)
def settings_for(cell: Cell) -> Settings:
    theory, (times, cells), method = refined_theory(cell), held(cell), held_method(cell.kind)
    sensitivity = np.abs(interpolation.sensitivities(hazard_of(cell), times, np.zeros(HELD_COUNT)))
    total, mean = float(sensitivity.sum()), np.exp(theory.log_time)
    weights, settled = sensitivity / total, [refined_theory(each) for each in cells]
    log_rates = np.array([each.log_rate for each in settled])

    slope = abs(log_rates[-1] - log_rates[0]) / (times[-1] - times[0])
    corrected = max(_lag_in_theory(cell, times, settled, weights), theory.drag_lag * slope)
    left_out = theory.lag * slope

    bias = total * (corrected * (_LAG_ERROR if cell.kind.gaussian else _DRAG_ERROR) + left_out)
    bias += _INTEGRATION_ERROR * theory.std_time / mean
    at_first = at_tension(cell, cell.tension)
    errors = np.array([method.systematic_error(each) for each in cells])
    start_error, delay = method.thermalisation_error(at_first), 0.0
    if not cell.kind.gaussian:
        # Here the theory of a ramp has no thermalisation. The breaks that it puts off are as many
        # as without the ramp, and the mean time grows by that share. Its error counts only once.
        delay = refined_theory(at_first).log_time + refined_theory(at_first).log_rate
        errors -= np.minimum([method.thermalisation_error(each) for each in cells], start_error)
    bias += sensitivity @ errors + start_error
    return Settings(weights, total, log_rates, float(corrected + left_out), delay, float(bias))

"""From a cell's batches to the parts of its estimate: interval, bond counts and survival curve."""

import math

import numpy as np

from sweep._methods.interface.estimate import Estimate, Rate, SurvivalCurve, pooled
from sweep._methods.interface.tables import Values
from sweep._model.cell import Cell
from sweep._model.springs import bond_count
from sweep._numerics import Array
from sweep.theory._core.prediction import Prediction

LARGEST_STATED = 9.99  # a larger relative error or bias is reported as this, which is 999 %


def _combined(scatter: float, bias: float, batches: int) -> tuple[float, float]:
    """A statistical and a systematic error together, and the samples that they amount to.

    Only the scatter is itself uncertain, which gives Welch and Satterthwaite's degrees of freedom.
    """
    error = math.hypot(scatter, bias)
    return error, 1 + (batches - 1) * min(error / scatter, 1e3) ** 4


def with_bias(known: Estimate, log_mean: float, scatter: float, bias: float) -> Estimate:
    """`known` with a mean that has a statistical and a systematic relative error."""
    return known.with_mean(log_mean, *_combined(scatter, bias, known.used))


def with_rate(
    known: Estimate, log_rate: float, scatter: float, bias: float, counts: Array
) -> Estimate:
    """The same for the settled rate, whose bonds have these `bond_counts`."""
    return known._replace(rate=Rate(log_rate, *_combined(scatter, bias, known.used), counts))


def bond_counts(cell: Cell, values: Values, correction: Array | float, bias: float) -> Array:
    """The bonds' shares of the rate, as counts of as many equal breaks as would scatter as much.

    Each share is multiplied by `correction`, and has the relative systematic error `bias`.
    """
    used = len(log_rates := values["log_rate"])
    weights = np.exp(log_rates - pooled(log_rates)[0]) / used
    shares = values["bond_share"][:, : bond_count(cell.ends, cell.M)]
    measured = weights @ shares
    scatter = float(weights**2 @ ((shares - measured) ** 2).sum(axis=1)) * used / (used - 1)
    frequency = np.maximum(measured, 0) * correction
    frequency /= frequency.sum()
    scatter += float(((bias * frequency * (1 - frequency)) ** 2).sum())
    multinomial = float(frequency @ (1 - frequency))
    return np.asarray(
        frequency * (multinomial / scatter if min(multinomial, scatter) > 1e-14 else used)
    )


def survival_of(cell: Cell, life: Prediction, found: Estimate) -> SurvivalCurve:
    """The survival curve of `life`. Its band is that of the mean, as a factor on the hazard."""
    factor = np.exp(min(found.log_high - found.log_mean, 700))

    def at(t: Array) -> tuple[Array, Array, Array]:
        with np.errstate(over="ignore"):
            intact = life.survival(t / cell.time_unit)
        return intact, intact**factor, intact ** (1 / factor)

    end = 5 * math.exp(min(found.log_mean, 700))
    return SurvivalCurve(at, end, "rate", lambda shares: life.time_when(shares) * cell.time_unit)

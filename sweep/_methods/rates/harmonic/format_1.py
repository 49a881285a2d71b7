"""Batches of `rare` from stores of format 1, which are read and never made.

Their samples have hundreds of times the variance, and their runs another length, so they are not
pooled with new ones. They give 1 / rate and its statistical error, as they always have.
"""

from itertools import takewhile

import numpy as np
from numpy.typing import NDArray

from sweep._methods.interface.estimate import Estimate, with_interval
from sweep._methods.interface.tables import Values, Variable
from sweep._methods.rates.harmonic.settings import design
from sweep._methods.rates.method import bond_counts, curve_of, pooled, rungs
from sweep._model.cell import Cell
from sweep.theory._core.prediction import exponential
from sweep.theory._dispatch import refined_theory

GENERATION = Variable(
    "int8", 0, {"long_name": "estimator of a finished Hookean batch: 0 in format 1, then 1"}
)


def _is_old(values: Values) -> NDArray[np.bool_]:
    return np.asarray(~np.isnan(values["log_rate"]) & (values.get("generation", 0) == 0))


def split(values: Values) -> tuple[Values, Values]:
    """The old batches, and all the others, finished or not."""
    old = _is_old(values)
    return {k: v[old] for k, v in values.items()}, {k: v[~old] for k, v in values.items()}


def enough(old: Values, rtol: float) -> int:
    """The first rung of old batches that meets `rtol`, or 0."""
    complete = takewhile(lambda count: count <= len(old["log_rate"]), rungs())
    return next((count for count in complete if pooled(old["log_rate"][:count])[1] <= rtol), 0)


def reach(values: Values, new: int) -> int:
    """How many batches, from the first on, include so many that are not old."""
    others = np.flatnonzero(~_is_old(values))
    return (
        int(others[new - 1]) + 1
        if new <= len(others)
        else len(values["status"]) + new - len(others)
    )


def estimate(cell: Cell, old: Values) -> Estimate:
    used, (log_rate, error) = len(old["log_rate"]), pooled(old["log_rate"])
    error = max(error, 1 / (used * int(np.clip(2**21 // cell.M, 16, 4096))))  # one sample
    theory, plan = refined_theory(cell), design(cell)
    bias = abs(np.expm1(theory.log_time + theory.log_rate)) + abs(plan.returns) + plan.lost
    doubt = (
        f"1/rate may be {min(bias, 9.99):.1%} from the mean time (low barrier or long warm-up): "
        "use method='auto' or 'bridge'"
    ) * bool(bias > max(error, 1e-3))
    counts = bond_counts(cell, old, 1, 0)
    found = Estimate(*with_interval(-log_rate, error, used), used, counts, "rate", doubt)
    life = exponential(np.array([log_rate + np.log(cell.time_unit)]))
    return found._replace(curve=curve_of(cell, life, found))

"""What `HarmonicRate` needs beside its own batches for those in stores of format 1.

Those are read and never made. Their samples have hundreds of times the variance, and their runs
another length, so they are not pooled with new ones. They give 1 / rate and its statistical error,
as they always have. The variable `generation` tells the two apart.
"""

from collections.abc import Collection
from itertools import takewhile

import numpy as np

from sweep._methods.interface.estimate import Estimate, pooled
from sweep._methods.interface.method import Goal
from sweep._methods.interface.stopping import batch_counts
from sweep._methods.interface.tables import Values, Variable
from sweep._methods.rates.harmonic.method import HarmonicRate
from sweep._methods.rates.harmonic.settings import settings_for
from sweep._methods.rates.statistics import LARGEST_STATED, bond_counts, curve_of, with_rate
from sweep._model.cell import Cell, Kind
from sweep._numerics import Array, Mask
from sweep.theory._core.prediction import exponential
from sweep.theory._dispatch import refined_theory

_GENERATION = Variable(
    "int8", 0, {"long_name": "estimator of a finished Hookean batch: 0 in format 1, then 1"}
)


def _is_old(values: Values) -> Mask:
    return np.asarray(~np.isnan(values["log_rate"]) & (values.get("generation", 0) == 0))


def _split(values: Values) -> tuple[Values, Values]:
    """The old batches, and all the others, finished or not."""
    old = _is_old(values)
    return {k: v[old] for k, v in values.items()}, {k: v[~old] for k, v in values.items()}


def _old_batches_needed(old: Values, rtol: float) -> int:
    """Format 1's stopping rule: the first number of old batches that meets `rtol`, or 0."""
    complete = takewhile(lambda count: count <= len(old["log_rate"]), batch_counts())
    return next((count for count in complete if pooled(old["log_rate"][:count])[1] <= rtol), 0)


def _including_new(values: Values, new: int) -> int:
    """How many batches, from the first on, include so many that are not old."""
    others = np.flatnonzero(~_is_old(values))
    if new <= len(others):
        return int(others[new - 1]) + 1
    return len(values["status"]) + new - len(others)


def _old_estimate(cell: Cell, old: Values) -> Estimate:
    """1 / rate from old batches, flagged if the corrections that it lacks would show."""
    used, (log_rate, error) = len(old["log_rate"]), pooled(old["log_rate"])
    samples = int(np.clip(2**21 // cell.M, 16, 4096))  # in an old batch
    error = max(error, 1 / (used * samples))
    found = Estimate(bond_counts(cell, old, 1, 0), used, "rate").with_mean(-log_rate, error, used)
    theory, settings = refined_theory(cell), settings_for(cell)
    bias = abs(np.expm1(theory.log_time + theory.log_rate)) + abs(settings.returns) + settings.lost
    if bias > max(error, 1e-3):
        found = found.flagged(
            f"1/rate may be {min(bias, LARGEST_STATED):.1%} from the mean time (low barrier or "
            "long thermalisation): use method='auto' or 'bridge'"
        )
    found = with_rate(found, log_rate, error, abs(settings.returns) + settings.lost)
    life = exponential(np.array([log_rate + np.log(cell.time_unit)]))
    return found._replace(curve=curve_of(cell, life, found))


class HarmonicRateWithFormat1(HarmonicRate):
    """`HarmonicRate`, for a store that may hold old batches too."""

    def variables(self, kind: Kind) -> dict[str, Variable]:
        return {"generation": _GENERATION}

    def _values_of(self, cell: Cell, log_rates: Array, shares: Array) -> Values:
        generation = np.ones(len(log_rates), np.int8)
        return super()._values_of(cell, log_rates, shares) | {"generation": generation}

    def wanted(self, cell: Cell, values: Values, goal: Goal) -> int:
        """Old batches that meet the goal are enough. Otherwise new ones must meet it alone."""
        old, new = _split(values)
        if not len(old["status"]):
            return super().wanted(cell, values, goal)
        if enough := _old_batches_needed(old, goal.rtol):
            return enough
        return _including_new(values, super().wanted(cell, new, goal))

    def usable(self, cell: Cell, values: Values, sizes: Collection[int]) -> Values:
        old, new = _split(values)
        old, new = super().usable(cell, old, sizes), super().usable(cell, new, sizes)
        return {name: np.concatenate([old[name], new[name]]) for name in values}

    def estimate(self, cell: Cell, values: Values) -> Estimate:
        """The more precise of the two generations' estimates."""
        old, new = _split(values)
        found = super().estimate(cell, new)
        if not np.isfinite(old["log_rate"]).any():
            return found
        former = _old_estimate(cell, old)
        if found.used and (former.flag or found.rel_error <= former.rel_error):
            return found
        return former

"""What a method makes of a cell's results, in the user's units."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special

from sweep._model.cell import Cell
from sweep._model.springs import Array, bond_count

TAIL = 0.025  # beyond each end of an interval


class Curve(NamedTuple):
    """The share of chains still whole."""

    at: Callable[[Array], tuple[Array, Array, Array]]  # of times: the share and its interval
    end: float  # a time up to which it is worth showing
    source: str  # "lifetimes", or "rate"


class Force(NamedTuple):
    """At the break, under a ramp."""

    mean: float
    error: float
    std: float


class Estimate(NamedTuple):
    log_mean: float
    rel_error: float
    log_low: float
    log_high: float
    used: int  # replicas or batches
    bond_counts: Array
    estimator: str
    doubt: str = ""  # why it should not be trusted
    note: str = ""  # what else to know
    curve: Curve | None = None
    force: Force | None = None


def with_interval(log_mean: float, error: float, count: float) -> tuple[float, float, float, float]:
    """Student's interval for the logarithm, which takes out most of the mean's skew."""
    half = error * special.stdtrit(count - 1, 1 - TAIL) if count > 1 else np.nan
    return log_mean, error, log_mean - half, log_mean + half


def nothing(cell: Cell) -> Estimate:
    counts = np.zeros(bond_count(cell.ends, cell.M))
    return Estimate(np.nan, np.nan, np.nan, np.nan, 0, counts, "none", "too little has finished")

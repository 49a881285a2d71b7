"""What a method makes of a cell's results, in the user's units, and whether that is reliable."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special

from sweep._model.cell import Cell
from sweep._model.springs import bond_count
from sweep._numerics import Array
from sweep._reasons import Reason, Reasons, distinct, sentence

TAIL = 0.025  # the probability beyond each end of an interval
Z = float(special.ndtri(1 - TAIL))  # standard errors in half of it, for a normal distribution

_UNFINISHED = Reason("too little has finished")


class SurvivalCurve(NamedTuple):
    """The share of chains that are still intact, against time."""

    at: Callable[[Array], tuple[Array, Array, Array]]  # of times: the share and its interval
    end: float  # a time up to which it is worth showing
    source: str  # "lifetimes" if it was counted, or "rate"
    time_when: Callable[[Array], Array]  # the times by which these shares of the breaks come
    bias: float = 0.0  # the relative error in time that counted lifetimes may share


class Rate(NamedTuple):
    """The settled rate of breaking: that of a chain which has forgotten its start."""

    log: float
    rel_error: float
    samples: float  # on which the error rests
    bond_counts: Array  # each bond's share of it, as so many breaks as would have the same error


class HeldRate(NamedTuple):
    """The settled rate at a tension that a ramp passes."""

    tension: float
    excess: float  # of its logarithm over the refined theory's
    rel_error: float


class Force(NamedTuple):
    """The rupture force, under a ramp."""

    mean: float
    error: float
    std: float


class Estimate(NamedTuple):
    """A cell's mean lifetime with its error, and where its chains break."""

    bond_counts: Array
    used: int = 0  # replicas or batches
    estimator: str = "none"
    log_mean: float = np.nan
    rel_error: float = np.nan
    log_low: float = np.nan
    log_high: float = np.nan
    curve: SurvivalCurve | None = None
    force: Force | None = None
    rate: Rate | None = None
    held: tuple[HeldRate, ...] = ()
    flags: Reasons = ()  # why the mean and its error cannot be trusted
    data_flag: Reason | None = None  # why the stored results themselves cannot
    notes: Reasons = ()  # what else to know

    @property
    def flag(self) -> str:
        """The flags in words."""
        return sentence(self.flags)

    @property
    def reliable(self) -> bool:
        """Whether there is a mean time, and nothing has flagged it: `compare`'s `reliable`."""
        return not (self.flags or self.data_flag) and bool(np.isfinite(self.log_mean))

    def flagged(self, *reasons: Reason | None) -> "Estimate":
        """This estimate with more flags, for the reasons that are given."""
        return self._replace(flags=distinct(*self.flags, *reasons))

    def contradicted(self, how: str) -> "Estimate":
        """This estimate, flagged because its stored variables disagree with one another."""
        altered = f"some results were overwritten or masked ({how})"
        return self._replace(
            data_flag=Reason(f"{altered}: convert or mask compare's result instead")
        )

    def with_mean(self, log_mean: float, rel_error: float, samples: float) -> "Estimate":
        """This estimate with a mean and its interval."""
        half = half_width(rel_error, samples)
        low, high = log_mean - half, log_mean + half
        return self._replace(log_mean=log_mean, rel_error=rel_error, log_low=low, log_high=high)


def half_width(rel_error: float, samples: float) -> float:
    """Half of Student's interval for a logarithm, which takes out most of a mean's skew."""
    return float(rel_error * special.stdtrit(samples - 1, 1 - TAIL)) if samples > 1 else np.nan


def share_interval(share: Array, count: int) -> tuple[Array, Array]:
    """Wilson's interval for a share of so many replicas."""
    centre, scale = share + Z**2 / (2 * count), 1 + Z**2 / count
    half = Z * np.sqrt((share * (1 - share) + Z**2 / (4 * count)) / count)
    return (centre - half) / scale, (centre + half) / scale


def no_estimate(cell: Cell, flag: Reason | None = _UNFINISHED) -> Estimate:
    """What stands for an estimate where the results give none."""
    return Estimate(np.zeros(bond_count(cell.ends, cell.M)), flags=distinct(flag))


def relative_error(influence: Array, mean: float) -> float:
    """The standard error of a mean over that mean, from each replica's influence on it."""
    count = len(influence)
    return float((influence / mean).std(ddof=1) / np.sqrt(count)) if count > 1 else np.nan


def pooled(log_rates: Array) -> tuple[float, float]:
    """The logarithm of the batches' mean rate, and its relative standard error."""
    if not np.isfinite(largest := log_rates.max()):
        return np.nan, np.inf
    rates = np.exp(log_rates - largest)
    error = rates.std(ddof=1) / rates.mean() / np.sqrt(len(rates))
    return float(largest + np.log(rates.mean())), float(error)


def widened(value: Array, low: Array, high: Array, shifted: Array) -> tuple[Array, Array]:
    """An interval, with the error that the two `shifted` values show added in quadrature."""
    down, up = (
        np.maximum(value - shifted.min(axis=0), 0),
        np.maximum(shifted.max(axis=0) - value, 0),
    )
    return np.maximum(value - np.hypot(value - low, down), 0), value + np.hypot(high - value, up)

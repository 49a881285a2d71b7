"""What a theory says of one chain, in reduced units."""

from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from sweep._numerics import Array, log_sums
from sweep._reasons import Reason, Reasons, sentence
from sweep.theory._core.hazard import Hazard, bounded_exp

LOWEST_BARRIER = 3.0  # kT: below, an escape is no slower than the relaxation in the well
TOO_LOW = Reason(f"neither theory holds below {LOWEST_BARRIER:g} kT")

_EARLIEST, _LATEST = 1e-5, 1e-7  # the first and last shares of breaks, which `time_when` omits


class Prediction(NamedTuple):
    """The distribution of a chain's lifetime, and where it breaks."""

    log_time: float  # of the mean lifetime; NaN where the theory does not apply
    bond_probability: Array
    reasons: Reasons = ()  # why it is NaN, or may be far off
    # With anharmonic bonds, at the tension of a typical break:
    short_of_top: bool = False  # b comes before the barrier's top
    stalls: bool = False  # the broken bond of a closed chain waits in a second minimum, short of b
    # Without a ramp:
    times: Array = np.ones(1)  # until the rate has settled
    cumulative_hazard: Array = np.full(1, np.nan)  # by then: minus the logarithm of the survival
    log_rate: float = np.nan  # the settled rate, of a chain that has forgotten its start
    settled_probability: Array = np.full(1, np.nan)  # each bond's share of that rate
    thermalisation_time: float = np.nan  # from then on the hazard is within 1 % of that rate
    slide_in_rate: float = 0.0  # the part of 1/rate that a bond spends between the top and b
    log_depopulation: float = 0.0  # of the factor by which weak friction would lower that rate
    # With a ramp:
    hazard: Hazard | None = None
    std_time: float = np.nan
    mean_force: float = np.nan
    std_force: float = np.nan
    lag: float = 0.0  # roughly, the part of the chain's lag behind a ramp that is left out
    drag_lag: float = 0.0  # the part due to friction, included for anharmonic bonds or mass
    rough_spread: float = 1.0  # for costs, where all else is NaN: std_time over the mean

    @property
    def note(self) -> str:
        return sentence(self.reasons)

    def survival(self, t: Array | float) -> Array:
        """The probability that the chain is intact at time t."""
        t = np.asarray(np.maximum(t, 0))
        if self.hazard:  # no chain outlasts a ramp
            return np.exp(-bounded_exp(self.hazard.log_integral(t))) * (t <= self.hazard.end)
        with np.errstate(divide="ignore", over="ignore"):
            logs = np.log(np.maximum(self.cumulative_hazard, 1e-300))
            early = np.exp(np.interp(np.log(t), np.log(self.times), logs))
            early *= np.minimum(t / self.times[0], 1)
            late = np.exp(np.log(np.maximum(t - self.times[-1], 0)) + self.log_rate)
        return np.asarray(np.exp(-early - late))

    def time_when(self, shares: Array) -> Array:
        """Under a ramp, the times by which these shares have broken, but for the furthest tails."""
        if not self.hazard:
            return np.full(np.shape(shares), np.nan)
        return self.hazard.time_at(np.log(-np.log1p(-np.clip(shares, _EARLIEST, 1 - _LATEST))))


def exponential(log_rates: Array) -> Prediction:
    """The prediction for bonds that break at constant rates, which are given as logarithms."""
    total, shares = float(log_sums(log_rates)), softmax(log_rates)
    start = Prediction(-total, shares, times=np.array([1e-300]), cumulative_hazard=np.zeros(1))
    return start._replace(log_rate=total, settled_probability=shares, thermalisation_time=0.0)


def unknown(bonds: int, *reasons: Reason) -> Prediction:
    """The prediction of a theory that does not apply: NaN, with the reasons."""
    return Prediction(np.nan, np.full(bonds, np.nan), reasons)

"""What a theory says of one chain, in reduced units."""

from typing import NamedTuple

import numpy as np

from sweep._model.springs import Array

LOWEST_BARRIER = 3.0  # kT: no theory means anything below
TOO_LOW = f"neither theory holds below {LOWEST_BARRIER:g} kT"


class Prediction(NamedTuple):
    log_time: float
    bond_probability: Array
    times: Array
    exposure: Array  # the integrated hazard at those times
    note: str = ""  # why it is NaN, or doubtful
    # With smooth bonds, at the tension of a typical break:
    short_of_top: bool = False  # b comes before the barrier's top
    stalls: bool = False  # the broken bond of a closed chain waits in a second minimum, short of b
    # Without a ramp:
    log_rate: float = np.nan  # of a chain that has forgotten its start
    settled_probability: Array = np.full(1, np.nan)  # each bond's share of that rate
    warm_up: float = np.nan  # from then on the hazard is within 1 % of that rate
    slide_in_rate: float = 0.0  # the part of 1/rate that a bond spends between the top and b
    log_depopulation: float = 0.0  # of the factor by which weak friction would lower that rate
    # With one:
    std_time: float = np.nan
    mean_force: float = np.nan
    std_force: float = np.nan
    lag: float = 0.0  # by about this time the chain lags what the hazard assumes

    def survival(self, t: Array | float) -> Array:
        t = np.maximum(t, 0)
        logs = np.log(np.maximum(self.exposure, 1e-300))
        with np.errstate(divide="ignore", over="ignore"):
            early = np.exp(np.interp(np.log(t), np.log(self.times), logs))
            early *= np.minimum(t / self.times[0], 1)
            if np.isnan(self.log_rate):  # no chain outlasts a ramp's times
                return np.asarray(np.exp(-early) * (t <= self.times[-1]))
            late = np.exp(np.log(np.maximum(t - self.times[-1], 0)) + self.log_rate)
        return np.asarray(np.exp(-early - late))


def log_sum(logs: Array) -> float:
    largest = logs.max()
    return float(largest + np.log(np.exp(logs - largest).sum()))


def shares_of(logs: Array) -> Array:
    """They add up to 1 even where the logarithms are so large that their sum has few decimals."""
    weights = np.exp(logs - logs.max())
    return np.asarray(weights / weights.sum())


def exponential(log_rates: Array) -> Prediction:
    """Bonds that break at constant rates."""
    total, shares = log_sum(log_rates), shares_of(log_rates)
    start = Prediction(-total, shares, np.array([1e-300]), np.zeros(1))
    return start._replace(log_rate=total, settled_probability=shares, warm_up=0.0)


def unknown(bonds: int, why: str) -> Prediction:
    return Prediction(np.nan, np.full(bonds, np.nan), np.ones(1), np.full(1, np.nan), why)

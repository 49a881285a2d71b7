"""Test a fit by its residuals: each row's H, which is exponential if the model is right."""

import numpy as np
from scipy import stats

from sweep._fitting.measurements import Measurements
from sweep._numerics import Array, groups_of
from sweep._reasons import Reason, Reasons

_FEWEST = 5  # breaks that a set of loads must have or expect, for a test by chi-squared
_FORCE_BINS = np.linspace(0, 1, 9)[1:-1]  # quantiles of the holds' forces
_LEAST_P, _LEAST_P_BY_LOAD = 0.01, 0.001

_REJECTED = Reason(
    "the data reject the model, as {} (p = {:.1g}): check the limits, the count and the model"
)


def without_survivors(residuals: Array, data: Measurements) -> Array:
    """Rising residuals, one for each break, which are exponential however the rows were censored.

    The H that all rows together gather between one break and the next is exponential. Shared among
    the breaks that are still to come, it gives the gaps of a complete sample. Where no row
    survived, those are the gaps between the residuals themselves.
    """
    order = np.argsort(residuals, kind="stable")
    gathered = np.cumsum(np.diff(residuals[order], prepend=0) * np.arange(len(order), 0, -1))
    between = np.diff(gathered[data.broken[order]], prepend=0)
    return np.cumsum(between / np.arange(len(between), 0, -1))


def _pvalue_by_load(residuals: Array, data: Measurements, inflation: float) -> float:
    """Whether each set of loads has the breaks that its H expects, which all together hide.

    Holds are set apart by their force, and pulls by the decade of their rate.
    """
    held, label = data.held, np.zeros(len(residuals))
    if held.any():
        label[held] = np.digitize(data.force[held], np.quantile(data.force[held], _FORCE_BINS))
    for rates in (data.loading_rate, data.speed):
        if (own := rates > 0).any():
            middle = np.quantile(rates[own], 0.5, method="nearest")
            label[own] = np.round(np.log10(rates[own] / middle))
    sets = groups_of(held, data.speed > 0, label).of
    seen, expected = np.bincount(sets, data.broken), np.bincount(sets, residuals)
    if (large := np.maximum(seen, expected) >= _FEWEST).sum() < 2:
        return 1.0
    fall = stats.poisson.logpmf(seen, seen) - stats.poisson.logpmf(seen, expected)
    return float(stats.chi2.sf(2 * fall[large].sum() / inflation, large.sum() - 1))


def goodness(
    residuals: Array, data: Measurements, inflation: float
) -> tuple[float, float, Reasons]:
    """Kolmogorov and Smirnov's statistic and p-value, and any rejection.

    Where rows come in groups, `inflation` of them count as one in the test by load. Groups mostly
    shift the distribution, and the fit has already taken that out of the first test.
    """
    found = stats.ks_1samp(without_survivors(residuals, data), stats.expon.cdf)
    statistic, pvalue = float(found.statistic), float(found.pvalue)
    if pvalue < _LEAST_P:
        why = "the breaks have another distribution"
        return statistic, pvalue, (_REJECTED.with_figures(why, pvalue),)
    if (by_load := _pvalue_by_load(residuals, data, inflation)) < _LEAST_P_BY_LOAD:
        why = "some loads break sooner than it says, and some later"
        return statistic, pvalue, (_REJECTED.with_figures(why, by_load),)
    return statistic, pvalue, ()

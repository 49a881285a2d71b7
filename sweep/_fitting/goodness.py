"""Test a fit by its residuals: each row's H, which is exponential if the model is right."""

import numpy as np
from scipy import stats

from sweep._fitting.measurements import Measurements
from sweep._numerics import Array, groups_of
from sweep._reasons import Reason, Reasons

_FEWEST = 5  # breaks that a set of loads must have or expect, for a test by chi-squared
_FORCE_BINS = np.linspace(0, 1, 9)[1:-1]  # quantiles of the holds' forces
_LEAST_P, _LEAST_KS_P = 0.001, 0.01  # the KS test is lenient, as the fit has seen the rows

_REJECTED = Reason("the data reject the model, as {}: check the rows, their limits and the model")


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
    """Compare the breaks at each set of loads with its H. Pooled, their misfits may cancel.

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


def _outlier(residuals: Array, data: Measurements) -> tuple[str, float]:
    """The row that is furthest into either tail, and the chance that any row is so far.

    One such row can move a value by several errors, and no other test would see it.
    """
    early = np.where(data.broken & (residuals > 0), residuals, 1)  # 0 is a break at its very limit
    chances = np.minimum(early, np.exp(-residuals))
    row = int(chances.argmin())
    what = "breaks far too soon" if residuals[row] < 1 else "lasts far too long"
    return f"{data.name_of(row)} {what}", 2 * len(chances) * chances[row]


def goodness(
    residuals: Array, data: Measurements, inflation: float
) -> tuple[float, float, Reasons]:
    """Kolmogorov and Smirnov's statistic and p-value, and any rejection.

    Where rows come in groups, `inflation` of them count as one in the test by load. Groups mostly
    shift the distribution, and the fit has already taken that out of the other tests.
    """
    ks = stats.ks_1samp(without_survivors(residuals, data), stats.expon.cdf)
    by_load = _pvalue_by_load(residuals, data, inflation)
    tests = [
        (*_outlier(residuals, data), _LEAST_P),
        ("the breaks have another distribution", ks.pvalue, _LEAST_KS_P),
        ("some loads break sooner than it says, and some later", by_load, _LEAST_P),
    ]
    failed = ", and as ".join(f"{why} (p = {p:.1g})" for why, p, least in tests if p < least)
    return (
        float(ks.statistic),
        float(ks.pvalue),
        (_REJECTED.with_figures(failed),) if failed else (),
    )

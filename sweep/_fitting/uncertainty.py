"""The errors and intervals of a best fit, and the reasons that they give to distrust it."""

import math
from collections.abc import Callable

import numpy as np
from scipy import stats

from sweep._fitting.model import Values
from sweep._fitting.profiles import Profile
from sweep._fitting.search import Peak, Search
from sweep._numerics import Array, Indices
from sweep._reasons import Reason, Reasons
from sweep._text import plural

LEVEL = 0.95
_HIGHER = 0.01  # in the log-likelihood: a profile that rises more has found a better fit
_STEP = 1e-3  # standard errors, for a derivative
_LEVEL_PROFILE = 0.25  # the error of a coordinate, from which its profile is far from a parabola
_FEWEST = 10  # breaks, or groups: the errors are those of a large sample

_NOT_CONVERGED = Reason("the search did not converge: start nearer, or free fewer parameters")
_OPEN = Reason("the data give {}")
_ENTANGLED = Reason("parameters cannot be told apart, as the data give {}: fix one of them")
_NO_SLOPE = Reason("x and log_k0 cannot be told apart, as the forces differ too little")
_FEW_BREAKS = Reason("the data have only {}, so the errors are rough")
_FEW_GROUPS = Reason("the groups weigh only as much as {:.2g} equal ones, so the errors are rough")
_SIDES = {
    (True, False): "only a lower bound",
    (False, True): "only an upper bound",
    (False, False): "no bound",
}


class Uncertainty:
    def __init__(self, search: Search, best: Peak) -> None:
        self.search, self.best, self._data = search, best, search.likelihood.data
        self._groups = math.inf  # as many of equal size would weigh as those of the data do
        self._axes = _one_error_each(best.covariance)
        alone = np.linalg.norm(self._axes, axis=1)
        if self._data.group is not None:
            sizes = np.bincount(self._data.group, self._data.broken)
            self._groups = sizes.sum() ** 2 / (sizes**2).sum()
            self._axes = self._axes @ self._widening(self._data.group)
        errors = np.linalg.norm(self._axes, axis=1)
        # The factors by which groups widen the errors. A level profile cannot show its own.
        factors = errors / alone
        self._factors = np.where(alone > _LEVEL_PROFILE, factors.max(initial=1), factors)
        self.inflation = float((self._factors**2).mean()) if search.free else 1

        self.intervals = {name: self.interval(name, LEVEL) for name in search.free}
        self.open_ends = {}  # in words, for each parameter that has not two bounds
        for name, (low, high) in self.intervals.items():
            least = 0 if search.model.parameters[name].positive else -math.inf
            if words := _SIDES.get((low > least, high < math.inf)):
                self.open_ends[name] = words
        errors *= search.value_per_coordinate(best.at)
        if self.open_ends:  # the curvature then says little of the others too
            errors = np.diff(list(self.intervals.values()))[:, 0] / (2 * stats.norm.isf(0.025))
        self.errors = dict(zip(search.free, errors.tolist(), strict=True))
        self.errors |= dict.fromkeys(self.open_ends, math.inf)

    def _changes(self, function: Callable[[Values], Array]) -> Array:
        """By how much a function of the values changes along each axis of one standard error."""
        at, values = self.best.at, self.search.values
        steps = _STEP * self._axes.T
        return np.array([function(values(at + x)) - function(values(at - x)) for x in steps]) / (
            2 * _STEP
        )

    def _widening(self, groups: Indices) -> Array:
        """The factor on the axes by Huber's formula, from the scatter of the groups' scores.

        That scatter is itself uncertain, so it may widen an error, but never narrows one.
        """
        count = len(self._axes)
        with np.errstate(invalid="ignore"):  # at an edge, where the fit has not converged
            changes = np.nan_to_num(self._changes(self.search.by_row), posinf=0, neginf=0)
        scores = [np.bincount(groups, row) for row in changes]
        scatter = np.cov(scores).reshape(count, count) * (groups.max() + 1) if count else np.eye(0)
        return _one_error_each(scatter, least=1)

    def interval(self, name: str, level: float) -> tuple[float, float]:
        """Groups widen it as they do the error, and further by Student's t if they are few."""
        index = list(self.search.free).index(name)
        errors = stats.t.ppf((1 + level) / 2, max(self._groups - 1, 1)) * self._factors[index]
        low, high = (Profile(self.search, self.best, index, x, errors).end() for x in (-1, 1))
        return low, high

    def errors_of(self, function: Callable[[Values], Array]) -> Array:
        """Those of a function of the values, or NaN unless the fit has a true peak."""
        if self.open_ends or not (self.errors and self.best.converged):
            return np.nan * function(self.search.values(self.best.at))
        return np.asarray(np.linalg.norm(self._changes(function), axis=0))

    @property
    def has_found_higher(self) -> bool:
        return self.search.highest > self.best.log_likelihood + _HIGHER

    def reasons(self) -> Reasons:
        found = []
        if bounds := [f"{name} {words}" for name, words in self.open_ends.items()]:
            found.append((_ENTANGLED if bounds[1:] else _OPEN).with_figures(", ".join(bounds)))
        elif "x" in self.intervals:
            low, high = (
                np.array(self.intervals["x"]) * self._data.force.max() / self.search.model.kT
            )
            found += [_NO_SLOPE] if low < 0 and high > 1 else []
        # On a level ridge there is no peak to converge to.
        if not (bounds or self.best.converged) or self.has_found_higher:
            found.append(_NOT_CONVERGED)
        if (breaks := int(self._data.broken.sum())) < _FEWEST:
            found.append(_FEW_BREAKS.with_figures(plural(breaks, "break")))
        if round(self._groups, 1) < _FEWEST:
            found.append(_FEW_GROUPS.with_figures(self._groups))
        return tuple(found)


def _one_error_each(covariance: Array, least: float = 1e-30) -> Array:
    """Columns that each span one standard error, and are independent."""
    variances, directions = np.linalg.eigh(covariance)
    return np.asarray(directions * np.sqrt(np.maximum(variances, least)))

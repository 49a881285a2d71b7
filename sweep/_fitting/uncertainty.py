"""The errors and intervals of a best fit, and the reasons that they give to distrust it."""

import math
from collections.abc import Callable

import numpy as np
from scipy import stats

from sweep._fitting.model import Values
from sweep._fitting.profiles import Profile
from sweep._fitting.search import Peak, Search
from sweep._numerics import Array
from sweep._reasons import Reason, Reasons
from sweep._text import plural

LEVEL = 0.95
_HIGHER = 0.01  # in the log-likelihood: a profile that rises more has found a better fit
_STEP = 1e-3  # standard errors, for a derivative
_FEWEST = 10  # breaks, or groups: the errors are those of a large sample

_NOT_CONVERGED = Reason("the search did not converge: start nearer, or free fewer parameters")
_OPEN = Reason("the data give {}")
_ENTANGLED = Reason("parameters cannot be told apart, as the data give {}: fix one of them")
_FEW = Reason("the data have only {}, so the errors are rough")
_SIDES = {
    (True, False): "only a lower bound",
    (False, True): "only an upper bound",
    (False, False): "no bound",
}


class Uncertainty:
    def __init__(self, search: Search, best: Peak) -> None:
        self.search, self.best, self._data = search, best, search.likelihood.data
        self._covariance = self._covariance_by_groups()
        # The factors by which groups raise the variances
        self._factors = np.diag(self._covariance) / np.diag(best.covariance)
        self.inflation = max(float(self._factors.mean()), 1) if search.free else 1
        self.intervals = {name: self.interval(name, LEVEL) for name in search.free}
        self.open_ends = {}  # in words, for each parameter that has not two bounds
        for name, (low, high) in self.intervals.items():
            least = 0 if search.model.parameters[name].positive else -math.inf
            if words := _SIDES.get((low > least, high < math.inf)):
                self.open_ends[name] = words
        errors = np.sqrt(np.diag(self._covariance)) * search.value_per_coordinate(best.at)
        self.errors = dict(zip(search.free, errors.tolist(), strict=True))
        self.errors |= dict.fromkeys(self.open_ends, math.inf)

    def _changes(self, function: Callable[[Values], Array], axes: Array) -> Array:
        """By how much a function of the values changes along each of these columns."""
        at, values = self.best.at, self.search.values
        changes = [function(values(at + x)) - function(values(at - x)) for x in _STEP * axes.T]
        return np.array(changes) / (2 * _STEP)

    def _covariance_by_groups(self) -> Array:
        """Of the coordinates. With groups it is Huber's, from the scatter of their scores."""
        covariance, groups = self.best.covariance, self._data.group
        if groups is None or not covariance.size:
            return covariance
        axes = _one_error_each(covariance)
        scores = [np.bincount(groups, row) for row in self._changes(self.search.by_row, axes)]
        return np.asarray(axes @ np.cov(scores).reshape(axes.shape) @ axes.T * (groups.max() + 1))

    def interval(self, name: str, level: float) -> tuple[float, float]:
        """Groups widen it as they do the error, and further by Student's t if they are few."""
        index, groups = list(self.search.free).index(name), self._data.group
        errors = stats.t.ppf((1 + level) / 2, math.inf if groups is None else groups.max())
        errors *= math.sqrt(self._factors[index])
        low, high = (Profile(self.search, self.best, index, x, errors).end() for x in (-1, 1))
        return low, high

    def errors_of(self, function: Callable[[Values], Array]) -> Array:
        """Those of a function of the values, or NaN unless all parameters have errors."""
        if not (self.errors and np.isfinite(list(self.errors.values())).all()):
            return np.nan * function(self.search.values(self.best.at))
        changes = self._changes(function, _one_error_each(self._covariance))
        return np.asarray(np.linalg.norm(changes, axis=0))

    @property
    def has_found_higher(self) -> bool:
        return self.search.highest.log_likelihood > self.best.log_likelihood + _HIGHER

    def reasons(self) -> Reasons:
        data, found = self._data, []
        if bounds := [f"{name} {words}" for name, words in self.open_ends.items()]:
            found.append((_ENTANGLED if bounds[1:] else _OPEN).with_figures(", ".join(bounds)))
        # On a level ridge there is no peak to converge to.
        if not (bounds or self.best.converged) or self.has_found_higher:
            found.append(_NOT_CONVERGED)
        counts = {"break": data.broken.sum()}
        counts |= {} if data.group is None else {"group": data.group.max() + 1}
        if few := [plural(int(n), noun) for noun, n in counts.items() if n < _FEWEST]:
            found.append(_FEW.with_figures(" and ".join(few)))
        return tuple(found)


def _one_error_each(covariance: Array) -> Array:
    """Columns that each span one standard error, and are independent."""
    variances, directions = np.linalg.eigh(covariance)
    return np.asarray(directions * np.sqrt(np.abs(variances)))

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
_FLAT_PROFILE = 0.25  # the error of a coordinate, from which its profile is far from a parabola
_FEWEST_BREAKS, _FEWEST_GROUPS = 10, 8  # breaks, and groups: the errors are those of a large sample
_MOST_INFLUENCE = 2.0  # standard errors by which one row may move a value

_NOT_CONVERGED = Reason("the search did not converge: start nearer, or free fewer parameters")
_OPEN = Reason("the data give {}")
_ENTANGLED = Reason("parameters cannot be told apart, as the data give {}: fix one of them")
_NO_SLOPE = Reason("x and log_k0 cannot be told apart, as the forces differ too little")
_ONE_ROW = Reason("{} alone moves a value by over two errors: check it")
_FEW_BREAKS = Reason("the data have only {}, so the errors are rough")
_FEW_GROUPS = Reason("the groups weigh only as much as {:.2g} equal ones, so the errors are rough")
_SIDES = {
    (True, False): "only a lower bound",
    (False, True): "only an upper bound",
    (False, False): "no bound",
}


class Uncertainty:
    """It works along *axes*: independent directions in the coordinates, each one error long."""

    def __init__(self, search: Search, best: Peak) -> None:
        self.search, self.best = search, best
        self._data = data = search.likelihood.data
        self._axes = _one_error_each(best.covariance)
        by_curvature = np.linalg.norm(self._axes, axis=1)
        scores = self._slopes(lambda at: search.by_row(search.values(at)), len(data.force))
        slopes = self._slopes(search.log_hazards, data.broken.sum())
        self._influence = np.abs(self._axes @ scores / by_curvature[:, None]).max(axis=0, initial=0)
        shifts = self._systematic_shifts(slopes)

        self._effective_groups = math.inf
        if data.group is not None and search.free:
            self._effective_groups = _effective_count(self._axes @ slopes, data.group[data.broken])
            self._axes = self._axes @ _widening(scores, data.group)
        by_groups = np.linalg.norm(self._axes, axis=1) / by_curvature
        # Of the variances: so many rows in groups tell as much as one independent row.
        self.inflation = float((by_groups**2).mean()) if search.free else 1

        errors = np.linalg.norm(np.hstack([self._axes, shifts]), axis=1)
        # A flat profile cannot show by how much groups widen it.
        floor = np.where(by_curvature > _FLAT_PROFILE, by_groups.max(initial=1), 1)
        self._factors = np.maximum(errors / by_curvature, floor)
        self.intervals = {name: self.interval(name, LEVEL) for name in search.free}
        self.open_ends = self._open_ends()
        self.errors = self._by_name(errors * search.value_per_coordinate(best.at))

    def _systematic_shifts(self, slopes: Array) -> Array:
        """How far each of the theory's own errors moves the coordinates."""
        rate, data = self.search.model.rate(self.search.values(self.best.at)), self._data
        errors = np.reshape(rate.systematic_errors(data), (-1, len(data.force)))[:, data.broken]
        return np.asarray(self._axes @ np.linalg.lstsq(slopes.T, errors.T, rcond=1e-3)[0])

    def _open_ends(self) -> dict[str, str]:
        """In words, for each parameter that lacks one bound or both."""
        found = {}
        for name, (low, high) in self.intervals.items():
            least = 0 if self.search.model.parameters[name].positive else -math.inf
            if words := _SIDES.get((low > least, high < math.inf)):
                found[name] = words
        return found

    def _by_name(self, errors: Array) -> dict[str, float]:
        if self.open_ends:  # the curvature then says little of the others too
            errors = np.diff(list(self.intervals.values()))[:, 0] / (2 * stats.norm.isf(0.025))
        found = dict(zip(self.search.free, errors.tolist(), strict=True))
        return found | dict.fromkeys(self.open_ends, math.inf)

    def _slopes(self, function: Callable[[Array], Array], size: int) -> Array:
        """The derivatives of a function of the coordinates along each axis, or 0 at an edge."""
        at = self.best.at
        changes = np.zeros((len(at), size))
        with np.errstate(invalid="ignore"):
            for row, step in zip(changes, _STEP * self._axes.T, strict=True):
                row[:] = function(at + step) - function(at - step)
        return np.where(np.abs(changes) < 1e50, changes, 0) / (2 * _STEP)

    def interval(self, name: str, level: float) -> tuple[float, float]:
        """Groups widen it as they do the error, and further by Student's t if they are few."""
        index = list(self.search.free).index(name)
        degrees_of_freedom = max(self._effective_groups - 1, 1)
        sigmas = stats.t.ppf((1 + level) / 2, degrees_of_freedom) * self._factors[index]
        low, high = (Profile(self.search, self.best, index, x, sigmas).end() for x in (-1, 1))
        return low, high

    def errors_of(self, function: Callable[[Values], Array]) -> Array:
        """Those of a function of the values, or NaN unless the fit has a true peak."""
        best = function(self.search.values(self.best.at))
        if self.open_ends or not (self.errors and self.best.converged):
            return np.nan * best
        slopes = self._slopes(lambda at: function(self.search.values(at)), len(best))
        return np.asarray(np.linalg.norm(slopes, axis=0))

    @property
    def has_found_higher(self) -> bool:
        return self.search.highest > self.best.log_likelihood + _HIGHER

    def reasons(self) -> Reasons:
        found = []
        if bounds := [f"{name} {words}" for name, words in self.open_ends.items()]:
            found.append((_ENTANGLED if bounds[1:] else _OPEN).with_figures(", ".join(bounds)))
        elif "x" in self.intervals:
            length = self.search.model.kT / self._data.force.max()
            if self.intervals["x"][0] < 0 and self.intervals["x"][1] > length:
                found.append(_NO_SLOPE)
        # On a flat ridge there is no peak to converge to.
        if not (bounds or self.best.converged) or self.has_found_higher:
            found.append(_NOT_CONVERGED)
        if (breaks := int(self._data.broken.sum())) < _FEWEST_BREAKS:
            found.append(_FEW_BREAKS.with_figures(plural(breaks, "break")))
        elif self._influence.max() > _MOST_INFLUENCE and not bounds:
            found.append(_ONE_ROW.with_figures(self._data.name_of(int(self._influence.argmax()))))
        if round(self._effective_groups, 1) < _FEWEST_GROUPS:
            found.append(_FEW_GROUPS.with_figures(self._effective_groups))
        return tuple(found)


def _effective_count(weights: Array, groups: Indices) -> float:
    """As how many equal groups these count, for the parameter that rests on the fewest.

    The `weights` say by parameter how much each break counts for it.
    """
    information = np.array([np.bincount(groups, row**2) for row in weights]) + 1e-100
    return float((information.sum(axis=1) ** 2 / (information**2).sum(axis=1)).min())


def _widening(scores: Array, groups: Indices) -> Array:
    """The factor on the axes by Huber's formula, from the scatter of the groups' scores.

    That scatter is itself uncertain, so it may widen an error, but never narrows one.
    """
    scatter = np.atleast_2d(np.cov([np.bincount(groups, row) for row in scores]))
    return _one_error_each(scatter * (groups.max() + 1), least=1)


def _one_error_each(covariance: Array, least: float = 1e-30) -> Array:
    """Columns that each span one standard error, and are independent."""
    variances, directions = np.linalg.eigh(covariance)
    return np.asarray(directions * np.sqrt(np.maximum(variances, least)))

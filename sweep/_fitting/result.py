"""`Fit`: the best values, their errors and intervals, and whether they can be trusted."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import stats

from sweep import _text
from sweep import _values as v
from sweep._errors import InputError, suggestion
from sweep._fitting import goodness
from sweep._fitting.chains import ChainModel
from sweep._fitting.model import BELL, Formula, bell_line
from sweep._fitting.search import Peak, Search
from sweep._numerics import Array, usual_float_errors
from sweep._reasons import Reason, Reasons, distinct, sentence
from sweep._spec.model import Sweep
from sweep._units.dimensions import ENERGY, FORCE, marked, unit_for
from sweep._units.quantities import bare_value, has_unit

if TYPE_CHECKING:
    from matplotlib.figure import Figure

HIGHER = 0.01  # in the log-likelihood: a profile that rises more has found a better fit
_LEVEL = 0.95
_FEWEST = 10  # breaks, or groups: the errors are those of a large sample
_REJECTS, _REJECTS_BY_LOAD = 0.01, 0.001  # p-values

_NOT_CONVERGED = Reason("the search did not converge: start nearer, or free fewer parameters")
_OPEN = Reason("the data give {}")
_ENTANGLED = Reason("{} cannot be told apart, as the data give {}: fix one, or measure more loads")
_FEW = Reason("there are only {}, so the errors are rough")
_REJECTED = Reason(
    "the data reject the model, as {} (p = {:.1g}): check the limits, the count and the model"
)
_SIDES = {(True, False): "only a lower bound", (False, True): "only an upper bound"}
_SIDES[False, False] = "no bound"


class Fit:
    """What `sweep.fit` has found. Its docstring lists the attributes."""

    def __init__(self, search: Search, best: Peak) -> None:
        self._search, self._best, self._model = search, best, search.model
        self._data, values = search.likelihood.data, search.values(best.at)
        self._rate = self._model.rate(values)
        self.values = {name: self._marked(name, x) for name, x in values.items()}
        self.log_likelihood = best.log_likelihood
        self.aic = 2 * (len(search.free) - best.log_likelihood)

        self._covariance = self._covariance_by_groups()
        # The factor by which groups raise each variance
        self._inflation = np.nan_to_num(np.diag(self._covariance) / np.diag(best.covariance), nan=1)
        self._intervals = {name: self._profiled(name, _LEVEL) for name in search.free}
        errors = np.sqrt(np.diag(self._covariance)) * search.value_per_coordinate(best.at)
        found = dict(zip(search.free, errors.tolist(), strict=True))
        found |= dict.fromkeys(self._open_ends(), math.inf)
        self.errors = {name: self._marked(name, found.get(name, 0.0)) for name in values}

        self._residuals = search.likelihood.terms(self._rate).residuals
        inflation = max(float(self._inflation.mean()), 1) if search.free else 1
        self.ks_statistic, self.ks_pvalue = goodness.ks_test(self._residuals, self._data, inflation)
        reasons = distinct(*self._of_the_search(), self._rejection(inflation))
        self.note = sentence(reasons + self._rate.doubts(self._data))
        self.reliable = not self.note

    def _marked(self, name: str, value: float) -> Any:
        return marked(value, self._model.parameters[name].dimension if self._model.si else None)

    def _slopes(self, function: Callable[[dict[str, float]], Array], axes: Array) -> Array:
        """By how much a function of the values changes along each of these columns."""
        at, values = self._best.at, self._search.values
        return np.array(
            [(function(values(at + x)) - function(values(at - x))) * 500 for x in axes.T / 1000]
        )

    def _covariance_by_groups(self) -> Array:
        """Of the coordinates. With groups it is Huber's, from the scatter of their scores."""
        covariance, groups = self._best.covariance, self._data.group
        if groups is None or not covariance.size or np.isnan(covariance).any():
            return covariance
        axes = _root(covariance)
        scores = self._slopes(lambda values: np.bincount(groups, self._search.by_row(values)), axes)
        return np.asarray(axes @ np.cov(scores).reshape(axes.shape) @ axes.T * (groups.max() + 1))

    def _profiled(self, name: str, level: float) -> tuple[float, float]:
        index, groups = list(self._search.free).index(name), self._data.group
        errors = stats.t.ppf((1 + level) / 2, math.inf if groups is None else groups.max())
        errors *= math.sqrt(self._inflation[index])
        low, high = (self._search.profile_end(self._best, index, x, errors) for x in (-1, 1))
        return self._marked(name, low), self._marked(name, high)

    def _open_ends(self) -> dict[str, str]:
        """What bound each parameter has, if it has not two."""
        found = {}
        for name, (low, high) in self._intervals.items():
            least = 0 if self._model.parameters[name].positive else -math.inf
            if words := _SIDES.get((low > least, high < math.inf)):
                found[name] = words
        return found

    def _of_the_search(self) -> Reasons:
        best, highest, data = self._best, self._search.highest, self._data
        ends, found = self._open_ends(), []
        bounds = ", ".join(f"{name} {words}" for name, words in ends.items())
        if len(ends) > 1:
            found.append(_ENTANGLED.with_figures(" and ".join(ends), bounds))
        elif ends:
            found.append(_OPEN.with_figures(bounds))
        is_peak = ends or (best.converged and np.isfinite(self._covariance).all())
        if not is_peak or (highest and highest.log_likelihood > best.log_likelihood + HIGHER):
            found.append(_NOT_CONVERGED)
        counts = {"break": data.broken.sum()}
        counts |= {} if data.group is None else {"group": data.group.max() + 1}
        if few := [_text.plural(int(n), noun) for noun, n in counts.items() if n < _FEWEST]:
            found.append(_FEW.with_figures(" in ".join(few)))
        return tuple(found)

    def _rejection(self, inflation: float) -> Reason | None:
        if self.ks_pvalue < _REJECTS:
            return _REJECTED.with_figures("the breaks have another distribution", self.ks_pvalue)
        if (p := goodness.pvalue_by_load(self._residuals, self._data, inflation)) < _REJECTS_BY_LOAD:
            return _REJECTED.with_figures("some loads break sooner than it says, and some later", p)
        return None

    def _require(self, name: str) -> None:
        if name not in self._model.parameters:
            advice = suggestion(str(name), self._model.parameters)
            raise InputError(f"the fit has no parameter {name!r}: {advice}")

    @usual_float_errors
    def interval(self, name: str, level: float = _LEVEL) -> tuple[float, float]:
        """A parameter's confidence interval, from its profile likelihood.

        An end that the data leave open is infinite, or 0 for a positive parameter.
        """
        self._require(name)
        if name not in self._intervals:
            raise InputError(f"{name} was fixed, and so has no interval")
        level = v.parsed("level", v.within(0.1, 0.9999), level)
        return self._intervals[name] if level == _LEVEL else self._profiled(name, level)

    def log_likelihood_at(self, **values: Any) -> float:
        """The log-likelihood with other values, or -inf if those are impossible.

        They are bare numbers like those of `values`, or have units. The others stay at their best.
        """
        for name, value in values.items():
            self._require(name)
            if (dimension := self._model.parameters[name].dimension) and has_unit(value):
                value = bare_value(name, value, dimension, "the fit", self._model.si)
            values[name] = value if isinstance(value, float) else v.parsed(name, v.number, value)
        return float(self._search.by_row(self.values | values).sum())

    @usual_float_errors
    def rate(self, force: Any) -> Any:
        """The fitted rate of one copy, at a force or an array of them. NaN where nothing holds."""
        bare = bare_value("force", force, FORCE, "the fit", self._model.si)
        forces = np.array(v.parsed("force", lambda x: np.asarray(x, float), bare))
        rates, held = np.full(forces.shape, np.nan), (forces >= 0) & (forces < self._rate.greatest_force)
        if held.any():
            rising, places = np.unique(forces[held], return_inverse=True)
            rates[held] = np.exp(self._rate.log_at(rising))[places]
        return rates[()]

    @cached_property
    def spec(self) -> Sweep | None:
        return self._model.sweep(self.values) if isinstance(self._model, ChainModel) else None

    @cached_property
    def bell(self) -> dict[str, float]:
        x, log_k0 = bell_line(self._rate, self._data, self._model.kT).tolist()
        length = Formula(BELL, 1, True).parameters["x"].dimension if self._model.si else None
        return {"x": marked(x, length), "log_k0": log_k0}

    def _bell_errors(self) -> Array:
        if self._open_ends() or not np.isfinite(self._covariance).all() or not self._search.free:
            return np.full(2, np.nan)

        def line(values: dict[str, float]) -> Array:
            return bell_line(self._model.rate(values), self._data, self._model.kT)

        return np.asarray(np.linalg.norm(self._slopes(line, _root(self._covariance)), axis=0))

    def _row(self, name: str, value: float, others: list[float], remark: str) -> list[Any]:
        dimension = getattr(value, "dimension", None)
        unit = unit_for(dimension, [value], self._model.si)
        symbols = {"barrier": "kT", "log_k0": "ln(1/s)" * self._model.si}
        if dimension is ENERGY:
            remark = ", ".join(filter(None, [f"{value / self._model.kT:.3g} kT", remark]))
        numbers = [x / unit.size for x in (value, *others)]
        return [name, symbols.get(name, unit.symbol), *numbers, remark]

    @usual_float_errors
    def table(self) -> pd.DataFrame:
        """A row for each parameter, with its `unit`, `value`, `error` and 95 % interval."""
        rows, ends = [], self._open_ends()
        for name, value in self.values.items():
            if name in self._intervals:
                others = [self.errors[name], *self._intervals[name]]
                rows.append(self._row(name, value, others, ends.get(name, "")))
            else:
                rows.append(self._row(name, value, [np.nan] * 3, "fixed"))
        if isinstance(self._model, ChainModel):
            for (name, value), error in zip(self.bell.items(), self._bell_errors(), strict=True):
                rows.append(self._row(name, value, [error, np.nan, np.nan], "as in a Bell fit"))
        columns = ["parameter", "unit", "value", "error", "low", "high", "remark"]
        return pd.DataFrame(rows, columns=columns).assign(reliable=self.reliable)

    @usual_float_errors
    def plot(self) -> "Figure":
        """Draw the data under the fitted distribution and rate, and a quantile plot."""
        import matplotlib.pyplot as plt

        from sweep._bonds.figure import shown_once

        return shown_once(self._draw(plt.figure()))

    def _draw(self, figure: "Figure") -> "Figure":
        from sweep._fitting.figure import draw

        title = self._title() + ("" if self.reliable else " (not reliable: see its note)")
        return draw(figure, self._search.likelihood, self._rate, self._model.si, title)

    def _title(self) -> str:
        breaks, rows = int(self._data.broken.sum()), len(self._data.broken)
        survivors = f" and {_text.plural(rows - breaks, 'survivor')}" if rows > breaks else ""
        return f"Fit of {self._model.title} to {_text.plural(breaks, 'break')}{survivors}"

    def _shown(self) -> tuple[list[str], list[list[str]], list[str]]:
        """The table's header and rows, and the lines below it."""
        rows = [
            [name, unit, *_rounded(numbers), remark]
            for name, unit, *numbers, remark, _ in self.table().itertuples(index=False)
        ]
        quality = (
            f"log-likelihood {self.log_likelihood:.2f}, AIC {self.aic:.1f}, "
            f"Kolmogorov-Smirnov p = {self.ks_pvalue:.2g}"
        )
        verdict = "The fit is reliable." if self.reliable else f"Not reliable: {self.note}."
        header = ["parameter", "unit", "value", "error", "95 % from", "to", ""]
        return header, rows, [quality, verdict]

    def __repr__(self) -> str:
        header, rows, lines = self._shown()
        table = map(str.rstrip, _text.table(header, rows).splitlines())
        return "\n".join([self._title(), *table, *lines])

    def _repr_html_(self) -> str:
        header, rows, lines = self._shown()
        return _text.html_table(self._title(), header, rows) + _text.html_paragraphs(lines)


def _root(covariance: Array) -> Array:
    """Columns that each span one standard error, and are independent."""
    variances, directions = np.linalg.eigh(covariance)
    return np.asarray(directions * np.sqrt(np.abs(variances)))


def _rounded(numbers: list[float]) -> list[str]:
    """A value, its error and its bounds, to the second digit of that error."""
    value, error = numbers[:2]
    if 1e-5 < error < 1e4 and abs(value) < 1e6:
        spelling = f".{max(1 - math.floor(math.log10(error)), 0)}f"
    else:
        spelling = ".4g"
    return ["" if math.isnan(x) else format(x, spelling) for x in numbers]

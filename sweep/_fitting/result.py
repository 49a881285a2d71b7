"""`Fit`: the best values as users meet them, with their errors, and as a table."""

import math
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from sweep import _text
from sweep import _values as v
from sweep._errors import InputError
from sweep._fitting.chains import ChainModel
from sweep._fitting.goodness import goodness
from sweep._fitting.model import TAIL, Values, bell_line
from sweep._fitting.uncertainty import LEVEL, Uncertainty
from sweep._numerics import Array, log_sums, usual_float_errors
from sweep._reasons import sentence
from sweep._spec.model import Sweep
from sweep._units.dimensions import ENERGY, FORCE, LENGTH, marked, unit_for
from sweep._units.quantities import bare_value, has_unit
from sweep.theory._core.hazard import bounded_exp

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Fit:
    """The result of `sweep.fit`, whose help lists these attributes and methods."""

    def __init__(self, uncertainty: Uncertainty) -> None:
        self._uncertainty, self._search = uncertainty, uncertainty.search
        self._model, likelihood = self._search.model, self._search.likelihood
        self._data, values = likelihood.data, self._search.values(uncertainty.best.at)
        self._rate = self._model.rate(values)

        self.values = {name: self._marked(name, x) for name, x in values.items()}
        self.errors = {
            name: self._marked(name, uncertainty.errors.get(name, 0.0)) for name in values
        }
        x, log_k0 = bell_line(self._rate, self._data, self._model.kT).tolist()
        self.bell = {"x": marked(x, LENGTH if self._model.si else None), "log_k0": log_k0}
        self.log_likelihood = uncertainty.best.log_likelihood
        self.aic = 2 * (len(self._search.free) - self.log_likelihood)
        self.ks_statistic, self.ks_pvalue, rejections = goodness(
            likelihood.terms(self._rate).residuals, self._data, uncertainty.inflation
        )
        reasons = uncertainty.reasons() + rejections + self._rate.doubts(self._data)
        self.reliable, self.note = not reasons, sentence(reasons)

    def _marked(self, name: str, value: float) -> Any:
        return marked(value, self._model.parameters[name].dimension if self._model.si else None)

    @cached_property
    def spec(self) -> Sweep | None:
        """The best chain under the measured loads, or None for a formula."""
        return self._model.sweep(self.values) if isinstance(self._model, ChainModel) else None

    @usual_float_errors
    def interval(self, name: str, level: float = LEVEL) -> tuple[float, float]:
        """A parameter's confidence interval, from its profile likelihood.

        An end that the data leave open is infinite, or 0 for a positive parameter.
        """
        self._model.parameter(name)
        if name not in self._search.free:
            raise InputError(f"{name} was fixed, and so has no interval")
        low, high = self._uncertainty.intervals[name]
        if (level := v.parsed("level", v.within(0.1, 0.9999), level)) != LEVEL:
            ends = self._uncertainty.interval(name, level)
            # A search that fails leaves an end open, but a narrower interval lies within the usual.
            low, high = np.clip(ends, low, high).tolist() if level < LEVEL else ends
        return self._marked(name, low), self._marked(name, high)

    def log_likelihood_at(self, **values: Any) -> float:
        """The log-likelihood with other values, or -inf if those are impossible.

        They are bare numbers in SI or plain, or have units. The others stay at their best.
        """
        for name, value in values.items():
            if (dimension := self._model.parameter(name).dimension) and has_unit(value):
                value = bare_value(name, value, dimension, "the fit", self._model.si)
            values[name] = value if isinstance(value, float) else v.parsed(name, v.number, value)
        return float(self._search.by_row(self.values | values).sum())

    @usual_float_errors
    def rate(self, force: Any) -> Any:
        """The fitted rate of one copy, at a force or an array. It is NaN where nothing survives."""
        bare = bare_value("force", force, FORCE, "the fit", self._model.si)
        forces = v.parsed("force", lambda given: np.asarray(given, float), bare)
        rates = np.full(forces.shape, np.nan)
        if (in_range := (forces >= 0) & (forces < self._rate.greatest_force)).any():
            rising, places = np.unique(forces[in_range], return_inverse=True)
            rates[in_range] = bounded_exp(self._rate.log_at(rising))[places]
        return rates[()]

    def _measured_forces(self) -> Array:
        """Some that span all but the outermost rows."""
        return np.quantile(self._data.force, np.linspace(TAIL, 1 - TAIL, 9))

    def _error_at(self, forces: Array) -> float:
        """The standard error of the mean of ln k over these forces."""

        def mean_log(values: Values) -> Array:
            return np.array([log_sums(self._model.rate(values).law.log_rates(forces)).mean()])

        return float(self._uncertainty.errors_of(mean_log)[0]) if self._search.free else 0.0

    def _row(self, name: str, value: float, spread: list[float], remark: str) -> list[Any]:
        dimension, si = getattr(value, "dimension", None), self._model.si
        unit = unit_for(dimension, [value], si)
        if abs(value) > 1e4 * unit.size:  # the units of friction lie far apart
            unit = unit_for(dimension, [1e3 * value], si)
        symbol = {"barrier": "kT", "log_k0": "ln(1/s)" if si else ""}.get(name, unit.symbol)
        if dimension is ENERGY:
            remark = ", ".join(filter(None, [f"{value / self._model.kT:.3g} kT", remark]))
        return [name, symbol, *(x / unit.size for x in (value, *spread)), remark]

    @usual_float_errors
    def table(self) -> pd.DataFrame:
        """A row for each parameter, with its `value`, `error` and 95 % interval in its `unit`."""
        found, model, values = self._uncertainty, self._model, self.values
        rows = [
            self._row(
                name, values[name], [found.errors[name], *ends], found.open_ends.get(name, "")
            )
            for name, ends in found.intervals.items()
        ]
        fixed = [name for name in values if name not in found.intervals]
        rows += [self._row(name, values[name], [np.nan] * 3, "fixed") for name in fixed]
        if isinstance(model, ChainModel):
            errors = found.errors_of(lambda at: bell_line(model.rate(at), self._data, model.kT))
            for (name, value), error in zip(self.bell.items(), errors, strict=True):
                rows.append(self._row(name, value, [error, np.nan, np.nan], "as in a Bell fit"))
        columns = ["parameter", "unit", "value", "error", "low", "high", "remark"]
        return pd.DataFrame(rows, columns=columns).assign(reliable=self.reliable, note=self.note)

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

    def _save(self, folder: Path) -> None:
        from matplotlib.figure import Figure

        from sweep._analysis.plots.overview import save_figure
        from sweep._analysis.sheets import write_frame

        write_frame(self.table(), folder / "fit.csv")
        (folder / "fit.txt").write_text(f"{self}\n", encoding="utf-8")
        save_figure(self._draw(Figure()), folder / "fit")

    def _title(self) -> str:
        breaks, rows = int(self._data.broken.sum()), len(self._data.broken)
        survivors = f" and {_text.plural(rows - breaks, 'survivor')}" if rows > breaks else ""
        return f"Fit of {self._model.title} to {_text.plural(breaks, 'break')}{survivors}"

    def _shown(self) -> tuple[list[str], list[list[str]], list[str]]:
        """The table's header and rows, and the lines below it."""
        header = ["parameter", "unit", "value", "error", "95 % from", "to", "remark"]
        rows = [
            [name, unit, *_rounded(*numbers), remark]
            for name, unit, *numbers, remark, _, _ in self.table().itertuples(index=False)
        ]
        quality = (
            f"log-likelihood {self.log_likelihood:.2f}, AIC {self.aic:.1f}, "
            f"Kolmogorov-Smirnov p = {self.ks_pvalue:.2g}"
        )
        verdict = "The fit is reliable." if self.reliable else f"Not reliable: {self.note}."
        return header, rows, [f"columns: {', '.join(self._data.used)}", quality, verdict]

    def __repr__(self) -> str:
        header, rows, lines = self._shown()
        table = map(str.rstrip, _text.table(header, rows).splitlines())
        return "\n".join([self._title(), *table, *lines])

    def _repr_html_(self) -> str:
        header, rows, lines = self._shown()
        return _text.html_table(self._title(), header, rows) + _text.html_paragraphs(lines)


def _rounded(value: float, error: float, low: float, high: float) -> list[str]:
    """A value, its error and its bounds, to the second digit of that error."""
    spelling = ".4g"
    if 1e-5 < error < 1e4 and abs(value) < 1e6:
        spelling = f".{max(1 - math.floor(math.log10(error)), 0)}f"
    return ["" if math.isnan(x) else format(x, spelling) for x in (value, error, low, high)]

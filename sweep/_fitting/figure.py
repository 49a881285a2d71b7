"""The figure of a fit: the distributions, the rate against the force, and a quantile plot."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy import stats

from sweep._analysis.plots.labels import COLOURS
from sweep._fitting.goodness import without_survivors
from sweep._fitting.likelihood import Likelihood, Terms
from sweep._fitting.measurements import Measurements
from sweep._fitting.model import Rate
from sweep._numerics import Array, Mask
from sweep.theory._core.hazard import bounded_exp

_FIT, _PULLS, _HOLDS = COLOURS[1], COLOURS[0], COLOURS[2]
_MOST_BINS, _MOST_POINTS = 30, 2000
_LEGEND: dict[str, Any] = {"fontsize": 8, "frameon": False}
_BOUNDS = np.array([[0.025], [0.975]])


def _edges(values: Array, most: int) -> Array:
    low, high = values.min(), values.max()
    padding = 0 if high > low else abs(high) / 20 or 1e-12
    return np.linspace(low - padding, high + padding, int(np.clip(len(values) ** 0.5, 3, most)) + 1)


def _until(data: Measurements, force: Array | float) -> Likelihood:
    """The same pulls, had they ended at this force, or at the nearest that they could have."""
    ends = np.clip(force, data.min_force, np.minimum(data.max_force, data.force.max()))
    return Likelihood(data._replace(force=np.where(data.held, data.force, ends)))


def _draw_distribution(
    ax: Axes, ends: Array, broken: Mask, edges: Array, expected: Array, colour: str
) -> None:
    """`expected` has the chance that each row has broken, by edge, and last by its own end."""
    *by_edge, by_end = expected
    late = np.maximum(by_edge - by_end, 0)[:, ~broken] / np.maximum(1 - by_end[~broken], 1e-300)
    counts = np.histogram(ends[broken], edges)[0]
    ax.stairs(counts, edges, fill=True, color=colour, alpha=0.5, label="measured")
    if ((top := counts + np.diff(late.sum(axis=1))) > counts + 0.1).any():
        label = "survivors, as the fit expects them to break"
        ax.stairs(top, edges, baseline=counts, fill=True, color="0.85", label=label)
    ax.stairs(np.diff(np.sum(by_edge, axis=1)), edges, color=_FIT, lw=1.5, label="fit")
    ax.set(ylabel="breaks in a bin", ylim=(0, 1.3 * ax.get_ylim()[1]))
    ax.legend(loc="upper left", **_LEGEND)


def _broken_by(terms: Terms, rows: Mask) -> Array:
    return np.asarray(-np.expm1(-terms.residuals[rows]))


def _draw_forces(ax: Axes, likelihood: Likelihood, rate: Rate) -> None:
    data, unit = likelihood.data, likelihood.data.force_unit
    edges = _edges(data.force[rows := ~data.held], _MOST_BINS)
    ends: list[Array | float] = [*edges, data.force]
    expected = np.array([_broken_by(_until(data, end).terms(rate), rows) for end in ends])
    forces, broken = data.force[rows] / unit.size, data.broken[rows]
    _draw_distribution(ax, forces, broken, edges / unit.size, expected, _PULLS)
    ax.set_xlabel(unit.label("rupture force"))


def _draw_lifetimes(ax: Axes, likelihood: Likelihood, rate: Rate) -> None:
    data, unit = likelihood.data, likelihood.data.time_unit
    times = data.lifetime[rows := data.held]
    edges = np.exp(_edges(np.log(np.outer(times, [1 - 1e-9, 1 + 1e-9])).ravel(), _MOST_BINS))
    watched = np.maximum([*(edge + 0 * times for edge in edges), times] - data.min_time[rows], 0)
    expected = -np.expm1(-bounded_exp(likelihood.terms(rate).log_hazard[rows]) * watched)
    _draw_distribution(
        ax, times / unit.size, data.broken[rows], edges / unit.size, expected, _HOLDS
    )
    ax.set(xlabel=unit.label("lifetime"), xscale="log")


def _rates_of_pulls(likelihood: Likelihood, rate: Rate) -> tuple[Array, Array, Array]:
    """The middle of each bin of force, its breaks, and the time that copies have spent in it.

    A `max_force` hides pulls that spent time there too. Only the fit can say how many.
    """
    data, rows = likelihood.data, ~likelihood.data.held
    edges = _edges(data.force[rows & data.broken], _MOST_BINS // 2)
    unlisted = np.expm1(-np.maximum(likelihood.terms(rate).log_listed[rows], -600))

    def time_until(force: Array | float) -> Array:
        return _until(data, force).times(rate)[rows]

    spent = [time_until(np.minimum(x, data.force)).sum() + time_until(x) @ unlisted for x in edges]
    breaks = np.histogram(data.force[rows & data.broken], edges)[0]
    return (edges[1:] + edges[:-1]) / 2, breaks.astype(float), np.diff(spent)


def _rates_of_holds(likelihood: Likelihood, rate: Rate) -> tuple[Array, Array, Array]:
    """The same for holds, which have a bin for each force if there are few."""
    data, rows = likelihood.data, likelihood.data.held
    forces, bins = np.unique(data.force[rows], return_inverse=True)
    if len(forces) > _MOST_BINS:
        bins = np.digitize(data.force[rows], _edges(forces, _MOST_BINS // 2)[1:-1])
    middles = np.bincount(bins, data.force[rows]) / np.maximum(np.bincount(bins), 1)
    spent = np.bincount(bins, likelihood.times(rate)[rows]).astype(float)
    return middles, np.bincount(bins, data.broken[rows]).astype(float), spent


def _draw_rates(ax: Axes, likelihood: Likelihood, rate: Rate, si: bool) -> None:
    data, unit = likelihood.data, likelihood.data.force_unit
    pulls = "pulls, listed or not" if np.isfinite(data.max_force).any() else "pulls"
    kinds = (
        (_rates_of_pulls, ~data.held, pulls, _PULLS),
        (_rates_of_holds, data.held, "holds", _HOLDS),
    )
    for rates_of, rows, name, colour in kinds:
        if data.broken[rows].any():
            forces, breaks, spent = rates_of(likelihood, rate)
            forces, breaks, spent = (x[breaks * spent > 0] for x in (forces, breaks, spent))
            bars = np.abs(stats.gamma.ppf(_BOUNDS, [breaks, breaks + 1]) - breaks) / spent
            x, y = forces / unit.size, breaks / spent
            ax.errorbar(x, y, bars, fmt="o", ms=4, color=colour, label=f"{name} (95 %)")
    low, high = data.force[data.broken].min(), data.force.max()
    padding = (high - low or high) / 20
    forces = np.linspace(max(low - padding, 0), min(high + padding, rate.greatest_force), 200)[:-1]
    log_rates = rate.log_at(forces)
    ax.plot(forces / unit.size, np.exp(np.clip(log_rates, -200, 200)), color=_FIT, label="fit")
    ylabel = "rate of one copy" if data.copies.max() > 1 else "rate of breaking"
    ax.set(xlabel=unit.label("force"), ylabel=ylabel + " (1/s)" * si, yscale="log")
    ax.legend(loc="upper left" if log_rates[0] < log_rates[-1] else "upper right", **_LEGEND)


def _draw_quantiles(ax: Axes, likelihood: Likelihood, rate: Rate) -> None:
    found = without_survivors(likelihood.terms(rate).residuals, likelihood.data)
    count = len(found)
    # The upper tail is shown whole, and the crowded rest is thinned.
    ranks = count + 1 - np.unique(np.geomspace(1, count, _MOST_POINTS).round().astype(int))
    low, middle, high = -np.log(stats.beta.isf([[0.025], [0.5], [0.975]], count + 1 - ranks, ranks))
    ax.fill_between(middle, low, high, color="0.88", label="95 % of each quantile")
    ax.plot(middle, middle, color=_FIT, label="fit")
    ax.plot(middle, found[ranks - 1], ".", ms=4, color="0.15", label="measured")
    ax.set(xlabel="expected quantile", ylabel="integrated rate $H$ at the break")
    ax.legend(loc="upper left", **_LEGEND)


def draw(figure: Figure, likelihood: Likelihood, rate: Rate, si: bool, title: str) -> Figure:
    held = likelihood.data.held
    panels: list[Callable[[Axes, Likelihood, Rate], None]] = []
    panels += [] if held.all() else [_draw_forces]
    panels += [_draw_lifetimes] if held.any() else []
    panels += [partial(_draw_rates, si=si), _draw_quantiles]
    rows, columns = (1, 3) if len(panels) == 3 else (2, 2)
    figure.set(size_inches=(3.9 * columns, 0.2 + 3.4 * rows), layout_engine="constrained")
    for ax, panel in zip(np.ravel(figure.subplots(rows, columns)), panels, strict=True):
        panel(ax, likelihood, rate)
    figure.suptitle(title, fontsize=10, wrap=True)
    return figure

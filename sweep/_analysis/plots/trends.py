"""The panels that follow the lifetime, its ratio to theory and the rupture force along an axis."""

from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, MaxNLocator

from sweep._analysis.assembly import theory_name
from sweep._analysis.plots.labels import NO_FORCE, legend_above, remark
from sweep._analysis.plots.series import Chart
from sweep._methods.interface.estimate import Z
from sweep._model.springs import RAMPS
from sweep._numerics import Array
from sweep._units.dimensions import FORCE, TIME, unit_for

_CROWDED = 50  # points in a series, beyond which they fade so that the curve shows
_WIDEST = 400.0  # of a natural logarithm: beyond it a logarithmic axis would overflow
_MARKER: dict[str, Any] = {"ls": "none", "ms": 8, "mew": 0.8, "zorder": 4}
_PAPER: dict[str, Any] = {"lw": 3.5, "alpha": 0.25, "solid_capstyle": "butt"}

Points = Callable[[xr.Dataset], list[Array]]  # values, and their intervals
Theory = Callable[[dict[str, Array]], Array]


def _line(ax: Axes, chart: Chart, i: int, y: Array, **style: Any) -> None:
    """Draw a theory's curve for series i, with a dash for each value that no line reaches."""
    x = chart.positions(ax, i) if chart.words else chart.curves[i]["x"]
    known = np.pad(np.isfinite(y), 1)
    alone = known[1:-1] & (bool(chart.words) | ~(known[:-2] | known[2:]))
    if not chart.words:
        ax.plot(x, y, **style)
    style |= {"ls": "none", "marker": "_", "ms": 18, "mew": style["lw"]}
    ax.plot(x[alone], y[alone], **style)


def _draw(
    ax: Axes, chart: Chart, points: Points, refined: Theory, paper: Theory | None = None
) -> list[Any]:
    """Draw every series with its theories. Returns the legend's entries for any markers."""
    markers: dict[int, Any] = {}
    for i, (line, _, style, dashes) in enumerate(chart.series):
        # On a steep curve, a point that is moved aside would seem to miss it.
        at = chart.xs if paper and not chart.words else chart.positions(ax, i)
        y, low, high = points(line)
        errors = np.nan_to_num([y - low, high - y], posinf=0).clip(0)
        faint = min(1, max(0.03, _CROWDED / len(at)))
        ax.errorbar(at, y, errors, ls="none", ms=4.5, elinewidth=0.9, alpha=faint, **style)
        flagged, bounded = ~line.reliable.values & np.isfinite(y), np.isnan(y) & np.isfinite(low)
        if flagged.any():
            markers[0] = ax.plot(at[flagged], y[flagged], "kx", label="not reliable", **_MARKER)
        if bounded.any():
            colour = style["color"]
            markers[1] = ax.plot(
                at[bounded], low[bounded], "^", c=colour, label="lower bound", **_MARKER
            )
        _line(ax, chart, i, refined(chart.curves[i]), ls=dashes, color=style["color"], lw=1.1)
        if paper:
            _line(ax, chart, i, paper(chart.curves[i]), color=style["color"], zorder=1, **_PAPER)
    return [marker for (marker,) in markers.values()]


def _key(ax: Axes, chart: Chart, markers: list[Any]) -> None:
    """Add the legend of the kinds of line. The series are named above the ratios."""
    label = "simulation, 95 % intervals"
    handles = [
        Line2D([], [], ls="none", marker="o", ms=4.5, color="0.2", label=label),
        *markers,
        Line2D(
            [], [], color="0.2", label=f"{theory_name(chart.coordinates.cells)} theory", **_PAPER
        ),
        Line2D([], [], color="0.2", lw=1.1, label="refined theory"),
    ]
    legend_above(ax, handles, "", 2)


def draw_ratios(ax: Axes, chart: Chart) -> None:
    """Draw the mean time over Kramers' or Langer's, and the refined theory's ratio as curves."""

    def points(line: xr.Dataset) -> list[Array]:
        return [line.ratio.values, line.ratio_low.values, line.ratio_high.values]

    def refined(curve: dict[str, Array]) -> Array:
        return np.exp((curve["log_refined_time"] - curve["log_theory_time"]).clip(max=_WIDEST))

    chart.lay_out(ax)
    markers = _draw(ax, chart, points, refined)
    ax.axhline(1, color="0.4", lw=0.8, zorder=1)
    ratio, name = chart.summary.ratio, theory_name(chart.coordinates.cells)
    if max(ratio.max(), 1) > 10 * min(ratio.min(), 1):
        ax.set_yscale("log")
    if chart.summary.log_theory_time.isnull().all():
        remark(ax, f"{name} theory does not apply")
    ax.set_ylabel(f"mean time / {name} time")
    handles = [
        Line2D([], [], ls=s.dashes, lw=1.1, ms=4.5, label=s.name, **s.style) for s in chart.series
    ]
    title = "points: simulation, 95 % intervals; curves: refined theory"
    if chart.total > len(handles):
        title += f"\n{len(handles)} of {chart.total} series: select others with .sel"
    longest = max(len(s.name.replace("$", "").replace("\\kappa", "k")) for s in chart.series)
    legend_above(ax, handles + markers, title, 1 if longest > 34 else 2 if longest > 12 else 3)


def _log_times(line: xr.Dataset) -> list[Array]:
    """The logarithms of a series' mean times, and of both ends of their intervals."""
    mean, half = line.log_mean_time.values, Z * line.rel_error.values
    with np.errstate(divide="ignore"):
        given = np.log([line.mean_time_low.values, line.mean_time_high.values])
    return [mean, *np.where(np.isfinite(given), given, [mean - half, mean + half])]


def draw_lifetimes(ax: Axes, chart: Chart) -> None:
    """Draw the mean times. Any that a float cannot hold are drawn by their exponents."""
    logs = chart.summary[["log_mean_time", "log_theory_time", "log_refined_time"]].to_dataarray()
    vast = bool((abs(logs) > _WIDEST).any())

    unit = unit_for(TIME, [] if vast else np.exp(logs.values.ravel()), chart.coordinates.si)

    def height(log: Array) -> Array:
        return np.asarray(log / np.log(10) if vast else np.exp(log) / unit.size)

    chart.lay_out(ax)
    markers = _draw(
        ax,
        chart,
        lambda line: [*map(height, _log_times(line))],
        lambda curve: height(curve["log_refined_time"]),
        lambda curve: height(curve["log_theory_time"]),
    )
    if vast:
        ax.yaxis.set_major_locator(MaxNLocator(7, integer=True, min_n_ticks=1))
        ax.yaxis.set_major_formatter(FuncFormatter(lambda y, _: f"$10^{{{y:.10g}}}$"))
        low, high = ax.get_ylim()
        ax.set_ylim(np.floor(low), np.ceil(high))
    elif logs.notnull().any():
        ax.set_yscale("log")
    ax.set_ylabel(unit.label("mean lifetime"))
    _key(ax, chart, markers)


def draw_forces(ax: Axes, chart: Chart) -> None:
    forces = chart.summary[["mean_force", "theory_force", "refined_force"]].to_dataarray()
    unit = unit_for(FORCE, forces.values.ravel(), chart.coordinates.si)

    def points(line: xr.Dataset) -> list[Array]:
        mean, half = line.mean_force.values / unit.size, Z * line.force_error.values / unit.size
        return [mean, mean - half, mean + half]

    if chart.name in RAMPS and chart.xs.any() and not chart.xs.all():  # at 0 there is no force
        chart = Chart(chart.summary.isel({chart.x: chart.xs != 0}), chart.x)
    chart.lay_out(ax)
    markers = _draw(
        ax,
        chart,
        points,
        lambda curve: curve["refined_force"] / unit.size,
        lambda curve: curve["theory_force"] / unit.size,
    )
    if forces.isnull().all():
        remark(ax, NO_FORCE)
    ax.set_ylabel(unit.label("mean rupture force"))
    _key(ax, chart, markers)

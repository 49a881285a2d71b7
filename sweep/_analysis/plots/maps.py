"""A map of the rupture force, or of the lifetime, over two dimensions of numbers."""

from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.colorbar import Colorbar
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, MaxNLocator

from sweep._analysis.assembly import flagged
from sweep._analysis.plots import labels
from sweep._analysis.plots.series import Chart, place_of
from sweep._errors import InputError
from sweep._methods.skipping import IMPOSSIBLE, TOO_STRONG, TOO_WEAK
from sweep._numerics import Array
from sweep._units.dimensions import FORCE, TIME, unit_for

_SKIPPED = {TOO_STRONG: "^", TOO_WEAK: "v", IMPOSSIBLE: "s"}
_COLOURS = ListedColormap(colormaps["viridis"](np.linspace(0.3, 1, 256)))  # black shows on all
_MARKER: dict[str, Any] = {"ls": "none", "ms": 6, "mec": "k", "mfc": "white"}


def _edges(chart: Chart, axis: Axis, set_scale: Callable[[str], object]) -> Array:
    """Set up an axis, and return the edges of its cells: halfway between them, as it is scaled."""
    if chart.words or len(set(chart.xs)) < max(2, len(chart.xs)):
        raise InputError(f"a map needs numbers along {chart.x!r}: at least two, and all different")
    axis.set_label_text(chart.label)
    if chart.is_logarithmic and chart.xs.min() > 0:
        set_scale("log")
    scale = axis.get_transform()
    at = np.pad(scale.transform(chart.xs), 1, "reflect", reflect_type="odd")
    return np.asarray(scale.inverted().transform((at[1:] + at[:-1]) / 2))


def _draw_contours(ax: Axes, x: Array, y: Array, theory: Array, bar: Colorbar) -> Line2D:
    """Draw the theory at the ticks of the colour bar, and return its entry for the legend."""
    scaled = ax.xaxis.get_transform().transform(x), ax.yaxis.get_transform().transform(y)
    style: dict[str, Any] = {"colors": "k", "linewidths": 0.8, "linestyles": "-"}
    lines = ax.contour(
        *scaled, theory, bar.get_ticks(), transform=ax.transLimits + ax.transAxes, **style
    )
    ax.clabel(lines, fmt=bar.formatter, fontsize=8)
    return Line2D([], [], color="k", lw=0.8, label="contours: refined theory")


def draw_map(figure: Figure, summary: xr.Dataset, x: str, y: str) -> Figure:
    """Fill a figure. Of any further dimensions, it shows the last plane whose results vary."""
    if x == y:
        raise InputError(f"a map needs two dimensions, and x and y are both {x!r}")
    across = Chart(summary, x)
    up = Chart(across.summary, y, "y")
    figure.set_size_inches(6.4, 5)
    figure.set_layout_engine("constrained")
    summary, ax = up.summary, figure.add_subplot()
    times = summary.log_mean_time
    merit = (summary.used > 0).any([x, y]).astype(int) + (times.max([x, y]) > times.min([x, y]))
    last = np.argwhere((merit == merit.max()).values)[-1]
    index = dict(zip(map(str, merit.dims), last.tolist(), strict=True))
    plane = summary.isel(index).transpose(y, x, ...)

    if pulled := "mean_force" in plane and bool(plane.mean_force.notnull().any()):
        unit = unit_for(FORCE, plane.mean_force.values.ravel(), up.coordinates.si)
        values, theory = plane.mean_force / unit.size, plane.refined_force / unit.size
    else:  # by their exponents, which a float holds at any barrier
        unit = unit_for(TIME, [], up.coordinates.si)
        values, theory = plane.log_mean_time / np.log(10), plane.log_refined_time / np.log(10)
    text = FuncFormatter(lambda value, _: f"{value:g}" if pulled else f"$10^{{{value:g}}}$")
    edges = _edges(across, ax.xaxis, ax.set_xscale), _edges(up, ax.yaxis, ax.set_yscale)
    mesh = ax.pcolormesh(*edges, values, cmap=_COLOURS)
    ax.set(xlim=edges[0][[0, -1]], ylim=edges[1][[0, -1]])
    name = unit.label("mean rupture force" if pulled else "mean lifetime")
    bar = figure.colorbar(mesh, label=name, format=text, ticks=MaxNLocator(8))

    handles = []
    if theory.notnull().any() and values.notnull().any():
        handles.append(_draw_contours(ax, across.xs, up.xs, theory.values, bar))
    ways = np.broadcast_to(plane.get("skipped", ""), values.shape)  # earlier releases had none
    marks = {f"skipped: {way}": (ways == way, m) for way, m in _SKIPPED.items()}
    marks["not reliable"] = flagged(plane, None).reshape(values.shape), "X"
    for label, (marked, marker) in marks.items():
        if marked.any():
            rows, columns = np.nonzero(marked)
            handles += ax.plot(
                across.xs[columns], up.xs[rows], marker=marker, label=label, **_MARKER
            )
    if values.isnull().all():
        labels.remark(ax, "no results yet")
    labels.legend_above(ax, handles, labels.name_of(place_of(summary, up.coordinates, index)), 2)
    return figure

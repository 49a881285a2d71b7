"""Cut `compare`'s result into series along one dimension, and lay that out as an x axis."""

import itertools
from collections.abc import Iterator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import LogFormatterSciNotation, LogLocator, NullFormatter, StrMethodFormatter

from sweep._analysis.plots import labels
from sweep._analysis.reading.coordinates import (
    Coordinates,
    coordinates_of,
    with_unit,
)
from sweep._errors import InputError
from sweep._model.axes import Point
from sweep._model.checks import exists
from sweep._model.coordinates import dimension_of
from sweep._model.grid import cell_at
from sweep._model.springs import RAMPS
from sweep._numerics import Array
from sweep._units import temperature
from sweep._units.dimensions import Unit, unit_for
from sweep.theory._dispatch import paper_theory, refined_theory

_MARKERS = "os^DvP*"
_DASHES = ("-", "--", ":", "-.")
_MOST_SERIES = 12
_MOST_TICKS = 12
_NEARLY_A_DECADE = 8  # values that differ by this factor fill a decade, with the axis' margins
_CURVE_POINTS = 33
_QUICK_BEADS = 2000  # up to which the theory of a harmonic chain at rest is quick
_SLOW_POINTS = 60  # of any other theory, in all the curves of a figure
# A single cell is shown amid the theories, which reach so many times as far each way.
_AROUND = {"kappa": 1.2, "tension": 1.1, "flow": 1.1} | dict.fromkeys(RAMPS, 10.0)
_AROUND_POINTS = 9

THEORIES = ("log_theory_time", "log_refined_time", "theory_force", "refined_force")


def _is_parameter(dim: str, coordinates: Coordinates) -> bool:
    return temperature.parameter(dim, coordinates.si) in coordinates.axes


def names_along(summary: xr.Dataset, coordinates: Coordinates, dim: str) -> list[str]:
    """The coordinates that tell the cells along a dimension apart."""
    if _is_parameter(dim, coordinates) and dim in summary.coords:
        return [dim]
    lying = [str(name) for name, c in summary.coords.items() if c.dims == (dim,)]
    if dim in lying and not isinstance(summary.indexes.get(dim), pd.MultiIndex):
        return coordinates.varying(dim) or [dim]
    others = [name for name in lying if name != dim and name not in coordinates.axes]
    differing = [name for name in others if len(set(summary[name].values)) > 1]
    return coordinates.varying(dim) + differing


def place_of(
    summary: xr.Dataset, coordinates: Coordinates, index: dict[str, int]
) -> dict[str, Any]:
    """The coordinates that name what `summary.isel(index)` selects."""
    place: dict[str, Any] = {}
    for dim, i in index.items():
        found = {
            name: summary[name].isel(index, missing_dims="ignore")
            for name in names_along(summary, coordinates, dim)
        }
        single = {coordinates.axis(name): c.values[()] for name, c in found.items() if not c.ndim}
        place |= {n: with_unit(n, value, coordinates.si) for n, value in single.items()} or {dim: i}
    return place


class Series(NamedTuple):
    """The cells that one line of a chart joins, and how to draw them."""

    line: xr.Dataset  # in the order of the axis
    name: str
    style: dict[str, Any]
    dashes: str


def default_x(summary: xr.Dataset, but: str = "") -> str:
    """The dimension that is most worth following: a ramp's rate, kappa, or the longest."""
    sizes = (coordinates := coordinates_of(summary)).sizes

    def merit(dim: str) -> tuple[bool | int, ...]:
        numbers = _is_parameter(dim, coordinates) and summary[dim].dtype.kind in "if"
        alone = summary.used.size == 1 and dim in ("tension", "flow")
        return dim != but, sizes[dim] > 1, dim in RAMPS, alone, dim == "kappa", numbers, sizes[dim]

    return max(sizes, key=merit)


def _make_logarithmic(ax: Axes, span: float) -> None:
    """Give x a logarithmic scale with at least two labels.

    `span` is the largest value over the least. Once an axis shows more than a decade, Matplotlib
    labels only the powers of ten, and a span below 100 may hold just one of those.
    """
    ax.set_xscale("log")
    if _NEARLY_A_DECADE < span < 100:
        ax.xaxis.set_major_locator(LogLocator(subs=(1, 3)))
        ax.xaxis.set_major_formatter(LogFormatterSciNotation(minor_thresholds=(np.inf, np.inf)))
        ax.xaxis.set_minor_formatter(NullFormatter())


class Chart:
    """The series of a summary that has at least the dimension `x`. `xs` are in its `unit`."""

    def __init__(self, summary: xr.Dataset, x: str, axis: str = "x") -> None:
        coordinates = coordinates_of(summary)
        if x not in coordinates.dims:
            raise InputError(
                f"{axis}={x!r} is not a dimension of the cells: use one of {coordinates.dims}"
            )
        names = names_along(summary, coordinates, x)
        along = summary[names[0]] if len(names) == 1 else None
        self.name = coordinates.axis(names[0] if len(names) == 1 else x)
        numeric = along is not None and along.dims == (x,) and along.dtype.kind in "if"
        self.words: list[str] = []
        self.unit = Unit()
        if along is not None and numeric and self.name != "seed" and along.notnull().all():
            summary = summary.isel({x: np.argsort(along.values, kind="stable")})
            values = summary[names[0]].values.astype(float)
            self.unit = unit_for(dimension_of(self.name), values, coordinates.si)
            self.xs = values / self.unit.size
        else:
            self.xs = np.arange(coordinates.sizes[x], dtype=float)
            each = (place_of(summary, coordinates, {x: i}) for i in range(len(self.xs)))
            self.words = [labels.tick(place) for place in each]
        self.summary, self.x, self.coordinates = summary, x, coordinates_of(summary)
        self.series = list(self._series())
        self.total = summary.used.size // len(self.xs)
        self.label = self.unit.label(labels.axis_name(self.name))
        self._shown = self.xs  # the values that the axis spans
        if summary.used.size == 1 and self.name in _AROUND and self.xs.any():
            self._shown = np.sort(
                self.xs * _AROUND[self.name] ** np.linspace(-1, 1, _AROUND_POINTS)
            )
        sizes = abs(self._shown[self._shown != 0])
        self._span = sizes.max() / sizes.min() if len(sizes) else 1
        self.is_logarithmic = self._span >= 20 or (self.name in RAMPS and self._span > 1)

    def _series(self) -> Iterator[Series]:
        """The series to show, with a colour for each M and dashes for the other dimensions."""
        sizes = {dim: size for dim, size in self.coordinates.sizes.items() if dim != self.x}
        dims = sorted(sizes, key=lambda dim: (sizes[dim] == 1, dim != "M"))
        every = list(itertools.product(*(range(sizes[dim]) for dim in dims)))
        picks = np.linspace(0, len(every) - 1, min(len(every), _MOST_SERIES)).round().astype(int)
        shown = [every[i] for i in picks]
        firsts = sorted({index[:1] for index in shown})
        rests = sorted({index[1:] for index in shown}, reverse=True)
        for index in sorted(shown, key=lambda index: rests.index(index[1:])):
            first, rest = firsts.index(index[:1]), rests.index(index[1:])
            rest += first // len(labels.COLOURS)
            colour = labels.COLOURS[first % len(labels.COLOURS)]
            style = {
                "color": colour,
                "marker": _MARKERS[(first + rest // 2) % len(_MARKERS)],
                "markerfacecolor": "white" if rest % 2 else colour,
            }
            where = dict(zip(dims, index, strict=True))
            name = labels.name_of(place_of(self.summary, self.coordinates, where)) or "simulation"
            yield Series(self.summary.isel(where), name, style, _DASHES[rest % len(_DASHES)])

    def lay_out(self, ax: Axes) -> None:
        """Set up the x axis. That of a ramp's rate is logarithmic, or symmetrically so."""
        xs, span = self._shown, self._span
        ax.set_xlabel(self.label)
        if self.words:
            ticks = slice(None, None, -(-len(xs) // _MOST_TICKS))
            ax.set_xticks(xs[ticks], self.words[ticks], fontsize=8 if len(xs) > 3 else None)
            ax.set_xlim(-0.5, len(xs) - 0.5)
        elif len(set(xs)) == 1:
            ax.set_xticks(xs[:1], [labels.number(float(xs[0]))])
        elif self.is_logarithmic:
            if xs.min() > 0:
                _make_logarithmic(ax, span)
            else:
                least = 10 ** np.floor(np.log10(abs(xs[xs != 0]).min()))
                gap = max(1, np.log10(span) / 6)
                ax.set_xscale("symlog", linthresh=least, linscale=gap)
                ax.xaxis.get_major_locator().set_params(numticks=5)  # type: ignore[call-arg]
            if 20 <= span < 1e3 and xs.min() >= 0.01 and xs.max() <= 1e5:
                ax.xaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
                ax.xaxis.set_minor_formatter(NullFormatter())
        else:
            ax.locator_params(axis="x", nbins=6, steps=[1, 2, 5, 10], integer=self.name == "M")

    def positions(self, ax: Axes, i: int) -> Array:
        """The x of series i, set a little apart so that error bars do not hide one another."""
        scale, count = ax.xaxis.get_transform(), len(self.series)
        at = np.asarray(scale.transform(self.xs))
        gaps = np.diff(np.unique(at))
        shift = (gaps.min() if len(gaps) else 0) * 0.25 * (i - (count - 1) / 2) / count
        if not self.words:
            shift = np.clip(shift, -0.012 * gaps.sum(), 0.012 * gaps.sum())
        return np.asarray(scale.inverted().transform(at + shift))

    @cached_property
    def curves(self) -> list[dict[str, Array]]:
        """Each series' theories along "x", between the cells too if that is quick."""
        return [self._curve(series.line) for series in self.series]

    def _curve(self, line: xr.Dataset) -> dict[str, Array]:
        """One series' theories, at its cells and at as many points between as are quick."""
        unknown = np.full(len(self.xs), np.nan)
        given = np.array([self.xs, *(line.get(name, unknown) for name in THEORIES)])
        coordinates = coordinates_of(line)

        def theories_at(i: int, xs: Array) -> list[Array]:
            """At other values of x than that of cell i."""
            point, axis = coordinates.points[i], coordinates.axes.get(self.name)
            if not (point and axis):
                return []
            return [_theories(point | {axis: x * self.unit.size}, x) for x in xs.tolist()]

        if len(self._shown) > len(self.xs):
            return dict(zip(("x", *THEORIES), np.array(theories_at(0, self._shown)).T, strict=True))
        known = [cell for cell in coordinates.cells if cell and cell.M <= _QUICK_BEADS]
        quick = all(cell.kind.gaussian and not cell.kind.ramped for cell in known)
        count = _CURVE_POINTS if quick else _SLOW_POINTS // max(2, len(self.series))
        numbers = not self.words and self.name != "M"
        continuous = numbers and coordinates.varying(self.x) == [self.name]
        complete = len(known) == len(self.xs) and line.barrier.notnull().all()
        steps = count // len(self.xs) if continuous and complete else 0
        columns = [given[:, 0]]
        for i, (a, b) in enumerate(itertools.pairwise(self.xs)):
            alike = np.sign(a) == np.sign(b) != 0
            # A ramp's lifetime is far from that at rest: no curve joins them.
            if alike or self.name not in RAMPS:
                between = (np.geomspace if alike else np.linspace)(a, b, steps + 1)[1:-1]
                columns += theories_at(i, between)
            else:
                columns.append(np.full(len(given), np.nan))
            columns.append(given[:, i + 1])
        return dict(zip(("x", *THEORIES), np.array(columns).T, strict=True))


def _theories(point: Point, x: float) -> Array:
    """x, and the values of `THEORIES` for the chain at a point."""
    if not exists(cell := cell_at(point)):
        return np.array([x, *np.full(len(THEORIES), np.nan)])
    both = paper_theory(cell), refined_theory(cell)
    times = (theory.log_time + np.log(cell.time_unit) for theory in both)
    return np.array([x, *times, *(theory.mean_force * cell.force_unit for theory in both)])

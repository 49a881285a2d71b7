"""The overview figure of any dataset."""

from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sweep._analysis.assembly import flagged, theory_name, warn
from sweep._analysis.comparison import LONG_NAMES, check_comparison, is_comparison, summarise
from sweep._analysis.plots import labels, panels, trends
from sweep._analysis.plots.loads import draw_load, is_of_a_load
from sweep._analysis.plots.maps import draw_map
from sweep._analysis.plots.series import Chart, default_x, place_of
from sweep._analysis.pooling import pool
from sweep._analysis.reading.coordinates import coordinates_of
from sweep._analysis.reading.view import View
from sweep._analysis.survival import LATEST
from sweep._bonds.figure import shown_once
from sweep._errors import InputError
from sweep._model.cell import Cell
from sweep._model.springs import RAMPS
from sweep._numerics import usual_float_errors

# Each panel's row and column, in the order of `figure.axes`, which programs rely on.
_AT_REST = {"ratio": (0, 1), "bonds": (1, 0), "survival": (1, 1), "lifetime": (0, 0)}
_PULLED = {"ratio": (0, 2), "bonds": (1, 1), "survival": (1, 2), "lifetime": (0, 1)}
_PULLED |= {"force": (0, 0), "density": (1, 0)}
# The result of `compare` has no distributions.
_SUMMARY_AT_REST = {"ratio": (0, 1), "bonds": (0, 2), "lifetime": (0, 0)}
_SUMMARY_PULLED = {"ratio": (1, 0), "bonds": (1, 1), "lifetime": (0, 1), "force": (0, 0)}


class _Focus:
    """The cell that the panels of single cells show, and its neighbours in the grid.

    It is the last that has results, which is the longest and stiffest chain.
    """

    def __init__(self, view: View | None, summary: xr.Dataset) -> None:
        self.summary, self.coordinates = summary, coordinates_of(summary)
        self.flagged = flagged(summary, view)
        self.used = summary.used.values.ravel() > 0
        self.ramped = np.array([bool(cell and cell.kind.ramped) for cell in self.coordinates.cells])
        self.broke = summary.bond_count.sum("bond").values.ravel() > 0
        exists, short = summary.barrier.notnull(), summary.mean_time < LATEST / 100
        ranks = (short.values.ravel(), self.ramped, self.broke, self.used, exists.values.ravel())
        self.cell = int(np.lexsort(ranks)[-1])  # the last of these counts most

    def index(self, cell: int) -> dict[str, int]:
        where = map(int, np.unravel_index(cell, self.coordinates.shape))
        return dict(zip(self.coordinates.dims, where, strict=True))

    def along(self, dim: str) -> list[int]:
        """The cells that differ from the focus only along this dimension."""
        index = self.index(self.cell) | {dim: slice(None)}
        numbers = np.arange(len(self.used)).reshape(self.coordinates.shape)
        return list(numbers[tuple(index.values())])

    def place(self, cell: int, *dims: str, but: str = "") -> dict[str, Any]:
        """The coordinates that name a cell, on `dims` or else on all `but` one."""
        index = self.index(cell)
        chosen = {dim: index[dim] for dim in dims or index if dim != but}
        return place_of(self.summary, self.coordinates, chosen)

    def flag(self, cells: list[int]) -> str:
        """The end of a title that shows these cells: a warning, if any is not reliable."""
        return ", not reliable" if self.flagged[cells].any() else ""

    def rates(self, most: int) -> tuple[dict[str, int], str]:
        """A few cells from the slowest pull to the fastest, by name, and what they share."""
        dim = next((dim for dim in RAMPS if self.coordinates.sizes.get(dim, 0) > 1), "")
        cells = [i for i in self.along(dim) if self.ramped[i] and self.used[i]] if dim else []
        if len(cells) < 2:
            title = labels.name_of(self.place(self.cell)) + self.flag([self.cell])
            return {"simulation": self.cell}, title
        cells.sort(key=lambda i: abs(self.place(i, dim)[dim]))
        picks = np.linspace(0, len(cells) - 1, min(most, len(cells))).round().astype(int)
        named = {
            labels.name_of(self.place(cells[i], dim)) + self.flag([cells[i]]): cells[i]
            for i in picks
        }
        return named, labels.name_of(self.place(self.cell, but=dim))


def _draw_bonds(ax: Axes, focus: _Focus, chain: Cell) -> None:
    """Draw where chains break: pooled over kappa as in the paper, or at two loading rates."""
    summary, cell, theory = focus.summary, focus.cell, theory_name([chain])
    special = chain.special_bonds
    if (
        focus.ramped[cell]
        or "kappa" not in focus.coordinates.dims
        or focus.coordinates.varying("kappa") not in ([], ["kappa"])
    ):
        cells, title = focus.rates(2)
        groups = {name: summary.isel(focus.index(i)) for name, i in cells.items()}
        panels.draw_bonds(ax, groups, f"{title}\n95 % intervals".strip(), theory, special)
        return
    line = summary.isel({dim: i for dim, i in focus.index(cell).items() if dim != "kappa"})
    cells_used = [i for i in focus.along("kappa") if focus.broke[i]] or [cell]
    kappas = [focus.place(i, "kappa")["kappa"] for i in cells_used]
    title = labels.pooled_name(focus.place(cell, but="kappa"), kappas) + focus.flag(cells_used)
    groups = {"simulation, 95 % intervals": pool(line, "kappa")}
    panels.draw_bonds(ax, groups, title, theory, special)


def _draw_distributions(axes: dict[str, Axes], focus: _Focus, view: View) -> None:
    title = labels.name_of(focus.place(focus.cell)) + focus.flag([focus.cell])
    if found := view.finding(focus.cell):
        panels.draw_survival(axes["survival"], found, title, view.coordinates.si)
    if "density" in axes:
        cells, title = focus.rates(3)
        findings = {name: view.finding(i) for name, i in cells.items()}
        pulled = {name: each for name, each in findings.items() if each and each.cell.kind.ramped}
        panels.draw_force_densities(axes["density"], pulled, title, view.coordinates.si)


def draw_overview(
    figure: Figure, view: View | None, summary: xr.Dataset, x: str | None = None
) -> Figure:
    """Fill a figure with the panels of a comparison, and of the view that it came from."""
    loads = (*RAMPS, "tension", "flow") if summary.used.size == 1 else RAMPS
    pulls = [name for name in loads if name in summary.coords and summary[name].any()]
    for name in (*pulls, "kappa", "M"):  # so that the labels name them, and there is always an axis
        if not summary[name].ndim and summary[name].notnull():  # a `Bond` leaves kappa out
            summary = summary.expand_dims(name)
    focus = _Focus(view, summary)
    chain = focus.coordinates.cells[focus.cell]
    if not chain or summary.barrier.isnull().all():
        raise InputError(f"there is nothing to draw: {summary.note.values.flat[focus.cell]}")
    chart = Chart(summary, default_x(summary) if x is None else x)
    if focus.ramped.any():
        layout = _PULLED if view else _SUMMARY_PULLED
    else:
        layout = _AT_REST if view else _SUMMARY_AT_REST
    grid = figure.add_gridspec(*(np.max(list(layout.values()), axis=0) + 1))
    axes = {name: figure.add_subplot(grid[at]) for name, at in layout.items()}
    figure.set_size_inches(4.6 * grid.ncols, 4 * grid.nrows)
    figure.set_layout_engine("constrained")

    trends.draw_ratios(axes["ratio"], chart)
    trends.draw_lifetimes(axes["lifetime"], chart)
    axes["ratio"].set_xlim(axes["lifetime"].get_xlim())
    _draw_bonds(axes["bonds"], focus, chain)
    if "force" in axes:
        trends.draw_forces(axes["force"], chart)
    if view:
        _draw_distributions(axes, focus, view)
    for ax in axes.values():
        labels.without_offsets(ax)
    if not focus.used.any():
        why = "no usable results: see compare's note" if focus.flagged.any() else "no results yet"
        for name in ("lifetime", "bonds"):
            labels.remark(axes[name], why)
    return figure


def _draw(figure: Figure, ds: xr.Dataset, x: str | None, y: str | None) -> None:
    if is_of_a_load(ds):
        if x or y:
            raise InputError("x and y are for a sweep's own results: select from this one instead")
        draw_load(figure, ds)
        return
    if is_comparison(ds):
        check_comparison(ds, LONG_NAMES, "plot")
        view, summary = None, ds.compute().transpose(*coordinates_of(ds).dims, ...)
    else:
        summary = summarise(view := View(ds))
    warn(summary, view)
    if y is None:
        draw_overview(figure, view, summary, x)
    else:
        draw_map(figure, summary, default_x(summary, but=y) if x is None else x, y)


@usual_float_errors
def plot(ds: xr.Dataset, x: str | None = None, y: str | None = None) -> Figure:
    """Draw an overview of a dataset, or a map over two of its dimensions.

    The overview shows the lifetimes and their ratios to theory, and for the last cell where it
    breaks and its survival curve. Under a ramp it also shows the rupture forces. A single cell is
    shown amid the theories' curves for nearby loads.

    Parameters
    ----------
    ds : xarray.Dataset
        The result of `run` or `open`, which may be unfinished. Select from it to choose the cells:
        ``plot(ds.sel(M=4))``. From the result of `compare`, it draws all but the distributions.
        The results of `under_load` and `fragment` have figures of their own, without `x` and `y`.
    x : str
        The dimension to follow. By default it is a ramp's rate, or else kappa, or else the longest.
    y : str
        A second dimension of numbers. The figure is then a map of the mean rupture force, or
        without a ramp of the mean lifetime.

    Returns
    -------
    matplotlib.figure.Figure
    """
    import matplotlib.pyplot as plt

    figure = plt.figure()
    try:
        _draw(figure, ds, x, y)
    except BaseException:
        plt.close(figure)
        raise
    return shown_once(figure)


def save_figure(figure: Figure, stem: Path) -> None:
    figure.savefig(stem.with_suffix(".png"), dpi=200)
    figure.savefig(stem.with_suffix(".pdf"))


def save_map(summary: xr.Dataset, x: str, y: str, folder: Path) -> None:
    save_figure(draw_map(Figure(), summary, x, y), folder / "map")


def save_overviews(ds: xr.Dataset, summary: xr.Dataset, folder: Path) -> None:
    """Save the overview of a dataset, or one for each kind of ends if those are swept."""
    parts: dict[str, dict[str, Any]] = {"overview": {}}
    if "ends" in ds.indexes:
        parts = {f"overview-{ends}": {"ends": ds.ends.values == ends} for ends in ds.ends.values}
    for name, part in parts.items():
        if part and summary.barrier.isel(part).isnull().all():  # every such chain was skipped
            continue
        figure = draw_overview(Figure(), View(ds.isel(part)), summary.isel(part))
        save_figure(figure, folder / name)

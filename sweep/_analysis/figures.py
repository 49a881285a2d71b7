"""The overview figure of any dataset."""

import matplotlib as mpl
import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from sweep._analysis import panels
from sweep._analysis.comparison import pool_bonds, summarise
from sweep._analysis.survival import survival
from sweep._analysis.view import View


def draw_overview(figure: Figure, ds: xr.Dataset, summary: xr.Dataset) -> Figure:
    for name in ("M", "kappa"):
        summary = summary if name in summary.dims else summary.expand_dims(name)
    dims = [str(name) for name in summary.barrier.dims]
    longest = max((name for name in dims if name != "ends"), key=lambda name: summary.sizes[name])
    x = "kappa" if summary.sizes["kappa"] > 1 or summary.sizes[longest] == 1 else longest

    axes = figure.subplots(1, 3 if "first_passage_time" in ds else 2)
    figure.set_size_inches(4.2 * len(axes), 4)
    figure.set_layout_engine("constrained")
    panels.draw_ratios(axes[0], summary, x)

    # The other panels show the last cell that has results: the longest and stiffest chain.
    filled = np.flatnonzero(summary.used.values)
    index = np.unravel_index(filled[-1] if len(filled) else 0, summary.barrier.shape)
    cell = {name: summary[name].values.tolist()[i] for name, i in zip(dims, index, strict=True)}
    line = {name: value for name, value in cell.items() if name != "kappa"}
    pooled = pool_bonds(summary.sel(line))
    kappas = summary.kappa.values[summary.used.sel(line).values > 0].tolist()
    title = panels.pooled_name(line, kappas or [cell["kappa"]])
    panels.draw_bonds(axes[1], {"simulation, 95 % intervals": pooled}, title)
    if len(axes) == 3:
        curve = survival(ds.sel({name: value for name, value in cell.items() if name in ds.dims}))
        panels.draw_survival(axes[2], curve, panels.name_of(cell))
    return figure


def plot(ds: xr.Dataset) -> Figure:
    """Draw the ratios to theory, and for the last cell where it breaks and its survival curve.

    `ds` may be unfinished. Select from it to choose the cells: ``plot(ds.sel(M=4))``.
    """
    import matplotlib.pyplot as plt

    summary = summarise(View(ds))
    figure = draw_overview(plt.figure(), ds, summary)
    if "inline" in mpl.get_backend():  # a notebook shows the value; pyplot would show it again
        plt.close(figure)
    return figure

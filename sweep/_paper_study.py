"""The study of C. F. Lee, arXiv:0906.3754, at its own time step and in continuous time."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from scipy import special

from sweep import _text
from sweep._analysis import report, sheets
from sweep._analysis.comparison import compare
from sweep._analysis.plots import labels, panels, trends
from sweep._analysis.plots.overview import save_figure
from sweep._analysis.plots.series import Chart
from sweep._analysis.pooling import pool_bonds
from sweep._scheduling.api import run
from sweep._spec.model import Sweep

_KAPPA = {"fixed": range(1000, 2001, 200), "open": range(1400, 2401, 200)}
_STEPS = (2e-6, 0.0)
_POOLED = 3  # the paper's histograms pool its three stiffest chains of eight beads
_FIGURES = {"fixed": 3, "open": 4}  # their numbers in the paper
_CHANCE = 0.001  # a p-value below this rejects a theory


def _figure(summary: xr.Dataset, pooled: xr.Dataset, ends: str) -> Figure:
    """One of the paper's result figures: the ratio to its formula, and where chains break."""
    figure = Figure(figsize=(4.6, 7), layout="constrained")
    upper, lower = figure.subplots(2, 1, height_ratios=(3, 2))
    trends.draw_ratios(upper, Chart(summary, "kappa"))
    groups = {labels.name_of({"dt": dt}): pooled.sel(dt=dt) for dt in _STEPS}
    title = labels.pooled_name({"M": 8}, map(float, _KAPPA[ends][-_POOLED:]))
    panels.draw_bonds(lower, groups, title, "Kramers")
    figure.suptitle(f"{ends.capitalize()} ends: the paper's Fig. {_FIGURES[ends]}", fontsize=11)
    return figure


def _pooled_table(pooled: xr.Dataset, ends: str) -> str:
    """The shares of breaks by bond, beside Kramers', as text."""
    rows = [
        [
            f"dt={dt:g}",
            *(f"{share:.3f}" for share in pooled.bond_frequency.sel(dt=dt).values),
            *(
                f"{pooled[p].sel(dt=dt).item():.3f}"
                for p in ("bond_p_value", "refined_bond_p_value")
            ),
        ]
        for dt in _STEPS
    ]
    shares = pooled.theory_bond_probability.sel(dt=0).values
    rows.append(["Kramers", *(f"{share:.3f}" for share in shares), "", ""])
    header = ["bond", *map(str, pooled.bond.values), "p Kramers", "p refined"]
    kappas = ", ".join(map(str, _KAPPA[ends][-_POOLED:]))
    return f"Where M=8 breaks, pooled over kappa={kappas}:\n\n{_text.table(header, rows)}"


def _mean_ratio(cells: xr.Dataset, name: str = "ratio") -> str:
    """The mean of the cells' ratios to a theory, and its standard error."""
    error = float(np.sqrt(((cells[name] * cells.rel_error) ** 2).sum())) / cells[name].size
    digits = 2 if error >= 0.005 else 3
    return f"{cells[name].mean().item():.{digits}f} +- {error:.{digits}f}"


def _lifetimes(cells: xr.Dataset) -> str:
    """How the mean lifetimes compare with Kramers', in the softest and the stiffest chains."""
    low, high = (cells.isel(kappa=end) for end in (0, -1))
    return (
        f"{_mean_ratio(low)} times Kramers' near {low.barrier.mean().item():.0f} kT, and "
        f"{_mean_ratio(high)} near {high.barrier.mean().item():.0f} kT"
    )


def _places(pooled: xr.Dataset) -> str:
    """Whether chains break where Kramers' theory says. Fisher's method joins the time steps."""
    tests = np.maximum(pooled.bond_p_value.values, 1e-300)
    p_value = float(special.chdtrc(2 * len(tests), -2 * np.log(tests).sum()))
    return f"{'as' if p_value >= _CHANCE else 'not as'} Kramers' theory says (p = {p_value:.2g})"


def verdict(summaries: dict[str, xr.Dataset], pools: dict[str, xr.Dataset]) -> list[str]:
    """How far the paper's theory holds, from the comparisons and pooled bonds, by `ends`."""
    names = ["barrier", "ratio", "refined_ratio", "rel_error"]
    parts = [each[names].reset_coords(drop=True).drop_vars("kappa") for each in summaries.values()]
    cells = xr.concat(parts, "ends")
    off = abs(cells.ratio.mean(["ends", "M"]) - 1)
    improves = (off.isel(kappa=-1) < off.isel(kappa=0)).all()
    stepped, continuous = (cells.sel(dt=dt) for dt in _STEPS)
    return [
        f"Verdict: the paper's theory, Kramers', {'improves' if improves else 'does not improve'} "
        f"as the barrier rises. On average the stiffest chains' lifetimes are within "
        f"{off.isel(kappa=-1).max().item():.0%} of it.",
        f"- With the paper's time step, the mean lifetime is {_lifetimes(stepped)}.",
        f"- In continuous time it is {_lifetimes(continuous)}.",
        f"- Over all {cells.ratio.size} cells it is {_mean_ratio(cells, 'refined_ratio')} times "
        "the refined theory's, which allows for a finite barrier, the start from rest and dt.",
        *(
            f"- With {ends} ends, each bond's share of the breaks is {_places(pooled)}."
            for ends, pooled in pools.items()
        ),
    ]


def reproduce(folder: Path, workers: int | None) -> Iterator[str]:
    """Leave stores, CSV files and figures in `folder`, and yield the tables and the verdict."""
    summaries, pools = {}, {}
    for ends, kappa in _KAPPA.items():
        spec = Sweep(ends=ends, M=[4, 6, 8], kappa=kappa, dt=_STEPS, replicas=1000)
        ds = run(spec, folder / f"{ends}.zarr", workers=workers)
        summary = compare(ds.sel(M=list(spec.M), kappa=list(kappa), dt=sorted(_STEPS)))
        pooled = pool_bonds(summary.sel(M=8, kappa=list(kappa[-_POOLED:])))
        sheets.write_csv(summary, folder / f"{ends}.csv")
        sheets.write_bonds_csv(pooled, folder / f"{ends}-bonds.csv")
        save_figure(_figure(summary, pooled, ends), folder / ends)
        yield f"{report.table(summary)}\n\n{_pooled_table(pooled, ends)}\n"
        summaries[ends], pools[ends] = summary, pooled
    yield "\n".join(verdict(summaries, pools))
    for ends, number in _FIGURES.items():
        yield f"- {folder / ends}.png is the paper's Fig. {number}, beside its store and CSV files."

"""The study of C. F. Lee, arXiv:0906.3754, at its own time step and in continuous time."""

from collections.abc import Iterator
from pathlib import Path

import xarray as xr
from matplotlib.figure import Figure

from sweep import _text
from sweep._analysis import report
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


def _figure(summary: xr.Dataset, pooled: xr.Dataset, ends: str) -> Figure:
    """One of the paper's result figures: the ratio to its formula, and where chains break."""
    figure = Figure(figsize=(4.6, 7), layout="constrained")
    upper, lower = figure.subplots(2, 1, height_ratios=(3, 2))
    trends.draw_ratios(upper, Chart(summary, "kappa"))
    groups = {labels.name_of({"dt": dt}): pooled.sel(dt=dt) for dt in _STEPS}
    title = labels.pooled_name({"M": 8}, _KAPPA[ends][-_POOLED:])
    panels.draw_bonds(lower, groups, title, "Kramers")
    figure.suptitle(f"{ends.capitalize()} ends", fontsize=11)
    return figure


def _pooled_table(pooled: xr.Dataset, ends: str) -> str:
    """The shares of breaks by bond, beside the paper's, as text."""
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
    rows.append(["paper", *(f"{share:.3f}" for share in shares), "", ""])
    header = ["bond", *map(str, pooled.bond.values), "p paper", "p refined"]
    kappas = ", ".join(map(str, _KAPPA[ends][-_POOLED:]))
    return f"Where M=8 breaks, pooled over kappa={kappas}:\n\n{_text.table(header, rows)}"


def reproduce(folder: Path, workers: int | None) -> Iterator[str]:
    """Leave stores, CSV files and figures in `folder`, and yield the tables."""
    for ends, kappa in _KAPPA.items():
        spec = Sweep(ends=ends, M=[4, 6, 8], kappa=kappa, dt=_STEPS, replicas=1000)
        ds = run(spec, folder / f"{ends}.zarr", workers=workers)
        summary = compare(ds.sel(M=list(spec.M), kappa=list(kappa), dt=sorted(_STEPS)))
        pooled = pool_bonds(summary.sel(M=8, kappa=list(kappa[-_POOLED:])))
        report.write_csv(summary, folder / f"{ends}.csv")
        report.write_bonds_csv(pooled, folder / f"{ends}-bonds.csv")
        save_figure(_figure(summary, pooled, ends), folder / ends)
        yield f"{report.table(summary)}\n\n{_pooled_table(pooled, ends)}\n"

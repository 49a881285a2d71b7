"""The panels of single cells: where they break, when, and at what force."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from sweep._analysis.assembly import theory_name
from sweep._analysis.bond_statistics import ALONG_BOND
from sweep._analysis.forces import densities_of
from sweep._analysis.plots.labels import COLOURS, NO_FORCE, legend_above, remark
from sweep._analysis.reading.view import Finding
from sweep._analysis.survival import LATEST, curves_of, usual_times
from sweep._methods.interface.estimate import Z
from sweep._text import describe
from sweep._units.dimensions import FORCE, TIME, unit_for

_MOST_BARS = 40
_NOTABLE_SHARE = 0.2  # of the breaks, above which a bond is drawn alone
_LOWEST_SHARE = 1e-3  # shown of a curve from a rate


def _drawn_alone(groups: Iterable[xr.Dataset], special: Sequence[int]) -> list[int]:
    """The bonds of a long chain that differ from the others, or take many of the breaks."""
    shares = pd.concat([group.bond_frequency.to_series() for group in groups], axis=1).max(axis=1)
    notable = shares[shares.index.isin(special) | (shares > _NOTABLE_SHARE)]
    return sorted(notable.fillna(0).nlargest(_MOST_BARS // 2).index)


def draw_bonds(
    ax: Axes, groups: dict[str, xr.Dataset], title: str, theory: str, special: Sequence[int] = ()
) -> None:
    """Draw frequencies with 95 % intervals, and both theories, for chains of one length."""
    handles: list[Any] = []
    width, alone = 0.8 / len(groups), _drawn_alone(groups.values(), special)
    for i, (name, group) in enumerate(groups.items()):
        group = group.isel(bond=group.bond_count.notnull().values)
        # A long chain is shown in runs of neighbouring bonds.
        run = -(-group.sizes["bond"] // _MOST_BARS)
        by_bond = pd.DataFrame({name: group[name].values for name in ("bond", *ALONG_BOND)})
        by_bond["variance"] = by_bond.bond_error**2
        is_alone = by_bond.bond.isin(alone)
        runs = by_bond.groupby(np.where(is_alone, -by_bond.bond, by_bond.index // run))
        means, sizes = runs.mean(), runs.size()
        half = width * np.maximum(sizes, run / 2) / 2  # wide enough to be seen
        at = means.bond + run * width * (i - (len(groups) - 1) / 2)
        bars = ax.bar(
            at,
            means.bond_frequency.fillna(0),
            2 * half,
            yerr=Z * np.sqrt(means.variance.fillna(0) / sizes),
            color=("#9CC7E4", "#E3EEF6")[i % 2],
            edgecolor=COLOURS[0],
            linewidth=0.6,
            error_kw={"elinewidth": 0.9, "ecolor": COLOURS[0]},
            label=name,
        )
        paper = ax.hlines(
            means.theory_bond_probability, at - half, at + half, "k", lw=1.3, zorder=3
        )
        (refined,) = ax.plot(
            at, means.refined_bond_probability, "D", color=COLOURS[1], ms=3, zorder=4
        )
        handles.append(bars)
    paper.set_label(f"{theory} theory")
    refined.set_label("refined theory")
    ax.xaxis.set_major_locator(MaxNLocator(10 if run == 1 else 6, integer=True, min_n_ticks=1))
    ax.set_xlim(0.4 - run / 10, group.sizes["bond"] + 0.6 + run / 10)
    xlabel = "bond" if run == 1 else f"bond, averaged in groups of {run}"
    if run > 1 and alone:
        xlabel += f"\ndrawn alone: {describe(tuple(alone)) if len(alone) < 6 else 'narrow bars'}"
    ax.set(xlabel=xlabel, ylabel="share of breaks")
    legend_above(ax, [*handles, paper, refined], title, 2)


def draw_survival(ax: Axes, found: Finding, title: str, si: bool) -> None:
    curve = curves_of(found, usual_times(found, 401))
    unit = unit_for(TIME, curve["time"], si)
    time = curve["time"] / unit.size
    intact, counted = curve["survival"], curve["source"] != "rate"
    ax.fill_between(
        time, curve["survival_low"], curve["survival_high"], color=COLOURS[0], alpha=0.2, lw=0
    )
    label = f"{'simulation' if counted else 'from the simulated rate'}, 95 % band"
    theory = f"{theory_name([found.cell])} theory"
    handles = [
        *ax.plot(time, intact, color=COLOURS[0], label=label),
        *ax.plot(time, curve["theory_survival"], "k", lw=1, label=theory),
        *ax.plot(time, curve["refined_survival"], "--", color=COLOURS[1], label="refined theory"),
    ]
    start = time[1] if time[1] > time[-1] / 2 else 0  # a ramp's drop may be narrow
    ax.set(xlabel=unit.label("time"), ylabel="share still intact", xlim=(start, time[-1]))
    # Without a ramp the curve is nearly exponential, and so straight on a logarithmic axis.
    if (lowest := np.nanmin(intact, initial=1)) < 0.2 and not found.cell.kind.ramped:
        least = 0.5 / curve["used"] if counted else _LOWEST_SHARE
        ax.set(yscale="log", ylim=(max(lowest / 2, least), 1.2))
    elif time[-1] > LATEST / 2 and lowest > 0.999:
        ax.set_ylim(0, 1.05)
        remark(ax, "the lifetime is beyond the range of a float")
    legend_above(ax, handles, title, 2)


def draw_force_densities(ax: Axes, findings: dict[str, Finding], title: str, si: bool) -> None:
    """Draw the distribution of each cell's rupture forces, beside both theories."""
    curves = {name: densities_of(found) for name, found in findings.items()}
    unit = unit_for(FORCE, [f for curve in curves.values() for f in curve["force"]], si)
    handles: list[Any] = []
    tallest = 0.0
    for colour, (name, curve) in zip(COLOURS, curves.items(), strict=False):
        forces = curve["force"] / unit.size
        heights, paper, refined = (
            curve[f"{source}force_density"] * unit.size for source in ("", "theory_", "refined_")
        )
        if np.isnan([heights, refined]).all():
            continue
        label = f"{name}, from rates" if curve["source"] == "rate" else name
        handles.append(
            ax.fill_between(forces, heights, label=label, color=colour, alpha=0.35, lw=0)
        )
        ax.plot(forces, refined, color=colour, lw=1.1)
        ax.plot(forces, paper, ":", color=colour, lw=1.1)
        tallest = np.nanmax([tallest, *heights, *refined])
    if not handles:
        remark(ax, NO_FORCE)
    theory = theory_name(found.cell for found in findings.values())
    handles += [
        Line2D([], [], color="0.2", lw=1.1, ls=":", label=f"{theory} theory"),
        Line2D([], [], color="0.2", lw=1.1, label="refined theory"),
    ]
    ax.set(
        xlabel=unit.label("rupture force"),
        ylabel=unit.inverse.label("probability density"),
        ylim=(0, 1.15 * tallest or 1),
    )
    legend_above(ax, handles, title, 2)

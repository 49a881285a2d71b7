"""The panels of single cells: where they break, when, and at what force."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from sweep._analysis.plots.labels import COLOURS, NO_FORCE, legend_above, remark, theory_name
from sweep._analysis.reading.view import Finding
from sweep._analysis.survival import LATEST, curves_of, usual_times
from sweep._model.chain import force_at
from sweep._numerics import Array

_MOST_BARS = 40
_FINE = 2001  # times, from which the forces' distribution is interpolated
_TAIL = 1e-3  # the share of that distribution that is left out at each end
_LOWEST_SHARE = 1e-3  # shown of a curve from a rate


def draw_bonds(ax: Axes, groups: dict[str, xr.Dataset], title: str, theory: str) -> None:
    """Draw frequencies with 95 % intervals, and both theories, for chains of one length."""
    handles: list[Any] = []
    width = 0.8 / len(groups)
    for i, (name, group) in enumerate(groups.items()):
        group = group.isel(bond=group.bond_count.notnull().values)
        # A long chain is shown in runs of neighbouring bonds.
        run = -(-group.sizes["bond"] // _MOST_BARS)
        by_bond = group.assign(variance=group.bond_error**2)
        runs: Any = by_bond.coarsen(bond=run, boundary="pad")
        means = runs.mean()
        sizes = np.minimum(run, group.sizes["bond"] - run * np.arange(means.sizes["bond"]))
        at = means.bond.values + run * width * (i - (len(groups) - 1) / 2)
        bars = ax.bar(
            at,
            means.bond_frequency.fillna(0),
            width * sizes,
            yerr=1.96 * np.sqrt(means.variance.fillna(0) / sizes),
            color=("#9CC7E4", "#E3EEF6")[i % 2],
            edgecolor=COLOURS[0],
            linewidth=0.6,
            error_kw={"elinewidth": 0.9, "ecolor": COLOURS[0]},
            label=name,
        )
        half = width * sizes / 2
        paper = ax.hlines(
            means.theory_bond_probability, at - half, at + half, "k", lw=1.3, zorder=3
        )
        (refined,) = ax.plot(
            at, means.refined_bond_probability, "D", color=COLOURS[1], ms=3, zorder=4
        )
        handles.append(bars)
    paper.set_label(f"{theory} theory")
    refined.set_label("refined theory")
    ax.xaxis.set_major_locator(MaxNLocator(10, integer=True, min_n_ticks=1))
    ax.set_xlim(0.4 - run / 10, group.sizes["bond"] + 0.6 + run / 10)
    ax.set(xlabel="bond" if run == 1 else f"bond (means of {run})", ylabel="share of breaks")
    legend_above(ax, [*handles, paper, refined], title, 2)


def draw_survival(ax: Axes, found: Finding, title: str) -> None:
    curve = curves_of(found, time := usual_times(found, 401))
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
    ax.set(xlabel="time", ylabel="share still intact", xlim=(0, time[-1]))
    # Without a ramp the curve is nearly exponential, and so straight on a logarithmic axis.
    if (lowest := np.nanmin(intact, initial=1)) < 0.2 and not found.cell.kind.ramped:
        least = 0.5 / curve["used"] if counted else _LOWEST_SHARE
        ax.set(yscale="log", ylim=(max(lowest / 2, least), 1.2))
    elif time[-1] > LATEST / 2 and lowest > 0.999:
        ax.set_ylim(0, 1.05)
        remark(ax, "the lifetime is beyond the range of a float")
    legend_above(ax, handles, title, 2)


def _density(forces: Array, intact: Array, edges: Array) -> Array:
    """The density of the break force between `edges`, from the survival at each of `forces`."""
    order = slice(None, None, 1 if forces[-1] >= forces[0] else -1)
    return np.asarray(abs(np.diff(np.interp(edges, forces[order], intact[order]))) / np.diff(edges))


def _span(times: Array, intact: Array) -> tuple[float, float]:
    """The times between which nearly all chains break."""
    inside = np.flatnonzero((intact < 1 - _TAIL) & (intact > _TAIL))
    if not len(inside):
        return times[0], times[-1]
    return times[max(inside[0] - 1, 0)], times[min(inside[-1] + 1, len(times) - 1)]


def draw_force_histograms(ax: Axes, findings: dict[str, Finding], title: str) -> None:
    """Draw each cell's break forces: bars from lifetimes, or a shaded curve from rates."""
    handles: list[Any] = []
    tallest = 0.0
    for colour, (name, found) in zip(COLOURS, findings.items(), strict=False):
        first = curves_of(found, usual_times(found, _FINE))
        shown = "survival" if first["used"] else "refined_survival"
        start, end = _span(first["time"], first[shown])
        margin = (end - start) / 4
        low, high = sorted(force_at(found.cell, np.array([start, end])))
        if np.isnan(low + high):  # the wall has overstretched the chain
            continue
        times = np.linspace(max(start - margin, 0), end + margin, _FINE)
        curve = curves_of(found, times[~np.isnan(force_at(found.cell, times))])
        forces = force_at(found.cell, curve["time"])
        if not forces.min() < forces.max():
            continue
        fine = np.linspace(forces.min(), forces.max(), 161)
        middles = (fine[1:] + fine[:-1]) / 2
        look: dict[str, Any] = {"color": colour, "alpha": 0.35, "lw": 0}
        if curve["source"] == "lifetimes" and low < high:
            bins = int(np.clip(2 * curve["used"] ** (1 / 3), 5, _MOST_BARS))
            heights = _density(forces, curve["survival"], edges := np.linspace(low, high, bins + 1))
            handles.append(ax.stairs(np.nan_to_num(heights), edges, fill=True, label=name, **look))
        else:
            heights = _density(forces, curve["survival"], fine)
            label = f"{name}, from rates" if curve["source"] == "rate" else name
            handles.append(ax.fill_between(middles, heights, label=label, **look))
        refined = _density(forces, curve["refined_survival"], fine)
        ax.plot(middles, refined, color=colour, lw=1.1)
        ax.plot(
            middles, _density(forces, curve["theory_survival"], fine), ":", color=colour, lw=1.1
        )
        tallest = np.nanmax([tallest, *heights, *refined])
    if not handles:
        remark(ax, NO_FORCE)
    theory = theory_name(found.cell for found in findings.values())
    handles += [
        Line2D([], [], color="0.2", lw=1.1, ls=":", label=f"{theory} theory"),
        Line2D([], [], color="0.2", lw=1.1, label="refined theory"),
    ]
    ax.set(xlabel="force at the break", ylabel="probability density", ylim=(0, 1.15 * tallest or 1))
    legend_above(ax, handles, title, 2)

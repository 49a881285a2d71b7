"""The figures of the results of `under_load` and of `fragment`."""

from collections.abc import Iterator

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter

from sweep._analysis.assembly import cell_label
from sweep._analysis.plots import labels
from sweep._errors import InputError
from sweep._numerics import Array, Indices
from sweep._units.dimensions import FORCE, TIME, typeset, unit_for

_MOST_DOTS = 100  # lengths or bonds that are drawn one by one
_BROADENING = 0.015  # of a distribution of more lengths, in log10
_NARROW = 0.2  # of a history: breaks that crowd into less are shown from their own start

_ALONG = {"time": "time", "cycles": "pulses"}
_NEEDED = {
    "break_probability": ("cumulative_hazard", "bond_frequency", "time", "reliable", "note"),
    "Mn": ("number", "Mw", "Mn_error", "Mw_error", "length", "reliable", "note"),
}


def is_of_a_load(ds: object) -> bool:
    return isinstance(ds, xr.Dataset) and not _NEEDED.keys().isdisjoint(ds.data_vars)


def _spread_over(count: int) -> Indices:
    """As many of so many items as there are colours."""
    return np.unique(np.linspace(0, count - 1, len(labels.COLOURS)).round().astype(int))


def _cells(result: xr.Dataset, variable: str) -> Iterator[tuple[xr.Dataset, str, str]]:
    """Some of the cells that have this variable, each with its name and colour."""
    dims, shape = result.note.dims, result.note.shape
    known = result[variable].notnull().any([d for d in result[variable].dims if d not in dims])
    if not len(cells := np.flatnonzero(known.transpose(*dims))):
        raise InputError(f"there is nothing to draw: {result.note.values.flat[0]}")
    varying = result.squeeze([dim for dim in dims if result.sizes[dim] == 1], drop=True)
    for cell, colour in zip(cells[_spread_over(len(cells))], labels.COLOURS, strict=False):
        own = result.isel(dict(zip(dims, np.unravel_index(cell, shape), strict=True)))
        name = [labels.number(cell_label(varying, cell))] if result.note.size > 1 else []
        yield own, ", ".join(name + ([] if own.reliable else ["not reliable"])), colour


def _loads(result: xr.Dataset) -> list[xr.DataArray]:
    """The history's tension or flow, or nothing if the result has lost that coordinate."""
    return [result[n] for n in ("tension", "flow") if n in result and "time" in result[n].dims]


def _draw_history(axes: list[Axes], result: xr.Dataset) -> None:
    whole, close, bonds = axes
    load = _loads(result)[0]
    times, si = result.time.values, "units" in result.time.attrs
    cells = list(_cells(result, "break_probability"))
    broken = np.array([-np.expm1(-own.cumulative_hazard.values) for own, *_ in cells])
    first = np.maximum((broken > 1e-3 * broken[:, -1:]).argmax(axis=1) - 1, 0).min()
    last = (broken >= (1 - 1e-3) * broken[:, -1:]).argmax(axis=1).max()
    width = times[last] - times[first]
    start, end = times[first] - width / 4, times[last] + width / 4
    if not 0 < width < _NARROW * np.ptp(times):
        start, end = times[0], times[-1]

    unit = unit_for(TIME, times[[0, -1]], si)
    force = unit_for(FORCE, [load.values.min(), load.values.max()], si)
    whole.plot(times / unit.size, load / force.size, color="0.2")
    if end - start < np.ptp(times):
        span = np.array([start, end]) / unit.size
        whole.axvspan(*span, color="#E69F00", alpha=0.4, lw=2)
        whole.set_title("the shaded time is enlarged on the right", fontsize=8)
    whole.set(xlabel=unit.label("time"), ylabel=force.label(str(load.name)))

    origin = start if end - start < 1e-3 * abs(start) else 0
    name = f"time after {unit.text(origin, 12)}" if origin else "time"
    unit = unit_for(TIME, [start - origin, end - origin], si)
    for (own, label, colour), shares in zip(cells, broken, strict=True):
        close.plot((times - origin) / unit.size, shares, color=colour, label=label)
        style = "o-" if own.sizes["bond"] <= _MOST_DOTS else "-"
        bonds.plot(own.bond, own.bond_frequency, style, color=colour, ms=3, lw=1)
    close.set(xlabel=unit.label(name), ylabel="share of the chains broken")
    for ax in (whole, close):
        ax.xaxis.set_major_locator(MaxNLocator(5))
    close.set_xlim((start - origin) / unit.size, (end - origin) / unit.size)
    if (finals := broken[broken[:, -1] > 0, -1]).size and finals.max() > 100 * finals.min():
        close.set(yscale="log", ylim=(finals.min() / 1e3, 3 * finals.max()))
    bonds.set(xlabel="bond number", ylabel="share of the breaks", ylim=(0, None))
    bonds.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))


def _broadened(lengths: Array, weights: Array) -> tuple[Array, Array]:
    """Lengths, and dw/dlogM at each, as a chromatogram would show them."""
    logs = np.log10(lengths)
    held = logs[(weights > 1e-4 * weights.max(axis=1, keepdims=True)).any(axis=0)]
    at = np.linspace(held[0] - 4 * _BROADENING, held[-1] + 4 * _BROADENING, 600)
    widths = np.maximum(_BROADENING, 0.35 / lengths)[:, None]  # or single lengths would stand out
    kernel = np.exp(-(((at - logs[:, None]) / widths) ** 2) / 2) / (widths * np.sqrt(2 * np.pi))
    return 10**at, weights @ kernel


def _size_of_a_bead(cell: xr.Dataset) -> tuple[float, str]:
    """In the unit of an axis of sizes, and that axis's label."""
    if "bead_molar_mass" in cell and "units" in cell.bead_molar_mass.attrs:
        return cell.bead_molar_mass.item(), "molar mass (kg/mol)"
    return 1, "length (beads)"


def _draw_distributions(ax: Axes, cell: xr.Dataset, along: str) -> None:
    shown = cell.number.isel({along: _spread_over(cell.sizes[along])}).transpose(along, "length")
    lengths, weights = shown.length.values, shown.fillna(0).values * shown.length.values
    weights /= weights.sum(axis=1, keepdims=True)
    style, (bead, size) = ".-", _size_of_a_bead(cell)
    ax.set(xlabel=size, ylabel="share of the weight")
    if len(lengths) > _MOST_DOTS:
        style, (lengths, weights) = "-", _broadened(lengths, weights)
        ax.set(xscale="log", ylabel=r"d$w$/dlog$_{10} M$")
        ax.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if lengths[0] > 20 else (1,)))
        ax.xaxis.set_major_formatter("{x:g}")
        ax.xaxis.set_minor_formatter(NullFormatter())
    for when, shares, colour in zip(shown[along].values, weights, labels.COLOURS, strict=False):
        unit = unit_for(TIME, [when], "units" in cell[along].attrs)
        label = f"{when:,}" if along == "cycles" else typeset(unit.text(when, 4))
        ax.plot(bead * lengths, shares, style, color=colour, label=label, lw=1.2)
    ax.legend(title=_ALONG[along], frameon=False, fontsize=8)
    ax.set_ylim(bottom=0)


def _scale_to(ax: Axes, rising: Array) -> None:
    """Make the x axis logarithmic if these values span decades. 0 keeps a place on it."""
    positive = rising[rising > 0]
    if len(positive) and positive[-1] > 50 * positive[0]:
        decades = np.log10(positive[-1] / positive[0])
        ax.set_xscale("symlog", linthresh=positive[0], linscale=max(0.5, decades / 8))
        ax.set_xlim(0.9 * rising[0] - 0.1 * positive[0], 1.5 * positive[-1])


def _draw_sample(axes: list[Axes], result: xr.Dataset) -> None:
    along = "cycles" if "cycles" in result.coords else "time"
    if along not in result.dims:
        constant = {"source", "reliable", "note", "bead_molar_mass"}
        changing = result.drop_vars(constant, errors="ignore")
        result = result.drop_vars([*changing, along]).assign(changing.expand_dims(along))
    result = result.sortby(along)
    unit = unit_for(TIME, result[along].values, "units" in result[along].attrs)
    at, cells = result[along].values / unit.size, list(_cells(result, "Mn"))
    shown, title, _ = max(reversed(cells), key=lambda cell: bool(cell[0].reliable))
    _draw_distributions(axes[0], shown, along)
    axes[0].set_title(title, fontsize=8)
    for own, name, colour in cells:
        bead, size = _size_of_a_bead(own)
        lines = [(1, "Mw", bead, "s--"), (1, "Mn", bead, "o-"), (2, "activated", 1, "o-")]
        for panel, mean, scale, style in lines[: len(axes)]:
            values, errors = (scale * own[x].values for x in (mean, f"{mean}_error"))
            label = ", ".join(filter(None, [f"$M_{mean[1]}$", name]))
            axes[panel].errorbar(
                at, values, errors, fmt=style, color=colour, label=label, ms=3, lw=1.2
            )
    for ax, name in zip(axes[1:], (size, "share of the special bonds broken"), strict=False):
        ax.set(xlabel=unit.label(_ALONG[along]), ylabel=name, ylim=(0, None))
        _scale_to(ax, at)


def draw_load(figure: Figure, result: xr.Dataset) -> None:
    """Fill a figure with the panels of either result."""
    key = "Mn" if "Mn" in result else "break_probability"
    needed = [*_NEEDED[key], *["activated_error"] * ("activated" in result)]
    lost = [name for name in needed if name not in result.variables]
    lost += ["load"] * (key != "Mn" and not _loads(result))
    lost += [dim for dim in ("length", "bond") if dim in result.coords and dim not in result.dims]
    if lost or (key != "Mn" and result.sizes.get("time", 0) < 2):
        raise InputError(f"the result has lost its {', '.join(lost) or 'times'}: keep them all")
    count = 2 if key == "Mn" and "activated" not in result else 3
    axes = list(figure.subplots(1, count))
    figure.set_size_inches(4.2 * count, 3.6)
    figure.set_layout_engine("constrained")
    (_draw_sample if key == "Mn" else _draw_history)(axes, result.compute())
    if result.note.size > len(labels.COLOURS):
        figure.suptitle(f"some of {result.note.size} cells: select to see the others", fontsize=8)
    if axes[1].get_legend_handles_labels()[0]:
        axes[1].legend(frameon=False, fontsize=8)
    for ax in axes:
        labels.without_offsets(ax)

"""Words and symbols in figures. Those of parameters come from their table."""

from collections.abc import Mapping
from typing import Any

from matplotlib.axes import Axes
from matplotlib.ticker import ScalarFormatter

from sweep._model.axes import Axis, by_place_in
from sweep._model.cell import BY_BOND
from sweep._units.dimensions import SI, typeset

# Okabe and Ito's colours, which colour-blind readers can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")


NO_FORCE = "no break force: see compare's note"

_WIDTH = 62  # characters in a line above a panel
# The stored long names of these can never change, and are not the field's words.
_IN_FIGURES = {"zeta": "friction coefficient", "depth": "dissociation energy"}


def number(value: Any) -> str:
    """A value for a label, with any power of ten typeset."""
    if isinstance(value, SI):
        unit = value.dimension.unit_for([value])
        return f"{number(value / unit.size)} {typeset(unit.symbol)}"
    if not isinstance(value, float):
        return typeset(str(value)).replace("$", r"\$")
    mantissa, _, exponent = f"{value:.5g}".partition("e")
    if not exponent:
        return mantissa
    return (
        f"$10^{{{int(exponent)}}}$"
        if mantissa == "1"
        else rf"{mantissa}$\times 10^{{{int(exponent)}}}$"
    )


def _one(name: str, value: Any) -> str:
    if value is None:
        return ""
    if not isinstance(name, Axis):
        return f"{name} = {number(value)}"
    if name in BY_BOND:  # as JSON
        return name_of(by_place_in(name, value, {})) or f"uniform {name}"
    if name == "dt" and value == 0:
        return "continuous time"
    if symbol := name.symbol:
        return f"{symbol} = {number(value)}"
    # "open" and "morse" speak for themselves; "both" does not.
    return f"{name.replace('_', ' ')} {value}" if "_" in name else number(value)


def name_of(place: Mapping[Any, Any]) -> str:
    return ", ".join(filter(None, (_one(name, value) for name, value in place.items())))


def tick(place: Mapping[str, Any]) -> str:
    """A cell's label on an axis of words. A single coordinate's name is left to the axis."""
    (name, value), *more = place.items()
    text = name_of(place) if more or name in BY_BOND else number(value)
    return text.replace(", ", "\n").replace("(", "\n(")  # a Bond's default name is long


def pooled_name(place: Mapping[str, Any], kappas: Any) -> str:
    """The name of cells that were pooled over these values of kappa."""
    values = [number(kappa) for kappa in sorted(set(kappas))]
    listed = ", ".join(values) if len(values) <= 3 else f"{values[0]} to {values[-1]}"
    return ", ".join(filter(None, [name_of(place), f"{Axis('kappa').symbol} = {listed}"]))


def axis_name(name: str) -> str:
    if not isinstance(name, Axis):
        return name
    text = _IN_FIGURES.get(name, name.long_name)
    return f"{text} {name.symbol}" if name.symbol.startswith("$") and not name.place else text


def _wrapped(line: str) -> str:
    """A title broken into lines, only after a comma and so never within a formula."""
    lines = [""]
    for part in line.split(", "):
        shown = lines[-1].replace(r"\times", "").replace(r"\kappa", "k").replace("$", "")
        if lines[-1] and len(shown) + len(part) > _WIDTH:
            lines[-1] += ","
            lines.append(part)
        else:
            lines[-1] += f", {part}" if lines[-1] else part
    return "\n".join(lines)


def legend_above(ax: Axes, handles: list[Any], title: str, columns: int) -> None:
    """Set a panel's title and legend above it, where they hide no data."""
    ax.legend(
        handles=handles,
        title="\n".join(map(_wrapped, title.splitlines())),
        loc="lower center",
        bbox_to_anchor=(0.5, 1),
        ncols=columns,
        frameon=False,
        fontsize=8,
        title_fontsize=8,
        columnspacing=1.2,
        labelspacing=0.3,
    ).get_title().set_multialignment("center")


def without_offsets(ax: Axes) -> None:
    """Let ticks show whole values. Matplotlib would write a ratio of 1.0002 as 0.0002 and "+1"."""
    for axis in (ax.xaxis, ax.yaxis):
        if isinstance(formatter := axis.get_major_formatter(), ScalarFormatter):
            formatter.set_useOffset(False)


def remark(ax: Axes, text: str) -> None:
    """Write in the middle of a panel that has nothing else to show."""
    box = {"facecolor": "white", "edgecolor": "none", "alpha": 0.8}
    ax.text(0.5, 0.5, text, transform=ax.transAxes, ha="center", color="0.3", fontsize=9, bbox=box)

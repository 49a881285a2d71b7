"""A comparison as a table to read."""

import json
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from sweep import _text
from sweep._analysis import sheets
from sweep._analysis.assembly import flagged, theory_name, theory_names
from sweep._analysis.reading.coordinates import (
    axes_of,
    coordinates_of,
    in_order,
    is_si,
    plain,
    with_unit,
)
from sweep._analysis.reading.view import View
from sweep._bonds.arguments import AUTO
from sweep._model.cell import BY_BOND, is_unused
from sweep._text import describe
from sweep._units import temperature
from sweep._units.dimensions import SI, TIME, Unit
from sweep._units.quantities import to_si

Row = dict[Any, Any]
Columns = dict[str, Callable[[Row], str]]  # by heading

_THEORIES = {
    "Kramers": "Kramers: the paper's formula, which is the limit of a high barrier.",
    "Langer": "Langer: the limit of a high barrier, for anharmonic bonds or beads with mass.",
    "refined": "refined: the theory that allows for a finite barrier, the start from rest and dt.",
}


def _number(name: str, form: str, size: float = 1.0) -> Callable[[Row], str]:
    """A column of numbers, in a unit of that size."""
    return lambda row: format(row[name] / size, form) if np.isfinite(row[name]) else "-"


def _count(name: str) -> Callable[[Row], str]:
    return lambda row: f"{row[name]:,}" if np.isfinite(row[name]) else "-"


def _label(name: str, size: float = 1.0) -> Callable[[Row], str]:
    def text(row: Row) -> str:
        if (value := plain(row[name])) is None:
            return "-"
        return describe(value / size if isinstance(value, float) else value)

    return text


def _mean_time(unit: Unit) -> Callable[[Row], str]:
    def text(row: Row) -> str:
        if row["estimator"] == "bound":
            return f"> {row['mean_time_low'] / unit.size:.3g}"
        return _text.from_log(row["log_mean_time"] - np.log(unit.size))

    return text


def _has_auto_b(point: Row) -> bool:
    return any(getattr(value, "b", value) == AUTO for value in point.values())


def _title(summary: xr.Dataset, frame: pd.DataFrame, varying: list[str]) -> str:
    """What all the cells share, less the optional physics that is not in use."""
    shared, si = {}, is_si(summary)
    for name in in_order((axes := axes_of(summary)).keys() & summary.coords, axes):
        value = with_unit(axes[name], frame[name].iloc[0], si)
        ((name, value),) = temperature.as_shown({name: value}, si).items()
        if name in BY_BOND and value:
            value = {int(n) if n.isdecimal() else n: x for n, x in json.loads(value).items()}
        shared[name] = None if is_unused(name, value) or name in varying else value
    shared["max_time"] = json.loads(summary.attrs.get("specification", "{}")).get("max_time")
    if isinstance(shared["max_time"], str):
        shared["max_time"] = SI(to_si(shared["max_time"], TIME), TIME)
    for word, name in (("method", "requested_method"), ("seed", "seed")):
        shared[word] = frame[name].iloc[0] if name in frame and name not in varying else None
    return ", ".join(f"{k}={describe(v)}" for k, v in shared.items() if v not in (None, {}))


def table(summary: xr.Dataset, view: View | None = None) -> str:
    """What `sweep report` prints: the cells, a legend, and the notes."""
    frame, coordinates = sheets.per_cell(summary), coordinates_of(summary)
    varying, theory = sheets.varying(summary, frame), theory_name(coordinates.cells)
    places: Columns = {}
    for name in varying:
        unit = sheets.unit_of(name, frame, summary)
        places[unit.heading(name)] = _label(name, unit.size)
    columns = dict(places)
    legend = [
        f"error: standard error of the mean. /{theory}, /refined: mean time over each theory's.",
        f"p {theory}, p refined: p-value of the bond counts under each theory.",
        *(_THEORIES[name] for name in (*theory_names(coordinates.cells), "refined")),
    ]
    if "dt" in varying and (frame["dt"] == 0).any():
        legend.append("dt: the time step, where 0 is continuous time.")
    if any(map(_has_auto_b, filter(None, coordinates.points))):
        frame["b_used"] = sheets.likeliest(summary, "b_used")
        unit = sheets.unit_of("b_used", frame, summary)
        columns[unit.heading("b used")] = _number("b_used", ".4g", unit.size)
        legend.append("b used: the threshold of the bond that breaks most often.")
    time = sheets.unit_of("mean_time", frame, summary)
    columns |= {
        "barrier [kT]": _number("barrier", ".4g"),
        time.heading("mean time"): _mean_time(time),
        "error": lambda row: _number("rel_error", ".2%" if row["rel_error"] < 0.01 else ".1%")(row),
        f"/{theory}": _number("ratio", "#.4g"),
        "/refined": _number("refined_ratio", "#.4g"),
        f"p {theory}": _number("bond_p_value", ".3f"),
        "p refined": _number("refined_bond_p_value", ".3f"),
    }
    if (frame["method"] != frame.get("requested_method")).any():
        columns["method"] = _label("method")
    counted = frame["broken"] + frame["censored"]
    if not counted.any() and frame["used"].any():
        columns["batches"] = _count("used")
    elif (frame["used"] > counted).any():
        legend.append("used: replicas, or batches where the estimate is from a rate.")
    else:
        columns["broken"] = _count("broken")
    columns |= {name: _count(name) for name in ("censored", "pending") if frame[name].any()}
    if "batches" not in columns and (frame["pending"].any() or (frame["used"] != counted).any()):
        columns["used"] = _count("used")
    notes = {note: f"[{i + 1}]" for i, note in enumerate(n for n in frame["note"].unique() if n)}
    if notes:
        frame["flagged"] = flagged(summary, view)
        columns["note"] = lambda row: notes.get(row["note"], "") + ("!" if row["flagged"] else "")
        if frame["flagged"].any():
            legend.append("!: not reliable.")
    parts = [_title(summary, frame, varying), _grid(columns, frame)]
    if "mean_force" in frame:
        pulled = frame[[bool(cell and cell.kind.ramped) for cell in coordinates.cells]]
        unit = sheets.unit_of("mean_force", frame, summary)
        parts.append(_grid(places | _forces(theory, unit), pulled))
        legend.append("The second table has the rupture force; width: its standard deviation.")
    return "\n\n".join([*parts, "\n".join([*legend, *(f"{m} {n}" for n, m in notes.items())])])


def _forces(theory: str, unit: Unit) -> Columns:
    shown = {
        "mean force": ("mean_force", ".5g"),
        "error": ("force_error", ".2g"),
        "width": ("force_std", ".4g"),
        theory: ("theory_force", ".5g"),
        "refined": ("refined_force", ".5g"),
    }
    return {unit.heading(name): _number(*how, unit.size) for name, how in shown.items()}


def _grid(columns: Columns, frame: pd.DataFrame) -> str:
    rows = ([show(row) for show in columns.values()] for row in frame.to_dict("records"))
    return _text.table(list(columns), rows)

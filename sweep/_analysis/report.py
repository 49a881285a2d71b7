"""A comparison as a table to read, and as CSV files."""

import json
from collections.abc import Callable
from pathlib import Path
from typing import Any, TextIO

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from sweep import _text
from sweep._analysis import bond_statistics
from sweep._analysis.assembly import flagged
from sweep._analysis.reading.coordinates import AXES, coordinates_of, in_order, is_physical, plain
from sweep._bonds.bond import AUTO
from sweep._model.cell import BY_BOND, is_unused
from sweep._store.dataset.schema import DEFINITIONS
from sweep._text import describe

Row = dict[Any, Any]


def _column(array: xr.DataArray, sizes: dict[str, int]) -> NDArray[Any]:
    """An array's value at each point of `sizes`, in the order of a frame's rows."""
    return array.variable.to_base_variable().set_dims(sizes).values.ravel()


def _frame(summary: xr.Dataset, names: list[str], sizes: dict[str, int]) -> pd.DataFrame:
    """A row for each point of `sizes`: the coordinates in `AXES`, `names`, and the others."""
    known = [n for n, c in summary.coords.items() if set(c.dims) <= set(sizes) and n != DEFINITIONS]
    known = [
        n for n in known if not isinstance(summary.indexes.get(n), pd.MultiIndex) or n not in sizes
    ]
    order = dict.fromkeys([*(name for name in AXES if name in known), *names, *in_order(known)])
    columns = {name: _column(summary[name], sizes) for name in order}
    numbered = {
        dim: np.indices(tuple(sizes.values()))[i].ravel()
        for i, dim in enumerate(sizes)
        if dim not in summary.coords
    }
    return pd.DataFrame(columns | numbered)


def _per_cell(summary: xr.Dataset) -> pd.DataFrame:
    names = [str(n) for n, v in summary.items() if "bond" not in v.dims and n != "used_ids"]
    return _frame(summary, names, coordinates_of(summary).sizes)


def _number(name: str, form: str) -> Callable[[Row], str]:
    return lambda row: format(row[name], form) if np.isfinite(row[name]) else "-"


def _label(name: str) -> Callable[[Row], str]:
    return lambda row: "-" if plain(row[name]) is None else describe(plain(row[name]))


def _mean_time(row: Row) -> str:
    if row["estimator"] == "bound":
        return f"> {row['mean_time_low']:.3g}"
    return _text.from_log(row["log_mean_time"])


def _has_auto_b(point: Row) -> bool:
    return any(getattr(value, "b", value) == AUTO for value in point.values())


def _title(summary: xr.Dataset, frame: pd.DataFrame, varying: list[str]) -> str:
    """What all the cells share, less the optional physics that is not in use."""
    shared = {}
    for name in (name for name in in_order(summary.coords) if is_physical(name)):
        value = plain(frame[name].iloc[0])
        if name in BY_BOND and value:
            value = {int(n) if n.isdecimal() else n: x for n, x in json.loads(value).items()}
        shared[name] = None if is_unused(name, value) or name in varying else value
    shared["max_time"] = json.loads(summary.attrs.get("specification", "{}")).get("max_time")
    for word, name in (("method", "requested_method"), ("seed", "seed")):
        shared[word] = frame[name].iloc[0] if name in frame and name not in varying else None
    return ", ".join(f"{k}={describe(v)}" for k, v in shared.items() if v not in (None, {}))


def table(summary: xr.Dataset) -> str:
    """What `sweep report` prints: the cells, a legend, and the notes."""
    frame, coordinates = _per_cell(summary), coordinates_of(summary)
    varying = [
        name
        for name in in_order([name for name in frame if name not in summary.data_vars])
        if name in coordinates.dims or frame[name].nunique() > 1
    ]
    gaussian = {cell.kind.gaussian for cell in coordinates.cells if cell}
    paper = "Langer" if gaussian == {False} else "paper"
    columns = {name: _label(name) for name in varying}
    if any(map(_has_auto_b, filter(None, coordinates.points))):
        likeliest = summary.bond_count.fillna(-1).argmax("bond")
        frame["b used"] = _column(summary.b_used.isel(bond=likeliest), coordinates.sizes)
        columns["b used"] = _number("b used", ".4g")
    columns |= {
        "barrier": _number("barrier", ".4g"),
        "mean time": _mean_time,
        "error": lambda row: _number("rel_error", ".2%" if row["rel_error"] < 0.01 else ".1%")(row),
        f"/{paper}": _number("ratio", "#.4g"),
        "/refined": _number("refined_ratio", "#.4g"),
        f"p {paper}": _number("bond_p_value", ".3f"),
        "p refined": _number("refined_bond_p_value", ".3f"),
    }
    legend = [
        f"error: standard error of the mean. /{paper}, /refined: mean time over each theory's.",
        f"p {paper}, p refined: p-value of the bond counts under each theory.",
    ]
    if "b used" in columns:
        legend.append("b used: the threshold of the bond that breaks most often.")
    if len(gaussian) > 1:
        legend.append("With anharmonic bonds or mass, Langer's theory stands for the paper's.")
    if (frame["method"] != frame.get("requested_method")).any():
        columns["method"] = _label("method")
    counted = frame["broken"] + frame["censored"]
    if not counted.any() and frame["used"].any():
        columns["batches"] = _number("used", ",")
    elif (frame["used"] > counted).any():
        legend.append("used: replicas, or batches where the estimate is from a rate.")
    else:
        columns["broken"] = _number("broken", ",")
    columns |= {name: _number(name, ",") for name in ("censored", "pending") if frame[name].any()}
    if "batches" not in columns and (frame["pending"].any() or (frame["used"] != counted).any()):
        columns["used"] = _number("used", ",")
    notes = {note: f"[{i + 1}]" for i, note in enumerate(n for n in frame["note"].unique() if n)}
    if notes:
        frame["flagged"] = flagged(summary)
        columns["note"] = lambda row: notes.get(row["note"], "") + ("!" if row["flagged"] else "")
        if frame["flagged"].any():
            legend.append("!: not reliable.")
    parts = [_title(summary, frame, varying), _grid(columns, frame)]
    if "mean_force" in frame:
        pulled = frame[[bool(cell and cell.kind.ramped) for cell in coordinates.cells]]
        parts.append(_grid({name: _label(name) for name in varying} | _forces(paper), pulled))
        legend.append("The second table has the force at the break; width: its standard deviation.")
    return "\n\n".join([*parts, "\n".join([*legend, *(f"{m} {n}" for n, m in notes.items())])])


def _forces(paper: str) -> dict[str, Callable[[Row], str]]:
    return {
        "mean force": _number("mean_force", ".5g"),
        "error": _number("force_error", ".2g"),
        "width": _number("force_std", ".4g"),
        paper: _number("theory_force", ".5g"),
        "refined": _number("refined_force", ".5g"),
    }


def _grid(columns: dict[str, Callable[[Row], str]], frame: pd.DataFrame) -> str:
    rows = ([show(row) for show in columns.values()] for row in frame.to_dict("records"))
    return _text.table(list(columns), rows)


def write_csv(summary: xr.Dataset, file: Path | TextIO) -> None:
    """Write a row for each cell, to a path or to an open stream such as standard output."""
    if isinstance(file, Path):
        file.parent.mkdir(parents=True, exist_ok=True)
    # A stream translates line endings itself.
    ending = None if isinstance(file, Path) else "\n"
    _per_cell(summary).to_csv(file, index=False, lineterminator=ending)


def write_bonds_csv(summary: xr.Dataset, file: Path) -> None:
    sizes = coordinates_of(summary).sizes | {"bond": summary.sizes["bond"]}
    frame = _frame(summary, ["bond", *bond_statistics.ALONG_BOND], sizes)
    if "b_used" in summary:  # pooled cells have none, as their thresholds may differ
        frame["b_used"] = _column(summary.b_used, sizes)
    frame.dropna(subset="bond_count").to_csv(file, index=False)

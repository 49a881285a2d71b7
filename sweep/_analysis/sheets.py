"""A comparison as data frames and CSV files. With units, each heading ends in its own: "b [m]"."""

from pathlib import Path
from typing import Any, TextIO

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from sweep._analysis import bond_statistics
from sweep._analysis.assembly import DIMENSION_OF, NO_CHAIN
from sweep._analysis.comparison import (
    OTHER_NAMES,
    RATES,
    SETTLED_RATE,
    SKIPPED,
    check_comparison,
    compare,
    is_comparison,
)
from sweep._analysis.reading.coordinates import AXES, axes_of, coordinates_of, in_order, is_si
from sweep._analysis.reading.view import NOT_ASKED
from sweep._model.coordinates import DEFINITIONS, dimension_of
from sweep._units import temperature
from sweep._units.dimensions import FORCE, UNIT_SYSTEM, Unit, unit_for

# These come after all columns of earlier releases, which people read by position.
_LAST = (*RATES, SETTLED_RATE, temperature.NAME, *SKIPPED, OTHER_NAMES["skipped"])
_FORCES = ["mean_force", "force_error", "force_std"]
_DIGITS = 8  # of a parameter that is not in SI: a g/mol is a dalton only to nine


def column(array: xr.DataArray, sizes: dict[str, int]) -> NDArray[Any]:
    """An array's value at each point of `sizes`, in the order of a frame's rows."""
    return array.variable.to_base_variable().set_dims(sizes).values.ravel()


def _frame(summary: xr.Dataset, names: list[str], sizes: dict[str, int]) -> pd.DataFrame:
    """A row for each point of `sizes`: the coordinates in `AXES`, `names`, and the others."""
    known = [
        name
        for name, coordinate in summary.coords.items()
        if set(coordinate.dims) <= set(sizes) and name not in (DEFINITIONS, UNIT_SYSTEM)
        if not (isinstance(summary.indexes.get(name), pd.MultiIndex) and name in sizes)
    ]
    first = [name for name in AXES if name in known]
    order = dict.fromkeys([*first, *names, *in_order(known, axes_of(summary))])
    columns = {name: column(summary[name], sizes) for name in order}
    for i, dim in enumerate(sizes):
        if dim not in summary.coords:
            columns[dim] = np.indices(tuple(sizes.values()))[i].ravel()
    for name in _LAST:
        if name in names or (name == temperature.NAME and name in columns and is_si(summary)):
            columns[name] = columns.pop(name)
    return pd.DataFrame(columns)


def per_cell(summary: xr.Dataset) -> pd.DataFrame:
    names = [str(n) for n, v in summary.items() if "bond" not in v.dims and n != "used_ids"]
    return _frame(summary, names, coordinates_of(summary).sizes)


def varying(summary: xr.Dataset, frame: pd.DataFrame) -> list[str]:
    """The coordinates that tell the cells apart."""
    coordinates = coordinates_of(summary)
    names = [name for name in frame if name not in summary.data_vars]
    ordered = in_order(temperature.shown_names(names, si := coordinates.si), coordinates.axes, si)
    return [name for name in ordered if name in coordinates.dims or frame[name].nunique() > 1]


def unit_of(name: str, frame: pd.DataFrame, summary: xr.Dataset, prefixed: bool = True) -> Unit:
    """The unit to show a column in: one that suits its values, or the SI's. Forces share one."""
    if frame[name].dtype.kind != "f":
        return Unit()
    if name == "barrier" and (prefixed or is_si(summary)):
        return Unit("kT")
    if name in summary.coords:
        dimension = dimension_of(axes_of(summary).get(name, name))
    else:
        dimension = DIMENSION_OF.get("rate" if name == SETTLED_RATE else name)
    values = frame[name]
    if dimension is FORCE and name in summary.data_vars:
        values = frame.filter(["mean_force", "refined_force"]).abs().max()
    return unit_for(dimension, values if prefixed else [], is_si(summary))


def _with_units(
    frame: pd.DataFrame, summary: xr.Dataset, names: list[str], prefixed: bool
) -> pd.DataFrame:
    """These columns of a frame, each in its unit and under its heading."""
    shown = {}
    for name in names:
        unit, values = unit_of(name, frame, summary, prefixed), frame[name]
        if unit.size != 1:
            values = values / unit.size
            if name in summary.coords:
                values = values.map(lambda value: float(f"{value:.{_DIGITS}g}"))
        shown[unit.heading(name)] = values
    return pd.DataFrame(shown)


def likeliest(summary: xr.Dataset, name: str) -> NDArray[Any]:
    """For each cell, a variable's value at the bond that breaks most often."""
    bond = summary.bond_count.fillna(-1).argmax("bond")
    return column(summary[name].isel(bond=bond), coordinates_of(summary).sizes)


def table(ds: xr.Dataset) -> pd.DataFrame:
    """List the main results, with one row for each cell that was asked for.

    Parameters
    ----------
    ds : xarray.Dataset
        The result of `run` or `open`, or what `compare` has made of one.

    Returns
    -------
    pandas.DataFrame
        The parameters that vary, the main variables of `compare`, and the `likeliest_bond` to break
        with its `share` of the breaks. If the sweep had units, each heading ends in one that suits
        its values: "mean_force [nN]". That prefix may change when the sweep does, so a script
        should take its numbers from `compare`, which is always in SI. `reliable` and `note` judge
        the mean time and the force, and `rate_note` says where the rate is missing or doubtful.
    """
    summary = ds if is_comparison(ds) else compare(ds)
    rates = [SETTLED_RATE if SETTLED_RATE in summary else "rate", "rate_rel_error"]
    times, ratios = ["mean_time", "rel_error"], ["barrier", "ratio", "refined_ratio"]
    ending = ["method", "reliable", "note"]
    check_comparison(summary, [*times, *rates, *ratios, *ending, "rate_note"], "table")
    frame = per_cell(summary)
    ramped = {cell.kind.ramped for cell in coordinates_of(summary).cells if cell}
    has_forces, has_rates = True in ramped, False in ramped
    names = varying(summary, frame)
    names += _FORCES if has_forces else []
    names += times + (rates if has_rates else [])
    names += [*ratios, "likeliest_bond", "share", *ending]
    names += ["rate_note"] if has_rates else []
    names += ["skipped"] if "skipped" in summary.data_vars and frame["skipped"].any() else []
    frame["share"] = likeliest(summary, "bond_frequency")
    bond = pd.Series(likeliest(summary, "bond"), dtype="Int64")
    frame["likeliest_bond"] = bond.mask(frame["share"].isna())
    # Sweeps that share a store leave cells in its grid that none of them asked for. A summary may
    # come from a file, where only the text of the note tells them.
    asked = ~frame["note"].astype(str).str.startswith((str(NOT_ASKED), str(NO_CHAIN)))
    return _with_units(frame[asked].reset_index(drop=True), summary, names, prefixed=True)


def _as_text(value: Any) -> Any:
    """A value, after an apostrophe if a spreadsheet would take its text for a formula."""
    is_formula = isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{value}" if is_formula else value


def write_frame(frame: pd.DataFrame, file: Path | TextIO) -> None:
    """Write a CSV file, and make its folder. No spreadsheet takes its text for a formula."""
    texts = {name: frame[name].map(_as_text) for name in frame if frame[name].dtype.kind in "OT"}
    frame = frame.assign(**texts).rename(columns=_as_text)
    if isinstance(file, Path):
        file.parent.mkdir(parents=True, exist_ok=True)
    # A stream translates line endings itself.
    frame.to_csv(file, index=False, lineterminator=None if isinstance(file, Path) else "\n")


def write_csv(summary: xr.Dataset, file: Path | TextIO) -> None:
    """Write all of each cell in a row, to a path or to an open stream such as standard output."""
    frame = per_cell(summary)
    write_frame(_with_units(frame, summary, list(frame), prefixed=False), file)


def write_bonds_csv(summary: xr.Dataset, file: Path) -> None:
    sizes = coordinates_of(summary).sizes | {"bond": summary.sizes["bond"]}
    frame = _frame(summary, ["bond", *bond_statistics.ALONG_BOND], sizes)
    if "b_used" in summary:  # pooled cells have none, as their thresholds may differ
        frame["b_used"] = column(summary.b_used, sizes)
    frame = frame.dropna(subset="bond_count")
    write_frame(_with_units(frame, summary, list(frame), prefixed=False), file)

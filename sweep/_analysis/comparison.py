"""Compare simulation with both theories."""

import logging
from collections.abc import Iterable
from typing import Any

import numpy as np
import xarray as xr

from sweep._analysis import bond_statistics
from sweep._analysis.assembly import (
    DIMENSION_OF,
    NO_CHAIN,
    assemble,
    cell_label,
    theory_notes,
    warn,
)
from sweep._analysis.reading.coordinates import AXES
from sweep._analysis.reading.stored_units import check_units
from sweep._analysis.reading.view import Finding, View
from sweep._errors import InputError
from sweep._methods.interface.estimate import Rate, half_width
from sweep._model.chain import thresholds
from sweep._numerics import Array, usual_float_errors
from sweep._reasons import sentence
from sweep._text import plural
from sweep.theory._core.prediction import Prediction
from sweep.theory._dispatch import barrier_of, paper_theory, refined_theory
from sweep.theory._linkers import linker_warning

log = logging.getLogger("sweep")

# In the order of a CSV file's columns, which people read by position: add at the end.
LONG_NAMES = (
    {
        "barrier": "lowest barrier, in kT",
        "mean_time": "mean time to the first break",
        "log_mean_time": "natural logarithm of mean_time",
        "rel_error": "standard error of mean_time, over mean_time",
        "mean_time_low": "lower end of the 95 % interval of mean_time",
        "mean_time_high": "upper end of the 95 % interval of mean_time",
        "theory_time": "Kramers' mean time; Langer's with anharmonic bonds or mass",
        "refined_time": "the refined theory's mean time",
        "ratio": "mean_time over theory_time",
        "ratio_low": "lower end of the 95 % interval of ratio",
        "ratio_high": "upper end of the 95 % interval of ratio",
        "refined_ratio": "mean_time over refined_time",
        "broken": "replicas that broke",
        "censored": "replicas intact at max_time",
        "pending": "replicas, or batches, not yet computed",
        "used": "leading replicas, or batches, that the estimates rest on",
        "estimator": "how mean_time was estimated",
        "reliable": "whether mean_time and its error can be trusted",
        "note": "what to know about this cell",
    }
    | bond_statistics.LONG_NAMES
    | {
        "method": "method that the estimate came from",
        "log_theory_time": "natural logarithm of theory_time",
        "log_refined_time": "natural logarithm of refined_time",
        "used_ids": "ranges of the ids of the results used",
    }
)
_B_USED = {"b_used": "extension at which this bond counts as broken"}
RATES = {
    "rate": "settled rate of breaking",
    "rate_rel_error": "standard error of rate, over rate",
    "rate_low": "lower end of the 95 % interval of rate",
    "rate_high": "upper end of the 95 % interval of rate",
    "theory_rate": "Kramers' rate; Langer's with anharmonic bonds or mass",
    "refined_rate": "the refined theory's settled rate",
    "rate_note": "why there is no rate, or why no single one describes this cell",
}
_BOND_RATES = {
    "bond_rate": "settled rate of breaking at this bond",
    "bond_rate_error": "standard error of bond_rate",
}
SKIPPED = {"skipped": "whether it was too strongly loaded, too weakly loaded, or else impossible"}
# Our names for variables that programs may know as a user's own coordinates
OTHER_NAMES = {name: f"settled_{name}" for name in ("rate", *_BOND_RATES)} | {
    "skipped": "skipped_as"
}
SETTLED_RATE = OTHER_NAMES["rate"]
_FORCES = {
    "mean_force": "mean rupture force",
    "force_error": "standard error of mean_force",
    "force_std": "standard deviation of the rupture force",
    "theory_force": "Kramers' mean force; Langer's with anharmonic bonds or mass",
    "refined_force": "the refined theory's mean force",
}

_HOLE = (
    bond_statistics.statistics(*np.zeros((3, 0)))
    | dict.fromkeys(("broken", "censored", "pending", "used"), 0)
    | {
        "estimator": "none",
        "reliable": False,
        "note": str(NO_CHAIN),
        "method": "none",
        "used_ids": "",
    }
    | dict.fromkeys([*_B_USED, *_BOND_RATES], np.zeros(0))
    | {"rate_note": "", "skipped": ""}
)


def rate_note(found: Finding, refined: Prediction) -> str:
    """Why a cell has no settled rate, or why none describes it. It is empty otherwise."""
    cell, rate = found.cell, found.estimate.rate
    if cell.kind.ramped:
        return "under a ramp the rate never settles"
    if not rate:
        return "too few chains are known to have outlived their thermalisation"
    if np.exp(rate.log) * refined.thermalisation_time * cell.time_unit > 1:
        return "most chains break before the rate has settled"
    return ""


def _bond_rates(rate: Rate | None) -> dict[str, Array]:
    """The whole rate times each bond's share of it, with the errors of both."""
    if not rate:
        return dict.fromkeys(_BOND_RATES, np.zeros(0))
    share, total = rate.bond_counts / rate.bond_counts.sum(), np.exp(rate.log)
    share_error = np.sqrt(share * (1 - share) / rate.bond_counts.sum())
    error = total * np.hypot(share * rate.rel_error, share_error)
    return {"bond_rate": total * share, "bond_rate_error": error}


def _row(found: Finding) -> dict[str, Any]:
    cell, estimate = found.cell, found.estimate
    paper, refined, unit = paper_theory(cell), refined_theory(cell), np.log(cell.time_unit)
    log_paper, log_refined = paper.log_time + unit, refined.log_time + unit
    logs = {
        "mean_time": estimate.log_mean,
        "mean_time_low": estimate.log_low,
        "mean_time_high": estimate.log_high,
        "theory_time": log_paper,
        "refined_time": log_refined,
        "ratio": estimate.log_mean - log_paper,
        "ratio_low": estimate.log_low - log_paper,
        "ratio_high": estimate.log_high - log_paper,
        "refined_ratio": estimate.log_mean - log_refined,
        "theory_rate": paper.log_rate - unit,
        "refined_rate": refined.log_rate - unit,
    }
    if rate := estimate.rate:
        half = half_width(rate.rel_error, rate.samples)
        logs |= {"rate": rate.log, "rate_low": rate.log - half, "rate_high": rate.log + half}
    with np.errstate(over="ignore"):
        row = dict(zip(logs, np.exp(list(logs.values())), strict=True))
    if cell.kind.ramped:
        predicted = (theory.mean_force * cell.force_unit for theory in (paper, refined))
        row |= dict(zip(_FORCES, (*(estimate.force or [np.nan] * 3), *predicted), strict=True))
    linker = linker_warning(cell, estimate.bond_counts)
    notes = [estimate.data_flag, *estimate.flags, linker, *found.notes, *estimate.notes]
    return (
        row
        | _bond_rates(rate)
        | bond_statistics.statistics(
            estimate.bond_counts, paper.bond_probability, refined.bond_probability
        )
        | {
            "barrier": barrier_of(cell),
            "log_mean_time": estimate.log_mean,
            "rel_error": estimate.rel_error,
            "broken": found.broken,
            "censored": found.censored,
            "pending": found.pending,
            "used": estimate.used,
            "estimator": estimate.estimator,
            "reliable": estimate.reliable,
            "note": sentence([*notes, *theory_notes(paper, refined)]),
            "method": found.method,
            "log_theory_time": log_paper,
            "log_refined_time": log_refined,
            "used_ids": found.ids,
            "b_used": thresholds(cell),
            "rate_rel_error": rate.rel_error if rate else np.nan,
            "rate_note": rate_note(found, refined),
            "skipped": "",
            "linker": linker,
        }
    )


def _row_of(view: View, i: int, found: Finding | None) -> dict[str, Any]:
    row = _row(found) if found else _HOLE
    if row["used"] or view.is_altered(i) or not (skip := view.skip(i)):
        return row
    return row | {"skipped": skip.way, "note": str(skip.reason), "pending": 0}


def summarise(view: View) -> xr.Dataset:
    """`compare`, without its warning of cells that are not reliable."""
    rows = [_row_of(view, i, found) for i, found in enumerate(view)]
    ramped = any(cell and cell.kind.ramped for cell in view.coordinates.cells)
    names = LONG_NAMES | (_FORCES if ramped else {}) | _B_USED | RATES | _BOND_RATES | SKIPPED
    summary = assemble(view, rows, names, "bond", view.most_bonds)
    users_names, names_now = {*view.ds.coords, *view.ds.dims}, {*summary.coords, *summary.dims}
    for name, other in OTHER_NAMES.items():  # `assemble` has renamed the user's, which go back
        if name in users_names and f"given_{name}" in names_now:
            summary = summary.rename({name: other}).rename({f"given_{name}": name})
    if of_linkers := [i for i, row in enumerate(rows) if row.get("linker")]:
        where = f"{plural(len(of_linkers), 'cell')}, first at {cell_label(summary, of_linkers[0])}"
        log.warning("In %s, %s.", where, rows[of_linkers[0]]["linker"])
    numbers = np.arange(view.most_bonds) + 1
    return summary.assign_coords(bond=("bond", numbers, {"long_name": "bond number"}))


def is_comparison(ds: object) -> bool:
    return isinstance(ds, xr.Dataset) and "mean_time" in ds and "status" not in ds


def check_comparison(summary: xr.Dataset, names: Iterable[str], function: str) -> None:
    """Refuse a result of `compare` that has lost these variables, or was altered."""
    needed = {*names, *AXES, "note", "bond_count", "bond_frequency"}
    if "bond" not in summary.dims or needed - set(summary.variables) or "bond" in summary.note.dims:
        raise InputError(
            f"sweep.{function} needs a dataset, or compare's result with all its variables"
        )
    if (summary.bond_frequency.sum("bond", min_count=1) < 0.999).any():
        raise InputError(
            f"bond_frequency has lost some bonds, which {function} needs: keep them all"
        )
    check_units(summary, {n: d for n, d in DIMENSION_OF.items() if n in summary.data_vars})


@usual_float_errors
def compare(ds: xr.Dataset) -> xr.Dataset:
    """Estimate each cell's mean lifetime, rate and rupture force, and set both theories beside it.

    A warning is logged if any cell is not `reliable`. Its `note` then says why.

    Parameters
    ----------
    ds : xarray.Dataset
        The result of `run` or `open`. It may be unfinished or censored, a selection, or several
        datasets joined.

    Returns
    -------
    xarray.Dataset
        Over the sweep's dimensions: `mean_time` and its `rel_error`, the `rate`, under a ramp the
        `mean_force`, each bond's `bond_frequency` and `bond_rate`, and the theories' values. Every
        variable has a `long_name`. If the sweep had units, the values are in SI, and have the
        attribute `units`.

    Raises
    ------
    ValueError
        If `ds` has lost a variable or a coordinate that is needed, or was converted to other units.
    """
    summary = summarise(view := View(ds))
    warn(summary, view)
    return summary

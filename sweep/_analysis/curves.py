"""What `survival` and `force_density` share. Each gives every cell a curve, over time or force."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from sweep._analysis.assembly import NO_CHAIN, assemble, theory_notes, warn
from sweep._analysis.reading.view import Finding, View
from sweep._errors import InputError
from sweep._numerics import Array
from sweep._reasons import Reason, sentence
from sweep._units.dimensions import Dimension
from sweep._units.quantities import bare_value
from sweep._values import axis, number, parsed, refuse_units
from sweep.theory._dispatch import paper_theory, refined_theory


def origin_of(found: Finding, reliable: bool, notes: list[Reason | None]) -> dict[str, Any]:
    """What a cell's curve was made from, and whether to trust it. The theories' notes are added."""
    cell, curve = found.cell, found.estimate.curve
    return {
        "used": found.estimate.used,
        "source": curve.source if curve else "none",
        "method": found.method,
        "reliable": reliable,
        "note": sentence([*notes, *theory_notes(paper_theory(cell), refined_theory(cell))]),
    }


def empty_row(curves: Iterable[str], why: Reason = NO_CHAIN) -> dict[str, Any]:
    """The row of a cell that has none of these curves, and why."""
    origin = {"used": 0, "source": "none", "method": "none", "reliable": False, "note": str(why)}
    return origin | dict.fromkeys(curves, np.zeros(0))


def time_when(found: Finding, shares: list[float]) -> Array:
    """When these shares have broken under a ramp: by the results or a theory, and else NaN."""
    cell, curve = found.cell, found.estimate.curve
    if curve:
        return curve.time_when(np.array(shares))
    theory = refined_theory(cell)
    if np.isnan(theory.log_time):
        theory = paper_theory(cell)
    return theory.time_when(np.array(shares)) * cell.time_unit


def assemble_curves(
    view: View, rows: list[dict[str, Any]], long_names: dict[str, str], at: Any, points: int
) -> xr.Dataset:
    """`assemble` for curves, with its warning. It adds the variables of `origin_of`.

    `long_names` begin with the argument and the simulated curve. The argument is a dimension with
    the values `at`. If those are None, each cell has `points` of its own.
    """
    name, curve, *_ = long_names
    long_names = long_names | {
        "used": f"leading replicas, or batches, that {curve} rests on",
        "source": f"what {curve} was made from: lifetimes, a rate, or none",
        "method": "method that it came from",
        "reliable": f"whether {curve} and its interval can be trusted",
        "note": "what to know about this cell",
    }
    last = f"{name}_point" if "point" in {*view.coordinates.dims, *view.ds.coords} else "point"
    for i, row in enumerate(rows):
        if not row["used"] and (skip := view.skip(i)):
            row["note"] = str(skip.reason)
    curves = assemble(view, rows, long_names, last, points if at is None else len(at))
    warn(curves, view)
    if at is None:
        return curves.set_coords(name)
    shared = (name, at, curves[name].attrs)
    return curves.drop_vars(name).rename({last: name}).assign_coords({name: shared})


def curve_points(
    name: str, given: Any, dimension: Dimension, view: View, least: float = -np.inf
) -> Array:
    """The user's `times` or `forces`, checked, as bare numbers that are `least` or more."""
    values = bare_value(name, given, dimension, "the dataset", view.coordinates.si)
    if isinstance(values, Mapping):
        values = parsed(name, axis(number), values)
    parsed(name, refuse_units, values)
    try:
        array = np.atleast_1d(values)
        if (
            array.dtype.kind not in "bmM"
            and array.ndim == 1
            and (array.astype(float) >= least).all()
        ):
            return array.astype(float)
    except (TypeError, ValueError):
        pass
    each = "" if least == -np.inf else f", each {least:g} or more"
    raise InputError(f"{name} must be a list of numbers{each}")

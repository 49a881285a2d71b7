"""The share of chains still intact, against time."""

from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from sweep._analysis.assembly import NO_CHAIN, assemble, sentence, theory_notes, warn
from sweep._analysis.reading.view import Finding, View
from sweep._errors import InputError
from sweep._numerics import Array, usual_float_errors
from sweep._values import parsed, refuse_units
from sweep.theory._dispatch import paper_theory, refined_theory, rough_log_time

_POINTS = 101
LATEST = 1e300  # a time: beyond about 690 kT no chain breaks within the range of a float

_CURVES = {
    "time": "time",
    "survival": "share of the chains still intact",
    "survival_low": "lower end of the 95 % interval of survival",
    "survival_high": "upper end of the 95 % interval of survival",
    "theory_survival": "the paper's survival; Langer's with anharmonic bonds or mass",
    "refined_survival": "the refined theory's survival",
}
_LONG_NAMES = _CURVES | {
    "used": "leading replicas, or batches, that survival rests on",
    "source": "what survival was made from: lifetimes, a rate, or none",
    "method": "method that it came from",
    "reliable": "whether survival and its interval can be trusted",
    "note": "what to know about this cell",
}
_HOLE = {"used": 0, "source": "none", "method": "none", "reliable": False, "note": NO_CHAIN}


def usual_times(found: Finding, points: int = _POINTS) -> Array:
    """Evenly spaced times that show a cell's curve, or its theory's if it has none."""
    cell, curve = found.cell, found.estimate.curve
    if curve:
        return np.linspace(0, min(curve.end, LATEST), points)
    last = rough_log_time(cell) + np.log(cell.time_unit * (2 if cell.kind.ramped else 1))
    return np.linspace(0, np.exp(min(last, np.log(LATEST))), points)


def curves_of(found: Finding, times: Array) -> dict[str, Any]:
    cell, estimate, curve = found.cell, found.estimate, found.estimate.curve
    intact, low, high = curve.at(times) if curve else np.full((3, len(times)), np.nan)
    with np.errstate(over="ignore"):
        paper, refined, t = paper_theory(cell), refined_theory(cell), times / cell.time_unit
    notes = [estimate.data_flag, estimate.curve_flag, *found.notes]
    if curve and curve.source == "rate":
        notes.append("from a rate, not from lifetimes")
    return {
        "time": times,
        "survival": intact,
        "survival_low": low,
        "survival_high": high,
        "theory_survival": paper.survival(t),
        "refined_survival": refined.survival(t),
        "used": estimate.used,
        "source": curve.source if curve else "none",
        "method": found.method,
        "reliable": estimate.curve_is_reliable,
        "note": sentence(notes + theory_notes(paper, refined)),
    }


def _times(times: Any) -> Array:
    """The user's times, checked."""
    parsed("times", refuse_units, times)
    given = np.atleast_1d(times)
    if given.dtype.kind in "mM":
        raise InputError("times are in the units of the sweep: give plain numbers, not dates")
    try:
        if given.ndim == 1 and given.dtype.kind != "b" and (given.astype(float) >= 0).all():
            return given.astype(float)
    except (TypeError, ValueError):
        pass
    raise InputError("times must be a list of numbers, each 0 or more")


@usual_float_errors
def survival(ds: xr.Dataset, times: ArrayLike | None = None) -> xr.Dataset:
    """Each cell's survival curve with its interval, beside both theories.

    With `times` the curves lie along a dimension `time`. Without, they lie along `point`, and
    the coordinate `time` runs to each cell's longest lifetime. `source` tells a curve that was
    counted from lifetimes from one that was made from a rate.
    """
    at, view = None if times is None else _times(times), View(ds)
    hole = _HOLE | dict.fromkeys(_CURVES, np.zeros(0))
    rows = [curves_of(f, usual_times(f) if at is None else at) if f else hole for f in view]
    last = "time_point" if "point" in {*view.coordinates.dims, *ds.coords} else "point"
    curves = assemble(view, rows, _LONG_NAMES, last, _POINTS if at is None else len(at))
    warn(curves)
    if at is None:
        return curves.set_coords("time")
    return curves.drop_vars("time").rename({last: "time"}).assign_coords(time=at)

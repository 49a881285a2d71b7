"""The share of chains still intact, against time."""

from typing import Any

import numpy as np
import xarray as xr

from sweep._analysis.curves import assemble_curves, curve_points, empty_row, origin_of, time_when
from sweep._analysis.reading.view import Finding, View
from sweep._numerics import Array, usual_float_errors
from sweep._reasons import Reason
from sweep._units.dimensions import TIME
from sweep.theory._dispatch import paper_theory, refined_theory, rough_log_time

_POINTS = 101
LATEST = 1e300  # a time: beyond about 690 kT no chain breaks within the range of a float

_CURVES = {
    "time": "time",
    "survival": "share of the chains still intact",
    "survival_low": "lower end of the 95 % interval of survival",
    "survival_high": "upper end of the 95 % interval of survival",
    "theory_survival": "Kramers' survival; Langer's with anharmonic bonds or mass",
    "refined_survival": "the refined theory's survival",
}


def usual_times(found: Finding, points: int = _POINTS) -> Array:
    """Times from 0 that show a cell's curve, or its theory's if it has none.

    They are evenly spaced. Under a ramp the curve may fall within a sliver of its whole time, so
    all but the first begin just before the earliest breaks.
    """
    cell, curve = found.cell, found.estimate.curve
    if curve:
        end = min(curve.end, LATEST)
    else:
        last = rough_log_time(cell) + np.log(cell.time_unit * (2 if cell.kind.ramped else 1))
        end = np.exp(min(last, np.log(LATEST)))
    if cell.kind.ramped:
        first, latest = time_when(found, [0, 1 - 1e-4])
        if not curve and np.isfinite(latest):
            end = latest
        if end / points < (start := first - (end - first) / points) < end:
            return np.append(0, np.linspace(start, end, points - 1))
    return np.linspace(0, end, points)


def curves_of(found: Finding, times: Array) -> dict[str, Any]:
    cell, estimate, curve = found.cell, found.estimate, found.estimate.curve
    intact, low, high = curve.at(times) if curve else np.full((3, len(times)), np.nan)
    with np.errstate(over="ignore"):
        paper, refined, t = paper_theory(cell), refined_theory(cell), times / cell.time_unit
    # A count of lifetimes needs no assumption, so what spoils their mean does not spoil it.
    flags = () if curve and curve.source == "lifetimes" else estimate.flags
    notes = [estimate.data_flag, *flags, *found.notes]
    if curve and curve.source == "rate":
        notes.append(Reason("from a rate, not from lifetimes"))
    return {
        "time": times,
        "survival": intact,
        "survival_low": low,
        "survival_high": high,
        "theory_survival": paper.survival(t),
        "refined_survival": refined.survival(t),
    } | origin_of(found, bool(curve) and not (flags or estimate.data_flag), notes)


@usual_float_errors
def survival(ds: xr.Dataset, times: Any = None) -> xr.Dataset:
    """Estimate the share of each cell's chains that are still intact, against time.

    Parameters
    ----------
    ds : xarray.Dataset
        The result of `run` or `open`, by any method.
    times : list, range or array
        When to give that share, with a unit if the sweep had units. They become the dimension
        `time`. By default each cell gets 101 times up to its longest lifetime, as the coordinate
        `time` along the dimension `point`.

    Returns
    -------
    xarray.Dataset
        `survival` with its 95 % interval, `theory_survival` and `refined_survival`. `source` tells
        a curve that was counted from lifetimes from one that was made from a rate.
    """
    view = View(ds)
    at = None if times is None else curve_points("times", times, TIME, view, least=0)
    hole = empty_row(_CURVES)
    rows = [curves_of(f, usual_times(f) if at is None else at) if f else hole for f in view]
    return assemble_curves(view, rows, _CURVES, at, _POINTS)

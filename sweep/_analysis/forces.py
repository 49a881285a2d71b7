"""The distribution of the rupture force, p(F), under a ramp."""

from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from sweep._analysis.curves import assemble_curves, curve_points, empty_row, origin_of, time_when
from sweep._analysis.reading.view import Finding, View
from sweep._errors import InputError
from sweep._methods.interface.estimate import SurvivalCurve, share_interval, widened
from sweep._model.cell import Cell
from sweep._model.ramp import ramp_of
from sweep._numerics import Array, usual_float_errors
from sweep._units.dimensions import FORCE
from sweep.theory._curves import NO_RAMP, log_densities

_POINTS = 201
# The narrowest window, as a share of the force's rise. It is needed if all chains break at once.
_NARROWEST = 1e-9
_QUARTILES = 1.349  # a normal distribution's interquartile range, in standard deviations

_CURVES = {
    "force": "rupture force",
    "force_density": "probability density of the rupture force",
    "force_density_low": "lower end of the 95 % interval of force_density",
    "force_density_high": "upper end of the 95 % interval of force_density",
    "theory_force_density": "Kramers' density; Langer's with anharmonic bonds or mass",
    "refined_force_density": "the refined theory's density",
}
_WINDOW = {"window": "width of the range of forces over which force_density is a mean"}


class _Grid(NamedTuple):
    """Evenly spaced forces that span a cell's breaks, and the window that suits its results."""

    forces: Array
    window: float


def _grid(found: Finding) -> _Grid:
    """The window is a whole number of steps, so that every break counts equally in an integral."""
    cell, curve = found.cell, found.estimate.curve
    direction = np.sign(cell.loading_rate + cell.speed)

    def rise(times: Any) -> Any:
        return direction * (ramp_of(cell).force_at(times) - cell.tension)

    first, lower, upper, last = rise(time_when(found, [0, 0.25, 0.75, 1]))
    first, last = first - rise(cell.dt) / 2, last + rise(cell.dt) / 2
    wanted = _NARROWEST * last
    if curve and curve.source == "lifetimes":
        # This lowers the peak by about a quarter of its standard error, at any number of replicas.
        wanted = max(wanted, 2 * (upper - lower) / _QUARTILES * max(found.broken, 1) ** -0.2)
    # Two steps are to spare, so that the windows at both ends are empty.
    step = (last - first + wanted) / (_POINTS - 1 - 2)
    window = step * np.maximum(1, np.round(wanted / step))
    start = first - window / 2 - step / 4  # the first break is then on no window's edge
    # Not the ramp's very start, at which a chain is still at rest and p(F) is 0.
    rises = max(start, step / 1000) + step * np.arange(_POINTS)
    return _Grid(np.sort(cell.tension + direction * rises), float(window))


def _intact(curve: SurvivalCurve, dt: float, times: Array) -> Array:
    """The survival. Breaks that come only every `dt` are each spread over a step around them."""
    if not (dt and curve.source == "lifetimes"):
        return curve.at(times)[0]
    steps, part = np.divmod(times / dt - 0.5, 1)
    before, after = curve.at(np.array([steps + 0.5, steps + 1.5]) * dt)[0]
    return np.asarray(before + part * (after - before))


def _in_windows(
    cell: Cell, curve: SurvivalCurve, forces: Array, width: float, shift: float = 0.0
) -> tuple[Array, Array]:
    """The density over a window around each force, and the share of the chains that break in it.

    The part of a window that lies before the ramp's start is folded back, so that p(F) integrates
    to 1. Times are first stretched by the share `shift`.
    """
    edges = np.add.outer([-width / 2, 0, width / 2], forces)
    early, middle, late = np.sort(ramp_of(cell).time_at(edges), axis=0) * (1 + shift)
    before, after = _intact(curve, cell.dt, np.abs([early, late]))
    reached = np.where(np.isnan(middle), np.nan, middle >= 0)
    share = np.maximum(np.where(early < 0, 1, before) - after, 0) * reached
    folded = np.where(early < 0, 1 - before, 0) * reached
    return (share + folded) / width, share


def _simulated(found: Finding, curve: SurvivalCurve, forces: Array, window: float) -> list[Array]:
    """The density at these forces, and both ends of its interval."""
    times = ramp_of(found.cell).time_at(forces)
    density, share = _in_windows(found.cell, curve, forces, window)
    if curve.source == "lifetimes":
        # The width is less where a window reaches back before the ramp's start.
        width = np.divide(share, density, out=np.full(len(share), window), where=share > 0)
        low, high = share_interval(share, found.estimate.used)
        low, high = np.clip(low / width, 0, density), high / width * (times >= 0)
        shifted = [
            _in_windows(found.cell, curve, forces, window, s * curve.bias)[0] for s in (-1, 1)
        ]
        return [
            density,
            *widened(density, low, high, np.where(np.isnan(shifted), density, shifted)),
        ]
    # The density is the hazard times the survival, and each has an interval.
    half, least, _ = curve.at(curve.time_when(np.array([0.5])))
    factor = np.log(least) / np.log(half)
    intact, low, high = curve.at(np.maximum(times, 0))
    hazard = density / np.maximum(intact, 1e-300)
    return [density, hazard * low / factor, np.where(intact > 0, hazard * high * factor, density)]


def densities_of(found: Finding, at: Array | None = None) -> dict[str, Any]:
    """A cell's variables, at these forces or at its own."""
    cell, estimate, curve = found.cell, found.estimate, found.estimate.curve
    if not cell.kind.ramped:
        return empty_row(_CURVES, NO_RAMP)
    grid = _grid(found)
    forces = grid.forces if at is None else at
    simulated = [np.full(len(forces), np.nan)] * 3
    if curve and not np.isnan(ramp_of(cell).force_at(curve.end, overstretched=np.nan)):
        simulated = _simulated(found, curve, forces, grid.window)
    theories = [np.exp(log_densities(cell, forces, refined).logs) for refined in (False, True)]
    notes = [estimate.data_flag, *estimate.flags, *found.notes]
    return dict(zip(_CURVES, [forces, *simulated, *theories], strict=True)) | {
        "window": grid.window if curve else np.nan,
        **origin_of(found, estimate.reliable, notes),
    }


@usual_float_errors
def force_density(ds: xr.Dataset, forces: Any = None) -> xr.Dataset:
    """Estimate each cell's distribution of rupture forces, p(F), and set both theories beside it.

    A simulated value is the share of the breaks in a `window` around its force, over that width.

    Parameters
    ----------
    ds : xarray.Dataset
        The result of a sweep with a `loading_rate` or a `speed`, by any method.
    forces : list, range or array
        Where to give p(F), with a unit if the sweep had units. They become the dimension `force`.
        By default each cell gets 201 forces that span its breaks, as the coordinate `force` along
        the dimension `point`.

    Returns
    -------
    xarray.Dataset
        `force_density` with its 95 % interval, `theory_force_density` and `refined_force_density`.

    Raises
    ------
    ValueError
        If no cell has a ramp.
    """
    view = View(ds)
    if not any(cell and cell.kind.ramped for cell in view.coordinates.cells):
        raise InputError(f"{NO_RAMP}, and these cells have neither: for k(F), see compare's rate")
    at = None if forces is None else curve_points("forces", forces, FORCE, view)
    rows = [densities_of(found, at) if found else empty_row(_CURVES) for found in view]
    return assemble_curves(view, rows, _CURVES | _WINDOW, at, _POINTS)

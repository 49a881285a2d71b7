"""From the points that a user has to a curve that can serve as a bond, or the reason why not.

Each `ValueError` names the cause and a remedy. The caller adds whose curve it is.
"""

import contextlib
import logging
from typing import Any

import numpy as np
from scipy import interpolate, special

from sweep._bonds.curve import Curve, lowest_well, wells_of
from sweep._numerics import Array, rises
from sweep._units.dimensions import Unit
from sweep._values import refuse_units

log = logging.getLogger("sweep")

FEWEST_POINTS, MOST_POINTS = 5, 20_000

_SAME = 1e-6  # of the range of the lengths, or of the energies
_NARROW, _MOST_NARROW = 2.5, 2  # noise makes wells so few points wide, and more than so many
_MOST_TURNS = 8  # from convex to concave or back, in the lowest tenth of a well
_OUTLYING = 20  # times the height of all lower points
_FLAT = 1e-3  # the curvature at the bottom of a well, over that of a parabola through its side


def _as_columns(length: Any, energy: Any) -> Array:
    refuse_units([length, energy])
    try:
        columns = np.array([length, energy], float)
    except (TypeError, ValueError):
        columns = np.zeros(0)
    if columns.ndim != 2:
        raise ValueError("length and energy must be two flat lists of numbers, equally long")
    if columns.shape[1] > MOST_POINTS:
        raise ValueError(
            f"has {columns.shape[1]:,} points, above the limit of {MOST_POINTS:,}: "
            "keep only some of them, evenly spaced"
        )
    return columns


def _known_part(length: Array, energy: Array) -> Array:
    """The points in order, less those at either end that have no energy."""
    if (lost := ~np.isfinite(length) & np.isfinite(energy)).any():
        raise ValueError(f"has no length for the energy {energy[lost][0]:g}: mend that row")
    order = np.argsort(length, kind="stable")
    length, energy = length[order], energy[order]
    # Where a wall is infinite or too high to write, tables for simulations have 0.
    zeros = int((energy != 0).argmax()) if len(energy) else 0
    if zeros and energy[zeros] >= np.nanmax(energy) and length[0] >= 0:
        energy[:zeros] = np.inf
    known = np.flatnonzero(np.isfinite(energy))
    if len(gaps := known[:-1][np.diff(known) > 1]):
        raise ValueError(
            f"has no finite energy at the length {length[gaps[0] + 1]:g}, where a barrier could "
            "hide: fill that gap, or remove the row to have it interpolated"
        )
    return np.array([length[known], energy[known]])


def _merged(length: Array, energy: Array, noise: float) -> Array:
    """The points, with the mean of those that share a length."""
    begins = np.flatnonzero(np.diff(length, prepend=-np.inf) > _SAME * np.ptp(length))
    low, high = np.minimum.reduceat(energy, begins), np.maximum.reduceat(energy, begins)
    worst = (high - low).argmax()
    if high[worst] - low[worst] > max(_SAME * (np.median(energy) - energy.min()), 8 * noise):
        raise ValueError(
            f"has the energies {low[worst]:.10g} and {high[worst]:.10g} at the same length, "
            f"{length[begins[worst]]:g}: keep one scan in one direction, or give their scatter "
            "as smoothing"
        )
    return np.array([length[begins], low / 2 + high / 2])


def _check_outliers(length: Array, energy: Array) -> None:
    """Refuse a point, right of the wall, that is far off the others: as one that failed is."""
    first = int((np.diff(energy) > 0).argmax())
    order = first + energy[first:].argsort()
    heights = energy[order] - energy[order[0]]
    apart = (heights[1:] > _OUTLYING * heights[:-1]) & (heights[:-1] > 0)
    apart[: max(len(apart) // 2, FEWEST_POINTS - 1)] = False
    if apart.any():
        worst = order[apart.argmax() + 1]
        raise ValueError(
            f"has the energy {energy[worst]:.10g} at the length {length[worst]:g}, far above the "
            "others: if that point failed, remove it"
        )


def _is_noisy(energy: Array) -> bool:
    return bool((wells_of(energy)[1] < _NARROW).sum() > _MOST_NARROW)


def _sudden_drop(length: Array, energy: Array, noise: float) -> int | None:
    """The last point before a rising curve jumps down, as a scan does where its bond gives way.

    A jump is one steep interval between a rise and a gentler slope. It takes a quarter of what the
    curve has risen, or a twentieth if it also turns five times as sharply as the interval before.
    """
    slopes = np.diff(energy) / np.diff(length)
    earlier, before, own, after = slopes[:-2], slopes[1:-1], slopes[2:], np.append(slopes[3:], 0)
    fall, risen = -np.diff(energy)[2:], rises(energy)[2:-1]
    scatter = max(noise, _noise_in(length, energy) if _is_noisy(energy) else 0)
    least = np.where(before - own > 5 * np.abs(before - earlier), risen / 20, risen / 4)
    steep = (before > 0) & (own < -before / 2) & (own < -2 * np.abs(after))
    high = risen > np.ptp(energy[energy <= np.median(energy)]) / 20
    for drop in np.flatnonzero(steep & high & (fall > np.maximum(least, 8 * scatter))) + 2:
        if drop + 1 >= FEWEST_POINTS:
            return int(drop)
    return None


def _noise_in(length: Array, energy: Array) -> float:
    """The scatter of the energies, from each one's distance to the line through its neighbours."""
    share = np.diff(length)[:-1] / (length[2:] - length[:-2])
    off = energy[1:-1] - (1 - share) * energy[:-2] - share * energy[2:]
    # The curvature is nearly the same at the next point, and the noise is not.
    return float(np.median(np.abs(np.diff(off))) / np.sqrt(5) / special.ndtri(0.75))


def _smoothed(length: Array, energy: Array, noise: float) -> Array:
    """The energies of a spline with few knots, which misses the points by about `noise`."""
    count = len(length)
    allowed = (count + 2 * np.sqrt(2 * count)) * noise**2  # two standard deviations of chi squared
    lowest, degree = energy.min(), min(5, count - 1)
    spline, _, failure, _ = interpolate.splrep(
        length, energy - lowest, k=degree, s=allowed, full_output=True
    )
    if failure > 0:
        raise ValueError(
            "cannot be smoothed, as no spline was found that misses the points by that much: "
            "remove the points that are high up the wall, or leave out smoothing"
        )
    return np.asarray(interpolate.splev(length, spline) + lowest)


def _as_typed(noise: float, unit: Unit) -> str:
    return f'smoothing="{unit.text(noise, 2)}"' if unit.symbol else f"smoothing={noise:.2g}"


def _enough_smoothing(length: Array, energy: Array, noise: float, unit: Unit) -> float:
    """The scatter of the energies, or as much more as it takes to leave no wells of noise."""
    noise = max(_noise_in(length, energy), 1.5 * noise) or np.ptp(energy) / 1000
    for _ in range(20):
        noise = float(f"{noise / unit.size:.2g}") * unit.size
        with contextlib.suppress(ValueError):
            if not _is_noisy(_smoothed(length, energy, noise)):
                break
        noise *= 1.25
    return noise


def _check_wells(length: Array, energy: Array) -> None:
    if not len(wells_of(energy)[0]):
        raise ValueError(
            "has no well, as the energy does not rise on both sides of any point: check the "
            "columns, or add points at lengths shorter and longer than the bond's own. For a "
            "polymer linker, use Bond.worm_like"
        )
    # A scan from the relaxed geometry begins in its well, and may have a dip after its top.
    slopes = np.diff(energy) / np.diff(length)
    top, well = int((slopes <= 0).argmax()), lowest_well(energy)
    is_high = energy[top] - energy[0] > np.ptp(energy[well:]) / 10
    if top > 1 and is_high and slopes[0] < slopes[:top].max() / 2:
        raise ValueError(
            "begins at the bottom of a well: add points at shorter lengths. If the well at the "
            f"length {length[well]:g} is meant, remove the points before {length[top]:g}"
        )


def _check_bottom(curve: Curve) -> None:
    try:
        with np.errstate(over="raise"):
            extensions = curve.spline.x[curve.spline.x > 0]
    except FloatingPointError:
        raise ValueError("cannot be interpolated: look for a number far off the others") from None
    energies = curve.spline(extensions)
    side = (energies > energies.max() / 100).argmax()
    if not curve.kappa > _FLAT * 2 * energies[side] / extensions[side] ** 2:
        raise ValueError(
            "has a well with a flat bottom, and so no spring constant: give more digits of the "
            "energies, or their rounding error as smoothing"
        )


def _warn(length: Array, energy: Array, well: int, whose: str, unit: Unit) -> None:
    """Say what may not be meant: a start in a later well, or noise in the curvature of the well."""
    if (first := wells_of(energy)[0][0]) < well:
        log.warning(
            "%s has its lowest well at the length %g, and a chain starts there. To start it at %g, "
            "cut the curve short of the lowest.",
            *(whose, length[well], length[first]),
        )
    bottom = energy[1:-1] - energy[well] < np.ptp(energy[well:]) / 10
    bends = np.diff(np.diff(energy) / np.diff(length))[bottom]
    convex = bends > -bends.max() / 1000  # a straight line counts
    if (convex[1:] != convex[:-1]).sum() > _MOST_TURNS:
        log.warning(
            "%s is rough in its well, so its kappa means little and its time step is short. If "
            "that is noise or rounding, give its size, such as %s.",
            *(whose, _as_typed(_noise_in(length, energy), unit)),
        )


def curve_of(length: Any, energy: Any, noise: float, whose: str, unit: Unit) -> Curve:
    """The curve through points in any order, which scatter by `noise`.

    Messages name it `whose`, and give the noise in `unit`.
    """
    points = _known_part(*_as_columns(length, energy))
    length, energy = _merged(points[0], points[1], noise) if points.size else points
    if len(length) < FEWEST_POINTS:
        raise ValueError(f"needs {FEWEST_POINTS} different lengths or more, not {len(length)}")
    _check_outliers(length, energy)
    if drop := _sudden_drop(length, energy, noise):
        log.warning("%s drops suddenly after the length %g, so it ends there.", whose, length[drop])
        length, energy = length[: drop + 1], energy[: drop + 1]
    if noise > 10 * (scatter := _noise_in(length, energy)) and noise > np.ptp(energy) / 1000:
        found, given = unit.text(scatter, 2), _as_typed(noise, unit)
        log.warning("%s scatters by only %s, so %s may flatten it.", whose, found, given)
    unsmoothed = energy
    if noise:
        energy = _smoothed(length, energy, noise)
    if _is_noisy(energy):
        advice = _as_typed(_enough_smoothing(length, unsmoothed, noise, unit), unit)
        raise ValueError(
            f"has {len(wells_of(energy)[0]):,} wells, which look like noise: give its size, such "
            f"as {advice}"
        )
    _check_wells(length, energy)

    # The wall goes on from the highest point left of the well.
    well = lowest_well(energy)
    first = well - int(energy[well::-1].argmax())
    _check_bottom(curve := Curve.through(length[first:], energy[first:]))
    _warn(length, energy, well, whose, unit)
    return curve

"""The rate at which each bond breaks at a fixed tension, for anharmonic or inertial chains.

With V from `landscape`, the `mobility` mu(k)/k at a curvature k, and w = exp(V) from rest to b:

    uniform  R mu(k)/k I(k*),  1/R = integral of w(y) (integral up to y of exp(-V)) dy,
                               1/k = the variance of x under w,  k* = 2 pi (max w / integral of w)^2
    Langer   mu(k)/(2 pi) sqrt(V''(0)/k) exp(-V(top)) I(k),  k = -V''(top)

where I(k) = 2 / (1 + sqrt(1 + 4 mass mu(k))). If V still climbs steeply at b, Langer's saddle gives
way to the paper's exit point: D V'(b) sqrt(V''(0) / 2 pi) exp(-V(b)) I(2 pi V'(b)^2).
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sweep._model.chain import Chain
from sweep._numerics import Array, log_integrals, log_mixing_time, log_sums, rises, running_log_sums
from sweep.theory._general.landscape import BoundaryGroups, Landscape
from sweep.theory._general.mobility import mobility

_POINTS = 48  # from each turning point halfway to the next: R is then good to 2e-3
_TABLE_POINTS = 384  # the same for a table, which may turn anywhere between
_DEEPEST = 30.0  # kT of a table's compression
_SECOND_WELL = 1.0  # kT, of all rises beside the greatest
_STEEP = 4.0  # V'^2 / |V''| at an exit point: its formula is then within about a quarter
_LONGEST_SLIDE = 15.0  # logarithm: a slower one has the same mobility
_SADDLES = 4  # groups for which a closed chain is solved at their own saddle


class Escape(NamedTuple):
    """What the uniform formula finds. Each array is by applied force, side and bond."""

    log_rate: Array
    barrier: Array
    mechanical_barrier: Array  # without the thermal pressure of a closed chain
    stretch: Array  # at which a break is decided
    transit: Array  # the time to cross the barrier's top
    log_slide: Array  # of the time from there to b
    log_counted: Array  # of that time as the rate has it, with the mobility of the top
    expansion: Array  # the mean of x in the well: thermal expansion
    variance: Array  # of x in the well
    stalls: Array  # whether a closed chain has a second minimum before b
    short_of_top: Array  # whether b comes before the top
    fall: Array  # from the top to the lowest point between it and b; infinite for a harmonic bond
    log_wait: Array  # of the time that a table's further wells take; -inf if it has none


class _Points(NamedTuple):
    """The points x from deep in compression to b, by force and group, and two places among them."""

    x: Array
    rest: int
    top: int


def _log_passage(V: Array, x: Array, log_weights: Array, first: int) -> Array:
    """The logarithm of the mean time from the point `first` to the last.

    `log_weights` are the integrals of exp(-V) between the points. The diffusion coefficient is 1,
    and point 0 reflects.
    """
    logs = V[..., first:] + running_log_sums(log_weights)[..., first - 1 :]
    return log_sums(log_integrals(logs, x[..., first:]))[..., None]


def _moments(weights: Array, x: Array) -> tuple[Array, Array, Array]:
    """The sum of weights between the points, and the mean and variance of x under them."""
    total, middle = weights.sum(axis=2, keepdims=True), (x[..., 1:] + x[..., :-1]) / 2
    mean = (weights * middle).sum(axis=2, keepdims=True) / total
    return total, mean, (weights * (middle - mean) ** 2).sum(axis=2, keepdims=True) / total


def _deepest(land: Landscape, stiff: Array) -> Array:
    """A compression that no bond reaches: 12 sigma were the well harmonic, or 30 kT for a table."""
    bonds = land.bonds
    deepest = bonds.rest - bonds.extension_at(bonds.tension - 12 * stiff)
    if not bonds.tabulated.any():
        return deepest
    x = bonds.compression_for(_DEEPEST)  # it has steps, which one of Newton's takes out
    step = (bonds.tilted_energy(x) - _DEEPEST) / np.minimum(bonds.restoring_force(x), -1e-9)
    return np.where(bonds.tabulated, np.minimum(step, -1e-3 * x) - x, deepest)


def _points(land: Landscape, count: int) -> _Points:
    """They crowd about rest, the turning points and b, with `count` on each side of each."""
    stiff, steps = np.sqrt(np.maximum(land.well, land.bonds.k)), np.linspace(0, 1, count + 1)

    def away(length: Array, slope: Array | float = 0.0) -> Array:
        """Distances up to `length`, which begin as finely as exp(V) varies at that slope."""
        width = 1 / np.hypot(stiff, slope)
        return np.asarray(width * np.sinh(np.arcsinh(length / width) * steps))

    pieces = [-away(_deepest(land, stiff))[..., ::-1]]
    turning_points = [land.top, land.trough] if land.others else [land.top]
    knots = [np.zeros_like(land.gap), *turning_points, land.gap]
    slopes = land.slope(np.concatenate(knots, axis=2))
    for i in range(len(knots) - 1):
        half = (knots[i + 1] - knots[i]) / 2
        pieces.append(knots[i] + away(half, slopes[..., i, None])[..., 1:])
        pieces.append(knots[i + 1] - away(half, slopes[..., i + 1, None])[..., -2::-1])
    return _Points(np.concatenate(pieces, axis=2), rest=count, top=count + 2 * count)


def _log_wait(land: Landscape, V: Array, points: _Points, log_slide: Array) -> Array:
    """`Escape.log_wait`, at a mobility of 1."""
    several = land.bonds.tabulated
    if several.any():
        climbed = np.maximum(np.diff(V), 0).sum(axis=2, keepdims=True)
        several = several & (climbed > land.barrier + _SECOND_WELL)
    if not several.any():
        return np.full_like(log_slide, -np.inf)
    to_top = np.s_[..., : points.top + 1]
    mixing = log_mixing_time(V[to_top], points.x[to_top])[..., None]
    return np.where(several, np.logaddexp(mixing, log_slide), -np.inf)


def _mobilities(
    chain: Chain, groups: BoundaryGroups, land: Landscape, curvatures: list[Array]
) -> Array:
    """The mobility at a barrier of each of `curvatures`, by force, side and bond."""
    wanted = np.array([values[:, groups.of, 0].swapaxes(0, 1) for values in curvatures])
    if not chain.kind.closed or chain.kind.harmonic:  # the other bonds stay as they are at rest
        compliance = 1 / chain.bonds.stiffness_under(land.applied[:, 0, 0])
        return mobility(chain.springs, compliance, wanted).swapaxes(1, 2)

    tensions = (land.applied - land.tension_drop(land.exit))[..., 0]  # at each group's saddle
    lowest = land.barrier[..., 0].argsort(axis=1)[:, :_SADDLES]
    result = None
    for saddle in lowest.T[::-1]:  # the last also stands for all with higher barriers
        compliance = 1 / chain.bonds.stiffness_under(tensions[np.arange(len(saddle)), saddle])
        found = mobility(chain.springs, compliance, wanted)
        own = groups.of[:, None] == saddle[:, None]
        result = found if result is None else np.where(own, found, result)
    return np.asarray(result).swapaxes(1, 2)


def _log_inertia(mass: float, mu: Array) -> Array:
    """The logarithm of I, Kramers' factor for finite friction."""
    return np.asarray(-np.log(0.5 + np.sqrt(0.25 + mass * mu)))


def uniform(chain: Chain, groups: BoundaryGroups, forces: Array) -> Escape:
    """The formula that holds for a barrier of any shape, under each of the applied forces."""
    land = Landscape(chain, groups, forces, thermal=True)
    x, rest, top = points = _points(land, _TABLE_POINTS if chain.kind.tabulated else _POINTS)
    V, from_rest, from_top = land.energy(x), np.s_[..., rest:], np.s_[..., top:]
    log_weights = log_integrals(-V, x)
    passage = _log_passage(V, x, log_weights, rest)
    slide = _log_passage(V[from_top], x[from_top], log_weights[from_top], 1)

    rise = V[from_rest]
    if chain.kind.tabulated:  # less a table's earlier barriers
        rise = np.where(x[from_rest] < land.foot, land.energy(land.foot), rise)
    w = np.exp(log_integrals(rise - rise.max(axis=2, keepdims=True), x[from_rest]))
    width, stretch, top_variance = _moments(w, x[from_rest])
    in_well = np.where(x[..., 1:] <= stretch, log_weights, -np.inf)
    _, expansion, variance = _moments(np.exp(in_well - in_well.max(axis=2, keepdims=True)), x)
    sharpness = 2 * np.pi / width**2
    sliding = np.minimum(np.exp(-np.clip(slide, -50, _LONGEST_SLIDE)), 1 / top_variance)
    # The mobilities at the barrier's mean curvature, at its sharpest, and on the slide to b
    slow, fast, slowest = _mobilities(chain, groups, land, [1 / top_variance, sharpness, sliding])

    fall = V[..., top, None] - V[from_top].min(axis=2, keepdims=True)
    mechanical_barrier = land.barrier
    if land.others and not chain.kind.harmonic:
        without_pressure = V[from_rest] - land.thermal_energy(x[from_rest])
        mechanical_barrier = rises(without_pressure).max(axis=2, keepdims=True)

    def by_boundary(values: NDArray[Any]) -> NDArray[Any]:
        return values[:, groups.of, 0]

    log_mobility = np.log(slow) + _log_inertia(chain.mass, fast * by_boundary(sharpness))
    log_sliding_inertia = _log_inertia(chain.mass, slowest * by_boundary(sliding))
    return Escape(
        log_rate=log_mobility - by_boundary(passage),
        barrier=by_boundary(land.barrier),
        mechanical_barrier=by_boundary(mechanical_barrier),
        stretch=by_boundary(stretch),
        transit=by_boundary(top_variance) * np.exp(-log_mobility),
        log_slide=by_boundary(slide) - np.log(slowest) - log_sliding_inertia,
        log_counted=by_boundary(slide) - log_mobility,
        expansion=by_boundary(expansion),
        variance=by_boundary(variance),
        stalls=by_boundary(land.trough < land.gap),
        short_of_top=by_boundary((land.top >= land.gap) & ~land.bonds.harmonic),
        fall=by_boundary(np.where(land.bonds.harmonic, np.inf, fall)),
        log_wait=by_boundary(_log_wait(land, V, points, slide)) - log_mobility,
    )


def langer(chain: Chain, groups: BoundaryGroups, forces: Array) -> Array:
    """The logarithm of Langer's rate, by force, side and bond.

    It is NaN where there is neither a saddle nor an exit point.
    """
    land = Landscape(chain, groups, forces, thermal=False)
    x = land.exit
    slope, bend, saddle = land.slope(x), land.curvature(x), x < land.gap
    holds = np.where(saddle, bend < 0, (slope > 0) & (slope**2 > _STEEP * np.abs(bend)))
    holds |= land.bonds.harmonic
    k = np.where(holds, np.where(saddle, -bend, 2 * np.pi * slope**2), 1)
    well = np.where(land.foot > 0, np.abs(land.curvature(land.foot)), land.well)
    height = land.energy(x) - land.energy(land.foot)
    logs = np.log(well * k) / 2 - np.log(2 * np.pi) - height - land.thermal_energy(x)
    moves = _mobilities(chain, groups, land, [np.where(saddle, k, land.well)])[0]
    moves = np.where(saddle[:, groups.of, 0], moves, chain.springs.diffusion)
    logs = np.where(holds, logs, np.nan)[:, groups.of, 0]
    return np.asarray(logs + np.log(moves) + _log_inertia(chain.mass, moves * k[:, groups.of, 0]))

"""The settings of `rare` for an anharmonic or inertial chain, in reduced units.

Stored rates rest on them, so they come from the chain alone, and from no theory. The factors are
empirical: `make validate` checks that a longer decorrelation and a shorter step change nothing.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from sweep._methods.lifetimes.langevin import time_step
from sweep._methods.lifetimes.langevin.barrier_profile import BarrierProfiles, barrier_profiles
from sweep._methods.rates.anharmonic.second_wells import SecondWells, second_wells
from sweep._model.chain import Chain
from sweep._numerics import Array, highest_to_come

_LOST = 9.0  # kT past the top: one bond in ten thousand heals from there
_SAFE = 9.0  # kT below the top: as few come back from there while they still remember it
_SLIGHT = 1e-4  # a boundary with less of the rate has no say in the settings
_LARGEST_BATCH = 2**14  # samples
_BATCH_FLOATS = 2**22  # in its starts: 16 MB
_BATCH_BOND_STEPS = 3e8  # well under a second


class Settings(NamedTuple):
    """Surfaces are distances from rest by side and bond, and inf where there is no boundary."""

    step: float
    bias: float  # of that step, and of rounding
    segment: int  # steps
    decorrelation: int  # segments in the wells, after which the chain has forgotten a crossing
    spread: Array  # by bond: how far it strays in a segment
    dividing: Array  # at the barrier's top, or the boundary if that comes first
    breaks: Array  # the boundary, or a point before it from which there is no way back
    wells: Array  # the edge of the well
    journey: float  # steps from the well to the break, at one spread a segment
    samples: int  # in a batch
    second_wells: SecondWells


def _spread(chain: Chain, h: float, segment: int) -> Array:
    """By bond, the standard deviation of its change in a segment, if its own force were constant.

    Each of its beads diffuses, ever more slowly as it drags the others along, until all on its side
    move as one or the wall holds them. This decides only how well the starts are chosen.
    """
    springs, t = chain.springs, h * segment
    if mass := chain.mass:
        t = t + mass * math.expm1(-t / mass) if t > 1e-3 * mass else t * t / (2 * mass)
    k = chain.bonds.stiffness().min()
    alone = 2 * t / np.sqrt(1 + np.pi * k * t / 4)
    behind = np.arange(springs.bond_count)  # bonds on its left
    left = 2 * behind / k if springs.anchored else 2 * t / (behind + 1)
    left = np.minimum(alone, left) if springs.anchored else np.maximum(alone, left)
    return np.asarray(np.sqrt(left + np.maximum(alone, 2 * t / (springs.bond_count - behind))))


def _widest(chain: Chain, profiles: BarrierProfiles) -> Array:
    """The greatest spread at which the starts' weights have no heavy tail.

    A start at depth d weighs exp(drop), and reaches the dividing surface with a chance of about
    exp(-drop / 2 - d^2 / (2 spread^2)).
    """
    depth, drop = profiles.top[:, None] - profiles.x, profiles.barrier[:, None] - profiles.energy
    below = drop > 1 if chain.kind.tabulated else True  # finer points crowd too close to the top
    allowed = np.where((depth > 0) & below, depth / np.sqrt(6 * np.maximum(drop - 1, 1e-9)), np.inf)
    steep = 0.8 / np.maximum(profiles.sharpness, 1e-9)
    return np.asarray(np.min([allowed.min(axis=1), steep, profiles.top / 5], axis=0))


def _relaxation_time(profiles: BarrierProfiles) -> Array:
    """By group, of a bond in its well. A table's curvature at rest may not be typical of that."""
    in_well = (profiles.energy <= 0) & (profiles.x < profiles.top[:, None])
    foot = np.where(in_well, profiles.x, 0).max(axis=1)
    width = profiles.last_below(np.full_like(foot, 2.0)) - foot  # two standard deviations
    return np.where(profiles.bonds.tabulated, width**2 / 4, 1 / profiles.stiffness[:, 0])


def _linker_time(chain: Chain, profiles: BarrierProfiles, group: int) -> float:
    """How long a soft linker goes on pulling at a bond of this group that has just fallen back.

    It has taken up the length of the top, and gives that back as the beads on its two sides move
    together. By the end of this time its extra pull lowers the barrier by no more than half.
    """
    bonds, stiffness = chain.bonds, chain.bonds.stiffness()
    own = np.flatnonzero((profiles.group == group).any(axis=0))
    unlike = (bonds.which != bonds.which[own[0]]) | np.isinf(chain.gaps[0])
    linkers = np.flatnonzero(unlike & (stiffness < stiffness[own[0]] / 2))
    beads = np.abs(linkers[:, None] - own).min(axis=1)  # between the two
    series = 1 / (1 / stiffness[linkers] + (beads - 1) / stiffness[own[0]])
    excess = 2 * series * profiles.top[group] ** 2 / profiles.barrier[group]
    beyond = np.where(linkers > own[0], len(stiffness) - linkers, linkers + 1.0)
    if chain.springs.anchored:
        beyond[linkers < own[0]] = np.inf
    friction = 1 / (1 / beads + 1 / beyond)
    return float((friction / series * np.log(excess)).max(initial=0))


@lru_cache(maxsize=64)
def settings_for(chain: Chain) -> Settings:
    profiles, mass, bonds = barrier_profiles(chain), chain.mass, chain.springs.bond_count
    barrier, lowest = profiles.barrier, profiles.barrier.argmin()

    def by_boundary(values: Array) -> Array:
        return np.where(profiles.group >= 0, values[profiles.group], np.inf)

    matters = time_step.boundary_weights(chain, profiles) > _SLIGHT
    widest = by_boundary(np.where(matters, _widest(chain, profiles), np.inf))

    def fits(h: float, segment: int = 1) -> bool:
        return bool((_spread(chain, h, segment) <= widest).all())

    # Starts are drawn from the exact equilibrium: the ascent has no error, and the well little.
    errors = time_step.step_error(chain)
    errors = errors._replace(ascent=0.0, well=errors.well / 4)
    h = chain.dt or errors.step(fits)
    segment = max(1, int(time_step.longest(lambda steps: steps <= 1 or fits(h, int(steps)), 4)))

    lost = highest_to_come(profiles.energy) < barrier[:, None] - _LOST
    breaks = np.where(lost, profiles.x, profiles.x[:, -1:]).min(axis=1)
    crowded = math.log(bonds) + 3  # most of the time all bonds must be in their wells at once
    level = np.maximum(np.maximum(barrier / 2, barrier - _SAFE), np.minimum(crowded, barrier - 1))
    wells = profiles.last_below(level)
    further = second_wells(chain, profiles, wells, breaks)

    # The decorrelation time: some relaxations, oscillations and velocity relaxations of that bond.
    relax = _relaxation_time(profiles)[lowest]
    memory = (8 * relax + 8 * math.sqrt(mass * relax) + 4 * mass) * min(1, 12 / barrier[lowest])
    memory += _linker_time(chain, profiles, int(lowest))
    decorrelation = math.ceil(memory / (h * segment)) + 1
    spread = _spread(chain, h, segment)
    way = breaks[lowest] - wells[lowest]
    journey = segment * way / spread[(profiles.group == lowest).any(axis=0)].max()
    journey += further.dwell / h
    # Few samples stay for the whole decorrelation time.
    work = (segment + 0.15 * journey + 0.1 * decorrelation * segment) * bonds
    largest = _LARGEST_BATCH / (4 if mass > relax else 1)  # with momentum, more of them count
    most = min(_BATCH_FLOATS / (3 * bonds), _BATCH_BOND_STEPS / work)
    samples = 2 ** int(np.log2(np.clip(most, 64, largest)))
    rounding = 2e-7 * profiles.sharpness[lowest] * profiles.top[lowest]  # of a boundary, to float32
    return Settings(
        step=h,
        bias=errors.bias(h) + rounding,
        segment=segment,
        decorrelation=decorrelation,
        spread=spread,
        dividing=by_boundary(profiles.top),
        breaks=by_boundary(breaks),
        wells=by_boundary(wells),
        journey=float(journey),
        samples=samples,
        second_wells=further,
    )

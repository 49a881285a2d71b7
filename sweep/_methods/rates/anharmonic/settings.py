"""The settings of `rare` for an anharmonic or inertial chain, in reduced units.

The theory says where starts are best spent, and how long runs should last. The factors are
empirical: `make validate` checks that longer runs, a wider window and a shorter step leave the rate
as it is.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from sweep._methods.lifetimes.langevin import time_step
from sweep._methods.lifetimes.langevin.barrier_profile import BarrierProfiles
from sweep._methods.rates.anharmonic import bounds, decorrelation
from sweep._methods.rates.anharmonic.bias_weights import BiasWeights, bias_weights_of
from sweep._methods.rates.anharmonic.profiles import FreeEnergy, by_boundary, free_energy
from sweep._methods.rates.anharmonic.second_wells import SecondWells, second_wells
from sweep._model.cell import Cell
from sweep._model.chain import Chain, reduced
from sweep._numerics import Array, Indices, highest_to_come
from sweep.theory._dispatch import refined_theory
from sweep.theory._general.breaking import breaking_of

# In kT below the top. A bond is lost once all that lies ahead is so far down that few heal. It
# must itself be further down, as it may have run ahead of its neighbours.
_AHEAD, _LOST = 9.0, 12.0
_SAFE = 9.0  # kT below the top: the edge of the well, at a high barrier
_SLIGHT = 1e-4  # a boundary with less of the rate does not affect the settings
_STEEP = 0.2  # kT in a spread: on such a slope, a run's outcome hardly depends on its noise
# Where friction takes so many kT from an oscillation, the step factor is so many times greater.
_AMPLE_LOSS, _LONGER = 50, 3.2
_FLAT = 0.01  # kT over a step's displacement at b: on a steeper slope, Heun needs normal kicks
_LEAST_STEP_ERROR = 6e-4  # that of about half the usual step
_BATCH_WORK = 1.2e7  # bonds times steps, by `run_time`: about 20 ms
_FEWEST_STARTS, _MOST_RUNS = 2**7, 2**11  # in a batch: the fewest batches then give about 1 %
_TOGETHER = 8  # starts, where bonds differ so much that few would share a window and fill its lanes


class Settings(NamedTuple):
    """Surfaces are distances from rest by side and bond, and inf where there is no boundary."""

    energy: FreeEnergy
    bias_weights: BiasWeights
    drop: Array  # of a closed chain's tension, by group and bin of the bias weights
    chance: Array  # by side and bond: the share of the starts at that boundary
    lost: Array  # the point from which a bond is lost; the boundary, if that comes first
    wells: Array  # the edge of the well
    step: float
    rough: bool  # whether its kicks are the rough deviates of `kernels.noise`
    bias: float  # of that step, and of rounding
    segment: int  # steps
    decorrelation: Indices  # segments in the wells, by stage
    stages: decorrelation.Stages
    padding: int  # bonds that a run follows on each side of the held one, at least
    window: int  # bonds that it follows in all
    run_time: float  # about that of a run with one stage
    pulled_back: bool  # whether a linker is likely to make lost bonds heal
    runs: int  # from each start
    samples: int  # starts in a batch
    together: int  # starts that hold the same bond
    second_wells: SecondWells

    def step_for(self, chain: Chain, halvings: int = 0) -> time_step.Step:
        """The runs' step, halved so many times."""
        return time_step.usual_step(chain, self.step / 2**halvings)._replace(rough=self.rough)

    @property
    def core(self) -> int:
        """The bonds that share a window, as the held one."""
        return (
            self.window if self.window == self.chance.shape[1] else self.window - 2 * self.padding
        )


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
    if springs.ends == "ring":
        return np.full(springs.bond_count, math.sqrt(2 * alone))

    def one_side(bonds: Array, walled: bool) -> Array:
        """The variance of a bead with so many bonds between it and the chain's end."""
        return (
            np.minimum(alone, 2 * bonds / k) if walled else np.maximum(alone, 2 * t / (bonds + 1))
        )

    behind = np.arange(float(springs.bond_count))
    return np.sqrt(one_side(behind, springs.anchored) + one_side(behind[::-1], springs.closed))


def _widest(profiles: BarrierProfiles) -> Array:
    """By group, the greatest spread at which segments resolve the barrier's top, or its slope."""
    depth, drop = profiles.top[:, None] - profiles.x, profiles.barrier[:, None] - profiles.energy
    below = (depth > 0) & (drop > 1)
    allowed = np.where(below, depth / np.sqrt(3.5 * np.maximum(drop - 1, 1e-9)), np.inf)
    steep = 0.8 / np.maximum(profiles.sharpness, 1e-9)
    return np.asarray(np.min([allowed.min(axis=1), steep, profiles.top / 5], axis=0))


def _stiffness_at_a_break(chain: Chain, energy: FreeEnergy) -> Array:
    """Of each bond. Those of a closed chain stiffen as they give way to the one that breaks."""
    matters = time_step.boundary_weights(chain, energy.profiles) > _SLIGHT
    drop = max(energy.drop(energy.profiles.top[:, None])[matters].max(), 0)
    return chain.bonds.under(chain.tension - drop).stiffness()


def step_aim(cell: Cell, stages: decorrelation.Stages) -> float:
    """The error that the step may have. With little room, a short step beats more starts."""
    room = bounds.room_for_step(cell, stages.returns[-1])
    if room < _LEAST_STEP_ERROR:  # such a chain needs a looser rtol, whatever its step
        return time_step.AIM
    return min(max(room / 2, _LEAST_STEP_ERROR), time_step.AIM)


def _step_and_segment(
    chain: Chain, profiles: BarrierProfiles, stiffness: Array, aim: float
) -> tuple[float, float, int]:
    """The longest step with no more error than `aim`, its error, and the steps in a segment."""
    matters = time_step.boundary_weights(chain, profiles) > _SLIGHT
    widest = by_boundary(profiles, np.where(matters, _widest(profiles), np.inf))

    def fits(h: float, segment: int = 1) -> bool:
        return bool((_spread(chain, h, segment) <= widest).all())

    # Starts are drawn from the exact equilibrium: the ascent has no error, and the well little.
    errors = time_step.step_error(chain)
    safe_factor = min(errors.safe_factor, time_step.resolving_factor(chain, stiffness))
    errors = errors._replace(ascent=0.0, well=errors.well / 4, safe_factor=safe_factor)
    formulas = not (chain.kind.tabulated or chain.kind.harmonic)
    if chain.mass and formulas and breaking_of(chain).loss > _AMPLE_LOSS:
        # A run that has reached the well stays there, so its step need only be stable.
        stiffest = np.max([stiffness, chain.bonds.stiffness(), chain.bonds.k / _LONGER], axis=0)
        modes = _LONGER * time_step.resolving_factor(chain, stiffest)
        safe_factor = min(modes, time_step.wall_factor(chain, profiles))
        errors = errors._replace(well=errors.well / _LONGER, safe_factor=safe_factor)
    h = chain.dt or errors.step(fits, aim)
    segment = max(1, int(time_step.longest(lambda steps: steps <= 1 or fits(h, int(steps)), 4)))
    return h, errors.bias(h), segment


def _chances(chain: Chain, profiles: BarrierProfiles, weights: BiasWeights) -> Array:
    """The share of the starts for each boundary.

    The variance is least near the geometric mean of its rate and its probability at equilibrium.
    """
    log_rates = np.full(chain.gaps.shape, -np.inf)
    log_rates[: chain.sides] = breaking_of(chain).log_rates
    logs = weights.log_integral + np.log(np.abs(profiles.stiffness[:, 0])) / 2
    return softmax((log_rates + logs[profiles.group]) / 2)


def _ends_of_runs(profiles: BarrierProfiles, followed: int) -> tuple[Array, Array]:
    """By group, the edge of the well and the point from which a bond is lost."""
    barrier = profiles.barrier
    crowded = math.log(followed) + 3  # most of the time, all those bonds must be in their wells
    level = np.maximum(np.maximum(barrier / 2, barrier - _SAFE), np.minimum(crowded, barrier - 1))
    lost = highest_to_come(profiles.energy) < barrier[:, None] - _AHEAD
    lost &= profiles.energy < barrier[:, None] - _LOST
    return profiles.last_below(level), np.where(lost, profiles.x, profiles.x[:, -1:]).min(axis=1)


@lru_cache(maxsize=64)
def settings_for(cell: Cell) -> Settings:
    chain, theory = reduced(cell), refined_theory(cell)
    energy, bonds = free_energy(chain), chain.springs.bond_count
    profiles, lowest = energy.profiles, int(energy.profiles.barrier.argmin())
    stiffness = _stiffness_at_a_break(chain, energy)
    delay = np.nan_to_num(abs(theory.log_time + theory.log_rate))
    stages = decorrelation.stages_for(chain, profiles, stiffness, delay)
    h, bias, segment = _step_and_segment(chain, profiles, stiffness, step_aim(cell, stages))

    wells, lost = _ends_of_runs(profiles, min(bonds, decorrelation.width(stages.padding)))
    further = second_wells(chain, energy, wells, lost)
    padding = bonds if further.dwell else stages.padding
    window = min(bonds, decorrelation.width(padding))
    spread, (side, bond) = np.zeros(len(wells)), np.nonzero(profiles.group >= 0)
    np.maximum.at(spread, profiles.group[side, bond], _spread(chain, h, segment)[bond])
    weights = bias_weights_of(profiles, lost, spread)

    # Where the start all but decides a run, more runs from it would tell nothing new.
    decided = stages.underdamped or profiles.sharpness[lowest] * spread[lowest] > _STEEP
    runs = 2 if decided else 4
    run_time = 3 * stages.transit + stages.waits[0] + further.dwell
    samples = np.clip(
        _BATCH_WORK / (runs * window * run_time / h), _FEWEST_STARTS, _MOST_RUNS / runs
    )
    if len(stages.waits) > 2:  # the later stages' terms may be negative, and must not swamp a batch
        samples = max(samples, 2 * _FEWEST_STARTS)
    rounding = 2e-7 * profiles.sharpness[lowest] * profiles.top[lowest]  # of a boundary, to float32
    on_slope = profiles.sharpness.max() * math.sqrt(h)
    return Settings(
        energy=energy,
        bias_weights=weights,
        drop=energy.drop(weights.middles),
        chance=_chances(chain, profiles, weights),
        lost=by_boundary(profiles, lost),
        wells=by_boundary(profiles, wells),
        step=h,
        rough=not (chain.dt or chain.kind.tabulated) and bool(chain.mass or on_slope < _FLAT),
        bias=bias + rounding,
        segment=segment,
        decorrelation=np.ceil(stages.waits / (h * segment)).astype(np.int64) + 1,
        stages=stages,
        padding=padding,
        window=window,
        run_time=float(run_time),
        pulled_back=decorrelation.linker_pulls_back(chain),
        runs=runs,
        samples=2 ** round(math.log2(samples)),
        together=_TOGETHER if window < bonds and len(chain.bonds.alike.first) > _TOGETHER else 1,
        second_wells=further,
    )

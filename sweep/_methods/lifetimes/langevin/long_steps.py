"""The quickest step whose error in the mean time is within an aim. All is in reduced units.

Beside the usual step of `time_step`, a chain of formulas may take BAOAB with the friction of
Grønbech-Jensen and Farago (arXiv:1212.1244). Its beads move as those of the mass h^2 / (2 factor)
do, so a step that is too long for the beads' own mass *adds* some. It has four errors:

    added mass   It slows the crossing of the top, by Kramers' factor, and delays all motion.
    unpaid work  The beads pay too little for a step, as `kernels.schemes` says. Summed over a
                 bond's slide from its top into its well, that is the error in its barrier. A
                 corrected step leaves only the next order.
    frequency    A bond swings too fast, which matters only where friction is weak.
    boundary     Crossings of b between steps are missed, which matters only where b is on a slope.

docs/reference/lifetimes.md derives their sizes, and `make validate` measures them.
"""

import math
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from sweep._bonds.chain_bonds import Bonds
from sweep._methods.lifetimes.langevin import time_step
from sweep._methods.lifetimes.langevin.barrier_profile import barrier_profiles
from sweep._methods.lifetimes.langevin.time_step import Step, step_cost
from sweep._model.chain import Chain
from sweep._numerics import Array
from sweep.theory._general.breaking import breaking_of
from sweep.theory._general.mobility import mobility

_MILNE = 1.46  # free paths, by which inertia moves an absorbing boundary out
_STIFFER = 1.5  # at most, on the unpaid work, where a closed chain's other bonds stiffen
_LOWEST, _HIGHEST = 4, 25  # kT: the barriers that a simulated chain may cross
_AMPLE_LOSS = 10  # kT an oscillation: with more friction, its frequency no longer matters
_CAP = 8  # kT of compression, at least, where the repulsion levels off
_RESOLVED, _STABLE = 0.8, 1.8  # the factor times the fastest mode's rate, which is unstable at 2
# A corrected step heats the chain as it nears the greatest factor, and gains nothing once the
# friction takes most of a velocity in each step.
_CORRECTED_SHARE, _CORRECTED_FRICTION = 1 / 3, 0.5


class Errors(NamedTuple):
    """What a chain's errors rest on. Arrays are by group of boundaries."""

    chain: Chain
    weight: Array  # how far an error in its rate carries over to the mean time
    growth: float  # the rate at which a bond leaves the top without mass, times that weight
    sliding: Array  # the square of its rate of relaxation, integrated over the barrier
    swinging: Array  # the same for its frequency, times the mass
    wall: Array  # the greatest stiffness that it meets as it falls back from the top
    tightening: Array  # the error from a corrected step's change in a closed chain's tension
    swing: float  # its frequency's square times the mass, as far as its energy limits the rate
    slope: float  # how fast the mean time's logarithm grows with b, times the root of D
    greatest_factor: float  # that keeps the cap too deep to matter, and resolves every mode

    def step(self, h: float, corrected: bool) -> Step:
        """The step h, with the least added mass."""
        mass = max(self.chain.mass, h * h / (2 * self.greatest_factor))
        return Step(
            h, h * h / (2 * mass), 2 * h / (2 * mass + h), corrected, rough=True, capped=True
        )

    def of(self, step: Step) -> float:
        """The relative error that one of these steps leaves in the mean time."""
        usual, h, factor = time_step.step_error(self.chain), step.h, step.factor
        too_long = h > usual.ramp_time / time_step.FEWEST_STEPS
        if step.corrected:
            too_long |= factor > _CORRECTED_SHARE * self.greatest_factor
            too_long |= step.friction > _CORRECTED_FRICTION
        if too_long:
            return math.inf
        own, mass = self.chain.mass, h * h / (2 * factor)
        per_mass = self.growth + 1 / usual.noise_time + 3 / usual.ramp_time
        unpaid = self.weight * h * h / 12 / (1 / self.sliding + mass / self.swinging)
        if step.corrected:  # these two have opposite signs
            unpaid = np.maximum(unpaid * factor * self.wall, self.tightening * factor**2)
        else:
            unpaid *= 1 + factor * self.wall
        missed = time_step.missed(h, mass) + _MILNE * (math.sqrt(mass) - math.sqrt(own))
        on_the_way = per_mass * (mass - own) + unpaid.max() + self.swing * factor / 12
        return float(usual.brief(h) + on_the_way + self.slope * missed)


def _relaxed(chain: Chain) -> Bonds:
    """The bonds as one of them reaches b. In a closed chain the others have then given way."""
    if not chain.kind.closed:
        return chain.bonds
    bonds, compliance, breaks = chain.bonds, 1 / chain.bonds.stiffness(), np.isfinite(chain.gaps[0])
    drop = (chain.gaps[0] / (compliance.sum() - compliance))[breaks].max()  # were they harmonic
    x = np.maximum(-drop * compliance, bonds.compression_for(_HIGHEST))
    return bonds.under(chain.tension + bonds.restoring_force(x).min())


def _greatest_factor(chain: Chain, relaxed: Bonds) -> float:
    """A capped step gives no sign when it is unstable, so this must hold in any state."""
    coupling, D = abs(chain.springs.coupling), chain.springs.diffusion
    at_cap = relaxed.stiffness(relaxed.compression_for(_CAP))
    resolved = _RESOLVED / (coupling @ relaxed.stiffness()).max()
    stable = _STABLE / (coupling @ chain.bonds.k).max()  # beside a bond that parts, all go slack
    return float(min(2 / (D * at_cap).max(), resolved, stable))


@lru_cache(maxsize=64)
def _errors(chain: Chain) -> Errors:
    profiles, at_rest, relaxed = barrier_profiles(chain), chain.bonds.stiffness(), _relaxed(chain)
    weight, D = time_step.boundary_weights(chain, profiles), profiles.diffusion
    stiffness, barrier = profiles.stiffness, np.maximum(profiles.barrier, 1)
    # A bond must push its neighbours aside, and so is less mobile than D says.
    curvatures = np.array([max(-stiffness.min(), 1e-9), stiffness[:, 0].max()])
    wanted = np.tile(curvatures[:, None, None], len(at_rest))
    moves = mobility(chain.springs, 1 / at_rest[None], wanted)
    on_top, in_well = moves[:, 0, np.isfinite(chain.gaps[0])].max(axis=1)
    squares = np.maximum(np.trapezoid(stiffness**2, profiles.climbed), stiffness[:, 0] ** 2 / 4)
    wall = time_step.stiffest(profiles, np.clip(barrier.min(), _LOWEST, _HIGHEST))
    return Errors(
        chain,
        weight * min((relaxed.stiffness() / at_rest).max(), _STIFFER),
        growth=on_top * curvatures[0] * weight.max(),
        sliding=in_well**2 * squares,
        swinging=barrier * D * stiffness[:, 0],
        wall=np.maximum(wall, relaxed.stiffness().max()),
        tightening=weight * stiffness[:, 0] ** 2 * np.sqrt(barrier) * chain.kind.closed,
        swing=(weight * D * stiffness[:, 0]).max() / (1 + breaking_of(chain).loss / _AMPLE_LOSS),
        slope=(weight * profiles.sharpness * np.sqrt(D)).max(),
        greatest_factor=_greatest_factor(chain, relaxed),
    )


def _longest(errors: Errors, corrected: bool, aim: float) -> tuple[Step, float]:
    step = partial(errors.step, corrected=corrected)
    h = time_step.longest(lambda h: errors.of(step(h)) <= aim, 8)
    return step(h), errors.of(step(h))


@lru_cache(maxsize=256)
def quickest(chain: Chain, aim: float) -> tuple[Step, float]:
    """The step that covers time at the least cost, with its error, which is at most `aim`."""
    usual = time_step.step_error(chain)
    step = time_step.usual_step(chain, usual.step(aim=aim, per_octave=8))
    # Where the friction is so slight, no single kick gives much of the barrier's energy.
    rough = 0 < step.friction * min(barrier_profiles(chain).barrier.min(), _HIGHEST) < 0.5
    found = [(step._replace(rough=bool(rough)), usual.bias(step.h))]
    compressed = chain.loading_rate + chain.speed < 0  # ever further, and so beyond any cap
    if not (chain.kind.harmonic or chain.kind.tabulated or compressed):
        found += [_longest(_errors(chain), corrected, aim) for corrected in (False, True)]
    bonds = chain.springs.bond_count
    return min(found, key=lambda each: step_cost(chain, each[0], bonds) / each[0].h)

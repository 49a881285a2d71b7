"""The quickest step whose error in the mean time is within an aim. All is in reduced units.

Beside the usual step of `time_step`, a chain with Morse or Lennard-Jones bonds, and no table or
worm-like linker, may take a *capped* step: BAOAB with the friction of Grønbech-Jensen and Farago
(arXiv:1212.1244), and a repulsion that levels off. Its beads move as those of the mass
h^2 / (2 factor) do, so a step that is too long for the beads' own mass *adds* some. It has four
errors:

    added mass   It slows the crossing of the top, by Kramers' factor, and delays all motion.
    shadow work  A step does not conserve the energy, as `kernels.schemes` says. Summed over a
                 bond's slide from its top into its well, that is the error in its barrier. A
                 corrected step leaves only the next order.
    frequency    A bond swings too fast, which matters only where friction is weak.
    boundary     Added mass and missed crossings both move b out. The step moves it back in, to
                 within a small part of that.

The first two only draw lifetimes out, by anything up to a bound. So the clock runs a little slow,
which leaves an error of either sign, and a smaller one.

docs/reference/lifetimes.md gives their sizes, and `make validate` measures them.
"""

import math
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from sweep._bonds.chain_bonds import Bonds
from sweep._methods.lifetimes.langevin import time_step
from sweep._methods.lifetimes.langevin.barrier_profile import barrier_profiles
from sweep._methods.lifetimes.langevin.stated_error import (
    sensitivity_to_b,
    stated_error,
    stated_weights,
)
from sweep._methods.lifetimes.langevin.time_step import Step, fastest_rate, step_cost
from sweep._methods.lifetimes.method import relative_std
from sweep._model.cell import Cell
from sweep._model.chain import Chain, reduced
from sweep._numerics import Array
from sweep.theory._general.breaking import breaking_of
from sweep.theory._general.mobility import mobility

_MILNE = 1.46  # free paths, by which inertia moves an absorbing boundary out
_LOWEST, _HIGHEST = 4, 25  # kT: the barriers that a simulated chain may cross
_CAP = 8  # kT of compression, at least, where the repulsion levels off
_TURNOVER_LOSS = 10  # kT an oscillation: with a greater loss, the frequency no longer matters
_STIFFER = 1.5  # at most, on the shadow work, where a closed chain's other bonds stiffen
_RESOLVED, _STABLE = 0.8, 1.8  # the factor times the fastest mode's rate, which is unstable at 2
_INSET_SHARE = 0.2  # of the length over which a rate changes with b
# Of the bound on the lengthening, the clock takes back the typical share. What may be left, either
# way, is stated with a margin. Lifetimes that scatter little would be shifted visibly, and are not.
_TYPICAL_SHARE, _STATED_SHARE, _LEAST_SCATTER = 0.4, 0.65, 0.2
_PER_OCTAVE = 32  # rungs of the ladder of steps
_LEAST_MASS = 1 / 8  # of h: with less, the test for crossings finds false ones
# A corrected step heats the chain as it nears the greatest factor, and gains nothing once the
# friction takes most of a velocity in each step.
_CORRECTED_SHARE, _CORRECTED_FRICTION = 1 / 3, 0.5


def _missed(h: float, mass: float) -> float:
    """The most that missed crossings move a boundary out, over the root of D."""
    return min(time_step.missed_crossings(h, mass), 0.08 * math.sqrt(h))


class CappedErrors(NamedTuple):
    """What the errors of a chain's capped steps rest on. Arrays are by group of boundaries."""

    chain: Chain
    weight: Array  # how far an error in its barrier carries over to the mean time
    sliding: Array  # the square of its rate of relaxation, integrated over the barrier
    swinging: Array  # the same for its frequency, times the mass
    wall: Array  # the greatest stiffness that it meets as it falls back from the top
    tightening: Array  # a closed chain's error from the change in its tension, over factor^2
    per_mass: float  # the errors for a unit of added mass,
    per_factor: float  # of the factor, through the frequency,
    per_length: float  # and of b, times the root of D
    greatest_factor: float
    greatest_inset: float  # beyond which it would change some barrier, however high
    centred: bool  # whether the clock takes back a part of the lengthening

    def _lengthening(self, step: Step) -> float:
        """The most by which added mass and shadow work draw lifetimes out."""
        h, factor = step.h, step.factor
        mass = h * h / (2 * factor)
        shadow = self.weight * h * h / 12 / (1 / self.sliding + mass / self.swinging)
        if step.corrected:
            shadow = np.maximum(shadow * factor * self.wall, self.tightening * factor**2)
        else:
            shadow *= 1 + factor * self.wall
        return float(self.per_mass * (mass - self.chain.mass) + shadow.max())

    def step(self, h: float, corrected: bool) -> Step:
        """The step h, with the least added mass."""
        own = self.chain.mass
        mass = max(own, h * h / (2 * self.greatest_factor), _LEAST_MASS * h)
        factor, friction = h * h / (2 * mass), 2 * h / (2 * mass + h)
        inset = _MILNE * (math.sqrt(mass) - math.sqrt(own)) + _missed(h, mass) / 2
        step = Step(h, factor, friction, corrected, rough=True, capped=True, inset=inset)
        return step._replace(slowdown=_TYPICAL_SHARE * self._lengthening(step) * self.centred)

    def of(self, step: Step) -> float:
        """The relative error that one of these steps leaves in the mean time; inf if unknown."""
        usual, h, factor = time_step.step_error(self.chain), step.h, step.factor
        refused = h > usual.ramp_time / time_step.FEWEST_STEPS or step.inset > self.greatest_inset
        if step.corrected:
            refused |= factor > _CORRECTED_SHARE * self.greatest_factor
            refused |= step.friction > _CORRECTED_FRICTION
        missed = _missed(h, h * h / (2 * factor)) / 2 + step.inset / 10
        error = usual.brief(h) + self._lengthening(step) * (_STATED_SHARE if self.centred else 1)
        error += self.per_factor * factor + self.per_length * missed
        return math.inf if refused else float(error)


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
    at_cap = relaxed.stiffness(relaxed.compression_for(_CAP))
    resolved = _RESOLVED / fastest_rate(chain, relaxed.stiffness())
    stable = _STABLE / fastest_rate(chain, chain.bonds.k)  # a parting bond's neighbours go slack
    return float(min(2 / (chain.springs.diffusion * at_cap).max(), resolved, stable))


@lru_cache(maxsize=64)
def errors_of(cell: Cell) -> CappedErrors:
    chain = reduced(cell)
    profiles, at_rest, relaxed = barrier_profiles(chain), chain.bonds.stiffness(), _relaxed(chain)
    usual, weight = time_step.step_error(chain), stated_weights(chain)
    D, stiffness, k = profiles.diffusion, profiles.stiffness, profiles.stiffness[:, 0]
    # A bond must push its neighbours aside, and so is less mobile than D says.
    softest, barrier = max(-stiffness.min(), 1e-9), np.maximum(profiles.barrier, 1)
    curvatures = np.tile([[[softest]], [[k.max()]]], len(at_rest))
    moves = mobility(chain.springs, 1 / at_rest[None], curvatures)
    on_top, in_well = moves[:, 0, np.isfinite(chain.gaps[0])].max(axis=1)
    wall = time_step.stiffest(profiles, np.clip(barrier.min(), _LOWEST, _HIGHEST))
    steepest = np.maximum(profiles.sharpness, 1 / profiles.past_the_top)
    return CappedErrors(
        chain,
        weight=weight * min((relaxed.stiffness() / at_rest).max(), _STIFFER),
        sliding=in_well**2 * np.maximum(np.trapezoid(stiffness**2, profiles.climbed), k**2 / 4),
        swinging=barrier * D * k,
        wall=np.maximum(wall, relaxed.stiffness().max()),
        tightening=weight * k**2 * np.sqrt(barrier) * chain.kind.closed,
        per_mass=weight.max() * on_top * softest + 1 / usual.noise_time + 3 / usual.ramp_time,
        per_factor=(weight * D * k).max() / 12 / (1 + breaking_of(chain).loss / _TURNOVER_LOSS),
        per_length=(sensitivity_to_b(cell) * np.sqrt(D)).max(),
        greatest_factor=_greatest_factor(chain, relaxed),
        greatest_inset=_INSET_SHARE / (steepest * np.sqrt(D)).max(),
        centred=relative_std(cell) >= _LEAST_SCATTER,
    )


def _longest(errors: CappedErrors, corrected: bool, aim: float) -> tuple[Step, float]:
    step = partial(errors.step, corrected=corrected)
    h = time_step.longest(lambda h: errors.of(step(h)) <= aim, _PER_OCTAVE)
    return step(h), errors.of(step(h))


def quickest(cell: Cell, aim: float) -> tuple[Step, float]:
    """The step that covers time at the least cost, with its error, which is at most `aim`."""
    chain = reduced(cell)
    usual, bonds = stated_error(cell), chain.springs.bond_count
    step = time_step.usual_step(chain, usual.step(aim=aim, per_octave=_PER_OCTAVE))
    # Where the friction is so slight, no single kick gives much of the barrier's energy.
    barrier = np.clip(barrier_profiles(chain).barrier.min(), _LOWEST, _HIGHEST)
    rough = 0 < step.friction * barrier < 0.5
    found = [(step._replace(rough=bool(rough)), usual.bias(step.h))]
    compressed = chain.loading_rate + chain.speed < 0  # ever further, and so beyond any cap
    has_linker = chain.bonds.worm_like.any()
    if not (chain.kind.harmonic or chain.kind.tabulated or has_linker or compressed):
        found += [_longest(errors_of(cell), corrected, aim) for corrected in (False, True)]
    return min(found, key=lambda each: step_cost(chain, each[0], bonds) / each[0].h)

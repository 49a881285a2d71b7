"""How long a step of `kernels.schemes` may be, and what error it leaves in the mean time.

The error's terms have the forms of the schemes' leading errors. Every numerical factor in them was
fitted, from above, to steps several times too long, where the error is easy to measure: `make
validate` measures it again. All is in reduced units. Stored lifetimes rest on `step_of`.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from sweep._methods.lifetimes.langevin.barrier_profile import BarrierProfiles, barrier_profiles
from sweep._model.chain import Chain, linearised
from sweep._numerics import Array

PROMISED_BIAS = 0.005  # the manual's bound on the chosen step's error in the mean time

AIM = PROMISED_BIAS / 2  # leaves room for a chain that the fit does not describe
# Energies in kT. Thermal means are cut off where the density is negligible, and the repulsion must
# be resolved as deep as a bond could go in any run. Mass adds the fall from the barrier's top.
_WELL_BELOW, _WELL_ABOVE = 15, 10
_DEEPEST, _DEEPEST_WITH_MASS = 25, 40
FEWEST_STEPS = 32  # in a ramp, whose lifetimes may differ by very little


def step_factor(chain: Chain, h: float) -> float:
    """What a unit force adds to a bead's w in a step h, or without mass to its move.

    With mass it is BAOAB's h^2 / (2 mass), bent so that beads drift and diffuse at their true
    rates however small the mass (Sivak, Chodera and Crooks, arXiv:1301.3800).
    """
    return h * math.tanh(h / (2 * chain.mass)) if chain.mass else h


class Step(NamedTuple):
    """A step of `kernels.schemes`."""

    h: float
    factor: float  # what a unit force adds to a bead's move: see `step_factor`
    friction: float  # the share of a velocity that BAOAB takes away, or 0 for Heun's scheme
    corrected: bool = False
    rough: bool = False  # whether its kicks are the rough deviates of `kernels.noise`
    capped: bool = False  # whether the repulsion levels off at `floors`, so that it cannot blow up
    inset: float = 0.0  # by which it moves the boundaries in, over the root of D
    slowdown: float = 0.0  # the share by which it draws lifetimes out, which its clock takes back


def usual_step(chain: Chain, h: float) -> Step:
    """Heun's scheme without mass, and BAOAB with it."""
    return Step(h, step_factor(chain, h), -math.expm1(-h / chain.mass) if chain.mass else 0.0)


def step_cost(chain: Chain, step: Step, bonds: int) -> float:
    """The nanoseconds for one lane's step of so many of a chain's bonds.

    `auto` picks its scheme by this, so other factors would give it other lifetimes for a seed.
    """
    forces = 1.0 if step.friction and not step.corrected else 2.0  # or work that costs as much
    if chain.kind.tabulated:  # looking one up costs more than a formula
        forces *= 1.7
    if chain.kind.harmonic:  # they cost next to nothing
        forces = 0
    return 0.8 + 0.8 * forces + bonds * ((0.28 if step.rough else 0.42) + 0.18 * forces)


def longest(holds: Callable[[float], bool], per_octave: int) -> float:
    """The greatest 2^(n / per_octave) that `holds`, as all lesser ones do."""
    low, high = -200 * per_octave, 200 * per_octave
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if holds(2 ** (middle / per_octave)) else (low, middle)
    return float(2 ** (low / per_octave))


def taut(chain: Chain) -> Chain:
    """The chain with each worm-like linker as far as a ramp may stretch it, where it is stiffest.

    That is at the most tension that the weakest bond holds, and what friction adds as it parts.
    """
    bonds, linkers, beads = chain.bonds, chain.bonds.worm_like, chain.springs.M
    if not (chain.kind.ramped and linkers.any()):
        return chain
    displacement = chain.gaps[0].min() + (bonds.length - bonds.rest)[linkers].sum()
    drag = chain.loading_rate * _ramp_time(chain, beads * displacement) + chain.speed * beads
    tension = bonds.tension + (chain.spare_tension[~linkers].min() + drag) * linkers
    bonds = replace(bonds, tension=tension, rest=bonds.extension_at(tension))
    return replace(chain, bonds=bonds, springs=linearised(chain.springs, bonds))


def stability_limit(chain: Chain) -> float:
    """The step beyond which the fastest mode about rest grows."""
    chain = taut(chain)
    springs, at_rest = chain.springs, chain.bonds.stiffness()
    if np.ptp(at_rest / springs.k):  # the tension softens some bonds more than others
        springs = replace(springs, stiffness=tuple(enumerate(map(float, at_rest), 1)))
    fastest = springs.fastest_rate * at_rest[0] / springs.k[0]
    return longest(lambda h: step_factor(chain, h) * fastest < 2, 2**30)


def floors(chain: Chain, step: Step) -> Array:
    """By bond, the stretch below which a step has blown up.

    There BAOAB is unstable and pumps in energy. Heun's scheme forgets an overshoot, until at four
    times that stiffness it can throw a bond as far as the barrier. A parabola, a table and a linker
    have no floor, as their stiffness in compression is bounded.
    """
    bonds = chain.bonds
    bounded = bonds.never_softens | bonds.tabulated
    too_stiff = (2 if step.friction else 8) / (step.factor * chain.springs.diffusion)
    e, stride = bonds.rest, np.where(bounded, 0, bonds.length / 8)
    while (stride > 1e-4 * bonds.length).any():
        with np.errstate(all="ignore"):
            soft = bonds.curvature(e - stride) < too_stiff
        e, stride = np.where(soft, e - stride, e), np.where(soft, stride, stride / 2)
    return np.where(bounded, -np.inf, e - bonds.rest)


def missed_crossings(h: float, mass: float) -> float:
    """How far the crossings that BAOAB misses move a boundary out, over the root of D."""
    return float(min(0.09 * h**1.5 / mass, 0.82 * math.sqrt(h)))


class StepError(NamedTuple):
    """The relative error that a step leaves in a chain's mean time, by the factors of its terms."""

    chain: Chain
    ascent: float  # a barrier's height is off by the square of step times rate, all the way up
    well: float  # the same in the well, whose stiff side counts most
    crest: float  # and on a table's top, which may be far sharper than its well
    boundary: float  # the path between steps is not known exactly
    noise_time: float  # the shortest that a typical lifetime may be, by noise alone
    ramp_time: float  # and by the ramp alone
    safe_factor: float  # the greatest that resolves all modes, and keeps bonds off their floors

    def brief(self, h: float) -> float:
        """The error of a step h in a life that lasts few steps."""
        return float(0.25 * (h / self.noise_time) ** 1.5 + 0.2 * (h / self.ramp_time) ** 2)

    def bias(self, h: float) -> float:
        """The error of a step h."""
        brief = self.brief(h)
        if not self.chain.mass:  # the ascent's error and the boundary's have opposite signs
            return (
                brief
                + (self.well + self.crest) * h**2
                + max(self.ascent * h**2, self.boundary * h**1.5)
            )
        sampling = (self.well + self.crest + self.ascent) * step_factor(self.chain, h)
        return brief + sampling + self.boundary * missed_crossings(h, self.chain.mass)

    def accurate(self, h: float) -> bool:
        """Whether a step that the user has given keeps the promise."""
        return self.bias(h) <= PROMISED_BIAS and step_factor(self.chain, h) <= 2 * self.safe_factor

    def step(
        self, fits: Callable[[float], bool] = lambda h: True, aim: float = AIM, per_octave: int = 4
    ) -> float:
        """The longest step that `fits`, and has no more error than `aim`.

        It comes from a coarse ladder, so that rounding does not make machines differ.
        """

        def holds(h: float) -> bool:
            if step_factor(self.chain, h) > self.safe_factor or h > self.ramp_time / FEWEST_STEPS:
                return False
            return self.bias(h) <= aim and fits(h)

        return longest(holds, per_octave)


def boundary_weights(chain: Chain, profiles: BarrierProfiles) -> Array:
    """How far an error in the rate of each group of boundaries carries over to the mean time."""
    count = np.isfinite(chain.gaps).sum()
    if not chain.kind.ramped:
        return np.minimum(1, count * np.exp(profiles.barrier.min() - profiles.barrier))
    # The ramp lowers the barrier until the rate matches its own pace, and sets the time.
    rise = abs(chain.loading_rate) + abs(chain.speed) / (1 / chain.bonds.stiffness()).sum()
    left = np.log(count) - np.log(rise) - np.log1p(profiles.top)
    return np.asarray(1 / (1 + np.maximum(0, profiles.barrier - np.maximum(left, 3))))


def _rates_in_well(profiles: BarrierProfiles) -> tuple[Array, Array]:
    """The thermal means of a bond's rate of relaxation, and of its square."""
    low = profiles.bonds.compression_for(_WELL_BELOW)
    x = np.linspace(low, profiles.last_below(np.full_like(low, _WELL_ABOVE)), 257, axis=1)
    bonds, D = profiles.bonds[:, None], profiles.diffusion[:, None]
    V = bonds.tilted_energy(x)
    density = np.exp(V.min(axis=1, keepdims=True) - V)
    density /= density.sum(axis=1, keepdims=True)
    stiffness = abs(bonds.stiffness(x))
    square = stiffness * (D**2 * stiffness + profiles.neighbours[:, :1])
    return (density * D * stiffness).sum(axis=1), (density * square).sum(axis=1)


def _noise_time(chain: Chain, profiles: BarrierProfiles) -> float:
    """The time in which noise takes the first bond to its boundary, by diffusion or by flight."""
    gap, tries = profiles.x[:, -1], np.log1p(np.isfinite(chain.gaps).sum())
    diffusing = gap**2 / (4 * profiles.diffusion * tries)
    free = np.maximum(diffusing, (3 * diffusing * chain.mass**2) ** (1 / 3))
    return float((free * np.exp(np.clip(profiles.barrier - tries, 0, 100))).min())


def _ramp_time(chain: Chain, gap: float) -> float:
    """The time in which a ramp drags a free bead across a gap."""
    if rate := abs(chain.loading_rate):
        return float(max((2 * gap / rate) ** 0.5, (6 * chain.mass * gap / rate) ** (1 / 3)))
    return float(gap / abs(chain.speed)) if chain.speed else np.inf


def stiffest(profiles: BarrierProfiles, energy: Array | float) -> Array:
    """The greatest stiffness from a compression of this energy up to the boundary."""
    return profiles.bonds.stiffest(profiles.bonds.compression_for(energy), profiles.x[:, -1])


def fastest_rate(chain: Chain, stiffness: Array) -> float:
    """A bound on the fastest mode's rate of relaxation, if the bonds are as stiff as this."""
    return float((abs(chain.springs.coupling) @ stiffness).max())


def resolving_factor(chain: Chain, stiffness: Array) -> float:
    """The greatest `step_factor` that resolves every mode, if the bonds are as stiff as this."""
    return (0.125 if chain.mass else 0.5) / fastest_rate(chain, stiffness)


def _safe_factor(chain: Chain, profiles: BarrierProfiles) -> float:
    """The greatest `step_factor` at which the modes about rest, and the repulsion, are resolved."""
    stiffness = chain.bonds.stiffness()
    if chain.kind.tabulated:  # a table may be stiffer anywhere on the way than at rest
        on_the_way = np.abs(profiles.stiffness).max(axis=1)[profiles.group[0]]
        stiffness = np.where(chain.bonds.tabulated, on_the_way, stiffness)
    modes = resolving_factor(chain, stiffness)
    return modes if chain.kind.harmonic else min(modes, wall_factor(chain, profiles))


def wall_factor(chain: Chain, profiles: BarrierProfiles) -> float:
    """The greatest `step_factor` that keeps bonds off their floors, and linkers off their ends."""
    # A bond with mass that falls back from the top may bring all its energy to the repulsion.
    fall = np.minimum(profiles.barrier, profiles.bonds.depth).min()
    deepest = _DEEPEST_WITH_MASS + fall if chain.mass else _DEEPEST
    fastest = (profiles.diffusion * stiffest(profiles, deepest)).max()
    if (linkers := chain.bonds.worm_like).any():
        own = chain.bonds[linkers]
        at_wall = chain.springs.diffusion[linkers] * own.stiffness(own.stretch_for(deepest))
        fastest = max(fastest, at_wall.max())
    return float((1.5 if chain.mass else 2) / fastest)


def boundary_factor(chain: Chain, profiles: BarrierProfiles) -> Array:
    """`StepError.boundary`, over the sensitivity to b."""
    D = profiles.diffusion
    return np.asarray(np.sqrt(D) if chain.mass else 0.2 * abs(profiles.stiffness[:, -1]) * D**1.5)


@lru_cache(maxsize=64)
def step_error(chain: Chain) -> StepError:
    profiles = barrier_profiles(chain := taut(chain))
    weight, (rate, square) = boundary_weights(chain, profiles), _rates_in_well(profiles)
    D, stiffness = profiles.diffusion, abs(profiles.stiffness)
    on_top = np.exp(profiles.energy - profiles.barrier[:, None]) / profiles.width[:, None]
    if chain.mass:
        # With weak friction a bond swings into compression and back on its way up. BAOAB is exact
        # for a harmonic one, so only the repulsion's excess of stiffness counts.
        own, height = stiffness[:, 0], np.clip(profiles.barrier, 0.01, profiles.bonds.depth)
        excess = stiffest(profiles, height) - own
        ascent = 0.03 * profiles.barrier * D * excess / (1 + 1 / (chain.mass * own))
        well = 0.26 * rate
        crest = 0.4 * D * np.asarray(np.trapezoid(on_top * stiffness, profiles.x))
    else:
        squares = (D[:, None] * stiffness + profiles.neighbours / 2) ** 2
        factor = 0.3 if chain.kind.closed and not chain.kind.harmonic else 0.1
        ascent = factor * np.asarray(np.trapezoid(squares, profiles.climbed))
        well = 0.1 * square
        crest = 0.4 * np.asarray(np.trapezoid(on_top * squares, profiles.x))
    return StepError(
        chain,
        ascent=float((weight * ascent).max()),
        well=float((weight * well).max()),
        crest=float((weight * crest * profiles.bonds.tabulated).max()),
        boundary=float((weight * profiles.sharpness * boundary_factor(chain, profiles)).max()),
        noise_time=_noise_time(chain, profiles),
        ramp_time=_ramp_time(chain, profiles.x[:, -1].min()),
        safe_factor=_safe_factor(chain, profiles),
    )


@lru_cache(maxsize=64)
def step_of(chain: Chain) -> float:
    """The user's step, or else the longest that is accurate."""
    return chain.dt or step_error(chain).step()

"""How long a step of `kernels.schemes` may be, and what error it leaves in the mean time.

The error's terms have the forms of the schemes' leading errors. Their factors were fitted, from
above, to steps several times too long, where the error is easy to measure: `make validate`
measures it again. All is in reduced units. Stored lifetimes rest on `step_of`.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sweep._methods.lifetimes.langevin.barrier_profile import (
    Climbs,
    climbs,
    compressed,
    energy_of,
    remembered,
    stiffness_at_rest,
)
from sweep._model.chain import Chain
from sweep._model.springs import Array

PROMISED = 0.005  # the chosen step's bias stays below this
AIM = PROMISED / 2
_FEWEST_STEPS = 32  # in a ramp, whose lifetimes may differ by very little


def mobility(chain: Chain, h: float) -> float:
    """What a unit force adds to a bead's w in a step, or without mass to its move.

    With mass it is BAOAB's h^2 / (2 mass), bent so that beads drift and diffuse at their true
    rates however small the mass (Sivak, Chodera and Crooks, arXiv:1301.3800).
    """
    return h * math.tanh(h / (2 * chain.mass)) if chain.mass else h


def longest(holds: Callable[[float], bool], rungs: int) -> float:
    """The greatest 2^(n / rungs) that `holds`, as all lesser ones do."""
    low, high = -200 * rungs, 200 * rungs
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if holds(2 ** (middle / rungs)) else (low, middle)
    return float(2 ** (low / rungs))


def stability_limit(chain: Chain) -> float:
    """Beyond it, the fastest mode about rest grows."""
    springs, k = chain.springs, stiffness_at_rest(chain)
    if chain.smooth and springs.stiffness:
        springs = replace(springs, stiffness=tuple(enumerate(map(float, k), 1)))
    fastest = springs.fastest_rate * k[0] / springs.k[0]
    return longest(lambda h: mobility(chain, h) * fastest < 2, 2**30)


def floors(chain: Chain, h: float) -> Array:
    """By bond, the extension from rest below which a step has blown up.

    There BAOAB is unstable and pumps in energy. Heun's scheme forgets an overshoot, until at four
    times that stiffness it can throw a bond as far as the barrier.
    """
    springs, potential = chain.springs, chain.potential
    if not chain.smooth:
        return np.full(springs.bonds, -np.inf)
    stiffest = (2 if chain.mass else 8) / (mobility(chain, h) * springs.diffusion * springs.k)
    e, stride = chain.rest, np.full(springs.bonds, potential.length / 8)
    while stride.max() > 1e-4 * potential.length:
        with np.errstate(all="ignore"):
            soft = potential.curvature(e - stride) < stiffest
        e, stride = e - stride * soft, np.where(soft, stride, stride / 2)
    return np.asarray(e - chain.rest)


class Errors(NamedTuple):
    """The factors of the error's terms."""

    chain: Chain
    climb: float  # a barrier's height is off by the square of step times rate, all the way up
    well: float  # the same in the well, whose stiff side counts most
    face: float  # the path between steps is not known exactly
    life: float  # the shortest that a typical one may be, by noise alone
    pull: float  # and by the ramp alone
    safe: float  # the greatest mobility that resolves all modes, and keeps bonds off their floors

    def bias(self, h: float) -> float:
        brief = 0.25 * (h / self.life) ** 1.5 + 0.2 * (h / self.pull) ** 2
        if not (mass := self.chain.mass):  # the climb's error and the face's are of opposite signs
            return brief + self.well * h**2 + max(self.climb * h**2, self.face * h**1.5)
        missed = min(0.09 * h**1.5 / mass, 0.82 * math.sqrt(h))
        return brief + (self.well + self.climb) * mobility(self.chain, h) + self.face * missed

    def accurate(self, h: float) -> bool:
        return self.bias(h) <= PROMISED and mobility(self.chain, h) <= 2 * self.safe

    def step(self, fits: Callable[[float], bool] = lambda h: True) -> float:
        """On a coarse ladder, so that rounding does not make machines differ."""

        def holds(h: float) -> bool:
            resolved = mobility(self.chain, h) <= self.safe and h <= self.pull / _FEWEST_STEPS
            return resolved and self.bias(h) <= AIM and fits(h)

        return longest(holds, 4)


def weights(chain: Chain, faces: Climbs) -> Array:
    """How far an error in each face's rate carries over to the mean time."""
    count = np.isfinite(chain.gaps).sum()
    if not chain.ramped:
        return np.minimum(1, count * np.exp(faces.barrier.min() - faces.barrier))
    # The ramp lowers the barrier until the rate matches its own pace, and sets the time.
    rise = abs(chain.loading_rate) + abs(chain.speed) / (1 / stiffness_at_rest(chain)).sum()
    left = np.log(count) - np.log(rise) - np.log1p(faces.top)
    return np.asarray(1 / (1 + np.maximum(0, faces.barrier - np.maximum(left, 3))))


def _in_well(chain: Chain, faces: Climbs) -> tuple[Array, Array]:
    """The means of the bond's rate of relaxation and of its square."""
    low = compressed(chain, faces.k, faces.rest, 15)
    x = np.linspace(low, faces.reaching(np.full_like(low, 10)), 257, axis=1)
    k, rest, D = faces.k[:, None], faces.rest[:, None], faces.diffusion[:, None]
    density = np.exp(-energy_of(chain, k, rest, x))
    density /= density.sum(axis=1, keepdims=True)
    stiffness = abs(k * chain.potential.curvature(rest + x))
    square = stiffness * (D**2 * stiffness + faces.neighbours[:, :1])
    return (density * D * stiffness).sum(axis=1), (density * square).sum(axis=1)


def _shortest_lives(chain: Chain, faces: Climbs) -> tuple[float, float]:
    gap, tries = faces.x[:, -1], np.log1p(np.isfinite(chain.gaps).sum())
    spread = gap**2 / (4 * faces.diffusion * tries)
    life = np.maximum(spread, (3 * spread * chain.mass**2) ** (1 / 3))
    life *= np.exp(np.clip(faces.barrier - tries, 0, 100))
    pull = gap.min() / abs(chain.speed) if chain.speed else np.inf
    if rate := abs(chain.loading_rate):
        pull = max((2 * gap.min() / rate) ** 0.5, (6 * chain.mass * gap.min() / rate) ** (1 / 3))
    return float(life.min()), float(pull)


def _at_wall(chain: Chain, faces: Climbs, energy: Array | float) -> Array:
    """The stiffness of bonds that are compressed to that energy."""
    x = compressed(chain, faces.k, faces.rest, energy)
    return np.asarray(faces.k * chain.potential.curvature(faces.rest + x))


def _safe(chain: Chain, faces: Climbs) -> float:
    fastest = (abs(chain.springs.coupling) @ stiffness_at_rest(chain)).max()  # at most
    modes = (0.125 if chain.mass else 0.5) / fastest
    if not chain.smooth:
        return float(modes)
    # A bond with mass that falls back from the top may bring all its energy to the wall.
    fall = np.minimum(faces.barrier, faces.k * chain.potential.depth).min()
    wall = faces.diffusion * _at_wall(chain, faces, 40 + fall if chain.mass else 25)
    return float(min(modes, (1.5 if chain.mass else 2) / wall.max()))


@remembered
def errors(chain: Chain) -> Errors:
    faces = climbs(chain)
    weight, (rate, square) = weights(chain, faces), _in_well(chain, faces)
    D, stiffness = faces.diffusion, abs(faces.stiffness)
    if chain.mass:
        # With weak friction a bond swings to the wall and back on its way up. BAOAB is exact for
        # a Hookean one, so only the wall's excess of stiffness counts.
        own, height = stiffness[:, 0], np.clip(faces.barrier, 0.01, faces.k * chain.potential.depth)
        excess = _at_wall(chain, faces, height) - own
        climb = 0.03 * faces.barrier * D * excess / (1 + 1 / (chain.mass * own))
        terms = climb, 0.26 * rate, faces.sharpness * np.sqrt(D)
    else:
        squares = (D[:, None] * stiffness + faces.neighbours / 2) ** 2
        rise = np.maximum.accumulate(faces.energy, axis=1)
        climb = (0.3 if chain.smooth and chain.springs.closed else 0.1) * np.asarray(
            np.trapezoid(squares, rise)
        )
        terms = climb, 0.1 * square, 0.2 * faces.sharpness * stiffness[:, -1] * D**1.5
    climb_, well, face = (float((weight * term).max()) for term in terms)
    return Errors(chain, climb_, well, face, *_shortest_lives(chain, faces), _safe(chain, faces))


@remembered
def step_of(chain: Chain) -> float:
    """The user's, or else the longest that is accurate."""
    return chain.dt or errors(chain).step()

"""Turn a chain and a step into the tables of the `langevin` kernels."""

import math

import numpy as np

from kernels import langevin, schemes
from kernels.crossings import REACH, Walls
from kernels.forces import compiled
from kernels.schemes import Scheme
from kernels.vector import LANES, zeros
from sweep._methods.lifetimes.driver import Engine
from sweep._methods.lifetimes.langevin import time_step as steps
from sweep._model.chain import Chain
from sweep._model.springs import Array

_FAR = 1e12  # a face never reached
_NOISE_ROWS = 128  # drawn at a time: they share the first-level cache with two states


def new_scheme(chain: Chain, h: float, calm: Array) -> Scheme:
    """`calm` is the distance from rest, by side and bond, within which no closer look is needed."""
    springs, length, mobility = chain.springs, chain.potential.length, steps.mobility(chain, h)
    friction = -math.expm1(-h / chain.mass) if chain.mass else 0.0
    floor = np.maximum(steps.floors(chain, h), -_FAR)
    table = np.zeros((springs.bonds, schemes.COLUMNS), np.float32)
    # A Hookean bond's pull does not depend on where it rests, and is more precise without.
    table[:, schemes.REST] = chain.smooth * chain.rest / length
    table[:, schemes.STRENGTH] = mobility * springs.k * length
    table[:, schemes.LOW] = np.maximum(-calm[1], floor)
    table[:, schemes.HIGH] = np.minimum(calm[0], _FAR)
    table[:, schemes.FLOOR] = floor
    return Scheme(
        bonds=springs.bonds,
        beads=springs.M,
        anchored=springs.anchored,
        closed=springs.closed,
        inertial=chain.mass > 0,
        table=table,
        per_length=np.float32(1 / length),
        tension=np.float32(chain.smooth * mobility * chain.tension),
        kick=np.float32(friction * math.sqrt(h / 2) if chain.mass else math.sqrt(2 * h)),
        friction=np.float32(friction),
        loading=mobility * chain.loading_rate * h,
        speed=chain.speed * h,
    )


def new_walls(chain: Chain, h: float, gaps: Array) -> Walls:
    upper, lower = np.minimum(gaps, _FAR).astype(np.float32)
    per_spread = (1 / (chain.springs.diffusion * h)).astype(np.float32)
    return Walls(upper, -lower, per_spread, zeros((2 * len(upper), LANES)))


def reach(chain: Chain, h: float) -> Array:
    """By side and bond: a step with both ends farther than this from a face has not crossed it."""
    D, k = chain.springs.diffusion, chain.springs.k
    if not chain.mass:
        return np.tile(np.sqrt(REACH * D * h), (2, 1))
    # A parabola bulges by a quarter of the step's change in w: by the pulls, and by 6 sigma.
    stretch = np.minimum(chain.gaps, _FAR).clip(max=chain.potential.inflection)
    pulls = D * k * stretch + 6 * abs(chain.springs.coupling) @ np.sqrt(k)
    friction = -math.expm1(-h / chain.mass)
    noise = friction * np.sqrt(D * h / (2 - friction))
    return np.asarray(steps.mobility(chain, h) * pulls + 6 * noise) / 4


def build(chain: Chain, h: float) -> Engine:
    scheme = new_scheme(chain, h, chain.gaps - reach(chain, h))
    rows, per_draw = 3 * scheme.bonds + 1, langevin.ROUND
    while per_draw > 1 and per_draw * scheme.beads > _NOISE_ROWS:
        per_draw //= 2
    noise = zeros((per_draw * scheme.beads + 1, LANES))
    walls = new_walls(chain, h, chain.gaps)
    model = langevin.Langevin(
        scheme, walls, zeros(rows), per_draw, noise, zeros((rows, LANES)), zeros(2 * LANES)
    )
    return Engine(compiled(langevin.advance, chain.potential.vector_force), model, h, 1)

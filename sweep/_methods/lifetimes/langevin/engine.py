"""Turn a chain and a step into the tables of the `langevin` kernels."""

import math

import numpy as np

from kernels import langevin, schemes
from kernels.crossings import REACH, Surfaces
from kernels.forces import compiled
from kernels.schemes import Scheme
from kernels.vector import LANES, zeros
from sweep._methods.lifetimes.driver import Engine
from sweep._methods.lifetimes.langevin import time_step
from sweep._model.chain import Chain
from sweep._numerics import Array

_FAR = 1e12  # a boundary never reached
_NOISE_ROWS = 128  # drawn at a time: they share the first-level cache with two states


def new_scheme(chain: Chain, h: float, calm: Array) -> Scheme:
    """The kernels' table of the bonds, and the constants of a step h.

    `calm` is the distance from rest, by side and bond, within which no closer look is needed.
    """
    springs, bonds, gain = chain.springs, chain.bonds, time_step.force_gain(chain, h)
    length, tension = bonds.potential.length, 0.0
    friction = -math.expm1(-h / chain.mass) if chain.mass else 0.0
    floor = np.maximum(time_step.floors(chain, h), -_FAR)
    table = np.zeros((springs.bond_count, schemes.COLUMNS), np.float32)
    # A harmonic bond's pull does not depend on where it rests, and is more precise without.
    if not chain.kind.harmonic:
        table[:, schemes.REST], tension = bonds.rest / length, chain.tension
    table[:, schemes.STRENGTH] = gain * bonds.k * length
    table[:, schemes.LOW] = np.maximum(-calm[1], floor)
    table[:, schemes.HIGH] = np.minimum(calm[0], _FAR)
    table[:, schemes.FLOOR] = floor
    return Scheme(
        bonds=springs.bond_count,
        beads=springs.M,
        anchored=springs.anchored,
        closed=springs.closed,
        inertial=chain.mass > 0,
        table=table,
        per_length=np.float32(1 / length),
        tension=np.float32(gain * tension),
        kick=np.float32(friction * math.sqrt(h / 2) if chain.mass else math.sqrt(2 * h)),
        friction=np.float32(friction),
        loading=gain * chain.loading_rate * h,
        speed=chain.speed * h,
    )


def new_surfaces(chain: Chain, h: float, gaps: Array) -> Surfaces:
    upper, lower = np.minimum(gaps, _FAR).astype(np.float32)
    per_spread = (1 / (chain.springs.diffusion * h)).astype(np.float32)
    return Surfaces(upper, -lower, per_spread, zeros((2 * len(upper), LANES)))


def reach(chain: Chain, h: float) -> Array:
    """By side and bond: a step with both ends this far from a boundary has not crossed it."""
    D, k = chain.springs.diffusion, chain.bonds.k
    if not chain.mass:
        return np.tile(np.sqrt(REACH * D * h), (2, 1))
    # A parabola bulges by a quarter of the step's change in w: by the pulls, and by 6 sigma.
    stretch = np.minimum(chain.gaps, _FAR).clip(max=chain.bonds.inflection)
    pulls = D * k * stretch + 6 * abs(chain.springs.coupling) @ np.sqrt(k)
    friction = -math.expm1(-h / chain.mass)
    noise = friction * np.sqrt(D * h / (2 - friction))
    return np.asarray(time_step.force_gain(chain, h) * pulls + 6 * noise) / 4


def build(chain: Chain, h: float) -> Engine:
    scheme = new_scheme(chain, h, chain.gaps - reach(chain, h))
    rows, per_draw = 3 * scheme.bonds + 1, langevin.ROUND
    while per_draw > 1 and per_draw * scheme.beads > _NOISE_ROWS:
        per_draw //= 2
    noise = zeros((per_draw * scheme.beads + 1, LANES))
    breaks = new_surfaces(chain, h, chain.gaps)
    model = langevin.Langevin(
        scheme, breaks, zeros(rows), per_draw, noise, zeros((rows, LANES)), zeros(2 * LANES)
    )
    return Engine(compiled(langevin.advance, chain.bonds.potential.vector_force), model, h, 1)

"""Turn a chain and a step into the tables of the `langevin` kernels."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from kernels import forces, langevin, schemes
from kernels.crossings import REACH, Surfaces
from kernels.schemes import Scheme
from kernels.vector import LANES, Floats, zeros
from sweep._bonds.curve import Tabulated
from sweep._bonds.potentials import FORMULAS, Formula, Potential
from sweep._methods.interface.task import Engine
from sweep._methods.lifetimes.langevin.time_step import Step, floors, taut
from sweep._model.chain import Chain
from sweep._numerics import Array

_FAR = 1e12  # a boundary never reached
_NOISE_ROWS = 128  # drawn at a time: they share the first-level cache with two states


def kernel_for(chain: Chain, template: Callable[..., Any]) -> Callable[..., Any]:
    """`template`, compiled for a chain's like bonds, or else for any."""
    first, *others = chain.bonds.potentials
    one_tension = first.harmonic or not chain.bonds.own_load.any()  # a harmonic pull ignores it
    if isinstance(first, Formula) and one_tension and not others:
        return forces.compiled(template, first.vector_force)
    return forces.compiled(template, *(formula.vector_force for formula in FORMULAS.values()))


def _shapes(potentials: tuple[Potential, ...]) -> tuple[Any, Floats, Array]:
    """By potential, a row of `Scheme.shapes`; `Scheme.pieces`; and by potential, two scales.

    The kernels' forces are functions of u = (extension - origin) / length.
    """
    formulas: list[type] = list(FORMULAS.values())
    rows, pieces, scales = [], [np.zeros((1, 4))], []
    for potential in potentials:
        if not isinstance(potential, Tabulated):
            rows.append((formulas.index(type(potential)), 0, 0))
            scales.append((0.0, potential.length))
            continue
        starts, (square, linear, constant) = potential.pieces
        length = (starts[-1] - starts[0]) / (len(starts) - 1)
        rows.append((schemes.TABULATED, sum(map(len, pieces)), len(starts) - 1))
        pieces.append(np.column_stack([constant / length, linear, square * length, 0 * square]))
        scales.append((starts[0], length))
    aligned = zeros((sum(map(len, pieces)), 4))
    aligned[:] = np.concatenate(pieces)
    return np.array(rows, np.int32), aligned, np.array(scales)


def new_scheme(chain: Chain, step: Step, safe: Array) -> Scheme:
    """The kernels' table of the bonds, and the constants of a step.

    `safe` is the distance from rest, by side and bond, within which no closer look is needed.
    """
    springs, bonds = chain.springs, chain.bonds
    h, factor, friction = step.h, step.factor, step.friction
    shapes, pieces, scales = _shapes(bonds.potentials)
    origin, length = scales[bonds.which].T
    floor = np.maximum(floors(chain, step), -_FAR)
    table = np.zeros((springs.bond_count, schemes.COLUMNS), np.float32)
    # A harmonic bond's pull does not depend on where it rests, and is more precise without.
    table[:, schemes.REST] = np.where(bonds.harmonic, 0, (bonds.rest - origin) / length)
    table[:, schemes.TENSION] = np.where(bonds.harmonic, 0, factor * bonds.tension)
    table[:, schemes.PER_LENGTH] = 1 / length
    table[:, schemes.STRENGTH] = factor * bonds.k * length
    table[:, schemes.BENDING] = factor * bonds.k / length / 24
    table[:, schemes.CAP] = floor
    table[:, schemes.SPREAD] = 2 * factor * springs.diffusion
    table[:, schemes.FLOOR] = -_FAR if step.capped else floor
    table[:, schemes.LOW] = np.maximum(-safe[1], table[:, schemes.FLOOR])
    table[:, schemes.HIGH] = np.minimum(safe[0], _FAR)
    return Scheme(
        bonds=springs.bond_count,
        beads=springs.M,
        anchored=springs.anchored,
        closed=springs.closed,
        inertial=friction > 0,
        corrected=step.corrected,
        rough=step.rough,
        table=table,
        per_length=table[0, schemes.PER_LENGTH],
        tension=table[0, schemes.TENSION],
        shapes=shapes[bonds.which],
        pieces=pieces,
        kick=np.float32(friction * math.sqrt(h / 2) if friction else math.sqrt(2 * h)),
        friction=np.float32(friction),
        loading=factor * chain.loading_rate * h,
        speed=chain.speed * h,
    )


def new_surfaces(chain: Chain, h: float, gaps: Array) -> Surfaces:
    upper, lower = np.minimum(gaps, _FAR).astype(np.float32)
    per_spread = (1 / (chain.springs.diffusion * h)).astype(np.float32)
    return Surfaces(upper, -lower, per_spread, zeros((2 * len(upper), LANES)))


def reach(chain: Chain, step: Step) -> Array:
    """By side and bond: a step with both ends this far from a boundary has not crossed it."""
    D, bonds, k = chain.springs.diffusion, chain.bonds, taut(chain).springs.k
    h, factor, friction = step.h, step.factor, step.friction
    if not friction:
        return np.tile(np.sqrt(REACH * D * h), (2, 1))
    # A parabola bulges by a quarter of the step's change in w: by the pulls, and by 6 sigma.
    stretch = np.minimum(chain.gaps, _FAR).clip(max=bonds.inflection)
    stretch = np.where(bonds.tabulated, (bonds.greatest_tension + abs(bonds.tension)) / k, stretch)
    pulls = D * k * stretch + 6 * abs(chain.springs.coupling) @ np.sqrt(k)
    noise = friction * np.sqrt(D * h / (2 - friction))
    return np.asarray(factor * pulls + 6 * noise) / 4


def build(chain: Chain, step: Step) -> Engine:
    gaps = chain.gaps - step.inset * np.sqrt(chain.springs.diffusion)
    scheme = new_scheme(chain, step, gaps - reach(chain, step))
    rows, per_draw = 3 * scheme.bonds + 1, langevin.ROUND
    while per_draw > 1 and per_draw * scheme.beads > _NOISE_ROWS:
        per_draw //= 2
    noise = zeros((per_draw * scheme.beads + 3, LANES))
    breaks = new_surfaces(chain, step.h, gaps)
    model = langevin.Langevin(
        scheme, breaks, zeros(rows), per_draw, noise, zeros((rows, LANES)), zeros(2 * LANES)
    )
    return Engine(kernel_for(chain, langevin.advance), model, step.h / (1 + step.slowdown), 1)

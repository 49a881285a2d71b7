"""The paper's Euler-Maruyama scheme, step by step, with a replica in each vector lane.

With bond extensions e and tensions k e, the bead between bonds n - 1 and n moves by

    m_n = dt (k_n e_n - k_(n-1) e_(n-1)) + sqrt(2 dt) z_n,    and    e_n += m_(n+1) - m_n.

Only extensions are kept, so the drifting centre of mass costs no float32 precision. They are in
units that put the nearest boundary at 2: one bit of a float then tells that a step needs a closer
look.

A ramp's force is that at the start of the step. A moving wall is a last bead with m = speed dt.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from kernels.boundaries import Boundaries, broken_boundary, new_boundaries
from kernels.jit import inline, kernel
from kernels.lanes import Lanes, Queue, finish, refill
from kernels.noise import fill, restore, save
from kernels.vector import (
    LANES,
    Floats,
    bits_of,
    broadcast,
    floats,
    fma,
    lanes_below,
    load,
    minimum,
    sign_bits,
    store,
    words,
    zeros,
)

FIXED, OPEN, RING, TETHERED = range(4)
ENDS = {"fixed": FIXED, "open": OPEN, "ring": RING, "tethered": TETHERED}

# Lanes are refilled only between rounds, so a replica meets each round's end at its own steps
# 64, 128, ... whichever lane it is in.
ROUND = 64
_NOISE_ROWS = 256  # drawn at a time: 16 kB stays in the first-level cache


class Euler(NamedTuple):
    ends: int
    beads: int
    pull: Floats  # dt k, by bond
    kick: np.float32  # sqrt(2 dt)
    boundaries: Boundaries
    at_rest: Floats
    steps_per_draw: int
    noise: Floats  # scratch


class Pull(NamedTuple):
    """What a ramp adds to those."""

    push: np.float32  # a pulled bead moves by this times the number of steps so far
    wall: np.float32  # the right wall moves by this
    share: Floats  # of the wall's travel, by bond, at rest
    clock: Floats  # scratch: each lane's steps at the start of the round


def new_pull(
    k: NDArray[np.float64], dt: float, gaps: NDArray[np.float64], loading_rate: float, speed: float
) -> Pull:
    push, wall = np.array([loading_rate * dt, speed]) * dt * 2 / gaps.min()
    share = (1 / k / (1 / k).sum()).astype(np.float32)
    return Pull(np.float32(push), np.float32(wall), share, zeros(LANES))


def new_model(
    ends: int, beads: int, k: NDArray[np.float64], dt: float, gaps: NDArray[np.float64]
) -> Euler:
    steps = ROUND
    while steps > 1 and steps * beads > _NOISE_ROWS:
        steps //= 2
    scale = 2 / gaps.min()
    boundaries = new_boundaries(gaps * scale, np.ones(len(k)), np.arange(len(k)) + 1, 0)
    pull, kick = (dt * k).astype(np.float32), np.float32(scale * np.sqrt(2 * dt))
    return Euler(
        ends,
        beads,
        pull,
        kick,
        boundaries,
        zeros(len(k)),
        steps,
        zeros((steps * beads + 1) * LANES),
    )


@inline
def _step(model: Euler, e: Floats, z: int, pull: Pull | None, done: int) -> int:
    """Take a step with the noise from row z on. Returns a bit for each lane with some |e| >= 2."""
    last, kick = model.boundaries.bonds - 1, floats(model.kick)
    behind = load(e, 0)
    tension = behind * broadcast(model.pull, 0)
    first_move = last_move = floats(0)
    if model.ends != FIXED:
        last_tension = load(e, last * LANES) * broadcast(model.pull, last)
        first_move = fma(kick, load(model.noise, (z + last) * LANES), tension)
        if model.ends == OPEN:
            last_move = fma(kick, load(model.noise, (z + last + 1) * LANES), -last_tension)
        elif model.ends == RING:
            first_move = last_move = first_move - last_tension
        else:
            first_move = floats(0)
            last_move = fma(kick, load(model.noise, (z + last) * LANES), -last_tension)
    if pull is not None:
        push = (load(pull.clock, 0) + done) * pull.push
        last_move = last_move + (push + pull.wall)
        if model.ends == OPEN:
            first_move = first_move - push
    move, large = first_move, words(0)
    for n in range(last):
        ahead = load(e, (n + 1) * LANES)
        next_tension = ahead * broadcast(model.pull, n + 1)
        next_move = fma(kick, load(model.noise, (z + n) * LANES), next_tension - tension)
        stretched = behind + (next_move - move)
        store(e, n * LANES, stretched)
        behind, tension, move, large = ahead, next_tension, next_move, large | bits_of(stretched)
    stretched = behind + (last_move - move)
    store(e, last * LANES, stretched)
    return sign_bits((large | bits_of(stretched)) << 1)


@inline
def _broken_lanes(boundaries: Boundaries, e: Floats) -> int:
    least = floats(0)
    for n in range(boundaries.bonds):
        extension = load(e, n * LANES)
        upper, lower = broadcast(boundaries.upper, n), broadcast(boundaries.lower, n)
        least = minimum(least, minimum(upper - extension, extension - lower))
    return lanes_below(least, 0)


@inline
def _restore_length(e: Floats, bonds: int, pull: Pull | None) -> None:
    """Restore the sum of the extensions that walls or a ring set, which rounding moves."""
    total = floats(0) if pull is None else -((load(pull.clock, 0) + ROUND) * pull.wall)
    for n in range(bonds):
        total = total + load(e, n * LANES)
    for n in range(bonds):
        share = 1 / bonds if pull is None else pull.share[n]
        store(e, n * LANES, fma(total, -share, load(e, n * LANES)))


@kernel
def advance(
    model: Euler, queue: Queue, lanes: Lanes, budget: int, pull: Pull | None = None
) -> None:
    """Run every lane for about `budget` steps. A tick is one step."""
    e = lanes.state
    for _ in range(max(1, budget // ROUND)):
        busy, _room = refill(queue, lanes, model.at_rest)
        if not busy:
            return
        if pull is not None:
            for lane in range(LANES):
                pull.clock[lane] = lanes.steps[lane]
        for done in range(0, ROUND, model.steps_per_draw):
            generator = restore(lanes.generator, 0)
            generator = fill(generator, model.noise, 0, model.steps_per_draw * model.beads)
            save(lanes.generator, 0, generator)
            for step in range(model.steps_per_draw):
                if not _step(model, e, step * model.beads, pull, done + step) & busy:
                    continue
                broken = _broken_lanes(model.boundaries, e) & busy
                busy &= ~broken
                for lane in range(LANES):
                    if broken >> lane & 1:
                        coin = lanes.generator[0, lane] >> 31 == 1
                        boundary = broken_boundary(model.boundaries, e, lane, LANES, coin)
                        finish(queue, lanes, lane, lanes.steps[lane] + done + step + 1, boundary)
        for lane in range(LANES):
            lanes.steps[lane] += ROUND
        if model.ends in (FIXED, RING):
            _restore_length(e, model.boundaries.bonds, pull)

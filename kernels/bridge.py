"""Exact long steps for short chains, with a replica in each vector lane.

Each normal mode takes the step p += c p + q z, and the extensions are e = W p. Lanes keep p / q,
which saves a product. The few steps that come within reach of a face go to `bisection`.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from kernels.bisection import LEFT, RIGHT, Path, first_break, observe, state_at
from kernels.jit import inline, kernel, unrolled
from kernels.lanes import Lanes, Queue, finish, refill
from kernels.noise import fill, restore, save
from kernels.vector import (
    LANES,
    Floats,
    Vector,
    broadcast,
    element,
    floats,
    fma,
    lanes_below,
    load,
    lowest_bit,
    minimum,
    put,
    store,
    zeros,
)

# Steps taken together. They share each load of a coefficient, and their lanes fill one 64-bit
# mask. Lanes are refilled only between rounds.
ROUND = 4
_EVERY_STEP = 0x0001_0001_0001_0001


class Bridge(NamedTuple):
    path: Path  # in the coordinates of the modes
    c: Floats
    q: Floats
    weights: Floats  # W q, by bond and mode
    at_rest: Floats  # a lane's state: the modes, then each bond's gap
    trail: Floats  # scratch, by mode and step: a round's noise, then the modes that it leads to
    before: Floats  # scratch: the modes before the round


def new_model(
    path: Path, c: NDArray[np.float64], q: NDArray[np.float64], W: NDArray[np.float64]
) -> Bridge:
    bonds, modes = W.shape
    gaps = np.minimum(path.faces.upper, -path.faces.lower)[:bonds]
    at_rest = np.concatenate([np.zeros(modes, np.float32), gaps])
    c32, q32, weights = (np.ascontiguousarray(table, np.float32) for table in (c, q, W * q))
    trail, before = zeros((modes, ROUND, LANES)), zeros((modes, LANES))
    return Bridge(path, c32, q32, weights, at_rest, trail, before)


@unrolled
def _move_mode(model: Bridge, state: Floats, s: int) -> None:
    p, c = load(state, s * LANES), broadcast(model.c, s)
    store(model.before, s * LANES, p)
    for step in range(ROUND):
        place = (s * ROUND + step) * LANES
        p = p + fma(c, p, load(model.trail, place))
        store(model.trail, place, p)
    store(state, s * LANES, p)


@inline
def _gap(model: Bridge, n: int, e: Vector) -> Vector:
    faces = model.path.faces
    return minimum(broadcast(faces.upper, n) - e, e - broadcast(faces.lower, n))


@inline
def _steps_within_reach(model: Bridge, state: Floats) -> int:
    """A bit for each step of the round and each lane, earliest first."""
    modes, trail = model.path.size, model.trail
    least1 = least2 = least3 = least4 = floats(np.inf)
    for n in range(model.path.faces.bonds):
        e1 = e2 = e3 = e4 = floats(0)
        for s in range(modes):
            w, place = broadcast(model.weights, n * modes + s), s * ROUND * LANES
            e1 = fma(w, load(trail, place), e1)
            e2 = fma(w, load(trail, place + LANES), e2)
            e3 = fma(w, load(trail, place + 2 * LANES), e3)
            e4 = fma(w, load(trail, place + 3 * LANES), e4)
        d0, d1, d2 = load(state, (modes + n) * LANES), _gap(model, n, e1), _gap(model, n, e2)
        d3, d4 = _gap(model, n, e3), _gap(model, n, e4)
        store(state, (modes + n) * LANES, d4)
        least1, least2 = minimum(least1, d0 * d1), minimum(least2, d1 * d2)
        least3, least4 = minimum(least3, d2 * d3), minimum(least4, d3 * d4)
    reach = broadcast(model.path.reach, 0)
    early = lanes_below(least1, reach) | lanes_below(least2, reach) << LANES
    late = lanes_below(least3, reach) | lanes_below(least4, reach) << LANES
    return early | late << 2 * LANES


@inline
def _search(model: Bridge, lanes: Lanes, lane: int, step: int) -> tuple[int, float]:
    """The first break in one lane's step of this round: its face, or 0, and its ticks."""
    path = model.path
    for s in range(path.size):
        place, q = (s * ROUND + step) * LANES + lane, element(model.q, s)
        p0 = (
            element(model.trail, place - LANES) if step else element(model.before, s * LANES + lane)
        )
        put(path.scratch, state_at(path, LEFT) + s, q * p0)
        put(path.scratch, state_at(path, RIGHT) + s, q * element(model.trail, place))
    observe(path, LEFT)
    observe(path, RIGHT)
    generator, face, ticks = first_break(path, restore(lanes.own_generators, lane))
    save(lanes.own_generators, lane, generator)
    return face, ticks


@kernel
def advance(model: Bridge, queue: Queue, lanes: Lanes, budget: int) -> None:
    """Run every lane for about `budget` steps."""
    while budget > 0:
        started, room = refill(queue, lanes, model.at_rest)
        if not started:
            return
        busy, taken = started, 0
        while busy == started and taken < min(room, budget):
            noise = fill(restore(lanes.generator, 0), model.trail, 0, ROUND * model.path.size)
            save(lanes.generator, 0, noise)
            for s in range(model.path.size):
                _move_mode(model, lanes.state, s)
            near = _steps_within_reach(model, lanes.state) & busy * _EVERY_STEP
            while near:
                step, lane = lowest_bit(near) // LANES, lowest_bit(near) % LANES
                face, ticks = _search(model, lanes, lane, step)
                if face:
                    age = lanes.steps[lane] + taken + step
                    finish(queue, lanes, lane, age * float(1 << model.path.levels) + ticks, face)
                    busy &= ~(1 << lane)
                near &= (near - 1) & busy * _EVERY_STEP
            taken += ROUND
        for lane in range(LANES):
            lanes.steps[lane] += taken
        budget -= taken

"""Exact long steps for short chains, with a replica in each vector lane.

Each normal mode takes the step p += c p + q z, and the extensions are e = W p. Lanes keep p / q,
which saves a product. The few steps that come within reach of a boundary go to `bisection`.

A ramp adds a push, linear in the lane's own time, to the step, and a moving wall adds to e.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from kernels.bisection import LEFT, RIGHT, Path, Ramp, first_break, observe, state_at
from kernels.jit import helper, inline, kernel, unrolled
from kernels.lanes import IDLE, Lanes, Queue, finish, refill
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


class Pull(NamedTuple):
    """What a ramp adds to those."""

    ramp: Ramp
    push: Floats  # the ramp's for a whole step, over q
    spread: Floats  # of each mode at time 0, over q
    clock: Floats  # scratch: each lane's time at the start of the round


def new_pull(ramp: Ramp, q: NDArray[np.float64], spread: NDArray[np.float64]) -> Pull:
    """The tables of a ramp, for modes that begin with these standard deviations."""
    push = np.ascontiguousarray((ramp.push[0, :, : len(q)] / q).T, np.float32)
    return Pull(ramp, push, (spread / q).astype(np.float32), zeros(LANES))


def new_model(
    path: Path, c: NDArray[np.float64], q: NDArray[np.float64], W: NDArray[np.float64]
) -> Bridge:
    """The tables for modes that take the step p += c p + q z."""
    bonds, modes = W.shape
    gaps = np.minimum(path.boundaries.upper, -path.boundaries.lower)[:bonds]
    at_rest = np.concatenate([np.zeros(modes, np.float32), gaps])
    c32, q32, weights = (np.ascontiguousarray(table, np.float32) for table in (c, q, W * q))
    trail, before = zeros((modes, ROUND, LANES)), zeros((modes, LANES))
    return Bridge(path, c32, q32, weights, at_rest, trail, before)


@helper
def _scatter(model: Bridge, lanes: Lanes, pull: Pull) -> None:
    """Draw the modes of the replicas that have just been given a lane."""
    modes = model.path.size
    for lane in range(LANES):
        if lanes.slot[lane] != IDLE and lanes.steps[lane] == 0:
            generator = fill(
                restore(lanes.own_generators, lane), model.trail, 0, -(-modes // LANES)
            )
            save(lanes.own_generators, lane, generator)
            for s in range(modes):
                lanes.state[s, lane] = pull.spread[s] * element(model.trail, s)
            for n in range(model.path.boundaries.bonds):
                lanes.state[modes + n, lane] = 0  # gaps not known: the first step is searched


@unrolled
def _move_mode(model: Bridge, state: Floats, s: int, pull: Pull | None) -> None:
    """Take a round of steps of mode s, in every lane."""
    p, c = load(state, s * LANES), broadcast(model.c, s)
    store(model.before, s * LANES, p)
    for step in range(ROUND):
        place = (s * ROUND + step) * LANES
        kick = load(model.trail, place)
        if pull is not None:
            time = load(pull.clock, 0) + (step + 1)
            kick = kick + fma(broadcast(pull.push, 2 * s + 1), time, broadcast(pull.push, 2 * s))
        p = p + fma(c, p, kick)
        store(model.trail, place, p)
    store(state, s * LANES, p)


@inline
def _gap(model: Bridge, n: int, e: Vector) -> Vector:
    boundaries = model.path.boundaries
    return minimum(broadcast(boundaries.upper, n) - e, e - broadcast(boundaries.lower, n))


@inline
def _steps_within_reach(model: Bridge, state: Floats, pull: Pull | None) -> int:
    """A bit for each step of the round and each lane that may have crossed, earliest first."""
    modes, trail = model.path.size, model.trail
    least1 = least2 = least3 = least4 = floats(np.inf)
    for n in range(model.path.boundaries.bonds):
        e1 = e2 = e3 = e4 = floats(0)
        if pull is not None:
            wall, time = broadcast(pull.ramp.wall, n), load(pull.clock, 0)
            e1, e2, e3, e4 = (
                wall * (time + 1),
                wall * (time + 2),
                wall * (time + 3),
                wall * (time + 4),
            )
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
def _search(
    model: Bridge, lanes: Lanes, lane: int, step: int, ramp: Ramp | None, age: float
) -> tuple[int, float]:
    """The first break in one lane's step of this round: its boundary, or 0, and its ticks."""
    path = model.path
    for s in range(path.size):
        place, q = (s * ROUND + step) * LANES + lane, element(model.q, s)
        p0 = (
            element(model.trail, place - LANES) if step else element(model.before, s * LANES + lane)
        )
        put(path.scratch, state_at(path, LEFT) + s, q * p0)
        put(path.scratch, state_at(path, RIGHT) + s, q * element(model.trail, place))
    observe(path, LEFT, ramp, age)
    observe(path, RIGHT, ramp, age + 1)
    generator, boundary, ticks = first_break(path, restore(lanes.own_generators, lane), ramp, age)
    save(lanes.own_generators, lane, generator)
    return boundary, ticks


@kernel
def advance(
    model: Bridge, queue: Queue, lanes: Lanes, budget: int, pull: Pull | None = None
) -> None:
    """Run every lane for about `budget` steps."""
    while budget > 0:
        started, room = refill(queue, lanes, model.at_rest)
        if not started:
            return
        if pull is not None:
            _scatter(model, lanes, pull)
        busy, taken = started, 0
        while busy == started and taken < min(room, budget):
            if pull is not None:
                for lane in range(LANES):
                    put(pull.clock, lane, np.float32(element(lanes.steps, lane) + taken))
            noise = fill(restore(lanes.generator, 0), model.trail, 0, ROUND * model.path.size)
            save(lanes.generator, 0, noise)
            for s in range(model.path.size):
                _move_mode(model, lanes.state, s, pull)
            near = _steps_within_reach(model, lanes.state, pull) & busy * _EVERY_STEP
            while near:
                step, lane = lowest_bit(near) // LANES, lowest_bit(near) % LANES
                age = float(lanes.steps[lane] + taken + step)
                ramp = None if pull is None else pull.ramp
                boundary, ticks = _search(model, lanes, lane, step, ramp, age)
                if boundary:
                    ticks += age * float(1 << model.path.levels)
                    finish(queue, lanes, lane, ticks, boundary)
                    busy &= ~(1 << lane)
                near &= (near - 1) & busy * _EVERY_STEP
            taken += ROUND
        for lane in range(LANES):
            lanes.steps[lane] += taken
        budget -= taken

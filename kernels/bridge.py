"""Exact long steps for short chains, with a replica in each vector lane.

Each normal mode takes the step p += c p + q z, and the extensions are e = W p. The few lanes
that come within reach of a face are handed, one at a time, to `bisection`.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from kernels.bisection import LEFT, RIGHT, Path, first_break, observe, state_at
from kernels.jit import inline, kernel
from kernels.lanes import Lanes, Queue, finish, refill
from kernels.noise import Generator, fill, open_streams, restore, save
from kernels.vector import (
    LANES,
    Floats,
    Vector,
    broadcast,
    floats,
    fma,
    lanes_below,
    load,
    lowest_bit,
    minimum,
    store,
    zeros,
)

_BLOCK = 4  # bonds computed together, which share each load of a mode


class Bridge(NamedTuple):
    path: Path  # in the coordinates of the modes
    c: Floats
    q: Floats
    weights: Floats  # W, by block of bonds, then mode, then bond
    at_rest: Floats  # a lane's state: the modes, then each bond's gap
    noise: Floats  # scratch
    before: Floats  # scratch: the modes before the last step


def new_model(
    path: Path, c: NDArray[np.float64], q: NDArray[np.float64], W: NDArray[np.float64]
) -> Bridge:
    bonds, modes = W.shape
    padded = np.zeros((-(-bonds // _BLOCK) * _BLOCK, modes), np.float32)
    padded[:bonds] = W
    weights = padded.reshape(-1, _BLOCK, modes).transpose(0, 2, 1).flatten()
    gaps = np.minimum(path.faces.upper, -path.faces.lower)[: len(padded)]
    at_rest = np.concatenate([np.zeros(modes, np.float32), gaps])
    noise, before = zeros((modes + 3) * LANES), zeros((modes, LANES))
    return Bridge(path, c.astype(np.float32), q.astype(np.float32), weights, at_rest, noise, before)


@inline
def _gap_product(model: Bridge, state: Floats, n: int, e: Vector) -> Vector:
    """Record bond n's new gap, and return it times the old one."""
    faces, place = model.path.faces, (model.path.size + n) * LANES
    gap = minimum(broadcast(faces.upper, n) - e, e - broadcast(faces.lower, n))
    product = load(state, place) * gap
    store(state, place, gap)
    return product


@inline
def _step(model: Bridge, state: Floats, generator: Generator) -> tuple[Generator, int]:
    """Step every lane. Returns a bit for each that came within reach of a face."""
    modes = model.path.size
    generator = fill(generator, model.noise, 0, modes)
    for s in range(modes):
        p = load(state, s * LANES)
        kick = broadcast(model.q, s) * load(model.noise, s * LANES)
        store(model.before, s * LANES, p)
        store(state, s * LANES, p + fma(broadcast(model.c, s), p, kick))
    least = floats(np.inf)
    for n in range(0, model.path.faces.bonds, _BLOCK):
        e0 = e1 = e2 = e3 = floats(0)
        for s in range(modes):
            p, w = load(state, s * LANES), n * modes + s * _BLOCK
            e0 = fma(broadcast(model.weights, w), p, e0)
            e1 = fma(broadcast(model.weights, w + 1), p, e1)
            e2 = fma(broadcast(model.weights, w + 2), p, e2)
            e3 = fma(broadcast(model.weights, w + 3), p, e3)
        low = minimum(_gap_product(model, state, n, e0), _gap_product(model, state, n + 1, e1))
        high = minimum(_gap_product(model, state, n + 2, e2), _gap_product(model, state, n + 3, e3))
        least = minimum(least, minimum(low, high))
    return generator, lanes_below(least, broadcast(model.path.reach, 0))


@inline
def _look_closer(model: Bridge, queue: Queue, lanes: Lanes, lane: int, step: int) -> bool:
    """Search the step that a lane has just taken, and end its replica if it broke."""
    path = model.path
    for s in range(path.size):
        path.scratch[state_at(path, LEFT) + s] = model.before[s, lane]
        path.scratch[state_at(path, RIGHT) + s] = lanes.state[s, lane]
    streams = open_streams(queue.key, queue.replica[lanes.slot[lane]], step)
    observe(path, LEFT)
    observe(path, RIGHT)
    _, face, ticks = first_break(path, streams)
    if face:
        finish(queue, lanes, lane, step * float(1 << path.levels) + ticks, face)
    return face != 0


@kernel
def advance(model: Bridge, queue: Queue, lanes: Lanes, budget: int) -> None:
    """Run every lane for up to `budget` steps."""
    while budget > 0:
        busy, room = refill(queue, lanes, model.at_rest)
        if not busy:
            return
        generator = restore(lanes.generator)
        taken, ended = 0, False
        while taken < min(room, budget) and not ended:
            generator, near = _step(model, lanes.state, generator)
            near &= busy
            while near:
                lane = lowest_bit(near)
                ended |= _look_closer(model, queue, lanes, lane, lanes.steps[lane] + taken)
                near &= near - 1
            taken += 1
        save(lanes.generator, generator)
        for lane in range(LANES):
            lanes.steps[lane] += taken
        budget -= taken

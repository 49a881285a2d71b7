"""Exact long steps for one replica at a time, with the vector lanes laid along the chain.

A long chain is near some boundary in most steps, so nothing is gained by stepping replicas
together. With banded matrices a step costs in proportion to the chain's length.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from kernels.bisection import LEFT, NOISE, Path, Ramp, state_at, walk
from kernels.jit import helper, kernel
from kernels.lanes import Lanes, Queue, finish, refill
from kernels.noise import fill, restore, save
from kernels.vector import LANES, Floats, element, put

ROUND = 8  # steps between visits to the lane


class Walk(NamedTuple):
    path: Path  # in the coordinates of the beads
    drifts: bool  # whether the chain can move as a whole
    at_rest: Floats


class Pull(NamedTuple):
    """A ramp, and the beads at its time 0: f(H) z, where f is a Chebyshev series."""

    ramp: Ramp
    series: NDArray[np.float64]
    twice_H: NDArray[np.float64]  # H scaled to [-2, 2], by bead and diagonal
    sums: NDArray[np.float64]  # scratch: two rows of beads, with a zero at either end


@helper
def _scatter(model: Walk, lanes: Lanes, pull: Pull) -> None:
    """Draw the beads of a new replica, by Clenshaw's recurrence."""
    size, z, H, sums = model.path.size, model.path.scratch, pull.twice_H, pull.sums
    noise = state_at(model.path, NOISE)
    generator = fill(restore(lanes.own_generators, 0), z, noise, -(-size // LANES))
    save(lanes.own_generators, 0, generator)
    new, old = 1, size + 3
    for i in range(size):
        put(sums, new + i, 0.0)
        put(sums, old + i, 0.0)
    for term in range(len(pull.series) - 1, -1, -1):
        coefficient, factor = pull.series[term], 1.0 if term else 0.5
        new, old = old, new
        for i in range(size):
            product = element(H, 3 * i + 1) * element(sums, old + i)
            product += element(H, 3 * i) * element(sums, old + i - 1)
            product += element(H, 3 * i + 2) * element(sums, old + i + 1)
            rest = coefficient * element(z, noise + i) - element(sums, new + i)
            put(sums, new + i, factor * product + rest)
    origin = element(sums, new) if model.drifts else 0.0
    for i in range(size):
        put(lanes.state, i, np.float32(element(sums, new + i) - origin))


@kernel
def advance(model: Walk, queue: Queue, lanes: Lanes, budget: int, pull: Pull | None = None) -> None:
    """Run the single lane for about `budget` steps."""
    path, left = model.path, state_at(model.path, LEFT)
    for _ in range(max(1, budget // ROUND)):
        busy, _room = refill(queue, lanes, model.at_rest)
        if not busy:
            return
        ramp, age = None if pull is None else pull.ramp, float(lanes.steps[0])
        if pull is not None and age == 0:
            _scatter(model, lanes, pull)
        # Following one bead keeps a drifting chain's positions small enough for float32.
        origin = lanes.state[0, 0] if model.drifts else np.float32(0)
        for i in range(path.size):
            put(path.scratch, left + i, element(lanes.state, i) - origin)
        generator, boundary, ticks = walk(path, restore(lanes.own_generators, 0), ROUND, ramp, age)
        save(lanes.own_generators, 0, generator)
        if boundary:
            finish(queue, lanes, 0, age * float(1 << path.levels) + ticks, boundary)
        for i in range(path.size):
            put(lanes.state, i, element(path.scratch, left + i))
        lanes.steps[0] += ROUND

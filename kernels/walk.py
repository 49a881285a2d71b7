"""Exact long steps for one replica at a time, with the vector lanes laid along the chain.

A long chain is near some face in most steps, so nothing is gained by stepping replicas together.
With banded matrices a step costs in proportion to the chain's length.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from kernels.bisection import LEFT, Path, draw_step, first_break, observe, state_at
from kernels.jit import helper, kernel
from kernels.lanes import Lanes, Queue, finish, refill
from kernels.noise import Generator, open_streams, restore, save
from kernels.vector import Floats, Words, element, put

ROUND = 8  # steps between visits to the lane


class Walk(NamedTuple):
    path: Path  # in the coordinates of the beads
    drifts: bool  # whether the chain can move as a whole
    at_rest: Floats


@helper
def _walk(path: Path, generator: Generator, steps: int) -> tuple[Generator, int, float]:
    """Go on from LEFT. Returns the first face broken, or 0, and the ticks until then."""
    observe(path, LEFT)
    for step in range(steps):
        generator, face, ticks = first_break(path, draw_step(path, generator))
        if face:
            return generator, face, step * float(1 << path.levels) + ticks
    return generator, 0, 0.0


@kernel
def advance(model: Walk, queue: Queue, lanes: Lanes, budget: int) -> None:
    """Run the single lane for about `budget` steps."""
    path, left = model.path, state_at(model.path, LEFT)
    for _ in range(max(1, budget // ROUND)):
        busy, _room = refill(queue, lanes, model.at_rest)
        if not busy:
            return
        # Following one bead keeps a drifting chain's positions small enough for float32.
        origin = lanes.state[0, 0] if model.drifts else np.float32(0)
        for i in range(path.size):
            put(path.scratch, left + i, element(lanes.state, i) - origin)
        generator, face, ticks = _walk(path, restore(lanes.own_generators, 0), ROUND)
        save(lanes.own_generators, 0, generator)
        if face:
            finish(queue, lanes, 0, lanes.steps[0] * float(1 << path.levels) + ticks, face)
        for i in range(path.size):
            put(lanes.state, i, element(path.scratch, left + i))
        lanes.steps[0] += ROUND


@kernel
def first_faces(
    path: Path,
    key: Words,
    batch: int,
    stream: int,
    starts: Floats,
    steps: int,
    out: NDArray[np.int32],
) -> None:
    """Walk from each row of `starts`, and record the face broken within `steps`, or 0.

    The rows use the noise streams `stream`, `stream + 1`, ... of the batch.
    """
    left = state_at(path, LEFT)
    for row in range(len(starts)):
        for i in range(path.size):
            path.scratch[left + i] = starts[row, i]
        _, out[row], _ticks = _walk(path, open_streams(key, batch, stream + row), steps)

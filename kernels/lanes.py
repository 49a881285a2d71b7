"""The replicas of one task, and the lanes that they pass through.

A kernel runs for a budget of steps and returns. All that it needs to go on is in `Queue` and
`Lanes`, and a lane's state can be carried to any lane of any other task.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from kernels.jit import helper, inline
from kernels.noise import open_streams, save, seed_lane
from kernels.vector import LANES, Floats, Words, zeros

IDLE = -1


class Queue(NamedTuple):
    """The replicas of a task, and their results."""

    key: Words  # three words that name the cell
    replica: NDArray[np.int64]  # each replica's index in its cell
    started: NDArray[np.int64]  # one number: how many replicas have been given a lane
    last_step: int  # a replica still intact after this many steps is given up
    ticks: NDArray[np.float64]  # out: time of the break; inf if given up; NaN until known
    boundary: NDArray[np.int32]  # out: bond number, negative for compression


class Lanes(NamedTuple):
    """The state of the replicas that are running."""

    slot: NDArray[np.int64]  # each lane's place in the queue, or IDLE
    steps: NDArray[np.int64]
    state: Floats  # a column a lane
    generator: Words  # a column a lane
    own_generators: Words  # for each lane, a whole generator for work along its chain


def new_queue(key: Words, replica: NDArray[np.int64], last_step: int) -> Queue:
    ticks, boundary = np.full(len(replica), np.nan), np.zeros(len(replica), np.int32)
    return Queue(key, replica, np.zeros(1, np.int64), last_step, ticks, boundary)


def new_lanes(rows: int, width: int) -> Lanes:
    slot, steps = np.full(width, IDLE, np.int64), np.zeros(width, np.int64)
    generator, own = zeros((4, width), np.uint32), zeros((width, 4, LANES), np.uint32)
    return Lanes(slot, steps, zeros((rows, width)), generator, own)


def _parts(lanes: Lanes, lane: int) -> tuple[Floats, Words, Words]:
    return lanes.state[:, lane], lanes.generator[:, lane], lanes.own_generators[lane]


def lane_state(lanes: Lanes, lane: int) -> bytes:
    """All that is needed to go on with a lane's replica, in any lane."""
    return b"".join(part.tobytes() for part in _parts(lanes, lane))


def restore_lane(lanes: Lanes, lane: int, state: bytes) -> None:
    """The inverse of `lane_state`."""
    for part in _parts(lanes, lane):
        part[...] = np.frombuffer(state, part.dtype, part.size).reshape(part.shape)
        state = state[part.nbytes :]


@inline
def finish(queue: Queue, lanes: Lanes, lane: int, ticks: float, boundary: int) -> None:
    """Record the result of a lane's replica, and free the lane."""
    queue.ticks[lanes.slot[lane]] = ticks
    queue.boundary[lanes.slot[lane]] = boundary
    lanes.slot[lane] = IDLE


@helper
def refill(queue: Queue, lanes: Lanes, at_rest: Floats) -> tuple[int, int]:
    """Retire replicas that are out of time, and start waiting ones in the idle lanes.

    Returns a bit for each busy lane, and the steps until the next one is out of time.
    """
    busy, room = 0, queue.last_step
    for lane in range(len(lanes.slot)):
        if lanes.slot[lane] != IDLE and lanes.steps[lane] >= queue.last_step:
            finish(queue, lanes, lane, np.inf, 0)
        slot = queue.started[0]
        if lanes.slot[lane] == IDLE and slot < len(queue.replica):
            queue.started[0] += 1
            lanes.slot[lane], lanes.steps[lane] = slot, 0
            seed_lane(lanes.generator, lane, queue.key, queue.replica[slot])
            save(lanes.own_generators, lane, open_streams(queue.key, queue.replica[slot], 1))
            for row in range(len(at_rest)):
                lanes.state[row, lane] = at_rest[row]
        if lanes.slot[lane] != IDLE:
            busy |= 1 << lane
            room = min(room, queue.last_step - lanes.steps[lane])
    return busy, room

"""Run replicas of a cell through a kernel's lanes, for a bounded time."""

import math
import os
import threading
import time
from collections.abc import Callable
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from kernels.lanes import IDLE, Lanes, Queue, lane_state, new_lanes, new_queue, restore_lane
from sweep._methods.interface.tables import BROKEN, CENSORED
from sweep._methods.interface.task import Outcome, Paused, Task
from sweep._model.cell import Cell, cell_key
from sweep._model.chain import Chain, reduced

_SLICE = 0.02  # seconds in the kernel between looks at the clock
_NEVER = 2**60  # steps


class Engine(NamedTuple):
    advance: Callable[[Any, Queue, Lanes, int], None]
    model: Any
    step: float
    ticks_per_step: int
    start: float = 0.0  # the time from which ticks count


@lru_cache(maxsize=32 + 2 * (os.cpu_count() or 1))
def _engine(cell: Cell, build: Callable[[Chain], Engine], thread: int) -> Engine:
    """Compiled and ready. A model holds scratch space, so each thread has its own."""
    engine = build(reduced(cell))
    nothing = new_queue(np.zeros(3, np.uint32), np.arange(0), 1)
    engine.advance(engine.model, nothing, new_lanes(1, 1), 1)
    return engine


def simulate(task: Task, build: Callable[[Chain], Engine], width: int) -> Outcome:
    cell, chain = task.cell, reduced(task.cell)
    advance, model, step, ticks_per_step, start = _engine(cell, build, threading.get_ident())
    tick = cell.dt or step / ticks_per_step * cell.time_unit

    # Steps are never cut short at max_time, so a replica's path does not depend on it.
    start *= cell.time_unit
    allowed = max(0, task.max_time - start) / (tick * ticks_per_step)
    last_step = math.floor(min(allowed, _NEVER)) + 1
    resumed = np.array([paused.replica for paused in task.paused], np.int64)
    key = cell_key(cell, task.method, task.seed)
    queue = new_queue(key, np.concatenate([resumed, task.fresh]), last_step)
    lanes = new_lanes(len(model.at_rest), width)
    queue.started[0] = len(task.paused)
    waiting = list(enumerate(task.paused))  # for a lane: the kernel gives them only to fresh ones

    began = now = time.perf_counter()
    budget = min(10**5, task.seconds * 10**7) / chain.springs.M
    while True:
        for lane in np.flatnonzero(lanes.slot == IDLE)[: len(waiting)].tolist():
            lanes.slot[lane], paused = waiting.pop()
            lanes.steps[lane] = paused.steps
            restore_lane(lanes, lane, paused.state)
        advance(model, queue, lanes, max(1, int(budget)))
        before, now = now, time.perf_counter()
        busy = np.count_nonzero(lanes.slot != IDLE)
        if busy or not waiting:  # otherwise it ran dry, and did not use its budget
            budget = max(1, budget * min(8, _SLICE / max(now - before, 1e-6)))
        left = busy + len(waiting) + len(queue.replica) - queue.started[0]
        worth_running = 1 if task.drain or now - began < _SLICE else len(lanes.slot)
        if left < worth_running or now - began >= task.seconds:
            break

    ended = ~np.isnan(queue.ticks)
    times, faces = start + queue.ticks[ended] * tick, queue.face[ended]
    if ((faces == 0) & (times <= task.max_time) & np.isfinite(times)).any():
        raise FloatingPointError(
            f"a step of {step * cell.time_unit:.3g} blew up: give a shorter dt"
        )
    broken = (faces != 0) & (times <= task.max_time)
    values = {
        "first_passage_time": np.where(broken, times, task.max_time),
        "break_bond": np.abs(faces) * broken,
        "break_sign": (np.sign(faces) * broken).astype(np.int8),
        "status": np.where(broken, BROKEN, CENSORED).astype(np.int8),
    }
    running = [
        Paused(int(queue.replica[slot]), int(lanes.steps[lane]), lane_state(lanes, lane))
        for lane, slot in enumerate(lanes.slot)
        if slot != IDLE
    ] + [paused for _, paused in waiting]
    unstarted = queue.replica[queue.started[0] :]
    return Outcome(queue.replica[ended], values, running, unstarted, now - began)

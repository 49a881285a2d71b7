"""Run replicas of a cell through a kernel's lanes, for a bounded time."""

import math
import os
import threading
from collections.abc import Callable
from functools import lru_cache

import numpy as np

from kernels.lanes import IDLE, Lanes, Queue, lane_state, new_lanes, new_queue, restore_lane
from sweep._methods.interface.tables import BROKEN, CENSORED
from sweep._methods.interface.task import Engine, Outcome, Paused, Portions, Task
from sweep._model.cell import Cell, cell_key
from sweep._model.chain import Chain, reduced

_NEVER = 2**60  # steps


@lru_cache(maxsize=32 + 2 * (os.cpu_count() or 1))
def _engine(cell: Cell, build: Callable[[Chain], Engine], thread: int) -> Engine:
    """A cell's engine, compiled and ready. It holds scratch space, so each thread has its own."""
    engine = build(reduced(cell))
    nothing = new_queue(np.zeros(3, np.uint32), np.arange(0), 1)
    engine.advance(engine.model, nothing, new_lanes(1, 1), 1)
    return engine


def _run_lanes(
    task: Task, engine: Engine, queue: Queue, lanes: Lanes
) -> tuple[list[Paused], float]:
    """Run the queue until the task is to be handed back. Returns its paused replicas and time."""
    waiting = list(enumerate(task.paused))  # for a lane: the kernel gives them only to fresh ones
    bead_steps = min(10**5, task.seconds * 10**7)  # about a millisecond, or less
    portions = Portions(task, bead_steps / task.cell.M)
    while True:
        for lane in np.flatnonzero(lanes.slot == IDLE)[: len(waiting)].tolist():
            lanes.slot[lane], paused = waiting.pop()
            lanes.steps[lane] = paused.steps
            restore_lane(lanes, lane, paused.state)
        engine.advance(engine.model, queue, lanes, portions.size)
        busy = np.count_nonzero(lanes.slot != IDLE)
        portions.record(used_up=bool(busy or not waiting))
        left = busy + len(waiting) + len(queue.replica) - queue.started[0]
        worth_running = 1 if task.drain or portions.just_begun else len(lanes.slot)
        if left < worth_running or portions.time_is_up:
            break
    running = [
        Paused(int(queue.replica[slot]), int(lanes.steps[lane]), lane_state(lanes, lane))
        for lane, slot in enumerate(lanes.slot)
        if slot != IDLE
    ]
    return running + [paused for _, paused in waiting], portions.elapsed


def simulate(task: Task, build: Callable[[Chain], Engine], width: int) -> Outcome:
    """Run a task's replicas on the engine that `build` makes, `width` of them at once."""
    cell, engine = task.cell, _engine(task.cell, build, threading.get_ident())
    tick = cell.dt or engine.step / engine.ticks_per_step * cell.time_unit
    start = engine.start * cell.time_unit

    # Steps are never cut short at max_time, so a replica's path does not depend on it.
    allowed = max(0, task.max_time - start) / (tick * engine.ticks_per_step)
    last_step = math.floor(min(allowed, _NEVER)) + 1
    resumed = np.array([paused.replica for paused in task.paused], np.int64)
    key = cell_key(cell, task.method, task.seed)
    queue = new_queue(key, np.concatenate([resumed, task.fresh]), last_step)
    queue.started[0] = len(task.paused)
    paused, seconds = _run_lanes(task, engine, queue, new_lanes(len(engine.model.at_rest), width))

    ended = ~np.isnan(queue.ticks)
    times, boundaries = start + queue.ticks[ended] * tick, queue.boundary[ended]
    if ((boundaries == 0) & (times <= task.max_time) & np.isfinite(times)).any():
        step = engine.step * cell.time_unit
        raise FloatingPointError(f"a step of {step:.3g} blew up: give a shorter dt")
    broken = (boundaries != 0) & (times <= task.max_time)
    boundaries = np.where(broken, boundaries, 0)
    values = {
        "first_passage_time": np.where(broken, times, task.max_time),
        "break_bond": np.abs(boundaries),
        "break_sign": np.sign(boundaries).astype(np.int8),
        "status": np.where(broken, BROKEN, CENSORED).astype(np.int8),
    }
    return Outcome(queue.replica[ended], values, paused, queue.replica[queue.started[0] :], seconds)

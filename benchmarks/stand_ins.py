"""Real Dask workers whose tasks only sleep, so that two cores can play thousands.

A stand-in does what a kernel does with its lanes, for replicas whose lifetimes are exponential:
it takes as long, hands back as many paused replicas, and returns as many bytes.
"""

import asyncio
import heapq
import logging
import sys
import time
from typing import Any, NamedTuple

import dask
import numpy as np
from distributed import Worker

from sweep._methods import selection
from sweep._methods.interface.tables import BROKEN, REPLICAS
from sweep._methods.interface.task import Outcome, Paused, Task
from sweep._model.cell import Cell
from sweep._scheduling import worker

_TICK = 1e-6  # seconds: a paused stand-in's `steps` count the time that it still needs


class Double(NamedTuple):
    """What a real task of a cell is like."""

    each: float  # core-seconds a replica
    lanes: int
    state: int  # bytes of a paused replica


class Nap(NamedTuple):
    began: float  # by `time.monotonic`, which all processes share
    seconds: float  # as meant: oversleeping does not count as work
    filled: float  # the same, times the share of lanes in use


DOUBLES: dict[Cell, Double] = {}
NAPS: list[Nap] = []
_RNG = np.random.default_rng()


def execute(task: Task) -> Outcome:
    began, (each, lanes, state) = time.monotonic(), DOUBLES[task.cell]
    waiting = [(p.replica, p.steps * _TICK) for p in task.paused]
    now, filled, started, finished = 0.0, 0.0, 0, []
    running: list[tuple[float, int]] = []
    while True:
        while len(running) < lanes and (waiting or started < len(task.fresh)):
            if waiting:
                replica, lifetime = waiting.pop()
            else:
                replica, lifetime = int(task.fresh[started]), _RNG.exponential(each * lanes)
                started += 1
            heapq.heappush(running, (now + lifetime, replica))
        if now >= task.seconds or len(running) < (1 if task.drain or not now else lanes):
            break
        then, now = now, min(running[0][0], task.seconds)
        filled += (now - then) * len(running) / lanes
        if running[0][0] <= now:
            finished.append(heapq.heappop(running)[1])
    waiting += [(replica, end - now) for end, replica in running]
    noise = _RNG.bytes(state * len(waiting))
    paused = [
        Paused(replica, int(left / _TICK), noise[i * state : (i + 1) * state])
        for i, (replica, left) in enumerate(waiting)
    ]
    times = _RNG.exponential(size=len(finished))
    drawn = {"first_passage_time": times, "break_bond": 1 + times * 1e3 % task.cell.M // 2}
    values = {
        name: np.full(len(finished), drawn.get(name, BROKEN)).astype(variable.dtype)
        for name, variable in REPLICAS.variables.items()
    }
    # Thousands of threads cannot ask their workers as often as a real task does.
    while (left := began + now - time.monotonic()) > 0:
        if task.may_go_on and not task.may_go_on(now - left):
            break
        time.sleep(min(left, worker.USUAL_LIMIT))
    NAPS.append(Nap(began, now, filled))
    return Outcome(np.array(finished, np.int64), values, paused, task.fresh[started:], now)


def naps_so_far() -> np.ndarray:
    """A row for each nap of this process, which then forgets them."""
    found = np.array(NAPS).reshape(-1, len(Nap._fields))
    NAPS.clear()
    return found


def set_usual_limit(seconds: float) -> None:
    worker.USUAL_LIMIT = seconds


def serve(address: str, security: Any, threads: int, doubles: dict[Cell, Double]) -> None:
    """Be a worker, without the monitoring for which a real one has its own node's cores."""
    selection.execute = execute
    DOUBLES.update(doubles)
    _RNG.bit_generator.state = np.random.PCG64().state  # not that of its fellow forks
    sys.setswitchinterval(1)  # thousands of threads that poll for the GIL would fill both cores
    logging.disable(logging.WARNING)
    quiet = {
        "distributed.worker.profile.enabled": False,
        "distributed.admin.tick.interval": "1s",
        "distributed.admin.system-monitor.interval": "5s",
    }
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "dashboard": False}

    async def work() -> None:
        options = {"nthreads": threads, "security": security, "memory_limit": 0}
        async with Worker(address, **options, **local) as running:
            await running.finished()

    with dask.config.set(quiet):
        asyncio.run(work())

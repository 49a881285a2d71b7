"""What a worker does with its tasks.

A long task runs as short slices, each of which is a task to its method. So no method needs to
know that a run can be cancelled, or that a worker's time can run out.
"""

import pickle
import time
import traceback
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import psutil

from sweep._methods import selection as registry
from sweep._methods.interface.task import Finished, Outcome, Task, joined
from sweep._release import versions

SLICE = 2.0  # seconds: how long a withdrawn task goes on
_HANDING_OVER = 4.0  # seconds for an outcome to be fetched, before its worker retires


def allowance(worker: Any) -> Callable[[], float]:
    """The seconds for which a Dask worker should still go on with this thread's task.

    Dask stops no task that is withdrawn, and waits for none when a worker retires. And a task
    lasts no longer than its worker has so far, so that one which is killed young has still
    delivered half its work.
    """
    key, now, born = worker.get_current_task(), time.time(), psutil.Process().create_time()
    end = now + max(SLICE, now - born)
    if worker.lifetime:
        end = min(end, max(now + SLICE, born + worker.lifetime - _HANDING_OVER))

    def seconds() -> float:
        state = getattr(worker.state.tasks.get(key), "state", None)
        wanted = state == "executing" and worker.status.name == "running"
        return float(end - time.time()) if wanted else 0.0

    return seconds


def _in_slices(task: Task, seconds_left: Callable[[], float]) -> Outcome:
    parts = []
    while True:
        seconds, began = min(max(seconds_left(), 0), SLICE), time.monotonic()
        parts.append(last := registry.execute(replace(task, seconds=seconds)))
        task = replace(task, fresh=last.unstarted, paused=last.paused)
        handed_back = time.monotonic() - began < seconds
        if handed_back or not (len(task.fresh) or task.paused) or seconds_left() <= 0:
            break
    finished = joined([Finished(part.finished, part.values) for part in parts])
    seconds = sum(part.seconds for part in parts)
    return Outcome(*finished, last.paused, last.unstarted, seconds, versions())


def _portable(error: Exception) -> Exception:
    """An error that can travel to the coordinator, with the worker's traceback as a note."""
    where = "On the worker:\n" + "".join(traceback.format_tb(error.__traceback__)).rstrip()
    try:
        copy: Exception = pickle.loads(pickle.dumps(error))
    except Exception:
        copy = RuntimeError(f"{type(error).__name__}: {error}")
    copy.add_note(where)
    return copy


def execute_all(tasks: list[Task], allowed: Callable[[], float]) -> list[Outcome | Exception]:
    """Tasks that travel together share the longest of their time limits. The first always runs.

    An error is returned and not raised, or Dask would log its traceback at every attempt.
    """
    end = time.monotonic() + max(task.seconds for task in tasks)

    def run(task: Task, first: bool) -> Outcome | Exception:
        own = min(end, time.monotonic() + task.seconds)
        if not first and min(end - time.monotonic(), allowed()) <= 0:
            return Outcome(task.fresh[:0], {}, task.paused, task.fresh, 0.0, versions())
        try:
            return _in_slices(task, lambda: min(own - time.monotonic(), allowed()))
        except ImportError:  # the pool names the worker that lacks a library
            raise
        except Exception as error:
            return _portable(error)

    return [run(task, first=not i) for i, task in enumerate(tasks)]

"""What a worker does with its tasks.

Between portions of its work, each task asks its worker whether it may go on. So no method needs to
know that a run can be cancelled, or that a worker's time can run out.
"""

import pickle
import time
import traceback
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import psutil

from sweep._methods import selection
from sweep._methods.interface.task import Outcome, Task
from sweep._release import versions
from sweep._scheduling.pace import USUAL_LIMIT

_HANDING_OVER = 4.0  # seconds for an outcome to be fetched, before its worker retires


def allowance(worker: Any) -> Callable[[], float]:
    """A function that gives the seconds for which this thread's task should still go on.

    Dask stops no task that is withdrawn, and waits for none when a worker retires. And a task lasts
    no longer than its worker has so far, so that one which is killed young has still delivered half
    its work.
    """
    key, now, born = worker.get_current_task(), time.time(), psutil.Process().create_time()
    end = now + max(USUAL_LIMIT, now - born)
    if worker.lifetime:
        end = min(end, max(now + USUAL_LIMIT, born + worker.lifetime - _HANDING_OVER))

    def seconds() -> float:
        state = getattr(worker.state.tasks.get(key), "state", None)
        wanted = state == "executing" and worker.status.name == "running"
        return float(end - time.time()) if wanted else 0.0

    return seconds


def _within(allowed: Callable[[], float]) -> Callable[[float], bool]:
    """A task's `may_go_on`. Its first seconds are assured, however long its set-up takes."""
    assured = min(allowed(), USUAL_LIMIT)
    return lambda elapsed: elapsed < assured or allowed() > 0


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
    """Run a bundle of tasks, which share the longest of their time limits. The first always runs.

    An error is returned and not raised, or Dask would log its traceback at every attempt.
    """
    end = time.monotonic() + max(task.seconds for task in tasks)
    outcomes: list[Outcome | Exception] = []
    for task in tasks:
        seconds = min(task.seconds, max(end - time.monotonic(), 0))
        if outcomes and min(seconds, allowed()) <= 0:
            outcomes.append(Outcome(task.fresh[:0], {}, task.paused, task.fresh, 0.0, versions()))
            continue
        try:
            outcome = selection.execute(replace(task, seconds=seconds, may_go_on=_within(allowed)))
            outcomes.append(replace(outcome, versions=versions()))
        except ImportError:  # the pool names the worker that lacks a library
            raise
        except Exception as error:
            outcomes.append(_portable(error))
    return outcomes

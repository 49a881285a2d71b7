"""A task and its outcome, which travel between the coordinator and a worker, and its timing."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sweep._model.cell import Cell
from sweep._numerics import Indices

_PORTION = 0.02  # seconds: a look at the clock then costs nothing, and a stop is still prompt
_OVERDUE = 5 * _PORTION  # seconds: a portion that lasts longer may be paused midway
_FASTEST_GROWTH = 8  # of a portion: a short one is timed badly


class Engine(NamedTuple):
    """A kernel that gives lifetimes, and its tables for one chain. Times are reduced."""

    advance: Callable[..., None]  # of the model, a queue of replicas, the lanes and a budget
    model: Any
    step: float
    ticks_per_step: int  # a tick is the kernel's unit for the time of a break
    start: float = 0.0  # the time from which ticks count


class Paused(NamedTuple):
    """A replica or a batch that has started and not ended."""

    replica: int
    steps: int
    state: bytes


class Finished(NamedTuple):
    """Some results of one cell."""

    indices: Indices
    values: dict[str, NDArray[Any]]

    def split(self, index: int) -> tuple["Finished", "Finished"]:
        """The results below `index`, and the rest."""
        below = self.indices < index
        low, high = (
            Finished(self.indices[side], {name: a[side] for name, a in self.values.items()})
            for side in (below, ~below)
        )
        return low, high


def joined(parts: list[Finished]) -> Finished:
    """Several sets of one cell's results, as one. If all are empty, it keeps their variables."""
    if not (full := [part for part in parts if len(part.indices)] or parts[:1]):
        return Finished(np.arange(0), {})
    values = {name: np.concatenate([part.values[name] for part in full]) for name in full[0].values}
    return Finished(np.concatenate([part.indices for part in full]), values)


@dataclass(frozen=True)
class Task:
    """Some replicas or batches of one cell, to be computed within a time limit."""

    cell: Cell
    method: str  # its `label`
    seed: int
    max_time: float
    fresh: Indices
    paused: list[Paused]  # one at most, unless the kernel has more lanes
    seconds: float  # hand back what is left after this long
    drain: bool  # otherwise, hand it back as soon as it no longer fills the lanes
    may_go_on: Callable[[float], bool] | None = None  # its worker's word, after so many seconds

    def __getstate__(self) -> dict[str, Any]:
        """Indices travel as runs of consecutive ones: nearly always a single run."""
        starts = np.flatnonzero(np.diff(self.fresh, prepend=-2) != 1)
        lengths = np.diff(starts, append=len(self.fresh))
        return vars(self) | {"fresh": ((self.fresh[starts] - starts).tolist(), lengths.tolist())}

    def __setstate__(self, state: dict[str, Any]) -> None:
        offsets, lengths = (np.array(part, np.int64) for part in state["fresh"])
        vars(self).update(state, fresh=np.repeat(offsets, lengths) + np.arange(lengths.sum()))


@dataclass(frozen=True)
class Outcome:
    finished: Indices
    values: dict[str, NDArray[Any]]  # the dataset's variables, for `finished`
    paused: list[Paused]
    unstarted: Indices
    seconds: float
    versions: dict[str, str] | None = None  # of the worker's libraries; the worker adds them


class Portions:
    """Cuts a task's work into short portions, between which it can stop.

    The size of a portion is in the method's own unit, such as steps or batches. The task's time
    counts from the making of this object, and so leaves out the set-up.
    """

    def __init__(self, task: Task, first_size: float) -> None:
        self.size, self.elapsed = max(1, int(first_size)), 0.0
        self._task, self._began = task, time.perf_counter()

    def record(self, used_up: bool = True) -> None:
        """Time the portion that has just ended. If it was `used_up`, that sizes the next."""
        before, self.elapsed = self.elapsed, time.perf_counter() - self._began
        if used_up:
            factor = min(_FASTEST_GROWTH, _PORTION / max(self.elapsed - before, 1e-6))
            self.size = max(1, int(self.size * factor))

    @property
    def just_begun(self) -> bool:
        """Whether less than one portion's time has passed."""
        return self.elapsed < _PORTION

    @property
    def time_is_up(self) -> bool:
        """Whether the task has had its time, or its worker wants it back."""
        return self._is_up(self.elapsed)

    @property
    def is_overdue(self) -> bool:
        """The same in the midst of a portion, once that has lasted far longer than it should."""
        now = time.perf_counter() - self._began
        return now > self.elapsed + _OVERDUE and self._is_up(now)

    def _is_up(self, elapsed: float) -> bool:
        if self._task.may_go_on and not self._task.may_go_on(elapsed):
            return True
        return elapsed >= self._task.seconds

"""One cell's part of the backlog, and how it is cut into tasks.

A replica's result does not depend on its task, so tasks are cut for efficiency alone. A task
that can no longer fill its lanes hands its replicas back, to be pooled with other leftovers.

A stopping rule asks for results a step at a time, and a step may fill few threads. Idle ones
compute ahead of it. What they find waits in the checkpoint until the rule asks for it, and is
dropped if it never does: so timing has no say in what is stored.
"""

from collections import deque
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from sweep._methods.interface.cost import Cost
from sweep._methods.interface.method import Goal, Method
from sweep._methods.interface.tables import Values
from sweep._methods.interface.task import Finished, Outcome, Paused, Task, joined
from sweep._model.cell import Cell
from sweep._numerics import Indices
from sweep._scheduling.pace import OVERHEAD, Pace
from sweep._store.checkpoint import Saved

_LARGEST_TASK = 2**18  # replicas: a few megabytes of results
_AHEAD = 1.1  # times the results expected: nine cells in ten then need no further step
_MOST_AHEAD = 2**20  # results: every save writes them
_EMPTYING = 2.4  # the last 16 replicas hold their lanes for 1 + 2.4 mean lifetimes
_NEGLIGIBLE = 0.02  # of a task's time, which emptying its lanes may cost


class Pile:
    """Replicas that no task holds. Taking and adding cost in proportion to the few moved."""

    def __init__(self) -> None:
        self._fresh: deque[Indices] = deque()
        self._paused: list[Paused] = []
        self._count = 0  # of the fresh ones

    def __len__(self) -> int:
        return self._count + len(self._paused)

    def add(self, fresh: Indices, paused: list[Paused]) -> None:
        if len(fresh):
            self._fresh.appendleft(fresh)
        self._count += len(fresh)
        self._paused += paused

    def take(self, size: int, lanes: int) -> tuple[Indices, list[Paused]]:
        """Up to `size` replicas: paused ones for the lanes, then fresh ones, then more paused."""
        count = min(size, len(self._paused), max(lanes, size - self._count) if lanes > 1 else 1)
        paused = [self._paused.pop() for _ in range(count)]
        parts, room = [np.arange(0)], size - count
        while room and self._fresh:
            first = self._fresh.popleft()
            if len(first) > room:
                self._fresh.appendleft(first[room:])
            parts.append(first[:room])
            room -= len(parts[-1])
        self._count -= len(fresh := np.concatenate(parts))
        return fresh, paused


class Assignment(NamedTuple):
    """A task that has been cut, with what the coordinator must remember of it."""

    work: "Work"
    task: Task
    seconds: float  # expected
    errors: int  # the cell's counts when this was cut: tasks that fail together count once
    losses: int
    early: bool  # ahead of the stopping rule


@dataclass(eq=False)
class Work:
    """The state of one cell that lacks results."""

    number: int  # in the backlog
    position: int  # in the store
    cell: Cell
    method: Method
    seed: int
    goal: Goal
    cost: Cost
    key: str
    wanted: int  # results, by the stopping rule so far
    owed: int  # of those
    saved: Saved = field(default_factory=Saved)
    due: Pile = field(default_factory=Pile)
    ahead: Pile = field(default_factory=Pile)  # from `wanted` on
    listed: int = 0  # results from here on are in no pile and no task
    early: int = 0  # results in `saved.early`
    eager: bool = True  # whether to compute ahead
    errors: int = 0
    losses: int = 0
    seconds: float = 0.0
    finished: int = 0

    @property
    def seconds_each(self) -> float:
        """The core-seconds of one result: the estimate, giving way to measurement."""
        return (self.seconds + 8 * self.cost.each) / (self.finished + 8)

    @property
    def left(self) -> int:
        """Results still to come, as far as can be told."""
        return self.owed + max(0, self.cost.needed - self.wanted - self.early)

    @property
    def span(self) -> float:
        """The seconds until its slowest replica ends, however many threads there are."""
        return self.cost.each * self.cost.lanes * float(1 + np.log(self.left))

    def fill_piles(self, values: Values) -> None:
        """Bring the piles up to `wanted`, and beyond if that may grow. `values` are stored."""
        end = self.wanted
        if not self.goal.replicas:
            end = min(int(_AHEAD * max(end, self.cost.needed)), end + _MOST_AHEAD)
        ahead = self.ahead.take(len(self.ahead), len(self.ahead) + 2)
        missing = self.method.table.missing(values, end, self.goal.max_time)
        missing[: self.listed] = False
        for early in self.saved.early:
            missing[early.indices[early.indices < end]] = False
        paused = []
        for replica in [replica for replica in self.saved.paused if self.listed <= replica < end]:
            if missing[replica]:
                paused.append(self.saved.paused[replica])
                missing[replica] = False
            else:
                del self.saved.paused[replica]
        self.listed = max(self.listed, end)
        self.give_back(np.flatnonzero(missing), paused)
        self.give_back(*ahead)

    def give_back(self, fresh: Indices, paused: list[Paused]) -> None:
        """Put replicas on the pile of those that are due, or of those that are ahead."""
        due = fresh < self.wanted
        self.due.add(fresh[due], [p for p in paused if p.replica < self.wanted])
        self.ahead.add(fresh[~due], [p for p in paused if p.replica >= self.wanted])

    def cut(self, pace: Pace, chunk: int | None, early: bool) -> Assignment | None:
        """A task from the pile that is due, or if `early` that ahead; None if it is too small."""
        pile, lanes, each = self.ahead if early else self.due, self.cost.lanes, self.seconds_each
        size = chunk or lanes + int(min(pace.seconds / each, _LARGEST_TASK))
        alone = not early and self.owed == len(pile)  # no task will bring more
        fewest = lanes if early or pace.ending else max(lanes, size // 2)
        if alone or chunk or lanes == 1:
            fewest = 1
        if len(pile) < fewest or (early and not self.eager):
            return None
        if not chunk and len(pile) < size + lanes - 1:
            size = len(pile)
        fresh, paused = pile.take(size, lanes)
        # Tasks of a set size all empty their lanes, so that is in their measured time already.
        emptying = 0 if chunk and self.finished else _EMPTYING * (lanes - 1) * each
        drain = bool(chunk) or pace.ending or emptying < _NEGLIGIBLE * pace.seconds
        drain |= alone and not pile
        method, max_time = self.method.label, self.goal.max_time
        task = Task(self.cell, method, self.seed, max_time, fresh, paused, pace.limit, drain)
        seconds = (len(fresh) + len(paused)) * each + (emptying if drain else 0)
        expected = min(seconds, pace.limit) + OVERHEAD
        return Assignment(self, task, expected, self.errors, self.losses, early)

    def take_in(self, task: Task, outcome: Outcome) -> Finished:
        """Account for a task's outcome, and return those of its results that are wanted."""
        self.give_back(outcome.unstarted, outcome.paused)
        for paused in task.paused:
            del self.saved.paused[paused.replica]
        self.saved.paused.update((paused.replica, paused) for paused in outcome.paused)
        self.errors = self.losses = 0
        self.seconds += outcome.seconds
        self.finished += len(outcome.finished)
        due, early = Finished(outcome.finished, outcome.values).split(self.wanted)
        self.owed -= len(due.indices)
        self._keep(early)
        return due

    def _keep(self, early: Finished) -> None:
        if len(early.indices):
            self.saved.early.append(early)
            self.early += len(early.indices)

    def release(self) -> Finished:
        """Give up the early results that are wanted by now."""
        due, early = joined(self.saved.early).split(self.wanted)
        self.saved.early, self.early = [], 0
        self._keep(early)
        return due

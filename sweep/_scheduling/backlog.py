"""What is left to compute, and which cell's turn it is. This knows nothing of Dask or of files."""

import heapq
import math
from collections.abc import Callable

import numpy as np

from sweep import _text
from sweep._errors import InputError, RunError
from sweep._methods.interface.task import Finished, Outcome
from sweep._model.cell import Cell, cell_key
from sweep._model.grid import label
from sweep._numerics import Indices
from sweep._planning import forecast, method_warnings, over_budget, skip_warnings
from sweep._scheduling.pace import OVERHEAD, Load, Pace, pace_for
from sweep._scheduling.work import Assignment, Pile, Work
from sweep._spec.growth import positions
from sweep._spec.model import Sweep, goal, skipped
from sweep._store.checkpoint import Checkpoint, Saved
from sweep._store.dataset.results import Results

# Failures in a row that end a cell. Dask itself tries a task on four workers before it reports
# one loss, so only a task that kills every worker it meets gets to the second limit.
_MOST_ERRORS = 3
_MOST_LOSSES = 20
# Times the budget, in measured time. An estimate may be off by a factor of two, and threads that
# share a core each count the whole of its time.
_OVERRUN = 10
_FIRST_LOOK = 0.02  # of the work: this much goes to the cheapest cells, whatever else is pressing


class _Turns:
    """Cells that may have a task to give, lowest rank first."""

    def __init__(self) -> None:
        self._ranks: list[int] = []
        self._works: dict[int, Work] = {}

    def add(self, rank: int, work: Work) -> None:
        if rank not in self._works:
            self._works[rank] = work
            heapq.heappush(self._ranks, rank)

    def first(self, cut: Callable[[Work], Assignment | None]) -> Assignment | None:
        """The task that `cut` makes of the first cell to give one. Those before it drop out."""
        while self._ranks:
            if assignment := cut(self._works[self._ranks[0]]):
                return assignment
            del self._works[heapq.heappop(self._ranks)]
        return None


class Backlog:
    """The results that a request still lacks, as a `Work` for each cell.

    Making one refuses a request that a method refuses, or that is over the `budget` in core-hours.
    """

    def __init__(self, results: Results, request: Sweep, budget: float, chunk: int | None) -> None:
        self.results, self.request, self._chunk = results, request, chunk
        self.checkpoint: Checkpoint = {}
        self.failures: list[tuple[Cell, BaseException]] = []
        self.done = 0  # replicas or batches of the request, stored ones included
        self.seconds_done = 0.0  # in this run, and like `seconds_left`
        self.abandoned, self.seconds_abandoned = 0, 0.0  # the same, of cells that were given up
        self._budget, self._seconds_spent = budget, 0.0  # core-hours; core-seconds as measured
        works: list[Work] = []
        keys: set[str] = set()
        forecasts, skips, max_times, seed = [], {}, results.max_times(), request.seed
        for position in positions(results.spec, request).tolist():
            cell = results.layout.cells[position]
            if skip := skipped(request, cell):
                skips[cell] = skip
                continue
            aim = goal(request)._replace(max_time=float(max_times[position]))
            method = results.method_for(position, aim)
            missing = results.missing(method, position, aim)
            wanted, owed = len(missing), int(missing.sum())
            self.done += wanted - owed
            if owed:
                if refusal := method.midway_refusal(cell, results.values(method.table, position)):
                    raise InputError(f"leave out {label(request, cell)}, where {refusal}")
                forecasts.append(forecast(request, cell, method, aim))
                # Cells that an idle parameter makes alike still keep their own progress.
                key = cell_key(cell, method.label, seed).tobytes().hex()
                if key in keys:
                    key += f" {position}"
                keys.add(key)
                place, cost = (len(works), position), forecasts[-1].cost
                works.append(Work(*place, cell, method, seed, aim, cost, key, wanted, owed))
        seconds = [work.cost.of(work.left) for work in works]
        for refusal in over_budget(request, forecasts, seconds, budget):
            raise InputError(refusal)
        self.warnings = skip_warnings(request, skips) + method_warnings(request, forecasts)
        for work in sorted(works, key=lambda work: -work.wanted):
            self._make_room(work)
        self._left = np.array([work.left for work in works], float)
        self._each = np.array([work.cost.each for work in works])
        self._lanes = np.array([work.cost.lanes for work in works])
        self._free = self._left * self._each  # seconds that no task holds, by measurement
        self._at_first = self.seconds_free
        self._waiting = set(works)
        self._cheapest = sorted(works, key=lambda work: seconds[work.number])[::-1]
        self._slowest = sorted(works, key=lambda work: work.span)
        self._open: dict[Work, int] = {}  # with their ranks
        self._due, self._ahead = _Turns(), _Turns()

    def __bool__(self) -> bool:
        return bool(self._waiting or self._open)

    @property
    def left(self) -> int:
        """The number of results still to come, as far as can be told."""
        return int(self._left.sum())

    @property
    def seconds_left(self) -> float:
        """The core-seconds that they are estimated to take."""
        return float((self._left * self._each).sum() + OVERHEAD * np.count_nonzero(self._left))

    @property
    def seconds_free(self) -> float:
        """The core-seconds of the work that no task holds."""
        return float(self._free.sum())

    @property
    def useful_cores(self) -> int:
        """The most cores that the remaining work could keep busy."""
        return int(np.ceil(self._left / self._lanes).sum())

    def bundles(self, threads: int, load: Load, most: int) -> list[list[Assignment]]:
        """Cut tasks until the window is full, or `most` are cut.

        Short tasks share a bundle. Those of a cell that has just failed travel alone, so that
        blame falls where it belongs.
        """
        bundles: list[list[Assignment]] = []
        room = 0.0
        for _ in range(most):
            pace = pace_for(threads, load, self.seconds_free)
            if (pace.full and room < pace.bundle / 2) or not (cut := self._take(pace)):
                break
            seconds = math.inf if cut.errors or cut.losses else cut.seconds
            if another := seconds > room:
                bundles.append([])
                room = pace.bundle
            bundles[-1].append(cut)
            load = Load(load.bundles + another, load.tasks + 1, load.seconds + cut.seconds)
            room -= seconds
        return bundles

    def _take(self, pace: Pace) -> Assignment | None:
        """The next task, if one can be cut now."""
        while not (found := self._due.first(lambda work: work.cut(pace, self._chunk, False))):
            if not self._waiting:
                break
            self._begin(self._next(pace))
        if not found and pace.idle:
            found = self._ahead.first(lambda work: work.cut(pace, self._chunk, True))
        if found:
            self._count(found.work)
        return found

    def _next(self, pace: Pace) -> Work:
        """The cell to begin next: the cheapest, so that there is soon something to look at.

        But one whose slowest replica would outlast the rest of the run cannot wait.
        """
        for order in (self._cheapest, self._slowest):
            while order[-1] not in self._waiting:
                order.pop()
        cheapest, slowest = self._cheapest[-1], self._slowest[-1]
        after = pace.free - self._free[cheapest.number]
        if after > min((1 - _FIRST_LOOK) * self._at_first, 2 * slowest.span * pace.threads):
            return cheapest
        return slowest

    def _begin(self, work: Work) -> None:
        """Open a cell, and take up what the checkpoint holds of it."""
        self._waiting.remove(work)
        self._open[work] = len(self._left) - len(self._waiting)
        work.saved = self.checkpoint.setdefault(work.key, Saved())
        work.release()  # any that are wanted already were stored before this checkpoint was written
        self.done += work.early
        work.fill_piles(self.results.values(work.method.table, work.position))
        self._offer(work)

    def _count(self, work: Work) -> None:
        """Bring a cell's share of the totals up to date."""
        self._left[work.number] = work.left
        expected = len(work.ahead) + max(0, work.cost.needed - work.listed)
        self._free[work.number] = (len(work.due) + expected) * work.seconds_each

    def _offer(self, work: Work) -> None:
        """Let a cell give tasks again, in its turn."""
        self._count(work)
        self._due.add(self._open[work], work)
        self._ahead.add(self._open[work], work)

    def _record(self, work: Work, found: Finished) -> Indices:
        if len(found.indices):
            self.results.record(work.method.table, work.position, *found)
        return found.indices

    def complete(self, assignment: Assignment, outcome: Outcome) -> Indices:
        """Take in a task's outcome, and return the indices that are new in `results`.

        Once all that a cell wanted has come in, its method's stopping rule is asked again. The cell
        ends here if the rule wants no more. If it does, `results` may be replaced by longer ones.
        """
        work = assignment.work
        self._seconds_spent += outcome.seconds
        if work not in self._open:  # ended meanwhile
            due, _ = Finished(outcome.finished, outcome.values).split(work.wanted)
            self.done += len(due.indices)
            return self._record(work, due)
        self.done += len(outcome.finished)
        self.seconds_done += len(outcome.finished) * work.cost.each
        stored = [self._record(work, work.take_in(assignment.task, outcome))]
        while not work.owed:
            missing = self.results.missing(work.method, work.position, work.goal)
            if not missing.any():
                self._finish(work)
                return np.concatenate(stored)
            if reason := self._reason_to_stop(work, more := int(missing.sum())):
                self._give_up(work, RunError(reason), more)
                return np.concatenate(stored)
            work.wanted = len(missing)
            self._make_room(work)
            stored.append(self._record(work, work.release()))
            missing[stored[-1]] = False
            if owed := int(missing.sum()):
                work.owed = owed
                work.fill_piles(self.results.values(work.method.table, work.position))
        self._offer(work)
        return np.concatenate(stored)

    def _reason_to_stop(self, work: Work, more: int) -> str:
        """Why a cell should not go on, now that its stopping rule asks for so many more results."""
        values = self.results.values(work.method.table, work.position)
        if refusal := work.method.midway_refusal(work.cell, values):
            return refusal
        self._count(work)
        unplanned = (more - work.early - work.left) * work.cost.each
        total = self.seconds_done + self.seconds_left + unplanned
        if unplanned <= 0 or total <= self._budget * 3600:
            return ""
        return (
            f"rtol needs {_text.plural(more, work.method.table.unit)} more, which would take the "
            f"run to {_text.duration(total)} of core time, over the budget of {self._budget:,g} "
            "core-hours: loosen rtol, or give a larger budget"
        )

    def check_budget(self) -> None:
        """Stop a run whose results turn out to cost far more than was estimated."""
        if self and self._seconds_spent > _OVERRUN * self._budget * 3600:
            raise RunError(
                f"the run has taken {_text.duration(self._seconds_spent)} of core time, far over "
                f"its estimate and the budget of {self._budget:,g} core-hours: to let it run for "
                "longer, give a larger budget"
            )

    def _make_room(self, work: Work) -> None:
        if work.wanted > self.results.length(table := work.method.table):
            self.results = self.results.resized(self.results.layout, {table: work.wanted})

    def _finish(self, work: Work) -> None:
        """End a cell that has met its goal. What a larger request left paused stays so."""
        kept = {replica: p for replica, p in work.saved.paused.items() if replica >= work.listed}
        self.checkpoint[work.key] = work.saved = Saved(kept)
        self.seconds_done += OVERHEAD
        self._close(work)

    def _close(self, work: Work) -> None:
        del self._open[work]
        self.done -= work.early
        self._left[work.number] = self._free[work.number] = 0
        work.due, work.ahead = Pile(), Pile()
        if not work.saved:
            del self.checkpoint[work.key]

    def fail(self, assignment: Assignment, error: BaseException, lost: bool) -> None:
        """Take back a task that raised `error`, or was `lost` with its workers."""
        work = assignment.work
        if work not in self._open:
            return
        work.give_back(assignment.task.fresh, assignment.task.paused)
        if lost:
            work.losses = max(work.losses, assignment.losses + 1)
        elif assignment.early:  # a result that may never be wanted must not end its cell
            work.eager = False
        else:
            work.errors = max(work.errors, assignment.errors + 1)
        self._offer(work)
        if work.errors >= _MOST_ERRORS or work.losses >= _MOST_LOSSES:
            self._give_up(work, error, work.left)

    def _give_up(self, work: Work, error: BaseException, left: int) -> None:
        """End a cell that has failed, with so many results `left`."""
        self.failures.append((work.cell, error))
        self.abandoned += left
        self.seconds_abandoned += left * work.cost.each
        self._close(work)

"""The loop that keeps the workers fed and the store current."""

import threading
import time
from typing import TYPE_CHECKING

from sweep import _text
from sweep._errors import Cancelled, RunError, in_words
from sweep._model.grid import label
from sweep._scheduling.ledger import Ledger
from sweep._scheduling.pace import longest_task
from sweep._scheduling.progress import Display, Meter
from sweep._scheduling.watchdog import Watchdog

if TYPE_CHECKING:
    from sweep._clusters.connect import Connection
    from sweep._scheduling.pool import Pool

_SAVE_EVERY = 2.0  # seconds
_LOOK_EVERY = 0.25  # seconds between looks at the display, the scheduler and cancel requests
_MOST_AT_ONCE = 256  # tasks cut between two chances to save


class Coordinator:
    """Cuts tasks from a ledger's backlog, takes in their outcomes, and saves now and then."""

    def __init__(self, ledger: Ledger, display: Display) -> None:
        self.ledger, self.stop = ledger, threading.Event()
        self._backlog, self._display = ledger.backlog, display
        self._meter = Meter(self._backlog)
        self._watchdog = Watchdog()
        self.snapshot = self._meter.read(0, "starting")

    def while_connecting(self) -> None:
        """Heed a request to stop, and report a long wait for the cluster."""
        self._heed_cancel()
        self._watchdog.check("waiting for the cluster to start", threads=0)

    def _heed_cancel(self) -> None:
        if self.stop.is_set() or self.ledger.cancel_requested:
            raise Cancelled("the run was stopped")

    def finish(self, state: str) -> None:
        """Show how the run ended."""
        self.snapshot = self._meter.read(0, state)
        self._display.close(self.snapshot)

    def run(self, connection: "Connection") -> None:
        """Return when the backlog is empty. However this ends, what has arrived is saved."""
        from sweep._scheduling.pool import Pool

        pool = Pool(connection.client)
        try:
            self._loop(pool, connection)
        finally:
            pool.close()
            self.ledger.save()
        if failures := self._backlog.failures:
            lines = [
                f"\n  {label(self._backlog.results.spec, cell)}: {in_words(error)}"
                for cell, error in failures[:10]
            ]
            count = _text.plural(len(failures), "cell")
            raise RunError(f"{count} failed, and the rest finished:{''.join(lines)}") from (
                failures[0][1]
            )

    def _loop(self, pool: "Pool", connection: "Connection") -> None:
        saved = looked = time.monotonic()
        took = 0.0
        while self._backlog:
            if bundles := self._backlog.bundles(pool.threads, pool.load, _MOST_AT_ONCE):
                pool.submit(bundles)
            self._receive(pool, wait=sum(map(len, bundles)) < _MOST_AT_ONCE)
            now = time.monotonic()
            if now - looked > _LOOK_EVERY or self.stop.is_set():
                self._look(pool, connection, now - looked)
                looked = now
            # Less often if tasks are long anyway, or if saving would take over a fifth of the time.
            if now - saved > _SAVE_EVERY * max(1, longest_task(pool.threads) / 8, min(2 * took, 5)):
                self.ledger.save()
                saved = time.monotonic()
                took = saved - now

    def _receive(self, pool: "Pool", wait: bool) -> None:
        """Take in what has come back: record an outcome, or put a failed task back."""
        for reply in pool.replies(wait):
            if isinstance(reply.outcome, RunError):  # no cell would fare better
                raise reply.outcome
            if isinstance(reply.outcome, BaseException):
                pool.check()
                self._backlog.fail(reply.assignment, reply.outcome, reply.lost)
            else:
                self.ledger.record(reply.assignment, reply.outcome)
                self._meter.start()
                self._watchdog.progress()

    def _look(self, pool: "Pool", connection: "Connection", elapsed: float) -> None:
        """Check for a reason to stop, steer the batch jobs, and show the progress."""
        self._heed_cancel()
        self._backlog.check_budget()
        pool.check()
        waiting = "waiting for workers"
        if connection.fleet:
            waiting = connection.fleet.steer(self._backlog.seconds_left, self._backlog.useful_cores)
        if pool.threads:
            waiting = "waiting for the workers, which may be busy with other tasks or frozen"
        elif pool.paused:
            waiting = f"waiting for {_text.plural(pool.paused, 'core')} that Dask has paused"
        if pool.threads and not self.snapshot.cores:  # the wait for workers has ended
            self._watchdog.progress()
        self._watchdog.report_paused(pool.paused)
        stalled = self._watchdog.check(waiting, pool.threads)
        self._meter.tick(elapsed, pool.threads)
        state = "running" if pool.threads and not stalled else waiting
        self.snapshot = self._meter.read(pool.threads, state)._replace(paused=pool.paused)
        self._display.show(self.snapshot)

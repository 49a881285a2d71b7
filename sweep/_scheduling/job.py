"""A run in progress: in a thread of this process, or seen through its store."""

import atexit
import concurrent.futures.thread  # noqa: F401  (its exit hook must be older than ours)
import contextlib
import logging
import os
import threading
import time
from abc import ABC, abstractmethod
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from sweep import _text
from sweep._clusters import forks
from sweep._clusters.connect import Target, connect
from sweep._errors import Cancelled, InputError, RunError, how_to_resume, in_words
from sweep._numerics import usual_float_errors
from sweep._scheduling.coordinator import Coordinator
from sweep._scheduling.ledger import Ledger
from sweep._scheduling.progress import Display, display_for
from sweep._spec.model import Sweep
from sweep._store import last_run, lock, reader
from sweep._store.dataset.tally import tally
from sweep._store.zarr.metadata import survey

if TYPE_CHECKING:
    import xarray as xr

log = logging.getLogger("sweep")

_QUICK_STOP = 15.0  # seconds, after which a job that is stopping says what it waits for


class Order(NamedTuple):
    """A run's arguments, checked."""

    spec: Sweep
    path: Path | None
    budget: float
    chunk: int | None
    progress: bool


class Job(ABC):
    """A running sweep. `sweep.submit` and `sweep.attach` make these."""

    _path: Path | None

    @abstractmethod
    def done(self) -> bool:
        """Whether it has ended: finished, cancelled or failed."""

    @abstractmethod
    def partial(self) -> "xr.Dataset":
        """The results so far. `sweep.compare` and `sweep.plot` take them as they are."""

    @abstractmethod
    def cancel(self) -> None:
        """Stop, and return once the results so far are saved. The same call later goes on."""

    @abstractmethod
    def result(self, timeout: float | None = None) -> "xr.Dataset":
        """Wait for the results.

        Raises `TimeoutError` after `timeout` seconds, while the job goes on, and
        `sweep.RunError` if it was cancelled or failed.
        """

    @abstractmethod
    def _progress(self) -> tuple[float, str]:
        """The share that is done, and a line about it."""

    def __repr__(self) -> str:
        return f"<Job {title(self._path)}: {self._progress()[1]}>"

    def _repr_html_(self) -> str:
        return _text.html_bar(f"Job {title(self._path)}", *self._progress())


def title(path: Path | None) -> str:
    return path.name if path else "in memory"


_RUNNING: set["LocalJob"] = set()
_LEFT_IN_THE_PARENT: set["LocalJob"] = set()


def _cancel_all() -> None:
    """Stop every job as the program ends, and let each save."""
    for job in (jobs := list(_RUNNING)):
        job._coordinator.stop.set()
    for job in jobs:
        job.cancel()


def _after_fork() -> None:
    _LEFT_IN_THE_PARENT.update(_RUNNING)
    _RUNNING.clear()


def refuse_if_forked_midway() -> None:
    """Refuse to run in a process that was forked during a run.

    It may have inherited locks that no thread of its own will ever release.
    """
    if _LEFT_IN_THE_PARENT:
        raise InputError(f"this process was forked while a sweep was running. {forks.REMEDY}")


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)
# Unlike `atexit`, this runs while Zarr and Dask can still use their threads, so jobs can save.
# Without it they stop cleanly, and may lose what came since their last save.
getattr(threading, "_register_atexit", atexit.register)(_cancel_all)


class LocalJob(Job):
    """A run whose coordinator is a thread of this process."""

    def __init__(self, ledger: Ledger, target: Target, display: Display) -> None:
        self._path, self._coordinator = ledger.path, Coordinator(ledger, display)
        self._error: RunError | None = None
        self._ended = threading.Event()
        if ledger.backlog:
            # It counts as failed until it is known to have finished, whatever else goes wrong.
            self._error = RunError(
                f"the run ended before it was complete\n{how_to_resume(self._path)}"
            )
            _RUNNING.add(self)
            threading.Thread(target=self._run, args=(target,), name="sweep", daemon=True).start()
        else:
            self._end()

    def _run(self, target: Target) -> None:
        try:
            with connect(target, self._coordinator.while_connecting) as connection:
                self._coordinator.run(connection)
            self._error = None
        except BaseException as error:
            self._error = self._explain(error)
            with contextlib.suppress(Exception):  # as when memory has run out: `partial` stays None
                self._error.partial = self._coordinator.ledger.backlog.results.dataset()
        finally:
            self._end()

    def _explain(self, error: BaseException) -> RunError:
        """Any error as a `RunError` that says how to resume."""
        text = in_words(error)
        if isinstance(error, OSError):
            text = f"stopped by the system: {error}. If the disk is full, make room"
        kind = Cancelled if isinstance(error, Cancelled) else RunError
        explained = kind(f"{text}\n{how_to_resume(self._path)}")
        explained.__cause__ = error.__cause__ if isinstance(error, RunError) else error
        return explained

    def _end(self) -> None:
        try:
            self._coordinator.ledger.close(self._error)
            stopped = "cancelled" if isinstance(self._error, Cancelled) else "failed"
            self._coordinator.finish(stopped if self._error else "finished")
        finally:
            _RUNNING.discard(self)
            self._ended.set()

    def done(self) -> bool:
        return self._ended.is_set()

    @usual_float_errors
    def partial(self) -> "xr.Dataset":
        return self._coordinator.ledger.backlog.results.snapshot().dataset()

    @property
    def store_is_complete(self) -> bool:
        """Once it has finished: whether earlier requests have left nothing undone either."""
        return self._coordinator.ledger.store_is_complete

    def cancel(self) -> None:
        self._coordinator.stop.set()
        if not self._ended.wait(_QUICK_STOP):
            log.warning("Stopping: waiting for the results to be saved and the cluster to close.")
            self._ended.wait()

    def _follow(self) -> None:
        """Wait for the job in the foreground, so that an interrupt stops it too."""
        try:
            self._wait(None)
        except (KeyboardInterrupt, SystemExit):
            self.cancel()
            log.warning("Interrupted. %s", how_to_resume(self._path))
            raise

    def _wait(self, timeout: float | None) -> None:
        if not self._ended.wait(timeout):
            raise TimeoutError(f"still running after {timeout:g} s: {self._coordinator.snapshot}")
        if self._error:
            raise self._error

    @usual_float_errors
    def result(self, timeout: float | None = None) -> "xr.Dataset":
        self._wait(timeout)
        return self._coordinator.ledger.backlog.results.dataset()

    def _progress(self) -> tuple[float, str]:
        failed = self.done() and self._error
        snapshot = self._coordinator.snapshot
        return snapshot.fraction, f"{snapshot}: {self._error}" if failed else str(snapshot)


def start(order: Order, target: Target, foreground: bool) -> LocalJob:
    """Open the order's store, and start its job."""
    ledger = Ledger(order.spec, order.path, order.budget, order.chunk)
    try:
        return LocalJob(ledger, target, display_for(title(order.path), order.progress, foreground))
    except BaseException:
        ledger.close(None)
        raise


class AttachedJob(Job):
    """The run of whichever process holds a store's lock, on any machine that shares the store."""

    _path: Path

    def __init__(self, path: Path) -> None:
        survey(path)  # refuses what is not a store
        self._path = path

    def done(self) -> bool:
        return lock.live_holder(self._path) is None

    def partial(self) -> "xr.Dataset":
        return reader.open_store(self._path)

    def cancel(self) -> None:
        if holder := lock.live_holder(self._path):
            lock.request_cancel(self._path, holder)
            deadline = time.monotonic() + 2 * lock.STALE
            while lock.live_holder(self._path) == holder:
                if time.monotonic() > deadline:
                    raise RunError(f"{holder} was asked to stop, and has not: end it by hand")
                time.sleep(0.1)

    def result(self, timeout: float | None = None) -> "xr.Dataset":
        began = time.monotonic()
        while not self.done():
            if timeout is not None and time.monotonic() - began >= timeout:
                raise TimeoutError(f"{self._path} is still running after {timeout:g} s")
            time.sleep(0.1)
        dataset = self.partial()
        if error := last_run.error_of(self._path):
            error.partial = dataset
            raise error
        return dataset

    @usual_float_errors
    def _progress(self) -> tuple[float, str]:
        counts = tally(reader.load(self._path).results)
        state = "running" if not self.done() else "finished" if counts.complete else "stopped"
        return counts.fraction, f"{counts}, {state}"

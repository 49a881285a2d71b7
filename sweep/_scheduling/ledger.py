"""Match a request with its store: what is there, what is missing, and the right to write it."""

import contextlib
import logging
from pathlib import Path

from sweep._errors import InputError, RunError
from sweep._methods.interface.task import Outcome
from sweep._model.grid import axes
from sweep._release import versions
from sweep._scheduling.backlog import Backlog
from sweep._scheduling.work import Assignment
from sweep._spec import growth
from sweep._spec.model import Sweep
from sweep._store import checkpoint, creation, last_run, reader, writer
from sweep._store.dataset.results import Results
from sweep._store.dataset.tally import tally
from sweep._store.lock import Lock

log = logging.getLogger("sweep")


class Ledger:
    """A backlog, and the store that it fills if there is one. A refusal changes nothing."""

    def __init__(self, request: Sweep, path: Path | None, budget: float, chunk: int | None) -> None:
        self.path = path
        self._lock: Lock | None = None
        self._writer: writer.Writer | None = None
        self._arguments = request, budget, chunk
        try:
            if path is None:
                self.backlog = Backlog(Results.new(request), *self._arguments)
            else:
                self._open(path, request)
        except BaseException as error:
            if self._lock:
                self._lock.release()
            if isinstance(error, OSError):
                raise InputError(
                    f"cannot write to {path}: {error.strerror or error}. Nothing stored is lost: "
                    "put that right, and run the same call again"
                ) from None
            raise
        for warning in self.backlog.warnings:
            log.warning("%s", warning)

    def _plan(self, stored: Results, request: Sweep) -> bool:
        """Make the backlog. Return whether the store lacks anything: a result or a coordinate."""
        try:
            growth.merge(stored.spec, request)
        except InputError as error:
            raise InputError(f"this sweep does not fit the store {self.path}: {error}") from None
        self.backlog = Backlog(stored.including(request), *self._arguments)
        if self.backlog or axes(self.backlog.results.spec) != axes(stored.spec):
            return True
        self.backlog.results = stored
        return False

    def _open(self, path: Path, request: Sweep) -> None:
        """Create or read the store, lock it if there is work, and grow it to hold the request."""
        fresh = None
        if creation.is_vacant(path):
            fresh = Backlog(Results.new(request), *self._arguments)
            creation.create(path, fresh.results)
        # Even a lock would leave a mark on a copy, which may be refused or have nothing missing.
        if not reader.survey(path).original and not self._plan(reader.load(path).results, request):
            return
        try:
            self._lock = Lock(path)
        except OSError:  # read-only or full, which is no obstacle if nothing is missing
            self._plan(reader.load(path, request).results, request)
            if self.backlog:
                raise
            return
        if fresh is not None and (untouched := creation.as_created(path, fresh.results)):
            loaded, lacking, self.backlog = untouched, True, fresh
        else:
            loaded = reader.load(path, request)
            lacking = self._plan(loaded.results, request)
            if growth.is_unrelated(self.backlog.results.spec, loaded.results.requests, request):
                log.warning(
                    "%s already holds other chains, which the result will include. For a separate "
                    "study, use a store of its own.",
                    path,
                )
        if self.backlog:
            self.backlog.checkpoint = checkpoint.load(path)
        self._writer = writer.Writer(path, self._lock, loaded)
        if self.backlog:
            self._note_versions(versions())
            last_run.begin(path)
        if lacking or not loaded.sound:
            self._writer.adopt(self.backlog.results)

    def _note_versions(self, writing: dict[str, str] | None) -> None:
        results = self.backlog.results
        if writing and writing not in results.history:
            results.history = [*results.history, writing]

    @property
    def cancel_requested(self) -> bool:
        return self._lock is not None and self._lock.cancel_requested

    @property
    def store_is_complete(self) -> bool:
        """Once the backlog is empty: whether earlier requests have left nothing undone either."""
        results, request = self.backlog.results, self.backlog.request
        return all(growth.covers(request, r) for r in results.requests) or tally(results).complete

    def record(self, assignment: Assignment, outcome: Outcome) -> None:
        """Take in a task's outcome, to be written at the next `save`."""
        stored = self.backlog.complete(assignment, outcome)
        self._note_versions(outcome.versions)
        if self._writer and len(stored):
            work = assignment.work
            self._writer.note_changes(work.method.table, work.position, stored)

    def save(self) -> None:
        """Write the new results and the checkpoint."""
        if self._writer:
            self._writer.flush(self.backlog.results, self.backlog.checkpoint)

    def close(self, error: RunError | None) -> None:
        """Leave word of `error` for whoever attaches later, and let go of the store."""
        if self._writer:
            with contextlib.suppress(OSError, RunError):
                self._writer.tidy()
            with contextlib.suppress(OSError, RunError):
                self._writer.lock.verify()
                if error or not self.backlog:
                    last_run.record(self._writer.path, error)
        if self._lock:
            self._lock.release()

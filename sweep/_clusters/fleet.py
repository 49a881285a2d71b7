"""Keep as many batch jobs as the remaining work can use.

dask-jobqueue writes and submits the jobs. Its own scaling is not used: that sees only the
few tasks in the window, hides a rejected submission in a log, and never replaces a job that ended
before its worker connected.
"""

import contextlib
import logging
import math
import shutil
import tempfile
import threading
import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from sweep import _text
from sweep._clusters import batch, tls
from sweep._clusters.dask_log import filtered_log
from sweep._clusters.embedded import LASTING, configured, forget_closed_servers
from sweep._clusters.script import Profile, jobqueue, log_file, new_job
from sweep._errors import RunError

log = logging.getLogger("sweep")

_WORTH_A_CORE = 10.0  # seconds of work: less would not repay a job's start
_MOST_FALSE_STARTS = 3  # rounds of jobs in a row that end before their workers connect
_CONNECT_WITHIN = 600.0  # seconds from a job's start
_ASK_SLURM_EVERY = 10.0  # seconds
_RETRY_REJECTED = 60.0  # seconds
_MOST_REMOVALS = 10  # tries to remove a run's folder, a tenth of a second apart


@dataclass(eq=False)
class _Member:
    name: str
    ticket: batch.Ticket
    log: Path
    false_starts: int  # the fleet's count when this was submitted
    started: float | None = None
    connected: bool = False


class Fleet:
    """The batch jobs of one run. A thread submits and removes them as `steer` directs."""

    def __init__(self, profile: Profile, folder: Path, cluster: Any) -> None:
        self.address, self.security = cluster.scheduler_address, cluster.security
        self._profile, self._folder, self._cluster = profile, folder, cluster
        self._members: list[_Member] = []
        self._unremoved: list[batch.Ticket] = []
        self._wanted = self._useful = self._submitted = self._false_starts = 0
        self._asked = time.monotonic()
        self._rejected = -math.inf
        self._error: BaseException | None = None
        self._closing = threading.Event()
        # Batch commands can be slow, and must not hold up the saving of results.
        self._thread = threading.Thread(target=self._manage, name="sweep fleet", daemon=True)
        self._thread.start()

    def steer(self, core_seconds: float, useful_cores: int) -> str:
        """Say how much work is left. Returns what to show while there are no workers."""
        if self._error:
            raise self._error
        cores = self._profile.job_options["cores"]
        self._useful = max(1, math.ceil(useful_cores / cores))
        worthwhile = math.ceil(core_seconds / _WORTH_A_CORE / cores)
        self._wanted = max(1, min(worthwhile, self._useful, self._profile.max_jobs))
        members = list(self._members)
        if not members:
            return "waiting for the batch system to accept a job"
        if any(member.started for member in members):
            return "waiting for workers to start"
        return f"waiting for {_text.plural(len(members), 'job')} in the queue"

    def _manage(self) -> None:
        try:
            while not self._closing.wait(0.5):
                self._survey()
                self._scale()
        except Exception as error:
            self._error = error

    def _survey(self) -> None:
        """Find out which jobs have connected, and drop those that have ended."""
        names = [str(worker.name) for worker in list(self._cluster.scheduler.workers.values())]
        present = {*names, *(name.rpartition("-")[0] for name in names)}
        gone = self._gone_from_slurm()
        for member in list(self._members):
            if member.name in present:
                member.connected, self._false_starts = True, 0
                continue
            if member.started is None and member.log.exists():
                member.started = time.monotonic()
            if member.connected:  # retired before its walltime, or killed
                self._dismiss(member)
            elif (
                member.log.with_suffix(".ended").exists()
                or member.ticket in gone
                or (member.started and time.monotonic() - member.started > _CONNECT_WITHIN)
            ):
                self._false_start(member)

    def _gone_from_slurm(self) -> set[batch.Ticket]:
        due = time.monotonic() - self._asked > _ASK_SLURM_EVERY
        waiting = [member.ticket for member in self._members if not member.connected]
        if self._profile.cluster != "SLURMCluster" or not (due and waiting):
            return set()
        self._asked = time.monotonic()
        return batch.gone_from_slurm(waiting)

    def _false_start(self, member: _Member) -> None:
        """Drop a job that ended before it connected, and give up if all of them do."""
        self._dismiss(member)
        self._false_starts = max(self._false_starts, member.false_starts + 1)
        if self._false_starts < _MOST_FALSE_STARTS or any(m.connected for m in self._members):
            return
        try:
            said = "\n".join(member.log.read_text(errors="replace").splitlines()[-15:])
        except OSError:
            said = f"nothing: can the nodes write to {member.log.parent}?"
        raise RunError(
            f"batch jobs keep ending before their workers connect. Job {member.ticket.id} "
            f"said:\n{said}"
        )

    def _scale(self) -> None:
        for member in self._members[::-1]:
            if not member.connected and len(self._members) > self._wanted:
                self._dismiss(member)
        while len(self._members) > max(self._useful, self._wanted):
            self._dismiss(self._members[-1])
        while len(self._members) < self._wanted and not self._closing.is_set():
            if self._members and time.monotonic() - self._rejected < _RETRY_REJECTED:
                return
            self._submit()

    def _submit(self) -> None:
        self._submitted += 1
        name = f"{self._folder.name}_{self._submitted}"
        job = new_job(self._profile, self._folder, self._contact_address(), name)
        try:
            ticket = batch.submit(job, self._profile, self._closing)
        except RunError as said:
            if self._closing.is_set():
                log.warning("A batch job may be left: its submission ended with: %s", said)
                return
            if not self._members:
                raise RunError(f"the batch system did not accept the job: {said}") from None
            log.warning("Going on with fewer jobs; the batch system refused one more: %s", said)
            self._rejected = time.monotonic()
            return
        logs = log_file(self._profile, self._folder, name)
        self._members.append(_Member(name, ticket, logs, self._false_starts))

    def _contact_address(self) -> str:
        return str(self._cluster.scheduler.contact_address or self.address)

    def _dismiss(self, member: _Member) -> None:
        if batch.cancel([member.ticket]):
            self._unremoved.append(member.ticket)
        self._members.remove(member)

    def close(self) -> None:
        """Remove every job, and say how to remove any that would not go."""
        self._closing.set()
        self._thread.join()
        for advice in batch.cancel([*self._unremoved, *(m.ticket for m in self._members)]):
            log.warning("%s", advice)


def _remove(folder: Path) -> None:
    """Remove a run's folder. A cancelled job that marks its end there just then spoils one try."""
    for _ in range(_MOST_REMOVALS):
        shutil.rmtree(folder, ignore_errors=True)
        if not folder.exists():
            return
        time.sleep(0.1)


@contextlib.contextmanager
def start_fleet(profile: Profile) -> Iterator[Fleet]:
    """Start a scheduler with fresh keys, and a fleet for it. Both end with the context."""
    with contextlib.ExitStack() as stack:
        profile.shared.mkdir(parents=True, exist_ok=True)
        folder = Path(tempfile.mkdtemp(prefix="run_", dir=profile.shared))  # for this user alone
        stack.callback(_remove, folder)
        security = None
        if profile.tls:
            tls.make_keys(folder / "tls", days=365)
            security = tls.security(folder / "tls", tls.ROLES)
        stack.enter_context(filtered_log(below=logging.ERROR))
        with configured(LASTING):
            cluster = getattr(jobqueue(), profile.cluster)(
                security=security,
                scheduler_options=profile.scheduler_options,
                log_directory=str(profile.logs or folder),
                silence_logs=False,
                **profile.job_options,
            )
        stack.callback(forget_closed_servers)
        stack.enter_context(cluster)
        yield stack.enter_context(contextlib.closing(Fleet(profile, folder, cluster)))

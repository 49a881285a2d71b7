"""The batch system's commands: submit a job, ask which are there, remove some."""

import asyncio
import contextlib
import math
import os
import re
import shlex
import shutil
import signal
import subprocess
import threading
import time
from collections import defaultdict
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

from sweep._clusters.script import Profile
from sweep._errors import RunError, in_words

_PATIENCE = 30  # seconds, for a command that lists or removes
_LAST_CHANCE = 5  # seconds, for a submission to name its job once the run has ended
# PBS adds its server to a job's number, as in 4711.pbs2. Without that, `qdel` would remove job 4711
# of the default server. Slurm adds the cluster, if it was asked for another.
_JOB = r"((?:Moab\.)?\d+(?:\[\])?(?:(?: on cluster |[.;])[\w@-]+(?:\.[\w@-]+)*)?)"
# Where an answer names the job, surest first: a site's banner may hold numbers too.
_ACCEPTED = (
    rf"(?:Submitted batch job |Job <|Your job ){_JOB}",
    rf"(?m)^[ \t]*{_JOB}[ \t\r]*$",
    rf"(?i)\bjob(?: id)?:? {_JOB}",
    rf"\b(?=\d+(?:\[\])?\.[A-Za-z]){_JOB}",
    rf"\A\D*{_JOB}\D*\Z",
)
_ALREADY_GONE = re.compile(
    r"unknown job|invalid job id|no matching job|\d not found|does not exist|"
    "has finished|already (finished|complet)",
    re.IGNORECASE,
)
# In Slurm these overrule a script's directives, or change what submitting means.
_OVERRULING = {
    "queue": ["SBATCH_PARTITION"],
    "account": ["SBATCH_ACCOUNT"],
    "job_name": ["SBATCH_JOB_NAME"],
    "walltime": ["SBATCH_TIMELIMIT"],
    "memory": ["SBATCH_MEM_PER_NODE", "SBATCH_MEM_PER_CPU"],
    "cores": ["SBATCH_ARRAY_INX", "SBATCH_WAIT"],
}


class Ticket(NamedTuple):
    """A submitted job."""

    id: str
    options: tuple[str, ...]  # that a command needs, to reach the cluster that has it
    cancel_command: str


def job_in(answer: str) -> str:
    """The whole name of the job that a submission's answer announces."""
    for pattern in _ACCEPTED:
        if found := re.findall(pattern, answer):
            return str(found[-1])
    raise RunError(f"its answer names no job, though one may be in the queue: {answer.strip()}")


def submit(job: Any, profile: Profile, closing: threading.Event) -> Ticket:
    """Submit a dask-jobqueue job, or raise `RunError` with the batch system's own words.

    A busy system may take minutes to answer, so the wait ends only soon after `closing` is set.
    """
    command = job.submit_command
    if not shutil.which(program := shlex.split(command)[0]):
        raise RunError(f"there is no command {program!r} on this machine")
    if profile.cluster == "SLURMCluster":
        names = [name for key in profile.job_options for name in _OVERRULING.get(key, ())]
        job.submit_command = " ".join(["env", *(f"-u {name}" for name in names), command])
    if getattr(job, "use_stdin", False):  # dask-jobqueue's own pipe discards LSF's complaints
        job.use_stdin, job.submit_command = False, f"sh -c '{command} <\"$0\"'"

    async def call(words: list[str]) -> str:
        answer = _call(words, closing.is_set, _LAST_CHANCE)
        if answer.returncode:
            said = (answer.stdout + answer.stderr).strip()
            raise RunError(said or f"{program} failed without a word")
        # Most of dask-jobqueue's classes take the answer's first number. `job_in` does better.
        if job.job_id_regexp != r"(?P<job_id>\d+)":
            return answer.stdout
        job.job_id_regexp = r"(?P<job_id>.+)"
        return job_in(answer.stdout)

    # Dask-jobqueue's own cannot be interrupted. Should it not call this, it reads the id itself.
    job._call = call
    try:
        asyncio.run(job.start())
    except (RuntimeError, OSError, ValueError) as error:
        raise RunError(str(error)) from None
    job_id, *cluster = re.split(" on cluster |;", job.job_id)
    return Ticket(job_id, tuple(f"--clusters={name}" for name in cluster), job.cancel_command)


def _call(
    command: list[str], hurried: Callable[[], bool] = lambda: True, patience: float = _PATIENCE
) -> subprocess.CompletedProcess[str]:
    """Run a command, and end it once `hurried` has held for `patience` seconds.

    It does not get the user's defaults for Slurm's commands, which would hide some of our jobs.
    """
    environment = {k: v for k, v in os.environ.items() if not k.startswith(("SQUEUE_", "SCANCEL_"))}
    try:
        process = subprocess.Popen(
            command,
            env=environment,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
            errors="replace",
            start_new_session=True,  # a second Ctrl-C must not stop it
        )
    except OSError as error:
        return subprocess.CompletedProcess(command, 1, "", in_words(error))
    with process:
        deadline = math.inf
        while time.monotonic() < deadline:
            with contextlib.suppress(subprocess.TimeoutExpired):
                out, err = process.communicate(timeout=0.25)
                return subprocess.CompletedProcess(command, process.returncode, out, err)
            if hurried():
                deadline = min(deadline, time.monotonic() + patience)
        with contextlib.suppress(OSError):
            os.killpg(process.pid, signal.SIGKILL)
    return subprocess.CompletedProcess(command, 1, "", f"no answer within {patience:g} s")


def gone_from_slurm(tickets: list[Ticket]) -> set[Ticket]:
    """Those jobs that Slurm no longer lists, as after one was removed from the queue."""
    gone = set()
    for options in {ticket.options for ticket in tickets}:
        answer = _call(["squeue", *options, "--me", "--all", "--noheader", "--format=%i"])
        if answer.returncode == 0 and "error" not in answer.stderr:
            listed = set(answer.stdout.split())
            gone |= {t for t in tickets if t.options == options and t.id not in listed}
    return gone


def cancel(tickets: Iterable[Ticket]) -> list[str]:
    """Remove jobs. Returns advice for each command that failed."""
    groups, advice = defaultdict(list), []
    for ticket in tickets:
        groups[*shlex.split(ticket.cancel_command), *ticket.options].append(ticket.id)
    for command, ids in groups.items():
        answer = _call([*command, *ids])
        lines = answer.stderr.strip().splitlines() or answer.stdout.strip().splitlines()
        complaints = [line for line in lines if not _ALREADY_GONE.search(line)]
        # scancel reports a controller that is down, and may still exit with 0.
        failed = answer.returncode != 0 or "error" in answer.stderr
        if failed and (complaints or not lines):
            advice.append(
                f"Batch jobs may be left ({complaints[0] if complaints else 'no reason given'}). "
                f"Remove them with: {shlex.join([*command, *ids])}"
            )
    return advice

"""A batch job's script: dask-jobqueue's, with what it lacks on real systems."""

import shlex
import signal
import sys
import threading
from pathlib import Path
from typing import Any, NamedTuple

from sweep._clusters import tls
from sweep._clusters.addresses import LOOPBACK_HTTP
from sweep._errors import InputError

# For every worker that this package starts. Dask would pause one at 80 % of its share of memory
# until results were freed, but ours hold none: it would idle for good. The system limits memory.
WORKER_ARGUMENTS = ("--no-dashboard", "--dashboard-address", LOOPBACK_HTTP, "--memory-limit", "0")

# What a system must be told, unless the profile has a directive that starts with one of these.
_DIRECTIVES: dict[str, dict[str, tuple[str, ...]]] = {
    "SLURMCluster": {"-N 1": ("-N", "--nodes")},
    "SGECluster": {"-S /bin/bash": ("-S",), "-pe smp {cores}": ("-pe",)},
}
# These systems deliver a job's output after it has ended, when the run's folder may be gone, and
# mail each failure. The script writes its own log, so theirs is dropped unless logs are kept.
_DELIVER_LATE = ("PBSCluster", "MoabCluster", "LSFCluster")
_NO_OUTPUT: dict[str, tuple[str, ...]] = {"-o /dev/null": ("-o",), "-e /dev/null": ("-e",)}


class Profile(NamedTuple):
    """How to ask one batch system for workers."""

    cluster: str  # a class of dask-jobqueue
    max_jobs: int
    tls: bool
    shared: Path  # a folder that the nodes see too
    logs: Path | None  # another, if they are to be kept
    scheduler_options: dict[str, Any]
    job_options: dict[str, Any]


def jobqueue() -> Any:
    """Import dask-jobqueue, whose first import must be in the main thread and takes over Ctrl-C."""
    handler = signal.getsignal(signal.SIGINT)
    try:
        import dask_jobqueue
    except ImportError:
        raise InputError("batch systems need the hpc extra: pip install '.[hpc]'") from None
    if threading.current_thread() is threading.main_thread():
        signal.signal(signal.SIGINT, handler)
    return dask_jobqueue


def log_file(profile: Profile, folder: Path, name: str) -> Path:
    """A job's log, which appears when it starts. A file ending in `.ended` marks its end."""
    return (profile.logs or folder) / f"{name}.log"


def _drops_output(profile: Profile) -> bool:
    return profile.cluster in _DELIVER_LATE and profile.logs is None


def _missing_directives(profile: Profile) -> list[str]:
    """The directives that the system needs, and the profile neither gives nor skips."""
    options, needed = profile.job_options, _DIRECTIVES.get(profile.cluster, {})
    if _drops_output(profile):
        needed = needed | _NO_OUTPUT
    words = [w for line in options.get("job_extra_directives", ()) for w in line.split()]
    return [
        directive.format(**options)
        for directive, flags in needed.items()
        if not any(word.startswith(flags) for word in words)
        and not any(skip in directive for skip in options.get("job_directives_skip", ()))
        and (options["cores"] > 1 or "{cores}" not in directive)
    ]


def _for_the_shell(options: dict[str, Any], keys: Path | None) -> dict[str, Any]:
    """The options, quoted: dask-jobqueue joins the worker's arguments and quotes none."""
    quoted: dict[str, Any] = {"python": options.get("python", shlex.quote(sys.executable))}
    if Path(quoted["python"]).is_file():  # and not a command with arguments
        quoted["python"] = shlex.quote(quoted["python"])
    if local := options.get("local_directory"):  # its variables are the node's to expand
        local = f"$HOME{local[1:]}" if local.startswith("~/") else local
        quoted["local_directory"] = local if local[0] in "\"'~" else f'"{local}"'
    if keys:
        files = {part: shlex.quote(str(file)) for part, file in tls.paths(keys, "worker").items()}
        quoted["protocol"] = "tls://"
        quoted["worker_extra_args"] = [
            *options["worker_extra_args"],
            *("--tls-ca-file", files["ca"], "--tls-cert", files["cert"], "--tls-key", files["key"]),
        ]
    return options | quoted


def new_job(
    profile: Profile, folder: Path, address: str, name: str, batch_logs: bool = True
) -> Any:
    """A dask-jobqueue job, not yet submitted. `folder` is the run's private, shared folder."""
    import dask

    options = _for_the_shell(profile.job_options, folder / "tls" if profile.tls else None)
    log = log_file(profile, folder, name)
    # A Dask worker can hang on SIGTERM, and has nothing to save: the script takes it along.
    ended = shlex.quote(
        f"touch {shlex.quote(str(log.with_suffix('.ended')))}; kill -KILL $(jobs -p) 2>/dev/null"
    )
    options["job_script_prologue"] = [
        f"exec >>{shlex.quote(str(log))} 2>&1",
        f"trap {ended} EXIT",
        "export OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1",
        *options.get("job_script_prologue", []),
    ]
    if missing := _missing_directives(profile):
        options["job_extra_directives"] = missing + options.get("job_extra_directives", [])
    kind = getattr(jobqueue(), profile.cluster).job_cls
    if not batch_logs or _drops_output(profile):
        # Given a folder for logs, dask-jobqueue would create it and send the job's output there.
        with dask.config.set({f"jobqueue.{options['config_name']}.log-directory": None}):
            return kind(address, name=name, **options)
    job = kind(address, name=name, log_directory=(logs := str(log.parent)), **options)
    if job.job_header and shlex.quote(logs) != logs:
        job.job_header = job.job_header.replace(f" {logs}/", f' "{logs}"/')
    return job


def example_script(profile: Profile) -> str:
    """The job script, with placeholders for what only a run knows. Nothing is created."""
    address = f"{'tls' if profile.tls else 'tcp'}://SCHEDULER:PORT"
    job = new_job(profile, profile.shared / "RUN", address, "NAME", batch_logs=False)
    return str(job.job_script())

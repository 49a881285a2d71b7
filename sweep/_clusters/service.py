"""A standing scheduler and its workers, behind mutual TLS."""

import subprocess
import sys
import time
from pathlib import Path

from sweep._clusters import tls
from sweep._clusters.connect import LOOPBACK_HTTP
from sweep._errors import InputError, RunError


def _command(role: str, keys: Path, *arguments: str) -> list[str]:
    files = tls.require(keys, role)
    return [
        *(sys.executable, "-m", "dask", role, *arguments, "--protocol", "tls"),
        *("--tls-ca-file", str(files["ca"]), "--tls-cert", str(files["cert"])),
        *("--tls-key", str(files["key"])),
    ]


def commands(
    keys: Path, host: str | None, port: int, join: str | None, cores: int | None, dashboard: str
) -> list[list[str]]:
    """A scheduler, unless there is one to `join`, and a worker, unless `cores` is 0."""
    found = []
    if join is None:
        host = host or "127.0.0.1"
        listen = ("--host", host, "--port", str(port), "--dashboard-address", dashboard)
        found.append(_command("scheduler", keys, *listen))
        join = f"tls://{'127.0.0.1' if host == '0.0.0.0' else host}:{port}"
    elif cores == 0:
        raise InputError("--join with --cores 0 leaves nothing to start")
    if cores != 0:
        options = ["--nworkers", "1", "--no-dashboard", "--dashboard-address", LOOPBACK_HTTP]
        options += ["--nthreads", str(cores)] if cores else []
        options += ["--host", host] if host else []
        found.append(_command("worker", keys, join if "://" in join else f"tls://{join}", *options))
    return found


def supervise(to_run: list[list[str]]) -> None:
    """Run until interrupted. If one process ends, all do, so that a supervisor starts afresh."""
    children: list[subprocess.Popen[bytes]] = []
    try:
        for command in to_run:
            children.append(subprocess.Popen(command))
        while not (ended := [child for child in children if child.poll() is not None]):
            time.sleep(0.2)
        role = to_run[children.index(ended[0])][3]
        raise RunError(f"the {role} ended with status {ended[0].returncode}")
    finally:
        for child in reversed(children):
            child.terminate()
            try:
                child.wait(10)
            except subprocess.TimeoutExpired:
                child.kill()

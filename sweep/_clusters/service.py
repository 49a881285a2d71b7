"""A standing scheduler and its workers, behind mutual TLS."""

import logging
import socket
import subprocess
import sys
import time
from pathlib import Path

from sweep._clusters import addresses, tls
from sweep._clusters.script import WORKER_ARGUMENTS
from sweep._errors import InputError, RunError

log = logging.getLogger("sweep")

PORT, DASHBOARD = 8786, "127.0.0.1:8787"
_SETTLED = 20.0  # seconds: a worker that ends sooner could not start, and would not the next time


def _command(role: str, keys: Path, *arguments: str) -> list[str]:
    """The command that starts Dask's scheduler or worker with its keys."""
    files = tls.require(keys, role)
    return [
        *(sys.executable, "-m", "dask", role, *arguments, "--protocol", "tls"),
        *("--tls-ca-file", str(files["ca"]), "--tls-cert", str(files["cert"])),
        *("--tls-key", str(files["key"])),
    ]


def _address(host: str, port: int | None) -> str:
    return f"tls://[{host}]:{port}" if ":" in host else f"tls://{host}:{port}"


def _require_free(host: str, port: int) -> None:
    try:
        family, *_, address = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)[0]
        socket.create_server(address, family=family).close()
    except OSError as error:
        cause = str(error.strerror).partition(" (")[0]
        raise InputError(
            f"cannot listen on {host}, port {port} ({cause}): "
            "give an address of this machine with --host, and a free port with --port"
        ) from None


def _to_join(join: str, port: int, dashboard: str) -> str:
    """The address of the scheduler to join, with a warning for each option that it overrides."""
    scheme, host, joined = addresses.split(join, port)
    if scheme not in ("", "tls"):
        raise InputError(f"--join {join}: a standing cluster speaks only tls://")
    if port not in (PORT, joined):
        log.warning("--port %d has no effect: --join names port %d.", port, joined)
    if dashboard != DASHBOARD:
        log.warning("--dashboard has no effect with --join: it is the scheduler's.")
    return _address(host, joined)


def commands(
    keys: Path, host: str | None, port: int, join: str | None, cores: int | None, dashboard: str
) -> list[list[str]]:
    """The commands for a scheduler, unless there is one to `join`, and a worker with `cores`."""
    found = []
    if join is None:
        host = host or "127.0.0.1"
        listen = ("--host", host, "--port", str(port), "--dashboard-address", dashboard)
        found.append(_command("scheduler", keys, *listen))
        _require_free(host, port)
        join = _address({"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host), port)
    elif cores == 0:
        raise InputError("--join with --cores 0 leaves nothing to start")
    else:
        join = _to_join(join, port, dashboard)
    if cores != 0:
        options = ["--nworkers", "1", *WORKER_ARGUMENTS]
        options += ["--nthreads", str(cores)] if cores else []
        options += ["--host", host] if host else []
        found.append(_command("worker", keys, join, *options))
    return found


def supervise(to_run: list[list[str]]) -> None:
    """Run until interrupted, or until the scheduler ends.

    A Dask worker ends when it loses its scheduler. It is started again, so that it comes back
    when the network or the scheduler does.
    """
    children: list[subprocess.Popen[bytes]] = []
    try:
        for command in to_run:
            children.append(subprocess.Popen(command))
        while True:
            began = time.monotonic()
            while not (
                ended := [i for i, child in enumerate(children) if child.poll() is not None]
            ):
                time.sleep(0.2)
            command, status = to_run[ended[0]], children[ended[0]].returncode
            if command[3] == "scheduler" or time.monotonic() - began < _SETTLED:
                raise RunError(f"the {command[3]} ended with status {status}")
            log.warning("The worker ended with status %d; starting another.", status)
            children[ended[0]] = subprocess.Popen(command)
    finally:
        for child in reversed(children):
            child.terminate()
            try:
                child.wait(10)
            except subprocess.TimeoutExpired:
                child.kill()

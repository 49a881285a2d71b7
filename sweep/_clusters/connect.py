"""From what the user named to a connected Dask client."""

import asyncio
import contextlib
import ipaddress
import logging
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple
from urllib.parse import urlsplit

from sweep._clusters import tls
from sweep._errors import InputError, RunError

if TYPE_CHECKING:
    from sweep._clusters.fleet import Fleet
    from sweep._clusters.profile import Profile

log = logging.getLogger("sweep")

LOOPBACK_HTTP = "127.0.0.1:0"  # Dask serves HTTP even with its dashboard off
_CONNECT_TIMEOUT = 10  # seconds
# Measurements for a dashboard. At their default rates they take a few percent of two cores.
_UNWATCHED = {
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.interval": "1s",
    "distributed.admin.system-monitor.interval": "5s",
}


class Target(NamedTuple):
    """With no client, address or profile, the embedded cluster."""

    client: Any = None
    address: str | None = None
    security: Any = None
    profile: "Profile | None" = None
    workers: int | None = None


class Connection(NamedTuple):
    client: Any
    fleet: "Fleet | None" = None


def _is_loopback(host: str | None) -> bool:
    try:
        return host == "localhost" or ipaddress.ip_address(host or "").is_loopback
    except ValueError:
        return False


def _at_address(address: str, keys: Path | None) -> Target:
    """A bare `host:port` means TLS, unless the host is this machine and no keys are named."""
    try:
        parts = urlsplit(address if "://" in address else f"//{address}")
        valid = parts.hostname and (parts.port or parts.scheme not in ("", "tcp", "tls"))
    except ValueError:
        valid = False
    if not valid:
        raise InputError(f"{address!r} is not a scheduler's address, like tls://head-node:8786")
    local = _is_loopback(parts.hostname)
    if not parts.scheme:
        address = f"{'tcp' if local and not keys else 'tls'}://{address}"
    if address.startswith("tls://"):
        return Target(address=address, security=tls.client_security(keys))
    if keys:
        raise InputError(f"keys were given, but {address} is not a tls:// address")
    if not local:
        log.warning("%s is not encrypted: whoever can reach it can run code there.", address)
    return Target(address=address)


def target_of(client: Any, workers: int | None, keys: Path | None = None) -> Target:
    """Call this in the user's thread, where the current client is known."""
    if client is None and (distributed := sys.modules.get("distributed")):
        with contextlib.suppress(ValueError):
            client = distributed.Client.current()
    if client is None:
        return Target(workers=workers)
    if workers is not None:
        log.warning("workers=%d is for the embedded cluster; the Dask client's are used.", workers)
    if isinstance(client, str):
        return _at_address(client, keys)
    if hasattr(client, "scheduler_address"):
        return Target(address=client.scheduler_address, security=client.security)
    if not hasattr(client, "submit") or not hasattr(client, "scheduler"):
        raise InputError(f"client must be a Dask client, cluster or address, not {client!r:.60}")
    if client.asynchronous or client.status != "running":
        raise InputError("client must be a synchronous Dask client that is still open")
    return Target(client=client)


def for_another_process(target: Target) -> Target:
    if client := target.client:
        if client.cluster is not None:
            log.warning("A cluster that this process started ends with it; so will the run.")
        target = Target(address=client.scheduler.address, security=client.security)
    if target.address and target.address.startswith("inproc://"):
        raise InputError(
            "a detached run cannot reach a cluster inside this process: "
            "close that client to use the embedded cluster, or give a standing scheduler"
        )
    return target


@contextlib.contextmanager
def _embedded(workers: int | None) -> Iterator[Any]:
    """Threads, so that a script needs no `__main__` guard. The kernels release the GIL."""
    import dask
    from dask.system import CPU_COUNT
    from distributed import Scheduler, SpecCluster, Worker
    from distributed.comm import inproc

    # In-process addresses are only names, but Dask would look for a route out to make them.
    inproc.global_manager._ip = inproc.global_manager._ip or "127.0.0.1"
    private = {"protocol": "inproc://", "dashboard": False, "dashboard_address": LOOPBACK_HTTP}
    worker = private | {"nthreads": workers or CPU_COUNT, "memory_limit": 0}
    with dask.config.set(_UNWATCHED):
        cluster = SpecCluster(
            scheduler={"cls": Scheduler, "options": private},
            workers={0: {"cls": Worker, "options": worker}},
            silence_logs=logging.ERROR,
        )
    try:
        yield cluster
    finally:  # without waiting for a task that was withdrawn, and may be compiling
        cluster.sync(cluster.workers[0].close, executor_wait=False)
        cluster.close()


@contextlib.contextmanager
def _unlogged(logger: str, error: type[BaseException]) -> Iterator[None]:
    """Drop a traceback that Dask logs when a scheduler is lost. The run reports the loss itself."""

    def keep(record: logging.LogRecord) -> bool:
        return not (record.exc_info and isinstance(record.exc_info[1], error))

    logging.getLogger(logger).addFilter(keep)
    try:
        yield
    finally:
        logging.getLogger(logger).removeFilter(keep)


@contextlib.contextmanager
def _client(address: str, security: Any) -> Iterator[Any]:
    from distributed import Client
    from distributed.comm import CommClosedError

    try:
        client = Client(address, security=security, set_as_default=False, timeout=_CONNECT_TIMEOUT)
    except OSError as error:
        cause = error.__cause__ or error
        raise RunError(
            f"cannot connect to the scheduler at {address} ({cause}): "
            "check that it is running, and that the keys are its own"
        ) from None
    with _unlogged("distributed.batched", CommClosedError):
        try:
            yield client
        finally:  # a lost scheduler does not answer
            with (
                _unlogged("distributed.client", asyncio.CancelledError),
                contextlib.suppress(OSError),
            ):
                client.close(timeout=2)


@contextlib.contextmanager
def connect(target: Target) -> Iterator[Connection]:
    """Close on the way out only what was opened here."""
    with contextlib.ExitStack() as stack:
        if target.client is not None:
            yield Connection(target.client)
            return
        address, security, fleet = target.address, target.security, None
        if target.profile is not None:
            from sweep._clusters.fleet import start_fleet

            fleet = stack.enter_context(start_fleet(target.profile))
            address, security = fleet.address, fleet.security
        elif address is None:
            address = stack.enter_context(_embedded(target.workers)).scheduler_address
        yield Connection(stack.enter_context(_client(address, security)), fleet)

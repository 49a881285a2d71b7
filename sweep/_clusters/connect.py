"""From what the user named to a connected Dask client."""

import contextlib
import logging
import sys
import threading
import time
from collections.abc import Callable, Iterator
from concurrent import futures
from pathlib import Path
from typing import Any, NamedTuple

from sweep._clusters import addresses, forks, tls
from sweep._clusters.dask_log import filtered_log
from sweep._clusters.embedded import embedded
from sweep._clusters.fleet import Fleet, start_fleet
from sweep._clusters.script import Profile
from sweep._errors import InputError, RunError, in_words

log = logging.getLogger("sweep")

_CONNECT_TIMEOUT = 10  # seconds, for a scheduler that is running to answer
_START_WITHIN = 180.0  # seconds, to start one and connect: imports are slow on a shared file system
_CLOSE_WITHIN = 180.0  # seconds: removing batch jobs takes several commands, each of up to 30 s
_ABANDON_AFTER = 10.0  # seconds, for a cluster that has not even started


class Target(NamedTuple):
    """Where to run. With no client, address or profile, that is the embedded cluster."""

    client: Any = None
    address: str | None = None
    security: Any = None
    profile: Profile | None = None
    workers: int | None = None


class Connection(NamedTuple):
    """A connected client, and the batch jobs behind it if this run manages them."""

    client: Any
    fleet: Fleet | None = None


def _at_address(address: str, keys: Path | None) -> Target:
    """The target at an address. A bare `host:port` means TLS, unless local and without keys."""
    scheme, host, _ = addresses.split(address)
    local = addresses.is_loopback(host)
    if not scheme:
        address = f"{'tcp' if local and not keys else 'tls'}://{address}"
    if address.startswith("tls://"):
        return Target(address=address, security=tls.client_security(keys))
    if keys:
        raise InputError(f"keys were given, but {address} is not a tls:// address")
    if not local:
        log.warning("%s is not encrypted: whoever can reach it can run code there.", address)
    return Target(address=address)


def _current_client() -> Any:
    """The current Dask client, if there is one that a run can use."""
    if distributed := sys.modules.get("distributed"):
        with contextlib.suppress(ValueError):
            client = distributed.Client.current()
            if not client.asynchronous and client.status == "running":
                return client
    return None


def _leave_the_thread_pool() -> None:
    """A Dask task that runs a sweep must free its thread, which the sweep's tasks may need."""
    if distributed := sys.modules.get("distributed"):
        # These are raised outside a task, and in one that has left already.
        with contextlib.suppress(ValueError, KeyError, AttributeError):
            distributed.secede()


def target_of(client: Any, workers: int | None, keys: Path | None = None) -> Target:
    """The target that the user means. Call this in their thread, which has the current client."""
    if client is None and (client := _current_client()) is None:
        return Target(workers=workers)
    _leave_the_thread_pool()
    if workers is not None:
        log.warning("workers=%d is for the embedded cluster; the Dask client's are used.", workers)
    if isinstance(client, str):
        return _at_address(client, keys)
    if forks.is_inherited(client):
        raise InputError(f"this process was forked from the Dask client's own. {forks.REMEDY}")
    if hasattr(client, "scheduler_address"):
        return Target(address=client.scheduler_address, security=client.security)
    if not hasattr(client, "submit") or not hasattr(client, "scheduler"):
        raise InputError(f"client must be a Dask client, cluster or address, not {client!r:.60}")
    if client.asynchronous or client.status != "running":
        raise InputError("client must be a synchronous Dask client that is still open")
    return Target(client=client)


def for_another_process(target: Target) -> Target:
    """The same target by its address, for a detached run."""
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
def _client(address: str, security: Any) -> Iterator[Any]:
    from distributed import Client

    try:
        client = Client(address, security=security, set_as_default=False, timeout=_CONNECT_TIMEOUT)
    except OSError as error:
        cause = error.__cause__ or error
        raise RunError(
            f"cannot connect to the scheduler at {address} ({cause}): "
            "check that it is running, and that the keys are its own"
        ) from None
    with filtered_log():
        try:
            yield client
        finally:  # a lost scheduler does not answer
            with contextlib.suppress(OSError):
                client.close(timeout=2)


@contextlib.contextmanager
def _connection(target: Target) -> Iterator[Connection]:
    """Open a connection, and on the way out close only what was opened here."""
    with contextlib.ExitStack() as stack:
        if target.client is not None:
            yield Connection(target.client)
            return
        forks.revive_dask()
        address, security, fleet = target.address, target.security, None
        if target.profile is not None:
            fleet = stack.enter_context(start_fleet(target.profile))
            address, security = fleet.address, fleet.security
        elif address is None:
            address = stack.enter_context(embedded(target.workers)).scheduler_address
        yield Connection(stack.enter_context(_client(address, security)), fleet)


@contextlib.contextmanager
def connect(target: Target, meanwhile: Callable[[], None] = lambda: None) -> Iterator[Connection]:
    """A connection that is opened and closed in a thread of its own, as Dask may hang in either.

    `meanwhile` is called again and again until it is open, and may raise to give up.
    """
    opened: futures.Future[Connection] = futures.Future()
    finished = threading.Event()

    def hold() -> None:
        try:
            with _connection(target) as connection:
                opened.set_result(connection)
                finished.wait()
        except BaseException as error:
            if opened.done():
                log.warning("The cluster did not close cleanly: %s", in_words(error))
            else:
                opened.set_exception(error)

    thread = threading.Thread(target=hold, name="sweep connection", daemon=True)
    thread.start()
    deadline = time.monotonic() + _START_WITHIN
    try:
        while not futures.wait([opened], timeout=0.25).done:
            meanwhile()
            if time.monotonic() > deadline:
                raise RunError(
                    f"the Dask cluster did not start or answer within {_START_WITHIN:g} s: "
                    "check Dask's configuration, as in ~/.config/dask and DASK_* variables"
                )
        yield opened.result()
    finally:
        finished.set()
        was_open = opened.done()
        thread.join(_CLOSE_WITHIN if was_open else _ABANDON_AFTER)
        if was_open and thread.is_alive():
            log.warning("The cluster did not close within %g s, and is left.", _CLOSE_WITHIN)

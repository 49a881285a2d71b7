"""A cluster inside this process: threads, so that a script needs no `__main__` guard."""

import asyncio
import contextlib
import logging
import threading
from collections.abc import Iterator, Mapping
from typing import Any

from sweep._clusters.addresses import LOOPBACK_HTTP
from sweep._clusters.dask_log import filtered_log

# A scheduler that a run starts lasts as long as the run, whatever Dask's configuration says.
LASTING = {
    "distributed.scheduler.idle-timeout": None,
    "distributed.scheduler.no-workers-timeout": None,
}
_SETTINGS = LASTING | {
    # So does the one worker, which nothing would replace: not even after a laptop has slept.
    "distributed.worker.lifetime.duration": None,
    "distributed.scheduler.worker-ttl": None,
    # Another address is for the schedulers of a site's jobs. This worker would never reach it.
    "distributed.scheduler.contact-address": None,
    # Measurements for a dashboard. At their default rates they take a few percent of two cores.
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.interval": "1s",
    "distributed.admin.system-monitor.interval": "5s",
}
_JOIN_WITHIN = 60  # seconds, for the worker to find its scheduler
_CONFIGURING = threading.Lock()


@contextlib.contextmanager
def configured(settings: Mapping[str, Any]) -> Iterator[None]:
    """Change Dask's configuration, one thread at a time, as it is the whole process's."""
    import dask

    with _CONFIGURING, dask.config.set(settings):
        yield


def _look_up_no_route() -> None:
    """Keep Dask from looking for a route out, only to name in-process addresses."""
    with contextlib.suppress(ImportError, AttributeError):
        from distributed.comm.inproc import global_manager

        global_manager._ip = global_manager._ip or "127.0.0.1"


def forget_closed_servers() -> None:
    """Empty the caches in which Dask keeps each scheduler and worker alive, by their methods."""
    from distributed import core

    for function in list(vars(core).values()):
        if hasattr(function, "cache_clear"):
            function.cache_clear()


async def _end_together(worker: Any, cluster: Any) -> None:
    """Close the cluster if its worker fails, so that the run does not wait for another."""
    await worker.finished()
    await cluster.close()


@contextlib.contextmanager
def embedded(workers: int | None) -> Iterator[Any]:
    """A scheduler and one worker with so many threads, which open no port to other machines."""
    from dask.system import CPU_COUNT
    from distributed import Scheduler, SpecCluster, Worker

    _look_up_no_route()
    private = {"protocol": "inproc://", "dashboard": False, "dashboard_address": LOOPBACK_HTTP}
    options = private | {"nthreads": workers or CPU_COUNT, "memory_limit": 0}
    options["death_timeout"] = _JOIN_WITHIN
    with filtered_log(below=logging.ERROR):
        with configured(_SETTINGS):
            cluster: Any = SpecCluster(
                scheduler={"cls": Scheduler, "options": private},
                workers={0: {"cls": Worker, "options": options}},
            )
        worker = cluster.workers[0]
        watch = asyncio.run_coroutine_threadsafe(
            _end_together(worker, cluster), cluster.loop.asyncio_loop
        )
        try:
            yield cluster
        finally:  # without waiting for a task that was withdrawn, and may be compiling
            watch.cancel()
            cluster.sync(worker.close, executor_wait=False)
            cluster.close()
            forget_closed_servers()

"""A forked process has its parent's objects, but none of the threads that served them."""

import threading
from concurrent.futures import ThreadPoolExecutor
from typing import Any

REMEDY = 'Start processes with multiprocessing.get_context("spawn"), or use sweep.submit instead'


def revive_dask() -> None:
    """Replace the thread that Dask keeps for the life of a process, if a fork has lost it."""
    from distributed import utils

    executor = getattr(utils, "_offload_executor", None)
    if not all(thread.is_alive() for thread in getattr(executor, "_threads", ())):
        utils._offload_executor = ThreadPoolExecutor(1, thread_name_prefix="Dask-Offload")


def is_inherited(client: Any) -> bool:
    """Whether the event loop of a Dask client or cluster was left behind in the parent."""
    loop = getattr(getattr(client, "loop", None), "asyncio_loop", None)
    owner = getattr(loop, "_thread_id", None)
    return owner is not None and all(thread.ident != owner for thread in threading.enumerate())

"""Keep Dask's log out of a run's output. The run reports its own losses."""

import asyncio
import contextlib
import logging
import threading
from collections.abc import Iterator

_EDITING = threading.Lock()
# How Dask's lines about a lost worker or scheduler begin. It logs them as warnings and errors,
# though the run computes a lost task again, and itself says when it has to stop.
_LOSSES = (
    "Couldn't gather",
    "Task %s marked as failed because %d workers died",
    "Failed to reconnect to scheduler",
)


def _handlers() -> Iterator[logging.Handler]:
    """Dask writes through the program's own handlers, if it had any when Dask was imported."""
    for name in ("distributed", "bokeh", ""):
        yield from logging.getLogger(name).handlers


@contextlib.contextmanager
def filtered_log(below: int = logging.NOTSET) -> Iterator[None]:
    """Drop Dask's lines under a level, and its errors about lost tasks and connections.

    Each use has a filter of its own, so runs may overlap. Dask's `silence_logs` restores a level,
    and the first cluster to close would undo it for the rest.
    """
    from distributed.comm import CommClosedError

    def keep(record: logging.LogRecord) -> bool:
        if record.name.partition(".")[0] not in ("distributed", "bokeh"):
            return True
        error = record.exc_info[1] if record.exc_info else None
        closed = isinstance(error, CommClosedError | asyncio.CancelledError)
        lost = str(record.msg).startswith(_LOSSES)
        return record.levelno >= below and not closed and not lost

    handlers = set(_handlers())
    with _EDITING:  # new lists, as another thread may be going through the old ones
        for handler in handlers:
            handler.filters = [*handler.filters, keep]
    try:
        yield
    finally:
        with _EDITING:
            for handler in handlers:
                handler.filters = [other for other in handler.filters if other is not keep]

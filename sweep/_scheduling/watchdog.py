"""Say so when a run makes no progress. These are warnings, so they show without a progress bar."""

import logging
import math
import time

from sweep import _text
from sweep._scheduling.pace import longest_task

log = logging.getLogger("sweep")

PATIENCE = 60.0  # seconds: longer than a kernel takes to compile, or a ramp's first step
_TASKS_MISSED = 4  # on a cluster so large that tasks last longer than that
_REPEAT_PAUSED = 600.0  # seconds: a worker near its limit of memory may pause again and again


class Watchdog:
    """Times the wait since a run's last result."""

    def __init__(self) -> None:
        self._last_progress = time.monotonic()
        self._reported = 0.0  # seconds without progress at the last warning
        self._paused_reported = -math.inf

    def progress(self) -> None:
        self._last_progress, self._reported = time.monotonic(), 0.0

    def check(self, waiting: str, threads: int) -> bool:
        """Whether the run has stalled. If so it warns, each time that the wait has doubled."""
        waited = time.monotonic() - self._last_progress
        if waited < max(PATIENCE, _TASKS_MISSED * longest_task(threads)):
            return False
        if waited > 2 * self._reported:
            self._reported = waited
            log.warning("No progress for %s: %s.", _text.duration(waited), waiting)
        return True

    def report_paused(self, threads: int) -> None:
        """Warn, but not too often, if Dask has paused workers with so many threads."""
        if threads and time.monotonic() - self._paused_reported > _REPEAT_PAUSED:
            self._paused_reported = time.monotonic()
            log.warning(
                "Dask has paused workers with %s, as it does near their limit of memory. Give each "
                "worker 1 GB or more, or start it with --memory-limit 0.",
                _text.plural(threads, "core"),
            )

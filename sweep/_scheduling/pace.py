"""How long tasks are, and how many are in flight, on a cluster of any size.

Dask handles a few hundred tasks a second, so tasks grow with the cluster. The price is what a kill
of the coordinator loses: every thread's task so far.
"""

import math
from typing import NamedTuple

# `make bench` measures the first two. The others were tuned on its simulated large cluster.
RATE = 200.0  # Dask tasks a second, over all threads
OVERHEAD = 0.003  # seconds a task
USUAL_LIMIT = 2.0  # seconds: the time limit of a task, unless the cluster is large

_SHORTEST = 0.1  # seconds: Dask's own cost is then a few percent
_BUNDLE_SECONDS = 0.05  # tasks far shorter than that travel together
# The window, for each thread. Half a task in reserve outlasts any save, and four such limits are
# enough for an adaptive cluster to grow.
_FEWEST_BUNDLES, _FEWEST_SECONDS, _MOST_TASKS = 1.5, 4 * USUAL_LIMIT, 64


class Load(NamedTuple):
    """What is in flight."""

    bundles: int = 0  # Dask's tasks
    tasks: int = 0
    seconds: float = 0.0  # of expected work

    def plus(self, seconds: list[float], sign: int = 1) -> "Load":
        """This load, with a bundle of tasks that are expected to take so long; or less it."""
        return Load(
            self.bundles + sign,
            self.tasks + sign * len(seconds),
            self.seconds + sign * sum(seconds),
        )


class Pace(NamedTuple):
    """How the next task is to be cut."""

    threads: int
    free: float  # seconds of work that no task holds
    seconds: float  # of work for the next task
    bundle: float  # of work for the next bundle
    limit: float  # after which a task hands back what is left
    full: bool  # the window has no room
    idle: bool  # threads have nothing to do next
    ending: bool  # the threads' last tasks are being cut


def longest_task(threads: int) -> float:
    """The greatest time limit of a task, on a cluster of so many threads."""
    return max(USUAL_LIMIT, threads / RATE)


def longest_wait(threads: int) -> float:
    """How long to wait for outcomes. On a large cluster they are fetched in batches."""
    return min(max(0.02, threads / RATE / 25), 1)


def pace_for(threads: int, load: Load, free: float) -> Pace:
    """The pace for so many threads, with `load` in flight and `free` seconds of work left."""
    longest = longest_task(threads := max(1, threads))
    # Tasks shrink towards the end, but no faster than Dask can start them: they then end together.
    least = min(threads / RATE, math.sqrt(2 * max(0, free) / RATE))
    seconds = min(max(free / (4 * threads), least, _SHORTEST), longest)
    # Threads that start together get unequal tasks, or they would all come back at once.
    share = min(0.25 + 0.75 * load.bundles / threads, 1) if free > threads * seconds else 1
    enough = load.bundles > _FEWEST_BUNDLES * threads and load.seconds >= _FEWEST_SECONDS * threads
    return Pace(
        threads,
        free,
        share * seconds,
        bundle=max(share * least, _BUNDLE_SECONDS),
        limit=min(max(2 * seconds, load.bundles / RATE, USUAL_LIMIT), longest),
        full=enough or load.tasks >= _MOST_TASKS * threads,
        idle=load.bundles < threads + threads // 8,
        ending=free + load.seconds < 2 * threads * max(threads / RATE, _SHORTEST),
    )

"""`run`, `submit` and `attach`."""

import math
import os
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, TypeAlias, TypeVar

from sweep import _values as values
from sweep._clusters.connect import Target, target_of
from sweep._methods.selection import DEFAULT_BUDGET
from sweep._numerics import usual_float_errors
from sweep._scheduling import detached
from sweep._scheduling.job import (
    AttachedJob,
    Job,
    LocalJob,
    Order,
    refuse_if_forked_midway,
    start,
)
from sweep._signals import stop_on_signals
from sweep._spec.model import Sweep, require_sweep
from sweep._store.reader import local_path

if TYPE_CHECKING:
    import xarray as xr

StorePath: TypeAlias = str | os.PathLike[str]

T = TypeVar("T")

_MOST_WORKERS = 4096  # more than any one machine has


@usual_float_errors
def run(
    spec: Sweep,
    store: StorePath | None = None,
    *,
    client: Any = None,
    workers: int | None = None,
    chunk: int | None = None,
    progress: bool = True,
    budget: float = DEFAULT_BUDGET,
) -> "xr.Dataset":
    """Compute what `store` lacks of `spec`, and return all that the store then holds.

    Running the same call again resumes, and a larger `spec` extends. Ctrl-C and SIGTERM save and
    stop.

    Parameters
    ----------
    spec : Sweep
        The chains to simulate.
    store : path
        The Zarr folder to create or go on with. Without it, the results stay in memory.
    client : Dask client, cluster or scheduler address
        Where to run; it is left running. By default the current Dask client if it is synchronous,
        or else the *embedded* cluster, which runs in threads of this process.
    workers : int
        The cores for the embedded cluster; all by default.
    chunk : int
        The replicas in a task; by default chosen from their cost. It never changes a result.
    progress : bool
        Whether to show the results done, their share of the estimated work, and the time left.
    budget : core-hours
        Refuse if the missing work is estimated at more than this, and give up a cell whose `rtol`
        turns out to need more.

    Returns
    -------
    xarray.Dataset
        Every replica's lifetime, or every batch's rate. `compare` makes mean times of them.

    Raises
    ------
    ValueError
        If the request is refused. Nothing is changed.
    RunError
        If the run ends before it is complete. Its `partial` holds what was finished.
    """
    target = target_of(client, worker_count(workers))
    return run_on(order_of(spec, store, budget, chunk, progress), target).result()


@usual_float_errors
def submit(
    spec: Sweep,
    store: StorePath | None = None,
    *,
    client: Any = None,
    workers: int | None = None,
    chunk: int | None = None,
    progress: bool = True,
    budget: float = DEFAULT_BUDGET,
    detach: bool = False,
) -> Job:
    """Start a sweep as `run` does, with the same arguments, but return a `Job` at once.

    The job saves and stops when this process ends. With ``detach=True`` it needs a store, runs in a
    process of its own and goes on. `attach` then gives it back.
    """
    target = target_of(client, worker_count(workers))
    order = order_of(spec, store, budget, chunk, progress)
    if _option("detach", _switch, detach):
        return detached.launch(order, target)
    return start(order, target, foreground=False)


def attach(store: StorePath) -> Job:
    """Return the `Job` that is writing to `store`, or last did, whichever process started it."""
    return AttachedJob(local_path(store))


def run_on(order: Order, target: Target) -> LocalJob:
    """Run in the foreground, and return the job once it has ended."""
    with stop_on_signals():
        job = start(order, target, foreground=True)
        job._follow()
    return job


def order_of(
    spec: Sweep, store: StorePath | None, budget: float | None, chunk: int | None, progress: bool
) -> Order:
    """Check a run's arguments."""
    require_sweep(spec)
    refuse_if_forked_midway()
    _option("progress", _switch, progress)
    hours = math.inf if budget == math.inf else _option("budget", values.positive, budget)
    path = None if store is None else local_path(store)
    chunk = _option("chunk", values.whole(1), chunk)
    return Order(spec, path, hours or DEFAULT_BUDGET, chunk, progress)


def _option(name: str, parse: Callable[[Any], T], value: Any) -> T | None:
    return values.parsed(name, values.optional(parse), value)


def _switch(value: Any) -> bool:
    if value not in (True, False):
        raise ValueError(f"must be True or False, not {value!r:.60}")
    return bool(value)


def worker_count(workers: int | None) -> int | None:
    """The argument `workers`, checked."""
    return _option("workers", values.whole(1, _MOST_WORKERS), workers)

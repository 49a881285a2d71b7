"""Tasks in flight on a Dask client.

Every wait happens on the client's own event loop. The coordinator only reads a queue, so it can
always save and stop, whatever has become of the workers or the scheduler.
"""

import asyncio
import contextlib
import pickle
import queue
import time
import uuid
from collections.abc import Callable, Coroutine, Iterator
from typing import Any, NamedTuple

from distributed import Client, Future, KilledWorker

from sweep._errors import RunError
from sweep._methods.interface.task import Outcome, Task
from sweep._release import RELEASE
from sweep._scheduling.pace import USUAL_LIMIT, Load, longest_wait
from sweep._scheduling.work import Assignment

SILENCE = 45.0  # seconds without an answer, after which a scheduler counts as lost
# By then a paused worker has handed back what it was running, and one that retires has gone.
_PAUSED_AFTER = 2 * USUAL_LIMIT
_POLL = 0.002  # seconds for each future that is awaited


class Reply(NamedTuple):
    assignment: Assignment
    outcome: Outcome | BaseException
    lost: bool  # of a failure: that the task itself raised nothing


def _portable_entry() -> Callable[[str, bytes], Any]:
    """A function that is sent by value, being nested, and so runs where this package is missing.

    The scheduler then needs no installation, and a worker without the right one can say so.
    """

    def entry(release: str, tasks: bytes) -> Any:
        import pickle
        import socket
        import sys

        from distributed import get_worker

        try:
            from sweep._release import RELEASE as found

            if found == release:
                from sweep._scheduling.worker import allowance, execute_all

                return execute_all(pickle.loads(tasks), allowance(get_worker()))
            problem = f"has breakage-sweep {found}"
        except ImportError as error:
            problem = f"cannot import breakage-sweep ({error})"
        return f"worker {get_worker().name} on {socket.gethostname()} ({sys.executable}) {problem}"

    return entry


def _name(task: Task) -> str:
    """A task's key. The dashboard groups tasks by the part before the first dash."""
    cell = task.cell
    return f"{task.method}_{cell.ends}_M{cell.M}-kappa={cell.kappa:g}-{uuid.uuid4().hex[:16]}"


class Pool:
    """Submits bundles of tasks to a client, collects what comes back, and watches the workers."""

    def __init__(self, client: Any) -> None:
        self._client: Client = client
        self._loop = client.loop.asyncio_loop
        self._entry = _portable_entry()
        self._arrived: queue.SimpleQueue[list[tuple[Future, Any]]] = queue.SimpleQueue()
        self._running: set[Future] = set()
        self._flying: dict[Future, list[Assignment]] = {}
        self._heard = time.monotonic()
        self._stranded: set[str] = set()  # the keys of tasks that paused workers hold
        self.threads = 0  # of the workers that take tasks
        self.paused = 0  # threads of those that have stopped taking any
        self.load = Load()
        self._watcher = self._spawn(self._watch())

    def _spawn(self, coroutine: Coroutine[Any, Any, None]) -> Any:
        return asyncio.run_coroutine_threadsafe(coroutine, self._loop)

    async def _watch(self) -> None:
        """Keep counting the workers' threads, and find the tasks that paused workers hold."""
        idle_since: dict[str, float] = {}
        while True:
            with contextlib.suppress(Exception):  # `check` judges the silence
                scheduler: Any = self._client.scheduler
                every, running = await scheduler.ncores(), await scheduler.ncores_running()
                self._heard = now = time.monotonic()
                idle_since = {w: idle_since.get(w, now) for w in every if w not in running}
                paused = [w for w, since in idle_since.items() if now - since > _PAUSED_AFTER]
                self.threads, self.paused = sum(running.values()), sum(every[w] for w in paused)
                held = await scheduler.processing(workers=paused) if paused else {}
                self._stranded = {key for keys in held.values() for key in keys}
            await asyncio.sleep(0.5)

    async def _fetch(self, futures: list[Future]) -> None:
        """Bring in the results of these futures, or the error of each."""
        try:
            results = await self._client.gather(futures, direct=False, asynchronous=True)
        except (Exception, asyncio.CancelledError) as error:
            if len(futures) > 1:  # find out which
                await asyncio.gather(*(self._fetch([future]) for future in futures))
                return
            results = [error]
        self._arrived.put(list(zip(futures, results, strict=True)))

    def check(self) -> None:
        """Raise if the scheduler is lost."""
        if self._client.status != "running" or time.monotonic() - self._heard > SILENCE:
            raise RunError("the connection to the Dask scheduler was lost")

    def submit(self, bundles: list[list[Assignment]]) -> None:
        """Make a Dask task of each bundle."""
        names = [_name(bundle[0].task) for bundle in bundles]
        tasks = [pickle.dumps([assignment.task for assignment in bundle]) for bundle in bundles]
        try:
            futures = self._client.map(self._entry, [RELEASE] * len(tasks), tasks, key=names)
        except Exception:
            self.check()
            raise
        self._flying.update(zip(futures, bundles, strict=True))
        self._running.update(futures)
        for bundle in bundles:
            self.load = self.load.plus([assignment.seconds for assignment in bundle])

    def replies(self, wait: bool) -> Iterator[Reply]:
        """What has come back, perhaps after a short wait. Results travel in batches."""
        if ended := [f for f in self._running if f.status not in ("pending", "lost")]:
            self._running.difference_update(ended)
            self._spawn(self._fetch(ended))
        # Dask leaves a task with a paused worker, even while the others have nothing to do.
        if stranded := [f for f in self._running if f.key in self._stranded]:
            self._running.difference_update(stranded)
            self._arrived.put([(f, TimeoutError("its worker was paused")) for f in stranded])
        if wait:
            time.sleep(min(_POLL * (2 + len(self._running)), longest_wait(self.threads)))
        while not self._arrived.empty():
            for future, result in self._arrived.get():
                bundle = self._flying.pop(future)
                self.load = self.load.plus([assignment.seconds for assignment in bundle], -1)
                raised = future.status == "error" and not isinstance(result, KilledWorker)
                lost = not (raised or isinstance(result, list))
                future.release()
                if isinstance(result, str):
                    raise RunError(
                        f"{result}, but this run has {RELEASE}: "
                        "install the same release for every worker"
                    )
                outcomes = result if isinstance(result, list) else [result] * len(bundle)
                for assignment, outcome in zip(bundle, outcomes, strict=True):
                    yield Reply(assignment, outcome, lost)

    def close(self) -> None:
        """Withdraw every task, the waiting ones first. Those that run notice it, and end."""
        with contextlib.suppress(RuntimeError):  # the loop may be closed
            self._watcher.cancel()
            for future in reversed(self._flying):
                future.release()
        self._flying.clear()

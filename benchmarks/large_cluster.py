"""How busy one coordinator keeps 4,000 threads, whose tasks are stand-ins that sleep.

All else is real: `sweep.run`, the store and its checkpoints, mutual TLS, worker processes on
loopback, and a scheduler that shares the coordinator's process, as it does with --cluster.

A thread is busy while it sleeps for a task. The steady part of a run begins when 90 % of the
threads are first busy at once, and ends when 90 % of the work is done. Before it comes the ramp-up,
from the call of `sweep.run`, and after it the tail, until that call returns.

Except to time a cancel, a task sleeps in one piece: its slices would cost a real node nothing, but
those of 4,000 threads would take one of the two cores. So the workers act as ones over 20 s old.
"""

import contextlib
import logging
import multiprocessing
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from unittest import mock

import numpy as np
from distributed import Client, LocalCluster
from scipy import optimize

import sweep
from benchmarks import stand_ins
from benchmarks.measure import show
from sweep._clusters import tls
from sweep._clusters.dask_log import filtered_log
from sweep._methods.interface.task import Outcome, Task
from sweep._methods.selection import execute
from sweep._model.cell import Cell
from sweep._model.grid import cells
from sweep._planning import forecast
from sweep._scheduling.ledger import Ledger
from sweep._scheduling.pace import USUAL_LIMIT
from sweep._scheduling.pool import Pool
from sweep._scheduling.work import Assignment
from sweep._spec.model import goal, selector

WORKERS, THREADS = 32, 4000


def _sweep(M: list[int], each: np.ndarray, core_seconds: float) -> sweep.Sweep:
    """Kappas at which a replica of the last `M` is planned to take `each` seconds."""
    probe = sweep.Sweep(ends="open", M=M[-1], kappa=np.linspace(2000, 6000, 21), replicas=10**6)
    planned = [cell.core_seconds / probe.replicas for cell in sweep.plan(probe).cells]
    kappa = np.interp(np.log(each), np.log(planned), probe.kappa).round(1)
    grid = {"ends": "open", "M": M, "kappa": kappa}
    replicas = 10**5 * core_seconds / sweep.plan(sweep.Sweep(**grid, replicas=10**5)).core_seconds
    return sweep.Sweep(**grid, replicas=int(replicas))


def _doubles(spec: sweep.Sweep) -> Iterator[tuple[Cell, stand_ins.Double]]:
    """Sizes come from a real task. Times differ from the plan's by up to a third."""
    rng, sizes = np.random.default_rng(0), {}
    for cell in reversed(cells(spec)):
        cost = forecast(spec, cell, selector(spec).choose(cell, goal(spec)), goal(spec)).cost
        if cell.M not in sizes:
            real = execute(Task(cell, spec.method, 0, np.inf, np.arange(1), [], 0, True))
            sizes[cell.M] = len(real.paused[0].state)
        each = cost.each * 1.33 ** rng.uniform(-1, 1)
        yield cell, stand_ins.Double(each, cost.lanes, sizes[cell.M])


@contextlib.contextmanager
def _cluster(folder: Path, doubles: dict) -> Iterator[Client]:
    tls.make_keys(folder / "tls", days=1)
    security = tls.security(folder / "tls", tls.ROLES)
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(["benchmarks.stand_ins"])
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "protocol": "tls"}
    with contextlib.ExitStack() as stack:
        stack.enter_context(filtered_log(below=logging.ERROR))
        cluster = stack.enter_context(LocalCluster(n_workers=0, security=security, **local))
        client = stack.enter_context(Client(cluster, security=security, set_as_default=False))
        for _ in range(WORKERS):
            arguments = cluster.scheduler_address, security, THREADS // WORKERS, doubles
            (worker := context.Process(target=stand_ins.serve, args=arguments)).start()
            stack.callback(worker.kill)
        client.wait_for_workers(WORKERS, timeout=300)
        yield client


def _naps(client: Client) -> np.ndarray:
    return np.concatenate(list(client.run(stand_ins.naps_so_far).values())).T


@contextlib.contextmanager
def _watched(store: Path) -> Iterator[list[tuple[float, ...]]]:
    """After each save: the time, the work saved, Dask's tasks, processor time, checkpoint bytes."""
    rows, work, tasks = [(time.monotonic(), 0.0, 0, time.process_time(), 0)], [], []
    record, save, submit = Ledger.record, Ledger.save, Pool.submit

    def recording(ledger: Ledger, assignment: Assignment, outcome: Outcome) -> None:
        work.append(outcome.seconds)
        record(ledger, assignment, outcome)

    def saving(ledger: Ledger) -> None:
        save(ledger)
        size = sum(file.stat().st_size for file in store.glob("_sweep/checkpoint*"))
        rows.append((time.monotonic(), sum(work), sum(tasks), time.process_time(), size))

    def submitting(pool: Pool, bundles: list[list[Assignment]]) -> None:
        tasks.append(len(bundles))
        submit(pool, bundles)

    with (
        mock.patch.multiple(Ledger, record=recording, save=saving),
        mock.patch.object(Pool, "submit", submitting),
    ):
        yield rows


def _run(name: str, spec: sweep.Sweep, client: Client, store: Path) -> None:
    with _watched(store) as rows:
        start = time.monotonic()
        dataset = sweep.run(spec, store, client=client, progress=False)
        end = time.monotonic()
    assert dataset.status.all()
    began, seconds, filled = _naps(client)
    at, saved, tasks, processor, size = np.array(rows).T

    def worked(until: float) -> float:
        return float(np.clip(until - began, 0, seconds).sum() / THREADS)

    moments = np.concatenate([began, began + seconds])
    order = np.argsort(moments)
    busy = np.cumsum(np.repeat([1, -1], len(began))[order])
    last = optimize.brentq(lambda until: worked(until) - 0.9 * worked(end), start, end)
    first = moments[order][np.argmax(busy >= 0.9 * THREADS)]  # the very first, if they never are
    steady, whole = last - first, end - start
    print(f"  {name}: {dataset.status.size:,} stand-in replicas, {int(tasks[-1]):,} Dask tasks")
    show("busy, steady part", 100 * (worked(last) - worked(first)) / steady, "%", least=90)
    show("ramp-up", first - start, "s")
    show("steady part", steady, "s")
    show("tail", end - last, "s")
    show("busy, whole run", 100 * worked(end) / whole, "%")
    show("the same, counting only lanes in use", 100 * filled.sum() / THREADS / whole, "%")
    load = np.diff(np.interp([first, last], at, processor))[0] / steady
    show("coordinator and scheduler, steady part", load, "core")
    show("their processor time a Dask task", 1e3 * (processor[-1] - processor[0]) / tasks[-1], "ms")
    show("largest checkpoint", size.max() / 1e6, "MB")
    lost = [worked(at[i + 1]) - saved[i] / THREADS for i in range(len(at) - 1)]
    show("a kill at the worst moment loses, for each thread", max(lost), "s")


def _cancel(spec: sweep.Sweep, client: Client, store: Path) -> None:
    def executing() -> int:
        return sum(client.run(lambda dask_worker: len(dask_worker.state.executing)).values())

    job = sweep.submit(spec, store, client=client, progress=False)
    while executing() < 0.99 * THREADS and not job.done():
        time.sleep(1)
    began = time.monotonic()
    job.cancel()
    while executing():
        time.sleep(0.25)
    show("from cancel until every thread is free", time.monotonic() - began, "s", most=10)


def large_cluster(seconds: float = 50) -> None:
    """Each run holds `seconds` of work for every thread."""
    specs = {
        "one costly cell": _sweep([8], np.array([0.05]), seconds * THREADS),
        "a mixed grid": _sweep([64, 8, 16], np.geomspace(1.5e-4, 0.15, 70), seconds * THREADS),
    }
    endless = _sweep([40], np.array([10]), 1000 * THREADS)
    doubles = dict(pair for spec in (*specs.values(), endless) for pair in _doubles(spec))
    print(f"  {THREADS:,} threads in {WORKERS} worker processes; tasks are stand-ins that sleep")
    with tempfile.TemporaryDirectory() as folder, _cluster(Path(folder), doubles) as client:
        client.run(stand_ins.set_usual_limit, np.inf)
        for name, spec in specs.items():
            _run(name, spec, client, Path(folder) / f"{name}.zarr")
        client.run(stand_ins.set_usual_limit, USUAL_LIMIT)
        _cancel(endless, client, Path(folder) / "cancelled.zarr")

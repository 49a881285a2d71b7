"""Dask and the coordinator: how little they take, and how much they can hold."""

import contextlib
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from unittest import mock

import numpy as np
from distributed import Client, LocalCluster

import sweep
from benchmarks.measure import in_a_new_process, one_task, show
from sweep._scheduling import pool
from sweep._scheduling.backlog import TASK_SECONDS


def _timed_run(spec: sweep.Sweep, **options: object) -> float:
    with tempfile.TemporaryDirectory() as folder:
        began = time.perf_counter()
        sweep.run(spec, Path(folder) / "bench.zarr", progress=False, **options)
        return time.perf_counter() - began


def _bare_seconds(spec: sweep.Sweep, threads: int, part: int) -> float:
    """What the kernel alone would need for the sweep, from a tenth of it on `threads` at once."""

    def sample(thread: int) -> float:
        count = spec.replicas // 10
        first = (part * threads + thread) * count
        outcomes = [one_task(spec, count, cell, first) for cell in range(len(spec.kappa))]
        return 10 * sum(outcome.seconds for outcome in outcomes)

    with ThreadPoolExecutor(threads) as threads_at_once:
        return float(np.mean(list(threads_at_once.map(sample, range(threads)))))


def efficiency() -> None:
    mixed = sweep.Sweep(ends="open", M=8, kappa=[600, 1400, 2000, 2600, 3200], replicas=18_000)
    single = sweep.Sweep(ends="open", M=8, kappa=2400, replicas=400_000)
    costs = [one_task(mixed, 2000, cell).seconds for cell in (0, 4)]
    show("costliest over cheapest cell", costs[1] / costs[0], "x")
    for name, spec in (("mixed cells", mixed), ("a single cell", single)):
        # The machine's speed drifts over minutes, so runs and samples take turns.
        bare, runs = [], []
        for part in range(4):
            bare.append([_bare_seconds(spec, threads, part) for threads in (1, 2)])
            if part < 3:
                runs.append(_timed_run(spec, workers=2))
        (alone, beside), seconds = np.mean(bare, axis=0), float(np.mean(runs))
        show(f"{name}: two workers ({min(runs):.0f} to {max(runs):.0f})", seconds, "s")
        show(f"{name}: of twice the bare kernel's rate", 50 * alone / seconds, "%", least=90)
        show(f"{name}: of two bare kernels side by side", 50 * beside / seconds, "%")


@contextlib.contextmanager
def _worker_processes() -> Iterator[Client]:
    """Two worker processes over TCP. The scheduler shares this process, as with --cluster."""
    local = {"dashboard_address": "127.0.0.1:0", "worker_dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", **local) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


_LARGE = (
    "import numpy as np; kappa = np.linspace(600, 1000, {cells})\n"
    "spec = sweep.Sweep(ends='open', M=4, kappa=kappa, replicas={replicas})\n"
    "sweep.run(sweep.Sweep(ends='open', M=4, kappa=600), progress=False)\n"
    "began = time.perf_counter(); sweep.run(spec, {store!r}, progress=False)\n"
    "found['seconds'] = time.perf_counter() - began"
)
_COMPARE = (
    "ds = sweep.open({store!r}); compare = sweep.compare; began = time.perf_counter()\n"
    "compare(ds); found['seconds'] = time.perf_counter() - began"
)


def coordinator() -> None:
    tiny = sweep.Sweep(ends="open", M=4, kappa=600, replicas=5000)
    with _worker_processes() as client:
        _timed_run(sweep.Sweep(ends="open", M=4, kappa=600), client=client, chunk=10)
        seconds = _timed_run(tiny, client=client, chunk=1)
        show("chunk results a second, worker processes", 5000 / seconds, "/s", least=300)
        # Long chunks travel alone, so that is the cost which limits a large cluster.
        with mock.patch.object(pool, "_BUNDLE_SECONDS", 0):
            began = time.process_time()
            seconds = _timed_run(tiny, client=client, chunk=1)
            overhead = (time.process_time() - began) / 5000
    show("the same, with a Dask task for each chunk", 5000 / seconds, "/s")
    show("processor time a Dask task, coordinator and scheduler", overhead * 1e3, "ms")
    show("estimate: cores fed, at half load", TASK_SECONDS / overhead / 2)
    seconds = _timed_run(tiny, workers=2, chunk=1)
    show("chunk results a second, embedded cluster", 5000 / seconds, "/s", least=300)

    for name, sizes in (
        ("10 million replicas in 100 cells", ((100, 10_000), (100, 100_000))),
        ("10,000 cells of 100 replicas", ((1000, 100), (10_000, 100))),
    ):
        with tempfile.TemporaryDirectory() as folder:
            runs = []
            for cells, replicas in sizes:
                store = f"{folder}/{cells}x{replicas}.zarr"
                runs.append(
                    in_a_new_process(_LARGE.format(cells=cells, replicas=replicas, store=store))
                )
            compared = in_a_new_process(_COMPARE.format(store=store))
            files = sum(path.is_file() for path in Path(store).rglob("*"))
        show(f"{name}: time", runs[1]["seconds"], "s")
        show(f"{name}: over a tenth of it", runs[1]["seconds"] / runs[0]["seconds"], "x", most=11)
        show(f"{name}: memory, workers included", runs[1]["memory"], "MB", most=600)
        show(f"{name}: time of compare", compared["seconds"], "s")
        show(f"{name}: memory of compare", compared["memory"], "MB", most=600)
        show(f"{name}: files", files, most=2000)

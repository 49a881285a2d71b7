"""How time and memory grow with the number of different bonds, and of large tables."""

import tempfile
import time
import tracemalloc
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

import sweep
from benchmarks.measure import forget, show

_CHAIN = {"ends": "tethered", "tension": 1.2, "rtol": 0.3}


def many_bonds(count: int) -> dict[str, Any]:
    bonds = {n: sweep.Bond.morse(60 + 10 * n / count, 1) for n in range(1, count + 1)}
    return _CHAIN | {"M": count, "potential": sweep.Bond.morse(60, 1), "bonds": bonds}


def many_tables(count: int) -> dict[str, Any]:
    length = np.linspace(-8, 60, 20_000)
    energies = (sweep.Bond.morse(60 + i / count, 1).energy(length) for i in range(count))
    return _CHAIN | {"M": 2, "potential": [sweep.Bond.table(length, each) for each in energies]}


def _cost(call: Callable[[], Any]) -> tuple[float, float]:
    """The least seconds of three calls with empty caches, and the most bytes that one allocates."""
    seconds = []
    for _ in range(3):
        forget()
        began = time.perf_counter()
        call()
        seconds.append(time.perf_counter() - began)
    forget()
    tracemalloc.start()
    call()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return min(seconds), peak


def _costs(arguments: dict[str, Any], store: Path) -> dict[str, tuple[float, float]]:
    ds = sweep.run(spec := sweep.Sweep(**arguments), store, progress=False)
    return {
        "Sweep": _cost(lambda: sweep.Sweep(**arguments)),
        "plan": _cost(lambda: sweep.plan(spec)),
        "table": _cost(lambda: sweep.table(ds)),
        "open": _cost(lambda: sweep.open(store)),
    }


def growth() -> None:
    for noun, make, count in (("bonds", many_bonds, 30), ("tables", many_tables, 2)):
        with tempfile.TemporaryDirectory() as folder:
            few, many = (_costs(make(n), Path(folder, f"{n}.zarr")) for n in (count, 10 * count))
        for name, (seconds, peak) in many.items():
            what = f"{name}, {10 * count} {noun} over {count}"
            show(f"{what}: time ({seconds:.2f} s)", seconds / few[name][0], most=12)
            show(f"{what}: memory ({peak / 1e6:.0f} MB)", peak / few[name][1], most=12)

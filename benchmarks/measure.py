"""Timing that stays fair on a shared machine, and the report's lines."""

import itertools
import json
import os
import platform
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
import numpy as np

import sweep
from sweep._methods.interface.task import Outcome, Task
from sweep._methods.selection import execute
from sweep._model.grid import cells
from sweep._spec.model import time_allowed


def machine() -> str:
    info = Path("/proc/cpuinfo").read_text() if Path("/proc/cpuinfo").exists() else ""
    model = next((s.partition(": ")[2] for s in info.splitlines() if "model name" in s), "")
    target = os.environ.get("NUMBA_CPU_NAME") or ("AVX-512" if wide_vectors() else "no AVX-512")
    return (
        f"{model or platform.machine()}, {os.cpu_count()} cores, {target}; "
        f"Python {platform.python_version()}, numba {numba.__version__}"
    )


def wide_vectors() -> bool:
    return "+avx512f" in numba.core.registry.cpu_target.target_context.codegen().magic_tuple()[2]


def show(what: str, value: float, unit: str = "", least: float = 0, most: float = np.inf) -> None:
    target = f"at least {least:g}" if least else ""
    target += f"{', ' * bool(least)}at most {most:g}" if most < np.inf else ""
    verdict = f"{target}: {'met' if least <= value <= most else 'MISSED'}" if target else ""
    print(f"  {what:<62} {float(f'{value:.3g}'):>8g} {unit:<4} {verdict}".rstrip(), flush=True)


def in_turns(jobs: dict[str, Callable[[], float]], rounds: int) -> dict[str, np.ndarray]:
    """Seconds for a unit of each job's work, by round. A job returns the units that it did.

    Jobs take turns, so that whatever slows the machine slows both sides of a ratio.
    """
    for job in jobs.values():
        job()
    times: dict[str, list[float]] = {name: [] for name in jobs}
    for _ in range(rounds):
        for name, job in jobs.items():
            began = time.perf_counter()
            units = job()
            times[name].append((time.perf_counter() - began) / units)
    return {name: np.array(values) for name, values in times.items()}


def one_task(spec: sweep.Sweep, count: int, cell: int = 0, first: int = 0) -> Outcome:
    """As a worker runs it, with its set-up and its idle lanes."""
    indices = np.arange(first, first + count)
    return execute(
        Task(
            cells(spec)[cell], spec.method, spec.seed, time_allowed(spec), indices, [], np.inf, True
        )
    )


def forget() -> None:
    """Empty the package's caches, so that a cell pays for all of its theory and set-up.

    The registry of units stays. It is read once in a process, as a module is.
    """
    for name, module in list(sys.modules.items()):
        if name.startswith("sweep."):
            for function in list(vars(module).values()):
                if hasattr(function, "cache_clear") and function.__name__ != "_registry":
                    function.cache_clear()


def reference_job() -> Callable[[], float]:
    """A job that other costs are stated in: 1000 `bridge` replicas of open M = 8, kappa = 2400."""
    spec, starts = sweep.Sweep(ends="open", M=8, kappa=2400), itertools.count(0, 1000)
    return lambda: len(one_task(spec, 1000, first=next(starts)).finished) / 1000


def in_a_new_process(code: str) -> dict[str, Any]:
    """Run `code`. Returns its dictionary `found`, with the process's peak `memory` in MB."""
    ending = (
        "\nimport json, pathlib, re; status = pathlib.Path('/proc/self/status').read_text()\n"
        "found['memory'] = int(re.search(r'VmHWM:\\s*(\\d+)', status)[1]) * 1024e-6\n"
        "print(json.dumps(found))"
    )
    program = f"import time, sweep; found = {{}}\n{code}{ending}"
    return json.loads(subprocess.check_output([sys.executable, "-c", program]))

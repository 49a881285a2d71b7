"""The kernels on one core, against what users write today."""

import itertools
import time
from collections.abc import Callable

import numba
import numpy as np
import psutil

import sweep
from benchmarks.baselines import jax_euler, scalar_euler
from benchmarks.measure import forget, in_a_new_process, in_turns, one_task, show, wide_vectors
from kernels import noise
from kernels.vector import LANES, Floats, Words, zeros

PAPER = {"ends": "open", "M": 8, "kappa": 2400, "dt": 2e-6}


@numba.njit
def _noise_rounds(key: Words, out: Floats, rounds: int) -> None:
    generator = noise.open_streams(key, 0, 0)
    for _ in range(rounds):
        generator = noise.fill(generator, out, 0, len(out))


def _bead_steps(count: int, **arguments: object) -> Callable[[], float]:
    """A job of `count` new replicas each time. Its unit is a bead-step of the paper's scheme."""
    spec, starts = sweep.Sweep(**PAPER | arguments), itertools.count(0, count)

    def job() -> float:
        times = one_task(spec, count, first=next(starts)).values["first_passage_time"]
        return times.sum() / PAPER["dt"] * spec.M[0]

    return job


def kernels() -> None:
    rng, key, buffer = np.random.default_rng(0), np.zeros(3, np.uint32), zeros((256, LANES))

    def baseline() -> float:
        scalar_euler(rng, 8, 2400.0, 2e-6, 2_000_000)
        return 8 * 2_000_000

    def noise_alone() -> float:
        _noise_rounds(key, buffer, 50_000)
        return 50_000 * buffer.size

    jobs = {
        "baseline": baseline,
        "noise": noise_alone,
        "euler": _bead_steps(1000, method="euler", max_time=0.1),
        "bridge": _bead_steps(1000),
        "bridge, continuous": _bead_steps(1000, dt=0),
        "bridge, with a defect": _bead_steps(1000, stiffness={3: 1.01}),
    }
    if scan := jax_euler(8, 2400.0, 2e-6, 1000, 1000):
        jobs["JAX"] = lambda: scan() or 8 * 1000 * 1000
    cores = psutil.Process().cpu_affinity()
    for thread in psutil.Process().threads():  # JAX would use every core
        psutil.Process(thread.id).cpu_affinity(cores[:1])
    times = in_turns(jobs, 40)
    for thread in psutil.Process().threads():
        psutil.Process(thread.id).cpu_affinity(cores)

    targets = {"euler": 14, "bridge": 2000}
    for name, each in times.items():
        show(f"{name}: time for a bead-step", np.median(each) * 1e9, "ns")
        if name != "baseline":
            ratios = times["baseline"] / each
            low, high = np.percentile(ratios, [10, 90])
            least = targets.get(name, 0) / (1 if wide_vectors() else 2)
            show(
                f"{name}: over the baseline ({low:.4g} to {high:.4g})",
                np.median(ratios),
                "x",
                least,
            )
    show("noise: share of euler's time", 100 * np.median(times["noise"] / times["euler"]), "%")


def long_chains() -> None:
    jobs = {
        100: _bead_steps(200, M=100),
        1000: _bead_steps(200, M=1000),
        "euler": _bead_steps(16, M=1000, method="euler", max_time=0.02),
    }
    times = {name: np.median(each) for name, each in in_turns(jobs, 10).items()}
    each = {
        M: times[M] * M * sweep.theory.mean_time(**PAPER | {"M": M}, refined=True) / PAPER["dt"]
        for M in (100, 1000)
    }
    show("bridge, M=1000: a replica", each[1000] * 1e3, "ms")
    show("bridge, M=1000 over M=100, a replica", each[1000] / each[100], "x", most=10)
    show("euler over bridge, M=1000", times["euler"] / times[1000], "x", least=20)
    found = in_a_new_process(
        "spec = sweep.Sweep(ends=['open', 'ring'], M=10_000, kappa=2400, stiffness={7: 0.9})\n"
        "began = time.perf_counter(); summary = sweep.compare(sweep.run(spec, progress=False))\n"
        "found['seconds'] = time.perf_counter() - began"
    )
    show("M=10,000, open and ring, 1000 replicas, compare: time", found["seconds"], "s")
    show("M=10,000: peak memory", found["memory"], "MB", most=1000)


PLANNED = [
    *({"M": M, "kappa": 600, "replicas": 2_000_000 // (M + 30)} for M in (2, 8, 30, 100, 3000)),
    *({"M": M, "kappa": 1400, "replicas": 400_000 // (M + 30)} for M in (2, 8, 30, 100, 3000)),
    *({"M": M, "kappa": 2400, "replicas": 1000} for M in (2, 8, 30, 100, 1000)),
    {"M": 8, "kappa": 3200, "replicas": 100},
    {"M": 8, "kappa": 8000, "replicas": 1000, "max_time": 50},
    {"M": 300, "kappa": 3200, "replicas": 50},
    {"M": 10_000, "kappa": 2400, "replicas": 100},
    {"ends": "fixed", "M": 1, "kappa": 900, "replicas": 20_000},
    {"ends": "fixed", "M": 8, "kappa": 2000, "dt": 2e-6, "replicas": 2000},
    {"ends": "ring", "M": 200, "kappa": 2400, "replicas": 300},
    {"M": 8, "kappa": 2400, "stiffness": {2: 0.5, 5: 10}, "tension": 20, "replicas": 20_000},
    {"M": 8, "kappa": 2400, "dt": 2e-4, "replicas": 1000},
    {"M": 2, "kappa": 600, "dt": 2e-6, "method": "euler", "replicas": 5000},
    {"M": 8, "kappa": 1400, "dt": 2e-6, "method": "euler", "replicas": 1000},
    {"M": 300, "kappa": 1400, "dt": 2e-6, "method": "euler", "replicas": 200},
    *({"M": M, "kappa": 6000, "method": "rare"} for M in (2, 8, 30, 200)),
    {"M": 8, "kappa": 2400, "method": "rare"},
    {"M": 8, "kappa": 40_000, "dt": 2e-6, "method": "rare"},
]


def plan() -> None:
    ratios = []
    for arguments in PLANNED:
        spec = sweep.Sweep(**{"ends": "open"} | arguments)
        count = spec.replicas
        if spec.method == "rare":
            count = sweep.run(spec, progress=False).sizes["batch"]
        one_task(spec, 1)  # loads the kernel
        forget()
        began = time.perf_counter()  # the plan counts the theory, and the set-up that a worker does
        planned = sweep.plan(spec).core_seconds
        one_task(spec, count)
        ratios.append((time.perf_counter() - began) / planned)
        show(" ".join(f"{k}={v}" for k, v in arguments.items())[:62], ratios[-1], "x")
    show(f"measured over planned core time, least of {len(ratios)}", min(ratios), "x", least=0.5)
    show(f"measured over planned core time, most of {len(ratios)}", max(ratios), "x", most=2)

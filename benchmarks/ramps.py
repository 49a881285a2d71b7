"""What a ramp costs: a step, a whole force spectrum, and the plan's estimate."""

import itertools
from collections.abc import Callable

import numpy as np

import sweep
from benchmarks.measure import in_turns, one_task, reference_job, show
from benchmarks.rates import solve
from sweep._methods.interface.task import Task
from sweep._methods.selection import execute
from sweep._model.grid import cells

_REDUCED = {"kappa": 1, "zeta": 1}
_TETHERED = _REDUCED | {"ends": "tethered", "M": 10, "b": 80**0.5}  # 40 kT

_STEPPED = [
    ("bridge", "tethered", 1, 0),
    ("bridge", "tethered", 10, 0),
    ("bridge", "fixed", 30, 0),
    ("bridge", "open", 200, 0),
    ("euler", "tethered", 1, 0.01),
    ("euler", "fixed", 10, 0.01),
]
_PLANNED = [
    ("bridge", 200, _TETHERED | {"loading_rate": 1e-4}),
    ("bridge", 20_000, _TETHERED | {"loading_rate": 100}),
    ("bridge", 10_000, _REDUCED | {"ends": "fixed", "M": 3, "b": 500, "speed": 0.1}),
    ("bridge", 200, _REDUCED | {"ends": "open", "M": 200, "b": 20, "loading_rate": 0.01}),
    ("bridge", 1000, _REDUCED | {"ends": "open", "M": 200, "b": 3000, "loading_rate": 1}),
    ("euler", 1000, _TETHERED | {"loading_rate": 0.02, "dt": 0.01}),
]


def _stepping(method: str, **chain: object) -> Callable[[], float]:
    """A job that counts its steps. None of its replicas breaks."""
    (cell,) = cells(sweep.Sweep(**_REDUCED, **chain, b=8.5, method=method))
    fresh = np.arange(16 if cell.M < 32 else 1)

    def job() -> float:
        outcome = execute(Task(cell, method, 0, np.inf, fresh, [], 0.05, True))
        return sum(paused.steps for paused in outcome.paused)

    return job


def _replicas(spec: sweep.Sweep) -> Callable[[], float]:
    starts = itertools.count(0, spec.replicas)
    return lambda: len(one_task(spec, spec.replicas, first=next(starts)).finished) / spec.replicas


def ramps() -> None:
    for method, ends, M, dt in _STEPPED:
        chain, ramp = (
            {"ends": ends, "M": M, "dt": dt},
            "speed" if ends == "fixed" else "loading_rate",
        )
        jobs = {
            "still": _stepping(method, **chain),
            "ramp": _stepping(method, **chain, **{ramp: 1e-15}),
        }
        times = in_turns(jobs, 7)
        ratio = float(np.median(times["ramp"] / times["still"]))
        show(f"{method}, {ends} M={M}: a step under a ramp over one without", ratio, "x", most=2)

    def spectrum() -> float:
        for rate in 10.0 ** np.arange(-10, 3):
            spec = sweep.Sweep(**_TETHERED, loading_rate=rate, method="auto", rtol=0.005)
            assert solve(spec).reliable  # without a tension, the force's error is the time's
        return 1

    times = in_turns({"reference job": reference_job(), "spectrum": spectrum}, 5)
    what = "tethered M=10, 40 kT, 13 rates over 12 decades, 0.5 %"
    show(what, float(np.median(times["spectrum"])), "s")
    ratio = float(np.median(times["spectrum"] / times["reference job"]))
    show("  over 1000 bridge replicas of open M=8, kappa=2400", ratio, "x", most=200)

    for method, replicas, chain in _PLANNED:
        spec = sweep.Sweep(**chain, method=method, replicas=replicas)
        taken = float(np.median(in_turns({"job": _replicas(spec)}, 3)["job"]))
        rate = chain.get("loading_rate") or chain["speed"]
        what = f"plan over time taken: {method}, {chain['ends']} M={chain['M']}, rate {rate:g}"
        show(what, sweep.plan(spec).core_seconds / taken, "x", least=0.5, most=2)
    spec = sweep.Sweep(**_TETHERED, loading_rate=1e-8, method="rare", rtol=1e-4)
    ratio = sweep.plan(spec).core_seconds / solve(spec).seconds
    show("plan over time taken: rare, tethered M=10, rate 1e-08", ratio, "x", least=0.5, most=2)


SECTIONS = {"ramps": ramps}

"""The time to a stated error, by `method="auto"` on one core."""

import itertools
import time
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

import sweep
from benchmarks.baselines import scalar_euler
from benchmarks.measure import forget, in_turns, reference_job, show, wide_vectors
from sweep._methods.interface.tables import Variable
from sweep._methods.interface.task import Finished, Task, joined
from sweep._methods.selection import execute
from sweep._model.grid import cells
from sweep._spec.model import goal, selector


class Solved(NamedTuple):
    method: str
    reliable: bool  # and within rtol
    seconds: float
    stopped: bool = False  # at the limit of time


def _empty(variable: Variable) -> np.ndarray:
    return np.zeros((0, variable.width) if variable.along else 0, variable.dtype)


def solve(
    spec: sweep.Sweep, limit: float = np.inf, between: Callable[[], None] = lambda: None
) -> Solved:
    """One cell: the choice of a method, its tasks, its stopping rule and its estimate.

    It is stopped after `limit` seconds. A task ends after a second, or a thirtieth of the time so
    far, and `between` is then called off the clock.
    """
    forget()
    began = time.perf_counter()
    (cell,), aim = cells(spec), goal(spec)
    method = selector(spec).choose(cell, aim)
    variables = method.table.variables | method.variables(cell.kind)
    values = {name: _empty(variable) for name, variable in variables.items()}
    while (wanted := method.wanted(cell, values, aim)) > (done := len(values["status"])):
        fresh, paused, parts = np.arange(done, wanted), [], []
        while True:
            spent = time.perf_counter() - began
            seconds = min(limit - spent, max(1, spent / 30))
            task = Task(cell, method.label, spec.seed, np.inf, fresh, paused, seconds, True)
            outcome = execute(task)
            fresh, paused = outcome.unstarted, outcome.paused
            parts.append(Finished(outcome.finished, outcome.values))
            if not (len(fresh) or paused):
                break
            if (spent := time.perf_counter() - began) >= limit:
                return Solved(method.name, False, spent, stopped=True)
            between()
            began = time.perf_counter() - spent
        indices, new = joined(parts)
        more = {name: each[np.argsort(indices)] for name, each in new.items()}
        values = {k: np.concatenate([values[k], more[k]]) for k in more} if done else more
    found = method.estimate(cell, method.usable(cell, values, ()))
    reliable = not found.flag and found.rel_error <= spec.rtol * (1 + 1e-9)
    return Solved(method.name, reliable, time.perf_counter() - began)


def _open(M: int, kappa: float, **more: float) -> sweep.Sweep:
    return sweep.Sweep(ends="open", M=M, kappa=kappa, method="auto", **more)


def _job(kappa: float, **more: float) -> Callable[[], float]:
    seeds = itertools.count()

    def job() -> float:
        assert solve(_open(8, kappa, seed=next(seeds), **more)).reliable
        return 1

    return job


def to_an_error() -> None:
    rng, dt, steps = np.random.default_rng(0), 2e-6, 2_000_000
    needed = 10_000 * sweep.theory.mean_time(ends="open", M=8, kappa=2400, dt=dt, refined=True) / dt

    def baseline() -> float:
        scalar_euler(rng, 8, 2400.0, dt, steps)
        return steps / needed

    jobs = {
        "baseline": baseline,
        "reference job": reference_job(),
        "dt=2e-6": _job(2400, dt=dt),
        "dt=0": _job(2400),
        "20 kT": _job(4000, rtol=0.001),
        "200 kT": _job(40_000, rtol=0.001),
    }
    times = {name: each.mean() for name, each in in_turns(jobs, 20).items()}
    show("the scalar baseline's 10,000 replicas, from its step rate", times["baseline"], "s")
    for name in ("dt=2e-6", "dt=0"):
        what, least = f"open M=8, kappa=2400, {name}, to 1 %", 1e5 if wide_vectors() else 5e4
        show(what, times[name] * 1e3, "ms")
        show(f"{what}: over the baseline", times["baseline"] / times[name], "x", least)
    show("the reference job: 1000 bridge replicas of that cell", times["reference job"], "s")
    for name in ("20 kT", "200 kT"):
        show(f"open M=8, {name}, to 0.1 %", times[name] * 1e3, "ms")
        show(
            f"open M=8, {name}, to 0.1 %: reference jobs",
            times[name] / times["reference job"],
            most=4,
        )


def any_barrier() -> None:
    for M, kappa in itertools.product((4, 40), (200, 8000)):
        solve(_open(M, kappa))  # compiles
    unit, solved, planned = reference_job(), {}, []
    units = []
    for M in (4, 32, 256, 1000):
        units.append(in_turns({"unit": unit}, 3)["unit"].mean())
        for barrier in np.geomspace(1, 500, 20):
            planned.append(sweep.plan(spec := _open(M, 200 * barrier)).core_seconds)
            solved[M, barrier] = solve(spec)
        first = min(key[1] for key in solved if key[0] == M and solved[key].method == "rare")
        show(f"M={M}: the lowest barrier that goes to rare", first, "kT")

    costs = {key: found.seconds / np.mean(units) for key, found in solved.items()}
    M, barrier = max(costs, key=costs.__getitem__)
    reliable = sum(found.reliable for found in solved.values())
    show("80 cells to 1 %: reliable", reliable, least=len(solved))
    worst = f"M={M} at {barrier:.3g} kT by {solved[M, barrier].method}"
    show(f"the worst cell, {worst}: reference jobs", costs[M, barrier], most=100)
    show("all cells: reference jobs", sum(costs.values()))
    show("all cells", sum(found.seconds for found in solved.values()), "s")
    ratios = np.array([found.seconds for found in solved.values()]) / planned
    show("measured over planned, all cells", ratios @ planned / sum(planned), "x", 0.5, 2)
    for word, i in (("least", ratios.argmin()), ("most", ratios.argmax())):
        M, barrier = list(solved)[i]
        show(f"measured over planned, {word}: M={M} at {barrier:.3g} kT", ratios[i], "x", 0.5, 2)


SECTIONS = {"rates": to_an_error, "barriers": any_barrier}

"""The time to 1 %, by `method="auto"` on one core, for chains of every kind that is accepted.

reach.json holds 200 chains that were drawn at random: any ends, 4 to 1000 beads, harmonic, Morse or
Lennard-Jones bonds, with or without mass or a ramp, and barriers from 3 to about 200 kT. The code
was tuned on those, and not on the fresh ones of `random_chains`.
"""

import itertools
import json
import timeit
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import sweep
from benchmarks.measure import in_turns, reference_job, show
from benchmarks.random_chains import random_chain
from benchmarks.rates import Solved, solve
from benchmarks.release import RELEASE, beside

Chain = dict[str, Any]

CHAINS: list[Chain] = [
    chain | {"method": "auto"}
    for chain in json.loads(Path(__file__).with_name("reach.json").read_text())
]

_QUICK, _FEASIBLE = 100, 10_000  # reference jobs
_FRESH_SEEDS = range(600, 700)  # lower ones served to fit the costs
_WHOLE, _SAMPLE = 1.5, 3e5  # planned seconds of a chain that is timed whole; beads times time

# A costly chain is timed on a sample: the last 64 replicas that it needs, whose step is the
# shortest, each followed for a set time. The answer is their total time over that number.
_IN_TURNS = """
import numpy as np
from benchmarks.rates import solve
from sweep._methods.interface.task import Task
from sweep._methods.selection import execute
from sweep._model.grid import cells
from sweep._spec.model import goal, selector
for line in sys.stdin:
    what, chain, time = json.loads(line)
    if what == "whole":
        answer = bool(solve(sweep.Sweep(**chain)).reliable)
    elif what == "sample":
        task = Task(cell, label, 0, time, np.arange(needed - 64, needed), [], np.inf, True)
        answer = float(execute(task).values["first_passage_time"].sum() / needed)
    else:
        (cell,) = cells(spec := sweep.Sweep(**chain))
        method = selector(spec).choose(cell, goal(spec))
        needed, label = method.cost(cell, goal(spec)).needed, getattr(method, "label", method.name)
        answer = method.name
    print(repr(answer), flush=True)
"""


class Row(NamedTuple):
    """One chain. Costs are in reference jobs."""

    label: str
    solved: Solved
    measured: float
    planned: float

    def is_within(self, jobs: float) -> bool:
        return self.solved.reliable and self.measured <= jobs


def _fresh() -> list[Chain]:
    return [random_chain(seed) for seed in _FRESH_SEEDS]


def _label(number: int, chain: Chain, barrier: float) -> str:
    words = [f"{number}: {chain['ends']} M={chain['M']}", chain.get("potential", "hooke")]
    words += ["mass"] * ("mass" in chain) + ["ramp"] * bool({"speed", "loading_rate"} & set(chain))
    return ", ".join([*words, f"{barrier:.3g} kT"])


def _rows(chains: dict[int, Chain], limit: float, hopeless_from: float) -> list[Row]:
    """Solve each chain that is not planned as hopeless, or stop it after 1.5 `limit` jobs."""
    for chain in chains.values():  # loads every kernel, so that no chain is charged for that
        solve(sweep.Sweep(**chain), limit=0)
    unit, rows, jobs = reference_job(), [], []

    def time_job() -> None:
        jobs.append(timeit.timeit(unit, number=1))

    unit()
    time_job()
    for number, chain in chains.items():  # the machine's speed drifts, so the job is timed in turns
        first, recent = len(jobs) - 1, float(np.mean(jobs[-20:]))
        plan = sweep.plan(spec := sweep.Sweep(**chain))
        hopeless = plan.core_seconds > hopeless_from * recent
        solved = solve(spec, 0 if hopeless else 1.5 * limit * recent, time_job)
        time_job()
        job = float(np.mean(jobs[first:]))
        label = _label(number, chain, plan.cells[0].barrier)
        rows.append(row := Row(label, solved, solved.seconds / job, plan.core_seconds / job))
        if not row.is_within(_QUICK):
            how = "not begun, planned" if hopeless else "stopped" if solved.stopped else "done"
            how += "" if solved.reliable or solved.stopped else ", not reliable"
            show(f"{label}: {solved.method}, {how}", row.planned if hopeless else row.measured, "x")
    show("the reference job", float(np.mean(jobs)), "s")
    return rows


def _quick(chains: list[Chain], least: float) -> None:
    rows = _rows(dict(enumerate(chains)), _QUICK, 2 * _QUICK)
    costs = [row.measured if row.solved.reliable else np.inf for row in rows]
    show("the median chain: reference jobs", float(np.median(costs)), "x")
    count = sum(row.is_within(_QUICK) for row in rows)
    show(f"chains of {len(rows)} at 1 % and reliable within {_QUICK} jobs", count, least=least)
    # A chain that was stopped tells only whether its plan was too low.
    told = [row for row in rows if not row.solved.stopped or row.measured > 2 * row.planned]
    ratios = np.array([row.measured / row.planned for row in told])
    within = 100 * np.mean((ratios >= 0.5) & (ratios <= 2))
    show(f"plan within a factor of two, of the {len(told)} that tell", within, "%", least=90)
    show("measured over planned, median", float(np.median(ratios)), "x")


def _slowest(chains: list[Chain], least: float) -> None:
    """Every chain to its end, the cheapest first. One that is not begun misses."""
    planned = [sweep.plan(sweep.Sweep(**chain)).core_seconds for chain in chains]
    rows = _rows({int(i): chains[i] for i in np.argsort(planned)}, _FEASIBLE, 0.8 * _FEASIBLE)
    count = sum(row.is_within(_FEASIBLE) for row in rows)
    show(f"chains of {len(chains)} within {_FEASIBLE:,} jobs", count, least=least)


def against_release() -> None:
    """How many times as fast as the release each chain is that the release simulates."""
    gains: dict[str, list[float]] = {"langevin": [], "bridge": []}
    with beside(RELEASE, _IN_TURNS) as jobs_for:

        def asked(*request: object) -> dict[str, Any]:
            return jobs_for(itertools.repeat(request), itertools.repeat(request))

        for chain in CHAINS:
            methods = {side: job() for side, job in asked("method", chain, 0).items()}
            if methods["then"] == "rare":
                continue
            plan = sweep.plan(sweep.Sweep(**chain))
            if plan.core_seconds < _WHOLE or methods["now"] == "rare":
                times = in_turns(asked("whole", chain, 0), 1)
            else:
                time = min(_SAMPLE / chain["M"], np.exp(plan.cells[0].log_mean_time) / 10)
                times = in_turns(asked("sample", chain, time), 3)
            gains[methods["then"]].append(float(np.median(times["then"] / times["now"])))
    stepped, every = gains["langevin"], gains["langevin"] + gains["bridge"]
    for share in (0.25, 0.75):
        show(f"by time steps: the quantile at {share}", float(np.quantile(stepped, share)), "x")
    show(f"median of the {len(stepped)} by time steps", float(np.median(stepped)), "x", least=2.5)
    show(f"median of all {len(every)}, with bridge", float(np.median(every)), "x", least=2.5)


SECTIONS = {
    "reach": lambda: _quick(CHAINS, least=180),
    "reach-fresh": lambda: _quick(_fresh(), least=0),
    "reach-release": against_release,
    "slowest": lambda: _slowest(CHAINS, least=198),
    "slowest-fresh": lambda: _slowest(_fresh(), least=0),
}

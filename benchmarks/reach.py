"""The time to 1 %, by `method="auto"` on one core, for chains of every kind that is accepted.

reach.json holds 200 chains that were drawn at random: any ends, 4 to 1000 beads, harmonic, Morse or
Lennard-Jones bonds, with or without mass or a ramp, and barriers from 3 to about 200 kT.
"""

import json
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import sweep
from benchmarks.measure import in_turns, reference_job, show
from benchmarks.rates import Solved, solve

CHAINS = json.loads(Path(__file__).with_name("reach.json").read_text())

_QUICK, _STOPPED, _FEASIBLE = 100, 300, 10_000  # reference jobs
_CHAINS_PER_TIMING = 10  # of the reference job, as the machine's speed drifts


class Row(NamedTuple):
    """One chain. Costs are in reference jobs."""

    label: str
    solved: Solved
    measured: float
    planned: float
    over_plan: float  # the time in its tasks over that planned

    @property
    def cost(self) -> float:
        """As measured, or if it was stopped as planned; inf if it ended without a result."""
        if self.solved.stopped:
            return max(self.planned, self.measured)
        return self.measured if self.solved.reliable else np.inf


def _label(number: int, chain: dict[str, Any], barrier: float) -> str:
    words = [f"{number}: {chain['ends']} M={chain['M']}", chain.get("potential", "hooke")]
    words += ["mass"] * ("mass" in chain) + ["ramp"] * bool({"speed", "loading_rate"} & set(chain))
    return ", ".join([*words, f"{barrier:.3g} kT"])


def _compile() -> None:
    """Load every kernel, so that no chain is charged for that."""
    for chain in CHAINS:
        solve(sweep.Sweep(**chain, method="auto"), limit=0)


def measure(number: int, job: float, stopped: float = _STOPPED) -> Row:
    """Solve one chain, if a reference job takes `job` seconds."""
    plan = sweep.plan(spec := sweep.Sweep(**CHAINS[number], method="auto"))
    solved = solve(spec, limit=stopped * job)
    label = _label(number, CHAINS[number], plan.cells[0].barrier)
    planned = plan.core_seconds
    return Row(label, solved, solved.seconds / job, planned / job, solved.in_tasks / planned)


def every_chain() -> None:
    _compile()
    unit, rows, jobs = reference_job(), [], []
    for number in range(len(CHAINS)):
        if number % _CHAINS_PER_TIMING == 0:
            jobs.append(float(np.median(in_turns({"unit": unit}, 3)["unit"])))
        rows.append(measure(number, jobs[-1]))
    costs = np.array([row.cost for row in rows])
    show("the reference job", float(np.median(jobs)), "s")
    show("the median chain: reference jobs", float(np.median(costs)), "x")
    show(f"chains at 1 % and reliable within {_QUICK} jobs", np.sum(costs <= _QUICK), least=180)
    show(
        f"the same within {_FEASIBLE:,}, planned if stopped", np.sum(costs <= _FEASIBLE), least=196
    )

    # A chain that was stopped tells only whether its plan was too low.
    known = [row.over_plan for row in rows if not row.solved.stopped or row.over_plan > 2]
    within = 100 * np.mean([0.5 <= ratio <= 2 for ratio in known])
    show(f"plan within a factor of two, of the {len(known)} that tell", within, "%", least=90)
    print(f"  over {_QUICK} jobs:")
    for row in sorted((row for row in rows if row.cost > _QUICK), key=lambda row: row.cost):
        how = "planned" if row.solved.stopped else "measured"
        show(f"  {row.label}: {row.solved.method}, {how}", row.cost, "x")

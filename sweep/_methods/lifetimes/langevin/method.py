"""Time steps of second order, for any chain."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from sweep._methods.interface.estimate import Estimate
from sweep._methods.interface.method import Goal
from sweep._methods.interface.tables import Values, Variable
from sweep._methods.interface.task import Outcome, Task
from sweep._methods.lifetimes.bridge import bisection as tuning
from sweep._methods.lifetimes.langevin import time_step as steps
from sweep._methods.lifetimes.langevin.barrier_profile import climbs
from sweep._methods.lifetimes.method import Lifetimes
from sweep._model.cell import Cell
from sweep._model.chain import Chain, reduced

if TYPE_CHECKING:
    from sweep._methods.lifetimes.driver import Engine

_TIME_STEP = Variable("float64", np.nan, {"long_name": "time step of method 'langevin'"})


def unstable(cell: Cell) -> str:
    """The refusal of a `dt` at which even the chain at rest would blow up."""
    if not cell.dt or cell.dt < (limit := steps.stability_limit(reduced(cell)) * cell.time_unit):
        return ""
    return (
        f"is unstable at dt={cell.dt:g} for {cell.ends} M={cell.M}, kappa={cell.kappa:g}, "
        f"zeta={cell.zeta:g}{f', mass={cell.mass:g}' * bool(cell.mass)}: dt must be below "
        f"{limit:.4g} (or 0, for a step that is accurate too)"
    )


def step_cost(chain: Chain) -> float:
    """Nanoseconds for one lane's step."""
    forces = chain.smooth * (1 if chain.mass else 2)
    return 0.8 + 0.8 * forces + chain.springs.bonds * (0.42 + 0.18 * forces)


def _time_step(cell: Cell) -> float:
    return cell.dt or steps.step_of(reduced(cell)) * cell.time_unit


class Langevin(Lifetimes):
    name = "langevin"

    def variables(self, cell: Cell) -> dict[str, Variable]:
        return super().variables(cell) | {"time_step": _TIME_STEP}

    def refusal(self, cell: Cell) -> str:
        return ""

    def instability(self, cell: Cell) -> str:
        return unstable(cell)

    def bias(self, cell: Cell, values: Values | None = None) -> float:
        taken = (values or {}).get("time_step", np.zeros(0))
        step = np.nanmax(taken, initial=0) or _time_step(cell)
        return steps.errors(reduced(cell)).bias(step / cell.time_unit)

    def _coarse(self, cell: Cell) -> str:
        errors = steps.errors(chain := reduced(cell))
        if not cell.dt or errors.accurate(chain.dt):
            return ""
        return (
            f"dt is too coarse to keep the mean time within {steps.PROMISED:.1%} of that in "
            "continuous time: leave it at 0, which chooses a step"
        )

    def doubt(self, cell: Cell, goal: Goal) -> str:
        return self._coarse(cell) or super().doubt(cell, goal)

    def engine(self, chain: Chain) -> "Engine":
        from sweep._methods.lifetimes.langevin.engine import build

        return build(chain, steps.step_of(chain))

    def lanes(self, chain: Chain) -> int:
        return tuning.LANES

    def replica_cost(self, chain: Chain, lifetime: float, broken: float) -> tuple[float, float]:
        h = steps.step_of(chain)
        # Near a face, a closer look at all lanes costs about as much as a step of theirs.
        plain = lifetime / h + 32
        looks = min(plain, tuning.LANES * (4 + 0.5 * climbs(chain).width.min() / h**0.5))
        return (plain + looks) * step_cost(chain), 200 + 4 * chain.springs.bonds

    def run(self, task: Task) -> Outcome:
        outcome = super().run(task)
        taken = np.full(len(outcome.finished), _time_step(task.cell))
        return replace(outcome, values=outcome.values | {"time_step": taken})

    def estimate(self, cell: Cell, values: Values) -> Estimate:
        found = super().estimate(cell, values)
        return found._replace(doubt="; ".join(filter(None, (found.doubt, self._coarse(cell)))))

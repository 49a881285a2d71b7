"""Time steps of second order, for any chain."""

from dataclasses import replace

import numpy as np

from sweep._methods.interface.estimate import Estimate
from sweep._methods.interface.method import Goal
from sweep._methods.interface.tables import Values, Variable
from sweep._methods.interface.task import Engine, Outcome, Task
from sweep._methods.lifetimes.langevin import time_step
from sweep._methods.lifetimes.langevin.barrier_profile import barrier_profiles
from sweep._methods.lifetimes.method import LANES, Lifetimes, ReplicaCost
from sweep._model.cell import STIFFNESS_RANGE, Cell, Kind
from sweep._model.chain import Chain, reduced
from sweep._reasons import Reason
from sweep._units.dimensions import TIME

_TIME_STEP = Variable(
    "float64", np.nan, {"long_name": "time step of method 'langevin'"}, dimension=TIME
)


def unstable_step(cell: Cell) -> str:
    """The input refusal of a `dt` at which even the chain at rest would blow up."""
    if not cell.dt:
        return ""
    if cell.dt < (limit := time_step.stability_limit(reduced(cell)) * cell.time_unit):
        return ""
    chain = f"{cell.ends} M={cell.M}, kappa={cell.kappa:g}, zeta={cell.zeta:g}"
    if cell.mass:
        chain += f", mass={cell.mass:g}"
    return (
        f"is unstable at dt={cell.dt:g} for {chain}: dt must be below {limit:.4g} "
        "(or 0, for a step that is accurate too)"
    )


def cost_with(chain: Chain, step: time_step.Step, lifetime: float) -> ReplicaCost:
    """The cost of a replica that takes this step."""
    steps = lifetime / step.h + 32  # a lane is refilled after half a round, on average
    # Near a boundary, a closer look at all lanes costs about as much as a step of theirs.
    looks = min(steps, LANES * (4 + 0.5 * barrier_profiles(chain).width.min() / step.h**0.5))
    bonds = chain.springs.bond_count
    return ReplicaCost((steps + looks) * time_step.step_cost(chain, step, bonds), 200 + 4 * bonds)


def _own_step(chain: Chain) -> time_step.Step:
    """The one step that all replicas take, where `langevin` is asked for by name."""
    return time_step.usual_step(chain, time_step.step_of(chain))


def _time_step(cell: Cell) -> float:
    return cell.dt or time_step.step_of(reduced(cell)) * cell.time_unit


def _coarse_step(cell: Cell) -> Reason | None:
    """The warning, and the flag, for a `dt` that is stable but not accurate."""
    chain = reduced(cell)
    if not cell.dt or time_step.step_error(chain).accurate(chain.dt):
        return None
    return Reason(
        f"dt is too coarse to keep the mean time within {time_step.PROMISED_BIAS:.1%} of that in "
        "continuous time: leave it at 0, which chooses a step"
    )


class Langevin(Lifetimes):
    """Heun's scheme, or BAOAB with mass. The step's error is a part of `rel_error`."""

    name = "langevin"

    def takes(self, kind: Kind) -> bool:
        return True

    def variables(self, kind: Kind) -> dict[str, Variable]:
        return super().variables(kind) | {"time_step": _TIME_STEP}

    def input_refusal(self, cell: Cell) -> str:
        return unstable_step(cell)

    def start_refusal(self, cell: Cell) -> str:
        if not (cell.kind.ramped and cell.bonds):
            return ""
        kappas = [cell.kappa, *(bond.kappa for _, bond in cell.bonds)]
        if min(kappas) >= STIFFNESS_RANGE[0] * max(kappas):
            return ""
        return (
            f"has a bond under {STIFFNESS_RANGE[0]:g} times as stiff as another, which a ramp "
            "stretches beyond the digits of a time step: make it stiffer, and keep the loading rate"
        )

    def warning(self, cell: Cell, goal: Goal) -> Reason | None:
        return _coarse_step(cell) or super().warning(cell, goal)

    def bias(self, cell: Cell, values: Values | None = None) -> float:
        """The mean of the errors that `auto` stored with the replicas, if each has one.

        Otherwise it is that of the longest step that they were made with, or else of today's.
        """
        values, none = values or {}, np.zeros(0)
        taken, stored = values.get("time_step", none), values.get("step_error", none)
        if len(stored) and np.isfinite(stored).all():
            return float(stored.mean(dtype=float))
        step = np.nanmax(taken, initial=0) or _time_step(cell)
        usual = time_step.stated_error(cell).bias(step / cell.time_unit)
        return float(np.nanmax(stored, initial=usual))

    def engine(self, chain: Chain) -> Engine:
        from sweep._methods.lifetimes.langevin.engine import build

        return build(chain, _own_step(chain))

    def replica_cost(self, chain: Chain, lifetime: float, broken: float) -> ReplicaCost:
        return cost_with(chain, _own_step(chain), lifetime)

    def run(self, task: Task) -> Outcome:
        outcome = super().run(task)
        taken = np.full(len(outcome.finished), _time_step(task.cell))
        return replace(outcome, values=outcome.values | {"time_step": taken})

    def estimate(self, cell: Cell, values: Values) -> Estimate:
        return super().estimate(cell, values).flagged(_coarse_step(cell))

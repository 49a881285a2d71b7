"""Time steps of second order, for any chain."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from sweep._bonds.potentials import WORM_LIKE
from sweep._methods.interface.estimate import Estimate
from sweep._methods.interface.method import Goal
from sweep._methods.interface.tables import Values, Variable
from sweep._methods.interface.task import Engine, Finished, Outcome, Task, joined
from sweep._methods.lifetimes.langevin import time_step
from sweep._methods.lifetimes.langevin.barrier_profile import barrier_profiles
from sweep._methods.lifetimes.langevin.stated_error import stated_error
from sweep._methods.lifetimes.method import LANES, Lifetimes, ReplicaCost
from sweep._model.cell import STIFFNESS_RANGE, Cell, Kind
from sweep._model.chain import Chain, reduced
from sweep._reasons import Reason
from sweep._units.dimensions import TIME

_LONGEST_STRETCH = 2e5  # thermal lengths, which a float32 then holds to 0.008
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


@dataclass(frozen=True)
class Tier:
    """Consecutive replicas that take one step."""

    step: time_step.Step
    error: float = field(default=math.nan, compare=False)  # of that step, if it is to be stored
    end: float = field(default=math.inf, compare=False)  # the first replica beyond them

    def __call__(self, chain: Chain) -> Engine:
        """Build the engine. Tiers that are equal share it."""
        from sweep._methods.lifetimes.langevin.engine import build

        return build(chain, self.step)

    def cost(self, chain: Chain, lifetime: float) -> ReplicaCost:
        h, bonds = self.step.h, chain.springs.bond_count
        steps = lifetime / h + 32  # a lane is refilled after half a round, on average
        # Near a boundary, a closer look at all lanes costs about as much as a step of theirs.
        looks = min(steps, LANES * (4 + 0.5 * barrier_profiles(chain).width.min() / h**0.5))
        each = time_step.step_cost(chain, self.step, bonds)
        return ReplicaCost((steps + looks) * each, 200 + 4 * bonds)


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
        chain = reduced(cell)
        if (time_step.taut(chain).bonds.rest - chain.bonds.rest).max() > _LONGEST_STRETCH:
            return (
                "has a worm-like linker that the ramp stretches too far for single precision: "
                "give a tension to start from, or shorten it"
            )
        kappas = [cell.kappa, *(b.kappa for _, b in cell.bonds if b.potential != WORM_LIKE)]
        if min(kappas) >= STIFFNESS_RANGE[0] * max(kappas):
            return ""
        return (
            f"has a bond under {STIFFNESS_RANGE[0]:g} times as stiff as another, which a ramp "
            "stretches too far for single precision: make it stiffer, and keep the loading rate"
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
        h = np.nanmax(taken, initial=0) / cell.time_unit or time_step.step_of(reduced(cell))
        return float(np.nanmax(stored, initial=stated_error(cell).bias(h)))

    def tier(self, cell: Cell, index: int) -> Tier:
        """The tier of a replica. By name, all have the same."""
        return Tier(time_step.usual_step(chain := reduced(cell), time_step.step_of(chain)))

    def shares(self, cell: Cell, count: int) -> list[tuple[Tier, float]]:
        """The tiers of the first so many replicas, each with its share of them."""
        shares, start = [], 0
        while start < count:
            end = int(min((tier := self.tier(cell, start)).end, count))
            shares.append((tier, (end - start) / count))
            start = end
        return shares

    def replica_cost(self, cell: Cell, count: int, lifetime: float, broken: float) -> ReplicaCost:
        tiers, shares = zip(*self.shares(cell, count), strict=True)
        costs = [tier.cost(reduced(cell), lifetime) for tier in tiers]
        mean = ReplicaCost(*np.dot(shares, costs).tolist())
        return mean._replace(set_up=len(tiers) * mean.set_up)

    def run(self, task: Task) -> Outcome:
        """Run the tiers in turn. All but the last are drained, as no fresh replica joins them."""
        from sweep._methods.lifetimes import driver

        cell, parts, fresh, paused, seconds = task.cell, [], task.fresh, task.paused, 0.0
        while len(indices := np.append(fresh, [each.replica for each in paused])):
            tier = self.tier(cell, int(indices.min()))
            part = replace(
                task,
                method=self.name,
                fresh=fresh[fresh < tier.end],
                paused=[each for each in paused if each.replica < tier.end],
                seconds=task.seconds - seconds,
                drain=task.drain or indices.max() >= tier.end,
            )
            done = driver.simulate(part, tier, LANES)
            count = len(done.finished)
            own = {"time_step": np.full(count, cell.dt or tier.step.h * cell.time_unit)}
            if not math.isnan(tier.error):
                own["step_error"] = np.full(count, tier.error, np.float32)
            parts.append(Finished(done.finished, done.values | own))
            fresh = np.concatenate([done.unstarted, fresh[fresh >= tier.end]])
            paused = done.paused + [each for each in paused if each.replica >= tier.end]
            seconds += done.seconds
            if done.paused or len(done.unstarted):
                break
        return Outcome(*joined(parts), paused, fresh, seconds)

    def estimate(self, cell: Cell, values: Values) -> Estimate:
        return super().estimate(cell, values).flagged(_coarse_step(cell))

"""What the methods that simulate each replica to its break have in common."""

import math
from abc import abstractmethod
from collections.abc import Collection
from typing import TYPE_CHECKING

import numpy as np

from sweep._methods.interface.cost import Cost
from sweep._methods.interface.estimate import Estimate
from sweep._methods.interface.method import Goal, Method
from sweep._methods.interface.tables import BROKEN, REPLICAS, Values, Variable
from sweep._methods.interface.task import Outcome, Task
from sweep._methods.lifetimes.statistics import ensemble_of, from_replicas, leading, relative_error
from sweep._model.cell import Cell
from sweep._model.chain import Chain, force_at, is_force_at, reduced
from sweep._model.springs import Array
from sweep.theory._dispatch import refined_theory, rough_log_time

if TYPE_CHECKING:
    from sweep._methods.lifetimes.driver import Engine

MAX_REPLICAS = 100_000_000  # in a cell

_PILOT = 256  # replicas: enough to judge their scatter to a tenth
_LONGEST_LEAP = 64  # times the replicas so far
_LONGEST = 200.0  # logarithm of a lifetime: costs stay finite, and hopeless


def _break_force(cell: Cell, values: Values) -> Array:
    broken = values["status"] == BROKEN
    forces = np.full(len(broken), np.nan)
    forces[broken] = force_at(cell, values["first_passage_time"][broken])
    return forces


_BREAK_FORCE = Variable(
    "float64", np.nan, {"long_name": "force at the break; NaN if none"}, derive=_break_force
)


def _spread(cell: Cell, mean: float) -> float:
    """The lifetimes' standard deviation over their mean, by the refined theory."""
    t = np.linspace(0, 12, 4001 if cell.ramped else 241)
    whole = refined_theory(cell).survival(t * mean)
    variance = 2 * np.trapezoid(t * whole, t) / np.trapezoid(whole, t) ** 2 - 1
    return float(np.sqrt(np.clip(variance, 0, 1))) if np.isfinite(variance) else 1.0


class Lifetimes(Method):
    table = REPLICAS
    settings = ("replicas", "max_time")

    @abstractmethod
    def engine(self, chain: Chain) -> "Engine":
        """The kernel and its model. This loads numba."""

    @abstractmethod
    def lanes(self, chain: Chain) -> int:
        """Replicas that the kernel runs at once."""

    @abstractmethod
    def replica_cost(self, chain: Chain, lifetime: float, broken: float) -> tuple[float, float]:
        """Nanoseconds that are spent across lanes, and the rest, if that share break."""

    def bias(self, cell: Cell, values: Values | None = None) -> float:
        """The systematic part of the mean time's relative error."""
        return 0.0

    def variables(self, cell: Cell) -> dict[str, Variable]:
        return {"break_force": _BREAK_FORCE} if cell.ramped else {}

    def _allowed(self, cell: Cell, rtol: float) -> float:
        """The statistical error that leaves room for the bias, if there is any room."""
        return math.sqrt(max(rtol**2 - self.bias(cell) ** 2, rtol**2 / 4))

    def doubt(self, cell: Cell, goal: Goal) -> str:
        bias = self.bias(cell)
        if goal.replicas or math.hypot(self._allowed(cell, goal.rtol), bias) < goal.rtol * 1.0001:
            return ""
        return f"the time step leaves an error of {bias:.2%}: give a shorter dt"

    def cost(self, cell: Cell, goal: Goal) -> Cost:
        chain, mean = reduced(cell), math.exp(min(rough_log_time(cell), _LONGEST))
        limit = goal.horizon / cell.time_unit / mean
        broken = float(limit > 1) if cell.ramped else -math.expm1(-limit)
        lifetime = mean * (min(limit, 1) if cell.ramped else broken)
        across, rest = self.replica_cost(chain, lifetime, broken)
        spread = 1.0 if goal.replicas and not cell.ramped else _spread(cell, mean)
        expected = 1.03 * (spread / self._allowed(cell, goal.rtol)) ** 2
        needed = goal.replicas or int(np.clip(expected, _PILOT, MAX_REPLICAS))
        # The last k replicas hold all the lanes for 1 + 1/2 + ... + 1/k mean lifetimes.
        lanes = self.lanes(chain)
        last = min(lanes, needed)
        idle = lanes - last + spread * broken * lanes * sum(1 / k for k in range(2, last + 1))
        set_up = 1.5e6 if lanes > 1 else 7e6 + 2e3 * cell.M  # banded matrices take longer
        return Cost(across + rest, needed, set_up + idle * across, lanes)

    def wanted(self, cell: Cell, values: Values, goal: Goal) -> int:
        """To meet `rtol`: a pilot, and then each time as many as the scatter so far calls for."""
        if goal.replicas:
            return goal.replicas
        count, allowed = _PILOT, self._allowed(cell, goal.rtol)
        while count < MAX_REPLICAS and np.count_nonzero(values["status"][:count]) == count:
            times = values["first_passage_time"][:count]
            if (excess := (relative_error(times, times.mean()) / allowed) ** 2) <= 1:
                break
            # From few replicas, aim short: the scatter is uncertain, and a second leap is cheap.
            leap = min(excess * (1.01 - 3 / math.sqrt(count)), _LONGEST_LEAP)
            count = min(math.ceil(count * max(leap, min(1.01 * excess, 1.25))), MAX_REPLICAS)
        return count

    def run(self, task: Task) -> Outcome:
        from sweep._methods.lifetimes import driver as direct

        return direct.simulate(task, self.engine, self.lanes(reduced(task.cell)))

    def usable(self, cell: Cell, values: Values, whole: Collection[int]) -> Values:
        return leading(values, whole)

    def contradiction(self, cell: Cell, values: Values) -> str:
        if not cell.ramped:
            return ""
        stored, broken = values["break_force"], values["status"] == BROKEN
        if is_force_at(cell, values["first_passage_time"][broken], stored[broken]):
            return ""
        return "break_force does not agree with first_passage_time"

    def estimate(self, cell: Cell, values: Values) -> Estimate:
        return from_replicas(cell, ensemble_of(values), self.bias(cell, values))

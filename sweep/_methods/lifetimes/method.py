"""What the methods that simulate each replica to its break have in common."""

import math
from abc import abstractmethod
from collections.abc import Collection
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from sweep._methods.interface.cost import Cost
from sweep._methods.interface.estimate import Estimate
from sweep._methods.interface.method import Goal, Method, non_gaussian_argument
from sweep._methods.interface.stopping import MAX_REPLICAS, PILOT_REPLICAS, replicas_needed
from sweep._methods.interface.tables import BROKEN, REPLICAS, Values, Variable
from sweep._methods.lifetimes.statistics import ensemble_of, from_replicas, leading
from sweep._model.cell import Cell, Kind
from sweep._model.chain import Chain, reduced
from sweep._model.ramp import ramp_of
from sweep._numerics import Array
from sweep._reasons import Reason
from sweep._units.dimensions import FORCE
from sweep.theory._dispatch import refined_theory, rough_log_time

LANES = 16  # replicas in one of the kernels' vectors

_LONGEST = 200.0  # logarithm of a lifetime: costs stay finite, and hopeless


class ReplicaCost(NamedTuple):
    """In nanoseconds."""

    in_lanes: float  # of a replica's steps, which an idle lane costs too
    alone: float  # of the rest of its work
    set_up: float = 1.5e6  # once for the cell


def gaussian_only(cell: Cell) -> str:
    """The input refusal of a method for harmonic, overdamped chains."""
    if cell.kind.gaussian:
        return ""
    return (
        f"takes only harmonic bonds without mass, not {non_gaussian_argument(cell)}: "
        "use method='langevin' or 'auto'"
    )


def _break_force(cell: Cell, values: Values) -> Array:
    broken = values["status"] == BROKEN
    forces = np.full(len(broken), np.nan)
    forces[broken] = ramp_of(cell).force_at(values["first_passage_time"][broken], np.nan)
    return forces


_BREAK_FORCE = Variable(
    "float64",
    np.nan,
    {"long_name": "force at the break; NaN if none"},
    derive=_break_force,
    dimension=FORCE,
)


def _mean_time(cell: Cell) -> float:
    """Roughly, in reduced units."""
    return math.exp(min(rough_log_time(cell), _LONGEST))


@lru_cache(maxsize=64)
def relative_std(cell: Cell) -> float:
    """The lifetimes' standard deviation over their mean, by the refined theory."""
    t = np.linspace(0, 12, 4001 if cell.kind.ramped else 241)
    intact = refined_theory(cell).survival(t * _mean_time(cell))
    variance = 2 * np.trapezoid(t * intact, t) / np.trapezoid(intact, t) ** 2 - 1
    if not np.isfinite(variance):
        return refined_theory(cell).rough_spread
    return float(np.sqrt(np.clip(variance, 0, 1)))


def _allowed_error(rtol: float, bias: float) -> float:
    """The statistical error that leaves room for the bias, but no less than half of `rtol`."""
    return math.sqrt(max(rtol**2 - bias**2, rtol**2 / 4))


class Lifetimes(Method):
    """A method that gives lifetimes. A subclass adds only its kernel and that kernel's cost."""

    table = REPLICAS
    settings = ("replicas", "max_time")

    @abstractmethod
    def replica_cost(self, cell: Cell, count: int, lifetime: float, broken: float) -> ReplicaCost:
        """The mean cost of the first so many replicas, by their mean life and the share broken."""

    def lanes(self, chain: Chain) -> int:
        """The number of replicas that the kernel runs at once."""
        return LANES

    def bias(self, cell: Cell, values: Values | None = None) -> float:
        """The systematic part of the mean time's relative error."""
        return 0.0

    def variables(self, kind: Kind) -> dict[str, Variable]:
        return {"break_force": _BREAK_FORCE} if kind.ramped else {}

    def expected_bias(self, cell: Cell, rtol: float) -> float:
        """The `bias` of as many replicas as `rtol` takes."""
        return self.bias(cell)

    def pilot(self, cell: Cell, rtol: float) -> int:
        """The fewest replicas with which a cell may meet `rtol`."""
        return PILOT_REPLICAS

    def warning(self, cell: Cell, goal: Goal) -> Reason | None:
        bias = self.expected_bias(cell, goal.rtol)
        if goal.replicas or math.hypot(_allowed_error(goal.rtol, bias), bias) < goal.rtol * 1.0001:
            return None
        return Reason("the time step leaves an error of {:.2%}: give a shorter dt", (bias,))

    def cost(self, cell: Cell, goal: Goal) -> Cost:
        chain, mean = reduced(cell), _mean_time(cell)
        limit = goal.max_time / cell.time_unit / mean
        if chain.kind.ramped:  # all break at about the mean time
            broken, lifetime = float(limit > 1), mean * min(limit, 1)
        else:
            broken = -math.expm1(-limit)
            lifetime = mean * broken
        std = 1.0 if goal.replicas and not chain.kind.ramped else relative_std(cell)
        allowed = _allowed_error(goal.rtol, self.expected_bias(cell, goal.rtol))
        expected = 1.03 * (std / allowed) ** 2  # the stopping rule overshoots by a few percent
        needed = goal.replicas or int(np.clip(expected, self.pilot(cell, goal.rtol), MAX_REPLICAS))
        in_lanes, alone, set_up = self.replica_cost(cell, needed, lifetime, broken)
        # The last k replicas hold all the lanes for 1 + 1/2 + ... + 1/k mean lifetimes.
        lanes = self.lanes(chain)
        last = min(lanes, needed)
        idle = lanes - last + std * broken * lanes * sum(1 / k for k in range(2, last + 1))
        return Cost(in_lanes + alone, needed, set_up + idle * in_lanes, lanes)

    def excess(self, scatter: float, bias: float, rtol: float) -> float:
        """The factor by which replicas must grow to meet `rtol`, if they have these errors."""
        return (scatter / _allowed_error(rtol, bias)) ** 2

    def wanted(self, cell: Cell, values: Values, goal: Goal) -> int:
        def excess(scatter: float, leading: Values) -> float:
            return self.excess(scatter, self.bias(cell, leading), goal.rtol)

        return goal.replicas or replicas_needed(values, excess, self.pilot(cell, goal.rtol))

    def usable(self, cell: Cell, values: Values, sizes: Collection[int]) -> Values:
        return leading(values, sizes)

    def estimate(self, cell: Cell, values: Values) -> Estimate:
        found = from_replicas(cell, ensemble_of(values), self.bias(cell, values))
        if cell.kind.ramped and "break_force" in values:  # a store adds it to what a task gives
            broken = values["status"] == BROKEN
            times, forces = values["first_passage_time"][broken], values["break_force"][broken]
            if not ramp_of(cell).agrees_with(times, forces):
                return found.contradicted("break_force does not agree with first_passage_time")
        return found

"""Exact long steps of a Gaussian chain, filled in only where a break is possible."""

import math

from sweep._methods.interface.task import Outcome, Task
from sweep._methods.lifetimes.bridge import bisection, induction
from sweep._methods.lifetimes.method import LANES, Lifetimes, ReplicaCost, gaussian_only
from sweep._model.cell import Cell, Kind
from sweep._model.chain import Chain, reduced


def midpoint_cost(chain: Chain) -> float:
    """The nanoseconds for one draw along the chain."""
    bonds = chain.springs.bond_count
    if bisection.is_short(chain):
        return 80 + 3.6 * bonds * math.ceil(bonds / LANES)
    return 20 + 1.9 * bonds * (1.4 if chain.springs.ends == "ring" else 1)


def set_up_cost(chain: Chain, size: int) -> float:
    """The nanoseconds to build the matrices of a step, which have `size` rows if banded."""
    return 1.5e6 if bisection.is_short(chain) else 7e6 + 2e3 * size


class Bridge(Lifetimes):
    """A short chain steps 16 replicas together, and a long one a single replica along its beads."""

    name = "bridge"

    def takes(self, kind: Kind) -> bool:
        return kind.gaussian

    def input_refusal(self, cell: Cell) -> str:
        return gaussian_only(cell)

    def run(self, task: Task) -> Outcome:
        from sweep._methods.lifetimes import driver
        from sweep._methods.lifetimes.bridge.engine import build

        return driver.simulate(task, build, self.lanes(reduced(task.cell)))

    def lanes(self, chain: Chain) -> int:
        return LANES if bisection.is_short(chain) else 1

    def replica_cost(self, cell: Cell, count: int, lifetime: float, broken: float) -> ReplicaCost:
        chain = reduced(cell)
        springs, levels = chain.springs, bisection.levels(chain, bisection.longest_step(chain))
        skipped = induction.induction_time(chain) if chain.kind.ramped else 0.0
        steps = max(lifetime - skipped, 0) / levels.step + 1
        barrier = min(chain.harmonic_barrier, 20)
        if chain.kind.ramped:  # all but the fastest linger near the boundary
            barrier = min(barrier, bisection.overtaking_barrier(chain) + min(steps / 30, 4))
        # The near misses before a break grow with the barrier, and hardly with the chain's length.
        midpoints = broken * levels.halvings * (2.4 + 1.7 * barrier)
        set_up = set_up_cost(chain, springs.M)
        if bisection.is_short(chain):
            step = 0.44 + 0.34 * springs.bond_count + 0.054 * springs.bond_count**2
            return ReplicaCost(steps * step, 600 + midpoints * midpoint_cost(chain), set_up)
        first = induction.first_draw_cost(springs, skipped)
        return ReplicaCost(0, first + (1.7 * steps + midpoints) * midpoint_cost(chain), set_up)

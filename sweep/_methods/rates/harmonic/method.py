"""The rate of a Hookean, overdamped chain, at any barrier."""

import math
import threading
from collections.abc import Collection
from dataclasses import replace

import numpy as np

from sweep._methods.interface.cost import Cost
from sweep._methods.interface.estimate import Estimate
from sweep._methods.interface.method import Goal
from sweep._methods.interface.tables import Values, Variable
from sweep._methods.interface.task import Outcome, Task
from sweep._methods.lifetimes.bridge import bisection as tuning
from sweep._methods.lifetimes.bridge.method import midpoint_cost
from sweep._methods.rates.harmonic import format_1 as rare_released
from sweep._methods.rates.harmonic.format_1 import GENERATION, split
from sweep._methods.rates.harmonic.settings import design
from sweep._methods.rates.method import Rates, Sampler
from sweep._model.cell import Cell
from sweep._model.chain import reduced
from sweep.theory._dispatch import refined_theory

# The bounds, as docs/rare.md derives them.
_MISSED = 1e-4  # the share of breaks that a run misses
_SETTLING = 0.8  # of a bond's relaxation time: the error of the delay from rest
_SHAPE = 0.005  # of the warm-up's correction


class Rare(Rates):
    def refusal(self, cell: Cell) -> str:
        return "" if cell.gaussian and not cell.ramped else "does not take this chain"

    def variables(self, cell: Cell) -> dict[str, Variable]:
        return {"generation": GENERATION}

    def sampler(self, cell: Cell) -> Sampler:
        from sweep._methods.rates.harmonic.engine import estimator

        return estimator(cell, threading.get_ident()).batches

    def samples(self, cell: Cell) -> int:
        return design(cell).samples

    def resolution(self, cell: Cell) -> float:
        """Runs from near a face always differ, so that their scatter is a fair guide."""
        return 2 * design(cell).outside / design(cell).samples

    def late(self, cell: Cell) -> float:
        """Between none and all of the returns that theory counts are real: half is the guess."""
        return -math.log1p(max(design(cell).returns, -1) / 2)

    def bias(self, cell: Cell) -> float:
        plan = design(cell)
        sampled = 1 if plan.outside else 10 / float(plan.exits.chance @ plan.exits.u**2)
        # A batch below zero counts as zero. Only a very stiff neighbour makes one scatter so much.
        variance = plan.spread / plan.samples + 1e-9
        clipped = math.sqrt(variance) * math.exp(-0.5 / variance)
        return abs(plan.returns) / 2 + _MISSED * sampled + clipped

    def warm_up_error(self, cell: Cell) -> float:
        plan = design(cell)
        delay = _SETTLING * float(plan.exits.chance @ (1 / plan.exits.pace)) + plan.delay
        share = delay * math.exp(-refined_theory(cell).log_time)
        return _SHAPE * super().warm_up_error(cell) + share

    def cost(self, cell: Cell, goal: Goal) -> Cost:
        plan, chain = design(cell), reduced(cell)
        bonds, short = chain.springs.bonds, tuning.is_short(chain)
        draws = (0.4 if short else 0.8) * (plan.steps + 2.5 * plan.levels.halvings)
        start = 300 + bonds * (25 + 45 * bool(chain.dt) + short * 0.5 * bonds)
        each = plan.samples * (start + draws * midpoint_cost(chain))
        set_up = 1.5e6 if short else 7e6 + 2e3 * bonds
        return Cost(each, self.expected(cell, goal, plan.spread), set_up, 1)

    def run(self, task: Task) -> Outcome:
        outcome = super().run(task)
        generation = np.ones(len(outcome.finished), np.int8)
        return replace(outcome, values=outcome.values | {"generation": generation})

    def wanted(self, cell: Cell, values: Values, goal: Goal) -> int:
        """Released batches that meet the goal are enough. Otherwise new ones must, alone."""
        old, new = split(values)
        if not len(old["status"]):
            return super().wanted(cell, values, goal)
        return rare_released.enough(old, goal.rtol) or rare_released.reach(
            values, super().wanted(cell, new, goal)
        )

    def usable(self, cell: Cell, values: Values, whole: Collection[int]) -> Values:
        old, new = (super(Rare, self).usable(cell, part, whole) for part in split(values))
        return {name: np.concatenate([old[name], new[name]]) for name in values}

    def estimate(self, cell: Cell, values: Values) -> Estimate:
        old, new = split(values)
        found = super().estimate(cell, new)
        if not np.isfinite(old["log_rate"]).any():
            return found
        released = rare_released.estimate(cell, old)
        if found.used and (released.doubt or found.rel_error <= released.rel_error):
            return found
        return released

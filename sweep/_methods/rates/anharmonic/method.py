"""The rate of a smooth or inertial chain with a free end, at any barrier."""

import math

import numpy as np

from sweep._methods.interface.cost import Cost
from sweep._methods.interface.method import Goal
from sweep._methods.lifetimes.langevin.barrier_profile import climbs
from sweep._methods.lifetimes.langevin.method import step_cost, unstable
from sweep._methods.rates.anharmonic.settings import design
from sweep._methods.rates.method import Rates, Sampler
from sweep._model.cell import Cell
from sweep._model.chain import reduced
from sweep._model.springs import ENDS
from sweep.theory._dispatch import refined_theory

_FORGOTTEN = 5e-4  # bonds that return after a quiet spell, or heal from beyond where runs stop
_LONGEST_BATCH = 60e9  # nanoseconds: a batch cannot be paused


def _log_rate(cell: Cell) -> float:
    """The theory's, lowered for weak friction."""
    theory = refined_theory(cell)
    return theory.log_rate + theory.log_depopulation


def _counted(cell: Cell) -> float:
    """The share of samples that count, from the theory's rate and the density at the marks."""
    chain = reduced(cell)
    plan, faces, log_rate = design(chain), climbs(chain), _log_rate(cell)
    densities = np.log(faces.stiffness[:, 0] / (2 * np.pi)) / 2 - faces.barrier
    side, bond = np.nonzero(faces.kind >= 0)
    drawn = np.logaddexp.reduce(densities[faces.kind[side, bond]] + np.log(3 * plan.spread[bond]))
    return float(np.exp(np.clip(log_rate + math.log(plan.leg * plan.step) - drawn, -30, -2.5)))


def _batch_cost(cell: Cell, counted: float) -> float:
    chain = reduced(cell)
    plan, bonds = design(chain), chain.springs.bonds
    start = 70 + bonds * (32 if chain.mass else 20)
    taken = 3 + plan.leg + 0.15 * plan.journey + 2 * counted * plan.quiet * plan.leg
    return plan.samples * (start + taken * step_cost(chain))


class SmoothRare(Rates):
    direct = "langevin"

    def refusal(self, cell: Cell) -> str:
        if cell.gaussian:
            return "does not take this chain: use method='auto' or 'bridge'"
        if ENDS[cell.ends].closed:
            given = f"potential={cell.potential!r}" if cell.smooth else f"mass={cell.mass:g}"
            return (
                f"takes {given} only with open or tethered ends, not ends={cell.ends!r}: "
                "only method='langevin' simulates such a chain"
            )
        return "takes no such ramp: use method='langevin'" if cell.ramped else ""

    def instability(self, cell: Cell) -> str:
        return unstable(cell)

    def objection(self, cell: Cell) -> str:
        return super().objection(cell) or (
            "would take minutes for the smallest batch, which cannot be paused: use a shorter "
            "chain, a nearer b or a longer dt"
        ) * (_batch_cost(cell, _counted(cell)) > _LONGEST_BATCH)

    def sampler(self, cell: Cell) -> Sampler:
        from sweep._methods.rates.anharmonic.engine import Estimator

        return Estimator(cell).batches

    def samples(self, cell: Cell) -> int:
        return design(reduced(cell)).samples

    def bias(self, cell: Cell) -> float:
        """The step's, and the breaks that are missed because the runs are not over at once."""
        plan = design(reduced(cell))
        busy = (plan.quiet * plan.leg + 2 * plan.journey) * plan.step
        missed = math.exp(min(_log_rate(cell) + math.log(busy), 0))
        return plan.bias + _FORGOTTEN + missed

    def cost(self, cell: Cell, goal: Goal) -> Cost:
        counted = _counted(cell)
        needed = self.expected(cell, goal, 1.1 / counted)
        return Cost(_batch_cost(cell, counted), needed, 6e6, 1)

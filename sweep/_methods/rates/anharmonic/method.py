"""The rate of an anharmonic or inertial chain with a free end. `engine` has the estimator."""

import math

import numpy as np

from sweep._methods.interface.cost import Cost
from sweep._methods.interface.method import Goal
from sweep._methods.lifetimes.langevin.barrier_profile import barrier_profiles
from sweep._methods.lifetimes.langevin.method import step_cost, unstable_step
from sweep._methods.rates.anharmonic.settings import settings_for
from sweep._methods.rates.method import Rates, Sampler
from sweep._model.cell import Cell, Kind
from sweep._model.chain import reduced
from sweep.theory._dispatch import refined_theory

# A bound on the share of bonds that return after the decorrelation time, or heal from beyond where
# runs stop. The settings aim at 1e-4 for each.
_FORGOTTEN = 5e-4
_LONGEST_BATCH = 60e9  # nanoseconds: a batch cannot be paused


def _log_rate(cell: Cell) -> float:
    """The logarithm of the theory's rate, lowered for weak friction."""
    theory = refined_theory(cell)
    return theory.log_rate + theory.log_depopulation


def _counted(cell: Cell) -> float:
    """The share of samples that count, from the theory's rate and the density at the top."""
    chain = reduced(cell)
    settings, profiles, log_rate = settings_for(chain), barrier_profiles(chain), _log_rate(cell)
    densities = np.log(profiles.stiffness[:, 0] / (2 * np.pi)) / 2 - profiles.barrier
    side, bond = np.nonzero(profiles.group >= 0)
    drawn = densities[profiles.group[side, bond]] + np.log(3 * settings.spread[bond])
    log_share = log_rate + math.log(settings.segment * settings.step) - np.logaddexp.reduce(drawn)
    return float(np.exp(np.clip(log_share, -30, -2.5)))  # for costs: empirically, 8 % at most


def _batch_cost(cell: Cell, counted: float) -> float:
    """The nanoseconds for a batch, if that share of its samples count."""
    chain = reduced(cell)
    settings, bonds = settings_for(chain), chain.springs.bond_count
    start = 70 + bonds * (32 if chain.mass else 20)
    decorrelating = 2 * counted * settings.decorrelation * settings.segment
    taken = 3 + settings.segment + 0.15 * settings.journey + decorrelating
    return settings.samples * (start + taken * step_cost(chain))


class AnharmonicRate(Rates):
    """Short runs of `langevin` from just below a dividing surface count the flux that breaks."""

    direct = "langevin"

    def takes(self, kind: Kind) -> bool:
        return not (kind.gaussian or kind.closed or kind.ramped)

    def input_refusal(self, cell: Cell) -> str:
        return super().input_refusal(cell) or unstable_step(cell)

    def start_refusal(self, cell: Cell) -> str:
        if refusal := super().start_refusal(cell):
            return refusal
        if _batch_cost(cell, _counted(cell)) > _LONGEST_BATCH:
            return (
                "would take minutes for the smallest batch, which cannot be paused: use a shorter "
                "chain, a nearer b or a longer dt, or if a bond waits in a second well, "
                "method='langevin'"
            )
        return ""

    def sampler(self, cell: Cell) -> Sampler:
        from sweep._methods.rates.anharmonic.engine import Estimator

        return Estimator(cell).batches

    def samples(self, cell: Cell) -> int:
        return settings_for(reduced(cell)).samples

    def bias(self, cell: Cell) -> float:
        """The step's error, and the breaks that are missed because a run takes time.

        Where a bond has several wells, so does the approach to equilibrium among them.
        """
        settings = settings_for(reduced(cell))
        busy = (settings.decorrelation * settings.segment + 2 * settings.journey) * settings.step
        busy += settings.second_wells.mixing_time
        missed = math.exp(min(_log_rate(cell) + math.log(busy), 0))
        return settings.bias + _FORGOTTEN + missed + settings.second_wells.rate_error

    def cost(self, cell: Cell, goal: Goal) -> Cost:
        counted = _counted(cell)
        needed = self.expected_batches(cell, goal, 1.1 / counted)  # binomial, with unequal weights
        return Cost(_batch_cost(cell, counted), needed, 6e6, 1)

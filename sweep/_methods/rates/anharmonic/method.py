"""The rate of an anharmonic or inertial chain. `engine` has the estimator."""

import math
import threading

import numpy as np

from sweep._methods.interface.cost import Cost
from sweep._methods.interface.method import Goal
from sweep._methods.lifetimes.langevin.method import step_cost, unstable_step
from sweep._methods.lifetimes.method import LANES
from sweep._methods.rates.anharmonic.decorrelation import THINNING
from sweep._methods.rates.anharmonic.profiles import others_change_wells
from sweep._methods.rates.anharmonic.settings import settings_for
from sweep._methods.rates.method import Rates, Sampler
from sweep._model.cell import Cell, Kind
from sweep._model.chain import reduced
from sweep.theory._dispatch import refined_theory
from sweep.theory._general.constant_tension import STALLS, breaking_of

# The bounds, as docs/anharmonic.md gives them. `make validate` checks them against `langevin`.
_FORGOTTEN = 5e-4  # of the rate: healing after a run's end, and the pull of bonds beyond its window
_RETURNS = 0.5  # of the correction for late returns
_CHANCE_BREAKS = 1 / 3  # of the share of paths that they end
_THERMALISATION = 1 / 8  # of that correction, in a chain of like bonds
_WEAK_FRICTION = -0.01  # the logarithm of the factor on the rate, from which the theory is rough


def _in_a_time(cell: Cell, time: float) -> float:
    """The share of chains that break in so short a time, by the theory."""
    theory = refined_theory(cell)
    return math.exp(min(theory.log_rate + theory.log_depopulation + math.log(time + 1e-300), 0))


def _models(cell: Cell) -> float:
    """About the number of unlike windows in a batch."""
    chain, settings = reduced(cell), settings_for(cell)
    if settings.window == chain.springs.bond_count:
        return 1
    core = settings.window - 2 * settings.reach
    by_window = np.add.reduceat(settings.chance.sum(axis=0), np.arange(0, len(chain.gaps[0]), core))
    drawn = np.minimum(by_window * settings.samples / settings.together, 1).sum()
    ends, unlike = 0 if cell.ends == "ring" else 2, len(chain.bonds.alike.first) - 1
    return float(min(drawn, 1 + ends + unlike * settings.window / core))


def _batch_cost(cell: Cell) -> float:
    """The nanoseconds for a batch."""
    chain, settings = reduced(cell), settings_for(cell)
    calm = settings.decorrelation * settings.segment
    further = np.diff(calm) @ THINNING ** -np.arange(1.0, len(calm)) / 2  # half the runs are calm
    steps = 0.37 * (settings.run_time / settings.step + calm[0]) + further
    models = _models(cell)  # whose lanes empty in turn
    emptying = models * LANES * (1.5 * steps + 0.2 * calm[-1])
    runs = settings.samples * settings.runs
    each_step = 1.3 * step_cost(chain, settings.window) + 4 / settings.segment
    drawing = 16 if chain.kind.closed else 8  # a start costs as much as so many steps
    return float((runs * (steps + drawing) + emptying) * each_step + 2e5 * (1 + models))


def _variance(cell: Cell) -> float:
    """About the relative variance of a start's term."""
    settings = settings_for(cell)
    variance = (4.6 if settings.runs == 2 else 2.1) * (1.1 if cell.kind.closed else 1)
    return variance * (1 + 0.2 * (len(settings.decorrelation) - 1))


class AnharmonicRate(Rates):
    """Short runs of `langevin` from a barrier's top count the paths that cross it and break."""

    direct = "langevin"

    def takes(self, kind: Kind) -> bool:
        return not (kind.gaussian or kind.ramped)

    def input_refusal(self, cell: Cell) -> str:
        return unstable_step(cell)

    def start_refusal(self, cell: Cell) -> str:
        # Where only one bond can break, the theory has the wait of a stalled one in its rate.
        theory = refined_theory(cell)
        if theory.stalls or (cell.kind.closed and _in_a_time(cell, theory.slide_in_rate) > 0.5):
            return f"has no single rate, as {STALLS}, or use method='langevin'"
        if others_change_wells(reduced(cell)):
            return (
                "has a table with two lengths at one tension, which the other bonds of a closed "
                "chain can hold between them: use method='langevin', or a free end"
            )
        return super().start_refusal(cell)

    def sampler(self, cell: Cell) -> Sampler:
        from sweep._methods.rates.anharmonic.engine import estimator

        return estimator(cell, threading.get_ident()).batches

    def samples(self, cell: Cell) -> int:
        return settings_for(cell).samples

    def bias(self, cell: Cell) -> float:
        """The errors of the step and of the corrections to the flux, and what further wells do."""
        settings, bonds = settings_for(cell), reduced(cell).springs.bond_count
        further = settings.second_wells
        # The free ends of a window break more often than its middle.
        exposed = settings.run_time * min(1, 2 * settings.window / bonds)
        bias = settings.bias + _FORGOTTEN + _RETURNS * abs(settings.returns)
        bias += _CHANCE_BREAKS * _in_a_time(cell, exposed)
        bias += _in_a_time(cell, further.mixing_time + further.stall) + further.rate_error
        return bias + settings.energy.left_out

    def thermalisation_error(self, cell: Cell) -> float:
        """The whole correction, except in chains for which the theory of slow modes is checked.

        There a part of it counts, and all of what is quick: the slide, and a velocity's relaxation.
        """
        chain, whole = reduced(cell), super().thermalisation_error(cell)
        checked = len(chain.bonds.alike.first) == 1 and not cell.kind.tabulated
        checked &= refined_theory(cell).log_depopulation > _WEAK_FRICTION
        checked &= not settings_for(cell).second_wells.stall
        quick = _in_a_time(cell, breaking_of(chain).slide + chain.mass)
        return min(whole, _THERMALISATION * whole + quick) if checked else whole

    def cost(self, cell: Cell, goal: Goal) -> Cost:
        needed = self.expected_batches(cell, goal, _variance(cell))
        return Cost(_batch_cost(cell), needed, 5e6, 1)

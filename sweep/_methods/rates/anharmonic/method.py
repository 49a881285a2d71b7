"""What the pipeline asks of `estimator`: which chains it takes, its cost and its errors."""

import threading

import numpy as np

from sweep._methods.interface.cost import Cost
from sweep._methods.interface.method import Goal
from sweep._methods.interface.tables import Variable
from sweep._methods.lifetimes.langevin.method import unstable_step
from sweep._methods.lifetimes.langevin.time_step import step_cost
from sweep._methods.lifetimes.method import LANES
from sweep._methods.rates import checks
from sweep._methods.rates.anharmonic import bounds
from sweep._methods.rates.anharmonic.bounds import broken_within
from sweep._methods.rates.anharmonic.care import first_care
from sweep._methods.rates.anharmonic.decorrelation import THINNING
from sweep._methods.rates.anharmonic.profiles import others_change_wells
from sweep._methods.rates.anharmonic.settings import settings_for
from sweep._methods.rates.method import Rates, Sampler
from sweep._model.cell import Cell, Kind
from sweep._model.chain import reduced
from sweep._reasons import TooWeak
from sweep.theory._dispatch import refined_theory
from sweep.theory._general.breaking import STALLS

_EACH_CALL = 2e5  # nanoseconds in Python, for a batch and for each of its models
_SET_UP, _TRIALS = 3e7, 3  # nanoseconds, and batches


def _models(cell: Cell) -> float:
    """About the number of unlike windows in a batch."""
    chain, settings = reduced(cell), settings_for(cell)
    if settings.window == (count := chain.springs.bond_count):
        return 1
    by_window = np.add.reduceat(settings.chance.sum(axis=0), np.arange(0, count, settings.core))
    drawn = np.minimum(by_window * settings.samples / settings.together, 1).sum()
    ends, unlike = 0 if cell.ends == "ring" else 2, len(chain.bonds.alike.first) - 1
    return float(min(drawn, 1 + ends + unlike * settings.window / settings.core))


def _batch_cost(cell: Cell) -> float:
    """The nanoseconds for a batch. The factors are fitted to the chains of benchmarks/reach.py."""
    chain, settings = reduced(cell), settings_for(cell)
    waits = settings.decorrelation * settings.segment
    first_stage = 0.37 * (settings.run_time / settings.step + waits[0])  # steps in a run
    later_stages = np.diff(waits) @ THINNING ** -np.arange(1.0, len(waits)) / 2  # half count
    waiting = first_care(settings.pulled_back).patience * settings.run_time / settings.step / 2
    steps = first_stage + later_stages + waiting
    drawing = 8  # a start costs as much as so many steps
    if chain.kind.closed:
        drawing = 16 if chain.kind.harmonic else 48
    running = settings.samples * settings.runs * (steps + drawing)
    models = _models(cell)
    idle = models * LANES * (1.5 * steps + 0.2 * waits[-1])  # while each model's last runs end
    in_kernel = step_cost(chain, settings.step_for(chain), settings.window)
    each_step = 1.7 * in_kernel + 6 / settings.segment
    return float((running + idle) * each_step + _EACH_CALL * (1 + models))


def _variance(cell: Cell) -> float:
    """About the relative variance of a start's term."""
    settings = settings_for(cell)
    profiles = settings.energy.profiles
    on_slope = (profiles.sharpness * profiles.top)[profiles.barrier.argmin()] > 2
    with_two_runs = 6.0 if on_slope else 3.3  # or else on a rounded top
    variance = (with_two_runs if settings.runs == 2 else 1.9) * (1.1 if cell.kind.closed else 1)
    return variance * (1 + 0.1 * (len(settings.decorrelation) - 1))


class AnharmonicRate(Rates):
    """Short runs of `langevin` from a barrier's top count the paths that cross it and break."""

    def takes(self, kind: Kind) -> bool:
        return not (kind.gaussian or kind.ramped)

    def generation(self, kind: Kind) -> int:
        return 3

    def variables(self, kind: Kind) -> dict[str, Variable]:
        return checks.VARIABLES | super().variables(kind)

    def input_refusal(self, cell: Cell) -> str:
        return unstable_step(cell)

    def start_refusal(self, cell: Cell) -> str:
        # Where only one bond can break, the theory has the wait of a stalled one in its rate.
        theory = refined_theory(cell)
        if theory.stalls or (cell.kind.closed and broken_within(cell, theory.slide_in_rate) > 0.5):
            return TooWeak(f"has no single rate, as {STALLS}, or use method='langevin'")
        if others_change_wells(reduced(cell)):
            return (
                "has a table with two lengths at one tension, which the other bonds of a closed "
                "chain can hold between them: use method='langevin', or a free end"
            )
        return super().start_refusal(cell)

    def sampler(self, cell: Cell) -> Sampler:
        from sweep._methods.rates.anharmonic.estimator import estimator_for

        return estimator_for(cell, threading.get_ident()).batches

    def samples(self, cell: Cell) -> int:
        return settings_for(cell).samples

    def step_error(self, cell: Cell) -> float:
        return settings_for(cell).bias

    def bias(self, cell: Cell) -> float:
        """The errors of the step and of the corrections to the flux, and what further wells do."""
        settings, bonds = settings_for(cell), reduced(cell).springs.bond_count
        further = settings.second_wells
        # The free ends of a window break more often than its middle.
        exposed = settings.run_time * min(1, 2 * settings.window / bonds)
        bias = (
            settings.bias
            + checks.HEALING
            + bounds.WINDOW
            + bounds.RETURNS * abs(settings.stages.returns[-1])
        )
        bias += bounds.CHANCE_BREAKS * broken_within(cell, exposed)
        bias += broken_within(cell, further.mixing_time + further.stall) + further.rate_error
        return bias + settings.energy.left_out

    def thermalisation_error(self, cell: Cell) -> float:
        if settings_for(cell).second_wells.stall:
            return super().thermalisation_error(cell)
        return bounds.thermalisation_error(cell)

    def cost(self, cell: Cell, goal: Goal) -> Cost:
        each, needed = _batch_cost(cell), self.expected_batches(cell, goal, _variance(cell))
        return Cost(each, needed, _SET_UP + _TRIALS * each, 1)

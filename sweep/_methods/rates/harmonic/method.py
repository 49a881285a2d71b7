"""The rate of a harmonic, overdamped chain, at any barrier. `kernels.flux` has the estimator."""

import math
import threading

from sweep._methods.interface.cost import Cost
from sweep._methods.interface.method import Goal
from sweep._methods.lifetimes.bridge import bisection
from sweep._methods.lifetimes.bridge.method import midpoint_cost, set_up_cost
from sweep._methods.rates.harmonic.settings import settings_for
from sweep._methods.rates.method import Rates, Sampler
from sweep._model.cell import Cell, Kind
from sweep._model.chain import reduced
from sweep.theory._dispatch import refined_theory

# The bounds, as docs/reference/rare.md derives them.
_MISSED = 1e-4  # the share of breaks that a run misses
_SETTLING = 0.8  # of a bond's relaxation time: the error of the delay from rest
_SHAPE = 0.005  # of the correction for thermalisation


class HarmonicRate(Rates):
    """Short runs of the bridge from near a boundary correct the rate of a trial committor."""

    def takes(self, kind: Kind) -> bool:
        return kind.gaussian and not kind.ramped

    def generation(self, kind: Kind) -> int:
        return 1

    def sampler(self, cell: Cell) -> Sampler:
        from sweep._methods.rates.harmonic.engine import estimator

        return estimator(cell, threading.get_ident()).batches

    def samples(self, cell: Cell) -> int:
        return settings_for(cell).samples

    def resolution(self, cell: Cell) -> float:
        """Runs from inside a boundary always differ, so that their scatter is a fair guide."""
        settings = settings_for(cell)
        return 2 / settings.samples if settings.outside else 0.0

    def log_correction(self, cell: Cell) -> float:
        """Between none and all of the late returns that theory counts are real: half are taken."""
        return -math.log1p(max(settings_for(cell).returns, -1) / 2)

    def bias(self, cell: Cell) -> float:
        settings = settings_for(cell)
        exits = settings.exits
        # From inside, missed breaks touch only the sampled remainder: under 10 / u^2 of the rate.
        sampled = 1 if settings.outside else 10 / float(exits.chance @ exits.u**2)
        # A batch below zero counts as zero. Only a very stiff neighbour makes one scatter so much.
        variance = settings.variance / settings.samples + 1e-9
        clipped = math.sqrt(variance) * math.exp(-0.5 / variance)
        return abs(settings.returns) / 2 + _MISSED * sampled + clipped

    def thermalisation_error(self, cell: Cell) -> float:
        settings = settings_for(cell)
        delay = _SETTLING * settings.exits.relaxation_time + settings.delay
        share = delay * math.exp(-refined_theory(cell).log_time)
        return _SHAPE * super().thermalisation_error(cell) + share

    def cost(self, cell: Cell, goal: Goal) -> Cost:
        settings, chain = settings_for(cell), reduced(cell)
        bonds, short = chain.springs.bond_count, bisection.is_short(chain)
        draws = (0.4 if short else 0.8) * (settings.steps + 2.5 * settings.levels.halvings)
        start_of_bond = (70 if chain.dt else 25) + (0.5 * bonds if short else 0)
        each = settings.samples * (300 + bonds * start_of_bond + draws * midpoint_cost(chain))
        needed = self.expected_batches(cell, goal, settings.variance)
        return Cost(each, needed, set_up_cost(chain, bonds), 1)

"""The batches of earlier estimators, which stores may hold. They are read and never made.

The variable `generation` tells them from today's. The two are never pooled, as their variances and
their systematic errors differ.
"""

from abc import abstractmethod
from collections.abc import Collection
from itertools import takewhile

import numpy as np

from sweep._methods.interface.estimate import Estimate, pooled
from sweep._methods.interface.method import Goal
from sweep._methods.interface.stopping import batch_counts
from sweep._methods.interface.tables import Values, Variable
from sweep._methods.lifetimes.langevin import time_step
from sweep._methods.rates.anharmonic.bounds import broken_within
from sweep._methods.rates.anharmonic.method import AnharmonicRate
from sweep._methods.rates.anharmonic.settings import settings_for as anharmonic_settings
from sweep._methods.rates.harmonic.method import HarmonicRate
from sweep._methods.rates.harmonic.settings import settings_for as harmonic_settings
from sweep._methods.rates.method import Rates
from sweep._methods.rates.slow_ramp.interpolation import held
from sweep._methods.rates.slow_ramp.method import SlowRamp
from sweep._methods.rates.slow_ramp.settings import settings_for as ramp_settings
from sweep._methods.rates.statistics import LARGEST_STATED, bond_counts, survival_of, with_rate
from sweep._model.cell import Cell, Kind
from sweep._numerics import Array, Mask
from sweep.theory._core.prediction import exponential
from sweep.theory._dispatch import refined_theory

_GENERATION = Variable("int8", 0, {"long_name": "which estimator gave a finished batch"})

# What the first anharmonic estimator left out, as measured by following its runs for longer. They
# ended 9 kT past the top, from where up to this share of a chain's bonds heal.
_FORMER_END, _HEALING = 9.0, 0.004
_RETURNS = 2.0  # times the late returns that the theory expects after its decorrelation time


class WithOldBatches(Rates):
    """Comes before a method among a class's bases, for a store that may hold old batches too."""

    @abstractmethod
    def generation(self, kind: Kind) -> int:
        """That of today's batches for such a chain, or 0 if its estimator has never changed."""

    @abstractmethod
    def old_estimate(self, cell: Cell, old: Values) -> Estimate:
        """The estimate from old batches alone."""

    def _is_old(self, cell: Cell, values: Values) -> Mask:
        earlier = values.get("generation", 0) < self.generation(cell.kind)
        return np.asarray(~np.isnan(values["log_rate"]) & earlier)

    def _split(self, cell: Cell, values: Values) -> tuple[Values, Values]:
        """The old batches, and all the others, finished or not."""
        old = self._is_old(cell, values)
        return {k: v[old] for k, v in values.items()}, {k: v[~old] for k, v in values.items()}

    def variables(self, kind: Kind) -> dict[str, Variable]:
        """Without `generation`, anharmonic batches count as old, which only widens their error."""
        own = _GENERATION._replace(optional=not kind.gaussian)
        return super().variables(kind) | ({"generation": own} if self.generation(kind) else {})

    def _values_of(self, cell: Cell, log_rates: Array, shares: Array) -> Values:
        values = super()._values_of(cell, log_rates, shares)
        if generation := self.generation(cell.kind):
            values["generation"] = np.full(len(log_rates), generation, np.int8)
        return values

    def wanted(self, cell: Cell, values: Values, goal: Goal) -> int:
        """Old batches that meet the goal are enough. Otherwise new ones must meet it alone."""
        old, new = self._split(cell, values)
        if not len(old["status"]):
            return super().wanted(cell, values, goal)
        for count in takewhile(lambda count: count <= len(old["status"]), batch_counts()):
            leading = {name: array[:count] for name, array in old.items()}
            if self.old_estimate(cell, leading).rel_error <= goal.rtol:
                return count
        more, places = super().wanted(cell, new, goal), np.flatnonzero(~self._is_old(cell, values))
        if more <= len(places):
            return int(places[more - 1]) + 1
        return len(values["status"]) + more - len(places)

    def usable(self, cell: Cell, values: Values, sizes: Collection[int]) -> Values:
        old, new = self._split(cell, values)
        old, new = super().usable(cell, old, sizes), super().usable(cell, new, sizes)
        return {name: np.concatenate([old[name], new[name]]) for name in values}

    def estimate(self, cell: Cell, values: Values) -> Estimate:
        """The more precise of the two generations' estimates."""
        old, new = self._split(cell, values)
        found = super().estimate(cell, new)
        if not np.isfinite(old["log_rate"]).any():
            return found
        former = self.old_estimate(cell, old)
        is_better = found.used and (former.flag or found.rel_error <= former.rel_error)
        return found if is_better and not former.data_flag else former


class AnyHarmonicRate(WithOldBatches, HarmonicRate):
    """The samples in stores of format 1 have hundreds of times the variance, and shorter runs."""

    def generation(self, kind: Kind) -> int:
        return 1

    def old_estimate(self, cell: Cell, old: Values) -> Estimate:
        """1 / rate, as format 1 gave it, flagged if the corrections that it lacks would show."""
        used, (log_rate, error) = len(old["log_rate"]), pooled(old["log_rate"])
        samples = int(np.clip(2**21 // cell.M, 16, 4096))  # in an old batch
        error = max(error, 1 / (used * samples))
        found = Estimate(bond_counts(cell, old, 1, 0), used, "rate").with_mean(
            -log_rate, error, used
        )
        theory, settings = refined_theory(cell), harmonic_settings(cell)
        bias = (
            abs(np.expm1(theory.log_time + theory.log_rate)) + abs(settings.returns) + settings.lost
        )
        if bias > max(error, 1e-3):
            found = found.flagged(
                f"1/rate may be {min(bias, LARGEST_STATED):.1%} from the mean time (low barrier or "
                "long thermalisation): use method='auto' or 'bridge'"
            )
        found = with_rate(found, log_rate, error, abs(settings.returns) + settings.lost)
        life = exponential(np.array([log_rate + np.log(cell.time_unit)]))
        return found._replace(curve=survival_of(cell, life, found))


def _left_out(cell: Cell) -> float:
    """A bound on the first anharmonic estimator's bias, beyond that of today's."""
    settings = anharmonic_settings(cell)
    profiles = settings.energy.profiles
    cut_short = (profiles.energy[:, -1] < profiles.barrier - _FORMER_END).any()
    heals = _HEALING if cut_short and len(settings.breaks[0]) > 1 else 0.0
    returns = _RETURNS * abs(settings.early_returns)
    step = 0.0 if cell.dt else time_step.AIM - settings.step_aim  # it was never shortened
    return heals + returns + step + broken_within(cell, settings.run_time)


class AnyAnharmonicRate(WithOldBatches, AnharmonicRate):
    """The first estimator's runs ended sooner, and nothing corrected for that."""

    def generation(self, kind: Kind) -> int:
        return 2

    def old_estimate(self, cell: Cell, old: Values) -> Estimate:
        return self.estimate_with_bias(cell, old, _left_out(cell))


class AnySlowRamp(WithOldBatches, SlowRamp):
    """Old rates at held tensions came from the first anharmonic estimator too."""

    def generation(self, kind: Kind) -> int:
        return 0 if kind.gaussian else 2

    def old_estimate(self, cell: Cell, old: Values) -> Estimate:
        if self.start_refusal(cell):
            return self.estimate_with_bias(cell, old, 0.0)
        left_out = ramp_settings(cell).weights @ list(map(_left_out, held(cell).cells))
        return self.estimate_with_bias(cell, old, float(left_out))

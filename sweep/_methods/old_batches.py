"""The batches of earlier estimators, which stores may hold. They are read and never made.

Only `reader_of` leads here, so today's methods know nothing of them.

The variable `generation` tells them from today's. The two are never pooled, as their variances and
their systematic errors differ. Anharmonic batches of generation 2 lack only the checks, so they
count as today's unless the chain is one on which a check may fail.
"""

from abc import ABC, abstractmethod
from collections.abc import Collection
from functools import lru_cache
from itertools import takewhile

import numpy as np

from sweep._methods.interface.estimate import Estimate, pooled
from sweep._methods.interface.method import Goal, Method
from sweep._methods.interface.stopping import batch_counts
from sweep._methods.interface.tables import Values
from sweep._methods.lifetimes.langevin import time_step
from sweep._methods.rates.anharmonic.bounds import broken_within
from sweep._methods.rates.anharmonic.settings import settings_for as anharmonic_settings
from sweep._methods.rates.anharmonic.settings import step_aim
from sweep._methods.rates.harmonic.settings import settings_for as harmonic_settings
from sweep._methods.rates.method import Rates
from sweep._methods.rates.slow_ramp.interpolation import held
from sweep._methods.rates.slow_ramp.settings import settings_for as ramp_settings
from sweep._methods.rates.statistics import LARGEST_STATED, bond_counts, survival_of, with_rate
from sweep._model.cell import Cell
from sweep._model.chain import reduced
from sweep._numerics import Mask
from sweep._reasons import Reason
from sweep.theory._core.prediction import exponential
from sweep.theory._dispatch import refined_theory
from sweep.theory._general.breaking import breaking_of

# What the first anharmonic estimator left out, as measured by following its runs for longer. They
# ended 9 kT past the top, from where up to this share of a chain's bonds heal.
_FORMER_END, _HEALING = 9.0, 0.004
_RETURNS = 2.0  # times the late returns that the theory expects after its decorrelation time

_UNCHECKED = 2  # the last anharmonic generation that did not check its step and its healing
_ROUGH = 1e-3  # in `_step_misses_a_table`: a hundred times that of a Morse bond's table
_SUSPECT = "an earlier release made these batches, and {}: run the sweep again"
_LONG_STEP = Reason(_SUSPECT.format("its step may be too long for this table"))
_HEALED = Reason(_SUSPECT.format("may have counted bonds as broken that a soft linker pulls back"))
_UNCORRECTED = Reason(
    "1/rate may be {:.1%} from the mean time (low barrier or long thermalisation): use "
    "method='auto' or 'bridge'"
)


class _WithOldBatches(ABC):
    """Reads a cell's batches in the place of today's method, to which it leaves the new ones."""

    def __init__(self, method: Rates) -> None:
        self._method = method

    @abstractmethod
    def old_estimate(self, cell: Cell, old: Values) -> Estimate:
        """The estimate from old batches alone."""

    def doubt(self, cell: Cell) -> Reason | None:
        """Why this cell's batches cannot be trusted without checks, if they cannot."""
        return None

    def is_old(self, cell: Cell, values: Values) -> Mask:
        made, generation = ~np.isnan(values["log_rate"]), values.get("generation", 0)
        old = made & (generation < self._method.generation(cell.kind))
        if (unchecked := old & (generation == _UNCHECKED)).any() and not self.doubt(cell):
            old &= ~unchecked
        return np.asarray(old)

    def _split(self, cell: Cell, values: Values) -> tuple[Values, Values]:
        """The old batches, and all the others, finished or not."""
        old = self.is_old(cell, values)
        return {k: v[old] for k, v in values.items()}, {k: v[~old] for k, v in values.items()}

    def wanted(self, cell: Cell, values: Values, goal: Goal) -> int:
        """Old batches that meet the goal are enough. Otherwise new ones must meet it alone."""
        old, new = self._split(cell, values)
        for count in takewhile(lambda count: count <= len(old["status"]), batch_counts()):
            leading = {name: array[:count] for name, array in old.items()}
            if not self.doubt(cell) and self.old_estimate(cell, leading).rel_error <= goal.rtol:
                return count
        more = self._method.wanted(cell, new, goal)
        if more <= len(places := np.flatnonzero(~self.is_old(cell, values))):
            return int(places[more - 1]) + 1
        return len(values["status"]) + more - len(places)

    def usable(self, cell: Cell, values: Values, sizes: Collection[int]) -> Values:
        old, new = (self._method.usable(cell, part, sizes) for part in self._split(cell, values))
        return {name: np.concatenate([old[name], new[name]]) for name in values}

    def estimate(self, cell: Cell, values: Values) -> Estimate:
        """The more precise of the two generations' estimates."""
        old, new = self._split(cell, values)
        found = self._method.estimate(cell, new)
        if not np.isfinite(old["log_rate"]).any():
            return found
        former = self.old_estimate(cell, old).flagged(self.doubt(cell))
        is_better = found.used and (former.flags or found.rel_error <= former.rel_error)
        return found if is_better and not former.data_flag else former


class _OldHarmonic(_WithOldBatches):
    """The samples in stores of format 1 have hundreds of times the variance, and shorter runs."""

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
            found = found.flagged(_UNCORRECTED.with_figures(min(bias, LARGEST_STATED)))
        found = with_rate(
            found, log_rate, error, abs(settings.returns) + settings.lost, found.bond_counts
        )
        life = exponential(np.array([log_rate + np.log(cell.time_unit)]))
        return found._replace(curve=survival_of(cell, life, found))


def _left_out(cell: Cell) -> float:
    """A bound on the first anharmonic estimator's bias, beyond that of today's."""
    settings = anharmonic_settings(cell)
    profiles = settings.energy.profiles
    cut_short = (profiles.energy[:, -1] < profiles.barrier - _FORMER_END).any()
    heals = _HEALING if cut_short and len(settings.lost[0]) > 1 else 0.0
    returns = _RETURNS * abs(settings.stages.returns[0])
    step = (
        0.0 if cell.dt else time_step.AIM - step_aim(cell, settings.stages)
    )  # it was never shortened
    return heals + returns + step + broken_within(cell, settings.run_time)


def _step_misses_a_table(cell: Cell) -> bool:
    """Whether one step can change a bond's energy by much, beside what friction takes from it.

    Simpson's rule all but gives a smooth potential's work over a step, so its error is a measure of
    walls and kinks. The bond has a few kT more than it needs to break.
    """
    chain, settings = reduced(cell), anharmonic_settings(cell)
    if not (chain.kind.tabulated and chain.mass):
        return False
    profiles = settings.energy.profiles
    bonds, energy = profiles.bonds[:, None], profiles.barrier[:, None] + 5
    x = np.linspace(profiles.bonds.compression_for(energy[:, 0]), profiles.x[:, -1], 4097, axis=1)
    kinetic = np.clip(energy - bonds.tilted_energy(x), 0, energy)
    factor = time_step.step_factor(chain, settings.step) * profiles.diffusion[:, None]
    half = np.sqrt(factor * kinetic)  # of the displacement in a step
    low, middle, high = (bonds.restoring_force(x + side * half) for side in (-1, 0, 1))
    work = bonds.tilted_energy(x + half) - bonds.tilted_energy(x - half)
    errors = work - half * (low + 4 * middle + high) / 3
    return bool(np.abs(errors).max() ** 2 > _ROUGH * breaking_of(chain).loss)


@lru_cache(maxsize=2**15)
def _doubt(cell: Cell) -> Reason | None:
    settings = anharmonic_settings(cell)
    if settings.pulled_back and (settings.lost < reduced(cell).gaps * (1 - 1e-9)).any():
        return _HEALED
    return _LONG_STEP if _step_misses_a_table(cell) else None


class _OldAnharmonic(_WithOldBatches):
    """The first estimator's runs ended sooner, and nothing corrected for that."""

    def doubt(self, cell: Cell) -> Reason | None:
        return _doubt(cell)

    def old_estimate(self, cell: Cell, old: Values) -> Estimate:
        return self._method.estimate_with_bias(cell, old, _left_out(cell))


class _OldSlowRamp(_WithOldBatches):
    """Old rates at held tensions came from the first anharmonic estimator too."""

    def doubt(self, cell: Cell) -> Reason | None:
        if self._method.start_refusal(cell):
            return None
        return next(filter(None, map(_doubt, held(cell).cells)), None)

    def old_estimate(self, cell: Cell, old: Values) -> Estimate:
        if self._method.start_refusal(cell):
            return self._method.estimate_with_bias(cell, old, 0.0)
        left_out = ramp_settings(cell).weights @ list(map(_left_out, held(cell).cells))
        return self._method.estimate_with_bias(cell, old, float(left_out))


def reader_of(method: Method, cell: Cell, *stored: Values) -> Method | _WithOldBatches:
    """What to ask about these stored results: their method itself, unless some are old."""
    if not isinstance(method, Rates):
        return method.as_begun(stored[0])
    kind = cell.kind
    earlier = _OldSlowRamp if kind.ramped else _OldHarmonic if kind.gaussian else _OldAnharmonic
    reader = earlier(method)
    return reader if any(reader.is_old(cell, values).any() for values in stored) else method

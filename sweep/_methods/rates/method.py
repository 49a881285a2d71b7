"""What the methods that estimate a rate, in independent batches, have in common.

A chain that starts at rest breaks later than 1 / rate says, and an anharmonic bond that has escaped
must still slide to b. The mean time is that of the refined theory's hazard, scaled so that it
settles at the measured rate, plus that slide.
"""

import math
from abc import abstractmethod
from collections.abc import Callable, Collection
from functools import lru_cache
from itertools import takewhile
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from sweep._methods.interface.estimate import Estimate, no_estimate, pooled
from sweep._methods.interface.method import Goal, Method
from sweep._methods.interface.stopping import batch_counts, batches_confirmed, batches_needed
from sweep._methods.interface.tables import BATCHES, DONE, Values, Variable
from sweep._methods.interface.task import Finished, Outcome, Paused, Portions, Task, joined
from sweep._methods.rates.checks import Check, stored, verdict
from sweep._methods.rates.progress import Pause, Progress
from sweep._methods.rates.statistics import (
    LARGEST_STATED,
    bond_counts,
    survival_of,
    with_bias,
    with_rate,
)
from sweep._model.cell import Cell, Kind, cell_key
from sweep._numerics import Array, Indices
from sweep._reasons import Reason, TooStrong
from sweep.theory._core.lifetimes import at_rate
from sweep.theory._core.prediction import LOWEST_BARRIER
from sweep.theory._dispatch import barrier_of, refined_theory


class Batches(NamedTuple):
    log_rates: Array  # in the user's units
    shares: Array  # by bond too
    checks: list[Check | None]  # empty if the method has none


# From the cell's key and the batches' indices. It raises `Pause` if the `Progress` says so.
Sampler: TypeAlias = Callable[[NDArray[np.uint32], Indices, Progress], Batches]

LARGEST_BIAS = 0.03  # the bounds on the bias are of first order, and are not trusted beyond this
BIAS_SHARE = 0.8  # of rtol, at most: that leaves 0.6 of it for the statistical error

_MOST_UNCOUNTED = 2000  # batches without one break: reaching 1 % would take 20 million of them
_SLIGHT = 1e-4  # a correction that is not worth naming: the least that `rtol` can be


def _delays(cell: Cell) -> str:
    """What makes the mean time longer than 1 / rate, in words."""
    if cell.kind.tabulated:
        return "thermalisation, the slide to b or the wait in a second well"
    return "thermalisation" if cell.kind.harmonic else "thermalisation or the slide to b"


def _direct(cell: Cell) -> str:
    """The name of the method that simulates this chain to its break."""
    return "bridge" if cell.kind.gaussian else "langevin"


def remedy(cell: Cell) -> str:
    """What to do where a rate is not accurate enough. It must also suit a user of `auto`."""
    return f"use method={_direct(cell)!r}, which method='auto' chooses where it is affordable"


def corrections_of(cell: Cell) -> float:
    """The theory's corrections to 1 / rate for thermalisation and the slide, relative to it."""
    theory = refined_theory(cell)
    slide = theory.slide_in_rate * math.exp(-theory.log_time)
    return abs(theory.log_time + theory.log_rate) + slide


class Rates(Method):
    """A method that gives batches. A subclass adds its sampler, with its bias and cost."""

    name = "rare"
    table = BATCHES
    settings = ("rtol",)

    @abstractmethod
    def sampler(self, cell: Cell) -> Sampler:
        """A cell's sampler, ready for one thread. This loads numba."""

    @abstractmethod
    def samples(self, cell: Cell) -> int:
        """The number of samples in a batch."""

    def resolution(self, cell: Cell) -> float:
        """How much one sample can change its batch's rate, relative to that."""
        return 1 / self.samples(cell)

    def log_correction(self, cell: Cell) -> float:
        """What theory adds to the logarithm of the measured rate, for what outlasts a sample."""
        return 0.0

    @abstractmethod
    def generation(self, kind: Kind) -> int:
        """The number that tells its batches from an earlier estimator's, or 0 if there was none."""

    def variables(self, kind: Kind) -> dict[str, Variable]:
        """Without `generation`, anharmonic batches count as old, which only widens their error."""
        meaning = {"long_name": "which estimator gave a finished batch"}
        return {"generation": Variable("int8", 0, meaning, optional=not kind.gaussian)}

    # The errors

    @abstractmethod
    def bias(self, cell: Cell) -> float:
        """A bound on the rate's systematic error, relative to it."""

    def step_error(self, cell: Cell) -> float:
        """The part of `bias` that is expected of the step, for a method that checks it."""
        return 0.0

    def thermalisation_error(self, cell: Cell) -> float:
        """A bound on the error of the theory's corrections, for thermalisation and the slide to b.

        It is all of those corrections, unless a method knows more.
        """
        return corrections_of(cell)

    def systematic_error(self, cell: Cell) -> float:
        """The systematic part of the mean time's relative error."""
        return self.bias(cell) + self.thermalisation_error(cell)

    def _allowed_error(self, cell: Cell, rtol: float, more: float = 0.0) -> float:
        """The rate's statistical error that leaves room for the systematic one, and for `more`."""
        systematic = _limits(self, cell).systematic_error + more
        return math.sqrt(rtol**2 - min(BIAS_SHARE * rtol, systematic) ** 2)

    # Refusals and warnings

    def start_refusal(self, cell: Cell) -> str:
        if (barrier := barrier_of(cell)) >= LOWEST_BARRIER:
            return ""
        return TooStrong(
            f"has {barrier:.3g} kT, below the {LOWEST_BARRIER:g} kT that a rate needs: "
            f"use method='auto', or {_direct(cell)!r}, which is quick there"
        )

    def midway_refusal(self, cell: Cell, values: Values) -> str:
        done = values["log_rate"][values["status"] == DONE]
        if len(done) < _MOST_UNCOUNTED or np.isfinite(done).any():
            return ""
        return self.without_breaks(cell, len(done)).flag

    def warning(self, cell: Cell, goal: Goal) -> Reason | None:
        if self.systematic_error(cell) <= min(BIAS_SHARE * goal.rtol, LARGEST_BIAS):
            return None
        return Reason(
            f"the barrier is too low or {_delays(cell)} too long for a rate to give the mean time "
            f"within rtol, and rel_error may exceed it: {remedy(cell)}"
        )

    # Running

    def expected_batches(self, cell: Cell, goal: Goal, variance: float) -> int:
        """The batches that the goal will take, if one sample has that relative variance."""
        allowed = self._allowed_error(cell, goal.rtol)
        needed = max(variance / self.samples(cell) / allowed**2, self.resolution(cell) / allowed)
        return next(batch_counts(min(needed, 1e18)))

    def wanted(self, cell: Cell, values: Values, goal: Goal) -> int:
        limits = _limits(self, cell)

        def suffice(leading: Values) -> bool:
            more = verdict(leading, limits.step_error).excess
            allowed = self._allowed_error(cell, goal.rtol, more)
            return more <= 0 or pooled(leading["log_rate"])[1] <= allowed

        allowed = self._allowed_error(cell, goal.rtol)
        proposed = batches_needed(values["log_rate"], allowed, limits.resolution)
        return batches_confirmed(values, proposed, suffice)

    def _values_of(self, cell: Cell, batches: Batches) -> Values:
        """The variables that are stored for the batches that the sampler gave."""
        values: Values = {"log_rate": batches.log_rates, "bond_share": batches.shares.astype("f4")}
        if generation := self.generation(cell.kind):
            values["generation"] = np.full(len(batches.log_rates), generation, np.int8)
        return values | (stored(batches.checks) if batches.checks else {})

    def run(self, task: Task) -> Outcome:
        sample, key = self.sampler(task.cell), cell_key(task.cell, task.method, task.seed)
        waiting, left, parts = list(task.paused), task.fresh, []
        portions = Portions(task, first_size=1)
        while waiting or len(left):
            if resumed := waiting and waiting.pop():
                indices, saved = np.array([resumed.replica]), resumed.state
            else:
                indices, left, saved = left[: portions.size], left[portions.size :], b""
            progress = Progress(lambda: portions.is_overdue, saved)
            try:
                values = self._values_of(task.cell, sample(key, indices, progress))
            except Pause:
                if len(indices) == 1:
                    waiting.append(Paused(int(indices[0]), 0, progress.saved()))
                else:  # little is lost: batches are taken together only if they are mostly short
                    left = np.concatenate([indices, left])
                portions.record()
                break
            parts.append(Finished(indices, values | {"status": np.full(len(indices), DONE, "i1")}))
            portions.record(used_up=not resumed)
            if portions.time_is_up:
                break
        return Outcome(*joined(parts), waiting, left, portions.elapsed)

    # Estimating

    def usable(self, cell: Cell, values: Values, sizes: Collection[int]) -> Values:
        """The most leading batches at which a cell could have stopped."""
        done = (values["status"] == DONE) & ~np.isnan(values["log_rate"])
        leading = len(done) if done.all() else int(done.argmin())
        used = max(takewhile(lambda count: count <= leading, batch_counts()), default=0)
        return {name: array[:used] for name, array in values.items()}

    def without_breaks(self, cell: Cell, used: int) -> Estimate:
        """What stands for the estimate from so many batches, none of which gives a rate."""
        if not used:
            return no_estimate(cell)
        flag = Reason(f"no sample of {{:,}} batches led to a break: use method={_direct(cell)!r}")
        return no_estimate(cell, flag.with_figures(used))._replace(used=used)

    def estimate(self, cell: Cell, values: Values) -> Estimate:
        checked = verdict(values, _limits(self, cell).step_error if len(values["status"]) else 0)
        found = self.estimate_with_bias(cell, values, checked.excess)
        failed = checked.excess > LARGEST_BIAS
        if failed or (found.flags and checked.excess > 0):  # the checks may not be the only reason
            found = found._replace(flags=self.estimate_with_bias(cell, values, 0.0).flags)
            if failed or not found.flags:
                found = found.flagged(Reason(f"{checked.fault}, or {remedy(cell)}"))
        return found._replace(notes=found.notes + checked.notes)

    def estimate_with_bias(self, cell: Cell, values: Values, more: float) -> Estimate:
        """The estimate from batches whose rates have so much `more` bias than `bias` says."""
        used = len(log_rates := values["log_rate"])
        if not np.isfinite(log_rates).any():
            return self.without_breaks(cell, used)
        log_rate, scatter = pooled(log_rates)
        # Batches that agree show only that misses are rarer than one in all their samples.
        scatter = max(scatter, self.resolution(cell) / used)
        theory, systematic = refined_theory(cell), self.systematic_error(cell) + more
        log_unit, log_settled = np.log(cell.time_unit), log_rate + self.log_correction(cell)
        life = at_rate(theory, log_settled + log_unit)
        log_mean = float(life.log_time + log_unit)

        # The bonds thermalise at different speeds.
        settled = np.maximum(theory.settled_probability, 1e-30)
        from_rest = np.maximum(theory.bond_probability, 1e-30) / settled
        estimator = "rate+theory" if abs(log_mean + log_rate) > _SLIGHT else "rate"
        found = Estimate(bond_counts(cell, values, from_rest, systematic), used, estimator)
        found = with_bias(found, log_mean, scatter, systematic)
        # The rate is that of chains in equilibrium. If many break before their slowest mode has
        # relaxed, the few that last have that mode compressed, and their rate is lower.
        early = theory.thermalisation_time * math.exp(life.log_rate)
        selection = min(systematic * early, LARGEST_STATED)
        bias = self.bias(cell) + more + selection
        found = with_rate(found, log_settled, scatter, bias, bond_counts(cell, values, 1.0, bias))
        if not systematic <= LARGEST_BIAS:  # or it is NaN
            why = Reason(
                "a rate may miss the mean time by {:.0%} "
                f"(the barrier is low, or {_delays(cell)} long): {remedy(cell)}"
            )
            found = found.flagged(why.with_figures(min(systematic, LARGEST_STATED)))
        return found._replace(curve=survival_of(cell, life, found))


class _Limits(NamedTuple):
    systematic_error: float
    resolution: float
    step_error: float


@lru_cache(maxsize=2**15)
def _limits(method: Rates, cell: Cell) -> _Limits:
    """All that the stopping rule needs of the theory. It asks again and again, cell after cell."""
    return _Limits(method.systematic_error(cell), method.resolution(cell), method.step_error(cell))

"""What the methods that estimate a rate, in independent batches, have in common.

A chain that starts at rest breaks later than 1 / rate says, and a smooth bond that has escaped must
still slide to b. The mean time is that of the refined theory's hazard, scaled so that it settles at
the measured rate, plus that slide.
"""

import math
import time
from abc import abstractmethod
from collections.abc import Callable, Collection, Iterator
from functools import lru_cache, partial
from itertools import takewhile
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from sweep._methods.interface.estimate import Curve, Estimate, nothing, with_interval
from sweep._methods.interface.method import Goal, Method
from sweep._methods.interface.tables import BATCHES, DONE, Values
from sweep._methods.interface.task import Indices, Outcome, Task
from sweep._model.cell import Cell, cell_key
from sweep._model.springs import Array, bond_count
from sweep.theory._core.hazard import at_rate
from sweep.theory._core.prediction import LOWEST_BARRIER, Prediction
from sweep.theory._dispatch import barrier_of, refined_theory

# From the cell's key and batches' indices to their log rates, in the user's units, and bond shares.
Sampler: TypeAlias = Callable[[NDArray[np.uint32], Indices], tuple[Array, Array]]

_FIRST_RUNG = 32  # batches: enough to trust their scatter
_LONGEST_LEAP = 64  # times the batches so far
_MOST_UNCOUNTED = 2000  # batches without one break: reaching 1 % would take 20 million of them
_MOST_BIAS = 0.8  # of rtol: the rest is left for the statistical error
UNBOUNDED = 0.03  # the bounds on the bias are of first order, and are not trusted beyond this
_SLIGHT = 1e-4  # a correction that is not worth naming
_SLICE = 0.02  # seconds between looks at the clock


def rungs() -> Iterator[int]:
    """The numbers of batches at which a cell may stop: fixed, so that timing plays no part."""
    count = _FIRST_RUNG
    while True:
        yield count
        count += count // 4


def _rung_from(needed: float) -> int:
    return next(count for count in rungs() if count >= needed)


def pooled(log_rates: Array) -> tuple[float, float]:
    """The logarithm of the batches' mean rate, and its relative standard error."""
    if not np.isfinite(largest := log_rates.max()):
        return np.nan, np.inf
    rates = np.exp(log_rates - largest)
    error = rates.std(ddof=1) / rates.mean() / np.sqrt(len(rates))
    return float(largest + np.log(rates.mean())), float(error)


def with_bias(
    log_mean: float, scatter: float, bias: float, used: int
) -> tuple[float, float, float, float]:
    """`with_interval` for both errors, of which only the scatter is itself uncertain (Welch and
    Satterthwaite)."""
    error = math.hypot(scatter, bias)
    return with_interval(log_mean, error, 1 + (used - 1) * min(error / scatter, 1e3) ** 4)


def bond_counts(cell: Cell, values: Values, correction: Array | float, bias: float) -> Array:
    """Counts from as many equal breaks as would scatter like these weighted ones."""
    used = len(log_rates := values["log_rate"])
    weights = np.exp(log_rates - pooled(log_rates)[0]) / used
    shares = values["bond_share"][:, : bond_count(cell.ends, cell.M)]
    measured = weights @ shares
    scatter = float(weights**2 @ ((shares - measured) ** 2).sum(axis=1)) * used / (used - 1)
    frequency = np.maximum(measured, 0) * correction
    frequency /= frequency.sum()
    scatter += float(((bias * frequency * (1 - frequency)) ** 2).sum())
    spread = float(frequency @ (1 - frequency))
    return np.asarray(frequency * (spread / scatter if min(spread, scatter) > 1e-14 else used))


def curve_of(cell: Cell, life: Prediction, found: Estimate) -> Curve:
    """The band is that of the mean, as a factor on the whole hazard."""
    factor = np.exp(found.log_high - found.log_mean)
    end = 5 * math.exp(min(found.log_mean, 700))
    return Curve(partial(_survival, life, cell.time_unit, factor), end, "rate")


def _survival(life: Prediction, unit: float, factor: float, t: Array) -> tuple[Array, Array, Array]:
    with np.errstate(over="ignore"):
        whole = life.survival(t / unit)
    return whole, whole**factor, whole ** (1 / factor)


def in_slices(task: Task, batches: Callable[[Indices], Values]) -> Outcome:
    """Run a task's batches until they are done or its time is up. At least one is."""
    began = now = time.perf_counter()
    parts, done, count = [batches(task.fresh[:1])], min(len(task.fresh), 1), 1
    while True:
        before, now = now, time.perf_counter()
        if done == len(task.fresh) or now - began >= task.seconds:
            break
        count = max(1, int(count * min(32, _SLICE / max(now - before, 1e-6))))
        parts.append(batches(task.fresh[done : done + count]))
        done = min(done + count, len(task.fresh))
    values = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    values["status"] = np.full(done, DONE, np.int8)
    return Outcome(task.fresh[:done], values, [], task.fresh[done:], now - began)


def _delays(cell: Cell) -> str:
    return "the warm-up or the slide to b" if cell.smooth else "the warm-up"


class Rates(Method):
    name = "rare"
    table = BATCHES
    settings = ("rtol",)
    direct = "bridge"  # the method that simulates the same chains to their breaks

    @abstractmethod
    def sampler(self, cell: Cell) -> Sampler:
        """Ready for one thread. This loads numba."""

    @abstractmethod
    def samples(self, cell: Cell) -> int:
        """In a batch."""

    @abstractmethod
    def bias(self, cell: Cell) -> float:
        """A bound on the rate's systematic error, relative to it."""

    def late(self, cell: Cell) -> float:
        """What theory adds to the logarithm of the measured rate, for what outlasts a run."""
        return 0.0

    def warm_up_error(self, cell: Cell) -> float:
        """A bound on the error of the theory's corrections, for the warm-up and the slide to b.

        It is all of them, unless more is known.
        """
        theory = refined_theory(cell)
        slide = theory.slide_in_rate * math.exp(-theory.log_time)
        return abs(theory.log_time + theory.log_rate) + slide

    def systematic(self, cell: Cell) -> float:
        """The systematic part of the mean time's relative error."""
        return self.bias(cell) + self.warm_up_error(cell)

    def _allowed(self, cell: Cell, rtol: float) -> float:
        """The statistical error that leaves room for the systematic one, if there is any room."""
        return math.sqrt(rtol**2 - min(_MOST_BIAS * rtol, _limits(self, cell)[0]) ** 2)

    def _pooled(self, cell: Cell, log_rates: Array) -> tuple[float, float]:
        """Batches that agree show only that misses are rarer than one in all their samples."""
        log_rate, error = pooled(log_rates)
        return log_rate, max(error, self.resolution(cell) / len(log_rates))

    def resolution(self, cell: Cell) -> float:
        """How much one sample can change its batch's rate, relative to that."""
        return 1 / self.samples(cell)

    def expected(self, cell: Cell, goal: Goal, spread: float) -> int:
        """The batches that the goal will take, if one sample has that relative variance."""
        allowed = self._allowed(cell, goal.rtol)
        needed = max(spread / self.samples(cell) / allowed**2, self.resolution(cell) / allowed)
        return _rung_from(min(needed, 1e18))

    def objection(self, cell: Cell) -> str:
        if (barrier := barrier_of(cell)) >= LOWEST_BARRIER:
            return ""
        return (
            f"has {barrier:.3g} kT, below the {LOWEST_BARRIER:g} kT that a rate needs: "
            f"use method='auto', or {self.direct!r}, which is quick there"
        )

    def doubt(self, cell: Cell, goal: Goal) -> str:
        return (
            f"the barrier is too low or {_delays(cell)} too long for a rate to give the mean time "
            f"within rtol, and rel_error may exceed it: use method='auto' or {self.direct!r} there"
        ) * (not self.systematic(cell) <= min(_MOST_BIAS * goal.rtol, UNBOUNDED))

    def wanted(self, cell: Cell, values: Values, goal: Goal) -> int:
        """The first rung, and then each time the one that the scatter so far calls for."""
        log_rates, count, allowed = values["log_rate"], _FIRST_RUNG, self._allowed(cell, goal.rtol)
        while count <= len(log_rates) and not np.isnan(log_rates[:count]).any():
            scatter, floor = pooled(log_rates[:count])[1], _limits(self, cell)[1] / count
            if max(scatter, floor) <= allowed:
                break
            # From few batches, aim short: the scatter is uncertain, and a second leap is cheap.
            leap = max((scatter / allowed) ** 2 * (1 - 1 / math.sqrt(count)), floor / allowed)
            count = _rung_from(max(count * min(leap, _LONGEST_LEAP), count + 1))
        return count

    def futility(self, cell: Cell, values: Values) -> str:
        done = values["log_rate"][values["status"] == DONE]
        if len(done) < _MOST_UNCOUNTED or np.isfinite(done).any():
            return ""
        return self.uncounted(cell, len(done)).doubt

    def uncounted(self, cell: Cell, used: int) -> Estimate:
        """The estimate from so many batches, none of which gives a rate."""
        if not used:
            return nothing(cell)
        doubt = f"no sample of {used:,} batches led to a break: use method={self.direct!r}"
        return nothing(cell)._replace(used=used, doubt=doubt)

    def run(self, task: Task) -> Outcome:
        sample, key = self.sampler(task.cell), cell_key(task.cell, task.method, task.seed)

        def batches(indices: Indices) -> Values:
            log_rates, shares = sample(key, indices)
            return {"log_rate": log_rates, "bond_share": shares.astype(np.float32)}

        return in_slices(task, batches)

    def usable(self, cell: Cell, values: Values, whole: Collection[int]) -> Values:
        done = (values["status"] == DONE) & ~np.isnan(values["log_rate"])
        leading = len(done) if done.all() else int(done.argmin())
        used = max(takewhile(lambda rung: rung <= leading, rungs()), default=0)
        return {name: array[:used] for name, array in values.items()}

    def estimate(self, cell: Cell, values: Values) -> Estimate:
        used = len(log_rates := values["log_rate"])
        if not np.isfinite(log_rates).any():
            return self.uncounted(cell, used)
        log_rate, scatter = self._pooled(cell, log_rates)
        theory, log_unit, bias = refined_theory(cell), np.log(cell.time_unit), self.systematic(cell)
        life = at_rate(theory, log_rate + self.late(cell) + log_unit)
        log_mean = float(life.log_time + log_unit)
        corrected = abs(log_mean + log_rate) > _SLIGHT

        # The bonds warm up at different speeds.
        settled = np.maximum(theory.settled_probability, 1e-30)
        counts = bond_counts(
            cell, values, np.maximum(theory.bond_probability, 1e-30) / settled, bias
        )
        doubt = (
            f"a rate may miss the mean time by {min(bias, 9.99):.0%} (the barrier is low, or "
            f"{_delays(cell)} long): use method='auto' or {self.direct!r}"
        ) * (not bias <= UNBOUNDED)
        interval = with_bias(log_mean, scatter, bias, used)
        found = Estimate(*interval, used, counts, "rate+theory" if corrected else "rate", doubt)
        return found._replace(curve=curve_of(cell, life, found))


@lru_cache(maxsize=2**15)
def _limits(method: Rates, cell: Cell) -> tuple[float, float]:
    """All that the stopping rule needs of the theory. It asks again and again, cell after cell."""
    return method.systematic(cell), method.resolution(cell)

"""A slow ramp's distribution, from rates at a few *held* tensions.

A batch is one batch of the method for a constant tension at each of them. Its `log_rate` and
`bond_share` are means over those, each weighted by its share in the mean time.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import special

from sweep._methods.interface.cost import Cost
from sweep._methods.interface.estimate import (
    Estimate,
    Force,
    HeldRate,
    SurvivalCurve,
    no_estimate,
    pooled,
)
from sweep._methods.interface.method import Goal
from sweep._methods.interface.stopping import FEWEST_BATCHES, batches_confirmed
from sweep._methods.interface.tables import Values, Variable
from sweep._methods.rates.method import LARGEST_BIAS, Batches, Rates, Sampler, remedy
from sweep._methods.rates.progress import Progress
from sweep._methods.rates.slow_ramp import interpolation
from sweep._methods.rates.slow_ramp.interpolation import HELD_COUNT, at_tension, hazard_of, held
from sweep._methods.rates.slow_ramp.settings import held_method, settings_for
from sweep._methods.rates.statistics import bond_counts, survival_of, with_bias
from sweep._model.cell import Cell, Kind
from sweep._model.chain import reduced
from sweep._model.checks import exists
from sweep._model.ramp import ramp_of, reduced_ramp
from sweep._numerics import Array, Indices, groups_of
from sweep._reasons import Reason, TooStrong
from sweep._units.dimensions import FORCE, TIME
from sweep.theory._core.hazard import Hazard
from sweep.theory._core.lifetimes import under_ramp
from sweep.theory._core.prediction import LOWEST_BARRIER
from sweep.theory._dispatch import barrier_of, refined_theory
from sweep.theory._general.slow_ramp import SEVERAL_WAITS, TOO_FAST

_MOST_LAG = 0.25  # the distribution's width is off by about a tenth of the lag
# Of a rate's logarithm from the theory's. The held tensions are 1.75 apart in the logarithm of the
# cumulative hazard, so beyond this they miss the breaks.
_FURTHEST = 1.5

_TOO_FAST = "too fast for rates at fixed tensions"
_MISSED = Reason("the theory is too far off to choose the fixed tensions: simulate this ramp")
HELD_VARIABLES = {
    "held_time": "time at which the ramp reaches held_tension",
    "held_tension": "fixed tension at which a rate was estimated",
    "held_log_rate": "natural logarithm of the batch's estimate of the rate at held_tension",
}
_DIMENSIONS = {"held_time": TIME, "held_tension": FORCE}


class _Measured(NamedTuple):
    """Batches set against the theory. The first axis runs over the held tensions."""

    times: Array  # reduced
    excess: Array  # by batch too: the logarithm of its rate over the theory's
    shares: Array  # by bond too: the theory's


def _measured(cell: Cell, values: Values) -> _Measured:
    """Set each batch against the theory at its own tensions, and pool them at their mean times.

    The theory chooses the tensions, so those of two releases may differ.
    """
    order = values["held_time"].argsort(axis=1)
    stored = {name: np.take_along_axis(values[name], order, axis=1) for name in HELD_VARIABLES}
    groups = groups_of(*stored["held_tension"].T)
    tensions = stored["held_tension"][groups.first]
    theories = [[refined_theory(at_tension(cell, f)) for f in row] for row in tensions]
    expected = np.array([[theory.log_rate for theory in row] for row in theories])[groups.of]
    shares = [[theory.settled_probability for theory in row] for row in theories]
    excess = stored["held_log_rate"] + np.log(cell.time_unit) - expected
    times = (stored["held_time"] / len(excess)).sum(axis=0) / cell.time_unit
    return _Measured(times, excess.T, np.average(shares, axis=0, weights=groups.counts))


def _mean_excess(cell: Cell, measured: _Measured) -> Array:
    """Each batch's log rate over the theory's, which does not depend on its tensions."""
    log_weights = np.log(settings_for(cell).weights + 1e-300)
    return np.asarray(np.logaddexp.reduce(measured.excess.T + log_weights, axis=1))


def _contradiction(cell: Cell, values: Values) -> str:
    """How the stored variables disagree, as they do once some are overwritten or masked."""
    times = np.sort(values["held_time"], axis=1)
    if any(np.isnan(values[name]).any() for name in HELD_VARIABLES) or (np.diff(times) <= 0).any():
        return "some of the values along 'held' are masked or repeated"
    if not ramp_of(cell).agrees_with(values["held_time"], values["held_tension"]):
        return "held_tension does not agree with held_time"
    means, logs = values["log_rate"], values["held_log_rate"]
    if not np.allclose(means, means.clip(logs.min(axis=1), logs.max(axis=1)), atol=1e-3):
        return "log_rate does not agree with held_log_rate"
    return ""


def _force(cell: Cell, hazard: Hazard, delay: float, error: float) -> Force:
    """The rupture force, if all breaks come `delay` later, at times with this relative error."""
    breaks, ramp = hazard.breaks(), ramp_of(cell)
    times = (breaks.times + delay) * cell.time_unit
    mean, std = breaks.moments(ramp.rise_at(times))
    change = float(breaks.chance @ ramp.force_per_log_time(times))
    return Force(cell.tension + float(mean), error * abs(change), float(std))


def _curve(cell: Cell, hazard: Hazard, found: Estimate) -> SurvivalCurve:
    """The survival curve, within the factors on the hazard that move the mean to its limits."""
    half = min((found.log_high - found.log_mean) / settings_for(cell).sensitivity, 100)
    life = under_ramp(hazard, refined_theory(cell).bond_probability, reduced_ramp(reduced(cell)))
    curve = survival_of(cell, life, found._replace(log_high=found.log_mean + half))
    return curve._replace(end=float(hazard.time_at(np.array(2.0))) * cell.time_unit)


class SlowRamp(Rates):
    """A slowly pulled chain breaks at the rate of the moment, which `held_method` estimates."""

    def takes(self, kind: Kind) -> bool:
        return kind.ramped and held_method(kind).takes(kind._replace(ramped=False))

    def generation(self, kind: Kind) -> int:
        return 0 if kind.gaussian else held_method(kind).generation(kind)

    def variables(self, kind: Kind) -> dict[str, Variable]:
        return ({} if kind.gaussian else held_method(kind).variables(kind)) | {
            name: Variable(
                "float64",
                np.nan,
                {"long_name": meaning},
                "held",
                HELD_COUNT,
                dimension=_DIMENSIONS.get(name),
            )
            for name, meaning in HELD_VARIABLES.items()
        }

    def input_refusal(self, cell: Cell) -> str:
        return held_method(cell.kind).input_refusal(at_tension(cell, cell.tension))

    def start_refusal(self, cell: Cell) -> str:
        method = held_method(cell.kind)
        if at_first := method.start_refusal(at_tension(cell, cell.tension)):
            return at_first
        too_fast = TooStrong(f"is pulled {_TOO_FAST}, which leave it no barrier: use method='auto'")
        if np.isnan((theory := refined_theory(cell)).log_time):
            return too_fast if TOO_FAST in theory.reasons else f"has no rates, as {theory.note}"
        for each in held(cell).cells:
            if not exists(each) or barrier_of(each) < LOWEST_BARRIER:
                return too_fast
            if refusal := method.start_refusal(each):
                return f"reaches a tension at which it {refusal}"
        return ""

    def warning(self, cell: Cell, goal: Goal) -> Reason | None:
        # The theory leaves weak friction out, and knows only roughly what that costs.
        if -refined_theory(held(cell).cells[-1]).log_depopulation > 0.7 * _FURTHEST:
            return _MISSED
        if SEVERAL_WAITS in refined_theory(cell).reasons:
            return Reason(f"{SEVERAL_WAITS}: {remedy(cell)}")
        if super().warning(cell, goal) or settings_for(cell).lag > _MOST_LAG:
            return Reason(
                f"the ramp is {_TOO_FAST} to give the mean time within rtol, or the spread of the "
                f"forces: {remedy(cell)}"
            )
        return None

    def samples(self, cell: Cell) -> int:
        return sum(map(held_method(cell.kind).samples, held(cell).cells))

    def resolution(self, cell: Cell) -> float:
        resolutions = [held_method(cell.kind).resolution(each) for each in held(cell).cells]
        return float(np.hypot.reduce(settings_for(cell).weights * resolutions))

    def bias(self, cell: Cell) -> float:
        return settings_for(cell).bias / settings_for(cell).sensitivity

    def step_error(self, cell: Cell) -> float:
        if self.start_refusal(cell):
            return 0.0
        errors = [held_method(cell.kind).step_error(each) for each in held(cell).cells]
        return float(np.mean(errors))  # each held tension is checked as often

    def systematic_error(self, cell: Cell) -> float:
        return settings_for(cell).bias

    def _allowed_error(self, cell: Cell, rtol: float, more: float = 0.0) -> float:
        """The rate may be far less precise than the mean time, which it changes little."""
        sensitivity = settings_for(cell).sensitivity
        return super()._allowed_error(cell, rtol, sensitivity * more) / sensitivity

    def cost(self, cell: Cell, goal: Goal) -> Cost:
        weights = settings_for(cell).weights
        looser = goal._replace(rtol=self._allowed_error(cell, goal.rtol) / np.hypot.reduce(weights))
        costs = [held_method(cell.kind).cost(each, looser) for each in held(cell).cells]
        needed = costs[int(weights.argmax())].needed
        return Cost(sum(cost.each for cost in costs), needed, sum(cost.fixed for cost in costs), 1)

    def sampler(self, cell: Cell) -> Sampler:
        """A sampler whose log rates are by batch and held tension."""
        settings, method, cells = settings_for(cell), held_method(cell.kind), held(cell).cells
        samplers = [method.sampler(each) for each in cells]
        corrections = np.array([method.log_correction(each) for each in cells])

        def sample(key: NDArray[np.uint32], indices: Indices, progress: Progress) -> Batches:
            found = [one(key, indices * HELD_COUNT + i, progress) for i, one in enumerate(samplers)]
            logs = np.array([each.log_rates for each in found]).T + corrections
            parts = settings.weights * np.exp(logs + np.log(cell.time_unit) - settings.log_rates)
            parts /= np.maximum(parts.sum(axis=1, keepdims=True), 1e-300)
            shares = np.einsum("bs,sbn->bn", parts, np.array([each.shares for each in found]))
            # Checks lie so far apart that a batch has at most one.
            by_batch = zip(*(each.checks for each in found), strict=True)
            return Batches(logs, shares, [next(filter(None, four), None) for four in by_batch])

        return sample

    def _values_of(self, cell: Cell, batches: Batches) -> Values:
        log_rates = batches.log_rates
        settings, (times, cells), count = settings_for(cell), held(cell), len(log_rates)
        log_weights = special.log_softmax(np.log(settings.weights + 1e-300) - settings.log_rates)
        means = np.logaddexp.reduce(log_rates + log_weights, axis=1)
        return super()._values_of(cell, batches._replace(log_rates=means)) | {
            "held_time": np.tile(times * cell.time_unit, (count, 1)),
            "held_tension": np.tile([each.tension for each in cells], (count, 1)),
            "held_log_rate": log_rates,
        }

    def wanted(self, cell: Cell, values: Values, goal: Goal) -> int:
        if self.start_refusal(cell):
            return FEWEST_BATCHES
        log_rates = values["log_rate"].copy()
        if (done := ~np.isnan(log_rates + values["held_tension"].sum(axis=1))).any():
            measured = _measured(cell, {name: values[name][done] for name in HELD_VARIABLES})
            log_rates[done] = _mean_excess(cell, measured)

        def suffice(leading: Values) -> bool:
            if self.warning(cell, goal):  # more would not help
                return True
            return self.estimate(cell, leading).rel_error <= goal.rtol

        proposed = super().wanted(cell, values | {"log_rate": log_rates}, goal)
        return batches_confirmed(values, proposed, suffice)

    def estimate_with_bias(self, cell: Cell, values: Values, more: float) -> Estimate:
        used = len(values["log_rate"])
        if contradiction := _contradiction(cell, values):
            return no_estimate(cell, None).contradicted(contradiction)
        if used and (refusal := self.start_refusal(cell)):
            return no_estimate(cell, Reason(f"the chain {refusal}"))._replace(used=used)
        if not np.isfinite(values["held_log_rate"]).any(axis=0).all():
            return held_method(cell.kind).without_breaks(cell, used)

        theory, expected, settings = refined_theory(cell), hazard_of(cell), settings_for(cell)
        times, batches, shares = measured = _measured(cell, values)
        excess, errors = np.array([pooled(logs) for logs in batches]).T
        hazard = interpolation.corrected(expected, times, excess)
        sensitivities = interpolation.sensitivities(expected, times, excess)
        least = max(settings.sensitivity * self.resolution(cell) / used, 1e-16)
        scatter = max(float(np.hypot.reduce(sensitivities * errors)), least)
        bias = settings.bias + settings.sensitivity * more
        bias += interpolation.interpolation_error(expected, times, excess)

        # A bond's share is the theory's under the ramp, times `now / then` as the breaks come at
        # other tensions than it expected, times the measured share over the theory's `at_held`.
        then, now = (
            interpolation.break_weights(h, times) @ shares + 1e-30 for h in (expected, hazard)
        )
        at_held = (settings.weights * np.exp(excess)) @ shares + 1e-30
        correction = (theory.bond_probability + 1e-30) * now / then / at_held
        relative = values | {"log_rate": _mean_excess(cell, measured)}
        counts = bond_counts(cell, relative, correction, self.bias(cell) + more)

        log_mean = hazard.log_mean + settings.log_delay + math.log(cell.time_unit)
        found = with_bias(Estimate(counts, used, "rate+theory"), log_mean, scatter, bias)
        if SEVERAL_WAITS in theory.reasons:
            found = found.flagged(SEVERAL_WAITS, Reason(remedy(cell)))
        elif not (bias <= LARGEST_BIAS and settings.lag <= _MOST_LAG):
            found = found.flagged(Reason(f"the ramp is {_TOO_FAST}: {remedy(cell)}"))
        elif np.abs(excess).max() > _FURTHEST:
            found = found.flagged(_MISSED)
        delay = math.exp(hazard.log_mean) * math.expm1(settings.log_delay)
        force = _force(cell, hazard, delay, found.rel_error)
        tensions = ramp_of(cell).force_at(times * cell.time_unit)
        biases = [held_method(cell.kind).bias(each) + more for each in held(cell).cells]
        rates = tuple(map(HeldRate, tensions, excess, np.hypot(errors, biases)))
        return found._replace(force=force, curve=_curve(cell, hazard, found), held=rates)

"""A slow ramp's distribution, from rates at a few fixed tensions.

A batch is one batch of the fixed-tension method at each stop of `held`. Its `log_rate` and
`bond_share` are means over the stops, each weighted by its say in the mean time.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import special

from sweep._methods.interface.cost import Cost
from sweep._methods.interface.estimate import Curve, Estimate, Force, nothing
from sweep._methods.interface.method import Goal
from sweep._methods.interface.tables import Values, Variable
from sweep._methods.interface.task import Indices, Outcome, Task
from sweep._methods.rates import method as rates
from sweep._methods.rates.anharmonic.method import SmoothRare
from sweep._methods.rates.harmonic.method import Rare
from sweep._methods.rates.slow_ramp import interpolation as held
from sweep._methods.rates.slow_ramp.interpolation import STOPS
from sweep._model.cell import Cell, cell_key
from sweep._model.chain import force_at, is_force_at
from sweep._model.checks import exists
from sweep._model.springs import Array
from sweep.theory._core.prediction import Prediction
from sweep.theory._dispatch import refined_theory

# The bounds, as docs/ramps.md gives them.
_LAG_ERROR = 0.15  # of the theory's correction for a Hookean chain's lag
_MOST_LAG = 0.25  # the distribution's width is off by about a tenth of the lag
_SUMS = 5e-4  # of the distribution's width: the theory's integration
_FURTHEST = 1.5  # of a rate's logarithm from the theory's: beyond, the stops miss the breaks

_TOO_FAST = "too fast for rates at fixed tensions"
_MISSED = "the theory is too far off to choose the fixed tensions: simulate this ramp"
_STORED = {
    "held_time": "time at which the ramp reaches held_tension",
    "held_tension": "fixed tension at which a rate was estimated",
    "held_log_rate": "natural logarithm of the batch's estimate of the rate at held_tension",
}


class Plan(NamedTuple):
    weights: Array  # of the stops, summing to 1
    leverage: float  # the mean time's relative change for one of the whole hazard
    log_rates: Array  # the theory's, at the stops
    lag: float  # how far the chain's lag moves the logarithm of its hazard
    bias: float  # of the mean time


_HOOKEAN, _SMOOTH = Rare(), SmoothRare()  # made once, as caches tell methods by their identity


def _fixed(cell: Cell) -> rates.Rates:
    return _HOOKEAN if cell.gaussian else _SMOOTH


@lru_cache(maxsize=256)
def _plan(cell: Cell) -> Plan:
    theory, (times, stops), fixed = refined_theory(cell), held.stops(cell), _fixed(cell)
    leverage = np.abs(held.leverage(theory, times, np.zeros(STOPS)))
    whole, mean = float(leverage.sum()), np.exp(theory.log_time)
    weights, settled = leverage / whole, [refined_theory(stop) for stop in stops]
    log_rates = np.array([one.log_rate for one in settled])

    # Between walls some bonds lead and others lag: that shows in their shares alone.
    shares = held.shares_at(theory, times) @ np.array([one.settled_probability for one in settled])
    lag = weights @ np.abs(held.log_hazard(theory, times) - log_rates) + theory.lag / mean / whole
    lag += np.abs(theory.bond_probability - shares).sum() / 2

    bias = whole * lag * (_LAG_ERROR if cell.gaussian else 1) + _SUMS * theory.std_time / mean
    bias += leverage @ [fixed.systematic(stop) for stop in stops]
    bias += fixed.warm_up_error(held.at_tension(cell, cell.tension))
    return Plan(weights, whole, log_rates, float(lag), float(bias))


def _stops_of(cell: Cell, values: Values) -> tuple[Array, Array, Array]:
    """Each stop's reduced time, its batches' log rates less the theory's, and the theory's shares.

    The theory places the stops, so those of two releases may differ. Each batch is set against the
    theory at its own tensions, and the batches are pooled at their mean times.
    """
    order = values["held_time"].argsort(axis=1)
    stops = {name: np.take_along_axis(values[name], order, axis=1) for name in _STORED}
    tensions, which, counts = np.unique(
        stops["held_tension"], axis=0, return_inverse=True, return_counts=True
    )
    theories = [[refined_theory(held.at_tension(cell, f)) for f in row] for row in tensions]
    expected = np.array([[theory.log_rate for theory in row] for row in theories])[which.ravel()]
    shares = [[theory.settled_probability for theory in row] for row in theories]
    excess = stops["held_log_rate"] + np.log(cell.time_unit) - expected
    times = (stops["held_time"] / len(excess)).sum(axis=0) / cell.time_unit
    return times, excess.T, np.average(shares, axis=0, weights=counts)


def _comparable(cell: Cell, values: Values) -> Values:
    """With each `log_rate` over the theory's, so that batches from other stops can be compared."""
    if not len(log_rate := values["log_rate"].copy()):
        return values
    if (done := ~np.isnan(log_rate + values["held_tension"].sum(axis=1))).any():
        excess = _stops_of(cell, {name: values[name][done] for name in _STORED})[1]
        log_rate[done] = np.logaddexp.reduce(excess.T + np.log(_plan(cell).weights + 1e-300), 1)
    return values | {"log_rate": log_rate}


def _force(cell: Cell, life: Prediction, error: float) -> Force:
    """In every chain that is taken, the force is linear in time."""
    times = np.array([np.exp(life.log_time), life.std_time]) * cell.time_unit
    rise, std = force_at(cell._replace(tension=0.0), times)
    return Force(float(cell.tension + rise), float(error * abs(rise)), float(abs(std)))


def _curve(cell: Cell, life: Prediction, found: Estimate) -> Curve:
    """Its band is the factor on the hazard that would move the mean to the interval's ends."""
    half = min((found.log_high - found.log_mean) / _plan(cell).leverage, 100)
    curve = rates.curve_of(cell, life, found._replace(log_high=found.log_mean + half))
    return curve._replace(end=float(held.time_of(life, 2.0)) * cell.time_unit)


class SlowRamp(rates.Rates):
    def refusal(self, cell: Cell) -> str:
        if not cell.ramped:
            return "takes only ramps"
        return _fixed(cell).refusal(held.at_tension(cell, cell.tension))

    def instability(self, cell: Cell) -> str:
        return _fixed(cell).instability(held.at_tension(cell, cell.tension))

    def objection(self, cell: Cell) -> str:
        if at_first := _fixed(cell).objection(held.at_tension(cell, cell.tension)):
            return at_first
        fast = f"is pulled {_TOO_FAST}, which leave it no barrier: use method='auto'"
        if not np.isfinite(refined_theory(cell).log_time):
            return fast
        for stop in held.stops(cell).cells:
            if not exists(stop) or _fixed(cell).objection(stop):
                return fast
        return ""

    def doubt(self, cell: Cell, goal: Goal) -> str:
        stop = held.stops(cell).cells[-1]
        if -refined_theory(stop).log_depopulation > 0.7 * _FURTHEST:
            return _MISSED  # as with very weak friction
        return (
            f"the ramp is {_TOO_FAST} to give the mean time within rtol, or the spread of the "
            "forces: use method='auto' there"
        ) * bool(super().doubt(cell, goal) or _plan(cell).lag > _MOST_LAG)

    def variables(self, cell: Cell) -> dict[str, Variable]:
        return {
            name: Variable("float64", np.nan, {"long_name": meaning}, "held", STOPS)
            for name, meaning in _STORED.items()
        }

    def samples(self, cell: Cell) -> int:
        return sum(_fixed(cell).samples(stop) for stop in held.stops(cell).cells)

    def resolution(self, cell: Cell) -> float:
        each = [_fixed(cell).resolution(stop) for stop in held.stops(cell).cells]
        return float(np.hypot.reduce(_plan(cell).weights * each))

    def bias(self, cell: Cell) -> float:
        return _plan(cell).bias / _plan(cell).leverage

    def systematic(self, cell: Cell) -> float:
        return _plan(cell).bias

    def _allowed(self, cell: Cell, rtol: float) -> float:
        """In the rate: the mean time changes far less."""
        return super()._allowed(cell, rtol) / _plan(cell).leverage

    def cost(self, cell: Cell, goal: Goal) -> Cost:
        weights, stops = _plan(cell).weights, held.stops(cell).cells
        each = goal._replace(rtol=self._allowed(cell, goal.rtol) / np.hypot.reduce(weights))
        costs = [_fixed(cell).cost(stop, each) for stop in stops]
        needed = costs[int(weights.argmax())].needed
        return Cost(sum(cost.each for cost in costs), needed, sum(cost.fixed for cost in costs), 1)

    def sampler(self, cell: Cell) -> rates.Sampler:
        """Its log rates are by batch and stop."""
        plan, stops = _plan(cell), held.stops(cell).cells
        samplers = [_fixed(cell).sampler(stop) for stop in stops]
        late = np.array([_fixed(cell).late(stop) for stop in stops])

        def sample(key: NDArray[np.uint32], indices: Indices) -> tuple[Array, Array]:
            found = [one(key, indices * STOPS + stop) for stop, one in enumerate(samplers)]
            logs = np.array([logs for logs, _ in found]).T + late
            parts = plan.weights * np.exp(logs + np.log(cell.time_unit) - plan.log_rates)
            parts /= np.maximum(parts.sum(axis=1, keepdims=True), 1e-300)
            return logs, np.einsum("bs,sbn->bn", parts, np.array([shares for _, shares in found]))

        return sample

    def run(self, task: Task) -> Outcome:
        cell, key = task.cell, cell_key(task.cell, task.method, task.seed)
        sample, plan, (times, stops) = self.sampler(cell), _plan(cell), held.stops(cell)
        log_weights = special.log_softmax(np.log(plan.weights + 1e-300) - plan.log_rates)

        def batches(indices: Indices) -> Values:
            logs, shares = sample(key, indices)
            return {
                "log_rate": np.logaddexp.reduce(logs + log_weights, axis=1),
                "bond_share": shares.astype(np.float32),
                "held_time": np.tile(times * cell.time_unit, (len(logs), 1)),
                "held_tension": np.tile([stop.tension for stop in stops], (len(logs), 1)),
                "held_log_rate": logs,
            }

        return rates.in_slices(task, batches)

    def wanted(self, cell: Cell, values: Values, goal: Goal) -> int:
        """The scatter of `log_rate` nearly gives the error. The estimate has the last word."""
        if self.objection(cell):
            return next(rates.rungs())  # and they are refused
        count = super().wanted(cell, _comparable(cell, values), goal)
        for rung in rates.rungs():
            if rung < count:
                continue
            first = {name: array[:rung] for name, array in values.items()}
            if np.count_nonzero(first["status"]) < rung or rung > 3 * count:
                break
            if self.doubt(cell, goal) or self.estimate(cell, first).rel_error <= goal.rtol:
                break
        return rung

    def contradiction(self, cell: Cell, values: Values) -> str:
        times = np.sort(values["held_time"], axis=1)
        if any(np.isnan(values[name]).any() for name in _STORED) or (np.diff(times) <= 0).any():
            return "some of the values along 'held' are masked or repeated"
        if not is_force_at(cell, values["held_time"], values["held_tension"]):
            return "held_tension does not agree with held_time"
        # A batch's `log_rate` is a mean of its rates at the stops.
        means, logs = values["log_rate"], values["held_log_rate"]
        if not np.allclose(means, means.clip(logs.min(axis=1), logs.max(axis=1)), atol=1e-3):
            return "log_rate does not agree with held_log_rate"
        return ""

    def estimate(self, cell: Cell, values: Values) -> Estimate:
        used = len(values["log_rate"])
        if self.contradiction(cell, values):
            return nothing(cell)._replace(doubt="")
        if used and (objection := self.objection(cell)):
            return nothing(cell)._replace(used=used, doubt=f"the chain {objection}")
        if not np.isfinite(values["held_log_rate"]).any(axis=0).all():
            return _fixed(cell).uncounted(cell, used)
        theory, plan = refined_theory(cell), _plan(cell)
        times, batches, shares = _stops_of(cell, values)
        excess, errors = np.array([rates.pooled(logs) for logs in batches]).T
        life = held.scaled(theory, times, excess)
        scatter = float(np.hypot.reduce(held.leverage(theory, times, excess) * errors))
        scatter = max(scatter, plan.leverage * self.resolution(cell) / used, 1e-16)
        bias = plan.bias + abs(held.scaled(theory, times, excess, True).log_time - life.log_time)

        # The theory's bonds under the ramp, at the corrected times, times measured over expected.
        then, now = (held.shares_at(which, times) @ shares + 1e-30 for which in (theory, life))
        expected = (plan.weights * np.exp(excess)) @ shares + 1e-30
        correction = (theory.bond_probability + 1e-30) * now / then / expected
        counts = rates.bond_counts(cell, _comparable(cell, values), correction, self.bias(cell))

        doubt = ""
        if np.abs(excess).max() > _FURTHEST:
            doubt = _MISSED
        if not (bias <= rates.UNBOUNDED and plan.lag <= _MOST_LAG):
            doubt = f"the ramp is {_TOO_FAST}: use method='auto'"
        log_mean = np.log(math.exp(life.log_time) * cell.time_unit)
        found = Estimate(
            *rates.with_bias(log_mean, scatter, bias, used), used, counts, "rate+theory"
        )
        return found._replace(
            doubt=doubt, force=_force(cell, life, found.rel_error), curve=_curve(cell, life, found)
        )

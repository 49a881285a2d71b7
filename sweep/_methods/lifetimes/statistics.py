"""From a cell's replicas to its mean time, survival curve and rupture force, with their errors."""

from collections.abc import Collection
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sweep._methods.interface.estimate import (
    TAIL,
    Estimate,
    Force,
    Rate,
    SurvivalCurve,
    no_estimate,
    relative_error,
    share_interval,
    widened,
)
from sweep._methods.interface.tables import BROKEN, CENSORED, PENDING, Values
from sweep._methods.lifetimes import censoring
from sweep._model.cell import Cell
from sweep._model.chain import reduced
from sweep._model.ramp import ramp_of
from sweep._model.springs import bond_count
from sweep._numerics import Array, Mask
from sweep._reasons import Reason
from sweep.theory._dispatch import refined_theory
from sweep.theory._general.breaking import STALLS

# Short-lived replicas finish first. Those before the first pending one were not picked by their
# lifetimes, except that none outlived it: a bias of at most ln(n)/n, under half a standard error
# from 100 on. If nothing has finished beyond it, they ended in order, and fewer will do.
_FEWEST_OUT_OF_ORDER = 100
_FEWEST_IN_ORDER = 20

_UNSETTLED = Reason("censored before the rate of breaking has settled: raise max_time")
_CENSORED_RAMP = Reason("censored under a ramp: raise max_time")
_EXTRAPOLATED = Reason("censored: the tail is extrapolated")
_FEW_BREAKS, _TOO_FEW_BREAKS = Reason("few breaks"), Reason("too few breaks")
_UNFOLDING = Reason(
    "a table has two lengths at one tension, so the wall's position gives no break force: use "
    "loading_rate, which sets the force"
)
_OVERSTRETCHED = Reason(
    "the wall moved further than an intact chain can stretch before a bond reached b, so there is "
    "no break force: lower b or speed"
)
_DRAGGED = Reason("the wall moves on meanwhile, so the force is too high")


class Ensemble(NamedTuple):
    """Replicas that were all followed for the same time."""

    times: Array  # at most `max_time`
    broken: Mask
    bonds: NDArray[np.int32]  # of the broken ones
    max_time: float  # all were followed this long; inf if none was censored


def leading(values: Values, sizes: Collection[int]) -> Values:
    """The replicas before the first pending one, if they are enough or all that were asked for."""
    status = values["status"]
    # A plain reader can meet a result whose writing was cut short.
    pending = (status == PENDING) | ((status == BROKEN) != (values["break_bond"] > 0))
    pending |= np.isnan(values["first_passage_time"])
    count = int(pending.argmax()) if pending.any() else len(status)
    in_order = pending[count:].all()
    complete = count == len(status) or (in_order and count in sizes)
    if not complete and count < (_FEWEST_IN_ORDER if in_order else _FEWEST_OUT_OF_ORDER):
        count = 0
    return {name: array[:count] for name, array in values.items()}


def ensemble_of(values: Values) -> Ensemble:
    """Finished replicas as an ensemble: all are cut off at the earliest time of censoring."""
    status, times = values["status"], values["first_passage_time"]
    # While max_time is being extended, only the earlier limit holds for every replica.
    max_time = float(times[status == CENSORED].min(initial=np.inf))
    if max_time == np.inf:  # a large cell is not copied
        return Ensemble(times, status == BROKEN, values["break_bond"], max_time)
    broken = (status == BROKEN) & (times <= max_time)
    return Ensemble(np.minimum(times, max_time), broken, values["break_bond"][broken], max_time)


def _survival(ensemble: Ensemble, bias: float, times: Array) -> tuple[Array, Array, Array]:
    """The share of chains that are intact at these times, and its interval.

    All are censored at one time, so Kaplan and Meier's estimate is the plain share. If lifetimes
    scatter little, the error `bias` that they share may move it by more than chance does.
    """
    count = len(ensemble.times)
    around = np.multiply.outer([1, 1 - bias, 1 + bias], times)
    shares = 1 - np.searchsorted(np.sort(ensemble.times[ensemble.broken]), around, "right") / count
    intact = np.where(times > ensemble.max_time, np.nan, shares[0])
    low, high = widened(intact, *share_interval(intact, count), shares[1:])
    return intact, low, np.minimum(high, 1)


def _time_when(ensemble: Ensemble, shares: Array) -> Array:
    """The times by which these shares of the observed breaks had come."""
    times = ensemble.times[ensemble.broken] if ensemble.broken.any() else ensemble.times
    return np.asarray(np.quantile(times, shares))


def _settling_time(cell: Cell) -> float:
    """When the hazard has settled, by the refined theory; inf if that does not say."""
    start = refined_theory(cell).thermalisation_time * cell.time_unit
    return np.inf if np.isnan(start) else float(start)


def _bond_counts(cell: Cell, bonds: NDArray[np.int32]) -> Array:
    return np.bincount(bonds - 1, minlength=bond_count(cell.ends, cell.M)).astype(float)


def _settled_rate(cell: Cell, ensemble: Ensemble, bias: float) -> Rate | None:
    """The rate and the bonds' shares of it, both from the breaks of chains that have settled."""
    times, broken, bonds, _ = ensemble
    if not (found := censoring.settled_rate(times, broken, _settling_time(cell), cell.dt, bias)):
        return None
    log_rate, error, counted = found
    counts = _bond_counts(cell, bonds[counted[broken]])
    return Rate(log_rate, error, counts.sum(), counts)


def from_replicas(cell: Cell, ensemble: Ensemble, bias: float = 0.0) -> Estimate:
    """The estimate from an ensemble, whose method has the relative systematic error `bias`."""
    if not len(ensemble.times):
        return no_estimate(cell)
    times, counts = ensemble.times, _bond_counts(cell, ensemble.bonds)
    at, time_when = partial(_survival, ensemble, bias), partial(_time_when, ensemble)
    curve = SurvivalCurve(at, float(times.max()), "lifetimes", time_when, bias)
    known = Estimate(counts, len(times), curve=curve)
    if not cell.kind.ramped:
        known = known._replace(rate=_settled_rate(cell, ensemble, bias))
    if ensemble.broken.all():
        return _complete(cell, ensemble.times, bias, known)
    if cell.kind.ramped:  # the hazard goes on rising, so nothing tells what the tail is
        mean = float(ensemble.times.mean())
        lived = known.with_mean(np.log(mean), relative_error(ensemble.times, mean), known.used)
        return _bound(known, lived.log_low, _CENSORED_RAMP)
    return _censored(cell, ensemble, bias, known)


def _found(known: Estimate, mean: float, error: float, breaks: int, estimator: str) -> Estimate:
    """`known` with a mean that rests on so many breaks."""
    found = known.with_mean(np.log(mean), error, breaks)._replace(estimator=estimator)
    return found.flagged(_FEW_BREAKS) if breaks < censoring.FEWEST_BREAKS else found


def _bound(known: Estimate, log_low: float, flag: Reason) -> Estimate:
    return known._replace(log_low=log_low, log_high=np.inf, estimator="bound", flags=(flag,))


def _complete(cell: Cell, times: Array, bias: float, known: Estimate) -> Estimate:
    """The estimate where every replica has broken: their mean, and under a ramp their force."""
    mean = float(times.mean())
    found = _found(known, mean, np.hypot(relative_error(times, mean), bias), len(times), "mean")
    if not cell.kind.ramped:
        return found
    ramp = ramp_of(cell)
    forces = ramp.force_at(times, overstretched=np.nan)
    if np.isnan(forces).any():
        return found.flagged(_UNFOLDING if reduced(cell).force_is_unknown else _OVERSTRETCHED)
    if cell.speed and refined_theory(cell).stalls:
        found = found.flagged(STALLS, _DRAGGED)
    std = float(forces.std(ddof=1)) if len(times) > 1 else np.nan
    error = np.hypot(std / np.sqrt(len(times)), bias * ramp.force_per_log_time(times).mean())
    return found._replace(force=Force(float(forces.mean()), float(error), std))


def _censored(cell: Cell, ensemble: Ensemble, bias: float, known: Estimate) -> Estimate:
    """The estimate where some replicas were censored.

    Lifetimes count as they are until the hazard has settled, and an exponential tail follows.
    """
    start = _settling_time(cell)
    tail = censoring.tail_of(ensemble.times, ensemble.broken, ensemble.max_time, start, cell.dt)
    early, reached = tail.before.mean(), tail.reached.mean()
    if not (breaks := int(tail.broken.sum())):
        # A hazard that has not settled may yet rise, and only the time lived is certain.
        least = tail.exposure.sum() / -np.log(TAIL) if tail.settled else tail.exposure.max()
        return _bound(known, np.log(early + reached * least), _TOO_FEW_BREAKS)
    wait = tail.exposure.sum() / breaks
    mean = float(early + reached * wait)
    influence = tail.before + wait * tail.reached
    influence += tail.reached.sum() / breaks * (tail.exposure - wait * tail.broken)
    error = float(np.hypot(relative_error(influence, mean), bias))
    found = _found(known, mean, error, breaks, "censored")
    # If the hazard rises, the few that are censored live no longer than `wait`. If it falls, any
    # one of them may carry much of the mean.
    extrapolated = (1 - ensemble.broken.mean()) * max(1, wait / mean)
    if tail.falling or (not tail.settled and extrapolated > error):
        return found.flagged(_UNSETTLED)
    return found._replace(notes=(_EXTRAPOLATED,))

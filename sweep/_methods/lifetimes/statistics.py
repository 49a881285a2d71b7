"""From a cell's replicas to its mean time, survival curve and break force, with their errors."""

from collections.abc import Collection
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import special

from sweep._methods.interface.estimate import TAIL, Curve, Estimate, Force, nothing, with_interval
from sweep._methods.interface.tables import BROKEN, CENSORED, PENDING, Values
from sweep._methods.lifetimes import censoring
from sweep._model.cell import Cell
from sweep._model.chain import force_at
from sweep._model.springs import Array, bond_count
from sweep.theory._dispatch import refined_theory
from sweep.theory._general.constant_tension import STALLS

# Short-lived replicas finish first. Those before the first pending one were not picked by their
# lifetimes, except that none outlived it: a bias of at most ln(n)/n, under half a standard error
# from 100 on. If nothing has finished beyond it, they ended in order, and fewer will do.
_FEWEST_OUT_OF_ORDER = 100
_FEWEST_IN_ORDER = 20
_FEWEST_BREAKS = 10  # for a standard error that means much

_UNSETTLED = "censored before the rate of breaking has settled: raise max_time"
_OVERSTRETCHED = (
    "the wall moved further than an intact chain can stretch before a bond reached b, so there is "
    "no break force: lower b or speed"
)
_DRAGGED = f"{STALLS}; the wall moves on meanwhile, so the force is too high"


class Ensemble(NamedTuple):
    times: Array  # at most `horizon`
    broken: NDArray[np.bool_]
    bonds: NDArray[np.int32]  # of the broken ones
    horizon: float  # all were followed this long; inf if none was censored


def leading(values: Values, whole: Collection[int]) -> Values:
    """The replicas before the first pending one, if they are enough."""
    status = values["status"]
    # A plain reader can meet a result whose writing was cut short.
    pending = (status == PENDING) | ((status == BROKEN) != (values["break_bond"] > 0))
    pending |= np.isnan(values["first_passage_time"])
    count = int(pending.argmax()) if pending.any() else len(status)
    in_order = pending[count:].all()
    complete = count == len(status) or (in_order and count in whole)
    if not complete and count < (_FEWEST_IN_ORDER if in_order else _FEWEST_OUT_OF_ORDER):
        count = 0
    return {name: array[:count] for name, array in values.items()}


def ensemble_of(values: Values) -> Ensemble:
    status, times = values["status"], values["first_passage_time"]
    # While max_time is being extended, only the earlier limit holds for every replica.
    horizon = float(times[status == CENSORED].min(initial=np.inf))
    if horizon == np.inf:  # a large cell is not copied
        return Ensemble(times, status == BROKEN, values["break_bond"], horizon)
    broken = (status == BROKEN) & (times <= horizon)
    return Ensemble(np.minimum(times, horizon), broken, values["break_bond"][broken], horizon)


def relative_error(influence: Array, mean: float) -> float:
    count = len(influence)
    return float((influence / mean).std(ddof=1) / np.sqrt(count)) if count > 1 else np.nan


def _survival(ensemble: Ensemble, times: Array) -> tuple[Array, Array, Array]:
    """All are censored at one time, so Kaplan and Meier's estimate is the plain share.

    The interval is Wilson's.
    """
    count, z = len(ensemble.times), special.ndtri(1 - TAIL)
    whole = 1 - np.searchsorted(np.sort(ensemble.times[ensemble.broken]), times, "right") / count
    whole[times > ensemble.horizon] = np.nan
    centre, scale = whole + z**2 / (2 * count), 1 + z**2 / count
    half = z * np.sqrt((whole * (1 - whole) + z**2 / (4 * count)) / count)
    return whole, (centre - half) / scale, (centre + half) / scale


def from_replicas(cell: Cell, ensemble: Ensemble, bias: float = 0.0) -> Estimate:
    """`bias` is the method's own relative error, which adds to the statistical one."""
    if not len(ensemble.times):
        return nothing(cell)
    counts = np.bincount(ensemble.bonds - 1, minlength=bond_count(cell.ends, cell.M))
    curve = Curve(partial(_survival, ensemble), float(ensemble.times.max()), "lifetimes")
    known = nothing(cell)._replace(
        used=len(ensemble.times), bond_counts=counts.astype(float), curve=curve
    )
    if ensemble.broken.all():
        return _complete(cell, ensemble.times, bias, known)
    if cell.ramped:  # the hazard goes on rising, so nothing tells what the tail is
        mean = float(ensemble.times.mean())
        low = with_interval(np.log(mean), relative_error(ensemble.times, mean), known.used)[2]
        return _bound(known, low, "censored under a ramp: raise max_time")
    return _censored(cell, ensemble, bias, known)


def _found(known: Estimate, mean: float, error: float, count: int, estimator: str) -> Estimate:
    doubt = "few breaks" * (count < _FEWEST_BREAKS)
    interval = dict(zip(known._fields, with_interval(np.log(mean), error, count), strict=False))
    return known._replace(**interval, estimator=estimator, doubt=doubt)  # type: ignore[arg-type]


def _doubted(found: Estimate, doubt: str) -> Estimate:
    return found._replace(doubt="; ".join(filter(None, (found.doubt, doubt))))


def _bound(known: Estimate, log_low: float, doubt: str) -> Estimate:
    return known._replace(log_low=log_low, log_high=np.inf, estimator="bound", doubt=doubt)


def _complete(cell: Cell, times: Array, bias: float, known: Estimate) -> Estimate:
    mean = float(times.mean())
    found = _found(known, mean, np.hypot(relative_error(times, mean), bias), len(times), "mean")
    if not cell.ramped:
        return found
    forces = force_at(cell, times)
    if np.isnan(forces).any():
        return _doubted(found, _OVERSTRETCHED)
    if cell.speed and refined_theory(cell).stalls:
        found = _doubted(found, _DRAGGED)
    std = float(forces.std(ddof=1)) if len(times) > 1 else np.nan
    error = np.hypot(std / np.sqrt(len(times)), bias * (forces.mean() - cell.tension))
    return found._replace(force=Force(float(forces.mean()), float(error), std))


def _censored(cell: Cell, ensemble: Ensemble, bias: float, known: Estimate) -> Estimate:
    """Lifetimes count as they are until the hazard has settled, and an exponential tail follows."""
    warm_up = float(np.nan_to_num(refined_theory(cell).warm_up * cell.time_unit, nan=np.inf))
    tail = censoring.tail_of(ensemble.times, ensemble.broken, ensemble.horizon, warm_up, cell.dt)
    early, reached = tail.before.mean(), tail.reached.mean()
    if not (breaks := int(tail.broken.sum())):
        # A hazard that has not settled may yet rise, and only the time lived is certain.
        least = tail.exposure.sum() / -np.log(TAIL) if tail.settled else tail.exposure.max()
        return _bound(known, np.log(early + reached * least), "too few breaks")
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
        return _doubted(found, _UNSETTLED)
    return found._replace(note="censored: the tail is extrapolated")

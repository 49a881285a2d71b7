"""Mean times and forces, bond probabilities and survival, in the user's units."""

import logging
from collections.abc import Callable
from typing import Any

import numpy as np

from sweep._errors import InputError
from sweep._model.cell import Cell
from sweep._values import parsed, refuse_units
from sweep.theory import _dispatch
from sweep.theory._arguments import broadcast, takes_a_chain
from sweep.theory._core.prediction import Prediction

log = logging.getLogger("sweep")


def _predict(
    value: Callable[..., Any], refined: bool, chain: dict[str, Any], *extra: Any, **options: Any
) -> Any:
    """Broadcast `value(cell, prediction, *extra)`, and say once why any is NaN."""
    theory = _dispatch.refined_theory if refined else _dispatch.paper_theory
    reasons: dict[str, None] = {}

    def at(cell: Cell, *more: Any) -> Any:
        prediction = theory(cell)
        if np.isnan(prediction.log_time):
            reasons[prediction.note] = None
        return value(cell, prediction, *more)

    result = broadcast(at, chain, *extra, **options)
    for reason in reasons:
        log.warning("The theory gives NaN: %s.", reason)
    return result


@takes_a_chain
def log_mean_time(*, refined: bool = False, **chain: Any) -> Any:
    """The natural logarithm of the mean time to the first break. It is finite at any barrier.

    >>> round(float(log_mean_time(ends="open", M=8, kappa=200_000)), 1)
    983.9
    """
    return _predict(lambda cell, found: found.log_time + np.log(cell.time_unit), refined, chain)


@takes_a_chain
def mean_time(*, refined: bool = False, **chain: Any) -> Any:
    """The mean time to the first break, which is the mean first-passage time to a threshold.

    Arguments may be NumPy or xarray arrays, which broadcast. The time is inf where it exceeds a
    float, near 700 kT: use `log_mean_time` there.

    >>> round(float(mean_time(ends="fixed", M=8, kappa=2000)), 3)
    5.643
    """
    with np.errstate(over="ignore", under="ignore"):
        return np.exp(log_mean_time(refined=refined, **chain))


@takes_a_chain
def mean_force(*, refined: bool = False, **chain: Any) -> Any:
    """The mean rupture force under `loading_rate` or `speed`. Without either it is `tension`.

    >>> round(float(mean_force(ends="tethered", M=8, kappa=8000, loading_rate=1)), 1)
    335.0
    """

    def value(cell: Cell, found: Prediction) -> float:
        return found.mean_force * cell.force_unit if cell.kind.ramped else cell.tension

    return _predict(value, refined, chain)


@takes_a_chain
def bond_probability(*, refined: bool = False, **chain: Any) -> Any:
    """The probability that each bond is the first to break.

    The bonds lie along a last axis, which xarray calls `bond`. Shorter chains are padded with NaN.

    >>> bond_probability(ends="fixed", M=3, kappa=2000).round(3).tolist()
    [0.167, 0.333, 0.333, 0.167]
    """
    return _predict(lambda _, found: found.bond_probability, refined, chain, by_bond=True)


@takes_a_chain
def barrier(**chain: Any) -> Any:
    """The energy at the lowest saddle or exit point, in kT. Under a ramp, that at its start.

    >>> float(barrier(ends="open", M=8, kappa=2000))
    10.0
    """
    return broadcast(_dispatch.barrier_of, chain)


@takes_a_chain
def survival(t: Any, *, refined: bool = False, **chain: Any) -> Any:
    """The probability that the chain is intact at time `t`.

    >>> round(float(survival(5.64, ends="fixed", M=8, kappa=2000)), 2)
    0.37
    """

    def value(cell: Cell, found: Prediction, time: Any) -> Any:
        try:
            return found.survival(float(time) / cell.time_unit)
        except (TypeError, ValueError):
            raise InputError(f"t: needs a number or an array of them, not {time!r:.60}") from None

    parsed("t", refuse_units, t)
    return _predict(value, refined, chain, t)

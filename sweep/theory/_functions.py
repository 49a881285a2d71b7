"""Mean times and forces, bond probabilities and survival, in the user's units."""

import logging
from collections.abc import Callable
from typing import Any

import numpy as np

from sweep._errors import InputError
from sweep._model.cell import Cell
from sweep.theory import _dispatch as _predictions
from sweep.theory._arguments import broadcast, plain
from sweep.theory._core.prediction import Prediction

log = logging.getLogger("sweep")


def _predict(
    value: Callable[..., Any], refined: bool, chain: dict[str, Any], *extra: Any, **options: Any
) -> Any:
    """Broadcast `value(cell, prediction, *extra)`, and say once why any is NaN."""
    theory = _predictions.refined_theory if refined else _predictions.paper_theory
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


def log_mean_time(*, refined: bool = False, **chain: Any) -> Any:
    """The natural logarithm of the mean time to the first break. Finite at any barrier."""
    return _predict(lambda cell, found: found.log_time + np.log(cell.time_unit), refined, chain)


def mean_time(*, refined: bool = False, **chain: Any) -> Any:
    """The mean time to the first break; inf where it exceeds a float, near 700 kT.

    >>> round(float(mean_time(ends="fixed", M=8, kappa=2000)), 3)
    5.64
    """
    with np.errstate(over="ignore", under="ignore"):
        return np.exp(log_mean_time(refined=refined, **chain))


def mean_force(*, refined: bool = False, **chain: Any) -> Any:
    """The mean break force under `loading_rate` or `speed`. Without either it is `tension`."""

    def value(cell: Cell, found: Prediction) -> float:
        return found.mean_force * cell.force_unit if cell.ramped else cell.tension

    return _predict(value, refined, chain)


def bond_probability(*, refined: bool = False, **chain: Any) -> Any:
    """The probability that each bond breaks first, along a last axis (`bond`, in xarray)."""
    return _predict(lambda _, found: found.bond_probability, refined, chain, by_bond=True)


def barrier(**chain: Any) -> Any:
    """The energy at the lowest saddle or exit point, in kT. Under a ramp, that at its start."""
    return broadcast(_predictions.barrier_of, chain)


def survival(t: Any, *, refined: bool = False, **chain: Any) -> Any:
    """The probability that the chain is whole at time `t`."""

    def value(cell: Cell, found: Prediction, time: Any) -> Any:
        try:
            return found.survival(float(time) / cell.time_unit)
        except (TypeError, ValueError):
            raise InputError(f"t: needs a number or an array of them, not {time!r:.60}") from None

    return _predict(value, refined, chain, plain("t", t))

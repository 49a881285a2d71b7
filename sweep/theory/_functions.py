"""Mean times, rates and forces, bond probabilities and distributions, in the user's units."""

from collections.abc import Callable
from typing import Any

import numpy as np

from sweep._model.cell import Cell
from sweep._numerics import Array
from sweep._units.dimensions import FORCE, FORCE_DENSITY, RATE, TIME
from sweep.theory import _dispatch
from sweep.theory._arguments import Along, broadcast, takes_a_chain
from sweep.theory._core.force_density import NO_RAMP, predicted
from sweep.theory._core.prediction import Prediction

_GIVES_NAN, _IN_DOUBT = "The theory gives NaN: ", "The theory is in doubt: "
_NO_RATE = "under a ramp the rate never settles: leave the ramp out, and give tension"


def _predict(
    value: Callable[..., Any],
    spec: Any,
    refined: bool,
    chain: dict[str, Any],
    ramped: bool | None = None,
    **options: Any,
) -> Any:
    """Broadcast `value(cell, prediction)`, and say once why any is NaN or in doubt.

    `ramped` says whether the value needs a ramp or needs none, if it needs either.
    """
    theory = _dispatch.refined_theory if refined else _dispatch.paper_theory
    doubts: dict[Cell, list[str]] = {}

    def at(cell: Cell, *along: Array) -> Any:
        if ramped is not None and cell.kind.ramped != ramped:
            doubts[cell] = [_GIVES_NAN + (NO_RAMP if ramped else _NO_RATE)]
            return np.nan
        prediction = theory(cell)
        opening = _GIVES_NAN if np.isnan(prediction.log_time) else _IN_DOUBT
        doubts[cell] = [opening + note for note in prediction.note.split("; ") if note]
        return value(cell, prediction, *along)

    return broadcast(at, spec, chain, doubts=doubts, **options)


def _log_time(cell: Cell, found: Prediction) -> float:
    return float(found.log_time + np.log(cell.time_unit))


def _exp(log: float) -> float:
    with np.errstate(over="ignore"):
        return float(np.exp(log))


@takes_a_chain
def log_mean_time(spec: Any = None, *, refined: bool = False, **chain: Any) -> Any:
    """The natural logarithm of the mean time to the first break. It is finite at any barrier.

    >>> round(float(log_mean_time(ends="open", M=8, kappa=200_000)), 1)
    983.9
    """
    return _predict(_log_time, spec, refined, chain)


@takes_a_chain
def mean_time(spec: Any = None, *, refined: bool = False, **chain: Any) -> Any:
    """The mean time to the first break, which is the mean first-passage time to a threshold.

    Arguments may be NumPy or xarray arrays, which broadcast. The time is inf where it exceeds a
    float, near 700 kT: use `log_mean_time` there.

    >>> round(float(mean_time(ends="fixed", M=8, kappa=2000)), 3)
    5.643
    """
    return _predict(lambda *both: _exp(_log_time(*both)), spec, refined, chain, gives=TIME)


@takes_a_chain
def rate(spec: Any = None, *, refined: bool = False, **chain: Any) -> Any:
    """The settled rate of breaking, k, under a constant tension.

    It is that of a chain which has forgotten its start from rest. A long chain takes a while to do
    so, and the refined theory's k is then above 1 / `mean_time`.

    >>> round(float(rate(ends="fixed", M=8, kappa=2000)), 4)
    0.1772
    """

    def value(cell: Cell, found: Prediction) -> float:
        return _exp(found.log_rate - np.log(cell.time_unit))

    return _predict(value, spec, refined, chain, ramped=False, gives=RATE)


@takes_a_chain
def mean_force(spec: Any = None, *, refined: bool = False, **chain: Any) -> Any:
    """The mean rupture force under `loading_rate` or `speed`. Without either it is `tension`.

    >>> round(float(mean_force(ends="tethered", M=8, kappa=8000, loading_rate=1)), 1)
    335.0
    """

    def value(cell: Cell, found: Prediction) -> float:
        return found.mean_force * cell.force_unit if cell.kind.ramped else cell.tension

    return _predict(value, spec, refined, chain, gives=FORCE)


@takes_a_chain
def force_density(force: Any, spec: Any = None, *, refined: bool = False, **chain: Any) -> Any:
    """The probability density p(F) of the rupture force, under `loading_rate` or `speed`.

    >>> round(float(force_density(340, ends="tethered", M=8, kappa=8000, loading_rate=1)), 3)
    0.021
    """
    along = Along("force", force, FORCE, "force")
    return _predict(predicted, spec, refined, chain, ramped=True, gives=FORCE_DENSITY, along=along)


@takes_a_chain
def bond_probability(spec: Any = None, *, refined: bool = False, **chain: Any) -> Any:
    """The probability that each bond is the first to break.

    The bonds lie along a last axis, which xarray calls `bond`. Shorter chains are padded with NaN.

    >>> bond_probability(ends="fixed", M=3, kappa=2000).round(3).tolist()
    [0.167, 0.333, 0.333, 0.167]
    """
    return _predict(lambda _, found: found.bond_probability, spec, refined, chain, by_bond=True)


@takes_a_chain
def barrier(spec: Any = None, **chain: Any) -> Any:
    """The energy at the lowest saddle or exit point, in kT. Under a ramp, that at its start.

    >>> float(barrier(ends="open", M=8, kappa=2000))
    10.0
    """
    return broadcast(_dispatch.barrier_of, spec, chain)


@takes_a_chain
def survival(t: Any, spec: Any = None, *, refined: bool = False, **chain: Any) -> Any:
    """The probability that the chain is intact at time `t`.

    >>> round(float(survival(5.64, ends="fixed", M=8, kappa=2000)), 2)
    0.37
    """

    def value(cell: Cell, found: Prediction, times: Array) -> Array:
        with np.errstate(over="ignore"):
            return found.survival(times / cell.time_unit)

    return _predict(value, spec, refined, chain, along=Along("t", t, TIME, "time"))

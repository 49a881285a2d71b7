"""Mean times, rates and forces, bond probabilities and distributions, in the user's units."""

import sys
from collections.abc import Callable, Hashable
from typing import Any

import numpy as np

from sweep._model.cell import Cell
from sweep._model.springs import bond_count
from sweep._numerics import Array, Indices
from sweep._reasons import Reason, Reasons
from sweep._units.dimensions import FORCE, FORCE_DENSITY, RATE, TIME
from sweep.theory import _curves, _dispatch
from sweep.theory._arguments import Along, broadcast, takes_a_chain
from sweep.theory._core.prediction import Prediction
from sweep.theory._loads import Loaded
from sweep.theory._rows import Found, OfLoads, cell_by_cell, of_each_cell

_NO_RATE = Reason("under a ramp the rate never settles: leave the ramp out, and give tension")


def _predicted(value: Callable[[Cell, Prediction, Array], Any], refined: bool) -> OfLoads:
    """For a value that follows from a cell's `Prediction`, and from any curve's argument."""
    theory = _dispatch.refined_theory if refined else _dispatch.paper_theory

    def of_cell(cell: Cell, at: Array) -> tuple[Any, bool, Reasons]:
        found = theory(cell)
        return value(cell, found, at), not np.isnan(found.log_time), found.reasons

    return cell_by_cell(of_cell)


def _nothing(loaded: Loaded, why: Reason, width: int = 1) -> Found:
    count = len(loaded.values)
    return Found(np.full((1, width), np.nan), np.zeros(count, bool), [(why,)] * count)


def _rates(refined: bool, by_bond: bool) -> OfLoads:
    def of_loads(loaded: Loaded, index: Indices, _: Array) -> Found:
        cell = loaded.cell(0)
        if cell.kind.ramped:
            return _nothing(loaded, _NO_RATE, bond_count(cell.ends, cell.M) if by_bond else 1)
        logs, holds, reasons = _curves.settled_rates(loaded, refined, by_bond)
        return Found(_exp(logs[index]), holds, reasons)

    return of_loads


def _caller(refined: bool) -> Hashable:
    """The line that has called a public function, and what it asks for."""
    public, frame = sys._getframe(1), sys._getframe(2)
    return public.f_code, refined, frame.f_code, frame.f_lasti


def _log_time(cell: Cell, found: Prediction, _: Array) -> float:
    return float(found.log_time + np.log(cell.time_unit))


def _exp(logs: Any) -> Any:
    with np.errstate(over="ignore"):
        return np.exp(logs)


@takes_a_chain
def log_mean_time(spec: Any = None, *, refined: bool = False, **chain: Any) -> Any:
    """The natural logarithm of the mean time to the first break. It is finite at any barrier.

    >>> round(float(log_mean_time(ends="open", M=8, kappa=200_000)), 1)
    983.9
    """
    return broadcast(_predicted(_log_time, refined), spec, chain)


@takes_a_chain
def mean_time(spec: Any = None, *, refined: bool = False, **chain: Any) -> Any:
    """The mean time to the first break, which is the mean first-passage time to a threshold.

    Arguments may be NumPy or xarray arrays, which broadcast. The time is inf where it exceeds a
    float, near 700 kT: use `log_mean_time` there.

    >>> round(float(mean_time(ends="fixed", M=8, kappa=2000)), 3)
    5.643
    """
    time = _predicted(lambda *given: _exp(_log_time(*given)), refined)
    return broadcast(time, spec, chain, gives=TIME)


@takes_a_chain
def rate(spec: Any = None, *, refined: bool = False, **chain: Any) -> Any:
    """The settled rate of breaking, k, under a constant tension.

    It is that of a chain which has forgotten its start from rest. A long chain takes a while to do
    so, and the refined theory's k is then above 1 / `mean_time`.

    >>> round(float(rate(ends="fixed", M=8, kappa=2000)), 4)
    0.1772
    """
    rates = _rates(refined, by_bond=False)
    return broadcast(rates, spec, chain, gives=RATE, caller=_caller(refined))


@takes_a_chain
def bond_rate(spec: Any = None, *, refined: bool = False, **chain: Any) -> Any:
    """Each bond's settled rate of breaking, under a constant tension. Their sum is `rate`.

    The bonds lie along a last axis, as in `bond_probability`. That gives their shares of the breaks
    in a chain that starts at rest, which differ from these in a long chain with a low barrier.

    >>> bond_rate(ends="fixed", M=3, kappa=2000).round(4).tolist()
    [0.0018, 0.0036, 0.0036, 0.0018]
    """
    rates = _rates(refined, by_bond=True)
    return broadcast(rates, spec, chain, gives=RATE, by_bond=True, caller=_caller(refined))


@takes_a_chain
def mean_force(spec: Any = None, *, refined: bool = False, **chain: Any) -> Any:
    """The mean rupture force under `loading_rate` or `speed`. Without either it is `tension`.

    >>> round(float(mean_force(ends="tethered", M=8, kappa=8000, loading_rate=1)), 1)
    335.0
    """

    def value(cell: Cell, found: Prediction, _: Array) -> float:
        return found.mean_force * cell.force_unit if cell.kind.ramped else cell.tension

    return broadcast(_predicted(value, refined), spec, chain, gives=FORCE)


@takes_a_chain
def force_density(force: Any, spec: Any = None, *, refined: bool = False, **chain: Any) -> Any:
    """The probability density p(F) of the rupture force, under `loading_rate` or `speed`.

    >>> round(float(force_density(340, ends="tethered", M=8, kappa=8000, loading_rate=1)), 3)
    0.021
    """

    def of_loads(loaded: Loaded, index: Indices, forces: Array) -> Found:
        if not loaded.kind.ramped:
            return _nothing(loaded, _curves.NO_RAMP)
        logs, holds, reasons = _curves.force_densities(loaded, index, forces, refined)
        return Found(_exp(logs)[:, None], holds, reasons)

    along = Along("force", force, FORCE, "force")
    return broadcast(of_loads, spec, chain, FORCE_DENSITY, along, caller=_caller(refined))


@takes_a_chain
def bond_probability(spec: Any = None, *, refined: bool = False, **chain: Any) -> Any:
    """The probability that each bond is the first to break.

    The bonds lie along a last axis, which xarray calls `bond`. Shorter chains are padded with NaN.

    >>> bond_probability(ends="fixed", M=3, kappa=2000).round(3).tolist()
    [0.167, 0.333, 0.333, 0.167]
    """
    shares = _predicted(lambda cell, found, _: found.bond_probability, refined)
    return broadcast(shares, spec, chain, by_bond=True)


@takes_a_chain
def barrier(spec: Any = None, **chain: Any) -> Any:
    """The energy at the lowest saddle or exit point, in kT. Under a ramp, that at its start.

    >>> float(barrier(ends="open", M=8, kappa=2000))
    10.0
    """
    return broadcast(of_each_cell(_dispatch.barrier_of), spec, chain)


@takes_a_chain
def survival(t: Any, spec: Any = None, *, refined: bool = False, **chain: Any) -> Any:
    """The probability that the chain is intact at time `t`.

    >>> round(float(survival(5.64, ends="fixed", M=8, kappa=2000)), 2)
    0.37
    """

    def value(cell: Cell, found: Prediction, times: Array) -> Array:
        with np.errstate(over="ignore"):
            return found.survival(times / cell.time_unit)[:, None]

    return broadcast(_predicted(value, refined), spec, chain, along=Along("t", t, TIME, "time"))

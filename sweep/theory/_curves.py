"""The rate against the force, and the density of the rupture force, in the user's units.

Both take one chain under many loads at once, through its rate law.
"""

import numpy as np

from sweep._model.cell import Cell
from sweep._model.chain import reduced
from sweep._model.ramp import reduced_ramp
from sweep._numerics import Array, Indices, log_sums
from sweep._reasons import Reason
from sweep.theory._core.hazard import FOR_TAILS
from sweep.theory._core.interpolation import sampled
from sweep.theory._core.laws import Assessed, in_blocks
from sweep.theory._core.lifetimes import log_force_densities
from sweep.theory._dispatch import paper_theory, refined_theory
from sweep.theory._general import slow_ramp
from sweep.theory._general.law import GeneralLaw
from sweep.theory._harmonic import kramers
from sweep.theory._harmonic.ramp import PulledChain
from sweep.theory._harmonic.refined import RefinedLaw
from sweep.theory._loads import Loaded

NO_RAMP = Reason("the force has a distribution only under loading_rate or speed")


def settled_rates(loaded: Loaded, refined: bool, by_bond: bool) -> Assessed:
    """ln k at each tension: of each bond, or of the whole chain along an axis of length 1."""
    chain = reduced(cell := loaded.cell(0))
    forces = loaded.values / cell.force_unit

    def of_block(some: Indices) -> Assessed:
        if cell.kind.gaussian:
            found = (RefinedLaw if refined else kramers.KramersLaw)(chain).assess(forces[some])
        else:
            further = loaded.b_beyond_first(some) / cell.length_unit
            found = GeneralLaw(chain, refined).assess(forces[some], further)
        logs = found.logs if by_bond else log_sums(found.logs)[:, None]
        return found._replace(logs=logs - np.log(cell.time_unit))

    def assess(some: Indices) -> Assessed:
        return in_blocks(of_block, some, chain)

    return assess(np.arange(len(forces))) if cell.kind.gaussian else sampled(assess, forces)


def _of_gaussian(cell: Cell, forces: Array, refined: bool) -> Assessed:
    """ln p in reduced units. The refined hazard follows the time, and is no rate law."""
    chain, found = reduced(cell), (refined_theory if refined else paper_theory)(cell)
    pulled = PulledChain(chain) if refined else kramers.SlowlyPulledChain(chain)
    hazard, _ = pulled.hazard(FOR_TAILS)

    def rates_at(_: Indices, times: Array) -> tuple[Array, Array]:
        return log_sums(pulled.log_rates(np.maximum(times, hazard.start))), np.zeros(len(times))

    logs = log_force_densities(reduced_ramp(chain), hazard, forces, rates_at, one_ramp=True)
    return Assessed(logs, np.ones(1, bool), [found.reasons])


def log_densities(
    cell: Cell, forces: Array, refined: bool, speedups: Array | None = None, ramp: Indices | int = 0
) -> Assessed:
    """ln p at each force, under a cell's ramp.

    Unless the chain is Gaussian, each force may have its own `ramp` among some rising `speedups`.
    """
    reduced_forces = forces / cell.force_unit
    if cell.kind.gaussian:
        found = _of_gaussian(cell, reduced_forces, refined)
    else:
        speedups = np.ones(1) if speedups is None else speedups
        ramps = np.broadcast_to(ramp, len(forces))
        found = slow_ramp.force_densities(reduced(cell), refined, speedups, ramps, reduced_forces)
    known = found.holds[ramp] & ~np.isnan(forces)
    return found._replace(logs=np.where(known, found.logs - np.log(cell.force_unit), np.nan))


def force_densities(loaded: Loaded, index: Indices, forces: Array, refined: bool) -> Assessed:
    """ln p at each force, under the ramp of its `index`, and the assessment of each ramp."""
    count = len(loaded.values)
    result = Assessed(np.empty(len(forces)), np.empty(count, bool), [()] * count)
    for ramps in np.arange(count)[:, None] if loaded.kind.gaussian else loaded.with_equal_b():
        ramps = ramps[np.argsort(np.abs(loaded.values[ramps]))]
        place = np.full(count, -1)
        place[ramps] = np.arange(len(ramps))
        own, speedups = place[index] >= 0, loaded.values[ramps] / loaded.values[ramps[0]]
        found = log_densities(
            loaded.cell(ramps[0]), forces[own], refined, speedups, place[index[own]]
        )
        result.logs[own], result.holds[ramps] = found.logs, found.holds
        for ramp, reasons in zip(ramps, found.reasons, strict=True):
            result.reasons[ramp] = reasons
    return result

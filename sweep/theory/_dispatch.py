"""Which theory speaks for a cell. All is in reduced units, and any cell may be asked about.

"From a rate to a mean force", in docs/reference/development.md, is a map of what lies below.
"""

from collections.abc import Iterable
from functools import lru_cache

from sweep._bonds.bond import reduced_potential
from sweep._bonds.potentials import Potential
from sweep._model.cell import Cell
from sweep._model.chain import reduced
from sweep.theory._core.prediction import Prediction
from sweep.theory._general import breaking, constant_tension, slow_ramp
from sweep.theory._harmonic import kramers, ramp, refined


@lru_cache(maxsize=64)
def paper_theory(cell: Cell) -> Prediction:
    """The limit of a high barrier and a slow ramp: the paper's formula, or Langer's."""
    chain, kind = reduced(cell), cell.kind
    if kind.gaussian:
        return kramers.under_ramp(chain) if kind.ramped else kramers.at_constant_tension(chain)
    return slow_ramp.langer(chain) if kind.ramped else constant_tension.langer(chain)


def refined_theory(cell: Cell) -> Prediction:
    """The best prediction that there is for this kind of chain."""
    return _refined_and_rough(cell)[0]


def rough_log_time(cell: Cell) -> float:
    """The logarithm of the mean time, for costs: finite even where no theory holds."""
    return _refined_and_rough(cell)[1]


@lru_cache(maxsize=64)
def _refined_and_rough(cell: Cell) -> tuple[Prediction, float]:
    chain, kind = reduced(cell), cell.kind
    if not kind.gaussian:
        return slow_ramp.refined(chain) if kind.ramped else constant_tension.refined(chain)
    result = ramp.under_ramp(chain) if kind.ramped else refined.at_constant_tension(chain)
    return result, result.log_time


def _backbone(cell: Cell) -> Potential:
    return reduced_potential(cell.backbone, cell.length_unit, cell.kT, 1.0)


def _nearness_to_the_top(cell: Cell) -> tuple[float, float]:
    """A key that is greatest for the cell whose `b` is likeliest to be short of the top.

    That is the one whose bond pulls hardest at b, less its tension, and then the slowest ramp.
    """
    potential = _backbone(cell)
    pull = potential.force(max(cell.b / cell.length_unit, potential.inflection))
    excess = (pull - cell.tension / cell.force_unit) / potential.greatest_tension
    return float(excess), -abs(cell.loading_rate + cell.speed)


def default_b_warnings(cells: Iterable[Cell]) -> list[str]:
    """For cells whose `b` was left out: a warning if it cuts off a bond's barrier.

    The theory is slow, so it is asked about one cell with a ramp and one without.
    """
    anharmonic = [cell for cell in cells if cell.depth and cell.b == Cell._field_defaults["b"]]
    for ramped in (False, True):
        alike = (cell for cell in anharmonic if cell.kind.ramped == ramped)
        cell = max(alike, key=_nearness_to_the_top, default=None)
        if cell and refined_theory(cell).short_of_top:
            inflection = _backbone(cell).inflection * cell.length_unit
            return [
                f"b was left out, and its default of {cell.b:g} is short of the barrier's top for "
                f"potential={cell.potential!r}, kappa={cell.kappa:g}, depth={cell.depth:g}, so a "
                "bond counts as broken while it could still heal. Give b='auto', or several "
                f"times the extension of the greatest tension, which is {inflection:.3g}."
            ]
    return []


@lru_cache(maxsize=64)
def barrier_of(cell: Cell) -> float:
    """The lowest barrier in kT, at the start of any ramp."""
    chain = reduced(cell)
    if cell.kind.harmonic:
        return chain.harmonic_barrier
    return breaking.barrier(chain, chain.tension)

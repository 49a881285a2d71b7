"""The bounds on an anharmonic or inertial chain's systematic errors, relative to its mean time.

docs/reference/rare.md explains them, and `make validate` checks them against `langevin`.
"""

import math

from sweep._methods.rates.checks import HEALING
from sweep._methods.rates.method import BIAS_SHARE, corrections_of
from sweep._model.cell import Cell
from sweep._model.chain import reduced
from sweep.theory._dispatch import refined_theory
from sweep.theory._general.breaking import breaking_of

WINDOW = 1e-4  # the pull of the bonds beyond a run's window
RETURNS = 0.5  # of the correction for late returns
CHANCE_BREAKS = 1 / 3  # of the share of paths that they end
_THERMALISATION = 1 / 8  # of that correction, in a chain of like bonds
_WEAK_FRICTION = -0.01  # the logarithm of the factor on the rate, from which the theory is rough

# A tighter `rtol` adds to the stored batches, so their step must not depend on it. The step is
# chosen for this one, and stays so even if the default changes.
_USUAL_RTOL = 0.01


def broken_within(cell: Cell, time: float) -> float:
    """The share of chains that break in so short a time, by the theory."""
    theory = refined_theory(cell)
    return math.exp(min(theory.log_rate + theory.log_depopulation + math.log(time + 1e-300), 0))


def thermalisation_error(cell: Cell) -> float:
    """The whole correction, except in chains for which the theory of slow modes is checked.

    There a part of it counts, and all of what is quick: the slide, and a velocity's relaxation.
    """
    chain, whole = reduced(cell), corrections_of(cell)
    checked = len(chain.bonds.alike.first) == 1 and not cell.kind.tabulated
    checked &= refined_theory(cell).log_depopulation > _WEAK_FRICTION
    quick = broken_within(cell, breaking_of(chain).slide + chain.mass)
    return min(whole, _THERMALISATION * whole + quick) if checked else whole


def room_for_step(cell: Cell, returns: float) -> float:
    """What the usual `rtol` leaves for the step's error, beside so many late returns."""
    others = HEALING + WINDOW + RETURNS * abs(returns) + thermalisation_error(cell)
    return BIAS_SHARE * _USUAL_RTOL - others

"""Tell when a spring that was meant to carry the load breaks in place of the bonds."""

import numpy as np

from sweep._model.cell import Cell
from sweep._model.chain import Chain, reduced
from sweep._numerics import Array, Mask
from sweep._reasons import Reason
from sweep.theory._dispatch import refined_theory

_SOFTER = 10  # a linker is so many times softer than another bond, or stiffens so many times
_NOTABLE_SHARE = 0.01  # of the breaks

_TAKES_THE_BREAKS = Reason(
    "bond {} looks like a linker, as it is soft and has no barrier, but such bonds take {:.0%} of "
    "the breaks: if it should not break, make it a Bond.worm_like, or Bond.hooke(kappa, math.inf)"
)


def _linkers(chain: Chain) -> Mask:
    """The bonds that count as broken while their force still rises, and are far from rigid."""
    bonds, breakable = chain.bonds, np.isfinite(chain.gaps[0])
    gap = np.where(breakable, chain.gaps[0], 0)
    at_b = bonds.stiffness(gap)
    rising = (at_b > 0) & (
        bonds.force(bonds.rest + gap) >= 0.99 * bonds.greatest_until(bonds.rest + gap)
    )
    stiffens = at_b > _SOFTER * bonds.k
    soft = _SOFTER * bonds.k <= bonds.k[breakable].max()
    linkers = breakable & rising & (soft | stiffens)
    return np.asarray(linkers & (breakable & ~linkers).any())


def linker_warning(cell: Cell, counts: Array | None = None) -> Reason | None:
    """The warning for these breaks by bond, or else for those that the theory expects."""
    if not cell.special_bonds or not (linkers := _linkers(chain := reduced(cell))).any():
        return None
    if counts is None or not counts.sum():
        counts = refined_theory(cell).bond_probability
    if np.isnan(counts).any():  # the ramp is too fast for it, and the weakest bonds break
        spare = chain.spare_tension
        counts = np.asarray(spare == spare.min(), float)
    if (share := counts[linkers].sum() / counts.sum()) < _NOTABLE_SHARE:
        return None
    return _TAKES_THE_BREAKS.with_figures(int(np.argmax(counts * linkers)) + 1, share)

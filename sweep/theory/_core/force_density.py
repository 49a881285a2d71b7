"""The density p(F) of the break force under a ramp, from a survival curve. Units are the user's.

It is the share of the chains that break within a window around F, over that window's width. The
part of a window that lies before the ramp's start is folded back, so that p(F) integrates to 1.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sweep._model.cell import Cell
from sweep._model.chain import time_at
from sweep._numerics import Array
from sweep.theory._core.prediction import Prediction

NO_RAMP = "the force has a distribution only under loading_rate or speed"

# Of the forces' standard deviation. It lowers the peak of a theory's density by 2e-4.
_WINDOW = 0.05


class Windows(NamedTuple):
    """What lies in the window around each force."""

    density: Array
    share: Array  # of the chains, which break there


def in_windows(
    cell: Cell, survival: Callable[[Array], Array], forces: Array, width: float
) -> Windows:
    """The breaks within half of `width` of each force, by the survival at the ramp's times."""
    early, middle, late = np.sort(
        time_at(cell, np.add.outer([-width / 2, 0, width / 2], forces)), 0
    )
    before, after = survival(np.abs([early, late]))
    reached = np.where(np.isnan(middle), np.nan, middle >= 0)
    share = np.maximum(np.where(early < 0, 1, before) - after, 0) * reached
    folded = np.where(early < 0, 1 - before, 0) * reached
    return Windows((share + folded) / width, share)


def predicted(cell: Cell, theory: Prediction, forces: Array) -> Array:
    """A theory's density at these forces; NaN where it does not apply."""
    if not theory.std_force > 0:
        return np.full(np.shape(forces), np.nan)
    width = _WINDOW * theory.std_force * cell.force_unit
    return in_windows(cell, lambda t: theory.survival(t / cell.time_unit), forces, width).density

"""The *window* of a chain that a start's runs follow: the bonds near the one that is held.

A run is too short to feel the rest. A window's cut ends are free, under the tension that the rest
has, which keeps its equilibrium that of the whole chain. Bonds that are held in the same *core*
share a window, and windows that are alike share a model.
"""

from typing import NamedTuple

import numpy as np

from sweep._methods.rates.anharmonic.settings import Settings
from sweep._model.chain import Chain
from sweep._numerics import Indices, groups_of


class Windows(NamedTuple):
    """A window for each core."""

    bond_count: int  # of the whole chain
    core: int  # bonds: core i begins at bond i times this
    bonds: Indices  # a row for each. A wall, if it has one, comes before the first.
    walled: Indices  # whether it has one
    direction: Indices  # -1 if it runs from right to left, and else 1
    first_alike: Indices  # the first window that is like it

    def kind_of(self, bond: Indices) -> Indices:
        """A number for each bond's window, which is equal for windows that are alike."""
        return np.asarray(self.first_alike[bond // self.core])

    def place_of(self, bond: Indices) -> Indices:
        """The place of each bond in its window."""
        window = bond // self.core
        return np.asarray((bond - self.bonds[window, 0]) * self.direction[window] % self.bond_count)


def windows_of(chain: Chain, settings: Settings, kinds: Indices) -> Windows:
    """The windows of a chain. `kinds` tells its bonds apart."""
    springs, count, width = chain.springs, chain.springs.bond_count, settings.window
    core = settings.core
    first = np.arange(0, count, core) - settings.padding
    if springs.ends != "ring" or width == count:
        first = first.clip(0, count - width)
    bonds = (first[:, None] + np.arange(width)) % count
    at_right_wall = (springs.ends == "fixed") & (first > 0) & (first == count - width)
    bonds[at_right_wall] = bonds[at_right_wall, ::-1]
    walled = (at_right_wall | (springs.anchored & (first == 0))).astype(int)
    alike = groups_of(walled, *kinds[bonds].T)
    return Windows(
        count, core, bonds, walled, np.where(at_right_wall, -1, 1), alike.first[alike.of]
    )

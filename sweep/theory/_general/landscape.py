"""The energy V(x) as one bond stretches by x from rest, while the others find their balance.

In an open or tethered chain they keep their tension, and V is the bond's own tilted potential. In a
closed one they must give up the length x, so their tension drops, and that work adds to V. Their
thermal motion adds (log det of their Hessian) / 2, which acts as a pressure.

Boundaries that are alike form a *group*. Arrays are by applied force, group and point.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from sweep._bonds.other_bonds import Balance
from sweep._model.chain import SIGNS, Chain
from sweep._numerics import Array, Indices, groups_of, rises

_SCAN = 2049  # points at which a table's barrier is looked for
_ROUNDS, _STEPS = 4, np.linspace(0, 1, 25)  # each round narrows a turning point's bracket 24 times


class BoundaryGroups(NamedTuple):
    """One boundary of each group. The first three arrays end in a column, by group."""

    bond: Indices
    sign: Array  # -1 for compression, which breaks only a harmonic bond
    gap: Array  # from the rest under the chain's own tension; by force too
    of: Indices  # each boundary's group, by side and bond


def distinct_boundaries(chain: Chain, further: Array | None = None) -> BoundaryGroups:
    """Group the boundaries that have equal gaps, on the same side of equal bonds.

    A bond that never breaks joins the group of the nearest boundary. Its multiplicity is 0. If b
    depends on the force, `further` has by force and bond how far it lies beyond the chain's own.
    """
    side, bond = np.indices((chain.sides, chain.springs.bond_count)).reshape(2, -1)
    gap = chain.gaps[side, bond]
    stand_in = np.where(np.isinf(gap), gap.argmin(), np.arange(len(gap)))
    side, bond, gap = side[stand_in], bond[stand_in], gap[stand_in]
    further = np.zeros((1, len(gap))) if further is None else further[:, bond]
    sign = SIGNS[side, 0]
    groups = groups_of(sign, sign * chain.bonds.alike.of[bond], gap, further.sum(axis=0))
    first, of = groups.first[:, None], groups.of.reshape(chain.sides, -1)
    return BoundaryGroups(bond[first], sign[first], gap[first] + further[:, first], of)


class Landscape:
    """V for each group, under each applied force. With `thermal` it includes the pressure."""

    def __init__(self, chain: Chain, groups: BoundaryGroups, forces: Array, thermal: bool) -> None:
        bonds, self.applied = chain.bonds[groups.bond], forces[:, None, None]
        self.bonds, self._bond = bonds.under(self.applied), groups.bond[:, 0]
        self.gap = np.maximum(groups.gap - groups.sign * (self.bonds.rest - bonds.rest), 1e-9)
        self._harmonic, self._thermal = chain.kind.harmonic, thermal
        if self._harmonic:  # V is the same about any rest, and in either direction
            self.applied = np.zeros_like(self.applied)
            self.bonds = bonds.under(self.applied)
        self.others = None
        if chain.kind.closed:
            self.others = Balance(chain.bonds, self.applied, self._bond, self.gap)
            self.gap = np.minimum(self.gap, self.others.furthest(self._bond))
        self.foot = np.zeros_like(self.gap)  # the well from which the barrier rises
        self.well = self.curvature(self.foot)  # at rest
        self.top, self.trough = self._turning_points()

    def energy(self, x: Array) -> Array:
        """V(x). Below x = 0 the other bonds are taken to be harmonic."""
        V = self.bonds.tilted_energy(x)
        if not (others := self.others):
            return V
        back, x, rest = np.minimum(x, 0), np.maximum(x, 0), np.zeros_like(self.gap)
        V += others.work(self._bond, x) + others.stiffness(self._bond, rest) * back**2 / 2
        if self._thermal:  # an expansion that would move the well by more than its width is cut
            pressure = np.minimum(others.pressure(self._bond, rest), np.sqrt(self.well))
            V += self.thermal_energy(x) + back * pressure
        return V

    def thermal_energy(self, x: Array) -> Array:
        """What the other bonds' thermal motion adds to V."""
        return self.others.thermal_energy(self._bond, x) if self.others else np.zeros_like(x)

    def tension_drop(self, x: Array) -> Array:
        return self.others.tension_drop(self._bond, x) if self.others else np.zeros_like(x)

    def slope(self, x: Array) -> Array:
        """V'(x)."""
        slope = self.bonds.force(self.bonds.rest + x) - self.bonds.tension
        if self.others:
            slope += self.tension_drop(x)
        if self.others and self._thermal:
            slope += self.others.pressure(self._bond, x)
        return np.asarray(slope)

    def curvature(self, x: Array) -> Array:
        """V''(x), without the pressure."""
        own = self.bonds.smoothed_stiffness(x)
        return own + self.others.stiffness(self._bond, x) if self.others else own

    def _turning_points(self) -> tuple[Array, Array]:
        """The barrier's top, and the broken state's minimum. Each is `gap` if that comes first."""
        if self._harmonic:
            return self.gap, self.gap
        start = np.clip(self.bonds.inflection - self.bonds.rest, 1e-9, self.gap)
        end = self.gap
        if self.bonds.tabulated.any():
            start, end = np.where(self.bonds.tabulated, self._greatest_rise(), [start, end])
        top = self._turn(start, end, -1)
        if not self.others:
            return top, self.gap
        return top, self._turn(np.minimum(top * 1.001, self.gap), self.gap, 1)

    def _greatest_rise(self) -> Array:
        """Set `foot` for the tables, and return a point on each side of the top beyond it."""

        def around(point: Indices) -> Array:
            neighbours = np.array([point - 1, point + 1]) / (_SCAN - 1)
            return np.asarray(self.gap * np.clip(neighbours, 1e-9, 1))

        V = self.energy(self.gap * np.linspace(0, 1, _SCAN))
        top = rises(V).argmax(axis=2)[..., None]
        foot = np.where(np.arange(_SCAN) <= top, V, np.inf).argmin(axis=2)[..., None]
        if (beyond_rest := self.bonds.tabulated & (foot > 0)).any():
            before, after = around(foot)
            self.foot = np.where(beyond_rest, self._turn(before, after, 1), 0)
        return around(top)

    def _turn(self, low: Array, high: Array, sign: int) -> Array:
        """The first point from `low` on where the slope has this sign, or else `high`."""
        for _ in range(_ROUNDS):
            x = low * (high / low) ** _STEPS
            turned = sign * self.slope(x) > 0
            turned[..., -1] = True
            first = turned.argmax(axis=2)[..., None]
            ratio = high / low
            low, high = (low * ratio ** _STEPS[i] for i in (np.maximum(first - 1, 0), first))
        # The root of a straight line has no steps, as the bracket has.
        before, after = np.split(sign * self.slope(np.concatenate([low, high], axis=2)), 2, axis=2)
        part = np.clip(-before / np.maximum(after - before, 1e-100), 0, 1)
        return np.where(high < self.gap * (1 - 1e-9), low + part * (high - low), self.gap)

    @cached_property
    def exit(self) -> Array:
        """The highest point on the way to b."""
        return np.where(self.energy(self.gap) >= self.energy(self.top), self.gap, self.top)

    @cached_property
    def barrier(self) -> Array:
        """The greatest rise of V on that way."""
        foot, top, trough, end = map(self.energy, (self.foot, self.top, self.trough, self.gap))
        return np.asarray(np.maximum(top - foot, end - np.minimum(trough, foot)))

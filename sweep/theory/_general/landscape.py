"""The energy V(x) as one bond stretches by x from rest, while the others find their balance.

In an open or tethered chain they keep their tension, and V is the bond's own tilted potential. In a
closed one they must give up the length x, so their tension drops, and that work adds to V. Their
thermal motion adds (log det of their Hessian) / 2, which acts as a pressure.

Boundaries that are alike form a *group*. Arrays are by applied force, group and point.
"""

from typing import NamedTuple

import numpy as np

from sweep._model.chain import SIGNS, Chain
from sweep._numerics import Array, Indices, groups_of, rises

_CRUSHING = 1e9  # a compression beyond which b counts as reached: it costs as many kT
_SCAN = 2049  # points at which a table's barrier is looked for
_NODES_PER_E_FOLD, _MOST_NODES = 7, 128  # of the drop in tension, for cubic interpolation


class BoundaryGroups(NamedTuple):
    """One boundary of each group. The first three arrays are columns, by group."""

    bond: Indices
    sign: Array  # -1 for compression, which breaks only a harmonic bond
    gap: Array  # under the chain's own tension
    of: Indices  # each boundary's group, by side and bond


def distinct_boundaries(chain: Chain) -> BoundaryGroups:
    """Group the boundaries that have equal gaps, on the same side of equal bonds.

    A bond that never breaks joins the group of the nearest boundary. Its multiplicity is 0.
    """
    side, bond = np.indices((chain.sides, chain.springs.bond_count)).reshape(2, -1)
    nearest = chain.gaps[side, bond].argmin()
    side, bond = np.where(
        np.isinf(chain.gaps[side, bond]), [[side[nearest]], [bond[nearest]]], [side, bond]
    )
    sign, gap = SIGNS[side, 0], chain.gaps[side, bond]
    groups = groups_of(sign, sign * chain.bonds.alike.of[bond], gap)
    first = groups.first[:, None]
    return BoundaryGroups(bond[first], sign[first], gap[first], groups.of.reshape(chain.sides, -1))


class OtherBonds:
    """The rest of a closed chain, tabulated against the stretch x of one bond, up to `gap`."""

    def __init__(self, chain: Chain, bond: Indices, applied: Array, gap: Array) -> None:
        alike = chain.bonds.alike
        bonds = chain.bonds[alike.first[:, None]].under(applied)
        rest, tension, own = bonds.rest, bonds.tension, alike.of[bond[:, 0]]

        def summed(values: Array) -> Array:
            """Over all bonds but the one that stretches."""
            return np.asarray((alike.counts @ values)[:, None] - values[:, own])

        # The table runs over the drop in their tension, until they have given up the gap.
        series = 1 / summed(1 / bonds.stiffness())
        most = (series * gap).max(axis=1, keepdims=True)
        while True:
            most = np.minimum(most, _CRUSHING)
            given = summed(rest - bonds.extension_at(tension - most))
            short = (given < gap * (1 - 1e-9)).any(axis=1, keepdims=True) & (most < _CRUSHING)
            if not short.any():
                break
            most = np.where(short, 4 * most, most)
        least = (series * np.minimum(gap, 1)).min(axis=1, keepdims=True) / 3
        span = np.arcsinh(most / least)
        nodes = min(8 + int(span.max() * _NODES_PER_E_FOLD), _MOST_NODES)
        drop = least * np.sinh(span * np.linspace(0, 1, nodes))

        e = bonds.extension_at(tension - drop)
        compliance = summed(1 / bonds.curvature(e))
        self.x = np.maximum.accumulate(summed(rest - e) + 1e-13 * np.arange(nodes), axis=2)
        self.x[..., 0] = 0
        # Each of these tables is the derivative of the one before it, by x.
        self.work = summed(bonds.work(rest, e) + tension * (rest - e))
        self.tension_drop = np.broadcast_to(drop, self.x.shape).copy()
        self.stiffness = 1 / compliance

        log_stiffening = summed(np.log(bonds.curvature(e) / bonds.stiffness()))
        self.thermal_energy = (log_stiffening + np.log(compliance * series)) / 2
        secant = np.diff(self.thermal_energy) / np.maximum(np.diff(self.x), 1e-13)
        middle = (secant[..., 1:] + secant[..., :-1]) / 2
        self.pressure = np.concatenate([secant[..., :1], middle, secant[..., -1:]], axis=2)

    def at(self, x: Array, values: Array, slopes: Array | None = None) -> Array:
        """Interpolate a table at x >= 0: by a cubic if its slopes are given, else by a line."""
        rows = np.arange(self.x[..., 0].size).reshape(*x.shape[:2], 1)
        longest, nodes = self.x[..., -1:], self.x.shape[2]
        # NumPy searches only one sorted row at a time, so the rows are laid end to end.
        found = np.searchsorted((2 * rows + self.x / longest).ravel(), 2 * rows + x / longest)
        i = np.clip(found, rows * nodes + 1, (rows + 1) * nodes - 1)
        low, first = self.x.take(i - 1), values.take(i - 1)
        h, rise = np.maximum(self.x.take(i) - low, 1e-13), values.take(i) - first
        s = np.clip((x - low) / h, 0, 1)
        if slopes is None:
            return np.asarray(first + s * rise)
        bend = (1 - s) * (h * slopes.take(i - 1) - rise) - s * (h * slopes.take(i) - rise)
        return np.asarray(first + s * (rise + (1 - s) * bend))


class Landscape:
    """V for each group, under each applied force. With `thermal` it includes the pressure."""

    def __init__(self, chain: Chain, groups: BoundaryGroups, forces: Array, thermal: bool) -> None:
        bonds, self.applied = chain.bonds[groups.bond], forces[:, None, None]
        self.bonds = bonds.under(self.applied)
        moved = self.bonds.rest - bonds.under(chain.tension).rest
        self.gap = np.maximum(groups.gap - groups.sign * moved, 1e-9)
        self._harmonic, self._thermal = chain.kind.harmonic, thermal
        if self._harmonic:  # V is the same about any rest, and in either direction
            self.applied = np.zeros_like(self.applied)
            self.bonds = bonds.under(self.applied)
        self.others = None
        self.well = self.bonds.stiffness()  # the curvature of V at rest
        if chain.kind.closed:
            self.others = OtherBonds(chain, groups.bond, self.applied, self.gap)
            self.gap = np.minimum(self.gap, self.others.x[..., -1:])
            self.well = self.well + self.others.stiffness[..., :1]
        self.foot = np.zeros_like(self.gap)  # the well from which the barrier rises
        self.top, self.trough = self._turning_points()

    def energy(self, x: Array) -> Array:
        """V(x). Below x = 0 the other bonds are taken to be harmonic."""
        V = self.bonds.tilted_energy(x)
        if not (others := self.others):
            return V
        back, x = np.minimum(x, 0), np.maximum(x, 0)
        stretching = others.stiffness[..., :1] * back**2 / 2
        V += others.at(x, others.work, others.tension_drop) + stretching
        if self._thermal:  # an expansion that would move the well by more than its width is cut
            pressure = np.minimum(others.pressure[..., :1], np.sqrt(self.well))
            V += self.thermal_energy(x) + back * pressure
        return V

    def thermal_energy(self, x: Array) -> Array:
        """What the other bonds' thermal motion adds to V."""
        if not (others := self.others):
            return np.zeros_like(x)
        return others.at(x, others.thermal_energy, others.pressure)

    def tension_drop(self, x: Array) -> Array:
        if not (others := self.others):
            return np.zeros_like(x)
        return others.at(x, others.tension_drop, others.stiffness)

    def slope(self, x: Array) -> Array:
        """V'(x)."""
        bonds = self.bonds
        slope = bonds.force(bonds.rest + x) - (bonds.tension - self.tension_drop(x))
        if self.others and self._thermal:
            slope += self.others.at(x, self.others.pressure)
        return np.asarray(slope)

    def curvature(self, x: Array) -> Array:
        """V''(x), without the pressure."""
        own = self.bonds.stiffness(x)
        return own + self.others.at(x, self.others.stiffness) if self.others else own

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
        x = self.gap * np.linspace(0, 1, _SCAN)
        V = self.energy(x)
        top = rises(V).argmax(axis=2)[..., None]
        foot = np.where(np.arange(_SCAN) <= top, V, np.inf).argmin(axis=2)[..., None]
        self.foot = np.where(self.bonds.tabulated, self.gap * foot / (_SCAN - 1), 0)
        return np.asarray(self.gap * np.clip(np.array([top - 1, top + 1]) / (_SCAN - 1), 1e-9, 1))

    def _turn(self, low: Array, high: Array, sign: int) -> Array:
        """The first point from `low` on where the slope has this sign, or else `high`."""
        steps = np.linspace(0, 1, 25)
        for _ in range(4):  # each round narrows the bracket 24 times
            x = low * (high / low) ** steps
            turned = sign * self.slope(x) > 0
            turned[..., -1] = True
            i = turned.argmax(axis=2)[..., None]
            low, high = (np.take_along_axis(x, j, 2) for j in (np.maximum(i - 1, 0), i))
        return np.where(high < self.gap * (1 - 1e-9), (low + high) / 2, self.gap)

    @property
    def exit(self) -> Array:
        """The highest point on the way to b."""
        return np.where(self.energy(self.gap) >= self.energy(self.top), self.gap, self.top)

    @property
    def barrier(self) -> Array:
        """The greatest rise of V on that way."""
        foot, top, trough, end = map(self.energy, (self.foot, self.top, self.trough, self.gap))
        return np.asarray(np.maximum(top - foot, end - np.minimum(trough, foot)))

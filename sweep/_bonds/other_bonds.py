"""What the other bonds of a chain add to the barrier, as one bond stretches by x from its rest.

With a free end they keep their tension, and add nothing. In a closed chain they must give up the
length x. That work is known at four levels, each of which is an `OtherBonds`:

    MedianBonds     as if all were like the median bond        for the time steps
    CoarseBalance   in mechanical balance, by straight lines   for b="auto"
    Balance         in mechanical balance, smoothly            for the theories
    AtEquilibrium   with all their thermal motion              for `rare`, in whose folder it is

Stored results rest on the digits of the first two, so no better one may take their place. Units
are reduced.
"""

from abc import ABC, abstractmethod

import numpy as np

from sweep._bonds.chain_bonds import Bonds
from sweep._numerics import Array, Indices, hermite

_HOPELESS = 1e3  # kT in one compressed bond: no chain gets there
_COARSE_DROPS = np.append(0, np.geomspace(1e-7, 1e4, 1024))
_CRUSHING = 1e9  # a drop in tension beyond which b counts as reached: it costs as many kT
_NODES_PER_E_FOLD = 10  # of the drop in tension, for cubic interpolation


class OtherBonds(ABC):
    """All bonds of a chain but the one that stretches."""

    @abstractmethod
    def work(self, bond: Indices, x: Array) -> Array:
        """The rise of their energy, for each of the bonds `bond` and its row of stretches x."""


class Unaffected(OtherBonds):
    """Those of a chain with a free end."""

    def work(self, bond: Indices, x: Array) -> Array:
        return np.zeros_like(x)


class MedianBonds(OtherBonds):
    """So many bonds of the median stiffness as have the others' compliance."""

    def __init__(self, bonds: Bonds, linear: bool) -> None:
        """If `linear`, they keep the stiffness that they have at rest."""
        self._stiffness, self._linear = bonds.stiffness(), linear
        self._median = bonds[np.argsort(self._stiffness)[len(bonds.k) // 2, None]]

    def _compliance(self, bond: Indices) -> Array:
        others = (1 / self._stiffness).sum() - 1 / self._stiffness[bond, None]
        return np.asarray(np.maximum(others, 1e-12))

    def _shared(self, bond: Indices, x: Array) -> tuple[Array, Array]:
        """How many they are, and the stretch of each."""
        count = self._compliance(bond) * self._median.stiffness()
        return count, np.maximum(-x / count, self._median.compression_for(_HOPELESS))

    def work(self, bond: Indices, x: Array) -> Array:
        if self._linear:
            return x**2 / (2 * self._compliance(bond))
        count, each = self._shared(bond, x)
        return count * self._median.tilted_energy(each)

    def stiffening(self, bond: Indices, x: Array) -> Array | float:
        """The factor on their stiffness."""
        if self._linear:
            return 1.0
        return self._median.stiffness(self._shared(bond, x)[1]) / self._median.stiffness()


class CoarseBalance(OtherBonds):
    """All carry one tension. Their length and their energy are tabulated against its drop."""

    def __init__(self, bonds: Bonds) -> None:
        self._bonds = bonds

    def _length_and_work(self, bond: Indices) -> Array:
        """What each of these bonds gives up and takes, at each drop."""
        some = self._bonds[bond, None]
        stretch = some.extension_at(some.tension - _COARSE_DROPS) - some.rest
        return np.array([-stretch, some.tilted_energy(stretch)])

    def work(self, bond: Indices, x: Array) -> Array:
        alike = self._bonds.alike
        of_all = alike.counts @ self._length_and_work(alike.first)
        lengths, works = of_all[:, None] - self._length_and_work(bond)
        within = np.array([np.interp(*row) for row in zip(x, lengths, works, strict=True)])
        return np.asarray(within + _COARSE_DROPS[-1] * np.maximum(x - lengths[:, -1:], 0))


class Balance(OtherBonds):
    """All carry one tension, under each of several applied forces, and x is 0 or more.

    The tables are by force, group of like bonds and node. The nodes lie on a fixed ladder of drops
    in the tension, so that the result is smooth, however far the ladder must go.
    """

    def __init__(self, bonds: Bonds, applied: Array, bond: Indices, longest: Array) -> None:
        """The tables reach the stretch `longest` of each of `bond`, unless that crushes them."""
        self._alike = alike = bonds.alike
        self._bonds = each = bonds[alike.first[:, None]].under(applied)
        at_rest = each.smoothed_stiffness()
        series = 1 / self._of_others(1 / at_rest)
        drop = self._ladder(series[:, alike.of[bond]], bond, longest)

        e = each.extension_at(each.tension - drop)
        nodes, stiffness = e.shape[2], each.smoothed_stiffness(e - each.rest)
        given_up = self._of_others(each.rest - e) + 1e-13 * np.arange(nodes)
        self._x = np.maximum.accumulate(given_up, axis=2)
        self._x[..., 0] = 0
        # Each of these three tables is the derivative of the one before it, by x.
        self._work = self._of_others(each.work(each.rest, e) + each.tension * (each.rest - e))
        self._drop = np.broadcast_to(drop, self._x.shape).copy()
        self._stiffness = 1 / self._of_others(1 / stiffness)

        log_stiffening = self._of_others(np.log(stiffness / at_rest))
        self._thermal_energy = (log_stiffening + np.log(series / self._stiffness)) / 2
        secant = np.diff(self._thermal_energy) / np.maximum(np.diff(self._x), 1e-13)
        middle = (secant[..., 1:] + secant[..., :-1]) / 2
        self._pressure = np.concatenate([secant[..., :1], middle, secant[..., -1:]], axis=2)

    def _of_others(self, values: Array) -> Array:
        """For each group, the sum of the values over all bonds but one of that group."""
        return np.asarray((self._alike.counts @ values)[:, None] - values)

    def _ladder(self, series: Array, bond: Indices, longest: Array) -> Array:
        """The drops in tension. `series` is the others' stiffness, for each of `bond`."""
        each, own = self._bonds, self._alike.of[bond]
        most = np.minimum((series * longest).max(axis=1, keepdims=True), _CRUSHING)
        while True:
            given_up = self._of_others(each.rest - each.extension_at(each.tension - most))[:, own]
            short = (given_up < longest).any(axis=1, keepdims=True) & (most < _CRUSHING)
            if not short.any():
                break
            most = np.where(short, np.minimum(4 * most, _CRUSHING), most)
        least = (series * np.minimum(longest, 1)).min(axis=1, keepdims=True) / 3
        nodes = 3 + int(np.arcsinh(most / least).max() * _NODES_PER_E_FOLD)
        return np.minimum(least * np.sinh(np.arange(nodes) / _NODES_PER_E_FOLD), _CRUSHING)

    def _at(self, bond: Indices, x: Array, values: Array, slopes: Array | None = None) -> Array:
        """Interpolate a table: by a cubic if its slopes are given, and else by a line."""
        forces, groups, nodes = self._x.shape
        every_row = np.arange(forces * groups).reshape(forces, groups, 1)
        rows, ends = every_row[:, self._alike.of[bond]], self.furthest(bond)
        # NumPy searches only one sorted row at a time, so the rows are laid end to end.
        end_to_end = (2 * every_row + self._x / self._x[..., -1:]).ravel()
        after = np.searchsorted(end_to_end, 2 * rows + x / ends)
        after = np.clip(after, rows * nodes + 1, (rows + 1) * nodes - 1)
        start, first = self._x.take(after - 1), values.take(after - 1)
        width, rise = np.maximum(self._x.take(after) - start, 1e-13), values.take(after) - first
        part = np.clip((x - start) / width, 0, 1)
        if slopes is None:
            return np.asarray(first + part * rise)
        tangents = width * slopes.take(after - 1), width * slopes.take(after)
        return np.asarray(first + hermite(part, rise, *tangents))

    def furthest(self, bond: Indices) -> Array:
        """The stretch at which the tables end."""
        return self._x[:, self._alike.of[bond], -1:]

    def work(self, bond: Indices, x: Array) -> Array:
        return self._at(bond, x, self._work, self._drop)

    def tension_drop(self, bond: Indices, x: Array) -> Array:
        return self._at(bond, x, self._drop, self._stiffness)

    def stiffness(self, bond: Indices, x: Array) -> Array:
        """Theirs in series."""
        return self._at(bond, x, self._stiffness)

    def thermal_energy(self, bond: Indices, x: Array) -> Array:
        """What their thermal motion adds to the work: half the log determinant of their Hessian."""
        return self._at(bond, x, self._thermal_energy, self._pressure)

    def pressure(self, bond: Indices, x: Array) -> Array:
        """The derivative of `thermal_energy`."""
        return self._at(bond, x, self._pressure)

"""The bonds of a chain: each one's energy, force and curvature, its tension and its rest.

The theory and the methods do their calculations through `Bonds`, and so need not know whether a
chain's bonds are alike. Only the kernels' tables read the `potentials` themselves. Units are
reduced. An extension `e` counts from the potential's minimum, and a stretch `x` from the bond's
rest under its tension.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from sweep._bonds.potentials import Potential
from sweep._numerics import Array, Groups, Indices, Mask, dips, groups_of

_SCAN = 1025  # points at which a table is looked at, where no formula bounds it
_SMOOTHING = 0.25  # thermal lengths on each side, in `smoothed_stiffness`
_LEAST_HYSTERESIS = 0.5  # kT, of a dip in the force


@dataclass(frozen=True, eq=False)
class Bonds:
    """Bonds with the energies k U(e), each at rest under a tension.

    The arrays are by bond, and broadcast with the arguments of the methods. Indexing selects or
    reshapes them all: `bonds[:, None].force(e)` takes a row of extensions for each bond.
    """

    potentials: tuple[Potential, ...]
    which: Indices  # each bond's place among those
    k: Array  # the spring constant, which is the curvature without tension
    tension: Array
    rest: Array  # the extension at which the bond carries that tension
    own_load: Array  # the part of that tension which stays as the applied load changes
    load_factor: Array  # the tension from a unit of that load: 1, unless the load is a flow

    @classmethod
    def slack(cls, potentials: tuple[Potential, ...], which: Indices, k: Array) -> "Bonds":
        """Bonds that no force loads yet."""
        none = np.zeros(len(k))
        return cls(potentials, which, k, none, none, none, np.ones(len(k)))

    def __getitem__(self, index: Any) -> "Bonds":
        arrays = self.which, self.k, self.tension, self.rest, self.own_load, self.load_factor
        return Bonds(self.potentials, *(array[index] for array in arrays))

    @property
    def identity(self) -> tuple[Any, ...]:
        """A value that can be hashed, and is equal for equal bonds."""
        arrays = self.which, self.k, self.tension, self.rest, self.load_factor
        return self.potentials, *(array.tobytes() for array in arrays)

    @cached_property
    def alike(self) -> Groups:
        """The groups of bonds that nothing here tells apart, softest first."""
        return groups_of(self.k, self.tension, self.which, self.load_factor)

    def under(self, applied: Any) -> "Bonds":
        """The same bonds at rest under another applied load, or an array of them."""
        tension = applied * self.load_factor + self.own_load
        which, k, *loads, _ = np.broadcast_arrays(
            self.which, self.k, self.own_load, self.load_factor, tension
        )
        return Bonds(self.potentials, which, k, tension, self.extension_at(tension), *loads)

    def length_under(self, applied: Array) -> Array:
        """The sum of the extensions at rest, under each of these forces."""
        each = self[self.alike.first].under(applied[..., None])
        return np.asarray(each.rest @ self.alike.counts)

    def stiffness_under(self, applied: Array) -> Array:
        """`smoothed_stiffness` at rest under each of these forces, along a last axis of bonds."""
        each = self[self.alike.first].under(applied[..., None])
        return each.smoothed_stiffness()[..., self.alike.of]

    def _each(self, method: str, values: Any) -> Any:
        """A method of each bond's own potential, at `values`."""
        if len(self.potentials) == 1:
            return getattr(self.potentials[0], method)(values)
        which, values = np.broadcast_arrays(self.which, values)
        order, result = np.argsort(which, axis=None, kind="stable"), np.empty(values.size)
        flat, counts = values.ravel(), np.bincount(which.ravel())
        ends = counts.cumsum()
        for i in np.flatnonzero(counts):
            own = order[ends[i] - counts[i] : ends[i]]
            result[own] = getattr(self.potentials[i], method)(flat[own])
        return result.reshape(values.shape)

    def _attribute(self, name: str) -> Any:
        return np.array([getattr(potential, name) for potential in self.potentials])[self.which]

    # Functions of the extension

    def work(self, start: Any, end: Any) -> Array:
        """The rise of the potential energy from one extension to another."""
        return np.asarray(self.k * (self._each("energy", end) - self._each("energy", start)))

    def force(self, e: Any) -> Array:
        """The tension that a bond carries at the extension e."""
        return np.asarray(self.k * self._each("force", e))

    def curvature(self, e: Any) -> Array:
        return np.asarray(self.k * self._each("curvature", e))

    def greatest_until(self, e: Any) -> Array:
        """The greatest force on the way to the extension e."""
        return np.asarray(self.k * self._each("greatest_until", e))

    def extension_at(self, force: Any) -> Array:
        """The inverse of `force`, for forces below `greatest_tension`."""
        return np.asarray(self._each("rest", force / self.k))

    # Functions of the stretch from rest

    def tilted_energy(self, x: Any) -> Array:
        """The work to stretch a bond by x, less the work that its tension does."""
        if self.harmonic.all():  # no digits are lost to the tension
            return np.asarray(self.k * x**2 / 2)
        return np.asarray(self.work(self.rest, self.rest + x) - self.tension * x)

    def restoring_force(self, x: Any) -> Array:
        """The derivative of `tilted_energy`."""
        if self.harmonic.all():
            return np.asarray(self.k * x)
        return self.force(self.rest + x) - self.tension

    def stiffness(self, x: Any = 0.0) -> Array:
        """The second derivative of `tilted_energy`: by default, at rest."""
        return self.curvature(self.rest + x)

    def smoothed_stiffness(self, x: Any = 0.0) -> Array:
        """`stiffness`, but a table's is a mean over a part of its thermal motion.

        A table's curvature has a kink at each of its points, and this is smooth. Right at a sharp
        corner, where the mean says little, it stays within a factor of two of the curvature.
        """
        exact = self.stiffness(x)
        if not self.tabulated.any():
            return exact
        e, reaches = self.rest + x, (_SMOOTHING / np.sqrt(self.k), 2 * _SMOOTHING / np.sqrt(self.k))
        short, long = ((self.work(e, e + h) + self.work(e, e - h)) / h**2 for h in reaches)
        mean = (4 * short - long) / 3  # Richardson's rule, so that it has no bias to speak of
        near = np.clip(mean, np.minimum(exact / 2, 2 * exact), np.maximum(exact / 2, 2 * exact))
        return np.where(self.tabulated, near, exact)

    def stiffest(self, low: Array, high: Array) -> Array:
        """The greatest size of the curvature between two stretches, of which `low` is below 0."""
        if not self.tabulated.any():
            return self.stiffness(low)
        scanned = np.abs(self.stiffness(np.linspace(low, high, 4 * _SCAN))).max(axis=0)
        return np.where(self.tabulated, scanned, self.stiffness(low))

    def unfold_before(self, gap: Array, start: float = 0.0) -> bool:
        """Whether a table's force dips and rises again, so that one tension has two lengths.

        It is looked at from the stretch `start` up to `gap`, which is by bond.
        """
        if not self.tabulated.any():
            return False
        first = self.alike.first[self.tabulated[self.alike.first]]
        own, x = self[first, None], np.linspace(start, gap[self.tabulated].max(), _SCAN)
        force = own.force(np.minimum(own.rest + x, own.end))
        return bool(dips(force).sum(axis=1).max() * (x[1] - x[0]) > _LEAST_HYSTERESIS)

    def compression_for(self, energy: Any) -> Array:
        """The furthest stretch below 0 that costs this energy, to four digits."""
        x = np.zeros_like(self.k)
        stride = np.sqrt(2 * energy / self.stiffness())
        if self.tabulated.any():  # its wall may be softer than its well, or hide another well
            step = (self.length + 2 * np.sqrt(2 * energy / self.k)) / _SCAN
            steps = np.multiply.outer(np.arange(_SCAN), np.ones(np.shape(stride)))
            with np.errstate(all="ignore"):
                furthest = np.where(self.tilted_energy(-steps * step) <= energy, steps, 0).max(
                    axis=0
                )
            x, stride = np.where(self.tabulated, [-furthest * step, step], [0 * stride, stride])
        for _ in range(200):  # by halving, as the repulsion may be far steeper than the well
            with np.errstate(all="ignore"):
                affordable = self.tilted_energy(x - stride) <= energy
            x = np.where(affordable, x - stride, x)
            stride = stride / 2
            if (stride < -1e-4 * x).all():
                break
        return x

    def stretch_for(self, energy: float) -> Array:
        """The stretch that costs this energy, of bonds that are all worm-like linkers."""
        x, stride = np.zeros_like(self.k), self.length - self.rest
        for _ in range(40):
            stride = stride / 2
            x = np.where(self.tilted_energy(x + stride) <= energy, x + stride, x)
        return x

    # The landmarks of each bond's potential

    @cached_property
    def harmonic(self) -> Mask:
        return np.asarray(self._attribute("harmonic"))

    @cached_property
    def tabulated(self) -> Mask:
        """Whether the potential may have any shape, and not only that of Morse's or a parabola."""
        return np.asarray(self._attribute("tabulated"))

    @cached_property
    def worm_like(self) -> Mask:
        """Whether it is a worm-like linker, which under tension is far stiffer than its `k`."""
        return np.asarray(self._attribute("worm_like"))

    @property
    def never_softens(self) -> Mask:
        """Whether it stays at least as stiff as it stretches: a parabola, or a worm-like linker."""
        return np.asarray(self.harmonic | self.worm_like)

    @property
    def length(self) -> Array:
        """The extension over which the potential departs from a parabola."""
        return np.asarray(self._attribute("length"))

    @property
    def inflection(self) -> Array:
        """The extension at which the force is greatest; inf for a harmonic bond."""
        return np.asarray(self._attribute("inflection"))

    @property
    def end(self) -> Array:
        """The extension up to which the potential is known."""
        return np.asarray(self._attribute("end"))

    @property
    def greatest_tension(self) -> Array:
        """The force at the inflection, above which a bond has no rest."""
        return np.asarray(self.k * self._attribute("greatest_tension"))

    @property
    def depth(self) -> Array:
        """The energy at which the potential levels off; inf if it does not."""
        return np.asarray(self.k * self._attribute("depth"))

"""The bonds of a chain: each one's energy, force and curvature, its tension and its rest.

The theory and the methods do their calculations through `Bonds`, and so need not know whether a
chain's bonds are alike. Only the kernels' tables read the `potential` itself. Units are reduced. An
extension `e` counts from the potential's minimum, and a stretch `x` from the bond's rest under its
tension.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from sweep._bonds.potentials import Potential
from sweep._numerics import Array, Groups, groups_of


@dataclass(frozen=True, eq=False)
class Bonds:
    """Bonds with the energies k U(e), each at rest under a tension.

    The arrays are by bond, and broadcast with the arguments of the methods. Indexing selects or
    reshapes them all: `bonds[:, None].force(e)` takes a row of extensions for each bond.
    """

    potential: Potential
    k: Array  # the spring constant, which is the curvature without tension
    tension: Array
    rest: Array  # the extension at which the bond carries that tension
    own_load: Array  # the part of that tension which does not come from the force on the ends

    def __getitem__(self, index: Any) -> "Bonds":
        arrays = self.k, self.tension, self.rest, self.own_load
        return Bonds(self.potential, *(array[index] for array in arrays))

    @property
    def identity(self) -> tuple[Any, ...]:
        """A value that can be hashed, and is equal for equal bonds."""
        return self.potential, self.k.tobytes(), self.tension.tobytes(), self.rest.tobytes()

    @cached_property
    def alike(self) -> Groups:
        """The groups of bonds that nothing here tells apart, softest first."""
        return groups_of(self.k, self.tension)

    def under(self, applied: Any) -> "Bonds":
        """The same bonds at rest under another force on the chain's ends, or an array of them."""
        tension, k, own_load = np.broadcast_arrays(applied + self.own_load, self.k, self.own_load)
        return Bonds(self.potential, k, tension, self.extension_at(tension), own_load)

    # Functions of the extension

    def work(self, start: Any, end: Any) -> Array:
        """The rise of the potential energy from one extension to another."""
        return np.asarray(self.k * (self.potential.energy(end) - self.potential.energy(start)))

    def force(self, e: Any) -> Array:
        """The tension that a bond carries at the extension e."""
        return np.asarray(self.k * self.potential.force(e))

    def curvature(self, e: Any) -> Array:
        return np.asarray(self.k * self.potential.curvature(e))

    def extension_at(self, force: Any) -> Array:
        """The inverse of `force`, for forces below `greatest_tension`."""
        return np.asarray(self.potential.rest(force / self.k))

    # Functions of the stretch from rest

    def tilted_energy(self, x: Any) -> Array:
        """The work to stretch a bond by x, less the work that its tension does."""
        if self.potential.harmonic:  # no digits are lost to the tension
            return np.asarray(self.k * x**2 / 2)
        return np.asarray(self.work(self.rest, self.rest + x) - self.tension * x)

    def restoring_force(self, x: Any) -> Array:
        """The derivative of `energy`."""
        if self.potential.harmonic:
            return np.asarray(self.k * x)
        return self.force(self.rest + x) - self.tension

    def stiffness(self, x: Any = 0.0) -> Array:
        """The second derivative of `tilted_energy`: by default, at rest."""
        return self.curvature(self.rest + x)

    def compression_for(self, energy: Any) -> Array:
        """The stretch below 0 that costs this energy, to four digits."""
        x = np.zeros_like(self.k)
        stride = np.sqrt(2 * energy / self.stiffness())
        for _ in range(200):  # by halving, as the repulsion may be far steeper than the well
            with np.errstate(all="ignore"):
                affordable = self.tilted_energy(x - stride) <= energy
            x = np.where(affordable, x - stride, x)
            stride = stride / 2
            if (stride < -1e-4 * x).all():
                break
        return x

    # The landmarks of each bond's potential

    @property
    def length(self) -> Array:
        """The extension over which the potential departs from a parabola."""
        return np.full_like(self.k, self.potential.length)

    @property
    def inflection(self) -> Array:
        """The extension at which the force is greatest; inf for a harmonic bond."""
        return np.full_like(self.k, self.potential.inflection)

    @property
    def greatest_tension(self) -> Array:
        """The force at the inflection, above which a bond has no rest."""
        return self.k * self.potential.greatest_tension

    @property
    def depth(self) -> Array:
        """The energy at which the potential levels off; inf if it does not."""
        return self.k * self.potential.depth

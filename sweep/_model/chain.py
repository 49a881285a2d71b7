"""A cell in reduced units, where kappa = zeta = kT = 1. Theory and kernels both start from it."""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from sweep._model.cell import Cell
from sweep._model.potentials import POTENTIALS, Potential
from sweep._model.springs import Array, Springs, by_bond

_springs = lru_cache(maxsize=128)(Springs)


class Chain(NamedTuple):
    """Arrays over faces have rows for extension and compression."""

    springs: Springs  # the bonds' factors, and the chain's shape
    gaps: Array  # from rest to each face; inf where there is none
    dt: float
    potential: Potential
    tension: float
    rest: Array  # each bond's extension under `tension`
    loading_rate: float
    speed: float
    mass: float

    @property
    def smooth(self) -> bool:
        return self.potential.smooth

    @property
    def gaussian(self) -> bool:
        """Hookean and overdamped."""
        return not (self.smooth or self.mass)

    @property
    def ramped(self) -> bool:
        return bool(self.loading_rate or self.speed)

    @property
    def share(self) -> Array:
        """How much each face counts: 1, except for a single bead between walls.

        There one bond's extension is the other's compression, so faces come in parallel
        pairs. The nearer hides the other, and two that coincide are one.
        """
        if self.springs.ends == "fixed" and self.springs.M == 1:
            twin = self.gaps[::-1, ::-1]
            return np.isfinite(self.gaps) * ((self.gaps < twin) + 0.5 * (self.gaps == twin))
        return np.isfinite(self.gaps).astype(float)

    @property
    def barrier(self) -> float:
        """The lowest face's, in kT, if the bonds are Hookean. The theory knows the others'."""
        return float(f"{(self.gaps**2 / self.springs.variance).min() / 2:.13g}")  # 3, not 2.999...

    def force_at(self, t: Any, overstretched: float | None = None) -> Any:
        """The applied force at time t or, between walls, the tension at rest there.

        Smooth bonds stretched past their greatest tension have no rest. They get `overstretched`,
        or by default that tension.
        """
        if not self.speed:
            return self.tension + self.loading_rate * t
        if not self.smooth:
            return self.tension + self.speed * t / (1 / self.springs.k).sum()
        k, counts = np.unique(self.springs.k, return_counts=True)
        greatest = k[0] * self.potential.greatest_tension
        forces = greatest - (greatest - self.tension) * np.linspace(1, 1e-5, 4097) ** 2
        stretch = self.potential.rest(forces[:, None] / k) @ counts
        return np.interp(self.speed * t, stretch - stretch[0], forces, right=overstretched)


def potential_of(cell: Cell) -> Potential:
    return POTENTIALS[cell.potential](np.inf if cell.depth is None else cell.depth / cell.kT)


def reduced(cell: Cell) -> Chain:
    springs, potential = _springs(cell.ends, cell.M, cell.stiffness), potential_of(cell)
    length, time, force = cell.length_unit, cell.time_unit, cell.force_unit
    limit = cell.b * by_bond(cell.threshold, springs.bonds)
    rest = cell.tension / (cell.kappa * springs.k)
    if potential.smooth:
        rest = potential.rest(rest / length) * length
    gaps = np.array([limit - rest, limit + rest]) / length
    if cell.breaks_on == "extension":
        gaps[1] = np.inf
    return Chain(
        springs,
        gaps,
        cell.dt / time,
        potential,
        cell.tension / force,
        rest / length,
        cell.loading_rate * time / force,
        cell.speed * time / length,
        cell.mass / (cell.zeta * time),
    )


def force_at(cell: Cell, t: Any) -> Any:
    """`Chain.force_at`, in the user's units. NaN where an intact chain could not be at rest."""
    if not cell.speed:
        return cell.tension + cell.loading_rate * t
    return reduced(cell).force_at(t / cell.time_unit, np.nan) * cell.force_unit


def is_force_at(cell: Cell, t: Array, forces: Array) -> bool:
    """Whether stored forces are those of the ramp at times t, to the digits of a float32.

    Where the wall has overstretched the chain, the stored force is NaN or, in older stores, the
    greatest tension. Both pass.
    """
    expected = reduced(cell).force_at(t / cell.time_unit) * cell.force_unit
    allowed = 1e-5 * (np.abs(expected - cell.tension) + abs(cell.tension))
    return not (np.abs(forces - expected) > allowed).any()

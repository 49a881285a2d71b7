"""The force on a chain's ends against time, and the time against that force.

A `loading_rate` sets the force. A wall that moves at a `speed` sets the length, and the force is
then the tension that the chain would have at rest there.
"""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from sweep._model.cell import Cell
from sweep._model.chain import Chain, reduced
from sweep._numerics import Array

_STRAIGHT = 1e-5  # of a chain's stretch: how far it may be from a straight line between two forces
_BEYOND_B = 100  # times the force at b: the greatest that is known, if no bond has a greatest
_MOST_FORCES = 2**16
_NUDGE = 1e-8  # of a time, for a derivative: behind a long linker, all breaks come within 1e-5


@lru_cache(maxsize=8)
def _stretch_by_force(chain: Chain) -> tuple[Array, Array]:
    """Rising tensions, and how far each stretches an anharmonic chain between walls.

    They are finest near the greatest, where the length rises as a square root. A table or a linker
    may bend anywhere below that, so there they are bisected until straight lines join them well.
    """
    bonds = chain.bonds
    if np.isinf(greatest := bonds.greatest_tension.min()):  # harmonic bonds, and linkers
        greatest = _BEYOND_B * bonds.force(bonds.rest + chain.gaps[0]).min()
    may_bend = chain.kind.tabulated or bonds.worm_like.any()
    forces = greatest - (greatest - chain.tension) * np.linspace(1, 1e-5, 4097) ** 2
    lengths = chain.bonds.length_under(forces)
    while may_bend and not chain.force_is_unknown and len(forces) < _MOST_FORCES:
        middles = (forces[:-1] + forces[1:]) / 2
        between, straight = chain.bonds.length_under(middles), (lengths[:-1] + lengths[1:]) / 2
        bent = np.abs(between - straight) > _STRAIGHT * (1 + between - lengths[0])
        divisible = (forces[:-1] < middles) & (middles < forces[1:])
        if not len(at := np.flatnonzero(bent & divisible)):
            break
        forces = np.insert(forces, at + 1, middles[at])
        lengths = np.insert(lengths, at + 1, between[at])
    return forces, lengths - lengths[0]


class Ramp(NamedTuple):
    """A chain's ramp, in the user's units or in reduced ones."""

    chain: Chain
    tension: float  # at time 0
    loading_rate: float
    time_unit: float
    force_unit: float  # NaN if the wall sets no force

    @property
    def _is_straight(self) -> bool:
        """Whether the force rises in proportion to the time."""
        return not self.chain.speed or self.chain.kind.harmonic

    def force_at(self, t: Any, overstretched: float | None = None) -> Any:
        """The force at time t. Stored rupture forces rest on how this rounds.

        Anharmonic bonds that are stretched past their greatest tension have no rest. The result is
        then `overstretched`, or by default that tension.
        """
        chain = self.chain
        if not chain.speed:
            return self.tension + self.loading_rate * t
        moved = chain.speed * (t / self.time_unit)
        if chain.kind.harmonic:
            return (chain.tension + moved / (1 / chain.springs.k).sum()) * self.force_unit
        forces, stretch = _stretch_by_force(chain)
        return np.interp(moved, stretch, forces, right=overstretched) * self.force_unit

    def smooth_force_at(self, t: Array) -> Array:
        """`force_at` without the corners of its straight lines, by one of Newton's steps."""
        force = self.force_at(t)
        if self._is_straight or self.chain.force_is_unknown:
            return np.asarray(force)
        step = (t - self.time_at(force)) / self.time_per_force(force)
        return np.asarray(np.minimum(force + step, self.force_at(np.inf)))

    def rise_at(self, t: Array) -> Array:
        """The force less the initial tension, with all the digits of a tiny rise."""
        if self._is_straight:
            return t / self.time_per_force(self.tension)
        return np.asarray(self.force_at(t) - self.tension)

    def force_per_log_time(self, t: Array) -> Array:
        """dF / d ln t: it turns a time's relative error into the error of the force."""
        return (self.rise_at(t * (1 + _NUDGE)) - self.rise_at(t * (1 - _NUDGE))) / (2 * _NUDGE)

    def _carried(self, force: Any) -> Array:
        """A force in reduced units, or the nearest that the bonds between the walls can carry."""
        return np.asarray(
            np.maximum(np.minimum(force, self.force_at(np.inf)) / self.force_unit, -1e9)
        )

    def time_at(self, force: Any) -> Array:
        """The inverse of `force_at`. Before the start it is below 0."""
        if self._is_straight:
            return np.asarray((force - self.tension) * self.time_per_force(force))
        lengths = self.chain.bonds.length_under
        stretch = lengths(self._carried(force)) - lengths(np.array(self.chain.tension))
        return np.asarray(stretch / self.chain.speed * self.time_unit)

    def time_per_force(self, force: Any) -> Array:
        """dt / dF."""
        chain = self.chain
        if not chain.speed:
            return np.array(1 / self.loading_rate)
        at = np.array(0.0) if chain.kind.harmonic else self._carried(force)
        compliance = (1 / chain.bonds.stiffness_under(at)).sum(axis=-1)
        return np.asarray(compliance / chain.speed * self.time_unit / self.force_unit)

    def agrees_with(self, t: Array, forces: Array) -> bool:
        """Whether stored forces are those at times t, to the digits of a float32.

        NaN always passes. It is stored where the wall has overstretched the chain, and older stores
        have the greatest tension there, which passes too.
        """
        expected = self.force_at(t)
        allowed = 1e-5 * (np.abs(expected - self.tension) + abs(self.tension))
        return not (np.abs(forces - expected) > allowed).any()


def reduced_ramp(chain: Chain) -> Ramp:
    return Ramp(chain, chain.tension, chain.loading_rate, 1.0, 1.0)


def ramp_of(cell: Cell) -> Ramp:
    """A cell's ramp in the user's units."""
    chain = reduced(cell)
    force_unit = np.nan if chain.force_is_unknown else cell.force_unit
    return Ramp(chain, cell.tension, cell.loading_rate, cell.time_unit, force_unit)

"""The energy on the way from rest to each boundary, along one bond's extension.

This is all that time steps need to know of a chain's energy. Stored results rest on its grid of
points, so it is kept apart from the theory's landscape, which may be mended.

A table may have several wells. Its barrier is then the greatest rise on the way, and `energy`
counts from the well at the foot of that rise, short of which it is 0.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from sweep._bonds.chain_bonds import Bonds
from sweep._bonds.other_bonds import MedianBonds, OtherBonds, Unaffected
from sweep._model.chain import Chain
from sweep._numerics import Array, Indices, groups_of, log_linear, rises

_POINTS = 513  # from rest to the boundary, before more are added around the top
_TABLE_POINTS = 4097  # the same, if any bond is a table


class BarrierProfiles(NamedTuple):
    """A row for each group of like boundaries. A second axis runs from rest to the boundary."""

    group: Indices  # of each boundary, by side and bond; -1 where there is none
    bonds: Bonds
    diffusion: Array
    x: Array  # the distance from rest
    energy: Array  # in a closed chain, with that of the other bonds, which give way
    climbed: Array  # the sum of the energy's rises so far
    stiffness: Array
    neighbours: Array  # the sum of the adjacent bonds' stiffnesses

    @property
    def barrier(self) -> Array:
        """The greatest energy on the way."""
        return np.asarray(self.energy.max(axis=1))

    @property
    def top(self) -> Array:
        return np.asarray(self.x[np.arange(len(self.x)), self.energy.argmax(axis=1)])

    @property
    def width(self) -> Array:
        """The barrier's width: the integral of exp(energy - barrier)."""
        log_peak, mean_over_peak = log_linear(self.energy - self.barrier[:, None])
        return np.asarray((np.diff(self.x) * np.exp(log_peak) * mean_over_peak).sum(axis=1))

    @property
    def sharpness(self) -> Array:
        """How fast the logarithm of the lifetime grows as the boundary moves out."""
        return np.asarray(np.exp(self.energy[:, -1] - self.barrier) / self.width)

    @property
    def past_the_top(self) -> Array:
        """The distance from the top to the boundary, or the barrier's width if that is more."""
        return np.asarray(np.maximum(self.x[:, -1] - self.top, self.width))

    def last_below(self, level: Array) -> Array:
        """The last point before the energy first exceeds `level`, or else the top."""
        above = self.energy > level[:, None]
        last = self.x[np.arange(len(self.x)), above.argmax(axis=1) - 1]
        return np.where(above.any(axis=1), last, self.top)


def _from_foot(V: Array) -> Array:
    """The energies above the well from which they rise most, and 0 short of that well."""
    lowest = np.minimum.accumulate(V, axis=1)
    foot = np.take_along_axis(lowest, rises(V).argmax(axis=1)[:, None], axis=1)
    return np.where(lowest > foot, 0, V - foot)


def _median_bonds(chain: Chain) -> MedianBonds:
    """A moving wall spares them the compression that would stiffen them."""
    return MedianBonds(chain.bonds, linear=bool(chain.speed) or chain.kind.harmonic)


@lru_cache(maxsize=64)
def barrier_profiles(chain: Chain) -> BarrierProfiles:
    """The profiles on which time steps rest. A closed chain's other bonds enter only roughly."""
    return profiles_with(chain, _median_bonds(chain) if chain.kind.closed else Unaffected())


def profiles_with(chain: Chain, others: OtherBonds) -> BarrierProfiles:
    """The profiles with the work on these other bonds."""
    diffusion, at_rest = chain.springs.diffusion, chain.bonds.stiffness()
    neighbours = (abs(chain.springs.coupling) @ at_rest - diffusion * at_rest).round(9)
    side, bond = np.nonzero(np.isfinite(chain.gaps))
    gaps = chain.gaps[side, bond]
    groups = groups_of(gaps, chain.bonds.alike.of[bond], diffusion[bond], neighbours[bond])
    group = np.full(chain.gaps.shape, -1)
    group[side, bond] = groups.of

    own, gap = bond[groups.first], gaps[groups.first, None]
    bonds = chain.bonds[own, None]

    def from_rest(x: Array) -> Array:
        return bonds.tilted_energy(x) + others.work(own, x)

    def energy(x: Array) -> Array:
        V = from_rest(x)
        return np.where(bonds.tabulated, _from_foot(V), V)

    # Points crowd towards rest only if the boundary lies far beyond the well.
    well = gap if chain.kind.harmonic else np.maximum(bonds.length, bonds.stiffness() ** -0.5)
    steps = np.linspace(0, 1, _TABLE_POINTS if chain.kind.tabulated else _POINTS)
    x = 10 * well * np.expm1(np.log1p(gap / (10 * well)) * steps)
    for _ in range(2):  # the top of a high barrier is narrow
        around = np.clip(energy(x).argmax(axis=1)[:, None] + [-2, 2], 0, x.shape[1] - 1)
        first, last = np.take_along_axis(x, around, axis=1).T
        more = np.linspace(first, last, 64, axis=1)[:, 1:-1]
        x = np.sort(np.hstack([x, more]))
    V = from_rest(x)
    climbed = np.cumsum(np.maximum(np.diff(V, prepend=0), 0), axis=1)
    stiffening = _median_bonds(chain).stiffening(own, x) if chain.kind.closed else 1.0
    return BarrierProfiles(
        group=group,
        bonds=chain.bonds[own],
        diffusion=diffusion[own],
        x=x,
        energy=energy(x),
        climbed=np.where(bonds.tabulated, climbed, np.maximum.accumulate(V, axis=1)),
        stiffness=bonds.stiffness(x),
        neighbours=neighbours[own, None] * stiffening,
    )

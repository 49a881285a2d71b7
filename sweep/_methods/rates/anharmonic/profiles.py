"""The free energy F on the way to each boundary, and how far the other bonds stray meanwhile.

With a free end, F is the bond's own tilted potential. In a closed chain it includes the work on
the other bonds, whose thermal expansion may raise the barrier by several kT. Units are reduced.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from sweep._bonds.other_bonds import Unaffected
from sweep._methods.lifetimes.langevin.barrier_profile import (
    BarrierProfiles,
    barrier_profiles,
    profiles_with,
)
from sweep._methods.rates.anharmonic.equilibrium import AtEquilibrium
from sweep._model.chain import Chain
from sweep._numerics import Array, Indices, log_integrals

_LONGEST = 1e5  # no stretch is tabulated beyond this
# A closed chain's bond is in its well until its own energy has fallen this far below its rest, in
# kT, or until F is so high that it is never there.
_FALLEN, _NEVER = 2.0, 30.0
_CRUSHED = 300.0  # kT of compression, short of which a table is searched for further wells


class FreeEnergy(NamedTuple):
    """Arrays are by side and bond."""

    profiles: BarrierProfiles
    limits: Array  # the distances from rest within which a bond that is not held is drawn
    left_out: float  # the equilibrium's weight from those to the barriers' tops, over that within
    drop_at_rest: float  # of a closed chain's tension, by thermal expansion
    others: AtEquilibrium | None

    def at(self, group: int, x: Array) -> Array:
        """F for one group of the profiles, counted from rest."""
        own = self.profiles.bonds[group].tilted_energy(x)
        if not self.others:
            return own
        return np.asarray(own + self.others.work(_bond_of(self.profiles)[group, None], x[None])[0])

    def drop(self, x: Array) -> Array:
        """The drop in the other bonds' tension, for each group and its row of x."""
        if not self.others:
            return np.zeros_like(x)
        return np.array(list(map(self.others.drop, _bond_of(self.profiles), x, self.profiles.top)))


def _bond_of(profiles: BarrierProfiles) -> Indices:
    """One bond of each group."""
    groups, first = np.unique(profiles.group, return_index=True)
    return np.asarray(first[groups >= 0] % profiles.group.shape[1])


def by_boundary(profiles: BarrierProfiles, values: Array) -> Array:
    """From values by group to values by side and bond, which are inf where there is no boundary."""
    return np.where(profiles.group >= 0, values[profiles.group], np.inf)


def _limits(profiles: BarrierProfiles, own_tops: Array, drop: float) -> tuple[Array, float]:
    """By group, how far a closed chain's bonds are drawn; and what is left out, over what is not.

    Beyond its own top, only the others hold a bond back. Drawn on its own it would run off to the
    limit, so that must not be far: no further than where F falls again. All that lies between there
    and the barrier's top is left out. In a short chain near its greatest tension that may be the
    chain's very well.
    """
    x, F = profiles.x, profiles.energy
    beyond = x > own_tops[:, None]
    falling = np.diff(F, prepend=0) < 0
    fallen = profiles.bonds[:, None].tilted_energy(x) + drop * x < -_FALLEN
    outside = np.maximum.accumulate(beyond & (falling | fallen | (F > _NEVER)), axis=1)
    limits = np.minimum(np.where(outside, 0, x).max(axis=1), profiles.top)
    intact = (x <= profiles.top[:, None])[:, 1:]
    weights = np.exp(log_integrals(-np.maximum(F, -_NEVER), x)) * intact
    left_out, drawn = ((weights * part[:, 1:]).sum(axis=1) for part in (outside, ~outside))
    odds = left_out / np.maximum(drawn, 1e-30)
    return limits, float(odds[profiles.group[profiles.group >= 0]].sum())


def _on_their_own(chain: Chain) -> BarrierProfiles:
    """The profiles that the bonds would have with a free end."""
    return profiles_with(chain, Unaffected())


@lru_cache(maxsize=16)
def others_change_wells(chain: Chain) -> bool:
    """Whether a closed chain has a table that may pass between two wells as another bond stretches.

    The fixed length can then hold it on the barrier between them, where neither F nor the draws
    are accurate.
    """
    bonds = chain.bonds
    if not (chain.kind.closed and chain.kind.tabulated):
        return False
    if np.count_nonzero(np.isfinite(chain.gaps[0]) | bonds.tabulated) == 1:
        return False
    alone, first = _on_their_own(chain), bonds.alike.first
    tables = bonds[first[bonds.tabulated[first]]]
    tops = np.minimum(by_boundary(alone, alone.top)[0], bonds.end - bonds.rest)
    return bonds.unfold_before(tops, float(tables.compression_for(_CRUSHED).min()))


def free_energy(chain: Chain) -> FreeEnergy:
    if not chain.kind.closed:
        profiles = barrier_profiles(chain)
        tops = by_boundary(profiles, profiles.top)
        return FreeEnergy(profiles, tops, 0.0, 0.0, None)

    alone = _on_their_own(chain)
    own_tops = np.where(chain.bonds.harmonic, np.inf, by_boundary(alone, alone.top))
    others = AtEquilibrium(chain, own_tops, min(float(alone.x.max()), _LONGEST))
    profiles = profiles_with(chain, others)
    at_rest = float(others.drop(int(chain.bonds.stiffness().argmax()), 0.0, 0.0))
    limits, left_out = _limits(profiles, alone.top, at_rest)
    return FreeEnergy(profiles, by_boundary(profiles, limits), left_out, at_rest, others)

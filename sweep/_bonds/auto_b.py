"""`b="auto"`: the least threshold from which a broken bond does not heal. Units are reduced.

A bond returns from the stretch x with a chance of about exp(V(x) - V(top)), where V is its tilted
potential. So b is where V has fallen by a margin below the top. Stored results rest on this rule,
which therefore asks no theory.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sweep._bonds.chain_bonds import Bonds
from sweep._numerics import Array, Indices, Mask, groups_of

MARGIN = 9.0  # kT. The logarithm of the number of bonds is added, as a long chain parts slowly.

_FAR = 1e4  # thermal lengths: the kernels resolve no further boundary
_POINTS = 2049
_LEAST_BARRIER = 3.0  # kT: under a fast ramp, the chain counts as breaking from there on


class _Profiles(NamedTuple):
    """For each group of like bonds, the way from rest to its b, or to the foot of its barrier."""

    bond: Indices  # one of the group
    x: Array
    rise: Array  # above the lowest energy so far
    fall: Array  # of the highest energy that is yet to come, below the top of the greatest rise

    @property
    def barrier(self) -> Array:
        return np.asarray(self.rise.max(axis=1))


def _giving_way(bonds: Bonds, own: Bonds, x: Array) -> Array:
    """The energy of a closed chain's other bonds, as each of `own` takes the length x from them."""
    drop = np.append(0, np.geomspace(1e-7, 1e4, 1024))  # of their tension

    def given(some: Bonds) -> Array:
        stretch = some.extension_at(some.tension - drop) - some.rest
        return np.array([-stretch, some.tilted_energy(stretch)])

    total = bonds.alike.counts @ given(bonds[bonds.alike.first, None])
    lengths, works = total[:, None] - given(own)
    return np.array([np.interp(*row, right=1e9) for row in zip(x, lengths, works, strict=True)])


def _profiles(bonds: Bonds, b: Array, auto: Mask, closed: bool) -> _Profiles:
    breakable = np.flatnonzero(np.isfinite(b) | auto)
    columns = bonds.alike.of[breakable], b[breakable], auto[breakable].astype(int)
    bond = breakable[groups_of(*columns).first]
    own = bonds[bond, None]
    gap = np.clip(np.minimum(b[bond, None], own.end) - own.rest, 1e-9, _FAR)
    x = np.sinh(np.arcsinh(gap * own.k**0.5) * np.linspace(0, 1, _POINTS)) / own.k**0.5
    V = own.tilted_energy(x) + (_giving_way(bonds, own, x) if closed else 0)

    # Beyond its deepest fall, a closed chain or a table may climb again. That is no barrier.
    fall = np.maximum.accumulate(V, axis=1) - V
    last = np.where(auto[bond] & fall.any(axis=1), fall.argmax(axis=1), _POINTS - 1)[:, None]
    V = np.where(np.arange(_POINTS) <= last, V, np.take_along_axis(V, last, 1))
    to_come = np.maximum.accumulate(V[:, ::-1], axis=1)[:, ::-1]
    rise = V - np.minimum.accumulate(V, axis=1)
    return _Profiles(
        bond, x, rise, np.take_along_axis(V, rise.argmax(axis=1)[:, None], 1) - to_come
    )


def as_breaks_begin(
    bonds: Bonds, b: Array, auto: Mask, closed: bool, time_at: Callable[[Bonds], float]
) -> Bonds:
    """The bonds under the force at which a ramp's earliest breaks come.

    That is where the barrier is the logarithm of the tries so far, at one for each bond and time of
    relaxation. `time_at` gives the time at which the ramp has loaded the bonds so.
    """
    low = float((bonds.tension - bonds.own_load).flat[0])
    high = low + float((bonds.greatest_tension - bonds.tension).min())
    for _ in range(16):
        loaded = bonds.under(middle := (low + high) / 2)
        tries = math.log(len(b) * time_at(loaded)) + math.log(bonds.k[auto].max())
        if _profiles(loaded, b, auto, closed).barrier.min() > max(tries, _LEAST_BARRIER):
            low = middle
        else:
            high = middle
    return bonds.under(low)


def threshold_for(bonds: Bonds, b: Array, auto: Mask, sharing: Mask, closed: bool) -> float:
    """One b for the bonds in `sharing`, or NaN if there is none from which they would not heal.

    `auto` marks all bonds whose b is still to be chosen, and `b` has the thresholds of the others.
    """
    profiles = _profiles(bonds, b, auto, closed)
    bond, x, rise, fall = _Profiles._make(array[sharing[profiles.bond]] for array in profiles)
    barrier = rise.max(axis=1, keepdims=True)
    # A bond with a higher barrier breaks less often, so it may heal as much more often.
    unreached = barrier.min() + MARGIN + math.log(len(b))
    enough = np.where(barrier > unreached, rise > unreached, fall > unreached - barrier)
    if not enough.any(axis=1).all():
        return math.nan
    return float((bonds.rest[bond] + x[np.arange(len(x)), enough.argmax(axis=1)]).max())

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
from sweep._numerics import Array, Indices, Mask, groups_of, highest_to_come, rises

MARGIN = 9.0  # kT. The logarithm of the number of bonds is added, as a long chain parts slowly.

_FAR = 1e4  # thermal lengths: the kernels resolve no further boundary
_POINTS = 2049
_LEAST_TOP = 1.0  # kT: a lesser rise is no barrier of its own
_MOST_DROP = 1e4  # of the tension in a closed chain's other bonds
_LEAST_BARRIER = 3.0  # kT: under a fast ramp, the chain counts as breaking from there on


class _Profiles(NamedTuple):
    """For each group of like bonds, V on the way from rest to its b, or as far as it is known."""

    bond: Indices  # one of the group
    x: Array
    V: Array


def _work_on_others(bonds: Bonds, own: Bonds, x: Array) -> Array:
    """The energy of a closed chain's other bonds, as each of `own` takes the length x from them."""
    drop = np.append(0, np.geomspace(1e-7, _MOST_DROP, 1024))

    def given(some: Bonds) -> Array:
        stretch = some.extension_at(some.tension - drop) - some.rest
        return np.array([-stretch, some.tilted_energy(stretch)])

    total = bonds.alike.counts @ given(bonds[bonds.alike.first, None])
    lengths, works = total[:, None] - given(own)
    within = np.array([np.interp(*row) for row in zip(x, lengths, works, strict=True)])
    return np.asarray(within + _MOST_DROP * np.maximum(x - lengths[:, -1:], 0))


def _profiles(bonds: Bonds, b: Array, auto: Mask, closed: bool) -> _Profiles:
    breakable = np.flatnonzero(np.isfinite(b) | auto)
    columns = bonds.alike.of[breakable], b[breakable], auto[breakable].astype(int)
    bond = breakable[groups_of(*columns).first]
    own = bonds[bond, None]
    gap = np.clip(np.minimum(b[bond, None], own.end) - own.rest, 1e-9, _FAR)
    x = np.sinh(np.arcsinh(gap * own.k**0.5) * np.linspace(0, 1, _POINTS)) / own.k**0.5
    V = own.tilted_energy(x)
    if closed:
        V += _work_on_others(bonds, own, x)
        # A bond that has let go comes to rest again. The climb beyond that is no barrier.
        falling, points = np.diff(V, prepend=0) < 0, np.arange(_POINTS)
        let_go = auto[bond, None] & (own.restoring_force(gap) < 0) & falling.any(1, keepdims=True)
        last = np.where(let_go, (falling * points).max(axis=1, keepdims=True), _POINTS)
        V = np.take_along_axis(V, np.minimum(points, last), axis=1)
    return _Profiles(bond, x, V)


def loaded_until_breaks(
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
        if rises(_profiles(loaded, b, auto, closed).V).max(axis=1).min() > max(
            tries, _LEAST_BARRIER
        ):
            low = middle
        else:
            high = middle
    return bonds.under(low)


def thresholds_for(
    bonds: Bonds, b: Array, auto: Mask, kinds: Indices, closed: bool
) -> dict[int, float]:
    """One b for the bonds of each kind, or NaN if there is none from which they would not heal.

    `auto` marks the bonds whose b is to be chosen, and `b` has the thresholds of the others.
    """
    if not auto.any():
        return {}
    profiles = _profiles(bonds, b, auto, closed)
    found, group = {}, bonds.alike.of
    for kind in np.unique(kinds[auto]).tolist():
        rows = np.isin(group[profiles.bond], group[kinds == kind]) & auto[profiles.bond]
        found[kind] = _threshold(bonds, _Profiles._make(array[rows] for array in profiles))
    return found


def _threshold(bonds: Bonds, profiles: _Profiles) -> float:
    bond, x, V = profiles
    rise, margin, points = rises(V), MARGIN + math.log(len(bonds.k)), np.arange(_POINTS)
    barrier = rise.max(axis=1, keepdims=True)
    # Of several tops, the last counts whose barrier is within the margin of the greatest.
    least = np.maximum(barrier - margin, np.minimum(barrier, _LEAST_TOP))
    climbing = (np.diff(V, prepend=0) > 0) & (rise >= least)
    top = (climbing * points).max(axis=1, keepdims=True)
    fall = np.where(points > top, np.take_along_axis(V, top, axis=1) - highest_to_come(V), 0)
    # A bond with a higher barrier breaks less often, so it may heal as much more often.
    negligible = barrier.min() + margin
    enough = np.where(barrier > negligible, rise > negligible, fall > negligible - barrier)
    if not enough.any(axis=1).all():
        return math.nan
    return float((bonds.rest[bond] + x[np.arange(len(x)), enough.argmax(axis=1)]).max())

"""`b="auto"`: the least threshold from which a broken bond does not heal. Units are reduced.

A bond returns from the stretch x with a chance of about exp(V(x) - V(top)), where V is its tilted
potential. So b is where V has dropped far enough past the top. Stored results rest on this rule,
which therefore asks no theory.
"""

import math
from collections.abc import Callable, Iterator

import numpy as np

from sweep._bonds.chain_bonds import Bonds
from sweep._bonds.other_bonds import CoarseBalance
from sweep._numerics import Array, Indices, Mask, groups_of, highest_to_come, rises

DROP_PAST_TOP = 9.0  # kT, plus the logarithm of the number of bonds, as a long chain parts slowly
FURTHEST = 1e4  # thermal lengths: the kernels resolve no further boundary

_POINTS = 2049
_LEAST_TOP = 1.0  # kT: a lesser rise is no barrier of its own
_LEAST_BARRIER = 3.0  # kT: under a fast ramp, the chain counts as breaking from there on
_TRIED = 13  # points in each of a search's three rounds
_BLOCK = 4096  # forces times groups that are searched at once


class _Paths:
    """For each of the bonds `bond`, the points x from rest to its b, or as far as it is known.

    Arrays are by force, bond and point.
    """

    def __init__(self, bonds: Bonds, bond: Indices, b: Array, forces: Array) -> None:
        self._bonds, self._bond, self._b, self._forces = bonds, bond, b, forces
        self.own = bonds[bond, None].under(forces[:, None, None])
        self.drop = DROP_PAST_TOP + math.log(len(bonds.k))
        self.gap = np.clip(np.minimum(b[bond, None], self.own.end) - self.own.rest, 1e-9, FURTHEST)
        self._root = self.own.k**0.5
        self._span = np.arcsinh(self.gap * self._root)

    def of(self, rows: Indices | Mask) -> "_Paths":
        return _Paths(self._bonds, self._bond[rows], self._b, self._forces)

    def x(self, points: Indices) -> Array:
        return np.asarray(np.sinh(self._span * (points / (_POINTS - 1))) / self._root)

    def energy(self, points: Indices) -> Array:
        return self.own.tilted_energy(self.x(points))

    def extension(self, points: Indices) -> Array:
        """By force and bond, at one point for each. It is NaN beyond the last."""
        return np.where(points < _POINTS, self.own.rest + self.x(points), np.nan)[..., 0]

    def first_where(self, holds: Callable[[Indices], Mask]) -> Indices:
        """The first point from which something holds, or one beyond the last."""
        first = np.zeros(self.gap.shape, int)
        for stride in (_TRIED**2, _TRIED, 1):
            tried = first + stride * np.arange(1, _TRIED + 1) - 1
            lacking = ~holds(np.minimum(tried, _POINTS - 1)) & (tried < _POINTS)
            first += stride * lacking.sum(axis=2, keepdims=True)
        return first


class _Scanned:
    """V at every point, under one force. It may have any shape."""

    def __init__(self, paths: _Paths, of_others: Array | None, auto: Mask) -> None:
        """`of_others` is the work on a closed chain's other bonds."""
        self._paths, points = paths, np.arange(_POINTS)
        self._V = V = paths.energy(points)[0]
        if of_others is not None:
            V += of_others
            # A bond that has let go comes to rest again. The climb beyond that is no barrier.
            falling, slack = np.diff(V, prepend=0) < 0, paths.own.restoring_force(paths.gap)[0] < 0
            let_go = auto[:, None] & slack & falling.any(axis=1, keepdims=True)
            last = np.where(let_go, (falling * points).max(axis=1, keepdims=True), _POINTS)
            self._V = np.take_along_axis(V, np.minimum(points, last), axis=1)
        self.barrier = rises(self._V).max(axis=1)[None, :, None]

    def _first_safe(self, rows: Mask) -> Indices:
        """The point from which each of these bonds does not heal."""
        V, barrier, drop = self._V[rows], self.barrier[0, rows], self._paths.drop
        rise, points = rises(V), np.arange(_POINTS)
        # Of several tops, the last counts whose barrier is within that drop of the greatest.
        least = np.maximum(barrier - drop, np.minimum(barrier, _LEAST_TOP))
        climbing = (np.diff(V, prepend=0) > 0) & (rise >= least)
        top = (climbing * points).max(axis=1, keepdims=True)
        fall = np.where(points > top, np.take_along_axis(V, top, axis=1) - highest_to_come(V), 0)
        # A bond with a higher barrier breaks less often, so it may heal as much more often.
        negligible = barrier.min() + drop
        enough = np.where(barrier > negligible, rise > negligible, fall > negligible - barrier)
        return np.where(enough.any(axis=1), enough.argmax(axis=1), _POINTS)[:, None]

    def thresholds(self, kinds: Mask) -> Array:
        """By force and kind. Each row of `kinds` marks the bonds that share one b."""
        return np.array([[self._paths.of(k).extension(self._first_safe(k)).max() for k in kinds]])


class _Searched:
    """The same result from a few of the points, where V has at most one top, under many forces."""

    def __init__(self, paths: _Paths) -> None:
        last = paths.first_where(lambda points: paths.own.restoring_force(paths.x(points + 1)) <= 0)
        around = np.minimum(last + np.arange(2), _POINTS - 1)  # the top lies between these two
        V = paths.energy(around)
        self._paths, self.barrier = paths, V.max(axis=2, keepdims=True)
        self._top = np.take_along_axis(around, V.argmax(axis=2, keepdims=True), axis=2)

    def thresholds(self, kinds: Mask) -> Array:
        kind, rows = np.nonzero(kinds)
        starts = np.searchsorted(kind, np.arange(len(kinds)))
        paths, barrier, top = self._paths.of(rows), self.barrier[:, rows], self._top[:, rows]
        negligible = np.minimum.reduceat(barrier, starts, axis=1)[:, kind] + paths.drop

        def is_enough(points: Indices) -> Mask:
            V, past_top = paths.energy(points), points > top
            has_fallen = past_top & (barrier - V > negligible - barrier)
            return np.where(barrier > negligible, past_top | (negligible < V), has_fallen)

        return np.maximum.reduceat(paths.extension(paths.first_where(is_enough)), starts, axis=1)


class Thresholds:
    """The rule, for a chain's bonds under any applied forces."""

    def __init__(self, bonds: Bonds, b: Array, auto: Mask, closed: bool) -> None:
        """`auto` marks the bonds whose b is to be chosen, and `b` has the others' thresholds."""
        self._bonds, self._b, self._auto, self._closed = bonds, b, auto, closed
        breakable = np.flatnonzero(np.isfinite(b) | auto)
        columns = bonds.alike.of[breakable], b[breakable], auto[breakable].astype(int)
        self._bond = breakable[groups_of(*columns).first]  # one of each group

    def _landscapes(self, forces: Array) -> Iterator[_Scanned | _Searched]:
        """For the forces in turn, a few at a time."""
        bonds, bond = self._bonds, self._bond
        scanned = self._closed or bonds.tabulated.any()
        size = 1 if scanned else max(1, _BLOCK // len(bond))
        for start in range(0, len(forces), size):
            paths, work = _Paths(bonds, bond, self._b, forces[start : start + size]), None
            if self._closed:
                x = paths.x(np.arange(_POINTS))[0]
                work = CoarseBalance(bonds.under(forces[start])).work(bond, x)
            yield _Scanned(paths, work, self._auto[bond]) if scanned else _Searched(paths)

    def of_kinds(self, kinds: Indices, forces: Array) -> dict[int, Array]:
        """By force, one b for the bonds of each kind, or NaN if they would heal from any."""
        group, chosen = self._bonds.alike.of, np.unique(kinds[self._auto]).tolist()
        like = [np.isin(group[self._bond], group[kinds == kind]) for kind in chosen]
        found = [
            each.thresholds(like & self._auto[self._bond]) for each in self._landscapes(forces)
        ]
        return dict(zip(chosen, np.concatenate(found).T, strict=True))

    def forces_at_first_breaks(self, start: Array, time_at: Callable[[Array], Array]) -> Array:
        """For ramps that begin at these forces, those at which their earliest breaks come.

        That is where the barrier is the logarithm of the tries so far, at one for each bond and
        time of relaxation. `time_at` gives the time at which each ramp reaches its force.
        """
        bonds = self._bonds
        low, high = start, start + (bonds.greatest_tension - bonds.tension).min()
        for _ in range(16):
            middle = (low + high) / 2
            tries = np.log(len(self._b) * time_at(middle)) + math.log(bonds.k[self._auto].max())
            barriers = np.concatenate([each.barrier for each in self._landscapes(middle)])
            is_early = barriers.min(axis=(1, 2)) > np.maximum(tries, _LEAST_BARRIER)
            low, high = np.where(is_early, middle, low), np.where(is_early, high, middle)
        return low

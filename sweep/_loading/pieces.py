"""The chains that can come of a sample, and which two of them each of their bonds would leave.

A *piece* is a length with its special bonds. Where there would be too many, only some lengths are
kept, the *pivots*. A fragment between two pivots then counts for both, in the shares that keep its
number and its beads (Kumar and Ramkrishna's fixed pivots). So does the place of its special bonds.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from scipy import sparse

from sweep._numerics import Array, Indices

# The special bonds of a piece: each one's distance from the first, and the number of its kind
Core: TypeAlias = tuple[tuple[int, int], ...]

_BITS = 14  # of a count of beads
_CARRIERS_COARSER = 4  # so many times fewer pivots than plain pieces have
_FEW_LENGTHS = 100  # a sample with no more than its pivots and these has its very own followed


class TooMany(Exception):
    """There are more pieces than was allowed."""


class Piece(NamedTuple):
    """Beads on each side of a core. A plain piece has none, and all its beads on the left."""

    core: Core
    left: int
    right: int

    @classmethod
    def of(cls, beads: int, kinds: Mapping[int, int]) -> "Piece":
        """From the kind of each special bond, by its number."""
        if not kinds:
            return cls((), beads, 0)
        core = tuple((number - min(kinds), kinds[number]) for number in sorted(kinds))
        piece = cls(core, min(kinds), beads - max(kinds))
        return min(piece, piece.mirrored())

    @property
    def free(self) -> int:
        """The beads outside the core."""
        return self.left + self.right

    @property
    def beads(self) -> int:
        return self.free + _span(self.core)

    def mirrored(self) -> "Piece":
        return Piece(_mirrored(self.core), self.right, self.left) if self.core else self


def _span(core: Core) -> int:
    return core[-1][0] if core else 0


def _mirrored(core: Core) -> Core:
    return tuple((_span(core) - offset, kind) for offset, kind in reversed(core))


def pivots_up_to(top: int, per_octave: int) -> Indices:
    """Every length up to twice `per_octave`, and then so many in each doubling."""
    lengths = np.arange(1, top + 1)
    spacing = 2 ** np.maximum(np.frexp(lengths / per_octave)[1] - 1, 0)
    return np.asarray(lengths[(lengths % spacing == 0) | (lengths == top)])


def _between(
    values: Array | Indices, low: Indices, high: Indices
) -> Iterator[tuple[Indices, Array]]:
    """Both neighbours, each with the share that keeps the mean."""
    upper = (values - low) / np.maximum(high - low, 1)
    yield from ((low, 1 - upper), (high, upper))


def on_pivots(lengths: Indices, pivots: Indices) -> Iterator[tuple[Indices, Array]]:
    below = np.searchsorted(pivots, lengths, "right") - 1
    return _between(lengths, pivots[below], pivots[np.minimum(below + 1, len(pivots) - 1)])


def _key(core: int, free: Any, right: Any) -> Any:
    """One number for a piece on the grid. A first piece that is not on it has one below 0."""
    return (core << 2 * _BITS) + (free << _BITS) + right


class _Left(NamedTuple):
    """Pieces that breaks leave."""

    bonds: Indices  # the place of each break among its parent's `Bonds`
    keys: Indices
    shares: Array


class Bonds(NamedTuple):
    """Some of a piece's bonds, which stand for all."""

    numbers: Indices
    kinds: Indices  # 0 for the backbone
    counts: Array  # how many each stands for


class Pieces:
    """All that come of some first ones, in an order in which each breaks only into earlier ones.

    `fineness` is the number of pivots in a doubling. Special bonds are forgotten once they are
    `inert`: once the beads on their two sides have a product below that, which sets their tension.
    """

    def __init__(self, first: list[Piece], fineness: int, inert: float, most: int) -> None:
        self.fineness, self._inert = fineness, inert
        self._longest = max(piece.beads for piece in first)
        self._cores: dict[Core, int] = {(): 0}
        self._pivots: dict[Core, Indices] = {}
        plain = set(self.pivots(()).tolist())
        first_keys = [
            _key(0, piece.left, 0) if not piece.core and piece.left in plain else -1 - i
            for i, piece in enumerate(first)
        ]
        known, keys = dict(zip(first_keys, first, strict=True)), list(first_keys)
        bonds, left = {}, {}
        for key in keys:  # the list grows
            bonds[key] = self._bonds_of(known[key])
            left[key] = self._fragments(known[key], key, bonds[key].numbers)
            for new in set(np.unique(left[key].keys).tolist()) - known.keys():
                known[new] = self._piece_of(new)
                keys.append(new)
            if len(keys) > most:
                raise TooMany

        keys.sort(key=lambda key: (key < 0, len(known[key].core), known[key].free))
        self.all, self.bonds = [known[key] for key in keys], [bonds[key] for key in keys]
        self.beads = np.array([piece.beads for piece in self.all])
        self._is_on_grid, place_of = np.array(keys) >= 0, pd.Index(keys).get_indexer
        self.first = place_of(first_keys)
        # Where each piece's bonds begin, among those of all pieces in turn
        self.starts = np.cumsum([0, *(len(own.numbers) for own in self.bonds)])
        _, children, shares = map(np.concatenate, zip(*(left[key] for key in keys), strict=True))
        rows = np.concatenate([self.starts[i] + left[key].bonds for i, key in enumerate(keys)])
        self.is_exact = bool((shares == 1).all())
        # By those bonds and by piece: how many a break there leaves
        shape = self.starts[-1], len(keys)
        self.fragments = sparse.csr_array((shares, (rows, place_of(children))), shape)

    def pivots(self, core: Core) -> Indices:
        """Those of the beads outside this core."""
        if core not in self._pivots:
            per_octave = self.fineness // (_CARRIERS_COARSER if core else 1)
            self._pivots[core] = pivots_up_to(self._longest - _span(core), per_octave)
        return self._pivots[core]

    @property
    def widest_spacing(self) -> int:
        """Between two pivots, in beads."""
        return int(max(np.diff(own, prepend=0).max() for own in self._pivots.values()))

    def _piece_of(self, key: int) -> Piece:
        number, free, right = key >> 2 * _BITS, (key >> _BITS) % 2**_BITS, key % 2**_BITS
        return Piece(list(self._cores)[number], free - right, right)

    def _bonds_of(self, piece: Piece) -> Bonds:
        """Those that leave a pivot on their shorter side, the special ones, and their neighbours.

        A plain piece is symmetric, so each of its bonds stands for its mirror image too.
        """
        M, special = piece.beads, {piece.left + offset: kind for offset, kind in piece.core}
        pivots = self.pivots(())
        short = np.append(pivots[pivots < M // 2], M // 2)
        beside = [number + side for number in special for side in (-1, 0, 1)]
        numbers = np.unique(np.concatenate([short, M - short, beside]).astype(int))
        numbers = numbers[(numbers > 0) & (numbers < M)]
        counts = (np.diff(numbers, prepend=0) + np.diff(numbers, append=M)) / 2
        kinds = np.zeros(len(numbers), int)
        kinds[np.searchsorted(numbers, list(special))] = list(special.values())
        if special:
            return Bonds(numbers, kinds, counts)
        own = 2 * numbers <= M
        return Bonds(numbers[own], kinds[own], (counts * np.where(2 * numbers < M, 2, 1))[own])

    def _fragments(self, piece: Piece, key: int, numbers: Indices) -> _Left:
        """For a break at each of these bonds. The right fragment is the mirror image's left one."""
        parts = []
        for (core, left, _), cuts in ((piece, numbers), (piece.mirrored(), piece.beads - numbers)):
            kept = np.searchsorted([left + offset for offset, _ in core], cuts)  # special bonds
            for count in np.unique(kept).tolist() or [0]:  # a single bead has no bond
                rows = np.flatnonzero(kept == count)
                for own, keys, shares in self._on_grid(core[:count], left, cuts[rows]):
                    parts.append((rows[own], keys, shares))
        rows, keys, shares = map(np.concatenate, zip(*parts, strict=True))
        # A fragment that counts for the very pivot of its parent stays what that was.
        keys = np.where(keys >> _BITS == key >> _BITS, key, keys)
        return _Left(rows[shares > 0], keys[shares > 0], shares[shares > 0])

    def _on_grid(self, core: Core, left: int, beads: Indices) -> Iterator[_Left]:
        """For fragments of so many beads, which all begin with the same beads and core."""
        places = left + np.array([offset for offset, _ in core], int)[:, None]
        is_plain = (places * (beads - places) < self._inert).all(axis=0)
        for pivot, shares in on_pivots(beads[is_plain], self.pivots(())):
            yield _Left(np.flatnonzero(is_plain), _key(0, pivot, 0), shares)
        if is_plain.all():
            return
        free = beads[~is_plain] - _span(core)
        right = free - left
        if _mirrored(core) == core:
            right = np.minimum(right, left)
        elif _mirrored(core) < core:
            core, right = _mirrored(core), free - right
        number = self._cores.setdefault(core, len(self._cores))
        for pivot, shares in on_pivots(free, self.pivots(core)):
            spacing = np.ceil(2 * pivot / self.fineness).astype(int)  # of the core's places
            place = (right * pivot / free).clip(1, pivot - 1)
            low = 1 + ((place - 1) // spacing).astype(int) * spacing
            for kept, part in _between(place, low, np.minimum(low + spacing, pivot - 1)):
                yield _Left(np.flatnonzero(~is_plain), _key(number, pivot, kept), shares * part)

    def by_length(self, numbers: Array) -> Array:
        """From the numbers of the pieces on the grid, those of each whole length from 0.

        A pivot's beads go to the lengths that count for it, so that none is lost.
        """
        size = self._longest + 1
        beads: dict[Core, Array] = defaultdict(lambda: np.zeros(size))
        for i in np.flatnonzero(self._is_on_grid):
            beads[self.all[i].core][self.all[i].free] += numbers[i] * self.beads[i]
        spread = np.zeros(size)
        for core, own in beads.items():
            pivots = self.pivots(core)[1 if core else 0 :]  # a core has a bead on each side
            free = np.arange(pivots[0], pivots[-1] + 1)
            neighbours, shares = map(np.array, zip(*on_pivots(free, pivots), strict=True))
            room = np.bincount(neighbours.ravel(), (shares * (free + _span(core))).ravel(), size)
            spread[free + _span(core)] += (shares * own[neighbours] / room[neighbours]).sum(axis=0)
        return spread


def followed_lengths(numbers: Array, fineness: int) -> Indices:
    """The lengths that stand for a sample's: its own if they are few, or else pivots."""
    lengths = np.flatnonzero(numbers)
    parts = on_pivots(lengths, pivots_up_to(int(lengths[-1]), fineness))
    pivots = np.unique(np.concatenate([pivot[shares > 0] for pivot, shares in parts]))
    return lengths if len(lengths) <= min(len(pivots) + _FEW_LENGTHS, 2 * fineness) else pivots

"""The rate of any bond of an open chain of any length, in any flow, from a few small chains.

A bond's rate depends on its own tension, and through its mobility on the beads to its left and
right. So each kind of bond has one table, from chains under a uniform tension. It is taken at some
counts of beads on each side, the *rungs*, and interpolated. This leaves out that a bond's
neighbours may carry another tension, or be special, so the tables are checked on whole chains.
"""

import itertools
from collections.abc import Hashable, Mapping
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from sweep._loading.pieces import Piece
from sweep._model.cell import BY_BOND, Cell
from sweep._model.chain import kinds_of_bond, slack_bonds
from sweep._numerics import Array, Indices, Mask, log_sums
from sweep._reasons import Reasons
from sweep.theory._core.interpolation import interpolated
from sweep.theory._core.laws import correction
from sweep.theory._slow_loads import ChainLaw

# The parameters that name a special bond. The backbone has none.
BondKind: TypeAlias = tuple[tuple[str, Any], ...]

_RUNGS = np.array([1, 2, 3, 4, 5, 6, 8, 12, 16, 32, 64, 128, 256])
_SIDES = np.unique([*range(1, 24), *np.geomspace(24, _RUNGS[-1], 36).round().astype(int)])
_FEW, _MANY = 17, 1025  # tensions: for the effect of the sides, and in the table
_UNBREAKABLE = -1e4  # stands for ln 0


def kind_at(cell: Cell, number: int) -> BondKind:
    """The kind of the bond with this number."""
    return tuple((name, x) for name in BY_BOND for n, x in getattr(cell, name) if n == number)


def _chain_of(cell: Cell, beads: int, kinds: Mapping[int, BondKind]) -> Cell:
    """An unloaded chain like the cell's, with these kinds of bond by their numbers."""
    special: dict[str, Any] = dict.fromkeys(BY_BOND, ())
    for number, kind in sorted(kinds.items()):
        for name, value in kind:
            special[name] += ((number, value),)
    return cell._replace(M=beads, flow=0.0, **special)


def _chain_around(cell: Cell, kind: BondKind, left: int, right: int) -> Cell:
    """One whose only special bond, if any, is of this kind and has so many beads on each side."""
    return _chain_of(cell, left + right, {left: kind})


def _angles(tensions: Array, top: float) -> Array:
    """Those whose sine squared is a tension's share of the `top`, over a right angle."""
    return np.asarray(np.arcsin(np.sqrt(np.minimum(tensions / (top or 1), 1))) * (2 / np.pi))


class Misfit(NamedTuple):
    """How the theory of a whole chain differs from the tables."""

    log_rate_error: float  # the size of the difference in ln k
    lag_factor: float  # the whole chain's lag over that of the tables, but at least 1


class Surroundings(NamedTuple):
    """What else a slow load needs to know of a bond, by tension."""

    lags: Array
    reasons: list[Reasons]


class KindOfBond:
    """The table of one kind, for chains of up to `longest` beads and tensions up to `highest`.

    Its tensions crowd towards both ends, as the sine squared of an angle.
    """

    def __init__(self, cell: Cell, kind: BondKind, longest: int, highest: float) -> None:
        self._rungs = rungs = _RUNGS[: np.searchsorted(_RUNGS, longest - 1) + 1].tolist()
        self._side_of = np.abs(np.arange(longest)[:, None] - _SIDES).argmin(axis=1)
        sides, alone = _SIDES[: self._side_of[-1] + 1], _chain_around(cell, kind, 1, 1)
        self.breaks = kinds_of_bond(alone)[0][0].b != np.inf
        if not self.breaks:
            self.greatest = float(slack_bonds(alone).greatest_tension[0]) * cell.force_unit
            return
        law = ChainLaw(alone, "tension")
        self.greatest = law.greatest
        # Beyond the tension that the backbone can share, the effect of the sides is level.
        self._top = min(highest, law.greatest)
        self._shared = min(highest, ChainLaw(_chain_around(cell, kind, 1, 2), "tension").greatest)
        few, many = (np.linspace(0, 1, n if self._top else 1) for n in (_FEW, _MANY))
        tensions = self._top * np.sin(many * np.pi / 2) ** 2

        logs = np.empty((len(rungs), len(rungs), len(few)))
        self._around: dict[tuple[int, int], Surroundings] = {}
        for (i, left), (j, right) in itertools.combinations_with_replacement(enumerate(rungs), 2):
            chain = ChainLaw(_chain_around(cell, kind, left, right), "tension")
            found = chain.settled(self._shared * np.sin(few * np.pi / 2) ** 2)
            logs[i, j] = logs[j, i] = found.logs[:, left - 1]
            self._around[i, j] = self._around[j, i] = Surroundings(found.lags, found.reasons)

        # The single bond's own rate is steep, and the effect of the sides is gentle.
        own = logs[0, 0]
        if self._top:
            own = interpolated(lambda loads: law.log_rates(loads)[:, 0], 0, self._top)(tensions)
        across = correction(np.log(rungs), np.eye(len(rungs)), np.log(sides))
        effect = np.einsum("ai,bj,ijt->abt", across, across, logs - logs[0, 0], optimize=True)
        along = correction(few, np.eye(len(few)), _angles(tensions, self._shared))
        table = np.maximum(effect @ along.T + own, _UNBREAKABLE)
        self._table = np.concatenate([table, table[..., -1:]], axis=-1)

    def log_rates(self, left: Indices, right: Indices, flows: Array) -> Array:
        """By flow and bond, for bonds with so many beads on each side."""
        if not self.breaks:
            return np.full((len(flows), len(left)), _UNBREAKABLE)
        _, sides, count = self._table.shape
        place = _angles(np.outer(flows, left * right / 2), self._top) * (count - 2)
        below = place.astype(int)
        flat = below + count * (self._side_of[left] * sides + self._side_of[right])
        before = self._table.take(flat)
        return np.asarray(before + (place - below) * (self._table.take(flat + 1) - before))

    def surroundings(self, left: Indices, right: Indices, flows: Array) -> Surroundings:
        """For one bond at each flow. Beyond its rungs, a lag grows as that by drag does."""
        if not self.breaks:
            return Surroundings(np.zeros(len(flows)), [()] * len(flows))
        rungs = np.array(self._rungs)
        i, j = (np.searchsorted(rungs, side, "right") - 1 for side in (left, right))
        nearest = (_angles(flows * left * right / 2, self._shared) * (_FEW - 1)).round().astype(int)
        each = [(self._around[a, b], t) for a, b, t in np.column_stack([i, j, nearest]).tolist()]
        lags = np.array([known.lags[t] for known, t in each]) * left * right / (rungs[i] * rungs[j])
        return Surroundings(lags, [known.reasons[t] for known, t in each])

    def tension_for(self, log_rate: float) -> float:
        """Below this tension, no bond of this kind breaks as fast."""
        if not self.breaks or not (is_faster := self._table.max(axis=(0, 1)) > log_rate).any():
            return np.inf
        angle = max(is_faster.argmax() - 1, 0) / (_MANY - 1) * np.pi / 2
        return float(self._top * np.sin(angle) ** 2)


class BondRates:
    """The tables of the backbone, which is kind 0, and of the special `kinds`."""

    def __init__(self, cell: Cell, kinds: list[BondKind], longest: int, flow: float) -> None:
        self.kinds = [KindOfBond(cell, kind, longest, flow * longest**2 / 8) for kind in kinds]
        self._cell, self._parameters = cell, kinds
        self._misfits: dict[Hashable, Misfit] = {}

    def misfit(self, piece: Piece, flow: float, special_share: float) -> Misfit:
        """Compare the tables with the theory of a whole piece, at the flow where it breaks.

        The first of similar pieces stands for all. They are similar in their length, their special
        bonds, and those bonds' share of the breaks.
        """
        offsets, kinds = [offset for offset, _ in piece.core], [kind for _, kind in piece.core]
        nearest = min(np.diff(offsets).tolist(), default=0)
        sizes = (count.bit_length() for count in (piece.beads, nearest, len(kinds)))
        if (key := (*sizes, frozenset(kinds), round(2 * special_share))) not in self._misfits:
            self._misfits[key] = self._measured(piece, np.array([flow]))
        return self._misfits[key]

    def _measured(self, piece: Piece, flow: Array) -> Misfit:
        special = {piece.left + offset: kind for offset, kind in piece.core}
        left = np.arange(1, piece.beads)
        kinds, right = np.array([special.get(n, 0) for n in left.tolist()]), piece.beads - left
        if not any(self.kinds[kind].breaks for kind in set(kinds)):
            return Misfit(0, 1)
        cell = _chain_of(
            self._cell, piece.beads, {n: self._parameters[k] for n, k in special.items()}
        )
        law = ChainLaw(cell, "flow")
        whole = law.settled(flow)
        logs = self.log_rates(kinds, left, right, flow.clip(0, law.greatest))
        fastest = logs.argmax(axis=1)
        lag = self.surroundings(kinds[fastest], left[fastest], right[fastest], flow).lags[0]
        difference = log_sums(np.maximum(whole.logs[0], _UNBREAKABLE)) - log_sums(logs[0])
        return Misfit(abs(float(difference)), max(whole.lags[0] / (lag or np.inf), 1))

    def greatest_flow(self, kinds: Indices, left: Indices, right: Indices) -> float:
        """The flow that leaves one of these bonds no barrier."""
        greatest = np.array([kind.greatest for kind in self.kinds])
        return float((2 * greatest[kinds] / (left * right)).min())

    def inert_product(self, log_rate: float, flow: float) -> float:
        """A bond breaks more slowly in this flow, if its two sides' beads have a lower product."""
        tension = min(kind.tension_for(log_rate) for kind in self.kinds)
        if not flow:
            return np.inf if tension else 0
        return 2 * tension / flow

    def log_rates(self, kinds: Indices, left: Indices, right: Indices, flows: Array) -> Array:
        """By flow and bond."""
        logs = self.kinds[0].log_rates(left, right, flows)
        for kind in np.unique(kinds[kinds > 0]):
            own: Mask = kinds == kind
            logs[:, own] = self.kinds[kind].log_rates(left[own], right[own], flows)
        return logs

    def surroundings(
        self, kinds: Indices, left: Indices, right: Indices, flows: Array
    ) -> Surroundings:
        """For one bond at each flow."""
        found = Surroundings(np.empty(len(flows)), [()] * len(flows))
        for kind in np.unique(kinds):
            own = np.flatnonzero(kinds == kind)
            found.lags[own], reasons = self.kinds[kind].surroundings(
                left[own], right[own], flows[own]
            )
            for i, why in zip(own, reasons, strict=True):
                found.reasons[i] = why
        return found

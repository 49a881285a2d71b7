"""The energy V(x) as one bond stretches by x from rest, while the others find their balance.

In an open or tethered chain they keep the tension f, and V = U(rest + x) - U(rest) - f x. In a
closed one they must give up the length x, so their tension falls, and that work adds to V. Their
thermal motion adds (log det of their Hessian) / 2, which acts as a pressure.

Bonds of equal stiffness and threshold are of one *kind*. Arrays are by tension, kind and point.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sweep._model.chain import Chain
from sweep._model.potentials import Potential
from sweep._model.springs import Array

_CRUSHING = 1e9  # a compression beyond which b counts as reached: it costs as many kT
_NODES_PER_E_FOLD, _MOST_NODES = 7, 128  # of the fall in tension


class Kinds(NamedTuple):
    k: Array  # by kind and one point, like the next two
    sign: Array  # -1 for compression, which only a Hookean bond knows
    gap: Array  # at the chain's own tension
    of: NDArray[np.int64]  # each face's kind, by side and bond


def kinds_of(chain: Chain) -> Kinds:
    sides = 1 + int(np.isfinite(chain.gaps[1]).any())
    signed = np.array([[1], [-1]])[:sides] * chain.springs.k
    found, of = np.unique(signed + 1j * chain.gaps[:sides], return_inverse=True)
    found = found[:, None]
    return Kinds(np.abs(found.real), np.sign(found.real), found.imag, of.reshape(signed.shape))


class Others:
    """The rest of a closed chain, tabulated against x."""

    def __init__(self, chain: Chain, k: Array, f: Array, gap: Array) -> None:
        U = chain.potential
        every, counts = np.unique(chain.springs.k, return_counts=True)
        own, every = np.searchsorted(every, k[:, 0]), every[:, None]
        rest = U.rest(f / every)
        stiffness = U.curvature(rest)

        def summed(values: Array) -> Array:
            return np.asarray((counts @ values)[:, None] - values[:, own])

        series = 1 / summed(1 / (every * stiffness))
        most = (series * gap).max(axis=1, keepdims=True)
        while True:
            most = np.minimum(most, _CRUSHING)
            given = summed(rest - U.rest((f - most) / every))
            short = (given < gap * (1 - 1e-9)).any(axis=1, keepdims=True) & (most < _CRUSHING)
            if not short.any():
                break
            most = np.where(short, 4 * most, most)
        least = (series * np.minimum(gap, 1)).min(axis=1, keepdims=True) / 3
        span = np.arcsinh(most / least)
        nodes = min(8 + int(span.max() * _NODES_PER_E_FOLD), _MOST_NODES)
        fall = least * np.sinh(span * np.linspace(0, 1, nodes))

        e = U.rest((f - fall) / every)
        compliance = summed(1 / (every * U.curvature(e)))
        self.x = np.maximum.accumulate(summed(rest - e) + 1e-13 * np.arange(nodes), axis=2)
        self.x[..., 0] = 0
        self.work = summed(every * (U.energy(e) - U.energy(rest)) + f * (rest - e))
        self.fall, self.stiffness = fall + 0 * self.x, 1 / compliance
        self.heat = (summed(np.log(U.curvature(e) / stiffness)) + np.log(compliance * series)) / 2
        secant = np.diff(self.heat) / np.maximum(np.diff(self.x), 1e-13)
        middle = (secant[..., 1:] + secant[..., :-1]) / 2
        self.pressure = np.concatenate([secant[..., :1], middle, secant[..., -1:]], axis=2)

    def at(self, x: Array, values: Array, slopes: Array | None = None) -> Array:
        """A table at x >= 0: cubic if its slopes are given, else linear."""
        rows = np.arange(self.x[..., 0].size).reshape(*x.shape[:2], 1)
        reach, nodes = self.x[..., -1:], self.x.shape[2]
        found = np.searchsorted((2 * rows + self.x / reach).ravel(), 2 * rows + x / reach)
        i = np.clip(found, rows * nodes + 1, (rows + 1) * nodes - 1)
        h = np.maximum(self.x.take(i) - (low := self.x.take(i - 1)), 1e-13)
        s, first = np.clip((x - low) / h, 0, 1), values.take(i - 1)
        rise = values.take(i) - first
        if slopes is None:
            return np.asarray(first + s * rise)
        bend = (1 - s) * (h * slopes.take(i - 1) - rise) - s * (h * slopes.take(i) - rise)
        return np.asarray(first + s * (rise + (1 - s) * bend))


class Landscape:
    """With `thermal`, V includes the other bonds' pressure."""

    def __init__(self, chain: Chain, kinds: Kinds, tensions: Array, thermal: bool) -> None:
        self.U: Potential = chain.potential
        self.k, self.f = kinds.k, tensions[:, None, None]
        self.rest = self.U.rest(self.f / self.k)
        self.gap = kinds.gap - kinds.sign * (self.rest - self.U.rest(chain.tension / self.k))
        self.gap = np.maximum(self.gap, 1e-9)
        if not chain.smooth:  # the same about any rest, and in either direction
            self.f, self.rest = 0 * self.f, 0 * self.rest
        self.others = Others(chain, self.k, self.f, self.gap) if chain.springs.closed else None
        self.thermal = thermal
        self.well = self.k * self.U.curvature(self.rest)
        if self.others:
            self.gap = np.minimum(self.gap, self.others.x[..., -1:])
            self.well = self.well + self.others.stiffness[..., :1]
        self.top, self.trough = self._turning_points()

    def energy(self, x: Array) -> Array:
        V = self.k * (self.U.energy(self.rest + x) - self.U.energy(self.rest)) - self.f * x
        if not (others := self.others):
            return np.asarray(V)
        back, x = np.minimum(x, 0), np.maximum(x, 0)
        V += others.at(x, others.work, others.fall) + others.stiffness[..., :1] * back**2 / 2
        if self.thermal:  # an expansion that would move the well by more than its width is cut
            V += self.heat(x) + back * np.minimum(others.pressure[..., :1], np.sqrt(self.well))
        return np.asarray(V)

    def heat(self, x: Array) -> Array:
        others = self.others
        return others.at(x, others.heat, others.pressure) if others else 0 * x

    def tension(self, x: Array) -> Array:
        """Of the other bonds."""
        others = self.others
        return self.f - (others.at(x, others.fall, others.stiffness) if others else 0 * x)

    def slope(self, x: Array) -> Array:
        slope = self.k * self.U.force(self.rest + x) - self.tension(x)
        if self.others and self.thermal:
            slope += self.others.at(x, self.others.pressure)
        return np.asarray(slope)

    def curvature(self, x: Array) -> Array:
        own = self.k * self.U.curvature(self.rest + x)
        return np.asarray(own + (self.others.at(x, self.others.stiffness) if self.others else 0))

    def _turning_points(self) -> tuple[Array, Array]:
        """The barrier's top, and the broken state's minimum. Each is `gap` if that comes first."""
        if not self.U.smooth:
            return self.gap, self.gap
        start = np.clip(self.U.inflection - self.rest, 1e-9, self.gap)
        top = self._turn(start, -1)
        if not self.others:
            return top, self.gap
        return top, self._turn(np.minimum(top * 1.001, self.gap), 1)

    def _turn(self, start: Array, sign: int) -> Array:
        """The first point from `start` on where the slope has this sign, or `gap`."""
        low, high, steps = start, self.gap, np.linspace(0, 1, 25)
        for _ in range(4):
            x = low * (high / low) ** steps
            turned = sign * self.slope(x) > 0
            turned[..., -1] = True
            i = turned.argmax(axis=2)[..., None]
            low, high = (np.take_along_axis(x, j, 2) for j in (np.maximum(i - 1, 0), i))
        return np.where(high < self.gap * (1 - 1e-9), (low + high) / 2, self.gap)

    @property
    def exit(self) -> Array:
        """The highest point on the way to b."""
        return np.where(self.energy(self.gap) >= self.energy(self.top), self.gap, self.top)

    @property
    def barrier(self) -> Array:
        """The greatest climb on that way."""
        top, trough, end = (self.energy(x) for x in (self.top, self.trough, self.gap))
        return np.asarray(np.maximum(top, end - np.minimum(trough, 0)))

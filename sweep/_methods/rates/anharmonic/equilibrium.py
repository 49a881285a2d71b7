"""The bonds' equilibria: each on its own, and the sum of many, which a closed chain holds fixed.

A bond's stretch x has the density exp(-V(x) - drop x) / z within its limits. V is its tilted
potential, and `drop` lowers the chain's tension. A closed chain is the same for any drop, as its
stretches add up to 0. There the drop only brings the lengths that matter into the middle of the
densities. Units are reduced.
"""

from typing import NamedTuple

import numpy as np
from scipy import interpolate, special

from sweep._bonds.other_bonds import OtherBonds
from sweep._model.chain import Chain
from sweep._numerics import Array, Indices

_POINTS = 2048  # in a bond's density
_DEEPEST = 30.0  # kT of compression, beyond which no density is left
_FURTHEST = 1e6  # times that compression: the end of the longest plateau
_SUM_POINTS = 8192  # in the density of a sum
_SUM_SPAN = 10.0  # standard deviations on each side of a sum's mean, beyond one bond's furthest
_FINEST_WAVE = 40.0  # radians in a standard deviation: the highest frequency that a sum has
_STRIDE, _CRUSHING = 0.3, 1e6  # the relative step from one drop to the next, and the last drop
# Drops are rounded, in standard deviations of the tension: that at the barrier's top to the first
# of these, and the differences from it to the second.
_FINE_RUNG, _COARSE_RUNG = 0.25, 4.0


class Densities(NamedTuple):
    """Distributions of a stretch, one in each row."""

    x: Array
    chance: Array  # at each point, by the trapezium rule; each row adds up to 1
    log_norm: Array  # the logarithm of z

    @property
    def mean(self) -> Array:
        return np.asarray((self.chance * self.x).sum(axis=1))

    @property
    def variance(self) -> Array:
        return np.asarray((self.chance * (self.x - self.mean[:, None]) ** 2).sum(axis=1))

    def quantiles(self, deviates: Array) -> Array:
        """By row, the stretches that are as far out as these normal deviates."""
        below = np.cumsum(self.chance, axis=1) - self.chance / 2
        below[:, 0], below[:, -1] = 0, 1
        levels = special.ndtr(deviates)
        return np.array([np.interp(levels, *row) for row in zip(below, self.x, strict=True)])


def densities(chain: Chain, which: Indices, limits: Array, drop: float) -> Densities:
    """The densities of the bonds `which`. `limits` are distances from rest, by side and bond."""
    bonds, (upper, lower) = chain.bonds[which], limits[:, which]
    # Under more tension than the chain's own, an anharmonic bond might have no rest.
    loaded = bonds.under(chain.tension - (drop if chain.kind.harmonic else max(drop, 0)))
    centre = np.clip(loaded.rest - bonds.rest, -lower, upper)
    deepest = -loaded.compression_for(_DEEPEST)
    first = np.maximum(-1, (-lower - centre) / deepest)
    last = np.minimum(np.where(bonds.never_softens, 1, _FURTHEST), (upper - centre) / deepest)
    # The rule is applied to s, in which it converges fastest. A long chain multiplies its error.
    s = np.linspace(np.arcsinh(first), np.arcsinh(last), _POINTS, axis=1)
    x = centre[:, None] + deepest[:, None] * np.sinh(s)
    logs = -bonds[:, None].tilted_energy(x) - drop * x
    peak = logs.max(axis=1, keepdims=True)
    chance = np.exp(logs - peak) * deepest[:, None] * np.cosh(s) * (s[:, 1:2] - s[:, :1])
    chance[:, [0, -1]] /= 2
    total = chance.sum(axis=1, keepdims=True)
    return Densities(x, chance / total, (peak + np.log(total))[:, 0])


class Sums:
    """Sums of independent stretches, whose densities come from their characteristic functions."""

    def __init__(self, terms: Densities, counts: Indices, narrowest: float) -> None:
        """A sum has up to `counts` terms from each row, and no less variance than `narrowest`."""
        self._mean, offsets = terms.mean, terms.x - terms.mean[:, None]
        furthest = np.abs(offsets[(terms.chance > np.exp(-_DEEPEST)) & (counts[:, None] > 0)]).max()
        self._period = 2 * (furthest + _SUM_SPAN * np.sqrt(counts @ terms.variance))
        waves = int(_FINEST_WAVE / np.sqrt(narrowest) * self._period / (2 * np.pi))
        waves = min(waves, _SUM_POINTS // 2)
        turn, summands = np.exp(-2j * np.pi / self._period * offsets), terms.chance + 0j
        transforms = np.empty((waves, len(counts)), complex)
        for wave in range(waves):
            transforms[wave] = summands.sum(axis=1)
            summands *= turn
        self._logs = np.log(transforms + 1e-300)

    def log_density(self, counts: Indices, length: float) -> float:
        """The logarithm of the density of a sum of so many terms, at one length."""
        turns = np.arange(len(self._logs)) * (length - counts @ self._mean) / self._period
        terms = np.exp(self._logs @ counts + 2j * np.pi * turns).real
        return float(np.log((2 * terms.sum() - terms[0]) / self._period))

    def density(self, counts: Indices) -> Densities:
        """The whole distribution of such a sum, as one row."""
        chance = np.fft.fftshift(np.fft.irfft(np.exp(self._logs @ counts), _SUM_POINTS))
        chance = np.maximum(chance, 0)[None]
        x = counts @ self._mean + self._period * (np.arange(_SUM_POINTS) / _SUM_POINTS - 0.5)
        return Densities(x[None], chance / chance.sum(), np.zeros(1))


class _Moments(NamedTuple):
    """The total stretch under one drop. By group of like bonds, it leaves one of those out."""

    drop: float
    log_norm: Array
    mean: Array
    variance: Array

    @property
    def stride(self) -> float:
        """The step from this drop to the next."""
        return max(float(self.variance.max()) ** -0.5, _STRIDE * abs(self.drop))


class AtEquilibrium(OtherBonds):
    """The rest of a closed chain at equilibrium, as one bond takes the length x from it.

    Its tension drops until its mean length has fallen by x, and its free energy is the integral of
    that drop. This is good to a fraction of kT if each of those bonds has one well. It sets where
    runs start and end, and enters bounds on the error, but not the rate itself.
    """

    def __init__(self, chain: Chain, limits: Array, longest: float) -> None:
        """The other bonds stay within `limits`, and x goes from 0 to `longest`."""
        self._alike = alike = chain.bonds.alike

        def under(drop: float) -> _Moments:
            each = densities(chain, alike.first, limits, drop)
            values = np.array([each.log_norm, each.mean, each.variance])
            return _Moments(drop, *((values @ alike.counts)[:, None] - values))

        rows = [under(0.0)]
        while rows[0].mean.min() <= 0:
            rows.insert(0, under(rows[0].drop - rows[0].stride))
        while rows[-1].mean.max() > -longest and rows[-1].drop < _CRUSHING:
            rows.append(under(rows[-1].drop + rows[-1].stride))
        self._drop, log_norm, mean, self._variance = map(np.transpose, zip(*rows, strict=True))
        self._x = np.maximum.accumulate(-mean, axis=1) + 1e-9 * np.arange(len(rows))
        self._work = self._drop * self._x - log_norm

    def work(self, bond: Indices, x: Array) -> Array:
        """The rise of their free energy."""
        rows = []
        for group, lengths in zip(self._alike.of[bond], x, strict=True):
            known = self._x[group]
            cubic = interpolate.CubicHermiteSpline(known, self._work[group], self._drop)
            within = np.clip(lengths, known[0], known[-1])
            rows.append(cubic(within) + cubic(within, 1) * (lengths - within) - cubic(0))
        return np.array(rows)

    def drop(self, bond: int, x: Array | float, typical: float) -> Array:
        """Roughly the drop in their tension at each x, and more nearly that at the `typical` one.

        The values come from ladders, so that many starts and bonds can share their tables.
        """
        group = self._alike.of[bond]
        known, drops = self._x[group], self._drop
        spread = np.interp(typical, known, self._variance[group]) ** -0.5  # of their tension
        unit = 2.0 ** np.floor(np.log2(spread))
        middle = np.round(np.interp(typical, known, drops) / unit / _FINE_RUNG) * _FINE_RUNG
        rungs = np.round((np.interp(x, known, drops) / unit - middle) / _COARSE_RUNG)
        return np.asarray(unit * (middle + _COARSE_RUNG * rungs))

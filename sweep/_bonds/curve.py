"""An energy curve that is given by points, and the potential that interpolates it.

The interpolant is a cubic spline of log(energy + depth), in which a steep repulsive wall is nearly
straight and so does not make the spline ring. That is sampled on a fine, even grid, where a cubic
spline of the energy itself gives a force that the kernels can look up. Left of the first point the
wall goes on as a parabola, and right of the last the force is constant.

Stored results rest on all of this.
"""

import hashlib
import math
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any, ClassVar

import numpy as np
from scipy import interpolate, optimize

from sweep._bonds.potentials import Potential
from sweep._numerics import Array, Indices

_FEWEST_PIECES, _MOST_PIECES = 1024, 2**15  # of the even grid
_SHALLOWEST = 1e-4  # of a curve's height: a shallower dip is rounding, and no well


def wells_of(energy: Array) -> tuple[Indices, Array]:
    """The index of each local minimum, and its width in points at half its depth."""
    from scipy import signal  # slow to import

    height = np.ptp(energy[energy <= max(np.median(energy), energy[-1])])  # less the wall
    wells, found = signal.find_peaks(-energy, prominence=_SHALLOWEST * height, width=0)
    return wells, found["widths"]


def lowest_well(energy: Array) -> int:
    wells, _ = wells_of(energy)
    return int(wells[energy[wells].argmin()])


@dataclass(frozen=True, repr=False)
class Curve:
    """Energies at rising lengths, with a well, in the user's units. It compares by value."""

    points: bytes  # the lengths and then the energies, as little-endian floats

    @classmethod
    def through(cls, length: Any, energy: Any) -> "Curve":
        return cls(np.array([length, energy], "<f8").tobytes())

    @property
    def columns(self) -> Array:
        """The lengths and the energies."""
        return np.frombuffer(self.points, "<f8").reshape(2, -1)

    @property
    def digest(self) -> str:
        return hashlib.sha256(self.points).hexdigest()

    @property
    def spline(self) -> interpolate.PPoly:
        """The energy above the lowest well, against the extension from there."""
        return _spline(self)

    @property
    def kappa(self) -> float:
        """The curvature at the lowest well, rounded so that every machine finds the same."""
        return float(f"{self.spline(0.0, 2):.6g}")

    @property
    def end(self) -> float:
        """The extension at the last point, rounded likewise."""
        return float(f"{self.spline.x[-2]:.7g}")

    def __repr__(self) -> str:
        return f"<table of {self.columns.shape[1]:,} points>"


@lru_cache(maxsize=256)
def _spline(curve: Curve) -> interpolate.PPoly:
    length, energy = curve.columns
    well, intervals = lowest_well(energy), round(np.ptp(length) / np.diff(length).min())
    pieces = min(intervals * math.ceil(_FEWEST_PIECES / intervals), _MOST_PIECES)
    x, h = np.linspace(length[0], length[-1], pieces + 1, retstep=True)
    raised = energy - energy.min() + np.ptp(energy[well:])
    fine = interpolate.CubicSpline(x, np.exp(interpolate.CubicSpline(length, np.log(raised))(x)))

    around = np.linspace(length[well - 1], length[well + 1], 257)
    nearest = fine(around[1:-1]).argmin() + 1
    slope, (low, rest, high) = fine.derivative(), around[nearest - 1 : nearest + 2]
    if slope(low) < 0 < slope(high):  # or else the bottom is flat, and the curve will be refused
        rest = optimize.brentq(slope, low, high, xtol=1e-13 * h)

    # One more piece at each end, which the polynomial class extends without limit.
    start, pull, bend = fine(x[0]), slope(x[0]), fine([x[0], rest], 2).max()
    wall = [0, bend / 2, pull - bend * h, start - pull * h + bend * h * h / 2]
    coefficients = np.column_stack([wall, fine.c, [0, 0, slope(x[-1]), fine(x[-1])]])
    coefficients[-1] -= fine(rest)
    return interpolate.PPoly(coefficients, np.concatenate([[x[0] - h], x, [x[-1] + h]]) - rest)


@dataclass(frozen=True)
class Tabulated(Potential):
    """A curve's potential. It may have any shape, and several wells."""

    curve: Curve
    unit: float  # of the extension, in the curve's units

    tabulated: ClassVar[bool] = True

    @cached_property
    def _energy(self) -> interpolate.PPoly:
        spline = self.curve.spline
        scales = self.unit ** np.array([[1], [0], [-1], [-2.0]]) / self.curve.kappa
        return interpolate.PPoly(spline.c * scales, spline.x / self.unit)

    def energy(self, e: Any) -> Any:
        return self._energy(e)

    def force(self, e: Any) -> Any:
        return self._energy(e, 1)

    def curvature(self, e: Any) -> Any:
        return self._energy(e, 2)

    @property
    def length(self) -> float:
        """From the first point to the last."""
        return float(self._energy.x[-2] - self._energy.x[1])

    @property
    def end(self) -> float:
        return float(self._energy.x[-2])

    @cached_property
    def pieces(self) -> tuple[Array, Array]:
        """Where each piece begins, and its force as a polynomial, with the highest power first."""
        return self._energy.x[:-1], self._energy.derivative().c

    @cached_property
    def _rising(self) -> Array:
        """At the start of each piece, the force of greatest size on the way there from the well."""
        starts, (_, _, forces) = self.pieces
        compressed = np.minimum.accumulate(forces[starts < 0][::-1])[::-1]
        return np.append(compressed, np.maximum.accumulate(forces[starts >= 0]))

    @property
    def inflection(self) -> float:
        return float(self._energy.x[self._rising.argmax()])

    def greatest_until(self, e: Any) -> Any:
        return np.interp(e, self._energy.x[:-1], self._rising)

    def rest(self, tension: Any) -> Any:
        """The root of the force's parabola, in the first piece that reaches the tension."""
        starts, coefficients = self.pieces
        piece = np.maximum(np.searchsorted(self._rising, np.minimum(tension, self._rising[-1])), 1)
        square, linear, constant = coefficients[:, piece - 1]
        lacking = tension - constant
        root = np.sqrt(np.maximum(linear**2 + 4 * square * lacking, 0))
        return starts[piece - 1] + 2 * lacking / np.maximum(linear + root, 1e-300)

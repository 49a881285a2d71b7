"""The shapes that a bond can have, in reduced units. Each has curvature 1 at its minimum, e = 0.

Those here have formulas, and `curve` has the one that interpolates a table. To add a formula,
subclass `Formula` and name it in `POTENTIALS`. That makes it a value of `potential=`, for the
theory and for every method that takes anharmonic bonds.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np


@dataclass(frozen=True)
class Potential(ABC):
    """The energy U of one bond, as a function of its extension e."""

    depth: float  # in kT; inf if it has none

    harmonic: ClassVar[bool] = False  # whether it is a parabola all the way to the threshold
    tabulated: ClassVar[bool] = False  # whether it may have any shape
    worm_like: ClassVar[bool] = False  # whether it stiffens without bound, and never breaks

    @abstractmethod
    def energy(self, e: Any) -> Any:
        """U(e), which is 0 at the minimum."""

    @abstractmethod
    def force(self, e: Any) -> Any:
        """The bond's tension, U'(e)."""

    @abstractmethod
    def curvature(self, e: Any) -> Any:
        """The second derivative of U."""

    @property
    @abstractmethod
    def length(self) -> float:
        """The extension over which U departs from a parabola."""

    @property
    @abstractmethod
    def inflection(self) -> float:
        """The extension at which the tension is greatest."""

    @property
    def greatest_tension(self) -> float:
        """The force at the inflection."""
        return float(self.force(self.inflection))

    def greatest_until(self, e: Any) -> Any:
        """The greatest force on the way to the extension e."""
        return self.force(np.minimum(e, self.inflection))

    @property
    def end(self) -> float:
        """The extension up to which it is known."""
        return math.inf

    @abstractmethod
    def rest(self, tension: Any) -> Any:
        """The nearest extension at which the force is `tension`, which is below the greatest."""


class Formula(Potential):
    """A potential whose only parameter is its `depth`.

    An anharmonic one that can break must be shaped like Morse's: one well, a repulsion that
    stiffens without bound, a force that is concave up to its greatest value at `inflection`, and a
    plateau at `depth`. Only a harmonic bond breaks on compression too.
    """

    @staticmethod
    @abstractmethod
    def vector_force(u: Any) -> tuple[Any, Any]:
        """force(length u) / length, and its second derivative by u.

        The kernels compile it for float32 vectors. It may use + - * /, numbers, np.exp, np.expm1
        and np.log, and no other name.
        """

    def rest(self, tension: Any) -> Any:
        """The force is concave up to the greatest, so Newton's steps approach it from one side."""
        e = np.zeros_like(tension, float)
        for _ in range(200):
            step = (tension - self.force(e)) / self.curvature(e)
            e = e + np.maximum(step, -self.inflection / 2)
            if np.all(np.abs(step) <= 1e-13 * np.abs(e)):
                break
        return e


class Hooke(Formula):
    """U = e^2 / 2: the paper's harmonic bond, which breaks where it is cut off."""

    harmonic = True
    length = 1.0
    inflection = math.inf

    def energy(self, e: Any) -> Any:
        return e * e / 2

    def force(self, e: Any) -> Any:
        return e

    def curvature(self, e: Any) -> Any:
        return np.ones_like(e, float)

    @staticmethod
    def vector_force(u: Any) -> tuple[Any, Any]:
        return u, 0 * u


class Morse(Formula):
    """U = depth (1 - exp(-e/length))^2"""

    @property
    def length(self) -> float:
        return math.sqrt(2 * self.depth)

    @property
    def inflection(self) -> float:
        return math.log(2) * self.length

    def energy(self, e: Any) -> Any:
        return self.depth * np.expm1(-e / self.length) ** 2

    def force(self, e: Any) -> Any:
        return -self.length * np.expm1(-e / self.length) * np.exp(-e / self.length)

    def curvature(self, e: Any) -> Any:
        x = np.exp(-e / self.length)
        return x * (2 * x - 1)

    def rest(self, tension: Any) -> Any:
        load = 4 * tension / self.length  # over the greatest
        return -self.length * np.log1p(-load / 2 / (1 + np.sqrt(np.maximum(1 - load, 0))))

    @staticmethod
    def vector_force(u: Any) -> tuple[Any, Any]:
        x = np.expm1(-u)
        return x * (-1 - x), (1 + x) * (-3 - 4 * x)


class LennardJones(Formula):
    """U = depth (1 - (1 + e/length)^-6)^2"""

    @property
    def length(self) -> float:
        return math.sqrt(72 * self.depth)

    @property
    def inflection(self) -> float:
        return float(self.length * ((13 / 7) ** (1 / 6) - 1))

    def energy(self, e: Any) -> Any:
        return self.depth * np.expm1(-6 * np.log1p(e / self.length)) ** 2

    def force(self, e: Any) -> Any:
        log = np.log1p(e / self.length)
        return -self.length / 6 * np.expm1(-6 * log) * np.exp(-7 * log)

    def curvature(self, e: Any) -> Any:
        s = 1 + e / self.length
        return (13 * s**-14 - 7 * s**-8) / 6

    @staticmethod
    def vector_force(u: Any) -> tuple[Any, Any]:
        q = 1 / (1 + u)
        square = q * q
        cube = square * q  # 1 - q^6 is in factors, which lose no digits near rest
        sixth = cube * cube
        force = (u * (1 / 6) * square) * sixth * ((1 + q + square) * (1 + cube))
        return force, sixth * cube * (28 / 3 - 91 / 3 * sixth)


class WormLike(Formula):
    """Marko and Siggia's linker: U = depth u^2 (3 - 2u) / 4(1 - u), where u = e/length.

    `length` is the contour length, and `depth` is the number of persistence lengths in it.
    """

    worm_like = True
    inflection = greatest_tension = math.inf

    @property
    def length(self) -> float:
        return math.sqrt(1.5 * self.depth)

    def _slack(self, e: Any) -> Any:
        """1 - u. From the contour length on, it is so small that nothing gets there."""
        return np.maximum(1 - e / self.length, 1e-30)

    def energy(self, e: Any) -> Any:
        return e * e * (2 + 1 / self._slack(e)) / 6

    def force(self, e: Any) -> Any:
        slack = self._slack(e)
        return e * (4 + 1 / slack + 1 / slack**2) / 6

    def curvature(self, e: Any) -> Any:
        return (2 + self._slack(e) ** -3.0) / 3

    def rest(self, tension: Any) -> Any:
        """The force is convex, so Newton's steps approach it from this extension above."""
        load = tension / self.length
        u = np.minimum(load, 1 - (1 + 6 * np.maximum(load, 0)) ** -0.5)
        e = u * self.length
        for _ in range(200):
            e = e - (step := (self.force(e) - tension) / self.curvature(e))
            if np.all(np.abs(step) <= 1e-14 * np.abs(e)):
                break
        return e

    @staticmethod
    def vector_force(u: Any) -> tuple[Any, Any]:
        q = 1 / ((1 - u) * (1 - u) + 1e-14)  # finite even at the contour length
        return u * (2 / 3 + (2 - u) * q * (1 / 6)), q * q


POTENTIALS: dict[str, type[Formula]] = {"hooke": Hooke, "morse": Morse, "lj": LennardJones}
WORM_LIKE = "worm_like"  # no value of `potential=`, as it has other arguments
FORMULAS = {WORM_LIKE: WormLike} | POTENTIALS

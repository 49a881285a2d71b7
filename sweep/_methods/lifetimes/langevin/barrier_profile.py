"""The way from rest to each face, along one bond's extension. Bonds that are alike share a row.

This is all that time steps need to know of a chain's energy. It is kept apart from the theory, so
that mending a theory never changes a stored result.
"""

from collections.abc import Callable
from functools import lru_cache, wraps
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from sweep._model.chain import Chain
from sweep._model.springs import Array

_POINTS = 513
_HOPELESS = 1e3  # kT in one compressed bond

T = TypeVar("T")


def remembered(function: Callable[[Chain], T]) -> Callable[[Chain], T]:
    """A cache for a function of a chain, whose arrays cannot be hashed as they are."""

    @lru_cache(maxsize=128)
    def cached(chain: Any, gaps: bytes, rest: bytes) -> T:
        arrays = {"gaps": np.frombuffer(gaps).reshape(2, -1), "rest": np.frombuffer(rest)}
        return function(chain._replace(**arrays))

    @wraps(function)
    def recall(chain: Any) -> T:
        bare = chain._replace(gaps=None, rest=None)
        return cached(bare, chain.gaps.tobytes(), chain.rest.tobytes())

    return recall


class Climbs(NamedTuple):
    """Arrays by kind of face; those with a second axis run from rest to the face."""

    kind: NDArray[np.int64]  # by side and bond; -1 where there is no face
    k: Array
    rest: Array
    diffusion: Array
    x: Array  # distance from rest
    energy: Array  # in a closed chain, with that of the other bonds, which give way
    stiffness: Array
    neighbours: Array  # the sum of their stiffnesses

    @property
    def barrier(self) -> Array:
        return np.asarray(self.energy.max(axis=1))

    @property
    def top(self) -> Array:
        return np.asarray(self.x[np.arange(len(self.x)), self.energy.argmax(axis=1)])

    @property
    def width(self) -> Array:
        """Of the barrier: the integral of exp(energy - barrier), exact between points on a line."""
        level = self.energy - self.barrier[:, None]
        rise = np.maximum(abs(np.diff(level)), 1e-9)
        higher = np.exp(np.maximum(level[:, 1:], level[:, :-1]))
        return np.asarray((np.diff(self.x) * higher * -np.expm1(-rise) / rise).sum(axis=1))

    @property
    def sharpness(self) -> Array:
        """How fast the logarithm of the lifetime grows as the face moves out."""
        return np.asarray(np.exp(self.energy[:, -1] - self.barrier) / self.width)

    def reaching(self, level: Array) -> Array:
        """The last point before the energy first exceeds `level`, or else the top."""
        above = self.energy > level[:, None]
        return np.where(
            above.any(axis=1), self.x[np.arange(len(self.x)), above.argmax(axis=1) - 1], self.top
        )


def energy_of(chain: Chain, k: Array, rest: Array, x: Array) -> Array:
    """Of bonds at x from rest, less the work of the tension."""
    if not chain.smooth:
        return k * x**2 / 2
    U = chain.potential.energy
    return np.asarray(k * (U(rest + x) - U(rest)) - chain.tension * x)


def compressed(chain: Chain, k: Array, rest: Array, energy: Array | float) -> Array:
    """The x below 0 that costs `energy`."""
    x = np.zeros_like(k)
    stride = np.sqrt(2 * energy / (k * chain.potential.curvature(rest)))
    for _ in range(200):  # a wall may be far steeper than the well: feel the way
        with np.errstate(all="ignore"):
            short = energy_of(chain, k, rest, x - stride) <= energy
        x, stride = x - stride * short, stride / 2
        if (stride < -1e-4 * x).all():
            break
    return x


def stiffness_at_rest(chain: Chain) -> Array:
    return np.asarray(chain.springs.k * chain.potential.curvature(chain.rest))


def _giving_way(chain: Chain, x: Array, compliance: Array) -> tuple[Array | float, Array | float]:
    """The energy of a closed chain's other bonds as one gains x, and the factor on their stiffness.

    They are taken for so many bonds of the middling kind. A moving wall spares them compression.
    """
    if not chain.springs.closed:
        return 0.0, 1.0
    if chain.speed or not chain.smooth:
        return x**2 / (2 * compliance), 1.0
    at_rest = stiffness_at_rest(chain)
    usual = np.argsort(at_rest)[len(at_rest) // 2, None]
    k, rest, many = chain.springs.k[usual], chain.rest[usual], compliance * at_rest[usual]
    given = np.maximum(-x / many, compressed(chain, k, rest, _HOPELESS))
    stiffer = k * chain.potential.curvature(rest + given) / at_rest[usual]
    return many * energy_of(chain, k, rest, given), stiffer


@remembered
def climbs(chain: Chain) -> Climbs:
    springs, at_rest = chain.springs, stiffness_at_rest(chain)
    neighbours = abs(springs.coupling) @ at_rest - springs.diffusion * at_rest
    side, bond = np.nonzero(np.isfinite(chain.gaps))
    columns = springs.k, chain.rest, springs.diffusion, neighbours.round(9), at_rest
    faces = np.column_stack([chain.gaps[side, bond], *(column[bond] for column in columns)])
    kinds, which = np.unique(faces, axis=0, return_inverse=True)
    kind = np.full(chain.gaps.shape, -1)
    kind[side, bond] = which.ravel()
    gap, k, rest, diffusion, neighbours, own = kinds.T[:, :, None]
    # Points crowd towards rest only if the face lies far beyond the well.
    scale = 10 * np.maximum(chain.potential.length, own**-0.5) if chain.smooth else 10 * gap
    x = scale * np.expm1(np.log1p(gap / scale) * np.linspace(0, 1, _POINTS))
    others = np.maximum((1 / at_rest).sum() - 1 / own, 1e-12)  # their compliance

    def energy(x: Array) -> Array:
        return energy_of(chain, k, rest, x) + _giving_way(chain, x, others)[0]

    for _ in range(2):  # the top of a high barrier is narrow
        around = np.clip(energy(x).argmax(axis=1)[:, None] + [-2, 2], 0, x.shape[1] - 1)
        first, last = np.take_along_axis(x, around, axis=1).T
        more = np.linspace(first, last, 64, axis=1)[:, 1:-1]
        x = np.sort(np.hstack([x, more]))
    stiffness = k * chain.potential.curvature(rest + x)
    neighbours = neighbours * _giving_way(chain, x, others)[1]
    return Climbs(kind, k[:, 0], rest[:, 0], diffusion[:, 0], x, energy(x), stiffness, neighbours)

"""The exact step and midpoint laws of a chain, as the matrices that the kernels take.

Over a time t a mode of rate lambda keeps the fraction a = exp(-lambda t) of its value, or
(1 - lambda dt)^(t/dt) in an Euler-Maruyama chain, and gains the variance g = s (1 - a^2). So

    step       c = a - 1                          q^2 = g
    midpoint   c = a / (1 + a^2) - 1/2            q^2 = g / (1 + a^2)     (a, g of the half)

A short chain is described by its modes, where these are diagonal. A long one is described by its
beads, where they are polynomials in H to one part in a million, and so banded.
"""

from functools import lru_cache

import numpy as np
from numpy.polynomial import chebyshev
from scipy import sparse

from kernels.bisection import Band, Path, new_path
from kernels.boundaries import new_boundaries
from sweep._methods.lifetimes.bridge import bisection
from sweep._model.chain import Chain
from sweep._model.springs import Springs, band_of
from sweep._numerics import Array

_DEGREE = 12  # far more than any step needs: the coefficients fall eightfold or more a degree
_NEGLIGIBLE = 1e-6  # of a step's noise: less than the error of the normal deviates themselves


def law(rates: Array, t: float, dt: float, midpoint: bool) -> tuple[Array, Array]:
    """The factors c and q by mode, for a step of length t or the midpoint of one of 2 t."""
    if dt == 0:
        loss = np.expm1(-rates * t)
    else:
        loss = -rates * dt if t == dt else np.expm1(np.log1p(-rates * dt) * round(t / dt))
    gained = -loss * (2 + loss) / (rates * (1 - rates * dt / 2))
    if not midpoint:
        return loss, np.sqrt(gained)
    norm = 1 + (1 + loss) ** 2
    return -(loss**2) / (2 * norm), np.sqrt(gained / norm)


def sampled_rates(chain: Chain) -> Array:
    """The rates at which a function of H is evaluated: the modes', or Chebyshev points."""
    if bisection.is_short(chain):
        return chain.springs.modes[0]
    return (chebyshev.chebpts1(_DEGREE + 1) + 1) * chain.springs.rate_bound / 2


def build_path(chain: Chain, levels: bisection.Levels) -> Path:
    """The matrices of the step and of every level's midpoint, with the boundaries."""
    springs = chain.springs
    bonds, rates = np.arange(springs.bond_count), sampled_rates(chain)
    if bisection.is_short(chain):
        size, observation = len(rates), _banded(sparse.csr_array(springs.modes[2]))
    else:
        bonds = springs.order if springs.ends == "ring" else bonds
        size, observation = springs.M, _banded(springs.B[bonds][:, springs.order])
    matrices = [observation]
    for level in range(levels.halvings + 1):
        c, q = law(rates, levels.step / 2**level, chain.dt, midpoint=level > 0)
        if bisection.is_short(chain):
            matrices += [Band(0, c[None]), Band(0, q[None])]
        else:
            matrices += [_of_H(springs, c, q.max()), _of_H(springs, q, q.max())]
    boundaries = new_boundaries(chain.gaps[:, bonds], springs.diffusion[bonds], bonds + 1, size)
    return new_path(size, matrices, levels.reach, 0.0 if chain.dt else levels.tick, boundaries)


def _banded(matrix: sparse.csr_array) -> Band:
    entries = matrix.tocoo()
    offsets = entries.col - entries.row
    return Band(int(offsets.min()), band_of(matrix, offsets.min(), offsets.max()))


@lru_cache(maxsize=2)
def _chebyshev_bands(springs: Springs) -> list[Array]:
    """T_0, T_1, ... of H scaled to [-1, 1], each by its diagonals."""
    identity = sparse.eye_array(springs.M, format="csr")
    scaled = springs.banded_H * (2 / springs.rate_bound) - identity
    terms = [identity, scaled]
    while len(terms) <= _DEGREE:
        terms.append(2 * scaled @ terms[-1] - terms[-2])
    width = 2 if springs.ends == "ring" else 1
    return [band_of(term, -n * width, n * width) for n, term in enumerate(terms)]


def _of_H(springs: Springs, values: Array, scale: float) -> Band:
    """f(H), from f at the Chebyshev points, without the terms that are lost beside `scale`."""
    series = chebyshev.chebfit(chebyshev.chebpts1(_DEGREE + 1), values, _DEGREE)
    kept = chebyshev.chebtrim(series, _NEGLIGIBLE * scale)
    # What is dropped must not touch the slowest modes, for which f(0) is the whole story.
    at_zero = chebyshev.chebval(-1, series)
    kept[0] += at_zero - chebyshev.chebval(-1, kept)
    terms = _chebyshev_bands(springs)[: len(kept)]
    band, middle = np.zeros_like(terms[-1]), len(terms[-1]) // 2
    for coefficient, term in zip(kept, terms, strict=True):
        band[middle - len(term) // 2 : middle + len(term) // 2 + 1] += coefficient * term
    # Round so that each row keeps its sum. A drift then stays exactly blind to a shift of the
    # whole chain; otherwise rounding would pin the slowest modes, or make them grow.
    grain = np.spacing(np.float32(np.abs(band).max())).astype(float) * 2
    rounded = np.round(band / grain) * grain
    rounded[middle] += np.round(band.sum(axis=0) / grain) * grain - rounded.sum(axis=0)
    return Band(-middle, rounded)

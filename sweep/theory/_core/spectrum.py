"""Each bond's variance as a sum of decaying exponentials, at a cost linear in M.

    v_n(t) = sum over modes of W_ns^2 s_s (1 - exp(-2 lambda_s t))
           = Re sum_j c_nj (1 - exp(-2 z_j t))

For a short chain the z are the eigenvalues. For a long one that would take M^2 memory. But with
S = sqrt(k) B B' sqrt(k), the sum of W_ns^2 f(lambda_s) / lambda_s is f(S)_nn / k_n, which Cauchy's
formula gives from the diagonal of (z - S)^-1 at about a hundred points z around the spectrum.
The mean extension under a ramp is such a sum too, with (z - S)^-1 applied to one vector.
"""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import linalg

from sweep._model.springs import Springs
from sweep._numerics import Array

_DENSE_UP_TO = 128  # beads: about as many modes as the contour has points
# The contour is an ellipse in log z. Staying within pi/2 of the real axis keeps exp(-2 z t)
# bounded at all times; half of that balances the two sources of quadrature error.
_HALF_WIDTH = np.pi / 4
_DIGITS = 10
_LONG_AGO = 100  # slowest relaxation times, after which nothing is left of any term


class Spectrum(NamedTuple):
    """For each bond, a sum over rates z of terms c (1 - exp(-z t))."""

    rates: NDArray[Any]  # z
    weights: NDArray[Any]  # c, by rate and bond
    slowest: float  # no mode relaxes more slowly

    @property
    def settled(self) -> Array:
        """The variance at long times, which a time step raises."""
        return np.asarray(self.weights.sum(axis=0).real)

    def growth(self, times: Array) -> tuple[Array, Array]:
        """v and its time derivative, by time and bond, for a chain that starts at rest."""
        decay = self._decay(2 * times)
        return (-decay @ self.weights).real, ((2 * self.rates * (1 + decay)) @ self.weights).real

    def speed(self, times: Array) -> Array:
        """The sum of c (1 - exp(-z t)), by time and bond."""
        return np.asarray((-self._decay(times) @ self.weights).real)

    def approach(self, times: Array) -> tuple[Array, Array]:
        """The distance covered at that `speed` by each time, and the speed then."""
        x = np.outer(times, self.rates)
        early = np.where(np.abs(x) < 1e-3, x, 0)  # where the plain form would lose its digits
        series = early * (1 / 2 - early / 6 + early**2 / 24)
        part = np.where(early != 0, series, 1 + self._decay(times) / x)
        return times[:, None] * (part @ self.weights).real, self.speed(times)

    def _decay(self, times: Array) -> NDArray[Any]:
        """exp(-z t) - 1, by time and rate."""
        return np.expm1(-np.outer(np.minimum(times, _LONG_AGO / self.slowest), self.rates))


def spectrum(springs: Springs, dt: float) -> Spectrum:
    """How the bonds' variances grow from rest, in continuous time or with the step `dt`."""
    if springs.M <= _DENSE_UP_TO:
        rates, _, W = springs.modes
        return Spectrum(rates, (W**2 / (rates * (1 - rates * dt / 2))).T, float(rates[0]))
    plain = by_contour(springs)
    if dt == 0:
        return plain
    # The scheme's factor 1 / (1 - z / pole) may be singular inside the contour. One more term, at
    # the pole, removes that: (f(z) - f(pole)) / (1 - z / pole) is smooth everywhere.
    pole = 2 / dt
    weights = plain.weights / (1 - plain.rates / pole)[:, None]
    at_pole = pole * _resolvent_diagonal(springs, np.array([pole]))[0] / springs.k
    at_pole -= 1 / springs.k - springs.variance  # the mode that the total length forbids
    rest = at_pole - weights.sum(axis=0).real
    return Spectrum(np.append(plain.rates, pole), np.vstack([weights, rest]), plain.slowest)


def relaxation(springs: Springs, speeds: Array) -> Spectrum:
    """How the bonds' speeds rise from 0 to `speeds`, which keep a closed chain's length."""
    if springs.M <= _DENSE_UP_TO:
        rates, _, W = springs.modes
        return Spectrum(rates, (W * ((springs.k * speeds) @ W / rates)).T, float(rates[0]))
    z, factors, slowest = _contour(springs)
    root = np.sqrt(springs.k)
    beside = root[:-1] * root[1:]
    band = np.array([np.append(0, beside), 0j * root, np.append(beside, 0)])
    weights = np.empty((len(z) + 1, springs.bond_count), complex)
    for j in range(len(z)):
        band[1] = z[j] - springs.diffusion * springs.k
        weights[j] = linalg.solve_banded((1, 1), band, root * speeds + 0j) * (factors[j] / root)
    weights[-1] = speeds - weights[:-1].sum(axis=0).real  # or the error would grow with time
    return Spectrum(np.append(z, springs.rate_bound), weights, slowest)


def _contour(springs: Springs) -> tuple[NDArray[Any], NDArray[Any], float]:
    """The contour's points, their weights, and a rate below that of the slowest mode."""
    half_wave = (springs.M + 1) * (2 if springs.ends == "tethered" else 1)  # in beads
    slowest = float(springs.k.min() * 4 * np.sin(np.pi / (2 * half_wave)) ** 2)
    low, high = np.log(slowest), np.log(springs.rate_bound)
    centre, focus = (low + high) / 2, (high - low) / 2
    eccentric = np.arcsinh(_HALF_WIDTH / focus)
    nodes = int(_DIGITS * np.log(10) / eccentric / 2) + 1  # the lower half is the conjugate
    angle = eccentric + 1j * np.pi * (np.arange(nodes) + 0.5) / nodes
    z = np.exp(centre + focus * np.cosh(angle))
    return z, z * focus * np.sinh(angle) / nodes, slowest


@lru_cache(maxsize=2)
def by_contour(springs: Springs) -> Spectrum:
    z, factors, slowest = _contour(springs)
    weights = _resolvent_diagonal(springs, z)
    weights *= factors[:, None]
    weights /= springs.k
    return Spectrum(z, weights, slowest)


def _resolvent_diagonal(springs: Springs, z: NDArray[Any]) -> NDArray[Any]:
    """The diagonal of (z - S)^-1, by z and bond, from two continued fractions."""
    root = np.sqrt(springs.k)
    diagonal, beside = springs.diffusion * springs.k, -root[:-1] * root[1:]
    link = np.zeros(springs.bond_count)
    if springs.ends == "ring":  # S is tridiagonal plus link link'
        link[[0, -1]] = root[0], -root[-1]
    shifted = z - (diagonal - link**2)[:, None]
    ahead, behind = shifted.copy(), shifted.copy()
    for n, square in enumerate(beside**2):
        ahead[n + 1] -= square / ahead[n]
    for n, square in reversed(list(enumerate(beside**2))):
        behind[n] -= square / behind[n + 1]
    result = (1 / (ahead + behind - shifted)).T
    if springs.ends == "ring":  # Sherman and Morrison
        for j in range(len(z)):
            band = np.array([np.append(0, -beside), shifted[:, j], np.append(-beside, 0)])
            response = linalg.solve_banded((1, 1), band, link)
            result[j] += response**2 / (1 - link @ response)
    return np.ascontiguousarray(result)

"""The pieces that `rare` is made of, against dense linear algebra and quadrature."""

import numba
import numpy as np
import pytest
from scipy import integrate, linalg

from kernels import committor
from kernels import equilibrium as equilibrium
from sweep._methods.rates.harmonic.engine import Estimator
from sweep._methods.rates.harmonic.equilibrium import effective_diffusion, new_equilibrium
from sweep._methods.rates.late_returns import correlations
from sweep._model.chain import reduced
from tests.support import cell_of

ENDS = ["fixed", "open", "ring", "tethered"]


def chain_of(ends, dt=0):
    return reduced(cell_of(ends=ends, M=6, kappa=2000, dt=dt, stiffness={2: 0.5, 4: 1.2}))


@numba.njit
def _held(chain, noise, variance, e):
    equilibrium.draw(chain, noise, e)
    equilibrium.hold(chain, 1, 3.0, variance, e)


@numba.njit
def _source(boundaries, z, surplus, dt):
    return committor.source(boundaries[0], z, surplus, boundaries[0]["kick"], dt)


@pytest.mark.parametrize("ends", ENDS)
@pytest.mark.parametrize("dt", [0, 1e-3])
def test_starts_have_the_exact_conditional_law(ends, dt):
    """A start is linear in its noise, so unit vectors give its law."""
    chain = chain_of(ends, dt)
    rates, _, W = chain.springs.modes
    gain = 1 / (1 - rates * chain.dt / 2)
    covariance, model = W * gain / rates @ W.T, new_equilibrium(chain)
    np.testing.assert_allclose(effective_diffusion(chain, model), W**2 @ gain, rtol=1e-12)

    noises = np.eye(len(W) + 7, len(W) + 6, -1, np.float32)
    starts = np.zeros((len(noises), len(W)))
    for noise, e in zip(noises, starts, strict=True):
        _held(model, noise, covariance[1, 1], e)
    slope, spread = covariance[1] / covariance[1, 1], starts[1:] - starts[0]
    np.testing.assert_allclose(starts[0], 3 * slope, atol=1e-12)
    expected = covariance - np.outer(slope, covariance[1])
    np.testing.assert_allclose(spread.T @ spread, expected, atol=1e-12)


@pytest.mark.parametrize("ends", ENDS)
def test_correlations_follow_the_matrix_exponential(ends):
    springs, lags = chain_of(ends).springs, np.geomspace(0.1, 100, 22)
    rates, _, W = springs.modes
    scaled = W / np.sqrt(rates) / np.sqrt(springs.variance)[:, None]
    exact = [scaled[[0, 3]] @ linalg.expm(-t * np.diag(rates)) @ scaled.T for t in lags]
    np.testing.assert_allclose(correlations(springs, np.array([0, 3]), lags), exact, atol=4e-3)


@pytest.mark.parametrize("z", [-0.2, 0.05, 2.0, 4.0, 4.45])
def test_one_euler_step_of_the_committor(z):
    cell = cell_of(ends="open", M=3, kappa=2000, dt=3e-5)
    boundaries, dt, surplus = Estimator(cell)._model.boundaries, reduced(cell).dt, 1.5
    u, top, s = boundaries["u"][0], boundaries["top"][0], np.sqrt(boundaries["kick"][0])
    mean = z + (surplus - boundaries["pull"][0] * z) * dt

    def q(y):
        return np.expm1((max(y, 0) if y < u else top) ** 2 / 2) * np.exp(-z * z / 2)

    def weighted(y):
        return q(y) * np.exp(-(((y - mean) / s) ** 2) / 2) / np.sqrt(2 * np.pi) / s

    after = integrate.quad(weighted, mean - 10 * s, mean + 10 * s, points=[0, u], epsrel=1e-11)[0]
    assert _source(boundaries, z, surplus, dt) == pytest.approx((after - q(z)) / dt, 1e-7)

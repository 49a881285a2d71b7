"""The rate laws and the one integral, against closed forms."""

import numpy as np
import pytest
from scipy import special

from sweep import theory
from sweep.theory._core.hazard import FOR_TAILS, geometric_corners, integrate
from sweep.theory._core.interpolation import interpolated
from sweep.theory._core.laws import Bell, DudkoHummerSzabo


def along_a_ramp(law, rate, end):
    corners = geometric_corners(1e-12 * min(end, np.exp(-law.log_k0)), end)
    return integrate(lambda t: law.log_rates(rate * t), corners, 1, FOR_TAILS)[0]


@pytest.mark.parametrize("seed", range(10))
def test_bells_law_under_a_ramp_gives_evans_and_ritchies_results(seed):
    rng = np.random.default_rng(seed)
    law, rate = Bell(rng.uniform(-200, -15), 10 ** rng.uniform(-2, 2)), 10 ** rng.uniform(-4, 4)
    hazard = along_a_ramp(law, rate, (40 - law.log_k0) / law.x / rate)
    scale = np.exp(law.log_k0) / (rate * law.x)
    H = np.geomspace(1e-2, 600, 30)
    times = np.log1p(H / scale) / (law.x * rate)
    np.testing.assert_allclose(np.exp(hazard.log_integral(times)), H, rtol=1e-6)
    mean_force = np.exp(scale) * special.exp1(scale) / law.x
    assert rate * np.exp(hazard.log_mean) == pytest.approx(mean_force, rel=1e-5)


@pytest.mark.parametrize("nu", [1 / 2, 2 / 3, 1])
def test_dudko_hummer_and_szabos_law_gives_their_survival(nu):
    law, rate = DudkoHummerSzabo(-25.0, 2.0, 30.0, nu), 1e-3
    last = law.barrier / (nu * law.x)
    forces = last * np.linspace(0.55, 0.8, 20)
    left = (1 - forces / last) ** (1 / nu)
    H = np.exp(law.log_k0) * np.expm1(law.barrier * (1 - left)) / (law.x * rate)
    found = np.exp(along_a_ramp(law, rate, last / rate).log_integral(forces / rate))
    np.testing.assert_allclose(found[H < 700], H[H < 700], rtol=1e-5, atol=1e-7)
    assert law.load_for(0) == pytest.approx(last)
    assert law.barriers(np.array([law.load_for(7)])) == pytest.approx(7)


def test_the_cusp_is_the_papers_rate():
    forces = np.linspace(0, 700, 8)
    k = theory.rate(ends="open", M=8, kappa=8000, breaks_on="extension", tension=forces)
    law = DudkoHummerSzabo(np.log(k[0]), 0.1, 40.0)
    np.testing.assert_allclose(law.log_rates(forces)[:, 0], np.log(k), rtol=1e-12)


def test_a_pulse_of_a_billionth_of_the_time_is_not_missed():
    law, times, loads = Bell(-12.0, 1.0), [1e-9, 1, 1 + 1e-9, 1 + 2e-9, 2], [0, 0, 35, 0, 0]
    hazard, _ = integrate(
        lambda t: law.log_rates(np.interp(t, times, loads)), np.array(times), 1, FOR_TAILS
    )
    expected = np.exp(-12) * (2 + 2e-9 * special.exprel(35))
    assert np.exp(hazard.log_total) == pytest.approx(expected, rel=1e-5) and expected > 0.5


def test_an_interpolant_looks_closer_where_its_function_has_a_corner():
    def function(x):
        return 40 * (1 - x) ** 1.5 + 5 * np.abs(x - 0.4)

    x = np.linspace(0, 1, 5001)
    errors = np.abs(interpolated(function, 0.0, 1.0)(x) - function(x))
    assert errors.max() < 5e-3 and errors[np.abs(x - 0.4) > 0.1].max() < 1e-5

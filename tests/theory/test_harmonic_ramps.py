"""The theory of harmonic chains under a ramp."""

import numpy as np
import pytest
from scipy import integrate, linalg, optimize, special, stats

from sweep import theory
from sweep._model.chain import reduced
from sweep.theory._core import spectrum
from sweep.theory._dispatch import paper_theory, refined_theory
from sweep.theory._harmonic.kramers import steady_speeds
from tests.support import MORE, cell_of, row_name

ROWS = [row for row in MORE if (c := cell_of(**row["cell"])).kind.gaussian and c.kind.ramped]
UNITS = {"kappa": 1, "zeta": 1}
RAMPS = {"open": "loading_rate", "tethered": "loading_rate", "fixed": "speed"}
DEFECTS = {"stiffness": {1: 0.8, 3: 2.5}, "threshold": {2: 0.9}, "tension": 0.7}


def mean_motion(chain):
    """The matrix that advances (x, t, 1), and the one that takes the extensions from them."""
    A, B = theory.matrices(**chain)
    M, rate, speed = len(A), chain.get("loading_rate", 0), chain.get("speed", 0)
    wall = np.eye(len(B))[-1] * speed
    k = [chain.get("stiffness", {}).get(n + 1, 1) for n in range(len(B))]
    generator = np.zeros((M + 2, M + 2))
    generator[:M, :M], generator[M, M + 1] = -A, 1
    generator[:M, M] = B.T @ (rate - k * wall)
    return generator, np.column_stack([B, wall, 0 * wall])


@pytest.mark.parametrize("row", ROWS, ids=row_name)
def test_against_reference(row):
    found = refined_theory(cell_of(**row["cell"]))
    assert np.exp(found.log_time) == pytest.approx(row["mean_time"], rel=0.03)
    assert found.std_time == pytest.approx(row["std_time"], rel=0.25)
    np.testing.assert_allclose(found.bond_probability, row["bond_probability"], atol=0.09)
    assert not found.note


@pytest.mark.parametrize("ends", RAMPS)
def test_the_refined_theory_against_its_equations_solved_plainly(ends):
    chain = {"ends": ends, "M": 4, "b": 7, "dt": 0.004, RAMPS[ends]: 0.3, **UNITS, **DEFECTS}
    lam, _, W = theory.modes(**chain)
    generator, extensions = mean_motion(chain)
    k, b = np.ones(len(W)), np.full(len(W), 7.0)
    k[[0, 2]], b[1] = (0.8, 2.5), 6.3
    W2, s, signs = W**2, 1 / (lam * (1 - lam * 0.002)), np.array([[1], [-1]])
    D = W2.sum(1)
    C = (W2 @ lam) * (W2 @ (1 / lam)) / D**2

    def change(t, state):
        mean = linalg.expm(generator * t)[:, -1]
        v, dv = W2 @ (s * -np.expm1(-2 * lam * t)), W2 @ (2 * s * lam * np.exp(-2 * lam * t))
        d = b + 0.5825971579 * np.sqrt(2 * D * 0.004) - signs * (0.7 / k + extensions @ mean)
        u, g = d / np.sqrt(v), signs * (extensions @ generator @ mean)
        y = np.maximum(u, 0) / np.sqrt(2 * C)
        flux = (D + dv / 2) * np.maximum(d, 0) / v / np.maximum(2 * y * special.dawsn(y), 1) + g
        r = (np.exp(-(u**2) / 2) / special.ndtr(u) * np.maximum(flux, 0)).sum(0)
        r /= np.sqrt(2 * np.pi * v)
        return np.r_[-r.sum(), 1, 2 * t, r] * state[0]

    def gone(t, state):
        return state[0] - 1e-9

    gone.terminal = True
    start = np.r_[1, np.zeros(len(W) + 2)]
    path = integrate.solve_ivp(
        change, (1e-9, 300), start, rtol=1e-7, atol=1e-11, dense_output=True, events=gone
    )
    mean, square, *bonds = path.y[1:, -1]
    found = refined_theory(cell_of(**chain))
    assert np.exp(found.log_time) == pytest.approx(mean, rel=2e-4)
    assert found.std_time == pytest.approx(np.sqrt(square - mean**2), rel=2e-3)
    np.testing.assert_allclose(found.bond_probability, bonds, atol=5e-4)
    times = mean * np.array([0.5, 0.9, 1, 1.1])
    np.testing.assert_allclose(found.survival(times), path.sol(times)[0], atol=1e-3)
    force = 0.7 + 0.3 * mean / ((1 / k).sum() if ends == "fixed" else 1)
    assert theory.mean_force(**chain, refined=True) == pytest.approx(force, rel=2e-4)


@pytest.mark.parametrize("rate", [1e-3, 1, 300])
def test_the_papers_approximation_is_the_cusp_model(rate):
    """Hummer and Szabo's closed form, for each of three bonds, in units that are not reduced."""
    kappa, b, zeta, kT, tension = 900, 0.3, 7, 1.3, 20
    chain = {"ends": "tethered", "M": 3, "kappa": kappa, "b": b, "zeta": zeta, "kT": kT}
    chain |= {"tension": tension, "loading_rate": rate, "breaks_on": "extension"}
    width, closed = np.sqrt(kT / kappa), (kappa * b - tension) / rate

    def whole(t):
        phi = stats.norm.pdf(rate * (closed - np.array([0, t])) / kappa / width)
        return np.exp(-5 * kT / zeta / (rate / kappa * width) * (phi[1] - phi[0]))

    mean = integrate.quad(whole, 0, closed, limit=200)[0]
    assert theory.mean_time(**chain) == pytest.approx(mean, rel=2e-4)
    assert theory.mean_force(**chain) == pytest.approx(tension + rate * mean, rel=2e-4)
    times = mean * np.array([0, 0.9, 1, 1.05])
    np.testing.assert_allclose(theory.survival(times, **chain), list(map(whole, times)), atol=1e-3)
    np.testing.assert_allclose(theory.bond_probability(**chain), [0.2, 0.4, 0.4], atol=1e-5)


@pytest.mark.parametrize("ends", RAMPS)
@pytest.mark.parametrize("refined", [False, True])
@pytest.mark.parametrize("b", [2.5, 6, 25])
def test_the_slowest_ramp_is_no_ramp(ends, refined, b):
    chain = {"ends": ends, "M": 5, "b": b, "dt": 0.01, "refined": refined, **UNITS, **DEFECTS}
    ramps = {RAMPS[ends]: [0, 1e-200]}
    still, slow = theory.log_mean_time(**chain, **ramps)
    assert slow == pytest.approx(still, abs=1e-3)
    np.testing.assert_allclose(*theory.bond_probability(**chain, **ramps), atol=1e-3)


@pytest.mark.parametrize("ends", RAMPS)
@pytest.mark.parametrize("M", [3, 150])
def test_the_fastest_ramp_breaks_when_the_mean_does(ends, M):
    chain = {"ends": ends, "M": M, "b": 8, RAMPS[ends]: 1e11, **UNITS}
    generator, extensions = mean_motion(chain | {RAMPS[ends]: 1})

    def excess(t):
        return 1e11 * (extensions @ linalg.expm(generator * t)[:, -1]).max() - 8

    time = optimize.brentq(excess, 1e-12, 1e-4, xtol=1e-20, rtol=1e-6)
    assert theory.mean_time(**chain, refined=True) == pytest.approx(time, rel=1e-3)
    last = theory.bond_probability(**chain, refined=True)[-1]
    assert last == pytest.approx(0.5 if ends == "open" else 1)
    assert "too fast" in paper_theory(cell_of(**chain)).note


def test_a_slow_wall_spares_the_end_bonds():
    """Aurzada, Betz and Lifshits: each of them breaks half as often as an inner bond."""
    chain = {"ends": "fixed", "M": 4, "b": 30, "speed": 1e-40, **UNITS}
    for refined in (False, True):
        found = theory.bond_probability(**chain, refined=refined)
        np.testing.assert_allclose(found, np.array([1, 2, 2, 2, 1]) / 8, atol=1e-3)


@pytest.mark.parametrize("refined", [False, True])
def test_pushing_mirrors_pulling(refined):
    chain = {"ends": "open", "M": 5, "b": 8, "refined": refined, **UNITS}
    pull, push = theory.mean_force(**chain, tension=[-2, 2], loading_rate=[0.01, -0.01])
    assert pull > 0 and push == pytest.approx(-pull)


@pytest.mark.parametrize("refined", [False, True])
def test_a_single_bead_counts_each_boundary_once(refined):
    """The wall only stretches both bonds, so compression is hidden from the first instant."""
    chain = {"ends": "fixed", "M": 1, "b": 3, "speed": 1e-4, "refined": refined, **UNITS}
    both, extension = theory.mean_time(**chain, breaks_on=["both", "extension"])
    assert both == pytest.approx(extension, rel=1e-4)


@pytest.mark.parametrize("ends", RAMPS)
def test_long_chains_need_no_eigenvectors(ends, monkeypatch):
    chain = reduced(cell_of(ends=ends, M=200, b=8, **{RAMPS[ends]: 1}, **UNITS, **DEFECTS))
    speeds = steady_speeds(chain) - chain.speed * np.eye(chain.springs.bond_count)[-1]
    times = np.geomspace(1e-9, 1e15, 30)
    contour = spectrum.relaxation(chain.springs, speeds)
    monkeypatch.setattr(spectrum, "_DENSE_UP_TO", 200)
    dense = spectrum.relaxation(chain.springs, speeds)
    assert np.iscomplexobj(contour.rates) and not np.iscomplexobj(dense.rates)
    for found, exact in zip(contour.approach(times), dense.approach(times), strict=True):
        assert (abs(found - exact).max(axis=1) < 1e-6 * abs(exact).max(axis=1)).all()


def test_a_step_near_the_lifetime_is_noted():
    chain = {"ends": "tethered", "M": 2, "b": 6, "loading_rate": 100, **UNITS}
    assert "dt is too long" in refined_theory(cell_of(**chain, dt=0.05)).note
    assert not refined_theory(cell_of(**chain, dt=0.001)).note

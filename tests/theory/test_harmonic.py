import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, linalg, special

from sweep import theory
from sweep._model.chain import reduced
from sweep.theory._core import spectrum
from tests.support import MORE, REFERENCE, barrier_of, cell_of, row_name

DEFECTS = {"stiffness": {1: 0.6, 3: 2.5}, "threshold": {2: 0.9}, "tension": 15}
STILL = [r for r in MORE if (c := cell_of(**r["cell"])).kind.gaussian and not c.kind.ramped]


@pytest.mark.parametrize("ends", ["fixed", "open"])
def test_the_appendix_and_the_closed_forms(ends):
    for M in range(3, 51):
        chain = {"ends": ends, "M": M, "kappa": 1700, "b": 0.11, "zeta": 7, "kT": 1.3}
        rates, V, W = theory.modes(**chain)
        n, s = np.arange(1, M + 1)[:, None], np.arange(1, len(rates) + 1)
        if ends == "fixed":
            angle, inner = np.pi * s / (M + 1), np.r_[1, [2] * (M - 1), 1]
            vectors, variance, det = np.sqrt(2 / (M + 1)) * np.sin(n * angle), M / (M + 1), M + 1
        else:
            angle, inner = np.pi * s / M, np.full(M - 1, 2)
            vectors, variance, det = np.sqrt(2 / M) * np.cos((n - 0.5) * angle), 1, M
        np.testing.assert_allclose(rates, 2 * (1 - np.cos(angle)), atol=1e-12)
        np.testing.assert_allclose(abs(V.T @ vectors), np.eye(len(rates)), atol=1e-10)
        np.testing.assert_allclose((W**2 / rates).sum(axis=1), variance)
        np.testing.assert_allclose((W**2).sum(axis=1), inner)
        np.testing.assert_allclose(rates.prod(), det)
        planes = (linalg.null_space(row[None]) for row in W)
        np.testing.assert_allclose([np.linalg.det(R.T * rates @ R) for R in planes], M / inner)

        exits = theory.exit_points(**chain)
        np.testing.assert_allclose(exits.barrier, 1700 * 0.11**2 / (2 * 1.3 * variance))
        np.testing.assert_allclose((exits.Q * W[exits.bond - 1]).sum(axis=1), 0.11 * exits.sign)
        slopes = np.linalg.norm(rates * exits.Q, axis=1)
        np.testing.assert_allclose(slopes, np.sqrt(inner[exits.bond - 1]) * 0.11 / variance)

        general = theory.kramers_time(**chain)
        np.testing.assert_allclose(theory.closed_form_time(**chain), general, rtol=1e-10)
        np.testing.assert_allclose(theory.mean_time(**chain), general, rtol=1e-10)
        np.testing.assert_allclose(theory.mean_time(**chain, breaks_on="extension"), 2 * general)
        np.testing.assert_allclose(theory.bond_probability(**chain), inner / inner.sum())


def test_the_papers_matrices():
    A, B = theory.matrices(ends="fixed", M=3, kappa=1)
    assert A.tolist() == [[2, -1, 0], [-1, 2, -1], [0, -1, 2]] and B[-1].tolist() == [0, 0, -1]
    assert theory.matrices(ends="open", M=3, kappa=1).A.tolist() == [
        [1, -1, 0],
        [-1, 2, -1],
        [0, -1, 1],
    ]
    assert theory.matrices(ends="ring", M=3, kappa=1).B[-1].tolist() == [1, 0, -1]


@settings(max_examples=60)
@given(
    ends=st.sampled_from(["fixed", "open", "ring", "tethered"]),
    M=st.integers(4, 12),
    stiffness=st.dictionaries(st.integers(1, 3), st.floats(0.3, 3)),
    threshold=st.dictionaries(st.integers(1, 3), st.floats(0.5, 2)),
    tension=st.floats(-20, 20),
    breaks_on=st.sampled_from(["both", "extension"]),
)
def test_the_rate_formula_is_the_general_one_for_any_chain(**chain):
    chain["kappa"] = 2000
    np.testing.assert_allclose(theory.mean_time(**chain), theory.kramers_time(**chain), rtol=1e-9)
    np.testing.assert_allclose(theory.barrier(**chain), theory.exit_points(**chain).barrier.min())
    np.testing.assert_allclose(theory.bond_probability(**chain, refined=True).sum(), 1)


@pytest.mark.parametrize("refined", [False, True])
def test_a_single_bead_counts_each_boundary_once(refined):
    """It is one bond of twice the stiffness and damping."""
    one = {"ends": "fixed", "M": 1, "kappa": 900, "refined": refined}
    same = theory.mean_time(ends="open", M=2, kappa=1800, zeta=20, refined=refined)
    np.testing.assert_allclose(theory.mean_time(**one), same, rtol=1e-3)
    np.testing.assert_allclose(theory.mean_time(**one, breaks_on="extension"), same, rtol=1e-3)
    np.testing.assert_allclose(theory.bond_probability(**one), [0.5, 0.5])
    assert theory.bond_probability(**one, threshold={2: 0.99}) == pytest.approx([0, 1])
    for breaks_on in ("both", "extension"):
        chain = {"ends": "fixed", "M": 1, "kappa": 900, "breaks_on": breaks_on}
        np.testing.assert_allclose(theory.closed_form_time(**chain), theory.kramers_time(**chain))


@pytest.mark.parametrize("row", [row for row in REFERENCE if barrier_of(row) >= 5], ids=row_name)
def test_the_refined_theory_against_reference(row):
    barrier = barrier_of(row) + 1e-9
    allowed = (0.011 if barrier >= 12 else 0.02 if barrier >= 10 else 0.07) + row["rel_error"]
    assert abs(theory.mean_time(**row["cell"], refined=True) / row["mean_time"] - 1) < allowed
    if "bond_probability" in row:
        found = theory.bond_probability(**row["cell"], refined=True)
        np.testing.assert_allclose(found, row["bond_probability"], atol=0.025)


@pytest.mark.parametrize("ends", ["fixed", "open", "ring", "tethered"])
def test_the_refined_theory_against_its_equations_solved_plainly(ends):
    chain = {"ends": ends, "M": 6, "kappa": 1500, "dt": 1e-5, **DEFECTS}
    lam, _, W = theory.modes(**chain)
    lam, W2, dt = 1500 * lam, W**2, 1e-5
    k, b = 1500 * np.ones(len(W)), np.full(len(W), 0.1)
    k[[0, 2]] *= 0.6, 2.5
    b[1] *= 0.9
    D, s = W2.sum(1) / 10, 1 / (lam * (1 - lam * dt / 20))
    C = (W2 @ lam) * (W2 @ (1 / lam)) / W2.sum(1) ** 2

    def change(t, state):
        v, dv = W2 @ (s * -np.expm1(-lam * t / 5)), W2 @ (s * lam / 5 * np.exp(-lam * t / 5))
        u = (np.array([b - 15 / k, b + 15 / k]) + 0.5825971579 * np.sqrt(2 * D * dt)) / np.sqrt(v)
        y = u / np.sqrt(2 * C)
        r = ((D + dv / 2) / v * u * np.exp(-(u**2) / 2) / (2 * y * special.dawsn(y))).sum(0)
        r /= np.sqrt(2 * np.pi)
        return np.r_[-r.sum(), 1, r] * state[0]

    start = np.r_[1, np.zeros(len(W) + 1)]
    path = integrate.solve_ivp(change, (1e-9, 30), start, rtol=1e-8, atol=1e-11, dense_output=True)
    np.testing.assert_allclose(theory.mean_time(**chain, refined=True), path.y[1, -1], rtol=5e-4)
    np.testing.assert_allclose(
        theory.bond_probability(**chain, refined=True), path.y[2:, -1], atol=2e-4
    )
    times = np.array([0.003, 0.02, 0.1, 0.6])
    np.testing.assert_allclose(
        theory.survival(times, **chain, refined=True), path.sol(times)[0], atol=5e-4
    )


@pytest.mark.parametrize("ends", ["fixed", "open", "ring", "tethered"])
@pytest.mark.parametrize("dt", [0, 2e-6, 1.2e-3])
def test_long_chains_need_no_eigenvectors(ends, dt, monkeypatch):
    chain = reduced(cell_of(ends=ends, M=200, kappa=2400, dt=dt, **DEFECTS))
    times = np.geomspace(1e-3, 1e6, 30)
    contour = spectrum.spectrum(chain.springs, chain.dt)
    monkeypatch.setattr(spectrum, "_DENSE_UP_TO", 200)
    dense = spectrum.spectrum(chain.springs, chain.dt)
    assert np.iscomplexobj(contour.rates) and not np.iscomplexobj(dense.rates)
    np.testing.assert_allclose(contour.growth(times), dense.growth(times), atol=1e-7)
    np.testing.assert_allclose(contour.settled, dense.settled, atol=1e-8)


def test_a_thousand_kT_does_not_overflow():
    chain = {"ends": "open", "M": 8, "kappa": 200_000}
    exact = 1000 + np.log(np.sqrt(np.pi / 8) * 10 / (200_000**1.5 * 0.1 * 7))
    assert theory.log_mean_time(**chain) == pytest.approx(exact, abs=1e-9)
    assert theory.log_mean_time(**chain, refined=True) == pytest.approx(exact, abs=2e-3)
    assert theory.mean_time(**chain) == np.inf
    assert theory.survival(1e300, **chain, refined=True) == 1


def test_broadcasting():
    one = theory.mean_time(ends="fixed", M=8, kappa=2000)
    assert isinstance(one, float)
    grid = theory.mean_time(ends="fixed", M=np.array([[4], [8]]), kappa=[1000, 1500, 2000])
    assert grid.shape == (2, 3) and grid[1, 2] == one
    M = xr.DataArray([4, 8], coords={"M": [4, 8]})
    kappa = xr.DataArray([1000, 2000], coords={"kappa": [1000, 2000]})
    assert theory.mean_time(ends="fixed", M=M, kappa=kappa).sel(M=8, kappa=2000) == one
    bonds = theory.bond_probability(ends="fixed", M=M, kappa=kappa).sel(kappa=1000)
    assert bonds.count("bond").values.tolist() == [5, 9]
    assert bonds.sel(M=8, bond=1) == pytest.approx(1 / 16)
    assert theory.survival([0, one], ends="fixed", M=8, kappa=2000) == pytest.approx([1, 1 / np.e])


def test_refusals():
    with pytest.raises(ValueError, match="did you mean 'kappa'"):
        theory.mean_time(ends="open", M=4, kapa=1)
    with pytest.raises(ValueError, match="kappa: must be above 0"):
        theory.mean_time(ends="open", M=4, kappa=[1, -1])
    with pytest.raises(ValueError, match="use mean_time"):
        theory.closed_form_time(ends="ring", M=4, kappa=1)
    with pytest.raises(ValueError, match="one chain"):
        theory.modes(ends="open", M=[4, 5], kappa=1)


@pytest.mark.parametrize("row", STILL, ids=row_name)
def test_tethered_ends_against_reference(row):
    allowed = 0.002 if theory.barrier(**row["cell"]) > 12 else 0.025
    found = theory.mean_time(**row["cell"], refined=True)
    assert found == pytest.approx(row["mean_time"], rel=allowed)
    for refined in (False, True):
        found = theory.bond_probability(**row["cell"], refined=refined)
        np.testing.assert_allclose(found, row["bond_probability"], atol=0.002 if refined else 0.02)


def test_the_new_arguments_broadcast():
    chain = {"ends": "tethered", "M": 3, "kappa": 2000}
    factors, sides = np.array([[0.8], [0.9], [1]]), ["both", "extension"]
    grid = theory.mean_time(**chain, threshold={2: factors, 3: 1.1}, breaks_on=sides)
    assert grid.shape == (3, 2)
    assert grid[1, 1] == theory.mean_time(**chain, threshold={2: 0.9, 3: 1.1}, breaks_on=sides[1])

    weak = xr.DataArray([0.5, 1], dims="weak")
    rate = xr.DataArray([0, 10, 100], dims="rate")
    forces = theory.mean_force(**chain, stiffness={1: weak}, loading_rate=rate, tension=3)
    assert forces.isel(rate=0).values.tolist() == [3, 3]
    assert forces.isel(weak=1, rate=2) == theory.mean_force(**chain, loading_rate=100, tension=3)

    many = {"ends": "open", "M": 80, "kappa": 2000}  # NumPy broadcasts 64 arrays at most
    scaled = theory.mean_time(**many, stiffness=dict.fromkeys(range(1, 80), 2))
    assert scaled == pytest.approx(theory.mean_time(**many | {"kappa": 4000}))


def test_mixed_potentials_have_the_defaults_of_a_sweep(caplog):
    chain = {"ends": "open", "M": 3, "kappa": 2000, "b": 0.6, "tension": 30}
    times = theory.mean_time(**chain, potential=["hooke", "morse"], depth=20, refined=True)
    (warning,) = caplog.messages
    assert "breaks_on is 'extension' for the harmonic cells too" in warning
    caplog.clear()
    assert times[0] == theory.mean_time(**chain, breaks_on="extension", refined=True)
    assert times[1] == theory.mean_time(**chain, potential="morse", depth=20, refined=True)
    theory.mean_time(**chain, depth=[20, 30, 40])
    assert len(caplog.messages) == 1 and "no effect" in caplog.text


@pytest.mark.parametrize(
    ("function", "changes", "named"),
    [
        (theory.closed_form_time, {"ends": "tethered"}, "ends="),
        (theory.closed_form_time, {"mass": 1}, "mass=1"),
        (theory.closed_form_time, {"loading_rate": 1}, "loading_rate=1"),
        (theory.kramers_time, {"mass": 1}, "mass=1"),
        (theory.exit_points, {"ends": "fixed", "speed": 1}, "speed=1"),
        (theory.modes, {"potential": "lj", "depth": 9}, "potential='lj'"),
        (theory.mean_time, {"M": [3, 4], "threshold": {1: [1, 2, 3]}}, "threshold.1. .3,."),
        (theory.mean_time, {"threshold": [1, 2]}, "bond number: factor"),
        (theory.mean_time, {"b": np.ma.masked_equal([1, 2], 1)}, "b: has masked"),
        (theory.mean_force, {"speed": 1}, "use loading_rate"),
        (lambda **chain: theory.survival("soon", **chain), {}, "t: needs a number"),
    ],
)
def test_what_a_function_cannot_take_is_refused_by_name(function, changes, named):
    with pytest.raises(ValueError, match=named):
        function(**{"ends": "open", "M": 4, "kappa": 2000} | changes)

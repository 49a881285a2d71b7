"""The theory as a curve: k(F) and p(F) in their tails, their smoothness, and many loads at once."""

import numpy as np
import pytest
from scipy import integrate, stats

import sweep
from sweep import Bond, theory
from sweep._bonds import auto_b
from sweep._model.axes import arguments_of
from sweep._model.canonical import chosen_b, spelled_out
from sweep._model.grid import axes
from sweep.theory._dispatch import refined_theory
from tests.support import cell_of

CHAIN = {"ends": "tethered", "M": 11, "zeta": 1}
MORSE = CHAIN | {"potential": Bond.morse(60, 1, b=50)}
CARBON = CHAIN | {"mass": "14 Da", "zeta": "140 Da/ps", "temperature": "300 K"}
CARBON["potential"] = Bond.morse("88 kcal/mol", alpha="1.915 per angstrom")


def by_plain_integration(chain, rate, forces):
    """ln p, from the rate at each force alone, by Simpson's rule on a fine grid."""
    fine = np.linspace(forces[0], forces[-1], 40 * len(forces) - 39)
    k = np.concatenate([theory.rate(**chain, tension=part) for part in np.array_split(fine, 40)])
    H = integrate.cumulative_simpson(k, x=fine, initial=0) / rate
    return (np.log(k / rate) - H)[::40]


@pytest.mark.parametrize("refined", [False, True])
def test_the_density_is_right_down_to_1e_minus_100_of_its_peak_on_both_sides(refined):
    chain = CHAIN | {"potential": Bond.morse(400, 1, b=150), "refined": refined}
    forces, rate = np.linspace(0.2, 5.25, 102), 1e-22
    expected = by_plain_integration(chain, rate, forces)
    depth = expected.max() - expected
    assert depth[0] > 230 and depth[-1] > 230
    found = theory.force_density(forces, **chain, tension=0.2, loading_rate=rate)
    np.testing.assert_allclose(np.log(found[depth < 300]), expected[depth < 300], 1e-4, 1e-4)


@pytest.mark.parametrize("refined", [False, True])
def test_so_is_a_harmonic_chains(refined):
    """Kramers' has a closed form, and at so slow a ramp the refined one follows its own rate."""
    chain = CHAIN | {"kappa": 1, "b": 26, "breaks_on": "extension", "refined": refined}
    forces, rate = np.linspace(0, 17.4, 117), 1e-20
    expected = by_plain_integration(chain, rate, forces)
    if not refined:
        u = 26 - forces
        H = 21 / rate * (stats.norm.pdf(u) - stats.norm.pdf(26))
        expected = np.log(21 * u / rate) + stats.norm.logpdf(u) - H
    depth = expected.max() - expected
    assert depth[0] > 230 and depth[-1] > 230
    found = theory.force_density(forces[1:], **chain, loading_rate=rate)[depth[1:] < 240]
    np.testing.assert_allclose(np.log(found), expected[1:][depth[1:] < 240], rtol=1e-4, atol=1e-4)


def test_an_early_rupture_of_the_tutorials_chain_has_a_likelihood():
    density = theory.force_density("2 nN", **CARBON, loading_rate="10 nN/s", refined=True)
    assert 6e-15 < density * 1e-9 < 6.5e-15  # per nN: k / r


@pytest.mark.parametrize(
    "chain",
    [
        MORSE | {"M": 40, "mass": 30, "tension": 1, "loading_rate": 1e-5},
        MORSE | {"ends": "fixed", "M": 20, "tension": 1.5, "speed": 1e-3},
    ],
    ids=["force", "wall"],
)
def test_with_a_lag_the_density_is_that_of_the_mean_force(chain):
    found = refined_theory(cell_of(**chain))
    assert found.drag_lag > 1e-3 * found.std_time
    forces = np.linspace(chain["tension"], 2.73, 3001)
    p = theory.force_density(forces, **chain, refined=True)
    assert np.trapezoid(p, forces) == pytest.approx(1, abs=1e-3)
    mean = np.trapezoid(p * forces, forces) / np.trapezoid(p, forces)
    assert abs(mean - theory.mean_force(**chain, refined=True)) < 2e-3 * found.std_force


def test_kramers_ramp_counts_the_breaks_just_before_the_barrier_vanishes():
    """They come in the last few per cent of the time. The closed form is Hummer and Szabo's."""
    chain = CHAIN | {"M": 20, "kappa": 1, "b": 30.6, "breaks_on": "extension", "loading_rate": 73}
    left = theory.survival(30.6 / 73 * (1 - 1e-6), **chain)
    assert left == pytest.approx(np.exp(-39 / 73 * stats.norm.pdf(0)), rel=1e-4)


E = np.linspace(-9, 70, 317)
BONDS = {
    "morse": lambda p: Bond.morse(p["depth"], alpha=p["alpha"], b=p["b"]),
    "lj": lambda p: Bond.lennard_jones(p["depth"], kappa=130 * p["alpha"] ** 2, b=p["b"]),
    "table": lambda p: Bond.table(E, p["depth"] * np.expm1(-p["alpha"] * E) ** 2, b=p["b"]),
}
VALUES = {"depth": 60, "alpha": 0.09131, "b": 45, "zeta": 1, "kT": 1, "mass": 2}
VALUES |= {"ramp": 1e-9}


@pytest.mark.parametrize(
    ("bond", "ends"),
    [
        ("morse", "tethered"),
        ("table", "tethered"),
        pytest.param("lj", "tethered", marks=pytest.mark.slow),
        pytest.param("morse", "fixed", marks=pytest.mark.slow),
    ],
)
@pytest.mark.parametrize("curve", ["rate", "tail of p", "peak of p"])
def test_second_differences_in_each_parameter_do_not_depend_on_their_step(bond, ends, curve):
    values = VALUES | {"force": 1.02 if curve == "tail of p" else 1.37}
    if ends == "fixed":
        values |= {"force": values["force"] + 0.4, "ramp": 1e-6}

    def log(**changed):
        p = values | changed
        chain = {name: p[name] for name in ("zeta", "kT", "mass")} | {"refined": True}
        chain |= {"ends": ends, "M": 30 if ends == "fixed" else 11, "potential": BONDS[bond](p)}
        if curve == "rate":
            return np.log(theory.rate(**chain, tension=p["force"]))
        ramp = {"speed" if ends == "fixed" else "loading_rate": p["ramp"]}
        return np.log(theory.force_density(p["force"], **chain, **ramp))

    def second(name, step):
        ends = (log(**{name: values[name] * (1 + sign * step)}) for sign in (-1, 1))
        return (sum(ends) - 2 * middle) / step**2

    middle = log()
    for name in values:
        found = [second(name, step) for step in (1e-2, 1e-3, 1e-4)]
        if curve == "peak of p":
            # H changes by half in a step of 1e-2, so even the exact ln p is off there by 1 to 2 %.
            # That error falls as the step squared, and Richardson's rule takes it out.
            found[0] = (4 * second(name, 5e-3) - found[0]) / 3
        # The floor is for b and the ramp, on which next to nothing depends.
        np.testing.assert_allclose(found, found[1], rtol=0.01, atol=1e-3, err_msg=name)


@pytest.mark.parametrize(
    "chain",
    [
        MORSE | {"mass": 3},
        MORSE | {"potential": Bond.morse(60, 1), "bonds": {4: Bond.lennard_jones(70, 1)}},
        MORSE | {"ends": "ring", "M": 30, "potential": Bond.morse(60, 1, b=30)},
        CHAIN | {"ends": "fixed", "M": 1, "kappa": 1, "b": 2.5, "mass": 1, "threshold": {2: 0.9}},
        CHAIN | {"kappa": 1, "b": 2.6, "dt": 0.01},
    ],
    ids=["mass", "auto", "ring", "twins", "harmonic"],
)
@pytest.mark.parametrize("refined", [False, True])
def test_many_forces_give_what_each_gives_alone(chain, refined):
    forces = np.random.default_rng(1).uniform(-0.3, 2.9, 500)  # some are impossible
    together = theory.bond_rate(**chain, tension=forces, refined=refined)
    assert 0 < np.isnan(together[:, 0]).sum() < 400
    for force, found in zip(forces[:25], together, strict=False):
        try:
            alone = theory.bond_rate(**chain, tension=force, refined=refined)
        except ValueError:
            alone = np.nan
        np.testing.assert_allclose(found, alone, rtol=2e-4)
    total = theory.rate(**chain, tension=forces, refined=refined)
    np.testing.assert_allclose(together.sum(axis=1), total, rtol=2e-4)


@pytest.mark.parametrize("seed", range(8))
def test_so_do_forces_in_clusters_with_wide_gaps(seed):
    rng = np.random.default_rng(seed)
    clusters = [rng.uniform(0.5, 2) + 10 ** rng.uniform(-9, -0.5) * rng.random(300) for _ in "ab"]
    lonely = rng.uniform(0.3, 2.3, 4)
    forces = np.concatenate([lonely, *clusters, np.geomspace(1e-30, 2, 140 * (seed % 2))])
    tried = np.r_[0:4, rng.integers(len(forces), size=12)]
    together = theory.rate(**MORSE, tension=forces, refined=True)[tried]
    alone = theory.rate(**MORSE, tension=forces[tried], refined=True)
    np.testing.assert_allclose(together, alone, rtol=2e-4)


@pytest.mark.parametrize("chain", [MORSE, CHAIN | {"kappa": 1, "b": 9}], ids=["morse", "hooke"])
def test_a_long_chains_density_at_many_forces_is_that_at_a_few(chain):
    chain = chain | {"M": 100, "loading_rate": 1e-9, "refined": True}
    forces = np.random.default_rng(3).uniform(-0.1, 3, 3000)
    together, few = (theory.force_density(some, **chain)[:60] for some in (forces, forces[:60]))
    assert (few > 1e-100).sum() > 20
    np.testing.assert_allclose(together, few, rtol=1e-3, atol=1e-100)


def test_messages_keep_the_order_of_the_loads(caplog):
    theory.rate(ends="open", M=3, kappa=200, tension=[6, -4, -2, 0, 2, 4])
    assert "tension=-4; tension=-2; tension=0; and 3 more, up to tension=6." in caplog.text
    with pytest.raises(ValueError, match="tension=600 breaks"):
        theory.rate(ends="open", M=3, kappa=4000, tension=[600, 500])


@pytest.mark.filterwarnings("error")
def test_times_and_forces_that_are_no_finite_numbers_pass_in_silence():
    chain, odd = MORSE | {"ends": "fixed", "M": 40, "speed": 1e-4}, [-np.inf, np.nan, np.inf]
    np.testing.assert_array_equal(theory.survival(odd, **chain), [1, np.nan, 0])
    np.testing.assert_array_equal(theory.force_density(odd, **chain), [0, np.nan, 0])
    assert theory.bond_probability(**MORSE, tension=[]).shape == (0, 0)


@pytest.mark.parametrize("b", [50, "auto"])
def test_many_ramps_give_what_each_gives_alone(b):
    rng, chain = np.random.default_rng(2), MORSE | {"potential": Bond.morse(60, 1, b=b)}
    count = 300 if b == 50 else 12
    forces, rates = rng.uniform(1, 2.2, count), 10 ** rng.uniform(-9, -1, count)
    together = theory.force_density(forces, **chain, loading_rate=rates, refined=True)
    alone = [
        theory.force_density(force, **chain, loading_rate=rate, refined=True)
        for force, rate in zip(forces[:12], rates, strict=False)
    ]
    assert 0 < np.isnan(alone).sum() < 8  # the fastest are beyond the theory
    np.testing.assert_allclose(together[:12], alone, rtol=1e-3, atol=1e-100)


@pytest.mark.parametrize("seed", range(25))
def test_the_search_for_b_finds_what_a_scan_of_every_point_does(seed, monkeypatch):
    rng = np.random.default_rng(seed)
    make = [Bond.morse, Bond.lennard_jones][seed % 2]
    bonds = {2: Bond.morse(10 ** rng.uniform(1.5, 2.5), 1), 3: Bond.morse(70, 1, b=40)}
    grid = sweep.Sweep(**MORSE | {"potential": make(80, 1), "bonds": bonds, "tension": 1})
    cell = spelled_out(arguments_of(axes(grid) | {"M": 11, "flow": rng.uniform(0, 0.005)}), 12)
    tensions = 10 ** rng.uniform(-4, 0.15, 6)
    searched = chosen_b(cell, tensions)
    monkeypatch.setattr(auto_b, "_Searched", lambda paths: auto_b._Scanned(paths, None, None))
    monkeypatch.setattr(auto_b, "_BLOCK", 1)
    np.testing.assert_array_equal(searched, chosen_b(cell, tensions))
    assert np.isfinite(searched).any()


def test_a_bonds_rate_is_its_settled_share_and_not_that_from_rest():
    """Far from the ends, every bond has the same rate. At rest the ends are warm sooner."""
    chain = {"ends": "open", "M": 300, "zeta": 1, "potential": Bond.morse(60, 1, b=40)}
    chain |= {"tension": 1.5, "refined": True}
    rates, from_rest = theory.bond_rate(**chain), theory.bond_probability(**chain)
    assert rates.sum() == pytest.approx(theory.rate(**chain))
    assert np.ptp(rates[100:200]) < 1e-6 * rates[150]
    assert rates[150] == pytest.approx(theory.bond_rate(**chain | {"M": 100})[50], rel=1e-6)
    assert from_rest[0] * rates.sum() > 1.1 * rates[0]


def test_a_fit_through_a_low_barrier_is_warned_once_with_the_range(caplog):
    forces = np.linspace(2.6, 1, 33)
    for depth in np.linspace(60, 61, 20):
        theory.rate(**MORSE | {"potential": Bond.morse(depth, 1, b=50)}, tension=forces)
    (message,) = caplog.messages
    assert "below 3 kT. This concerns tension=2.3;" in message and "up to tension=2.6." in message
    theory.rate(**MORSE, tension=forces)  # from another line, as when the best fit is checked
    assert len(caplog.messages) == 2

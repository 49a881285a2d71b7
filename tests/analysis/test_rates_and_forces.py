"""The settled rate k, the distribution of forces p(F), and the short table."""

import numpy as np
import pytest
import xarray as xr
from scipy import integrate, linalg, stats

import sweep
from sweep import theory
from sweep._methods.lifetimes.censoring import settled_rate
from sweep._methods.lifetimes.statistics import Ensemble, from_replicas
from sweep.theory._dispatch import refined_theory
from tests.support import cell_of

SLOW = {"ends": "tethered", "M": 2, "kappa": 5000, "breaks_on": "extension", "loading_rate": 3}


@pytest.fixture(scope="module")
def run(client):
    return lambda **given: sweep.run(sweep.Sweep(**given), client=client, progress=False)


@pytest.fixture(scope="module")
def simulated(run):
    return run(**SLOW, replicas=4000)


@pytest.fixture(scope="module")
def from_rates(run):
    return run(**SLOW, method="rare")


def one_bond_rate(kappa):
    """The least eigenvalue of one bead's Fokker-Planck operator, by finite differences."""
    x, h = np.linspace(-1, 1, 4001, retstep=True)
    x, h = x * 0.1 * kappa**0.5, h * 0.1 * kappa**0.5
    up, down = np.exp(-np.diff(x**2) / 4), np.exp(np.diff(x**2) / 4)
    diagonal, beside = up[1:] + down[:-1], -np.ones(len(x) - 3)
    (least,) = linalg.eigvalsh_tridiagonal(diagonal, beside, select="i", select_range=(0, 0))
    return least / h**2 * kappa / 10


@pytest.mark.parametrize(
    "given",
    [
        {"kappa": 500, "replicas": 40_000},
        {"kappa": 800, "replicas": 40_000, "max_time": 0.2},
        {"kappa": 2400, "method": "rare"},
    ],
    ids=str,
)
def test_the_rate_is_the_least_eigenvalue(given, run):
    found = sweep.compare(run(ends="tethered", M=1, **given)).squeeze()
    assert abs(found.rate / one_bond_rate(given["kappa"]) - 1) < 4 * found.rate_rel_error < 0.09
    assert found.rate_low < found.rate < found.rate_high and found.reliable
    if given["kappa"] == 500:
        assert found.rate * found.mean_time > 1 + 4 * found.rate_rel_error


def test_a_bonds_rate_counts_only_the_breaks_of_chains_that_have_settled():
    """Here the first bond takes all the early breaks, and a quarter of the later ones."""
    rng, cell = np.random.default_rng(3), cell_of(ends="open", M=3, kappa=1000)
    settled = refined_theory(cell).thermalisation_time * cell.time_unit
    times = rng.exponential(2 * settled, 20_000)
    bonds = np.where((times < settled) | (rng.random(len(times)) < 0.25), 1, 2).astype(np.int32)
    found = from_replicas(cell, Ensemble(times, times > 0, bonds, np.inf))
    counts = found.rate.bond_counts
    assert abs(counts[0] / counts.sum() - 0.25) < 4 * np.sqrt(0.25 * 0.75 / counts.sum())
    assert found.bond_counts[0] > len(times) / 2


@pytest.mark.parametrize("given", [{"replicas": 20_000}, {"method": "rare"}], ids=str)
def test_each_bonds_rate_has_an_honest_error(given, run):
    """By symmetry an open chain of three beads has half its rate at each bond."""
    summary = sweep.compare(run(ends="open", M=[3, 4], kappa=1600, loading_rate=[0, 1], **given))
    found = summary.sel(M=3, loading_rate=0).squeeze().sel(bond=[1, 2])
    assert (abs(found.bond_rate - found.rate / 2) < 4 * found.bond_rate_error).all()
    assert (found.bond_rate_error > 0.45 * found.rate * found.rate_rel_error).all()
    assert (found.bond_rate_error < 0.03 * found.bond_rate).all()
    np.testing.assert_allclose(summary.bond_rate.sum("bond", min_count=1), summary.rate)
    assert summary.bond_rate.sel(M=3, bond=3).isnull().all()


def test_a_long_chains_end_has_its_settled_rate_and_not_its_share_from_rest(run):
    chain = {"ends": "open", "M": 300, "zeta": 1, "potential": sweep.Bond.morse(60, 1, b=40)}
    ds = run(**chain, tension=1.5, method="rare", rtol=0.3)
    found, share = sweep.compare(ds).squeeze(), ds.bond_share.squeeze().dropna("batch")
    weights = np.exp(ds.log_rate.squeeze().dropna("batch"))
    measured = (share * weights).sum("batch") / weights.sum()
    np.testing.assert_allclose(found.bond_rate, found.rate * measured, rtol=1e-5)
    assert found.bond_frequency[0] > 1.1 * measured[0]


def test_the_theorys_rates(caplog):
    theory.rate(ends="open", M=3, kappa=2000, tension=[0, 150])
    assert "below 3 kT" in caplog.text
    chain = {"ends": "tethered", "M": 1, "kappa": 2400}
    assert theory.rate(**chain) == pytest.approx(1 / theory.mean_time(**chain))
    assert theory.rate(**chain, refined=True) == pytest.approx(one_bond_rate(2400), rel=0.005)
    long = {"ends": "open", "M": 300, "kappa": 2400, "refined": True}
    early, late = theory.survival([50, 50.1], **long | {"M": 30})
    assert theory.rate(**long | {"M": 30}) == pytest.approx(np.log(early / late) / 0.1, rel=1e-3)
    assert theory.rate(**long) * theory.mean_time(**long) > 1.2


def test_a_hazard_that_settles_later_than_the_theory_says_is_waited_for():
    rng = np.random.default_rng(1)
    times = 0.5 + rng.exponential(1, 20_000)
    log_rate, error, counted = settled_rate(times, times > 0, 0.0, 0.0, 0.0)
    assert abs(log_rate) < 4 * error < 0.2 and times[counted].min() > 0.5
    steps = rng.geometric(0.3, 20_000) * 0.1
    log_rate, error, _ = settled_rate(steps, steps > 0, 0.0, 0.1, 0.0)
    assert abs(log_rate - np.log(-np.log(0.7) / 0.1)) < 4 * error


def test_no_rate_is_given_under_a_ramp_or_before_thermalisation(run, simulated, caplog):
    summary = sweep.compare(run(ends="open", M=100, kappa=1000, replicas=100))
    assert "too few" in sweep.table(summary).rate_note.item()
    long = summary.squeeze()
    assert long.reliable and np.isnan(long.rate) and "too few" in long.rate_note.item()
    assert np.isnan(sweep.compare(simulated).rate.item()) and np.isnan(theory.rate(**SLOW))
    assert "never settles" in caplog.text


def test_a_users_own_coordinate_called_rate_keeps_its_name(run):
    ds = run(ends="open", M=3, kappa=800, replicas=100)
    summary = sweep.compare(ds.expand_dims(rate=["fast"]))
    assert summary.sel(rate="fast").settled_rate.item() == sweep.compare(ds).rate.item()
    assert list(sweep.table(summary).rate) == ["fast"]
    summary = sweep.compare(ds.assign_coords(skipped=3, bond_rate=4))
    assert (summary.skipped, summary.bond_rate, summary.skipped_as.item()) == (3, 4, "")
    assert summary.settled_bond_rate.sizes["bond"] == 2 and len(sweep.table(summary)) == 1


@pytest.mark.validate
@pytest.mark.parametrize("given", [{"kappa": 800}, {"kappa": 2400, "method": "rare"}], ids=str)
def test_the_rates_interval_covers(given, run):
    exact, seeds = one_bond_rate(given["kappa"]), range(200)
    found = [sweep.compare(run(ends="tethered", M=1, **given, seed=seed)) for seed in seeds]
    covered = np.mean([(f.rate_low < exact).item() and (exact < f.rate_high).item() for f in found])
    print(f"The rate's interval covers {covered:.1%} for {given}")
    assert covered > 0.95 - 4 * np.sqrt(0.95 * 0.05 / len(seeds))


@pytest.mark.validate
@pytest.mark.parametrize(
    "chain",
    [
        {"ends": "open", "M": 30, "kappa": 2000},
        {"ends": "open", "M": 30, "kappa": 2100, "tension": 21},
        {"ends": "tethered", "M": 16, "kappa": 2200, "tension": 30},
        {"ends": "fixed", "M": 8, "kappa": 1400},
    ],
    ids=str,
)
def test_both_methods_give_one_rate_for_a_chain_that_is_slow_to_thermalise(chain, run):
    a = sweep.compare(run(**chain, replicas=100_000)).squeeze()
    b = sweep.compare(run(**chain, method="rare", rtol=0.004)).squeeze()
    off, error = np.log(b.rate / a.rate).item(), np.hypot(a.rate_rel_error, b.rate_rel_error).item()
    print(f"rare's rate over that of lifetimes: {off:+.1%} +- {error:.1%} for {chain}")
    assert abs(off) < 2 * error  # the errors are mostly bounds


def test_kramers_density_is_that_of_its_closed_form():
    """One bond: k(F) = kappa / zeta u phi(u), with u the gap in thermal lengths."""
    chain = SLOW | {"M": 1}

    def rate(force):
        u = (0.1 - force / 5000) * 5000**0.5
        return 500 * u * stats.norm.pdf(u)

    forces = np.linspace(80, 220, 8)
    due = [rate(f) / 3 * np.exp(-integrate.quad(rate, 0, f)[0] / 3) for f in forces]
    np.testing.assert_allclose(theory.force_density(forces, **chain), due, 0.01, 1e-5)


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"loading_rate": -3, "breaks_on": "both", "tension": 20},
        {"kappa": 600},  # most break as the ramp begins
        {"ends": "fixed", "loading_rate": 0, "speed": 1e-3},
        {"potential": "morse", "depth": 40, "b": "auto", "loading_rate": 1e-6},
    ],
    ids=str,
)
@pytest.mark.parametrize("refined", [False, True])
def test_the_theorys_density_has_the_area_1_and_the_mean_force(changes, refined):
    chain = SLOW | changes | {"refined": refined}
    start, mean = chain.get("tension", 0), theory.mean_force(**chain)
    forces = np.sort(start + (mean - start) * np.linspace(0, 12, 4001))
    density = theory.force_density(forces, **chain)
    assert np.trapezoid(density, forces) == pytest.approx(1, abs=1e-3)
    assert np.trapezoid(forces * density, forces) == pytest.approx(mean, rel=2e-3)
    assert theory.force_density(2 * start - mean, **chain) == 0


def test_every_density_integrates_to_1(simulated, from_rates, run):
    signed = run(ends="tethered", M=2, kappa=600, loading_rate=[-30, 0, 3, 1e6], replicas=200)
    slowest = run(**SLOW | {"kappa": 1e5, "loading_rate": 1e-9}, method="rare")
    for ds in (simulated, from_rates, signed, slowest):
        found = sweep.force_density(ds)
        area, ramped = np.trapezoid(found.force_density, found.force), found.loading_rate != 0
        np.testing.assert_allclose(area.ravel(), np.where(ramped, 1, np.nan).ravel(), atol=1e-4)
        assert (found.reliable == ramped).all()
    found = sweep.force_density(slowest).force_density
    assert (found > found.max() / 2).sum() > 20
    curve = sweep.survival(slowest).squeeze()
    assert ((curve.survival < 0.95) & (curve.survival > 0.05)).sum() > 20
    assert curve.time[0] == 0 and curve.survival[1] > 0.999 and curve.survival[-1] < 0.001


def test_the_density_from_rates_agrees_with_simulated_break_forces(simulated, from_rates):
    forces = simulated.break_force.values.ravel()
    edges = np.quantile(forces, np.linspace(0, 1, 11))
    fine = np.linspace(edges[0], edges[-1], 2001)
    density = sweep.force_density(from_rates, fine).force_density.squeeze()
    shares = np.diff(
        np.interp(edges, fine, integrate.cumulative_trapezoid(density, fine, initial=0))
    )
    assert (abs(shares - 0.1) < 4 * np.sqrt(0.1 * 0.9 / len(forces))).all()

    a, b = (sweep.force_density(ds, edges[1:-1]).squeeze() for ds in (simulated, from_rates))
    inside = [np.mean(abs(forces - f) < a.window.item() / 2) for f in edges[1:-1]]
    np.testing.assert_allclose(a.force_density * a.window, inside)
    errors = [(x.force_density_high - x.force_density_low) / (2 * 1.96) for x in (a, b)]
    assert (abs(a.force_density - b.force_density) < 4 * np.hypot(*errors)).all()
    assert (errors[0] < 0.1 * a.force_density).all() and (errors[1] > 0).all()


def test_a_coarse_time_step_leaves_no_sawtooth(run):
    ds = run(ends="tethered", M=3, kappa=8000, loading_rate=3e4, dt=2e-4, replicas=20_000)
    found = sweep.force_density(ds).squeeze()
    density = found.force_density.values
    assert abs(np.diff(density, 2)).max() < 0.08 * density.max()
    assert np.trapezoid(density, found.force) == pytest.approx(1, abs=1e-4)
    mean = np.trapezoid(density * found.force, found.force)
    assert mean == pytest.approx(ds.break_force.mean().item(), rel=1e-4)
    assert (found.force_density_low <= density).all()


def test_the_part_of_a_step_before_max_time_is_not_time_lived(run):
    chain = {"ends": "open", "M": 2, "kappa": 1000, "dt": 1e-3, "replicas": 2000}
    whole, more = (sweep.compare(run(**chain, max_time=t)).rate.item() for t in (0.1, 0.1009))
    assert whole == pytest.approx(more, rel=1e-9)


def test_a_density_that_is_cut_short_or_has_no_ramp(run):
    found = sweep.force_density(run(**SLOW, replicas=200, max_time=55)).squeeze()
    assert not found.reliable and "raise max_time" in found.note.item()
    assert np.isnan(found.force_density[-1]) and found.force_density.max() > 0
    early = sweep.force_density(run(**SLOW, replicas=1000, max_time=40)).squeeze()
    assert early.window > 3 and early.force_density.max() < 0.01  # no comb of single breaks
    with pytest.raises(ValueError, match="only under loading_rate or speed"):
        sweep.force_density(run(ends="open", M=3, kappa=800, replicas=10))


def test_the_short_table_has_a_row_for_each_cell_that_was_asked_for(client, store):
    for M, kappa in ((3, 800), (20, 900)):
        spec = sweep.Sweep(ends="open", M=M, kappa=kappa, threshold={2: 0.6}, replicas=100)
        ds = sweep.run(spec, store, client=client, progress=False)
    table, summary = sweep.table(ds), sweep.compare(ds)
    assert table[["M", "kappa", "likeliest_bond"]].values.tolist() == [[3, 800, 2], [20, 900, 2]]
    at = summary.sel(M=20, kappa=900)
    assert (table.mean_time[1], table.share[1]) == (at.mean_time, at.bond_frequency.max())
    assert "breaking_force" in sweep.table(ds.assign_coords(breaking_force=ds.kappa * 0.1))
    assert table.equals(sweep.table(summary)) and "mean_force" not in table
    with pytest.raises(ValueError, match="expected a Dataset"):
        sweep.table(xr.Dataset())

"""`rare` under a slow ramp, against quadrature and against simulated lifetimes."""

import numpy as np
import pytest
from scipy import integrate, interpolate, special, stats

import sweep
from sweep._methods.interface.method import Goal
from sweep._methods.rates.slow_ramp import interpolation
from sweep._methods.rates.slow_ramp.method import SlowRamp
from sweep._methods.rates.slow_ramp.settings import settings_for
from sweep._model.ramp import ramp_of
from tests.support import cell_of, compute
from tests.support.bonds import HARD
from tests.support.ramps import CANTILEVER, UNITS, chain_of, errors_of_one_bead, width_error


def by_rates(cell, batches=32):
    return SlowRamp().estimate(cell, compute(cell, batches, "rare"))


def one_bond(b, rate, times):
    """The survival of a bond that breaks at the inverse of its exact mean time at each tension."""

    def log_rate(u):
        def integrand(y):
            return np.sqrt(2 * np.pi) * np.exp((y**2 - u**2) / 2) * special.ndtr(y)

        return -(u**2) / 2 - np.log(integrate.quad(integrand, 0, u, epsrel=1e-10)[0])

    coarse = times[::100]
    logs = interpolate.CubicSpline(coarse / times[-1], [log_rate(b - rate * t) for t in coarse])
    hazard = np.exp(logs(times / times[-1]))
    return np.exp(-integrate.cumulative_simpson(hazard, x=times, initial=0))


@pytest.mark.parametrize(
    ("b", "rate", "end"), [(9, 1e-6, 6e6), (9, 1e-16, 2e16), (9, 1e-22, 2e18), (40, 1e-90, 2.1e91)]
)
def test_a_slow_ramp_on_one_bond_is_the_quadrature(b, rate, end):
    """In units other than the reduced ones: time 0.5, length 1.5 and force 6."""
    times = np.linspace(0, end, 20_001)
    whole = one_bond(b, rate, times)
    mean = np.trapezoid(whole, times)
    std = np.sqrt(2 * np.trapezoid(times * whole, times) - mean**2)
    units = {"kappa": 4, "zeta": 2, "kT": 9, "tension": 3, "b": 1.5 * b + 3 / 4}
    found = by_rates(chain_of(ends="tethered", M=1, loading_rate=rate * 12, **units))
    assert not found.flag and found.rel_error < 0.01 * std / mean
    assert abs(found.log_mean - np.log(mean / 2)) < 4 * found.rel_error
    assert abs(found.force.mean - 3 - 6 * rate * mean) < 4 * found.force.error
    assert found.force.std == pytest.approx(6 * rate * std, rel=0.01)
    survival, low, high = found.curve.at(times[::100] / 2)
    np.testing.assert_allclose(survival, whole[::100], atol=0.005)
    assert (low <= survival).all() and (survival <= high).all()


BOTH_REACH = [
    {"ends": "tethered", "M": 5, "b": 9, "loading_rate": 2e-3},
    {"ends": "fixed", "M": 4, "b": 9, "speed": 0.02, "tension": 1},
    {"ends": "fixed", "M": 3, "b": 9, "speed": 0.2, **CANTILEVER},
    {"ends": "fixed", "M": 3, "b": 9, "speed": 50, "stiffness": {4: 1e-4}, "threshold": {4: 1e6}},
    {"ends": "tethered", "M": 3, "b": 12, "loading_rate": 1e-3, "dt": 0.5},  # theory is 30 % off
    # Breaks early by extension, or late by compression.
    {"ends": "open", "M": 4, "b": 5, "tension": 0.7, "loading_rate": -1e-3, "breaks_on": "both"},
    {"ends": "open", "M": 3, "b": 7, "mass": 1, "loading_rate": 3e-4},
    {"ends": "tethered", "M": 2, "b": 20, "potential": "morse", "depth": 20, "loading_rate": 1e-4},
    # These bonds soften as the wall moves, so that the force is far from linear in time.
    {"ends": "fixed", "M": 20, "b": 28, "potential": "morse", "depth": 200, "mass": 100}
    | {"tension": 3.5, "speed": 6e-4},
]


def compare_with_lifetimes(chain, count, batches):
    cell = chain_of(**chain)
    found = by_rates(cell, batches)
    values = compute(cell, count, "bridge" if cell.kind.gaussian else "langevin")
    times, counts = values["first_passage_time"], found.bond_counts
    offset, error = np.exp(found.log_mean) / times.mean() - 1, stats.sem(times) / times.mean()
    assert not found.flag and abs(offset) < 4 * np.hypot(error, found.rel_error)
    forces = ramp_of(cell).force_at(times)
    assert abs(found.force.mean - forces.mean()) < 4 * np.hypot(
        stats.sem(forces), found.force.error
    )
    width = found.force.std / forces.std() - 1
    assert abs(width) < 0.025 + 4 * width_error(forces)
    p = counts / counts.sum()
    frequency = np.bincount(values["break_bond"] - 1, minlength=len(p)) / count
    spread = np.sqrt(p * (1 - p) * (1 / count + 1 / counts.sum()))
    assert (np.abs(frequency - p) <= 4 * spread + 1e-9).all()
    return offset, error, found.rel_error, width


@pytest.mark.parametrize("chain", BOTH_REACH, ids=str)
def test_rates_agree_with_lifetimes_where_both_reach(chain):
    compare_with_lifetimes(chain, 4000 if chain_of(**chain).kind.gaussian else 1000, 32)


def test_a_batch_is_a_function_of_its_index_and_names_its_tensions():
    cell = chain_of(ends="fixed", M=3, b=12, speed=1e-6, tension=1)
    whole, part = compute(cell, 12, "rare"), compute(cell, [3, 4, 9], "rare")
    for name in whole:
        np.testing.assert_array_equal(part[name], whole[name][[3, 4, 9]])
    np.testing.assert_allclose(whole["held_tension"], 1 + 1e-6 * whole["held_time"] / 4)
    assert len(np.unique(whole["held_log_rate"])) == 12 * 4


def test_rates_stored_at_other_tensions_give_the_same_answer(monkeypatch):

    cell = chain_of(ends="open", M=5, b=10, loading_rate=1e-9)
    usual = by_rates(cell)
    caches = (interpolation.held, settings_for)
    with monkeypatch.context() as patch:
        patch.setattr(interpolation, "_HELD_AT", interpolation._HELD_AT - 0.7)
        for cache in caches:
            cache.cache_clear()
        values = compute(cell, 32, "rare", seed=1)
    for cache in caches:
        cache.cache_clear()
    assert (values["held_time"] < interpolation.held(cell).times).all()
    other = SlowRamp().estimate(cell, values)
    assert abs(other.log_mean - usual.log_mean) < 4 * np.hypot(other.rel_error, usual.rel_error)


def test_a_ramp_too_fast_for_rates_is_flagged_and_then_refused():
    chain = UNITS | {"ends": "tethered", "M": 10, "b": 9}
    lagging, goal = cell_of(**chain, loading_rate=0.01), Goal(None, 0.05, np.inf)
    assert "too fast" in str(SlowRamp().warning(lagging, goal))
    assert "too fast" in by_rates(lagging).flag
    assert not SlowRamp().warning(cell_of(**chain, loading_rate=1e-5), goal)
    with pytest.raises(ValueError, match=r"too fast.*method='auto'"):
        sweep.run(sweep.Sweep(**chain, loading_rate=10, method="rare"), progress=False)


def test_one_call_spans_the_whole_range(tmp_path):
    rates = np.append(0, 10.0 ** np.arange(-10, 3, 2))
    chain = UNITS | {"ends": "tethered", "M": 10, "b": 80**0.5, "loading_rate": rates}
    sweep.run(sweep.Sweep(**chain, method="auto", rtol=0.005), tmp_path / "s", progress=False)
    found = sweep.compare(sweep.open(tmp_path / "s")).squeeze(["M", "kappa"])
    assert found.reliable.all() and (found.rel_error <= 0.005).all()
    assert found.method.values.tolist() == ["rare"] * 5 + ["bridge"] * 3
    pulled = found.isel(loading_rate=slice(1, None))
    assert (pulled.force_error <= 0.005 * pulled.mean_force).all()
    assert (np.abs(found.refined_ratio - 1) < 0.03).all()


def test_a_ramp_over_two_waits_is_flagged_wherever_it_is_shown(client, store):
    chain = HARD["ramps"][0]["cell"]
    assert "langevin" in str(sweep.plan(sweep.Sweep(**chain, method="auto")))
    ds = sweep.run(sweep.Sweep(**chain, method="rare"), store, client=client, progress=False)
    for analysis in (sweep.compare, sweep.survival, sweep.force_density):
        found = analysis(ds)
        assert not found.reliable.item() and found.note.item().count("more than one well") == 1


def test_a_pocket_that_holds_no_bond_for_long_leaves_a_ramp_right():
    e = np.linspace(-8, 60, 600)
    energy = sweep.Bond.morse(50, 1).energy(e) - 4 * np.exp(-(((e - 10) / 2) ** 2))
    bond = sweep.Bond.table(e, energy, b=59)
    cell = cell_of(ends="tethered", M=1, zeta=1, potential=bond, loading_rate=1e-7)
    found = by_rates(cell)
    mean, width, survival = errors_of_one_bead(cell, found, e[0])
    assert found.reliable and abs(mean) < 4 * found.rel_error < 0.01
    assert abs(width) < 0.02 and survival < 0.02


LONGER = [
    {"ends": "open", "M": 34, "b": 30, "loading_rate": 4e-4},
    {"ends": "tethered", "M": 20, "b": 60, "potential": "morse", "depth": 400, "mass": 100}
    | {"tension": 5, "loading_rate": 1e-5},
]


@pytest.mark.validate
@pytest.mark.parametrize("chain", BOTH_REACH + LONGER, ids=str)
def test_rates_agree_closely_with_lifetimes(chain):
    count = (
        60_000 if chain_of(**chain).kind.gaussian and chain["M"] < 10 else 10_000 // chain["M"] * 4
    )
    offset, error, claimed, width = compare_with_lifetimes(chain, count, 256)
    print(f"\nrare over lifetimes, {chain}: {offset:+.3%} +- {error:.3%}", end=" ")
    print(f"(rare's rel_error {claimed:.3%}), width {width:+.1%}", end=" ")

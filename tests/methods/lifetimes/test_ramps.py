"""Pulled and tethered chains, against independent values. Units are reduced unless given."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, interpolate, special, stats

import sweep
from sweep._methods.interface.method import Goal
from sweep._methods.interface.task import Task
from sweep._methods.lifetimes.bridge import bisection as tuning
from sweep._methods.lifetimes.bridge import induction as quiet
from sweep._methods.rates.slow_ramp.method import SlowRamp
from sweep._methods.selection import execute
from sweep._model.chain import reduced
from tests.support import MORE, assert_matches, cell_of, compute, row_name

UNITS = {"kappa": 1, "zeta": 1, "breaks_on": "extension"}
CANTILEVER = {"stiffness": {4: 0.05}, "threshold": {4: 100}}
HOOKEAN = [row for row in MORE if cell_of(**row["cell"]).gaussian]
ROWS = [row for row in HOOKEAN if row["mean_time"] < 1e5]


def chain_of(**arguments):
    return cell_of(**UNITS | arguments)


def lifetimes(cell, count, **options):
    return compute(cell, count, **options)["first_passage_time"]


def width_error(times):
    """The relative standard error of a standard deviation."""
    return np.sqrt((stats.kurtosis(times) + 2) / (4 * len(times)))


def assert_moments(times, mean, std):
    assert abs(times.mean() - mean) < 4 * stats.sem(times)
    assert abs(times.std() / std - 1) < 4 * width_error(times)


def check(row, count):
    values = compute(cell_of(**row["cell"]), count)
    times, p = values["first_passage_time"], np.array(row["bond_probability"])
    frequency = np.bincount(values["break_bond"] - 1, minlength=len(p)) / count
    error = stats.sem(times) / times.mean()
    # A row's own replicas cannot show a chance below one in their number.
    rows_count = (times.std() / times.mean() / row["rel_error"]) ** 2
    simulated = "simulation" in row["source"]
    seen = np.maximum(p, frequency)
    bond_error = np.sqrt(
        seen * (1 - np.minimum(p, frequency)) * (1 / count + simulated / rows_count)
    )
    assert_matches(row, times.mean(), error, frequency, bond_error + 1e-12)
    width = times.std() / row.get("std_time", np.nan) - 1
    if "std_time" in row:
        assert error < 0.002
        assert abs(width) < 4 * width_error(times) * np.sqrt(1 + simulated * count / rows_count)
    return times.mean() / row["mean_time"] - 1, error, width


@pytest.mark.parametrize("row", ROWS, ids=row_name)
def test_bridge_meets_the_reference(row):
    check(row, 25_000 if row["cell"]["M"] < 10 else 3000)


def test_the_check_rejects_a_chain_that_starts_cold_after_the_quiet_time(monkeypatch):
    from sweep._methods.lifetimes.bridge import ramp_tables as ramps

    row = next(row for row in ROWS if row["cell"].get("loading_rate") == 100)
    monkeypatch.setattr(ramps, "_spread", lambda rates, t, dt: 0 * rates)
    with pytest.raises(AssertionError):
        check(row, 25_000)


# The quiet time

RAMPS = st.builds(
    lambda ends, M, rate, sign, k, b, dt: cell_of(
        **{"ends": ends, "M": M, "kappa": 1, "zeta": 1, "b": b, "stiffness": {1: k}},
        **{"speed" if ends == "fixed" else "loading_rate": sign * 10.0**rate},
        dt=dt / max(k, 1),
    ),
    st.sampled_from(["fixed", "open", "tethered"]),
    st.integers(2, 45),
    st.floats(-12, 2),
    st.sampled_from([1, -1]),
    st.sampled_from([0.3, 1, 4]),
    st.floats(12, 300),
    st.sampled_from([0, 0.01, 0.45]),
)


@settings(max_examples=60)
@given(RAMPS)
def test_the_mean_is_the_sum_over_modes(cell):
    chain = reduced(cell)
    t, (rates, V, W) = quiet.quiet_time(chain), chain.springs.modes
    loss = (1 - rates * cell.dt) ** round(t / cell.dt) - 1 if cell.dt else np.expm1(-rates * t)
    f = V[-1] * (cell.loading_rate + cell.speed) - V[0] * cell.loading_rate * (cell.ends == "open")
    expected = W @ (f * (t / rates + loss / rates**2))
    expected[-1] += cell.speed * t
    found = quiet.mean(chain, t)
    np.testing.assert_allclose(found.extension, expected, atol=1e-7)
    velocity = -V @ (f * loss / rates)
    np.testing.assert_allclose(found.velocity, velocity, atol=1e-9 * np.abs(velocity).max())


@pytest.mark.parametrize("dt", [0, 0.45])
@pytest.mark.parametrize("ends", ["open", "tethered"])
def test_a_long_chain_starts_half_relaxed(ends, dt):
    """The slow modes do not reach equilibrium in the quiet time."""
    cell = chain_of(ends=ends, M=50, b=30, loading_rate=0.2, dt=dt)
    chain, beads = reduced(cell), []
    for replica in range(1500):
        task = Task(cell, "bridge", 0, np.inf, np.array([replica]), [], 0, True)
        (paused,) = execute(task).paused
        beads.append(np.frombuffer(paused.state, np.float32, 50))
    rates, V, _ = chain.springs.modes
    t = (
        quiet.quiet_time(chain)
        + paused.steps * tuning.levels(chain, tuning.longest_step(chain)).step
    )
    kept = (1 - rates * dt) ** (2 * round(t / dt)) if dt else np.exp(-2 * rates * t)
    assert 0.2 < kept[0] < 0.9
    expected = (1 - kept) / (rates * (1 - rates * dt / 2))
    assert np.abs((beads @ V).var(axis=0) / expected - 1).max() < 4 * np.sqrt(2 / 1500)


@pytest.mark.parametrize("rate", [1e-3, 0.1, 1e3])
def test_the_quiet_times_bound_holds(rate, monkeypatch):
    """Where it can be seen: at a chance of 1 % and 10 %, with nothing skipped."""
    cell = chain_of(ends="tethered", M=3, b=7, loading_rate=rate)
    with monkeypatch.context() as patch:
        patch.setattr(quiet, "quiet_time", lambda chain: 0.0)
        times = lifetimes(cell, 4000)
    for share in (0.01, 0.1):
        assert quiet.break_chance(reduced(cell), np.quantile(times, share)) > share
    assert 0 < quiet.quiet_time(reduced(cell)) < times.min()


def test_max_time_within_the_quiet_time_censors_all():
    values = compute(chain_of(ends="open", M=4, b=30, loading_rate=1e-9), 40, max_time=1e6)
    assert (values["status"] == 2).all() and (values["first_passage_time"] == 1e6).all()


# The range of float32


def test_a_barrier_of_fifty_million_kT_only_delays_the_break():
    (row,) = (row for row in ROWS if row["cell"]["M"] == 1 and row["cell"]["b"] == 10)
    times = lifetimes(cell_of(**row["cell"] | {"b": 1e4}), 20_000)
    assert_moments(times, row["mean_time"] + (1e4 - 10) / 0.01, row["std_time"])


def test_a_long_chain_stretched_far_keeps_its_digits():
    near, far = (chain_of(ends="tethered", M=34, b=b, loading_rate=0.1) for b in (500, 9500))
    x, y = lifetimes(near, 3000), lifetimes(far, 3000) - 9000 / 0.1
    assert abs(x.mean() - y.mean()) < 4 * np.hypot(stats.sem(x), stats.sem(y))
    assert abs(x.std() / y.std() - 1) < 4 * np.hypot(width_error(x), width_error(y))


@pytest.mark.parametrize("M", [3, 40])
def test_the_fastest_ramps_drag_the_last_bond_to_its_threshold(M):
    rate, b = 9e11, 5
    t = np.sqrt(2 * b / rate)
    times = lifetimes(chain_of(ends="tethered", M=M, b=b, loading_rate=rate), 10_000)
    assert_moments(times, t * (1 + t / 3), np.sqrt(4 * t) / (rate * t))
    times = lifetimes(chain_of(ends="fixed", M=M, b=b, speed=rate), 10_000)
    assert_moments(times, b / rate, np.sqrt(2 * b / rate) / rate)


def test_the_slowest_ramp_is_none():
    row = next(row for row in ROWS if "std_time" not in row)
    check(row | {"cell": row["cell"] | {"loading_rate": 1e-240}}, 20_000)


# Slow ramps, from rates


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
    assert not found.doubt and found.rel_error < 0.01 * std / mean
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
]


def compare_with_lifetimes(chain, count, batches):
    cell = chain_of(**chain)
    found = by_rates(cell, batches)
    values = compute(cell, count, "bridge" if cell.gaussian else "langevin")
    times, counts = values["first_passage_time"], found.bond_counts
    offset, error = np.exp(found.log_mean) / times.mean() - 1, stats.sem(times) / times.mean()
    assert not found.doubt and abs(offset) < 4 * np.hypot(error, found.rel_error)
    width = found.force.std / abs(found.force.mean - cell.tension) * times.mean() / times.std() - 1
    assert abs(width) < 0.025 + 4 * width_error(times)
    p = counts / counts.sum()
    frequency = np.bincount(values["break_bond"] - 1, minlength=len(p)) / count
    spread = np.sqrt(p * (1 - p) * (1 / count + 1 / counts.sum()))
    assert (np.abs(frequency - p) <= 4 * spread + 1e-9).all()
    return offset, error, found.rel_error, width


@pytest.mark.parametrize("chain", BOTH_REACH, ids=str)
def test_rates_agree_with_lifetimes_where_both_reach(chain):
    compare_with_lifetimes(chain, 4000 if chain_of(**chain).gaussian else 1000, 32)


def test_a_batch_is_a_function_of_its_index_and_names_its_tensions():
    cell = chain_of(ends="fixed", M=3, b=12, speed=1e-6, tension=1)
    whole, part = compute(cell, 12, "rare"), compute(cell, [3, 4, 9], "rare")
    for name in whole:
        np.testing.assert_array_equal(part[name], whole[name][[3, 4, 9]])
    np.testing.assert_allclose(whole["held_tension"], 1 + 1e-6 * whole["held_time"] / 4)
    assert len(np.unique(whole["held_log_rate"])) == 12 * 4


def test_rates_stored_at_other_tensions_give_the_same_answer(monkeypatch):
    from sweep._methods.rates.slow_ramp import interpolation as held
    from sweep._methods.rates.slow_ramp import method as rare_ramp

    cell = chain_of(ends="open", M=5, b=10, loading_rate=1e-9)
    usual = by_rates(cell)
    caches = (held.stops, rare_ramp._plan)
    with monkeypatch.context() as patch:
        patch.setattr(held, "_STOPS", held._STOPS - 0.7)
        for cache in caches:
            cache.cache_clear()
        values = compute(cell, 32, "rare", seed=1)
    for cache in caches:
        cache.cache_clear()
    assert (values["held_time"] < held.stops(cell).times).all()
    other = SlowRamp().estimate(cell, values)
    assert abs(other.log_mean - usual.log_mean) < 4 * np.hypot(other.rel_error, usual.rel_error)


def test_a_ramp_too_fast_for_rates_is_flagged_and_then_refused():
    chain = UNITS | {"ends": "tethered", "M": 10, "b": 9}
    lagging, goal = cell_of(**chain, loading_rate=0.01), Goal(None, 0.05, np.inf)
    assert "too fast" in SlowRamp().doubt(lagging, goal) and "too fast" in by_rates(lagging).doubt
    assert not SlowRamp().doubt(cell_of(**chain, loading_rate=1e-5), goal)
    with pytest.raises(ValueError, match=r"too fast.*method='auto'"):
        sweep.run(sweep.Sweep(**chain, loading_rate=10, method="rare"), progress=False)


@pytest.mark.parametrize("rate", [1e-20, 1e-80, 1e-135, 1e-240])
def test_the_quiet_time_does_not_make_a_hopeless_ramp_look_cheap(rate):
    chain = UNITS | {"ends": "fixed", "M": 3, "b": 50, "speed": rate}
    assert sweep.plan(sweep.Sweep(**chain)).core_seconds > 1e9
    assert sweep.plan(sweep.Sweep(**chain, method="auto")).methods == ["rare"]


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


@pytest.mark.validate
@pytest.mark.parametrize("row", ROWS, ids=row_name)
def test_bridge_meets_the_reference_closely(row):
    count = 1_000_000 if "lattice" in row["source"] else 40_000
    offset, error, width = check(row, count)
    print(f"\nbridge {row_name(row)}, {count:,}: {offset:+.3%} +- {error:.3%}", end=" ")
    print(f"(row: {row['rel_error']:.3%}), width {width:+.2%}", end=" ")


@pytest.mark.validate
def test_bridge_on_a_tethered_chain_at_18_kT():
    (row,) = (row for row in HOOKEAN if row not in ROWS)
    offset, error, _ = check(row, 500)
    print(f"\nbridge {row_name(row)}, 500: {offset:+.1%} +- {error:.1%}", end=" ")


@pytest.mark.validate
@pytest.mark.parametrize(
    "chain", [*BOTH_REACH, {"ends": "open", "M": 34, "b": 30, "loading_rate": 4e-4}], ids=str
)
def test_rates_agree_closely_with_lifetimes(chain):
    count = 60_000 if chain_of(**chain).gaussian and chain["M"] < 10 else 10_000 // chain["M"] * 4
    offset, error, claimed, width = compare_with_lifetimes(chain, count, 256)
    print(f"\nrare over lifetimes, {chain}: {offset:+.3%} +- {error:.3%}", end=" ")
    print(f"(rare's rel_error {claimed:.3%}), width {width:+.1%}", end=" ")

"""Pulled and tethered chains, against independent values. Units are reduced unless given."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import sweep
from sweep._methods.interface.task import Task
from sweep._methods.lifetimes.bridge import bisection, induction
from sweep._methods.selection import execute
from sweep._model.chain import reduced
from sweep._model.ramp import ramp_of
from tests.support import MORE, assert_matches, cell_of, compute, row_name
from tests.support.ramps import UNITS, chain_of, width_error

HOOKEAN = [row for row in MORE if cell_of(**row["cell"]).kind.gaussian]
ROWS = [row for row in HOOKEAN if row["mean_time"] < 1e5]


def lifetimes(cell, count, **options):
    return compute(cell, count, **options)["first_passage_time"]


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


def test_the_check_rejects_a_chain_that_starts_cold_after_the_induction_time(monkeypatch):
    from sweep._methods.lifetimes.bridge import ramp_tables

    row = next(row for row in ROWS if row["cell"].get("loading_rate") == 100)
    monkeypatch.setattr(ramp_tables, "_spread", lambda rates, t, dt: 0 * rates)
    with pytest.raises(AssertionError):
        check(row, 25_000)


# The induction time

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
    t, (rates, V, W) = induction.induction_time(chain), chain.springs.modes
    loss = (1 - rates * cell.dt) ** round(t / cell.dt) - 1 if cell.dt else np.expm1(-rates * t)
    f = V[-1] * (cell.loading_rate + cell.speed) - V[0] * cell.loading_rate * (cell.ends == "open")
    expected = W @ (f * (t / rates + loss / rates**2))
    expected[-1] += cell.speed * t
    found = induction.mean_motion(chain, t)
    np.testing.assert_allclose(found.stretch, expected, atol=1e-7)
    velocity = -V @ (f * loss / rates)
    np.testing.assert_allclose(found.velocity, velocity, atol=1e-9 * np.abs(velocity).max())


@pytest.mark.parametrize("dt", [0, 0.45])
@pytest.mark.parametrize("ends", ["open", "tethered"])
def test_a_long_chain_starts_half_relaxed(ends, dt):
    """The slow modes do not reach equilibrium in the induction time."""
    cell = chain_of(ends=ends, M=50, b=30, loading_rate=0.2, dt=dt)
    chain, beads = reduced(cell), []
    for replica in range(1500):
        task = Task(cell, "bridge", 0, np.inf, np.array([replica]), [], 0, True)
        (paused,) = execute(task).paused
        beads.append(np.frombuffer(paused.state, np.float32, 50))
    rates, V, _ = chain.springs.modes
    t = (
        induction.induction_time(chain)
        + paused.steps * bisection.levels(chain, bisection.longest_step(chain)).step
    )
    kept = (1 - rates * dt) ** (2 * round(t / dt)) if dt else np.exp(-2 * rates * t)
    assert 0.2 < kept[0] < 0.9
    expected = (1 - kept) / (rates * (1 - rates * dt / 2))
    assert np.abs((beads @ V).var(axis=0) / expected - 1).max() < 4 * np.sqrt(2 / 1500)


@pytest.mark.parametrize("rate", [1e-3, 0.1, 1e3])
def test_the_induction_times_bound_holds(rate, monkeypatch):
    """Where it can be seen: at a chance of 1 % and 10 %, with nothing skipped."""
    cell = chain_of(ends="tethered", M=3, b=7, loading_rate=rate)
    with monkeypatch.context() as patch:
        patch.setattr(induction, "induction_time", lambda chain: 0.0)
        times = lifetimes(cell, 4000)
    for share in (0.01, 0.1):
        assert induction.break_chance(reduced(cell), np.quantile(times, share)) > share
    assert 0 < induction.induction_time(reduced(cell)) < times.min()


def test_max_time_within_the_induction_time_censors_all():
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


@pytest.mark.parametrize("rate", [1e-20, 1e-80, 1e-135, 1e-240])
def test_the_induction_time_does_not_make_a_hopeless_ramp_look_cheap(rate):
    chain = UNITS | {"ends": "fixed", "M": 3, "b": 50, "speed": rate}
    assert sweep.plan(sweep.Sweep(**chain)).core_seconds > 1e9
    assert sweep.plan(sweep.Sweep(**chain, method="auto")).methods == ["rare"]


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


@pytest.mark.parametrize("last", [0.9, 0.997])
def test_a_walls_force_follows_a_linker_that_stiffens_by_any_factor(last):
    """The linker is a worm-like chain, whose table ends at this share of its contour length."""
    x = np.linspace(-100, 300 * last, 4000)
    r = x / 300
    linker = sweep.Bond.table(x, 300 * (0.25 / (1 - r) - 0.25 - r / 4 + r * r / 2), b=240)
    bonds = {"potential": sweep.Bond.hooke(0.01, 60), "bonds": {"last": linker}}
    cell = cell_of(ends="fixed", M=1, zeta=1, speed=1, **bonds)
    r = np.linspace(0.05, 0.7, 14)
    force, stiffness = 0.25 / (1 - r) ** 2 - 0.25 + r, (0.5 / (1 - r) ** 3 + 1) / 300
    length = 300 * r + force / 0.01
    np.testing.assert_allclose(ramp_of(cell).force_at(length), force, rtol=1e-4)
    expected = length / (1 / stiffness + 1 / 0.01)
    np.testing.assert_allclose(ramp_of(cell).force_per_log_time(length), expected, rtol=0.01)

"""`rare` for harmonic chains, as a user meets it."""

import json
import logging
import shutil

import numpy as np
import pytest
from scipy import integrate, special, stats

import sweep
from sweep._analysis import report
from sweep._methods.interface.estimate import pooled
from sweep._methods.lifetimes.bridge import bisection
from sweep._methods.old_batches import reader_of
from sweep._methods.rates.harmonic import engine
from sweep._methods.rates.harmonic.settings import settings_for
from sweep._methods.selection import SELECTORS
from sweep._model.chain import reduced
from tests.support import (
    REFERENCE,
    ROOT,
    assert_matches,
    assert_same_results,
    barrier_of,
    cell_of,
    compute,
    row_name,
)
from tests.support.rates import RARE, frequencies, goal, one_bond, until_met


@pytest.fixture
def rebuilt(monkeypatch):
    """For tests that change how a model is built."""
    monkeypatch.setattr(engine, "estimator", lambda cell, thread: engine.Estimator(cell))


def assert_agree(one, other):
    assert abs(one.log_mean - other.log_mean) < 4 * np.hypot(one.rel_error, other.rel_error)
    (p, a), (q, b) = frequencies(one), frequencies(other)
    assert (abs(p - q) < 4.5 * np.hypot(a, b) + 3 / other.bond_counts.sum()).all(), (p, q)


@pytest.mark.parametrize("row", [r for r in REFERENCE if barrier_of(r) > 5.99], ids=row_name)
def test_reference_rows(row):
    """Where the barrier is low, the bounds on the systematic error are what is tested."""
    cell = cell_of(**row["cell"])
    found = until_met(cell, max(0.003, row["rel_error"], 1.3 * RARE.systematic_error(cell)))
    assert_matches(row, np.exp(found.log_mean), found.rel_error, *frequencies(found))


@pytest.mark.parametrize(
    ("chain", "outside"),
    [
        ({"ends": "open", "M": 2, "kappa": 3000, "dt": 1e-5}, False),
        ({"ends": "open", "M": 2, "kappa": 3000, "dt": 1e-4}, False),
        ({"ends": "open", "M": 2, "kappa": 3000, "dt": 5e-4}, True),
        ({"ends": "open", "M": 2, "kappa": 20_000, "dt": 4.3e-4}, True),
        ({"ends": "open", "M": 2, "kappa": 48_000, "dt": 1.98e-4}, True),  # nearly unstable
        ({"ends": "open", "M": 2, "kappa": 4000, "dt": 2e-5, "tension": 50}, False),
        ({"ends": "tethered", "M": 1, "kappa": 3000, "dt": 5e-5, "breaks_on": "extension"}, False),
        ({"ends": "fixed", "M": 1, "kappa": 1500}, False),
        ({"ends": "fixed", "M": 1, "kappa": 1500, "dt": 1e-3}, True),
        ({"ends": "fixed", "M": 1, "kappa": 1800, "dt": 3e-5, "threshold": {2: 0.9}}, False),
    ],
    ids=str,
)
def test_one_degree_of_freedom_to_a_thousandth(chain, outside):
    cell = cell_of(**chain)
    found = until_met(cell, 0.001)
    assert settings_for(cell).outside == outside and found.rel_error <= 0.001
    assert abs(found.log_mean - np.log(one_bond(cell))) < 4 * found.rel_error
    if chain["ends"] == "fixed":
        p, error = frequencies(found)
        assert abs(p[1] - (1 if "threshold" in chain else 0.5)) < 4 * error[1]


@pytest.mark.parametrize(
    "chain",
    [
        {"ends": "ring", "M": 4, "kappa": 1400},
        {"ends": "tethered", "M": 3, "kappa": 2000},
        {"ends": "open", "M": 3, "kappa": 3200, "tension": 70, "breaks_on": "extension"},
        {"ends": "fixed", "M": 3, "kappa": 2000, "stiffness": {1: 0.8}, "threshold": {3: 0.9}},
        {"ends": "ring", "M": 3, "kappa": 1300, "dt": 1e-4},
        {"ends": "open", "M": 4, "kappa": 2200, "dt": 5e-4, "stiffness": {2: 0.9}},
        {"ends": "open", "M": 40, "kappa": 4000, "dt": 2e-6, "threshold": {7: 0.7}},
    ],
    ids=str,
)
def test_rare_agrees_with_bridge(chain):
    cell, bridge = cell_of(**chain), SELECTORS["bridge"].methods[0]
    assert_agree(until_met(cell, 0.01), until_met(cell, 0.015 if cell.M < 9 else 0.05, 0, bridge))


@pytest.mark.parametrize(
    "chain",
    [
        {"ends": "fixed", "M": 2, "kappa": 1200, "dt": 4e-4, "threshold": {3: 0.95}},
        {"ends": "ring", "M": 5, "kappa": 2400, "dt": 1.2e-4, "stiffness": {2: 0.9}},
    ],
    ids=str,
)
def test_starts_inside_and_outside_agree(chain, monkeypatch, rebuilt):
    """Boundaries overlap here, and the second estimator needs no terms for that."""
    cell = cell_of(**chain)
    inside = RARE.estimate(cell, compute(cell, 2000, "rare"))
    assert not settings_for(cell).outside
    monkeypatch.setattr(engine, "settings_for", lambda _: settings_for(cell)._replace(outside=True))
    assert_agree(inside, RARE.estimate(cell, compute(cell, 8000, "rare", seed=1)))


@pytest.mark.parametrize("ends", ["fixed", "open", "ring", "tethered"])
@pytest.mark.parametrize("dt", [0, 1e-5])
def test_banded_and_modal_estimates_agree(ends, dt, monkeypatch, rebuilt):
    cell = cell_of(ends=ends, M=9, kappa=4000, dt=dt, stiffness={3: 0.95})
    modal = until_met(cell, 0.002)
    monkeypatch.setattr(bisection, "MODAL_UP_TO", 0)
    assert_agree(modal, until_met(cell, 0.002, seed=1))


@pytest.mark.parametrize("dt", [1e-12, 2e-12])
def test_a_tiny_step_only_moves_the_boundary(dt):
    """The first is too short for P - 1 to be resolved, and the second just long enough."""
    chain = {"ends": "open", "M": 2, "kappa": 20_000}
    found = until_met(cell_of(**chain, dt=dt), 8e-5)
    shift = 0.5826 * np.sqrt(4 * dt * 2000 * 200)  # Siegmund's, times u
    offset = found.log_mean - np.log(one_bond(cell_of(**chain)))
    assert abs(offset - shift) < 4 * found.rel_error < shift / 2


@pytest.mark.parametrize("breaks_on", ["both", "extension"])
@pytest.mark.parametrize("step", [0.02, 0.2, 0.5, 0.9])
def test_the_bounds_hold_at_a_low_barrier(breaks_on, step):
    """At 4 kT, with that share of the longest stable step."""
    kappa = 800 / (1 - step)
    cell = cell_of(ends="open", M=2, kappa=kappa, dt=step * 10 / kappa, breaks_on=breaks_on)
    values = compute(cell, 1000, "rare")
    offset = RARE.estimate(cell, values).log_mean - np.log(one_bond(cell))
    assert abs(offset) < RARE.systematic_error(cell) + 3 * pooled(values["log_rate"])[1] < 0.07


def test_doubling_the_run_changes_no_more_than_its_bound(monkeypatch, rebuilt):
    cell = cell_of(ends="open", M=8, kappa=4000)
    settings, (usual, error) = settings_for(cell), pooled(compute(cell, 8000, "rare")["log_rate"])
    longer = settings._replace(steps=2 * settings.steps, lost=2 * settings.lost)
    monkeypatch.setattr(engine, "settings_for", lambda _: longer)
    doubled = pooled(compute(cell, 8000, "rare", seed=1)["log_rate"])[0]
    assert abs(usual - doubled) < 4 * np.sqrt(2) * error + RARE.bias(cell) < 0.003


def test_intervals_cover_and_bond_errors_are_honest():
    (row,) = (r for r in REFERENCE if row_name(r) == "ends=fixed M=2 kappa=1600.0")
    runs = [until_met(cell_of(**row["cell"]), 0.01, seed) for seed in range(200)]
    hits = sum(found.log_low < np.log(row["mean_time"]) < found.log_high for found in runs)
    assert abs(hits - 190) < 3 * np.sqrt(200 * 0.95 * 0.05), hits
    z = np.array([(p - row["bond_probability"]) / error for p, error in map(frequencies, runs)])
    assert (abs(z.std(axis=0) - 1) < 4 / np.sqrt(2 * 200)).all()
    assert (abs(z.mean(axis=0)) < 4 / np.sqrt(200)).all()


def test_a_batch_depends_on_its_index_alone():
    for chain in ({"M": 5}, {"M": 40, "dt": 2e-6}):
        cell = cell_of(ends="ring", kappa=3000, **chain)
        whole, some = compute(cell, 40, "rare"), compute(cell, [3, 17, 39], "rare")
        for name in whole:
            np.testing.assert_array_equal(whole[name][[3, 17, 39]], some[name])


@pytest.mark.slow
def test_any_chain_that_it_takes_gets_an_estimate():
    rng = np.random.default_rng(0)
    for _ in range(60):
        ends, M = rng.choice(["open", "fixed", "ring", "tethered"]), rng.choice([3, 4, 9, 40])
        kappa = float(10 ** rng.uniform(3.3, 8))
        chain = {"ends": str(ends), "M": int(M), "kappa": kappa}
        chain["stiffness"] = {2: float(10 ** rng.uniform(-0.3, 2))}
        chain["threshold"] = {1: float(rng.uniform(0.85, 1.2))}
        chain["tension"] = float(rng.choice([0, 0.005])) * kappa
        limit = 20 / kappa / reduced(cell_of(**chain)).springs.fastest_rate
        cell = cell_of(**chain, dt=limit * float(rng.choice([0, 1e-6, 1e-3, 0.1, 0.5, 0.95])))
        if RARE.start_refusal(cell):
            continue
        found, exits = RARE.estimate(cell, compute(cell, 32, "rare")), settings_for(cell).exits
        assert np.isfinite([found.log_mean, found.rel_error, *found.bond_counts]).all(), cell
        rough = np.log(cell.time_unit) - exits.log_rate
        assert found.flag or abs(found.log_mean - rough) < 0.3 + 4 * found.rel_error, cell


def test_a_long_chain_warms_up():
    """It outlives 1 / rate by a quarter, and at first hardly breaks at all."""
    cell = cell_of(ends="open", M=256, kappa=2400)
    values = compute(cell, 32, "rare")
    found, times = RARE.estimate(cell, values), compute(cell, 1200)["first_passage_time"]
    error = np.hypot(found.rel_error, stats.sem(times) / times.mean())
    assert abs(found.log_mean - np.log(times.mean())) < 4 * error
    assert np.log(times.mean()) + pooled(values["log_rate"])[0] > 6 * error
    assert found.estimator == "rate+theory" and not found.flag

    shares = np.array([0.97, 0.8, 0.5, 0.1])
    whole, low, high = found.curve.at(np.quantile(times, 1 - shares))
    assert (abs(whole - shares) < 4 * np.sqrt(shares * (1 - shares) / len(times))).all()
    assert ((low < whole) & (whole < high)).all() and found.curve.source == "rate"
    t = np.linspace(0, 4 * found.curve.end, 4001)
    assert np.trapezoid(found.curve.at(t)[0], t) == pytest.approx(np.exp(found.log_mean), 1e-3)


def test_a_thousand_kT(client):
    spec = sweep.Sweep(ends="open", M=2, kappa=200_000, method="rare")
    summary = sweep.compare(sweep.run(spec, client=client, progress=False))
    # The exact mean time of one bond, with y = e sqrt(kappa / 2 kT), scaled by exp(-1000).
    top = np.sqrt(1000)
    scaled = integrate.quad(lambda y: np.exp(y * y - 1000) * special.erf(y), top - 1, top)[0]
    exact = 1000 + np.log(scaled * np.sqrt(np.pi) * 10 / (2 * 200_000))
    assert abs(summary.log_mean_time.item() - exact) < 4 * summary.rel_error.item() < 2e-4
    assert summary.reliable.item() and summary.estimator.item() == "rate"
    assert f"e+{int(exact / np.log(10))}" in report.table(summary)
    assert "inf" not in report.table(summary)


def test_which_batches_count_does_not_depend_on_scheduling(client, store):
    chain = {"ends": "open", "M": [3, 5], "kappa": 8000, "method": "rare"}
    tight = sweep.Sweep(**chain, rtol=0.003)
    at_once = sweep.run(tight, workers=1, chunk=7, progress=False)
    loose = sweep.run(sweep.Sweep(**chain, rtol=0.05), store, client=client, progress=False)
    assert loose.sizes["batch"] < at_once.sizes["batch"]
    assert "first_passage_time" not in loose
    sweep.run(tight, store, client=client, progress=False)
    assert_same_results(sweep.open(store), at_once)

    longer = sweep.run(
        sweep.Sweep(**chain | {"M": 7}, rtol=0.05), store, client=client, progress=False
    )
    assert_same_results(longer.sel(M=[3, 5], bond=at_once.bond), at_once)
    assert sweep.compare(longer).bond_frequency.count("bond").values.ravel().tolist() == [2, 4, 6]


def test_where_a_rate_does_not_give_the_mean_time(client, caplog, store):
    with pytest.raises(ValueError, match=r"kappa=400 has 2 kT.*bridge"):
        sweep.run(sweep.Sweep(ends="open", M=4, kappa=400, method="rare"), store)
    assert not store.exists()
    for chain in ({"M": 4, "kappa": 800}, {"M": 64, "kappa": 1600}):  # a low barrier, a slow start
        caplog.clear()
        with caplog.at_level(logging.WARNING, "sweep"):
            spec = sweep.Sweep(ends="open", **chain, method="rare", rtol=0.05)
            found = sweep.compare(sweep.run(spec, client=client, progress=False))
        assert not found.reliable.item()
        assert "bridge" in found.note.item() and "bridge" in caplog.text


def test_rtol_is_met_wherever_there_is_no_warning():
    cell = cell_of(ends="open", M=32, kappa=2500)
    bias = RARE.systematic_error(cell)
    assert RARE.warning(cell, goal(bias)) and not RARE.warning(cell, goal(1.3 * bias))
    assert bias < until_met(cell, 1.3 * bias).rel_error <= 1.3 * bias


def test_a_released_store_keeps_its_result_and_can_be_tightened(client, store):
    shutil.copytree(ROOT / "tests/data/format-1-rare.zarr", store)
    old = sweep.open(store).load()
    before, rates = sweep.compare(old), np.exp(old.log_rate.values.ravel())
    assert before.mean_time.item() == pytest.approx(1 / rates.mean(), 1e-12)
    assert before.rel_error.item() == pytest.approx(stats.sem(rates) / rates.mean(), 1e-12)

    stored = json.loads(old.specification)
    assert_same_results(sweep.run(sweep.Sweep(**stored), store, client=client, progress=False), old)
    tight = sweep.Sweep(**stored | {"rtol": 0.001})
    new = sweep.run(tight, store, client=client, progress=False)
    assert_same_results(new.isel(batch=slice(32)), old)
    after, fresh = sweep.compare(new), new.log_rate.values.ravel()[32:]
    assert after.used.item() == len(fresh) and after.rel_error.item() <= 0.001
    assert after.log_mean_time.item() == pytest.approx(-pooled(fresh)[0], abs=1e-4)
    assert abs(after.mean_time.item() / before.mean_time.item() - 1) < 4 * before.rel_error.item()


def test_gaps_among_released_batches_are_filled_and_not_mixed_in():
    cell = cell_of(ends="open", M=3, kappa=8000)
    values = compute(cell, 60, "rare")
    old = np.r_[0:10, 12:20]
    values["generation"][old], values["log_rate"][old] = 0, 0.0
    reader = reader_of(RARE, cell, values)
    assert reader.wanted(cell, values, goal(0.05)) == 32 + len(old)
    found = reader.estimate(cell, reader.usable(cell, values, ()))
    assert found.used == 40 and abs(found.log_mean - until_met(cell, 0.05).log_mean) < 0.02

"""The steps of `auto`: as long as `rtol` allows, and with an error that is stated."""

import json
import shutil

import numpy as np
import pytest

import sweep
from benchmarks.random_chains import random_chain
from sweep import Bond
from sweep._methods.interface.task import Task
from sweep._methods.lifetimes.langevin import long_steps, time_step
from sweep._methods.lifetimes.langevin.automatic import AutomaticLangevin
from sweep._methods.lifetimes.langevin.long_steps import quickest
from sweep._methods.selection import execute
from sweep._model.chain import reduced
from tests.support import ROOT, assert_same_results, cell_of, compute
from tests.support.bonds import exact_time
from tests.support.langevin import UNITS, mean_of, mean_with, step_of
from tests.support.rates import until_met

AUTO = AutomaticLangevin.label
LOW = UNITS | {"ends": "tethered", "M": 3, "potential": "morse", "depth": 24, "b": 28}
LOW |= {"tension": 1.25}


@pytest.fixture
def run(client):
    def run(store=None, chunk=None, **changes):
        spec = sweep.Sweep(**LOW | {"method": "auto"} | changes)
        return sweep.run(spec, store, client=client, chunk=chunk, progress=False)

    return run


def test_the_clock_takes_back_part_of_what_added_mass_adds_to_one_beads_life():
    cell = cell_of(**LOW | {"M": 1, "tension": 1.15})
    chain = reduced(cell)
    exact = exact_time(cell.backbone.energy, cell.tension, -12, chain.bonds.rest[0], cell.b)
    step, stated = quickest(cell, 0.026)
    mean, error = mean_with(cell, step, 200_000)
    assert step.friction > 1 and stated > 0.02
    assert abs(mean / exact - 1) < stated + 4 * error < 0.05
    plain, _ = mean_with(cell, step._replace(slowdown=0.0), 200_000)
    assert 0 < step.slowdown - 4 * error < plain / exact - 1
    assert abs(mean - exact) < abs(plain - exact) - 4 * error * exact


def test_the_correction_takes_most_of_the_error_out_of_a_heavy_bonds_step():
    heavy = LOW | {"ends": "open", "M": 2, "tension": 1.03, "mass": 30}
    cell, (usual, error) = cell_of(**heavy), mean_of(heavy, 40_000)
    errors = long_steps.errors_of(cell)
    for corrected, least in ((False, 0.03), (True, -0.01)):
        step = errors.step(2.2, corrected)
        mean, own = mean_with(cell, step, 100_000, seed=1)
        margin = 4 * np.hypot(error, own)
        assert least - margin < mean * (1 + step.slowdown) / usual - 1
        assert abs(mean / usual - 1) < errors.of(step) + margin
    assert errors.of(step) < 0.015 and step.h > 5 * step_of(heavy)


def test_a_step_stays_stable_when_the_other_bonds_between_walls_go_slack():
    """At rest they are five times softer, and a step that suited only that was 60 % off."""
    chain = UNITS | {"ends": "fixed", "M": 4, "potential": "morse", "depth": 197, "b": 79}
    chain |= {"tension": 4.4, "mass": 31, "speed": 2e-3}
    usual, error = mean_of(chain, 1000)
    step, stated = quickest(cell := cell_of(**chain), 0.02)
    mean, own = mean_with(cell, step, 1000, seed=1)
    assert abs(mean / usual - 1) < stated + 4 * np.hypot(error, own) < 0.1


@pytest.mark.slow
@pytest.mark.parametrize(
    "stiff",
    [Bond.hooke(30, 1.04), Bond.hooke(100, 0.5), Bond.morse(15, 60, b=3)],
    ids=["harmonic and high", "harmonic, with a share of the breaks", "Morse"],
)
def test_a_stiff_bond_with_a_small_gap_keeps_its_barrier(stiff):
    """Moving every b in by the same length made the first break twenty times too soon."""
    chain = UNITS | {"ends": "tethered", "M": 3, "tension": 1.4, "bonds": {2: stiff}}
    cell = cell_of(**chain | {"potential": Bond.morse(24, 1, b=28), "kappa": None})
    step, stated = quickest(cell, 0.01)
    mean, error = mean_with(cell, step, 1000)
    usual = compute(cell, 1000, "langevin", seed=1)["first_passage_time"].mean()
    assert abs(mean / usual - 1) < stated + 4 * np.sqrt(2) * error < 0.2


def test_a_tight_rtol_does_not_take_many_more_replicas_of_a_narrow_ramp():
    cell = cell_of(**LOW | {"depth": 400, "b": 113, "tension": 0, "loading_rate": 1e-3})
    assert AutomaticLangevin().pilot(cell, 0.01) == 128
    assert AutomaticLangevin().pilot(cell_of(**LOW), 0.1) == 256
    assert AutomaticLangevin().pilot(cell, 0.001) < 5000


def test_a_cell_stops_close_to_its_rtol_though_its_first_steps_have_more_error():
    for seed in range(4):
        found = until_met(cell_of(**LOW), 0.01, seed, AutomaticLangevin())
        assert 0.0097 < found.rel_error <= 0.01


NARROW = LOW | {"depth": 4000, "b": 240, "tension": 0, "loading_rate": 0.01, "mass": 3}


def test_a_narrow_ramps_distribution_is_not_shifted(run):
    """A slow clock once put the survival at the median at 0.34."""
    median = np.median(compute(cell_of(**NARROW), 2000, "langevin", seed=9)["first_passage_time"])
    found = sweep.survival(run(**NARROW), [median]).survival.item()
    assert abs(found - 0.5) < 4 * 0.5 * np.sqrt(1 / 128 + 1 / 2000)


def test_half_a_pilot_of_a_narrow_ramp_gives_intervals_that_cover():
    """Replicas of one tier share their step's error, so chance alone parts their means."""
    cell = cell_of(**NARROW | {"loading_rate": 1})
    pilot = AutomaticLangevin().pilot(cell, 0.01)
    times = np.array([compute(cell, pilot, AUTO, s)["first_passage_time"] for s in range(300)])
    errors = times.std(axis=1, ddof=1) / np.sqrt(pilot)
    covered = np.mean(abs(times.mean(axis=1) - times.mean()) < 1.96 * errors)
    assert pilot == 128 and abs(covered - 0.95) < 3 * np.sqrt(0.95 * 0.05 / 300)
    assert errors.std() < 0.1 * errors.mean()


def test_the_intervals_of_a_narrow_ramps_curves_allow_for_the_steps_error(run):
    ds = run(**NARROW)
    times, bias = ds.first_passage_time.values, float(ds.step_error.mean())
    curve = sweep.survival(ds, [median := np.median(times)]).squeeze()
    later, sooner = (np.mean(times > median * (1 + sign * bias)) for sign in (1, -1))
    assert curve.survival_low < later < 0.4 and 0.6 < sooner < curve.survival_high
    wide, plain = (
        sweep.force_density(each) for each in (ds, ds.assign(step_error=0 * ds.step_error))
    )
    more = wide.force_density_high - plain.force_density_high
    assert (more >= 0).all() and more.max() > 0.1 * plain.force_density.max()


def test_a_smaller_aim_never_takes_a_quicker_step_and_is_always_kept():
    for seed in range(25):
        chain = reduced(cell := cell_of(**random_chain(seed, beads=(1, 60))))
        speeds = []
        for aim in (0.01, 0.003, 1e-5):
            step, error = quickest(cell, aim)
            assert 0 <= error <= aim and 0 <= step.friction < 2
            speeds.append(step.h / time_step.step_cost(chain, step, chain.springs.bond_count))
        assert speeds == sorted(speeds, reverse=True) and speeds[-1] > 1e-9


def test_a_replica_is_the_same_in_any_task_however_often_it_is_paused():
    cell, indices = cell_of(**LOW), np.r_[240:270, 1020:1030, 5000]
    together, found = compute(cell, indices, AUTO), {}
    assert len(set(together["time_step"])) > 2
    fresh, paused = indices, []
    while len(fresh) or paused:
        outcome = execute(Task(cell, AUTO, 0, np.inf, fresh, paused, 0, False))
        found |= zip(outcome.finished, outcome.values.get("first_passage_time", ()), strict=True)
        fresh, paused = outcome.unstarted, outcome.paused
    assert [found[i] for i in indices] == together["first_passage_time"].tolist()


@pytest.mark.slow
def test_a_looser_rtol_takes_longer_steps_and_a_tighter_one_is_met_in_the_same_store(run, store):
    steps = []
    for rtol, chunk in ((0.05, None), (0.01, 700), (0.002, None)):
        ds = run(store, chunk, rtol=rtol)
        found = sweep.compare(ds).squeeze()
        times, bias = ds.first_passage_time, float(ds.step_error.mean())
        scatter = float(times.std(ddof=1) / times.mean() / np.sqrt(times.count()))
        assert found.method == "langevin" and found.reliable and not found.pending
        assert found.rel_error == pytest.approx(np.hypot(scatter, bias), rel=1e-4)
        assert found.rel_error <= rtol and 0.1 * rtol < bias <= rtol / 2
        steps.append(float(ds.time_step.mean()))
    assert steps[0] > 1.3 * steps[1] > 1.3**2 * steps[2]
    assert_same_results(ds, run(rtol=0.002))
    usual, error = mean_of(LOW, 100_000, seed=1)
    assert abs(found.mean_time / usual - 1) < 4 * np.hypot(error, found.rel_error)


def test_a_cell_of_an_earlier_release_goes_on_with_its_steps_beside_a_new_one(client, store):
    shutil.copytree(ROOT / "tests/data/format-2-moving-wall.zarr", store)
    arguments = json.loads(sweep.open(store).specification) | {"rtol": 0.005, "M": [20, 21]}
    ds = sweep.run(sweep.Sweep(**arguments), store, client=client, progress=False)
    old, new = (ds.sel(M=M).squeeze().dropna("replica", subset=["time_step"]) for M in (20, 21))
    by_name = compute(cell_of(**arguments | {"M": 20}), count := old.sizes["replica"], "langevin")
    np.testing.assert_array_equal(old.first_passage_time[256:], by_name["first_passage_time"][256:])
    assert count > 256 and old.step_error.isnull().all() and new.step_error.notnull().all()
    found = sweep.compare(sweep.open(store))
    assert found.reliable.all() and (found.rel_error <= 0.005).all() and not found.pending.any()


def test_a_given_dt_is_taken_by_every_replica(run):
    ds = run(dt=0.0625, rtol=0.05).squeeze()
    by_name = compute(cell_of(**LOW, dt=0.0625), ds.sizes["replica"], "langevin")
    np.testing.assert_array_equal(ds.first_passage_time, by_name["first_passage_time"])


def test_a_dataset_that_has_lost_the_steps_errors_is_not_taken_for_more_precise(run):
    ds = run(rtol=0.02)
    whole, without = (sweep.compare(each).rel_error for each in (ds, ds.drop_vars("step_error")))
    assert without >= whole

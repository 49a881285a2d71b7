"""Stores from before `rare` changed for anharmonic chains. Their releases made them, once."""

import json
import shutil

import numpy as np
import pytest
import xarray as xr

import sweep
from tests.support import ROOT, assert_same_results, files_of

DATA = ROOT / "tests/data"
RELEASED = json.loads((DATA / "format-2-rates.json").read_text())


@pytest.fixture
def run(client, store):
    def run(arguments):
        return sweep.run(sweep.Sweep(**arguments), store, client=client, progress=False)

    return run


def placed(name, store):
    shutil.copytree(DATA / name, store)
    return (ds := sweep.open(store)), json.loads(ds.specification)


@pytest.mark.parametrize("name", RELEASED)
def test_they_and_their_copies_give_their_mean_times(name, store, tmp_path):
    ds, _ = placed(name, store)
    plain = xr.open_zarr(store).load()
    plain.drop_encoding().to_zarr(copy := tmp_path / "copy.zarr", consolidated=False)
    for shown in (ds, plain, plain.drop_attrs(deep=False), sweep.open(copy)):
        found = sweep.compare(shown)
        expected = RELEASED[name]["mean_time"]  # the theory has a small say, and may improve
        np.testing.assert_allclose(found.mean_time.values.ravel(), expected, rtol=1e-4)
        assert found.used.values.ravel().tolist() == RELEASED[name]["used"]


@pytest.mark.parametrize("name", ["format-2-anharmonic.zarr", "format-2-moving-wall.zarr"])
def test_results_that_meet_their_goal_stay_as_they_are(name, run, store, client, tmp_path):
    ds, arguments = placed(name, store)
    found = sweep.compare(ds)
    assert found.reliable.all()
    widened = found.rel_error.values.ravel() / RELEASED[name]["rel_error"]
    assert (widened > 0.99).all() and (widened < 1.5).all()
    xr.testing.assert_identical(run(arguments), ds)
    assert files_of(store) == files_of(DATA / name)
    xr.open_zarr(store).load().drop_encoding().to_zarr(copy := tmp_path / "c", consolidated=False)
    assert_same_results(
        sweep.run(sweep.Sweep(**arguments), copy, client=client, progress=False), ds
    )


def test_a_tighter_rtol_adds_new_batches_which_meet_it_alone(run, store):
    old, arguments = placed("format-2-anharmonic.zarr", store)
    before = sweep.compare(old)
    new = run(arguments | {"rtol": 0.012})
    assert_same_results(sweep.open(store), new)
    assert_same_results(xr.open_zarr(store), new)
    assert_same_results(new.isel(batch=slice(32)), old)
    steady, ramp = (new.isel(loading_rate=i).squeeze() for i in (0, 1))
    assert (ramp.status > 0).sum() == 32  # it was precise enough
    after = sweep.compare(new)
    assert after.used.values.ravel().tolist() == [(steady.generation == 3).sum(), 32]
    assert after.reliable.all() and (after.rel_error <= 0.012).all()
    off = abs(np.log(after.mean_time / before.mean_time))
    assert (off <= 4 * np.hypot(before.rel_error, after.rel_error)).all()


def test_a_rate_that_counted_late_returns_is_no_longer_reliable_and_a_run_mends_it(run, store):
    """`langevin` gave this mean time, with 15,000 replicas."""
    old, arguments = placed("format-2-flat-top.zarr", store)
    assert RELEASED["format-2-flat-top.zarr"]["reliable"] == [True]
    before, after = (sweep.compare(ds).squeeze() for ds in (old, run(arguments)))
    assert not before.reliable and after.reliable
    for found in (before, after):
        assert abs(np.log(found.mean_time / 17_692)) < 3 * np.hypot(found.rel_error, 0.008)


def test_a_moving_wall_that_was_simulated_extends_to_a_speed_that_needs_rates(run, store):
    old, arguments = placed("format-2-moving-wall.zarr", store)
    grown = run(arguments | {"speed": 1e-9})
    assert_same_results(sweep.open(store), grown)
    found = sweep.compare(grown).squeeze()
    assert found.method.values.tolist() == ["rare", "langevin"] and found.reliable[0]
    assert found.mean_time[1] == sweep.compare(old).mean_time.item()


UNCHECKED = json.loads((DATA / "format-4-rates.json").read_text())
# Which cells may carry a fault: the steep wall's, and that of the long rod behind a linker.
SUSPECT = {"format-4-walls.zarr": [False, True, False, True], "format-4-linker.zarr": [False, True]}


@pytest.mark.parametrize("name", SUSPECT)
def test_batches_without_checks_keep_their_results_unless_a_check_might_fail(name, store):
    ds, suspect = placed(name, store)[0], np.array(SUSPECT[name])
    for shown in (ds, xr.open_zarr(store).load()):
        found = {k: v.values.ravel() for k, v in sweep.compare(shown).data_vars.items()}
        np.testing.assert_allclose(found["mean_time"], UNCHECKED[name]["mean_time"], rtol=1e-4)
        np.testing.assert_allclose(
            found["rel_error"][~suspect],
            np.array(UNCHECKED[name]["rel_error"])[~suspect],
            rtol=0.01,
        )
        assert found["reliable"].tolist() == (~suspect).tolist()
        assert ["run the sweep again" in note for note in found["note"]] == SUSPECT[name]


@pytest.mark.parametrize(
    ("name", "right_time"),
    [
        ("format-4-walls.zarr", 8.2e11),  # by the turnover formula
        ("format-4-linker.zarr", 1 / 4.72895e-18),
    ],
)
@pytest.mark.slow
def test_a_run_mends_suspect_batches_and_leaves_the_others(name, right_time, run, store):
    old, arguments = placed(name, store)
    old = old.load()
    new = run(arguments)
    assert_same_results(sweep.open(store), new)
    assert_same_results(new.isel(batch=slice(32))[list(old.data_vars)], old)
    assert ((new.generation == 3).any("batch").values.ravel() == SUSPECT[name]).all()
    found = {k: v.values.ravel() for k, v in sweep.compare(new).data_vars.items()}
    assert found["mean_time"][0] == sweep.compare(old).mean_time.values.ravel()[0]
    assert found["reliable"][:2].all() and not any("again" in note for note in found["note"])
    assert abs(np.log(found["mean_time"][1] / right_time)) < 4 * np.hypot(
        found["rel_error"][1], 0.01
    )
    files = files_of(store)
    run(arguments)
    assert files_of(store) == files

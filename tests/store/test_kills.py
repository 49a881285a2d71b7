"""SIGKILL of the coordinator, at exact moments of creation, writing, extension and upgrade."""

import functools
import itertools
import json
import math
import multiprocessing
import shutil
import signal
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
import zarr
from hypothesis import given, settings
from hypothesis import strategies as st

import sweep
from sweep._store.dataset import schema
from tests.support import ROOT, assert_same_results, victim

FIRST = {"ends": "open", "M": 3, "kappa": [500, 700], "replicas": 30, "max_time": 0.04}
LARGER = FIRST | {"kappa": [500, 600, 700], "b": [0.1], "replicas": 35, "max_time": None}
AUTO = {"ends": "open", "M": 3, "kappa": [300, 9000], "method": "auto", "rtol": 0.04}

# By the status that vouches for them; the first is NaN while pending.
TABLES = {
    "status": ("first_passage_time", "break_bond", "break_sign"),
    "batch_status": ("log_rate", "generation"),
}


@pytest.fixture(autouse=True, scope="module")
def small_blocks():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(schema, "_BLOCK", victim.BLOCK)
        yield


def run(client, arguments, store=None):
    return sweep.run(sweep.Sweep(**arguments), store, client=client, progress=False)


def changes_of(moment, arguments, store):
    """Those of a run that ended before that moment, or None if it was killed there."""
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(["tests.support.victim"])
    with tempfile.TemporaryDirectory() as folder:
        count = Path(folder) / "count"
        process = context.Process(target=victim.run_until, args=(moment, arguments, store, count))
        process.start()
        process.join(300)
        assert process.exitcode in (0, -signal.SIGKILL)
        return None if process.exitcode else int(count.read_text())


def rows(ds):
    """Each result, pending or not: where it is, its status and its values."""
    for status, names in TABLES.items():
        if status in ds:
            unit = ds[status].dims[-1]
            columns = [ds.ends, ds.kappa, ds[unit], *(ds[name] for name in (status, *names))]
            spread = (c.variable.set_dims(ds[status].sizes).values.ravel() for c in columns)
            for ends, kappa, index, *result in zip(*spread, strict=True):
                yield (ends, kappa, unit, index), *result


@functools.cache
def _truth(client, text):
    return {row for row in rows(run(client, json.loads(text))) if row[1]}


def truth(client, *requests):
    """What these compute in memory, undisturbed."""
    return set().union(*(_truth(client, json.dumps(arguments)) for arguments in requests))


def final_and_true(store, true):
    """Plain xarray opens the store and shows only true values. Returns those that are final."""
    if not (store / "zarr.json").exists():
        return set()
    with warnings.catch_warnings(action="error", category=UserWarning):
        plain = list(rows(xr.open_zarr(store, chunks=None).load()))
    times = {(place, time) for place, _, time, *_ in true}
    assert all((p, time) in times or (math.isnan(time) and not s) for p, s, time, *_ in plain)
    ours = {row for row in rows(sweep.open(store)) if row[1]}
    final = {row for row in plain if row[1] == 1}
    assert final <= ours <= true
    return final


def _format_1(client, store):
    """As the release made it from FIRST, with a variable whose name the upgrade needs."""
    shutil.copytree(ROOT / "tests/data/format-1-open.zarr", store)
    zarr.open_group(store).create_array("mass", data=np.array([7, 8]), dimension_names=["kappa"])
    with warnings.catch_warnings(action="ignore"):
        zarr.consolidate_metadata(store)


STORIES = {
    "creating": (lambda client, store: store.parent.mkdir(), FIRST),
    "filling a folder": (lambda client, store: store.mkdir(parents=True), FIRST | {"kappa": 500}),
    "extending": (lambda client, store: run(client, FIRST, store), LARGER),
    "upgrading": (_format_1, FIRST | {"max_time": 0.08}),
    "upgrading and extending": (_format_1, LARGER),
    "growing two tables": (
        lambda c, store: run(c, AUTO | {"kappa": [300], "rtol": 0.5}, store),
        AUTO,
    ),
}


def kill_then_finish(client, folder, story, sample=None):
    prepare, arguments = STORIES[story]
    prepare(client, (start := folder / "start") / "killed.zarr")
    true = truth(client, arguments, AUTO if arguments is AUTO else FIRST)
    before, expected = final_and_true(start / "killed.zarr", true), run(client, arguments)
    assert arguments is not AUTO or (expected.status.any() and expected.batch_status.any())

    def anew(name):
        return shutil.copytree(start, folder / name) / "killed.zarr"

    moments = itertools.count(1)
    if sample:
        last = changes_of(math.inf, arguments, anew("whole"))
        moments = np.random.default_rng(0).choice(last, sample, replace=False) + 1
    kills = 0
    for moment in moments:
        ended = changes_of(moment, arguments, store := anew(str(moment)))
        if ended and not sample:
            break
        kills += not ended
        assert before <= final_and_true(store, true)
        assert_same_results(run(client, arguments, store), expected)
        for consolidated in (True, False):
            assert_same_results(
                xr.open_zarr(store, chunks=None, consolidated=consolidated), expected
            )
        assert [path.name for path in store.parent.iterdir()] == [store.name]
        if prepare is _format_1:
            (kept,) = store.glob("_sweep/kept/*/mass")
            assert zarr.open_array(kept)[:].tolist() == [7, 8]
    return kills


@pytest.mark.parametrize(
    "story",
    [
        "upgrading and extending",
        pytest.param("creating", marks=pytest.mark.slow),
        pytest.param("growing two tables", marks=pytest.mark.slow),
    ],
)
def test_a_kill_at_seeded_moments(story, client, tmp_path):
    kill_then_finish(client, tmp_path, story, 3 if "upgrading" in story else 2)


SAMPLES = {"creating": 12, "filling a folder": 12, "extending": 20, "growing two tables": 25}


@pytest.mark.validate
@pytest.mark.parametrize("story", STORIES)
def test_a_kill_at_every_moment_of_an_upgrade_and_at_many_others(story, client, tmp_path):
    kills = kill_then_finish(client, tmp_path, story, SAMPLES.get(story))
    print(f"\n{kills} kills while {story}", end=" ")
    assert kills > SAMPLES.get(story, 80) / 2


WHOLE = {"ends": ["fixed", "open"], "M": 3, "kappa": [500, 600, 700], "replicas": 45}
HORIZONS = [0.02, 0.04, None]
REQUESTS = st.fixed_dictionaries(
    {
        "ends": st.sampled_from(["open", WHOLE["ends"]]),
        "M": st.just(3),
        "kappa": st.lists(st.sampled_from(WHOLE["kappa"]), min_size=1, max_size=2),
        "replicas": st.sampled_from([10, 25, 45]),
        "max_time": st.sampled_from(HORIZONS),
    }
)


@settings(max_examples=3)
@given(st.lists(st.tuples(REQUESTS, st.none() | st.integers(1, 70)), min_size=2, max_size=4))
def test_any_sequence_of_runs_kills_and_extensions(client, steps):
    true = truth(client, *(WHOLE | {"max_time": max_time} for max_time in HORIZONS))
    with tempfile.TemporaryDirectory() as folder:
        store, kept = Path(folder) / "killed.zarr", set()
        for arguments, moment in [*steps, (steps[0][0], None)]:
            if moment:
                changes_of(moment, arguments, store)
            else:
                spec, ds = sweep.Sweep(**arguments), run(client, arguments, store)
                asked = ds.sel(kappa=list(spec.kappa)).isel(replica=slice(spec.replicas))
                if "ends" in ds.dims:
                    asked = asked.sel(ends=arguments["ends"])
                followed = asked.first_passage_time >= (spec.max_time or np.inf)
                assert ((asked.status == 1) | followed).all()
            before, kept = kept, final_and_true(store, true)
            assert before <= kept

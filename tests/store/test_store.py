"""Resuming, extending, damage and the lock."""

import json
import os
import threading
import time
from dataclasses import replace

import numpy as np
import pytest
import xarray as xr

import sweep
from sweep._methods.interface.tables import REPLICAS
from sweep._methods.lifetimes import driver
from sweep._release import versions
from sweep._scheduling import job
from sweep._scheduling.ledger import Ledger
from sweep._store import lock
from sweep._store.dataset import memory, schema
from sweep._store.dataset.results import Results
from tests.support import assert_same_results, assert_stored, cli, files_of

BASE = {"ends": "open", "M": [4, 6], "kappa": [800, 1200], "replicas": 30}


@pytest.fixture
def run(client, store):
    def run(**changes):
        return sweep.run(sweep.Sweep(**BASE | changes), store, client=client, progress=False)

    return run


@pytest.fixture
def computed(monkeypatch):
    """The replicas that workers finish, as they finish."""
    seen, simulate = [], driver.simulate

    def counting(task, *rest):
        outcome = simulate(task, *rest)
        seen.extend((task.cell, int(replica)) for replica in outcome.finished)
        return outcome

    monkeypatch.setattr(driver, "simulate", counting)
    return seen


def test_a_finished_store_needs_no_cluster(run, store, monkeypatch):
    first, before = run(), files_of(store)
    monkeypatch.setattr(job, "connect", None)
    xr.testing.assert_identical(run(), first)
    xr.testing.assert_identical(run(M=4, replicas=5, max_time=0.01), first)
    assert files_of(store) == before


@pytest.mark.parametrize(
    ("changes", "new"),
    [
        ({"replicas": 45}, 4 * 15),
        ({"kappa": [700, 800, 1000, 1200]}, 4 * 30),
        ({"ends": ["fixed", "open"]}, 4 * 30),
        ({"b": [0.1]}, 0),
        ({"threshold": {2: [0.9, 1]}}, 4 * 30),
        ({"dt": [0, 1e-5], "M": [3, 4, 6], "replicas": 31}, 12 * 31 - 4 * 30),
    ],
    ids=str,
)
def test_extension_computes_only_what_is_new(changes, new, run, store, client, computed):
    run()
    computed.clear()
    grown = run(**changes)
    assert len(computed) == new
    fresh = sweep.run(sweep.Sweep(**BASE | changes), client=client, progress=False)
    for ds in (
        grown,
        sweep.open(store),
        xr.open_zarr(store),
        xr.open_zarr(store, consolidated=False),
    ):
        assert_same_results(ds, fresh)
    assert len([p for p in (store / "status").rglob("*") if p.is_file()]) == 2  # nothing stale


def test_a_longer_max_time_follows_only_the_censored(run, computed):
    ds = run(max_time=0.05)
    for max_time in (0.3, None):
        censored = int((ds.status == 2).sum())
        computed.clear()
        ds = run(max_time=max_time)
        assert len(computed) == censored > 0
        assert_stored(ds, sweep.Sweep(**BASE, max_time=max_time))


def test_a_request_beside_the_stored_grid(run, store):
    run()
    ds = run(M=4, kappa=24_000, max_time=0.1, replicas=10)
    assert_stored(ds, sweep.Sweep(**BASE))
    assert ds.status.sel(kappa=24_000).sum("replica").values.tolist() == [2 * 10, 0]
    assert ds.first_passage_time.sel(M=6, kappa=24_000).isnull().all()
    report = cli("status", store).stdout
    assert "not asked for" in report and "130 of 130 replicas" in report and "Finished" in report


def test_values_a_rounding_error_apart_are_one_cell(run, computed):
    third = 1000 / 3
    run(kappa=third)
    computed.clear()
    assert run(kappa=np.nextafter(third, 0)).kappa.values.tolist() == [third] and not computed


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"seed": 5}, "seed is 0 in the store and 5 here"),
        ({"method": "euler", "dt": 1e-5}, "method is 'bridge' in the store and 'euler' here"),
        (
            {"kappa": range(1, 201), "b": range(1, 251)},
            "with the stored values, .* cells",
        ),
        ({"kappa": 24_000}, "budget"),
    ],
)
def test_a_refusal_leaves_the_store_untouched(changes, message, run, store):
    run()
    before = files_of(store)
    with pytest.raises(ValueError, match=message):
        run(**changes)
    assert files_of(store) == before


DAMAGE = {
    "flip": lambda file: file.write_bytes(
        (data := file.read_bytes())[:20] + bytes([data[20] ^ 1]) + data[21:]
    ),
    "truncate": lambda file: file.write_bytes(file.read_bytes()[:-5]),
    "empty": lambda file: file.write_bytes(b""),
    "remove": lambda file: file.unlink(),
}


@pytest.mark.parametrize(
    ("damage", "variable"),
    [
        ("flip", "first_passage_time"),
        ("truncate", "status"),
        ("empty", "break_sign"),
        ("remove", "first_passage_time"),
        ("remove", "status"),
    ],
)
def test_a_damaged_chunk_is_computed_again(damage, variable, run, store, computed, monkeypatch):
    monkeypatch.setattr(schema, "_BLOCK", 30)
    good = run()
    DAMAGE[damage](store / variable / "c/1/0/0")
    (stray := store / variable / "c/1/0/0.123.partial").write_bytes(b"x")
    assert sweep.open(store).status.sum("replica").values.tolist() == [[30, 30], [0, 30]]
    computed.clear()
    run()
    assert len(computed) == 30 and not stray.exists()
    assert_same_results(xr.open_zarr(store), good)


@pytest.mark.parametrize("damage", ["flip", "remove"])
def test_damaged_ids_cost_no_result(damage, run, store, computed):
    good = run()
    DAMAGE[damage](store / "replica_id/c/0/0/0")
    computed.clear()
    assert_same_results(run(), good)
    assert_same_results(xr.open_zarr(store), good)
    assert not computed


def test_damaged_coordinates_and_metadata_are_mended(run, store):
    good = run()
    (store / "kappa/c/0").write_bytes(b"")
    (store / "status/zarr.json").write_bytes(b"{")
    assert_same_results(run(), good)
    assert_same_results(xr.open_zarr(store, consolidated=False), good)
    assert b"{" in files_of(store / "_sweep/damaged").values()


@pytest.mark.parametrize(("damage", "variable"), [("flip", "log_rate"), ("remove", "generation")])
def test_a_damaged_batch_is_computed_again(damage, variable, run, store, monkeypatch):
    monkeypatch.setattr(schema, "_BLOCK", 8)
    good = run(method="rare", M=3, kappa=8000, rtol=0.005)
    assert good.sizes["batch"] > 8
    DAMAGE[damage](store / variable / "c/0/0/0")
    assert not sweep.open(store).status[0, 0, :8].any()
    assert_same_results(run(method="rare", M=3, kappa=8000, rtol=0.005), good)


def test_a_second_writer_is_refused_by_name(run, store):
    run()
    held = lock.Lock(store)
    with pytest.raises(ValueError, match=f"locked: process {os.getpid()} of"):
        run(replicas=40)
    assert f"Running: process {os.getpid()}" in cli("status", store).stdout
    held.release()
    assert run(replicas=40).status.all()


def test_of_many_contenders_one_wins(run, store):
    run()
    held, barrier = [], threading.Barrier(6)

    def contend():
        barrier.wait()
        try:
            held.append(lock.Lock(store))
        except ValueError:
            return

    threads = [threading.Thread(target=contend) for _ in range(6)]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    assert len(held) == 1
    held[0].release()


def test_a_holder_on_another_machine_is_judged_by_its_heartbeat(run, store, monkeypatch):
    run()
    monkeypatch.setattr(lock, "HEARTBEAT", 0.05)
    with monkeypatch.context() as patch:
        patch.setattr(lock, "_machine", lambda: "another")
        far = lock.Lock(store)
    with pytest.raises(ValueError, match="locked"):
        run(replicas=40)
    far._released.set()  # frozen, or dead
    time.sleep(0.1)
    monkeypatch.setattr(lock, "STALE", 1)
    assert run(replicas=40).status.all()
    with pytest.raises(sweep.RunError, match="taken over"):
        far.verify()


def test_growth_in_small_steps_copies_a_table_a_few_times():
    results = Results.new(sweep.Sweep(ends="open", M=[3, 4], kappa=[800, 900], method="auto"))
    copied, times = 0, np.arange(1, 2001) / 7
    for length in range(1, 2001):
        before, results = results, results.resized(results.layout, {REPLICAS: length})
        arrays = (r.arrays[REPLICAS]["status"] for r in (before, results))
        copied += 0 if np.may_share_memory(*arrays) else length
        values = {"first_passage_time": times[[length - 1]], "status": np.array([2])}
        results.record(REPLICAS, 2, np.array([length - 1]), values)
    assert copied < 6 * 2000
    ds = results.dataset()
    np.testing.assert_array_equal(ds.first_passage_time.sel(M=4, kappa=800), times)
    assert ds.first_passage_time.count() == ds.replica_id.count() == 2000


@pytest.mark.parametrize(
    ("line", "file"),
    [
        ("0::/slurm/job_7/step_0", "slurm/job_7/memory.max"),
        ("4:cpu,memory:/slurm/job_7/step_0", "memory/slurm/job_7/memory.limit_in_bytes"),
        ("0::/", "memory.max"),
    ],
)
def test_the_memory_limit_is_the_jobs(line, file, run, store, tmp_path, monkeypatch):
    (tmp_path / "cgroup").write_text(f"3:cpuset:/\n{line}\n")
    (tmp_path / file).parent.mkdir(parents=True, exist_ok=True)
    (tmp_path / file).write_text("100000000\n")
    (tmp_path / "slurm/job_7/step_0").mkdir(parents=True)
    (tmp_path / "slurm/job_7/step_0/memory.max").write_text("max\n")
    monkeypatch.setattr(memory, "_MEMBERSHIP", tmp_path / "cgroup")
    monkeypatch.setattr(memory, "_GROUPS", tmp_path)
    with pytest.raises(ValueError, match="88 MB of memory, more than half of the 100 MB"):
        run(replicas=10**6)
    assert not store.exists()


def test_the_workers_libraries_are_recorded(run, store, monkeypatch):
    theirs, complete = versions() | {"numpy": "9.9"}, Ledger.record
    monkeypatch.setattr(
        Ledger,
        "record",
        lambda self, task, outcome: complete(self, task, replace(outcome, versions=theirs)),
    )
    assert json.loads(run().versions) == [versions(), theirs]
    assert json.loads(xr.open_zarr(store).versions) == [versions(), theirs]

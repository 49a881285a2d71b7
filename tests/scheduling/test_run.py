"""Running a sweep on Dask, and the dataset that it gives."""

import json
import logging
import pickle
import subprocess
import sys
import warnings

import numpy as np
import pytest
import xarray as xr
from distributed import Client, SchedulerPlugin
from hypothesis import given
from hypothesis import strategies as st

import sweep
from sweep._methods.interface.task import Task
from sweep._methods.lifetimes import driver
from sweep._model.chain import reduced
from sweep._scheduling import pace, pool
from tests.support import (
    assert_same_results,
    assert_stored,
    cell_of,
    files_of,
    loopback_cluster,
)

SPEC = sweep.Sweep(ends=["fixed", "open"], M=[3, 40], kappa=[900, 1200], replicas=70)


@pytest.mark.parametrize(("workers", "chunk"), [(1, None), (3, 9), (2, 1000)])
def test_results_do_not_depend_on_workers_or_chunks(workers, chunk):
    assert_stored(sweep.run(SPEC, workers=workers, chunk=chunk, progress=False), SPEC)


def test_a_cell_is_the_same_alone_and_differs_by_seed(client):
    grid = sweep.run(SPEC, client=client, progress=False).sel(ends="open", M=[3], kappa=[1200])
    alone = {"ends": "open", "M": 3.0, "kappa": 1200.0, "replicas": 70}
    assert_same_results(
        sweep.run(sweep.Sweep(**alone), client=client, chunk=1, progress=False), grid
    )
    other = sweep.run(sweep.Sweep(**alone, seed=1), client=client, progress=False)
    assert (other.first_passage_time != grid.first_passage_time).all()
    assert client.status == "running"


def test_the_dataset(client, store):
    spec = sweep.Sweep(ends=["open", "ring"], M=4, kappa=900, b=[0.1], replicas=50, max_time=0.1)
    ds = sweep.run(spec, store, client=client, progress=False)
    assert dict(ds.status.sizes) == {"ends": 2, "M": 1, "kappa": 1, "b": 1, "replica": 50}
    assert (ds.zeta.dims, ds.zeta.item(), ds.first_passage_time.dtype) == ((), 10, np.float64)
    assert set(np.unique(ds.status)) == {1, 2}
    assert ((ds.status == 2) == (ds.first_passage_time == 0.1)).all()
    assert ds.status.flag_meanings == "pending broken censored"
    assert all("long_name" in ds[name].attrs for name in ds.variables)
    assert sweep.Sweep(**json.loads(ds.specification)) == spec and ds.format_version == 5
    assert {"breakage-sweep", "numba", "zarr"} <= set(json.loads(ds.versions)[0])
    xr.testing.assert_identical(sweep.open(store), ds)
    for consolidated in (None, False):
        with warnings.catch_warnings(action="error"):
            plain = xr.open_zarr(store, consolidated=consolidated).load()
        xr.testing.assert_identical(plain, ds)
        assert plain.status.dtype == np.int8
    xr.testing.assert_identical(sweep.compare(xr.open_zarr(store)), sweep.compare(ds))


def test_a_script_needs_no_main_guard_and_listens_on_loopback(tmp_path):
    (script := tmp_path / "script.py").write_text(
        "import psutil, sweep, time\n"
        "job = sweep.submit(sweep.Sweep(ends='open', M=8, kappa=2400, replicas=4000))\n"
        "seen = set()\n"
        "while not job.done():\n"
        "    seen |= {s.laddr.ip for s in psutil.Process().net_connections()}\n"
        "    time.sleep(0.05)\n"
        "print(int(job.result().status.sum()), *seen)\n"
    )
    done = subprocess.run([sys.executable, script], capture_output=True, text=True, timeout=120)
    assert (done.returncode, done.stdout) == (0, "4000 127.0.0.1\n")
    assert "4,000 of 4,000 replicas, finished" in done.stderr and "\r" not in done.stderr


def test_import_is_light():
    code = (
        "import sys, sweep, sweep._cli\n"
        "print(*{'numba', 'dask', 'distributed', 'matplotlib', 'numpy'} & set(sys.modules))\n"
        "import kernels.bridge, kernels.euler, kernels.walk\n"
        "print(*{'dask', 'xarray', 'zarr'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "\n\n"


class Census(SchedulerPlugin):
    name = "census"

    def start(self, scheduler):
        self.scheduler, self.most, self.keys, self.workers = scheduler, 0, set(), set()

    def transition(self, key, start, finish, *args, **kwargs):
        self.most = max(self.most, len(self.scheduler.tasks))
        self.keys.add(key)
        self.workers.add(kwargs.get("worker"))


def test_the_current_client_a_bounded_window_and_readable_names(monkeypatch):
    # Each task travels alone, on any machine. A bundle of no length would fit into a full window.
    monkeypatch.setattr(pace, "_BUNDLE_SECONDS", 1e-9)
    monkeypatch.setattr(pace, "RATE", np.inf)
    in_flight, submit = [], pool.Pool.submit

    def submit_and_count(self, bundles):
        submit(self, bundles)
        in_flight.append(self.load.tasks)

    monkeypatch.setattr(pool.Pool, "submit", submit_and_count)
    with loopback_cluster(workers=2) as cluster, Client(cluster):
        cluster.scheduler.add_plugin(census := Census())
        census.start(cluster.scheduler)
        sweep.run(sweep.Sweep(ends="open", M=4, kappa=600, replicas=600), chunk=1, progress=False)
        assert len(census.keys) == 600
        assert max(in_flight) <= 128
        assert census.most <= 2 * 128  # the window, and as many released but not yet forgotten
        assert all(key.startswith("bridge_open_M4-kappa=600-") for key in census.keys)

        census.workers.clear()
        sweep.run(sweep.Sweep(ends="open", M=8, kappa=2400, replicas=5000), progress=False)
        assert len(census.workers - {None}) == 2  # one cell, and both workers


def test_a_cluster_or_an_address_serves_as_client(client):
    spec = sweep.Sweep(ends="open", M=4, kappa=600, replicas=20)
    for target in (client.cluster, client.scheduler.address.removeprefix("tcp://")):
        assert_stored(sweep.run(spec, client=target, progress=False), spec)
    assert client.submit(abs, -1).result() == 1


def test_a_failing_cell_does_not_stop_the_others(client, store, monkeypatch):
    simulate = driver.simulate

    def faulty(task, *rest):
        if task.cell.kappa == 700:
            raise OSError("the node's disk is on fire")
        return simulate(task, *rest)

    spec = sweep.Sweep(ends="open", M=4, kappa=[600, 700, 800], replicas=40)
    with monkeypatch.context() as patch:
        patch.setattr(driver, "simulate", faulty)
        with pytest.raises(sweep.RunError, match=r"M=4, kappa=700: OSError: .*on fire") as caught:
            sweep.run(spec, store, client=client, chunk=10, progress=False)
    assert sweep.open(store).status.sum("replica").values.tolist() == [[40, 0, 40]]
    assert_same_results(caught.value.partial, sweep.open(store))
    assert_stored(sweep.run(spec, store, client=client, progress=False), spec)


def test_a_failing_cell_is_reported_once_and_not_as_done(client, caplog, capsys, monkeypatch):
    class Unpicklable(Exception):
        pass

    def faulty(task, *rest):
        raise Unpicklable("no such luck")

    monkeypatch.setattr(driver, "simulate", faulty)
    monkeypatch.setattr(logging.getLogger("distributed"), "handlers", [caplog.handler])
    with pytest.raises(sweep.RunError, match="Unpicklable: no such luck") as caught:
        sweep.run(sweep.Sweep(ends="open", M=4, kappa=600, replicas=40), client=client)
    assert "no such luck" not in caplog.text
    assert "in faulty" in caught.value.__cause__.__notes__[0]  # the worker's traceback is kept
    assert capsys.readouterr().err.endswith("0 of 40 replicas (0% of the work), failed\n")


def test_a_worker_that_lacks_a_library_is_named(client, monkeypatch):
    def faulty(*_):
        raise ModuleNotFoundError("No module named 'numba'")

    monkeypatch.setattr(driver, "simulate", faulty)
    with pytest.raises(sweep.RunError, match=r"worker \d on .* cannot import .*'numba'"):
        sweep.run(sweep.Sweep(ends="open", M=4, kappa=600), client=client, progress=False)


def test_a_worker_with_another_release_is_named(client, monkeypatch):
    monkeypatch.setattr(pool, "RELEASE", "9.9+other")
    with pytest.raises(
        sweep.RunError, match=r"worker \d on .* has breakage-sweep 0\..*9\.9\+other"
    ):
        sweep.run(SPEC, client=client, progress=False)


def test_other_folders_are_never_overwritten(tmp_path):
    (tmp_path / "thesis").mkdir()
    (tmp_path / "thesis/draft.tex").write_text("years of work")
    xr.Dataset({"a": ("x", [1])}).to_zarr(tmp_path / "other.zarr", consolidated=False)
    before = files_of(tmp_path)
    for name in ("thesis", "thesis/draft.tex", "other.zarr"):
        with pytest.raises(ValueError, match="is not a breakage-sweep store"):
            sweep.run(SPEC, tmp_path / name)
    assert files_of(tmp_path) == before


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"workers": 0}, "workers: must be 1 or more"),
        ({"chunk": 2.5}, "chunk: must be a whole number"),
        ({"budget": -1}, "budget: must be above 0"),
        ({"client": 7}, "client must be a Dask client"),
        ({"client": "nonsense"}, "not a scheduler's address"),
        ({"store": "s3://bucket/a.zarr"}, "a folder on a file system"),
    ],
)
def test_bad_options(options, message, store):
    with pytest.raises(ValueError, match=message):
        sweep.run(SPEC, **{"store": store} | options)
    assert not store.exists()


def test_a_sweep_out_of_reach_is_refused_with_the_ways_out(client, store):
    typo = {"ends": "open", "M": 8, "kappa": [2000, 24_000], "replicas": 20}
    with pytest.raises(ValueError, match=r"years.*kappa=24000.*120 kT.*max_time.*rare.*budget"):
        sweep.run(sweep.Sweep(**typo), store)
    assert not store.exists()
    assert "budget" in sweep.plan(sweep.Sweep(**typo)).warnings[0]
    limited = sweep.Sweep(**typo, max_time=1)
    with pytest.raises(ValueError, match="budget of 1e-09 core-hours"):
        sweep.run(limited, budget=1e-9)
    assert (sweep.run(limited, client=client, progress=False).status.sel(kappa=24_000) == 2).all()


def test_plan():
    made = sweep.plan(sweep.Sweep(ends="open", M=8, kappa=[2400, 3400]))
    assert [cell.barrier for cell in made.cells] == pytest.approx([12, 17])
    assert made.cells[0].parameters == {"M": 8, "kappa": 2400}
    assert 30 < made.cells[1].core_seconds / made.cells[0].core_seconds < np.exp(5)
    assert made.store_bytes == 2 * 1000 * 22 and not made.warnings


@given(st.lists(st.integers(0, 30), unique=True))
def test_a_task_travels_whole_and_small(indices):
    cell = cell_of(ends="ring", M=10_000, kappa=2400)
    reduced(cell).springs.H.sum()  # matrices that exist must stay behind
    for fresh in (np.array(indices, np.int64), np.arange(7, 200_000)):
        sent = pickle.dumps(Task(cell, "bridge", 0, np.inf, fresh, [], 2, True))
        assert len(sent) < 1000
        np.testing.assert_array_equal(pickle.loads(sent).fresh, fresh, strict=True)

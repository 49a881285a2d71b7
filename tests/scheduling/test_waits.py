"""Every wait is bounded or says what it waits for, and a run tells the truth about its end."""

import threading
from concurrent.futures import CancelledError
from dataclasses import replace

import numpy as np
import pytest
from distributed import Client
from distributed.core import Status

import sweep
from sweep._clusters import connect
from sweep._methods.interface import cost
from sweep._methods.lifetimes import driver
from sweep._methods.rates.harmonic.method import HarmonicRate
from sweep._methods.rates.method import Batches
from sweep._scheduling.progress import Snapshot
from sweep._store.dataset.results import Results
from tests.support import (
    ENDLESS,
    QUICK,
    assert_stored,
    cli,
    loopback_cluster,
    wait_until,
    worker_command,
    write_toml,
)

TINY = QUICK | {"replicas": 10}


@pytest.fixture
def submit():
    """Jobs that end with the test."""
    jobs = []

    def start(keys, **options):
        jobs.append(sweep.submit(sweep.Sweep(**keys), progress=False, **options))
        return jobs[-1]

    yield start
    for job in jobs:
        job.cancel()


def test_a_failure_while_a_failure_is_handled_is_still_a_failure(
    client, store, tmp_path, monkeypatch
):
    def no_memory(*_):
        raise MemoryError

    monkeypatch.setattr(driver, "simulate", no_memory)
    monkeypatch.setattr(Results, "dataset", no_memory)
    file = write_toml(tmp_path / "sweep.toml", **TINY)
    ended = cli("run", file, "--store", store, "--scheduler", client.scheduler.address)
    assert ended.exit_code == 1 and "MemoryError" in ended.stderr
    assert "0 of 10 replicas (0% of the work), failed" in ended.stderr and not ended.stdout
    assert "MemoryError" in cli("status", store).stdout


def test_a_store_is_not_called_complete_while_an_earlier_sweep_is_not(
    client, store, submit, tmp_path
):
    submit(ENDLESS, store=store, client=client).cancel()
    file = write_toml(tmp_path / "sweep.toml", **QUICK)
    said = cli("run", file, "--store", store, "--scheduler", client.scheduler.address).stdout
    assert "is complete" not in said and "an earlier one has not" in said


def test_progress_says_what_its_percentage_counts():
    shown = Snapshot(0.16, 30_000, 60_000, "replica", 2, 30, "running")
    assert str(shown).startswith("30,000 of 60,000 replicas (16% of the work), about 30 s left")


@pytest.mark.slow
def test_a_worker_that_dask_pauses_for_its_memory_is_reported(spawn, submit, caplog):
    with loopback_cluster(workers=0) as cluster:
        job = submit(QUICK, client=cluster)
        small = spawn(*worker_command(cluster.scheduler_address, "--memory-limit", "50MB"))
        wait_until(lambda: "waiting for 1 core that Dask has paused" in repr(job), 40)
        assert "--memory-limit 0" in caplog.text and not job.done()
        large = spawn(*worker_command(cluster.scheduler_address, "--memory-limit", "0"))
        assert_stored(job.result(60), sweep.Sweep(**QUICK))
        small.kill()
        large.kill()


def test_tasks_are_taken_back_from_a_paused_worker(submit, monkeypatch):
    """Its one thread is busy with other work, so that our tasks wait there when it pauses."""
    monkeypatch.setattr("sweep._scheduling.pool._PAUSED_AFTER", 0.2)
    with loopback_cluster(workers=1) as cluster, Client(cluster, set_as_default=False) as client:
        (worker,), other_work = cluster.workers.values(), threading.Event()
        monkeypatch.setattr(threading, "_other_work", other_work, raising=False)
        busy = client.submit(lambda: __import__("threading")._other_work.wait(60))
        wait_until(lambda: worker.state.executing)
        job = submit(TINY, client=client)
        wait_until(lambda: worker.state.ready)
        worker.loop.add_callback(setattr, worker, "status", Status.paused)
        wait_until(lambda: worker.status == Status.paused)
        other_work.set()
        assert busy.result(30)
        cluster.scale(2)
        assert_stored(job.result(20), sweep.Sweep(**TINY))


def test_a_run_without_progress_says_what_it_waits_for(submit, caplog, monkeypatch):
    monkeypatch.setattr("sweep._scheduling.watchdog.PATIENCE", 0.3)
    monkeypatch.setattr("sweep._scheduling.watchdog._TASKS_MISSED", 0)
    frozen, simulate = threading.Event(), driver.simulate
    monkeypatch.setattr(driver, "simulate", lambda *given: frozen.wait(60) and simulate(*given))
    with loopback_cluster(workers=0) as cluster:
        job = submit(TINY, client=cluster)
        wait_until(lambda: "s: waiting for workers." in caplog.text, 20)
        cluster.scale(1)
        wait_until(lambda: "waiting for the workers, which may be busy" in repr(job), 20)
        frozen.set()
        assert_stored(job.result(30), sweep.Sweep(**TINY))
    assert caplog.text.count("No progress for") < 10


def test_a_cluster_that_never_starts_is_cancelled_or_given_up(submit, monkeypatch):
    released = threading.Event()
    monkeypatch.setattr(connect, "embedded", lambda workers: released.wait(30))
    monkeypatch.setattr(connect, "_ABANDON_AFTER", 0)
    try:
        (job := submit(TINY, workers=1)).cancel()
        with pytest.raises(CancelledError):
            job.result(0)
        monkeypatch.setattr(connect, "_START_WITHIN", 0.3)
        with pytest.raises(sweep.RunError, match="did not start or answer"):
            submit(TINY, workers=1).result(20)
    finally:
        released.set()


def run_in_a_task():
    job = sweep.submit(sweep.Sweep(**TINY), progress=False)
    try:
        return job.result(20)
    finally:
        job.cancel()


def test_a_sweep_runs_inside_a_task_that_holds_the_only_thread():
    with loopback_cluster(workers=1) as cluster, Client(cluster) as client:
        assert_stored(client.submit(run_in_a_task).result(60), sweep.Sweep(**TINY))


RARE = {"ends": "open", "M": 3, "kappa": 8000, "method": "rare"}


@pytest.fixture
def no_sample_counts(monkeypatch):
    """The indices of the batches that are computed. A batch is planned at a second."""
    asked = []

    def sample(key, indices, progress):
        asked.extend(indices)
        assert len(asked) < 10_000, "the run went on"
        return Batches(np.full(len(indices), -np.inf), np.zeros((len(indices), 2)), [])

    monkeypatch.setattr(HarmonicRate, "sampler", lambda self, cell: sample)
    monkeypatch.setattr(cost.Cost, "in_seconds", lambda self: self._replace(each=1.0, fixed=0.0))
    return asked


def test_the_budget_holds_when_a_cell_asks_for_more(no_sample_counts, client, store):
    options = {"client": client, "progress": False, "budget": 0.1, "chunk": 100}
    with pytest.raises(sweep.RunError, match=r"2,120 batches more.* the budget of 0\.1") as caught:
        sweep.run(sweep.Sweep(**RARE), store, **options)
    assert len(no_sample_counts) < 360
    summary = sweep.compare(caught.value.partial)
    assert not summary.reliable and "no sample of 32 batches led to a break" in summary.note.item()
    with pytest.raises(ValueError, match="over the budget"):
        sweep.run(sweep.Sweep(**RARE), store, **options)


def test_a_cell_in_which_nothing_counts_is_given_up_for_good(no_sample_counts, client, store):
    for error in (sweep.RunError, ValueError):
        with pytest.raises(error, match="no sample of 2,152 batches led to a break"):
            sweep.run(sweep.Sweep(**RARE), store, client=client, progress=False, chunk=500)


def test_a_run_that_costs_far_more_than_its_estimate_stops(client, submit, monkeypatch):
    simulate = driver.simulate
    monkeypatch.setattr(driver, "simulate", lambda *given: replace(simulate(*given), seconds=3600))
    with pytest.raises(sweep.RunError, match="far over its estimate and the budget of 1 core"):
        submit(QUICK | {"replicas": 20_000}, client=client, budget=1, chunk=1).result(20)

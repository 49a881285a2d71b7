"""Real processes and real signals."""

import resource
import signal
import sys
import threading

import numpy as np
import pytest

import sweep
from sweep._scheduling import backlog, pool
from sweep._store import lock
from tests.support import (
    DIE_AT_A_TASK,
    ENDLESS,
    QUICK,
    SWEEP,
    assert_stored,
    cli,
    finished_count,
    loopback_cluster,
    wait_until,
    worker_command,
    write_toml,
)

pytestmark = pytest.mark.slow


def start_run(spawn, tmp_path, store, *options, **keys):
    file = write_toml(tmp_path / "sweep.toml", **ENDLESS | keys)
    process = spawn(*SWEEP, "run", file, "--store", store, *options)
    wait_until(lambda: process.poll() is not None or finished_count(store) >= 400)
    assert process.poll() is None, process.said()
    return process


@pytest.mark.parametrize(("sent", "code"), [("SIGINT", 130), ("SIGTERM", 143), ("SIGKILL", -9)])
def test_signals(sent, code, spawn, tmp_path, store, client):
    process = start_run(spawn, tmp_path, store, "--workers", 1)
    report = cli("status", store).stdout
    assert f"Running: process {process.pid}" in report and "400     400      100%" in report
    with pytest.raises(ValueError, match=f"process {process.pid}"):
        sweep.run(sweep.Sweep(**QUICK), store)
    process.send_signal(getattr(signal, sent))
    assert process.wait(30) == code
    assert "Traceback" not in process.said()
    assert ("run the same call again" in process.said()) == (sent != "SIGKILL")
    with pytest.raises(sweep.RunError, match="run the same call again"):
        sweep.attach(store).result()
    more = sweep.Sweep(**QUICK | {"replicas": 500})
    assert_stored(sweep.run(more, store, client=client, progress=False), more)


def test_a_script_that_ends_saves_its_job(spawn, store):
    code = (
        "import sweep, time\n"
        "from sweep._scheduling import coordinator\n"
        "coordinator._SAVE_EVERY = 1e9\n"
        f"job = sweep.submit(sweep.Sweep(**{ENDLESS}), {str(store)!r}, workers=1)\n"
        "while job.partial().status.sum() < 400: time.sleep(0.1)\n"
    )
    assert (process := spawn(sys.executable, "-c", code)).wait(120) == 0, process.said()
    assert finished_count(store) >= 400 and lock.live_holder(store) is None


def test_a_full_disk(spawn, tmp_path, store, client):
    """A limit on file size makes the same writes fail, and needs no root."""
    keys = {"ends": "open", "M": 4, "kappa": 800, "replicas": 20_000}
    file = write_toml(tmp_path / "sweep.toml", **keys)
    sweep.run(sweep.Sweep(**keys | {"replicas": 100}), store, client=client, progress=False)
    command = (*SWEEP, "run", file, "--store", store, "--scheduler", client.scheduler.address)
    process = spawn(*command)
    resource.prlimit(process.pid, resource.RLIMIT_FSIZE, (40_000, 40_000))
    assert process.wait(120) == 1
    assert "File too large" in process.said() and "run the same call again" in process.said()
    assert "Traceback" not in process.said() and not list(store.rglob("*.partial"))
    assert finished_count(store) >= 100
    assert_stored(sweep.open(store), sweep.Sweep(**keys), complete=False)
    assert spawn(*command).wait(120) == 0
    assert_stored(sweep.open(store), sweep.Sweep(**keys))


def test_a_lost_scheduler(spawn, tmp_path, store, scheduler):
    spawn(*worker_command(scheduler.address))
    process = start_run(spawn, tmp_path, store, "--scheduler", scheduler.address)
    scheduler.kill()
    assert process.wait(30) == 1
    assert "scheduler was lost" in process.said() and "run the same call again" in process.said()
    assert "Traceback" not in process.said()
    assert_stored(sweep.open(store), sweep.Sweep(**QUICK))


def test_a_frozen_scheduler(scheduler, store, monkeypatch):
    monkeypatch.setattr(pool, "SILENCE", 2)
    job = sweep.submit(sweep.Sweep(**QUICK), store, client=scheduler.address, progress=False)
    wait_until(lambda: "waiting for workers" in repr(job))
    scheduler.send_signal(signal.SIGSTOP)
    try:
        with pytest.raises(sweep.RunError, match="scheduler was lost"):
            job.result(60)
    finally:
        scheduler.send_signal(signal.SIGCONT)


def test_every_worker_killed_again_and_again(spawn, store):
    spec = sweep.Sweep(ends="open", M=8, kappa=2400, replicas=8000)
    with loopback_cluster(workers=0) as cluster:
        cluster.scheduler.allowed_failures = 0  # each death then reaches the coordinator
        job = sweep.submit(spec, store, client=cluster, progress=False)
        for delay in np.random.default_rng(0).uniform(0, 1.5, 5):
            worker = spawn(*worker_command(cluster.scheduler_address))
            wait_until(lambda: any(w.processing for w in list(cluster.scheduler.workers.values())))
            threading.Event().wait(delay)
            worker.kill()
            wait_until(lambda: not cluster.scheduler.workers)
        assert not job.done()
        worker = spawn(*worker_command(cluster.scheduler_address))
        assert_stored(job.result(120), spec)
        worker.kill()


def test_a_task_that_kills_every_worker_is_given_up(spawn, monkeypatch):
    monkeypatch.setattr(backlog, "_MOST_LOSSES", 2)
    with loopback_cluster(workers=0) as cluster:
        cluster.scheduler.allowed_failures = 0
        job = sweep.submit(sweep.Sweep(**QUICK), client=cluster, progress=False)
        for _ in range(2):
            spawn(*worker_command(cluster.scheduler_address, "--preload", DIE_AT_A_TASK)).wait(60)
        with pytest.raises(sweep.RunError, match="M=8, kappa=1400: KilledWorker"):
            job.result(60)


def test_a_worker_without_the_package_is_named(spawn):
    hide = "import sys; sys.modules['sweep'] = None"
    with loopback_cluster(workers=0) as cluster:
        job = sweep.submit(sweep.Sweep(**QUICK), client=cluster, progress=False)
        spawn(*worker_command(cluster.scheduler_address, "--name", "bare", "--preload", hide))
        with pytest.raises(sweep.RunError, match=r"worker bare on .* cannot import breakage-sweep"):
            job.result(60)

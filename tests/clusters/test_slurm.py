"""On a real Slurm. `make test-slurm` starts a private one and runs these."""

import os
import re
import shutil
import signal
import socket
import subprocess
import sys
import time
from pathlib import Path

import psutil
import pytest

import sweep
from sweep._clusters.script import jobqueue
from sweep._store import lock
from tests.support import (
    ENDLESS,
    QUICK,
    ROOT,
    SWEEP,
    assert_listens_on_loopback_only,
    assert_same_results,
    assert_stored,
    finished_count,
    wait_until,
    write_toml,
)

pytestmark = pytest.mark.slurm


def slurm(*command):
    return subprocess.check_output(command, text=True).strip()


def jobs(state="PD,R,CG", name="sweep-worker"):
    return slurm(
        "squeue", "--noheader", "--format=%i", f"--states={state}", f"--name={name}"
    ).split()


@pytest.fixture(autouse=True)
def nothing_left_behind(tmp_path):
    assert "sweeptest" in slurm("scontrol", "show", "config"), "these tests cancel jobs"
    yield
    wait_until(lambda: not jobs(), 30)

    def workers():
        commands = (" ".join(p.info["cmdline"] or ()) for p in psutil.process_iter(["cmdline"]))
        return [command for command in commands if str(tmp_path / "shared") in command]

    wait_until(lambda: not workers(), 30)


@pytest.fixture
def arguments(tmp_path, store):
    def make(keys, **changes):
        profile = {"cluster": "slurm", "cores": 1, "memory": "2GB", "walltime": "00:20:00"}
        profile |= {"interface": "lo", "shared_temp_directory": str(tmp_path / "shared")}
        file = write_toml(tmp_path / "profile.toml", **profile | changes)
        return write_toml(tmp_path / "sweep.toml", **keys), "--store", store, "--cluster", file

    return make


def test_a_sweep_survives_scancel(spawn, arguments, store, tmp_path):
    keys = {"ends": "open", "M": 8, "kappa": [2000, 2400], "replicas": 120_000}
    process = spawn(*SWEEP, "run", *arguments(keys, max_jobs=2))
    wait_until(lambda: len(jobs("R")) == 2 and finished_count(store))
    first = jobs("R")
    assert "tls://127.0.0.1" in slurm("scontrol", "write", "batch_script", first[0], "-")
    secrets = list((tmp_path / "shared").rglob("*.key"))
    assert secrets and all(path.stat().st_mode & 0o077 == 0 for path in secrets)
    assert_listens_on_loopback_only(process.pid)
    slurm("scancel", *first)
    wait_until(lambda: set(jobs("R")) - set(first))
    assert process.wait(300) == 0, process.said()
    assert "Traceback" not in process.said()
    assert not list((tmp_path / "shared").iterdir()) and not list(tmp_path.glob("slurm-*"))
    assert_same_results(sweep.open(store), sweep.run(sweep.Sweep(**keys), progress=False))


def test_workers_are_replaced_before_their_walltime(spawn, arguments, store):
    process = spawn(*SWEEP, "run", *arguments(ENDLESS, walltime="00:00:40"))
    (first,) = wait_until(lambda: jobs("R"))
    wait_until(lambda: set(jobs("R")) - {first})
    assert "TIMEOUT" not in slurm("scontrol", "show", "job", first)
    process.send_signal(signal.SIGINT)
    assert process.wait(60) == 130 and "Traceback" not in process.said()
    assert_stored(sweep.open(store), sweep.Sweep(**QUICK))


def test_a_worker_with_little_memory_does_not_pause(spawn, arguments, store):
    """Any worker holds more than 80 % of this once it has loaded numba."""
    keys = {"ends": "open", "M": 8, "kappa": 2400, "replicas": 30_000}
    process = spawn(*SWEEP, "run", *arguments(keys, memory="200MB"))
    assert process.wait(150) == 0, process.said()
    assert "paused" not in process.said() and finished_count(store) == 30_000


def test_a_worker_that_the_user_lets_pause_is_reported(spawn, arguments):
    limited = arguments(ENDLESS, worker_extra_args=["--memory-limit", "200MB"])
    process = spawn(*SWEEP, "run", *limited)
    wait_until(lambda: "waiting for 1 core that Dask has paused" in process.said())
    assert "--memory-limit 0" in process.said()
    process.terminate()
    assert process.wait(60) == 143


def test_waiting_in_the_queue(spawn, arguments):
    held = arguments(ENDLESS, max_jobs=3, job_extra_directives=["--hold"])
    process = spawn(*SWEEP, "run", *held)
    wait_until(lambda: "waiting for 3 jobs in the queue" in process.said())
    slurm("scancel", removed := jobs()[0])
    wait_until(lambda: len(now := jobs()) == 3 and removed not in now)
    process.terminate()
    assert process.wait(60) == 143


def test_little_work_takes_one_job(spawn, arguments, store):
    process = spawn(*SWEEP, "run", *arguments(QUICK, max_jobs=4, cores=2, processes=2), "--detach")
    assert process.wait(60) == 0, process.said()
    job, seen = sweep.attach(store), set()
    wait_until(lambda: seen.update(jobs()) or job.done())
    assert len(seen) == 1
    assert_stored(job.result(), sweep.Sweep(**QUICK))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"queue": "absent"}, "invalid partition specified: absent"),
        ({"python": "/no/such/python"}, "/no/such/python: No such file"),
    ],
)
def test_the_batch_systems_own_words_are_reported(changes, message, spawn, arguments):
    process = spawn(*SWEEP, "run", *arguments(QUICK, **changes))
    assert process.wait(120) == 1
    assert message in process.said() and "Traceback" not in process.said()


def test_a_strict_site_with_spaces_in_its_paths(spawn, arguments, store, tmp_path):
    changes = {"shared_temp_directory": f"{tmp_path}/shared 100%", "log_directory": "~/my logs"}
    environment = os.environ | {"HOME": str(tmp_path), "SBATCH_PARTITION": "absent"}
    process = spawn(*SWEEP, "run", *arguments(QUICK, queue="strict", **changes), env=environment)
    assert process.wait(120) == 0, process.said()
    assert_stored(sweep.open(store), sweep.Sweep(**QUICK))
    assert {path.suffix for path in (tmp_path / "my logs").iterdir()} >= {".log", ".out", ".err"}
    assert not (tmp_path / "~").exists()


def test_the_coordinators_script_at_a_strict_site():
    trial = ("sbatch", "--test-only", "--partition=strict")
    assert subprocess.run([*trial, "--wrap=true"], capture_output=True).returncode
    slurm(*trial, ROOT / "deploy/coordinator.sbatch")


def as_another_cluster(folder):
    """Commands that reach this Slurm only as the cluster `far`. Real ones would need slurmdbd."""
    folder.mkdir()
    elsewhere = '[ "$1" = --clusters=far ] || exit 0; shift; '
    for name, text in {
        "sbatch": 'grep -q clusters=far "$1" && grep -v clusters=far "$1" | '
        'REAL | sed "s/$/ on cluster far/"',
        "squeue": elsewhere + 'echo "CLUSTER: far"; REAL "$@"',
        "scancel": elsewhere + 'REAL "$@"',
    }.items():
        (folder / name).write_text(f"#!/bin/sh\n{text.replace('REAL', shutil.which(name))}\n")
        (folder / name).chmod(0o755)
    return {"PATH": f"{folder}:{os.environ['PATH']}"}


@pytest.mark.parametrize("cluster", ["here", "far"])
def test_queued_jobs_are_found_wherever_they_are(cluster, spawn, arguments, tmp_path):
    directives, environment = ["--hold"], {"SQUEUE_PARTITION": "gpu", "SCANCEL_PARTITION": "gpu"}
    if cluster == "far":
        directives, environment = ["--hold", "--clusters=far"], as_another_cluster(tmp_path / "bin")
    held = arguments(ENDLESS, max_jobs=2, job_extra_directives=directives)
    process = spawn(*SWEEP, "run", *held, env=os.environ | environment)
    kept, removed = wait_until(lambda: len(now := jobs()) == 2 and now)
    slurm("scancel", removed)
    wait_until(lambda: set(jobs()) - {kept, removed}, 40)  # so the run has asked Slurm
    time.sleep(2)
    assert kept in jobs() and len(jobs()) == 2
    process.terminate()
    assert process.wait(60) == 143 and "may be left" not in process.said()


def test_jobs_that_outlive_the_controller_are_named(spawn, arguments, tmp_path):
    own = Path(shutil.copy(os.environ["SLURM_CONF"], tmp_path))
    held = arguments(ENDLESS, job_extra_directives=["--hold"])
    process = spawn(*SWEEP, "run", *held, env=os.environ | {"SLURM_CONF": str(own)})
    (job,) = wait_until(jobs)
    with socket.socket() as deaf:  # from now on the run finds no controller
        deaf.bind(("127.0.0.1", 0))
        down = f"SlurmctldPort={deaf.getsockname()[1]}\nMessageTimeout=2"
        own.write_text(re.sub(r"SlurmctldPort=\d+", down, own.read_text()))
        process.terminate()
        assert process.wait(120) == 143
    left = jobs()
    slurm("scancel", job)
    assert left == [job] and "Unable to contact slurm controller" in process.said()
    assert f"Remove them with: scancel {job}\n" in process.said()


def test_a_users_own_jobqueue_cluster(tmp_path):
    with jobqueue().SLURMCluster(
        cores=1,
        memory="2GB",
        interface="lo",
        job_name="sweep-worker",
        log_directory=str(tmp_path),
        security=True,
        shared_temp_directory=str(tmp_path),
        scheduler_options={"dashboard_address": "127.0.0.1:0"},
        worker_extra_args=["--dashboard-address", "127.0.0.1:0"],
    ) as cluster:
        cluster.adapt(maximum_jobs=1)
        assert_stored(sweep.run(sweep.Sweep(**QUICK), client=cluster), sweep.Sweep(**QUICK))


def test_the_coordinator_as_a_job_that_requeues(arguments, store, tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}:{os.environ['PATH']}")
    keys = {"ends": "open", "M": 8, "kappa": 2400, "replicas": 80_000}
    script = ROOT / "deploy/coordinator.sbatch"
    job = slurm("sbatch", "--parsable", f"--chdir={tmp_path}", script, *arguments(keys))
    wait_until(lambda: finished_count(store))
    slurm("scancel", "--batch", "--signal=USR1", job)  # as Slurm does near the time limit
    wait_until(lambda: job in jobs("PD", "sweep"))
    assert 0 < finished_count(store) < 80_000 and not lock.live_holder(store)
    # Cut Slurm's two-minute delay short, but not to nothing: a node refuses a job that returns
    # in the same second in which its credential was revoked.
    slurm("scontrol", "update", f"JobId={job}", "StartTime=now+3")
    wait_until(lambda: not jobs(name="sweep"), 400)
    ended = slurm("scontrol", "show", "job", job)
    assert "JobState=COMPLETED" in ended and "Restarts=1" in ended, ended
    assert_stored(sweep.open(store), sweep.Sweep(**keys))

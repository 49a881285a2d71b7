"""Job scripts, and batch systems other than Slurm, whose commands are stand-ins here."""

import json
import os
import re
import subprocess
import sys
import threading
import types

import dask
import psutil
import pytest

from sweep._clusters import batch
from tests.support import ENDLESS, QUICK, ROOT, SWEEP, cli, wait_until, write_toml

PROFILE = {"cluster": "slurm", "cores": 16, "memory": "2GB", "walltime": "01:00:00"}


@pytest.fixture
def printed(tmp_path):
    def print_script(**changes):
        keys = {key: value for key, value in (PROFILE | changes).items() if value is not None}
        file = write_toml(tmp_path / "profile.toml", **keys)
        return cli("run", ROOT / "examples/open.toml", "--cluster", file, "--print-script").output

    return print_script


@pytest.mark.parametrize(
    ("changes", "present", "absent"),
    [
        ({}, "#SBATCH -N 1\n", None),
        ({"job_extra_directives": "--nodes=1-1"}, "#SBATCH --nodes=1-1\n", "-N 1"),
        ({"job_directives_skip": ["-N"]}, "#SBATCH -n 1\n", "-N 1"),
        ({"job_directives_skip": "--mem"}, "#SBATCH -t 01:00:00\n", "--mem="),
        ({"cluster": "sge"}, "#$ -S /bin/bash\n#$ -pe smp 16\n", None),
        ({"cluster": "sge", "cores": 1}, "#$ -S /bin/bash\n", "-pe"),
        ({"cluster": "sge", "job_extra_directives": ["-pe omp 16"]}, "-pe omp 16", "smp"),
        ({"env_extra": ["module load x"]}, "\nmodule load x\n", None),
        ({"extra": ["--resources", "x=1"]}, " --resources x=1 ", None),
        ({"cluster": "htcondor", "disk": "1GB", "walltime": None}, "--tls-key", "Error"),
        ({"cluster": "htcondor", "disk": "1GB"}, "'walltime': this system takes none", "#!"),
        ({"cluster": "htcondor", "walltime": None}, "disk is required", "#!"),
        ({}, " --memory-limit 0 ", None),
        ({"cluster": "pbs"}, "#PBS -o /dev/null\n#PBS -e /dev/null\n", None),
        ({"cluster": "pbs", "job_extra_directives": ["-o mine"]}, "#PBS -o mine", "-o /dev/null"),
        ({"log_directory": "$NO_SUCH_NAME/logs"}, "log_directory: $NO_SUCH_NAME is not", "#!"),
        ({"shared_temp_directory": "~no-such-user/x"}, "~no-such-user is not known", "#!"),
        ({"cluster": "pbs", "walltime": "2-01:30:00"}, "walltime=49:30:00", "2-01"),
        ({"cluster": "lsf", "walltime": "2-01:30"}, "-W 49:30", "2-01"),
        ({"log_directory": 5}, "log_directory: 5 is not the path of a folder", "#!"),
        ({"config_name": "absent"}, "no jobqueue.absent", "#!"),
    ],
)
def test_scripts(changes, present, absent, printed):
    script = printed(**changes)
    assert present in script and (absent is None or absent not in script), script


def test_dasks_configuration_is_kept_and_the_profile_wins(printed, tmp_path):
    printed()  # dask-jobqueue loads its defaults
    site = {
        "job-script-prologue": ["module load site"],
        "worker-extra-args": ["--resources", "site=1"],
        "job-extra-directives": ["--qos=site"],
        "log-directory": str(tmp_path / "logs"),
        "shared-temp-directory": "/site/shared",
        "name": "site-job",
        "processes": 4,
        "memory": "3GiB",
    }
    with dask.config.set({f"jobqueue.slurm.{key}": value for key, value in site.items()}):
        script, own = printed(memory=None), printed(job_script_prologue=["module load own"])
    for part in (
        *("\nmodule load site\n", "--resources site=1", "--qos=site", "-J site-job", "--mem=3G"),
        *(f">>{tmp_path}/logs/", "/site/shared/RUN", "--nworkers 4", "--lifetime 2850s"),
    ):
        assert part in script
    assert "module load own" in own and "module load site" not in own and "--mem=2G" in own
    assert not (tmp_path / "logs").exists()


def test_the_worker_gets_each_path_as_one_argument(printed, tmp_path, monkeypatch):
    (odd := tmp_path / "it's a & b").mkdir()
    (odd / "RUN").mkdir()
    (python := odd / "python").write_text('#!/bin/sh\nprintf "%s\\n" "$@"\n')
    python.chmod(0o755)
    monkeypatch.setattr(sys, "executable", str(python))
    monkeypatch.setenv("PLACE", str(odd))
    script = printed(shared_temp_directory="$PLACE", local_directory="$NODE/a b")
    subprocess.run(["bash", "-c", script], env=os.environ | {"NODE": "/n"}, cwd=tmp_path)
    arguments = (odd / "RUN/NAME.log").read_text().splitlines()
    assert f"{odd}/RUN/tls/worker.key" in arguments and "/n/a b" in arguments


@pytest.fixture
def start(spawn, tmp_path, store):
    """Run a sweep with shell scripts for the batch system's commands."""

    def run(keys, commands, **changes):
        (folder := tmp_path / "bin").mkdir()
        for name, text in commands.items():
            (folder / name).write_text(f"#!/bin/sh\n{text}\n")
            (folder / name).chmod(0o755)
        profile = PROFILE | {"interface": "lo", "shared_temp_directory": str(tmp_path)} | changes
        return spawn(
            *(*SWEEP, "run", write_toml(tmp_path / "sweep.toml", **keys), "--store", store),
            *("--cluster", write_toml(tmp_path / "profile.toml", **profile)),
            env=os.environ | {"PATH": f"{folder}:{os.environ['PATH']}", "HOME": str(tmp_path)},
        )

    return run


@pytest.mark.slow
def test_lsf_rejects_a_job_in_its_own_words(start, tmp_path):
    bsub = (
        "cat >submitted; echo Project needed.; echo No such queue. Job not submitted. >&2; exit 255"
    )
    process = start(QUICK, {"bsub": bsub}, cluster="lsf", walltime="01:00", log_directory="~/logs")
    assert process.wait(60) == 1
    assert "Project needed.\nNo such queue. Job not submitted." in process.said()
    assert f"#BSUB -o {tmp_path}/logs/" in (tmp_path / "submitted").read_text()
    assert not (tmp_path / "~").exists()


@pytest.mark.parametrize(("said", "told"), [("cannot connect", True), ("Unknown Job Id 7", False)])
@pytest.mark.slow
def test_a_job_that_could_not_be_removed_is_named(said, told, start):
    commands = {
        "qsub": "echo 'Down on the 24th.'; echo 'Your job 7 (\"x\") has been submitted'",
        "qdel": f"echo {json.dumps(said)} >&2; exit 1",
    }
    process = start(ENDLESS, commands, cluster="sge")
    wait_until(lambda: "in the queue" in process.said() or process.poll() is not None)
    process.terminate()
    assert process.wait(60) == 143
    assert ("(cannot connect). Remove them with: qdel 7\n" in process.said()) == told
    assert ("qdel" in process.said()) == told


@pytest.mark.parametrize(
    ("said", "job"),
    [
        ("4711.pbs2\n", "4711.pbs2"),
        (
            "Down on the 24th.\n4711.head-1.example.org\nYou have 300 hours left.\n",
            "4711.head-1.example.org",
        ),
        ("\nMoab.4711\n", "Moab.4711"),
        ("Down on the 24th.\n4711\n", "4711"),
        ("4711;far\n", "4711;far"),
        ("Submitted batch job 4711 on cluster far\n", "4711 on cluster far"),
        ("Job <4711> is submitted to queue <q8>.\n", "4711"),
        ("job 4711 is queued\n", "4711"),
        ("Down on the 24th, but job 4711 is queued (charged to p123).\n", "4711"),
        ("Queue q8 took 4711[].pbs2.\n", "4711[].pbs2"),
        ("Queued as 4711.\n", "4711"),
    ],
)
def test_a_job_is_known_by_its_whole_name_and_never_by_another_number(said, job):
    assert batch.job_in(said) == job


def test_a_job_is_known_even_if_its_class_submits_it_in_its_own_way():
    class Job:
        submit_command, cancel_command, job_id_regexp = "true", "scancel", r"(?P<job_id>\d+)"

        async def start(self):
            self.job_id = re.search(self.job_id_regexp, "Submitted batch job 4711")["job_id"]

    profile = types.SimpleNamespace(cluster="PBSCluster")
    assert batch.submit(Job(), profile, threading.Event()).id == "4711"


def test_a_jobs_name_is_not_guessed():
    with pytest.raises(RuntimeError, match="one may be in the queue: Down on the 24th"):
        batch.job_in("Down on the 24th. Queued as 4711.\n")


def test_a_pbs_job_is_removed_from_its_own_server_and_delivers_no_file(start, tmp_path):
    commands = {"qsub": 'cp "$1" submitted; echo 4711.pbs2', "qdel": 'echo "$@" >removed'}
    process = start(ENDLESS, commands, cluster="pbs")
    wait_until(lambda: "in the queue" in process.said() or process.poll() is not None)
    process.terminate()
    assert process.wait(60) == 143
    assert (tmp_path / "removed").read_text() == "4711.pbs2\n"
    outputs = re.findall(r"#PBS -[oe] (.*)", (tmp_path / "submitted").read_text())
    assert outputs == ["/dev/null", "/dev/null"]


@pytest.mark.slow
def test_a_submission_that_never_answers_can_be_cancelled(start, tmp_path):
    process = start(ENDLESS, {"qsub": "echo $$ >pid; exec sleep 60"}, cluster="pbs")
    pid = wait_until(lambda: (tmp_path / "pid").exists() and (tmp_path / "pid").read_text())
    process.terminate()
    assert process.wait(30) == 143
    assert "A batch job may be left" in process.said() and not psutil.pid_exists(int(pid))

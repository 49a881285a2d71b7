import signal
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import sweep
from tests.support import ROOT, assert_stored, cli, write_toml

KEYS = {"ends": "fixed", "M": 3, "kappa": [800, 1000], "replicas": 200}


def test_plan_run_status_report(client, tmp_path, store):
    file = write_toml(tmp_path / "sweep.toml", **KEYS)
    assert "2 cells: about" in cli("plan", file).stdout
    ran = cli("run", file, "--store", store, "--scheduler", client.scheduler.address)
    assert ran.exit_code == 0 and "400 of 400" in ran.stderr and "400" not in ran.stdout
    assert_stored(ds := sweep.open(store), sweep.Sweep(**KEYS))
    assert "Finished" in cli("status", store).stdout
    shown = cli("report", store, "--csv", tmp_path / "a.csv", "--out", tmp_path / "out").stdout
    means = ds.first_passage_time.mean("replica").values[0]
    assert all(f"{mean:.4g}" in shown for mean in means)
    np.testing.assert_allclose(pd.read_csv(tmp_path / "a.csv").mean_time, means)
    assert pd.read_csv(tmp_path / "out/bonds.csv").bond_count.sum() == 400
    assert (tmp_path / "out/overview.png").read_bytes().startswith(b"\x89PNG")
    assert cli("report", store, "--out", tmp_path / "a.csv/under-a-file").exit_code == 2


def test_bad_input_exits_2_with_a_message(tmp_path, store):
    bad = write_toml(tmp_path / "bad.toml", **KEYS, dt=1)
    good = write_toml(tmp_path / "good.toml", **KEYS)
    for arguments, message in (
        (("run", bad, "--store", store), "dt=1 is unstable"),
        (("run", good), "--store"),
        (("run", good, "--store", good / "under-a-file"), "cannot write"),
        (("run", good, "--store", store, "--scheduler", "a:1", "--cluster", good), "not both"),
        (("plan", tmp_path / "absent.toml"), "cannot read"),
        (("report", store), "no store at"),
        (("status", tmp_path), "not a breakage-sweep store"),
        (("cancel", store), "no store at"),
    ):
        result = cli(*arguments)
        assert (result.exit_code, result.stdout) == (2, "") and message in result.stderr
    assert not store.exists()


def test_paths_mean_what_they_do_in_a_shell(client, tmp_path, monkeypatch):
    (home := tmp_path / "home").mkdir()
    (here := tmp_path / "here").mkdir()
    monkeypatch.setenv("HOME", str(home))
    monkeypatch.chdir(here)
    write_toml(home / "a.toml", **KEYS)
    cli("run", "~/a.toml", "--store=~/a.zarr", "--scheduler", client.scheduler.address)
    cli("report", "~/a.zarr", "--csv=~/x.csv")
    assert cli("report", "~/a.zarr", "--csv", "-").stdout == (home / "x.csv").read_text()
    for arguments in (
        ("report", "~/a.zarr", "--out", "-"),
        ("report", "~/a.zarr", "--out="),
        ("report", "~/a.zarr", "--csv=~no-such-user/x.csv"),
        ("run", "~/a.toml", "--store", "-"),
    ):
        assert cli(*arguments).exit_code == 2
    assert not list(here.iterdir())


@pytest.mark.slow
def test_paper(tmp_path):
    printed = cli("paper", "--out", tmp_path).stdout
    for ends, first in (("fixed", 1000), ("open", 1400)):
        ds = sweep.open(tmp_path / f"{ends}.zarr")
        assert dict(ds.status.sizes) == {"M": 3, "kappa": 6, "dt": 2, "replica": 1000}
        assert ds.kappa[0] == first and (ds.status == 1).all() and f"ends={ends}" in printed
        table = pd.read_csv(tmp_path / f"{ends}.csv").query("barrier >= 10")
        assert (abs(table.refined_ratio - 1) < 0.02 + 4 * table.rel_error).all()
        assert pd.read_csv(tmp_path / f"{ends}-bonds.csv").bond_count.sum() == 6000
        assert (tmp_path / f"{ends}.pdf").read_bytes().startswith(b"%PDF")
    both = pd.concat(
        pd.read_csv(tmp_path / f"{ends}.csv").query("dt == 0")[5::6] for ends in ("fixed", "open")
    )
    verdict = printed[printed.index("Verdict") :].splitlines()
    assert "improves" in verdict[0] and f"and {both.ratio.mean():.2f} +- " in verdict[2]
    assert len(verdict) < 10 and "open.png is the paper's Fig. 4" in verdict[-1]


@pytest.mark.parametrize(
    ("name", "directive"), [("slurm", "#SBATCH -t "), ("pbs", "#PBS -l walltime=")]
)
def test_the_shipped_profiles_render(name, directive):
    handler, profile = signal.getsignal(signal.SIGINT), ROOT / f"deploy/{name}.toml"
    script = cli("run", ROOT / "examples/open.toml", "--cluster", profile, "--print-script").stdout
    for part in (
        directive + "04:00:00",
        "tls://",
        "--tls-key",
        "--nthreads 16",
        "--lifetime 13650s",
    ):
        assert part in script
    assert subprocess.run(["bash", "-n"], input=script.encode()).returncode == 0
    assert signal.getsignal(signal.SIGINT) is handler


def test_importing_jobqueue_leaves_ctrl_c_alone():
    code = (
        "import signal; from sweep._clusters.script import jobqueue\n"
        "signal.signal(signal.SIGINT, signal.default_int_handler); jobqueue()\n"
        "assert signal.getsignal(signal.SIGINT) is signal.default_int_handler"
    )
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


PROFILE = {"cluster": "slurm", "cores": 2, "memory": "2GB", "walltime": "01:00:00"}


@pytest.mark.parametrize(
    ("changes", "code", "message"),
    [
        ({"cluster": "SGECluster", "tls": False}, 0, "tcp://SCHEDULER"),
        ({"cluster": "lsf", "walltime": "01:00"}, 0, "--lifetime 2850s"),
        ({"cluster": "slrum"}, 2, "did you mean 'slurm'"),
        ({"wall_time": "1"}, 2, "did you mean 'walltime'"),
        ({"walltime": "90"}, 2, "HH:MM:SS"),
        ({"cores": 0}, 2, "cores: must be 1 or more"),
        ({"memory": "plenty"}, 2, "plenty"),
    ],
)
def test_profiles(changes, code, message, tmp_path):
    profile = write_toml(tmp_path / "profile.toml", **PROFILE | changes)
    result = cli("run", ROOT / "examples/open.toml", "--cluster", profile, "--print-script")
    assert result.exit_code == code and message in result.output

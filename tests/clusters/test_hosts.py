"""A standing cluster across hosts, with Dask's usual timeouts. `make test-hosts` runs this."""

import re
import shutil
import subprocess
import time

import pytest

import sweep
from sweep._spec.files import read_sweep
from tests.support import SWEEP, assert_same_results, cli, finished_count, wait_until, write_toml
from tests.support.bonds import DATA
from tests.support.hosts import cut, network

pytestmark = pytest.mark.hosts

WORK = 40  # core-seconds: far more than is done between the faults


def a_sweep_that_lasts():
    """Sized on this processor."""
    keys = {"ends": "open", "M": 8, "kappa": [2000, 2400]}
    sweep.run(sweep.Sweep(**keys, replicas=20), progress=False)  # compiles
    began = time.process_time()
    sweep.run(sweep.Sweep(**keys, replicas=10_000), progress=False)
    return keys | {"replicas": int(10_000 * WORK / (time.process_time() - began))}


def test_a_sweep_across_hosts_that_fail(spawn, tmp_path):
    keys = a_sweep_that_lasts()
    (private := tmp_path / "coordinator").mkdir()
    store, file = private / "results.zarr", write_toml(private / "sweep.toml", **keys)
    assert cli("certs", private / "keys").exit_code == 0

    def keys_of(role):
        (folder := tmp_path / role).mkdir(exist_ok=True)
        for name in ("ca.pem", f"{role}.pem", f"{role}.key"):
            shutil.copy(private / "keys" / name, folder)
        return folder

    def wait_for_results(process):
        before = finished_count(store)
        wait_until(lambda: process.poll() is not None or finished_count(store) > before, 180)
        assert process.poll() is None, process.said()

    with network(4) as (head, desk, flaky, doomed):

        def serve(host, role, *options):
            command = (*SWEEP, "serve", "--tls", keys_of(role), *options)
            return spawn(*host.command(*command, hidden=private))

        def run(file=file, store=store):
            there = ("--scheduler", f"tls://{head.address}:8786", "--tls", keys_of("client"))
            return spawn(*desk.command(*SWEEP, "run", file, "--store", store, *there))

        def logged(event, host):
            return len(re.findall(rf"{event}.*tls://{host.address}:", scheduler.said()))

        scheduler = serve(head, "scheduler", "--host", head.address, "--cores", 0)
        wait_until(lambda: logged("Scheduler at", head))
        join = ("--join", f"{head.address}:8786", "--cores", 1)
        worker, _ = (serve(host, "worker", *join) for host in (flaky, doomed))
        wait_until(lambda: logged("Register worker", flaky) and logged("Register worker", doomed))
        coordinator = run()
        wait_for_results(coordinator)
        for host, seen in ((desk, True), (flaky, False), (doomed, False)):
            look = host.command("test", "-e", store, hidden=None if seen else private)
            assert (subprocess.run(look).returncode == 0) == seen
        for host in (head, flaky):  # all that other hosts can reach speaks TLS
            listening = subprocess.check_output(host.command("ss", "-Hltn"), text=True)
            reachable = {line.split()[3] for line in listening.splitlines()}
            for address in (a for a in reachable if not a.startswith("127.0.0.1:")):
                # A worker listens on every interface, and announces its port on one of them.
                announced = f"tls://{host.address}:{address.rpartition(':')[2]}"
                assert announced in scheduler.said() + worker.said(), listening

        with cut(flaky, head):
            doomed.kill()
            wait_until(lambda: logged("Remove worker", doomed))
            wait_until(lambda: logged("Remove worker", flaky), 180)
        wait_until(lambda: logged("Register worker", flaky) == 2 or worker.poll() is not None, 180)
        assert worker.poll() is None, worker.said()
        wait_for_results(coordinator)  # which only the worker that came back can have sent

        with cut(desk, head):
            assert coordinator.wait(180) == 1, coordinator.said()
        said = coordinator.said()
        assert "scheduler was lost" in said and "run the same call again" in said
        assert "Traceback" not in said and "distributed." not in said, said
        assert 0 < finished_count(store) < 2 * keys["replicas"]

        serve(doomed, "worker", *join)
        assert (again := run()).wait(400) == 0, again.said()

        # The workers cannot see this curve's file either.
        shutil.copy(DATA / "curves/rydberg.dat", private)
        (bonds := private / "bonds.toml").write_text(
            'ends = "open"\nM = 4\nzeta = 1\ntension = [0.8, 1.7, 9]\nrtol = 0.05\n'
            'impossible = "skip"\npotential = { file = "rydberg.dat" }\n[bonds]\n'
            'last = { kind = "hooke", kappa = 0.5, b = inf }\n'
            '"0.3" = { kind = "worm_like", contour_length = [20, 40], persistence_length = 2 }\n'
        )
        assert (tabulated := run(bonds, private / "bonds.zarr")).wait(200) == 0, tabulated.said()
    here = sweep.run(read_sweep(bonds), progress=False)
    assert_same_results(sweep.open(private / "bonds.zarr"), here)
    assert_same_results(sweep.open(store), sweep.run(sweep.Sweep(**keys), progress=False))

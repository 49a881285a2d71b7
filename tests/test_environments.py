"""Other platforms, configurations and library versions than the usual ones."""

import asyncio
import errno
import os
import shutil
import socket
import subprocess
import sys
import time
from pathlib import Path

import dask
import numpy as np
import pytest
from matplotlib import pyplot as plt

import sweep
from sweep._clusters import service
from sweep._clusters.connect import Target, connect
from sweep._store import lock
from sweep.theory import _dispatch
from tests.support import (
    ENDLESS,
    QUICK,
    ROOT,
    SWEEP,
    assert_stored,
    cli,
    free_port,
    wait_until,
    write_toml,
)

TINY = QUICK | {"replicas": 20}


@pytest.fixture
def script(spawn):
    """Run lines of Python, in which `run()` is a tiny sweep. Returns all that they print."""

    def run(*lines, before=""):
        tiny = f"def run(*_): return sweep.run(sweep.Sweep(**{TINY}), progress=False).status.all()"
        process = spawn(sys.executable, "-c", "\n".join([before, "import sweep", tiny, *lines]))
        assert process.wait(200) == 0, process.said()
        return "".join(x for x in process.said().splitlines(True) if "Compiling the" not in x)

    return run


def test_the_embedded_cluster_outlasts_dasks_configuration():
    brief = {
        "distributed.worker.lifetime.duration": "10ms",
        "distributed.scheduler.idle-timeout": "10ms",
        "distributed.scheduler.no-workers-timeout": "10ms",
        "distributed.comm.require-encryption": True,
        "distributed.scheduler.contact-address": f"tcp://127.0.0.1:{free_port()}",
        "scheduler-address": f"tcp://127.0.0.1:{free_port()}",
    }
    with dask.config.set(brief), connect(Target(workers=1)) as connection:
        time.sleep(1)
        assert connection.client.submit(abs, -1).result(20) == 1


def test_a_run_ends_if_its_embedded_worker_does():
    from distributed import Worker

    others = set(Worker._instances)
    job = sweep.submit(sweep.Sweep(**ENDLESS), workers=1, progress=False)
    try:
        wait_until(lambda: job.partial().status.any())
        (worker,) = set(Worker._instances) - others
        worker.loop.add_callback(worker.close, executor_wait=False)
        with pytest.raises(sweep.RunError, match="was lost"):
            job.result(30)
    finally:
        job.cancel()


@pytest.mark.slow
def test_a_program_with_its_own_log_sees_none_of_dasks(script):
    assert script("assert run()", before="import logging; logging.basicConfig()") == ""


@pytest.mark.validate
def test_fifty_sweeps_print_nothing(script):
    spec = f"sweep.Sweep(**{QUICK}, seed=seed)"
    said = script(
        f"for seed in range(50): sweep.run({spec}, progress=False)",
        f"for job in [sweep.submit({spec}, progress=False) for seed in range(10)]: job.result()",
    )
    print(f"\n50 sweeps in a row and 10 at once printed {len(said.splitlines())} lines")
    assert said == ""


@pytest.mark.slow
def test_forked_processes_finish_or_refuse(script):
    said = script(
        "import multiprocessing",
        "def fork():",
        "    with multiprocessing.get_context('fork').Pool(1) as pool:",
        "        try: print(bool(pool.apply_async(run).get(30)))",
        "        except ValueError as error: print(error)",
        "run(); fork()",
        f"job = sweep.submit(sweep.Sweep(**{ENDLESS}), workers=1, progress=False)",
        "fork(); job.cancel()",
        "from distributed import Client",
        "from sweep._clusters.embedded import embedded",
        "with embedded(1) as cluster, Client(cluster): fork()",
        before="import warnings; warnings.simplefilter('ignore', DeprecationWarning)",
    )
    after, during, with_client = said.splitlines()
    assert after == "True"
    assert "while a sweep was running" in during and '"spawn"' in during
    assert "forked from the Dask client's" in with_client


@pytest.mark.slow
def test_without_sighup_or_the_private_hooks_of_threading_and_dask(script, store):
    """The job is still running when the script ends."""
    before = (
        "import concurrent.futures.thread, concurrent.futures.process, signal, threading, time\n"
        "from distributed.comm import inproc\n"
        "inproc.Manager.ip = '127.0.0.1'; del inproc.global_manager._ip\n"
        "del signal.SIGHUP, threading._register_atexit"
    )
    said = script(
        "assert run()",
        f"job = sweep.submit(sweep.Sweep(**{ENDLESS}), {str(store)!r}, workers=1, progress=False)",
        f"while sweep.open({str(store)!r}).status.sum() < 400: time.sleep(0.3)",
        before=before,
    )
    assert said == "" and not list(store.rglob("lock-*"))


@pytest.mark.install
def test_without_numbas_private_interfaces(script, store):
    """They are hidden only while our modules load, as numba needs them itself."""
    keys = TINY | {"M": 4, "kappa": 800, "method": "euler", "dt": 1e-4}
    said = script(
        "import numba.core.caching as a, numba.core.typed_passes as b",
        "kept = a.FunctionCache, b.NativeLowering; del a.FunctionCache, b.NativeLowering",
        "import kernels.euler",
        "a.FunctionCache, b.NativeLowering = kept",
        f"sweep.run(sweep.Sweep(**{keys}), {str(store)!r})",
    )
    assert "may run slower" in said and "not cached" in said
    assert_stored(sweep.open(store), sweep.Sweep(**keys))


@pytest.fixture
def far_lock(store, monkeypatch):
    (store / lock.PRIVATE).mkdir(parents=True)
    monkeypatch.setattr(lock, "HEARTBEAT", 0.25)
    with monkeypatch.context() as patch:
        patch.setattr(lock, "_machine", lambda: "another")
        held = lock.Lock(store)
    yield held
    held.release()


@pytest.mark.parametrize("replaced", [True, False])
def test_the_lock_expects_stale_handles(replaced, far_lock, store, monkeypatch):
    """NFS gives ESTALE once for a file that was replaced, and may go on for one that is gone."""
    looks = []

    def stale(usual):
        def look(path, *arguments, **options):
            if path.name.startswith("lock-"):
                looks.append(path)
                if not replaced or len(looks) % 2:
                    raise OSError(errno.ESTALE, os.strerror(errno.ESTALE))
            return usual(path, *arguments, **options)

        return look

    for name in ("open", "stat", "unlink"):
        monkeypatch.setattr(Path, name, stale(getattr(Path, name)))
    assert (lock.live_holder(store) is not None) == replaced
    assert not far_lock.cancel_requested
    if replaced:
        far_lock.verify()
    else:
        with pytest.raises(sweep.RunError, match="is gone"):
            far_lock.verify()


def test_a_live_holder_keeps_its_lock_though_the_clocks_differ(far_lock, store, monkeypatch):
    now = time.time
    monkeypatch.setattr(time, "time", lambda: now() + 3600)
    monkeypatch.setattr(lock, "_born", lambda process: 0.0)
    with pytest.raises(ValueError, match="locked"):
        lock.Lock(store)
    far_lock.verify()


def test_a_live_holder_keeps_its_lock_though_the_time_of_boot_has_moved(store, monkeypatch):
    """As on macOS, where a step of the clock moves it and not the process's time of creation."""
    monkeypatch.setattr(lock, "HEARTBEAT", 0.1)
    held, born = lock.Lock(store), lock._born
    monkeypatch.setattr(lock, "_born", lambda process: born(process) - 3600)
    assert lock.live_holder(store)
    with pytest.raises(ValueError, match="locked"):
        lock.Lock(store)
    held._released.set()  # without a heartbeat, it is another process that has the same id
    monkeypatch.setattr(lock, "STALE", 0.5)
    lock.Lock(store).release()


def test_numpy_may_be_set_to_raise_on_underflow(client, store):
    chain = {"ends": "tethered", "M": 3, "kappa": 1.01, "zeta": 1, "b": 45, "depth": 60}
    chain |= {"potential": ["hooke", "morse"], "breaks_on": "extension", "tension": 0.9}
    with np.errstate(all="raise"):
        spec = sweep.Sweep(**chain | {"potential": "hooke"}, loading_rate=[0, 1e-6], method="auto")
        assert len(sweep.plan(sweep.Sweep(**chain, method="auto")).cells) == 2
        assert np.isfinite(sweep.theory.log_mean_time(**chain, refined=True)).all()
        assert sweep.theory.survival(1e300, **chain)[1] == 0
        assert sweep.theory.kramers_time(ends="open", M=3, kappa=1e6) == np.inf
        job = sweep.submit(spec, store, client=client, progress=False)
        summary = sweep.compare(job.result(60))
        _dispatch._refined_and_rough.cache_clear()
        assert "finished" in repr(sweep.attach(store)) and summary.reliable.all()
        assert sweep.pool_bonds(summary).reliable.all()
        ds = sweep.open(store)
        assert sweep.survival(ds).reliable.all()
        plt.close(sweep.plot(ds))
        assert np.geterr()["under"] == "raise"


@pytest.mark.slow
def test_a_disabled_compiler_is_named(spawn, tmp_path, store):
    file = write_toml(tmp_path / "sweep.toml", **TINY)
    process = spawn(
        *SWEEP, "run", file, "--store", store, env=os.environ | {"NUMBA_DISABLE_JIT": "1"}
    )
    assert process.wait(60) == 1
    assert process.said().count("NUMBA_DISABLE_JIT") == 1 and "Traceback" not in process.said()


def test_an_asynchronous_client_that_was_not_passed_is_left_alone(client):
    from distributed import Client

    async def in_a_notebook():
        async with Client(client.scheduler.address, asynchronous=True):
            return sweep.run(sweep.Sweep(**TINY), workers=1, progress=False)

    assert_stored(asyncio.run(in_a_notebook()), sweep.Sweep(**TINY))


def test_make_installs_what_the_benchmarks_need_and_asks_for_its_tools_first(tmp_path):
    if not (make := shutil.which("make")):
        pytest.skip("needs make")
    command = [make, "--no-print-directory", "-C", ROOT, f"VENV={tmp_path}/venv"]
    assert "'.[dev]'" in subprocess.check_output([*command, "--dry-run", "bench"], text=True)
    bare = subprocess.run(
        [*command, "test-hosts"], capture_output=True, text=True, env={"PATH": "/nowhere"}
    )
    assert bare.returncode and "needs ip" in bare.stderr and not (tmp_path / "venv").exists()


@pytest.mark.parametrize("name", ["detach", "progress"])
def test_a_word_is_not_taken_for_true(name, store):
    with pytest.raises(ValueError, match=f"{name}: must be True or False, not 'no'"):
        sweep.submit(sweep.Sweep(**TINY), store, **{name: "no"})


def test_a_quiet_detached_run_logs_no_progress(client, store):
    job = sweep.submit(
        spec := sweep.Sweep(**TINY), store, client=client, progress=False, detach=True
    )
    assert_stored(job.result(60), spec)
    assert (store / "_sweep/detached.log").read_text() == ""


def test_the_arguments_of_certs_and_serve(tmp_path, monkeypatch, caplog):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    monkeypatch.setattr(service, "supervise", lambda commands: print(*commands[-1]))
    assert cli("certs", "~/keys").exit_code == 0 and (tmp_path / "home/keys/ca.pem").exists()
    monkeypatch.setenv("SWEEP_TLS", "~no-such-user/keys")
    assert "no such home" in cli("certs").output

    def serve(*arguments):
        caplog.clear()
        return cli("serve", "--tls=~/keys", *arguments).output + caplog.text

    assert "tls://localhost:9000 " in serve("--join", "localhost", "--port", 9000)
    assert "--port 9000 has no effect" in serve("--join", "localhost:1", "--port", 9000)
    assert "--dashboard has no effect" in serve("--join", "localhost:1", "--dashboard", ":1")
    assert "only tls://" in serve("--join", "tcp://localhost:1")
    with socket.create_server(("127.0.0.1", 0)) as taken:
        assert "already in use" in serve("--port", taken.getsockname()[1])

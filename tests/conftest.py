import gc
import subprocess
import sys

import pytest
from hypothesis import settings

from tests.support import free_port, loopback_cluster

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")

# Compiling kernels makes millions of objects, and collecting as often as usual costs 5 % of a run.
gc.set_threshold(50_000)


@pytest.fixture(scope="session")
def client():
    """A real scheduler and two workers, over TCP on loopback."""
    from distributed import Client

    with loopback_cluster(workers=2) as cluster, Client(cluster, set_as_default=False) as client:
        yield client


@pytest.fixture
def store(tmp_path):
    return tmp_path / "results.zarr"


@pytest.fixture
def spawn(tmp_path):
    """Start processes that end with the test. `process.said()` is their output so far."""
    started = []

    def start(*command, **options):
        log = tmp_path / f"process-{len(started)}.log"
        with log.open("wb") as out:
            options = {"stdout": out, "stderr": out, "cwd": tmp_path} | options
            process = subprocess.Popen([str(part) for part in command], **options)
        process.said = log.read_text
        started.append(process)
        return process

    yield start
    for process in reversed(started):
        process.terminate()
        try:
            process.wait(15)
        except subprocess.TimeoutExpired:
            process.kill()
            process.wait()


@pytest.fixture
def scheduler(spawn):
    """A scheduler in a process of its own, which a test may freeze or kill."""
    from distributed import Client

    address = f"tcp://127.0.0.1:{(port := free_port())}"
    listen = ("--host", "127.0.0.1", "--port", port, "--dashboard-address", "127.0.0.1:0")
    process = spawn(sys.executable, "-m", "dask", "scheduler", *listen, "--no-dashboard")
    with Client(address, set_as_default=False, timeout=60):
        process.address = address
    return process

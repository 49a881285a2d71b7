"""Jobs in the background: from a notebook, detached, and on a standing cluster."""

import os
import signal
import socket
import ssl
import sys
from concurrent.futures import CancelledError

import nbformat
import psutil
import pytest
from nbclient import NotebookClient

import sweep
from sweep._store import lock
from tests.support import (
    ENDLESS,
    QUICK,
    ROOT,
    SWEEP,
    assert_listens_on_loopback_only,
    assert_stored,
    cli,
    finished_count,
    free_port,
    wait_until,
    write_toml,
)


def test_jobs_share_a_client_and_cancel_frees_it(client, store):
    long = sweep.submit(sweep.Sweep(**ENDLESS), store, client=client, progress=False)
    short = sweep.submit(sweep.Sweep(**QUICK), client=client, progress=False)
    assert_stored(short.result(120), sweep.Sweep(**QUICK))
    wait_until(lambda: long.partial().status.sum() >= 400)
    with pytest.raises(TimeoutError):
        long.result(0.01)
    assert short.done() and not long.done()
    long.cancel()
    assert long.done() and finished_count(store) == long.partial().status.sum()
    for job in (long, sweep.attach(store)):
        with pytest.raises(CancelledError):
            job.result()
    workers = client.cluster.workers.values()
    wait_until(lambda: not any(w.state.tasks for w in workers), 15)
    assert_stored(sweep.run(sweep.Sweep(**QUICK), store, progress=False), sweep.Sweep(**QUICK))


def test_html_views_escape_text(client, tmp_path):
    spec, store = sweep.Sweep(**QUICK), tmp_path / "<script>&.zarr"
    job = sweep.submit(spec, store, client=client, progress=False)
    job.result(60)
    for view in (job._repr_html_(), sweep.attach(store)._repr_html_()):
        assert "&lt;script&gt;&amp;" in view and "<script>" not in view and "400 of 400" in view
    assert "<td>kappa</td><td>1400</td>" in spec._repr_html_()
    assert "<td>8</td><td>1400</td><td>bridge</td><td>7</td>" in sweep.plan(spec)._repr_html_()


@pytest.mark.slow
def test_the_example_notebook(tmp_path, monkeypatch):
    monkeypatch.delenv("MPLBACKEND", raising=False)  # the kernel then chooses its inline one
    notebook = nbformat.read(ROOT / "examples/tour.ipynb", as_version=4)
    NotebookClient(notebook, timeout=200, resources={"metadata": {"path": tmp_path}}).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    shown = [output.get("data", {}) for output in outputs]
    assert sum("image/png" in data for data in shown) == 3
    assert sum('<progress value="1.0000"' in data.get("text/html", "") for data in shown) == 5
    assert dict(sweep.open(tmp_path / "tour-open.zarr").status.sizes) == {
        "M": 2,
        "kappa": 5,
        "replica": 11_000,
    }


@pytest.fixture
def detached(store):
    """Leave no detached run behind, whatever the test did."""
    yield store
    if store.exists():
        sweep.attach(store).cancel()


def submit_and_die(spawn, keys, store, client=None):
    code = (
        "import os, signal, sweep\n"
        f"sweep.submit(sweep.Sweep(**{keys}), {str(store)!r}, client={client!r}, detach=True)\n"
        "os.killpg(0, signal.SIGKILL)\n"
    )
    process = spawn(sys.executable, "-c", code, start_new_session=True)
    assert process.wait(60) == -signal.SIGKILL, process.said()


@pytest.mark.slow
def test_a_detached_run_outlives_its_submitter(spawn, detached):
    submit_and_die(spawn, ENDLESS, detached)
    job = sweep.attach(detached)
    wait_until(lambda: job.partial().status.sum() >= 400)
    with pytest.raises(TimeoutError):
        job.result(0)
    with pytest.raises(ValueError, match="locked"):
        sweep.submit(sweep.Sweep(**QUICK), detached, detach=True)
    holder = psutil.Process(lock.live_holder(detached).pid)
    assert "Stopped" in cli("cancel", detached).stdout and job.done()
    wait_until(lambda: not holder.is_running() or holder.status() == psutil.STATUS_ZOMBIE)
    assert "Nothing is running" in cli("cancel", detached).stdout
    assert "the run was stopped" in cli("status", detached).stdout
    assert_stored(job.partial(), sweep.Sweep(**QUICK))


def test_detaching_needs_a_store():
    with pytest.raises(ValueError, match="needs a store"):
        sweep.submit(sweep.Sweep(**QUICK), detach=True)


def handshake(port, keys=None):
    """Dask speaks first, so a client that is let in receives something."""
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
    if keys:
        context.load_cert_chain(keys / "client.pem", keys / "client.key")
    try:
        with context.wrap_socket(socket.create_connection(("127.0.0.1", port), 20)) as connection:
            return bool(connection.recv(1))
    except (ssl.SSLError, ConnectionError):
        return False


def test_a_standing_cluster(spawn, tmp_path, detached, monkeypatch):
    keys, strangers, port = tmp_path / "keys", tmp_path / "other", free_port()
    assert cli("certs", keys).exit_code == cli("certs", strangers).exit_code == 0
    assert all(os.stat(path).st_mode & 0o077 == 0 for path in (keys, *keys.iterdir()))
    assert "not empty" in cli("certs", keys).stderr
    serve = (*SWEEP, "serve", "--tls", keys, "--host", "127.0.0.1")
    service = spawn(*serve, "--port", port, "--cores", 0, "--dashboard", "127.0.0.1:0")
    worker = spawn(*serve, "--join", f"127.0.0.1:{port}", "--cores", 1)

    wait_until(lambda: handshake(port, keys))
    assert not handshake(port) and not handshake(port, strangers)

    address = f"tls://127.0.0.1:{port}"
    monkeypatch.setenv("SWEEP_TLS", str(keys))
    submit_and_die(spawn, QUICK, detached, address)
    assert_stored(sweep.attach(detached).result(120), sweep.Sweep(**QUICK))

    more = QUICK | {"replicas": 450}
    monkeypatch.setenv("SWEEP_TLS", str(tmp_path / "nowhere"))
    command = ("run", write_toml(tmp_path / "more.toml", **more), "--store", detached)
    assert "sweep certs" in cli(*command, "--scheduler", address).stderr
    assert cli(*command, "--scheduler", address, "--tls", keys, "--detach").exit_code == 0
    assert_stored(sweep.attach(detached).result(120), sweep.Sweep(**more))

    children = [
        c for p in (service, worker) for c in psutil.Process(p.pid).children(recursive=True)
    ]
    assert_listens_on_loopback_only(*(child.pid for child in children))
    for process in (worker, service):
        process.terminate()
        assert process.wait(30) == 143
    wait_until(lambda: not any(c.is_running() and c.status() != "zombie" for c in children), 20)

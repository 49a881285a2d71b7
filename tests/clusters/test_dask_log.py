"""A run reports its own losses, so Dask's lines about them stay out of its output."""

import logging

import pytest

import sweep
from sweep._clusters import connect as connecting
from sweep._clusters.connect import Target, connect
from tests.support import (
    DIE_AT_A_TASK,
    QUICK,
    assert_stored,
    loopback_cluster,
    wait_until,
    worker_command,
)

# Each of these is loaded into a worker, and ends its process at one moment of a task.
DEATHS = {
    "while it computes": DIE_AT_A_TASK,
    "while its result is fetched": (
        "import os\n"
        "def dask_setup(worker): worker.handlers['get_data'] = lambda *_, **__: os._exit(1)"
    ),
}


@pytest.fixture
def dask_log(monkeypatch):
    """The records that reach the handler through which Dask prints."""
    records, handler = [], logging.StreamHandler()
    monkeypatch.setattr(handler, "emit", records.append)
    monkeypatch.setattr(logging.getLogger("distributed"), "handlers", [handler])
    return records


def errors_and_client_lines(records):
    """What a run could print. The warnings of a scheduler that the user started are the user's."""
    return [
        record.getMessage()
        for record in records
        if record.levelno >= logging.ERROR or record.name == "distributed.client"
    ]


def test_overlapping_clusters_close_in_silence(dask_log):
    """A heartbeat that is under way when its worker closes ends as this one does."""
    from distributed.comm import CommClosedError

    worker = logging.getLogger("distributed.worker")
    first = connect(Target(workers=1))
    first.__enter__()
    with connect(Target(workers=1)):
        first.__exit__(None, None, None)
        worker.error("Failed to communicate", exc_info=CommClosedError())
        worker.error("a real fault", exc_info=MemoryError())
    worker.warning("afterwards")
    assert [record.getMessage() for record in dask_log] == ["a real fault", "afterwards"]


@pytest.mark.slow
@pytest.mark.parametrize("moment", DEATHS)
def test_a_worker_that_dies_is_replaced_in_silence(moment, spawn, store, dask_log):
    spec = sweep.Sweep(**QUICK)
    with loopback_cluster(workers=0) as cluster:
        cluster.scheduler.allowed_failures = 0  # Dask then gives the task up at the first death
        address = cluster.scheduler_address
        job = sweep.submit(spec, store, client=address, progress=False)
        assert spawn(*worker_command(address, "--preload", DEATHS[moment])).wait(120) == 1
        worker = spawn(*worker_command(address))
        results = job.result(120)
        printed = errors_and_client_lines(dask_log)
        worker.kill()
    assert printed == []
    assert_stored(results, spec)


@pytest.mark.slow
def test_a_scheduler_that_does_not_come_back_is_given_up_in_silence(
    scheduler, dask_log, monkeypatch
):
    """Dask tries to connect again, and may give up while the run is still saving."""
    monkeypatch.setattr(connecting, "_CONNECT_TIMEOUT", 3)
    with connect(Target(address=scheduler.address)) as connection:
        scheduler.kill()
        wait_until(lambda: connection.client.status == "closed")
    assert errors_and_client_lines(dask_log) == []


@pytest.mark.slow
def test_a_message_to_a_lost_scheduler_logs_no_traceback(client, caplog, monkeypatch):
    caplog.set_level(logging.INFO, "distributed.batched")
    monkeypatch.setattr(logging.getLogger("distributed.batched"), "handlers", [caplog.handler])
    with connect(Target(address=client.scheduler.address)) as connection:
        stream = connection.client.scheduler_comm

        async def cut_while_sending():
            stream.send({"op": "heartbeat-client"})
            stream.comm.abort()

        connection.client.sync(cut_while_sending)
        wait_until(stream.stopped.is_set)
    assert "Traceback" not in caplog.text

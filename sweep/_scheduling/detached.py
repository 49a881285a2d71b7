"""Run a coordinator in a process of its own, which outlives the one that asked for it."""

import os
import pickle
import subprocess
import sys
import threading

from sweep._clusters.connect import Target, for_another_process
from sweep._clusters.script import jobqueue
from sweep._errors import InputError, RunError
from sweep._scheduling.job import AttachedJob, Job, LocalJob, Order, title
from sweep._scheduling.ledger import Ledger
from sweep._scheduling.progress import display_for
from sweep._signals import stop_on_signals
from sweep._store.zarr.files import PRIVATE

LOG = f"{PRIVATE}/detached.log"

_CHILD = "from sweep._scheduling.detached import serve; serve()"


def launch(order: Order, target: Target) -> Job:
    """Return once the new process holds the store, or raise what it refused with."""
    if sys.platform == "win32":  # there the process would end with its console or its notebook
        raise InputError(
            "a run cannot be detached on Windows: give `sweep run` a terminal of its own. If that "
            "is closed, the same command resumes"
        )
    if order.path is None:
        raise InputError("detach=True needs a store, to keep the results in")
    message = pickle.dumps((order, for_another_process(target)))
    child = subprocess.Popen(
        [sys.executable, "-P", "-c", _CHILD],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        start_new_session=True,
    )
    # Through a pipe, as the target may hold keys. The child closes its ends when it has started.
    assert child.stdin and child.stdout and child.stderr
    with child.stdin, child.stdout, child.stderr:
        child.stdin.write(message)
        child.stdin.close()
        messages, answer = child.stderr.read().decode(errors="replace"), child.stdout.read()
    threading.Thread(target=child.wait, daemon=True).start()
    if not answer:
        raise RunError(f"the detached process failed to start:\n{messages}")
    sys.stderr.write(messages)
    if refusal := pickle.loads(answer):
        raise InputError(refusal)
    return AttachedJob(order.path)


def serve() -> None:
    """The detached process: read the request from standard input, answer, and run it."""
    (spec, path, budget, chunk, progress), target = pickle.load(sys.stdin.buffer)
    if target.profile:
        jobqueue()  # here, in the main thread
    with stop_on_signals():
        try:
            ledger = Ledger(spec, path, budget, chunk)
        except InputError as error:
            os.write(1, pickle.dumps(str(error)))
            return
        with (path / LOG).open("ab") if ledger.backlog else open(os.devnull, "wb") as log:
            os.write(1, pickle.dumps(None))
            os.dup2(log.fileno(), 1)
            os.dup2(log.fileno(), 2)
        job = LocalJob(ledger, target, display_for(title(path), progress, foreground=False))
        try:
            job._follow()
        except RunError as error:
            sys.exit(str(error))

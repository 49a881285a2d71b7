"""A batch is paused like any other task, and goes on as if it never was."""

import time
from dataclasses import replace

import numpy as np
import pytest

import sweep
from sweep._methods.interface.task import Task
from sweep._methods.rates.anharmonic import engine as anharmonic
from sweep._methods.rates.anharmonic.estimator import estimator_for
from sweep._methods.rates.harmonic import engine as harmonic
from sweep._methods.selection import execute
from sweep._store import checkpoint
from tests.support import cell_of, compute

UNITS = {"kappa": 1, "zeta": 1}
MORSE = UNITS | {"potential": "morse", "depth": 140, "b": 40, "tension": 2.8}
CHAINS = {
    "windows of a closed chain": MORSE | {"ends": "fixed", "M": 60, "mass": 3},
    "several stages": MORSE | {"ends": "tethered", "M": 6, "depth": 12, "tension": 0.3, "b": 22},
    "a slow ramp": MORSE | {"ends": "open", "M": 3, "tension": 0, "loading_rate": 1e-9},
    "harmonic": UNITS | {"ends": "ring", "M": 40, "b": 8},
}


def forget_estimators():
    estimator_for.cache_clear()
    harmonic.estimator.cache_clear()


@pytest.mark.parametrize("name", CHAINS)
def test_a_batch_that_is_paused_again_and_again_is_the_same(name, monkeypatch):
    cell = cell_of(**CHAINS[name])
    expected = compute(cell, 2, "rare")
    monkeypatch.setattr("sweep._methods.interface.task._OVERDUE", 0)
    monkeypatch.setattr(anharmonic, "_BUDGET", 9973)
    monkeypatch.setattr(harmonic, "_BUDGET", 1)
    task, found, pauses = Task(cell, "rare", 0, np.inf, np.arange(2), [], 0, True), {}, 0
    while len(task.fresh) or task.paused:
        if pauses % 5 == 0:  # as on another worker
            forget_estimators()
        outcome = execute(task)
        found |= dict.fromkeys(outcome.finished.tolist(), outcome.values)
        pauses += len(outcome.paused)
        task = replace(task, fresh=outcome.unstarted, paused=outcome.paused)
    forget_estimators()
    assert pauses > 10 and sorted(found) == [0, 1]
    for variable, values in expected.items():
        np.testing.assert_array_equal([found[i][variable][0] for i in (0, 1)], values)


@pytest.mark.slow
def test_a_batch_of_any_length_is_started_and_kept_in_the_checkpoint(client, store):
    spec = sweep.Sweep(**MORSE, ends="tethered", M=3, dt=1e-7, method="rare", rtol=0.2)
    assert sweep.plan(spec).core_seconds > 3600
    job, deadline = sweep.submit(spec, store, client=client), time.monotonic() + 90
    while not checkpoint.load(store) and time.monotonic() < deadline:
        time.sleep(0.1)
    job.cancel()
    (saved,) = checkpoint.load(store).values()
    assert saved.paused and not sweep.open(store).status.any()

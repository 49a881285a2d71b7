"""What the package may not assume of the system and the libraries around it."""

import gc
import os
import tomllib
from collections import Counter

import numpy as np
import pytest
from packaging.requirements import Requirement

import sweep
from sweep._methods.interface import cost
from tests.support import ROOT, assert_same_results

SMALL = {"ends": "open", "M": 3, "kappa": 1200, "replicas": 20}


def test_files_that_are_held_for_a_moment_do_not_stop_a_run(client, store, monkeypatch):
    """As on Windows, every second try to move or remove a file of the store is denied."""
    tries = Counter()

    def held(operation):
        def attempt(path, *more, **options):
            tries[operation, str(path)] += 1
            if str(store.parent) in str(path) and tries[operation, str(path)] % 2:
                raise PermissionError(13, "being used by another process", str(path))
            return operation(path, *more, **options)

        return attempt

    for name in ("replace", "rename", "unlink"):
        monkeypatch.setattr(os, name, held(getattr(os, name)))
    for M in (3, [3, 4]):
        ds = sweep.run(sweep.Sweep(**SMALL | {"M": M}), store, client=client, progress=False)
    assert (ds.status > 0).all() and len(tries) > 20
    assert_same_results(sweep.open(store), ds)
    assert not [*store.rglob("*.partial"), *store.rglob("lock-*")]


def test_detaching_is_refused_on_windows(store, monkeypatch):
    spec, submit = sweep.Sweep(**SMALL), sweep.submit
    with monkeypatch.context() as patch, pytest.raises(ValueError, match="detached on Windows"):
        patch.setattr("sweep._scheduling.detached.sys", type("sys", (), {"platform": "win32"}))
        submit(spec, store, detach=True)
    assert not store.exists()


def test_an_estimate_needs_nothing_private_of_numpy(monkeypatch):
    monkeypatch.delattr(np._core._multiarray_umath, "__cpu_features__")
    monkeypatch.setattr(np, "show_config", lambda mode: {})
    assert 1e-11 < cost._nanosecond.__wrapped__() < 1e-6


def test_intel_macs_get_a_numba_that_has_wheels():
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    mac = {"sys_platform": "darwin", "platform_machine": "x86_64"}
    bounds = [
        each.specifier
        for each in map(Requirement, listed)
        if each.name == "numba" and (each.marker is None or each.marker.evaluate(mac))
    ]
    assert all("0.62.1" in each for each in bounds) and not all("0.63" in each for each in bounds)


def test_a_run_leaves_no_scheduler_and_no_worker_alive():
    from distributed import Scheduler, Worker

    def alive():
        gc.collect()
        return sum(type(each) in (Scheduler, Worker) for each in gc.get_objects())

    before = alive()
    for _ in range(3):
        sweep.run(sweep.Sweep(**SMALL), workers=1, progress=False)
    assert alive() <= before + 2  # the thread of the last one may not have ended yet

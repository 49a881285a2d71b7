"""How work is cut, run and kept on clusters of any size. Most of this needs no cluster."""

import json
import time
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import psutil
import pytest
import xarray as xr
from distributed.core import Status

import sweep
from sweep._methods import selection
from sweep._methods.interface import cost
from sweep._methods.interface.task import Finished, Paused, Task
from sweep._methods.rates.harmonic.method import HarmonicRate
from sweep._scheduling import pace, worker
from sweep._scheduling.backlog import Backlog
from sweep._scheduling.pace import Load
from sweep._scheduling.progress import Meter
from sweep._store import checkpoint
from sweep._store.dataset.results import Results
from tests.support import ENDLESS, cell_of, compute, files_of, wait_until

GROWING = {
    "auto": sweep.Sweep(ends="open", M=4, kappa=[500, 700, 9000], method="auto", rtol=0.03),
    "rare": sweep.Sweep(ends="open", M=3, kappa=[6000, 8000], method="rare", rtol=0.001),
}


@pytest.fixture(autouse=True)
def _on_the_reference_machine(monkeypatch):
    monkeypatch.setattr(cost, "_nanosecond", lambda: 1e-9)


def backlog_of(spec, results=None, chunk=None):
    return Backlog(results or Results.new(spec), spec, np.inf, chunk)


def load_of(bundles):
    load = Load()
    for bundle in bundles:
        load = load.plus([assignment.seconds for assignment in bundle])
    return load


def window(threads, **arguments):
    return backlog_of(sweep.Sweep(ends="open", **arguments)).bundles(threads, Load(), 10**6)


def played(backlog, threads, rng=None):
    """Run real tasks, and yield after each bundle. With `rng`: briefly, in any order, some lost."""
    flying = []
    while backlog:
        flying += backlog.bundles(threads, load_of(flying), 256)
        for assignment in flying.pop(rng.integers(len(flying)) if rng else 0):
            if rng and rng.random() < 0.05:
                backlog.fail(assignment, OSError(), lost=True)
            else:
                task = replace(assignment.task, seconds=rng.choice([0, 1]) if rng else 1)
                backlog.complete(assignment, selection.execute(task))
        yield


def assert_same(a, b):
    xr.testing.assert_equal(a.results.dataset(), b.results.dataset())
    assert (a.done, a.left, a.checkpoint) == (b.done, 0, {})


@pytest.fixture(scope="module", params=GROWING)
def step_by_step(request):
    """A finished backlog that never computed ahead of the stopping rule."""
    backlog = backlog_of(GROWING[request.param])
    for work in backlog._waiting:
        work.eager = False
    list(played(backlog, 1))
    return backlog


@pytest.mark.parametrize("threads", [1, 4, 64])
def test_tasks_are_short_on_one_machine(threads):
    bundles = window(threads, M=8, kappa=3400, replicas=10**6)
    assert {bundle[0].task.seconds for bundle in bundles} == {2}
    assert 2 * threads <= len(bundles) <= 5 * threads


@pytest.mark.parametrize("kappa", [[3900], np.linspace(2000, 4400, 300)])
def test_tasks_grow_with_the_cluster(kappa):
    bundles = window(4000, M=8, kappa=kappa, replicas=10**7 // len(kappa))
    assert 6000 <= len(bundles) < 6100
    first, last = (load_of(part).seconds / 2000 for part in (bundles[:2000], bundles[-2000:]))
    assert 5 < first < 12 and last == pytest.approx(20, rel=0.1)  # the first ones are staggered
    assert max(assignment.task.seconds for bundle in bundles for assignment in bundle) == 20


def test_a_small_run_on_a_large_cluster_is_shared_out_without_a_flood():
    bundles = window(4000, M=8, kappa=2800, replicas=2 * 10**6)
    assert sum(len(a.task.fresh) for bundle in bundles for a in bundle) == 2 * 10**6
    balanced = np.sqrt(2 * load_of(bundles).seconds * pace.RATE)
    assert balanced / 2 < len(bundles) < 1.2 * balanced < 4000


def test_cheap_cells_come_first_but_a_slow_one_is_not_left_to_the_end():
    def order(threads, replicas):
        bundles = window(threads, M=8, kappa=[1000, 3800, 4000, 4200], replicas=replicas)
        return list(dict.fromkeys(a.task.cell.kappa for bundle in bundles for a in bundle))

    assert order(1, 10_000) == [1000, 3800]
    assert order(1000, 1000) == [1000, 4200, 4000, 3800]


def test_short_tasks_share_a_bundle_unless_their_cell_has_failed():
    backlog = backlog_of(sweep.Sweep(ends="open", M=4, kappa=600, replicas=40), chunk=1)
    bundles = backlog.bundles(1, Load(), 256)
    assert sum(map(len, bundles)) == 40 and len(bundles) <= 4
    for assignment in bundles[0]:
        backlog.fail(assignment, OSError(), lost=False)
    assert list(map(len, backlog.bundles(1, Load(), 256))) == [1] * len(bundles[0])


def test_short_tasks_still_share_a_bundle_once_they_are_measured():
    backlog = backlog_of(sweep.Sweep(ends="open", M=4, kappa=600, replicas=400), chunk=1)
    for bundle in backlog.bundles(1, Load(), 40):
        for assignment in bundle:
            backlog.complete(assignment, replace(selection.execute(assignment.task), seconds=0.001))
    assert len(backlog.bundles(1, Load(), 256)[0]) >= 10


@pytest.mark.parametrize(("kappa", "rtol"), [(500, 0.002), (9000, 1e-4)])
def test_one_costly_cell_that_grows_fills_a_large_cluster(kappa, rtol, monkeypatch):
    monkeypatch.setattr(cost.Cost, "in_seconds", lambda self: self._replace(each=100.0))
    bundles = window(4000, M=8, kappa=kappa, method="auto", rtol=rtol)
    assert len(bundles) >= 4000 and not bundles[0][0].early and bundles[-1][0].early


@pytest.mark.parametrize(("threads", "chunk"), [(2, None), (50, None), (500, 11)])
def test_timing_has_no_say_in_what_a_growing_cell_stores(step_by_step, threads, chunk):
    backlog, early = backlog_of(step_by_step.request, chunk=chunk), 0
    meter, shown = Meter(backlog), []
    for _ in played(backlog, threads, np.random.default_rng(threads)):
        early += any(saved.early for saved in backlog.checkpoint.values())
        shown.append(meter.read(threads, "running"))
    assert early or not chunk
    assert_same(backlog, step_by_step)
    fractions = [snapshot.fraction for snapshot in shown]
    assert fractions == sorted(fractions) and 0 < fractions[-2] < fractions[-1] == 1
    assert all(s.done < s.total < 3 * backlog.done and s.seconds_left > 0 for s in shown[:-1])


def test_results_ahead_of_the_rule_outlast_a_kill(step_by_step, tmp_path):
    first = backlog_of(step_by_step.request, chunk=16)
    bundles = first.bundles(10**4, Load(), 10**6)
    kept = [a for bundle in bundles for a in bundle if a.early][::2]
    for assignment in kept:
        assert not len(first.complete(assignment, selection.execute(assignment.task)))
    checkpoint.save(tmp_path, first.checkpoint)

    second = backlog_of(step_by_step.request, first.results)
    second.checkpoint = checkpoint.load(tmp_path)
    done, complete = set(), second.complete
    second.complete = lambda assignment, outcome: (
        done.update((assignment.task.cell, i) for i in outcome.finished),
        complete(assignment, outcome),
    )
    list(played(second, 1))
    assert kept and not done & {(a.task.cell, i) for a in kept for i in a.task.fresh}
    assert_same(second, step_by_step)


def test_an_error_ahead_of_the_rule_ends_no_cell(step_by_step):
    backlog = backlog_of(step_by_step.request)
    while backlog:
        for assignment in (a for b in backlog.bundles(50, Load(), 10**6)[::-1] for a in b[::-1]):
            if assignment.early:
                backlog.fail(assignment, FloatingPointError(), lost=False)
            else:
                backlog.complete(assignment, selection.execute(assignment.task))
    assert_same(backlog, step_by_step)


def assert_as_one_task(outcomes, task):
    found = np.concatenate([outcome.finished for outcome in outcomes])
    assert sorted(found) == list(task.fresh)
    for name, expected in compute(task.cell, task.fresh, task.method).items():
        values = np.concatenate([o.values[name] for o in outcomes if len(o.finished)])
        np.testing.assert_array_equal(values, expected[found])


@pytest.mark.parametrize(("method", "kappa", "count"), [("bridge", 2400, 200), ("rare", 9000, 300)])
def test_portions_add_up_to_their_task(method, kappa, count, monkeypatch):
    cell, looks = cell_of(ends="open", M=8, kappa=kappa), []
    task = Task(cell, method, 0, np.inf, np.arange(count), [], np.inf, True)
    monkeypatch.setattr("sweep._methods.interface.task._PORTION", 1e-4)
    monkeypatch.setattr(worker, "USUAL_LIMIT", 0)
    assert_as_one_task(worker.execute_all([task], lambda: looks.append(1) or np.inf), task)
    assert len(looks) > 3

    allowances = iter([1.0, 1.0])  # enough for a second portion, and no more
    cut_short, untouched = worker.execute_all([task, task], lambda: next(allowances, 0.0))
    assert len(cut_short.unstarted) and len(untouched.unstarted) == count
    rest = replace(task, fresh=cut_short.unstarted, paused=cut_short.paused)
    assert_as_one_task([cut_short, selection.execute(rest)], task)


def test_a_set_up_that_outlasts_a_young_workers_allowance_leaves_the_task_its_time(monkeypatch):
    cell, set_up, sampler = cell_of(ends="open", M=8, kappa=9000), [], HarmonicRate.sampler
    monkeypatch.setattr(HarmonicRate, "sampler", lambda *given: set_up.append(1) or sampler(*given))
    task = Task(cell, "rare", 0, np.inf, np.arange(20), [], np.inf, True)
    (outcome,) = worker.execute_all([task], lambda: 0.0 if set_up else 2.0)
    assert set_up and len(outcome.finished) > 1


def test_a_task_takes_more_paused_replicas_than_it_has_lanes():
    task = Task(
        cell_of(ends="open", M=8, kappa=2400), "bridge", 0, np.inf, np.arange(90), [], 0, True
    )
    outcomes = [selection.execute(replace(task, fresh=task.fresh[i::5])) for i in range(5)]
    paused = [paused for outcome in outcomes for paused in outcome.paused]
    fresh = np.concatenate([outcome.unstarted for outcome in outcomes])
    for seconds in (0, np.inf):
        assert len(paused) > 32
        outcomes.append(
            selection.execute(replace(task, fresh=fresh, paused=paused, seconds=seconds))
        )
        fresh, paused = outcomes[-1].unstarted, outcomes[-1].paused
    assert_as_one_task(outcomes, task)


@pytest.mark.parametrize(
    ("age", "lifetime", "expected"),
    [(0.5, None, 2), (9, None, 9), (900, 3600, 900), (900, 910, 6), (900, 901, 2)],
)
def test_a_task_ends_in_time_on_a_young_or_retiring_worker(age, lifetime, expected, monkeypatch):
    now = psutil.Process().create_time() + age
    monkeypatch.setattr(worker, "time", SimpleNamespace(time=lambda: now))
    state = SimpleNamespace(tasks={"key": SimpleNamespace(state="executing")})
    host = SimpleNamespace(
        get_current_task=lambda: "key", lifetime=lifetime, state=state, status=Status.running
    )
    allowed = worker.allowance(host)
    assert allowed() == pytest.approx(expected, abs=1e-3)
    host.status = Status.closing_gracefully
    assert allowed() == 0


def test_cancelling_frees_the_workers_from_tasks_of_hours(client, monkeypatch):
    limits, execute_all = [], worker.execute_all
    monkeypatch.setattr(pace, "RATE", 1e-4)
    monkeypatch.setattr(psutil.Process, "create_time", lambda self: time.time() - 1e6)
    monkeypatch.setattr(
        worker,
        "execute_all",
        lambda t, a: limits.append(min(t[0].seconds, a())) or execute_all(t, a),
    )
    spec = sweep.Sweep(**ENDLESS | {"kappa": 6000})
    job = sweep.submit(spec, client=client, progress=False, budget=np.inf)
    wait_until(lambda: limits and max(limits) > 3600)
    job.cancel()
    wait_until(lambda: not any(w.state.executing for w in client.cluster.workers.values()))


def test_a_store_names_its_workers_libraries(client, store, monkeypatch):
    theirs = worker.versions() | {"numba": "0.0.1"}
    monkeypatch.setattr(worker, "versions", lambda: theirs)
    spec = sweep.Sweep(ends="open", M=4, kappa=600, replicas=20)
    sweep.run(spec, store, client=client, progress=False)
    assert "0.0.1" in [entry["numba"] for entry in json.loads(sweep.open(store).versions)]


def test_a_checkpoint_is_whole_or_ignored(tmp_path, monkeypatch):
    early = Finished(np.array([7, 9]), {"bond_share": np.eye(2, 3, dtype=np.float32)})
    paused = {3: Paused(3, 2**60, b"\0state")}
    checkpoint.save(tmp_path, {"a": checkpoint.Saved(paused, [early]), "b": checkpoint.Saved()})
    ((key, saved),) = checkpoint.load(tmp_path).items()
    assert (key, saved.paused) == ("a", paused)
    np.testing.assert_equal(saved.early, [early])

    (file,) = tmp_path.glob("_sweep/*")
    good = file.read_bytes()
    for i in range(0, len(good), 7):
        for bad in (good[:i], good[:i] + bytes([good[i] ^ 1]) + good[i + 1 :]):
            file.write_bytes(bad)
            assert checkpoint.load(tmp_path) == {}
            assert bad in files_of(file.parent / "damaged").values()
    file.write_bytes(good)
    monkeypatch.setattr(checkpoint, "RELEASE", "another")
    assert checkpoint.load(tmp_path) == {}
    checkpoint.save(tmp_path, {})
    assert not file.exists()


@pytest.mark.slow
def test_long_replicas_keep_their_progress(client, store, monkeypatch):
    monkeypatch.setattr(pace, "USUAL_LIMIT", 0.1)
    spec = sweep.Sweep(ends="open", M=8, kappa=24_000, replicas=16, max_time=1e9)

    def steps_after_a_while():
        before = checkpoint.load(store)
        running = sweep.submit(spec, store, client=client, progress=False, budget=np.inf)
        wait_until(lambda: checkpoint.load(store) != before)
        running.cancel()
        (saved,) = checkpoint.load(store).values()
        return [paused.steps for paused in saved.paused.values()]

    first = steps_after_a_while()
    # Wind the saved clocks on, further than any run could get from the start.
    ((key, saved),) = checkpoint.load(store).items()
    wound = {i: paused._replace(steps=10**12) for i, paused in saved.paused.items()}
    checkpoint.save(store, {key: checkpoint.Saved(wound)})
    assert len(first) == 16 and min(first) > 0 and min(steps_after_a_while()) > 10**12

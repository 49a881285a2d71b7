"""`method="auto"`: one store, the cheapest sound method in each cell, until `rtol` is met."""

import re

import numpy as np
import pytest

import sweep
from sweep._methods import selection
from sweep._methods.interface import cost
from sweep._methods.interface.method import Goal
from sweep._methods.lifetimes.bridge.method import Bridge
from sweep._methods.lifetimes.langevin.method import Langevin
from sweep._methods.rates.anharmonic.method import AnharmonicRate
from sweep._scheduling import job
from tests.support import assert_same_results, cell_of, cli, compute

CHAIN = {"ends": "open", "M": 2, "kappa": [800, 20_000], "method": "auto"}
EXACT = [0.17145462, 5.9859413e38]  # by quadrature: the reference rows


@pytest.fixture
def run(client):
    def run(store=None, chunk=None, **changes):
        spec = sweep.Sweep(**CHAIN | changes)
        return sweep.run(spec, store, client=client, chunk=chunk, progress=False)

    return run


def test_each_cell_gets_its_method_and_its_precision(run, store):
    ds = run(store)
    found = sweep.compare(ds).squeeze("M")
    assert found.method.values.tolist() == sweep.plan(sweep.Sweep(**CHAIN)).methods
    assert found.method.values.tolist() == ["bridge", "rare"]
    assert found.reliable.all() and (found.rel_error <= 0.01).all() and not found.pending.any()
    assert found.rel_error[0] > 0.009  # and little more than that
    assert (abs(found.mean_time / EXACT - 1) < 4 * found.rel_error).all()
    curves = sweep.survival(ds, times=EXACT).squeeze("M")
    assert abs(curves.survival[1, 1] - np.exp(-1)) < 4 * found.rel_error[1]
    bridge = compute(cell_of(ends="open", M=2, kappa=800), 50)["first_passage_time"]
    np.testing.assert_array_equal(ds.first_passage_time[0, 0, :50], bridge)
    assert "Finished" in cli("status", store).stdout


def test_tightening_and_extending_give_what_one_call_gives(run, store, monkeypatch):
    run(store, rtol=0.1, kappa=800)
    run(store, rtol=0.05, chunk=37)
    assert_same_results(run(store, rtol=0.02), at_once := run(rtol=0.02))
    monkeypatch.setattr(job, "connect", None)
    assert_same_results(run(store, rtol=0.05), at_once)


def test_the_choice_ignores_the_machines_speed(monkeypatch):
    spec = sweep.Sweep(**CHAIN | {"M": 8, "kappa": np.geomspace(200, 8000, 12)})
    usual = sweep.plan(spec).methods
    monkeypatch.setattr(cost, "_nanosecond", lambda: 1e3)
    assert sweep.plan(spec).methods == usual == sorted(usual) and len(set(usual)) == 2


@pytest.mark.parametrize("shape", [1, 30])
def test_stopping_meets_rtol_covers_and_wastes_little(shape):
    """On gamma lifetimes of mean 1: exponential ones, and narrow ones as under a ramp."""
    rng, method, rtol = np.random.default_rng(0), Bridge(), 0.02 / shape**0.5
    cell, ones, found = cell_of(ends="open", M=2, kappa=800), np.ones(5000, np.int8), []
    for _ in range(1000):
        times = rng.gamma(shape, 1 / shape, 5000)
        values = {"status": ones, "break_bond": ones, "first_passage_time": times}
        count = method.wanted(cell, values, Goal(None, rtol, np.inf))
        found.append(method.estimate(cell, {name: a[:count] for name, a in values.items()}))
    assert max(f.rel_error for f in found) <= rtol
    assert 0.97 < np.mean([f.used for f in found]) / 2500 < 1.1
    covered = np.mean([f.log_low < 0 < f.log_high for f in found])
    assert abs(covered - 0.95) < 4 * np.sqrt(0.95 * 0.05 / 1000)


def test_a_ramp_censored_is_a_bound_and_never_extrapolated():
    cell, times = cell_of(ends="open", M=2, kappa=800, loading_rate=5), np.linspace(1, 3, 400)
    whole = times > 2.5
    values = {
        "status": 1 + whole,
        "break_bond": 1 - whole,
        "first_passage_time": times.clip(0, 2.5),
    }
    found = Bridge().estimate(cell, values)
    assert found.estimator == "bound" and "max_time" in found.flag and found.force is None
    assert np.isnan(found.log_mean) and 1.8 < np.exp(found.log_low) < 2


def test_how_weak_must_one_bond_be(run):
    weak = {"M": 3, "kappa": 1600, "rtol": 0.02, "breaks_on": ["both", "extension"]}
    found = sweep.compare(run(**weak, stiffness={1: [0.8, 1]})).squeeze(["M", "kappa"])
    both = found.sel(breaks_on="both")
    assert both.stiffness_1.values.tolist() == [0.8, 1]
    assert (abs(both.mean_time / [0.74033806, 1.6313572] - 1) < 4 * both.rel_error).all()
    assert (found.mean_time.sel(breaks_on="extension") > 1.7 * both.mean_time).all()


LONG_MORSE = {"kappa": 1, "zeta": 1, "potential": "morse", "ends": "tethered", "method": "auto"}


def test_a_shorter_step_keeps_a_long_chain_within_reach_of_rates():
    cell = cell_of(**LONG_MORSE, M=536, depth=52.76, tension=1.058, b=41)
    assert not AnharmonicRate().warning(cell, Goal(None, 0.01, np.inf))


SLOW = LONG_MORSE | {"M": 244, "depth": 141.8, "tension": 2.936, "b": 67}


def test_the_rtol_that_plan_advises_lets_a_rate_replace_a_long_simulation():
    strict = sweep.plan(sweep.Sweep(**SLOW, rtol=0.01))
    (advice,) = strict.warnings
    rtol = float(re.search(r"by 'langevin'. With rtol=(\S+) it would take", advice)[1])
    loose = sweep.plan(sweep.Sweep(**SLOW, rtol=rtol))
    assert loose.methods == ["rare"] and not loose.warnings
    assert loose.core_seconds < strict.core_seconds / 10


def test_where_auto_cannot_afford_to_simulate_it_advises_neither_itself_nor_a_slower_way(
    monkeypatch,
):
    cell, goal = cell_of(**SLOW), Goal(None, 1e-4, np.inf)
    costs = [method.cost(cell, goal) for method in (Langevin(), AnharmonicRate())]
    hours = [each.of(each.needed) / 3600e9 for each in costs]
    monkeypatch.setattr(selection, "DEFAULT_BUDGET", np.sqrt(np.prod(hours)))
    planned = sweep.plan(sweep.Sweep(**SLOW, rtol=1e-4))
    (warning,) = planned.warnings
    assert planned.methods == ["rare"] and "use method='auto'" not in warning
    assert "use method='langevin'" in warning

"""A fit that cannot be trusted says so, and why."""

import math

import numpy as np
import pandas as pd
import pytest
from iminuit import Minuit

import sweep
from sweep import Bond
from tests.support.measurements import bell, clamps, cusp, ramps


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def assert_flagged(fit, words):
    assert not fit.reliable and words in fit.note and words in str(fit)
    assert not fit.table().reliable.any()


def test_one_force_cannot_tell_the_distance_from_the_rate(rng):
    data = clamps(rng, bell(1, -6), [5], 100)
    assert_flagged(fit := sweep.fit(data, "bell", kT=1), "cannot be told apart")
    assert fit.interval("x") == (-math.inf, math.inf) and fit.errors["log_k0"] == math.inf
    assert fit.rate(5) == pytest.approx(1 / data.lifetime.mean(), rel=2e-3)
    assert sweep.fit(data, "bell", kT=1, fixed={"x": 1}).reliable


def test_a_rate_that_does_not_bend_bounds_the_barrier_only_from_below(rng):
    fit = sweep.fit(ramps(rng, bell(1, -7), 20, [0.1, 10], 200), "dhs", kT=1)
    assert_flagged(fit, "the data give barrier only a lower bound")
    low, high = fit.interval("barrier")
    assert 10 < low < high == math.inf and "only a lower bound" in fit._repr_html_()


def test_two_populations_reject_one_rate(rng):
    data = pd.concat([ramps(rng, bell(1, log_k0), 20, [1], 150) for log_k0 in (-5, -10)])
    assert_flagged(sweep.fit(data, "bell", kT=1), "the breaks have another distribution")


def test_a_bend_between_the_loads_rejects_a_straight_line_though_all_together_pass(rng):
    data = clamps(rng, lambda f: np.exp(f - 6 + 0.5 * (f == 4)), [2, 4, 6], 450)
    assert_flagged(fit := sweep.fit(data, "bell", kT=1), "some loads break sooner")
    assert fit.ks_pvalue > 0.01


def test_few_breaks_or_few_groups_give_rough_errors(rng):
    data = ramps(rng, bell(1, -7), 20, [1], 60)
    assert_flagged(sweep.fit(data[:6], "bell", kT=1), "only 6 breaks")
    assert_flagged(
        sweep.fit(data.assign(group=[*"abc"] * 20), "bell", kT=1),
        "the groups weigh only as much as",
    )


def test_one_large_group_outweighs_many_small_ones(rng):
    data = ramps(rng, bell(1, -7), 20, [1], 330).assign(group=[0] * 300 + [*range(1, 31)])
    assert_flagged(sweep.fit(data, "bell", kT=1), "as much as 1.2 equal ones")


@pytest.mark.parametrize("seed", range(3))
def test_groups_never_narrow_an_interval(seed):
    data = ramps(np.random.default_rng(seed), bell(1, -8), 30, [0.01, 0.1, 1, 3], 400)
    alone = sweep.fit(data, "dhs", kT=1)
    grouped = sweep.fit(data.assign(group=np.arange(400) // 20), "dhs", kT=1)
    for name in ("x", "log_k0", "barrier"):
        (low, high), (wider_low, wider_high) = alone.interval(name), grouped.interval(name)
        assert wider_low < low and wider_high >= high


@pytest.mark.parametrize(
    ("force", "words"), [(24, "lasts far too long"), (1, "breaks far too soon")]
)
def test_one_row_that_the_others_rule_out_is_named(rng, force, words):
    data = ramps(rng, bell(1, -18), 30, [0.1, 1, 10], 300)
    assert sweep.fit(data, "bell", kT=1).reliable
    data.loc[300] = force, 10
    assert_flagged(sweep.fit(data, "bell", kT=1), f"row 300 {words}")


def test_a_mistyped_force_that_draws_the_fit_to_itself_is_named():
    data = clamps(np.random.default_rng(2), bell(1, -8), [5, 6, 7, 8], 100)
    data.loc[0, "force"] = 12
    assert_flagged(sweep.fit(data, "bell", kT=1), "row 0 alone moves a value")


def test_a_load_that_one_group_alone_has_met_leaves_its_error_unknown(rng):
    data = clamps(rng, bell(1, -8), [5] * 11 + [8], 480)
    assert sweep.fit(data.assign(group=np.arange(480) // 40), "bell", kT=1).reliable
    assert_flagged(sweep.fit(data.assign(group=np.arange(480) % 12), "bell", kT=1), "groups weigh")


def test_a_lifetime_that_is_its_limit_but_for_rounding_is_no_outlier(rng):
    frames = np.ceil(clamps(rng, bell(1, -6), [2, 3], 300).lifetime * 10)
    data = pd.DataFrame({"force": [2, 3] * 150, "lifetime": np.append(3, frames[1:]) * 0.1})
    assert sweep.fit(data[data.lifetime > 0.25], "bell", kT=1, min_time=0.3).reliable


def test_the_jitter_of_one_force_gives_no_distance(rng):
    data = clamps(rng, bell(1, -6), rng.normal(5, 0.005, 200), 200)
    assert_flagged(sweep.fit(data, "bell", kT=1), "the forces differ too little")


@pytest.mark.slow
def test_a_hopeless_search_prints_nothing(capfd):
    assert_flagged(sweep.fit({"force": [5.0] * 20}, "dhs", kT=1, loading_rate=1), "no bound")
    assert capfd.readouterr() == ("", "")


def test_a_search_that_is_cut_short_has_not_converged(rng, monkeypatch):
    monkeypatch.setattr(Minuit, "migrad", lambda self, *_, **__: self.hesse())
    data = ramps(rng, cusp(1, -8, 20), 30, [0.01, 1, 100], 300)
    assert_flagged(sweep.fit(data, "dhs", kT=1), "did not converge")


def test_the_formula_does_not_hold_where_its_barrier_is_nearly_gone(rng):
    data = ramps(rng, cusp(1, -4, 10), 19.9, [0.1, 3, 30], 600)
    assert_flagged(sweep.fit(data, "dhs", kT=1), "barrier falls below 3 kT")


@pytest.mark.parametrize(
    ("chain", "loads", "words"),
    [
        ({}, {"force": 1.7, "lifetime": 100}, "neither theory holds below 3 kT"),
        (
            {"potential": Bond.morse(20, alpha=0.2, b=6)},
            {"force": 0.5, "lifetime": 1e4},
            "b is short",
        ),
        ({"mass": 1e5}, {"force": 0.5, "lifetime": 1e6}, "friction is too weak"),
        ({"M": 100}, {"force": 0.7, "loading_rate": 1e-5}, "too fast for a theory"),
        ({"M": 100}, {"force": 0.7, "lifetime": 1e4}, "too fast for a theory"),
    ],
)
def test_a_chain_says_where_its_theory_is_out_of_range(chain, loads, words):
    usual = {"ends": "tethered", "M": 1, "zeta": 1, "potential": Bond.morse(20, alpha=0.2, b=25)}
    data = pd.DataFrame([loads] * 20)
    assert_flagged(sweep.fit(data, sweep.Sweep(**usual | chain), free=[]), words)
    slow = pd.DataFrame([{"force": 0.5, "lifetime": 1e5}] * 20)
    assert words not in sweep.fit(slow, sweep.Sweep(**usual), free=[]).note

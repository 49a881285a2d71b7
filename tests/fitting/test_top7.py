"""The fits of the Top7 measurements. The expected values are from a separate fit with SciPy."""

import math

import pandas as pd
import pytest
from pytest import approx

import sweep
from tests.support.measurements import AS_CUT, COLD, TOP7, top7_chain

NM, PN_NM, KT = 1e-9, 1e-21, 277.85 * 1.380649e-23
UNCUT, CUBIC = {"min_force": None}, {"fixed": {"nu": 2 / 3}}

# The model, its arguments, x, ln k0 and the barrier with their errors, ln L, and the KS statistic
ROWS = [
    ("bell", {}, [(0.4985, 0.0120), (-4.4955, 0.1064)], -5950.424, 0.0295),
    ("bell", {"group": "recording"}, [(0.4985, 0.021), (-4.4955, 0.155)], -5950.424, 0.0295),
    ("bell", UNCUT, [(0.5698, 0.0104), (-5.1654, 0.0925)], -6050.006, 0.0572),
    ("bell", {"max_force": "max_force"}, [(0.4503, 0.0148), (-4.3368, 0.1168)], -5805.745, None),
    ("dhs", {}, [(0.7602, 0.0976), (-5.4152, 0.3773), (11.36, 1.40)], -5947.221, 0.0194),
    ("dhs", UNCUT, [(1.2334, 0.0662), (-7.4586, 0.2737), (10.93, 0.21)], -5998.202, 0.0251),
    ("dhs", CUBIC, [(0.7048, 0.0690), (-5.2681, 0.3034), (9.70, 1.00)], -5947.404, 0.0202),
]


def assert_as_expected(fit, name, unit, value, error):
    assert fit.values[name] / unit == approx(value, abs=error / 10)
    assert fit.errors[name] / unit == approx(error, rel=0.03)


@pytest.mark.parametrize(("model", "arguments", "expected", "log_likelihood", "ks"), ROWS)
def test_the_formulas_give_the_reference_fits(model, arguments, expected, log_likelihood, ks):
    fit = sweep.fit(TOP7, model, **COLD, **AS_CUT | arguments)
    for name, unit, pair in zip(("x", "log_k0", "barrier"), (NM, 1, 1), expected, strict=False):
        assert_as_expected(fit, name, unit, *pair)
    assert fit.log_likelihood == approx(log_likelihood, abs=0.01)
    assert fit.aic == approx(2 * len(expected) - 2 * log_likelihood, abs=0.02)
    assert ks is None or fit.ks_statistic == approx(ks, abs=1e-4)


@pytest.mark.parametrize("group", [None, "recording"])
def test_the_data_reject_a_fit_that_ignores_their_threshold(group):
    assert sweep.fit(TOP7, "bell", **COLD, **AS_CUT, group=group).reliable
    fit = sweep.fit(TOP7, "bell", **COLD, max_force=None, group=group)
    assert not fit.reliable and "reject" in fit.note and fit.ks_pvalue < 1e-4


def morse_fit(start, free=("depth", "alpha")):
    return sweep.fit(pd.read_csv(TOP7), start, free=free, **AS_CUT)


@pytest.mark.parametrize(
    "start",
    [
        (28, 3.5),
        (114, 14),
        *(pytest.param(x, marks=pytest.mark.slow) for x in [(28, 14), (114, 3.5)]),
    ],
)
def test_a_morse_bond_gives_the_reference_fit_from_a_factor_of_two_off(start):
    fit = morse_fit(top7_chain(*start))
    assert_as_expected(fit, "depth", PN_NM, 56.73, 0.42)
    assert_as_expected(fit, "alpha", 1 / NM, 7.14, 0.31)
    assert fit.log_likelihood == approx(-5946.77, abs=0.1) and fit.reliable

    local = fit.table().set_index("parameter")
    for name, unit, (value, error) in zip(fit.bell, (NM, 1), ROWS[0][2], strict=True):
        assert fit.bell[name] / unit == approx(value, abs=error / 4)
        assert local.error[name] == approx(error, rel=0.05)


@pytest.mark.slow
def test_with_the_friction_free_the_depth_has_a_lower_bound_only():
    fit = morse_fit(top7_chain(), ["depth", "alpha", "zeta"])
    low, high = fit.interval("depth")
    assert low / KT == approx(10, abs=0.5) and high == fit.errors["depth"] == math.inf
    assert not fit.reliable and "cannot be told apart" in fit.note
    assert "depth only a lower bound" in fit.note and "only a lower bound" in fit.table().remark[0]

    deep = sweep.fit(
        TOP7, top7_chain(zeta="1e-15 pN s/nm"), free=["alpha", "zeta"], **AS_CUT,
        fixed={"depth": f"{45 * KT} J"},
    )  # fmt: skip
    assert fit.log_likelihood - deep.log_likelihood == approx(0.35, abs=0.15)


@pytest.mark.slow
@pytest.mark.filterwarnings("error")
def test_a_fit_with_groups_that_ends_at_the_edge_of_the_possible_is_flagged():
    rows = {"min_force": "16 pN", "group": "recording"}
    fit = sweep.fit(TOP7, top7_chain(66.4, 5), free=["depth", "alpha", "zeta"], **rows)
    assert not fit.reliable and "cannot be told apart" in str(fit)

"""The likelihood, its errors and its intervals, against formulas and other programs."""

import math
import pickle

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import integrate, optimize, stats

import sweep
from sweep._fitting.goodness import without_survivors
from sweep._fitting.measurements import read_measurements
from tests.support.measurements import bell, clamps, cusp, errors_off, ramps


def mixed_rows(rng, rows=12):
    held, force = rng.random(rows) < 0.5, rng.uniform(3, 9, rows)
    held[:2], broken = [True, False], np.append([True, True], rng.random(rows - 2) < 0.7)
    lifetime = 10 ** rng.uniform(-1, 1, rows)
    return pd.DataFrame(
        {
            "force": force,
            "lifetime": np.where(held, lifetime, np.nan),
            "loading_rate": np.where(held, np.nan, 10 ** rng.uniform(-1, 1, rows)),
            "broken": broken,
            "min_force": force * rng.random(rows),
            "max_force": np.where(broken & (rng.random(rows) < 0.5), force + 2, np.inf),
            "min_time": lifetime * rng.random(rows),
            "count": rng.integers(1, 5, rows),
        }
    )


def by_quadrature(data, rate):
    total = 0
    for row in data.to_dict("records"):
        force, count = row["force"], row["count"]
        if row["lifetime"] > 0:
            hazard = count * rate(force)
            total -= hazard * (row["lifetime"] - row["min_time"])
        else:
            scale = count / row["loading_rate"]
            hazard = scale * rate(force)
            total -= scale * integrate.quad(rate, row["min_force"], force)[0]
            if row["max_force"] < np.inf:
                H = scale * integrate.quad(rate, row["min_force"], row["max_force"])[0]
                total -= math.log(-math.expm1(-H))
        total += row["broken"] * math.log(hazard)
    return total


@pytest.mark.parametrize("seed", range(10))
def test_the_likelihood_of_any_mix_of_rows_is_that_of_a_quadrature(seed):
    rng = np.random.default_rng(seed)
    data = mixed_rows(rng)
    values = {"x": rng.uniform(0.5, 1.5), "log_k0": rng.uniform(-9, -5)}
    for model, rate, more in (("bell", bell, {}), ("dhs", cusp, {"barrier": rng.uniform(12, 30)})):
        fit = sweep.fit(data, model, kT=1, fixed=values | more)
        expected = by_quadrature(data, rate(**values, **more))
        assert fit.log_likelihood == approx(expected, rel=1e-5, abs=1e-4)
        assert fit.rate([[0, 4.0]]) == approx(rate(**values, **more)(np.array([[0, 4.0]])))


def test_censored_clamps_with_a_dead_time_agree_with_lifelines():
    """These are from lifelines 0.30.3: an exponential regression on the force, with late entry."""
    data = clamps(np.random.default_rng(7), bell(1, -6), [1, 2, 4, 6], 300, longest=50)
    data = data[data.lifetime > 0.3]
    fit = sweep.fit(data, "bell", kT=1, min_time=0.3)
    assert (len(data), data.broken.sum()) == (274, 188)
    assert fit.values == approx({"x": 0.974446, "log_k0": -5.949345}, abs=1e-3)
    assert fit.errors == approx({"x": 0.041520, "log_k0": 0.171736}, rel=1e-3)
    assert fit.log_likelihood == approx(-620.466817, abs=1e-4)


def test_censored_ramps_agree_with_scipys_fit_of_gompertzs_distribution():
    rng = np.random.default_rng(1)
    forces, turns = ramps(rng, bell(1, -4), 20, [2], 300).force, rng.uniform(3, 7, 300)
    censored = stats.CensoredData.right_censored(np.minimum(forces, turns), forces > turns)
    shape, _, scale = stats.gompertz.fit(censored, 0.01, floc=0, scale=1)
    data = {"force": np.minimum(forces, turns), "broken": forces < turns}
    fit = sweep.fit(data, "bell", kT=1, loading_rate=2)
    assert fit.values == approx({"x": 1 / scale, "log_k0": math.log(2 * shape / scale)}, abs=3e-3)


@pytest.fixture(scope="module")
def curved():
    data = ramps(np.random.default_rng(2), cusp(1, -8, 20), 30, [0.01, 1, 100], 300)
    return sweep.fit(data, "dhs", kT=1)


@pytest.mark.parametrize(("name", "level"), [("x", 0.95), ("barrier", 0.95), ("log_k0", 0.68)])
def test_an_interval_ends_where_the_profile_has_fallen_as_chi_squared_says(curved, name, level):
    others = [other for other in ("x", "log_k0", "barrier") if other != name]
    for end in curved.interval(name, level):

        def fall(values, end=end):
            at = dict(zip(others, values, strict=True)) | {name: end}
            return curved.log_likelihood - curved.log_likelihood_at(**at)

        least = optimize.minimize(fall, [curved.values[x] for x in others], method="Nelder-Mead")
        assert least.fun == approx(stats.chi2.ppf(level, 1) / 2, abs=0.02)


def test_a_sampler_can_take_the_likelihood_to_another_process(curved):
    at = pickle.loads(pickle.dumps(curved.log_likelihood_at))
    assert at(**curved.values) == at() == curved.log_likelihood > at(x=1.2)
    for impossible in ({"barrier": 2}, {"barrier": -1}, {"x": 0}, {"nu": 1.5}, {"x": math.nan}):
        assert at(**impossible) == -math.inf
    assert np.isnan(curved.rate([-1, 100])).all()
    with pytest.raises(ValueError, match="no parameter 'k0': it has x, log_k0, barrier, nu"):
        at(k0=1)


def test_other_units_give_the_same_values_and_a_density_in_their_own():
    data = clamps(rng := np.random.default_rng(3), bell(1, -6), [4, 6], 60)
    data = pd.concat([data.drop(columns="broken"), ramps(rng, bell(1, -6), 20, [1], 40)])
    fits = [
        sweep.fit(
            {
                f"force [{force}]": data.force * per_pN,
                f"lifetime [{time}]": data.lifetime * per_s,
                "loading_rate [pN/s]": data.loading_rate,
            },
            "bell",
            kT="1 pN nm",
        )
        for force, per_pN, time, per_s in (("pN", 1, "s", 1), ("nN", 1e-3, "min", 1 / 60))
    ]
    plain = sweep.fit(data, "bell", kT=1)
    assert fits[0].log_likelihood == approx(plain.log_likelihood)
    gain = fits[1].log_likelihood - fits[0].log_likelihood
    assert gain == approx(40 * math.log(1000) + 60 * math.log(60))
    for fit in fits:
        assert fit.values["x"] * 1e9 == approx(plain.values["x"], rel=1e-3)
        assert fit.rate("5 pN") == approx(plain.rate(5), rel=1e-3)


@pytest.mark.parametrize("seed", range(8))
def test_bells_formula_finds_its_own_start_at_any_scale(seed):
    rng = np.random.default_rng([4, seed])
    x, work, loading_rate = 10 ** rng.uniform(-6, 6), rng.uniform(3, 90), 10 ** rng.uniform(-9, 9)
    log_k0 = math.log(loading_rate * x) - work
    data = ramps(rng, bell(x, log_k0), (work + 5) / x, [loading_rate], 200)
    fit = sweep.fit(data, "bell", kT=1)
    assert fit.reliable and errors_off(fit, x=x, log_k0=log_k0) < 4


def test_nothing_survives_the_force_at_which_the_barrier_vanishes():
    rows = {"force": [2.0, 3.0], "loading_rate": [100, 100]}
    fixed = {"x": 1, "log_k0": -2, "barrier": "4 kT", "nu": "2/3"}
    never, beyond = (sweep.fit(rows, "dhs", kT=1, fixed=fixed, max_force=x) for x in (None, 6.1))
    assert beyond.log_likelihood == approx(never.log_likelihood)


def test_nu_varies_if_it_is_named():
    data = ramps(np.random.default_rng(9), cusp(1, -8, 20), 30, [0.01, 1, 100], 90)
    fit = sweep.fit(data, "dhs", kT=1, free=["nu"])
    assert all(error > 0 for error in fit.errors.values())
    assert fit.log_likelihood >= sweep.fit(data, "dhs", kT=1).log_likelihood - 1e-3


def test_a_catch_bond_has_a_distance_below_0():
    data = clamps(np.random.default_rng(5), bell(-0.5, 0), [1, 5], 100)
    fit = sweep.fit(data, "bell", kT=1)
    assert fit.interval("x")[1] < 0 and errors_off(fit, x=-0.5, log_k0=0) < 4


def test_copies_of_each_row_in_one_group_add_nothing_to_the_precision():
    once = ramps(np.random.default_rng(6), bell(1, -7), 20, [1], 200).assign(group=range(200))
    twofold, fourfold = (sweep.fit(pd.concat([once] * n), "bell", kT=1) for n in (2, 4))
    assert fourfold.errors == approx(twofold.errors, rel=1e-3)
    assert fourfold.interval("x") == approx(twofold.interval("x"), rel=1e-3)


def test_the_residuals_of_censored_rows_become_a_complete_exponential_sample():
    rng = np.random.default_rng(8)
    H, limits = rng.exponential(size=4000), rng.uniform(0, 1, 4000)

    def completed(residuals, broken):
        rows = {"force": residuals, "broken": broken}
        return without_survivors(residuals, read_measurements(rows, {"loading_rate": 1}, False))

    assert completed(H, H > 0) == approx(np.sort(H))
    assert stats.kstest(completed(np.minimum(H, limits), limits > H), "expon").pvalue > 1e-3
    assert stats.kstest(completed(np.minimum(H**2, limits), limits > H**2), "expon").pvalue < 1e-9

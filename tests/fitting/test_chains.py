"""A chain as the model: its parameters, its rate, its walls, and the best sweep."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import sweep
from sweep import Bond, theory
from tests.support.measurements import (
    HANDLE,
    clamps,
    errors_off,
    pulls_through_a_handle,
    ramps,
    top7_chain,
)

MORSE = Bond.morse(30, alpha=0.2, b=30)
TETHERED = {"ends": "tethered", "M": 3, "zeta": 1}


def rate_of(chain):
    def rate(forces):
        return np.ravel(theory.rate(**chain, tension=forces, refined=True))

    return rate


@pytest.mark.parametrize(
    ("chain", "name", "changed"),
    [
        ({"potential": MORSE}, "alpha", lambda x: {"potential": Bond.morse(30, alpha=x, b=30)}),
        ({"potential": MORSE, "mass": 2}, "mass", lambda x: {"mass": x}),
        ({"potential": "lj", "kappa": 1, "depth": 40, "b": 40}, "depth", lambda x: {"depth": x}),
        ({"kappa": 1, "b": 7}, "kappa", lambda x: {"kappa": x}),
        (
            {"kappa": 1, "b": 7, "threshold": {2: 0.9}},
            "threshold_2",
            lambda x: {"threshold": {2: x}},
        ),
        (
            {"potential": MORSE, "bonds": {"middle": Bond.morse([25], 2, b=30)}},
            "depth_middle",
            lambda x: {"bonds": {"middle": Bond.morse(x, 2, b=30)}},
        ),
    ],
)
def test_any_number_of_a_chain_is_a_parameter_of_the_refined_theory(chain, name, changed):
    chain, forces = TETHERED | chain, np.linspace(0.2, 1.0, 50)
    fit = sweep.fit({"force": forces}, sweep.Sweep(**chain), free=[], lifetime=100)
    other = 0.9 * fit.values[name]
    rates = rate_of(chain | changed(other))(forces)
    assert fit.log_likelihood_at(**{name: other}) == approx(np.sum(np.log(rates) - 100 * rates))
    assert fit.rate(forces) == approx(rate_of(chain)(forces), rel=2e-4, abs=0)


def test_a_tables_b_stays_within_its_points():
    length = np.linspace(-4, 30, 200)
    chain = sweep.Sweep(**TETHERED, potential=Bond.table(length, MORSE.energy(length), b=25))
    fit = sweep.fit({"force": [0.8, 1.0]}, chain, free=[], lifetime=100)
    assert fit.rate(1.0) == approx(rate_of(TETHERED | {"potential": MORSE})(1.0), rel=0.01, abs=0)
    assert fit.log_likelihood_at(b=29) > fit.log_likelihood_at(b=31) == -np.inf


def test_a_walls_likelihood_is_the_theorys_density_of_forces():
    data = pulls_through_a_handle(np.random.default_rng(0), 20)
    fit = sweep.fit(data, sweep.Sweep(**HANDLE), free=[])
    forces, speeds = (
        [f"{x} {u}" for x in data[n]] for n, u in zip(data, ("pN", "nm/s"), strict=True)
    )
    density = theory.force_density(forces, **HANDLE, speed=speeds, refined=True)
    assert fit.log_likelihood == approx(np.log(density * 1e-12).sum(), abs=0.02)
    assert fit.spec.speed == approx((100e-9, 3000e-9), rel=1e-9, abs=0) and fit.spec.tension == 0


@pytest.mark.slow
def test_pulls_through_a_linker_give_the_bond_back():
    data = pulls_through_a_handle(np.random.default_rng(1), 200)
    start = sweep.Sweep(
        **HANDLE | {"potential": Bond.morse("200 pN nm", alpha="2 per nm", b="2 nm")}
    )
    fit = sweep.fit(data, start, free=["depth", "alpha"])
    assert fit.reliable and errors_off(fit, depth=100e-21, alpha=4e9) < 4


@pytest.mark.slow
@pytest.mark.parametrize(("depth", "alpha"), [(75, 0.05), (75, 0.2), (300, 0.05), (300, 0.2)])
def test_a_covalent_bond_is_found_from_a_factor_of_two_off(depth, alpha):
    chain = TETHERED | {"potential": Bond.morse(150, alpha=0.1, b=40)}
    data = ramps(np.random.default_rng(2), rate_of(chain), 5.5, [1e-14, 1e-11], 300)
    start = sweep.Sweep(**TETHERED, potential=Bond.morse(depth, alpha=alpha), tension=0.5)
    fit = sweep.fit(data, start, free=["depth", "alpha"])
    assert fit.reliable and errors_off(fit, depth=150, alpha=0.1) < 4


def test_ramps_and_clamps_together_give_a_sweep_of_their_forces_with_b_held():
    rng, rate = np.random.default_rng(3), rate_of(TETHERED | {"potential": MORSE})
    data = pd.concat([clamps(rng, rate, [0.75], 50), ramps(rng, rate, 2.2, [1e-8], 50)])
    start = sweep.Sweep(
        **TETHERED, potential=Bond.morse(20, alpha=0.2), loading_rate=[1e-6, 1e-5], seed=5
    )
    fit = sweep.fit(data, start, free="depth", broken=True)
    assert fit.reliable and errors_off(fit, depth=30) < 4 and fit.errors["b"] == 0

    spec = fit.spec
    assert spec.potential.arguments == {name: fit.values[name] for name in ("depth", "alpha", "b")}
    assert (spec.loading_rate, spec.seed, spec.method, len(spec.tension)) == (0, 5, "auto", 4)
    found = theory.rate(spec, refined=True).sel(tension=0.75).item()
    assert found == approx(fit.rate(0.75), abs=0, rel=1e-6)


def test_the_best_sweep_runs_from_the_threshold_and_gives_the_measured_mean(client):
    rng, rate = np.random.default_rng(4), rate_of(TETHERED | {"potential": MORSE})
    data = ramps(rng, rate, 2.2, [1e-8], 600).query("force > 0.7")
    fit = sweep.fit(data, sweep.Sweep(**TETHERED, potential=MORSE), free=["depth"], min_force=0.7)
    simulated = sweep.compare(sweep.run(fit.spec, client=client, progress=False))
    assert simulated.mean_force.item() == approx(data.force.mean(), abs=4 * data.force.sem())


PULLS = {"force [pN]": [30.0, 35, 40], "loading_rate [pN/s]": [8.0, 8, 8]}
WALLS = {"force [pN]": [30.0, 35, 40], "speed [nm/s]": [8.0, 8, 8]}
WARM = {"temperature": "300 K"}


@pytest.mark.parametrize(
    ("model", "arguments", "words"),
    [
        ("bel", WARM, "did you mean 'bell'"),
        (Bond.morse(30, 1), {}, "needs 'bell', 'dhs' or a sweep.Sweep"),
        ("bell", {}, "needs temperature"),
        ("bell", {"temperature": 300}, "temperature: needs a unit"),
        ("bell", WARM | {"kT": "4 pN nm"}, "not both"),
        ("bell", WARM | {"data": WALLS}, "speed needs a chain"),
        ("bell", WARM | {"fixed": {"nu": 0.5}}, "no parameter 'nu'"),
        ("bell", WARM | {"fixed": {"x": 0.5}}, "x: needs a unit"),
        ("bell", WARM | {"free": ["x"]}, "log_k0 has no value"),
        ("dhs", WARM | {"fixed": {"nu": 2}}, "nu must be 1 or less"),
        (top7_chain(), {}, "free: name what varies, from .*depth"),
        (top7_chain(), {"free": ["kappa"]}, "no parameter 'kappa': it has .*alpha"),
        (top7_chain(), {"free": ["b"], "fixed": {"b": "1 nm"}}, "both free and fixed"),
        (top7_chain(), {"free": ["depth"], **WARM}, "its own temperature"),
        (top7_chain(), {"free": ["depth"], "data": WALLS}, "needs a right wall to move"),
        (top7_chain(M=[1, 2]), {"free": ["depth"]}, "2 values of M"),
        (top7_chain(b="auto", tension="9 pN"), {"free": ["b"]}, "b is 'auto'"),
        (
            top7_chain(5, 1),
            {"free": ["zeta"]},
            "breaks at once above 2.4.* pN, and the data reach 40",
        ),
    ],
)
def test_a_model_that_cannot_be_fitted_is_refused_with_the_cause(model, arguments, words):
    with pytest.raises(ValueError, match=words):
        sweep.fit(**{"data": PULLS, "model": model} | arguments)

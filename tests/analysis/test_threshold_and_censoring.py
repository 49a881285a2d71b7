"""A result that depends on `b` or on `max_time` is right, or says what is wrong."""

from collections import Counter

import numpy as np
import pytest
from scipy import integrate

import sweep
from sweep._methods.interface.tables import REPLICAS
from sweep._methods.lifetimes.statistics import Ensemble, from_replicas
from sweep._methods.selection import SELECTORS
from sweep.theory._dispatch import rough_log_time
from tests.support import cell_of, compute

MORSE = {"kappa": 1, "zeta": 1, "potential": "morse"}
ONE_BOND = MORSE | {"ends": "tethered", "M": 1, "depth": 20}
SLIDE = "the slide from the barrier's top to b takes"


@pytest.fixture
def compared(client):
    def run(**arguments):
        ds = sweep.run(sweep.Sweep(**arguments), client=client, progress=False)
        return sweep.compare(ds).squeeze(["M", "kappa"])

    return run


def by_quadrature(tension, b, depth=20):
    """The mean first-passage time of one Morse bond, from rest."""
    length = np.sqrt(2 * depth)
    rest = -length * np.log((1 + np.sqrt(1 - 4 * tension / length)) / 2)

    def energy(x):
        return depth * np.expm1(-x / length) ** 2 - tension * x

    def inner(y):
        def weight(x):
            return np.exp(energy(y) - energy(x))

        return integrate.quad(weight, -12, y, points=[rest, max(y - 20, 0)], limit=200)[0]

    return integrate.quad(inner, rest, b, points=[10, 20, 40], limit=200)[0]


def test_the_slide_to_b_is_not_counted_as_exposure(compared):
    for b, max_time in ((100, 150), (300, 400)):
        found = compared(**ONE_BOND, tension=0.9, b=b, replicas=2000, max_time=max_time)
        assert not found.reliable and "raise max_time" in found.note.item()
    found = compared(**ONE_BOND, tension=0.9, b=100, replicas=8000, max_time=700)
    assert found.reliable and found.estimator == "censored"
    assert abs(found.mean_time / by_quadrature(0.9, 100) - 1) < 4 * found.rel_error


def test_a_lower_bound_holds_when_no_bond_has_had_time_to_slide(compared):
    found = compared(**ONE_BOND, tension=0.9, b=300, replicas=500, max_time=200)
    assert found.estimator == "bound" and found.mean_time_low < by_quadrature(0.9, 300)


def censored(times, max_time):
    broken = times <= max_time
    return Ensemble(np.minimum(times, max_time), broken, np.ones(broken.sum(), np.int32), max_time)


@pytest.mark.parametrize("law", ["delayed", "rising", "falling"])
def test_the_data_overrule_a_theory_that_foresees_no_thermalisation(law):
    rng, cell = np.random.default_rng(0), cell_of(ends="open", M=2, kappa=2400)
    times = {
        "delayed": 3 + rng.exponential(13, 20_000),
        "rising": rng.gamma(2, 6, 20_000),
        "falling": rng.exponential(np.where(rng.random(20_000) < 0.7, 3, 40)),
    }[law]
    assert "raise max_time" in from_replicas(cell, censored(times, 5)).flag
    if law == "delayed":  # a longer run shows where the tail begins
        found = from_replicas(cell, censored(times, 14))
        assert not found.flag and abs(found.log_mean - np.log(16)) < 4 * found.rel_error


def test_a_constant_hazard_is_seldom_flagged():
    rng, cell = np.random.default_rng(0), cell_of(ends="open", M=2, kappa=2400)
    found = [from_replicas(cell, censored(rng.exponential(13, 400), 5)) for _ in range(2000)]
    assert np.mean([bool(each.flag) for each in found]) < 0.0027 + 4 * np.sqrt(0.0027 / 2000)


def test_a_part_of_an_euler_step_is_no_exposure():
    """A step of one relaxation time forgets the last, so lifetimes are geometric."""
    cell = cell_of(ends="tethered", M=1, kappa=1, zeta=1, b=3, dt=1)
    chance = 0.033894853524689  # that a normal of variance 2 exceeds 3 in size: erfc(3/2)
    times = np.random.default_rng(0).geometric(chance, 1_000_000).astype(float)
    for max_time in (14.01, 14.99):
        found = from_replicas(cell, censored(times, max_time))
        assert not found.flag and abs(found.log_mean + np.log(chance)) < 4 * found.rel_error


def random_chain(rng):
    """Any kind of chain without a ramp. An anharmonic `b` may be short of the top or far past."""
    chain = {"kappa": 1, "zeta": 1, "ends": rng.choice(["fixed", "open", "ring", "tethered"])}
    chain["M"] = int(rng.choice([3, 4, 8, 24] if chain["ends"] != "tethered" else [1, 2, 6, 24]))
    chain["mass"] = rng.choice([0, 0, 1, 30, 1000])
    if (potential := rng.choice(["hooke", "morse", "lj"])) == "hooke":
        dt = 0 if chain["mass"] else rng.choice([0, 0.2])
        return chain | {"b": rng.uniform(2.5, 4.2), "dt": dt, "tension": rng.uniform(0, 0.5)}
    depth = rng.uniform(8, 25)
    chain |= {"potential": potential, "depth": depth, "b": 10 ** rng.uniform(0.6, 2.3)}
    return chain | {"tension": rng.uniform(0.3, 0.85) * 0.317 * np.sqrt(depth)}


@pytest.mark.parametrize(
    ("chains", "replicas"), [(16, 2000), pytest.param(300, 10_000, marks=pytest.mark.validate)]
)
def test_a_censored_chain_of_any_kind_agrees_with_the_uncensored_or_is_flagged(chains, replicas):
    """The censored replicas are cut from one seed, and the expected mean comes from another."""
    rng, verdicts, worst = np.random.default_rng(0), Counter(), 0
    while verdicts["chains"] < chains:
        cell = cell_of(**random_chain(rng))
        if rough_log_time(cell) + np.log(cell.M) > np.log(2 * replicas):
            continue
        verdicts["chains"] += 1
        method = SELECTORS["auto"].candidates(cell.kind)[REPLICAS].name
        times, others = (
            compute(cell, replicas, method, seed)["first_passage_time"] for seed in (0, 1)
        )
        for max_time in np.quantile(others, [0.01, 0.03, 0.1, 0.3, 0.6, 0.9, 0.99]):
            found = from_replicas(cell, censored(times, max_time))
            verdicts["flagged" if found.flag else "reliable"] += 1
            own = others.std() / others.mean() / np.sqrt(replicas)
            if found.estimator == "bound":
                assert found.log_low < np.log(others.mean()) + 4 * own, (cell, max_time)
            elif not found.flag:
                error = abs(found.log_mean - np.log(others.mean())) / np.hypot(found.rel_error, own)
                assert error < 4, (cell, max_time)
                worst = max(worst, error)
    print(f"\nCensored: {dict(verdicts)}; the worst reliable one is {worst:.1f} errors off")
    assert min(verdicts["reliable"], verdicts["flagged"]) > chains


def test_a_rate_allows_for_the_slide_to_b(compared):
    found = compared(**ONE_BOND, tension=0.6, b=[100, 3000], method="rare")
    expected = [by_quadrature(0.6, 100), by_quadrature(0.6, 100) + 2900 / 0.6]
    # Far from the top the slide is a steady drift, which the theory has exactly.
    assert (abs(found.mean_time / expected - 1) < 4 * 0.01).all()
    assert found.reliable.values.tolist() == [True, False] and "slide" in found.note[1].item()
    assert sweep.plan(sweep.Sweep(**ONE_BOND, tension=0.6, b=3000, method="auto")).methods == [
        "langevin"
    ]


def test_a_slow_ramp_counts_the_slide_to_b_as_error(compared):
    chain = ONE_BOND | {"loading_rate": 3e-6, "b": 3000}
    rate, direct = compared(**chain, method="rare"), compared(**chain, replicas=400)
    error = np.hypot(rate.rel_error, direct.rel_error)
    assert not rate.reliable or abs(rate.mean_time / direct.mean_time - 1) < 4 * error
    assert rate.rel_error > 0.8 * 3000 / 0.5 / direct.mean_time  # the drift under about 0.5


def test_a_force_that_the_wall_has_outrun_is_no_measurement(client):
    spec = sweep.Sweep(
        **MORSE, ends="fixed", M=10, depth=40, b=[30, 70, 80], speed=0.01, replicas=50
    )
    ds = sweep.run(spec, client=client, progress=False).squeeze(["M", "kappa"])
    near, far, beyond = (sweep.compare(ds).sel(b=b) for b in spec.b)
    # A separate Euler loop has the chain part at 1.95, with a width of 0.06.
    assert near.reliable and abs(near.mean_force - 1.95) < 4 * np.hypot(near.force_error, 0.005)
    assert not far.reliable and "force is too high" in far.note.item()
    assert not beyond.reliable and "no break force: lower b" in beyond.note.item()
    assert np.isnan(beyond.mean_force) and ds.break_force.sel(b=80).isnull().all()
    assert not (ds.break_force > np.sqrt(40 / 8) * (1 - 1e-9)).any()


def test_a_long_slide_is_noted(compared):
    chain = MORSE | {"ends": "tethered", "M": 3, "depth": 20, "replicas": 30}
    for load in ({"loading_rate": 0.003}, {"tension": 1.0}):
        found = compared(**chain, **load, b=[15, 100, 400])
        assert [SLIDE in note for note in found.note.values] == [False, True, True]
        assert "much of the lifetime" in found.note[2].item()
        assert found.reliable.all()  # they follow the definition


def test_a_b_that_is_barely_past_the_top_is_noted(compared):
    """The top lies at 21, and the energy then falls by 0.3 kT to 40, and by 5.5 kT to 300."""
    chain = MORSE | {"ends": "tethered", "M": 1, "depth": 8, "tension": 0.02, "replicas": 100}
    found = compared(**chain, b=[40, 300]).squeeze()
    assert ["barely past it" in note for note in found.note.values] == [True, False]
    assert found.mean_time[1] > 2 * found.mean_time[0] and found.reliable[0]


def test_a_default_b_short_of_the_top_gets_a_warning(caplog):
    """A carbon bond in kcal/mol and angstrom."""
    chain = {"ends": "tethered", "M": 11, "potential": "morse", "depth": 88, "kappa": 645.4}
    chain |= {"kT": 0.596, "zeta": 335}

    def warned(call):
        caplog.clear()
        call()
        return sum("b was left out, and its default of 0.1" in text for text in caplog.messages)

    for load in ({"loading_rate": 1e-14}, {"tension": 20}):
        assert warned(lambda: sweep.Sweep(**chain, **load)) == 1  # noqa: B023
        assert warned(lambda: sweep.theory.mean_time(**chain, **load)) == 1  # noqa: B023
        assert "b was left out" in sweep.plan(sweep.Sweep(**chain, **load)).warnings[0]
        assert not warned(lambda: sweep.Sweep(**chain, **load, b=0.1))  # noqa: B023
    past_the_top = chain | {"kappa": 645.4e4, "tension": 5000}
    assert not warned(lambda: sweep.Sweep(**past_the_top))

"""`under_load`: its values against independent ones, its errors and its flags."""

import numpy as np
import pytest
from scipy import special

import sweep
from sweep import Bond
from sweep.theory._core.exposure import WHOLE, Exposure, History, RateCurve
from sweep.theory._core.hazard import FOR_TAILS, integrate
from sweep.theory._core.laws import Bell
from tests.support.bonds import HARD
from tests.support.loads import HOOKE, UNITS, on_a_lattice
from tests.support.measurements import bell, cusp, ramps

MORSE = Bond.morse(60, kappa=1, b=70)
BEAD = {"ends": "tethered", "M": 1, "potential": MORSE, **UNITS}
CHAIN = {"ends": "open", "M": 6, "potential": Bond.morse(60, kappa=1), "mass": 1, **UNITS}


def under(chain, time, **load):
    return sweep.under_load(sweep.Sweep(**chain), {"time": time, **load}).squeeze()


def mean_time(result):
    return np.trapezoid(result.survival, result.time)


@pytest.mark.parametrize("row", HARD["histories"], ids=range(5))
def test_the_slow_reference_histories_are_right_and_the_fast_one_is_flagged(row):
    found = sweep.under_load(sweep.Sweep(**row["cell"]), row["history"]).squeeze()
    assert found.reliable == row["slow"] and found.source == "theory"
    if row["slow"]:
        assert found.break_probability == pytest.approx(row["break_probability"], rel=2e-3)
        assert found.mean_cycles * found.break_probability == pytest.approx(1)
        assert found.survival[-1] == pytest.approx(1 - row["break_probability"], rel=1e-3)
    else:
        assert "too fast" in found.note.item() and "slow it down" in found.note.item()


@pytest.mark.parametrize(
    "chain",
    [
        BEAD,
        CHAIN,
        HOOKE | {"M": 9, "b": 12, "threshold": {3: 0.97}},
        BEAD | {"ends": "tethered", "M": 5, "flow": 0.03},
    ],
)
def test_a_straight_history_gives_what_a_loading_rate_gives(chain):
    """Each passes the greatest tension of its bonds, so the chains break on the way up."""
    ramp = chain | {"loading_rate": 1e-9}
    found = under(ramp, [0, 2e10], tension=[0, 20])
    assert found.reliable and found.break_probability == 1 and "loading_rate" not in found.coords
    expected = sweep.theory.mean_force(**ramp, refined=True)
    assert 1e-9 * mean_time(found) == pytest.approx(expected, rel=2e-4)
    shares = sweep.theory.bond_probability(**ramp, refined=True)
    np.testing.assert_allclose(found.bond_frequency, np.squeeze(shares), atol=5e-4)


@pytest.mark.parametrize(
    "chain",
    [
        CHAIN | {"flow": 0.25},
        CHAIN | {"ends": "tethered", "flow": 0.04, "tension": 0.3},
        HOOKE | {"M": 12, "flow": 0.1, "stiffness": {4: 0.8}},
        HOOKE | {"M": 3, "tension": -2, "breaks_on": "both", "dt": 0.002},
        {"ends": "fixed", "M": 30, "potential": Bond.morse(60, kappa=1), "tension": 1.7, **UNITS},
    ],
)
def test_a_constant_history_gives_each_bonds_settled_rate(chain):
    rates = np.squeeze(sweep.theory.bond_rate(**chain, refined=True))
    load = "flow" if "flow" in chain else "tension"
    found = under(chain, [0, 1 / rates.sum()], **{load: [chain[load]] * 2})
    assert found.reliable and found.cumulative_hazard[-1] == pytest.approx(1, rel=2e-3)
    np.testing.assert_allclose(found.bond_frequency, rates / rates.sum(), atol=1e-3)


@pytest.mark.parametrize("seed", range(8))
def test_random_corners_give_the_hazard_of_the_general_integral(seed):
    rng = np.random.default_rng(seed)
    law, loads = Bell(-40, rng.uniform(-3, 3)), np.linspace(-10, 10, 9)
    times = 1 + np.cumsum(10 ** rng.uniform(-6, 0, 30))
    history = History(times, rng.choice(rng.uniform(-10, 10, 12), 30))  # some lines are level
    found = Exposure(RateCurve(loads, law.log_rates(loads)[:, 0], 0 * loads), history, np.ones(1))
    scale = found.hazards[0, -1]  # that integral is made for hazards near 1
    scaled = Bell(-40 - np.log(scale), law.x)
    expected, _ = integrate(lambda t: scaled.log_rates(history.at(t)), times, 1, FOR_TAILS)
    shares = np.linspace(0.05, 1, 20)
    moments = found.when(shares, WHOLE)
    H = np.exp(expected.log_integral(np.append(times[0], moments.times)))
    np.testing.assert_allclose(H[1:] - H[0], shares, atol=2e-4 * (1 + H[0]))
    np.testing.assert_allclose(moments.loads, history.at(moments.times), atol=1e-6)


@pytest.fixture(scope="module")
def bell_fit():
    data = ramps(np.random.default_rng(1), bell(1, -20), 40, [1e-4, 1e-2, 1], 600)
    return sweep.fit(data, "bell", kT=1)


def test_a_million_corners_and_a_pulse_of_a_billionth_are_exact(bell_fit):
    x, log_k0 = bell_fit.values["x"], bell_fit.values["log_k0"]
    times = np.linspace(0, 1, 10**6)
    found = sweep.under_load(
        bell_fit, {"time": times, "tension": 12 + 3 * np.sin(2000 * np.pi * times)}
    )
    expected = np.exp(log_k0 + 12 * x) * special.i0(3 * x)
    assert found.cumulative_hazard[-1] == pytest.approx(expected, rel=1e-4)
    spike = {"time": [0, 1, 1 + 1e-9, 1 + 2e-9, 2], "tension": [-9, -9, 19, -9, -9]}
    expected = np.exp(log_k0 - 9 * x) * (2 + 2e-9 * special.exprel(28 * x))
    assert sweep.under_load(bell_fit, spike).break_probability == pytest.approx(expected, rel=1e-5)


def test_a_fit_passes_on_its_error_and_holds_near_its_forces(bell_fit):
    """The error of ln k at the middle of 600 breaks is one over the root of their number."""
    found = sweep.under_load(bell_fit, {"time": [0, 1e-3], "tension": [15.4, 15.4]})
    assert found.reliable and found.source == "fit" and found.mean_cycles.ndim == 0
    assert "a formula has no lag" in found.note.item()
    assert found.mean_cycles_error / found.mean_cycles == pytest.approx(600**-0.5, rel=0.05)
    far = sweep.under_load(bell_fit, {"time": [0, 1], "tension": [0, 2]})
    assert not far.reliable and "beyond the measured forces" in far.note.item()
    with pytest.raises(ValueError, match="a fit knows only the tension"):
        sweep.under_load(bell_fit, {"time": [0, 1], "flow": [0, 2]})


def test_a_spike_past_the_end_of_a_fitted_barrier_is_flagged():
    data = ramps(np.random.default_rng(2), cusp(1, -8, 20), 30, [0.01, 1, 100], 600)
    spike = {"time": [0, 1e-20, 2e-20, 1], "tension": [8, 90, 8, 8]}
    found = sweep.under_load(sweep.fit(data, "dhs", kT=1), spike)
    assert not found.reliable and "greatest that they can carry" in found.note.item()


SHAPES = {
    "triangle": ([0, 0.5, 1], [1.2, 1.8, 1.2]),
    "square": ([0, 1e-6, 1, 1 + 1e-6, 1.2], [1.0, 1.7, 1.7, 1.0, 1.0]),
    "ramp": ([0, 1], [1.2, 1.8]),
}


@pytest.mark.parametrize("shape", SHAPES)
def test_the_stated_error_covers_the_lag_and_a_large_one_is_flagged(shape):
    (times, tensions), verdicts = SHAPES[shape], []
    for duration in (1e3, 1e4, 1e5):
        history = {"time": duration * np.array(times), "tension": tensions}
        found = sweep.under_load(sweep.Sweep(**BEAD), history).squeeze()
        true = on_a_lattice(MORSE.energy, -6, 70, history, steps=500, sites=1000)
        assert (
            abs(found.break_probability - true) < 1.5 * found.break_probability_error + 3e-3 * true
        )
        verdicts.append(found.reliable.item())
    assert not verdicts[0] and verdicts[-1]


def test_other_dimensions_stay_and_an_impossible_chain_says_why():
    spec = sweep.Sweep(**HOOKE, M=[2, 5], tension=[1, 2], flow=[0, 3], impossible="skip")
    found = sweep.under_load(spec, {"time": [0, 1e4, 2e4], "tension": [0, 2, 0]}).squeeze("kappa")
    assert found.survival.dims == ("M", "flow", "time") and found.sizes["bond"] == 4
    assert found.reliable.sel(flow=0).all() and found.bond_frequency.sel(M=2, bond=2).isnull().all()
    overloaded = found.sel(M=5, flow=3)
    assert overloaded.mean_cycles.isnull() and "breaks bond 2 at rest" in overloaded.note.item()


def test_low_loads_without_a_top_are_bounded_and_flagged_only_if_they_matter():
    spec = CHAIN | {"tension": 1}
    assert under(spec, [0, 1e12, 1e12 + 1e6], tension=[0, 0, 1.4]).reliable
    at_rest = under(spec, [0, 1e12], tension=[0, 0])
    assert not at_rest.reliable and "give b" in at_rest.note.item()


@pytest.fixture(scope="module")
def simulated(client):
    """Friction is so weak here that the theory's rate is several times too high."""
    spec = sweep.Sweep(**BEAD, mass=3e5, tension=[1.1, 1.3, 1.5], method="rare", rtol=0.03)
    return sweep.run(spec, client=client)


def test_a_datasets_rates_correct_the_theory_and_pass_on_their_errors(simulated):
    rates = sweep.compare(simulated).sel(tension=1.3).squeeze()
    history = {"time": [0, 0.01 / rates.rate.item()], "tension": [1.3, 1.3]}
    found = sweep.under_load(simulated, history).squeeze()
    assert found.reliable and found.source == "simulation" and "tension" not in found.dims
    assert found.cumulative_hazard[-1] == pytest.approx(0.01, rel=1e-3)
    assert found.mean_cycles_error / found.mean_cycles == pytest.approx(
        rates.rate_rel_error.item(), rel=0.02
    )
    alone = under(BEAD | {"mass": 3e5}, **history)
    assert alone.cumulative_hazard[-1] > 0.02 and "friction is too weak" in alone.note.item()
    assert not alone.reliable


def test_between_simulated_loads_the_error_covers_the_rate_that_was_left_out(simulated):
    rate = sweep.compare(simulated).rate.sel(tension=1.3).item()
    history = {"time": [0, 0.01 / rate], "tension": [1.3, 1.3]}
    found = sweep.under_load(simulated.sel(tension=[1.1, 1.5]), history).squeeze()
    assert (
        found.reliable and abs(found.break_probability - 0.01) < 2 * found.break_probability_error
    )


def test_loads_beyond_the_simulated_ones_are_flagged_with_what_to_simulate(simulated, caplog):
    found = sweep.under_load(simulated, {"time": [0, 1e12], "tension": [0.8, 0.8]})
    assert not found.reliable and "simulate a tension of 0.8 too" in found.note.item()
    assert "Cells not reliable: 1" in caplog.text


def test_a_slow_ramps_dataset_gives_back_its_own_mean_force(client):
    spec = sweep.Sweep(**CHAIN, loading_rate=1e-10, method="rare", rtol=0.002)
    ds = sweep.run(spec, client=client)
    found, own = sweep.under_load(ds, {"time": [0, 2e10], "tension": [0, 2]}), sweep.compare(ds)
    assert found.reliable and found.source == "simulation"
    assert 1e-10 * mean_time(found) == pytest.approx(own.mean_force, abs=own.force_error.item() / 2)


def test_a_dataset_without_a_rate_is_not_taken_for_a_simulation(client):
    ds = sweep.run(sweep.Sweep(**HOOKE, M=2, loading_rate=1, replicas=20), client=client)
    found = sweep.under_load(ds, {"time": [0, 1e6], "tension": [0, 2]})
    assert (
        not found.reliable and found.source == "theory" and "no reliable rate" in found.note.item()
    )

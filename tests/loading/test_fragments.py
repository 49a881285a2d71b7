"""`fragment` against closed forms, the whole master equation, and single chains."""

import numpy as np
import pytest
from scipy import linalg

import sweep
from sweep import Bond
from sweep._loading import kinetics, whole_sample
from tests.support.loads import (
    HOOKE,
    UNITS,
    bond_rates,
    distances_from_monte_carlo,
    hooke_rates,
    master_matrix,
    monte_carlo,
)

MORSE = {"ends": "open", "potential": Bond.morse(30, kappa=1, b=40), "mass": 1, **UNITS}
SLOW = pytest.mark.slow
STRENGTHS = {0.5: 0.5, 1: 0.3, 2.5: 0.2}


def fragment(chain, initial, **arguments):
    found = sweep.fragment(sweep.Sweep(**{"M": 40} | chain), initial, **arguments)
    return found.squeeze([dim for dim in ("M", "kappa") if dim in found.dims])


def beads(result):
    return (result.number * result.length).sum("length")


def closed_form(N, p):
    m = np.arange(1, N)
    return np.append(p * (1 - p) ** (m - 1) * (2 + (N - m - 1) * p), (1 - p) ** (N - 1))


@pytest.mark.parametrize("p", [1e-12, 0.01, 0.3, 0.999])
def test_uniform_rates_give_the_closed_form(p):
    A = master_matrix(lambda M: np.ones(M - 1), 60)[1:, 1:].T
    leaves = np.tril(A, -1) / np.maximum(-A.diagonal(), 1)[:, None]
    step = kinetics.short_step(A.diagonal() * np.log1p(-p) / 2**30, leaves)
    (found,) = kinetics.repeated(step, np.eye(60)[-1], [2**30])
    np.testing.assert_allclose(found, closed_form(60, p), rtol=1e-5, atol=1e-30)


@pytest.mark.parametrize(("N", "p"), [(50, 0.1), (3000, 0.001)])
def test_still_water_gives_the_closed_form_but_for_its_end_bonds(N, p):
    """At 288 kT, an end bond's rate differs from the others' by 4e-4."""
    rate = hooke_rates(9, 0.0, 24)[4]
    found = fragment(HOOKE | {"b": 24}, {N: 1}, times=[0, -np.log1p(-p) / rate])
    np.testing.assert_array_equal(found.number[0], np.arange(1, N + 1) == N)
    expected = closed_form(N, p)
    np.testing.assert_allclose(found.number[1, :-40], expected[:-40], rtol=0.01)
    blurred_in = expected[-2] * ("blurred" in found.note.item())
    assert found.number[1, -1].item() == pytest.approx(expected[-1], rel=1e-3, abs=blurred_in)
    assert bool(blurred_in) == (N > 1000)
    assert found.Mn[1] == pytest.approx(N / (1 + (N - 1) * p), rel=2e-4) and found.reliable


@pytest.mark.parametrize(
    ("chain", "flow", "tolerance"),
    [(HOOKE, 0.02, 1e-4), (MORSE, 0, 1e-3), (MORSE, 0.012, 0.02)],
)
def test_a_steady_flow_gives_the_solution_of_the_master_equation(chain, flow, tolerance):
    A = master_matrix(lambda M: bond_rates(chain, M, flow), 24)
    times, start = np.array([0.1, 1, 30, 1e4]) / -A[-1, -1], np.bincount([24, 24, 17, 1])
    found = fragment(chain | {"M": 4, "flow": flow}, {24: 2, 17: 1, 1: 1}, times=times)
    expected = [(linalg.expm(A * time) @ start)[1:] for time in times]
    np.testing.assert_allclose(found.number, expected, rtol=tolerance, atol=tolerance / 10)


def through_a_pulse(history, factor, longest, b=8):
    """The master equation's matrix for one pulse, in 400 steps a line."""
    corners, matrix = history["time"], np.eye(longest + 1)
    times = np.interp(np.arange(400 * len(corners) - 399) / 400, range(len(corners)), corners)
    flows = factor * np.interp((times[1:] + times[:-1]) / 2, corners, history["flow"])
    for flow, dt in zip(flows, np.diff(times), strict=True):
        matrix = (
            linalg.expm(dt * master_matrix(lambda M, f=flow: hooke_rates(M, f, b), longest))
            @ matrix
        )
    return matrix


@pytest.mark.parametrize(
    "history",
    [
        {"time": [0, 1e7, 2e7], "flow": [0, 0.08, 0]},  # cascades within a pulse
        {"time": [0, 1e12, 1.001e12, 1.002e12], "flow": [0, 0, 0.03, 0]},  # thermal breaks first
    ],
)
def test_pulses_give_the_solution_of_the_master_equation(history):
    strengths = {1: 0.6, 2: 0.4}
    pulse = sum(chance * through_a_pulse(history, f, 20) for f, chance in strengths.items())
    found = fragment(HOOKE, {20: 1}, history=history, cycles=[1, 5], strengths=strengths)
    expected = [np.linalg.matrix_power(pulse, n)[1:, 20] for n in (1, 5)]
    np.testing.assert_allclose(found.number, expected, atol=3e-3)
    assert found.reliable


@pytest.mark.parametrize(
    ("N", "special", "peak", "bins"),
    [
        (40, {20: 0.97}, 0.018, range(0, 45, 4)),
        (40, {10: 0.93}, 0.02, range(0, 45, 4)),
        pytest.param(30, {6: 0.9, 15: 1.05, 21: 0.8}, 0.03, range(0, 34, 3), marks=SLOW),
    ],
)
def test_single_chains_agree_on_the_lengths_and_on_what_is_activated(N, special, peak, bins):
    history = {"time": [0, 1e7, 3e7], "flow": [0, peak, 0]}
    b = 8 * np.array([special.get(n, 1) for n in range(1, N)])
    chains = monte_carlo(np.random.default_rng(36), b, 3000, history, STRENGTHS, cycles=3)
    found = fragment(
        HOOKE | {"threshold": special}, {N: 1}, history=history, cycles=3, strengths=STRENGTHS
    )
    distances = distances_from_monte_carlo(found.squeeze(), chains, np.array([*special]) - 1, bins)
    assert np.abs(distances).max() < 4 and 0.1 < found.activated < 0.9 and found.reliable
    assert np.mean([len(broken) for _, broken in chains]) > 1.2


@pytest.mark.parametrize("seed", [0, 1, 2, pytest.param(3, marks=SLOW), 4])
def test_beads_are_kept_and_no_number_is_negative_over_thirty_decades(seed):
    rng = np.random.default_rng(seed)
    chain = HOOKE | {"b": 14, "flow": 8 * rng.uniform(8, 11) / 50**2}
    chain |= {"threshold": {float(rng.uniform(0.1, 0.9)): 0.9}} if seed % 2 else {}
    initial = dict(zip([50, *rng.integers(2, 50, 3)], 10 ** rng.uniform(-3, 3, 4), strict=True))
    rates = hooke_rates(50, chain["flow"], 14)
    found = fragment(chain, initial, times=[0, *np.geomspace(1, 1e46, 24)])
    assert rates.max() > 1e30 * hooke_rates(2, chain["flow"], 14) and found.Mw[-1] == pytest.approx(
        1
    )
    np.testing.assert_allclose(beads(found), sum(n * x for n, x in initial.items()), rtol=1e-11)
    assert (found.number >= 0).all() and (found.Mn.diff("time") <= 1e-12).all()
    assert seed % 2 == 0 or found.activated[-1] == pytest.approx(1)


@pytest.mark.parametrize("special", [{}, pytest.param({"threshold": {0.4: 0.95}}, marks=SLOW)])
def test_pivots_change_the_means_by_less_than_their_stated_error(special, monkeypatch):
    history = {"time": [0, 1e9, 2e9], "flow": [0, 0.008, 0]}
    initial = (
        dict.fromkeys(range(60, 80), 1) if special else {n: np.sin(n / 80) for n in range(60, 240)}
    )
    arguments = {"history": history, "cycles": [0, 1, 20], "strengths": {1: 0.8, 2: 0.2}}
    fine = fragment(HOOKE | special, initial, **arguments)
    monkeypatch.setattr(whole_sample, "_FINENESS", [32])
    coarse = fragment(HOOKE | special, initial, **arguments)
    np.testing.assert_allclose(coarse.number[0], fine.number[0], rtol=1e-12)
    np.testing.assert_allclose(beads(coarse), beads(fine), rtol=1e-12)
    for name in ["Mn", "Mw", *["activated"] * bool(special)]:
        difference = abs(coarse[name] - fine[name])[1:]
        assert (difference > 1e-9).all() and (difference < coarse[f"{name}_error"][1:]).all()


def test_an_unbreakable_bond_is_kept_whole_and_an_unbreakable_backbone_too():
    solid = Bond.hooke(1, np.inf)
    linked = fragment(HOOKE | {"bonds": {3: solid}}, {8: 1}, times=1e20)
    np.testing.assert_allclose(linked.number[0, :3], [6, 1, 0], atol=1e-9)
    assert "activated" not in linked
    chain = {"ends": "open", "potential": solid, "bonds": {3: Bond.hooke(1, 8)}, **UNITS}
    found = fragment(chain, {8: 1}, times=1e20)
    np.testing.assert_allclose(found.number[0], [0, 0, 1, 0, 1, 0, 0, 0], atol=1e-9)


def test_overloaded_chains_break_on_the_way_up_but_a_sudden_flow_is_flagged():
    slowly = fragment(HOOKE, {60: 1}, history={"time": [0, 1e8], "flow": [0, 0.1]})
    assert slowly.reliable and slowly.Mw < 20
    for arguments in ({"times": 1e8}, {"history": {"time": [0, 1, 1e8], "flow": [0, 0.1, 0.1]}}):
        sudden = fragment(HOOKE | {"M": 5, "flow": 0.1}, {60: 1}, **arguments)
        assert not sudden.reliable and "rise more slowly" in sudden.note.item()
        assert beads(sudden) == pytest.approx(60)


def test_the_chance_that_strengths_leave_open_is_that_of_no_flow():
    history = {"time": [0, 1e6, 2e6], "flow": [0, 0.02, 0]}
    always, seldom = (
        fragment(HOOKE, {40: 1}, history=history, strengths=s) for s in (None, {1: 0.25})
    )
    assert 1 - seldom.number[0, -1] == pytest.approx((1 - always.number.item(-1)) / 4, rel=1e-4)


def test_a_smooth_pulse_of_many_points_is_as_good_as_its_own_integral():
    times = np.linspace(0, 1e7, 200_001)
    history = {"time": times, "flow": 0.012 * np.sin(np.pi * times / 1e7) ** 2}
    one = sweep.under_load(sweep.Sweep(**HOOKE, M=40), history)
    found = fragment(HOOKE, {40: 1}, history=history)
    assert 1 - found.number[0, -1] == pytest.approx(one.break_probability.item(), rel=1e-3)


@pytest.fixture(scope="module")
def simulated(client):
    spec = sweep.Sweep(**MORSE, M=range(2, 25), flow=0.012, method="rare", rtol=0.03)
    return sweep.run(spec, client=client)


@SLOW
def test_five_simulated_lengths_give_what_all_lengths_give(simulated):
    rates = sweep.compare(simulated).bond_rate.squeeze()
    A = master_matrix(lambda M: rates.sel(M=M).values[: M - 1], 24)
    times = np.geomspace(0.3, 1e5, 8) / -A[-1, -1]
    exact = np.array([linalg.expm(A * time)[:, -1] for time in times])
    moments = [exact @ np.arange(25) ** n for n in range(3)]
    every, five = (
        sweep.fragment(ds, {24: 1}, times)
        for ds in (simulated, simulated.sel(M=[3, 6, 12, 18, 24]))
    )
    for name, expected in (("Mn", moments[1] / moments[0]), ("Mw", moments[2] / moments[1])):
        np.testing.assert_allclose(every[name], expected, rtol=5e-3)
        np.testing.assert_allclose(five[name], every[name], rtol=0.01)
    assert five.reliable and five.source == "simulation"


def test_a_dataset_corrects_the_special_bonds_share_and_covers_only_its_lengths(client):
    chain = MORSE | {"bonds": {"middle": Bond.morse(29, kappa=1, b=40)}, "flow": 0.05}
    ds = sweep.run(sweep.Sweep(**chain, M=10, method="rare", rtol=0.03), client=client)
    rates = sweep.compare(ds).squeeze()
    found = sweep.fragment(ds, {10: 1}, times=1e-3 / rates.rate.item()).squeeze()
    assert found.reliable and found.number[-1] == pytest.approx(np.exp(-1e-3), abs=1e-6)
    assert found.activated == pytest.approx(1e-3 * float(rates.bond_rate[4] / rates.rate), rel=2e-3)
    longer = sweep.fragment(ds, {12: 1}, times=1e6)
    assert not longer.reliable and "simulate M=12 too" in longer.note.item()
    weaker = sweep.fragment(ds, {10: 1}, history={"time": [0, 1e9], "flow": [0.01, 0.01]})
    assert (
        not weaker.reliable and "beyond those at which rates were simulated" in weaker.note.item()
    )


SOFT = Bond.hooke(1e-4, np.inf)


def test_a_lag_behind_soft_neighbours_is_seen_in_a_sample_as_in_one_chain():
    history = {"time": [0, 2e3, 4e3], "flow": [0, 0.9, 0]}
    chain = {"ends": "open", "potential": Bond.hooke(1, 8), "M": 6, **UNITS}
    linked = chain | {"bonds": {2: SOFT, 4: SOFT}}
    assert not sweep.under_load(sweep.Sweep(**linked), history).reliable
    assert "too fast" in fragment(linked, {6: 1}, history=history).note.item()
    assert fragment(chain, {6: 1}, history=history).reliable


def test_a_rate_that_special_neighbours_change_is_flagged():
    soft = Bond.hooke(0.02, np.inf)
    chain = {"ends": "open", "potential": Bond.morse(30, kappa=1, b=40), "flow": 0.1, **UNITS}
    found = fragment(chain | {"M": 6, "bonds": {2: soft, 4: soft}}, {6: 1}, times=3.67e6)
    assert not found.reliable and "special bonds near it" in found.note.item()


def test_a_special_bond_may_carry_more_than_the_backbone_could():
    chain = {"ends": "open", "potential": Bond.hooke(1, 8), "bonds": {1: Bond.hooke(1, 16)}}
    chain |= {"M": 2, "flow": 22, **UNITS}
    found = fragment(chain, {2: 1}, times=1e5)
    one = sweep.under_load(sweep.Sweep(**chain), {"time": [0, 1e5], "flow": [22, 22]})
    assert found.activated.item() == pytest.approx(one.break_probability.item(), rel=1e-4)
    assert found.reliable and 0.5 < found.activated < 0.9


def test_a_steady_flow_is_flagged_if_it_is_read_before_the_chain_can_follow_it():
    chain = HOOKE | {"flow": 0.015, "threshold": {20: 0.95}}
    early, late = (fragment(chain, {40: 1}, times=[first, 1e7]) for first in (1, 1e5))
    assert not early.reliable and "leave out the earliest times" in early.note.item()
    assert late.reliable


@SLOW
def test_long_simulated_chains_do_not_settle_the_weak_friction_of_short_ones(client):
    heavy = {"ends": "open", "potential": Bond.hooke(1, 7), "mass": 1e6, "flow": 0, **UNITS}
    ds = sweep.run(sweep.Sweep(**heavy, M=40, method="rare", rtol=0.1), client=client)
    found = sweep.fragment(ds, {2: 1}, times=1e14)
    assert not found.reliable and "friction" in found.note.item()

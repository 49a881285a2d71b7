"""`rare` on chains that are unlike those for which its settings were chosen."""

import json
import math

import numpy as np
import pytest

from sweep import Bond
from sweep._methods.interface.estimate import pooled
from sweep._methods.rates.anharmonic import estimator, settings
from sweep._methods.rates.anharmonic.method import AnharmonicRate
from sweep._methods.rates.slow_ramp.method import SlowRamp
from sweep.theory._dispatch import barrier_of
from tests.support import awkward, cell_of
from tests.support.bonds import HARD
from tests.support.ramps import errors_of_one_bead, exact_forces
from tests.support.rates import goal, log_rates, until_met

pytestmark = pytest.mark.validate

RARE = AnharmonicRate()
AWKWARD = json.loads(awkward.FILE.read_text())


def name_of(row):
    cell = row["cell"]
    return f"{cell['ends']} M={cell['M']} mass={cell['mass']:g} rate={row['rate']:g}"


@pytest.mark.parametrize("row", HARD["rates"] + HARD["inertia"], ids=name_of)
def test_a_hard_row_is_right_and_reliable(row):
    found = until_met(cell_of(**row["cell"]), 0.01, method=RARE)
    off = found.rate.log - math.log(row["rate"])
    error = math.hypot(found.rate.rel_error, row["rel_error"])
    print(f"\n{name_of(row)}: {off:+.2%} +- {error:.2%}", end=" ")
    assert found.reliable and found.rel_error < 0.015 and abs(off) < 4 * error


@pytest.mark.parametrize("row", HARD["ramps"], ids=lambda row: str(row["cell"]["loading_rate"]))
def test_a_ramp_over_two_waits_is_flagged(row):
    found = until_met(cell_of(**row["cell"]), 0.01, method=SlowRamp())
    mean, width = found.force.mean / row["mean_force"], found.force.std / row["force_std"]
    print(f"\ntwo waits: mean force {mean - 1:+.1%}, width {width - 1:+.0%}", end=" ")
    assert "more than one well" in found.flag and not found.reliable


@pytest.mark.parametrize("row", HARD["ramps"], ids=lambda row: str(row["cell"]["loading_rate"]))
def test_the_lattice_that_judges_ramps_gives_the_hard_rows(row):
    *_, mean, std = exact_forces(cell_of(**row["cell"]), -8, 2 * row["mean_force"])
    assert mean == pytest.approx(row["mean_force"], rel=4 * row["rel_error"])
    assert std == pytest.approx(row["force_std"], rel=0.005)


def ramp_over_a_pocket(seed):
    """One bead, whose Morse bond has a pocket before or beyond its top; and the least stretch."""
    rng = np.random.default_rng(seed)
    width = math.sqrt(2 * (depth := rng.uniform(30, 60)))
    place, reach, fall = rng.uniform(0.3, 3) * width, rng.uniform(0.7, 2.5), rng.uniform(2, 18)
    e = np.linspace(-0.8 * width, 6 * width, 600)
    energy = Bond.morse(depth, 1).energy(e) - fall * np.exp(-(((e - place) / reach) ** 2))
    chain = {"ends": "tethered", "zeta": 1, "M": 1, "potential": Bond.table(e, energy, b=5 * width)}
    return cell_of(**chain, loading_rate=10 ** rng.uniform(-9, -5.5)), e[0]


def test_no_reliable_ramp_over_a_pocket_is_wrong():
    """The ramps of which `rare` warns are left out: it flags them, and they may take hours."""
    ramp, errors = SlowRamp(), []
    for cell, low in map(ramp_over_a_pocket, range(40)):
        if ramp.start_refusal(cell) or ramp.warning(cell, goal(0.01)):
            continue
        if (found := until_met(cell, 0.01, method=ramp)).reliable:
            mean, width, survival = errors_of_one_bead(cell, found, low)
            errors.append([mean / found.rel_error, mean, width, survival])
    off, mean, width, survival = np.abs(errors).max(axis=0)
    print(f"\n{len(errors)} reliable ramps, at worst: mean {mean:.2%}", end=", ")
    print(f"{off:.1f} standard errors, width {width:.1%}, survival {survival:.3f}", end=" ")
    assert len(errors) >= 20 and off < 4 and width < 0.05 and survival < 0.05


def standard_errors_off(row):
    """How far `rare` is from the true time. It is NaN if the result is not reliable."""
    if RARE.start_refusal(cell := awkward.awkward_cell(row)):
        return np.nan
    found = until_met(cell, 0.01, method=RARE)
    off = found.log_mean - math.log(row["mean_time"])
    return off / math.hypot(found.rel_error, row["rel_error"]) if found.reliable else np.nan


def test_no_reliable_time_of_an_awkward_chain_is_wrong():
    off = np.array([standard_errors_off(row) for row in AWKWARD])
    for family in awkward.COUNTS:
        own = off[[row["family"] == family for row in AWKWARD]]
        print(f"\n{family}: {np.isfinite(own).sum()} of {len(own)} reliable", end=", ")
        print(f"the worst by {np.nanmax(abs(own)):.1f} standard errors", end=" ")
    assert len(off) >= 200 and np.nanmax(abs(off)) < 4 and np.isfinite(off).mean() >= 0.8


@pytest.mark.parametrize("family", awkward.COUNTS)
def test_the_file_holds_the_seeded_chains_and_their_true_times(family):
    stored = next(row for row in AWKWARD if row["family"] == family)
    row = awkward.first_within_reach(family, 0)
    time, error = awkward.true_time(row, seed=1)
    assert {name: stored[name] for name in row} == pytest.approx(row)
    assert abs(math.log(time / stored["mean_time"])) < 4 * math.hypot(error, stored["rel_error"])


def test_the_turnover_formula_is_good_enough_to_give_true_times():
    """The rows that solve Klein and Kramers' equation, where the heavy walls lie."""
    off = []
    for row in HARD["inertia"]:
        cell = cell_of(**row["cell"])
        if row["how"].startswith("Klein") and barrier_of(cell) > 29.9 and cell.mass <= 1e5:
            energy = cell.backbone.energy
            time = awkward.turnover_time(energy, cell.tension, cell.mass, -20, cell.b)
            off.append(time * row["rate"] - 1)
    print(f"\nturnover formula, {len(off)} rows: worst {max(off, key=abs):+.1%}", end=" ")
    assert len(off) > 10 and np.abs(off).max() < awkward.TURNOVER_ERROR


def linker_and_rod(seed):
    """A Morse bond, a soft linker and a long rod, at a barrier that only `rare` can reach."""
    rng = np.random.default_rng(seed)
    depth, linker = rng.uniform(40, 60), awkward.between(rng, 0.01, 0.05)
    weak = Bond.morse(depth, 1, b=20 * math.sqrt(2 * depth))
    return cell_of(
        ends="tethered",
        zeta=1,
        M=int(awkward.between(rng, 30, 200)),
        potential=Bond.hooke(awkward.between(rng, 2, 10), math.inf),
        bonds={1: weak, 2: Bond.hooke(linker, math.inf)},
        tension=rng.uniform(2, 3.5) * math.sqrt(linker),
        mass=awkward.between(rng, 3, 100),
    )


@pytest.mark.parametrize("seed", range(8))
def test_behind_a_linker_the_rate_is_that_of_runs_to_b(seed, monkeypatch):
    found = until_met(cell := linker_and_rod(seed), 0.015, method=RARE)
    monkeypatch.setattr(settings, "_LOST", np.inf)
    monkeypatch.setattr(estimator, "settings_for", settings.settings_for.__wrapped__)
    to_b, error = pooled(log_rates(cell, 20_000, seed=1))
    off, error = found.rate.log - to_b, math.hypot(found.rate.rel_error, error)
    print(f"\nM={cell.M} behind a linker, over runs to b: {off:+.1%} +- {error:.1%}", end=" ")
    assert found.reliable and abs(off) < 4 * error < 0.12

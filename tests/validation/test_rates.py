"""`rare` for anharmonic bonds and mass: its bounds against direct simulation, and its settings."""

import json
import math

import numpy as np
import pytest
from scipy import stats

from sweep import Bond
from sweep._methods.interface.estimate import pooled
from sweep._methods.rates.anharmonic import decorrelation, estimator, settings
from sweep._methods.rates.anharmonic.method import AnharmonicRate
from sweep._methods.rates.anharmonic.profiles import by_boundary
from sweep._methods.rates.anharmonic.settings import settings_for
from sweep._methods.rates.slow_ramp import settings as ramp_settings
from sweep._methods.rates.slow_ramp.method import SlowRamp
from sweep._model.ramp import ramp_of
from sweep._numerics import highest_to_come
from sweep.theory._dispatch import barrier_of
from tests.support import ROOT, cell_of, compute
from tests.support.bonds import REFERENCE
from tests.support.ramps import width_error
from tests.support.rates import log_rates, paired, until_met

pytestmark = pytest.mark.validate

RARE = AnharmonicRate()
UNITS = {"kappa": 1, "zeta": 1, "breaks_on": "extension"}


def morse(depth, tension, **chain):
    b = 4 * math.sqrt(2 * depth)
    return cell_of(**UNITS, potential="morse", depth=depth, tension=tension, b=b, **chain)


def lennard_jones(depth, tension, **chain):
    b = 4 * math.sqrt(2 * depth)
    return cell_of(**UNITS, potential="lj", depth=depth, tension=tension, b=b, **chain)


def simulated(cell, replicas):
    """The logarithm of the mean time by `langevin`, and its standard error."""
    times = compute(cell, replicas, "langevin")["first_passage_time"]
    return np.log(times.mean()), stats.sem(times) / times.mean()


def from_starts(cell, starts):
    """`rare`'s estimate, and the statistical part of its error."""
    values = compute(cell, starts // settings_for(cell).samples, "rare")
    return RARE.estimate(cell, values), pooled(values["log_rate"])[1]


CLOSED = {
    "fixed, 30 Morse beads": morse(40, 1.55, ends="fixed", M=30),
    "ring, 40 Lennard-Jones beads, mass 10": lennard_jones(60, 1.75, ends="ring", M=40, mass=10),
    "ring, 100 Morse beads, mass 50": morse(30, 1.05, ends="ring", M=100, mass=50),
    "fixed, 50 harmonic beads, mass 20": cell_of(**UNITS, ends="fixed", M=50, b=4.65, mass=20),
}


@pytest.mark.parametrize("name", CLOSED)
def test_a_closed_chain_agrees_with_its_lifetimes(name):
    cell = CLOSED[name]
    (found, scatter), (direct, error) = from_starts(cell, 400_000), simulated(cell, 15_000)
    off, error = found.log_mean - direct, np.hypot(scatter, error)
    print(f"\n{name}, {barrier_of(cell):.1f} kT: {off:+.2%} +- {error:.2%}", end=", ")
    print(f"bound {RARE.systematic_error(cell):.2%}", end=" ")
    assert found.reliable and error <= 0.01 and abs(off) < 3 * error + RARE.systematic_error(cell)


# These are too near their start for `rare` to be reliable. That makes its bounds large enough to
# be told from the noise of a simulation.
EARLY = {
    "open, 13 beads": (lennard_jones(22.29, 0.6736, ends="open", M=13), 30_000),
    "tethered, 8 beads": (lennard_jones(29.55, 0.9512, ends="tethered", M=8), 30_000),
    "tethered, 26 heavy beads": (morse(19.52, 0.5684, ends="tethered", M=26, mass=250), 30_000),
    "open, 120 heavy beads": (morse(60, 1.7, ends="open", M=120, mass=100), 15_000),
    "fixed, 272 heavy beads": (morse(81.39, 2.3864, ends="fixed", M=272, mass=100), 15_000),
    "ring, 137 beads": (morse(86.61, 2.5326, ends="ring", M=137), 14_000),
    "ring, 300 harmonic beads": (cell_of(**UNITS, ends="ring", M=300, b=4.5, mass=5), 18_000),
}


@pytest.mark.parametrize("name", EARLY)
def test_the_bounds_hold_where_the_start_from_rest_and_late_returns_matter(name):
    cell, replicas = EARLY[name]
    (found, scatter), (direct, error) = from_starts(cell, 400_000), simulated(cell, replicas)
    off, error = found.log_mean - direct, np.hypot(scatter, error)
    bound = RARE.systematic_error(cell)
    print(f"\n{name}: {off:+.2%} +- {error:.2%}, bound {bound:.2%}", end=" ")
    assert 2 * error < bound and abs(off) < bound + error


CANTILEVER = {"last": Bond.hooke(0.01, math.inf)}
RAMPS = {
    "a cantilever": (morse(40, 0, ends="fixed", M=3, bonds=CANTILEVER, speed=1e-3), 4000),
    "a wall, 40 beads": (morse(100, 2, ends="fixed", M=40, mass=30, speed=3e-4), 4000),
    "a ramp that hardly rises": (
        morse(60, 1.72, ends="open", M=60, mass=100, loading_rate=1e-7),
        8000,
    ),
    # Friction along these makes the tension lag.
    "tethered, 20 beads": (
        morse(400, 5, ends="tethered", M=20, mass=100, loading_rate=1e-5),
        10_000,
    ),
    "open, 100 beads": (morse(400, 5.4, ends="open", M=100, mass=200, loading_rate=1.5e-6), 2000),
    "a wall, 80 beads": (morse(200, 3.6, ends="fixed", M=80, mass=200, speed=6e-4), 4000),
}


@pytest.mark.parametrize("name", RAMPS)
def test_a_slow_ramp_agrees_with_its_lifetimes(name):
    cell, replicas = RAMPS[name]
    found = SlowRamp().estimate(cell, compute(cell, 200, "rare"))
    times = compute(cell, replicas, "langevin")["first_passage_time"]
    off, error = found.log_mean - np.log(times.mean()), stats.sem(times) / times.mean()
    forces, given = ramp_of(cell).force_at(times), ramp_settings.settings_for(cell)
    width = found.force.std / forces.std() - 1
    print(f"\n{name}: {off:+.2%} +- {error:.2%}, bound {given.bias:.2%}", end=", ")
    print(f"lag {given.lag:.2f}, width {width:+.1%} +- {width_error(forces):.1%}", end=", ")
    print(f"force {found.force.mean / forces.mean() - 1:+.3%}, reliable: {found.reliable}", end=" ")
    assert abs(off) < found.rel_error + 3 * error
    assert abs(found.force.mean - forces.mean()) < found.force.error + 3 * stats.sem(forces)
    assert abs(width) < 0.025 + 3 * width_error(forces)


def test_intervals_cover_the_mean_time_of_a_ring():
    (row,) = (row for row in REFERENCE if row["cell"]["ends"] == "ring")
    cell, exact = cell_of(**row["cell"]), np.log(row["mean_time"])
    found = [until_met(cell, 0.02, seed, RARE) for seed in range(200)]
    covered = sum(each.log_low < exact < each.log_high for each in found)
    print(f"\na ring of three Morse bonds: {covered} of 200 intervals cover the mean time", end=" ")
    assert stats.binomtest(covered, 200, 0.95).pvalue > 0.01


def test_intervals_cover_the_mean_time_of_a_long_chain_between_walls():
    """The expected value is that of another seed, with 100 times as many starts."""
    cell = morse(400, 5.5, ends="fixed", M=200, mass=2)
    precise = until_met(cell, 0.004, 1000, RARE).log_mean
    found = [until_met(cell, 0.04, seed, RARE) for seed in range(200)]
    covered = sum(each.log_low < precise < each.log_high for each in found)
    print(f"\n200 beads between walls: {covered} of 200 intervals cover the mean time", end=" ")
    assert stats.binomtest(covered, 200, 0.95).pvalue > 0.01


SETTLED = {
    "tethered, 8 beads": morse(140, 1.69, ends="tethered", M=8),
    "ring, 200 beads": lennard_jones(600, 5.5, ends="ring", M=200),
    "fixed, 60 heavy beads": morse(100, 2.2, ends="fixed", M=60, mass=30),
    "no tension": morse(20, 0, ends="open", M=4),
    "harmonic, heavy": cell_of(**UNITS, ends="open", M=40, b=6, mass=100),
}


@pytest.mark.parametrize("name", SETTLED)
def test_longer_runs_change_nothing(name, monkeypatch):
    cell = SETTLED[name]
    given, usual = settings_for(cell), log_rates(cell, 100_000)
    profiles = given.energy.profiles
    lost = highest_to_come(profiles.energy) < profiles.barrier[:, None] - 20
    ends = by_boundary(profiles, np.where(lost, profiles.x, profiles.x[:, -1:]).min(axis=1))
    longer = given._replace(lost=ends, decorrelation=4 * given.decorrelation)
    monkeypatch.setattr(estimator, "settings_for", lambda _: longer)
    change, error = paired(usual, log_rates(cell, 100_000))
    print(f"\n{name}, longer runs: {change:+.3%} +- {error:.3%}", end=" ")
    assert abs(change) < 5e-4 + 1.5 * abs(given.stages.returns[-1]) + 3 * error


@pytest.mark.parametrize("number", [57, 65, 87, 136])
def test_the_long_step_of_a_light_closed_chain_has_the_error_that_is_stated(number):
    """Of the benchmark's chains, these were the most sensitive to it."""
    cell = cell_of(**json.loads((ROOT / "benchmarks/reach.json").read_text())[number])
    usual, a = pooled(log_rates(cell, 600_000))
    shorter, b = pooled(log_rates(cell._replace(dt=settings_for(cell).step / 3), 400_000, seed=1))
    print(f"\nchain {number}, over a third of the step: {usual - shorter:+.2%}", end=" ")
    print(f"+- {np.hypot(a, b):.2%}, stated {RARE.step_error(cell):.2%}", end=" ")
    assert abs(usual - shorter) < 3 * np.hypot(a, b) + RARE.step_error(cell)


@pytest.mark.parametrize("name", SETTLED)
def test_a_wider_window_and_a_shorter_step_change_nothing(name, monkeypatch):
    cell = SETTLED[name]
    usual, a = pooled(log_rates(cell, 1_000_000))
    bias, shorter = RARE.bias(cell), cell._replace(dt=settings_for(cell).step / 2)
    monkeypatch.setattr(decorrelation, "_FOR_CROSSING", 7.0)
    careful, b = pooled(log_rates(shorter, 600_000, seed=1))
    settings.settings_for.cache_clear()
    print(f"\n{name}, wider window and half the step: {careful - usual:+.2%}", end=" ")
    print(f"+- {np.hypot(a, b):.2%}", end=" ")
    assert abs(careful - usual) < 3 * np.hypot(a, b) + bias

"""`rare` for anharmonic bonds and inertia, against independent values and against `langevin`."""

import numpy as np
import pytest
from scipy import integrate, stats

import sweep
from sweep._methods.interface.estimate import pooled
from sweep._methods.interface.method import Goal
from sweep._methods.lifetimes.langevin import time_step
from sweep._methods.rates.anharmonic.method import AnharmonicRate
from sweep._methods.selection import SELECTORS
from sweep.theory._dispatch import barrier_of
from tests.support import MORE, assert_matches, cell_of, compute, rates, row_name
from tests.support.langevin import MORSE, UNITS, mean_of, run, step_of
from tests.support.rates import log_rates

RARE = AnharmonicRate()
ROWS = [row for row in MORE if "potential" in row["cell"] and row["mean_time"] > 1e4]
HIGH = MORSE | {"depth": 140, "tension": 1.7, "b": 60}
STALLING = MORSE | {"ends": "ring", "M": 40, "depth": 20, "tension": 1.1, "b": 100}


def until_met(chain, rtol):
    return rates.until_met(cell_of(**chain), rtol, method=RARE)


def shares(counts):
    frequency = counts / counts.sum()
    return frequency, np.sqrt(frequency * (1 - frequency) / counts.sum()) + 1e-9


def log_rate(chain, starts):
    """With its error. The engine takes chains that the method leaves to others."""
    return pooled(log_rates(cell_of(**chain), starts))


@pytest.mark.parametrize("rtol", [0.015, pytest.param(0.004, marks=pytest.mark.validate)])
@pytest.mark.parametrize("row", ROWS, ids=row_name)
def test_reference_rows(row, rtol):
    found = until_met(row["cell"], rtol)
    mean = np.exp(found.log_mean)
    print(f"\nrare {mean / row['mean_time'] - 1:+.2%} +- {found.rel_error:.2%}: {row_name(row)}")
    assert not found.flag and found.rel_error <= max(rtol, 0.01)
    assert_matches(row, mean, found.rel_error, *shares(found.bond_counts))


def test_a_sharp_threshold_gives_the_lattices_rate():
    row = next(row for row in MORE if "potential" not in row["cell"] and row["mean_time"] > 1e6)
    found, error = log_rate(row["cell"], 120_000)
    assert abs(found + np.log(row["mean_time"])) < 4 * error < 0.04


def test_weak_friction_gives_the_turnover_formula():
    """Melnikov and Meshkov's, for a harmonic bond that loses `loss` between its boundaries."""
    E, mass = 200, 1e6
    found, error = log_rate(UNITS | {"ends": "tethered", "M": 1, "b": 20, "mass": mass}, 24_000)
    loss = np.pi * E / mass**0.5
    log_share = integrate.quad(
        lambda x: np.log(-np.expm1(-loss * (x * x + 0.25))) / (x * x + 0.25) / np.pi, 0, np.inf
    )[0]
    assert abs(found - (log_share - E - np.log(np.pi * mass**0.5))) < 4 * error < 0.08


def against_lifetimes(chain, rtol, replicas):
    found, direct = until_met(chain, rtol), run(chain, replicas)
    times = direct["first_passage_time"]
    off = np.exp(found.log_mean) / times.mean() - 1
    error = np.hypot(found.rel_error, stats.sem(times) / times.mean())
    print(f"\nrare over langevin: {off:+.2%} +- {error:.2%}: {row_name({'cell': chain})}", end=" ")
    assert not found.flag and abs(off) < 3 * error
    (ours, a), (theirs, b) = (
        shares(found.bond_counts),
        shares(np.bincount(direct["break_bond"])[1:]),
    )
    assert (abs(ours - theirs) < 4 * np.hypot(a, b)).all()


INERTIAL = [
    UNITS | {"ends": "open", "M": 4, "b": 4, "mass": 1, "tension": 0.2, "stiffness": {2: 0.9}},
    MORSE | {"depth": 20, "tension": 0.65, "b": 25, "mass": 4, "M": 2},
    MORSE | {"depth": 20, "tension": 0.55, "b": 25, "mass": 400, "M": 2},
    MORSE | {"potential": "lj", "depth": 8, "tension": 0, "mass": 10, "ends": "open"},
    MORSE | {"depth": 20, "tension": 0.55, "b": 20, "mass": 16, "M": 8, "threshold": {3: 0.4}},
]


@pytest.mark.parametrize("chain", INERTIAL[:2])
def test_inertial_chains_agree_with_their_lifetimes(chain):
    against_lifetimes(chain, 0.02, 1500)


@pytest.mark.validate
@pytest.mark.parametrize("chain", INERTIAL)
def test_inertial_chains_agree_at_one_percent(chain):
    against_lifetimes(chain, 0.01, 15_000)


EIGHT = MORSE | {"depth": 20, "tension": 0.55, "b": 22, "M": 2}


@pytest.mark.validate
@pytest.mark.parametrize(
    "chain", [EIGHT, EIGHT | {"mass": 100}, UNITS | {"ends": "open", "M": 3, "b": 4, "mass": 4}]
)
def test_the_chosen_step_at_a_barrier_of_8_kT(chain):
    """Lifetimes cost too much there to resolve 0.5 %. So the error is measured at three times the
    step, against `rare`, and scaled back by its lowest order, 3/2."""
    assert barrier_of(cell_of(**chain)) >= 8
    found = until_met(chain, 0.005)
    mean, error = mean_of(chain | {"dt": 3 * step_of(chain)}, 20_000)
    off, error = np.log(mean) - found.log_mean, np.hypot(error, found.rel_error)
    change = (abs(off) + 2 * error) * (3**-1.5 - 6**-1.5)
    print(
        f"\nat 3 steps {off:+.2%} +- {error:.2%}; halving one changes under {change:.2%}", end=" "
    )
    assert change < time_step.PROMISED_BIAS


def test_a_flat_top_is_not_counted_again_when_slow_modes_bring_the_chain_back():
    """`langevin` gave this mean time, with 15,000 replicas. A short wait alone is 14 % off."""
    chain = UNITS | {"ends": "tethered", "M": 19, "potential": "lj", "depth": 14.81, "b": 21.77}
    found = until_met(chain | {"tension": 0.2302}, 0.025)
    assert found.reliable
    assert abs(found.log_mean - np.log(17_692)) < 3 * np.hypot(found.rel_error, 0.008)


def test_a_batch_does_not_depend_on_its_companions():
    cell = cell_of(**HIGH, mass=4)
    whole, part = compute(cell, 6, "rare"), compute(cell, [2, 5], "rare")
    assert len(set(whole["log_rate"])) == 6
    for name in whole:
        np.testing.assert_array_equal(part[name], whole[name][[2, 5]])


@pytest.mark.parametrize(
    ("chain", "method"),
    [
        (HIGH, "rare"),
        (HIGH | {"mass": 100}, "rare"),
        (MORSE, "langevin"),
        (MORSE | {"M": 300, "depth": 20, "tension": 0.63}, "langevin"),  # it breaks as it warms up
        (HIGH | {"ends": "ring", "M": 100}, "rare"),
        (STALLING, "langevin"),
    ],
)
def test_auto_takes_the_rate_only_where_it_is_sound(chain, method):
    assert SELECTORS["auto"].choose(cell_of(**chain), Goal(None, 0.01, np.inf)).name == method


def test_a_sweep_across_barriers(client):
    spec = sweep.Sweep(**HIGH | {"tension": [1.7, 3.8], "M": 2}, mass=4, method="auto", rtol=0.03)
    table = sweep.compare(sweep.run(spec, client=client, progress=False)).squeeze()
    assert list(table.method) == ["rare", "langevin"] and table.reliable.all()
    assert (table.rel_error <= 0.03).all()
    assert table.mean_time[0] / table.refined_time[0] == pytest.approx(1, abs=0.12)


def test_what_it_cannot_do_is_said():
    with pytest.raises(ValueError, match=r"comes to rest short of b.*'langevin'"):
        sweep.plan(sweep.Sweep(**STALLING, method="rare"))
    with pytest.raises(ValueError, match=r"below the 3 kT.*'langevin'"):
        sweep.plan(sweep.Sweep(**MORSE, method="rare"))
    assert "'langevin'" in until_met(MORSE | {"tension": 0.7}, 0.1).flag
    assert RARE.warning(cell_of(**HIGH, dt=0.6), Goal(None, 0.01, np.inf))

"""`rare` checks its own step and healing, adapts to what it finds, and reports what is left."""

import math

import numpy as np
import pytest
import xarray as xr

import sweep
from sweep import Bond
from sweep._methods.rates import checks
from sweep._methods.rates.anharmonic import care, estimator
from sweep._methods.rates.anharmonic.care import Care, after_trials
from sweep._methods.rates.anharmonic.method import AnharmonicRate
from sweep._methods.rates.anharmonic.settings import settings_for
from sweep._methods.rates.checks import Check
from sweep._reasons import sentence
from tests.support import cell_of, compute
from tests.support.awkward import TURNOVER_ERROR, turnover_time
from tests.support.bonds import HARD
from tests.support.rates import until_met

RARE = AnharmonicRate()
STEEP_WALL, LINKER = HARD["rates"]
MORSE = {"ends": "tethered", "M": 2, "zeta": 1, "potential": Bond.morse(140, 1), "tension": 1.7}


def is_right(found, row):
    off = found.rate.log - math.log(row["rate"])
    return abs(off) < 4 * math.hypot(found.rate.rel_error, row["rel_error"])


@pytest.fixture
def new_estimators():
    """For tests that change what the trials may do."""
    estimator.estimator_for.cache_clear()
    yield
    estimator.estimator_for.cache_clear()


def test_a_steep_wall_gets_a_shorter_step():
    found = until_met(cell_of(**STEEP_WALL["cell"]), 0.03, method=RARE)
    assert found.reliable and found.rel_error < 0.03 and is_right(found, STEEP_WALL)


def test_a_wall_at_the_end_of_a_table_gives_the_turnover_formula():
    def energy(e):
        return Bond.morse(60, 1).energy(e) + np.exp(-(e + 2) / 0.2)

    e = np.linspace(-2.3, 60, 300)
    cell = cell_of(**STEEP_WALL["cell"] | {"potential": Bond.table(e, energy(e))})
    found, time = until_met(cell, 0.03, method=RARE), turnover_time(energy, 1.2, 3e4, -4, 60)
    assert found.reliable
    assert abs(found.log_mean - math.log(time)) < 4 * math.hypot(found.rel_error, TURNOVER_ERROR)


def test_a_long_chain_in_a_flow_is_checked():
    """Its bonds all differ, so its starts come in groups that hold the same one."""
    cell = cell_of(**MORSE | {"ends": "open", "M": 120, "tension": 0, "flow": 8 * 2.5 / 120**2})
    assert settings_for(cell).together > 1
    values = compute(cell, 32, "rare")
    assert np.isfinite(values["healed"]).sum() == 1 and RARE.estimate(cell, values).reliable


def with_its_first_step(chain):
    """The cell with the step that the settings propose as its dt, which trials may not halve."""
    cell = cell_of(**chain)
    return cell._replace(dt=settings_for(cell).step * cell.time_unit)


def test_a_neighbours_wall_counts_before_a_break_and_its_recoil_does_not():
    walls = STEEP_WALL["cell"] | {"M": 4, "bonds": {2: Bond.morse(50, 1, b=60)}}
    morse = MORSE | {"M": 70, "mass": 3, "potential": Bond.morse(101, 1), "tension": 0.85}
    for chain, is_faulty in ((walls, True), (morse, False)):
        values = compute(with_its_first_step(chain), 32, "rare")
        assert (np.nanmax(values["energy_error"]) > 1e-3) == is_faulty


def test_a_given_step_is_kept_and_fails_its_check():
    cell = with_its_first_step(STEEP_WALL["cell"])
    found = RARE.estimate(cell, compute(cell, 128, "rare"))
    assert not found.reliable and "checks show that the step is too long" in found.flag
    assert found.rate.log < math.log(STEEP_WALL["rate"] / 1.5) and is_right(found, STEEP_WALL)


@pytest.mark.slow
def test_bonds_that_heal_behind_a_linker_do_not_count():
    cell = cell_of(**LINKER["cell"])
    found = RARE.estimate(cell, compute(cell, 62, "rare"))  # 32 scatter by just 4 %
    assert found.reliable and found.rel_error < 0.04 and is_right(found, LINKER)
    assert "may depend on b" in sentence(found.notes)


@pytest.mark.usefixtures("new_estimators")
@pytest.mark.slow
def test_trials_find_healing_that_was_not_foreseen(monkeypatch):
    monkeypatch.setattr(care, "first_care", lambda _: Care())
    values = compute(cell_of(**LINKER["cell"]), [30], "rare")
    assert values["patience"] > 0 and abs(values["healed"]) < 0.02


@pytest.mark.usefixtures("new_estimators")
def test_healing_that_is_not_waited_for_fails_its_check(monkeypatch):
    monkeypatch.setattr(care, "first_care", lambda _: Care())
    monkeypatch.setattr(care, "_MOST_PATIENCE", 0)
    cell = cell_of(**LINKER["cell"])
    found = RARE.estimate(cell, compute(cell, 32, "rare"))
    assert not found.reliable and "heal after they count as broken" in found.flag
    assert found.rel_error > 0.05


@pytest.mark.parametrize("mass", [0, 1, 1000])
def test_a_morse_chain_passes_its_checks(mass):
    cell = cell_of(**MORSE, mass=mass)
    values = compute(cell, 64, "rare")
    assert np.flatnonzero(np.isfinite(values["healed"])).tolist() == [30, 61]
    found, expected = RARE.estimate(cell, values), RARE.estimate_with_bias(cell, values, 0)
    assert found.reliable and not found.notes and found.rel_error < 1.1 * expected.rel_error


def test_the_store_holds_the_checks_and_compare_heeds_them(client, store):
    spec = sweep.Sweep(**MORSE, method="rare", rtol=0.03)
    sweep.run(spec, store, client=client, progress=False)
    ds = xr.open_zarr(store).load()
    assert all(ds[name].count() == 1 and ds[name].long_name for name in Check._fields)
    sound = sweep.compare(ds).squeeze()
    for name, reason in (("healed", "heal after"), ("energy_error", "step is too long")):
        slight, grave = (
            sweep.compare(ds.assign({name: ds[name] * 0 + value})).squeeze()
            for value in (0.02, 0.1)
        )
        assert slight.reliable and slight.rel_error > 0.02 > sound.rel_error
        assert not grave.reliable and grave.rel_error > 0.1 and reason in grave.note.item()
        assert grave.mean_time == sound.mean_time


def step_error(found, expected):
    """What counts for the step, where nothing healed."""
    return checks.verdict(checks.stored(found), expected).excess + expected + checks.HEALING


def test_the_steps_error_is_the_expected_one_only_where_checks_allow_it():
    def changed(change, error):
        return Check(change, error, 0, 0, 0, 0)

    assert step_error([changed(0.001, 0.01), None], 0.002) == pytest.approx(0.002)
    assert step_error([changed(-0.1, 1e-4)], 0.002) == pytest.approx(0.15, rel=1e-3)
    assert step_error([changed(0, 1e-4)], 0.002) == pytest.approx(3e-4)
    one, many = (step_error([changed(0.01, 0.01)] * count, 0.002) for count in (1, 400))
    assert one == pytest.approx(0.002) and many == pytest.approx(0.015, rel=0.02)


@pytest.mark.parametrize("seed", range(20))
def test_trials_choose_the_least_care_that_passes(seed):
    rng = np.random.default_rng(seed)
    halvings, patience = int(rng.integers(9)), int(rng.choice([0, 2, 8, 32, 128, 512]))
    size = rng.choice([0.005, 0.5])

    def trial(count, given):
        step, healed = given.halvings < halvings, given.patience < patience
        return Check(size * step, 1e-5, 0, size * healed, 0, given.patience)

    assert after_trials(trial, Care(), True) == Care(min(halvings, 6), min(patience, 128))
    assert after_trials(trial, Care(), False) == Care(0, min(patience, 128))

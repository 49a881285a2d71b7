"""Any grid that `Sweep` accepts can be run, extended and compared."""

import json
import shutil
from collections import Counter
from functools import partial

import numpy as np
import pytest
import xarray as xr

import sweep
from sweep import Bond
from sweep._analysis.reading.coordinates import coordinates_of
from sweep._methods.interface.method import Goal
from sweep._methods.rates.method import _limits
from sweep._methods.rates.slow_ramp import interpolation
from sweep._methods.rates.slow_ramp.method import SlowRamp
from sweep._methods.rates.slow_ramp.settings import settings_for
from sweep._model.grid import cells
from sweep._spec.model import goal, selector, skipped
from tests.support import ROOT, assert_same_results, cell_of, cli, files_of

SIGNED = {"ends": "open", "M": 3, "kappa": 6000, "loading_rate": [-1e-6, 0, 1e-6]}
SIGNED |= {"method": "auto", "rtol": 0.02}
# Release 04967c5 made this store of SIGNED, and left out `generation`. It is never made again.
WITHOUT_GENERATION = ROOT / "tests/data/format-2-signed-ramp.zarr"


@pytest.fixture
def run(client, store):
    def run(arguments, path=store):
        return sweep.run(sweep.Sweep(**arguments), path, client=client, progress=False)

    return run


@pytest.mark.parametrize(
    "ramp", [{}, {"ends": "fixed", "loading_rate": 0, "speed": [-1e-9, 0, 1e-9]}]
)
def test_a_ramp_of_both_signs_and_none(ramp, run):
    name = "speed" if ramp else "loading_rate"
    whole = SIGNED | ramp
    run(whole | {name: whole[name][1:]})
    assert_same_results(grown := run(whole), run(whole, None))
    assert sweep.compare(grown).reliable.all()


def test_a_store_without_generation_opens_whole_resumes_and_extends(run, store, tmp_path):
    shutil.copytree(WITHOUT_GENERATION, store)
    plain, fresh = xr.open_zarr(store).load(), run(SIGNED, None)
    assert "generation" not in plain
    added = ["generation", "flow", "bonds", "bond_definitions", "unit_system"]
    xr.testing.assert_equal(sweep.open(store).drop_vars(added), plain)
    weighted = ["log_rate", "bond_share"]  # means over the held tensions, by the theory's weights
    xr.testing.assert_allclose(sweep.open(store).drop_vars(weighted), fresh.drop_vars(weighted))
    xr.testing.assert_allclose(sweep.open(store)[weighted], fresh[weighted], atol=2e-3)
    plain.drop_encoding().to_zarr(tmp_path / "copy.zarr", consolidated=False)
    for ds in (sweep.open(store), plain, sweep.open(tmp_path / "copy.zarr"), run(SIGNED)):
        found, expected = sweep.compare(ds), sweep.compare(fresh)
        of_bonds = [name for name in found.data_vars if "bond" in name]
        xr.testing.assert_allclose(found.drop_vars(of_bonds), expected.drop_vars(of_bonds))
        xr.testing.assert_allclose(found[of_bonds], expected[of_bonds], rtol=5e-3)
    assert files_of(store) == files_of(WITHOUT_GENERATION)
    more = SIGNED | {"M": [3, 4], "rtol": 0.002}
    grown, fresh = run(more), run(more, None)
    xr.testing.assert_allclose(grown.drop_vars(weighted), fresh.drop_vars(weighted))
    xr.testing.assert_allclose(grown[weighted], fresh[weighted], atol=2e-3)
    assert_same_results(xr.open_zarr(store), sweep.open(store))


def test_cells_that_no_sweep_asked_for_are_neither_checked_nor_unfinished(run, store):
    morse = {"ends": "tethered", "M": 2, "potential": "morse", "b": 5, "zeta": 1}
    run(first := morse | {"depth": [10], "kappa": [20], "tension": [2.5], "replicas": 30})
    ds = run(morse | {"depth": [20], "kappa": [40], "tension": [7], "replicas": 50})
    summary = sweep.compare(ds)
    assert summary.reliable.sum() == 2 and summary.used.sum() == 80 and not summary.pending.any()
    assert Counter(summary.note.values[~summary.reliable.values].tolist()).keys() >= {
        "no chain has these coordinates"
    }
    assert not any("finished" in note for note in summary.note.values.flat)
    assert "Finished" in cli("status", store).stdout
    assert cli("report", store, "--out", store.parent / "report").exit_code == 0
    assert_same_results(run(first), ds)
    (store / "zarr.json").unlink()
    (store / "_sweep/zarr.json").write_text("lost")
    assert cli("status", store).exit_code == 0


def some_of(rng, *values):
    picked = rng.choice(len(values), rng.choice([1, 1, 2, 3]).clip(max=len(values)), False)
    return values[picked[0]] if len(picked) == 1 else [values[i] for i in picked]


def random_sweep(rng, method):
    """Axes have either sign, zeros and mixed kinds of chain. Many of these are refused."""
    some = partial(some_of, rng)
    arguments = {"kappa": 1, "zeta": 1, "method": method, "M": some(1, 2, 3)}
    arguments |= {"replicas": int(rng.integers(10, 20))} if method == "langevin" else {"rtol": 0.5}
    arguments |= [
        {"ends": some("fixed", "open", "ring", "tethered")},
        {"ends": some("open", "tethered"), "loading_rate": some(-0.1, -1e-5, 0, 1e-5, 0.1)},
        {"ends": "fixed", "speed": some(-0.1, -1e-5, 0, 1e-5, 0.1)},
    ][rng.integers(3)]
    options = {
        "b": some(2.5, 6),
        "tension": some(-0.3, 0, 0.6),
        "mass": some(0, 1),
        "dt": some(0, 0.05),
        "potential": some("hooke", "morse"),
        "stiffness": {int(rng.integers(1, 4)): some(0.7, 1, 2)},
    }
    arguments |= {"b": 6 if method == "rare" else 3}
    arguments |= {name: value for name, value in options.items() if rng.random() < 0.35}
    if "morse" in np.ravel(arguments.get("potential", "")):
        arguments["depth"] = some(3, 30)
    return arguments


def random_sweep_of_bonds(rng, method):
    """Bonds have lists, lie at shares and in groups, and some cells are impossible."""
    some = partial(some_of, rng)
    arguments = {"ends": "tethered", "zeta": 1, "method": method, "M": some(2, 3, 4)}
    arguments |= {"replicas": int(rng.integers(10, 20))} if method == "langevin" else {"rtol": 0.5}
    arguments |= {
        "tension": some(0, 0.7, 1, 3),
        "impossible": "skip" if rng.random() < 0.7 else "refuse",
    }
    bonds = [
        lambda: Bond.morse(some(12, 14, 30), alpha=some(0.2, 0.25), b=12),
        lambda: Bond.morse(some(12, 14, 30), some(1, 2)),
        lambda: Bond.hooke(some(1, 2), some(3, 6)),
        lambda: Bond.worm_like(some(20, 40), some(1, 2)),
        lambda: [None, Bond.lennard_jones(some(12, 30), 1, b=12)],
    ]
    arguments["potential"] = bonds[rng.integers(3)]()
    place = [2, "last", 0.4, (1, 3), range(1, 5)][rng.integers(5)]
    if rng.random() < 0.6:
        arguments["bonds"] = {place: bonds[rng.integers(5)]()}
    elif rng.random() < 0.5:
        arguments["stiffness"] = {place: some(0.7, 1, 2)}
    return arguments


def quick_sweep(rng, method, draw):
    while True:
        try:
            spec = sweep.Sweep(**draw(rng, method))
            if len(cells(spec)) <= 6 and sweep.plan(spec) and work_of(spec) < 1e9:
                return spec
        except ValueError as error:
            assert type(error).__name__ == "InputError"


def work_of(spec):
    """In nanoseconds on the reference machine, so that every machine picks the same sweeps."""
    run = (cell for cell in cells(spec) if not skipped(spec, cell))
    costs = (selector(spec).choose(cell, goal(spec)).cost(cell, goal(spec)) for cell in run)
    return sum(cost.of(cost.needed) for cost in costs)


@pytest.mark.parametrize("method", ["auto", "langevin", "rare"])
@pytest.mark.parametrize(
    ("stores", "draw"),
    [
        (1, random_sweep),
        (2, random_sweep_of_bonds),
        pytest.param(15, random_sweep, marks=pytest.mark.validate),
        pytest.param(30, random_sweep_of_bonds, marks=pytest.mark.validate),
    ],
)
def test_any_two_sweeps_share_a_store_and_give_what_each_gives_alone(
    stores, draw, method, client, tmp_path
):
    rng = np.random.default_rng(0)
    for number in range(stores):
        path, specs = tmp_path / f"{number}.zarr", [quick_sweep(rng, method, draw) for _ in "12"]
        for spec in specs:
            ds = sweep.run(spec, path, client=client, progress=False)
        assert_same_results(sweep.open(path), ds)
        together = sweep.compare(xr.open_zarr(path))
        assert not together.pending.any(), specs
        assert "Finished" in cli("status", path).stdout
        for spec in specs:
            alone = sweep.compare(sweep.run(spec, client=client, progress=False))
            assert_holds(together, alone, spec)


def assert_holds(together, alone, spec):
    """Wherever a store's coordinates give one of a sweep's cells, it has that cell's results."""
    names, known = ["used", "log_mean_time", "skipped"], coordinates_of(together).cells
    found = together[names].to_dataframe(together.used.dims)
    expected = alone[names].to_dataframe(alone.used.dims)
    for cell, own in zip(cells(spec), expected.itertuples(), strict=True):
        assert bool(own.skipped) == bool(skipped(spec, cell)) == (own.used == 0), (spec, cell)
        there = found[[each == cell for each in known]]
        more, same = there.used > own.used, np.isclose(there.log_mean_time, own.log_mean_time)
        holds = there.skipped == own.skipped if own.skipped else more | same
        assert holds.any() and same[(there.used == own.used) & (own.used > 0)].all(), (spec, cell)


@pytest.fixture
def another_theory(monkeypatch):
    """Move the tensions at which a slow ramp is held, as a release with a mended theory would."""

    def forget():
        interpolation.held.cache_clear()
        settings_for.cache_clear()
        _limits.cache_clear()

    def move(by):
        monkeypatch.setattr(interpolation, "_HELD_AT", np.array([-4.5, -2.75, -1.0, 0.75]) + by)
        forget()

    yield move
    forget()


def test_a_slow_ramp_resumes_and_pools_after_its_tensions_have_moved(another_theory, run, store):
    chain = {"ends": "tethered", "M": 3, "kappa": 1, "zeta": 1, "b": 10, "loading_rate": 1e-7}
    chain |= {"method": "rare", "threshold": {2: 0.99}}
    another_theory(-1)
    earlier = run(chain | {"rtol": 0.01})
    another_theory(0)
    tight = chain | {"rtol": 1e-4}
    mixed, fresh = run(tight), run(tight, None)
    assert_same_results(mixed.isel(batch=slice(32)), earlier)
    assert len(np.unique(mixed.held_tension.isel(held=0))) == 2
    assert mixed.sizes["batch"] < 1.6 * fresh.sizes["batch"]
    found, expected = sweep.compare(mixed), sweep.compare(fresh)
    assert found.reliable and not found.pending
    assert abs(found.log_mean_time - expected.log_mean_time) < 4 * expected.rel_error
    assert (abs(found.bond_frequency - expected.bond_frequency) < 4 * expected.bond_error).all()
    assert (found.bond_error < 1.5 * expected.bond_error).all()
    assert json.loads(mixed.requests)[-1]["rtol"] == 1e-4


def test_a_slow_ramp_asks_the_theory_for_its_limits_once():
    cell = cell_of(ends="tethered", M=3, kappa=8000, loading_rate=1e-3)
    method, goal = SlowRamp(), Goal(None, 0.01, np.inf)
    method.cost(cell, goal)
    before = _limits.cache_info().misses
    method.cost(cell, goal)
    assert _limits.cache_info().misses == before


def test_a_sweep_that_is_unrelated_to_its_store_gets_a_warning(run, caplog):
    first = {"ends": "open", "M": 3, "kappa": 600, "replicas": 16}
    for related in (first, first | {"kappa": 700}, first | {"M": [3, 4]}):
        run(related)
    assert "other chains" not in caplog.text
    unrelated = first | {"ends": "tethered", "kappa": 800}
    for _ in range(2):
        run(unrelated)
    assert caplog.text.count("already holds other chains") == 1

"""Grids with impossible corners."""

import numpy as np
import pytest
import xarray as xr

import sweep
from sweep import Bond
from tests.support import assert_same_results, cli

CHAIN = {"ends": "tethered", "M": 2, "zeta": 1, "potential": Bond.morse([12, 24], 1)}
GRID = CHAIN | {"tension": [0, 1.1, 1.5], "replicas": 20}  # the bonds carry 1.22 and 1.73
STRONG, WEAK = "too strongly loaded", "too weakly loaded"


@pytest.fixture
def run(client, store):
    def run(arguments, path=store):
        return sweep.run(sweep.Sweep(**arguments), path, client=client, progress=False)

    return run


def test_by_default_the_grid_is_refused_and_the_error_says_how_to_skip():
    with pytest.raises(ValueError, match=r"finds no threshold.*give impossible='skip'"):
        sweep.Sweep(**GRID)
    with pytest.raises(ValueError, match="above the greatest") as error:
        sweep.Sweep(**CHAIN | {"potential": Bond.morse(12, 1), "tension": 2})
    assert "skip" not in str(error.value)
    with pytest.raises(ValueError, match="takes only harmonic") as error:
        sweep.Sweep(**CHAIN, tension=[1, 1.1], method="bridge")
    assert "skip" not in str(error.value)


def test_skipped_cells_say_why_and_the_others_are_as_they_are_alone(run, store, caplog):
    ds = run(skipping := GRID | {"impossible": "skip"})
    assert "Skipped as too weakly loaded: 2 cells" in caplog.text
    assert (
        "Skipped as too strongly loaded: 1 cell. The first is M=2, tension=1.5, de" in caplog.text
    )
    for each in (ds, xr.open_zarr(store)):
        summary = sweep.compare(each).sel(M=2)
        assert summary.skipped.values.tolist() == [[WEAK, WEAK], ["", ""], [STRONG, ""]]
        assert "it must be below 1.22474" in summary.note.sel(tension=1.5, depth=12).item()
        assert not summary.pending.any() and not summary.reliable.where(summary.skipped, 0).any()
    assert sweep.table(ds).skipped.tolist() == [WEAK, WEAK, "", "", STRONG, ""]
    overloaded = ds.sel(tension=1.5, depth=12)
    assert STRONG in sweep.survival(overloaded).note.item()
    with pytest.raises(ValueError, match=f"nothing to draw: skipped as {STRONG}"):
        sweep.plot(overloaded)
    assert sweep.plan(sweep.Sweep(**skipping)).methods.count("skipped") == 3
    assert "Finished" in (status := cli("status", store).stdout) and status.count(" skipped") == 3
    assert cli("report", store, "--out", store.parent / "report").exit_code == 0
    alone = run(GRID | {"tension": 1.1}, None)
    np.testing.assert_array_equal(ds.first_passage_time.sel(tension=1.1), alone.first_passage_time)
    assert_same_results(run(skipping), ds)
    assert "skipped" not in sweep.table(alone)


def test_a_store_that_refused_takes_a_sweep_that_skips_and_the_other_way_round(run):
    run(GRID | {"tension": 1.1})
    run(GRID | {"impossible": "skip"})
    summary = sweep.compare(run(GRID | {"tension": 1.0}))
    assert (summary.skipped != "").sum() == 3 and (summary.used == 20).sum() == 5


@pytest.mark.parametrize(
    ("arguments", "way", "why"),
    [
        ({"M": [3, 2], "bonds": {3: Bond.morse(20, 1)}}, "impossible", "names bond 3"),
        ({"M": [2, 9], "flow": 0.05}, STRONG, "flow=0.05"),
        ({"tension": 0, "flow": [0.4, 1e-9]}, WEAK, "flow=1e-09"),
        ({"potential": Bond.hooke(1, [6, 0.9])}, STRONG, "breaks bond 1 at rest"),
        ({"method": "rare", "tension": [1, 1.73]}, STRONG, "method='rare' refuses"),
        ({"method": "rare", "loading_rate": [1e-7, 1]}, STRONG, "method='rare' refuses"),
        (
            {"method": "bridge", "potential": [Bond.hooke(1, 3), Bond.morse(24, 1)]},
            "impossible",
            "its method",
        ),
    ],
)
def test_each_way_to_fail_is_named(arguments, way, why):
    chain = CHAIN | {"potential": Bond.morse(24, 1), "tension": 1, "impossible": "skip"}
    plan = sweep.plan(sweep.Sweep(**chain | arguments))
    assert plan.methods.count("skipped") == 1 and len(plan.methods) == 2
    (warning,) = (text for text in plan.warnings if text.startswith("Skipped"))
    assert warning.startswith(f"Skipped as {way}: 1 cell") and why in warning


def test_a_cell_that_its_method_refuses_is_skipped_in_the_store(run, store):
    chain = {"ends": "tethered", "M": 2, "zeta": 1, "kappa": 1, "b": 8, "method": "rare"}
    chain |= {"loading_rate": [1e-7, 1], "rtol": 0.1}
    with pytest.raises(ValueError, match="give impossible='skip'"):
        run(chain)
    summary = sweep.compare(run(chain | {"impossible": "skip"})).sel(M=2, kappa=1)
    assert summary.skipped.values.tolist() == ["", STRONG] and summary.reliable[0]
    assert not summary.pending.any() and "Finished" in cli("status", store).stdout


def test_a_sweep_that_would_skip_every_cell_is_refused(run, store):
    with pytest.raises(ValueError, match="no cell is possible"):
        sweep.Sweep(**CHAIN, tension=[2, 3], impossible="skip")
    with pytest.raises(ValueError, match="no cell can be run"):
        run(CHAIN | {"loading_rate": 1, "method": "rare", "impossible": "skip"})
    assert not store.exists()

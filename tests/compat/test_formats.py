"""Stores of every format open, resume and extend. Never make those in tests/data again."""

import json
import shutil

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import sweep
from tests.support import ROOT, assert_same_results, cli, files_of

DATA = ROOT / "tests/data"
FORMAT_1 = json.loads((DATA / "format-1.json").read_text())
LATER = {
    name: expected
    for version in (2, 3, 4, 5)
    for name, expected in json.loads((DATA / f"format-{version}.json").read_text()).items()
}


@pytest.fixture
def run(client, store):
    def run(arguments, path=store):
        return sweep.run(sweep.Sweep(**arguments), path, client=client, progress=False)

    return run


def placed(name, store):
    """The dataset of a copy of that store, and the arguments that made it."""
    shutil.copytree(DATA / name, store)
    return (ds := sweep.open(store)), json.loads(ds.specification)


def assert_values(ds, expected):
    for name, values in expected.items():
        np.testing.assert_array_equal(ds[name], np.array(values, float).astype(ds[name].dtype))


@pytest.mark.parametrize("name", FORMAT_1)
def test_format_1_always_opens(name, run, store):
    ds, arguments = placed(name, store)
    assert_values(ds, FORMAT_1[name])
    assert_values(xr.open_zarr(store), FORMAT_1[name])
    assert (sweep.compare(ds).used == ds.status.shape[-1]).all()
    assert "Finished" in cli("status", store).stdout
    xr.testing.assert_identical(run(arguments), ds)
    xr.testing.assert_identical(run(arguments | {"M": ds.M.values[0]}), ds)
    assert files_of(store) == files_of(DATA / name)


@pytest.mark.parametrize(
    ("name", "changes", "old"),
    [
        ("format-1.zarr", {"breaks_on": "extension"}, {"breaks_on": "both"}),
        ("format-1.zarr", {"threshold": {1: [0.9, 0.95]}}, {"threshold_1": 0.95}),
        ("format-1.zarr", {"stiffness": {2: 0.8}}, {"stiffness_2": 1}),
        ("format-1-open.zarr", {"loading_rate": 300}, {"loading_rate": 0}),
        ("format-1-rare.zarr", {"M": [3, 5]}, {"M": [3], "bond": [1, 2, 3]}),
        ("format-1-rare.zarr", {"breaks_on": "extension"}, {"breaks_on": "both"}),
        ("format-1-open-rare.zarr", {"potential": "morse", "depth": 40}, {"potential": "hooke"}),
    ],
    ids=str,
)
def test_format_1_extends(name, changes, old, run, store):
    ds, arguments = placed(name, store)
    grown, alone = run(arguments | changes), run(arguments | changes, None)
    for consolidated in (True, False):
        assert_same_results(xr.open_zarr(store, consolidated=consolidated), grown)
    assert_same_results(sweep.open(store), grown)
    assert xr.open_zarr(store).format_version == 5
    # By id, each result is the one that was stored or else the one that is computed alone.
    unit, value = (
        ("replica", "first_passage_time") if "replica" in ds.dims else ("batch", "log_rate")
    )

    def by_id(ds):
        done = ds.status.values > 0
        return dict(zip(ds[f"{unit}_id"].values[done], ds[value].values[done], strict=True))

    assert by_id(grown) == by_id(alone) | by_id(ds)
    kept = grown.sel(old).isel({unit: slice(ds.sizes[unit])})
    np.testing.assert_array_equal(kept[value], ds[value])


@pytest.mark.parametrize("name", LATER)
def test_later_formats_always_open(name, run, store):
    (ds, _), expected = placed(name, store), LATER[name]
    assert dict(ds.sizes) == expected["sizes"]
    for shown in (ds, xr.open_zarr(store, chunks=None)):
        for variable, values in expected["finished"].items():
            done = shown["batch_status" if "batch" in shown[variable].dims else "status"] > 0
            sample = shown[variable].values[done.values][:: expected["every"]].ravel()
            exact = variable != "break_force"  # which `open` works out again
            np.testing.assert_allclose(sample, np.array(values, float), rtol=0 if exact else 1e-12)
    summary = sweep.compare(ds)
    for variable, values in expected["compare"].items():
        found = summary[variable].values.ravel()
        if found.dtype.kind == "f":  # the theory has a small say, and may improve
            np.testing.assert_allclose(found, np.array(values, float), rtol=1e-3)
        else:
            assert found.tolist() == values
    for request in json.loads(ds.requests):
        xr.testing.assert_identical(run(request), ds)
    assert files_of(store) == files_of(DATA / name)


def test_format_2_extends_by_bonds_and_flow_and_its_copies_join_new_data(run, store, tmp_path):
    ds, arguments = placed("format-2.zarr", store)
    arguments |= {"ends": "open", "loading_rate": ds.loading_rate.values[0]}
    xr.open_zarr(store).load().drop_encoding().to_netcdf(tmp_path / "copy.nc")
    new = run(arguments | {"seed": 5}, None)
    assert set(sweep.open(tmp_path / "copy.nc").coords) == set(new.coords)
    linker = sweep.Bond.hooke(100, np.inf)
    grown = run(arguments | {"flow": 0.5, "bonds": {"last": linker}})
    assert_same_results(xr.open_zarr(store), grown)
    assert (
        xr.open_zarr(store).format_version == 5 and (grown.status > 0).sum() > (ds.status > 0).sum()
    )
    kept = grown.sel(flow=0, potential_last="unchanged")
    np.testing.assert_array_equal(kept.first_passage_time, ds.first_passage_time)


def test_the_bonds_of_format_3_keep_their_thresholds_steps_and_lifetimes(run, store):
    ds, arguments = placed("format-3.zarr", store)
    again = run(arguments, None)
    xr.testing.assert_allclose(again, ds, rtol=1e-3)  # a spline's last digits may differ
    np.testing.assert_array_equal(again.replica_id, ds.replica_id)


def test_format_3_extends_and_format_4_keeps_its_units(run, store, tmp_path):
    ds, arguments = placed("format-3.zarr", store)
    grown = run(arguments | {"replicas": 8})
    assert xr.open_zarr(store).unit_system == "plain"
    xr.testing.assert_equal(grown.isel(replica=slice(6)), ds)
    ds, arguments = placed("format-4.zarr", tmp_path / "si.zarr")
    assert (ds.first_passage_time.units, ds.temperature.values.tolist()) == ("s", [298.15, 350])
    xr.testing.assert_allclose(run(arguments, None), ds, rtol=1e-3, atol=0)


@pytest.mark.parametrize("name", ["format-3.zarr", "format-4.zarr", "format-5.zarr"])
def test_a_store_holds_each_table_once_in_its_requests_and_gives_them_whole(name, run, store):
    ds, _ = placed(name, store)
    first = json.loads(ds.requests)[0]
    grown = run(first | {"M": [7], "replicas": 2})
    kept = grown.sel(M=ds.M).isel(replica=slice(ds.sizes["replica"]))
    np.testing.assert_array_equal(kept.first_passage_time, ds.first_passage_time)
    plain = xr.open_zarr(store)
    assert plain.requests.count('"energy"') == plain.specification.count('"energy"')
    pd.testing.assert_frame_equal(sweep.table(plain), sweep.table(grown), check_dtype=False)
    for request in json.loads(sweep.open(store).requests):
        xr.testing.assert_identical(run(request), grown)


def test_a_newer_format_is_refused_by_name(run, store):
    _, arguments = placed("format-1.zarr", store)
    root = json.loads((store / "zarr.json").read_text())
    root["attributes"] |= {"format_version": 6, "specification": "a new kind"}
    (store / "zarr.json").write_text(json.dumps(root))
    before = files_of(store)
    for use in (lambda: run(arguments), lambda: sweep.open(store)):
        with pytest.raises(ValueError, match=r"format version 6.*newer release"):
            use()
    assert files_of(store) == before

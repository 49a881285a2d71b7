"""The store harms nothing that it did not make, or could not read."""

import json
import os
import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
import zarr
from zarr.codecs import ZstdCodec

import sweep
from sweep._scheduling.ledger import Ledger
from tests.support import ROOT, assert_same_results, cli, files_of

BASE = {"ends": "open", "M": 4, "kappa": [800, 1000], "replicas": 30}
WIDER = {"kappa": [800, 900, 1000]}

pytestmark = pytest.mark.filterwarnings("ignore:Consolidated metadata", "ignore:Object at")


@pytest.fixture
def run(client, store):
    def run(path=store, **changes):
        return sweep.run(sweep.Sweep(**BASE | changes), path, client=client, progress=False)

    return run


@pytest.fixture
def old(store):
    """A store of format 1, and the arguments that made it."""
    shutil.copytree(ROOT / "tests/data/format-1-open.zarr", store)
    return json.loads(xr.open_zarr(store).specification)


def plain(store, **options):
    return xr.open_zarr(store, chunks=None, **options).load()


def assert_holds(store, ds):
    for consolidated in (True, False):
        assert_same_results(plain(store, consolidated=consolidated)[list(ds)], ds)


@pytest.mark.parametrize("error", [MemoryError, RuntimeError])
def test_a_passing_failure_to_decode_changes_nothing(error, run, store, monkeypatch):
    good, before, decode = run(), files_of(store), ZstdCodec._decode_single

    async def failing(self, data, spec):
        if spec.shape[-1:] == (30,):
            monkeypatch.undo()
            raise error
        return await decode(self, data, spec)

    monkeypatch.setattr(ZstdCodec, "_decode_single", failing)
    with pytest.raises(ValueError, match=f"{error.__name__}.*Nothing was changed"):
        run(kappa=900)
    assert files_of(store) == before
    assert_same_results(run(kappa=900).sel(kappa=good.kappa), good)


@pytest.mark.parametrize("changes", [{}, {"kappa": 900}], ids=["resume", "extend"])
def test_damaged_bytes_are_set_aside_with_their_block(changes, run, store, caplog):
    run()
    bad = (chunk := store / "break_sign/c/0/0/0").read_bytes()[:-1] + b"?"
    chunk.write_bytes(bad)
    times = (store / "first_passage_time/c/0/0/0").read_bytes()
    run(**changes)
    assert {bad, times} <= set(files_of(store / "_sweep/damaged").values())
    assert "_sweep/damaged" in caplog.text


def test_what_users_add_is_kept(run, store, caplog):
    run()
    root = zarr.open_group(store, mode="a", use_consolidated=False)
    root.attrs["doi"] = "10.1/x"
    root["first_passage_time"].attrs["units"] = "ms"
    root.create_array("by_M", data=np.array([7.0]), dimension_names=["M"])
    root.create_array("by_kappa", data=np.array([1.0, 2.0]), dimension_names=["kappa"])
    fits = xr.Dataset({"slope": ("kappa", [3.0, 4.0])}, {"kappa": [800, 1000]})
    fits.to_zarr(store, group="fits/first", mode="a", consolidated=False)
    (store / "README").write_text("mine")

    run(replicas=40)
    assert plain(store).by_kappa.values.tolist() == [1, 2] and not caplog.text
    grown = run(**WIDER)
    assert_holds(store, grown)
    ds = plain(store)
    assert (ds.doi, ds.first_passage_time.units, ds.by_M.item()) == ("10.1/x", "ms", 7)
    xr.testing.assert_equal(plain(store, group="fits/first", consolidated=True), fits)
    assert (store / "README").read_text() == "mine"
    assert "by_kappa" not in ds and f"by_kappa to {store}/_sweep/kept/1.zarr" in caplog.text
    assert plain(store / "_sweep/kept/1.zarr").by_kappa.sel(kappa=1000) == 2


def test_metadata_that_is_damaged_during_a_run_or_is_the_users(run, store):
    run().kappa.rename("mine").drop_vars("kappa").to_zarr(store, mode="a")
    (store / "mine/zarr.json").write_text("{mine")
    run(replicas=40)
    assert plain(store).mine.values.tolist() == [800, 1000]
    assert (store / "mine/zarr.json").read_text() == "{mine"

    ledger = Ledger(sweep.Sweep(**BASE | {"replicas": 50}), store, 1, None)
    (store / "zarr.json").write_text("{root")
    ledger.backlog.results.history.append({"python": "4"})
    ledger.save()
    ledger.close(None)
    assert b"{root" in files_of(store / "_sweep/damaged").values() and plain(store).status.any()


def test_a_value_for_each_cell_is_not_spread_over_a_new_dimension(run, store):
    run().first_passage_time.mean("replica").rename("mine").to_zarr(store, mode="a")
    run(b=[0.09, 0.1])
    assert "mine" not in plain(store) and plain(store / "_sweep/kept/1.zarr").mine.b == 0.1


@pytest.mark.parametrize("name", ["seed", "replica_id"])
def test_a_users_variable_whose_name_format_2_takes(name, old, run, store, caplog):
    before = sweep.open(store)
    zarr.open_group(store, mode="a").create_array(name, data=np.ones(2), dimension_names=["kappa"])
    zarr.consolidate_metadata(store)
    assert_same_results(sweep.open(store), before)
    grown = run(**old | {"replicas": 31})
    assert_holds(store, grown)
    assert_same_results(grown.isel(replica=slice(30)), before)
    assert f"moving {name} to" in caplog.text
    assert plain(store / "_sweep/kept/1.zarr")[name].values.tolist() == [1, 1]


@pytest.mark.parametrize("format_1", [False, True])
def test_a_comparison_saved_into_its_store(format_1, run, store, request):
    arguments = request.getfixturevalue("old") if format_1 else BASE
    for changes in ({}, {"M": [3, 4], "replicas": 31}):
        ds = run(**arguments | changes)
        (summary := sweep.compare(ds)).to_zarr(store, mode="a")
        assert_same_results(sweep.open(store), ds)
        assert_same_results(run(**arguments | changes), ds)
        np.testing.assert_array_equal(plain(store).mean_time, summary.mean_time)
        assert plain(store).format_version == 5
    assert plain(store / "_sweep/kept/1.zarr").mean_time.sizes["M"] == 1


def test_a_dataset_saved_over_its_store_loses_nothing(run, store, caplog):
    """Xarray then removes the chunks that are all fill."""
    for path, changes in (
        (store, {"max_time": 1e-4}),
        (store.with_name("auto"), {"method": "auto", "replicas": 1000, "rtol": 0.1}),
    ):
        (ds := run(path, **changes)).to_zarr(path, mode="a")
        caplog.clear()
        assert_same_results(sweep.open(path), ds)
        assert not caplog.text


def test_results_outlast_coordinates_that_were_overwritten(run, store):
    good = run()
    turned = good.first_passage_time.mean("replica").isel(kappa=[1, 0]).rename("mine")
    turned.to_zarr(store, mode="a")
    assert_same_results(run(), good)
    assert_holds(store, good)
    assert_same_results(plain(store / "_sweep/kept/1.zarr").mine, turned)


LOSSES = {
    "removed": lambda file: file.unlink(),
    "cut": lambda file: file.write_bytes(file.read_bytes()[:1500]),
    "overwritten": lambda file: file.write_text('{"zarr_format": 3, "node_type": "group"}'),
}


@pytest.mark.parametrize("loss", LOSSES)
def test_a_lost_root(loss, run, store):
    good = run(seed=3, max_time=0.2)
    LOSSES[loss](store / "zarr.json")
    before = files_of(store)
    xr.testing.assert_identical(sweep.open(store), good)
    assert files_of(store) == before
    xr.testing.assert_identical(run(seed=3, max_time=0.2), good)
    assert_holds(store, good)


@pytest.mark.parametrize("root_too", [False, True])
def test_a_damaged_manifest(root_too, run, store):
    arguments = {"seed": 3, "max_time": 0.2, "threshold": {1: 0.9, 2: [0.9, 1]}}
    good, manifest = run(**arguments), store / "_sweep/zarr.json"
    manifest.write_bytes(bad := manifest.read_bytes().replace(b"800.0", b"900.0"))
    if root_too:
        (store / "zarr.json").unlink()
    assert_same_results(sweep.open(store), good)
    assert_same_results(run(**arguments), good)
    assert bad in files_of(store / "_sweep/damaged").values()


@pytest.mark.parametrize("loss", LOSSES)
def test_a_lost_root_of_format_1(loss, old, run, store):
    good = sweep.open(store)
    LOSSES[loss](store / "zarr.json")
    before = files_of(store)
    assert_same_results(sweep.open(store), good)
    for wrong in ({"seed": 1}, {"threshold": {1: 0.9}})[: 1 if loss == "cut" else 2]:
        with pytest.raises(ValueError, match=r"do not reproduce|seed is 0 in the store"):
            run(**old | wrong)
    assert files_of(store) == before
    assert_same_results(run(**old), good)
    assert_holds(store, good)


def test_format_1_opens_bare_if_nothing_tells_its_noise(store, caplog):
    shutil.copytree(ROOT / "tests/data/format-1.zarr", store)
    good = plain(store)
    (store / "zarr.json").unlink()
    assert_same_results(sweep.open(store), good)
    assert "bare arrays" in caplog.text


def test_a_folder_is_filled_in_place(run, store):
    store.mkdir()
    store.chmod(0o2770)
    before, beside = store.stat(), store.parent.stat().st_mtime_ns
    assert_holds(store, run())
    assert (store.stat().st_ino, store.stat().st_mode) == (before.st_ino, before.st_mode)
    assert store.parent.stat().st_mtime_ns == beside  # so the parent may be read-only


def test_the_working_directory_as_the_store(run, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    ds = run(".")
    assert Path(os.getcwd()) == tmp_path
    assert_same_results(sweep.open("."), ds)


def test_a_folder_with_other_files_is_left_alone(run, store):
    store.mkdir()
    (store / "zarr.json").write_text("{")
    with pytest.raises(ValueError, match="not a breakage-sweep store"):
        run()
    assert os.listdir(store) == ["zarr.json"]


@pytest.mark.parametrize(
    "name", ["a::b.zarr", "[a]* {b}?#%41\\.zip", "é" * 120], ids=["colons", "signs", "long"]
)
def test_odd_names(name, run, tmp_path):
    ds = run(tmp_path / name)
    assert_same_results(sweep.open(tmp_path / name), ds)


def _zip_of_folder(ds, store, copy):
    return shutil.make_archive(copy, "zip", store.parent, store.name)


def _zip_store(ds, store, copy):
    with zarr.storage.ZipStore(copy, mode="w") as archive:
        ds.to_zarr(archive)
    return copy


COPIES = {
    "zipped": _zip_of_folder,
    "ZipStore": _zip_store,
    "netCDF-3": lambda ds, store, copy: ds.to_netcdf(copy, engine="scipy") or copy,
    "netCDF-4": lambda ds, store, copy: ds.to_netcdf(copy, engine="netcdf4") or copy,
    "Zarr 2": lambda ds, store, copy: ds.to_zarr(copy, zarr_format=2) and copy,
}


@pytest.mark.filterwarnings("ignore:Duplicate name")
@pytest.mark.parametrize(
    ("name", "kind"),
    [
        *(("new", kind) for kind in ("ZipStore", "netCDF-4", "Zarr 2")),
        *(("format-1-open.zarr", kind) for kind in ("zipped", "netCDF-3")),
        ("format-1-rare.zarr", "Zarr 2"),
    ],
)
def test_published_copies(name, kind, run, store, tmp_path):
    if name == "new":
        run()
    else:
        shutil.copytree(ROOT / "tests/data" / name, store)
    copy = Path(COPIES[kind](plain(store).drop_encoding(), store, tmp_path / "published"))
    assert_same_results(sweep.open(copy), sweep.open(store))
    assert cli("report", copy).stdout == cli("report", store).stdout != ""
    before = files_of(tmp_path)
    with pytest.raises(ValueError, match="can only be opened"):
        run(copy)
    assert files_of(tmp_path) == before


def test_a_whole_copy_extends(run, tmp_path):
    run().to_zarr(copy := tmp_path / "copy.zarr")
    before = sorted(copy.rglob("*"))
    run(copy)
    assert sorted(copy.rglob("*")) == before
    assert_holds(copy, run(copy, replicas=40))
    assert_same_results(sweep.open(copy), run(replicas=40))


PARTS = {
    "one cell": lambda ds: ds.sel(kappa=800),
    "cells turned": lambda ds: ds.isel(kappa=[1, 0]),
    "replicas turned": lambda ds: ds.isel(replica=slice(None, None, -1)),
    "without ids": lambda ds: ds.drop_vars("replica_id"),
    "relabelled": lambda ds: ds.assign_coords(kT=2.0),
    "single precision": lambda ds: ds.assign(first_passage_time=ds.first_passage_time.astype("f4")),
}


@pytest.mark.parametrize("part", PARTS)
def test_a_reshaped_copy_opens_as_it_is_and_is_never_written(part, run, tmp_path):
    (ds := PARTS[part](run(None))).to_zarr(copy := tmp_path / "copy.zarr")
    before = sorted(copy.rglob("*")), files_of(copy)
    assert_same_results(sweep.open(copy), ds)
    with pytest.raises(ValueError, match="not extended"):
        run(copy, replicas=40)
    assert (sorted(copy.rglob("*")), files_of(copy)) == before


def test_results_appended_by_xarray_are_not_overwritten(run, store):
    run()
    run(None, kappa=1100).to_zarr(store, append_dim="kappa")
    before = files_of(store)
    assert sweep.open(store).kappa.values.tolist() == [800, 1000, 1100]
    with pytest.raises(ValueError, match="not extended"):
        run(replicas=40)
    assert files_of(store) == before


def test_other_files_are_refused_by_name(tmp_path):
    xr.Dataset({"status": ("x", [1])}).to_netcdf(tmp_path / "other.nc", engine="scipy")
    (tmp_path / "text").write_text("status")
    (tmp_path / "stump.zip").write_bytes(b"PK\3\4")
    for name in ("other.nc", "text", "stump.zip"):
        with pytest.raises(ValueError, match=f"{name} is not a breakage|cannot read .*{name}"):
            sweep.open(tmp_path / name)

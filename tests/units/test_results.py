"""Units travel with the results, and are shown wherever those are."""

import io
import json
import shutil
import warnings

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pint_xarray  # noqa: F401
import pytest
import xarray as xr
from scipy import constants as c

import sweep
from sweep import Bond, theory
from tests.support import cli, files_of

CHAIN = {"ends": "tethered", "M": 3, "kappa": "12 N/m", "b": "1 Å", "zeta": "2e-8 pN s/nm"}
CHAIN |= {"temperature": ["300 K", "320 K"], "loading_rate": [0, "1 nN/s", "3 N/s"], "rtol": 0.1}
PLAIN = CHAIN | {"kappa": 12, "b": 1e-10, "zeta": 2e-11, "loading_rate": [0, 1e-9, 3]}
PLAIN |= {"temperature": None, "kT": [300 * c.k, 320 * c.k], "method": "auto"}
SMALL = {"ends": "open", "M": 3, "kappa": "4 N/m", "b": "1 Å", "zeta": "2e-8 pN s/nm"}
SMALL |= {"temperature": "300 K", "replicas": 30, "max_time": "0.1 ns"}


@pytest.fixture(scope="module")
def run(client):
    return lambda given, store=None: sweep.run(
        sweep.Sweep(**given), store, client=client, progress=False
    )


@pytest.fixture(scope="module")
def path(run, tmp_path_factory):
    run(CHAIN, store := tmp_path_factory.mktemp("units") / "si.zarr")
    return store


@pytest.fixture(scope="module")
def ds(path):
    return sweep.open(path)


@pytest.fixture(scope="module")
def summary(ds):
    return sweep.compare(ds)


def test_units_give_the_very_results_of_plain_si_numbers(ds, summary, run):
    plain = run(PLAIN)
    assert set(summary.method.values.flat) == {"bridge", "rare"}
    for ours, theirs in ((ds, plain), (summary, sweep.compare(plain))):
        assert list(ours) == list(theirs)
        for name in ours:
            np.testing.assert_array_equal(ours[name], theirs[name])
        assert not any("units" in variable.attrs for variable in theirs.variables.values())


def test_a_carbon_chain_from_a_lammps_input(run):
    chain = {"ends": "tethered", "M": 11, "temperature": "300 K"}
    chain |= {"potential": Bond.morse("88 kcal/mol", alpha="1.915 per angstrom")}
    chain |= {"mass": "14.027 g/mol", "zeta": "0.14027 g/mol/fs"}
    table = sweep.table(run(chain | {"loading_rate": ["1 nN/s", "10 nN/s", "100 nN/s"]}))
    np.testing.assert_allclose(table["mean_force [nN]"], [3.375, 3.493, 3.615], rtol=0.002)
    assert table.reliable.all() and list(table["loading_rate [nN/s]"]) == [1, 10, 100]


def test_a_swept_temperature_is_a_dimension(ds, summary):
    assert summary.mean_time.dims == ("M", "kappa", "temperature", "loading_rate")
    assert ds.sel(temperature=320).kT / c.k == pytest.approx(320)


def test_units_survive_every_copy_and_no_time_becomes_a_timedelta(ds, path, summary, tmp_path):
    ds.to_netcdf(tmp_path / "copy.nc")
    summary.to_netcdf(tmp_path / "summary.nc")
    due = {"first_passage_time": "s", "held_time": "s", "break_force": "N", "held_tension": "N"}
    due |= {"dt": "s", "kappa": "N/m", "zeta": "kg/s", "kT": "J", "temperature": "K", "b": "m"}
    for copy in (
        xr.open_zarr(path, decode_timedelta=True),
        xr.load_dataset(tmp_path / "copy.nc", decode_timedelta=True),
        sweep.open(tmp_path / "copy.nc"),
    ):
        assert {name: copy[name].attrs["units"] for name in due} == due
        assert not any(variable.dtype.kind == "m" for variable in copy.variables.values())
    for copy in (xr.load_dataset(tmp_path / "copy.nc"), ds.drop_attrs()):
        again = sweep.compare(copy)
        np.testing.assert_array_equal(again.mean_time, summary.mean_time)
        assert (again.mean_force.units, again.loading_rate.units) == ("N", "N/s")
    assert xr.load_dataset(tmp_path / "summary.nc", decode_timedelta=True).mean_time.dtype == float


def test_pint_xarray_quantifies_every_result(ds, summary):
    result = summary.pint.quantify()
    np.testing.assert_allclose(result.mean_force.pint.to("pN").data.m, summary.mean_force * 1e12)
    assert (result.rate * result.mean_time).data.dimensionless
    density = sweep.force_density(ds).pint.quantify()
    assert (density.force_density.data * density.force.data).dimensionless
    assert sweep.survival(ds).pint.quantify().time.data.check("[time]")
    assert ds.pint.quantify().break_force.data.check("[force]")


def test_a_converted_dataset_is_refused(ds, summary):
    quantified = ds.pint.quantify()
    np.testing.assert_array_equal(sweep.compare(quantified.pint.dequantify()).rate, summary.rate)
    with pytest.raises(ValueError, match="made a quantity"):
        sweep.compare(quantified)
    with pytest.raises(ValueError, match="first_passage_time has been converted"):
        sweep.compare(quantified.pint.to(first_passage_time="ds").pint.dequantify())
    for converted in (
        result := summary.pint.quantify(),
        result.pint.to(rate="1/ns").pint.dequantify(),
    ):
        with pytest.raises(ValueError, match="give it in SI"):
            sweep.table(converted)


def test_the_ids_vouch_for_the_temperature(ds, summary):
    relabelled = sweep.compare(ds.assign_coords(temperature=[300.0, 500.0]))
    assert relabelled.reliable.all("loading_rate").values.ravel().tolist() == [True, False]
    parts = [ds.sel(temperature=kelvin) for kelvin in (300, 320)]
    for dim in ("temperature", "kT"):
        joined = sweep.compare(xr.concat(parts, dim, "all", coords="minimal", compat="override"))
        np.testing.assert_allclose(joined.temperature, [300, 320])
        np.testing.assert_array_equal(joined.mean_time, summary.mean_time)


def test_units_survive_a_data_frame(run):
    ds = run(SMALL)
    assert sweep.table(ds.to_dataframe().to_xarray()).equals(sweep.table(ds))


def test_a_results_coordinates_bring_their_units(summary):
    given = {name: summary[name] for name in ("kappa", "b", "kT")}
    with pytest.raises(ValueError, match="zeta has no default"):
        theory.rate(ends="open", M=4, **given)
    assert theory.rate(ends="open", M=4, zeta=summary.zeta, **given).units == "1/s"


def test_units_and_plain_numbers_never_mix(run, store, tmp_path):
    plain = SMALL | {"kappa": 4, "b": 1e-10, "zeta": 2e-11, "max_time": 1e-10}
    plain |= {"temperature": None, "kT": 300 * c.k}
    both = run(SMALL, store), run(plain, tmp_path / "plain.zarr")
    before = files_of(tmp_path)
    for given, where in ((plain, store), (SMALL, tmp_path / "plain.zarr")):
        with pytest.raises(ValueError, match="never mix"):
            run(given, where)
    assert files_of(tmp_path) == before
    for pair in (both, both[::-1]):
        pair = [
            each.drop_vars("temperature", errors="ignore") for each in pair
        ]  # or xarray refuses
        joined = xr.concat(pair, "run", data_vars="all", coords="different", compat="equals")
        with pytest.raises(ValueError, match="never mix"):
            sweep.compare(joined)
    with pytest.raises(ValueError, match="times: needs a unit"):
        sweep.survival(both[0], [1e-11])
    with pytest.raises(ValueError, match="times: has a unit"):
        sweep.survival(both[1], ["10 ps"])
    curves = sweep.survival(both[0], ["10 ps", "0.05 ns"]), sweep.survival(both[1], [1e-11, 5e-11])
    np.testing.assert_array_equal(curves[0].survival, curves[1].survival)
    assert curves[0].time.units == "s"


def test_a_store_resumes_and_grows_in_any_units(run, store):
    first = run(SMALL, store)
    before = files_of(store)
    xr.testing.assert_identical(run(SMALL | {"kappa": "4000 pN/nm", "b": "0.1 nm"}, store), first)
    assert files_of(store) == before
    grown = run(SMALL | {"temperature": "50 degC"}, store)
    assert grown.temperature.values.tolist() == [300, 323.15]
    np.testing.assert_array_equal(grown.sel(temperature=300).break_bond, first.break_bond)
    xr.testing.assert_identical(xr.open_zarr(store).load(), grown)
    for request in json.loads(grown.requests):
        xr.testing.assert_identical(run(request, store), grown)


@pytest.mark.parametrize("also", ["", "unit_system"])
def test_a_store_that_has_lost_its_attributes_keeps_its_units(also, run, store):
    ds = run(SMALL | {"temperature": ["300 K", "310 K"]}, store)
    for name in ("zarr.json", "_sweep/zarr.json"):
        (store / name).write_text("")
    if also:
        shutil.rmtree(store / also)
    xr.testing.assert_identical(sweep.open(store).drop_attrs(deep=False), ds.drop_attrs(deep=False))


def test_tables_and_files_name_their_units(path, summary, tmp_path):
    printed = cli("report", path, "--out", tmp_path).stdout
    for text in (
        "b=0.1 nm",
        "temperature [K]",
        "loading_rate [N/s]",
        "mean force [pN]",
        "/Kramers",
    ):
        assert text in printed
    assert "kT=" not in printed and "1 nN/s" in cli("status", path).stdout
    assert "mean time [s]" in repr(sweep.plan(sweep.Sweep(**CHAIN)))
    short, full = (pd.read_csv(tmp_path / name) for name in ("results.csv", "summary.csv"))
    assert len(short) == 6 and list(short) == list(sweep.table(summary))
    np.testing.assert_allclose(short["mean_force [pN]"], summary.mean_force.values.ravel() * 1e12)
    np.testing.assert_allclose(short["mean_time [ns]"], summary.mean_time.values.ravel() * 1e9)
    for name, variable in summary.variables.items():
        if "units" in variable.attrs and "bond" not in variable.dims:
            assert f"{name} [{variable.attrs['units']}]" in full
    np.testing.assert_allclose(full["rate [1/s]"], summary.rate.values.ravel())
    assert (pd.read_csv(tmp_path / "bonds.csv")["b_used [m]"] == 1e-10).all()


def test_figures_show_values_in_the_units_of_their_labels(ds, summary):
    with warnings.catch_warnings(action="error"):
        figure = sweep.plot(ds.sel(loading_rate=[3]), x="temperature")
        bond = Bond.hooke("12 N/m", "1 Å").plot("200 pN")
        figure.savefig(io.BytesIO())
    axes, fast = figure.axes, summary.sel(loading_rate=3).squeeze()
    assert [(ax.get_xlabel(), ax.get_ylabel()) for ax in axes[2:]] == [
        ("time (ps)", "share still intact"),
        ("temperature (K)", "mean lifetime (ps)"),
        ("temperature (K)", "mean rupture force (pN)"),
        ("rupture force (pN)", "probability density (1/pN)"),
    ]
    for ax, name in ((axes[3], "mean_time"), (axes[4], "mean_force")):
        np.testing.assert_allclose(ax.lines[0].get_data(), [[300, 320], fast[name] * 1e12])
    forces, refined = axes[5].lines[0].get_data()
    assert np.trapezoid(refined, forces) == pytest.approx(1, abs=0.03)
    e, energy = bond.axes[0].lines[0].get_data()  # in nm and kJ/mol
    np.testing.assert_allclose(energy, 6 * (e * 1e-9 - 2e-10 / 12) ** 2 * c.N_A / 1e3, atol=1e-9)
    plt.close("all")


def test_the_theory_takes_units_and_a_sweep(summary):
    spec = sweep.Sweep(**CHAIN)
    for function, name in ((theory.mean_time, "time"), (theory.rate, "rate")):
        for refined, prefix in ((False, "theory"), (True, "refined")):
            found, due = function(spec, refined=refined), summary[f"{prefix}_{name}"]
            np.testing.assert_allclose(found, due, rtol=1e-12)
            assert (found.dims, found.units, found.temperature.units) == (due.dims, due.units, "K")
            xr.align(found, due, join="exact")
    one = {name: CHAIN[name] for name in ("ends", "M", "kappa", "b", "zeta")}
    by_keyword = theory.mean_time(**one, temperature=summary.temperature)
    np.testing.assert_allclose(by_keyword, summary.theory_time.sel(loading_rate=0).squeeze())
    assert by_keyword.units == "s"
    assert theory.survival(["1 ns", "1 us"], spec).time.values.tolist() == [1e-9, 1e-6]

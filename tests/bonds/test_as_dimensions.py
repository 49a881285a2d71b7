"""A bond's numbers as dimensions: each cell is that of its single bond, in any store."""

import dataclasses
import json
import pickle
import shutil

import numpy as np
import pytest
import xarray as xr

import sweep
from sweep import Bond, theory
from sweep._bonds.families import varied
from sweep._bonds.mappings import as_mapping, from_mapping
from sweep._model.grid import cells, labelled_dimensions
from sweep._spec.files import read_sweep
from tests.support import assert_same_results, cell_of, cli, files_of
from tests.support.bonds import DATA, table_of

CHAIN = {"ends": "tethered", "M": 3, "zeta": 1, "tension": 0.9, "replicas": 12}
IN_SI = {"ends": "tethered", "M": 2, "zeta": "140 Da/ps", "temperature": "300 K"}
IN_SI |= {"tension": "0.5 nN", "replicas": 12}
MORSE = Bond.morse(14, 1, b=12)


@pytest.fixture
def run(client, store):
    def run(path=store, chain=CHAIN, **arguments):
        return sweep.run(sweep.Sweep(**chain | arguments), path, client=client, progress=False)

    return run


def by_id(ds):
    done = ds.status.values > 0
    return dict(zip(ds.replica_id.values[done], ds.first_passage_time.values[done], strict=True))


@pytest.mark.parametrize(
    ("make", "argument", "values"),
    [
        (lambda x: Bond.morse(x, alpha=0.2, b=12), "depth", [100, 60]),
        (lambda x: Bond.morse(x, strength=2), "depth", [20, 30]),
        (lambda x: Bond.morse(14, alpha=x), "alpha", [0.2, 0.3]),
        (lambda x: Bond.morse(14, strength=x), "strength", [1.5, 2]),
        (lambda x: Bond.morse(14, x), "kappa", [1, 2]),
        (lambda x: Bond.lennard_jones(14, sigma=x, b=12), "sigma", [20, 25]),
        (lambda x: Bond.hooke(1, x), "b", [3, 4]),
        (lambda x: table_of(MORSE, -6, 12, 40, b=x), "b", [10, 11]),
    ],
)
@pytest.mark.parametrize("place", [None, 2, "middle", 0.5, (1, 3)])
def test_each_cell_is_the_one_that_its_single_bond_makes(make, argument, values, place):
    def chain(bond):
        given = {"potential": MORSE, "bonds": {place: bond}} if place else {"potential": bond}
        return CHAIN | given

    spec = sweep.Sweep(**chain(make(values)))
    name = {None: argument, (1, 3): f"{argument}_1_3"}.get(place, f"{argument}_{place}")
    assert labelled_dimensions(spec) == {"M": (3,), name: tuple(sorted(values))}
    assert cells(spec) == [cell_of(**chain(make(value))) for value in sorted(values)]


@pytest.mark.parametrize(
    ("chain", "depths", "alpha"),
    [(CHAIN, [14, 12], 0.2), (IN_SI, ["40 kJ/mol", "9 kcal/mol"], "1.9 per angstrom")],
)
def test_a_swept_cell_has_the_very_results_of_its_bond_alone(chain, depths, alpha, run, store):
    ds = run(chain=chain, potential=Bond.morse(depths, alpha=alpha))
    assert_same_results(xr.open_zarr(store), ds)
    together = sweep.compare(xr.open_zarr(store))
    for depth in depths:
        alone = run(None, chain, potential=(bond := Bond.morse(depth, alpha=alpha)))
        assert by_id(ds.sel(depth=bond.depth)) == by_id(alone) != {}
        found, expected = together.sel(depth=bond.depth), sweep.compare(alone)
        for name in ("mean_time", "theory_time", "refined_time", "b_used", "reliable"):
            np.testing.assert_array_equal(found[name], expected[name])


def test_a_file_gives_lists_and_ranges_with_units_and_a_table_shows_them(tmp_path, client):
    (file := tmp_path / "bond.toml").write_text(
        'ends = "tethered"\nM = 2\nzeta = "140 Da/ps"\ntemperature = "300 K"\n'
        'tension = "0.5 nN"\nreplicas = 12\n'
        'potential = { kind = "morse", depth = "40 kJ/mol", alpha = "19 per nm" }\n'
        '[bonds."0.5"]\nkind = "morse"\nalpha = ["2 per angstrom", "19 per nm"]\n'
        'depth = { start = "36 kJ/mol", stop = "38 kJ/mol", step = "2 kJ/mol" }\n'
    )
    weak = Bond.morse(["36 kJ/mol", "38 kJ/mol"], alpha=["19 per nm", "20 per nm"])
    backbone = Bond.morse("40 kJ/mol", alpha="19 per nm")
    spec = read_sweep(file)
    assert cells(spec) == cells(sweep.Sweep(**IN_SI, potential=backbone, bonds={0.5: weak}))
    ds = sweep.run(spec, client=client, progress=False)
    assert (ds["depth_0.5"].units, ds["alpha_0.5"].units) == ("J", "1/m")
    table = sweep.table(ds)
    assert table["depth_0.5 [kJ/mol]"].tolist() == [36, 36, 38, 38]
    assert table["alpha_0.5 [1/nm]"].tolist() == [19, 20, 19, 20]
    assert "depth_0.5" in cli("plan", file).stdout


def test_the_theory_of_a_swept_bond_is_that_of_each_bond():
    chain = {"ends": "tethered", "M": 3, "zeta": 1, "tension": 0.9}
    family = Bond.morse([30, 20], alpha=[0.2, 0.25])
    for refined in (False, True):
        found = theory.log_mean_time(**chain, potential=family, refined=refined)
        of_sweep = theory.log_mean_time(sweep.Sweep(**chain, potential=family), refined=refined)
        for depth, alpha in [(20, 0.2), (20, 0.25), (30, 0.2)]:
            bond = Bond.morse(depth, alpha=alpha)
            alone = theory.log_mean_time(**chain, potential=bond, refined=refined)
            for each in (found, of_sweep):
                assert each.sel(depth=depth, alpha=alpha).item() == pytest.approx(alone, rel=1e-9)


def test_beside_a_swept_bond_the_theory_pairs_no_lists():
    chain = {"ends": "tethered", "M": 3, "zeta": 1, "bonds": {2: Bond.morse([20, 25], 1)}}
    found = theory.survival([1, 1e3], **chain, potential=Bond.morse(30, 1), tension=[0.8, 0.9])
    assert dict(found.sizes) == {"M": 1, "tension": 2, "depth_2": 2, "time": 2}


@pytest.mark.parametrize(
    ("bond", "arguments"),
    [
        (Bond.morse(14, alpha=0.2), {"depth": 14, "alpha": 0.2, "b": "auto"}),
        (Bond.morse([14, 9], strength=2, b=5), {"depth": (9, 14), "strength": 2, "b": 5}),
        (Bond.lennard_jones(14, sigma=20, name="mine"), {"depth": 14, "sigma": 20, "b": "auto"}),
        (Bond.hooke("2 N/m", "1 nm"), {"kappa": 2, "b": 1e-9}),
        (Bond.worm_like(30, [1, 2]), {"contour_length": 30, "persistence_length": (1, 2)}),
    ],
    ids=str,
)
def test_a_bond_keeps_its_arguments_through_a_store_and_a_pickle(bond, arguments):
    stored = from_mapping(json.loads(json.dumps(as_mapping(bond))))
    for each in (bond, stored, pickle.loads(pickle.dumps(bond))):
        assert each == bond and each.arguments == arguments


def test_one_argument_varies_while_the_others_stay():
    bond = Bond.morse(14, alpha=0.2)
    assert varied(bond, {"depth": 28}) == Bond.morse(28, alpha=0.2) != Bond.morse(28, bond.kappa)
    assert bond == Bond.morse(14, bond.kappa)  # as it was before bonds kept their arguments


def test_a_bond_whose_fields_were_replaced_gives_those_as_its_arguments():
    bond = Bond.morse(14, alpha=0.2)
    assert dataclasses.replace(bond, b=9.0).arguments == {"depth": 14, "alpha": 0.2, "b": 9}
    assert dataclasses.replace(bond, kappa=3.0).arguments == {"depth": 14, "kappa": 3, "b": "auto"}


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Bond.morse([], 1), "depth"),
        (lambda: Bond.morse([14, -1], 1), "depth"),
        (lambda: Bond.morse(["1 eV", 2], "1 N/m"), "unit"),
        (lambda: Bond.morse(14, 1, b=["auto", 5]), "cannot share a dimension"),
        (lambda: Bond.morse(14, 1, b=["auto"]), "not in a list"),
        (
            lambda: sweep.Sweep(**CHAIN, potential=["lj", Bond.morse([14, 15], 1)], kappa=1, b=9),
            "depth is required",
        ),
        (lambda: Bond.morse([14, 15], 1).energy(1), "has a list as its depth"),
        (lambda: table_of(MORSE, -6, 12, 40, b=[10, 13]), "beyond the last point"),
        (
            lambda: sweep.Sweep(
                **CHAIN, potential=[Bond.morse([14, 15], 1), Bond.lennard_jones([14, 16], 1)]
            ),
            "depth is one dimension",
        ),
    ],
)
def test_a_list_that_cannot_serve_is_refused_with_the_cause(make, message):
    with pytest.raises(ValueError, match=message):
        make()


@pytest.mark.parametrize("place", [None, "middle"])
def test_a_store_grows_from_one_bond_along_each_of_its_arguments(place, run, store):
    def grow(path=store, **arguments):
        bond = Bond.morse(**arguments, b=12)
        given = {"potential": MORSE, "bonds": {place: bond}} if place else {"potential": bond}
        return run(path, **given)

    steps = [
        {"depth": 13, "alpha": 0.2},
        {"depth": [12, 14], "alpha": 0.2},
        {"depth": 15, "alpha": 0.2},
        {"depth": [12], "alpha": [0.2, 0.21]},
    ]
    expected = {}
    for step in steps:
        expected |= by_id(grow(None, **step))
        ds = grow(**step)
        assert by_id(ds) == expected
    depth, alpha = (f"{name}_{place}" if place else name for name in ("depth", "alpha"))
    assert (ds[depth].values.tolist(), ds[alpha].values.tolist()) == ([12, 13, 14, 15], [0.2, 0.21])
    summary = sweep.compare(xr.open_zarr(store))
    assert summary.used.values.ravel().tolist() == [12, 12, 12, 0, 12, 0, 12, 0]
    assert not summary.pending.any() and "Finished" in cli("status", store).stdout
    for request in json.loads(ds.requests):
        assert_same_results(run(chain=request), ds)


@pytest.mark.parametrize(
    ("first", "second", "labels"),
    [
        ({"name": "C-C"}, {"name": "C-C"}, {"C-C"}),
        ({"name": "C-C"}, {"name": "C-S"}, {"C-C", "C-S"}),
        ({"name": "C-C"}, {}, {"C-C", "hooke(kappa, b=2.5)"}),
        ({}, {"name": "C-S"}, {"hooke(kappa=1, b=3)", "C-S"}),
    ],
)
@pytest.mark.parametrize("order", [1, -1])
def test_growth_neither_lends_a_name_nor_drops_one(first, second, labels, order, run):
    for bond in [Bond.hooke(1, 3, **first), Bond.hooke([1, 2], 2.5, **second)][::order]:
        ds = run(potential=bond)
    assert set(np.ravel(ds.potential)) == labels


def test_a_curve_from_a_file_grows_along_b(run):
    for b in (10, [11, 12]):
        ds = run(potential=Bond.read(DATA / "curves/rydberg.dat", b=b))
    assert ds.b.values.tolist() == [10, 11, 12] and (ds.status > 0).all()


def test_a_finished_call_finds_its_cells_whatever_has_joined_them(run, store):
    calls = [{"potential": Bond.hooke(1, 3)}, {"potential": Bond.hooke([1, 2], 3)}]
    calls += [{"potential": Bond.hooke(1, [2.5, 3])}, {"potential": MORSE}]
    for call in calls:
        ds = run(**call, method="langevin", breaks_on="extension")
    before = files_of(store)
    for call in calls:
        assert_same_results(run(**call, method="langevin", breaks_on="extension"), ds)
    assert files_of(store) == before


def test_a_chain_without_the_weak_bond_stays_finished_as_that_bonds_values_grow(run, store):
    plain = run(potential=MORSE)
    for depths in ([11, 12], [13]):
        ds = run(potential=MORSE, bonds={2: Bond.morse(depths, 1, b=12)})
    assert by_id(ds.sel(potential_2="unchanged", depth_2=13)) == by_id(plain)
    assert_same_results(xr.open_zarr(store), ds)
    assert "Finished" in cli("status", store).stdout


def test_a_store_with_a_list_of_bonds_extends_as_a_list(run):
    bonds = [Bond.morse(depth, 1, b=12) for depth in (12, 13, 14)]
    run(potential=bonds[:2])
    assert_same_results(grown := run(potential=bonds[2]), run(None, potential=bonds))
    assert grown.status.dims == ("M", "potential", "replica")


@pytest.mark.parametrize(
    ("name", "changes", "old"),
    [
        ("format-3.zarr", {"potential": Bond.morse([13, 14], 1)}, {"depth": 14}),
        (
            "format-3.zarr",
            {"bonds": {"middle": Bond.morse([11, 12], 1, name="weak")}},
            {"potential_middle": ["scan", "unchanged"], "depth_middle": 12},
        ),
        ("format-2-anharmonic.zarr", {"bonds": {1: Bond.hooke([1, 2], np.inf)}}, None),
    ],
)
def test_the_stores_of_earlier_releases_grow_along_a_bonds_numbers(name, changes, old, run, store):
    shutil.copytree(DATA / name, store)
    before = sweep.open(store).load()
    first = json.loads(before.requests)[0]
    grown = run(chain=first, **changes | {"bonds": first["bonds"] | changes.get("bonds", {})})
    kept = grown.sel(old or {"potential_1": "unchanged", "kappa_1": 2})
    for variable in {"first_passage_time", "log_rate"} & set(before):
        own = kept[variable].isel({d: slice(n) for d, n in before[variable].sizes.items()})
        np.testing.assert_array_equal(own, before[variable])
    assert sweep.compare(grown).used.sum() > sweep.compare(before).used.sum()
    np.testing.assert_array_equal(sweep.compare(kept).mean_time, sweep.compare(before).mean_time)


def test_a_store_that_lost_its_description_finds_its_swept_bonds_again(run, store):
    given = {"potential": Bond.morse([13, 14], alpha=0.2, b=12)}
    given |= {"bonds": {(1, 0.6): Bond.morse(12, [1, 1.1], b=12)}}
    ds = run(**given)
    (store / "zarr.json").unlink()
    (store / "_sweep/zarr.json").write_text("lost")
    assert by_id(sweep.open(store)) == by_id(ds)
    assert_same_results(run(**given), ds)


def test_a_dataset_that_lost_a_bonds_coordinate_is_refused(run):
    ds = run(None, potential=Bond.morse(14, alpha=[0.2, 0.21], b=12))
    with pytest.raises(ValueError, match="has lost its alpha"):
        sweep.compare(ds.drop_vars("alpha"))


def test_a_users_own_coordinate_may_have_the_name_of_an_argument(run):
    ds = run(None, chain=IN_SI, potential=Bond.morse("40 kJ/mol", alpha="19 per nm"), M=[2, 3])
    table = sweep.table(ds.assign_coords(alpha=("M", [-1.0, 2.0])))
    assert table["alpha"].tolist() == [-1, 2] and table.reliable.equals(sweep.table(ds).reliable)

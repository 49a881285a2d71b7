"""Bonds and flow through the pipeline: arguments, files, stores, analysis and theory."""

import json
import math
import shutil

import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr
from scipy import integrate

import sweep
from sweep import Bond, theory
from sweep._model.chain import reduced
from tests.support import assert_same_results, cell_of, cli, compute
from tests.support.bonds import DATA, table_of, wells

MORSE, WEAK = Bond.morse(14, 1, b=12), Bond.morse(9, 2, b=9, name="weak")
TABLE, LINKER = table_of(MORSE, -6, 12, 40, name="scan"), Bond.hooke(0.2, math.inf, name="linker")
CHAIN = {"ends": "tethered", "M": 3, "zeta": 1, "tension": 0.9}


@pytest.fixture
def run(client, store):
    def run(path=store, **arguments):
        spec = sweep.Sweep(**CHAIN | {"replicas": 40} | arguments)
        return sweep.run(spec, path, client=client, progress=False)

    return run


@pytest.mark.parametrize(
    ("new", "released"),
    [
        ({"potential": MORSE}, {"potential": "morse", "depth": 14, "kappa": 1, "b": 12}),
        (
            {"potential": Bond.hooke(3, 2), "bonds": {"middle": Bond.hooke(0.9, 5)}},
            {"kappa": 3, "b": 2, "stiffness": {2: 0.3}, "threshold": {2: 2.5}},
        ),
        (
            {"potential": MORSE, "bonds": {"last": Bond.morse(21, 1.5, b=12), 1: MORSE}},
            {"potential": "morse", "depth": 14, "kappa": 1, "b": 12, "stiffness": {3: 1.5}},
        ),
        ({"kappa": 3, "b": 2, "threshold": {"last": 2}}, {"kappa": 3, "b": 2, "threshold": {3: 2}}),
    ],
)
def test_a_chain_that_released_arguments_describe_is_the_same_cell(new, released):
    assert cell_of(**CHAIN, **new) == cell_of(**CHAIN, **released)


def test_the_default_method_and_the_one_for_harmonic_chains():
    hooke = CHAIN | {"potential": Bond.hooke(1, 3), "bonds": {"last": LINKER}}
    assert sweep.Sweep(**hooke).method == "auto"
    assert sweep.plan(sweep.Sweep(**hooke)).methods == ["bridge"]
    assert sweep.Sweep(**hooke, replicas=9).method == "bridge"
    assert sweep.Sweep(**CHAIN, potential=TABLE, max_time=9).method == "langevin"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"kappa": 1}, "kappa cannot be given with a Bond"),
        ({"b": 1}, "b cannot be given with a Bond"),
        ({"potential": ["hooke", MORSE]}, "kappa is required"),
        ({"potential": [WEAK, Bond.morse(8, 2, name="weak")]}, "'weak' stands for two"),
        ({"bonds": {4: WEAK}}, "names bond 4, but"),
        ({"bonds": {2: WEAK, "middle": LINKER}}, "names bond 2 twice"),
        ({"bonds": {"centre": WEAK}}, "use middle, last"),
        ({"bonds": {2: 0.5}}, "needs a sweep.Bond"),
        ({"bonds": {2: Bond.hooke(1e-9, 1)}}, "check that their units agree"),
        ({"bonds": {2: Bond.morse(1, 1, b=9)}}, "greatest that bond 2 can carry"),
        ({"potential": LINKER}, "no bond can break"),
        ({"potential": TABLE, "threshold": {1: 1.5}}, "beyond its table"),
        ({"flow": 0.1}, "tension of 1.5, from M=3, flow=0.1.*bond 1 can carry"),
        ({"flow": 0.01, "ends": "ring"}, "needs a free end"),
        ({"bonds": {2: WEAK}, "potential": LINKER, "method": "bridge"}, "an anharmonic Bond"),
    ],
)
def test_an_impossible_chain_is_refused_with_the_cause(arguments, message):
    with pytest.raises(ValueError, match=message):
        sweep.Sweep(**CHAIN | {"potential": MORSE} | arguments)


@pytest.mark.parametrize(("ends", "centre"), [("open", 3.5), ("tethered", 0)])
def test_the_flows_tensions_balance_each_beads_drag(ends, centre):
    chain = reduced(cell_of(ends=ends, M=6, kappa=1, b=99, tension=0.5, flow=0.2))
    pulls = np.array([0.5] * (ends == "open") + [*chain.bonds.rest, 0.5])
    np.testing.assert_allclose(-np.diff(pulls), 0.2 * (np.arange(1, 7) - centre))


@pytest.mark.parametrize("method", ["bridge", "euler", "langevin", "rare"])
def test_an_unbreakable_bond_is_like_one_with_a_far_threshold(method):
    chain = CHAIN | {"kappa": 1, "b": 4.2, "dt": 0.02 * (method == "euler")}
    cells = [cell_of(**chain, bonds={1: Bond.hooke(0.2, b)}) for b in (math.inf, 300)]
    ours, theirs = (compute(cell, 20 if method == "rare" else 1500, method) for cell in cells)
    a, b = (
        np.exp(v["log_rate"]) if method == "rare" else v["first_passage_time"]
        for v in (ours, theirs)
    )
    assert abs(a.mean() - b.mean()) < 4 * np.sqrt((a.var() + b.var()) / len(a))


@pytest.mark.parametrize(
    "more", [{}, {"mass": 2}, {"ends": "fixed", "M": 2}, {"loading_rate": 1e-7}]
)
def test_which_bond_is_called_the_backbone_has_no_effect_on_the_theory(more):
    strong, chain = Bond.morse(60, 3, b=25), CHAIN | more
    one = {"potential": strong, "bonds": {2: (soft := Bond.hooke(0.01, math.inf))}}
    other = {"potential": soft, "bonds": {1: strong, 3: strong}}
    for refined in (False, True):
        a, b = (
            theory.log_mean_time(**chain | {"tension": 2}, **x, refined=refined)
            for x in (one, other)
        )
        assert a == pytest.approx(b, abs=0.005)


def test_the_theory_broadcasts_over_bonds_and_mappings():
    each = [
        theory.mean_time(**CHAIN, potential=MORSE, bonds={2: x}, refined=True) for x in (None, WEAK)
    ]
    weak = {"kind": "morse", "depth": 9, "kappa": 2, "b": 9}
    both = theory.mean_time(**CHAIN, potential=MORSE, bonds={"middle": [None, weak]}, refined=True)
    assert both.tolist() == each and each[1] < each[0]
    potential = xr.DataArray([MORSE, TABLE], dims="potential")
    np.testing.assert_allclose(*theory.mean_time(**CHAIN, potential=potential, refined=True), 2e-3)


def test_lists_are_dimensions_and_every_cell_is_as_it_is_alone(run, store):
    ds = run(potential=[TABLE, MORSE], bonds={"middle": [WEAK, None], 3: LINKER}, flow=[0, 0.01])
    assert ds.status.dims == ("M", "potential", "potential_middle", "flow", "replica")
    assert ds.potential_middle.values.tolist() == ["unchanged", "weak"]
    assert_same_results(xr.open_zarr(store), ds)
    alone = compute(
        cell_of(**CHAIN, potential=TABLE, bonds={2: WEAK, "last": LINKER}), 40, "langevin"
    )
    one = ds.sel(M=3, potential="scan", potential_middle="weak", flow=0).drop_attrs()
    np.testing.assert_array_equal(one.first_passage_time, alone["first_passage_time"])
    assert sweep.compare(one).reliable and (summary := sweep.compare(ds)).reliable.all()
    np.testing.assert_allclose(sweep.compare(one).b_used, [12, 9, np.inf], 1e-3)
    assert sweep.pool_bonds(summary, "potential").reliable.all()
    assert "middle bond = weak" in str([*sweep.plot(ds).axes[0].get_legend().get_texts()])
    plt.close("all")


def test_a_store_is_analysed_resumed_and_extended_without_the_file(run, store, tmp_path):
    shutil.copy(DATA / "curves/rydberg.dat", curve := tmp_path / "scan.dat")
    (toml := tmp_path / "sweep.toml").write_text(
        'ends = "tethered"\nM = 3\nzeta = 1\ntension = 1.7\nreplicas = 20\n'
        '[potential]\nfile = "scan.dat"\nb = "auto"\n'
        '[bonds]\nlast = { kind = "hooke", kappa = 0.2, b = inf }\n'
    )
    assert cli("run", toml, "--store", store, "--workers", 1).exit_code == 0
    curve.unlink()
    first, report = sweep.open(store), cli("report", store, "--out", tmp_path / "report")
    assert "b used" in report.stdout and "potential=scan, b=auto" in report.stdout
    assert (tmp_path / "report/summary.csv").stat().st_size < 2000  # without the table
    arguments = json.loads(first.specification)
    more = run(**arguments | {"replicas": 40})
    assert_same_results(more.isel(replica=slice(20)), first)
    assert_same_results(more, run(None, **arguments | {"replicas": 40}))
    (store / "zarr.json").unlink()
    (store / "_sweep/zarr.json").write_text("")
    assert_same_results(sweep.open(store), more)


def test_a_store_grows_by_bonds_and_refuses_another_of_the_same_name(run, store):
    released = run(potential="morse", depth=14, kappa=1, b=12)
    grown = run(potential=TABLE, bonds={2: WEAK})
    kept = grown.sel(potential="morse", potential_2="unchanged")
    np.testing.assert_array_equal(kept.first_passage_time, released.first_passage_time)
    assert sweep.compare(grown).reliable.sum() == 2 and "Finished" in cli("status", store).stdout
    with pytest.raises(ValueError, match=r"does not fit the store.*'scan' stands for two"):
        run(potential=table_of(MORSE, -6, 12, 41, name="scan"))


def test_a_wall_gives_no_force_for_bonds_that_unfold(run):
    e = np.linspace(-6, 24, 200)
    unfolding = Bond.table(e, wells(3, 1, 6, -9)(e) + e / 2)
    ds = run(None, ends="fixed", tension=0, potential=unfolding, speed=0.2)
    summary = sweep.compare(ds)
    assert ds.break_force.isnull().all() and summary.refined_force.isnull().all()
    assert not summary.reliable and "two lengths at one tension" in summary.note.item()


def test_a_ramp_that_must_drag_out_hidden_length_is_simulated():
    """At the faster ramp, rates at fixed tensions would miss the delay of a plateau by 14 %."""
    e = np.linspace(-2, 43, 901)
    force = np.interp(e, [-2, 0.3, 40, 40.6, 41.9, 43], [-66, 9.9, 10.1, 30, -10, -10])
    plateau = Bond.table(e, integrate.cumulative_trapezoid(force, e, initial=0))
    spec = sweep.Sweep(ends="tethered", M=20, zeta=1, potential=plateau, loading_rate=[1e-9, 0.003])
    assert sweep.plan(spec).methods == ["rare", "langevin"]


def test_a_key_of_the_chain_below_a_bonds_table_is_named(tmp_path):
    (toml := tmp_path / "sweep.toml").write_text('ends = "open"\n[bonds]\nflow = 0.1\n')
    assert "flow stands below [bonds]" in cli("plan", toml).stderr


def test_joined_datasets_keep_their_bonds_or_are_refused(run, tmp_path):
    a, b = (run(None, potential=bond) for bond in (TABLE, WEAK))
    joined = xr.concat([a, b], "potential", coords="different", compat="equals", data_vars="all")
    joined.to_netcdf(tmp_path / "both.nc")
    summary = sweep.compare(sweep.open(tmp_path / "both.nc"))
    assert summary.mean_time.values.ravel().tolist() == [sweep.compare(x).mean_time for x in (a, b)]
    with pytest.raises(ValueError, match="Keep bond_definitions"):
        sweep.compare(a.drop_vars("bond_definitions").drop_attrs())
    renamed = a.assign_coords(bond_definitions=b.bond_definitions.item().replace("weak", "scan"))
    assert not sweep.compare(renamed).reliable
    with pytest.raises(ValueError, match="two different bonds in the joined"):
        sweep.compare(
            xr.concat([a, renamed], "x", coords="different", compat="equals", data_vars="all")
        )

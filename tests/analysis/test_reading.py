"""Whatever xarray does to a dataset, the analysis is right or says what is wrong."""

import contextlib
from collections import Counter
from functools import cache, partial

import numpy as np
import pytest
import xarray as xr
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from matplotlib import pyplot as plt

import sweep
from sweep._analysis import report
from tests.support import ROOT

OLD = {"data_vars": "all", "coords": "different", "compat": "equals", "join": "outer"}
NEW = {"data_vars": None, "coords": "minimal", "compat": "override", "join": "exact"}
either_default = pytest.mark.parametrize("how", [OLD, NEW], ids=["old", "new"])


@pytest.fixture(scope="module")
def run(client):
    @cache
    def run(**changes):
        spec = {"ends": "open", "M": 4, "kappa": (800, 1000), "replicas": 300} | changes
        return sweep.run(sweep.Sweep(**spec), client=client, progress=False)

    return run


def assert_same(found, expected):
    for name in ("mean_time", "rel_error", "ratio", "used", "reliable", "bond_count"):
        np.testing.assert_allclose(found[name].squeeze(), expected[name].squeeze(), rtol=1e-12)


def assert_flagged(ds, why):
    for result in (sweep.compare(ds), sweep.survival(ds)):
        assert not result.reliable.any() and all(why in note for note in result.note.values.flat)


def test_each_cell_is_judged_by_its_own_physics(run):
    parts = [run(kappa=800), run(kappa=1000, breaks_on="extension")]
    summary = sweep.compare(xr.concat(parts, "kappa", **OLD))
    assert_same(summary.sel(kappa=1000), sweep.compare(parts[1]))
    assert summary.breaks_on.values.tolist() == ["both", "extension"] and not summary.attrs


@pytest.mark.parametrize("change", [{"breaks_on": "extension"}, {"kT": 1.1}], ids=str)
def test_physics_that_concat_overrides_is_named(change, run, caplog):
    joined = xr.concat([run(kappa=800), run(kappa=1000, **change)], "kappa", **NEW)
    summary = sweep.compare(joined).squeeze("M")
    assert summary.reliable.values.tolist() == [True, False] and np.isnan(summary.ratio[1])
    assert "kappa=1000: holds results of another chain" in caplog.text
    assert_flagged(xr.concat([run(), run(**change)], "replica", **NEW), "another chain")
    with pytest.raises(ValueError, match=f"{next(iter(change))} differs along 'replica'"):
        sweep.compare(xr.concat([run(), run(**change)], "replica", **OLD))


@either_default
def test_repeated_replicas_count_once(how, run):
    summary = sweep.compare(xr.concat([run(), run(replicas=200)], "replica", **how))
    assert_same(summary, sweep.compare(run()))
    assert (summary.note == "200 repeated results are counted once").all()


@either_default
def test_seeds_pool_or_lie_along_a_dimension(how, run):
    parts = [run(), run(seed=2024)]
    pooled = sweep.compare(joined := xr.concat(parts, "replica", **how))
    assert (pooled.used == 600).all() and pooled.reliable.all()
    np.testing.assert_allclose(pooled.mean_time, joined.first_passage_time.mean("replica"))
    apart = sweep.compare(joined := xr.concat(parts, "seed", **how))
    assert_same(apart.sel(seed=2024), sweep.compare(parts[1]))
    assert_same(sweep.compare(joined.stack(sample=["replica", "seed"])), pooled)
    np.testing.assert_array_equal(sweep.pool_bonds(apart, "seed").bond_count, pooled.bond_count)


@either_default
def test_methods_lie_along_a_dimension(how, run):
    parts = [run(dt=1e-4), run(dt=1e-4, method="euler")]
    summary = sweep.compare(xr.concat(parts, "method", **how))
    assert summary.method[:, 0, 0].values.tolist() == ["bridge", "euler"]
    assert_same(summary.isel(given_method=1), sweep.compare(parts[1]))


def test_lifetimes_and_rates_can_be_joined(run):
    parts = [run(kappa=800), run(kappa=8000, method="rare", rtol=0.05)]
    summary = sweep.compare(xr.concat(parts, "kappa", **OLD))
    for i, part in enumerate(parts):
        assert_same(summary.isel(kappa=i), sweep.compare(part))


def test_both_tables_of_auto_survive_being_spread_over_each_other(run):
    one, two = (run(kappa=(600, 8000), method="auto", rtol=0.1, seed=seed) for seed in (0, 1))
    alone = sweep.compare(one)
    assert_same(sweep.compare(one.where(one.replica >= 0).sortby("bond", ascending=False)), alone)
    batches = slice(min(one.sizes["batch"], two.sizes["batch"]))
    parts = [ds.isel(batch=batches) for ds in (one, two)]
    used = sweep.compare(parts[0]).used + sweep.compare(parts[1]).used
    pooled = sweep.compare(xr.concat(parts, "replica", **OLD))
    assert pooled.reliable.all() and (pooled.used == used).all() and used.all()
    with pytest.raises(ValueError, match="lost some bonds"):
        sweep.compare(one.sel(bond=[1, 2]))


@pytest.mark.parametrize(
    "pick",
    [
        lambda ds: ds.isel(replica=(ds.status == 1).values),
        lambda ds: ds.where(ds.status == 1),
        lambda ds: ds.where(ds.break_bond == 1, drop=True),
        lambda ds: ds.where(ds.first_passage_time > ds.first_passage_time.min()),
        lambda ds: ds.sortby("first_passage_time").isel(replica=slice(150)),
        lambda ds: ds.assign(status=ds.status.where(ds.status == 1, 0)),
        lambda ds: ds.assign(first_passage_time=ds.first_passage_time.where(ds.status == 1)),
    ],
)
def test_replicas_picked_by_their_outcome_are_flagged(pick, run):
    picked = pick(run(max_time=0.2).sel(M=4, kappa=[1000]).squeeze())
    assert_flagged(picked, "left out, perhaps by their outcome")
    assert not sweep.pool_bonds(sweep.compare(picked.expand_dims("kappa"))).reliable


def test_batches_picked_by_their_outcome_are_flagged(run):
    ds = run(kappa=8000, method="rare", rtol=0.002).squeeze(["M", "kappa"])
    assert_flagged(ds.where(ds.log_rate > ds.log_rate.quantile(0.2)), "by their outcome")


def test_masked_and_missing_cells_are_pending(run):
    ds, whole = run(), sweep.compare(run())
    assert_same(sweep.compare(ds.where(ds.kappa > 900, drop=True)), whole.sel(kappa=1000))
    merged = xr.merge([ds, run(M=3, kappa=900)], join="outer", compat="no_conflicts")
    summary = sweep.compare(merged)
    assert_same(summary.sel(M=4, kappa=[800, 1000]), whole)
    assert summary.pending.values.tolist() == [[300, 0, 300], [0, 300, 0]]
    wider = sweep.compare(ds.reindex(M=[1, 4]))
    assert wider.note[0, 0] == "no chain has these coordinates"
    assert_same(wider.sel(M=4), whole)


def test_pointwise_selections_and_stacks(run):
    ds = run(M=(3, 4))
    pairs = {
        "M": xr.DataArray([4, 3], dims="point"),
        "kappa": xr.DataArray([800, 1000], dims="point"),
    }
    whole = sweep.compare(ds)
    assert_same(sweep.compare(ds.sel(pairs)), whole.sel(pairs))
    assert sweep.survival(ds.sel(pairs)).survival.dims == ("point", "time_point")
    assert_same(
        sweep.compare(ds.stack(cell=["M", "kappa"])).unstack().transpose(..., "bond"), whole
    )
    assert_same(sweep.compare(ds.stack(every=["kappa", "replica"])), whole)
    with pytest.raises(ValueError, match="cannot pool over 'point'"):
        sweep.pool_bonds(whole.sel(pairs), "point")


@pytest.mark.parametrize(
    "alter",
    [
        lambda ds: ds * 2,
        lambda ds: ds + 1,
        lambda ds: ds - ds,
        lambda ds: ds.assign_coords(kappa=ds.kappa[::-1].values),
        lambda ds: ds.assign_coords(zeta=1.0),
        lambda ds: ds.coarsen(replica=3).mean(),
        lambda ds: ds.cumsum("replica"),
        lambda ds: ds.assign(first_passage_time=1000 * ds.first_passage_time),
    ],
)
def test_altered_results_are_not_reliable(alter, run):
    assert not sweep.compare(alter(run())).reliable.any()


@pytest.mark.parametrize(
    ("alter", "why"),
    [
        (lambda ds: ds.mean("replica"), "lost its dimension 'replica'"),
        (lambda ds: ds.astype("float32"), "replica_id was rounded"),
        (lambda ds: ds.drop_vars("break_bond"), "lost its break_bond"),
        (lambda ds: ds.expand_dims("seed").max("seed"), "lost its seed"),
        (lambda ds: ds.isel(replica=[]), "empty"),
        (lambda ds: ds.assign_coords(ends="loose"), "ends cannot be 'loose'"),
    ],
)
def test_what_is_lost_is_named(alter, why, run):
    with pytest.raises(ValueError, match=why):
        sweep.compare(alter(run()))


PULLED = {"ends": "tethered", "M": 2, "kappa": 1, "zeta": 1, "b": 15, "depth": 14}
PULLED |= {"potential": "morse", "loading_rate": 0.01, "replicas": 100}


def test_lifetimes_that_no_longer_agree_with_their_forces_are_flagged(run):
    ds = run(**PULLED)
    for factor in (1000, 1.01):
        altered = ds.assign(first_passage_time=factor * ds.first_passage_time)
        assert_flagged(altered, "break_force does not agree with first_passage_time")
    rounded = ds.assign(break_force=ds.break_force.astype("float32"))
    for same in (rounded, ds.drop_vars("break_force")):
        assert_same(sweep.compare(same), sweep.compare(ds))


def test_rescaled_lifetimes_of_anharmonic_bonds_are_flagged(run):
    ds = run(**PULLED | {"loading_rate": 0, "tension": 0.6})
    assert sweep.compare(ds).reliable.all()
    assert_flagged(ds.assign(first_passage_time=1000 * ds.first_passage_time), "rescaled")


@pytest.fixture(scope="module", params=["rare", "auto"])
def slow_ramp(request, run):
    rates = (1e-3, 1e4) if request.param == "auto" else (1e-3, 1e-2)
    return run(M=3, kappa=8000, loading_rate=rates, method=request.param, rtol=0.05)


@pytest.mark.parametrize(
    "reshape",
    [
        lambda ds: ds.to_dataframe().to_xarray(),
        lambda ds: xr.broadcast(ds)[0],
        lambda ds: ds.isel(held=[3, 0, 2, 1]),
        lambda ds: ds.transpose("held", ...),
        lambda ds: ds.where(ds.held < 4),
    ],
)
def test_a_reshaped_slow_ramp_gives_the_same_answer(reshape, slow_ramp):
    found, expected = sweep.compare(reshape(slow_ramp)), sweep.compare(slow_ramp)
    assert_same(found, expected)
    np.testing.assert_allclose(found.mean_force, expected.mean_force, rtol=1e-12)


def test_a_slow_ramp_that_has_lost_or_changed_its_rates_is_refused_or_flagged(slow_ramp):
    ds = slow_ramp.isel(loading_rate=[0])
    for held, why in ((slice(3), "'held' has the length 3"), (0, "lost its dimension 'held'")):
        with pytest.raises(ValueError, match=why):
            sweep.compare(ds.isel(held=held))
    assert_flagged(ds.isel(held=[0, 0, 1, 2]), "masked or repeated")
    assert_flagged(ds.where(ds.held > 0), "masked or repeated")
    assert_flagged(ds.assign(held_time=ds.held_time * 1000), "does not agree with held_time")
    assert_flagged(ds.assign(held_log_rate=ds.held_log_rate + 9), "not agree with held_log_rate")


def test_stores_with_small_and_large_seeds_can_be_joined(client, tmp_path):
    paths = [tmp_path / f"{seed}.zarr" for seed in (1, 2**60 + 1)]
    for path in paths:
        spec = sweep.Sweep(ends="open", M=3, kappa=800, replicas=20, seed=int(path.stem))
        sweep.run(spec, path, client=client, progress=False)
    plain = [xr.open_zarr(path).load() for path in paths]
    as_text = [ds.assign_coords(seed=str(ds.seed.item())) for ds in plain]  # as the manual says
    for parts in ([*map(sweep.open, paths)], as_text):
        assert sweep.compare(xr.concat(parts, "replica", **OLD)).used == 40


def test_a_pool_can_be_pooled(run):
    ds = run(b=(0.09, 0.1))
    pooled = sweep.pool_bonds(sweep.pool_bonds(sweep.compare(ds)), "b").squeeze()
    np.testing.assert_array_equal(pooled.bond_count, np.bincount(ds.break_bond.values.ravel())[1:])


def test_pools_count_each_replica_once(run):
    ds = run(b=(0.09, 0.1), depth=(20, 30))  # harmonic bonds have no depth
    summary = sweep.compare(ds)
    counts = np.bincount(ds.break_bond.isel(depth=0).values.ravel())[1:]
    for order in (("kappa", "b", "depth"), ("depth", "b", "kappa")):
        pooled = summary
        for dim in order:
            pooled = sweep.pool_bonds(pooled, dim)
        np.testing.assert_array_equal(pooled.bond_count.squeeze(), counts)
        assert pooled.reliable.all()
    masked = sweep.pool_bonds(summary.where(summary.kappa > 900))
    np.testing.assert_array_equal(masked.bond_count, summary.bond_count.sel(kappa=1000))
    with pytest.raises(ValueError, match="have lost some"):
        sweep.pool_bonds(summary.sel(bond=[1, 2]))
    halves = [sweep.compare(run().isel(replica=part)) for part in (slice(200), slice(100, 300))]
    with pytest.raises(ValueError, match="share a part of their results"):
        sweep.pool_bonds(xr.concat(halves, "part", **OLD), "part")


@pytest.mark.parametrize("name", ["format-1.zarr", "format-1-rare.zarr"])
def test_format_1_without_ids_works_only_where_it_is_whole(name):
    path = ROOT / "tests/data" / name
    plain, opened = xr.open_zarr(path).load(), sweep.open(path)
    unit = plain.status.dims[-1]
    xr.testing.assert_equal(sweep.compare(plain), sweep.compare(opened))
    xr.testing.assert_equal(*(sweep.compare(ds.isel(M=-1)) for ds in (plain, opened)))
    for reshaped in (
        xr.concat([plain, plain], unit, **OLD),
        xr.concat([plain, plain], "copy", **OLD),
        plain.isel({unit: slice(1, None)}),
        plain.assign_coords(kappa=plain.kappa + 1),
    ):
        assert_flagged(reshaped, "has no ids")


def _outcome(ds):
    return ds.first_passage_time < ds.first_passage_time.median("replica")


def _sorted(ds):
    times = ds.first_passage_time
    order = np.argsort(times.values, axis=times.get_axis_num("replica"))
    return ds.isel(replica=xr.Variable(times.dims, order))


def _points(ds):
    ends = xr.DataArray([-1, 0], dims="pair")
    return ds.isel(M=ends, kappa=ends)


def _reloaded(ds, folder):
    ds.to_netcdf(folder / "copy.nc")
    return xr.load_dataset(folder / "copy.nc")


# These leave every cell that has results reliable.
HARMLESS = {
    "sel": lambda ds, run: ds.isel(kappa=-1),
    "slice": lambda ds, run: ds.isel(replica=slice(5, None)),
    "mask": lambda ds, run: ds.where(ds.kappa > 900),
    "drop": lambda ds, run: ds.where(ds.M > 3, drop=True),
    "reindex": lambda ds, run: ds.reindex(kappa=[1000, 900, 800]),
    "reverse": lambda ds, run: ds.sortby("kappa", ascending=False).isel(
        replica=slice(None, None, -1)
    ),
    "transpose": lambda ds, run: ds.transpose(),
    "stack": lambda ds, run: ds.stack(cell=["M", "kappa"]),
    "points": lambda ds, run: _points(ds),
    "broadcast": lambda ds, run: xr.broadcast(ds)[0],
    "table": lambda ds, run: ds.to_dataframe().to_xarray(),
    "times one": lambda ds, run: ds * 1.0,
    "no attrs": lambda ds, run: ds.drop_attrs(),
    "other attrs": lambda ds, run: ds.assign_attrs(run(kT=1.1).attrs),
    "variables": lambda ds, run: ds.reset_coords(["b", "breaks_on", "seed"]),
    "twice": lambda ds, run: xr.concat([ds, ds], "replica", **OLD),
    "copies": lambda ds, run: xr.concat([ds, ds], "copy", **NEW),
    "merge": lambda ds, run: xr.merge([ds, run(kappa=700)], join="outer", compat="no_conflicts"),
    "old seed": lambda ds, run: xr.concat([ds, run(seed=1)], "replica", **OLD),
    "other physics": lambda ds, run: xr.concat([ds, run(kappa=1100, kT=1.1)], "kappa", **OLD),
}
RISKY = {
    "sort": lambda ds, run: _sorted(ds),
    "stride": lambda ds, run: ds.isel(replica=slice(None, None, 2)),
    "head": lambda ds, run: ds.isel(replica=slice(ds.sizes["replica"] // 2)),
    "pick": lambda ds, run: ds.where(_outcome(ds)),
    "fill": lambda ds, run: ds.fillna(0),
    "new seed": lambda ds, run: xr.concat([ds, run(seed=1)], "replica", **NEW),
    "new dimension": lambda ds, run: xr.concat([ds, run(kT=1.1)], "run", **NEW),
    "overridden": lambda ds, run: xr.concat([ds, run(kappa=1100, kT=1.1)], "kappa", **NEW),
    "mixed": lambda ds, run: xr.concat([ds, run(kT=1.1)], "replica", **NEW),
    "relabel": lambda ds, run: ds.assign_coords(kT=1.1),
}
STEPS = HARMLESS | RISKY


@pytest.mark.parametrize("loading_rate", [0, 30])
@pytest.mark.parametrize("examples", [8, pytest.param(250, marks=pytest.mark.validate)])
@pytest.mark.filterwarnings("ignore:All-NaN", "ignore:Do not use the `random`")  # Dask's threads do
def test_any_sequence_of_operations(examples, loading_rate, run, tmp_path):
    verdicts = Counter()

    @settings(max_examples=examples)
    @given(st.lists(st.sampled_from([*STEPS, "reload"]), min_size=2, max_size=5))
    def sequences(steps):
        verdicts.update(check_sequence(steps, partial(run, loading_rate=loading_rate), tmp_path))

    sequences()
    print(f"Cells after {examples} sequences of operations: {dict(verdicts)}")
    assert verdicts["right"] and verdicts["flagged"]


def check_sequence(steps, run, folder):
    """The oracle never looks at an id: it knows each replica by its lifetime."""
    known = {}

    def source(**changes):
        ds = run(**{"M": (3, 4), "replicas": 120} | changes)
        for (i, j, index), time in np.ndenumerate(ds.first_passage_time.values):
            chain = ds.M.values[i], ds.kappa.values[j], changes.get("kT", 1)
            known[time] = chain, changes.get("seed", 0), index
        return ds

    ds, done = source(), set()
    for step in steps:
        try:
            ds = STEPS[step](ds, source) if step in STEPS else _reloaded(ds, folder)
            done.add(step)
        except (ValueError, KeyError, TypeError, AttributeError, NotImplementedError):  # xarray's
            continue
    assume(done and ds.status.size)
    harmless = not done & set(RISKY)
    try:
        summary, curves = sweep.compare(ds), sweep.survival(ds, [0.05])
    except ValueError as error:
        assert "kT differs along 'replica'" in str(error) or not harmless, error
        assert type(error).__name__ == "InputError"
        yield "refused"
        return
    dims = summary.used.dims
    for index in np.ndindex(summary.used.shape):
        place = dict(zip(dims, index, strict=True))
        cell, times = (
            summary.isel(place),
            ds.first_passage_time.isel(place, missing_dims="ignore").values,
        )
        times = np.unique(times[times > 0])
        if not cell.reliable:
            assert cell.note.item() and not (harmless and len(times))
            yield "flagged" if len(times) else "empty"
            continue
        chains, seeds, indices = zip(*(known[time] for time in times), strict=True)
        assert set(chains) == {(cell.M.item(), cell.kappa.item(), cell.kT.item())}
        for seed in set(seeds):
            assert len(set(np.diff(np.sort(np.array(indices)[np.equal(seeds, seed)])))) <= 1
        assert cell.used == len(times) == cell.bond_count.sum()
        chain = dict(zip(("M", "kappa", "kT"), chains[0], strict=True), ends="open")
        if rate := cell.loading_rate.item():
            theory = sweep.theory.mean_time(**chain, loading_rate=rate)
            assert cell.mean_force.item() == pytest.approx(rate * times.mean())
        else:
            theory = sweep.theory.closed_form_time(**chain)
        assert cell.ratio.item() == pytest.approx(times.mean() / theory)
        assert curves.survival.isel(place).item() == pytest.approx((times > 0.05).mean())
        yield "right"
    assert "nan" not in report.table(summary)


# These need no other dataset.
SLOW_RAMP_STEPS = {
    name: STEPS[name]
    for name in ("sel", "transpose", "stack", "broadcast", "table", "times one", "no attrs")
} | {
    "twice": lambda ds, run: xr.concat([ds, ds], "batch", **OLD),
    "copies": STEPS["copies"],
    "reverse": lambda ds, run: ds.isel(batch=slice(None, None, -1), held=slice(None, None, -1)),
    "mask": lambda ds, run: ds.where(ds.held_tension > ds.held_tension.min()),
    "slice": lambda ds, run: ds.isel(held=slice(1, None)),
    "mean": lambda ds, run: ds.mean("held"),
    "scale": lambda ds, run: ds.assign(held_tension=ds.held_tension * 2),
}


@pytest.mark.parametrize("examples", [20, pytest.param(400, marks=pytest.mark.validate)])
def test_any_sequence_of_operations_on_a_slow_ramp(examples, run):
    whole = run(M=3, kappa=(6000, 8000), loading_rate=1e-3, method="rare")
    expected, verdicts = sweep.compare(whole).mean_force.squeeze("M"), Counter()
    rng = np.random.default_rng(0)
    for _ in range(examples):
        ds, steps = whole, rng.choice(list(SLOW_RAMP_STEPS), rng.integers(1, 5)).tolist()
        for step in steps:
            with contextlib.suppress(ValueError, KeyError, AttributeError, TypeError):  # xarray's
                ds = SLOW_RAMP_STEPS[step](ds, run)
        harmless = not {"mask", "slice", "mean", "scale"} & set(steps)
        try:
            summary = sweep.compare(ds)
        except ValueError as error:
            assert type(error).__name__ == "InputError" and not harmless, steps
            verdicts["refused"] += 1
            continue
        found = xr.broadcast(summary.mean_force, summary.kappa, summary.reliable)
        for force, kappa, reliable in zip(*(array.values.flat for array in found), strict=True):
            assert reliable or not harmless, steps
            assert not reliable or force == pytest.approx(expected.sel(kappa=kappa).item()), steps
            verdicts["right" if reliable else "flagged"] += 1
    print(f"Slow ramps after {examples} sequences of operations: {dict(verdicts)}")
    assert len(verdicts) == 3


@pytest.mark.parametrize("step", ["stack", "copies", "mixed", "other physics"])
def test_reshaped_datasets_are_drawn(step, run):
    ds = STEPS[step](run(), run)
    figure, summary = sweep.plot(ds), sweep.compare(ds)
    drawn = np.concatenate([bars[0].get_ydata() for bars in figure.axes[0].containers])
    np.testing.assert_allclose(np.sort(drawn.astype(float)), np.sort(summary.ratio.values.ravel()))
    plt.close(figure)

import heapq
import io
import warnings

import numpy as np
import pandas as pd
import pint
import pytest
import xarray as xr
from matplotlib import pyplot as plt
from scipy import stats

import sweep
from sweep._analysis import bond_statistics, report, sheets
from sweep._methods.lifetimes.statistics import Ensemble, ensemble_of, from_replicas, leading
from tests.support import cell_of, compute

CELL = cell_of(ends="open", M=8, kappa=2400)


@pytest.fixture(scope="module")
def ds(client):
    spec = sweep.Sweep(ends=["fixed", "open"], M=[2, 4], kappa=[1200, 1600], replicas=2000)
    return sweep.run(spec, client=client, progress=False)


def run(client, **arguments):
    return sweep.run(sweep.Sweep(**arguments), client=client, progress=False)


@pytest.fixture(scope="module")
def auto(client):
    return run(client, ends="open", M=4, kappa=[600, 4000, 200_000], method="auto", rtol=0.03)


@pytest.fixture(scope="module")
def pulled(client):
    return run(client, ends="tethered", M=3, kappa=1600, loading_rate=[0, 30, 3000], replicas=400)


def ensemble(times, max_time=np.inf):
    broken = times <= max_time
    return Ensemble(np.minimum(times, max_time), broken, np.ones(broken.sum(), np.int32), max_time)


def usable(values, whole):
    return ensemble_of(leading(values, whole))


def with_pending(ds, pending):
    fills = {"first_passage_time": np.nan, "break_bond": 0, "break_sign": 0, "status": 0}
    fills["replica_id"] = np.nan
    return ds.assign({name: ds[name].where(~pending, fill) for name, fill in fills.items()})


def test_compare(ds):
    summary, times = sweep.compare(ds), ds.first_passage_time
    xr.testing.assert_allclose(summary.mean_time, times.mean("replica"))
    np.testing.assert_allclose(summary.rel_error, stats.sem(times, axis=-1) / summary.mean_time)
    chain = {"ends": ds.ends, "M": ds.M, "kappa": ds.kappa}
    np.testing.assert_allclose(
        summary.ratio, summary.mean_time / sweep.theory.closed_form_time(**chain)
    )
    np.testing.assert_allclose(summary.refined_time, sweep.theory.mean_time(**chain, refined=True))
    cell = summary.sel(ends="open", M=4, kappa=1600)
    counts = np.bincount(ds.break_bond.sel(ends="open", M=4, kappa=1600))[1:]
    np.testing.assert_allclose(cell.bond_frequency, [*counts / 2000, np.nan, np.nan])
    np.testing.assert_allclose(cell.theory_bond_probability, [1 / 3] * 3 + [np.nan] * 2)
    assert cell.bond_p_value == pytest.approx(stats.chisquare(counts).pvalue)
    assert (cell.barrier, cell.broken, cell.pending, cell.used) == (pytest.approx(8), 2000, 0, 2000)
    assert summary.reliable.all() and all(
        "long_name" in v.attrs for v in summary.variables.values()
    )
    alone = sweep.compare(ds.sel(ends="open", M=4, kappa=1600))
    xr.testing.assert_equal(alone, cell.isel(bond=slice(3)))
    xr.testing.assert_equal(sweep.compare(ds.transpose()), summary)


def test_pooling(ds):
    pooled = sweep.pool_bonds(sweep.compare(ds)).sel(ends="fixed", M=2)
    counts = np.bincount(ds.break_bond.sel(ends="fixed", M=2).values.ravel())[1:]
    np.testing.assert_array_equal(pooled.bond_count, [*counts, np.nan, np.nan])
    assert pooled.bond_p_value == pytest.approx(stats.chisquare(counts, [1000, 2000, 1000]).pvalue)
    with pytest.raises(ValueError, match="cannot pool over 'M'"):
        sweep.pool_bonds(sweep.compare(ds), "M")


def test_the_bond_test_is_calibrated_and_has_power():
    rng, p = np.random.default_rng(0), np.r_[0.5, np.ones(199), 0.5] / 200
    values = [bond_statistics.fit(counts, p) for counts in rng.multinomial(300, p, 2000)]
    assert abs(np.mean(np.less(values, 0.05)) - 0.05) < 4 * np.sqrt(0.05 * 0.95 / 2000)
    assert (
        bond_statistics.fit(rng.multinomial(3000, [0.2] * 5), np.array([1, 2, 2, 2, 1]) / 8) < 1e-10
    )
    assert np.isnan(bond_statistics.fit(np.array([2, 1]), np.array([0.5, 0.5])))


@pytest.mark.parametrize("max_time", [np.inf, 20, 2])
def test_intervals_cover(max_time):
    rng = np.random.default_rng(0)
    found = [from_replicas(CELL, ensemble(rng.exponential(13, 400), max_time)) for _ in range(2000)]
    covered = np.mean([f.log_low < np.log(13) < f.log_high for f in found])
    assert abs(covered - 0.95) < 4 * np.sqrt(0.05 * 0.95 / 2000)


def test_censoring_allows_for_the_cold_start():
    cell, truth = cell_of(ends="open", M=4, kappa=1600), 1.1141273  # the reference row
    times = compute(cell, 400_000, max_time=0.1)
    found = from_replicas(cell, usable(times, set()))
    assert found.estimator == "censored" and not found.flag
    assert abs(found.log_mean - np.log(truth)) < 4 * found.rel_error
    exponential = times["first_passage_time"].sum() / (times["status"] == 1).sum()
    assert np.log(exponential / truth) > 8 * found.rel_error  # the textbook estimate is far off
    early = from_replicas(cell, usable(compute(cell, 20_000, max_time=0.02), set()))
    assert "raise max_time" in early.flag


def test_no_breaks_give_only_a_bound():
    found = from_replicas(CELL, ensemble(np.full(100, 50.0), max_time=10))
    assert np.isnan(found.log_mean) and found.log_high == np.inf
    assert np.exp(found.log_low) == pytest.approx(100 * 10 / 3.689, rel=0.02)


def test_a_half_extended_max_time_counts_as_the_earlier_one():
    before, after = (compute(CELL, 300, max_time=limit) for limit in (5, 50))
    mixed = {name: np.where(after["status"] == 1, after[name], before[name]) for name in before}
    found, expected = (from_replicas(CELL, usable(values, set())) for values in (mixed, before))
    for name in ("log_mean", "rel_error", "log_low", "log_high", "used"):
        assert getattr(found, name) == getattr(expected, name)


def test_an_unfinished_ensemble_is_not_biased_to_short_lives():
    """Replicas pass through 64 lanes, and the store is read when about 300 have finished."""
    rng, naive, ours = np.random.default_rng(0), [], []
    for _ in range(400):
        times, lanes = rng.exponential(size=1000), [0.0] * 64
        ends = np.empty(1000)
        for i, time in enumerate(times):
            ends[i] = lanes[0] + time
            heapq.heapreplace(lanes, ends[i])
        done = (ends < 12).astype(np.int32)
        values = {
            "status": done,
            "break_bond": done,
            "first_passage_time": np.where(done, times, np.nan),
        }
        naive.append(times[done == 1].mean())
        ours.append(np.exp(from_replicas(CELL, usable(values, set())).log_mean))
    assert np.mean(naive) < 1 - 10 * stats.sem(naive)
    assert abs(np.nanmean(ours) - 1) < 4 * stats.sem(ours, nan_policy="omit")


def test_unfinished_cells_say_what_they_used(ds):
    quick = with_pending(ds, ds.first_passage_time > ds.first_passage_time.median("replica"))
    summary = sweep.compare(quick)
    assert summary.mean_time.isnull().all() and (summary.pending == 1000).all()
    summary = sweep.compare(with_pending(ds, ds.replica % 300 == 299))
    assert (summary.used == 299).all() and "unfinished" in summary.note.values.flat[0]
    xr.testing.assert_allclose(summary.mean_time, ds.first_passage_time[..., :299].mean("replica"))


def test_survival(ds):
    curve = sweep.survival(ds.sel(ends="open", M=4, kappa=1600), times=[0, 0.05, 0.5, 1, 3])
    lives = ds.first_passage_time.sel(ends="open", M=4, kappa=1600)
    np.testing.assert_allclose(curve.survival, (lives > curve.time).mean("replica"))
    errors = np.sqrt(curve.refined_survival * (1 - curve.refined_survival) / 2000)
    assert (abs(curve.survival - curve.refined_survival) <= 4 * errors).all()
    wilson = stats.binomtest(int((lives > 1).sum()), 2000).proportion_ci(method="wilson")
    assert (curve.survival_low[3], curve.survival_high[3]) == pytest.approx(wilson)
    assert sweep.survival(ds).time.dims == ("ends", "M", "kappa", "point")


def test_other_datasets_are_refused(ds):
    with pytest.raises(ValueError, match=r"expected a Dataset from sweep\.run"):
        sweep.compare(xr.Dataset())
    with pytest.raises(ValueError, match="lost its kappa"):
        sweep.compare(ds.sel(kappa=1200, drop=True))


@pytest.mark.parametrize(
    "times",
    [
        pint.Quantity([1, 2], "ms"),
        [pint.Quantity(1, "ms")],
        np.array([1, 2], "timedelta64[ms]"),
        [-1],
        [np.nan],
        ["soon"],
    ],
    ids=str,
)
def test_times_must_be_plain_numbers_if_the_sweeps_are(times, ds):
    with pytest.raises(ValueError, match="times"):
        sweep.survival(ds, times)


def test_auto_names_each_cells_method_and_the_source_of_its_curve(auto):
    summary, curves = sweep.compare(auto), sweep.survival(auto)
    assert summary.method.values.ravel().tolist() == ["bridge", "rare", "rare"]
    assert curves.source.values.ravel().tolist() == ["lifetimes", "rate", "rate"]
    assert summary.reliable.all() and not summary.pending.any() and (summary.note == "").all()
    np.testing.assert_allclose(summary.bond_frequency.sum("bond"), 1)
    assert np.isfinite(summary[["log_mean_time", "log_theory_time", "ratio"]].to_dataarray()).all()
    assert np.isfinite(curves[["time", "survival"]].reset_coords("time").to_dataarray()).all()
    # At 20 kT the lifetime is exponential, with the mean that `compare` gives.
    at = sweep.survival(auto.sel(M=4, kappa=4000), summary.mean_time.sel(M=4, kappa=4000).item())
    assert (
        at.survival.item() == pytest.approx(np.exp(-1), rel=1e-4)
        and "from a rate" in at.note.item()
    )
    assert not sweep.compare(auto.drop_attrs()).pending.any()


def test_an_auto_cell_short_of_rtol_is_unfinished(auto):
    cut = sweep.compare(with_pending(auto, auto.replica >= 256)).sel(M=4, kappa=600)
    assert cut.used == 256 and cut.pending > 0 and "unfinished" in cut.note.item()


def test_of_two_methods_in_a_cell_the_better_counts(client):
    chain = {"ends": "open", "M": 4, "kappa": 2000}
    rate = run(client, **chain, method="rare", rtol=0.01)
    rate = rate.rename(status="batch_status").drop_vars("requested_method")
    direct = run(client, **chain, replicas=50)
    best = sweep.compare(xr.merge([direct, rate], compat="equals"))
    assert (
        best.method == "rare"
        and best.mean_time == sweep.compare(rate.assign_coords(requested_method="rare")).mean_time
    )
    stump = xr.merge([direct, rate.where(rate.batch < 1)], compat="equals")
    assert sweep.compare(stump).method == "bridge"


def test_a_ramp_gives_forces(pulled):
    summary = sweep.compare(pulled).squeeze(["M", "kappa"])
    forces = (pulled.loading_rate * pulled.first_passage_time).squeeze(["M", "kappa"])
    assert (
        summary[["mean_force", "theory_force"]].isel(loading_rate=0).isnull().to_dataarray().all()
    )
    summary, forces = (x.isel(loading_rate=slice(1, None)) for x in (summary, forces))
    np.testing.assert_allclose(summary.mean_force, forces.mean("replica"))
    np.testing.assert_allclose(summary.force_std, forces.std("replica", ddof=1))
    np.testing.assert_allclose(summary.force_error, stats.sem(forces, axis=-1))
    chain = {"ends": "tethered", "M": 3, "kappa": 1600, "loading_rate": summary.loading_rate}
    np.testing.assert_allclose(summary.theory_force, sweep.theory.mean_force(**chain))
    np.testing.assert_allclose(
        summary.refined_force, sweep.theory.mean_force(**chain, refined=True)
    )
    assert f"{summary.mean_force.values[-1]:.5g}" in report.table(sweep.compare(pulled))


def test_csv_files_keep_their_released_columns_first(pulled, tmp_path):
    axes = "ends,M,kappa,b,zeta,kT,dt,tension,"
    sheets.write_csv(summary := sweep.compare(pulled), stream := io.StringIO())
    assert stream.getvalue().startswith(
        f"{axes}barrier,mean_time,log_mean_time,rel_error,mean_time_low,mean_time_high,"
        "theory_time,refined_time,ratio,ratio_low,ratio_high,refined_ratio,broken,censored,"
        "pending,used,estimator,reliable,note,bond_p_value,refined_bond_p_value,"
    )
    sheets.write_csv(summary, tmp_path / "cells.csv")
    assert (tmp_path / "cells.csv").read_text() == stream.getvalue()
    frame = pd.read_csv(tmp_path / "cells.csv")
    np.testing.assert_allclose(frame.mean_force, summary.mean_force.values.ravel())
    np.testing.assert_array_equal(frame.loading_rate, summary.loading_rate)
    sheets.write_bonds_csv(summary, tmp_path / "bonds.csv")
    assert (
        (tmp_path / "bonds.csv")
        .read_text()
        .startswith(
            f"{axes}bond,bond_count,bond_frequency,bond_error,theory_bond_probability,"
            "refined_bond_probability,"
        )
    )
    assert (pd.read_csv(tmp_path / "bonds.csv").b_used == summary.b.item()).all()
    sheets.write_bonds_csv(pooled := sweep.pool_bonds(summary), tmp_path / "pooled.csv")
    assert pd.read_csv(tmp_path / "pooled.csv").bond_count.sum() == pooled.bond_count.sum() > 0


@pytest.mark.parametrize(
    "select",
    [
        lambda ds: ds,
        lambda ds: ds.sel(kappa=1600),
        lambda ds: ds.sel(ends="open", M=2, kappa=1600),
        lambda ds: with_pending(ds, ds.kappa > 1200),
        lambda ds: with_pending(ds, ds.replica >= 0),
    ],
)
@pytest.mark.filterwarnings("error")
def test_any_part_can_be_plotted_and_reported(select, ds):
    part = select(ds)
    figure, summary = sweep.plot(part), sweep.compare(part)
    figure.set_layout_engine(None)  # the slow part
    figure.draw_without_rendering()
    points = np.concatenate([bars[0].get_ydata() for bars in figure.axes[0].containers]).astype(
        float
    )
    np.testing.assert_allclose(np.sort(points), np.sort(summary.ratio.values.ravel()))
    assert len(figure.axes) == 4 and "nan" not in report.table(summary)
    plt.close(figure)


def test_the_histogram_names_only_the_kappas_that_have_results(ds):
    whole = ds.sel(ends="open", M=4)
    partial = whole.assign(status=whole.status.where(whole.kappa == 1200, 0))
    for part, named in ((whole, "= 1200, 1600"), (partial, "= 1200")):
        figure = sweep.plot(part)
        assert figure.axes[1].get_legend().get_title().get_text().endswith(named)
        plt.close(figure)


def test_a_long_chains_histogram_has_the_errors_of_its_runs(client):
    spec = sweep.Sweep(ends="open", M=401, kappa=1600, replicas=300)
    figure = sweep.plot(ds := sweep.run(spec, client=client, progress=False))
    counts = np.bincount((ds.break_bond.values.ravel() - 1) // 10, minlength=40)
    lines = figure.axes[1].containers[-1].errorbar.lines[2][0].get_segments()
    halves = [(top[1] - bottom[1]) / 2 for bottom, top in lines]
    np.testing.assert_allclose(halves, 1.96 * np.sqrt(counts) / 300 / 10, rtol=0.02)
    plt.close(figure)


def points(ax):
    return np.concatenate([bars[0].get_ydata() for bars in ax.containers]).astype(float)


def words(ax):
    legend = ax.get_legend()
    return " ".join(text.get_text() for text in (legend.get_title(), *legend.get_texts()))


@pytest.fixture
def draw():
    def drawn(ds, **options):
        figure = sweep.plot(ds, **options)
        figure.set_layout_engine(None)
        figure.draw_without_rendering()
        return figure.axes

    with warnings.catch_warnings():
        warnings.simplefilter("error")
        yield drawn
    plt.close("all")


def test_the_lifetime_is_drawn_at_any_barrier(auto, draw):
    axes = draw(part := auto.isel(kappa=[0, 1]))
    assert axes[3].get_yscale() == "log" and "from the simulated rate" in words(axes[2])
    np.testing.assert_allclose(points(axes[3]), sweep.compare(part).mean_time.values.ravel())
    lifetime, exponents = (
        draw(auto)[3],
        sweep.compare(auto).log_mean_time.values.ravel() / np.log(10),
    )
    np.testing.assert_allclose(points(lifetime), exponents)
    assert lifetime.get_ylim()[1] > exponents[-1] > 400
    assert lifetime.yaxis.get_major_formatter()(400, 0) == "$10^{400}$"
    theories = [line.get_ydata() for line in lifetime.lines if len(line.get_ydata()) > 3]
    assert [curve[-1] for curve in theories] == pytest.approx([exponents[-1]] * 2, abs=0.1)


def test_a_ratio_near_one_is_drawn_without_an_offset(client, draw):
    ds = run(client, ends="open", M=2, kappa=[4e6, 8e6], method="rare", rtol=1e-4)
    assert [ax.yaxis.get_offset_text().get_text() for ax in draw(ds)[:1]] == [""]


def outline(shading):
    """The x and y of the upper edge of a shaded curve."""
    x, y = shading.get_paths()[0].vertices.T
    return np.unique(x), np.array([y[x == each].max() for each in np.unique(x)])


def test_forces_are_drawn_where_the_wall_has_not_outrun_them(client, draw):
    chain = {"ends": "fixed", "M": 3, "kappa": 1, "zeta": 1, "potential": "morse", "depth": 20}
    ds = run(client, **chain, b=15, speed=[0.01, 3], replicas=100)
    forces, heights = outline(draw(ds.sel(speed=0.01))[5].collections[0])
    assert np.trapezoid(heights, forces) == pytest.approx(1, abs=1e-3)
    assert "no break force" in draw(ds.sel(speed=3))[5].texts[0].get_text()


def test_a_note_says_each_thing_once(client):
    chain = {"ends": "fixed", "M": 10, "kappa": 1, "zeta": 1, "potential": "morse", "depth": 40}
    note = sweep.compare(run(client, **chain, b=40, speed=0.01, replicas=10)).note.item()
    assert note.count("the chain lags it by about") == 1


def test_any_dimension_can_be_the_x_axis(client, draw):
    ds = run(
        client,
        ends="open",
        M=4,
        kappa=800,
        breaks_on=["both", "extension"],
        threshold={2: [0.7, 0.8, 1]},
        replicas=50,
    )
    assert draw(ds)[3].get_xlabel() == "factor on the threshold of bond 2"
    ratio = draw(ds, x="breaks_on")[0]
    assert [label.get_text() for label in ratio.get_xticklabels()] == ["both", "extension"]
    np.testing.assert_allclose(
        np.sort(points(ratio)), np.sort(sweep.compare(ds).ratio.values.ravel())
    )
    with pytest.raises(ValueError, match="x='speed' is not a dimension"):
        sweep.plot(ds, x="speed")


@pytest.mark.parametrize("rates", [[110, 990], [120, 2400], [200, 5000]])
def test_a_logarithmic_axis_has_at_least_two_labels(rates, client, draw):
    ds = run(client, ends="tethered", M=3, kappa=1600, loading_rate=rates, replicas=16)
    ax = draw(ds)[4]
    low, high = ax.get_xlim()
    labels = ax.get_xticklabels(which="both")
    assert sum(low <= t.get_position()[0] <= high for t in labels if t.get_text()) >= 2


def test_the_report_says_what_a_time_step_of_zero_is(client, ds):
    steps = run(client, ends="open", M=2, kappa=600, dt=[0, 2e-6], replicas=16)
    assert "0 is continuous time" in report.table(sweep.compare(steps))
    assert "0 is continuous time" not in report.table(sweep.compare(ds))


def test_a_ramp_is_drawn_as_forces(pulled, draw):
    axes, summary = draw(pulled), sweep.compare(pulled)
    assert (axes[3].get_xscale(), axes[4].get_xscale()) == ("symlog", "log")
    np.testing.assert_allclose(points(axes[4]), summary.mean_force.values.ravel()[1:])
    fastest = sweep.force_density(pulled).isel(loading_rate=-1).squeeze()
    np.testing.assert_allclose(
        outline(axes[5].collections[-1]), [fastest.force, fastest.force_density]
    )


def test_langers_theory_is_named_and_may_be_missing(client, draw):
    chain = {"ends": "tethered", "M": 2, "kappa": 400, "b": 0.6, "potential": "morse", "depth": 8}
    ds = run(client, **chain, loading_rate=[20, 2000], replicas=40)
    summary, axes = sweep.compare(ds), draw(ds)
    assert summary.refined_time.isnull().any() and summary.reliable.all()
    assert (summary.note != "").where(summary.refined_time.isnull(), True).all()
    assert "Langer" in axes[0].get_ylabel() and not any("Kramers" in words(ax) for ax in axes)
    assert "/Langer" in report.table(summary) and "nan" not in report.table(summary)

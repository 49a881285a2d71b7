"""Maps over two dimensions, single cells, and figures of a comparison."""

import numpy as np
import pytest
from matplotlib import pyplot as plt

import sweep
from sweep import Bond
from tests.support import cli, write_toml

CHAIN = {"ends": "tethered", "M": 1, "zeta": 1, "replicas": 30}


@pytest.fixture(autouse=True)
def no_figures_left():
    yield
    plt.close("all")


@pytest.fixture(scope="module")
def pulled(client):
    bonds = Bond.morse([12, 14, 16], alpha=0.2, b=12)
    spec = sweep.Sweep(**CHAIN, potential=bonds, loading_rate=[1e-3, 1e-2])
    return sweep.run(spec, client=client, progress=False)


def shown(figure):
    return figure.axes[0].collections[0].get_array().filled(np.nan)


@pytest.mark.parametrize(("x", "y"), [("loading_rate", "depth"), ("depth", "loading_rate")])
def test_a_map_shows_each_cells_force_at_its_place(x, y, pulled):
    summary = sweep.compare(pulled)
    backwards = summary.isel(depth=slice(None, None, -1))
    for given in (pulled, summary, backwards):
        figure = sweep.plot(given, x=x, y=y)
        np.testing.assert_allclose(shown(figure), summary.mean_force.sel(M=1).transpose(y, x))
    edges = figure.axes[0].collections[0].get_coordinates()
    for name, own in ((x, edges[0, :, 0]), (y, edges[:, 0, 1])):
        assert (own[:-1] < summary[name].values).all() and (summary[name].values < own[1:]).all()
    assert "rupture force" in figure.axes[1].get_ylabel()


def test_a_map_without_a_ramp_shows_lifetimes_and_marks_skipped_cells(client):
    grid = {"potential": Bond.morse([12, 24], 1), "tension": [0, 1.1, 1.5], "impossible": "skip"}
    summary = sweep.compare(sweep.run(sweep.Sweep(**CHAIN, **grid), client=client, progress=False))
    figure = sweep.plot(summary, y="depth")
    np.testing.assert_allclose(10 ** shown(figure), summary.mean_time.sel(M=1).T)
    assert {line.get_label(): line.get_xydata().tolist() for line in figure.axes[0].lines} == {
        "skipped: too weakly loaded": [[0, 12], [0, 24]],
        "skipped: too strongly loaded": [[1.5, 12]],
    }


@pytest.mark.parametrize(
    ("x", "y", "message"),
    [
        ("depth", "depth", "two dimensions"),
        ("depth", "M", "needs numbers along 'M'"),
        ("depth", "alpha", "'alpha' is not a dimension"),
    ],
)
def test_a_map_needs_two_dimensions_that_vary(x, y, message, pulled):
    with pytest.raises(ValueError, match=message):
        sweep.plot(pulled, x=x, y=y)
    assert not plt.get_fignums()


def test_a_comparison_has_the_panels_that_need_no_distribution(pulled):
    def points(figure):
        forces = next(ax for ax in figure.axes if "rupture force" in ax.get_ylabel())
        return np.concatenate([line.get_xydata() for line in forces.lines])

    whole, of_summary = sweep.plot(pulled), sweep.plot(summary := sweep.compare(pulled))
    assert (len(whole.axes), len(of_summary.axes)) == (6, 4)
    np.testing.assert_array_equal(points(of_summary), points(whole))
    with pytest.raises(ValueError, match="all its variables"):
        sweep.plot(summary.drop_vars("ratio"))


def test_a_single_cell_lies_amid_the_theorys_curve(pulled):
    figure = sweep.plot(pulled.sel(depth=14, loading_rate=1e-3))
    forces = next(ax for ax in figure.axes if "rupture force" in ax.get_ylabel())
    x, y = max((line.get_xydata() for line in forces.lines), key=len).T
    assert x.min() < 1e-3 / 5 and x.max() > 5e-3 and "loading rate" in forces.get_xlabel()
    bond = Bond.morse(14, alpha=0.2, b=12)
    chain = {"ends": "tethered", "M": 1, "zeta": 1, "potential": bond, "loading_rate": x}
    theories = [sweep.theory.mean_force(**chain, refined=refined) for refined in (False, True)]
    assert any(np.allclose(y, theory, rtol=1e-3, equal_nan=True) for theory in theories)


def test_one_command_runs_a_sweep_and_draws_its_map(client, tmp_path, store):
    file = write_toml(tmp_path / "map.toml", **CHAIN, kappa=[1, 2], b=[2, 3])
    run = ("run", file, "--store", store, "--scheduler", client.scheduler.address)
    out = ("--out", tmp_path / "out")
    for wrong, message in [
        (("--map", "kappa", "b"), "goes with --out"),
        ((*out, "--map", "kappa", "depth"), "lists of numbers: kappa, b"),
        ((*out, "--map", "kappa", "M"), "lists of numbers: kappa, b"),
        ((*out, "--map", "b", "b"), "lists of numbers: kappa, b"),
    ]:
        refused = cli(*run, *wrong)
        assert refused.exit_code == 2 and message in refused.stderr and not store.exists()
    assert cli(*run, *out, "--map", "kappa", "b").exit_code == 0
    assert (tmp_path / "out/map.png").read_bytes().startswith(b"\x89PNG")
    assert (tmp_path / "out/results.csv").exists()

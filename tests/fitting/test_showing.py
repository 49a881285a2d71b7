"""A fit as a table, as a figure, and from the command line."""

import subprocess
import sys

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from pytest import approx

import sweep
from tests.support import cli
from tests.support.measurements import AS_CUT, COLD, TOP7, bell, clamps, ramps

pytestmark = pytest.mark.filterwarnings("error")

ROWS = ("--min-force", "16 pN", "--max-force", "none")


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def test_the_table_has_the_values_in_the_units_that_it_names():
    fit = sweep.fit(TOP7, "dhs", **COLD, **AS_CUT)
    table = fit.table().set_index("parameter")
    assert table.unit.to_dict() == {"x": "nm", "log_k0": "ln(1/s)", "barrier": "kT", "nu": ""}
    in_si = [fit.values["x"], fit.errors["x"], *fit.interval("x")]
    assert table.loc["x", "value":"high"].tolist() == approx(np.array(in_si) * 1e9)
    assert table.remark["nu"] == "fixed" and fit.spec is None
    assert "<td>x</td><td>nm</td><td>0.760</td><td>0.098</td>" in fit._repr_html_()
    with pytest.raises(ValueError, match="nu was fixed"):
        fit.interval("nu")


def sample(rng, kind):
    pulls, turns = ramps(rng, bell(1, -6), 20, [0.3, 1], 3000, count=2), rng.uniform(3, 7, 3000)
    pulls = pulls.assign(count=2, min_force=1.0, max_force=turns).query("force > 1")
    if kind == "unlisted":
        return pulls.query("force < max_force")
    pulls = pulls.assign(broken=pulls.force < pulls.max_force, max_force=np.inf)
    pulls["force"] = np.minimum(pulls.force, turns[pulls.index])
    holds = clamps(rng, bell(1, -6), [2, 4, 6], 1500, longest=30).assign(count=1)
    return pd.concat([pulls, holds]) if kind == "mixed" else holds


@pytest.mark.parametrize("kind", ["unlisted", "mixed", "holds"])
def test_true_data_lie_under_the_fitted_distribution_and_on_the_true_rate(kind):
    *distributions, rates, quantiles = (
        sweep.fit(sample(np.random.default_rng(0), kind), "bell", kT=1).plot().axes
    )
    assert len(distributions) == 1 + (kind == "mixed")
    for ax in distributions:
        *_, measured, expected = (patch.get_data().values for patch in ax.patches)
        assert (np.abs(measured - expected) < 4 * np.sqrt(expected + 1)).all()
    for points in rates.containers:
        forces, found = np.array(points[0].get_data(), float)
        low, high = np.array(points[2][0].get_segments())[:, :, 1].T
        assert len(forces) > 2 and (np.abs(found - bell(1, -6)(forces)) < high - low).all()
    expected, found = quantiles.lines[1].get_data()
    assert found[expected < 3] == approx(expected[expected < 3], abs=0.35)


@pytest.mark.parametrize(
    "rows",
    [
        {"force": [3.0], "loading_rate": [1.0]},
        {"force": [3.0, 4.0], "loading_rate": [1.0, 1.0], "min_force": [3.0, 3.0]},
        {"force": [0.0, 0.0], "lifetime": [2.0, 2.0]},
        {"force": [3.0, 2.0], "loading_rate": [1.0, 0], "lifetime": [0, 5.0], "broken": [0, 1]},
    ],
)
def test_the_least_data_are_drawn_and_are_not_reliable(rows):
    figure = sweep.fit(rows, "bell", kT=1, fixed={"x": 1}).plot()
    figure.canvas.draw()
    assert "not reliable" in figure.get_suptitle()


def test_the_command_prints_the_table_and_writes_it_with_the_figure(tmp_path):
    options = "--model", "dhs", "--fixed", "nu=0.6", "--temperature", "4.7 degC"
    result = cli("fit", TOP7, *options, *ROWS, "--out", tmp_path)
    fit = sweep.fit(TOP7, "dhs", temperature="4.7 degC", **AS_CUT, fixed={"nu": 0.6})
    assert (
        result.exit_code == 0 and result.stdout == f"{fit}\n" == (tmp_path / "fit.txt").read_text()
    )
    assert pd.read_csv(tmp_path / "fit.csv").value.tolist() == approx(fit.table().value, rel=1e-4)
    assert (tmp_path / "fit.png").stat().st_size and (tmp_path / "fit.pdf").stat().st_size


def test_the_command_takes_a_chain_from_its_file(tmp_path):
    (chain := tmp_path / "chain.toml").write_text(
        'ends = "tethered"\nM = 1\nzeta = "0.01 pN s/nm"\ntemperature = "277.85 K"\n'
        'potential = {kind = "morse", depth = "40 kJ/mol", alpha = "5 per nm", b = "1.5 nm"}\n'
    )
    result = cli("fit", TOP7, "--model", chain, "--free", "depth,alpha", *ROWS, "--out", tmp_path)
    assert "7.14" in result.stdout and "as in a Bell fit" in result.stdout


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (["--kT", "4 pN nm", "--min-force", "20 pN"], "top7-cold.csv: line "),
        (["--kT", "4 pN nm", "--fixed", "x"], "--fixed needs NAME=VALUE"),
        (["--model", "chain.toml"], "cannot read chain.toml"),
    ],
)
def test_the_command_refuses_bad_input_and_writes_nothing(tmp_path, options, words):
    result = cli("fit", TOP7, *options, "--out", tmp_path / "fit")
    assert result.exit_code == 2 and words in result.stderr and not (tmp_path / "fit").exists()


def test_the_command_does_not_replace_the_measurements(tmp_path):
    (file := tmp_path / "fit.csv").write_text(TOP7.read_text())
    result = cli("fit", file, "--kT", "4 pN nm", "--out", tmp_path)
    assert "would replace" in result.stderr and file.read_text() == TOP7.read_text()


def test_equal_forces_with_units_are_drawn():
    rows = {"force [pN]": [50.0] * 30, "loading_rate [pN/s]": [10.0] * 30}
    fit = sweep.fit(rows, "bell", **COLD)
    low, high = fit.plot().axes[0].get_xlim()
    assert not fit.reliable and 40 < low < high < 60


@pytest.mark.slow
def test_minuit_is_loaded_only_when_a_fit_runs():
    code = (
        "import sys, sweep\n"
        "for call in (lambda: sweep.fit, lambda: sweep.fit({'force': [1, 2, 4]}, 'bell', kT=1,\n"
        "        loading_rate=1)):\n"
        "    call()\n"
        "    print(*{'iminuit', 'numba', 'distributed', 'matplotlib'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "\niminuit\n"

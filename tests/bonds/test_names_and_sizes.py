"""Bonds' names stay text, and large tables, many bonds and long chains stay manageable."""

import csv
import tracemalloc

import matplotlib.pyplot as plt
import numpy as np
import pytest

import sweep
from sweep import Bond
from sweep._bonds.potentials import Morse
from tests.support import cell_of, cli

CHAIN = {"ends": "tethered", "M": 3, "zeta": 1, "tension": 0.9}
NAMES = ["-CH2-CH2-", "=1+1", "@x", "C:link:C"]


@pytest.fixture(scope="module")
def named(client, tmp_path_factory):
    """A store, and its dataset."""
    bonds = [Bond.morse(14 + i / 10, 1, b=12, name=name) for i, name in enumerate(NAMES)]
    store = tmp_path_factory.mktemp("named") / "named.zarr"
    spec = sweep.Sweep(**CHAIN, potential=bonds, replicas=40)
    return store, sweep.run(spec, store, client=client, progress=False)


def test_names_are_text_in_a_terminal_and_in_a_spreadsheet(named, tmp_path):
    report = cli("report", named[0], "--out", tmp_path).stdout
    assert all(name in report and name in cli("status", named[0]).stdout for name in NAMES)
    files = list(tmp_path.glob("*.csv"))
    assert len(files) == 3
    for file in files:
        cells = {row["potential"] for row in csv.DictReader(file.read_text().splitlines())}
        assert cells == {"'-CH2-CH2-", "'=1+1", "'@x", "C:link:C"}


def test_the_definitions_of_bonds_may_become_a_variable(named):
    ds = named[1]
    for changed in (ds.reset_coords(), ds.to_dataframe().to_xarray()):
        np.testing.assert_array_equal(sweep.table(changed).mean_time, sweep.table(ds).mean_time)
    plt.close(sweep.plot(changed))


def test_a_table_of_what_has_lost_its_bonds_is_refused(named):
    with pytest.raises(ValueError, match="has lost some bonds"):
        sweep.table(sweep.compare(named[1]).sel(bond=[1, 2]))
    with pytest.raises(ValueError, match="has lost its potential"):
        sweep.table(named[1].sel(potential="@x", drop=True))


def test_a_large_table_opens_in_a_small_multiple_of_its_text(client, store):
    length = np.linspace(-6, 12, 3000)
    spec = sweep.Sweep(
        **CHAIN, potential=Bond.table(length, Bond.morse(14, 1).energy(length)), replicas=2
    )
    text = sweep.run(spec, store, client=client, progress=False).bond_definitions.item()
    sweep.open(store)
    tracemalloc.start()
    sweep.open(store)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 50 * len(text)


def test_each_of_many_bonds_is_looked_at_only_a_few_times(monkeypatch):
    calls, energy = [], Morse.energy
    monkeypatch.setattr(Morse, "energy", lambda self, e: calls.append(1) or energy(self, e))
    bonds = {n: Bond.morse(61 + n / 7, 1) for n in range(1, 61)}
    sweep.Sweep(**CHAIN | {"M": 60}, potential=Bond.morse(60, 1), bonds=bonds)
    assert 60 <= len(calls) < 10 * 60


def test_two_ways_to_make_one_bond_get_one_threshold():
    twice = {"stiffness": {2: 2}, "bonds": {3: Bond.morse(120, 2)}}
    assert isinstance(
        cell_of(**CHAIN | {"tension": 2}, potential=Bond.morse(60, 1), **twice).b, float
    )


LONG = CHAIN | {"M": 300, "tension": 1.2, "potential": Bond.morse(60, 1)}
LONG |= {"bonds": {150: Bond.morse(52, 1)}}


def test_the_weak_bond_of_a_long_chain_is_drawn_alone(client):
    ds = sweep.run(sweep.Sweep(**LONG, method="rare", rtol=0.3), client=client, progress=False)
    figure = sweep.plot(ds)
    share = sweep.compare(ds).bond_frequency.sel(bond=150).item()
    tallest = max(figure.axes[1].patches, key=lambda bar: bar.get_height())
    assert (tallest.get_center()[0], tallest.get_height()) == pytest.approx((150, share))
    plt.close(figure)


def test_a_plan_that_max_time_makes_slow_points_to_survival():
    warnings = " ".join(sweep.plan(sweep.Sweep(**LONG, max_time=1e9)).warnings)
    assert "sweep.survival" in warnings and "set max_time" not in warnings


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ('potential = { file = "~scan.dat" }', "cannot read"),
        ('potential = { file = "wide.csv" }', "limit of 100,000 characters"),
        ("kappa = " + "[" * 1000 + "1" + "]" * 1000, "limit of 32 levels"),
        ("kappa" + ".a" * 1000 + " = 1", "limit of 32 levels"),
        ("kappa = " + "9" * 5000, "5000 digits"),
        ("kappa = 0x" + "f" * 5000, "kappa: is too large"),
        ("#" * 20_000_000, "limit of 20 MB"),
    ],
    ids=lambda text: text[:30],
)
def test_a_file_past_a_limit_gives_one_line(line, message, tmp_path):
    (tmp_path / "wide.csv").write_text("r,E\n1," + "x" * 140_000)
    (file := tmp_path / "sweep.toml").write_text(f'ends = "open"\nM = 3\n{line}\n')
    result = cli("plan", file)
    assert result.exit_code == 2 and message in result.stderr and result.stderr.count("\n") == 1


def test_lists_in_python_have_the_same_limit():
    (endless := []).append(endless)
    for make in (lambda: sweep.Sweep(**CHAIN, kappa=endless), lambda: Bond.table(endless, [1])):
        with pytest.raises(ValueError, match="limit of 32 levels"):
            make()

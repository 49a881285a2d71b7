"""Histories and samples as people give them, and what is refused."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from pint import Quantity

import sweep
from sweep import Bond
from sweep._loading.histories import read_history
from sweep._loading.samples import read_sample
from tests.support.loads import HOOKE

CH2 = 14e-3 / 6.02214076e23
PLAIN = sweep.Sweep(**HOOKE, M=5)
WITH_UNITS = sweep.Sweep(
    ends="open",
    M=5,
    potential=Bond.hooke("8 N/m", "0.2 nm"),
    zeta="2e-8 pN s/nm",
    temperature="298 K",
)
PULSE = {"time": [0, 1e6, 2e6], "flow": [0, 0.02, 0]}


def written(tmp_path, text, encoding="utf-8"):
    (path := tmp_path / "table.csv").write_bytes(text.encode(encoding))
    return path


@pytest.mark.parametrize(
    "given",
    [
        {"time": ["0 s", "1.5 us", "3 us"], "tension": [0, "2 nN", "0.5 nN"]},
        {"time": Quantity([0, 1.5, 3], "us"), "tension [pN]": np.array([0, 2000, 500])},
        pd.DataFrame({"Time (us)": [0, 1.5, 3], "Tension (nN)": [0, 2, 0.5]}).set_index(
            "Time (us)"
        ),
        xr.Dataset(
            {"tension": ("time", Quantity([0, 2, 0.5], "nN"))}, {"time": ["0 s", "1.5 us", "3 us"]}
        ),
        "# a scope's trace\r\ntime [µs];tension [nN]\r\n0;0\r\n1,5;2\r\n3;0,5\r\n",
        "time\ttension\nms\tN\n0\t0\n1.5e-3\t2e-9\n3e-3\t5e-10\n",
    ],
)
def test_each_way_to_give_a_history_gives_the_same_one(given, tmp_path):
    load, history = read_history(
        written(tmp_path, given) if isinstance(given, str) else given, True
    )
    assert load == "tension"
    np.testing.assert_allclose(history, [[0, 1.5e-6, 3e-6], [0, 2e-9, 5e-10]], rtol=1e-12)


def test_a_time_that_is_given_twice_is_a_jump():
    square = {"time": [-1e7, 0, 0, 1e7, 1e7], "tension": [-5, -5, 3, 3, -5]}
    level = {"time": [0, 1e7], "tension": [3, 3]}
    one, other = (sweep.under_load(PLAIN, x).cumulative_hazard.item(-1) for x in (square, level))
    assert one == pytest.approx(other, rel=1e-4)


@pytest.mark.parametrize(
    ("history", "words"),
    [
        ({"time": [0, 1]}, "either tension or flow, but has 'time'"),
        ({"time": [0, 1], "force": [0, 1]}, "either tension or flow"),
        ({"time": [0, 1], "tension": [0, 1], "flow": [0, 1]}, "either tension or flow"),
        ({"time": [0, 1], "tension": [0, 1, 2]}, "all of one length"),
        ({"time": [0, 2, 1], "tension": [0, 1, 2]}, "row 2 goes back in time"),
        ({"time": [0, 1, 1, 1], "tension": [0, 1, 2, 3]}, "row 3 is the third at one time"),
        ({"time": [1], "tension": [1]}, "takes no time"),
        ({"time": [0, 1], "tension": [0, None]}, "row 1 has no finite tension"),
        ({"time": [0, np.inf], "tension": [0, 1]}, "row 1 has no finite time"),
        ({"time": [0, 1], "flow": [0, -1]}, "flow below 0"),
        ({"time [s]": [0, 1], "tension": [0, 1]}, "the model has plain numbers"),
        ({"time": ["0 s", "1 s"], "tension": [0, 1]}, "the source has none"),
        ({"time": np.arange(10**6 + 1), "tension": 0}, "1,000,001 rows"),
        ([(0, 0), (1, 1)], "history: needs a mapping"),
        ("no-such-file.csv", "cannot read"),
    ],
)
def test_a_bad_history_is_refused_with_its_cause(history, words):
    with pytest.raises(ValueError, match=words):
        sweep.under_load(PLAIN, history)


def test_a_result_serves_as_the_history_that_it_came_from():
    first = sweep.under_load(WITH_UNITS, {"time [ms]": [0, 1, 2], "tension [nN]": [0, 0.9, 0]})
    again = sweep.under_load(WITH_UNITS, first)
    assert again.break_probability.item() == pytest.approx(first.break_probability.item(), rel=1e-4)


def test_a_source_with_units_needs_them_in_the_history():
    with pytest.raises(ValueError, match=r"'time' has no unit.*'time \[ms\]'"):
        sweep.under_load(WITH_UNITS, PULSE)
    with pytest.raises(ValueError, match="passes 1 mN"):
        sweep.under_load(WITH_UNITS, {"time [s]": [0, 1], "tension [PN]": [0, 1]})


LOG_M = np.linspace(3.2, 5.1, 96)
DENSITY = np.exp(-(((LOG_M - 4.3) / 0.15) ** 2) / 2)


@pytest.mark.parametrize(
    "table",
    [
        {"molar mass [g/mol]": 10**LOG_M, "weight": DENSITY},
        {"Molecular weight (kDa)": 10 ** LOG_M[::-1] / 1e3, "Weight fraction [%]": DENSITY[::-1]},
        {"RT (min)": -LOG_M, "MW": 10**LOG_M, "LogM": LOG_M, "dW/dLogM": DENSITY},
        {"log(M)": LOG_M[::-1], "W(log M)": DENSITY[::-1]},
        {"Slice MW (Daltons)": 10**LOG_M, "dwt/d(logM)": DENSITY},
        {
            "M [kg/mol]": (uneven := np.linspace(2, 120, 400)),
            "dw/dlogM": np.interp(np.log10(1e3 * uneven), LOG_M, DENSITY),
        },
        {"length": 10**LOG_M / 14, "number": DENSITY / 10**LOG_M},
    ],
)
def test_a_log_normal_sample_has_its_means_however_it_is_exported(table, tmp_path):
    text = "Sample: PS-1\nOperator: none\n\n" + pd.DataFrame(table).to_csv(sep="\t", index=False)
    spread = np.exp((0.15 * np.log(10)) ** 2 / 2)
    for given in (table, written(tmp_path, text, "utf-16")):
        numbers = read_sample(given, CH2, si=True)
        count, beads, squares = (numbers @ np.arange(len(numbers)) ** n for n in range(3))
        means = 14 * np.array([beads / count, squares / beads])
        np.testing.assert_allclose(means, 10**4.3 * np.array([1 / spread, spread]), rtol=1e-3)


@pytest.mark.parametrize(
    "given",
    [
        {"molar mass": Quantity([0.14, 0.28], "kg/mol"), "weight": [1, 2]},
        {"molar mass": xr.DataArray([0.14, 0.28], attrs={"units": "kDa"}), "weight": [1, 2]},
        pd.Series([1, 2], pd.Index([140, 280], name="M [Da]"), name="weight"),
        pd.Series([0.5, 0.5], [10, 20]),
    ],
)
def test_the_names_and_units_that_values_carry_are_read(given):
    numbers = read_sample(given, CH2, si=True)
    np.testing.assert_allclose(numbers, np.bincount([10, 20]) / 2)


def test_a_baselines_noise_is_dropped_with_a_warning(caplog):
    numbers = read_sample({"M [Da]": [140, 280, 420], "weight": [-0.001, 1, 0]}, CH2, si=True)
    assert numbers.tolist() == [0] * 20 + [1] and "0.1 % of all" in caplog.text


@pytest.mark.parametrize(
    ("initial", "words"),
    [
        ({}, "no chain of two beads"),
        ({10_001: 1}, "above the limit of 10,000"),
        ({2.5: 1}, "whole number"),
        ({20: -1}, "the number at 20"),
        (20, "initial: needs a mapping"),
        ({"M [Da]": [1e6], "weight": [1]}, "71428.6 beads, which is above the limit"),
        ({"M [Da]": [3], "weight": [1]}, "less than one: check the unit"),
        ({"M": [300], "weight": [1]}, "has no unit"),
        ({"M [Da]": [300, 400], "weight": [1, -1]}, "correct the baseline"),
        ({"M [Da]": [300, 400], "weight": [1, None]}, "row 1 lacks"),
        ({"M [Da]": [300, 400], "dw/dM": [1, 1]}, "needs the column weight or number"),
        ({"M [Da]": [300, 400], "weight (cumulative)": [1, 2]}, "needs the column weight"),
        ({"M [Da]": [300, 400], "w(M)": [1, 2]}, "needs the column weight"),
        ({"M [Da]": Quantity([3, 4], "kDa"), "weight": [1, 2]}, "also has the unit"),
        ({"M [Da]": [300, 500, 400], "dw/dlogM": [1, 1, 1]}, "row 2 is out of order"),
        ({"length [nm]": [300], "number": [1]}, "give it in beads"),
        ({"size": [300], "number": [1]}, "needs the column molar mass"),
    ],
)
def test_a_bad_sample_is_refused_with_its_cause(initial, words):
    with pytest.raises(ValueError, match=words):
        sweep.fragment(WITH_UNITS, initial, times="1 s", bead_mass="14 Da")


def test_molar_masses_come_from_the_beads_mass():
    table = {"molar mass [kg/mol]": [5, 10], "weight": [1, 1]}
    with pytest.raises(ValueError, match="give bead_mass"):
        sweep.fragment(WITH_UNITS, table, times="1 s")
    found = sweep.fragment(WITH_UNITS, table, times=[0, "1 min"], bead_mass="500 g/mol")
    assert found.time.values.tolist() == [0, 60] and found.Mw.item(0) == pytest.approx(15)
    assert (
        found.Mn_molar_mass.item(0) == pytest.approx(20 / 3)
        and found.Mn_molar_mass.units == "kg/mol"
    )


@pytest.mark.parametrize(
    ("chain", "arguments", "words"),
    [
        ({}, {}, "either times"),
        ({}, {"times": 1, "history": PULSE}, "either times"),
        ({}, {"times": 1, "cycles": 3}, "give history, and no times"),
        ({}, {"times": [-1]}, "times: must be 0 or more"),
        ({}, {"times": [1e-40, 1e40]}, "limit of 1e"),
        ({}, {"times": 1e300}, "limit of 1e.200"),
        ({}, {"history": PULSE, "cycles": [0.5]}, "cycles: must be a whole number"),
        ({}, {"history": PULSE, "cycles": range(2000)}, "limit of 1,000"),
        ({}, {"history": PULSE, "strengths": {1: 0.7, 2: 0.7}}, "add up to 1.4"),
        ({}, {"history": PULSE, "strengths": [1, 2]}, "needs a mapping"),
        ({}, {"history": {"time": [0, 1], "tension": [0, 1]}}, "give flow, and no tension"),
        ({"tension": 1}, {"times": 1}, "no tension or ramp"),
        ({"ends": "tethered"}, {"times": 1}, "give ends='open'"),
        ({"M": 30, "threshold": {25: 0.9}}, {"times": 1}, "names bond 25"),
    ],
)
def test_what_fragment_cannot_follow_is_refused(chain, arguments, words):
    with pytest.raises(ValueError, match=words):
        sweep.fragment(sweep.Sweep(**HOOKE | {"M": 5} | chain), {20: 1}, **arguments)

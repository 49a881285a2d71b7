"""Measurements as people save them give the clean file's rows, or an error that names the row."""

import logging

import numpy as np
import pandas as pd
import pytest

import sweep
from sweep._fitting.measurements import read_measurements

CLEAN = """\
group,force [pN],loading_rate [pN/s],lifetime [s],broken
a,35.5,8.25,,true
a,47,9.5,,false
b,20,,1.5,true
"""
PULLS = "force [pN],loading_rate [pN/s]\n35.5,8.25\n47,9.5\n20,7\n"
ONE_RATE = {"loading_rate": "8 pN/s"}


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8", si=True, **keywords):
        (file := tmp_path / "data.csv").write_bytes(text.encode(encoding))
        return read_measurements(file, keywords, si)

    return read


def assert_same(found, expected):
    for name, values in expected._asdict().items():
        if isinstance(values, np.ndarray):
            np.testing.assert_allclose(getattr(found, name), values, rtol=1e-12, err_msg=name)


def test_the_clean_file_has_a_ramp_a_survivor_and_a_hold(read):
    data = read(CLEAN)
    np.testing.assert_allclose(data.force, [35.5e-12, 47e-12, 20e-12])
    np.testing.assert_allclose(data.loading_rate, [8.25e-12, 9.5e-12, 0])
    assert data.lifetime.tolist() == [0, 0, 1.5] and data.broken.tolist() == [True, False, True]
    assert data.group.tolist() == [0, 0, 1]


@pytest.mark.parametrize(
    "text",
    [
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace(",", ";").replace(".", ","),
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", " | "),
        CLEAN.replace(",,", ",NA,").replace(",", " "),
        CLEAN.replace(",,", ",0,"),
        CLEAN.replace("\n", ",,\n") + ",,,,,,\n",
        CLEAN.replace("true", "Yes").replace("false", "0"),
        CLEAN.replace("force [pN],loading_rate [pN/s]", '"Force (pN)",Loading rate / pN/s'),
        CLEAN.replace("[s]", "[ms]").replace("1.5", "1500"),
        CLEAN.replace("\nb", "\n\n# the next day\nb"),
        "# " + CLEAN,
        "// " + CLEAN,
        "# " + CLEAN.replace("\na", "\n# rupture force of titin\na"),
        "Rupture force data\nT = 298 K\n" + CLEAN,
        CLEAN.replace("\nb", "\n# max force reached (see notebook)\nb"),
        "group,force,loading_rate,lifetime,broken\n,[pN],(pN/s),s,1\n" + CLEAN.partition("\n")[2],
        CLEAN.replace("force [pN],loading_rate [pN/s]", '"force\n(pN)","loading_rate\n(pN/s)"'),
        "group,force,loading_rate,lifetime,broken\n,pN,pN/s,s,\n" + CLEAN.partition("\n")[2],
        CLEAN.replace("\nb", "\n# " + CLEAN.partition("\n")[0] + "\nb"),
        "The force, as measured\n2024-03-01, 3 cells\n\n" + CLEAN,
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_as_people_save_it_gives_the_clean_files_rows(read, text, encoding):
    assert_same(read(text, encoding), read(CLEAN))


@pytest.mark.parametrize("seed", range(12))
def test_whatever_pandas_writes_is_read_as_its_frame(read, seed):
    rng = np.random.default_rng(seed)
    held = np.append([True, False], rng.random(8) < 0.5)
    numbers = (10 ** rng.uniform(-6, 6, (3, 10))).round(8)
    columns = {"force [nN]": numbers[0], "broken": np.append(True, rng.random(9) < 0.5)}
    columns |= {
        "lifetime [ms]": np.where(held, numbers[1], np.nan),
        "count": rng.integers(1, 9, 10),
    }
    columns |= {"speed [um/s]": np.where(held, np.nan, numbers[2]), "group": [*"abcde"] * 2}
    frame = pd.DataFrame(columns)[rng.permutation(list(columns))]
    separator, decimal = [(",", "."), (";", ","), ("\t", "."), ("\t", ",")][seed % 4]
    text = frame.to_csv(sep=separator, decimal=decimal, index=seed % 3 == 0, quoting=seed % 2)
    assert_same(read(text), read_measurements(frame, {}, True))


def test_a_keyword_is_another_heading_a_unit_or_one_value_for_all_rows(read):
    expected = read(PULLS)
    assert_same(read(PULLS.replace("force", "F_rup"), force="F_rup"), expected)
    assert_same(read(PULLS.replace("force [pN]", "F"), force="F [pN]"), expected)
    alone = read("force [pN]\n35,5\n47\n20\n", loading_rate="8 pN/s", count=3, broken="yes")
    assert_same(alone, expected._replace(loading_rate=np.full(3, 8e-12), copies=np.full(3, 3)))
    assert read(PULLS, min_force="0.02 nN").min_force[2] == expected.force[2]


def test_a_printed_frame_has_an_index_without_a_name(read):
    frame = pd.DataFrame({"force [pN]": [35.5, 47, 20], "loading_rate [pN/s]": [8.25, 9.5, 7]})
    assert_same(read(frame.to_string()), read(PULLS))
    assert_same(read(frame.to_csv(sep="\t", index_label=False)), read(PULLS))


def test_a_named_index_is_a_column():
    frame = pd.DataFrame({"force": [1, 2], "lifetime": [3, 4], "broken": [True, False]})
    assert read_measurements(frame.set_index("broken"), {}, False).broken.tolist() == [True, False]


def test_rows_that_comments_leave_out_are_counted(read, caplog):
    with caplog.at_level(logging.WARNING, "sweep"):
        assert len(read(PULLS + "# a remark\n# 30,8\n#31,9\n").force) == 3
    assert "comments leave out 2 rows, from line 6 on" in caplog.text


def test_a_column_that_is_not_used_is_named_unless_it_was_left_out(read, caplog):
    with caplog.at_level(logging.WARNING, "sweep"):
        read(CLEAN, group=None)
        assert not caplog.text
        read(CLEAN.replace("broken", "censored"))
    assert "does not use these columns: 'censored'" in caplog.text


@pytest.mark.parametrize(
    ("text", "keywords", "words"),
    [
        (PULLS.replace("47", ""), {}, "line 3 has no force"),
        (PULLS.replace("47", "-47"), {}, "line 3 has the force -47 pN"),
        (PULLS.replace("47", "inf"), {}, "line 3 has the force inf"),
        (PULLS.replace("47", "4 7"), {}, "line 3 has '4 7' in place of a number"),
        (PULLS.replace("47", "#DIV/0!"), {}, "line 3 has '#DIV/0!'"),
        (PULLS.replace("9.5", ""), {}, "line 3 has no loading_rate, speed or lifetime"),
        (PULLS.replace("9.5", "9,5"), {}, "line 3 has 3 cells, and the heading in line 1 has 2"),
        (PULLS.replace(",9.5", ""), {}, "line 3 has 1 cell"),
        (PULLS.replace("35.5", "n.d."), {}, "line 2 has 'n.d.'"),
        (PULLS + PULLS, {}, "line 5 has 'force"),
        (PULLS + "That was all.\n", {}, "line 5 has 1 cell"),
        (PULLS, {"min_force": "36 pN"}, r"line 2 \(and 1 more row\) has the force 35.5 pN, below"),
        (PULLS, {"max_force": "40 pN"}, "line 3 has the force 47 pN, above its max_force of 40"),
        (PULLS, {"min_force": 16}, "min_force: needs a unit"),
        (PULLS, {"min_time": "1 s"}, "min_time concerns holds, and there are none"),
        (PULLS, {"lifetime": "1 s"}, "line 2 .* has loading_rate and lifetime"),
        (PULLS, {"count": 2.5}, "has the count 2.5"),
        (PULLS, {"broken": False}, "no row has a break"),
        (PULLS, {"group": "cell"}, "no column 'cell': give group= one of the headings 'force"),
        (PULLS, {"minforce": "1 pN"}, "did you mean 'min_force'"),
        (PULLS, {"nu": 0.5}, "hold a parameter with fixed"),
        (PULLS, {"force": "force [nN]"}, r"'force \[pN\]' is not in nN"),
        (PULLS, {"si": False}, "has the unit 'pN', and the model has plain numbers"),
        (PULLS.replace(" [pN]", ""), {}, "'force' has no unit"),
        (PULLS.replace("[pN]", "[nm]"), {}, "needs a force"),
        (PULLS.replace("force", "F"), {}, "no heading with the column 'force'"),
        (PULLS.replace("loading_rate [pN/s]", "Force [nN]"), {}, "have one name"),
        (PULLS.partition("\n")[0], {}, "no rows under the heading"),
        ("force [pN]\n987\n1,234\n", ONE_RATE, "'1,234' may have a decimal mark or a thousands"),
        ("force [pN];loading_rate [pN/s]\n87;1.000\n95;2.000\n", {}, "'1.000' may have a decimal"),
        ("force [pN]\tloading_rate [pN/s]\n87\t500\n95\t2.000\n", {}, "'2.000' may have a decimal"),
        (
            "force [pN]\n" + "".join(f"{i},67\n" for i in range(30)),
            ONE_RATE,
            "force counts the rows",
        ),
        (
            PULLS + "# force [pN],lifetime [s]\n20,1\n",
            {},
            "line 5 looks like a heading, and differs",
        ),
        (PULLS + "// force [nN],loading_rate [nN/s]\n2,1\n", {}, "line 5 looks like a heading"),
        ("#\tforce [pN]\tspeed [m/s]\tnote\n1\t7.9\t1.5\t\n3\t8\t2\t\n", {}, "as with an index"),
        (PULLS + "# nN,nN/s\n2,1\n", {}, "line 5 looks like a heading"),
        (PULLS + "NA,NA\n", {}, "line 5 has no"),
        (PULLS.replace("47", "0"), {}, "line 3 broke at the force 0"),
        (PULLS.replace("pN/s", "PN/s"), {}, "9.5 PN/s, is not below 1e5 N/s"),
        ("force [pN];loading_rate [pN/s]\n35;1,000\n36;10,000\n", {}, "'1,000' may have"),
        (CLEAN.replace("\nb", "\nSD:"), {}, "line 4 has the label 'SD:'"),
        (PULLS.replace("[pN]", "[PN]"), {}, "47 PN, is not between 1 fN and 1 mN"),
        (PULLS.replace("loading_rate", "LoadingRate"), {}, "no column loading_rate, speed or"),
        (PULLS, {"loading_rate": [1, 2, 3]}, "put an array into the data frame"),
        (PULLS.replace(",", "\t").replace("force", "Rupture force"), {}, "force='Rupture force'"),
        ("# force [pN], speed [m/s]\n1.5 2\n2.5 3\n", {}, "by the same sign"),
        ("force [pN]\n" + "1\n" * 1_100_000, {}, "more rows than the limit of 1,000,000"),
        (CLEAN, {"min_time": "2 s"}, "line 4 has the lifetime 1.5 s, below its min_time"),
        (CLEAN, {"max_force": "50 pN"}, "line 3 survived, and has a max_force"),
        (CLEAN.replace("false", "maybe"), {}, "line 3 has 'maybe' for broken"),
        (CLEAN.replace("\nb", "\n"), {}, "line 4 has no group"),
        (CLEAN.replace("\nb", "\na"), {}, "all rows are of one group"),
        (CLEAN.replace("\nb", "\n#2"), {}, "line 4 could be a comment or a row"),
        (CLEAN.replace("\nb", "\nMean"), {}, "line 4 has the label 'Mean'"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_bad_data_are_refused_with_the_line_and_the_cause(read, text, keywords, words):
    with pytest.raises(ValueError, match=words):
        read(text, **keywords)


@pytest.mark.parametrize(
    ("lifetime", "words"),
    [
        ([1, None], "row second has no loading_rate, speed or lifetime"),
        (["1", "2 s"], "row second has '2 s' as its 'lifetime'"),
        (pd.to_timedelta([1, 2], "s"), "row first .* give a number"),
    ],
)
def test_a_frames_row_is_named_by_its_label(lifetime, words):
    frame = pd.DataFrame({"force": [1, 2], "lifetime": lifetime}, ["first", "second"])
    with pytest.raises(ValueError, match=words):
        sweep.fit(frame, "bell", kT=1)

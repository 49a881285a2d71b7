"""`Bond.read`, on one curve as different programs and spreadsheets write it."""

import random

import numpy as np
import pytest

from sweep import Bond

R = np.arange(10, 41) / 10
U = Bond.morse(90, alpha=1.9).energy(R - 1.5).round(6) - 100
F = -Bond.morse(90, alpha=1.9).force(R - 1.5).round(6)
EXPECTED = Bond.table(R, U.round(6), name="curve")


def rows(form, order=slice(None)):
    lines = [
        form.format(i=i, r=r, u=f"{u:.6f}", f=f, noise=(i * 7 % 5) / 10)
        for i, (r, u, f) in enumerate(zip(R, U, F, strict=True), 1)
    ]
    return "\n".join(lines[order]) + "\n"


def commas(text):
    return text.replace(".", ",")


LAMMPS = "# UNITS: real\n\nCC\nN 31 FP 0 0 EQ 1.5\n\n" + rows("{i} {r} {u} {f}")
OTHER = "\nOTHER\nN 31\n\n" + rows("{i} {r} {f} {u}")
FILES = {
    "ORCA": "The Calculated Surface using the 'Actual Energy'\n"
    + rows("   {r:.8f}  {u}", slice(None, None, -1)),
    "ORCA log": "CARTESIAN COORDINATES\n"
    + "H 0.0 0.0 0.7\n" * 6
    + "The Calculated Surface using the 'Actual Energy'\n"
    + rows("{r} {u}")
    + "\nThe Calculated Surface using the SCF energy\n"
    + rows("{r} {f}"),
    "LAMMPS": LAMMPS,
    "CSV, with errors": "distance,energy_err,dG\n" + rows("{r},{noise},{u}"),
    "VOTCA xvg": rows("{r:f} {u} 0"),
    "VOTCA pot": rows("{r} {u} i"),
    "with forces": rows("{r}\t{u}\t{f}"),
    "numbered": rows("{i} {r} {u}"),
    "WHAM": "#Coor\t\tFree\t+/-\t\tProb\t\t+/-\n0.9\tinf\t-nan\t0.0\t-nan\n"
    + rows("{r}\t{u}\t-nan\t{noise}\t-nan")
    + "#Window\t\tFree\t+/-\t\n#0\t0.000000\t-nan\n",
    "gmx wham": '# Created by: gmx wham\n@    title "Umbrella potential"\n@TYPE xy\n'
    + rows("{r:e}\t{u}"),
    "gmx wham with errors": '@    xaxis  label "z"\n@TYPE xydy\n' + rows("{r} {u} {noise}") + "&\n",
    "PLUMED": "#! FIELDS d1 file.free der_d1\n#! SET min_d1 1\n#! SET nbins_d1 31\n"
    + rows("  {r} {u} {noise}"),
    "Colvars": "# 1\n#  0.95  0.1  31  0\n\n" + rows(" {r} {u}"),
    "GaussView": "# Scan of Total Energy\n# X-Axis:  Scan Coordinate\n#      X       Y\n"
    + rows("  {r}  {u}"),
    "Fortran": rows("{r}D+00 {u}d0"),
    "CSV": "Length (Å),Energy (kcal/mol)\n" + rows("{r},{u}"),
    "CSV, energy first": 'step,"Energy, total",Bond length\n' + rows("{i},{u},{r}"),
    "CSV, quoted": commas(rows('"{r}"|"{u}"')).replace("|", ","),
    "pandas": ",0,1\n" + rows("{i},{r},{u}"),
    "semicolons": "Scan 2 of 3;;\n;;\nr;E;note\n" + commas(rows("{r};{u};")) + ";;\n",
    "tabs and commas": "bond length\tenergy\n" + commas(rows("{r}\t{u}")),
    "repeated": rows("{r} {u}") * 2,
    "minus signs": rows("{r}, {u}  # point {i}").replace("-", "\N{MINUS SIGN}"),
}


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8", newline="\n", **options):
        (file := tmp_path / "curve.txt").write_text(text, encoding, newline=newline)
        return Bond.read(file, **options)

    return read


@pytest.mark.parametrize("name", FILES)
def test_every_format_gives_the_same_bond(name, read):
    assert read(FILES[name]) == EXPECTED


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_any_encoding_line_ending_and_order_does_too(encoding, newline, read):
    header, *lines = FILES["CSV"].splitlines()
    random.Random(0).shuffle(lines)
    assert read("\n".join([header, *lines]), encoding, newline) == EXPECTED


def test_sections_columns_and_units_can_be_chosen(read):
    for section in ("CC", 0):
        assert read(LAMMPS + OTHER, section=section, name="curve") == EXPECTED
    numbered = (LAMMPS + OTHER).replace("CC", "7").replace("OTHER", "8")
    assert read(numbered, section="7", name="curve") == EXPECTED
    text = "a b c\n" + rows("{noise} {u} {r}")
    assert read(text, columns=(2, 1)) == read(text, columns=["C", "b"]) == EXPECTED
    bond = read(LAMMPS, length_unit=0.1, energy_unit=4.184)
    assert (bond.b, bond.kappa) == pytest.approx((EXPECTED.b / 10, 418.4 * EXPECTED.kappa), 1e-5)


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (LAMMPS + OTHER, {}, r"sections 0 \('CC', from line 6\), 1 \('OTHER'.*section="),
        (LAMMPS, {"section": "CH"}, "has the sections"),
        (rows("{r} {u} {noise}"), {}, r"0 \(1.0, ...\), 1 \(.*not clear which.*columns="),
        ("r,energy A,energy B\n" + rows("{r},{u},{noise}"), {}, r"1 \(energy A\), 2 \(energy B\)"),
        (LAMMPS, {"columns": (1, 4)}, "no single column 4: use 0 to 3"),
        (LAMMPS.rpartition("\n20 ")[0], {}, "has 19 rows after 'N 31'"),
        ("step,energy\n" + rows("{i},{u}"), {}, r"0 \(step\).*not clear which"),
        (rows("{i} {u}"), {}, "not clear which"),
        ("r,dG,energy_unbiased\n" + rows("{r},{u},{noise}"), {}, "not clear which"),
        (rows("{r}\t1,{i:03}"), {}, "use one decimal mark"),
        ("r,E\n" + rows("{r},{u}").replace("1.0,", "n/a,"), {}, "line 2 has 'n/a'"),
        (rows("{r},{u}").replace("4.0,", "#DIV/0!,"), {}, "line 31 has '#DIV/0!'"),
        (LAMMPS, {"columns": 1}, "columns needs two"),
        (rows("{r} {u}").replace("2.5 ", "2.5 x"), {}, "line 16"),
        (rows("{r} {u}").replace("2.5 ", "2..5 "), {}, "line 16"),
        (rows("{r} {u} {f}").replace(f"{U[15]:.6f}", ""), {}, "line 16 has 2 numbers, not 3"),
        (rows("{r},{u}").replace(f"{U[15]:.6f}", ""), {}, "no finite energy at the length 2.5"),
        (rows("{r};{u}").replace("2.5;", "2,5;"), {}, "use one decimal mark"),
        (rows("{r} {r}"), {}, "has no well"),
        ("", {}, "has no table"),
        ("PK\x03\x04 a spreadsheet", {}, "has no table"),
    ],
    ids=lambda value: value if isinstance(value, str) and "\n" not in value else "",
)
def test_a_file_in_doubt_is_refused_by_name_with_the_cause(text, options, message, read):
    with pytest.raises(ValueError, match=f"curve.txt.*: .*{message}"):
        read(text, **options)


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(ValueError, match=r"cannot read .*lost.dat: No such file"):
        Bond.read(tmp_path / "lost.dat")

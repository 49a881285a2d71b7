"""`Bond.read`, on one curve as different programs and spreadsheets write it."""

import random
import re

import numpy as np
import pandas as pd
import pytest

from sweep import Bond
from tests.support import ROOT, cli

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
RULE = " ----  ---------  -----------\n"
GAUSSIAN = (
    (" Input orientation:\n" + RULE + " 1 6 0 0.0 0.0 0.7\n" * 8 + RULE) * 20
    + " Summary of the potential surface scan:\n   N       R           SCF\n"
    + (RULE + rows("  {i}  {r}  {u}") + RULE)
)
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
    "a title": "# Energy scan\n" + rows("{r} {u}"),
    "another title": "# C-C distance\n" + rows("{r} {u}"),
    "a title of two names": "# Energy distance\n" + rows("{r} {u}"),
    "a heading of two names": "# Energy distance\n" + rows("{u} {r}"),
    "PLUMED, of a distance": "#! FIELDS dist fes_dist\n" + rows("{r} {u}"),
    "later notes": "job,r,E,note\n" + re.sub(r"(j2\d.*)", r"\1slow", rows("j{i},{r},{u},")),
    "later labels": re.sub(r"j([23]\d)", r"a#b@c://\1", rows("j{i},{r},{u}")),
    "a row left out": rows("j{i},{r},{u}") + "#j32,4.1,0.0\n",
    "notes of several lines": rows('{r},{u},"68 K, 47 um,\nrun 3"'),
    "a label between": "r,method,E\n" + rows("{r},B3LYP,{u}"),
    "Origin": "r\tE\nA\tkcal/mol\n\tB3LYP\n" + rows("{r}\t{u}"),
    "charge and spin": "0 1\nr E\n" + rows("{r} {u}"),
    "two labels": rows("hexane b3lyp {r} {u}"),
    "labels between": rows("R= {r} E= {u}"),
    "empty cells between tabs": "job\tr\tE\n" + rows("\t{r}\t{u}").replace("\t2.", "a b\t2."),
    "LAMMPS, in another order": LAMMPS.replace("N 31 FP 0 0 EQ 1.5", "EQ 1.5 N 31"),
    "LAMMPS, with a remark": LAMMPS.replace("CC", "CC  from 1.0 4.0 # carbon"),
    "Gaussian": GAUSSIAN,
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
        ("PK\x03\x04 a spreadsheet", {}, "is not plain text"),
        (rows("{r} {u}").replace("\n2.5 ", "\nrestarted\n2.5 "), {}, "sections 0.*put # before"),
        (rows("{r} {u}").replace("\n1.1 ", "\nrestarted\n1.1 "), {}, "sections 0.*put # before"),
        (rows("j{i},{r},{u}").replace("j31", "#31"), {}, "line 31 could be a comment or a row"),
        (rows("j{i} {r} {u}").replace("j31", "j 31"), {}, "line 31 has 3 numbers"),
        (rows("j{i},{r},{u}") + "Sum,77.5,-900.0", {}, "line 32 has the label 'Sum'"),
        ("0\t1\n" + rows("{r}\t{u}"), {}, "line 1 could be a heading or a row"),
        ("31 2\n" + rows("{r} {u}"), {}, "line 1 could be a heading or a row"),
        ("r,CCSD(T) (eV)\n" + rows("{r},{u}"), {"columns": ("r", "CCSD")}, "no single column"),
        ("B3LYP-D3\n" + rows("{r} {u}"), {"section": "B3LYP"}, "has the sections"),
        (rows("{u} {r}"), {}, "not clear which"),
        ("# Distance error estimate\n" + rows("{r} {u} {noise}"), {}, "not clear which"),
        ("r,E_ferrocene,E_2\n" + rows("{r},{u},{noise}"), {}, "not clear which"),
        ("R,ccsd(t)\n" + rows("{r},{u}"), {"columns": ("R", "ccsd")}, "no single column 'ccsd'"),
        ("R,E(RHF)\n" + rows("{r},{u}"), {"columns": ("R", "E(UHF)")}, "no single column"),
        ("R,E (RHF)\n" + rows("{r},{u}"), {"columns": ("R", "E (UHF)")}, "no single column"),
        (LAMMPS.replace("CC", "BOND10"), {"section": "BOND1"}, "has the sections"),
        ("Scan 10\n" + rows("{r} {u}"), {"section": "Scan 1"}, "has the sections"),
        (" Summary of Optimized Potential Surface Scan\n", {}, "from GaussView"),
        ("r,E\n1," + "x" * 140_000, {}, "line 2 is above the limit of 100,000 characters"),
    ],
    ids=lambda value: value if isinstance(value, str) and "\n" not in value else "",
)
def test_a_file_in_doubt_is_refused_by_name_with_the_cause(text, options, message, read):
    with pytest.raises(ValueError, match=f"curve.txt.*: .*{message}"):
        read(text, **options)


def test_names_match_whole(read):
    text = "R(A),CCSD,CCSD(T),e (a.u.)\n" + rows("{r},{u},{f},{u}")
    assert read(text, columns=("R", "CCSD")) == read(text, columns=("r", "E")) == EXPECTED
    assert read(text.replace("CCSD,CCSD(T)", "CCSD(T),CCSD"), columns=(0, "ccsd(t)")) == EXPECTED
    assert read(text, columns=("R [A]", "CCSD (eV)")) == EXPECTED
    numbered = (LAMMPS + OTHER).replace("CC", "1 first").replace("OTHER", "2")
    assert read(numbered, section=1, name="curve") == EXPECTED
    assert read(GAUSSIAN, section="potential surface scan", name="curve") == EXPECTED


@pytest.mark.parametrize("name", ["LAMMPS, in another order", "LAMMPS, with a remark"])
def test_a_lammps_section_is_known_by_its_first_word(name, read):
    assert (
        read(OTHER + FILES[name] + OTHER.replace("OTHER", "CCC"), section="CC", name="curve")
        == EXPECTED
    )


def test_a_bond_says_what_was_read(read, tmp_path):
    bond = read(OTHER + LAMMPS, section="CC")
    assert bond.source.endswith("curve.txt (section 1, columns 1 and 2, 31 rows in lines 41 to 71)")
    (file := tmp_path / "sweep.toml").write_text(
        'ends = "tethered"\nM = 2\npotential = { file = "curve.txt", section = "CC" }'
    )
    assert bond.source in cli("plan", file).stdout


@pytest.mark.parametrize(
    ("head", "quoted", "right"),
    [
        ("r,E (kcal/mol)", "E (kcal/mol)", ("nm", "kcal/mol")),
        ("r [Å],E", "r [Å]", ("angstrom", "kJ/mol")),
        ("r_pm,energy_kJ_mol", "r_pm", ("pm", "kJ/mol")),
        ("r,Energy (Hartrees)", "Energy (Hartrees)", ("nm", "hartree")),
        ("r_au,E_au", "r_au", ("bohr", "hartree")),
        ("r,E..kcal.mol.", "E..kcal.mol.", ("nm", "kcal/mol")),
        ("r,E/eV", "E/eV", ("nm", "eV")),
        ("r,E\nnm,kcal", "kcal", ("nm", "kcal/mol")),
        ("# bond length (a.u.)  total energy (a.u.)", "bond length (a.u.)", ("bohr", "hartree")),
        ("r,E (cm-1)", "E (cm-1)", ("nm", "cm-1")),
        ("r,PMF (kT)", "PMF (kT)", ("nm", "2.494 kJ/mol")),
        (r'@ yaxis label "E (kcal mol\S-1\N)"', "E (kcal mol", ("nm", "kcal/mol")),
        ("# Y-Axis:  Total Energy (Hartree)", "Total Energy (Hartree)", ("nm", "Eh")),
        ("# DATE: 2020-06-10 UNITS: metal", "UNITS: metal", ("angstrom", "eV")),
    ],
)
def test_a_unit_that_the_file_contradicts_is_refused(head, quoted, right, read):
    text = head + "\n" + rows("{r},{u}")
    with pytest.raises(ValueError, match=f"curve.txt: says '{re.escape(quoted)}"):
        read(text, length_unit="nm", energy_unit="kJ/mol")
    units = dict(zip(("length_unit", "energy_unit"), right, strict=True))
    assert read(text, **units) == read(rows("{r},{u}"), **units)


@pytest.mark.parametrize(
    "head", ["# A polyethylene chain, B3LYP", "# Au thiol", "# ethane, from Hartree", "R_cm,E_cal"]
)
def test_other_words_are_not_taken_for_units(head, read):
    assert read(f"{head}\n" + rows("{r},{u}"), length_unit="nm", energy_unit="eV")


def test_data_frames_keep_their_columns_however_they_are_written(read):
    frame = pd.DataFrame({"r": R, "E (eV)": U.round(6), "E rel": F})
    assert read(frame.to_string(), columns=("r", "E")) == EXPECTED
    frame.loc[12:, "E (eV)"] = np.nan
    short = Bond.table(R[:12], U[:12].round(6), name="curve")
    assert read(frame.to_csv(sep="\t"), columns=("r", "E")) == short
    two = "B3LYP-D3\nr E\n" + rows("{r} {f}") + "B3LYP\nr V(r)\n" + rows("{r} {u}")
    assert read(two, section="B3LYP", columns=("r", "V"), name="curve") == EXPECTED


@pytest.mark.parametrize("wall", [[0], [0, 0, 0]])
def test_zeros_may_stand_for_an_infinite_wall(wall, read):
    r = np.arange(61) / 20
    energy = 4 * (r[len(wall) :] ** -12 - r[len(wall) :] ** -6)
    text = "".join(f"{x} {y}\n" for x, y in zip(r, [*wall, *energy], strict=True))
    assert read(text) == Bond.table(r[len(wall) :], energy, name="curve")


def test_a_scan_from_rest_is_refused_and_not_read_from_its_dip():
    curves = ROOT / "tests/data/curves"
    length, energy = np.loadtxt(curves / "cogef-from-rest.dat").T
    rounded_off = np.convolve(np.pad(energy, 2, "reflect"), np.ones(5) / 5, "valid")
    for points in [(length, energy), (length[::6], energy[::6]), (length, rounded_off)]:
        with pytest.raises(ValueError, match=r"add points at .*shorter"):
            Bond.table(*points)
    bond = Bond.read(curves / "cogef-hexane.dat", "angstrom", "eV")
    greatest = np.max(np.diff(energy) / np.diff(length)) * 1.602177e-9
    assert bond.force(bond.b) == pytest.approx(greatest, rel=0.01)


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("unit", ["kcal/mol", "meV", 4.184])
def test_the_advice_on_noise_works_as_printed(unit, seed, read):
    r = np.linspace(1.2, 5, 300)
    energy = Bond.morse(90, alpha=1.9).energy(r - 1.5) + np.random.default_rng(seed).normal(
        0, 1, 300
    )
    text = "".join(f"{x} {y}\n" for x, y in zip(r, energy, strict=True))
    units = {"length_unit": "nm" if isinstance(unit, str) else 1, "energy_unit": unit}
    with pytest.raises(ValueError, match="look like noise") as refusal:
        read(text, **units)
    advice = str(refusal.value).rpartition("smoothing=")[2].strip('"')
    assert advice.endswith(unit) if isinstance(unit, str) else 2 < float(advice) < 8
    exact = read(rows("{r} {u}"), **units)
    assert read(text, smoothing=advice, **units).kappa == pytest.approx(exact.kappa, rel=0.3)


def test_a_spline_that_was_not_found_is_not_used():
    r = np.linspace(0.05, 3, 300)
    with pytest.raises(ValueError, match="cannot be smoothed"):
        Bond.table(r, 4 * (r**-12 - r**-6), smoothing=0.01)


@pytest.mark.parametrize("space", ["\N{NO-BREAK SPACE}", "\N{IDEOGRAPHIC SPACE}"])
def test_a_file_may_have_any_name(space, tmp_path):
    (file := tmp_path / f"my{space}scan.dat").write_text(rows("{r} {u}"))
    assert Bond.read(file).name == f"my{space}scan"


def test_a_file_past_a_limit_is_refused(read, tmp_path):
    with pytest.raises(ValueError, match="more rows than the limit of 100,000"):
        read("1.5 2.5\n" * 2_000_000)
    with (file := tmp_path / "large.dat").open("wb") as large:
        large.truncate(200_000_001)
    with pytest.raises(ValueError, match="above the limit of 200 MB"):
        Bond.read(file)


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(ValueError, match=r"cannot read .*lost.dat: No such file"):
        Bond.read(tmp_path / "lost.dat")

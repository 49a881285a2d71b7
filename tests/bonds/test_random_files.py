"""A known curve, saved in random ways, is read as that curve or refused, and never as another."""

import csv
import io
import random

import numpy as np
import pytest

from sweep import Bond

COMMENTS = (
    "Energy scan",
    "C-C distance",
    "Energy distance",
    "free energy profile",
    "scan 2 of 3, step 0.1",
    "T = 300.0 K; 1.0 bar",
    "Ångström, µs",
    "1.5 -3.25",
)
TITLES = ("Ethane", "Scan 2 of 3", "Scan at 298.15 K and 1.0 bar", "Energy scan", "Länge")
LENGTHS = ("r", "R", "distance", "Length (Å)", "r [nm]", "d(C-C)", "bond_length")
ENERGIES = ("E", "energy", "E (kcal/mol)", "CCSD(T)", "pmf", "dG", "E_tot")
LABELS = ("job{i}", "run#{i}", "me@node{i}", "file://a/{i}", "b3lyp", "50%", "é")
NOTES = ("ok", "slow, restarted", "see run 3", "a; b", "a@b #c", "tried 0.1 and 0.2", 'a "b"')
ENCODINGS = ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
ODD_LABELS = ("#{i}", "@{i}", "job {i}", "", "{i} a", "//{i}", "a b")


def curve(rng):
    """Points with few enough digits to be written exactly."""
    step, count = rng.choice([0.05, 0.1, 0.125]), rng.randint(12, 60)
    lengths = np.cumsum([1.1, *(step * (1 + (i > 20)) for i in range(count))]).round(4)
    energies = Bond.morse(rng.uniform(1, 90), alpha=1.9).energy(lengths - 1.43)
    return lengths, (energies - rng.choice([0, 79, 5000])).round(6)


def columns(rng, lengths, energies, separator, odd):
    """A table's columns, each with its heading first."""
    mark = "," if rng.random() < 0.3 else "."
    numbers = [[f"{x:.6f}".replace(".", mark) for x in values] for values in (lengths, energies)]
    found = [[rng.choice(LENGTHS), *numbers[0]], [rng.choice(ENERGIES), *numbers[1]]]
    rows = range(1, len(lengths) + 1)
    if odd and rng.random() < 0.3:
        found.reverse()
    if rng.random() < 0.3:
        found.insert(0, ["step", *map(str, rows)])
    for _ in range(rng.choice([0, 0, 1, 2])):
        early, late = rng.choice(LABELS), rng.choice(ODD_LABELS if odd else LABELS)
        change = rng.choice(rows)
        found.insert(0, ["job", *((early if i < change else late).format(i=i) for i in rows)])
    if rng.random() < 0.4:
        notes = NOTES if odd or separator != " " else NOTES[:1]
        start = rng.choice(rows)
        found.append(["note", *(rng.choice(notes) if i >= start else "" for i in rows)])
    return found


def saved(rng, lengths, energies, odd):
    """The bytes of a file. An odd one may be ambiguous."""
    separator = rng.choice(",;\t |")
    heading, *rows = zip(*columns(rng, lengths, energies, separator, odd), strict=True)
    rng.choice([list, list.reverse, rng.shuffle])(rows)

    def written(cells):
        if separator == " ":
            return "  ".join(cells)
        csv.writer(line := io.StringIO(), delimiter=separator, lineterminator="").writerow(cells)
        return line.getvalue()

    def comment():
        return rng.choice(["# ", "#", "% ", "! ", "// ", "@ "][: 6 if odd else 1]) + rng.choice(
            COMMENTS
        )

    lines = [written(row) for row in rows]
    for _ in range(rng.choice([0, 0, 3])):
        among = ["", comment(), *(TITLES if odd and rng.random() < 0.2 else ())]
        lines.insert(rng.randrange(len(lines) + 1), rng.choice(among))
    above = [rng.choice([comment(), rng.choice(TITLES), ""]) for _ in range(rng.randrange(3))]
    if rng.random() < 0.7:
        above.append(rng.choice(["", "# "]) + written(heading))
    return rng.choice(["\n", "\r\n", "\r"]).join(above + lines).encode(rng.choice(ENCODINGS))


def outcome(seed, odd, file):
    """Whether the file of a seed is read rightly, or else the reason for its refusal."""
    rng = random.Random(seed)
    lengths, energies = curve(rng)
    file.write_bytes(saved(rng, lengths, energies, odd))
    try:
        return Bond.read(file, name="curve") == Bond.table(lengths, energies, name="curve")
    except ValueError as error:
        return str(error)


@pytest.mark.parametrize("odd", [False, True])
def test_a_file_gives_its_curve_or_if_it_is_odd_a_refusal(odd, tmp_path):
    outcomes = {seed: outcome(seed, odd, tmp_path / "curve.txt") for seed in range(200)}
    refusals = {seed: text for seed, text in outcomes.items() if isinstance(text, str)}
    assert [seed for seed, right in outcomes.items() if right is False] == []
    assert len(refusals) < 120 if odd else refusals == {}

"""The example scripts, run as a user would."""

import re
import subprocess
import sys

import pytest

from tests.support import ROOT

pytestmark = pytest.mark.slow


def output_of(name, folder):
    command = [sys.executable, ROOT / f"examples/{name}.py", folder]
    ended = subprocess.run(command, capture_output=True, text=True, check=False)
    assert ended.returncode == 0, ended.stderr
    assert (folder / f"{name}.png").read_bytes().startswith(b"\x89PNG")
    return ended.stdout


def test_fragmentation_conserves_the_beads(tmp_path):
    found = re.findall(r"([\d.]+) fibrils, of ([\d.]+) beads", output_of("sonication", tmp_path))
    fibrils, beads = ([float(x) for x in column] for column in zip(*found, strict=True))
    assert beads == pytest.approx([80] * 4) and sorted(set(fibrils)) == fibrils


def test_a_mechanophore_takes_fewer_of_the_breaks_in_a_longer_chain(tmp_path):
    rows = output_of("mechanophore", tmp_path).splitlines()[-5:]
    shares = [float(row.split()[1]) for row in rows]
    assert shares == sorted(shares, reverse=True) and shares[0] > 0.9 > 0.5 > shares[-1]


def test_the_real_bond_has_the_barrier_of_a_tilted_morse_potential(tmp_path):
    """D (s - (1 - s^2) artanh s) is 27.57 kT, with s^2 = 1 - 3.5 nN / 5.854 nN."""
    assert "barrier 27.6 kT" in output_of("real_bonds", tmp_path)


@pytest.mark.parametrize("name", ["barriers", "pulling"])
def test_the_harmonic_examples_print_their_units(name, tmp_path):
    assert re.search(r"mean_(time \[s\]|force \[pN\])", output_of(name, tmp_path))

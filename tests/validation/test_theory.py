"""The errors of both theories over the reference values, as theory-accuracy.md gives them."""

import numpy as np
import pytest

from sweep.theory._dispatch import barrier_of, paper_theory, refined_theory
from tests.support import MORE, REFERENCE, bonds, cell_of

pytestmark = pytest.mark.validate

ROWS = [(cell_of(**row["cell"]), row) for row in (*REFERENCE, *MORE, *bonds.REFERENCE)]


def error(theory, cell, row):
    return np.exp(theory(cell).log_time) * cell.time_unit / row["mean_time"] - 1


@pytest.mark.parametrize("gaussian", [True, False], ids=["harmonic", "anharmonic or inertial"])
@pytest.mark.parametrize(
    ("low", "high", "allowed"), [(12, np.inf, 0.06), (5, 12, 0.07), (3, 5, 0.45)]
)
def test_the_mean_time_under_a_constant_tension(gaussian, low, high, allowed):
    rows = [(c, row) for c, row in ROWS if c.kind.gaussian == gaussian and not c.kind.ramped]
    rows = [(cell, row) for cell, row in rows if low <= barrier_of(cell) < high]
    refined, paper = ([error(t, *row) for row in rows] for t in (refined_theory, paper_theory))
    print(f"\n{low} to {high} kT, {len(rows)} chains:", end=" ")
    for name, errors in (("refined", refined), ("paper's or Langer's", paper)):
        print(f"{name} {np.nanmin(errors):+.1%} to {np.nanmax(errors):+.1%};", end=" ")
    assert np.abs(refined).max() < allowed


def test_harmonic_ramps():
    rows = [(cell, row) for cell, row in ROWS if cell.kind.gaussian and cell.kind.ramped]
    times = [error(refined_theory, *row) for row in rows]
    widths = [refined_theory(c).std_time * c.time_unit / row["std_time"] - 1 for c, row in rows]
    shares = [
        abs(refined_theory(c).bond_probability - r["bond_probability"]).max() for c, r in rows
    ]
    print(f"\n{len(rows)} ramps: mean time {min(times):+.1%} to {max(times):+.1%},", end=" ")
    print(f"width {min(widths):+.1%} to {max(widths):+.1%}, a bond's share {max(shares):.3f}")
    assert np.abs(times).max() < 0.03 and np.abs(widths).max() < 0.25 and max(shares) < 0.09

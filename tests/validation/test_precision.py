"""That `rtol` and `rel_error` mean what they say, at a size that takes minutes."""

import numpy as np
import pytest
from scipy import stats

from sweep._methods.interface.estimate import pooled
from sweep._methods.selection import SELECTORS
from tests.support import REFERENCE, assert_matches, cell_of, compute, row_name
from tests.support.rates import RARE, frequencies, goal, one_bond, until_met

pytestmark = pytest.mark.validate

SEEDS = 400


def chosen(cell, rtol):
    return SELECTORS["auto"].choose(cell, goal(rtol))


@pytest.mark.parametrize("row", REFERENCE, ids=row_name)
def test_auto_matches_every_row(row):
    cell, rtol = cell_of(**row["cell"]), 0.001 if row["rel_error"] <= 0.001 else 0.01
    found = until_met(cell, rtol, 0, method := chosen(cell, rtol))
    mean, error = np.exp(found.log_mean), found.rel_error
    offset = mean / row["mean_time"] - 1
    print(f"\n{method.name} {row_name(row)}: {offset:+.3%} +- {error:.3%}", end=" ")
    assert not found.flag and error <= rtol
    assert_matches(row, mean, error, *frequencies(found))


def coverage(cell, exact, rtol, name):
    """Bounds on systematic errors make an interval cautious, so far as they dominate it."""
    method = chosen(cell, rtol)
    assert method.name == name
    runs = [until_met(cell, rtol, seed, method) for seed in range(SEEDS)]
    share = np.mean([found.log_low < np.log(exact) < found.log_high for found in runs])
    print(f"\n{name}, M={cell.M} kappa={cell.kappa:.0f} rtol={rtol}: {share:.1%} covered", end=" ")
    bound = RARE.systematic_error(cell) if name == "rare" else 0
    error = np.mean([found.rel_error for found in runs])
    most = 2 * stats.norm.cdf(1.96 / np.sqrt(1 - (bound / error) ** 2)) - 1
    noise = 3 * np.sqrt(0.95 * 0.05 / SEEDS)
    assert 0.95 - noise < share < most + noise


@pytest.mark.parametrize(
    ("row", "rtol", "name"),
    [
        ("ends=open M=3 kappa=800.0", 0.02, "bridge"),
        ("ends=open M=4 kappa=2400.0", 0.01, "rare"),
        ("ends=open M=3 kappa=3600.0", 0.001, "rare"),
    ],
)
def test_intervals_cover(row, rtol, name):
    (row,) = (r for r in REFERENCE if row_name(r) == row)
    coverage(cell_of(**row["cell"]), row["mean_time"], rtol, name)


@pytest.mark.parametrize(("side", "name"), [(-1, "bridge"), (0, "rare")])
def test_intervals_cover_on_each_side_of_the_switch(side, name):
    cells = [cell_of(ends="open", M=2, kappa=kappa) for kappa in range(600, 2000, 10)]
    cell = cells[[chosen(cell, 0.01).name for cell in cells].index("rare") + side]
    coverage(cell, one_bond(cell), 0.01, name)


@pytest.mark.parametrize(("M", "kappa", "replicas"), [(256, 2600, 25_000), (1000, 2700, 15_000)])
def test_the_thermalisation_agrees_with_bridge(M, kappa, replicas):
    cell = cell_of(ends="open", M=M, kappa=kappa)
    values = compute(cell, 2 * replicas // RARE.samples(cell), "rare")
    found, (log_rate, scatter) = RARE.estimate(cell, values), pooled(values["log_rate"])
    times = compute(cell, replicas)["first_passage_time"]
    error = np.hypot(scatter, stats.sem(times) / times.mean())
    offset, bare = np.exp([found.log_mean, -log_rate]) / times.mean() - 1
    print(
        f"\nM={M} at {kappa / 200} kT, rare over bridge: {offset:+.2%} +- {error:.2%}, "
        f"with a bound of {RARE.systematic_error(cell):.2%}; 1/rate alone {bare:+.1%}",
        end=" ",
    )
    assert abs(offset) < 4 * error < abs(bare) / 5

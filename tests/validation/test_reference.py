"""Direct simulation against independent values. `make validate` runs the costly cases."""

import numpy as np
import pytest
from scipy import stats

import sweep
from sweep._methods.lifetimes.bridge import bisection
from tests.support import REFERENCE, assert_matches, barrier_of, cell_of, compute, row_name

DIRECT = [row for row in REFERENCE if barrier_of(row) < 12.01]
STEPPED = [row for row in DIRECT if row["cell"].get("dt")]


def check(row, values):
    times, count = values["first_passage_time"], len(values["status"])
    p = np.array(row.get("bond_probability", [1.0]))
    frequency = np.bincount(values["break_bond"] - 1, minlength=len(p)) / count
    error = stats.sem(times) / times.mean()
    assert_matches(row, times.mean(), error, frequency, np.sqrt(p * (1 - p) / count))
    return times.mean() / row["mean_time"] - 1, error


@pytest.mark.parametrize("row", DIRECT, ids=row_name)
def test_bridge(row):
    check(row, compute(cell_of(**row["cell"]), 20_000 if barrier_of(row) < 9.5 else 2000))


@pytest.mark.parametrize("row", [row for row in STEPPED if barrier_of(row) < 9.5], ids=row_name)
def test_euler(row):
    check(row, compute(cell_of(**row["cell"]), 20_000 if barrier_of(row) < 5 else 500, "euler"))


def test_the_check_rejects_a_bridge_that_does_not_refine(monkeypatch):
    row = next(row for row in DIRECT if row["cell"]["M"] == 3)
    monkeypatch.setattr(bisection, "_exponent", lambda chain, h: np.full_like(h, 1e-9))
    values = compute(cell_of(**row["cell"]), 20_000)
    with pytest.raises(AssertionError):
        check(row, values)


def validate(row, method, replicas):
    spec = sweep.Sweep(**row["cell"], method=method, replicas=replicas, seed=1)
    ds = sweep.run(spec, progress=False).squeeze(["M", "kappa"])
    offset, error = check(row, {name: ds[name].values for name in ds.data_vars})
    print(f"\n{method} {row_name(row)}, {replicas:,}: {offset:+.3%} +- {error:.3%}", end=" ")
    return offset, error


@pytest.mark.validate
@pytest.mark.parametrize("row", DIRECT, ids=row_name)
def test_bridge_at_half_a_percent(row):
    validate(row, "bridge", 42_000)


@pytest.mark.validate
@pytest.mark.parametrize("row", STEPPED, ids=row_name)
def test_euler_as_closely_as_is_affordable(row):
    bead_steps = row["mean_time"] / row["cell"]["dt"] * row["cell"]["M"]
    validate(row, "euler", int(min(42_000, 1.5e11 / bead_steps)))


@pytest.mark.validate
@pytest.mark.parametrize(("kappa", "dt"), [(1, 0), (800, 0), (800, 2e-6), (1600, 0)])
def test_the_bridges_bias_is_below_a_thousandth(kappa, dt):
    wanted = {"ends": "open", "M": 2, "kappa": kappa, "b": 0.1}
    (row,) = (
        row
        for row in DIRECT
        if row["cell"].items() >= wanted.items() and row["cell"].get("dt", 0) == dt
    )
    offset, error = validate(row, "bridge", 40_000_000)
    assert abs(offset) + 2 * error < 1e-3


@pytest.mark.validate
def test_bridge_at_18_kT():
    """Steps are longer, and missed breaks likelier, than at any other row."""
    validate(next(row for row in REFERENCE if row["cell"]["kappa"] == 3600), "bridge", 5000)

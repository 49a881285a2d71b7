"""The benchmarks drive the methods without Dask or a store. They must keep step with them."""

import pytest

import sweep
from benchmarks.rates import solve

HARMONIC = {"ends": "tethered", "M": 2, "kappa": 1, "zeta": 1}
MORSE = HARMONIC | {"potential": "morse", "depth": 30, "b": 30}


@pytest.mark.parametrize(
    ("method", "chain"),
    [
        ("bridge", HARMONIC | {"b": 2}),
        ("langevin", HARMONIC | {"b": 2, "mass": 1}),
        ("rare", HARMONIC | {"b": 9}),
        ("rare", HARMONIC | {"b": 9, "loading_rate": 1e-8}),
        ("rare", MORSE | {"tension": 0.5}),
    ],
)
def test_the_benchmarks_take_each_method_to_its_stated_error(method, chain):
    solved = solve(sweep.Sweep(**chain, method="auto", rtol=0.1))
    assert solved.method == method and solved.reliable

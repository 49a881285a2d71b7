"""The theory of a whole `Sweep`, and of grids with impossible points."""

import numpy as np
import pytest
import xarray as xr

import sweep
from sweep import Bond, theory

SPEC = sweep.Sweep(ends=["open", "fixed"], M=[3, 5], kappa=2000, threshold={2: [0.9, 1]}, seed=4)


def test_a_sweep_gives_what_each_of_its_chains_does():
    times, shares = theory.mean_time(SPEC, refined=True), theory.bond_probability(SPEC)
    assert times.dims == ("ends", "M", "kappa", "threshold_2") and not times.attrs
    one = {"ends": "open", "M": 5, "kappa": 2000}
    at, chain = one | {"threshold_2": 0.9}, one | {"threshold": {2: 0.9}}
    assert times.sel(at) == theory.mean_time(**chain, refined=True)
    np.testing.assert_array_equal(shares.sel(at)[:4], theory.bond_probability(**chain))
    assert theory.survival([1, 2], SPEC).sel(at)[1] == theory.survival(2, **chain)
    assert theory.survival(times, SPEC, refined=True).shape == times.shape
    assert theory.kramers_time(sweep.Sweep(**chain)) == theory.kramers_time(**chain)


def test_keywords_replace_a_sweeps_arguments(caplog):
    paired = xr.DataArray([1000.0, 2000], dims="x")
    theory.barrier(SPEC, kappa=paired, b=paired / 1e4)
    assert "kappa and b lie along one dimension" in caplog.text
    barriers = theory.barrier(SPEC, ends="open", kappa=[200, 400], threshold={})
    np.testing.assert_allclose(barriers, [[1, 2], [1, 2]])
    with pytest.raises(ValueError, match="unknown key 'seed'"):
        theory.barrier(SPEC, seed=1)
    with pytest.raises(ValueError, match=r"expected a sweep\.Sweep"):
        theory.barrier("open")


def test_a_sweeps_bonds_label_the_result():
    bonds = [Bond.hooke(k, 0.1, name=f"k{k}") for k in (1000, 2000)]
    barriers = theory.barrier(sweep.Sweep(ends="open", M=3, potential=bonds))
    assert barriers.sel(potential="k2000").item() == 10


def test_an_impossible_point_is_nan_with_one_warning(caplog):
    chain = {"ends": "open", "M": 3, "kappa": 2000}
    tension = xr.DataArray([0, 20, 250, 300], dims="f")
    for found in (
        theory.mean_time(**chain, tension=tension),
        theory.mean_time(sweep.Sweep(**chain), tension=tension),
        theory.bond_probability(**chain, tension=tension).isel(bond=0),
    ):
        assert np.isnan(found.values.ravel()).tolist() == [False, False, True, True]
    assert len(caplog.records) == 3
    assert "2 impossible chains. The first: tension=250 breaks" in caplog.messages[0]
    for impossible in (250, [250, 300]):
        with pytest.raises(ValueError, match="tension=250 breaks"):
            theory.mean_time(**chain, tension=impossible)

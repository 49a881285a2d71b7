"""`Bonds` and `Kind`, which the theory and the methods ask about a chain."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate

from sweep._bonds.chain_bonds import Bonds
from sweep._bonds.potentials import POTENTIALS
from sweep._methods.lifetimes.langevin.barrier_profile import barrier_profiles
from sweep._methods.selection import METHODS, SELECTORS
from sweep._model.chain import reduced
from sweep._numerics import groups_of, log_linear
from sweep.theory._general import breaking, constant_tension
from tests.support import cell_of


@pytest.mark.parametrize("name", POTENTIALS)
def test_each_bond_is_tilted_by_its_own_tension(name):
    potential, k, tension = POTENTIALS[name](20.0), np.array([1, 2, 1.0]), np.array([0.2, 0.9, 0.7])
    slack = Bonds.slack((potential,), np.zeros(3, int), k)
    bonds = replace(slack, own_load=tension - 0.2).under(0.2)[:, None]
    x, nudge = np.linspace(-1, 6, 15), 1e-5
    np.testing.assert_allclose(bonds.force(bonds.rest)[:, 0], tension)
    for function, slope in (
        (bonds.tilted_energy, bonds.restoring_force),
        (bonds.restoring_force, bonds.stiffness),
    ):
        assert abs(function(0.0)).max() < 1e-12
        measured = (function(x + nudge) - function(x - nudge)) / (2 * nudge)
        np.testing.assert_allclose(measured, slope(x), atol=1e-7)
    np.testing.assert_allclose(bonds.tilted_energy(bonds.compression_for(5)), 5, rtol=1e-3)
    assert bonds[:, 0].alike.of.tolist() == [0, 2, 1]


def test_a_morse_bond_under_another_force_rests_where_its_formula_says():
    chain = {"ends": "open", "M": 3, "kappa": 1, "b": 20, "potential": "morse", "depth": 18}
    bonds = reduced(cell_of(**chain, stiffness={2: 2})).bonds
    greatest = np.array([1.5, 3])  # k sqrt(depth / 8)
    np.testing.assert_allclose(bonds.greatest_tension, greatest)
    expected = -6 * np.log((1 + np.sqrt(1 - 1.2 / greatest)) / 2)
    np.testing.assert_allclose(bonds.under(1.2).rest, expected)


def test_the_theory_and_the_step_follow_bonds_with_their_own_tensions():
    """Only the chain is made by hand. A Morse bond's barrier under a tension is known exactly."""
    usual = reduced(cell_of(ends="open", M=4, kappa=1, b=40, potential="morse", depth=18))
    loaded = replace(usual.bonds, own_load=np.array([0.1, 0.6, 0.3])).under(0.2)
    chain = replace(usual, bonds=loaded, tension=0.2, gaps=usual.gaps - loaded.rest)

    def barrier(tension):
        root = np.sqrt(1 - tension / 1.5)
        return 18 * root - 6 * tension * np.log((1 + root) / (1 - root))

    tensions, profiles = np.array([0.3, 0.8, 0.5]), barrier_profiles(chain)
    np.testing.assert_allclose(profiles.barrier[profiles.group[0]], barrier(tensions), rtol=1e-6)
    for applied in (0.2, 0.5):
        expected = barrier(applied + 0.6)
        assert breaking.barrier(chain, applied) == pytest.approx(expected, rel=1e-6)
    assert constant_tension.refined(chain)[0].bond_probability.argmax() == 1


def test_cells_that_reduce_to_equal_chains_share_what_is_cached():
    chains = [reduced(cell_of(ends="open", M=4, kappa=800, zeta=zeta)) for zeta in (1, 2)]
    assert barrier_profiles(chains[0]) is barrier_profiles(chains[1])
    assert chains[0] != reduced(cell_of(ends="open", M=4, kappa=801))


@given(st.lists(st.tuples(st.integers(-2, 2), st.sampled_from([0.5, 1, np.inf])), min_size=1))
def test_groups_are_those_of_numpys_unique(rows):
    rows = np.array(rows, float)
    options = dict.fromkeys(["return_index", "return_inverse", "return_counts"], True)
    for found, expected in zip(
        groups_of(*rows.T), np.unique(rows, axis=0, **options)[1:], strict=True
    ):
        np.testing.assert_array_equal(found, expected.ravel())


def test_the_log_linear_integral_is_exact_for_exponentials():
    x, logs = np.array([0, 1, 3, 4.0]), np.array([0, 2, 2, -5.0])
    log_peak, mean_over_peak = log_linear(logs)
    expected = integrate.quad(lambda y: np.exp(np.interp(y, x, logs)), 0, 4, points=x)[0]
    assert np.diff(x) @ (np.exp(log_peak) * mean_over_peak) == pytest.approx(expected)


@pytest.mark.parametrize("ends", ["fixed", "open", "ring", "tethered"])
@pytest.mark.parametrize("more", [{}, {"dt": 1e-6}, {"mass": 1}, {"potential": "lj", "depth": 9}])
def test_a_kind_that_is_not_taken_is_refused_with_a_method_that_takes_it(ends, more):
    cell = cell_of(ends=ends, M=4, kappa=800, **more)
    taking = {method.name for method in METHODS if method.takes(cell.kind)}
    for name, selector in SELECTORS.items():
        refusal = selector.input_refusal(cell)
        if name in taking | {"auto"}:
            assert not refusal
        else:
            assert any(f"method={other!r}" in refusal for other in taking), refusal

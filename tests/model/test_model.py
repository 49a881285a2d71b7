"""Parameters, keys, and what a chain is."""

import platform
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg, stats

import sweep
from sweep._model.cell import PARAMETERS, Cell, cell_key
from sweep._model.grid import cells, dimensions
from sweep._model.ramp import ramp_of
from sweep._model.springs import Springs
from sweep._spec import growth
from tests.support import cell_of

BASE = {"ends": "open", "M": 4, "kappa": 800}
MORSE = {"potential": "morse", "depth": 14}


def test_every_parameter_reaches_the_key_and_the_help():
    changes = [
        {"ends": "tethered"},
        {"M": 5},
        {"kappa": 900},
        *({name: 0.5} for name in ("b", "zeta", "kT", "tension", "loading_rate", "mass")),
        {"dt": 1e-6},
        {"breaks_on": "extension"},
        {"ends": "fixed"},
        {"ends": "fixed", "speed": 0.5},
        MORSE,
        MORSE | {"depth": 15},
        MORSE | {"potential": "lj"},
        {"stiffness": {2: 0.5}},
        {"threshold": {2: 0.5}},
        {"bonds": {2: sweep.Bond.hooke(800, np.inf)}},
        {"flow": 0.5},
        {},
    ]
    assert {name for change in changes for name in change} == set(PARAMETERS)
    keys = {cell_key(cell_of(**BASE | change), "bridge", 0).tobytes() for change in changes}
    assert len(keys) == len(changes)
    assert all(f"\n{name} : " in sweep.Sweep.__doc__ for name in Cell._fields)


def test_a_cell_is_the_same_in_any_grid():
    spec = sweep.Sweep(**BASE, potential=["hooke", "morse"], depth=[9, 14], threshold={2: [0.9, 1]})
    assert list(dimensions(spec)) == ["M", "kappa", "potential", "depth", "threshold_2"]
    assert (spec.method, spec.breaks_on) == ("langevin", "extension")
    assert cells(spec).count(cell_of(**BASE, breaks_on="extension")) == 2
    assert cells(spec)[-2] == cell_of(**BASE | MORSE, threshold={2: 0.9})


def some(*values):
    one = st.sampled_from(values)
    return one | st.lists(one, min_size=1, max_size=3)


GRIDS = st.fixed_dictionaries(
    {"kappa": some(700, 800, 900), "method": st.just("langevin")},
    optional={
        "breaks_on": some("both", "extension"),
        "loading_rate": some(0, 1, 2),
        "threshold": st.dictionaries(st.sampled_from([1, 3]), some(0.8, 1, 1.2)),
    },
).flatmap(
    lambda grid: (
        st.just(grid)
        | st.builds(
            lambda p, d: grid | {"potential": p, "depth": d}, some("hooke", "lj"), some(8, 9)
        )
    )
)


@given(GRIDS, GRIDS)
def test_every_cell_finds_itself_in_a_merged_grid(first, second):
    parts = [sweep.Sweep(**BASE | grid) for grid in (first, second)]
    whole = growth.merge(*parts)
    for part in parts:
        places, sources = growth.match(whole, part)
        assert set(sources) == set(range(len(cells(part)))) and growth.covers(whole, part)
        assert np.array(cells(whole), object)[places].tolist() == [
            list(cells(part)[i]) for i in sources
        ]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"speed": 1}, "ends='open' has none: use loading_rate, or ends='fixed'"),
        ({"ends": "fixed", "loading_rate": [0, 1]}, "ends='fixed' has none: use speed, or ends="),
        ({"ends": "ring", "speed": 1}, "ends='ring' has none: use ends='fixed'"),
        ({"loading_rate": -1, "breaks_on": "extension"}, "never break.*breaks_on='both'"),
        (MORSE | {"loading_rate": -1}, "never break: make loading_rate positive$"),
        ({"potential": "morse"}, "needs depth"),
        (MORSE | {"threshold": {3: 1e4}}, "bond 3 is above the limit of 100"),
        (MORSE | {"depth": 1e-20}, "check that its unit"),
        # a depth / 2, with a = sqrt(kappa / (2 depth))
        (MORSE | {"b": 1, "tension": 38}, "bond 1 can carry.*below 37.4166"),
        (MORSE | {"b": 1, "tension": 20, "stiffness": {3: 0.5}}, "bond 3 can carry.*below 18.708"),
        (MORSE | {"method": "bridge"}, "not potential='morse': use method='langevin'"),
        ({"mass": [0, 1], "dt": 1e-6, "method": "euler"}, "not mass=1: use method='langevin'"),
        ({"method": "auto", "max_time": 1}, "means nothing to method='auto'"),
        ({"threshold": {2: [0.5, 0]}}, "threshold: bond 2.*between 0.01 and"),
    ],
    ids=str,
)
def test_impossible_chains_are_refused_with_the_way_out(arguments, message):
    with pytest.raises(ValueError, match=message):
        sweep.Sweep(**BASE | arguments)


def test_break_forces():
    t = np.array([0, 2.0])
    np.testing.assert_allclose(
        ramp_of(cell_of(**BASE, tension=3, loading_rate=5)).force_at(t), [3, 13]
    )
    walls = {"ends": "fixed", "M": 2, "kappa": 800, "tension": 3, "speed": 0.01}
    # Three springs in series: 1/800 + 1/800 + 1/400 = 1/200.
    np.testing.assert_allclose(ramp_of(cell_of(**walls, stiffness={3: 0.5})).force_at(t), [3, 7])
    morse, a = cell_of(**walls | MORSE | {"tension": 0, "b": 1}), np.sqrt(800 / 28)
    x = np.exp(-a * 0.01 * np.array([2, 20]) / 3)
    expected = [*(28 * a * x * (1 - x)), np.nan]  # in the end the bonds have no rest
    forces = ramp_of(morse).force_at(np.array([2, 20, 1e4]), overstretched=np.nan)
    np.testing.assert_allclose(forces, expected, rtol=1e-6)


@pytest.mark.parametrize(
    ("ends", "M", "stiffness"),
    [
        *(("ring", M, ()) for M in (3, 8, 32)),
        *((ends, M, ()) for ends in ("fixed", "open") for M in (2, 8, 25, 26, 31)),
        *(("ring", 9, ((2, 0.5),)), ("tethered", 7, ())),
        *(("open", 12, ((2, 0.5), (7, 3))), ("fixed", 29, ((1, 0.6), (3, 9)))),
    ],
)
def test_modes_do_not_depend_on_the_librarys_choice_of_basis(ends, M, stiffness, monkeypatch):
    def another_library(H):
        turn = stats.ortho_group.rvs(len(H), random_state=0)
        rates, V = linalg.eigh(turn @ H @ turn.T)
        return rates, turn.T @ V

    usual = (springs := Springs(ends, M, stiffness)).modes
    np.testing.assert_allclose(usual[1] * usual[0] @ usual[1].T, springs.H.toarray(), atol=1e-12)
    monkeypatch.setattr(np.linalg, "eigh", another_library)
    for ours, theirs in zip(usual, Springs(ends, M, stiffness).modes, strict=True):
        np.testing.assert_allclose(ours, theirs, atol=1e-10)


@pytest.mark.skipif(platform.machine() != "x86_64", reason="LAPACK rounds otherwise here")
@pytest.mark.skipif(sys.platform != "linux", reason="NumPy may have another LAPACK here")
@pytest.mark.parametrize("chains", [100, pytest.param(4000, marks=pytest.mark.validate)])
def test_the_signs_of_the_modes_are_those_of_lapack_on_x86(chains):
    rng = np.random.default_rng(0)
    for _ in range(chains):
        ends, M = rng.choice(["fixed", "open"]), int(rng.integers(2, 34))
        bonds = np.unique(rng.integers(1, M, rng.choice([0, 1, 2, 40]))).tolist()
        factors = [10 ** rng.uniform(-4, 2, 40), rng.choice([1e-4, 0.5, 2, 100], 40)]
        springs = Springs(ends, M, tuple(zip(bonds, factors[rng.integers(2)], strict=False)))
        V = np.linalg.eigh(springs.H.toarray())[1]
        np.testing.assert_array_equal(springs.modes[1], V[:, int(ends == "open") :])

"""`Bond`: its formulas, tables, mappings and figure, and b="auto"."""

import math
import pickle

import matplotlib.pyplot as plt
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import interpolate, optimize

import sweep
from kernels.forces import compiled
from kernels.vector import LANES, load, store
from sweep import Bond
from sweep._bonds.mappings import as_mapping, from_mapping
from sweep._bonds.potentials import FORMULAS, POTENTIALS
from sweep._methods.lifetimes.langevin import engine
from sweep._methods.lifetimes.langevin.time_step import usual_step
from sweep._model.chain import reduced
from tests.support import cell_of
from tests.support.bonds import table_of, wells

MORSE = Bond.morse(30, 1, b=30)
E = np.linspace(-6, 30, 300)


def test_the_constructors_give_the_formulas_of_the_force_fields():
    r = np.linspace(3.2, 6, 9)
    lj = Bond.lennard_jones(0.24, sigma=3.4)
    expected = 4 * 0.24 * ((3.4 / r) ** 12 - (3.4 / r) ** 6) + 0.24
    np.testing.assert_allclose(lj.energy(r - 2 ** (1 / 6) * 3.4), expected)
    morse = Bond.morse(88, alpha=1.915)
    np.testing.assert_allclose(morse.energy(r - 4), 88 * (1 - np.exp(-1.915 * (r - 4))) ** 2)
    assert Bond.morse(88, strength=7).force(np.linspace(0, 30, 10**5)).max() == pytest.approx(7)
    assert (Bond.hooke(3, math.inf).energy(2), Bond.hooke(3, 1).force(2)) == (6, 6)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Bond.morse(3), "give one of kappa, alpha, strength"),
        (lambda: Bond.morse(3, 1, alpha=2), "not kappa and alpha"),
        (lambda: Bond.morse(-3, 1), "depth: must be above 0"),
        (lambda: Bond.morse(3, 1, b=math.inf), "b: inf is infinite"),
        (lambda: Bond.hooke(1, "auto"), "no barrier's top"),
        (lambda: Bond.hooke(1, 2, name=5), "name: needs a line of text"),
        (lambda: from_mapping({"kind": "mors"}), "did you mean 'morse'"),
        (lambda: from_mapping({"kind": "hooke", "kappa": 1}), "needs b"),
        (lambda: from_mapping({"kind": "lj", "depth": 1, "sigam": 1}), "did you mean 'sigma'"),
        (lambda: from_mapping({"depth": 1}), "needs a file, or a kind"),
        (lambda: Bond.table(E, E), "has no well"),
        (lambda: Bond.table(E[50:], MORSE.energy(E[50:])), "has no well.*add points"),
        (lambda: Bond.table(E, E[1:]), "equally long"),
        (lambda: Bond.table([1, 2, 3], [1, 0, 1]), "5 different lengths or more, not 3"),
        (lambda: Bond.table([], []), "not 0"),
        (lambda: table_of(MORSE, -6, 30, 20_001), "limit of 20,000"),
        (lambda: Bond.table([*E, 30], [*MORSE.energy(E), 2]), "at the same length, 30: keep one"),
        (lambda: Bond.table(E, np.where(abs(E - 9) < 1, np.inf, E**2)), "no finite energy"),
        (lambda: Bond.table(E, np.maximum(abs(E - 5), 3) ** 2), "flat bottom"),
        (
            lambda: Bond.table(E, np.where(E < 29.8, MORSE.energy(E) - 1e5, 0)),
            "far above the others",
        ),
        (lambda: Bond.morse(8e-20, 64).plot(), "give kT in its units"),
        (lambda: table_of(MORSE, -6, 30, b=37), "beyond the last point.*from the lowest well"),
    ],
)
def test_a_bond_that_cannot_be_is_refused_with_the_cause(make, message):
    with pytest.raises(ValueError, match=message):
        make()


@pytest.mark.parametrize(
    "bond",
    [MORSE, Bond.hooke(2, math.inf), Bond.lennard_jones(3, 1), table_of(MORSE, -6, 30)],
    ids=str,
)
def test_a_bond_comes_back_from_its_mapping_and_its_pickle(bond):
    assert from_mapping(as_mapping(bond)) == pickle.loads(pickle.dumps(bond)) == bond


@settings(max_examples=20)
@given(st.integers(0, 10**6), st.integers(-12, 3), st.integers(-22, 3))
def test_a_table_follows_its_curve_in_any_order_spacing_and_units(seed, length, energy):
    rng, metre, joule = np.random.default_rng(seed), 10.0**length, 10.0**energy
    e = rng.permutation(E + rng.uniform(-0.04, 0.04, len(E)))
    bond = Bond.table((e + 9) * metre, (MORSE.energy(e) - 4e4) * joule)
    assert bond.kappa * metre**2 / joule == pytest.approx(1, abs=1e-3)
    assert bond.b / metre == pytest.approx(e.max(), abs=1e-4)
    inside = np.linspace(-5, 29, 50)
    np.testing.assert_allclose(bond.energy(inside * metre) / joule, MORSE.energy(inside), atol=1e-3)
    np.testing.assert_allclose(
        bond.force(inside * metre) * metre / joule, MORSE.force(inside), atol=1e-3
    )


def test_a_steep_wall_does_not_make_a_coarse_scan_ring():
    bond, e = Bond.lennard_jones(140, sigma=1.363), np.arange(-0.93, 2.5, 0.25)
    inside = np.linspace(0, 2, 200)
    plain = interpolate.CubicSpline(e, bond.energy(e))(inside) - bond.energy(inside)
    assert abs(Bond.table(e, bond.energy(e)).energy(inside)).max() < 200 < abs(plain).max()


def test_the_wall_goes_on_left_of_the_first_point_with_a_continuous_force():
    bond, e = table_of(MORSE, -1, 30), np.linspace(-20, 0, 2001)
    assert (np.diff(force := bond.force(e)) > 0).all() and np.diff(force).max() < 0.02


def test_noise_is_refused_with_its_size_and_smoothing_removes_it():
    noisy = MORSE.energy(E) + np.random.default_rng(0).normal(0, 0.1, len(E))
    with pytest.raises(ValueError, match=r"wells, which look like noise.*smoothing=0\.(09|1)"):
        Bond.table(E, noisy)
    smooth = Bond.table(E, noisy, smoothing=0.1)
    assert abs(smooth.energy(E[20:]) - MORSE.energy(E[20:])).max() < 0.15


def test_a_rough_well_and_a_lower_second_well_get_warnings(caplog):
    e = np.linspace(-6, 30, 2000)
    Bond.table(e, MORSE.energy(e).round(3))
    assert "rough in its well" in caplog.text
    assert Bond.table(E, wells(9, -2, 12, 11, 13)(E)).b == pytest.approx(18, abs=0.01)
    assert "lowest well at the length 11.9" in caplog.text
    Bond.table(E, MORSE.energy(E), smoothing=3)
    assert "smoothing=3 may flatten it" in caplog.text


@pytest.mark.parametrize(("step", "after"), [(0.05, 20), (0.1, -30), (0.2, 10)])
def test_a_scan_ends_before_a_sudden_drop(step, after, caplog):
    bond, e = Bond.morse(88, alpha=1.9), np.arange(-0.4, 1.7, step)
    table = Bond.table(e, np.where(e < 0.81, bond.energy(e), after + (e - 1.3) ** 2))
    assert "drops suddenly" in caplog.text and table.b == pytest.approx(0.8, abs=0.02)
    assert table.energy(np.linspace(0, table.b, 99)).max() == pytest.approx(
        bond.energy(0.8), abs=0.5
    )


def _pulls(scheme, x):
    for n in range(scheme.bonds):
        store(x, n * LANES, FORCE(scheme, n, load(x, n * LANES)).P)  # noqa: F821


def test_the_kernel_gives_each_bond_its_own_force_within_its_table_and_beyond():
    bonds = [table_of(MORSE, -3, 20), Bond.hooke(0.3, 9), Bond.lennard_jones(40, 2, b=9)]
    bonds += [Bond.morse(50, 3, b=9), Bond.table(E, wells(9, 2, 12, 11, 13)(E))]
    exceptions = dict(enumerate(bonds, 1))
    chain = reduced(cell_of(ends="tethered", M=6, potential=MORSE, bonds=exceptions, flow=0.02))
    x = np.random.default_rng(0).uniform(-6, 40, (6, LANES)).astype(np.float32)
    expected = [
        bond.force(rest + own) - 0.01 * (42 - n * (n - 1))
        for n, (bond, rest, own) in enumerate(
            zip([*bonds, MORSE], chain.bonds.rest, x, strict=True), 1
        )
    ]
    formulas = [formula.vector_force for formula in FORMULAS.values()]
    compiled(_pulls, *formulas)(engine.new_scheme(chain, usual_step(chain, 1.0), chain.gaps), x)
    np.testing.assert_allclose(x, expected, rtol=1e-5, atol=1e-5)


@pytest.mark.parametrize(("M", "tension"), [(1, 1.0), (50, 0.3)])
def test_auto_is_where_the_tilted_potential_has_fallen_by_the_margin(M, tension):
    def tilted(e):
        return MORSE.energy(e) - tension * e

    top = optimize.brentq(lambda e: MORSE.force(e) - tension, 5.4, 99)
    b = optimize.brentq(lambda e: tilted(top) - tilted(e) - 9 - math.log(M), top, 999)
    chain = {"ends": "tethered", "M": M, "tension": tension}
    cell = cell_of(**chain, potential=Bond.morse(30, 1))
    assert cell.b == pytest.approx(b, rel=0.01)
    assert cell == cell_of(**chain, potential="morse", depth=30, kappa=1, b="auto")


@pytest.mark.parametrize(
    ("chain", "why"),
    [
        ({"tension": 0}, "so little load.*depends on b: give b"),
        ({"tension": 0, "loading_rate": 1e-60}, "loading_rate=1e-60, depth=.*so little load"),
        ({"ends": "fixed", "tension": 1}, "closed chain relax"),
        ({"potential": table_of(MORSE, -6, 20, b="auto"), "tension": 1}, "before its last point"),
        ({"potential": "hooke", "kappa": 1, "b": "auto"}, "harmonic bond has none"),
        ({"tension": 1, "threshold": {1: 0.9}}, "no b to multiply"),
        ({"potential": "lj", "kappa": 1, "depth": 9, "b": ["auto", 3]}, "cannot share a dimension"),
    ],
)
def test_auto_is_refused_where_the_lifetime_depends_on_b(chain, why):
    with pytest.raises(ValueError, match=why):
        sweep.Sweep(**{"ends": "open", "M": 4, "potential": Bond.morse(30, 1)} | chain)


def tilted_table(*heights, **options):
    """Under a tension of 2, its energy turns at these heights."""
    e = np.linspace(-6, 6 * len(heights), 300)
    return Bond.table(e, wells(*heights)(e) + 2 * e, **options)


@pytest.mark.parametrize(
    ("heights", "low", "high"),
    [((15, 3, 25, 14), 18, 24), ((15, -7, 7, -4), 18, 24), ((25, 5, 8, 0), 6, 12)],
)
def test_auto_lies_beyond_the_last_top_that_matters(heights, low, high):
    bond = tilted_table(*heights, b="auto")
    assert low < cell_of(ends="tethered", M=1, potential=bond, tension=2).b < high


def test_auto_is_refused_beyond_a_second_well_that_the_table_does_not_leave():
    with pytest.raises(ValueError, match="before its last point"):
        cell_of(ends="tethered", M=1, potential=tilted_table(15, 3, 25, b="auto"), tension=2)


def test_auto_is_checked_between_the_ends_of_a_range_too():
    """A narrow second barrier matters only once the tension has lowered the wide first one."""
    turns = interpolate.PchipInterpolator([-6, 0, 12, 18, 19.5, 25.5], [30, 0, 24, 0, 6, 5.5])
    e = np.linspace(-6, 25.5, 300)
    chain = {"ends": "tethered", "M": 1, "potential": Bond.table(e, turns(e) + 2 * e, b="auto")}
    sweep.Sweep(**chain, tension=[2, 3.8])
    with pytest.raises(ValueError, match="tension=3: its tilted curve"):
        sweep.Sweep(**chain, tension=[2, 3, 3.8])


def test_the_figure_marks_rest_top_and_b():
    bond, tension = Bond.morse(8e-20, alpha=2e10), 4e-10  # half its strength
    (ax,) = bond.plot(tension, kT=4e-21).axes
    _, rest, top, b = (line.get_xdata()[0] for line in ax.lines)
    roots = -np.log((1 + np.array([1, -1]) * 0.5**0.5) / 2) / 2e10
    np.testing.assert_allclose([rest, top], roots, rtol=1e-3)
    cell = cell_of(ends="tethered", M=1, potential=bond, tension=tension, kT=4e-21)
    assert b == pytest.approx(cell.b, rel=0.005)
    with pytest.raises(ValueError, match="no rest: it must be below 8e-10"):
        bond.plot(1e-9, kT=4e-21)
    for other in (bond, Bond.hooke(1, math.inf), Bond.hooke(1e3, 1e-9), table_of(MORSE, -6, 30)):
        other.plot(kT=1e-20).canvas.draw()
    plt.close("all")


@pytest.mark.parametrize("name", POTENTIALS)
def test_every_formula_can_be_stored_and_read_again(name):
    bond = from_mapping(as_mapping(Bond(name, 2.0, None if name == "hooke" else 30.0, 9.0, "x")))
    assert (bond.potential, bond.kappa, bond.b) == (name, 2.0, 9.0)

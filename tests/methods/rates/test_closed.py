"""`rare` between walls and on a ring: the equilibrium, bonds that stall, and a cantilever."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, interpolate

import sweep
from sweep import Bond
from sweep._methods.interface.estimate import pooled
from sweep._methods.rates.anharmonic.equilibrium import Sums, densities
from sweep._methods.rates.anharmonic.method import AnharmonicRate
from sweep._methods.rates.anharmonic.models import Models
from sweep._methods.rates.anharmonic.settings import settings_for
from sweep._methods.rates.anharmonic.windows import windows_of
from sweep._model.chain import reduced
from tests.support import cell_of, compute
from tests.support.bonds import exact_time, wells
from tests.support.rates import frequencies, log_rates, until_met

RARE = AnharmonicRate()
UNITS = {"zeta": 1, "kT": 1}


@pytest.mark.parametrize("count", [2, 5, 64])
def test_the_density_of_a_sum_is_the_convolution(count):
    chain = reduced(
        cell_of(**UNITS, ends="ring", M=3, potential=Bond.morse(25, 1, b=30), tension=1)
    )
    limits, drop, step = np.array([[10.0] * 3, [np.inf] * 3]), 0.1, 0.01
    x = np.arange(-800, 1001) * step
    one = np.exp(-chain.bonds[0].tilted_energy(x) - drop * x)
    one[-1] /= 2
    each = densities(chain, np.array([0]), limits, drop)
    assert each.log_norm[0] == pytest.approx(np.log(one.sum() * step), abs=1e-7)
    total = one = one / one.sum()
    for _ in range(count - 1):
        total = np.convolve(total, one)
    sums = Sums(each, np.array([count]), count * each.variance[0])
    for length in (-2, 0, 3):
        expected = np.log(total[800 * count + 100 * length] / step)
        assert sums.log_density(np.array([count]), length) == pytest.approx(expected, abs=1e-5)


@settings(max_examples=60)
@given(
    st.sampled_from(["open", "tethered", "fixed", "ring"]), st.integers(3, 90), st.integers(1, 20)
)
def test_a_window_holds_its_bond_with_its_padding_or_an_end_on_each_side(ends, M, padding):
    cell = cell_of(**UNITS, ends=ends, M=M, kappa=1, b=9, mass=1)
    count = reduced(cell).springs.bond_count
    width = min(count, 2 * padding + 3)
    narrow = settings_for(cell)._replace(padding=padding, window=width)
    windows, bonds = windows_of(reduced(cell), narrow, np.zeros(count, int)), np.arange(count)
    rows, places = windows.bonds[bonds // windows.core], windows.place_of(bonds)
    np.testing.assert_array_equal(rows[bonds, places], bonds)
    for bond, row in enumerate(rows):
        near = bond + np.arange(-padding, padding + 1)
        assert set(near % count if ends == "ring" else near.clip(0, count - 1)) <= set(row)
    at_a_wall = {"tethered": [0], "fixed": [0, count - 1]}.get(ends, [])
    np.testing.assert_array_equal(windows.walled, np.isin(windows.bonds[:, 0], at_a_wall))


@pytest.mark.parametrize(
    ("ends", "M", "breaks_on"),
    [("ring", 3, "extension"), ("fixed", 1, "both"), ("fixed", 6, "both"), ("ring", 80, "both")],
)
def test_heavy_harmonic_beads_cross_a_high_threshold_at_rices_rate(ends, M, breaks_on):
    """A bead that is so heavy seldom turns back within the last kT, and so light seldom rings."""
    mass, E = 2.0, 5000
    springs = reduced(cell_of(**UNITS, ends=ends, M=M, kappa=1, b=1)).springs
    v, D = springs.variance, springs.diffusion
    b = math.sqrt(2 * E * v[0])
    cell = cell_of(**UNITS, ends=ends, M=M, kappa=1, b=b, mass=mass, breaks_on=breaks_on)
    found = until_met(cell, 0.015, method=RARE)
    sides = 2 if breaks_on == "both" and M > 1 else 1  # one bead's two bonds break together
    rates = sides * np.sqrt(D / (mass * v)) / (2 * np.pi)
    assert found.reliable and abs(found.log_mean - E + np.log(rates.sum())) < 4 * found.rel_error
    frequency, error = frequencies(found)
    assert (abs(frequency - rates / rates.sum()) < 4.5 * error).all()


def against_a_spring(bond, spring, tension):
    """One bead between a bond and a spring: its cell, and the energy along its one coordinate."""
    chain = {"ends": "fixed", "M": 1, "potential": bond, "bonds": {2: Bond.hooke(spring, math.inf)}}
    cell = cell_of(**UNITS, **chain, tension=tension)
    rest = reduced(cell).bonds.rest[0]
    return cell, rest, lambda e: bond.energy(e) + spring * (e - rest) ** 2 / 2


# The spring, the tension, b, and whether a rate can give the mean time.
STALLS = {
    "it slides to b": (0.005, 1.4, 60, True),
    "no top at all": (0.2, 1.4, 20, True),
    "near the greatest tension, held by a stiff spring": (1, 2.7, 14, True),
    "a flat shoulder": (0.107, 2.3, 32, True),
    "a shallow stall, from which it heals": (0.04, 1.9, 55, True),
    "it heals many times, as b is above the top": (0.04, 1.9, 70, True),
    "it stalls far below b": (0.05, 2.1, 80, True),
    "a brief stall, from which it never heals": (0.03, 2.0, 80, True),
    "a long stall": (0.03, 2.0, 92, False),
    "a longer stall than the wait for it": (0.03, 2.0, 110, False),
}


@pytest.mark.parametrize("rtol", [0.03, pytest.param(0.005, marks=pytest.mark.validate)])
@pytest.mark.parametrize("name", STALLS)
def test_a_bond_that_stalls_gives_the_right_time_or_is_not_reliable(name, rtol):
    spring, tension, b, by_rate = STALLS[name]
    cell, rest, energy = against_a_spring(Bond.morse(60, 1, b=b), spring, tension)
    if not by_rate:
        assert RARE.start_refusal(cell) or not until_met(cell, 0.2, method=RARE).reliable
        return
    found = until_met(cell, rtol, method=RARE)
    off = found.log_mean - np.log(exact_time(energy, tension, -10, rest, b))
    print(f"\n{name}: {off:+.2%} +- {found.rel_error:.2%}", end=" ")
    assert found.reliable and abs(off) < 4 * found.rel_error


def test_a_cantilever_pulls_a_morse_bond_as_the_quadrature_says(client):
    """The expected hazard is 1 over the exact mean time, with the wall at rest where it is."""
    bond, spring, speed = Bond.morse(140, 1, b=70), 0.004, 1e-8
    chain = {"ends": "fixed", "M": 1, "potential": bond, "bonds": {2: Bond.hooke(spring, math.inf)}}
    spec = sweep.Sweep(**UNITS, **chain, speed=speed, rtol=0.001)
    found = sweep.compare(sweep.run(spec, client=client, progress=False)).squeeze()

    forces, logs, times = np.linspace(1.9, 3.1, 25), [], []
    for force in forces:
        _, rest, energy = against_a_spring(bond, spring, force)
        logs.append(-np.log(exact_time(energy, force, -10, rest, bond.b)))
        times.append((rest + force / spring) / speed)
    t = np.linspace(times[0], times[-1], 20_001)
    hazard = np.exp(interpolate.CubicSpline(np.array(times) * speed, logs)(t * speed))
    intact = np.exp(-integrate.cumulative_trapezoid(hazard, t, initial=0))
    assert hazard[0] * t[0] < 1e-5 and intact[-1] < 1e-9
    force = np.interp(t, times, forces)
    assert found.method == "rare" and found.reliable
    assert abs(found.mean_time / (t[0] + np.trapezoid(intact, t)) - 1) < 4 * found.rel_error
    assert abs(found.mean_force - force[0] - np.trapezoid(intact, force)) < 4 * found.force_error


@pytest.mark.parametrize("chain", [{"ends": "fixed", "mass": 10}, {"ends": "ring"}], ids=str)
def test_a_window_gives_the_rate_of_the_whole_chain(chain, monkeypatch):
    bonds = {"potential": Bond.morse(900, 1, b=170), "stiffness": {2: 0.99, 30: 0.98}}
    cell = cell_of(**UNITS, **chain, **bonds, M=50, tension=9)
    count, usual = reduced(cell).springs.bond_count, settings_for(cell)
    assert usual.window < 0.7 * count
    ours, a = pooled(log_rates(cell, 20_000))
    whole = usual._replace(padding=count, window=count)
    monkeypatch.setattr("sweep._methods.rates.anharmonic.estimator.settings_for", lambda _: whole)
    theirs, b = pooled(log_rates(cell, 20_000, seed=1))
    assert abs(ours - theirs) < 4 * np.hypot(a, b) < 0.13


@pytest.mark.parametrize(("M", "probe"), [(40, 1e-2), (40, 1e-6), (300, 1e-6)])
def test_the_bonds_outside_a_window_keep_their_variance_beside_a_soft_cantilever(M, probe):
    bonds = {"potential": Bond.hooke(1, 6), "bonds": {"last": Bond.hooke(probe, math.inf)}}
    cell = cell_of(**UNITS, **bonds, ends="fixed", M=M, mass=0.5)
    narrow = settings_for(cell)._replace(padding=8, window=18)
    wells = Models(reduced(cell), narrow).of(M - 1, 0.0).excursions.equilibrium
    assert wells.drawn == 19 and wells.width[-1] == pytest.approx(math.sqrt(M + 1 - 18), rel=1e-3)


def with_a_well_under_compression():
    e = np.linspace(-14, 8, 600)
    return Bond.table(e, wells(10, 1, 30)(-e), b=7.9)


def test_a_table_that_the_fixed_length_can_hold_between_two_wells_is_refused():
    chain = UNITS | {"M": 2, "potential": Bond.morse(300, 2, b=4), "method": "rare"}
    chain |= {"bonds": {2: with_a_well_under_compression()}}
    with pytest.raises(ValueError, match=r"two lengths at one tension.*'langevin'"):
        sweep.plan(sweep.Sweep(**chain, ends="fixed"))
    assert sweep.plan(sweep.Sweep(**chain, ends="tethered")).methods == ["rare"]


def test_a_table_with_two_wells_against_a_spring_gives_the_quadrature():
    e, energy = np.linspace(-7, 24, 311), wells(9, 6, 17, 6)
    cell, rest, total = against_a_spring(Bond.table(e, energy(e) + 0.75 * e), 0.01, 0.75)
    assert not RARE.start_refusal(cell)
    found = until_met(cell, 0.03, method=RARE)
    off = found.log_mean - np.log(exact_time(total, 0.75, -7, rest, 24))
    assert found.reliable and abs(off) < 4 * found.rel_error


@pytest.mark.parametrize(
    ("ends", "M", "depth", "b", "tension"),
    [("fixed", 5, 10, 20, 1.084), ("fixed", 3, 20, 19.5, 1.562), ("ring", 4, 20, 19.5, 1.562)],
)
def test_a_short_chain_whose_well_lies_past_a_bonds_own_top_is_simulated(
    ends, M, depth, b, tension
):
    """The draws would leave out most of that well, and the rate would be tens of times too high."""
    chain = {"ends": ends, "M": M, "kappa": 1, "potential": "morse", "depth": depth, "b": b}
    cell = cell_of(**UNITS, **chain, tension=tension)
    assert not RARE.estimate(cell, compute(cell, 4, "rare")).reliable
    spec = sweep.Sweep(**UNITS, **chain, tension=tension, method="auto", rtol=0.03)
    assert sweep.plan(spec).methods == ["langevin"]


def test_a_wall_that_brings_a_short_chain_near_its_greatest_tension_is_simulated():
    chain = {"ends": "fixed", "M": 3, "kappa": 1, "potential": "morse", "depth": 20, "b": 19.5}
    assert sweep.plan(sweep.Sweep(**UNITS, **chain, speed=1e-4)).methods == ["langevin"]


def test_a_ramp_without_rates_is_refused_for_its_own_reason():
    chain = {"ends": "fixed", "M": 1, "kappa": 1, "potential": "morse", "depth": 30, "b": 20}
    with pytest.raises(ValueError, match="lower b"):
        sweep.plan(sweep.Sweep(**UNITS, **chain, speed=1e-15, method="rare"))

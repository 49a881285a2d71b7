"""Worm-like linkers, and the warning of a linker that breaks."""

import math

import numpy as np
import pytest
from scipy import integrate

import sweep
from sweep import Bond, theory
from sweep._bonds.potentials import WormLike
from sweep._methods.rates.slow_ramp.method import SlowRamp
from tests.support import cell_of, compute
from tests.support.bonds import HARD, by_auto, exact_time
from tests.support.linkers import PROTEIN, marko_siggia, standard_errors_apart
from tests.support.rates import until_met

CHAIN = {"ends": "tethered", "M": 2, "zeta": 1, "tension": 0.9}
MORSE, WORM = Bond.morse(14, 1, b=12), Bond.worm_like(40, 2)


def test_the_force_is_marko_and_siggias_at_each_temperature_and_the_energy_its_work():
    dna, e = Bond.worm_like("700 nm", "50 nm"), np.linspace(0, 690e-9, 20_001)
    as_text = [f"{x!r} m" for x in e[::2000].tolist()]
    for kelvin in (278, 350):
        force = marko_siggia(e, 700e-9, 50e-9, 1.380649e-23 * kelvin)
        work = integrate.cumulative_simpson(force, x=e, initial=0)
        given = {"temperature": f"{kelvin} K"}
        np.testing.assert_allclose(dna.force(as_text, **given), force[::2000], rtol=1e-9)
        np.testing.assert_allclose(dna.energy(as_text, **given), work[::2000], rtol=1e-8)


@pytest.mark.parametrize("persistence_lengths", [0.5, 14, 1e6])
def test_the_rest_the_curvature_and_the_kernels_force_are_those_of_the_force(persistence_lengths):
    worm = WormLike(persistence_lengths)
    tensions = worm.length * np.array([-3, 0, 1e-6, 1, 1e3, 1e8])
    np.testing.assert_allclose(worm.force(worm.rest(tensions)), tensions, rtol=1e-9)
    u, h = np.linspace(-1, 0.99, 50), 1e-5
    before, here, after = (worm.force((u + x) * worm.length) / worm.length for x in (-h, 0, h))
    np.testing.assert_allclose(worm.curvature(u * worm.length), (after - before) / 2 / h, rtol=1e-5)
    force, bend = worm.vector_force(u)
    np.testing.assert_allclose(force, here, rtol=1e-8)
    np.testing.assert_allclose(bend, (after - 2 * here + before) / h**2, rtol=1e-3)


def test_each_temperature_of_a_sweep_has_its_own_linker():
    chain = CHAIN | {"potential": MORSE, "bonds": {2: WORM}}
    for kT in (0.5, 2):
        ((_, linker),) = cell_of(**chain, kT=kT).bonds
        assert linker.kappa == pytest.approx(marko_siggia(1e-6, 40, 2, kT) / 1e-6, rel=1e-5)


def test_a_chain_of_linkers_with_one_bond_is_the_same_cell_either_way():
    chain = CHAIN | {"M": 3}
    assert cell_of(**chain, potential=WORM, bonds={2: MORSE}) == cell_of(
        **chain, potential=MORSE, bonds={(1, 3): WORM}
    )


def test_one_bead_between_a_bond_and_a_linker_lives_as_long_as_quadrature_says():
    bond, tension = Bond.morse(12, 1, b=12), 0.9
    cell = cell_of(ends="fixed", M=1, zeta=1, potential=bond, bonds={2: WORM}, tension=tension)
    e = np.linspace(-30, 39.9, 200_001)
    pull = marko_siggia(e, 40, 2, 1)
    work, slack = integrate.cumulative_trapezoid(pull, e, initial=0), np.interp(tension, pull, e)
    rest = np.interp(tension, bond.force(x := np.linspace(0, 3, 10_001)), x)

    def energy(x):
        return bond.energy(x) + np.interp(slack + rest - x, e, work)

    expected = exact_time(energy, 0, rest - 6, rest, 12)
    times = compute(cell, 3000, "langevin")["first_passage_time"]
    assert abs(times.mean() - expected) < 4 * times.std() / math.sqrt(len(times))


def test_dna_handles_in_an_optical_trap_give_the_reference_force():
    (row,) = HARD["handles"]
    found, method = by_auto(cell_of(**row["cell"]), 0.003)
    assert (method.name, found.reliable) == ("rare", True)
    assert found.force.mean == pytest.approx(row["mean_force"], rel=0.01, abs=0)
    assert theory.mean_force(**row["cell"], refined=True) == pytest.approx(
        row["mean_force"], rel=0.02, abs=0
    )


CARBON = Bond.morse("360 kJ/mol", alpha="1.915 per angstrom")
PULLED = {"ends": "fixed", "M": 1, "zeta": "140 Da/ps", "temperature": "300 K", "speed": "1 um/s"}


@pytest.mark.parametrize(("contour", "persistence"), [(30, 0.4), (1e3, 0.4), (700, 50), (16e3, 50)])
def test_a_covalent_bond_that_breaks_as_its_linker_goes_taut_has_the_force_of_quadrature(
    contour, persistence
):
    """The force comes in the last few per cent of the pull, or the last thousandth."""
    linker = Bond.worm_like(f"{contour} nm", f"{persistence} nm")
    chain = PULLED | {"potential": Bond.morse("360 kJ/mol", alpha="19 per nm", b="0.2 nm")}
    chain |= {"bonds": {2: linker}}
    kT, forces = 300 * 1.380649e-23, np.linspace(2e-9, 5e-9, 601)
    rates = theory.rate(**chain | {"speed": "0 m/s"}, tension=[f"{F} N" for F in forces.tolist()])
    e = contour * 1e-9 * (1 - np.geomspace(0.5, 1e-4, 20_001))
    x = np.linspace(0, 0.036e-9, 2001)
    length = np.interp(forces, marko_siggia(e, contour * 1e-9, persistence * 1e-9, kT), e)
    length += np.interp(forces, chain["potential"].force([f"{y} m" for y in x.tolist()]), x)
    intact = np.exp(-integrate.cumulative_trapezoid(rates, length / 1e-6, initial=0))
    expected = forces[0] + np.trapezoid(intact, forces)
    assert theory.mean_force(**chain) == pytest.approx(expected, rel=1e-3, abs=0)
    assert sweep.plan(sweep.Sweep(**chain)).methods == ["rare"]


def test_behind_microns_of_dna_the_forces_error_is_that_of_the_rate():
    """For a Gumbel distribution, the rate's logarithm changes by 1 in 0.78 of its width."""
    errors = []
    for linker in (Bond.worm_like("30 nm", "0.4 nm"), Bond.worm_like("16 um", "50 nm")):
        found, _ = by_auto(cell_of(**PULLED, potential=CARBON, bonds={2: linker}), 0.01)
        errors.append(found.force.error / (0.78 * found.force.std))
    assert 0.003 < errors[0] < 0.015 and errors[1] == pytest.approx(errors[0], rel=0.3)


def test_a_chain_that_every_method_refuses_gets_a_reason():
    chain = PULLED | {"potential": CARBON, "bonds": {2: Bond.worm_like("16 um", "50 nm")}}
    with pytest.raises(ValueError, match="give a tension to start from"):
        sweep.plan(sweep.Sweep(**chain | {"speed": "1e5 m/s"}))


@pytest.mark.slow
def test_behind_a_protein_linker_rare_agrees_with_langevin():
    assert abs(standard_errors_apart(cell_of(**PROTEIN), 1500)) < 4


def test_a_ramp_that_must_first_drag_a_slack_linker_taut_is_not_called_exact():
    chain = {"ends": "tethered", "M": 2, "zeta": 1, "potential": Bond.morse(30, 1, b=25)}
    found = {
        contour: until_met(
            cell_of(**chain, bonds={2: Bond.worm_like(contour, 20)}, loading_rate=1e-5),
            0.01,
            method=SlowRamp(),
        )
        for contour in (40, 20_000)
    }
    assert found[40].reliable and found[40].rel_error < 0.015
    assert not found[20_000].reliable or found[20_000].rel_error > 0.05


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"bonds": {2: Bond.worm_like(2, 40)}}, "check the order of its lengths"),
        ({"bonds": {2: Bond.worm_like(1, 1e-3)}}, "persistence_length over sqrt"),
        ({"potential": WORM}, "no bond can break"),
        ({"potential": "worm_like", "kappa": 1}, "potential"),
        (
            {"potential": Bond.hooke(1, 4), "bonds": {2: WORM}, "method": "bridge"},
            "an anharmonic Bond",
        ),
    ],
)
def test_a_linker_that_cannot_serve_is_refused_with_the_cause(arguments, message):
    with pytest.raises(ValueError, match=message):
        sweep.Sweep(**CHAIN | {"potential": MORSE} | arguments)


def test_base_pairs_are_not_taken_for_a_printers_points():
    with pytest.raises(ValueError, match="a base pair of DNA"):
        Bond.worm_like("100 bp", "50 nm")


def linker_as_table(b):
    e = np.linspace(-20, 39, 300)
    return Bond.table(e, WORM.energy(e), b=b)


@pytest.mark.parametrize(
    ("linker", "breaks"),
    [
        (Bond.hooke(0.05, 22), True),
        (linker_as_table(30), True),
        (Bond.hooke(0.05, 60), False),
        (WORM, False),
        (Bond.morse(9, 1, b=12), False),  # weak, but no linker
    ],
    ids=str,
)
def test_a_linker_that_takes_the_breaks_is_warned_of_everywhere(linker, breaks, client, caplog):
    spec = sweep.Sweep(**CHAIN, potential=MORSE, bonds={2: linker}, replicas=30)
    warning = "bond 2 looks like a linker"
    assert any(warning in text for text in sweep.plan(spec).warnings) == breaks
    theory.mean_time(spec)
    assert caplog.text.count(warning) == breaks
    ds = sweep.run(spec, client=client, progress=False)
    assert caplog.text.count(warning) == 2 * breaks
    assert (warning in sweep.compare(ds).note.item()) == breaks
    assert caplog.text.count(warning) == 3 * breaks

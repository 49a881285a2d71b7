"""Chains drawn from the whole range that `Sweep` accepts: every answer is sound or explained."""

import numpy as np
import pytest

from sweep import theory
from sweep._bonds.potentials import POTENTIALS
from sweep._errors import InputError
from sweep._model.springs import ENDS
from sweep.theory._dispatch import barrier_of, paper_theory, refined_theory, rough_log_time
from tests.support import cell_of

pytestmark = pytest.mark.filterwarnings("error")


def draw(rng):
    def decades(usual, extreme=None):
        return float(10 ** rng.uniform(*(extreme if extreme and rng.random() < 0.3 else usual)))

    ends, potential = str(rng.choice(list(ENDS))), str(rng.choice(["hooke", *POTENTIALS]))
    M = int(rng.choice([1, 2, 3, 5, 20, 140]))
    chain = {"ends": ends, "M": M, "kappa": 1, "zeta": 1, "potential": potential}
    chain["b"] = greatest = decades((0, 2), (-5, 4))
    if potential == "hooke":
        chain["breaks_on"] = str(rng.choice(["both", "extension"]))
    else:
        chain["depth"] = decades((0.5, 2.5), (-2, 7))
        greatest = POTENTIALS[potential](chain["depth"]).greatest_tension
    for name in ("stiffness", "threshold"):
        chain[name] = {int(rng.integers(M)) + 1: decades((-2, 2)) for _ in range(rng.integers(3))}
    share = rng.choice([0, rng.random(), 1 - decades((-8, 0)), decades((-8, 0)), -decades((-2, 2))])
    chain["tension"] = float(share * greatest * min([1, *chain["stiffness"].values()]))
    chain["mass"] = decades((-2, 3), (-8, 8)) * (rng.random() < 0.4)
    chain["dt"] = decades((-5, -0.3)) * (rng.random() < 0.2)
    if ENDS[ends].ramp and rng.random() < 0.5:
        chain[ENDS[ends].ramp] = decades((-8, 12), (-249, 0)) * (-1 if rng.random() < 0.15 else 1)
    return chain


def accepted(seed):
    rng = np.random.default_rng(seed)
    while True:
        try:
            return cell_of(**(chain := draw(rng))), chain
        except InputError:
            continue


def check(cell):
    assert np.isfinite(rough_log_time(cell)) and barrier_of(cell) >= 0
    assert cell.kind.ramped or 0 < refined_theory(cell).thermalisation_time < np.inf
    for found in (refined_theory(cell), paper_theory(cell)):
        if np.isnan(found.log_time):
            assert found.note and not cell.kind.gaussian
            continue
        assert found.bond_probability.min() >= 0
        assert found.bond_probability.sum() == pytest.approx(1)
        if found.log_time > 600:
            continue
        mean = np.exp(found.log_time)
        whole = found.survival(mean * np.array([0, 0.1, 0.5, 1, 2, 30]))
        assert whole[0] == 1 and (np.diff(whole) <= 0).all() and whole[-1] <= 1 / 30  # Markov
        if cell.kind.ramped:
            assert np.isfinite([found.std_time, found.mean_force, found.std_force]).all()


@pytest.mark.parametrize("seed", range(70))
def test_any_chain_gets_an_answer(seed):
    check(accepted(seed)[0])


@pytest.mark.validate
def test_many_more_chains_get_an_answer():
    for seed in range(70, 700):
        check(accepted(seed)[0])


@pytest.mark.parametrize("seed", range(15))
def test_units_do_not_matter(seed):
    _, chain = accepted(seed)
    length, time, energy = 2.0**-30, 2.0**-20, 2.0**-68  # near 1 nm, 1 us and 4 pN nm
    force, friction = energy / length, energy * time / length**2
    units = {"b": length, "dt": time, "kT": energy, "depth": energy, "tension": force}
    units |= {"kappa": force / length, "zeta": friction, "mass": friction * time}
    units |= {"loading_rate": force / time, "speed": length / time}
    scaled = {n: x * units[n] if n in units else x for n, x in (chain | {"kT": 1}).items()}
    np.testing.assert_allclose(
        theory.log_mean_time(**scaled, refined=True) - np.log(time),
        theory.log_mean_time(**chain, refined=True),
        rtol=1e-6,
        atol=1e-3,
    )


@pytest.mark.parametrize("refined", [False, True])
@pytest.mark.parametrize("ends", ["open", "tethered"])
def test_a_faster_ramp_breaks_sooner_and_at_a_higher_force(ends, refined):
    chain = {"ends": ends, "M": 7, "kappa": 1, "zeta": 1, "b": 9, "breaks_on": "extension"}
    chain |= {"loading_rate": np.logspace(-18, -0.5 if not refined else 11, 40), "refined": refined}
    assert (np.diff(theory.mean_time(**chain)) < 0).all()
    assert (np.diff(theory.mean_force(**chain)) > 0).all()

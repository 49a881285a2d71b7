"""The theory gives its doubts to those who call it, once, with the values that they concern."""

import math

import numpy as np
import pytest

import sweep
from sweep import Bond, theory
from tests.support.bonds import HARD

ONE = {"ends": "tethered", "M": 1, "zeta": 1, "potential": Bond.morse(60, 1), "tension": 1.2}
STEADY = (theory.mean_time, theory.log_mean_time, theory.rate, theory.bond_probability)


@pytest.mark.parametrize("function", STEADY, ids=lambda function: function.__name__)
def test_one_warning_names_only_the_chains_in_doubt(function, caplog):
    assert np.isfinite(function(**ONE, mass=[1, 1e6, 1e7], refined=True)).all()
    (message,) = caplog.messages
    assert "friction" in message and message.endswith("mass=1000000; mass=10000000.")


def test_a_sound_chain_gets_no_warning(caplog):
    for refined in (False, True):
        theory.mean_time(**ONE, mass=[0, 1], refined=refined)
        theory.mean_time(ends="open", M=8, kappa=4000, refined=refined)
    assert not caplog.messages


def test_a_sweeps_doubts_come_in_one_warning_of_bounded_length(caplog):
    spec = sweep.Sweep(**ONE | {"tension": [1.2, 2.7]}, mass=np.geomspace(1e6, 1e7, 10))
    theory.survival([1, 2, 3], spec, refined=True)
    (message,) = caplog.messages
    assert "tension=1.2" in message and "tension=2.7" in message and "more, up to" in message
    assert 1 < len(message.splitlines()) < 6 and len(message) < 2000


def test_soft_bonds_do_not_hide_weak_friction(caplog):
    chain = {
        "M": 30,
        "potential": Bond.hooke(0.003, math.inf),
        "bonds": {1: Bond.morse(60, 1, b=70)},
    }
    theory.mean_time(**ONE | chain, mass=1e5, refined=True)
    assert "friction" in caplog.text


def test_a_time_that_jumps_with_the_tension_is_doubted_on_both_sides(caplog):
    e = np.linspace(-9, 70, 317)
    pocket = Bond.table(e, ONE["potential"].energy(e) - 18 * np.exp(-(((e - 24) / 2) ** 2)), b=68)
    chain = ONE | {"M": 10, "potential": pocket, "tension": [1.357, 1.3575]}
    theory.mean_time(**chain, refined=True)
    (message,) = caplog.messages
    assert "tension=1.357" in message.replace("1.3575", "") and "tension=1.3575" in message


@pytest.mark.parametrize("refined", [False, True])
def test_a_ramp_over_two_waits_is_doubted(refined, caplog):
    chain = HARD["ramps"][0]["cell"]
    theory.mean_force(**chain, refined=refined)
    theory.force_density([2.0, 3.0], **chain, refined=refined)
    assert ["more than one well" in message for message in caplog.messages] == [True, True]

"""Loads in time against a lattice, and long chains on their pivots against single ones."""

import itertools

import numpy as np
import pytest

import sweep
from sweep import Bond
from tests.support.loads import HOOKE, UNITS, distances_from_monte_carlo, monte_carlo, on_a_lattice

pytestmark = pytest.mark.validate

_PHASE = np.linspace(0, 1, 61)
SHAPES = {
    "triangle": ([0, 0.5, 1], [0, 1, 0]),
    "square": ([0, 1e-6, 0.8, 0.8 + 1e-6, 1], [0, 1, 1, 0, 0]),
    "sawtooth": ([0, 0.8, 0.8 + 1e-6, 1], [0, 1, 0, 0]),
    "ramp": ([0, 1], [0, 1]),
    "three sines": (_PHASE, np.sin(3 * np.pi * _PHASE) ** 2),
}


def test_a_reliable_chance_is_within_its_error_of_the_lattices():
    bonds = [(Bond.morse(60, kappa=1, b=70), 0.7, 1.7), (Bond.hooke(1, 9), 0, 3.5)]
    found = []
    for (bond, low, high), (times, shape), duration in itertools.product(
        bonds, SHAPES.values(), np.geomspace(10, 1e5, 9)
    ):
        history = {
            "time": duration * np.array(times),
            "tension": low + (high - low) * np.array(shape),
        }
        spec = sweep.Sweep(ends="tethered", M=1, potential=bond, breaks_on="extension", **UNITS)
        result = sweep.under_load(spec, history).squeeze()
        true = on_a_lattice(bond.energy, -6, bond.b, history, steps=6000 // len(times), sites=2000)
        chance, error = result.break_probability.item(), result.break_probability_error.item()
        found.append((result.reliable.item(), abs(chance / true - 1), abs(chance - true) / error))
    reliable, off, in_errors = np.transpose(found)
    good = reliable > 0
    print(f"\n{good.sum()} of {len(good)} reliable; the worst is {off[good].max():.2%} off,")
    print(f"and {in_errors[good].max():.2f} errors; {(off[~good] < 0.02).sum()} others within 2 %")
    assert good.sum() > 20 and in_errors[good].max() < 2


@pytest.mark.parametrize(
    ("N", "special"), [(600, {300: 0.95}), (1500, {500: 0.88}), (240, {60: 0.9, 180: 0.9})]
)
def test_long_chains_on_pivots_agree_with_single_ones(N, special):
    history, strengths = (
        {"time": [0, 1e11, 3e11], "flow": [0, 40 / N**2, 0]},
        {0.5: 0.6, 1: 0.3, 4: 0.1},
    )
    b = 12 * np.array([special.get(n, 1) for n in range(1, N)])
    chains = monte_carlo(
        np.random.default_rng(N), b, 6000, history, strengths, cycles=6, points=150
    )
    spec = sweep.Sweep(**HOOKE | {"b": 12}, M=N, threshold=special)
    found = sweep.fragment(spec, {N: 1}, history=history, cycles=6, strengths=strengths).squeeze()
    # A special bond leaves a sharp peak, which the pivots blur, so no bin may end at one.
    bins = N * (np.arange(14) - 0.5) / 12 + 0.25
    distances = distances_from_monte_carlo(found, chains, np.array([*special]) - 1, bins)
    print(f"\n{N}: at most {abs(distances).max():.1f} errors; {found.note.item()}")
    assert found.reliable and abs(distances).max() < 4

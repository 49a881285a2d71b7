"""The true errors of `auto`'s steps, and a hunt for a wrong `reliable` time among its results."""

import json
import math

import numpy as np
import pytest

from benchmarks.random_chains import random_chain
from sweep import Bond
from sweep._methods.interface.method import Goal
from sweep._methods.lifetimes.langevin.automatic import AutomaticLangevin, _tier
from sweep._methods.lifetimes.langevin.method import Langevin
from sweep._methods.lifetimes.method import relative_std
from sweep._model.chain import reduced
from tests.support import awkward, cell_of, compute
from tests.support.langevin import UNITS, mean_with, quarter_of
from tests.support.rates import until_met

pytestmark = pytest.mark.validate

AUTO = AutomaticLangevin()
E = np.linspace(-2.5, 30, 800)
WALL = Bond.table(E, Bond.morse(24, 1).energy(E) + np.exp(-(E + 1.5) / 0.4), b=25)


def chain(ends, M, potential, depth, tension, b, **more):
    bonds = {"potential": potential, "depth": depth, "tension": tension, "b": b}
    return cell_of(**UNITS, ends=ends, M=M, **bonds, **more)


CHAINS = {
    "open, 2 beads": chain("open", 2, "morse", 24, 1.03, 30),
    "open, 8 beads": chain("open", 8, "morse", 24, 0.93, 28),
    "open, 8 beads, mass 1": chain("open", 8, "lj", 30, 0.95, 31, mass=1),
    "open, 2 beads, mass 10,000": chain("open", 2, "morse", 20, 0.8, 30, mass=1e4),
    "open, 2 beads, mass 30, 7 kT": chain("open", 2, "morse", 24, 0.84, 45, mass=30),
    "tethered, 200 beads, mass 0.3": chain("tethered", 200, "lj", 40, 1.35, 36, mass=0.3),
    "ring, 150 beads": chain("ring", 150, "morse", 24, 1.2, 27.7),
    "ring, 134 beads, mass 3": chain("ring", 134, "lj", 29.6, 1.2, 30.8, mass=2.88),
    "ring, 100 beads, mass 80": chain("ring", 100, "morse", 67, 2.3, 46, mass=80),
    "fixed, 12 beads, mass 5": chain("fixed", 12, "morse", 80, 2.85, 36, mass=5),
    "ring, 60 beads, b on a slope": chain("ring", 60, "morse", 24, 1.2, 20),
    "ring, 11 beads, a slow slide": chain("ring", 11, "lj", 60, 2.132, 43.82, mass=0.115),
    "fixed, 6 beads, b uphill": chain("fixed", 6, "morse", 29.56, 1.821, 30.76, mass=0.91),
    "open, 8 beads, mass 2, b short of the top": chain("open", 8, "morse", 24, 0.9, 8, mass=2),
    "open, 6 harmonic beads, mass 20": cell_of(**UNITS, ends="open", M=6, b=3, mass=20),
    "a table with a steep wall": cell_of(
        ends="tethered", M=2, zeta=1, potential=WALL, tension=1.38
    ),
    "the same with mass 20": cell_of(
        ends="tethered", M=2, zeta=1, potential=WALL, tension=1.1, mass=20
    ),
    "a weak bond in a flow, mass 10": cell_of(
        ends="open",
        M=20,
        zeta=1,
        potential=Bond.morse(200, 1, b=80),
        bonds={10: Bond.morse(24, 1, b=30)},
        flow=0.022,
        mass=10,
    ),
    "a rising force, 10 beads": chain("tethered", 10, "morse", 60, 0, 44, loading_rate=2e-4),
    "a moving wall, 60 beads, mass 5": chain("fixed", 60, "lj", 80, 1, 50, speed=0.05, mass=5),
}


def true_error(cell, step, precision):
    """The mean time over that with a step four times shorter, less 1; and its standard error."""
    _, scatter = mean_with(cell, step, 1000, seed=2)
    replicas = int(2.2 * 1000 * (scatter / precision) ** 2)
    long, a = mean_with(cell, step, replicas)
    short, b = mean_with(cell, quarter_of(cell, step), replicas, seed=1)
    return long / short - 1, math.hypot(a, b)


def scheme_of(step):
    if step.capped:
        return "corrected" if step.corrected else "capped"
    return "BAOAB" if step.friction else "Heun"


@pytest.mark.parametrize("name", CHAINS)
def test_the_longest_step_has_no_more_error_than_is_stated(name):
    """That of the first replicas. Its error is the easiest to see, and the others' scale down."""
    tier = _tier(cell := CHAINS[name], 0)
    off, error = true_error(cell, tier.step, min(0.0028, 0.01 * relative_std(cell)))
    print(f"\n{name}: {scheme_of(tier.step)}, {tier.step.h:.3g}", end=", ")
    print(f"stated {tier.error:.2%}, true {off:+.2%} +- {error:.2%}", end=" ")
    assert error <= 0.003 and abs(off) < tier.error + 2 * error


def affordable_chains(count):
    """Seeded chains of formulas, of which `langevin` gives 1 % within about two seconds."""
    for seed in range(1000, 10**6):
        cell = cell_of(**random_chain(seed, beads=(1, 200), most_kT=200 if seed % 3 == 0 else 9))
        cost = Langevin().cost(cell, Goal(None, 0.01, np.inf))
        if cell.depth and cost.of(cost.needed) < 2e9:
            yield seed, cell
            if not (count := count - 1):
                return


def test_no_reliable_time_of_a_random_chain_differs_from_that_of_langevin_by_name():
    scores = []
    for seed, cell in affordable_chains(150):
        found = until_met(cell, 0.01, method=AUTO)
        usual = Langevin().estimate(cell, compute(cell, found.used, "langevin", seed))
        if found.reliable:
            error = math.hypot(found.rel_error, usual.rel_error)
            scores.append((found.log_mean - usual.log_mean) / error)
    print(f"\n{len(scores)} random chains are reliable: in standard errors,", end=" ")
    print(f"the mean is {np.mean(scores):+.2f}, the worst {np.abs(scores).max():.1f}", end=" ")
    assert len(scores) > 130 and np.abs(scores).max() < 4


def with_a_stiff_bond(seed):
    """Morse bonds and a far stiffer one, harmonic or not, whose barrier is somewhat higher."""
    rng = np.random.default_rng(seed)
    tension, k, barrier = rng.uniform(1.2, 1.4), awkward.between(rng, 2, 100), rng.uniform(3, 14)
    stiff = Bond.hooke(k, (2 * barrier / k) ** 0.5 + tension / k)
    if seed % 2:
        stiff = Bond.morse(barrier + 3, k, b=4 * (2 * (barrier + 3) / k) ** 0.5)
    chain = {"ends": "tethered", "M": 4, "zeta": 1, "mass": rng.choice([0, 0.3, 10])}
    return cell_of(**chain, tension=tension, potential=Bond.morse(24, 1, b=28), bonds={2: stiff})


def test_no_reliable_time_of_a_chain_with_a_stiff_bond_differs_from_that_of_langevin_by_name():
    scores = []
    for cell in map(with_a_stiff_bond, range(30)):
        found = until_met(cell, 0.02, method=AUTO)
        usual = Langevin().estimate(cell, compute(cell, found.used, "langevin", seed=1))
        scores.append(
            (found.log_mean - usual.log_mean) / math.hypot(found.rel_error, usual.rel_error)
        )
    print(f"\na stiff bond: the worst by {np.abs(scores).max():.1f} standard errors", end=" ")
    assert np.abs(scores).max() < 4


def mixed_chains(count):
    """Seeded chains with a linker, with one weak bond among springs, or in a flow."""
    for seed in range(2000, 10**6):
        rng, given = np.random.default_rng(seed), random_chain(seed, beads=(4, 40), most_kT=9)
        if "depth" not in given or {"speed", "loading_rate"} & set(given):
            continue
        M, spring = given["M"], Bond.hooke(awkward.between(rng, 0.03, 10), math.inf)
        place = int(rng.integers(1, M - 1))
        if given["ends"] in ("ring", "fixed") or seed % 3 == 0:
            given["bonds"] = {place: spring}
        elif seed % 3 == 1:
            weak = Bond.morse(given.pop("depth"), 1, b=given.pop("b"))
            given |= {"bonds": {place: weak}, "potential": spring, "kappa": None}
        else:
            per_tension = (8 if given["ends"] == "open" else 2) / (M * (M + 1))
            given |= {"flow": given["tension"] * per_tension, "tension": 0}
        cell = cell_of(**given)
        cost = AUTO.cost(cell, Goal(None, 0.01, np.inf))
        if cost.of(cost.needed) < 3e8 and _tier(cell, 0).step.capped:
            yield cell
            if not (count := count - 1):
                return


def test_the_longest_steps_of_mixed_chains_have_no_more_error_than_is_stated():
    shares, beyond = [], []
    for cell in mixed_chains(24):
        tier = _tier(cell, 0)
        off, error = true_error(cell, tier.step, 0.005)
        shares.append(off / tier.error)
        beyond.append((abs(off) - tier.error) / error)
    print(f"\nmixed chains: the true error is {np.mean(shares):+.2f} of that stated,", end=" ")
    print(f"and at worst {max(beyond):+.1f} standard errors beyond it", end=" ")
    assert max(beyond) < 3


@pytest.mark.parametrize("family", ["wall", "pocket", "kink", "linker"])
def test_no_reliable_time_of_an_awkward_chain_is_wrong_with_long_steps(family):
    """Each is taken as far as its true time is known, where that is affordable."""
    scores = []
    for row in json.loads(awkward.FILE.read_text()):
        if row["family"] != family:
            continue
        cell, rtol = awkward.awkward_cell(row), max(row["rel_error"], 0.02)
        steps = row["mean_time"] / cell.time_unit / _tier(cell, 1).step.h
        if steps * reduced(cell).springs.M / rtol**2 > awkward.WORK:
            continue
        if (found := until_met(cell, rtol, seed=1, method=AUTO)).reliable:
            off = found.log_mean - math.log(row["mean_time"])
            scores.append(off / math.hypot(found.rel_error, row["rel_error"]))
    print(f"\n{family}: {len(scores)} reliable, the worst by {np.abs(scores).max():.1f}", end=" ")
    assert len(scores) >= 20 and np.abs(scores).max() < 4

"""The 95 % intervals of `fit` cover the truth, in seeded sets of measurements."""

import math

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import sweep
from sweep import Bond
from tests.support import cell_of, compute
from tests.support.measurements import (
    HANDLE,
    bell,
    clamps,
    cusp,
    errors_off,
    pulls_through_a_handle,
    ramps,
    rupture_forces,
)

pytestmark = pytest.mark.validate

SETS = 200


def check_cover(sets, true, model, **arguments):
    fits = [sweep.fit(data, model, **arguments) for data in sets]
    print(f"\n{sum(fit.reliable for fit in fits)} of {len(fits)} reliable;", end=" ")
    covers = {}
    for name, value in true.items():
        low, high = np.array([fit.interval(name) for fit in fits]).T
        covers[name] = np.mean((low < value) & (value < high))
        print(f"{name} {covers[name]:.1%}", end=" ")
    assert len(fits) == SETS
    assert all(abs(x - 0.95) < 3 * math.sqrt(0.95 * 0.05 / SETS) for x in covers.values())


def drawn(draw):
    return (draw(np.random.default_rng([35, i])) for i in range(SETS))


def test_ramps_with_a_threshold():
    def draw(rng):
        return ramps(rng, cusp(1, -8, 20), 30, [0.01, 1, 100], 600).query("force > 3")

    check_cover(drawn(draw), {"x": 1, "log_k0": -8, "barrier": 20}, "dhs", kT=1, min_force=3)


def test_ramps_that_turn_back_and_are_then_not_listed():
    def draw(rng):
        data = ramps(rng, bell(1, -6), 20, [0.3, 1], 400)
        return data.assign(max_force=rng.uniform(5, 8, len(data))).query("force < max_force")

    check_cover(drawn(draw), {"x": 1, "log_k0": -6}, "bell", kT=1)


def test_censored_clamps_with_a_dead_time():
    def draw(rng):
        return clamps(rng, bell(1, -6), [1, 2, 4, 6], 200, longest=50).query("lifetime > 0.3")

    check_cover(drawn(draw), {"x": 1, "log_k0": -6}, "bell", kT=1, min_time=0.3)


def test_polyproteins_whose_domains_unfold_one_by_one():
    def draw(rng):
        """After each unfolding the force drops to 0. The weakest of those that are left is next."""
        count = np.tile(np.arange(8, 0, -1), 25)
        forces = [rupture_forces(rng, bell(1, -9), 20, np.ones(n)).min() for n in count]
        return pd.DataFrame({"force": forces, "count": count})

    check_cover(drawn(draw), {"x": 1, "log_k0": -9}, "bell", kT=1, loading_rate=1)


def test_groups_of_rows_that_are_not_independent():
    def draw(rng):
        """Each row shares its chance with its group to a part, and is still true to the rate."""
        group = np.repeat(np.arange(30), 10)
        normal = math.sqrt(0.3) * rng.normal(size=30)[group] + math.sqrt(0.7) * rng.normal(size=300)
        force = np.log1p(-stats.norm.logsf(normal) * math.exp(7))
        return pd.DataFrame({"force": force, "group": group})

    check_cover(drawn(draw), {"x": 1, "log_k0": -7}, "bell", kT=1, loading_rate=1)


def test_pulls_through_a_worm_like_linker():
    true = {"depth": HANDLE["potential"].depth, "alpha": HANDLE["potential"].arguments["alpha"]}
    start = HANDLE | {"potential": Bond.morse("70 pN nm", alpha="5 per nm", b="2 nm")}
    sets = drawn(lambda rng: pulls_through_a_handle(rng, 200))
    check_cover(sets, true, sweep.Sweep(**start), free=list(true))


SIMULATED = {"ends": "tethered", "M": 2, "zeta": 1, "potential": Bond.morse(20, alpha=0.2, b=25)}
ROUGH = sweep.Sweep(**SIMULATED | {"potential": Bond.morse(30, alpha=0.15, b=25)})


def simulated(rows, **load):
    """By set and row."""
    found = compute(cell_of(**SIMULATED, **load), SETS * rows, "langevin")
    return found["first_passage_time"].astype(float).reshape(SETS, rows)


def test_censored_clamps_that_langevin_has_simulated():
    forces, rows, longest = [0.7, 0.85], 40, 50_000
    times = np.hstack([simulated(rows, tension=force) for force in forces])
    sets = (
        pd.DataFrame({"force": np.repeat(forces, rows), "lifetime": np.minimum(x, longest)}).assign(
            broken=x < longest
        )
        for x in times
    )
    print(f"\n{np.mean(times > longest):.0%} censored", end="")
    check_cover(sets, {"depth": 20, "alpha": 0.2}, ROUGH, free=["depth", "alpha"])


def test_ramps_with_a_threshold_that_langevin_has_simulated():
    forces = 1e-5 * simulated(80, loading_rate=1e-5)
    sets = (pd.DataFrame({"force": x[x > 0.65]}) for x in forces)
    print(f"\n{np.mean(forces < 0.65):.0%} below the threshold", end="")
    arguments = {"free": ["depth", "alpha"], "loading_rate": 1e-5, "min_force": 0.65}
    check_cover(sets, {"depth": 20, "alpha": 0.2}, ROUGH, **arguments)


@pytest.mark.parametrize(
    ("chain", "load", "values"),
    [
        ({"M": 8}, "loading_rate", [0.001, 0.004]),
        ({"M": 5, "ends": "open"}, "loading_rate", [0.0005, 0.005]),
        ({"M": 3, "mass": 0.5}, "loading_rate", [0.001, 0.004]),
        ({"M": 6}, "tension", [3.6, 4.3]),
        ({"M": 2}, "tension", [3.5, 4.6]),
        ({"M": 1}, "loading_rate", [0.005, 0.03]),
        ({"M": 12, "potential": Bond.morse(40, alpha=1, b=3)}, "tension", [10.3, 11.3]),
        ({"M": 4, "potential": Bond.morse(14, alpha=1, b=6)}, "loading_rate", [0.0002, 0.001]),
        (
            {"M": 10, "ends": "open", "potential": Bond.morse(30, alpha=1, b=5)},
            "tension",
            [6.6, 7.5],
        ),
    ],
    ids=str,
)
def test_the_errors_hold_where_the_theorys_outweigh_those_of_many_rows(chain, load, values):
    """The barriers at the breaks are low, which is where the theory is least accurate."""
    chain = {"ends": "tethered", "zeta": 1, "potential": Bond.morse(20, alpha=1, b=4)} | chain
    parts = []
    for value in values:
        times = compute(cell_of(**chain, **{load: value}), 4000, "langevin")["first_passage_time"]
        rows = {"force": value * times, "loading_rate": value}
        parts.append(
            pd.DataFrame({"force": value, "lifetime": times} if load == "tension" else rows)
        )
    fit = sweep.fit(pd.concat(parts).astype(float), sweep.Sweep(**chain), free=["depth", "alpha"])
    off, depth = errors_off(fit, depth=chain["potential"].depth, alpha=1), fit.values["depth"]
    print(
        f"\ndepth {depth:.2f} +- {fit.errors['depth']:.2f}, {off:.1f} off; {fit.note:.60}", end=" "
    )
    assert off < 3

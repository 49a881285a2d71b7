"""`rare` against `langevin`, behind worm-like linkers."""

import math

import numpy as np
import pytest

from sweep import Bond
from sweep._methods.interface.method import Goal
from sweep._methods.selection import SELECTORS
from tests.support import cell_of
from tests.support.awkward import between
from tests.support.linkers import PROTEIN, standard_errors_apart
from tests.support.rates import goal

pytestmark = pytest.mark.validate

REPLICAS = 2000


@pytest.mark.parametrize(
    "more",
    [
        {},
        {"speed": "0 m/s", "tension": "45 pN"},
        {"speed": "0 m/s", "tension": "40 pN", "ends": "tethered"},
    ],
    ids=str,
)
def test_behind_a_protein_linker_rare_agrees_with_langevin(more):
    chain = PROTEIN | more
    if chain["ends"] == "tethered":
        chain["bonds"] = {2: chain["bonds"][2]}
    assert abs(standard_errors_apart(cell_of(**chain), 10_000, 0.005)) < 4


def behind_a_linker(rng):
    """A Morse bond and a linker that is from slack to nearly rigid, with a ramp or without."""
    depth, persistence = rng.uniform(14, 24), between(rng, 0.3, 100)
    linker = Bond.worm_like(persistence * between(rng, 1, 300), persistence)
    chain = {"ends": "tethered", "M": 2, "zeta": 1, "bonds": {2: linker}}
    chain |= {"potential": Bond.morse(depth, 1, b=3 * math.sqrt(2 * depth))}
    chain |= {"tension": rng.uniform(0.1, 0.5) * math.sqrt(depth / 8)}
    if rng.random() < 0.3:
        chain["mass"] = between(rng, 0.3, 30)
    if rng.random() < 0.4:
        chain |= {"ends": "fixed", "bonds": {2: linker, 3: Bond.hooke(0.01, math.inf)}}
    if rng.random() < 0.6:
        rate = between(rng, 1e-6, 1e-4)
        chain |= {"speed": 100 * rate} if chain["ends"] == "fixed" else {"loading_rate": rate}
    elif chain["ends"] == "fixed":  # no cantilever, so that the force comes all at once
        speed = linker.arguments["contour_length"] * between(rng, 1e-6, 1e-4)
        chain |= {"M": 1, "bonds": {2: linker}, "tension": 0, "speed": speed}
    return cell_of(**chain)


def both_reach(cell):
    """The cost is in nanoseconds on the reference machine, so that all pick the same chains."""
    rare, langevin = (
        SELECTORS["rare"].choose(cell, goal(0.01)),
        SELECTORS["langevin"].choose(cell, goal(0.01)),
    )
    if rare.start_refusal(cell) or rare.warning(cell, goal(0.01)) or langevin.start_refusal(cell):
        return False
    return langevin.cost(cell, Goal(REPLICAS, 0.01, np.inf)).of(REPLICAS) < 1e10


def test_no_reliable_time_behind_a_linker_is_wrong():
    rng = np.random.default_rng(0)
    cells = filter(both_reach, (behind_a_linker(rng) for _ in range(150)))
    off = np.array([standard_errors_apart(cell, REPLICAS) for cell in cells])
    known = off[np.isfinite(off)]
    print(f"\n{len(known)} of {len(off)} reliable; standard errors apart:", end=" ")
    print(f"worst {abs(known).max():.1f}, mean {known.mean():+.2f}, spread {known.std():.2f}")
    assert len(known) >= 20 and abs(known).max() < 4

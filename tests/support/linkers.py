"""Chains with worm-like linkers, and `rare` set against `langevin` on them."""

import math

from sweep import Bond
from sweep._methods.selection import SELECTORS
from tests.support import compute
from tests.support.rates import goal, until_met

# A weak bond, 8 nm of unfolded protein and a cantilever, pulled so fast that it can be simulated.
PROTEIN = {
    "ends": "fixed",
    "M": 2,
    "potential": Bond.morse("60 pN nm", alpha="4 per nm", b="1.2 nm"),
    "bonds": {2: Bond.worm_like("8 nm", "0.4 nm"), 3: Bond.hooke("10 pN/nm", "inf")},
    "zeta": "1e-6 pN s/nm",
    "temperature": "298 K",
    "tension": "10 pN",
    "speed": "30 um/s",
}


def marko_siggia(extension, contour_length, persistence_length, kT):
    u = extension / contour_length
    return kT / persistence_length * (1 / (4 * (1 - u) ** 2) - 1 / 4 + u)


def standard_errors_apart(cell, replicas, rtol=0.01):
    """Of the mean times of `rare` and `langevin`. It is NaN if the first is not reliable."""
    rare = until_met(cell, rtol, method=SELECTORS["rare"].choose(cell, goal(rtol)))
    if not rare.reliable:
        return math.nan
    times = compute(cell, replicas, "langevin")["first_passage_time"]
    off = rare.log_mean - math.log(times.mean())
    error = math.hypot(rare.rel_error, times.std() / times.mean() / math.sqrt(replicas))
    print(f"\nrare over langevin: {off:+.2%} +- {error:.2%}", end=" ")
    return off / error

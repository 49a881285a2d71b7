"""Seeded random chains, of the kinds and over the ranges that reach.json has."""

import math
from typing import Any

import numpy as np
from scipy import optimize

import sweep
from sweep._bonds.potentials import POTENTIALS
from sweep._model.grid import cells
from sweep._model.springs import ENDS
from sweep.theory._dispatch import barrier_of, refined_theory

_RAMPS = {"loading_rate": (1e-10, 1e-2), "speed": (1e-8, 10)}


def _between(rng: np.random.Generator, low: float, high: float) -> float:
    """Evenly in the logarithm, to four digits."""
    return float(f"{np.exp(rng.uniform(np.log(low), np.log(high))):.4g}")


def _with_barrier(
    chain: dict[str, Any], name: str, low: float, high: float, barrier: float
) -> dict[str, Any]:
    """The chain with that value of one argument which gives it this barrier."""

    def excess(value: float) -> float:
        return barrier_of(*cells(sweep.Sweep(**chain, **{name: value}))) - barrier

    return chain | {name: float(f"{optimize.brentq(excess, low, high, rtol=1e-6):.4g}")}


def _draw(rng: np.random.Generator, beads: tuple[int, int], most_kT: float) -> dict[str, Any]:
    ends, potential = (str(rng.choice(list(words))) for words in (ENDS, POTENTIALS))
    chain = {"ends": ends, "M": round(_between(rng, *beads)), "kappa": 1, "zeta": 1}
    chain |= {"breaks_on": "extension", "method": "auto"}
    if rng.random() < 0.5:
        chain["mass"] = _between(rng, 0.1, 400)
    barrier = _between(rng, 3, most_kT)
    if potential == "hooke":
        chain = _with_barrier(chain, "b", 1, 30, barrier)
    else:
        depth = _between(rng, 1.1 * barrier, 25 * barrier)
        chain |= {"potential": potential, "depth": depth, "b": round(math.sqrt(32 * depth), 2)}
        greatest = POTENTIALS[potential](depth).greatest_tension
        chain = _with_barrier(chain, "tension", 0, 0.999 * greatest, barrier)
    if (ramp := ENDS[ends].ramp) and rng.random() < 1 / 3:
        chain[ramp] = _between(rng, *_RAMPS[ramp])
    return chain


def random_chain(
    seed: int, beads: tuple[int, int] = (4, 1000), most_kT: float = 200
) -> dict[str, Any]:
    """The arguments of a `Sweep`: the first of this seed that is accepted, and can reach `b`."""
    rng = np.random.default_rng(seed)
    while True:
        try:
            chain = _draw(rng, beads, most_kT)
            if not refined_theory(*cells(sweep.Sweep(**chain))).stalls:
                return chain
        except ValueError:  # it is refused, or no tension leaves it that barrier
            continue

"""What a cell will cost, from the refined theory and a count of the kernels' operations.

The constants are nanoseconds on the machine of docs/performance.md, where `make bench` checks
them. A few milliseconds of timing scale them to the machine at hand.
"""

import time
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import special

from sweep._chain import Cell, Chain, reduced
from sweep._methods import rare_design, tuning
from sweep._spec.model import Sweep
from sweep.theory._predictions import refined_theory

_PROBE_NS = 13.0  # one of NumPy's normal deviates, on that machine
_NARROW_VECTORS = 1.5  # the slowdown without AVX-512
_LONGEST = 200.0  # logarithm: costs stay finite, and hopeless


class Cost(NamedTuple):
    each: float  # core-seconds for a replica, or a batch
    needed: int  # replicas, or the batches expected
    idle: float  # core-seconds lost in empty lanes as the cell ends
    lanes: int

    def of(self, count: int) -> float:
        return self.each * count + self.idle if count else 0.0


@cache
def _nanosecond() -> float:
    """Seconds here for a nanosecond there."""
    from numpy._core._multiarray_umath import __cpu_features__ as features

    rng, out, timings = np.random.default_rng(0), np.zeros(20_000), []
    for _ in range(9):
        began = time.perf_counter()
        rng.standard_normal(out=out)
        timings.append((time.perf_counter() - began) / len(out))
    return float(np.median(timings)) / _PROBE_NS * (1 if features["AVX512F"] else _NARROW_VECTORS)


def _along_chain(chain: Chain) -> tuple[float, float]:
    """A step and a midpoint of one replica."""
    bonds = chain.springs.bonds
    if tuning.is_short(chain):
        return (95 + 3.0 * bonds * -(-bonds // tuning.LANES),) * 2
    taps = 1.45 if chain.springs.ends == "ring" else 1
    return 80 + 3.6 * taps * bonds, 80 + 2.6 * taps * bonds


def _midpoints_per_step(chain: Chain, levels: tuning.Levels) -> float:
    """An interval is halved about when the mean of its ends lies within reach of a face."""
    h = levels.step / 2.0 ** np.arange(levels.halvings)[:, None]
    v, D = chain.springs.variance, chain.springs.diffusion
    reach = np.sqrt(levels.reach[:-1, None] + D * h / 2)
    spread = np.sqrt(v * (1 + np.exp(-D * h / v)) / 2)
    near = sum(special.ndtr((reach - gaps) / spread).sum(axis=1) for gaps in chain.gaps)
    return float((-np.expm1(-near) * levels.step / h[:, 0]).sum())


def _replica(chain: Chain, method: str, lifetime: float, broken: float) -> tuple[float, float]:
    """The part that is spent across lanes, and the rest."""
    M, bonds = chain.springs.M, chain.springs.bonds
    if method == "euler":
        return (lifetime / chain.dt + 32) * (1.0 + 0.6 * M), 150 + 3 * M
    levels = tuning.levels(chain, tuning.longest_step(chain))
    steps = lifetime / levels.step + 1
    step, midpoint = _along_chain(chain)
    # The bridge is about half as often near a face as equilibrium suggests, being absorbed there.
    midpoints = steps * _midpoints_per_step(chain, levels) * 0.8 + broken * levels.halvings
    if tuning.is_short(chain):
        return steps * (1.2 + 0.75 * bonds + 0.035 * bonds**2), 250 + midpoints * midpoint
    return 0, steps * step + midpoints * midpoint


def _batch(cell: Cell, chain: Chain) -> float:
    design = rare_design.design(cell)
    step, midpoint = _along_chain(chain)
    survivors = min(1, 1.5 / design.spread)
    first = 4 * midpoint if design.probe else 0
    second = (0.3 if design.probe else 1) * 3 * design.settle.halvings * midpoint
    drawing = 150 + 45 * chain.springs.bonds
    return 4e5 + design.samples * (
        drawing + first + second + survivors * design.settle_steps * step
    )


def cost(spec: Sweep, cell: Cell, max_time: float) -> Cost:
    chain = reduced(cell)
    if spec.method == "rare":
        batches = rare_design.batches_expected(cell, spec.rtol)
        return Cost(_batch(cell, chain) * _nanosecond(), batches, 0, 1)
    mean = np.exp(min(refined_theory(cell).log_time, _LONGEST))
    broken = float(-np.expm1(-max_time / cell.time_unit / mean))
    across, rest = _replica(chain, spec.method, float(mean * broken), broken)
    lanes = tuning.lanes(chain, spec.method)
    # The last k replicas hold all the lanes for 1 + 1/2 + ... + 1/k mean lifetimes.
    last = min(lanes, spec.replicas)
    idle = lanes - last + broken * lanes * sum(1 / k for k in range(2, last + 1))
    return Cost(
        (across + rest) * _nanosecond(), spec.replicas, idle * across * _nanosecond(), lanes
    )

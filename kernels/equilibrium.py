"""Draw a chain's extensions at equilibrium with one bond held, at a cost linear in M.

The covariance is that of independent bonds, with their total length fixed if it is. An Euler
chain has (dt/2) B (1 - H dt/2)^-1 B' on top of that. All of this is in float64.
"""

import math
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from kernels.jit import helper
from kernels.vector import Floats

Doubles: TypeAlias = NDArray[np.float64]


class Equilibrium(NamedTuple):
    """A chain's equilibrium. Beads are numbered so that H is banded, and bead M is every wall."""

    behind: NDArray[np.int64]  # by bond: e = x[ahead] - x[behind]
    ahead: NDArray[np.int64]
    k: Doubles
    root: Doubles  # k^-1/2
    slack: Doubles  # each bond's share of a change in the total length; 0 if that is free
    dt: float
    factor: Doubles  # L L' = 1 - H dt/2. By column: 1 / L[i, i], L[i + 1, i] and L[i + 2, i]
    modes: Doubles  # from extensions to a short chain's modes; empty for a long chain
    beads: Doubles  # scratch, with room for the wall and one more


@helper
def _stretch(chain: Equilibrium, scale: float, e: Doubles) -> None:
    """Move the beads by `scale` times `chain.beads`."""
    x = chain.beads
    x[len(chain.factor)] = 0
    for n in range(len(e)):
        e[n] += scale * (x[chain.ahead[n]] - x[chain.behind[n]])


@helper
def _pull_apart(chain: Equilibrium, bond: int) -> None:
    """Set `chain.beads` to a unit force that stretches one bond."""
    x = chain.beads
    for i in range(len(x)):
        x[i] = 0
    x[chain.ahead[bond]], x[chain.behind[bond]] = 1, -1


@helper
def _solve_forwards(chain: Equilibrium) -> None:
    """Multiply `chain.beads` by the inverse of L."""
    x, L = chain.beads, chain.factor
    for i in range(len(L)):
        x[i] *= L[i, 0]
        x[i + 1] -= L[i, 1] * x[i]
        x[i + 2] -= L[i, 2] * x[i]


@helper
def _solve_backwards(chain: Equilibrium) -> None:
    """Multiply `chain.beads` by the inverse of L's transpose."""
    x, L = chain.beads, chain.factor
    for i in range(len(L) - 1, -1, -1):
        x[i] = (x[i] - L[i, 2] * x[i + 2] - L[i, 1] * x[i + 1]) * L[i, 0]


@helper
def draw(chain: Equilibrium, noise: Floats, e: Doubles) -> None:
    """Draw the extensions, from a normal deviate for each bond and, with dt, one for each bead."""
    total = 0.0
    for n in range(len(e)):
        e[n] = noise[n] * chain.root[n]
        total += e[n]
    for n in range(len(e)):
        e[n] -= total * chain.slack[n]
    if chain.dt:
        for i in range(len(chain.factor)):
            chain.beads[i] = noise[len(e) + i]
        _solve_backwards(chain)
        _stretch(chain, math.sqrt(chain.dt / 2), e)


@helper
def hold(chain: Equilibrium, bond: int, value: float, variance: float, e: Doubles) -> None:
    """Turn a draw into one that is conditional on a bond's extension."""
    force = (value - e[bond]) / variance
    e[bond] += force / chain.k[bond]
    for n in range(len(e)):
        e[n] -= force / chain.k[bond] * chain.slack[n]
    if chain.dt:
        _pull_apart(chain, bond)
        _solve_forwards(chain)
        _solve_backwards(chain)
        _stretch(chain, force * chain.dt / 2, e)


@helper
def drift(chain: Equilibrium, e: Doubles, bond: int) -> float:
    """A bond's mean speed. Leaves the force on each bead in `chain.beads`."""
    x = chain.beads
    for i in range(len(x)):
        x[i] = 0
    for n in range(len(e)):
        x[chain.ahead[n]] -= chain.k[n] * e[n]
        x[chain.behind[n]] += chain.k[n] * e[n]
    x[len(chain.factor)] = 0
    return float(x[chain.ahead[bond]] - x[chain.behind[bond]])


@helper
def step(chain: Equilibrium, noise: Floats, e: Doubles) -> None:
    """Take one Euler-Maruyama step."""
    drift(chain, e, 0)
    for i in range(len(chain.factor)):
        chain.beads[i] += math.sqrt(2 / chain.dt) * noise[i]
    _stretch(chain, chain.dt, e)


@helper
def nudge(chain: Equilibrium, bond: int, by: float, e: Doubles) -> None:
    """Move a bond's free beads apart, each by the same length."""
    _pull_apart(chain, bond)
    _stretch(chain, by, e)


@helper
def place(chain: Equilibrium, e: Doubles, state: Floats, start: int) -> None:
    """Write the chain from `state[start]` on, as its modes or as its beads."""
    for s in range(len(chain.modes)):
        total = 0.0
        for n in range(len(e)):
            total += chain.modes[s, n] * e[n]
        state[start + s] = total
    if len(chain.modes):
        return
    M, position = len(chain.factor), 0.0
    if chain.behind[0] < M:
        state[start + chain.behind[0]] = 0
    for n in range(len(e)):
        position += e[n]
        if chain.ahead[n] != M and chain.ahead[n] != chain.behind[0]:
            state[start + chain.ahead[n]] = position

"""The rate of a chain whose bonds are independent at equilibrium, in independent batches.

Every break begins with a leg of time t, after a quiet spell, that takes a bond past its mark at the
barrier's top, or breaks it. The dynamics are reversible, so for x drawn from equilibrium

    rate t = E[(a leg from x does that) (going on, a bond breaks before the next quiet spell)
               (with its velocities reversed, x leads to a quiet spell before any mark or break)]

Only points just short of a mark contribute, so one bond is drawn there and weighted.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from kernels import excursions
from kernels.excursions import BROKE, ONE_LEG, TO_BREAK, TO_MARK, Excursions
from kernels.forces import compiled
from kernels.vector import LANES, Floats, Words, zeros
from sweep._methods.interface.task import Indices
from sweep._methods.lifetimes.langevin import time_step as steps
from sweep._methods.lifetimes.langevin.barrier_profile import compressed, energy_of
from sweep._methods.lifetimes.langevin.engine import new_scheme, new_walls, reach
from sweep._methods.rates.anharmonic.settings import design
from sweep._model.cell import Cell
from sweep._model.chain import Chain, reduced
from sweep._model.springs import Array

_QUANTILES = 4096  # stand for the equilibrium of a bond that is not at its mark
_DEPTH, _DEEPEST = 1.7, 6.0  # of a start below its mark, mean and most, in spreads


class Wells(NamedTuple):
    """The bonds' equilibria short of their marks."""

    log_norm: Array  # by bond
    first: NDArray[np.int64]  # by bond: where its quantiles begin
    quantiles: Floats  # rows of `_terms`


def _terms(chain: Chain, mobility: float, bond: Any, x: Array) -> Array:
    """Extension, pull and the pull's slope, along the last axis."""
    k, e, potential = chain.springs.k[bond], chain.rest[bond] + x, chain.potential
    pull = k * potential.force(e) - chain.tension if chain.smooth else k * x
    return np.stack([x, mobility * pull, mobility * k * potential.curvature(e)], axis=-1)


def _wells(chain: Chain, mobility: float, marks: Array) -> Wells:
    k, rest = chain.springs.k, chain.rest
    _, bonds, kind = np.unique(
        np.column_stack([k, *marks]), axis=0, return_index=True, return_inverse=True
    )
    norms, quantiles = [], []
    for n, stiff in zip(bonds, compressed(chain, k[bonds], rest[bonds], 30), strict=True):
        ends = np.array([max(stiff, -marks[1, n]), min(marks[0, n], -1e6 * stiff)])
        first, last = np.arcsinh(ends / -stiff)
        x = -stiff * np.sinh(np.linspace(first, last, 2 * _QUANTILES))
        density = np.exp(-energy_of(chain, k[n], rest[n], x))
        below = np.append(0, np.cumsum(np.diff(x) * (density[1:] + density[:-1]) / 2))
        levels = (np.arange(_QUANTILES) + 0.5) / _QUANTILES * below[-1]
        norms.append(below[-1])
        quantiles.append(_terms(chain, mobility, n, np.interp(levels, below, x)))
    kind = kind.ravel()
    return Wells(np.log(norms)[kind], kind * _QUANTILES, np.concatenate(quantiles, dtype="f4"))


class Estimator:
    """It holds scratch space, so each thread needs its own."""

    def __init__(self, cell: Cell) -> None:
        self._cell, self._chain = cell, (chain := reduced(cell))
        self._design = plan = design(chain)
        h, rows = plan.step, 3 * chain.springs.bonds + 1
        self._mobility = steps.mobility(chain, h)
        self._wells = _wells(chain, self._mobility, plan.marks)
        self._follow = compiled(excursions.follow, chain.potential.vector_force)
        self._model = Excursions(
            new_scheme(chain, h, plan.breaks - reach(chain, h)),
            breaks=new_walls(chain, h, plan.breaks),
            marks=new_walls(chain, h, plan.marks),
            wells=new_walls(chain, h, plan.wells),
            leg=plan.leg,
            quiet=plan.quiet,
            generator=zeros((4, LANES), np.uint32),
            noise=zeros((chain.springs.M + 1, LANES)),
            state=zeros((rows, LANES)),
            spare=zeros((rows, LANES)),
            slot=np.zeros(LANES, np.int64),
            quiet_legs=zeros(LANES, np.uint32),
        )
        # The faces, as flat arrays. Each is drawn about as often as it is crossed.
        side, self._bond = np.nonzero(np.isfinite(plan.marks))
        self._sign, self._mark = 1 - 2 * side, plan.marks[side, self._bond]
        self._spread = plan.spread[self._bond]
        logs = self._log_density(self._bond, self._sign * self._mark) + 2 * np.log(self._spread)
        self._chance = np.exp(logs - np.logaddexp.reduce(logs))
        self._run(np.zeros((0, rows), np.float32), ONE_LEG)  # compiles

    def _log_density(self, bond: NDArray[np.int64], x: Array) -> Array:
        energy = energy_of(self._chain, self._chain.springs.k[bond], self._chain.rest[bond], x)
        return np.asarray(-energy - self._wells.log_norm[bond])

    def _run(self, starts: Floats, until: int) -> NDArray[np.int32]:
        faces = np.zeros((2, len(starts)), np.int32)
        if not self._follow(self._model, starts, until, faces):
            step = self._design.step * self._cell.time_unit
            raise FloatingPointError(f"a step of {step:.3g} blew up: give a shorter dt")
        return faces

    def _on_beads(self, pulls: Floats) -> Floats:
        """The net force on each bead, in a state's order: the first one last."""
        net = np.empty((len(pulls), pulls.shape[1] + 1), np.float32)
        np.subtract(pulls[:, 1:], pulls[:, :-1], out=net[:, :-2])
        net[:, -2], net[:, -1] = -pulls[:, -1], pulls[:, 0] * (not self._chain.springs.anchored)
        return net

    def _states(self, rng: np.random.Generator, bond: Any, x: Array) -> Floats:
        """At equilibrium, but for one bond each. A last column has the first bead's w."""
        count, bonds = len(x), self._chain.springs.bonds
        picks = rng.integers(0, _QUANTILES, (count, bonds), np.uint16) + self._wells.first
        terms = self._wells.quantiles.take(picks, axis=0)
        terms[np.arange(count), bond] = _terms(self._chain, self._mobility, bond, x)
        states = np.zeros((count, 3 * bonds + 1), np.float32)
        states[:, :-1] = terms.reshape(count, -1)
        if self._chain.mass:
            w = rng.standard_normal((count, bonds + 1), np.float32)
            w *= np.float32(np.sqrt(self._mobility / 2))
            w[:, -1] *= not self._chain.springs.anchored
            # BAOAB's velocities are slower than Maxwell's by a quarter of the change in force
            # that they cause. It keeps them as they were half a kick earlier.
            change = terms[:, :, 2] * (w[:, :-1] - np.roll(w, 1, axis=1)[:, :-1])
            w += self._on_beads(change / 4 - terms[:, :, 1] / 2)
            states[:, 2::3], states[:, -1] = w[:, :-1], w[:, -1]
        return states

    def _reversed(self, states: Floats) -> Floats:
        if self._chain.mass:
            net = self._on_beads(states[:, 1::3])
            states[:, 2::3] = -states[:, 2::3] - net[:, :-1]
            states[:, -1] = -states[:, -1] - net[:, -1]
        return states

    def batches(self, key: Words, indices: Indices) -> tuple[Array, Array]:
        found = [self._batch(key, int(index)) for index in indices]
        shares = np.reshape([share for _, share in found], (-1, self._chain.springs.bonds))
        return np.array([log_rate for log_rate, _ in found]), shares

    def _batch(self, key: Words, index: int) -> tuple[float, Array]:
        """The logarithm of the rate in the user's units, and each bond's share of it."""
        count, bonds = self._design.samples, self._chain.springs.bonds
        rng = np.random.Generator(np.random.PCG64([*map(int, key), index]))
        self._model.generator[:] = rng.integers(0, 2**32, (4, LANES), np.uint32)
        evenly = (np.arange(count) + rng.random()) / count
        face = np.searchsorted(np.cumsum(self._chance)[:-1], evenly, "right")
        scale = _DEPTH * self._spread[face]
        kept = -np.expm1(-np.minimum(_DEEPEST * self._spread, self._mark) / (_DEPTH * self._spread))
        depth = -np.log1p(-rng.random(count) * kept[face])
        bond, x = self._bond[face], self._sign[face] * (self._mark[face] - scale * depth)

        starts = self._states(rng, bond, x)
        after = starts.copy()
        broken, marked = self._run(after, ONE_LEG)
        good = np.flatnonzero(broken + marked == self._sign[face] * (bond + 1))
        good = good[~self._run(self._reversed(starts[good]), TO_MARK).any(axis=0)]
        pending = good[broken[good] == 0]
        broken[pending] = self._run(after[pending], TO_BREAK)[BROKE]
        good = good[broken[good] != 0]
        if not len(good):
            return -np.inf, np.zeros(bonds)

        drawn = np.log((self._chance / kept)[face[good]] / scale[good]) - depth[good]
        logs = self._log_density(bond[good], x[good]) - drawn
        total = np.logaddexp.reduce(logs)
        shares = np.bincount(np.abs(broken[good]) - 1, np.exp(logs - total), bonds).astype(float)
        leg = self._design.leg * self._design.step * self._cell.time_unit
        return total - np.log(count * leg), shares

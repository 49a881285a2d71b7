"""The rate of a chain whose bonds are independent at equilibrium, in independent batches.

Each boundary has a dividing surface at its barrier's top. A chain has decorrelated once all its
bonds have stayed in their wells for a set time. Every break begins, after that, with a path segment
of length t that takes a bond across its surface, or breaks it. The dynamics are reversible, so for
x drawn from equilibrium

    rate t = E[(a segment from x does that) (going on, a bond breaks before it decorrelates)
               (with its velocities reversed, x decorrelates before any crossing or break)]

Only points just short of a surface contribute, so one bond is drawn there and weighted.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from kernels import excursions
from kernels.excursions import BROKE, ONE_SEGMENT, TO_BREAK, TO_CROSSING, Excursions
from kernels.vector import LANES, Floats, Words, zeros
from sweep._bonds.chain_bonds import Bonds
from sweep._methods.lifetimes.langevin import time_step
from sweep._methods.lifetimes.langevin.engine import kernel_for, new_scheme, new_surfaces, reach
from sweep._methods.rates.anharmonic.settings import settings_for
from sweep._model.cell import Cell
from sweep._model.chain import reduced
from sweep._numerics import Array, Indices, groups_of

_QUANTILES = 4096  # stand for the equilibrium of a bond that is not the one drawn
# A start's mean and greatest depth below its dividing surface, in spreads. They set only the
# variance: from further down a segment does not reach it.
_DEPTH, _DEEPEST = 1.7, 6.0


class Wells(NamedTuple):
    """The bonds' equilibria short of their dividing surfaces."""

    log_norm: Array  # by bond
    first: Indices  # by bond: where its quantiles begin
    quantiles: Floats  # rows of `_terms`


def _terms(bonds: Bonds, gain: float, x: Array) -> Array:
    """The stretch, the pull and the pull's slope, along the last axis."""
    return np.stack([x, gain * bonds.restoring_force(x), gain * bonds.stiffness(x)], axis=-1)


def _wells(bonds: Bonds, gain: float, dividing: Array) -> Wells:
    """Tabulate the equilibrium of each group of bonds that are alike."""
    groups = groups_of(bonds.alike.of, *dividing)
    norms, quantiles = [], []
    for n, deepest in zip(groups.first, bonds[groups.first].compression_for(30), strict=True):
        ends = np.array([max(deepest, -dividing[1, n]), min(dividing[0, n], -1e6 * deepest)])
        first, last = np.arcsinh(ends / -deepest)
        x = -deepest * np.sinh(np.linspace(first, last, 2 * _QUANTILES))
        V = bonds[n].tilted_energy(x)
        density = np.exp((lowest := min(V.min(), 0)) - V)  # a table may have a deeper well
        below = np.append(0, np.cumsum(np.diff(x) * (density[1:] + density[:-1]) / 2))
        levels = (np.arange(_QUANTILES) + 0.5) / _QUANTILES * below[-1]
        norms.append(np.log(below[-1]) - lowest)
        quantiles.append(_terms(bonds[n], gain, np.interp(levels, below, x)))
    table = np.concatenate(quantiles, dtype="f4")
    return Wells(np.array(norms)[groups.of], groups.of * _QUANTILES, table)


class Estimator:
    """A cell's model for the kernel. It holds scratch space, so only one thread may use it."""

    def __init__(self, cell: Cell) -> None:
        self._cell, self._chain = cell, (chain := reduced(cell))
        self._settings = settings = settings_for(chain)
        h, rows = settings.step, 3 * chain.springs.bond_count + 1
        self._gain = time_step.force_gain(chain, h)
        self._wells = _wells(chain.bonds, self._gain, settings.dividing)
        self._follow = kernel_for(chain, excursions.follow)
        self._model = Excursions(
            new_scheme(chain, h, settings.breaks - reach(chain, h)),
            breaks=new_surfaces(chain, h, settings.breaks),
            dividing=new_surfaces(chain, h, settings.dividing),
            wells=new_surfaces(chain, h, settings.wells),
            segment=settings.segment,
            decorrelation=settings.decorrelation,
            generator=zeros((4, LANES), np.uint32),
            noise=zeros((chain.springs.M + 1, LANES)),
            state=zeros((rows, LANES)),
            spare=zeros((rows, LANES)),
            slot=np.zeros(LANES, np.int64),
            calm_segments=zeros(LANES, np.uint32),
        )
        # The boundaries, as flat arrays. Each is drawn about as often as it is crossed.
        side, self._bond = np.nonzero(np.isfinite(settings.dividing))
        self._sign, self._surface = 1 - 2 * side, settings.dividing[side, self._bond]
        self._spread = settings.spread[self._bond]
        logs = self._log_density(self._bond, self._sign * self._surface) + 2 * np.log(self._spread)
        self._chance = np.exp(logs - np.logaddexp.reduce(logs))
        self._run(np.zeros((0, rows), np.float32), ONE_SEGMENT)  # compiles

    def _log_density(self, bond: Indices, x: Array) -> Array:
        return np.asarray(-self._chain.bonds[bond].tilted_energy(x) - self._wells.log_norm[bond])

    def _run(self, starts: Floats, until: int) -> NDArray[np.int32]:
        """Follow each start. Returns the boundary where it broke, and that which it crossed."""
        boundaries = np.zeros((2, len(starts)), np.int32)
        if not self._follow(self._model, starts, until, boundaries):
            step = self._settings.step * self._cell.time_unit
            raise FloatingPointError(f"a step of {step:.3g} blew up: give a shorter dt")
        return boundaries

    def _on_beads(self, pulls: Floats) -> Floats:
        """The net force on each bead, in a state's order: the first one last."""
        net = np.empty((len(pulls), pulls.shape[1] + 1), np.float32)
        np.subtract(pulls[:, 1:], pulls[:, :-1], out=net[:, :-2])
        net[:, -2] = -pulls[:, -1]
        net[:, -1] = 0 if self._chain.springs.anchored else pulls[:, 0]
        return net

    def _states(self, rng: np.random.Generator, bond: Any, x: Array) -> Floats:
        """Chains at equilibrium, but for one bond each at x, in the kernel's order."""
        count, bonds = len(x), self._chain.springs.bond_count
        picks = rng.integers(0, _QUANTILES, (count, bonds), np.uint16) + self._wells.first
        terms = self._wells.quantiles.take(picks, axis=0)
        terms[np.arange(count), bond] = _terms(self._chain.bonds[bond], self._gain, x)
        states = np.zeros((count, 3 * bonds + 1), np.float32)
        states[:, :-1] = terms.reshape(count, -1)
        if self._chain.mass:
            w = rng.standard_normal((count, bonds + 1), np.float32)
            w *= np.float32(np.sqrt(self._gain / 2))
            if self._chain.springs.anchored:
                w[:, -1] = 0
            # BAOAB's velocities are slower than Maxwell's by a quarter of the change in force
            # that they cause. It keeps them as they were half a kick earlier.
            change = terms[:, :, 2] * (w[:, :-1] - np.roll(w, 1, axis=1)[:, :-1])
            w += self._on_beads(change / 4 - terms[:, :, 1] / 2)
            states[:, 2::3], states[:, -1] = w[:, :-1], w[:, -1]
        return states

    def _reversed(self, states: Floats) -> Floats:
        """The states with their velocities reversed, in place."""
        if self._chain.mass:
            net = self._on_beads(states[:, 1::3])
            states[:, 2::3] = -states[:, 2::3] - net[:, :-1]
            states[:, -1] = -states[:, -1] - net[:, -1]
        return states

    def batches(self, key: Words, indices: Indices) -> tuple[Array, Array]:
        """The logarithm of each batch's rate in the user's units, and each bond's share of it."""
        found = [self._batch(key, int(index)) for index in indices]
        shares = np.reshape([share for _, share in found], (-1, self._chain.springs.bond_count))
        return np.array([log_rate for log_rate, _ in found]), shares

    def _batch(self, key: Words, index: int) -> tuple[float, Array]:
        """The same for the batch with this index, which seeds its noise."""
        count, bonds = self._settings.samples, self._chain.springs.bond_count
        rng = np.random.Generator(np.random.PCG64([*map(int, key), index]))
        self._model.generator[:] = rng.integers(0, 2**32, (4, LANES), np.uint32)
        # Draw a boundary, and a depth below its dividing surface from a cut exponential.
        evenly = (np.arange(count) + rng.random()) / count
        boundary = np.searchsorted(np.cumsum(self._chance)[:-1], evenly, "right")
        scale = _DEPTH * self._spread[boundary]
        deepest = np.minimum(_DEEPEST * self._spread, self._surface)
        kept = -np.expm1(-deepest / (_DEPTH * self._spread))
        depth = -np.log1p(-rng.random(count) * kept[boundary])
        bond, sign = self._bond[boundary], self._sign[boundary]
        x = sign * (self._surface[boundary] - scale * depth)

        # The three factors of the formula above, each for the samples that have passed the last.
        starts = self._states(rng, bond, x)
        after = starts.copy()
        broken, crossed = self._run(after, ONE_SEGMENT)
        hits = np.flatnonzero(broken + crossed == sign * (bond + 1))
        hits = hits[~self._run(self._reversed(starts[hits]), TO_CROSSING).any(axis=0)]
        pending = hits[broken[hits] == 0]
        broken[pending] = self._run(after[pending], TO_BREAK)[BROKE]
        hits = hits[broken[hits] != 0]
        if not len(hits):
            return -np.inf, np.zeros(bonds)

        drawn = np.log((self._chance / kept)[boundary[hits]] / scale[hits]) - depth[hits]
        logs = self._log_density(bond[hits], x[hits]) - drawn
        total = np.logaddexp.reduce(logs)
        shares = np.bincount(np.abs(broken[hits]) - 1, np.exp(logs - total), bonds).astype(float)
        segment = self._settings.segment * self._settings.step * self._cell.time_unit
        return total - np.log(count * segment), shares

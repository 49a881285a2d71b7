"""The linear part of a chain: how its beads are joined, and its normal modes. Units are reduced.

With harmonic bonds the beads obey dx = -H x dt + sqrt(2) dW. The extensions are e = B x, and H = B'
diag(k) B.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy import linalg, sparse

from sweep._model import mode_signs
from sweep._numerics import Array, Indices

Factors: TypeAlias = tuple[tuple[int, float], ...]  # (bond number, factor), in order

_EQUAL_RATES = 1e-8  # of the fastest: closer modes are mixed by rounding alone


class Ends(NamedTuple):
    """What a value of `ends` means."""

    extra_bonds: int  # beyond the number of beads
    fewest_beads: int
    closed: bool  # walls or a circumference hold the total length
    anchored: bool  # a wall holds the left end
    ramp: str  # the parameter that pulls such a chain


ENDS = {
    "fixed": Ends(1, 1, closed=True, anchored=True, ramp="speed"),
    "open": Ends(-1, 2, closed=False, anchored=False, ramp="loading_rate"),
    "ring": Ends(0, 3, closed=True, anchored=False, ramp=""),
    "tethered": Ends(0, 1, closed=False, anchored=True, ramp="loading_rate"),
}
RAMPS = tuple(dict.fromkeys(ends.ramp for ends in ENDS.values() if ends.ramp))


def bond_count(ends: str, M: int) -> int:
    return M + ENDS[ends].extra_bonds


def _canonical(rates: Array, V: Array) -> Array:
    """Eigenvectors that do not depend on the library that found them.

    A library may give any basis for modes of equal rate, and any signs. Fixed vectors, projected
    on each such space and made orthonormal in turn, single one out.
    """
    probes = np.sin(np.outer(np.arange(1, len(V) + 1) ** 2, np.sqrt(np.arange(len(V)) + 2)))
    edges = np.flatnonzero(np.diff(rates) > _EQUAL_RATES * rates[-1]) + 1
    bases = []
    for space in np.split(V, edges, axis=1):
        Q, R = np.linalg.qr(space.T @ probes[:, : space.shape[1]])
        bases.append(space @ (Q * np.copysign(1, R.diagonal())))
    return np.hstack(bases)


def by_bond(factors: Factors, bonds: int) -> Array:
    """The factor of every bond: 1 where none is given."""
    values = np.ones(bonds)
    for bond, factor in factors:
        values[bond - 1] = factor
    return values


def band_of(matrix: sparse.csr_array, first: int, last: int) -> Array:
    """Diagonals `first` to `last`: element [j, i] is the entry in row i, column i + first + j."""
    entries = matrix.tocoo()
    band = np.zeros((last - first + 1, matrix.shape[0]))
    kept = (entries.col - entries.row >= first) & (entries.col - entries.row <= last)
    band[(entries.col - entries.row - first)[kept], entries.row[kept]] = entries.data[kept]
    return band


@dataclass(frozen=True)
class Springs:
    """The matrices of a chain's shape and spring constants, which many cells share."""

    ends: str
    M: int
    stiffness: Factors

    @property
    def bond_count(self) -> int:
        return bond_count(self.ends, self.M)

    @property
    def closed(self) -> bool:
        """Whether walls or a circumference hold the total length."""
        return ENDS[self.ends].closed

    @property
    def anchored(self) -> bool:
        """Whether a wall holds the chain, so that it cannot drift as a whole."""
        return ENDS[self.ends].anchored

    @cached_property
    def k(self) -> Array:
        """Each bond's spring constant."""
        return by_bond(self.stiffness, self.bond_count)

    @cached_property
    def B(self) -> sparse.csr_array:
        """The matrix from the beads' displacements to the bonds' extensions."""
        shape = (self.bond_count, self.M)
        behind = -1 if self.anchored else 0
        B = sparse.eye_array(*shape, k=behind + 1) - sparse.eye_array(*shape, k=behind)
        if self.ends == "ring":
            B = B + sparse.eye_array(*shape, k=1 - self.M)
        return sparse.csr_array(B)

    @cached_property
    def H(self) -> sparse.csr_array:
        """The Hessian of the energy, by bead."""
        return sparse.csr_array(self.B.T @ sparse.diags_array(self.k) @ self.B)

    @cached_property
    def coupling(self) -> sparse.csr_array:
        """B B': the covariance of the bonds' noise, over 2 dt."""
        return sparse.csr_array(self.B @ self.B.T)

    @cached_property
    def diffusion(self) -> Array:
        """D, each bond's diffusion coefficient: the number of free beads that it joins."""
        return np.asarray(self.coupling.diagonal())

    @cached_property
    def variance(self) -> Array:
        """v, each bond's variance at equilibrium. Only a fixed total length couples them."""
        compliance = 1 / self.k
        return compliance - compliance**2 / compliance.sum() if self.closed else compliance

    @cached_property
    def order(self) -> Indices:
        """An order of the beads in which H is banded: a ring is folded flat."""
        beads = np.arange(self.M)
        if self.ends != "ring":
            return beads
        return np.where(beads % 2, self.M - 1 - beads // 2, beads // 2)

    @cached_property
    def banded_H(self) -> sparse.csr_array:
        """H with the beads in `order`: at most two diagonals lie on either side."""
        return sparse.csr_array(self.H[self.order][:, self.order])

    @cached_property
    def rate_bound(self) -> float:
        """An upper bound on the rate at which any mode relaxes, by Gershgorin's theorem."""
        return float(abs(self.H).sum(axis=1).max())

    @cached_property
    def fastest_rate(self) -> float:
        """The largest eigenvalue of H, at a cost linear in M.

        It is found by bisection: x - H has a Cholesky factor only if x lies above it.
        """
        low, high = 0.0, self.rate_bound
        band = -band_of(self.banded_H, 0, 2)
        for _ in range(50):
            middle = (low + high) / 2
            try:
                linalg.cholesky_banded(band + np.array([[middle], [0], [0]]), lower=True)
                high = middle
            except linalg.LinAlgError:
                low = middle
        return high

    @cached_property
    def modes(self) -> tuple[Array, Array, Array]:
        """The non-zero eigenvalues of H, their eigenvectors V, and their extensions W = B V.

        These are dense, and take memory in proportion to M^2.
        """
        rates, V = np.linalg.eigh(H := self.H.toarray())
        moving = slice(0 if self.anchored else 1, None)
        if self.ends not in ("fixed", "open"):
            V[:, moving] = _canonical(rates[moving], V[:, moving])
        elif self.M <= mode_signs.LONGEST:
            V *= mode_signs.released_signs(H, V)
        rates, V = rates[moving], V[:, moving]
        return rates, V, self.B @ V

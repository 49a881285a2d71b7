"""The linear part of a chain, in reduced units, where kappa = zeta = kT = 1.

Beads obey dx = -H x dt + sqrt(2) dW, extensions are e = B x, and H = B' diag(k) B.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy import linalg, sparse

from sweep._model import mode_signs

Array: TypeAlias = NDArray[np.float64]
Factors: TypeAlias = tuple[tuple[int, float], ...]  # (bond number, factor), in order

_EQUAL_RATES = 1e-8  # of the fastest: closer modes are mixed by rounding alone


class Ends(NamedTuple):
    extra_bonds: int  # beyond the number of beads
    fewest_beads: int
    closed: bool
    anchored: bool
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
    """The linear part of a chain, which many cells share."""

    ends: str
    M: int
    stiffness: Factors

    @property
    def bonds(self) -> int:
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
        return by_bond(self.stiffness, self.bonds)

    @cached_property
    def B(self) -> sparse.csr_array:
        shape = (self.bonds, self.M)
        behind = -1 if self.anchored else 0
        B = sparse.eye_array(*shape, k=behind + 1) - sparse.eye_array(*shape, k=behind)
        if self.ends == "ring":
            B = B + sparse.eye_array(*shape, k=1 - self.M)
        return sparse.csr_array(B)

    @cached_property
    def H(self) -> sparse.csr_array:
        return sparse.csr_array(self.B.T @ sparse.diags_array(self.k) @ self.B)

    @cached_property
    def coupling(self) -> sparse.csr_array:
        """B B': the covariance of the bonds' noise, over 2 dt."""
        return sparse.csr_array(self.B @ self.B.T)

    @cached_property
    def diffusion(self) -> Array:
        """D_n: the number of free beads that a bond joins."""
        return np.asarray(self.coupling.diagonal())

    @cached_property
    def variance(self) -> Array:
        """v_n, at equilibrium: independent bonds, but for the total length."""
        compliance = 1 / self.k
        return compliance - self.closed * compliance**2 / compliance.sum()

    @cached_property
    def order(self) -> NDArray[np.int64]:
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
        """No mode relaxes faster than this (Gershgorin)."""
        return float(abs(self.H).sum(axis=1).max())

    @cached_property
    def fastest_rate(self) -> float:
        """The largest eigenvalue of H, at a cost linear in M: x - H factors only above it."""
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
        """The non-zero eigenvalues of H, their eigenvectors V, and W = B V. Dense: M^2 memory."""
        rates, V = np.linalg.eigh(H := self.H.toarray())
        moving = slice(0 if self.anchored else 1, None)
        if self.ends not in ("fixed", "open"):
            V[:, moving] = _canonical(rates[moving], V[:, moving])
        elif self.M <= mode_signs.LONGEST:
            V *= mode_signs.released_signs(H, V)
        rates, V = rates[moving], V[:, moving]
        return rates, V, self.B @ V

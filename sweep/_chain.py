"""What a chain is: its bonds, their stiffnesses and where they break.

A `Cell` holds one chain's parameters in the user's units. `Chain` is the same chain in reduced
units, where kappa = zeta = kT = 1; theory and kernels both start from it. Beads obey
dx = -H x dt + sqrt(2) dW, extensions are e = B x, and H = B' diag(k) B.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy import linalg, sparse

from sweep._errors import InputError

Array: TypeAlias = NDArray[np.float64]
Factors: TypeAlias = tuple[tuple[int, float], ...]  # (bond number, factor), in order

_EXTRA_BONDS = {"fixed": 1, "open": -1, "ring": 0}
_FEWEST_BEADS = {"fixed": 1, "open": 2, "ring": 3}

# Gaps in thermal lengths that float32 kernels resolve: barriers of 5e-11 to 5e7 kT.
_GAP_RANGE = (1e-5, 1e4)
_SHORTEST_STEP = 1e-12  # of a bond's relaxation time, or of its time to break if that is less


class Cell(NamedTuple):
    ends: str
    M: int
    kappa: float
    b: float
    zeta: float
    kT: float
    dt: float
    tension: float
    breaks_on: str
    stiffness: Factors
    threshold: Factors

    @property
    def time_unit(self) -> float:
        return self.zeta / self.kappa

    @property
    def length_unit(self) -> float:
        return float((self.kT / self.kappa) ** 0.5)


def bond_count(ends: str, M: int) -> int:
    return M + _EXTRA_BONDS[ends]


def _by_bond(factors: Factors, bonds: int) -> Array:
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
        return self.ends != "open"

    @cached_property
    def k(self) -> Array:
        return _by_bond(self.stiffness, self.bonds)

    @cached_property
    def B(self) -> sparse.csr_array:
        shape = (self.bonds, self.M)
        behind = -1 if self.ends == "fixed" else 0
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
        rates, V = np.linalg.eigh(self.H.toarray())
        moving = slice(0 if self.ends == "fixed" else 1, None)
        return rates[moving], V[:, moving], self.B @ V[:, moving]


_springs = lru_cache(maxsize=128)(Springs)


class Chain(NamedTuple):
    """A cell in reduced units. Arrays over faces have rows for extension and compression."""

    springs: Springs
    gaps: Array  # from rest to each face; inf where there is none
    dt: float

    @property
    def share(self) -> Array:
        """How much each face counts: 1, except for a single bead between walls.

        There one bond's extension is the other's compression, so faces come in parallel
        pairs. The nearer hides the other, and two that coincide are one.
        """
        if self.springs.ends == "fixed" and self.springs.M == 1:
            twin = self.gaps[::-1, ::-1]
            return np.isfinite(self.gaps) * ((self.gaps < twin) + 0.5 * (self.gaps == twin))
        return np.isfinite(self.gaps).astype(float)

    @property
    def barrier(self) -> float:
        """The lowest face's, in kT."""
        return float(f"{(self.gaps**2 / self.springs.variance).min() / 2:.13g}")  # 3, not 2.999...


def reduced(cell: Cell) -> Chain:
    springs = _springs(cell.ends, cell.M, cell.stiffness)
    limit = cell.b * _by_bond(cell.threshold, springs.bonds)
    rest = cell.tension / (cell.kappa * springs.k)
    gaps = np.array([limit - rest, limit + rest]) / cell.length_unit
    if cell.breaks_on == "extension":
        gaps[1] = np.inf
    return Chain(springs, gaps, cell.dt / cell.time_unit)


def check(cell: Cell) -> None:
    """Refuse a chain that cannot exist or cannot be simulated."""
    _check_bonds(cell)
    where = f"kappa={cell.kappa:g}, zeta={cell.zeta:g}, kT={cell.kT:g}"
    if not all(1e-150 < unit < 1e150 for unit in (cell.time_unit, cell.length_unit)):
        raise InputError(f"{where} are too far apart in size: choose other units")
    chain = reduced(cell)
    _check_gaps(cell, chain)
    if cell.dt == 0:
        return
    limit = 2 / chain.springs.fastest_rate * cell.time_unit
    if cell.dt >= limit * (1 - 1e-9):
        raise InputError(
            f"dt={cell.dt:g} is unstable for {cell.ends} M={cell.M}, kappa={cell.kappa:g}, "
            f"zeta={cell.zeta:g}: it must be below {limit:.4g} (or 0, for continuous time)"
        )
    if chain.dt < _SHORTEST_STEP * min(1, chain.gaps.min() ** 2):
        raise InputError(f"dt={cell.dt:g} is too small to resolve for {where}: use dt=0")


def _check_bonds(cell: Cell) -> None:
    fewest, bonds = _FEWEST_BEADS[cell.ends], bond_count(cell.ends, cell.M)
    if fewest > cell.M:
        raise InputError(f"M={cell.M} is too few for ends={cell.ends!r}: use M={fewest} or more")
    for name, factors in (("stiffness", cell.stiffness), ("threshold", cell.threshold)):
        if factors and factors[-1][0] > bonds:
            raise InputError(
                f"{name} names bond {factors[-1][0]}, but the {cell.ends} chain with M={cell.M} "
                f"has only bonds 1 to {bonds}: name one of those, or sweep that M apart"
            )


def _check_gaps(cell: Cell, chain: Chain) -> None:
    bond = int(chain.gaps.min(axis=0).argmin())
    gap = float(chain.gaps[:, bond].min())
    holds = cell.kappa * chain.springs.k[bond] * cell.b * dict(cell.threshold).get(bond + 1, 1)
    if gap * cell.length_unit <= 1e-12 * cell.b:
        raise InputError(
            f"tension={cell.tension:g} breaks bond {bond + 1} at rest for kappa={cell.kappa:g}, "
            f"b={cell.b:g}: its size must be below {holds:g}"
        )
    low, high = _GAP_RANGE
    if not low <= gap <= high:
        raise InputError(
            f"kappa={cell.kappa:g}, b={cell.b:g}, kT={cell.kT:g} put the break {gap:.3g} thermal "
            f"lengths from rest, outside {low:g} to {high:g}: check that their units agree"
        )

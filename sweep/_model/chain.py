"""A cell in reduced units, where kappa = zeta = kT = 1. Theory and methods both start from it.

A bond breaks at an absorbing *boundary*: its threshold in extension or, if that breaks it too, in
compression. Arrays over boundaries are by *side* (0 for extension, 1 for compression) and bond.
"""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from sweep._bonds.arguments import AUTO
from sweep._bonds.bond import Bond, reduced_potential
from sweep._bonds.chain_bonds import Bonds
from sweep._bonds.potentials import Potential
from sweep._model.cell import Cell, Kind
from sweep._model.springs import Springs, bond_count, by_bond
from sweep._numerics import Array, Indices

SIGNS = np.array([[1.0], [-1.0]])  # of the stretch that leads to a boundary, by side

_springs = lru_cache(maxsize=128)(Springs)


@dataclass(frozen=True, eq=False)
class Chain:
    """One chain at rest. Chains compare by value, so functions of one can be cached."""

    kind: Kind
    springs: Springs
    bonds: Bonds
    gaps: Array  # the distance from rest to each boundary; inf where there is none
    dt: float
    tension: float  # the force on the ends at time 0
    loading_rate: float
    speed: float
    mass: float

    @cached_property
    def _identity(self) -> tuple[Any, ...]:
        numbers = self.dt, self.tension, self.loading_rate, self.speed, self.mass
        return self.springs, self.bonds.identity, self.gaps.tobytes(), numbers

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Chain) and self._identity == other._identity

    def __hash__(self) -> int:
        return hash(self._identity)

    @property
    def sides(self) -> int:
        """2 if compression breaks bonds too, and else 1."""
        return 2 if np.isfinite(self.gaps[1]).any() else 1

    @property
    def closing_gaps(self) -> Array:
        """By bond, the gaps on the side towards which a ramp moves the bonds."""
        return np.asarray(self.gaps[1 if self.loading_rate + self.speed < 0 else 0])

    @property
    def spare_tension(self) -> Array:
        """By bond, how much more tension it can carry at rest without breaking."""
        bonds = self.bonds
        return np.asarray(bonds.greatest_until(bonds.rest + self.gaps[0]) - bonds.tension)

    @property
    def harmonic_barrier(self) -> float:
        """The energy at the lowest boundary in kT, if the bonds are harmonic."""
        return float(f"{(self.gaps**2 / self.springs.variance).min() / 2:.13g}")  # 3, not 2.999...

    @cached_property
    def force_is_unknown(self) -> bool:
        """Whether a wall pulls bonds that unfold: the tension then depends on how many have."""
        return bool(self.speed) and self.bonds.unfold_before(self.gaps[0])

    def multiplicity(self, gaps: Array | None = None) -> Array:
        """How often each boundary counts, at rest or at other `gaps` with any leading axes.

        That is once if it exists, except for a single bead between walls. There one bond's
        extension is the other's compression, so boundaries come in parallel pairs. The nearer
        hides the other, and two that coincide count a half each.
        """
        gaps = self.gaps if gaps is None else gaps
        exists = np.isfinite(gaps).astype(float)
        if self.springs.ends == "fixed" and self.springs.M == 1:
            twin = gaps[..., ::-1, ::-1]
            return np.asarray(exists * np.select([gaps < twin, gaps == twin], [1.0, 0.5]))
        return exists

    def gaps_under(self, forces: Array) -> Array:
        """The gaps of harmonic bonds under other applied forces, whose axes come first."""
        moved = (forces[..., None, None] - self.tension) * self.bonds.load_factor / self.springs.k
        return np.asarray(np.maximum(self.gaps - SIGNS * moved, 1e-100))

    def multiplicity_under(self, forces: Array) -> Array:
        """`multiplicity` under other forces, for the sides that have boundaries."""
        in_pairs = self.kind.harmonic and self.springs.ends == "fixed" and self.springs.M == 1
        gaps = self.gaps_under(forces) if in_pairs else self.gaps
        return self.multiplicity(gaps)[..., : self.sides, :]


@lru_cache(maxsize=8)
def kinds_of_bond(cell: Cell) -> tuple[list[Bond], Indices]:
    """The different bonds that a chain has, and each bond's place among them."""
    count = bond_count(cell.ends, cell.M)
    places = {cell.backbone: 0} if len(cell.bonds) < count else {}
    which = np.zeros(count, np.int64)
    for number, bond in cell.bonds:
        which[number - 1] = places.setdefault(bond, len(places))
    return list(places), which


def thresholds(cell: Cell) -> Array:
    """Each bond's b, in the user's units; inf where it never breaks, or is yet to be chosen."""
    kinds, which = kinds_of_bond(cell)
    b = np.array([np.inf if bond.b == AUTO else bond.b for bond in kinds])
    return np.asarray(b[which] * by_bond(cell.threshold, len(which)))


def drag(cell: Cell) -> Array:
    """The tension that the flow adds to each bond, in the user's units.

    A bead's drag is `flow` times its distance from the stagnation point, in beads. That point is
    the middle of an open chain, and the wall of a tethered one.
    """
    n, M = np.arange(1.0, bond_count(cell.ends, cell.M) + 1), cell.M
    return cell.flow / 2 * (n * (M - n) if cell.ends == "open" else M * (M + 1) - n * (n - 1))


def _springs_of(cell: Cell) -> Springs:
    factors = dict(cell.stiffness)
    for number, bond in cell.bonds:
        factors[number] = factors.get(number, 1.0) * bond.kappa / cell.kappa
    return _springs(cell.ends, cell.M, tuple(sorted(factors.items())))


def slack_bonds(cell: Cell) -> Bonds:
    """A cell's bonds in reduced units, before any force loads them."""
    kinds, which = kinds_of_bond(cell)
    potentials = [
        reduced_potential(bond, cell.length_unit, cell.kT, bond.kappa / cell.kappa)
        for bond in kinds
    ]
    places: dict[Potential, int] = {}
    which = np.array([places.setdefault(each, len(places)) for each in potentials])[which]
    return Bonds.slack(tuple(places), which, _springs_of(cell).k)


def linearised(springs: Springs, bonds: Bonds) -> Springs:
    """The springs, with each worm-like linker's stiffness at rest in place of its slack one."""
    if not bonds.worm_like.any():
        return springs
    k = np.where(bonds.worm_like, bonds.stiffness(), springs.k)
    return _springs(springs.ends, springs.M, tuple(enumerate(k.tolist(), 1)))


@lru_cache(maxsize=8)
def reduced(cell: Cell) -> Chain:
    """The chain of a cell. Stored results rest on how these conversions round."""
    springs, slack, threshold = _springs_of(cell), slack_bonds(cell), thresholds(cell)
    length, time, force = cell.length_unit, cell.time_unit, cell.force_unit
    rest = (cell.tension + drag(cell)) / (cell.kappa * springs.k)
    if not cell.kind.harmonic:
        rest = replace(slack, k=np.ones_like(rest)).extension_at(rest / length) * length
    gaps = np.array([threshold - rest, threshold + rest]) / length
    if cell.breaks_on == "extension":
        gaps[1] = np.inf
    tension, own_load = cell.tension / force, drag(cell) / force
    bonds = replace(slack, tension=tension + own_load, rest=rest / length, own_load=own_load)
    return Chain(
        kind=cell.kind,
        springs=linearised(springs, bonds),
        bonds=bonds,
        gaps=gaps,
        dt=cell.dt / time,
        tension=tension,
        loading_rate=cell.loading_rate * time / force,
        speed=cell.speed * time / length,
        mass=cell.mass / (cell.zeta * time),
    )


def loaded_by_flow(cell: Cell) -> Chain:
    """A cell's chain in still water, with the flow in place of the applied force.

    The theories then give its rates against the flow, and its tension stays as it is.
    """
    chain = reduced(cell._replace(flow=0.0))
    factors = drag(cell._replace(flow=1.0))
    bonds = replace(chain.bonds, own_load=chain.bonds.tension, load_factor=factors)
    return replace(chain, bonds=bonds, tension=0.0)

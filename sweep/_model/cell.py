"""A *cell*: one point of a sweep's grid, which is one chain. Its parameters are stated here.

`Sweep`'s arguments, the dataset's coordinates, the figures' labels and the key of a cell's noise
are all made from the fields of `Cell`. `help` says what each of them means.
"""

import hashlib
import json
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import Annotated, Any, NamedTuple, get_type_hints

import numpy as np
from numpy.typing import NDArray

from sweep import _values as v
from sweep._bonds.arguments import b_values
from sweep._bonds.bond import UNCHANGED, Bond, is_harmonic
from sweep._bonds.mappings import bond_axis, unchanged
from sweep._bonds.potentials import POTENTIALS
from sweep._model.places import by_place
from sweep._model.springs import ENDS, Factors
from sweep._units import dimensions as units

MAX_M = 100_000
OF_A_BOND = ("kappa", "depth", "b")  # the arguments that a `Bond` brings with it


class Kind(NamedTuple):
    """What decides which methods and theories apply to a chain, and what is stored of it."""

    harmonic: bool  # every bond is a parabola up to its threshold
    inertial: bool  # the beads have mass
    closed: bool  # walls or a circumference hold the total length
    ramped: bool  # the force on the ends rises, or a wall moves
    stepped: bool  # `dt` is given
    tabulated: bool  # some bond is given by a table, and so may have any shape

    @property
    def gaussian(self) -> bool:
        """Harmonic and overdamped, as in the paper. The extensions are then a Gaussian process."""
        return self.harmonic and not self.inertial


@lru_cache(maxsize=64)
def _kind(
    backbone: Any, bonds: Any, ends: str, inertial: bool, ramped: bool, stepped: bool
) -> Kind:
    potentials = [backbone, *(bond.potential for _, bond in bonds)]
    harmonic = all(map(is_harmonic, potentials))
    tabulated = not all(isinstance(potential, str) for potential in potentials)
    return Kind(harmonic, inertial, ENDS[ends].closed, ramped, stepped, tabulated)


@dataclass(frozen=True)
class Parameter:
    """How one physical argument is read, stored and shown."""

    long_name: str  # stored with its coordinate, and used to recognise that: never reword it
    symbol: str  # in figures
    parse: Callable[[Any], Any]  # gives a tuple if the parameter is swept
    dimension: units.Dimension | None = None
    slot: int | None = None  # its place in `cell_key`; a new parameter has none
    by_bond: str = ""  # if it is given by bond, how the name of one bond's axis begins
    usual: Any = 1.0  # and its value for a bond that is not named


# These limits leave room for a cantilever: a far softer bond that stretches far further.
STIFFNESS_RANGE, THRESHOLD_RANGE = (1e-4, 100), (0.01, 1e6)


_POSITIVE, _NOT_NEGATIVE, _SIGNED = v.axis(v.positive), v.axis(v.not_negative), v.axis(v.number)
_ENDS, _POTENTIAL = v.axis(v.choice(*ENDS)), bond_axis(v.choice(*POTENTIALS))
_BEADS = v.axis(v.whole(1, MAX_M), always=True, integers=True)
_KAPPA, _DEPTH = v.optional(v.axis(v.positive, always=True)), v.optional(_POSITIVE)
_B = v.optional(b_values)
_SIDES = v.axis(v.choice("both", "extension"))
_STIFFNESS = by_place(v.axis(v.within(*STIFFNESS_RANGE)), 1, "factor")
_THRESHOLD = by_place(v.axis(v.within(*THRESHOLD_RANGE)), 1, "factor")
_BONDS = by_place(bond_axis(unchanged), UNCHANGED, "Bond")


class Cell(NamedTuple):
    """One chain, in SI or the user's units. The fields are in the order of a dataset's dimensions.

    A `Bond` that was given as `potential` is spread over `potential`, `kappa`, `depth` and `b`, so
    `potential` is a word or a `Curve`. `b` is still "auto" only if none can be chosen.
    """

    ends: Annotated[str, Parameter("boundary condition", "", _ENDS, slot=0)]
    M: Annotated[int, Parameter("number of beads", "$M$", _BEADS, slot=1)]
    kappa: Annotated[
        float, Parameter("spring constant", r"$\kappa$", _KAPPA, units.STIFFNESS, slot=2)
    ]
    b: Annotated[Any, Parameter("breaking extension", "$b$", _B, units.LENGTH, slot=3)] = 0.1
    zeta: Annotated[
        float, Parameter("damping coefficient", r"$\zeta$", _POSITIVE, units.FRICTION, slot=4)
    ] = 10.0
    kT: Annotated[float, Parameter("thermal energy", "$k_BT$", _POSITIVE, units.ENERGY, slot=5)] = (
        1.0
    )
    dt: Annotated[
        float, Parameter("time step", r"$\Delta t$", _NOT_NEGATIVE, units.TIME, slot=6)
    ] = 0.0
    tension: Annotated[
        float, Parameter("force in every bond at rest", "$f$", _SIGNED, units.FORCE, slot=7)
    ] = 0.0
    breaks_on: Annotated[str, Parameter("what breaks a bond", "", _SIDES, slot=8)] = "both"
    loading_rate: Annotated[
        float, Parameter("loading rate", "$r$", _SIGNED, units.LOADING_RATE)
    ] = 0.0
    speed: Annotated[float, Parameter("speed of the right wall", "$v$", _SIGNED, units.SPEED)] = 0.0
    potential: Annotated[Any, Parameter("bond potential", "", _POTENTIAL)] = "hooke"
    depth: Annotated[
        float | None, Parameter("depth of a smooth bond", "$U_0$", _DEPTH, units.ENERGY)
    ] = None
    mass: Annotated[float, Parameter("mass of a bead", "$m$", _NOT_NEGATIVE, units.MASS)] = 0.0
    stiffness: Annotated[
        Factors,
        Parameter("factor on the stiffness", "stiffness", _STIFFNESS, slot=9, by_bond="stiffness"),
    ] = ()
    threshold: Annotated[
        Factors,
        Parameter("factor on the threshold", "threshold", _THRESHOLD, slot=10, by_bond="threshold"),
    ] = ()
    bonds: Annotated[
        tuple[tuple[int, Bond], ...],
        Parameter("potential", "bond", _BONDS, by_bond="potential", usual=UNCHANGED),
    ] = ()
    flow: Annotated[
        float, Parameter("drag of the flow", r"$\zeta \dot\epsilon a$", _NOT_NEGATIVE, units.FORCE)
    ] = 0.0

    @property
    def backbone(self) -> Bond:
        """Every bond that `bonds` does not name."""
        return Bond(self.potential, self.kappa, self.depth, self.b)

    @property
    def special_bonds(self) -> list[int]:
        """The number of each bond that differs from the others, once for each way that it does."""
        return [number for name in BY_BOND for number, _ in getattr(self, name)]

    @property
    def load(self) -> str:
        """The name of the parameter that breaks the chain: its ramp, or else its tension."""
        return "speed" if self.speed else "loading_rate" if self.loading_rate else "tension"

    @property
    def kind(self) -> Kind:
        ramped = bool(self.loading_rate or self.speed)
        return _kind(self.potential, self.bonds, self.ends, self.mass > 0, ramped, self.dt > 0)

    # The reduced units, in which kappa = zeta = kT = 1

    @property
    def time_unit(self) -> float:
        return self.zeta / self.kappa

    @property
    def length_unit(self) -> float:
        return float((self.kT / self.kappa) ** 0.5)

    @property
    def force_unit(self) -> float:
        return self.kappa * self.length_unit


PARAMETERS: dict[str, Parameter] = {
    name: hint.__metadata__[0] for name, hint in get_type_hints(Cell, include_extras=True).items()
}
BY_BOND = tuple(name for name, parameter in PARAMETERS.items() if parameter.by_bond)

_SLOTS = {p.slot: name for name, p in PARAMETERS.items() if p.slot is not None}
_WITHOUT_SLOT = sorted(set(PARAMETERS) - set(_SLOTS.values()))


def is_unused(name: str, value: Any) -> bool:
    """Whether a parameter is optional physics at its default, which keys and summaries omit."""
    return name in _WITHOUT_SLOT and value == Cell._field_defaults[name]


def _in_key(value: Any) -> Any:
    """What stands in a key for a `Bond`, whose name has no effect, or for a `Curve`."""
    if isinstance(value, Bond):
        return [value.potential, value.kappa, value.depth, value.b]
    return value.digest


def cell_key(cell: Cell, method: str, seed: int) -> NDArray[np.uint32]:
    """96 bits that name a cell's noise. Stored results rest on this: it must never change.

    The first release's parameters each have a slot. A later one enters by name, and only where it
    differs from its default, so that adding one leaves the noise of every stored cell as it was.
    """
    words = [seed, method, *(getattr(cell, _SLOTS[slot]) for slot in sorted(_SLOTS))]
    later = {name: getattr(cell, name) for name in _WITHOUT_SLOT}
    if used := {name: value for name, value in later.items() if not is_unused(name, value)}:
        words.append(used)
    digest = hashlib.sha256(json.dumps(words, default=_in_key).encode()).digest()
    return np.frombuffer(digest[:12], "<u4").astype(np.uint32)

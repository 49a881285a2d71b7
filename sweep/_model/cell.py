"""A *cell*: one point of a sweep's grid, which is one chain. Its parameters are stated here.

`Sweep`'s arguments, the dataset's coordinates, the figures' labels and the key of a cell's noise
are all made from the fields of `Cell`. `help` says what each of them means.
"""

import hashlib
import json
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Annotated, Any, NamedTuple, get_type_hints

import numpy as np
from numpy.typing import NDArray

from sweep import _values as v
from sweep._bonds.potentials import POTENTIALS, Potential
from sweep._model.springs import ENDS, Factors

MAX_M = 100_000


class Kind(NamedTuple):
    """What decides which methods and theories apply to a chain, and what is stored of it."""

    harmonic: bool  # every bond is a parabola up to its threshold
    inertial: bool  # the beads have mass
    closed: bool  # walls or a circumference hold the total length
    ramped: bool  # the force on the ends rises, or a wall moves
    stepped: bool  # `dt` is given

    @property
    def gaussian(self) -> bool:
        """Harmonic and overdamped, as in the paper. The extensions are then a Gaussian process."""
        return self.harmonic and not self.inertial


class Idle(NamedTuple):
    """A rule for a parameter that some potentials ignore: their cells get `value` instead."""

    where: Callable[[type[Potential]], bool]
    value: Any
    why: str


@dataclass(frozen=True)
class Parameter:
    """How one physical argument is read, stored and shown."""

    long_name: str  # stored with its coordinate, and used to recognise that: never reword it
    symbol: str  # in figures
    parse: Callable[[Any], Any]  # gives a tuple if the parameter is swept
    slot: int | None = None  # its place in `cell_key`; a new parameter has none
    by_bond: bool = False
    idle: Idle | None = None


_POSITIVE, _NOT_NEGATIVE, _SIGNED = v.axis(v.positive), v.axis(v.not_negative), v.axis(v.number)
_ENDS, _POTENTIAL = v.axis(v.choice(*ENDS)), v.axis(v.choice(*POTENTIALS))
_BEADS = v.axis(v.whole(1, MAX_M), always=True, integers=True)
_KAPPA, _DEPTH = v.axis(v.positive, always=True), v.optional(_POSITIVE)
_SIDES = v.axis(v.choice("both", "extension"))
# These limits leave room for a cantilever: a far softer bond that stretches far further.
_STIFFNESS = partial(v.factors, low=1e-4, high=100)
_THRESHOLD = partial(v.factors, low=0.01, high=1e6)

_ONE_SIDED = Idle(
    lambda p: not p.breaks_on_compression,
    "extension",
    "compression never breaks an anharmonic bond",
)
_NO_DEPTH = Idle(lambda p: not p.has_depth, None, "only anharmonic bonds have one: set potential")


class Cell(NamedTuple):
    """One chain, in the user's units. The fields are in the order of a dataset's dimensions."""

    ends: Annotated[str, Parameter("boundary condition", "", _ENDS, slot=0)]
    M: Annotated[int, Parameter("number of beads", "$M$", _BEADS, slot=1)]
    kappa: Annotated[float, Parameter("spring constant", r"$\kappa$", _KAPPA, slot=2)]
    b: Annotated[float, Parameter("breaking extension", "$b$", _POSITIVE, slot=3)] = 0.1
    zeta: Annotated[float, Parameter("damping coefficient", r"$\zeta$", _POSITIVE, slot=4)] = 10.0
    kT: Annotated[float, Parameter("thermal energy", "$k_BT$", _POSITIVE, slot=5)] = 1.0
    dt: Annotated[float, Parameter("time step", r"$\Delta t$", _NOT_NEGATIVE, slot=6)] = 0.0
    tension: Annotated[float, Parameter("force in every bond at rest", "$f$", _SIGNED, slot=7)] = (
        0.0
    )
    breaks_on: Annotated[
        str, Parameter("what breaks a bond", "", _SIDES, slot=8, idle=_ONE_SIDED)
    ] = "both"
    loading_rate: Annotated[float, Parameter("loading rate", "$r$", _SIGNED)] = 0.0
    speed: Annotated[float, Parameter("speed of the right wall", "$v$", _SIGNED)] = 0.0
    potential: Annotated[str, Parameter("bond potential", "", _POTENTIAL)] = "hooke"
    depth: Annotated[
        float | None, Parameter("depth of a smooth bond", "$U_0$", _DEPTH, idle=_NO_DEPTH)
    ] = None
    mass: Annotated[float, Parameter("mass of a bead", "$m$", _NOT_NEGATIVE)] = 0.0
    stiffness: Annotated[
        Factors, Parameter("factor on the stiffness", "stiffness", _STIFFNESS, slot=9, by_bond=True)
    ] = ()
    threshold: Annotated[
        Factors,
        Parameter("factor on the threshold", "threshold", _THRESHOLD, slot=10, by_bond=True),
    ] = ()

    @property
    def kind(self) -> Kind:
        return Kind(
            harmonic=POTENTIALS[self.potential].harmonic,
            inertial=self.mass > 0,
            closed=ENDS[self.ends].closed,
            ramped=bool(self.loading_rate or self.speed),
            stepped=self.dt > 0,
        )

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


def cell_key(cell: Cell, method: str, seed: int) -> NDArray[np.uint32]:
    """96 bits that name a cell's noise. Stored results rest on this: it must never change.

    The first release's parameters each have a slot. A later one enters by name, and only where it
    differs from its default, so that adding one leaves the noise of every stored cell as it was.
    """
    words = [seed, method, *(getattr(cell, _SLOTS[slot]) for slot in sorted(_SLOTS))]
    later = {name: getattr(cell, name) for name in _WITHOUT_SLOT}
    if used := {name: value for name, value in later.items() if not is_unused(name, value)}:
        words.append(used)
    digest = hashlib.sha256(json.dumps(words).encode()).digest()
    return np.frombuffer(digest[:12], "<u4").astype(np.uint32)

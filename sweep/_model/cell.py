"""A *cell*: one point of a sweep's grid, which is one chain. Each of its parameters is stated once.

`Sweep`'s arguments and their help, the dataset's coordinates, the figures' labels and the key of a
cell's noise are all made from the fields of `Cell`.
"""

import hashlib
import json
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Annotated, Any, NamedTuple, get_type_hints

import numpy as np
from numpy.typing import NDArray

from sweep._model import values as v
from sweep._model.potentials import POTENTIALS, Potential
from sweep._model.springs import ENDS, Factors
from sweep._text import alternatives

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
    """The potentials with which a parameter has no effect. Their cells get `value` instead."""

    where: Callable[[type[Potential]], bool]
    value: Any
    why: str


@dataclass(frozen=True)
class Parameter:
    """All that the package knows of one physical argument, but for its default and its effect."""

    long_name: str  # stored with its coordinate, and used to recognise that: never reword it
    symbol: str  # in figures
    parse: Callable[[Any], Any]  # gives a tuple if the parameter is swept
    dimension: str  # in the help
    help: str
    key_slot: int | None = None  # its place in `cell_key`; a new parameter has none
    by_bond: bool = False
    idle: Idle | None = None


_POSITIVE, _NOT_NEGATIVE, _SIGNED = v.axis(v.positive), v.axis(v.not_negative), v.axis(v.number)

_ENDS = Parameter(
    "boundary condition",
    "",
    v.axis(v.choice(*ENDS)),
    alternatives(ENDS),
    "A fixed chain is held between two walls, and a tethered one by a wall at its left end. An "
    "open chain has two free ends, and a ring has a fixed circumference.",
    key_slot=0,
)
_M = Parameter(
    "number of beads",
    "$M$",
    v.axis(v.whole(1, MAX_M), always=True, integers=True),
    "int",
    "The number of beads. A fixed chain has M + 1 bonds, an open one M - 1, and the others M.",
    key_slot=1,
)
_KAPPA = Parameter(
    "spring constant",
    r"$\kappa$",
    v.axis(v.positive, always=True),
    "force / length",
    "The spring constant: near its minimum, a bond's energy is kappa e^2 / 2 at the extension e.",
    key_slot=2,
)
_B = Parameter(
    "breaking extension",
    "$b$",
    _POSITIVE,
    "length",
    "The threshold: a bond counts as broken when its extension first reaches b.",
    key_slot=3,
)
_ZETA = Parameter(
    "damping coefficient",
    r"$\zeta$",
    _POSITIVE,
    "force / velocity",
    "The friction coefficient of a bead.",
    key_slot=4,
)
_KT = Parameter("thermal energy", "$k_BT$", _POSITIVE, "energy", "The thermal energy.", key_slot=5)
_DT = Parameter(
    "time step",
    r"$\Delta t$",
    _NOT_NEGATIVE,
    "time",
    "The time step; 0 is continuous time. With harmonic bonds and no mass, a step gives the "
    "paper's Euler-Maruyama scheme.",
    key_slot=6,
)
_TENSION = Parameter(
    "force in every bond at rest",
    "$f$",
    _SIGNED,
    "force",
    "The force in every bond of the chain at rest, which is how it starts.",
    key_slot=7,
)
_BREAKS_ON = Parameter(
    "what breaks a bond",
    "",
    v.axis(v.choice("both", "extension")),
    alternatives(["both", "extension"]),
    'Whether compression to -b breaks a bond too. With anharmonic bonds it is "extension".',
    key_slot=8,
    idle=Idle(
        lambda potential: not potential.breaks_on_compression,
        "extension",
        "compression never breaks an anharmonic bond",
    ),
)
_LOADING_RATE = Parameter(
    "loading rate",
    "$r$",
    _SIGNED,
    "force / time",
    "The rate at which the force on the free ends of an open or tethered chain rises.",
)
_SPEED = Parameter(
    "speed of the right wall",
    "$v$",
    _SIGNED,
    "length / time",
    "The speed at which the right wall of a fixed chain moves outwards.",
)
_POTENTIAL = Parameter(
    "bond potential",
    "",
    v.axis(v.choice(*POTENTIALS)),
    alternatives(POTENTIALS),
    "The bonds' potential: harmonic up to b, Morse, or Lennard-Jones.",
)
_DEPTH = Parameter(
    "depth of a smooth bond",
    "$U_0$",
    v.optional(_POSITIVE),
    "energy",
    "The dissociation energy of an anharmonic bond.",
    idle=Idle(
        lambda potential: not potential.has_depth,
        None,
        "only anharmonic bonds have one: set potential",
    ),
)
_MASS = Parameter(
    "mass of a bead", "$m$", _NOT_NEGATIVE, "mass", "The mass of a bead; 0 is overdamped motion."
)
# These two limits leave room for a cantilever: a far softer bond that stretches far further.
_STIFFNESS = Parameter(
    "factor on the stiffness",
    "stiffness",
    partial(v.factors, low=1e-4, high=100),
    "{bond number: factor}",
    "Factors on the whole potential of single bonds, and so on kappa and depth together. Bonds "
    "count from 1, at the left end.",
    key_slot=9,
    by_bond=True,
)
_THRESHOLD = Parameter(
    "factor on the threshold",
    "threshold",
    partial(v.factors, low=0.01, high=1e6),
    "{bond number: factor}",
    "Factors on the b of single bonds.",
    key_slot=10,
    by_bond=True,
)


class Cell(NamedTuple):
    """One chain, in the user's units. The fields are in the order of a dataset's dimensions."""

    ends: Annotated[str, _ENDS]
    M: Annotated[int, _M]
    kappa: Annotated[float, _KAPPA]
    b: Annotated[float, _B] = 0.1
    zeta: Annotated[float, _ZETA] = 10.0
    kT: Annotated[float, _KT] = 1.0
    dt: Annotated[float, _DT] = 0.0
    tension: Annotated[float, _TENSION] = 0.0
    breaks_on: Annotated[str, _BREAKS_ON] = "both"
    loading_rate: Annotated[float, _LOADING_RATE] = 0.0
    speed: Annotated[float, _SPEED] = 0.0
    potential: Annotated[str, _POTENTIAL] = "hooke"
    depth: Annotated[float | None, _DEPTH] = None
    mass: Annotated[float, _MASS] = 0.0
    stiffness: Annotated[Factors, _STIFFNESS] = ()
    threshold: Annotated[Factors, _THRESHOLD] = ()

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

_SLOTS = {p.key_slot: name for name, p in PARAMETERS.items() if p.key_slot is not None}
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

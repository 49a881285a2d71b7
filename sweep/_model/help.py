"""The physical arguments as `help` and Jupyter show them: their meanings, and their defaults."""

import inspect

from sweep._bonds.potentials import POTENTIALS
from sweep._model.cell import BY_BOND, PARAMETERS, Cell
from sweep._model.springs import ENDS
from sweep._text import alternatives

PHYSICAL_HELP = f"""\
ends : {alternatives(ENDS)}
    A fixed chain is held between two walls, and a tethered one by a wall at its left end. An
    open chain has two free ends, and a ring has a fixed circumference.
M : int
    The number of beads. A fixed chain has M + 1 bonds, an open one M - 1, and the others M.
kappa : force / length
    The spring constant: near its minimum, a bond's energy is kappa e^2 / 2 at the extension e.
    It is required, unless `potential` is a `Bond`.
b : length or "auto"
    The threshold: a bond counts as broken when its extension first reaches b. For an anharmonic
    bond under tension, "auto" is so far past the barrier's top that it does not heal.
zeta : force / velocity
    The friction coefficient of a bead.
kT : energy
    The thermal energy.
temperature : temperature
    In place of `kT`, with a unit: "300 K" or "25 degC".
dt : time
    The time step; 0 is continuous time. With harmonic bonds and no mass, a step gives the
    paper's Euler-Maruyama scheme. "langevin" takes it as its step, and with 0 chooses one.
tension : force
    The force in every bond of the chain at rest, which is how it starts. Below 0 it compresses.
breaks_on : "both" or "extension"
    Whether compression to -b breaks a bond too. With anharmonic bonds it is "extension".
loading_rate : force / time
    The rate at which the force on the free ends of an open or tethered chain rises.
speed : length / time
    The speed at which the right wall of a fixed chain moves outwards.
potential : Bond, or {alternatives(POTENTIALS)}
    The bonds' potential. The words stand for harmonic up to b, Morse, and Lennard-Jones. A `Bond`
    brings its own kappa, depth and b, which are then left out.
depth : energy
    The dissociation energy, which "morse" and "lj" require.
mass : mass
    The mass of a bead; 0 is overdamped motion.
stiffness : {{bond number: factor}}
    Factors on the whole potential of single bonds, and so on kappa and depth together. Bonds
    count from 1, at the left end, and "middle" and "last" stand for those numbers. A key between
    0 and 1 is a share of the chain's bonds, and a range or a tuple is a group that varies as one.
threshold : {{bond number: factor}}
    Factors on the b of single bonds.
bonds : {{bond number: Bond}}
    Single bonds that differ from `potential`. In a list, None leaves the bond as the others are.
flow : force
    The drag of an elongational flow on an open or tethered chain: the friction coefficient times
    the strain rate times the distance between beads."""


class _Required:
    """The default that is shown for an argument which has none.

    Arguments are taken through `**`, so that they may be in any case, and only the checks can tell
    that one is missing.
    """

    def __repr__(self) -> str:
        return "<required>"


def keyword(name: str, default: object) -> inspect.Parameter:
    return inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=default)


def physical_keywords() -> list[inspect.Parameter]:
    """Every parameter of a cell, with the default that a user would write."""
    defaults = Cell._field_defaults | dict.fromkeys(("kappa", *BY_BOND))
    shown = [keyword(name, defaults.get(name, _Required())) for name in PARAMETERS]
    return [*shown, keyword("temperature", None)]

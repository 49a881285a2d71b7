"""The dimensions of the physical values, their SI units, and the units in which they are shown.

A value that was given with a unit is kept as an `SI`: a float that knows its dimension.
"""

import math
import re
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

BOLTZMANN, AVOGADRO = 1.380649e-23, 6.02214076e23  # exact, by the definition of the SI
_DALTON = 1.66053906892e-27  # kg, CODATA 2022

# The coordinate that says whether a dataset has units, and its values
UNIT_SYSTEM, IN_SI, PLAIN = "unit_system", "SI", "plain"


class Unit(NamedTuple):
    """A unit to show values in. The default stands for plain numbers."""

    symbol: str = ""  # in ASCII, as pint reads it
    size: float = 1.0  # in SI

    def heading(self, name: str) -> str:
        """The heading of a table's column."""
        return f"{name} [{self.symbol}]" if self.symbol else name

    def label(self, name: str) -> str:
        """The label of a figure's axis."""
        return typeset(f"{name} ({self.symbol})") if self.symbol else name

    def text(self, value: float, digits: int = 8) -> str:
        """A value in SI, written in this unit."""
        return f"{value / self.size:.{digits}g} {self.symbol}".rstrip()

    @property
    def inverse(self) -> "Unit":
        return Unit(f"1/{self.symbol}", 1 / self.size) if self.symbol else self


def typeset(text: str) -> str:
    """Text with the sign for micro in place of the letter u."""
    return re.sub(r"(^|\d |[(/])u(?=[msN]\b)", "\\1\N{MICRO SIGN}", text)


class Dimension(NamedTuple):
    """A kind of physical value."""

    noun: str
    example: str
    units: tuple[Unit, ...]  # those to show it in, rising to the SI's
    molar: bool = False  # whether it may be given per mole

    @property
    def si(self) -> Unit:
        return self.units[-1]

    def unit_for(self, values: Iterable[float]) -> Unit:
        """The largest unit in which the largest of these values is 1 or more, or the smallest."""
        largest = max((abs(value) for value in values if math.isfinite(value)), default=0)
        if not largest:
            return self.si
        fitting = [unit for unit in self.units if largest >= unit.size * (1 - 1e-9)]
        return max(fitting, key=lambda unit: unit.size, default=self.units[0])


_PREFIXES = {"f": 1e-15, "p": 1e-12, "n": 1e-9, "u": 1e-6, "m": 1e-3}


def _prefixed(prefixes: str, symbol: str) -> tuple[Unit, ...]:
    return *(Unit(prefix + symbol, _PREFIXES[prefix]) for prefix in prefixes), Unit(symbol)


LENGTH = Dimension("a length", "0.15 nm", _prefixed("num", "m"))
TIME = Dimension("a time", "10 ms", _prefixed("fpnum", "s"))
RATE = Dimension("a rate", "10 1/s", (Unit("1/s"),))
SPEED = Dimension("a speed", "400 nm/s", _prefixed("num", "m/s"))
FORCE = Dimension("a force", "3.5 nN", _prefixed("pnum", "N"), molar=True)
FORCE_DENSITY = Dimension("a density over force", "1 1/nN", (Unit("1/N"),))
LOADING_RATE = Dimension("a force per time", "10 nN/s", _prefixed("pnum", "N/s"), molar=True)
INVERSE_LENGTH = Dimension(
    "an inverse length", "1.9 1/angstrom", (Unit("1/nm", 1e9), Unit("1/um", 1e6), Unit("1/m"))
)
STIFFNESS = Dimension(
    "a force per length", "450 N/m", (Unit("pN/nm", 1e-3), Unit("N/m")), molar=True
)
ENERGY = Dimension(
    "an energy", "88 kcal/mol", (Unit("kJ/mol", 1e3 / AVOGADRO), Unit("J")), molar=True
)
MASS = Dimension(
    "a mass", "14 g/mol", (Unit("Da", _DALTON), Unit("pg", 1e-15), Unit("kg")), molar=True
)
FRICTION = Dimension(
    "a mass per time, or a force per speed",
    "2e-8 pN s/nm",
    (Unit("Da/ps", _DALTON * 1e12), Unit("pN ns/nm", 1e-12), Unit("pN s/nm", 1e-3), Unit("kg/s")),
    molar=True,
)
TEMPERATURE = Dimension("a temperature", "300 K", (Unit("K"),))

# By the `units` attribute of a variable.
BY_SYMBOL = {
    dimension.si.symbol: dimension
    for dimension in (
        *(LENGTH, TIME, RATE, SPEED, FORCE, FORCE_DENSITY, LOADING_RATE),
        *(INVERSE_LENGTH, STIFFNESS, ENERGY, MASS, FRICTION, TEMPERATURE),
    )
}


class SI(float):
    """A number in the SI unit of its dimension. Arithmetic gives a bare float."""

    dimension: Dimension

    def __new__(cls, value: float, dimension: Dimension) -> "SI":
        made = super().__new__(cls, value)
        made.dimension = dimension
        return made

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpickled, (float(self), self.dimension.si.symbol)

    def __repr__(self) -> str:
        """Text that is read back as the same value, and without pint."""
        return f"{float(self)!r} {self.dimension.si.symbol}"

    def shown(self, digits: int = 8) -> str:
        return self.dimension.unit_for([self]).text(self, digits)


def _unpickled(value: float, symbol: str) -> SI:
    return SI(value, BY_SYMBOL[symbol])


def marked(value: Any, dimension: Dimension | None) -> Any:
    """A value or a sequence of values, with each float as an `SI` if there is a dimension."""
    if isinstance(value, tuple | list):
        return tuple(marked(item, dimension) for item in value)
    return SI(value, dimension) if dimension and isinstance(value, float) else value


def as_data(value: Any) -> Any:
    """Values for JSON, which would write an `SI` as a bare number."""
    if isinstance(value, Mapping):
        return {key: as_data(item) for key, item in value.items()}
    if isinstance(value, tuple | list):
        return [as_data(item) for item in value]
    return repr(value) if isinstance(value, SI) else value


def units_attribute(dimension: Dimension | None, si: bool) -> dict[str, str]:
    """A variable's `units` attribute, if it has one.

    Xarray would decode "seconds" as a timedelta, and leaves "s" alone.
    """
    return {"units": dimension.si.symbol} if dimension and si else {}


def unit_for(dimension: Dimension | None, values: Iterable[float], si: bool) -> Unit:
    """The unit to show values in, which are in SI or else plain numbers."""
    return dimension.unit_for(values) if dimension and si else Unit()

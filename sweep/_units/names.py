"""Read a unit as people type it, and find its size in SI. Only this module loads pint.

Text reaches pint only as names with small whole powers, so it can hold no arithmetic and no code.
A `ValueError` says what is wrong and gives a spelling. The caller adds the argument's name.
"""

import re
import unicodedata
from functools import cache
from typing import Any

import numpy as np

from sweep._units.dimensions import AVOGADRO, BOLTZMANN, BY_SYMBOL, ENERGY, TEMPERATURE, Dimension

_LONGEST = 60  # characters
_NAME = r"°?[^\W\d]+"
_FACTOR = re.compile(rf"({_NAME})(?:(?:\s*(?:\^|\*\*)\s*)?([-+]?\d))?")

# Spellings that pint does not know, or takes for another unit: to it, A is the ampere.
_SPELLINGS = {"A": "angstrom", "Ha": "hartree", "mHa": "millihartree", "Eh": "hartree"}
_IN_ANY_CASE = {
    name.lower(): name
    for name in ("angstrom", "bohr", "hartree", "dalton", "kelvin", "amu", "eV", "kcal", "kJ")
} | {"ang": "angstrom", "angstroms": "angstrom", "mol": "mol", "mole": "mol"}
_IN_ANY_CASE |= {"degc": "degC", "celsius": "degC", "daltons": "dalton"}

_REWRITES = (
    (r"\ba\.u\.?", "au"),
    (r"\ba_?0", "bohr"),
    (r"\b([fpnu\N{GREEK SMALL LETTER MU}]?N)(m|s|sec)(?![a-z])", r"\1 \2"),
    (r"(/\w+)-(?=[^\W\d])", r"\1/"),  # as in LAMMPS's kcal/mol-Angstrom
    (r"-(?=[^\W\d])", " "),
    (r"\N{DEGREE SIGN} ", "\N{DEGREE SIGN}"),
    (r"[\N{MIDDLE DOT}\N{DOT OPERATOR}]|\.(?=[^\W\d])", " "),
    (r"[({]([-+]?\d)[)}]", r"\1"),  # a power in brackets
    (r"\bper\b", "/"),
    (r"^1\s*/", "/"),
)

# What pint would take for the astronomical unit, a kilotesla, a coulomb or a printer's point.
_ATOMIC = "atomic units go by their names: write bohr or hartree"
_THERMAL = "kT is not a unit: give the energy itself. At 300 K, kT is 4.142 pN nm or 2.494 kJ/mol"
_REFUSED = {"au": _ATOMIC, "kt": _THERMAL, "kbt": _THERMAL, "k_bt": _THERMAL}
_REFUSED |= dict.fromkeys(("c", "deg", "degree", "degrees"), "write degC for degrees Celsius")
_REFUSED |= dict.fromkeys(("bp", "kbp", "kb"), "give a length: a base pair of DNA is about 0.34 nm")

# Pint's names of the units that chemists use for one molecule, and of those for a mole
_OF_A_MOLECULE = re.compile("dalton|atomic_mass|electron_|hartree|rydberg|(femto|pico|nano)newton")
_OF_A_MOLE = re.compile(r"\bgram|calorie|kilojoule")
_MOLAR = 1e18  # times a dimension's example: only a mole of molecules has so much
_PLANCK_TIMES_LIGHT = 6.62607015e-34 * 299792458  # J m


@cache
def _registry() -> Any:
    """One of our own, so that what a program defines in pint's has no say."""
    import pint

    return pint.UnitRegistry()


def _factor(found: re.Match[str]) -> str:
    """One name and its power, as pint writes them."""
    name, power = found.groups()
    if advice := _REFUSED.get(name.lower()):
        raise ValueError(advice)
    name = _SPELLINGS.get(name) or _IN_ANY_CASE.get(name.lower(), name)
    return f"{name}**{power}" if power else name


def _for_pint(unit: str) -> str | None:
    """A unit in pint's own spelling, or None if it is more than names, their powers and signs."""
    # NFKC makes one of the two signs for angstrom and of those for micro, and digits of powers.
    text = unicodedata.normalize("NFKC", unit).replace("\N{MINUS SIGN}", "-")
    for pattern, replacement in _REWRITES:
        text = re.sub(pattern, replacement, text)
    rest = _FACTOR.sub("x", text)
    if len(text) > _LONGEST or "**" in rest or not re.fullmatch(r"[x*/() ]+", rest):
        return None
    return re.sub(r"^/", "1/", _FACTOR.sub(_factor, text))


def quantity(magnitude: Any, unit: str, dimension: Dimension) -> Any:
    """A number or an array with a unit that was given as text."""
    if dimension is ENERGY and _REFUSED.get(unit.lower()) is _THERMAL and np.ndim(magnitude) == 0:
        spelt = ENERGY.units[0].text(magnitude * 300 * BOLTZMANN, 6)
        raise ValueError(
            f"kT is not a unit: write {spelt!r} for 300 K, or in proportion to your temperature"
        )
    spelling, registry = _for_pint(unit.strip()), _registry()
    try:
        return registry.Quantity(magnitude, registry.parse_units(spelling or "?"))
    except Exception:  # pint passes on whatever its tokeniser raises
        raise ValueError(
            f"{unit!r:.60} is not a known unit: write a number and then its unit, such as "
            f"{dimension.example!r}. Capitals count, a space stands between two units, and a power "
            "of ten is written as in 2e-10"
        ) from None


def _magnitude(given: Any, dimension: Dimension) -> Any:
    """A quantity in a dimension's SI unit, or None if it is of another dimension."""
    symbol = dimension.si.symbol
    molar = f"({symbol})/mol"
    # Pint's own test of compatibility heeds the contexts that a program has switched on.
    if given.dimensionality == type(given)(1, symbol).dimensionality:
        return given.m_as(symbol)
    if dimension.molar and given.dimensionality == type(given)(1, molar).dimensionality:
        return given.m_as(molar) / AVOGADRO
    if dimension is ENERGY and dict(given.unit_items()) == {"centimeter": -1}:  # a wavenumber
        return given.m_as("1/m") * _PLANCK_TIMES_LIGHT
    return None


def _check_meaning(given: Any, size: Any, dimension: Dimension) -> None:
    """Refuse a unit that has the right dimension, and cannot have been meant."""
    names = " ".join(name for name, _ in given.unit_items())
    if dimension is TEMPERATURE and "delta_" in names:
        raise ValueError(f"{given.units} is a difference of temperatures: write degC or K")
    if given.dimensionality.get("[substance]"):
        if _OF_A_MOLECULE.search(names):
            raise ValueError(f"{given.units} counts the mole twice: leave out /mol")
    elif dimension.molar and _OF_A_MOLE.search(names):
        usual = _magnitude(_registry().Quantity(dimension.example), dimension)
        if (np.isfinite(size) & (np.abs(size) > _MOLAR * usual)).any():
            raise ValueError(
                f"{given.units} gives the amount for a whole mole: add /mol, as in 'kcal/mol' "
                f"or 'g/mol/ps'. If so much is meant, give it in {dimension.si.symbol}"
            )


def size_of(given: Any, dimension: Dimension) -> Any:
    """The magnitude in SI of a quantity from any of pint's registries."""
    try:
        size = _magnitude(given, dimension)
        others = (d for d in BY_SYMBOL.values() if _magnitude(given, d) is not None)
        found = next(others, None) if size is None else dimension
    except (ArithmeticError, AttributeError, TypeError):  # such as for decibels, or Ym^9 Ym^9
        raise ValueError(
            f"its unit has no size in SI: give {dimension.noun}, such as {dimension.example!r}"
        ) from None
    if size is not None:
        _check_meaning(given, size, dimension)
        return size
    why = f"the unit of {found.noun}" if found else "not one. A / divides only by what comes next"
    if (dimension, found) == (ENERGY, TEMPERATURE):
        why += ". Give temperature in place of kT, or multiply by Boltzmann's constant: '120 K k_B'"
    elif (dimension, found) == (TEMPERATURE, ENERGY):
        why += ". The thermal energy is given as kT"
    raise ValueError(
        f"needs {dimension.noun}, such as {dimension.example!r}, and {given.units} is {why}"
    )

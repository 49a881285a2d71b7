"""The units that a curve's file names for its lengths and its energies.

Only the field's own units are looked for. To pint, a "chain" and "Au" are lengths too.
"""

import math
import re
import unicodedata
from typing import Any

from sweep._tables import Table
from sweep._units.dimensions import ENERGY, LENGTH
from sweep._units.quantities import number_and_unit, to_si

_PER_MOLE = r"(?i:[ _./\N{MIDDLE DOT}]*(?:per.?)?mole?(?:.?1)?)"
_ATOMIC = r"a\.?u\.?|A\.?U\.?"
# How headings write each unit of length, and each of energy
_SPELLINGS = (
    {
        "angstrom": "[ÅA]|(?i:ang(?:str.e?ms?)?)",
        "bohr": f"(?i:bohrs?)|a_?0|{_ATOMIC}",
        "um": "[u\N{GREEK SMALL LETTER MU}]m",
        **{unit: unit for unit in ("pm", "nm", "m")},
    },
    {
        "kcal/mol": f"(?i:kcal){_PER_MOLE}?",
        "kJ/mol": f"(?i:kJ){_PER_MOLE}?",
        "hartree": f"(?i:hartrees?|ha)|E_?h|{_ATOMIC}",
        "mHa": "m(?:Ha|E_?h)",
        "eV": "(?i:eV)",
        "cm-1": "cm-1|1/cm",
        "kT": "k_?[bB]? ?T",
        "J/mol": f"J{_PER_MOLE}",
        **{unit: unit for unit in ("meV", "Ry", "pN nm", "J")},
    },
)
_LAMMPS_UNITS = {
    "real": ("angstrom", "kcal/mol"),
    "metal": ("angstrom", "eV"),
    "electron": ("bohr", "hartree"),
    "si": ("m", "J"),
    "cgs": ("cm", "erg"),
    "micro": ("um", "fJ"),
    "nano": ("nm", "zJ"),
}


def unit_in(heading: str, axis: int) -> str:
    """The unit that a heading names, if any. The lengths are axis 0, and the energies axis 1.

    It stands in brackets or at the end, as in "E (eV)", "E/eV" or "energy_kcal_mol".
    """
    text = re.sub(r"\\[SN]|[${}^]", "", unicodedata.normalize("NFKC", heading[:200]))
    text = re.sub("[\N{MINUS SIGN}\N{EN DASH}]", "-", text)
    for unit, spelt in _SPELLINGS[axis].items():
        bracketed = rf"[(\[](?:in |[^()]*, )?(?:{spelt})(?:, [^()]*)?[)\]]"
        # One letter at the end, as in r_A, is rather a part of the name.
        last = rf"(?:/|(?:^|[_.]|(?<!from)(?<!\d) )(?![A-Za-z]$))(?:{spelt})\.?$"
        if re.search(f"{bracketed}|{last}", text):
            return unit
    return ""


def units_named(text: str, table: Table, column: int, axis: int) -> dict[str, str]:
    """The units that a file names for a column, by its own words."""
    labels = [name for line in table.headings[:3] for name in line.cells[column : column + 1]]
    of_a_plot = rf"(?im)^[@#] *{'xy'[axis]}-?axis(?::| +label) +\"?([^\"\n]*)"  # xvg and GaussView
    found = {label: unit_in(label, axis) for label in labels + re.findall(of_a_plot, text)[:1]}
    if (style := re.match(r"\s*#.*?(UNITS: *(\w+))", text)) and style[2] in _LAMMPS_UNITS:
        found[style[1]] = _LAMMPS_UNITS[style[2]][axis]
    return {words: unit for words, unit in found.items() if unit}


def check_unit(named: dict[str, str], axis: int, given: Any, size: float) -> None:
    """Refuse the unit that was `given`, whose size in SI is `size`, if the file names another."""
    name, dimension = (("length_unit", LENGTH), ("energy_unit", ENERGY))[axis]
    for words, unit in named.items():
        if unit == "kT":  # which only a number with a unit can be
            agrees = hasattr(given, "magnitude") or number_and_unit(str(given)) is not None
        else:
            agrees = math.isclose(to_si(f"1 {unit}", dimension), size, rel_tol=0.01)
        if not agrees:
            raise ValueError(
                f"says {words!r:.60}, and {name} is {str(given)!r}: give the file's unit, or mend "
                "the file if it is wrong"
            )

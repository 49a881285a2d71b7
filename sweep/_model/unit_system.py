"""A chain's arguments either all have units, and are then kept in SI, or are all plain numbers."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from sweep import _values as v
from sweep._bonds.bond import Bond, is_si_bond
from sweep._bonds.mappings import from_mapping
from sweep._errors import InputError
from sweep._model.cell import PARAMETERS
from sweep._model.places import checked_place
from sweep._units import temperature
from sweep._units.dimensions import ENERGY, FRICTION, LENGTH, TEMPERATURE, TIME, marked
from sweep._units.quantities import in_si, listed

DIMENSIONS = {name: p.dimension for name, p in PARAMETERS.items() if p.dimension}
DIMENSIONS |= {temperature.NAME: TEMPERATURE, "max_time": TIME}

# These default to the paper's plain numbers, which mean nothing in SI. Each has what to give.
_WITHOUT_DEFAULT = {
    "kT": f"temperature, such as {TEMPERATURE.example!r}, or kT, such as '4.14 pN nm'",
    "zeta": f"zeta, a bead's friction coefficient, such as {FRICTION.example!r}",
    "b": f"b, the extension at which a bond breaks, such as {LENGTH.example!r} or 'auto'",
}


def _with_bonds(value: Any) -> Any:
    """A value or a list, with a `Bond` for each mapping that describes one."""
    if isinstance(value := listed(value), list | tuple):
        return [_with_bonds(item) for item in value]
    return from_mapping(value) if isinstance(value, Mapping) else value


def _items(value: Any) -> Iterator[Any]:
    """Each single value in lists, arrays and mappings."""
    if isinstance(value, Mapping):
        value = list(value.values())
    if isinstance(value, list | tuple):
        for item in value:
            yield from _items(item)
    else:
        yield from np.ravel(value).tolist() if hasattr(value, "ndim") else [value]


def _bonds_read(arguments: Mapping[str, Any]) -> dict[str, Any]:
    """`potential` and `bonds`, where they are given, without mappings for bonds."""
    found = {}
    if "potential" in arguments:
        found["potential"] = v.parsed("potential", _with_bonds, arguments["potential"])
    if isinstance(by_bond := arguments.get("bonds"), Mapping):
        found["bonds"] = {}
        for key, value in by_bond.items():
            v.parsed("bonds", checked_place, key)  # TOML reads a bare 0.25 as two keys
            found["bonds"][key] = v.parsed(f"bonds: bond {key!r:.60}", _with_bonds, value)
    return found


def without_units(
    arguments: Mapping[str, Any], required_by: str = ""
) -> tuple[dict[str, Any], bool]:
    """A chain's arguments without their units, and whether they had any.

    `required_by` names anything else that has them. Bonds keep theirs.
    """
    for name in ("potential", "bonds"):  # which are read before `in_si` checks the others
        v.parsed(name, v.check_nesting, arguments.get(name))
    read = _bonds_read(arguments)
    bonds = [(name, x) for name in read for x in _items(read[name]) if isinstance(x, Bond)]
    required_by = required_by or next((name for name, bond in bonds if is_si_bond(bond)), "")
    given, si = in_si({**arguments, **read}, DIMENSIONS, required_by)
    given = temperature.with_kT(given, si)
    if not si:
        return given, False
    for name, bond in bonds:
        if not is_si_bond(bond):
            raise InputError(
                f"{name}: the bond {bond.name!r} needs units, as other arguments have them: give "
                f"its values as text such as {ENERGY.example!r}, or its file's length_unit and "
                "energy_unit by name"
            )
    has_own_b = all(isinstance(x, Bond) for x in _items(read.get("potential", "hooke")))
    for name, advice in _WITHOUT_DEFAULT.items():
        if name not in given and not (name == "b" and has_own_b):
            raise InputError(f"{name} has no default once units are used: give {advice}")
    return given, True


def marked_arguments(arguments: Mapping[str, Any]) -> dict[str, Any]:
    """Arguments whose bare numbers are in SI, with each as an `SI`."""
    return {n: marked(x, DIMENSIONS[n]) if n in DIMENSIONS else x for n, x in arguments.items()}

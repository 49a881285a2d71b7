"""Vary some arguments of a bond while the others stay, and find the family that holds two bonds."""

import math
import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from sweep import _values as v
from sweep._bonds.arguments import ALTERNATIVES
from sweep._bonds.bond import Bond, Family, has_default_name, is_si_bond, made, swept


def varied(bond: Bond, changes: Mapping[str, Any]) -> Bond:
    """What a bond's constructor makes with some other values, which are valid and have no unit."""
    name = None if has_default_name(bond) else bond.name
    ordered = {n: v.distinct(x) if isinstance(x, tuple) else x for n, x in changes.items()}
    other = made(bond.potential, bond.arguments | ordered, name, is_si_bond(bond))
    return replace(other, source=bond.source)


def without_values(bond: Any) -> Any:
    """A bond as it stands on its axis. The values of its lists have axes of their own."""
    return varied(bond, dict.fromkeys(lists, ())) if (lists := swept(bond)) else bond


def rounded(bond: Bond, digits: int) -> Bond:
    """One potential with so many digits, and without its name."""
    numbers = (v.significant(number, digits) for number in (bond.kappa, bond.depth, bond.b))
    return Bond(bond.potential, *numbers)


def _own_name(bond: Bond) -> str:
    """What the user called a bond. The name that a table has from its file ends in its `b`."""
    if has_default_name(bond):
        return ""
    return bond.name if isinstance(bond.potential, str) else re.sub(", b(=.*)?$", "", bond.name)


def _as_arguments_of(family: Bond, bond: Bond) -> dict[str, Any] | None:
    """The arguments with which the family's constructor makes this very bond, if there are any."""
    if bond.potential != family.potential or _own_name(bond) != _own_name(family):
        return None
    if bond.arguments.keys() == family.arguments.keys():
        return bond.arguments
    if isinstance(bond, Family) or not bond.depth:
        return None
    known = {"depth": bond.depth, "kappa": bond.kappa, "b": bond.b}
    known |= {n: v.number(x.from_kappa(bond.depth, bond.kappa)) for n, x in ALTERNATIVES.items()}
    found = {name: known[name] for name in family.arguments}
    again = rounded(varied(family, found), v.CELL_DIGITS)
    return found if again == rounded(bond, v.CELL_DIGITS) else None


def widened(stored: Bond, new: Bond) -> Bond:
    """A stored bond, with a list for each argument in which the new one differs or has a list.

    It stays as it is unless one of the two has a list, and one family can hold both.
    """
    family = stored if swept(stored) else new
    ours, theirs = (_as_arguments_of(family, bond) for bond in (stored, new))
    if not (swept(family) and ours and theirs):
        return stored
    for name, value in ours.items():
        if isinstance(theirs[name], tuple) or not v.same(value, theirs[name]):
            if not (_can_be_listed(value) and _can_be_listed(theirs[name])):
                return stored
            ours[name] = v.as_tuple(value)
    return varied(family, ours)


def _can_be_listed(value: Any) -> bool:
    return not isinstance(value, str) and value != math.inf


def as_member(bond: Bond, family: Bond) -> Bond:
    """A bond as a part of a family that holds it, or else as it is."""
    if not (lists := swept(family)) or not (own := _as_arguments_of(family, bond)):
        return bond
    held = [v.same(value, own[n]) for n, value in family.arguments.items() if n not in lists]
    if not (all(held) and all(_can_be_listed(own[name]) for name in lists)):
        return bond
    return varied(family, {name: v.as_tuple(own[name]) for name in lists})

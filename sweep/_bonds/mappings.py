"""Bonds as mappings: as TOML files give them, and as a dataset holds them."""

import inspect
import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

from sweep import _values as v
from sweep._bonds.arguments import ALTERNATIVES, ARGUMENTS, b_values, bare_numbers
from sweep._bonds.bond import UNCHANGED, Bond, Family, is_si_bond, made
from sweep._bonds.curve import Curve
from sweep._bonds.potentials import WORM_LIKE
from sweep._units.dimensions import LENGTH, as_data, marked
from sweep._units.quantities import bare_value


def _stored_table(
    length: list[float], energy: list[float], b: Any, name: str, si: bool = False
) -> Bond:
    """A table as a dataset holds it. It has had its checks, which a later release may tighten."""
    curve, b = Curve.through(length, energy), bare_value("b", b, LENGTH, "the table", si)
    return made(curve, {"b": v.parsed("b", b_values, b)}, name, si)


_KINDS: dict[str, Callable[..., Bond]] = {
    "hooke": Bond.hooke,
    "morse": Bond.morse,
    "lj": Bond.lennard_jones,
    "lennard_jones": Bond.lennard_jones,
    WORM_LIKE: Bond.worm_like,
    "table": Bond.table,
}
_STORED = "stored table"
EARLIER_TABLE = "earlier table"  # in a store's requests, one whose points stand further up
_GIVEN = "given"  # the argument that stood for `kappa`


def as_definition(bond: Bond) -> dict[str, Any]:
    """A bond as plain data for JSON. Bonds that are equal have the same, however they were made."""
    usual = {"kappa": bond.kappa, "depth": bond.depth} if isinstance(bond.potential, str) else {}
    numbers = bond.arguments if isinstance(bond, Family) else usual | {"b": bond.b}
    data = {n: "inf" if x == math.inf else as_data(x) for n, x in numbers.items() if x is not None}
    if isinstance(bond.potential, str):
        return {"kind": bond.potential} | data | {"name": bond.name}
    length, energy = bond.potential.columns.tolist()
    points = {"length": length, "energy": energy} | ({"si": True} if is_si_bond(bond) else {})
    return {"kind": _STORED} | data | {"name": bond.name} | points


def as_mapping(bond: Bond) -> dict[str, Any]:
    """A bond's definition, from which `from_mapping` makes it again with its own arguments."""
    mapping = as_definition(bond)
    given = {name: x for name, x in bond.arguments.items() if name not in mapping}
    return mapping | ({_GIVEN: as_data(given)} if given else {})


def _with_given(bond: Bond, given: Any) -> Bond:
    """The bond with the argument that stood for its `kappa`."""
    if not (isinstance(given, Mapping) and len(given) == 1 and given.keys() <= ALTERNATIVES.keys()):
        raise ValueError(f"{_GIVEN} needs one of {', '.join(ALTERNATIVES)}: leave it out")
    (name,), ((bare,), si) = given, bare_numbers(**given)
    value = marked(v.parsed(name, v.positive, bare), ARGUMENTS[name].dimension if si else None)
    return bond if isinstance(bond, Family) else replace(bond, _arguments=((name, value),))


def from_mapping(given: Mapping[Any, Any]) -> Bond:
    """The bond of a `kind` or a `file`, with the arguments of that constructor."""
    rest = {str(key).strip().lower(): value for key, value in given.items()}
    if _GIVEN in rest:
        own = rest.pop(_GIVEN)
        return _with_given(from_mapping(rest), own)
    make: Callable[..., Bond]
    if "file" in rest:
        make, rest["path"] = Bond.read, rest.pop("file")
        v.parsed("kind, with a file", v.choice("table"), rest.pop("kind", "table"))
    elif "kind" in rest:
        if (kind := rest.pop("kind")) == EARLIER_TABLE:
            raise ValueError("this table has only its name: take the requests from sweep.open")
        make = _stored_table if kind == _STORED else _KINDS[v.choice(*_KINDS)(kind)]
    else:
        raise ValueError(f"a bond needs a file, or a kind: {', '.join(_KINDS)}")
    parameters = inspect.signature(make).parameters
    rest = v.known_keys(rest, parameters)
    if lacking := [n for n, p in parameters.items() if p.default is p.empty and n not in rest]:
        raise ValueError(f"a bond of this kind needs {' and '.join(lacking)}")
    return make(**rest)


def bond_axis(word: Callable[[Any], str]) -> Callable[[Any], Any]:
    """A parser for one bond or a list, each a `Bond`, a mapping, or else what `word` parses."""

    def one(value: Any) -> Bond | str:
        value = v.unwrap(value)
        if isinstance(value, Mapping):
            return from_mapping(value)
        return value if isinstance(value, Bond) else word(value)

    return lambda value: one(value) if isinstance(value, Mapping) else v.axis(one)(value)


def unchanged(value: Any) -> str:
    """A parser for what stands for no exception, in a list of `bonds`."""
    if value is not None and not (isinstance(value, str) and value == UNCHANGED):
        raise ValueError(
            f"needs a sweep.Bond, or a mapping with a kind or a file, not {value!r:.60}"
        )
    return UNCHANGED

"""An *axis*: one thing that a grid can vary. It is a *dimension* if it was given as a list."""

import contextlib
import json
from collections.abc import Collection, Mapping
from functools import lru_cache
from typing import Any, TypeAlias

from sweep._bonds.arguments import ARGUMENTS, Argument
from sweep._bonds.bond import Bond, swept
from sweep._bonds.families import varied
from sweep._model import places
from sweep._model.cell import BY_BOND, OF_A_BOND, PARAMETERS, Cell, Parameter
from sweep._units.dimensions import Dimension
from sweep._values import as_tuple, positive

_BY_PREFIX = {PARAMETERS[name].by_bond: name for name in BY_BOND}


class Axis(str):
    """A parameter, its value at a `place` in the chain, or an `argument` of the bond there.

    As text it is its name in a dataset: "tension", "threshold_2", "alpha" or "depth_middle".
    """

    parameter: str
    place: places.Place  # 0 for the whole chain
    argument: str

    def __new__(cls, parameter: str, place: places.Place = 0, argument: str = "") -> "Axis":
        name = argument or (PARAMETERS[parameter].by_bond if place else parameter)
        if place:
            name += "_" + str(place).replace(", ", "_").replace(" ", "_")
        axis = super().__new__(cls, name)
        axis.parameter, axis.place, axis.argument = parameter, place, argument
        return axis

    def of_argument(self, argument: str) -> "Axis":
        """The axis of an argument of this one's bonds. `depth` is one axis for words and bonds."""
        if not self.place and argument in OF_A_BOND:
            return Axis(argument)
        return Axis(self.parameter, self.place, argument)

    @property
    def holds_bonds(self) -> bool:
        return self.parameter in ("potential", "bonds") and not self.argument

    @property
    def usual(self) -> Any:
        """Its value in a grid that lacks it. None means that any value gives the same cell."""
        if self.argument:
            return None
        own = PARAMETERS[self.parameter]
        return own.usual if self.place else Cell._field_defaults.get(self.parameter)

    def parsed(self, value: Any) -> Any:
        """One value, as a grid would hold it."""
        if self.argument:
            return positive(value)
        parse = PARAMETERS[self.parameter].parse
        if self.place:
            return parse({self.place: value}).get(self.place, self.usual)
        return as_tuple(parse(value))[0]

    @property
    def _described(self) -> Argument | Parameter:
        return ARGUMENTS[self.argument] if self.argument else PARAMETERS[self.parameter]

    @property
    def dimension(self) -> Dimension | None:
        return self._described.dimension

    @property
    def long_name(self) -> str:
        own = self._described.long_name
        if self.place:
            return f"{own} of {places.in_words(self.place)}"
        return f"{own}, by bond" if self in BY_BOND else own

    @property
    def symbol(self) -> str:
        """In figures; empty for a parameter whose values are words."""
        own = self._described.symbol
        if not self.place:
            return own
        if self.argument or isinstance(self.place, places.Group):
            return f"{own} ({self.place})"
        return f"{self.place} {own}" if isinstance(self.place, str) else f"{own} {self.place}"

    @property
    def rank(self) -> tuple[Any, ...]:
        """A key that sorts axes as a dataset's dimensions are."""
        after = "depth" if self.argument and not self.place else self.parameter
        argument = ["", *ARGUMENTS].index(self.argument)
        return list(PARAMETERS).index(after), places.order(self.place), argument


Point: TypeAlias = dict[Axis, Any]  # the value, or the values, on each axis


@lru_cache(maxsize=4096)
def axis_named(name: str, arguments: Collection[str] = tuple(ARGUMENTS)) -> Axis | None:
    """The axis that a dataset's coordinate is, if its bonds have lists for these `arguments`."""
    if name in PARAMETERS:
        return Axis(name)
    if name in arguments:
        return Axis("potential", 0, name)
    for prefix in (*_BY_PREFIX, *arguments):
        if name.startswith(f"{prefix}_"):
            text = name.removeprefix(f"{prefix}_").replace("_", " " if "_to_" in name else ", ")
            with contextlib.suppress(ValueError):
                of_bond = "" if prefix in _BY_PREFIX else prefix
                axis = Axis(_BY_PREFIX.get(prefix, "bonds"), places.place_of(text), of_bond)
                return axis if axis == name else None
    return None


def arguments_of(point: Mapping[Axis, Any]) -> dict[str, Any]:
    """The arguments of a grid, from the values on its axes."""
    arguments: dict[str, Any] = {name: {} for name in BY_BOND}
    for axis, value in point.items():
        if axis.holds_bonds:
            filled = tuple(_with_values(bond, axis, point) for bond in as_tuple(value))
            value = filled if isinstance(value, tuple) else filled[0]
        if axis.place and not axis.argument:
            arguments[axis.parameter][axis.place] = value
        elif not axis.argument:
            arguments[axis.parameter] = value
    if all(isinstance(bond, Bond) for bond in as_tuple(arguments.get("potential", ""))):
        arguments |= dict.fromkeys(OF_A_BOND)  # the bonds have taken them
    return arguments


def _with_values(bond: Any, axis: Axis, point: Mapping[Axis, Any]) -> Any:
    values = {name: point[axis.of_argument(name)] for name in swept(bond)}
    return varied(bond, values) if values else bond


def labelled(value: Any) -> Any:
    """An axis's value or values, with each `Bond` as its name."""
    if isinstance(value, tuple):
        return tuple(map(labelled, value))
    return value.name if isinstance(value, Bond) else value


def defined(axis: Axis, label: Any, definitions: Mapping[str, Bond]) -> Any:
    """The inverse of `labelled`."""
    if isinstance(label, tuple):
        return tuple(defined(axis, each, definitions) for each in label)
    return definitions.get(label, label) if axis.holds_bonds else label


def by_place_in(parameter: str, text: str, definitions: Mapping[str, Bond]) -> Point:
    """The axes in the coordinate that holds, as JSON, single bonds' values that are not swept."""
    given = {Axis(parameter, places.place_of(key)): x for key, x in dict(json.loads(text)).items()}
    return {axis: defined(axis, label, definitions) for axis, label in given.items()}

"""How a new request fits with what a store already holds."""

from bisect import bisect_left
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from sweep import _values as v
from sweep._bonds.arguments import AUTO, AUTO_ALONE
from sweep._bonds.bond import UNCHANGED, Bond, swept
from sweep._bonds.families import as_member, widened, without_values
from sweep._errors import InputError
from sweep._methods.skipping import REFUSE, SKIP
from sweep._model.axes import Axis, Point, arguments_of
from sweep._model.grid import axes, bonds_by_axis, cell_count, dimensions, is_si
from sweep._numerics import Indices
from sweep._spec.model import Sweep, stored, time_allowed

_FIXED = ("method", "seed")
_UNSET = (None,)  # the values of an axis that has no effect: any value gives the same cell


def _find(values: tuple[Any, ...], value: Any) -> int | None:
    """The place of a value on a sorted axis, or None."""
    if values == _UNSET:
        return 0 if value is None else None
    if isinstance(value, float) != isinstance(values[0], float):  # b may be "auto"
        return None
    place = bisect_left(values, value)
    nearby = (i for i in (place, place - 1) if 0 <= i < len(values))
    return next((i for i in nearby if v.same(values[i], value)), None)


def _values(point: Point, axis: Axis) -> tuple[Any, ...]:
    return v.as_tuple(point.get(axis, axis.usual))


def _sole_bond(values: tuple[Any, ...]) -> Bond | None:
    own = [value for value in values if value != UNCHANGED]
    return own[0] if len(own) == 1 and isinstance(own[0], Bond) else None


def _widened(known: Bond, new: tuple[Any, ...]) -> Bond:
    return widened(known, bond) if (bond := _sole_bond(new)) else known


def _as_member(bond: Bond, known: tuple[Any, ...]) -> Bond:
    """A bond as a store has it: as itself, or else in the first family that can hold it."""
    if without_values(bond) in map(without_values, known):
        return bond
    members = (as_member(bond, family) for family in known if swept(family))
    return next((member for member in members if member is not bond), bond)


def _restated(spec: Sweep, other: Sweep, restate: Callable[[Bond, tuple[Any, ...]], Bond]) -> Point:
    """A sweep's axes. A bond that is alone at its place is restated, given the other sweep's there.

    Its cells stay the same, and in their order.
    """
    point, others = axes(spec), bonds_by_axis(other)
    for axis, values in bonds_by_axis(spec).items():
        if ours := _sole_bond(values):
            bond = restate(ours, others.get(axis, ()))
            bare = tuple(without_values(bond) if value is ours else value for value in values)
            point[axis] = bare if isinstance(point[axis], tuple) else bare[0]
            point |= {axis.of_argument(name): own for name, own in swept(bond).items()}
    return point


def in_terms_of(whole: Sweep, part: Sweep) -> Sweep:
    """A part of a sweep, whose single bonds are written as members of that sweep's families."""
    point = _restated(part, whole, _as_member)
    return part if point == axes(part) else stored(dict(part) | arguments_of(point))


def merge(existing: Sweep, request: Sweep) -> Sweep:
    """The smallest sweep that holds both. Stored values keep their exact digits."""
    differences = [
        f"{name} is {getattr(existing, name)!r} in the store and {getattr(request, name)!r} here"
        for name in _FIXED
        if getattr(existing, name) != getattr(request, name)
    ]
    if is_si(existing) != is_si(request):
        stored_as, given_as = (
            "units" if is_si(s) else "plain numbers" for s in (existing, request)
        )
        differences = [f"the store has {stored_as} and this sweep has {given_as}, which never mix"]
    if differences:
        raise InputError(f"{'; '.join(differences)}. Match the store, or choose another path")
    if (merged := _restated(existing, request, _widened)) != axes(existing):
        existing = stored(dict(existing) | arguments_of(merged))
    asked = _restated(request, existing, _as_member)
    for axis in merged | asked:
        known, given = _values(merged, axis), _values(asked, axis)
        if known == _UNSET:
            merged[axis] = asked[axis]
        elif given != _UNSET:
            new = tuple(value for value in given if _find(known, value) is None)
            if new and axis == "b" and AUTO in known + new:
                raise InputError(f"together with the stored values, b: {AUTO_ALONE}")
            if new or isinstance(asked.get(axis), tuple):
                merged[axis] = known + new
    sizes = {
        "replicas": max(existing.replicas, request.replicas),
        "max_time": max(time_allowed(existing), time_allowed(request)),
        "rtol": min(existing.rtol, request.rtol),
        "impossible": SKIP if SKIP in (existing.impossible, request.impossible) else REFUSE,
    }
    try:
        return stored(dict(existing) | arguments_of(merged) | sizes)
    except InputError as error:
        raise InputError(f"together with the stored values, {error}") from None


def match(whole: Sweep, part: Sweep) -> tuple[Indices, Indices]:
    """The places among the cells of `whole` that `part` fills, and its own cell for each."""
    places = sources = np.zeros(1, np.int64)
    point = _restated(part, whole, _as_member)
    for axis, values in dimensions(whole).items():
        given = _values(point, axis)
        if given == _UNSET:
            there, here = np.arange(len(values)), np.zeros(len(values), np.int64)
        else:
            there, here = np.array([_find(values, x) for x in given]), np.arange(len(given))
        places = np.add.outer(places * len(values), there).ravel()
        sources = np.add.outer(sources * len(given), here).ravel()
    return places, sources


def positions(whole: Sweep, part: Sweep) -> Indices:
    """The places among the cells of `whole` that `part` fills."""
    return match(whole, part)[0]


def is_unrelated(whole: Sweep, earlier: Sequence[Sweep], request: Sweep) -> bool:
    """Whether a request shares no cell with the earlier ones, and leaves gaps in their grid."""
    asked = np.zeros(cell_count(whole), bool)
    for known in earlier:
        asked[positions(whole, known)] = True
    new = positions(whole, request)
    return bool(not asked[new].any() and asked.sum() + len(new) < len(asked))


def covers(larger: Sweep, smaller: Sweep) -> bool:
    """Whether finishing `larger` finishes `smaller` too."""
    within, asked = axes(larger), axes(smaller)
    return (
        larger.replicas >= smaller.replicas
        and larger.rtol <= smaller.rtol
        and time_allowed(larger) >= time_allowed(smaller)
        and all(
            _find(_values(within, axis), value) is not None
            for axis in within | asked
            for value in _values(asked, axis)
            if value is not None
        )
    )

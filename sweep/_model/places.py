"""Places along a chain: the keys of `bonds`, `stiffness` and `threshold`.

A place is a bond's number, "middle" or "last", a share of the chain's bonds, or a `Group` of those.
"""

import re
from collections.abc import Callable, Mapping
from decimal import ROUND_HALF_UP, Decimal
from itertools import islice
from typing import Any, TypeAlias

from sweep import _values as v

Place: TypeAlias = int | float | str

_WORDS = ("middle", "last")
_MOST_MEMBERS = 100_001  # the bonds of the longest chain
_EVENLY_SPACED = re.compile(r"(\d{1,9}) +to +(\d{1,9})(?: +by +([1-9]\d{0,8}))?", re.IGNORECASE)
_ADVICE = (
    'a bond is named by its number from 1, "middle", "last", or a share such as "0.25", and a '
    'group as in "2, 5" or "10 to 190 by 10". In TOML, a share or a group goes in quotes'
)


class Group(str):
    """Several places, as the text that names them: "2, 5, last" or "10 to 190 by 10"."""

    members: tuple[Place, ...]

    def __new__(cls, members: tuple[Any, ...]) -> "Group":
        text, (first, second, *more) = ", ".join(map(str, members)), members
        if len(more) > 1 and all(isinstance(member, int) for member in members):
            step = second - first
            if members == tuple(range(first, first + step * len(members), step)):
                text = f"{first} to {members[-1]}" + (f" by {step}" if step > 1 else "")
        group = super().__new__(cls, text)
        group.members = members
        return group

    def __getnewargs__(self) -> tuple[Any, ...]:
        return (self.members,)


def order(place: Place) -> tuple[int, Any]:
    """A key that sorts numbers, words, shares and then groups."""
    if isinstance(place, Group):
        return 3, tuple(map(order, place.members))
    if isinstance(place, str):
        return 1, _WORDS.index(place)
    return (0 if isinstance(place, int) else 2), place


def _single(key: Any) -> Place:
    if isinstance(key, str) and key.strip().isalpha():
        return v.choice(*_WORDS)(key)
    return share if 0 < (share := v.number(key)) < 1 else v.whole(1)(key)


def place_of(key: Any) -> Place:
    """A parser for a place. "1,200" and "0,25" are refused, as each could be one number."""
    if isinstance(key, Group):
        return key
    if isinstance(key, str):
        if spaced := _EVENLY_SPACED.fullmatch(key.strip()):
            key = range(int(spaced[1]), int(spaced[2]) + 1, int(spaced[3] or 1))
        elif "," in key and not re.fullmatch(r"\s*(0,\d+|\d{1,3}(,\d{3})+)\s*", key):
            key = tuple(key.split(","))
    if not isinstance(key, range | tuple | frozenset):
        return _single(key)
    members = tuple(sorted(set(map(_single, islice(key, _MOST_MEMBERS + 1))), key=order))
    if not 0 < len(members) <= _MOST_MEMBERS:
        raise ValueError(f"a group needs from 1 to {_MOST_MEMBERS:,} bonds")
    return Group(members) if len(members) > 1 else members[0]


def numbers_at(place: Place, count: int) -> set[int]:
    """The numbers of the bonds at a place, in a chain of so many bonds."""
    if isinstance(place, Group):
        return set().union(*(numbers_at(member, count) for member in place.members))
    if isinstance(place, float):  # a half is rounded up, so that 0.5 is the middle
        return {max(1, int((Decimal(repr(place)) * count).to_integral_value(ROUND_HALF_UP)))}
    return {{"middle": (count + 1) // 2, "last": count}[place] if isinstance(place, str) else place}


def in_words(place: Place) -> str:
    if isinstance(place, Group):
        return f"bonds {place}"
    if isinstance(place, float):
        return f"the bond at {place} of the chain"
    return f"the {place} bond" if isinstance(place, str) else f"bond {place}"


def by_place(parse: Callable[[Any], Any], usual: Any, noun: str) -> Callable[[Any], v.Frozen]:
    """A parser for `{place: value}`, in order and without single values that are `usual`."""

    def parse_all(value: Any) -> v.Frozen:
        if value is None:
            return v.Frozen()
        if not isinstance(value, Mapping):
            raise ValueError(f"needs {{bond number: {noun}}}, not {value!r:.60}")
        result: dict[Place, Any] = {}
        for key, given in value.items():
            place = checked_place(key)
            try:
                own = parse(given)
            except ValueError as error:
                raise ValueError(f"bond {key!r:.60}: {error}") from None
            if result.setdefault(place, own) != own:
                raise ValueError(f"{in_words(place)} is given two {noun}s")
        return v.Frozen((n, result[n]) for n in sorted(result, key=order) if result[n] != usual)

    return parse_all


def checked_place(key: Any) -> Place:
    """`place_of`, whose error says how places are written."""
    try:
        return place_of(key)
    except ValueError as error:
        raise ValueError(f"bond {key!r:.60} (bonds count from 1): {error}; {_ADVICE}") from None

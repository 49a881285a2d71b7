"""Read and check measurements: a row for each *pull*, by a ramp or a wall, and for each *hold*."""

import math
import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sweep import _values as v
from sweep._errors import InputError
from sweep._numerics import Array, Indices, Mask
from sweep._units.columns import Columns, name_and_unit
from sweep._units.dimensions import FORCE, LOADING_RATE, SPEED, TIME, Dimension, Unit
from sweep._units.quantities import bare_value, number_and_unit, to_si

# The columns of numbers, each with its dimension and the value that stands for its absence
_NUMBERS: dict[str, tuple[Dimension | None, float]] = {
    "force": (FORCE, math.nan),
    "loading_rate": (LOADING_RATE, 0),
    "speed": (SPEED, 0),
    "lifetime": (TIME, 0),
    "min_force": (FORCE, 0),
    "max_force": (FORCE, math.inf),
    "min_time": (TIME, 0),
    "count": (None, 1),
}
_COLUMNS = (*_NUMBERS, "broken", "group")
_HINTS = dict.fromkeys(("nu", "x", "barrier"), "hold a parameter with fixed, as in {'nu': 2 / 3}")
_LOADS = ("loading_rate", "speed", "lifetime")
_TRUTH = dict.fromkeys(("true", "t", "yes", "y", "1", "1.0"), True)
_TRUTH |= dict.fromkeys(("false", "f", "no", "n", "0", "0.0"), False)
# For the greatest value in SI. Beyond these, the unit is surely wrong.
_RANGES = {
    "force": (1e-15, 1e-3, "between 1 fN and 1 mN"),
    "loading_rate": (0, 1e5, "below 1e5 N/s"),
}
_LONGEST_RUN = 20  # rows: a column that rises by 1 in more is an index
_ROUNDING = 1e-12  # by which a value may pass its limit, as their units may differ


class Measurements(NamedTuple):
    """Arrays by row, in SI or plain numbers. One of a row's three loads is above 0."""

    force: Array
    loading_rate: Array
    speed: Array
    lifetime: Array
    min_force: Array
    max_force: Array
    min_time: Array
    copies: Array  # the column `count`
    broken: Mask
    group: Indices | None
    force_unit: Unit  # as the data have them
    time_unit: Unit
    used: tuple[str, ...]  # the columns that were given
    labels: pd.Index  # of the rows; its name is "line" or "row"

    @property
    def held(self) -> Mask:
        return self.lifetime > 0

    def name_of(self, row: int) -> str:
        return f"{self.labels.name} {self.labels[row]}"


def _is_value(name: str, given: Any) -> bool:
    """Whether a keyword is one value for all rows, and no heading."""
    if np.ndim(getattr(given, "magnitude", given)):
        raise InputError(f"{name}: takes a heading or one value: put an array into the data frame")
    if name == "broken":
        return str(given).lower() in _TRUTH
    is_word = isinstance(given, str) and not re.match(r"\s*([-+.\d]|inf\b)", given)
    return not (is_word or given is None or name == "group")


def _located(table: Columns, keywords: Mapping[str, Any]) -> tuple[dict[str, int], dict[str, Any]]:
    """The place of each column that the table has, and the value of each that a keyword gives."""
    places, values, known = {}, {}, table.known_headings
    for name in _COLUMNS:
        given = keywords.get(name, name)
        if isinstance(given, str) and (place := table.find(given)) is not None:
            places[name] = place
        elif _is_value(name, given):
            values[name] = given
        elif name == "force" or (name in keywords and given is not None):
            raise table.error(
                f"there is no column {given!r:.60}: give {name}= one of the headings {known}"
            )
    if not (places.keys() | values.keys()) & {*_LOADS}:
        raise table.error(
            "there is no column loading_rate, speed or lifetime: give one of those keywords a "
            f"value, or one of the headings {known}"
        )
    # A column that a keyword has overruled was left out on purpose.
    overruled = [i for i, x in enumerate(table.headings) if name_and_unit(x)[0] in keywords]
    table.warn_of_unused([*places.values(), *overruled], "fit")
    return places, values


def _one_value(name: str, given: Any, si: bool) -> tuple[float, Unit]:
    """A keyword's value for all rows, and the unit that it was typed in."""
    unit = Unit()
    if dimension := _NUMBERS[name][0]:
        typed = number_and_unit(given) if isinstance(given, str) else None
        given = bare_value(name, given, dimension, "the model", si)
        if si:
            unit = Unit(typed[1], to_si(f"1 {typed[1]}", dimension)) if typed else dimension.si
    is_no_limit = name == "max_force" and str(given) == "inf"
    return math.inf if is_no_limit else v.parsed(name, v.not_negative, given), unit


def _broken(table: Columns, place: int | None, for_all: Any) -> Mask:
    texts = [str(for_all)] * len(table) if place is None else table.texts(place)
    table.refuse(
        np.array([text.lower() not in _TRUTH for text in texts]),
        lambda row: f"has {texts[row]!r:.40} for broken: give true or false, or 1 or 0",
    )
    return np.array([_TRUTH[text.lower()] for text in texts])


def _groups(table: Columns, place: int) -> Indices:
    labels = np.array(table.texts(place), object)
    table.refuse(labels == "", "has no group: give each row a label")
    if not (groups := pd.factorize(labels)[0]).any():
        raise table.error("all rows are of one group, which leaves no error to measure")
    return np.asarray(groups)


def _check_values(table: Columns, numbers: Mapping[str, Array], units: Mapping[str, Unit]) -> None:
    """Refuse a number that its column cannot have, whatever the rest of its row."""
    for name, values in numbers.items():
        wrong, wanted = (values < 0) | (np.isinf(values) & (name != "max_force")), "0 or more"
        if name == "count":
            wrong, wanted = wrong | (values == 0) | (values > np.floor(values)), "1, 2, 3, ..."
        shown = units[name].text(values[wrong.argmax()])
        table.refuse(wrong, f"has the {name} {shown}: it must be finite, and {wanted}")
        is_index = name in ("force", "count") and len(values) > _LONGEST_RUN
        if is_index and (np.diff(np.floor(values / units[name].size + 1e-9)) == 1).all():
            raise table.error(f"{name} counts the rows, as an index does: check the headings")
    for name, (low, high, words) in _RANGES.items():
        greatest = np.fmax.reduce(numbers.get(name, 0.0))
        if units["force"].symbol and greatest > 0 and not low < greatest < high:
            raise table.error(
                f"the greatest {name}, {units[name].text(greatest)}, is not {words}: check its "
                "unit, in which capitals count"
            )


def _completed(table: Columns, given: Mapping[str, Array], broken: Mask) -> dict[str, Array]:
    """Every column, with the value for its absence in the rows that it does not concern."""
    full = {name: np.full(len(table), float(absent)) for name, (_, absent) in _NUMBERS.items()}
    full |= {name: np.nan_to_num(given[name]) for name in _LOADS if name in given}
    loaded = np.array([full[name] > 0 for name in _LOADS])
    table.refuse(
        loaded.sum(axis=0) == 0, "has no loading_rate, speed or lifetime above 0: give one"
    )
    both = np.array(_LOADS)[loaded[:, loaded.sum(axis=0).argmax()]]
    table.refuse(
        loaded.sum(axis=0) > 1,
        f"has {' and '.join(both)}: give one, as with {both[-1]}=None, which leaves that out",
    )
    held, every = full["lifetime"] > 0, np.ones(len(table), bool)
    table.refuse(~held & broken & (given["force"] == 0), "broke at the force 0, before its pull")
    concerned = {"force": every, "count": every, "min_time": held}
    concerned |= {"min_force": ~held, "max_force": ~held & broken}
    if "max_force" in given:
        table.refuse(
            ~held & ~broken & np.isfinite(given["max_force"]),
            "survived, and has a max_force, which says that pulls without a break were never "
            "listed: if they all are, give max_force=None",
        )
    for name in (name for name in concerned if name in given):
        rows = concerned[name]
        if not rows.any() and (np.isfinite(given[name]) & (given[name] > 0)).any():
            kind = "holds" if name == "min_time" else "pulls"
            raise table.error(f"{name} concerns {kind}, and there are none: give {name}=None")
        table.refuse(rows & np.isnan(given[name]), f"has no {name}: give it, or remove the row")
        full[name] = np.where(rows, given[name], full[name])
    return full


def _check_limits(table: Columns, full: Mapping[str, Array], units: Mapping[str, Unit]) -> None:
    """Refuse a value outside its limits. A limit that it meets but for rounding is set to it."""
    for name, limit in (("force", "min_force"), ("force", "max_force"), ("lifetime", "min_time")):
        values, limits, is_least = full[name], full[limit], limit.startswith("min")
        low, high = (limits, values) if is_least else (values, limits)
        row = (wrong := low > high * (1 + _ROUNDING)).argmax()
        shown = [units.get(name, Unit()).text(x[row]) for x in (values, limits)]
        table.refuse(
            wrong,
            f"has the {name} {shown[0]}, {'below' if is_least else 'above'} its {limit} of "
            f"{shown[1]}: mend the limit, or remove the row",
        )
        np.copyto(limits, values, where=low > high * (1 - _ROUNDING))
    table.refuse(full["min_force"] >= full["max_force"], "has no room between its limits")


def read_measurements(data: Any, keywords: Mapping[str, Any], si: bool) -> Measurements:
    """The rows of a data frame or a file. Each keyword is a heading, one value, or None."""
    try:
        keywords = v.known_keys(keywords, _COLUMNS, _HINTS)
    except ValueError as error:
        raise InputError(str(error)) from None
    if not isinstance(key := keywords.get("force", "force"), str) or _is_value("force", key):
        key = str(keywords.get("lifetime", "lifetime"))
    table = Columns(data, [key], "data", "give a heading of your own as in force='Rupture force'")
    places, values = _located(table, keywords)

    numbers, units = {}, {}
    listed = [name for name in _NUMBERS if name in places]
    for name, found in zip(listed, table.numbers([places[x] for x in listed]), strict=True):
        units[name] = table.unit(
            places[name], _NUMBERS[name][0], si, (name, keywords.get(name, ""))
        )
        numbers[name] = found * units[name].size
    for name in (name for name in _NUMBERS if name in values):
        value, units[name] = _one_value(name, values[name], si)
        numbers[name] = np.full(len(table), value)
    _check_values(table, numbers, units)
    if not (broken := _broken(table, places.get("broken"), values.get("broken", True))).any():
        raise table.error("no row has a break, so there is no rate to fit")
    _check_limits(table, full := _completed(table, numbers, broken), units)
    return Measurements(
        copies=full.pop("count"),
        **full,
        broken=broken,
        group=_groups(table, places["group"]) if "group" in places else None,
        force_unit=units["force"],
        time_unit=units.get("lifetime", Unit()),
        labels=table.labels,
        used=tuple(name for name in _COLUMNS if name in places or name in values),
    )

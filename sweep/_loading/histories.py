"""Read and check a history: a tension or a flow against time."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from sweep._errors import InputError
from sweep._numerics import Array
from sweep._units.columns import Columns, name_and_unit
from sweep._units.dimensions import FORCE, TIME
from sweep._units.quantities import bare_value, has_unit
from sweep.theory._core.exposure import History

_DIMENSIONS = {"time": TIME, "tension": FORCE, "flow": FORCE}
_LARGEST = 1e100
_JUMP = 1e-12  # of the next line's duration


def _with_units_in_headings(given: Mapping[Any, Any], si: bool) -> dict[Any, Any]:
    """The columns of a mapping, whose values may bring their own units."""
    columns = {}
    for heading, values in given.items():
        name, unit = name_and_unit(str(heading))
        if name in _DIMENSIONS and not unit and has_unit(values):
            values = bare_value(name, values, _DIMENSIONS[name], "the source", si)
            heading = _DIMENSIONS[name].si.heading(name)
        columns[heading] = values
    return columns


def _rising(table: Columns, times: Array) -> Array:
    """The times. One that is given twice is a jump, and its second row comes a little later."""
    steps = np.diff(times, prepend=-np.inf)
    table.refuse(steps < 0, "goes back in time: put the rows in order")
    if times[0] == times[-1]:
        raise table.error("the history takes no time: give a row for its start and one for its end")
    table.refuse(
        (steps == 0) & (np.roll(steps, 1) == 0),
        "is the third at one time: give the times more digits, or a jump only two rows",
    )
    following = np.append(steps[1:], steps.max(initial=0, where=np.isfinite(steps)))
    return np.asarray(times + (steps == 0) * np.maximum(_JUMP * following, abs(np.spacing(times))))


def read_history(data: Any, si: bool) -> tuple[str, History]:
    """The name of the load, and its history in SI or in plain numbers."""
    if isinstance(data, xr.Dataset):
        data = {name: data[name] for name in _DIMENSIONS if name in data and data[name].ndim}
    if isinstance(data, Mapping):
        data = _with_units_in_headings(data, si)
    table = Columns(data, ["time"], "history", "call them time and tension, or time and flow")
    places = {name: place for name in _DIMENSIONS if (place := table.find(name)) is not None}
    if len(places) != 2 or "time" not in places:
        raise table.error(
            "a history needs the column time, and either tension or flow, but has "
            f"{table.known_headings}"
        )
    table.warn_of_unused(places.values(), "history")
    columns = []
    for (name, place), numbers in zip(
        places.items(), table.numbers([*places.values()]), strict=True
    ):
        columns.append(numbers * table.unit(place, _DIMENSIONS[name], si).size)
        table.refuse(~(np.abs(columns[-1]) < _LARGEST), f"has no finite {name}: give one")
    (times, loads), (_, load) = columns, places
    table.refuse((loads < 0) & (load == "flow"), "has a flow below 0, which stretches no chain")
    if si and np.abs(loads).max() > 1e-3:
        raise InputError(
            f"history: its {load} passes 1 mN: check the unit, in which capitals count"
        )
    return load, History(_rising(table, times), loads)

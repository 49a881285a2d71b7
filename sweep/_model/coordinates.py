"""A grid's axes as the coordinates of a dataset, with their long names and units."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sweep._model.axes import Axis, axis_named, labelled
from sweep._model.grid import Grid, axes, is_si
from sweep._units import temperature
from sweep._units.dimensions import TEMPERATURE, UNIT_SYSTEM, Dimension, units_attribute

DEFINITIONS = "bond_definitions"

# Stored with each coordinate, and used to recognise it: never reword them.
_LABELS = {
    "seed": "seed of the noise",
    "requested_method": "method that was asked for",
    temperature.NAME: "temperature that kT stands for",
    DEFINITIONS: "the bond that each name stands for",
    UNIT_SYSTEM: "whether values are in SI or are plain numbers",
}


class Coordinate(NamedTuple):
    dims: tuple[str, ...]
    values: NDArray[Any]
    attrs: dict[str, Any]


def coordinate(name: str, value: Any, si: bool = False) -> Coordinate:
    """A coordinate along its own dimension if `value` is a tuple, and else a scalar one."""
    first = value[0] if isinstance(value, tuple) else value
    is_text = isinstance(first, str)
    values = np.array(np.nan if value is None else value, object if is_text else None)
    attrs = {"long_name": "bond number" if name == "bond" else coordinate_long_name(name)}
    attrs |= units_attribute(dimension_of(axis_named(name) or name), si and not is_text)
    return Coordinate((name,) if values.ndim else (), values, attrs)


def coordinate_long_name(name: str) -> str | None:
    """The long name of the coordinate that any dataset would have under this name."""
    return axis.long_name if (axis := axis_named(name)) else _LABELS.get(name)


def dimension_of(name: str) -> Dimension | None:
    """The physical dimension of a coordinate, whose name is an `Axis` if it is one."""
    if isinstance(name, Axis):
        return name.dimension
    return TEMPERATURE if name == temperature.NAME else None


def axis_coordinates(grid: Grid) -> dict[str, Coordinate]:
    """A coordinate for each parameter, and for each single bond's value that is swept.

    With units there is `temperature` too, and a `kT` that is swept lies along that.
    """
    found = {
        str(axis): coordinate(str(axis), labelled(value), is_si(grid))
        for axis, value in axes(grid).items()
        if isinstance(value, tuple) or not axis.place
    }
    if is_si(grid):
        found[temperature.NAME] = coordinate(temperature.NAME, grid.temperature, si=True)
        found["kT"] = found["kT"]._replace(dims=found[temperature.NAME].dims)
    return found

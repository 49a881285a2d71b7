"""Refuse a dataset whose values are no longer in SI. Its results' ids would not show that."""

import math

import xarray as xr

from sweep._analysis.reading.coordinates import is_si
from sweep._errors import InputError
from sweep._model.unit_system import DIMENSIONS
from sweep._quantities import to_si
from sweep._units import FORCE, TIME, Dimension

_STORED = dict.fromkeys(("first_passage_time", "time_step", "held_time"), TIME)
_STORED |= dict.fromkeys(("break_force", "held_tension"), FORCE)

_REMEDY = "give the dataset as sweep.run or sweep.open gave it, and convert the result instead"


def _is_si_unit(unit: str, dimension: Dimension) -> bool:
    """Whether this is the SI unit in any spelling, such as pint-xarray's "second"."""
    try:
        return math.isclose(to_si(f"1 {unit}", dimension), 1)
    except ValueError:
        return False


def check_units(ds: xr.Dataset) -> None:
    if not is_si(ds):
        return
    for name, dimension in (DIMENSIONS | _STORED).items():
        if name not in ds.variables:
            continue
        if hasattr(ds.variables[name].data, "units"):
            raise InputError(f"{name} has been made a quantity: {_REMEDY}")
        unit = ds.variables[name].attrs.get("units", dimension.si.symbol)
        if not _is_si_unit(unit, dimension):
            raise InputError(f"{name} has been converted to {unit}: {_REMEDY}")

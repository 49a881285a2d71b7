"""Check that a dataset with units is still in SI. Its results' ids would not show a conversion."""

import itertools
import math
from collections.abc import Mapping

import xarray as xr

from sweep._analysis.reading.coordinates import axes_of, is_si
from sweep._errors import InputError
from sweep._methods.selection import METHODS
from sweep._model.cell import Kind
from sweep._model.unit_system import DIMENSIONS
from sweep._units.dimensions import BOLTZMANN, Dimension
from sweep._units.quantities import to_si

# Every variable with a dimension that any method stores for any kind of chain.
_KINDS = [Kind(*flags) for flags in itertools.product((False, True), repeat=len(Kind._fields))]
STORED = {
    name: variable.dimension
    for method, kind in itertools.product(METHODS, _KINDS)
    for name, variable in (method.table.variables | method.variables(kind)).items()
    if variable.dimension
}

_REMEDY = "give it in SI, as this package made it, and convert only what you get back"


def _is_si_unit(unit: str, dimension: Dimension) -> bool:
    """Whether this is the SI unit in any spelling, such as pint-xarray's "second"."""
    try:
        return math.isclose(to_si(f"1 {unit}", dimension), 1)
    except ValueError:
        return False


def check_units(ds: xr.Dataset, variables: Mapping[str, Dimension]) -> None:
    """Refuse a dataset in which a parameter, or one of these variables, has another unit."""
    if not is_si(ds):
        return
    own = {name: axis.dimension for name, axis in axes_of(ds).items() if axis.dimension}
    for name, dimension in {**DIMENSIONS, **own, **variables}.items():
        if name not in ds.variables:
            continue
        if hasattr(ds.variables[name].data, "units"):
            raise InputError(f"{name} has been made a quantity: {_REMEDY}")
        unit = ds.variables[name].attrs.get("units", dimension.si.symbol)
        if not _is_si_unit(unit, dimension):
            raise InputError(f"{name} has been converted to {unit}: {_REMEDY}")


def with_one_temperature(ds: xr.Dataset) -> xr.Dataset:
    """The dataset, with `kT` and `temperature` in agreement, so that the ids check both.

    `concat` along one of them may have kept only the first value of the other.
    """
    if not (is_si(ds) and {"kT", "temperature"} <= set(ds.variables)):
        return ds
    kT, kelvin = (ds.variables[name].to_base_variable() for name in ("kT", "temperature"))
    if kelvin.dtype.kind not in "if":
        raise InputError(f"temperature is not a number: {_REMEDY}")
    agree = ~(abs(kelvin * BOLTZMANN / kT - 1) > 1e-6)
    if agree.all():
        return ds
    if kT.ndim > kelvin.ndim:
        return ds.assign_coords(temperature=kT / BOLTZMANN)
    return ds.assign_coords(kT=kT.where(agree, kelvin * BOLTZMANN))

"""What stores of formats 2 and 3 lack: some coordinates, and in some of format 2 one variable.

Release 04967c5 left out `generation` where a ramp's rates were negative, 0 and positive. It could
not extend any other store to such a grid, so every batch in these stores is of generation 1.
"""

from typing import TYPE_CHECKING, Any

import numpy as np

from sweep._methods.interface.tables import BATCHES
from sweep._model.coordinates import DEFINITIONS, coordinate
from sweep._model.grid import values_of
from sweep._model.springs import RAMPS
from sweep._spec.model import Sweep
from sweep._store.dataset import schema
from sweep._store.dataset.results import Results
from sweep._units import PLAIN, UNIT_SYSTEM

if TYPE_CHECKING:
    import xarray as xr

# By format, the coordinates that it lacks, as they would be.
LATER_COORDINATES: dict[int, dict[str, Any]] = {
    2: {"flow": 0.0, "bonds": "{}", DEFINITIONS: "{}", UNIT_SYSTEM: PLAIN},
    3: {UNIT_SYSTEM: PLAIN},
}

_NAME = "generation"


def with_later_coordinates(ds: "xr.Dataset") -> "xr.Dataset":
    """A copy, with the scalars that it needs to be joined to a dataset of a later format."""
    later = LATER_COORDINATES.get(ds.attrs.get("format_version", 0), {})
    lacking = {name: x for name, x in later.items() if name not in ds.variables}
    return ds.assign_coords({name: tuple(coordinate(name, x)) for name, x in lacking.items()})


def may_lack(spec: Sweep) -> set[str]:
    """The variables that a sound store of this grid can be without."""
    both_signs_and_zero = any(0 in values_of(spec, ramp)[1:-1] for ramp in RAMPS)
    return {_NAME} if both_signs_and_zero else set()


def _is_omitted(spec: Sweep, names: set[str]) -> bool:
    """Whether a store with these arrays lacks it. One without ids is of format 1."""
    return bool(may_lack(spec) - names) and schema.id_name(BATCHES) in names


def restore(results: Results, stored: set[str]) -> None:
    """Fill in the variable for the results of a store that has the arrays `stored`."""
    layout, batches = results.layout, results.arrays.get(BATCHES, {})
    if _NAME in batches and _is_omitted(layout.spec, stored):
        kinds = (cell.kind for cell in layout.cells)
        having = np.reshape([kind.gaussian and not kind.ramped for kind in kinds], layout.shape)
        batches[_NAME][having] = batches["status"][having]


def restored(ds: "xr.Dataset", spec: Sweep) -> "xr.Dataset":
    """The same for a dataset that plain xarray has read from the store of `spec`."""
    if not _is_omitted(spec, set(map(str, ds.variables))):
        return ds
    return ds.assign({_NAME: ds[schema.id_name(BATCHES)].notnull().astype("int8")})

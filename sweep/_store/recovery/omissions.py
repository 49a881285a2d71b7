"""What older stores lack: some coordinates, and variables that their cells had no use for then.

Release 04967c5 also left out `generation` where a ramp's rates were negative, 0 and positive. It
could not extend any other store to such a grid, so no batch in these stores is from format 1.
"""

from typing import TYPE_CHECKING, Any

import numpy as np

from sweep._methods.interface.tables import BATCHES
from sweep._methods.rates import checks
from sweep._methods.rates.slow_ramp.method import HELD_VARIABLES
from sweep._model.coordinates import DEFINITIONS, coordinate
from sweep._model.grid import corners, values_of
from sweep._model.springs import RAMPS
from sweep._spec.model import Sweep
from sweep._store.dataset import schema
from sweep._store.dataset.results import Results
from sweep._units.dimensions import PLAIN, UNIT_SYSTEM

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


def _has_both_signs_and_zero(spec: Sweep) -> bool:
    return any(0 in values_of(spec, ramp)[1:-1] for ramp in RAMPS)


def may_lack(spec: Sweep) -> set[str]:
    """The variables that a sound store of this grid can be without."""
    kinds, lacking = {cell.kind for cell in corners(spec)}, {*checks.VARIABLES, "step_error"}
    if _has_both_signs_and_zero(spec) or not any(k.gaussian and not k.ramped for k in kinds):
        lacking.add(_NAME)
    if not any(k.ramped and (k.gaussian or not k.closed) for k in kinds):  # there was no rate
        lacking |= set(HELD_VARIABLES)
    return lacking


def _is_omitted(spec: Sweep, names: set[str]) -> bool:
    """Whether a store with these arrays wrongly lacks `generation`. Without ids, it is format 1."""
    return (
        _has_both_signs_and_zero(spec) and _NAME not in names and schema.id_name(BATCHES) in names
    )


def restore(results: Results, stored: set[str]) -> None:
    """Fill in `generation` for the results of a store that has the arrays `stored`."""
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

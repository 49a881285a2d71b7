"""Datasets that plain xarray has read from a store of format 1, or that have lost their ids.

Only their attributes say what their results are, and those may be another dataset's.
"""

import numpy as np
import xarray as xr

from sweep._analysis.reading.columns import Row
from sweep._analysis.reading.coordinates import CellCoordinates, axes_of
from sweep._analysis.reading.provenance import ResultSet
from sweep._analysis.reading.requests import Requests
from sweep._methods.interface.method import Method
from sweep._methods.interface.tables import DONE, PENDING, Table
from sweep._methods.old_batches import reader_of
from sweep._methods.selection import SELECTORS
from sweep._model.checks import exists
from sweep._reasons import Reason
from sweep._spec.model import Sweep
from sweep._store.dataset import schema
from sweep._store.recovery import omissions

UNPROVEN = Reason(
    "has no ids, and is not as its attributes describe, so it may be mixed, repeated or picked: "
    "read the store with sweep.open, and keep the ids"
)

_SAMPLE = 4096  # results looked at for repeats
# The share of those that must differ. A resample with replacement has 1 - 1/e = 0.63, and results
# as they were computed have nearly 1.
_FEWEST_DISTINCT = 0.8


def completed(ds: xr.Dataset, spec: Sweep | None) -> xr.Dataset:
    """The dataset of `spec`, with the coordinates and variables that earlier releases left out."""
    if not spec:
        return ds
    ds = omissions.restored(ds, spec)
    swept = {axis.parameter for axis in axes_of(ds).values() if axis.place}
    more = {
        name: tuple(given)
        for name, given in schema.coordinates(spec).items()
        if name not in ds.variables and not given.dims and name not in swept
    }
    return ds.assign_coords(more) if more else ds


def _as_stored(requests: Requests, row: Row, site: CellCoordinates, method: Method) -> bool:
    """Whether a cell's results are all that a store with these requests would hold."""
    count, cell, asked = int(row.done.sum()), site.cell, requests.goal(site, site.seeds[0])
    if not (requests.spec and asked and row.done[:count].all() and row.pending[count:].all()):
        return False
    if asked.replicas:
        complete = len(row.done) == requests.spec.replicas and count in requests.sizes
        if cell.dt:  # lifetimes then tie of themselves
            return complete
    else:
        usable = reader_of(method, cell, row.values).usable(cell, row.values, requests.sizes)
        complete = len(usable["status"]) == count
    finished = row.values["status"][:_SAMPLE] == DONE
    name = next(name for name, v in method.table.variables.items() if v.dtype == "float64")
    distinct = len(np.unique(row.values[name][:_SAMPLE][finished]))
    return complete and not 1 < distinct < _FEWEST_DISTINCT * finished.sum()


def result_sets(
    requests: Requests, row: Row, site: CellCoordinates, table: Table, only_copy: bool
) -> list[ResultSet] | None:
    """`IdResolver.result_sets`, for results without ids. They are flagged unless all fits."""
    method = SELECTORS[site.requested].candidates(site.cell.kind).get(table)
    if not (method and site.seeds and exists(site.cell)):
        return None
    proven = only_copy and _as_stored(requests, row, site, method)
    values = row.values | {"status": np.where(row.done, row.values["status"], PENDING)}
    first = schema.first_id(site.cell, method.name, site.seeds[0])
    return [ResultSet(method, site.seeds[0], values, first, data_flag=None if proven else UNPROVEN)]

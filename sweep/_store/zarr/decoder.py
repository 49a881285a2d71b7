"""Turn the arrays of a store into results, and prove that they are what its specification says."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sweep._methods.interface.tables import Table
from sweep._model.coordinates import Coordinate
from sweep._spec.model import Sweep, goal, requests_from_json, stored
from sweep._store.dataset import schema
from sweep._store.dataset.layout import Layout, blank
from sweep._store.dataset.results import Results
from sweep._store.zarr.metadata import Altered, Survey


class NamedArray(NamedTuple):
    dims: tuple[str, ...]
    values: NDArray[Any]


class Loaded(NamedTuple):
    """A store that has been read, and what a writer must mend in it."""

    results: Results
    survey: Survey  # of this package's arrays alone; `damaged` and `stale` include chunks
    unsound: set[Table]  # those whose chunks are to be written again
    relabelled: set[str]  # coordinates that another program has overwritten

    @property
    def sound(self) -> bool:
        return not (self.survey.stale or self.survey.damaged or self.unsound)


def altered(path: Path, why: str) -> Altered:
    return Altered(
        f"{path} does not hold the arrays that its specification describes ({why}), and is left "
        "as it is. It can be opened and reported, but not extended: choose another path"
    )


def stored_sweep(attributes: Mapping[Any, Any]) -> Sweep:
    """The whole grid of a store, from its attributes."""
    return stored(json.loads(attributes["specification"]))


def agrees(found: NamedArray, due: Coordinate) -> bool:
    """Whether an array is the coordinate that is due."""
    given, numbers = found.values, not due.values.dtype.hasobject
    if found.dims != due.dims or numbers != (given.dtype.kind in "iuf"):
        return False
    return np.array_equal(given, due.values, equal_nan=numbers)


def results_of(
    path: Path, layout: Layout, attributes: Mapping[Any, Any], found: Mapping[str, NamedArray]
) -> Results:
    """Results from arrays of the due shapes. A variable of a later release keeps its fill."""
    spec, tables = layout.spec, {}
    for table, part in layout.parts.items():
        if lacking := [name for name in map(part.name, table.variables) if name not in found]:
            raise altered(path, f"it has no {lacking[0]}")
        length = goal(spec).replicas or found[part.status].values.shape[-1:][0]
        for name, variable in part.variables.items():
            due = schema.sizes(spec, table, length, variable)
            dims, values = found.get(part.name(name), (None, None))
            if values is not None and (dims, values.shape) != (tuple(due), tuple(due.values())):
                raise altered(path, f"{part.name(name)} has another shape")
            if values is not None and values.dtype != variable.dtype:
                raise altered(path, f"{part.name(name)} is {values.dtype}")
        tables[table] = {
            name: found[part.name(name)].values
            if part.name(name) in found
            else blank(spec, table, length, variable)
            for name, variable in part.computed.items()
        }
    requests = requests_from_json(attributes["requests"])
    history = json.loads(attributes["versions"])
    return Results(layout, requests, attributes["created"], history, tables)


def check_ids(path: Path, results: Results, table: Table, ids: NDArray[Any]) -> tuple[int, int]:
    """How many finished results have their right id, and how many have none."""
    right = lacking = 0
    for where in results.occupied(table):
        due, given = results.ids(table, where), ids[where]
        done, equal = ~np.isnan(due), due == given
        if (done & ~equal & ~np.isnan(given)).any():
            raise altered(path, "its results have been rearranged")
        right, lacking = right + int(equal.sum()), lacking + int((done & ~equal).sum())
    return right, lacking

"""What a dataset's attributes say was asked for. They may be lost, or be another dataset's."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from sweep._analysis.reading.columns import Row
from sweep._analysis.reading.coordinates import Point, Site
from sweep._methods.interface.method import Goal, Method
from sweep._methods.interface.tables import DONE
from sweep._model.grid import axes, split_axis, values_of
from sweep._model.values import significant
from sweep._spec.model import Sweep, goal, stored
from sweep._store.dataset import schema
from sweep._store.recovery import omissions

UNPROVEN = (
    "has no ids, and is not as its attributes describe, so it may be mixed, repeated or picked: "
    "read the store with sweep.open, and keep the ids"
)

_SAMPLE = 4096  # results looked at for repeats


class _Request:
    def __init__(self, spec: Sweep) -> None:
        self.spec, self.goal = spec, goal(spec)
        self._values = {axis: set(map(significant, values_of(spec, axis))) for axis in axes(spec)}

    def covers(self, point: Point) -> bool:
        return all(
            point.get(axis, 1.0) in (known := self._values.get(axis, {1.0})) or known == {None}
            for axis in {*point, *self._values}
        )


class Record:
    def __init__(self, attrs: Mapping[Any, Any]) -> None:
        try:
            self._grid = _Request(stored(json.loads(attrs["specification"])))
            self._requests = [_Request(stored(each)) for each in json.loads(attrs["requests"])]
            self.spec: Sweep | None = self._grid.spec
        except (KeyError, TypeError, ValueError):
            self.spec, self._requests = None, []
        self.sizes = {request.goal.replicas for request in self._requests if request.goal.replicas}

    def completed(self, ds: xr.Dataset) -> xr.Dataset:
        """With the coordinates that format 1 kept only here, and what a release left out."""
        if not self.spec:
            return ds
        ds = omissions.restored(ds, self.spec)
        bonds = {split_axis(str(name))[0] for name in ds.variables if split_axis(str(name))[1]}
        more = {
            name: tuple(given)
            for name, given in schema.coordinates(self.spec).items()
            if name not in ds.variables and not given.dims and name not in bonds
        }
        return ds.assign_coords(more) if more else ds

    def describes(self, point: Point) -> bool:
        return bool(self.spec) and self._grid.covers(point)

    def _is_of(self, site: Site, seed: int) -> bool:
        return bool(self.spec and (self.spec.method, self.spec.seed) == (site.requested, seed))

    def goal(self, site: Site, seed: int) -> Goal | None:
        """The tightest that was asked of a cell."""
        if not self._is_of(site, seed):
            return None
        goals = (request.goal for request in self._requests if request.covers(site.point))
        return min(goals, key=lambda aim: (-(aim.replicas or 0), aim.rtol), default=None)

    def replicas(self, site: Site, seed: int) -> float:
        """How many results were asked of a cell: inf unless that is known.

        Two sweeps that share a store leave cells in its grid that neither asked for.
        """
        if goal := self.goal(site, seed):
            return goal.replicas or np.inf
        return 0 if self._is_of(site, seed) and self.describes(site.point) else np.inf

    def vouches(self, row: Row, site: Site, method: Method) -> bool:
        """Whether results without ids are all that a store of this record would hold."""
        count, cell, asked = int(row.done.sum()), site.cell, self.goal(site, site.seeds[0])
        if not (self.spec and asked and row.done[:count].all() and row.pending[count:].all()):
            return False
        if asked.replicas:
            whole = len(row.done) == self.spec.replicas and count in self.sizes
            if cell.dt:  # lifetimes then tie of themselves
                return whole
        else:
            whole = len(method.usable(cell, row.values, self.sizes)["status"]) == count
        finished = row.values["status"][:_SAMPLE] == DONE
        name = next(name for name, v in method.table.variables.items() if v.dtype == "float64")
        distinct = len(np.unique(row.values[name][:_SAMPLE][finished]))
        return whole and not 1 < distinct < 0.8 * finished.sum()

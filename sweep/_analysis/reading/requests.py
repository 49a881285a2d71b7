"""What a dataset's attributes say was asked for. They may be lost, or be another dataset's."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np

from sweep._analysis.reading.coordinates import CellCoordinates
from sweep._methods.interface.method import Goal
from sweep._methods.skipping import REFUSE, Skip
from sweep._model.axes import Point
from sweep._model.grid import axes
from sweep._spec.model import Sweep, goal, requests_from_json, skipped, stored
from sweep._values import as_tuple, significant


class _Request:
    """One stored sweep, ready to be asked whether it covers a point."""

    def __init__(self, spec: Sweep) -> None:
        self.spec, self.goal = spec, goal(spec)
        self._values = {axis: set(map(significant, as_tuple(x))) for axis, x in axes(spec).items()}

    def covers(self, point: Point) -> bool:
        for axis in {*point, *self._values}:
            known = self._values.get(axis) or {axis.usual}
            value = significant(point.get(axis, axis.usual))
            if value not in known and known != {None}:
                return False
        return True


class Requests:
    """The sweeps that were run on a store. Without its attributes, `spec` is None."""

    def __init__(self, attrs: Mapping[Any, Any]) -> None:
        try:
            self._grid = _Request(stored(json.loads(attrs["specification"])))
            self._each = [_Request(each) for each in requests_from_json(attrs["requests"])]
            self.spec: Sweep | None = self._grid.spec
        except (KeyError, TypeError, ValueError):
            self.spec, self._each = None, []
        self.refuse_impossible = bool(self.spec and self.spec.impossible == REFUSE)
        self.sizes = {request.goal.replicas for request in self._each if request.goal.replicas}

    def describes(self, point: Point) -> bool:
        return bool(self.spec) and self._grid.covers(point)

    def _is_of(self, site: CellCoordinates, seed: int) -> bool:
        """Whether these requests have a cell's method and this seed."""
        return bool(self.spec and (self.spec.method, self.spec.seed) == (site.requested, seed))

    def goal(self, site: CellCoordinates, seed: int) -> Goal | None:
        """The tightest goal that was asked of a cell, if that is known."""
        if not self._is_of(site, seed):
            return None
        goals = (request.goal for request in self._each if request.covers(site.point))
        return min(goals, key=lambda aim: (-(aim.replicas or 0), aim.rtol), default=None)

    def skip(self, site: CellCoordinates) -> Skip | None:
        """Why a cell was skipped, if a request that skips has it."""
        having = (each.spec for each in self._each if each.covers(site.point))
        return next(filter(None, (skipped(spec, site.cell) for spec in having)), None)

    def replicas(self, site: CellCoordinates, seed: int) -> float:
        """How many results were asked of a cell: inf unless that is known.

        Two sweeps that share a store leave cells in its grid that neither asked for.
        """
        if goal := self.goal(site, seed):
            return goal.replicas or np.inf
        return 0 if self._is_of(site, seed) and self.describes(site.point) else np.inf

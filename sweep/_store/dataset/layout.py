"""A sweep's tables and cells, worked out once.

A cell's *position* is its index in the flattened grid.
"""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sweep._methods.interface.tables import Table, Values, Variable
from sweep._model.cell import Cell
from sweep._model.grid import cell_count, cells, dimensions
from sweep._numerics import Indices
from sweep._spec.model import Sweep, selector
from sweep._store.dataset import memory, schema


def blank(spec: Sweep, table: Table, length: int, variable: Variable) -> NDArray[Any]:
    """One variable of a table, with `length` pending results a cell."""
    shape = tuple(schema.sizes(spec, table, length, variable).values())
    if variable.fill == 0:  # takes no memory until it is used
        return np.zeros(shape, variable.dtype)
    return np.full(shape, variable.fill, variable.dtype)


class Layout:
    """A sweep, with what is costly to work out from it."""

    def __init__(self, spec: Sweep) -> None:
        self.spec, self.parts = spec, {part.table: part for part in schema.parts(spec)}
        self.shape = tuple(map(len, dimensions(spec).values()))
        self.positions = np.arange(cell_count(spec)).reshape(self.shape)
        self._first_ids = {table: np.full(cell_count(spec), np.nan) for table in self.parts}

    @cached_property
    def cells(self) -> list[Cell]:
        return cells(self.spec)

    def first_ids(self, table: Table, positions: Indices) -> NDArray[np.float64]:
        """`schema.first_id` of the cells at these positions."""
        known = self._first_ids[table]
        for position in positions[np.isnan(known[positions])].tolist():
            cell = self.cells[position]
            method = selector(self.spec).candidates(cell.kind).get(table)
            name = method.name if method else ""  # a later release may not take the chain
            known[position] = schema.first_id(cell, name, self.spec.seed)
        return known[positions]

    def require_room(self, lengths: dict[Table, int]) -> None:
        """Refuse tables of these lengths if they would not fit in memory."""
        needed = (schema.bytes_needed(self.spec, self.parts[t], n) for t, n in lengths.items())
        memory.require(sum(needed))

    def blank(self, table: Table, length: int) -> Values:
        """The variables that tasks give, with `length` pending results a cell."""
        computed = self.parts[table].computed
        return {name: blank(self.spec, table, length, v) for name, v in computed.items()}

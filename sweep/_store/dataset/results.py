"""A sweep's results in memory."""

import json
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from sweep._methods.interface.method import Goal, Method
from sweep._methods.interface.tables import PENDING, Table, Values
from sweep._model.grid import cell_count
from sweep._release import versions
from sweep._spec import growth
from sweep._spec.model import Sweep, goal, horizon, offer, to_json
from sweep._store.dataset import schema
from sweep._store.dataset.layout import Layout, blank
from sweep._store.zarr.arrays import blocks, region

if TYPE_CHECKING:
    import xarray as xr


_HEADROOM = 1.25  # of a table that grows, so that all its growth costs a few copies


@dataclass
class Results:
    layout: Layout  # the whole grid
    requests: list[Sweep]  # the calls that shaped it; together they need not fill it
    created: str
    history: list[dict[str, str]]  # the versions that have written to it, oldest first
    arrays: dict[Table, Values]  # with the cell dimensions in front
    room: dict[Table, Values] = field(default_factory=dict)  # longer, if `arrays` are views of it

    @classmethod
    def new(cls, spec: Sweep) -> "Results":
        now, layout = datetime.now(UTC).isoformat(timespec="seconds"), Layout(spec)
        length = goal(spec).replicas or 1
        layout.require_room(dict.fromkeys(layout.parts, length))
        arrays = {table: layout.blank(table, length) for table in layout.parts}
        return cls(layout, [spec], now, [versions()], arrays)

    @property
    def spec(self) -> Sweep:
        return self.layout.spec

    def length(self, table: Table) -> int:
        return int(self.arrays[table]["status"].shape[-1])

    def by_cell(self, table: Table) -> Values:
        """Views of a table's variables with the cell dimensions flattened."""
        depth = self.arrays[table]["status"].ndim - 1
        return {name: a.reshape(-1, *a.shape[depth:]) for name, a in self.arrays[table].items()}

    def values(self, table: Table, cell: int) -> Values:
        return {name: array[cell] for name, array in self.by_cell(table).items()}

    def record(self, table: Table, cell: int, indices: NDArray[np.int64], values: Values) -> None:
        for name, array in self.values(table, cell).items():  # `status` last, for other threads
            if name in values:
                where: Any = (indices, *map(slice, values[name].shape[1:]))
                array[where] = values[name]

    def resized(self, layout: Layout, lengths: dict[Table, int]) -> "Results":
        """The same results in a grid that holds this one, with room for at least `lengths`.

        They may share memory with these, which are not to be written to any more.
        """
        same = layout is self.layout
        lengths = {table: max(self.length(table), lengths.get(table, 0)) for table in layout.parts}
        grown = replace(self, layout=layout, arrays={}, room={})
        for table, length in lengths.items():
            room = self.room.get(table, self.arrays[table])
            if moved := not same or length > room["status"].shape[-1]:
                layout.require_room(lengths)
                spare = same and not goal(layout.spec).replicas
                room = layout.blank(table, max(length, int(spare * _HEADROOM * self.length(table))))
            within: Any = (*[slice(None)] * len(layout.shape), slice(length))
            grown.room[table] = room
            grown.arrays[table] = {name: array[within] for name, array in room.items()}
            if moved:
                grown._take_over(self, table)
        return grown

    def _take_over(self, smaller: "Results", table: Table) -> None:
        places: Any = slice(None)
        sources: Any = slice(None)
        if smaller.layout is not self.layout:
            places, repeated = growth.match(self.spec, smaller.spec)
            if len(places) != smaller.layout.positions.size:  # along a parameter that is idle there
                sources = repeated
        for name, old in smaller.by_cell(table).items():
            where: Any = (places, *map(slice, old.shape[1:]))
            self.by_cell(table)[name][where] = old[sources]

    def including(self, request: Sweep) -> "Results":
        """These results, with room for a further request."""
        spec = growth.merge(self.spec, request)
        layout = self.layout if to_json(spec) == to_json(self.spec) else Layout(spec)
        grown = self.resized(layout, dict.fromkeys(layout.parts, goal(spec).replicas or 0))
        if not any(growth.covers(known, request) for known in self.requests):
            others = [known for known in self.requests if not growth.covers(request, known)]
            grown.requests = [*others, request]
        return grown

    def horizons(self) -> NDArray[np.float64]:
        """The longest `max_time` that was ever asked of each cell."""
        times = np.zeros(cell_count(self.spec))
        for request in self.requests:
            np.maximum.at(times, growth.positions(self.spec, request), horizon(request))
        return times

    def missing(self, method: Method, cell: int, goal: Goal) -> NDArray[np.bool_]:
        """For each result that the goal needs, as far as is known, whether it is still to do."""
        values = self.values(method.table, cell)
        wanted = method.wanted(self.layout.cells[cell], values, goal)
        return method.table.missing(values, wanted, goal.horizon)

    def method_for(self, cell: int, goal: Goal) -> Method:
        """One whose results meet the goal already, or else the choice for that cell."""
        chain = self.layout.cells[cell]
        candidates = offer(self.spec).candidates(chain)
        for table, method in candidates.items() if len(candidates) > 1 else ():
            begun = self.values(table, cell)["status"].any()
            if begun and not (self.missing(method, cell, goal).any() or method.doubt(chain, goal)):
                return method
        return offer(self.spec).choose(chain, goal)

    def forget_torn(self) -> None:
        """Make pending each result whose variables disagree: a write was cut short there."""
        for table, arrays in self.arrays.items():
            torn = table.torn(arrays) | (arrays["status"] == PENDING)
            for name, variable in self.layout.parts[table].computed.items():
                arrays[name][torn] = variable.fill

    def snapshot(self) -> "Results":
        """A consistent copy, even while another thread records."""
        copy = replace(self, arrays={}, room={})
        for table, arrays in self.arrays.items():
            copies = {name: arrays[name].copy() for name in reversed(arrays)}
            copy.arrays[table] = {name: copies[name] for name in arrays}
        copy.forget_torn()
        return copy

    def block_shape(self, table: Table) -> tuple[int, ...]:
        return schema.block_shape(self.spec, self.layout.parts[table], self.length(table))

    def occupied(self, table: Table) -> Iterator[tuple[slice, ...]]:
        """The blocks that hold a result."""
        status, shape = self.arrays[table]["status"], self.block_shape(table)
        every = (region(block, shape) for block in blocks(status.shape, shape))
        return (where for where in every if status[where].any())

    def ids(self, table: Table, where: tuple[slice, ...]) -> NDArray[np.float64]:
        done = self.arrays[table]["status"][where] != PENDING
        first, begun = np.zeros(done.shape[:-1]), done.any(axis=-1)
        first[begun] = self.layout.first_ids(table, self.layout.positions[where[:-1]][begun])
        indices = (where[-1].start or 0) + np.arange(done.shape[-1])
        return np.where(done, first[..., None] + indices, np.nan)

    def region(self, table: Table, where: tuple[slice, ...]) -> Values:
        """Every variable of a table in a block of cells and results, the derived ones too."""
        part, positions = self.layout.parts[table], self.layout.positions[where[:-1]]
        held = {name: array[where] for name, array in self.arrays[table].items()}
        found = held | {part.id: self.ids(table, where)}
        for name, variable in part.variables.items():
            if variable.derive:
                found[name] = np.full(held["status"].shape, variable.fill, variable.dtype)
                for place in map(tuple, np.argwhere(held["status"].any(axis=-1)).tolist()):
                    values = {name: array[place] for name, array in held.items()}
                    cell = self.layout.cells[positions[place]]
                    found[name][place] = variable.derive(cell, values)
        return {name: found[name] for name in part.variables}

    def attributes(self) -> dict[str, Any]:
        return {
            "format_version": schema.FORMAT_VERSION,
            "specification": to_json(self.spec),
            "requests": f"[{', '.join(map(to_json, self.requests))}]",
            "versions": json.dumps(self.history),
            "created": self.created,
        }

    def dataset(self) -> "xr.Dataset":
        import xarray as xr

        data = {}
        for table, part in self.layout.parts.items():
            length, held = self.length(table), self.arrays[table]
            derived = {
                name: blank(self.spec, table, length, variable)
                for name, variable in part.variables.items()
                if name not in held
            }
            for where in self.occupied(table):  # a block at a time takes little memory
                block = self.region(table, where)
                for name, array in derived.items():
                    array[where] = block[name]
            for name, variable in part.variables.items():
                dims = tuple(schema.sizes(self.spec, table, length, variable))
                data[part.name(name)] = dims, (held | derived)[name], variable.attrs
        coords = {name: tuple(given) for name, given in schema.coordinates(self.spec).items()}
        return xr.Dataset(dict(sorted(data.items())), coords, self.attributes())

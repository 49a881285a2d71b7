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
from sweep._methods.old_batches import reader_of
from sweep._model.grid import cell_count
from sweep._numerics import Indices, Mask
from sweep._release import versions
from sweep._spec import growth
from sweep._spec.model import Sweep, goal, requests_to_json, selector, time_allowed, to_json
from sweep._store.dataset import schema
from sweep._store.dataset.layout import Layout, blank
from sweep._store.dataset.schema import blocks, region

if TYPE_CHECKING:
    import xarray as xr


_HEADROOM = 1.25  # of a table that grows, so that all its growth costs a few copies


@dataclass
class Results:
    """All that a store holds. A cell is named by its position in the layout."""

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
        """The number of results that each cell has room for."""
        return int(self.arrays[table]["status"].shape[-1])

    def by_cell(self, table: Table) -> Values:
        """Views of a table's variables with the cell dimensions flattened."""
        depth = self.arrays[table]["status"].ndim - 1
        return {name: a.reshape(-1, *a.shape[depth:]) for name, a in self.arrays[table].items()}

    def values(self, table: Table, position: int) -> Values:
        """Views of one cell's variables."""
        return {name: array[position] for name, array in self.by_cell(table).items()}

    def record(self, table: Table, position: int, indices: Indices, values: Values) -> None:
        for name, array in self.values(table, position).items():  # `status` last, for other threads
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
                growing = same and not goal(layout.spec).replicas
                spacious = int(_HEADROOM * self.length(table)) if growing else 0
                room = layout.blank(table, max(length, spacious))
            within: Any = (*[slice(None)] * len(layout.shape), slice(length))
            grown.room[table] = room
            grown.arrays[table] = {name: array[within] for name, array in room.items()}
            if moved:
                grown._take_over(self, table)
        return grown

    def _take_over(self, smaller: "Results", table: Table) -> None:
        """Copy a table from the results of a smaller grid, or a shorter table."""
        places: Any = slice(None)
        sources: Any = slice(None)
        if smaller.layout is not self.layout:
            places, repeated = growth.match(self.spec, smaller.spec)
            if len(places) != smaller.layout.positions.size:  # along a parameter that is idle there
                sources = repeated
        for name, old in smaller.by_cell(table).items():
            where: Any = (places, *map(slice, old.shape[1:]))
            self.by_cell(table)[name][where] = old[sources]

    def _repeat(self, request: Sweep) -> None:
        """Copy a request's cells to the new values of the axes that they ignore."""
        places, sources = growth.match(self.spec, request)
        for columns in map(self.by_cell, self.arrays):
            begun = columns["status"][places].any(axis=1)
            originals = np.full(len(places), -1)
            originals[sources[begun]] = places[begun]
            lacking = ~begun & (originals[sources] >= 0)
            for array in columns.values():
                array[places[lacking]] = array[originals[sources[lacking]]]

    def including(self, request: Sweep) -> "Results":
        """These results, with room for a further request."""
        spec = growth.merge(self.spec, request)
        layout = self.layout if to_json(spec) == to_json(self.spec) else Layout(spec)
        grown = self.resized(layout, dict.fromkeys(layout.parts, goal(spec).replicas or 0))
        request, *earlier = (growth.in_terms_of(spec, each) for each in (request, *self.requests))
        grown.requests = earlier
        if layout is not self.layout:
            for known in earlier:
                grown._repeat(known)
        if not any(growth.covers(known, request) for known in earlier):
            others = [known for known in earlier if not growth.covers(request, known)]
            grown.requests = [*others, request]
        return grown

    def max_times(self) -> NDArray[np.float64]:
        """The longest `max_time` that was ever asked of each cell."""
        times = np.zeros(cell_count(self.spec))
        for request in self.requests:
            np.maximum.at(times, growth.positions(self.spec, request), time_allowed(request))
        return times

    def missing(self, method: Method, position: int, goal: Goal) -> Mask:
        """For each result that the goal needs, as far as is known, whether it is still to do."""
        values = self.values(method.table, position)
        cell = self.layout.cells[position]
        wanted = reader_of(method, cell, values).wanted(cell, values, goal)
        return method.table.missing(values, wanted, goal.max_time)

    def method_for(self, position: int, goal: Goal) -> Method:
        """A method whose results meet the goal already, or else the choice for that cell."""
        cell = self.layout.cells[position]
        candidates = selector(self.spec).candidates(cell.kind).items()
        methods = tuple(m.as_begun(self.values(table, position)) for table, m in candidates)
        if len(methods) > 1:
            for method in methods:
                begun = self.values(method.table, position)["status"].any()
                done = begun and not self.missing(method, position, goal).any()
                if done and not method.warning(cell, goal):
                    return method
        return selector(self.spec)._replace(methods=methods).choose(cell, goal)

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
        """The shape of a table's chunks."""
        return schema.block_shape(self.spec, self.layout.parts[table], self.length(table))

    def occupied(self, table: Table) -> Iterator[tuple[slice, ...]]:
        """The blocks that hold a result."""
        status, shape = self.arrays[table]["status"], self.block_shape(table)
        every = (region(block, shape) for block in blocks(status.shape, shape))
        return (where for where in every if status[where].any())

    def ids(self, table: Table, where: tuple[slice, ...]) -> NDArray[np.float64]:
        """The ids in a block of cells and results; NaN for those that are pending."""
        done = self.arrays[table]["status"][where] != PENDING
        first, begun = np.zeros(done.shape[:-1]), done.any(axis=-1)
        first[begun] = self.layout.first_ids(table, self.layout.positions[where[:-1]][begun])
        indices = (where[-1].start or 0) + np.arange(done.shape[-1])
        return np.where(done, first[..., None] + indices, np.nan)

    def region(self, table: Table, where: tuple[slice, ...]) -> Values:
        """Every variable of a table in a block of cells and results, the derived ones too."""
        part, positions = self.layout.parts[table], self.layout.positions[where[:-1]]
        computed = {name: array[where] for name, array in self.arrays[table].items()}
        found = computed | {part.id: self.ids(table, where)}
        for name, variable in part.variables.items():
            if variable.derive:
                found[name] = np.full(computed["status"].shape, variable.fill, variable.dtype)
                for place in map(tuple, np.argwhere(computed["status"].any(axis=-1)).tolist()):
                    values = {name: array[place] for name, array in computed.items()}
                    cell = self.layout.cells[positions[place]]
                    found[name][place] = variable.derive(cell, values)
        return {name: found[name] for name in part.variables}

    def attributes(self) -> dict[str, Any]:
        """The store's attributes."""
        return self._attributes(requests_to_json(self.requests))

    def _attributes(self, requests: str) -> dict[str, Any]:
        return {
            "format_version": schema.FORMAT_VERSION,
            "specification": to_json(self.spec),
            "requests": requests,
            "versions": json.dumps(self.history),
            "created": self.created,
        }

    def dataset(self) -> "xr.Dataset":
        """The results as users get them. The arrays that tasks gave are not copied."""
        import xarray as xr

        data = {}
        for table, part in self.layout.parts.items():
            length, computed = self.length(table), self.arrays[table]
            derived = {
                name: blank(self.spec, table, length, variable)
                for name, variable in part.variables.items()
                if name not in computed
            }
            for where in self.occupied(table):  # a block at a time takes little memory
                block = self.region(table, where)
                for name, array in derived.items():
                    array[where] = block[name]
            for name, variable in part.variables.items():
                dims = tuple(schema.sizes(self.spec, table, length, variable))
                data[part.name(name)] = dims, (computed | derived)[name], variable.attrs
        coords = {name: tuple(given) for name, given in schema.coordinates(self.spec).items()}
        whole = f"[{', '.join(map(to_json, self.requests))}]"  # so that each can be run alone
        return xr.Dataset(dict(sorted(data.items())), coords, self._attributes(whole))

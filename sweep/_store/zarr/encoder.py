"""Turn results into the documents and chunks of a Zarr store, in memory."""

from collections.abc import Collection
from pathlib import Path

from sweep._methods.interface.tables import Table
from sweep._store.dataset import schema
from sweep._store.dataset.results import Results
from sweep._store.dataset.schema import Index
from sweep._store.zarr import arrays
from sweep._store.zarr.arrays import DOTS, SLASHES, Document
from sweep._store.zarr.files import contents


class Encoder:
    """The files that are to hold `results`, in a store whose arrays have the documents `old`.

    `fresh` names the arrays that cannot keep the chunks that they have.
    """

    def __init__(self, results: Results, store: Path, old: dict[str, Document]) -> None:
        self.results, self._old = results, old
        self.documents: dict[str, Document] = {}
        self.coordinates: dict[str, bytes] = {}
        self.fresh: set[str] = set()
        spec, coordinates = results.spec, schema.coordinates(results.spec)
        for name, (dims, values, attrs) in coordinates.items():
            sizes, first = dict(zip(dims, values.shape, strict=True)), (0,) * values.ndim
            document = arrays.describe(sizes, values.shape, values.dtype, 0, attrs)
            data = arrays.encode(document, values)
            there = contents(store / name / arrays.key(old[name], first)) if name in old else None
            self._add(name, document, there not in (None, data))
            self.coordinates[f"{name}/{arrays.key(document, first)}"] = data
        others = " ".join(name for name, given in coordinates.items() if name not in given.dims)
        for table, part in results.layout.parts.items():
            block = results.block_shape(table)
            for name, v in part.variables.items():
                sizes = schema.sizes(spec, table, results.length(table), v)
                chunks = block + tuple(sizes.values())[len(block) :]
                attrs = v.attrs | {"coordinates": others}
                self._add(part.name(name), arrays.describe(sizes, chunks, v.dtype, v.fill, attrs))

    def _add(self, name: str, document: Document, changed: bool = False) -> None:
        """Enter an array's document. If its chunks change their meaning, they get other names."""
        self.documents[name] = document
        if (old := self._old.get(name)) is None:
            self.fresh.add(name)
        elif (
            changed
            or old["chunk_key_encoding"] not in (SLASHES, DOTS)
            or arrays.meaning(old) != arrays.meaning(document)
        ):
            self.fresh.add(name)
            document["chunk_key_encoding"] = DOTS if arrays.naming(old) != DOTS["name"] else SLASHES
        else:
            document["chunk_key_encoding"] = old["chunk_key_encoding"]

    def key(self, name: str, block: Index) -> str:
        """The file of an array's chunk for a block of cells and results."""
        document = self.documents[name]
        index = block + (0,) * (len(document["shape"]) - len(block))
        return f"{name}/{arrays.key(document, index)}"

    def chunks(self, table: Table, block: Index, names: Collection[str]) -> dict[str, bytes]:
        """One block of these variables of a table, `status` last."""
        part = self.results.layout.parts[table]
        where = schema.region(block, arrays.chunk_shape(self.documents[part.status]))
        return {
            self.key(name, block): arrays.encode(self.documents[name], values)
            for variable, values in self.results.region(table, where).items()
            if (name := part.name(variable)) in names
        }

"""What is wrong with a store that has been read, and which results it costs."""

from pathlib import Path
from typing import NamedTuple

from sweep._methods.interface.tables import PENDING, Table
from sweep._spec.model import offer
from sweep._store.dataset import schema
from sweep._store.dataset.results import Results
from sweep._store.zarr import arrays
from sweep._store.zarr.arrays import Document, Read
from sweep._store.zarr.decoder import Found, agrees, altered
from sweep._store.zarr.metadata import ROOT, Survey


class Loaded(NamedTuple):
    results: Results
    survey: Survey  # of this package's arrays alone; `damaged` and `stale` include chunks
    unsound: set[Table]  # those whose chunks are to be written again
    relabelled: set[str]  # coordinates that another program has overwritten

    @property
    def sound(self) -> bool:
        return not (self.survey.stale or self.survey.damaged or self.unsound)


def _keys(name: str, document: Document, indices: list[arrays.Index]) -> set[str]:
    return {f"{name}/{arrays.key(document, index)}" for index in indices}


def _is_missed(loaded: Loaded, part: schema.Part, name: str, where: tuple[slice, ...]) -> bool:
    """Whether finished results need an absent chunk. Xarray writes none that is all fill."""
    layout = loaded.results.layout
    block = {key: array[where] for key, array in loaded.results.arrays[part.table].items()}
    done = block["status"] != PENDING
    if name in map(part.name, part.table.variables):
        return bool((part.table.torn(block) & done).any())
    cells = (layout.cells[at] for at in layout.positions[where[:-1]][done.any(axis=-1)])
    return arrays.checksummed(loaded.survey.documents[name]) and any(
        name in method.variables(cell)
        for cell in cells
        if (method := offer(layout.spec).candidates(cell).get(part.table))
    )


def drop_damaged(loaded: Loaded, part: schema.Part, read: dict[str, Read]) -> None:
    """Make pending the results of each block that lacks a sound chunk. Ids can be made again."""
    documents, status = loaded.survey.documents, loaded.results.arrays[part.table]["status"]
    computed = {part.name(name) for name in part.computed} & set(read)
    for name in (name for name in map(part.name, part.variables) if name in read):
        step, depth = arrays.chunk_shape(documents[name])[: status.ndim], status.ndim
        for index in (*read[name].damaged, *read[name].absent):
            where = arrays.region(index[:depth], step)
            if index in read[name].damaged or (
                name in computed and status[where].any() and _is_missed(loaded, part, name, where)
            ):
                loaded.unsound.add(part.table)
                for other in computed if name in computed else [name]:
                    beside = (*index[:depth], *[0] * (read[other].values.ndim - depth))
                    loaded.survey.damaged.update(_keys(other, documents[other], [beside]))
                if name in computed:
                    status[where] = PENDING


def check_coordinates(path: Path, loaded: Loaded, read: dict[str, Read], proven: bool) -> None:
    found = loaded.survey
    for name, due in schema.coordinates(loaded.results.spec).items():
        if name not in read:
            if due.dims and not found.original:
                raise altered(path, f"it has no {name}")
            continue
        document, (values, absent, damaged) = found.documents[name], read[name]
        if not damaged and agrees(Found(tuple(arrays.sizes(document)), values), due):
            continue
        if not found.original or not (absent or damaged or proven):
            raise altered(path, f"its {name} has other values")
        found.stale.add(f"{name}/{ROOT}")
        if not absent:
            every = list(arrays.blocks(values.shape, arrays.chunk_shape(document)))
            found.damaged.update(_keys(name, document, every))
            loaded.relabelled.update([] if damaged else [name])

"""What is wrong with a store that has been read, and which results it costs."""

import logging
from pathlib import Path

from sweep._methods.interface.tables import PENDING
from sweep._spec.model import selector
from sweep._store.dataset import schema
from sweep._store.zarr import arrays
from sweep._store.zarr.arrays import ChunksRead, Document
from sweep._store.zarr.decoder import Loaded, NamedArray, agrees, altered, check_ids
from sweep._store.zarr.metadata import ROOT

log = logging.getLogger("sweep")


def _keys(name: str, document: Document, indices: list[schema.Index]) -> set[str]:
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
        name in method.variables(cell.kind)
        for cell in cells
        if (method := selector(layout.spec).candidates(cell.kind).get(part.table))
    )


def _drop_damaged(loaded: Loaded, part: schema.Part, read: dict[str, ChunksRead]) -> None:
    """Make pending the results of each block that lacks a sound chunk. Ids can be made again."""
    documents, status = loaded.survey.documents, loaded.results.arrays[part.table]["status"]
    computed = {part.name(name) for name in part.computed} & set(read)
    for name in (name for name in map(part.name, part.variables) if name in read):
        step, depth = arrays.chunk_shape(documents[name])[: status.ndim], status.ndim
        for index in (*read[name].damaged, *read[name].absent):
            where = schema.region(index[:depth], step)
            if index in read[name].damaged or (
                name in computed and status[where].any() and _is_missed(loaded, part, name, where)
            ):
                loaded.unsound.add(part.table)
                for other in computed if name in computed else [name]:
                    beside = (*index[:depth], *[0] * (read[other].values.ndim - depth))
                    loaded.survey.damaged.update(_keys(other, documents[other], [beside]))
                if name in computed:
                    status[where] = PENDING


def _check_coordinates(
    path: Path, loaded: Loaded, read: dict[str, ChunksRead], proven: bool
) -> None:
    """Mark for mending the coordinates that differ from the specification's.

    They are taken for wrong only if they are damaged, or the ids have `proven` the results to be
    the specification's.
    """
    found = loaded.survey
    for name, due in schema.coordinates(loaded.results.spec).items():
        if name not in read:
            if due.dims and not found.original:
                raise altered(path, f"it has no {name}")
            continue
        document, (values, absent, damaged) = found.documents[name], read[name]
        if not damaged and agrees(NamedArray(tuple(arrays.sizes(document)), values), due):
            continue
        if not found.original or not (absent or damaged or proven):
            raise altered(path, f"its {name} has other values")
        found.stale.add(f"{name}/{ROOT}")
        if not absent:
            every = list(schema.blocks(values.shape, arrays.chunk_shape(document)))
            found.damaged.update(_keys(name, document, every))
            if not damaged:
                loaded.relabelled.add(name)


def assess(path: Path, loaded: Loaded, read: dict[str, ChunksRead]) -> None:
    """Make pending the results that rest on damaged files, and note in `loaded` what to mend.

    Raises `Altered` if the store is not damaged, but has been changed by another program.
    """
    parts = loaded.results.layout.parts
    for part in parts.values():
        _drop_damaged(loaded, part, read)
    loaded.results.forget_torn()
    proven = 0
    for table, part in parts.items():
        if part.id in read:
            right, lacking = check_ids(path, loaded.results, table, read[part.id].values)
            proven += right
            if lacking and not loaded.survey.original:
                raise altered(path, f"some results have no {part.id}")
            if lacking:
                loaded.unsound.add(table)
    _check_coordinates(path, loaded, read, bool(proven))


def warn(path: Path, loaded: Loaded) -> None:
    """Name the arrays that have damaged files, if any has."""
    if loaded.survey.damaged:
        log.warning(
            "%s has damaged or missing files in %s. Results that rest on them count as pending, "
            "and running the sweep mends it.",
            path,
            ", ".join(sorted({key.partition("/")[0] for key in loaded.survey.damaged})),
        )

"""What users add to a store: it stays in place while it fits, and is then moved, never removed."""

import itertools
import logging
import shutil
from collections.abc import Collection
from pathlib import Path

from sweep._model.axes import axis_named
from sweep._store.zarr import arrays, metadata
from sweep._store.zarr.arrays import Document
from sweep._store.zarr.files import PRIVATE, patiently, replace_files, sync_folder
from sweep._store.zarr.metadata import ROOT
from sweep._units import temperature

log = logging.getLogger("sweep")


def members(store: Path, ours: Collection[str] = ()) -> dict[str, Document]:
    """The other arrays and groups at any depth, as consolidated metadata lists them."""
    found, listed = {}, metadata.listed(metadata.document_at(store))
    folders = [store]
    for folder in folders:
        for entry in sorted(filter(Path.is_dir, folder.iterdir())):
            if (name := entry.relative_to(store).as_posix()) == PRIVATE or name in ours:
                continue
            # If its own document is damaged, the root's is the only sound one.
            if document := metadata.document_at(entry) or listed.get(name):
                found[name] = document
                if document["node_type"] == "group":
                    found[name] = metadata.group(document.get("attributes", {}), {})
                    folders.append(entry)
    return found


def _is_litter(entry: Path) -> bool:
    """Whether a folder holds only chunks of an array that a killed run never committed."""
    return entry.is_dir() and all(
        arrays.naming_of(inner.name) or inner.suffix == ".partial" for inner in entry.iterdir()
    )


def _sizes(documents: Collection[Document]) -> dict[str, int]:
    return {dim: size for document in documents for dim, size in arrays.sizes(document).items()}


def _is_of_cells(dim: str) -> bool:
    return dim == temperature.NAME or bool(axis_named(dim))


def _misfits(
    theirs: dict[str, Document],
    old: dict[str, Document],
    new: dict[str, Document],
    relabelled: set[str],
) -> set[str]:
    """The user's arrays that would be wrong on the new grid, or would not fit its lengths."""
    before, after = _sizes(old.values()), _sizes(new.values())
    cells = set(filter(_is_of_cells, before))
    # A value for each cell would be spread along a new dimension, over cells it knows nothing of.
    spread = cells < set(filter(_is_of_cells, after))
    return {
        name
        for name, document in theirs.items()
        if (spread and cells <= set(arrays.sizes(document)))
        or any(
            dim in relabelled or after.get(dim, -1 if dim in new else size) != size
            for dim, size in arrays.sizes(document).items()
        )
    }


def make_way(
    store: Path, old: dict[str, Document], new: dict[str, Document], relabelled: set[str]
) -> None:
    """Move what the arrays `new` leave no room for into a store of its own, with the old grid."""
    found = members(store, old)
    theirs = {name: d for name, d in found.items() if "/" not in name and arrays.is_array(d)}
    taken = {n for n in new if n not in old and (store / n).exists() and not _is_litter(store / n)}
    moving = taken | _misfits(theirs, old, new, relabelled)
    if not moving:
        return
    axes = set(_sizes([theirs[name] for name in moving if name in theirs])) & set(theirs)
    staying = _sizes([d for name, d in theirs.items() if name not in moving | axes])
    moving |= axes - set(staying)
    kept = next(
        folder
        for number in itertools.count(1)
        if not (folder := store / PRIVATE / "kept" / f"{number}.zarr").exists()
    )
    for names, why in ((taken, "the name is needed"), (moving - taken, "the grid has changed")):
        if names:
            log.warning("%s: moving %s to %s, as %s.", store, ", ".join(sorted(names)), kept, why)

    replace_files(kept, {ROOT: metadata.dump(metadata.group({}))})
    grid = {name: d for name, d in old.items() if set(arrays.sizes(d)) <= {name, temperature.NAME}}
    for name, document in (grid | {name: theirs[name] for name in axes - moving}).items():
        if (store / name).is_dir():
            shutil.copytree(store / name, kept / name)
            replace_files(kept, {f"{name}/{ROOT}": metadata.dump(document)})
    if listing := metadata.listed(root := metadata.document_at(store)):
        rest = {name: d for name, d in listing.items() if name.partition("/")[0] not in moving}
        replace_files(store, {ROOT: metadata.dump(metadata.group(root["attributes"], rest))})
    for name in sorted(moving, key=lambda name: (name in axes, name)):
        patiently((store / name).rename, kept / name)
    sync_folder(store)
    replace_files(kept, {ROOT: metadata.dump(metadata.group({}, members(kept)))})

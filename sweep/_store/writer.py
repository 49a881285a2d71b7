"""Grow, mend and write a store, so that a kill at any instant leaves one that opens."""

import logging
import shutil
from collections.abc import Collection, Iterable
from pathlib import Path

import numpy as np

from sweep._methods.interface.tables import Table
from sweep._numerics import Indices
from sweep._store import checkpoint, creation
from sweep._store.dataset import schema
from sweep._store.dataset.results import Results
from sweep._store.dataset.schema import Index
from sweep._store.lock import Lock
from sweep._store.zarr import additions, arrays, metadata
from sweep._store.zarr.arrays import Document
from sweep._store.zarr.decoder import Loaded
from sweep._store.zarr.encoder import Encoder
from sweep._store.zarr.files import (
    PRIVATE,
    patiently,
    remove,
    replace_files,
    set_aside,
    update_files,
)
from sweep._store.zarr.metadata import MANIFEST, ROOT

log = logging.getLogger("sweep")


def _remove(entries: Iterable[Path]) -> None:
    for entry in list(entries):
        if entry.is_dir():
            patiently(shutil.rmtree, entry)
        else:
            remove(entry)


class Writer:
    """Keeps a store in step with a `Results`, for the holder of its lock."""

    def __init__(self, path: Path, lock: Lock, loaded: Loaded) -> None:
        self.path, self.lock, self.results = path, lock, loaded.results
        self._documents, self._manifest = loaded.survey.documents, loaded.survey.manifest
        self._attributes = loaded.survey.attributes
        self._unsound, self._relabelled = loaded.unsound, loaded.relabelled
        self._dirty: dict[Table, set[Index]] = {}
        self._encoder: Encoder | None = None
        self._aside: set[str] = set()
        if loaded.survey.damaged:
            self._set_aside(loaded.survey.damaged)
        if self._manifest and not loaded.sound:
            self.adopt(loaded.results)  # a commit that was cut short ends before another begins

    def adopt(self, results: Results) -> None:
        """Make the store that of `results`, which hold all that it does, and mend it."""
        self.lock.verify()
        encoder = Encoder(results, self.path, self._documents)
        additions.make_way(self.path, self._documents, encoder.documents, self._relabelled)
        for name in encoder.fresh:
            _remove(self._chunks_of(name, {arrays.naming(encoder.documents[name])}))
        update_files(self.path, encoder.coordinates)
        for table, part in results.layout.parts.items():
            names = set(map(part.name, part.variables))
            if table not in self._unsound:
                names &= encoder.fresh
            if not names:
                continue
            status, shape = results.arrays[table]["status"], results.block_shape(table)
            for block in schema.blocks(status.shape, shape):
                if status[schema.region(block, shape)].any() or (
                    table in self._unsound
                    and any((self.path / encoder.key(name, block)).exists() for name in names)
                ):
                    replace_files(self.path, encoder.chunks(table, block, names))
        self._commit(encoder)
        self.results, self._encoder = results, encoder
        self._unsound, self._relabelled, self._aside = set(), set(), set()

    def _replaceable(self, name: str) -> Document:
        """The document of an array or of the root. A damaged one is set aside first."""
        document, key = metadata.document_at(self.path / name), f"{name}/{ROOT}".lstrip("/")
        if not document and key not in self._aside and (self.path / key).exists():
            self._set_aside({key})
        return document

    def _set_aside(self, keys: set[str]) -> None:
        log.warning("The files that are to be replaced are kept in %s.", set_aside(self.path, keys))
        self._aside |= keys

    def _annotated(self, name: str, documents: dict[str, Document]) -> Document:
        """An array's document, with the attributes that the user has given it."""
        ours = documents[name]["attributes"]
        attrs = ours | self._replaceable(name).get("attributes", {})
        if "coordinates" in ours:
            theirs = [word for word in str(attrs["coordinates"]).split() if word not in documents]
            attrs["coordinates"] = " ".join([ours["coordinates"], *theirs])
        return documents[name] | {"attributes": attrs}

    def _commit(self, encoder: Encoder) -> None:
        """Switch the store over to the encoder's documents, and keep what the user has added."""
        theirs = self._replaceable("").get("attributes", self._attributes)
        attributes = theirs | encoder.results.attributes()
        documents = {name: self._annotated(name, encoder.documents) for name in encoder.documents}
        members = documents | additions.members(self.path, documents)
        steps = [
            {MANIFEST: metadata.manifest_of(attributes, encoder.documents)},
            {ROOT: metadata.dump(metadata.group(attributes, members))},
        ]
        self.lock.verify()
        # Whichever readers trust goes first. A root of format 1 would let its release write on.
        for step in steps if self._manifest else reversed(steps):
            update_files(self.path, step)
        self._documents, self._attributes, self._manifest = encoder.documents, attributes, True
        update_files(self.path, {f"{n}/{ROOT}": metadata.dump(d) for n, d in documents.items()})

    def note_changes(self, table: Table, position: int, indices: Indices) -> None:
        document = self._documents[self.results.layout.parts[table].status]
        *tile, run = arrays.chunk_shape(document)
        place = np.unravel_index(position, self.results.layout.shape)
        corner = tuple(int(i) // n for i, n in zip(place, tile, strict=True))
        touched = np.flatnonzero(np.bincount(indices // run)).tolist()
        self._dirty.setdefault(table, set()).update((*corner, i) for i in touched)

    def flush(self, results: Results, paused: checkpoint.Checkpoint) -> None:
        """Write what has changed. If some of it cannot be written, the rest still is.

        `results` are those last adopted, or the same with longer tables or more history.
        """
        self.lock.verify()
        failure = None
        recorded = results.attributes().items() <= self._attributes.items()
        if results is not self.results or not recorded:
            try:
                self.adopt(results)
            except OSError as error:
                failure = error
        encoder = Encoder(results, self.path, self._documents) if failure else self._encoder
        for table, dirty in self._dirty.items():
            assert encoder
            for block in sorted(dirty):
                try:
                    replace_files(self.path, encoder.chunks(table, block, encoder.documents))
                    dirty.remove(block)
                except OSError as error:
                    failure = error
        if failure:
            raise failure
        checkpoint.save(self.path, paused)

    def _chunks_of(self, name: str, namings: Collection[str]) -> list[Path]:
        """The entries of an array's folder that hold chunks under these namings."""
        entries = (self.path / name).glob("*")
        return [entry for entry in entries if arrays.naming_of(entry.name) in namings]

    def tidy(self) -> None:
        """Remove what no reader needs: chunks under the other naming, and writes cut short."""
        self.lock.verify()
        creation.remove_abandoned(self.path)
        _remove(self.path.glob(f"{ROOT}.*.partial"))
        _remove(p for p in (self.path / PRIVATE).glob("*.partial") if "lock" not in p.name)
        for name, document in self._documents.items():
            _remove(self._chunks_of(name, arrays.NAMINGS - {arrays.naming(document)}))
            _remove((self.path / name).rglob("*.partial"))

"""Make an empty store, so that a kill leaves either none or one that opens."""

import glob
import os
import shutil
import uuid
from pathlib import Path

from sweep._store import last_run
from sweep._store.dataset.results import Results
from sweep._store.lock import Lock
from sweep._store.zarr import metadata
from sweep._store.zarr.decoder import Loaded
from sweep._store.zarr.encoder import Encoder
from sweep._store.zarr.files import PRIVATE, patiently, replace_files, sync_folder
from sweep._store.zarr.metadata import MANIFEST, ROOT

_UNNOTICED = {PRIVATE, "lost+found", ".DS_Store"}
_LONGEST_NAME = 200  # bytes: leaves room for the name of a store that is being created


def is_vacant(path: Path) -> bool:
    """Whether a new store can be made at a path without harming anything."""
    if not path.is_dir():
        return not path.exists()
    return set(os.listdir(path)) <= _UNNOTICED and not (path / MANIFEST).exists()


def _fill(folder: Path, results: Results) -> None:
    """Write an empty store. Once it has its manifest, the next run can complete it."""
    encoder, attributes = Encoder(results, folder, {}), results.attributes()
    last_run.begin(folder)
    replace_files(folder, {MANIFEST: metadata.manifest_of(attributes, encoder.documents)})
    own = {f"{name}/{ROOT}": metadata.dump(d) for name, d in encoder.documents.items()}
    root = metadata.dump(metadata.group(attributes, encoder.documents))
    replace_files(folder, encoder.coordinates | own | {ROOT: root})


def create(path: Path, results: Results) -> None:
    """Make an empty store, unless another run does so first. A folder that exists is kept."""
    if path.exists() or len(os.fsencode(path.name)) > _LONGEST_NAME:
        lock = Lock(path)
        try:
            if is_vacant(path):
                _fill(path, results)
        finally:
            lock.release()
        return
    aside = path.with_name(f".{path.name}.{uuid.uuid4().hex}.creating")
    try:
        aside.mkdir(parents=True)
        _fill(aside, results)
        patiently(aside.rename, path)
        sync_folder(path.parent)
    except OSError:
        shutil.rmtree(aside, ignore_errors=True)
        if is_vacant(path):
            raise


def as_created(path: Path, results: Results) -> Loaded | None:
    """The store that `create` made of `results`, unless another run has come between."""
    found = metadata.survey(path)
    used = any((path / part.status / "c").exists() for part in results.layout.parts.values())
    if used or found.stale or found.attributes != results.attributes():
        return None
    return Loaded(results, found, set(), set())


def remove_abandoned(path: Path) -> None:
    """Remove what runs that were killed in `create` left beside the store."""
    for aside in path.parent.glob(f".{glob.escape(path.name)}.{'?' * 32}.creating"):
        shutil.rmtree(aside, ignore_errors=True)

"""Read a store: finished, running, killed or damaged. Nothing here writes to it."""

import logging
import os
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sweep._errors import InputError
from sweep._numerics import usual_float_errors
from sweep._spec.model import Sweep
from sweep._store.dataset import schema
from sweep._store.dataset.layout import Layout
from sweep._store.recovery import copies, damage, omissions, salvage
from sweep._store.recovery.format_1 import without_users_arrays
from sweep._store.zarr import arrays
from sweep._store.zarr.decoder import (
    Loaded,
    NamedArray,
    results_of,
    stored_sweep,
)
from sweep._store.zarr.metadata import Altered, Survey, survey

if TYPE_CHECKING:
    import xarray as xr

log = logging.getLogger("sweep")


def local_path(store: Any) -> Path:
    if not isinstance(store, str | os.PathLike) or "://" in str(store) or not str(store):
        raise InputError(f"a store is the path of a folder on a file system, not {store!r:.80}")
    return Path(os.path.expanduser(store)).resolve()


def _decode(path: Path, found: Survey, attributes: dict[str, Any]) -> Loaded:
    layout = Layout(spec := stored_sweep(attributes))
    found = without_users_arrays(found, spec)
    documents = found.documents
    if not found.original:
        copies.require_every_array(path, found, spec)
    stored = {
        table: part.status for table, part in layout.parts.items() if part.status in documents
    }
    layout.require_room(
        {t: arrays.sizes(documents[name]).get(t.unit, 0) for t, name in stored.items()}
    )
    # Against the order of writing, so that `status` never vouches for what was read before it.
    order = (name for name in reversed(schema.names(spec)) if name in documents)
    read = {name: arrays.read(path / name, documents[name]) for name in order}
    named = {n: NamedArray(tuple(arrays.sizes(documents[n])), read[n].values) for n in read}
    loaded = Loaded(results_of(path, layout, attributes, named), found, set(), set())
    omissions.restore(loaded.results, set(read))
    damage.assess(path, loaded, read)
    return loaded


def _load(path: Path, found: Survey, fallback: Sweep | None) -> Loaded:
    if set(schema.ATTRIBUTES) <= set(found.attributes):
        return _decode(path, found, found.attributes)
    return salvage.load(path, found, fallback, partial(_decode, path, found))


def _chunk_layout(found: Survey) -> Any:
    """A value that changes when chunks that a reader expects may have been removed."""
    return {
        name: (arrays.naming(document), arrays.meaning(document))
        for name, document in found.documents.items()
    }


def _load_consistent(path: Path, fallback: Sweep | None) -> Loaded:
    """Load a store, again and again until no run has reshaped it meanwhile."""
    while True:
        found = survey(path)
        try:
            loaded = _load(path, found, fallback)
            if _chunk_layout(survey(path)) == _chunk_layout(found):
                return loaded
        except Exception as error:
            if survey(path).documents != found.documents:
                continue
            if isinstance(error, InputError):
                raise
            raise InputError(
                f"cannot read {path}: {type(error).__name__}: {error}. Nothing was changed: "
                "if the cause can pass, try again"
            ) from error


def load(path: Path, fallback: Sweep | None = None) -> Loaded:
    """Read a store for a run to go on with, or to count what it has.

    `fallback` stands in for what a store of format 1 cannot say once its root is lost.
    """
    loaded = _load_consistent(path, fallback)
    damage.warn(path, loaded)
    return loaded


@usual_float_errors
def open_store(store: str | os.PathLike[str]) -> "xr.Dataset":
    """Read a store into memory. It may be finished, running or killed, and is never changed.

    Parameters
    ----------
    store : path
        The Zarr folder, or a copy of all or part of it: a zip file, a netCDF file, or Zarr 2.

    Returns
    -------
    xarray.Dataset
        The results, as `run` gives them. Any that are damaged or half written count as pending.

    Raises
    ------
    ValueError
        If the path holds no store, or one that a later release has written.
    """
    path = local_path(store)
    with copies.unpacked(path) as folder:
        try:
            loaded = _load_consistent(folder, None)
        except salvage.Unlabelled:
            log.warning("%s. These are its bare arrays.", salvage.Unlabelled(path))
            return copies.bare(folder)
        except Altered:
            return copies.read(folder, path)
        damage.warn(path, loaded)
        return loaded.results.dataset()

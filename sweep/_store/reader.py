"""Read a store: finished, running, killed or damaged. Nothing here writes to it."""

import logging
import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sweep._errors import InputError
from sweep._model.numerics import usual_float_errors
from sweep._spec.model import Sweep
from sweep._store.dataset import memory, schema
from sweep._store.dataset.layout import Layout
from sweep._store.recovery import copies, omissions, salvage
from sweep._store.recovery.damage import Loaded, check_coordinates, drop_damaged
from sweep._store.zarr import arrays
from sweep._store.zarr.decoder import Found, altered, check_ids, results_of, stored_sweep
from sweep._store.zarr.metadata import MANIFEST, ROOT, Altered, Survey, survey

if TYPE_CHECKING:
    import xarray as xr

log = logging.getLogger("sweep")


def local_path(store: Any) -> Path:
    if not isinstance(store, str | os.PathLike) or "://" in str(store) or not str(store):
        raise InputError(f"a store is the path of a folder on a file system, not {store!r:.80}")
    return Path(store).expanduser().resolve()


def _ours(found: Survey, layout: Layout) -> Survey:
    """Less the user's arrays, which may have a name that a later format took."""
    current = found.manifest or found.attributes.get("format_version") == schema.FORMAT_VERSION
    documents = {
        name: document
        for name, attrs in schema.names(layout.spec).items()
        if (document := found.documents.get(name))
        if current or schema.is_ours(name, document["attributes"], attrs)
    }
    keys = {ROOT, MANIFEST, *(f"{name}/{ROOT}" for name in documents)}
    return found._replace(
        documents=documents, stale=found.stale & keys, damaged=found.damaged & keys
    )


def _load(path: Path, found: Survey, witness: Sweep | None) -> Loaded:
    attributes, guessed = found.attributes, False
    if salvaged := not set(schema.ATTRIBUTES) <= set(attributes):
        attributes, guessed = salvage.attributes(path, found, witness)
    layout = Layout(spec := stored_sweep(attributes))
    found = _ours(found, layout)
    documents = found.documents
    if not found.original and attributes["format_version"] == schema.FORMAT_VERSION:
        for name in sorted(set(schema.names(spec)) - set(documents) - omissions.may_lack(spec)):
            raise altered(path, f"it has no {name}")
    memory.require(
        sum(
            schema.bytes_needed(spec, part, arrays.sizes(documents[part.status]).get(table.unit, 0))
            for table, part in layout.parts.items()
            if part.status in documents
        )
    )
    # Against the order of writing, so that `status` never vouches for what was read before it.
    order = (name for name in reversed(schema.names(spec)) if name in documents)
    read = {name: arrays.read(path / name, documents[name]) for name in order}
    given = {name: Found(tuple(arrays.sizes(documents[name])), read[name].values) for name in read}
    try:
        loaded = Loaded(results_of(path, layout, attributes, given), found, set(), set())
    except Altered as error:
        raise (salvage.Unlabelled(path) if guessed else error) from None
    for part in layout.parts.values():
        drop_damaged(loaded, part, read)
    loaded.results.forget_torn()
    proven = 0
    for table, part in layout.parts.items():
        if part.id in read:
            right, lacking = check_ids(path, loaded.results, table, read[part.id].values)
            proven += right
            loaded.unsound.update([table] if lacking else [])
            if lacking and not found.original:
                raise altered(path, f"some results have no {part.id}")
    check_coordinates(path, loaded, read, bool(proven))
    if salvaged:
        salvage.claim_least(loaded.results)
    if guessed and not salvage.reproduces(loaded.results):
        raise salvage.Unlabelled(path)
    return loaded


def _version(found: Survey) -> Any:
    """Changes when chunks that a reader expects may have been removed."""
    return {
        name: (arrays.naming(document), arrays.meaning(document, schema.UNITS))
        for name, document in found.documents.items()
    }


def _steady(path: Path, witness: Sweep | None) -> Loaded:
    while True:  # until the store has not been reshaped under the reader
        found = survey(path)
        try:
            loaded = _load(path, found, witness)
            if _version(survey(path)) == _version(found):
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


def _warn(path: Path, loaded: Loaded) -> None:
    if loaded.survey.damaged:
        log.warning(
            "%s has damaged or missing files in %s. Results that rest on them count as pending, "
            "and running the sweep mends it.",
            path,
            ", ".join(sorted({key.partition("/")[0] for key in loaded.survey.damaged})),
        )


def load(path: Path, witness: Sweep | None = None) -> Loaded:
    """`witness` stands in for what a store of format 1 cannot say once its root is lost."""
    _warn(path, loaded := _steady(path, witness))
    return loaded


def _open(path: Path, shown: Path) -> "xr.Dataset":
    try:
        loaded = _steady(path, None)
    except salvage.Unlabelled:
        log.warning("%s. These are its bare arrays.", salvage.Unlabelled(shown))
        return copies.bare(path)
    except Altered:
        return copies.read(path, shown)
    _warn(shown, loaded)
    return loaded.results.dataset()


@usual_float_errors
def open_store(store: str | os.PathLike[str]) -> "xr.Dataset":
    """Read a store into memory, as an `xarray.Dataset`. It may be finished, running or killed.

    A copy opens too, whole or in part: a zip file, a netCDF file, or Zarr 2.
    """
    path = local_path(store)
    with copies.unpacked(path) as folder:
        return _open(folder, path)

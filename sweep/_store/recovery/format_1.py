"""What sets a store of format 1 apart: it has fewer arrays, and no manifest that lists them.

So an array with a name that a later format took may be the user's own.
"""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sweep._model.coordinates import coordinate_long_name
from sweep._spec.model import Sweep
from sweep._store.dataset import schema
from sweep._store.dataset.layout import Layout
from sweep._store.recovery.omissions import LATER_COORDINATES
from sweep._store.zarr import metadata
from sweep._store.zarr.decoder import NamedArray, agrees, results_of, stored_sweep
from sweep._store.zarr.metadata import MANIFEST, ROOT, Survey

if TYPE_CHECKING:
    import xarray as xr

_ARRAYS = {
    *("ends", "M", "kappa", "b", "zeta", "kT", "dt", "tension", "bond", "status"),
    *("first_passage_time", "break_bond", "break_sign", "log_rate", "bond_share"),
}


def _is_ours(name: str, attrs: Mapping[Any, Any], due: Mapping[str, Any]) -> bool:
    """Whether an array is this package's, which would give it the attributes `due`."""
    return name in _ARRAYS or attrs.get("long_name") == due["long_name"]


def is_coordinate(name: str, attrs: Mapping[str, Any]) -> bool:
    """Whether an array is one of this package's coordinates, in a store of any format."""
    text = coordinate_long_name(name)
    return bool(text) and _is_ours(name, attrs, {"long_name": text})


def without_users_arrays(found: Survey, spec: Sweep) -> Survey:
    """The survey of this package's arrays alone, in a store of any format."""
    version = schema.FORMAT_VERSION if found.manifest else found.attributes.get("format_version", 1)
    later = schema.names(spec) if version == 1 else LATER_COORDINATES.get(version, {})
    documents = {
        name: document
        for name, attrs in schema.names(spec).items()
        if (document := found.documents.get(name))
        if name not in later or _is_ours(name, document["attributes"], attrs)
    }
    keys = {ROOT, MANIFEST, *(f"{name}/{ROOT}" for name in documents)}
    return found._replace(
        documents=documents, stale=found.stale & keys, damaged=found.damaged & keys
    )


def upgraded(path: Path, ds: "xr.Dataset") -> "xr.Dataset":
    """A whole copy, with what the present format has. Nothing proves what a part of one is."""
    layout = Layout(stored_sweep(ds.attrs))
    found = {str(n): NamedArray(tuple(map(str, v.dims)), v.values) for n, v in ds.variables.items()}
    found = {
        name: found[name]
        for name, attrs in schema.names(layout.spec).items()
        if name in found and _is_ours(name, ds[name].attrs, attrs)
    }
    for name, due in schema.coordinates(layout.spec).items():
        if not (agrees(found[name], due) if name in found else not due.dims):
            return ds
    try:
        results = results_of(path, layout, ds.attrs, found)
    except metadata.Altered:
        return ds
    results.forget_torn()
    return results.dataset()

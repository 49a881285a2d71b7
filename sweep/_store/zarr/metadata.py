"""What a store says of itself, from whichever of its three accounts can be trusted.

The root `zarr.json` and each array's own are for other readers, whose writes may replace them.
The *manifest*, in the attributes of the private group, is touched by this package alone.
"""

import contextlib
import json
import re
import zlib
from pathlib import Path
from typing import Any, NamedTuple

from sweep._errors import InputError
from sweep._release import VERSION
from sweep._store.dataset import schema
from sweep._store.zarr import arrays
from sweep._store.zarr.arrays import Document
from sweep._store.zarr.files import PRIVATE, contents

ROOT, MANIFEST = "zarr.json", f"{PRIVATE}/zarr.json"


class Altered(InputError):
    """Not a store as `run` leaves one. It cannot be extended, but may open as it is."""


class Survey(NamedTuple):
    """A store's metadata, and which of its files are to be written again."""

    attributes: dict[str, Any]  # the user's among them
    documents: dict[str, Document]  # without a manifest, the user's among them
    manifest: bool  # whether it has a sound one
    original: bool  # made by `run`, not a copy made by xarray
    stale: set[str]  # files of metadata that are absent, damaged or out of date
    damaged: set[str]


def foreign(path: Path) -> Altered:
    return Altered(
        f"{path} is not a breakage-sweep store, and is left as it is: choose another path"
    )


def dump(document: Document) -> bytes:
    return json.dumps(document, indent=1).encode()


def _parse(data: bytes | None) -> Document:
    """A document, or an empty one if the file is absent or damaged."""
    with contextlib.suppress(ValueError):
        document = json.loads(data or b"")
        if isinstance(document, dict) and isinstance(document.setdefault("attributes", {}), dict):
            return document if "node_type" in document else {}
    return {}


def document_at(folder: Path) -> Document:
    return _parse(contents(folder / ROOT))


def listed(root: Document) -> dict[str, Document]:
    """The documents that a root lists as its consolidated metadata."""
    return dict((root.get("consolidated_metadata") or {}).get("metadata", {}))


def group(attributes: dict[str, Any], members: dict[str, Document] | None = None) -> Document:
    """The document of a group, with consolidated metadata if its `members` are given."""
    document = {"zarr_format": 3, "node_type": "group", "attributes": attributes}
    listing = {"kind": "inline", "must_understand": False, "metadata": members}
    return document | ({} if members is None else {"consolidated_metadata": listing})


def manifest_of(attributes: dict[str, Any], documents: dict[str, Document]) -> bytes:
    """The bytes of the manifest, which carries a checksum."""
    text = json.dumps({"attributes": attributes, "arrays": documents}, separators=(",", ":"))
    return dump(group({"manifest": text, "crc32": zlib.crc32(text.encode())}))


def check_version(path: Path, attributes: dict[Any, Any]) -> None:
    """Refuse a store that a later release has written."""
    version = attributes.get("format_version", 1)
    if "specification" in attributes and version not in range(1, schema.FORMAT_VERSION + 1):
        raise InputError(
            f"{path} has format version {version}, and breakage-sweep {VERSION} reads only up to "
            f"format version {schema.FORMAT_VERSION}: install a newer release"
        )


def _legible(stump: bytes) -> dict[str, Any]:
    """The specification, if a damaged root still holds it whole."""
    with contextlib.suppress(ValueError):
        if found := re.search(rb'"specification": ("(?:[^"\\]|\\.)*")', stump):
            json.loads(text := json.loads(found[1]))
            return {"specification": text}
    return {}


def _same(a: Document, b: Document) -> bool:
    """Whether two documents would read the same chunks in the same way."""
    if not arrays.is_array(a) or arrays.meaning(a) != arrays.meaning(b):
        return False
    return arrays.sizes(a) == arrays.sizes(b) and a["chunk_key_encoding"] == b["chunk_key_encoding"]


def _rewritten(own: Document, known: Document) -> bool:
    """Whether another program has rewritten an array.

    A commit of ours that was cut short looks different: it leaves other names, or less length.
    """
    if not arrays.is_array(own) or arrays.naming(own) != arrays.naming(known):
        return False
    longer = any(a > b for a, b in zip(own["shape"], known["shape"], strict=False))
    return longer or arrays.meaning(own) != arrays.meaning(known)


def _survey(path: Path) -> Survey:
    """Take the manifest's account if it is sound, else the root's, else each array's own."""
    damaged = set()

    def document(key: str) -> Document:
        found = _parse(data := contents(path / key))
        if data is not None and not (found.get("node_type") == "group" or arrays.is_array(found)):
            damaged.add(key)
            return {}
        return found

    private, root = document(MANIFEST).get("attributes", {}), document(ROOT)
    original, text = (path / MANIFEST).is_file(), private.get("manifest")
    manifest = isinstance(text, str) and zlib.crc32(text.encode()) == private.get("crc32")
    shown, listing = root.get("attributes", {}), listed(root)
    if manifest:
        saved = json.loads(private["manifest"])
        attributes, known = saved["attributes"], saved["arrays"]
    else:
        if private:
            damaged.add(MANIFEST)
        attributes = shown if root else _legible(contents(path / ROOT) or b"")
        known = listing or {
            entry.name: document(f"{entry.name}/{ROOT}") for entry in path.iterdir()
        }
    check_version(path, shown)
    check_version(path, attributes)
    documents = {n: d for n, d in known.items() if "/" not in n and arrays.is_array(d)}
    if "status" not in documents or not (original or set(schema.ATTRIBUTES) <= set(attributes)):
        raise foreign(path)

    stale = set(damaged)
    if any(name not in shown or shown[name] != attributes[name] for name in schema.ATTRIBUTES):
        stale.add(ROOT)
    if not manifest and attributes.get("format_version") != 1:
        stale.add(MANIFEST)
    for name, recorded in documents.items():
        own = document(key := f"{name}/{ROOT}")
        if not (_same(own, recorded) and _same(listing.get(name, {}), recorded)):
            stale.add(key)
        if _rewritten(own, recorded):
            documents[name] = own
    return Survey(attributes, documents, manifest, original, stale, damaged)


def survey(path: Path) -> Survey:
    """Read the metadata at a path, or refuse what is not a store."""
    try:
        if not path.exists():
            raise InputError(f"there is no store at {path}")
        if path.is_file() or ((path / ".zgroup").exists() and not (path / MANIFEST).exists()):
            raise Altered(
                f"{path} is not a breakage-sweep store, and is left as it is. A zip, netCDF or "
                "Zarr 2 copy of one can only be opened and reported: choose another path"
            )
        return _survey(path)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error}") from None

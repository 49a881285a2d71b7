"""One Zarr 3 array: its metadata document, and the names and bytes of its chunks.

Zarr has two ways to name chunks, `c/0/1` and `0.1`. An array whose chunks change their meaning is
written afresh under the names that it is not using, and a new document then switches it over.
Chunks are encoded here, so that the writer controls the order of files. Zarr itself reads them.
"""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import google_crc32c
import numpy as np
from numcodecs import VLenUTF8, Zstd
from numpy.typing import NDArray

from sweep._store.dataset.schema import RESULT_DIMENSIONS, Index, blocks, region
from sweep._store.zarr.files import contents, patiently

Document: TypeAlias = dict[str, Any]  # a `zarr.json`

SLASHES = {"name": "default", "configuration": {"separator": "/"}}
DOTS = {"name": "v2", "configuration": {"separator": "."}}
NAMINGS = {str(SLASHES["name"]), str(DOTS["name"])}


def describe(
    sizes: dict[str, int], chunks: Sequence[int], dtype: Any, fill: float, attrs: dict[str, Any]
) -> Document:
    """The document of a new array, whose chunks are compressed and carry a checksum."""
    kind = np.dtype(dtype)
    first: Document = {"name": "bytes"}
    if kind.hasobject:
        first = {"name": "vlen-utf8", "configuration": {}}
    elif kind.itemsize > 1:
        first["configuration"] = {"endian": "little"}
    zstd = {"name": "zstd", "configuration": {"level": 1, "checksum": False}}
    return {
        "shape": list(sizes.values()),
        "data_type": "string" if kind.hasobject else kind.name,
        "chunk_grid": {"name": "regular", "configuration": {"chunk_shape": list(chunks)}},
        "chunk_key_encoding": SLASHES,
        "fill_value": "" if kind.hasobject else "NaN" if math.isnan(fill) else fill,
        "codecs": [first, zstd, {"name": "crc32c"}],
        "attributes": attrs,
        **({"dimension_names": list(sizes)} if sizes else {}),
        "zarr_format": 3,
        "node_type": "array",
        "storage_transformers": [],
    }


def is_array(document: Document) -> bool:
    needed = {"shape", "data_type", "chunk_grid", "chunk_key_encoding", "fill_value", "codecs"}
    return needed <= set(document)


def sizes(document: Document) -> dict[str, int]:
    """The length of each named dimension."""
    return dict(zip(document.get("dimension_names") or (), document["shape"], strict=False))


def chunk_shape(document: Document) -> Index:
    return tuple(document["chunk_grid"]["configuration"]["chunk_shape"])


def naming(document: Document) -> str:
    """Which of the two ways to name chunks an array uses."""
    return str(document["chunk_key_encoding"]["name"])


def meaning(document: Document) -> Any:
    """What gives a chunk's bytes their meaning, which more results in a cell do not change."""
    shape = [(dim, None if dim in RESULT_DIMENSIONS else n) for dim, n in sizes(document).items()]
    keys = ("data_type", "chunk_grid", "fill_value", "codecs")
    return shape, [document[key] for key in keys]


def key(document: Document, index: Index) -> str:
    """The name of a chunk's file, within the array's folder."""
    slashes = naming(document) == SLASHES["name"]
    given = document["chunk_key_encoding"].get("configuration", {})
    separator: str = given.get("separator", "/" if slashes else ".")
    return separator.join(map(str, ("c", *index) if slashes else index or (0,)))


def naming_of(entry: str) -> Any:
    """The naming under which an entry of an array's folder holds chunks, if it does."""
    first, *rest = entry.split(".")
    if not all(map(str.isdecimal, rest)):
        return None
    return SLASHES["name"] if first == "c" else DOTS["name"] if first.isdecimal() else None


def checksummed(document: Document) -> bool:
    return bool(document["codecs"][-1]["name"] == "crc32c")


def _checksum(data: bytes) -> bytes:
    return int(google_crc32c.value(data)).to_bytes(4, "little")


def encode(document: Document, values: NDArray[Any]) -> bytes:
    """The bytes of a chunk of an array from `describe`. `values` may fall short of its edges."""
    if values.dtype.hasobject:
        raw = VLenUTF8().encode(values.ravel())
    else:
        kind = values.dtype.newbyteorder("<")
        raw = np.full(chunk_shape(document), float(document["fill_value"]), kind)
        raw[tuple(map(slice, values.shape))] = values
    data = bytes(Zstd(level=1).encode(raw.ravel() if isinstance(raw, np.ndarray) else raw))
    return data + _checksum(data)


class ChunksRead(NamedTuple):
    """An array's values, and the chunks that did not give theirs."""

    values: NDArray[Any]
    absent: list[Index]
    damaged: list[Index]  # they read as the fill, as the absent do


def _scalar_text(document: Document, data: bytes) -> Any:
    """Read a text as a list of one. As a scalar, Zarr takes 500 bytes for each character of it."""
    from zarr import Array
    from zarr.buffer.cpu import Buffer
    from zarr.storage import MemoryStore, StorePath

    grid = {"name": "regular", "configuration": {"chunk_shape": [1]}}
    row: Document = document | {"shape": [1], "chunk_grid": grid, "dimension_names": None}
    store = MemoryStore({key(row, (0,)): Buffer.from_bytes(data)})
    return np.asarray(Array.from_dict(StorePath(store), row)[:]).item()


def read(folder: Path, document: Document) -> ChunksRead:
    """Read an array. Only a checksum proves a chunk damaged: other failures may pass, and raise."""
    from zarr import Array
    from zarr.storage import LocalStore, StorePath

    array: Any = Array.from_dict(StorePath(LocalStore(folder, read_only=True)), document)
    kind = object if array.dtype.kind in "OTU" else array.dtype
    found = ChunksRead(np.full(array.shape, array.fill_value, kind), [], [])
    checked, step = checksummed(document), chunk_shape(document)
    for index in blocks(array.shape, step):
        if (data := contents(folder / key(document, index))) is None:
            found.absent.append(index)
        elif checked and (len(data) <= 4 or _checksum(data[:-4]) != data[-4:]):
            found.damaged.append(index)
        elif kind is object and not index:
            found.values[()] = _scalar_text(document, data)
        else:
            where: Any = (*region(index, step), ...)
            found.values[where] = patiently(array.__getitem__, where)
    return found

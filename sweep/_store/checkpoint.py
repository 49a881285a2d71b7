"""The checkpoint: work that has been done and is no result yet.

It can always be done again, so a checkpoint from another release is ignored, and a damaged one is
set aside. A large cluster's holds tens of megabytes of random bits, so it is not compressed.
"""

import zlib
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeAlias

import msgpack
import numpy as np
from numpy.typing import NDArray

from sweep._methods.interface.task import Finished, Paused
from sweep._release import RELEASE
from sweep._store.zarr.files import PRIVATE, contents, remove, replace_files, set_aside

_FILE = f"{PRIVATE}/checkpoint.msgpack"
_FORMER_FILE = f"{PRIVATE}/checkpoint.json.gz"


@dataclass
class Saved:
    """One cell's unfinished work."""

    paused: dict[int, Paused] = field(default_factory=dict)  # by replica
    early: list[Finished] = field(default_factory=list)  # that its stopping rule may yet ask for

    def __bool__(self) -> bool:
        return bool(self.paused or self.early)


Checkpoint: TypeAlias = dict[str, Saved]  # by the cell's key


def _packed(array: NDArray[Any]) -> tuple[str, tuple[int, ...], bytes]:
    return array.dtype.str, array.shape, array.tobytes()


def _array(dtype: str, shape: list[int], data: bytes) -> NDArray[Any]:
    return np.frombuffer(data, dtype).reshape(shape)


def _checksum(data: bytes) -> bytes:
    return zlib.crc32(data).to_bytes(4)


def save(store: Path, checkpoint: Checkpoint) -> None:
    """Replace a store's checkpoint, or remove it if there is nothing to keep."""
    rows = [
        (key, list(saved.paused.values()), saved.early)
        for key, saved in checkpoint.items()
        if saved
    ]
    remove(store / _FORMER_FILE)
    if not rows:
        remove(store / _FILE)
        return
    data = msgpack.packb((RELEASE, rows), default=_packed)
    replace_files(store, {_FILE: _checksum(data) + data})


def load(store: Path) -> Checkpoint:
    """A store's checkpoint, which is empty unless this release wrote it."""
    if (data := contents(store / _FILE)) is None:
        return {}
    if len(data) <= 4 or data[:4] != _checksum(data[4:]):
        set_aside(store, [_FILE])
        return {}
    release, rows = msgpack.unpackb(data[4:])
    if release != RELEASE:
        return {}
    return {
        key: Saved(
            {row[0]: Paused(*row) for row in paused},
            [
                Finished(_array(*indices), {name: _array(*a) for name, a in values.items()})
                for indices, values in early
            ],
        )
        for key, paused, early in rows
    }

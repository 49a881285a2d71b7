"""Files that are either whole or absent, even after a power cut."""

import contextlib
import hashlib
import os
import sys
import time
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any, TypeVar

T = TypeVar("T")

# Bookkeeping lives in this folder of a store: a Zarr group without arrays, which readers pass over.
PRIVATE = "_sweep"

_PATIENCE = 60 if sys.platform == "win32" else 2  # seconds. Elsewhere a denial rarely passes.


def patiently(operation: Callable[..., T], *arguments: Any) -> T:
    """Do something to a file, and wait if that is denied for a moment.

    Windows, and a folder that it shares, denies it while a reader or a virus scanner has the file.
    """
    deadline = time.monotonic() + _PATIENCE
    while True:
        try:
            return operation(*arguments)
        except PermissionError:
            if time.monotonic() > deadline:
                raise
        time.sleep(0.02)


def remove(file: Path) -> None:
    """Remove a file, if it is there."""
    patiently(lambda: file.unlink(missing_ok=True))


def contents(file: Path) -> bytes | None:
    """A file's bytes, or None if there is no such file. Any other failure is raised."""
    try:
        return patiently(file.read_bytes)
    except (FileNotFoundError, NotADirectoryError):
        return None


def sync_folder(folder: Path) -> None:
    """Make a folder's new names last through a power cut."""
    with contextlib.suppress(OSError):  # some file systems cannot
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def replace_files(root: Path, files: Mapping[str, bytes]) -> None:
    """Write all the files aside, then move them into place in order."""
    moves = []
    try:
        for key, data in files.items():
            target = root / key
            target.parent.mkdir(parents=True, exist_ok=True)
            aside = target.with_name(f"{target.name}.{os.getpid()}.partial")
            moves.append((aside, target))
            with aside.open("wb") as file:
                file.write(data)
                file.flush()
                os.fsync(file.fileno())
        for aside, target in moves:
            patiently(aside.replace, target)
    except OSError:
        for aside, _ in moves:
            remove(aside)
        raise
    for folder in {target.parent for _, target in moves}:
        sync_folder(folder)


def update_files(root: Path, files: Mapping[str, bytes]) -> None:
    """`replace_files`, for those files whose contents differ."""
    replace_files(root, {key: data for key, data in files.items() if contents(root / key) != data})


def set_aside(store: Path, keys: Iterable[str]) -> Path:
    """Copy files of a store into a folder that no run removes. The same files give the same one."""
    present, digest = sorted(key for key in set(keys) if (store / key).is_file()), hashlib.sha256()
    for key in present:
        digest.update(key.encode() + (store / key).read_bytes())
    folder = store / PRIVATE / "damaged" / digest.hexdigest()[:8]
    for key in present:
        update_files(folder, {key: (store / key).read_bytes()})
    return folder

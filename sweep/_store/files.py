"""Files that are either whole or absent, even after a power cut."""

import contextlib
import os
from collections.abc import Mapping
from pathlib import Path

# Bookkeeping lives in this folder of a store. It is an empty Zarr group, so readers pass over it.
PRIVATE = "_sweep"


def sync_folder(folder: Path) -> None:
    with contextlib.suppress(OSError):  # some file systems cannot
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def replace_files(root: Path, contents: Mapping[str, bytes]) -> None:
    """Write all the files aside, then move them into place in order."""
    moves = []
    try:
        for key, data in contents.items():
            target = root / key
            target.parent.mkdir(parents=True, exist_ok=True)
            aside = target.with_name(f"{target.name}.{os.getpid()}.partial")
            moves.append((aside, target))
            with aside.open("wb") as file:
                file.write(data)
                file.flush()
                os.fsync(file.fileno())
        for aside, target in moves:
            aside.replace(target)
    except OSError:
        for aside, _ in moves:
            aside.unlink(missing_ok=True)
        raise
    for folder in {target.parent for _, target in moves}:
        sync_folder(folder)

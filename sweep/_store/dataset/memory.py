"""How much memory this process may use."""

import contextlib
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

import psutil

from sweep import _text
from sweep._errors import InputError

_MEMBERSHIP, _GROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")


def _limit_files() -> Iterator[Path]:
    """The files that may limit its control group and those above it, as Slurm does a job's."""
    for line in _MEMBERSHIP.read_text().splitlines():
        _, controllers, name = line.split(":", 2)
        group = PurePosixPath(name.lstrip("/"))
        for level in (group, *group.parents):
            if not controllers:
                yield _GROUPS / level / "memory.max"
            elif "memory" in controllers.split(","):
                yield _GROUPS / "memory" / level / "memory.limit_in_bytes"


def limit() -> int:
    """The bytes that the machine has, or the least that a control group allows."""
    least = int(psutil.virtual_memory().total)
    with contextlib.suppress(OSError, ValueError):
        for file in _limit_files():
            with contextlib.suppress(OSError, ValueError):  # absent, or "max"
                least = min(least, int(file.read_text()))
    return least


def require(needed: int) -> None:
    """Refuse results of so many bytes, unless there is room for a copy of them too."""
    if needed > (allowed := limit()) / 2:
        raise InputError(
            f"these results take {_text.byte_size(needed)} of memory, more than half of the "
            f"{_text.byte_size(allowed)} that this process may use: ask for more, or split the "
            "sweep over several stores"
        )

"""Which code this is. Workers and saved progress must match it exactly."""

import hashlib
from pathlib import Path

VERSION = "0.1.0"


def _source_digest() -> str:
    root = Path(__file__).parent.parent
    digest = hashlib.sha256()
    for package in ("kernels", "sweep"):
        for source in sorted((root / package).rglob("*.py")):
            if ".ipynb_checkpoints" not in source.parts:
                digest.update(source.read_bytes())
    return digest.hexdigest()[:8]


# Two checkouts can share a version number, so the sources are part of the name.
RELEASE = f"{VERSION}+{_source_digest()}"

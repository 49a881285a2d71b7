"""The name of this release, which workers and saved progress must match exactly."""

import contextlib
import hashlib
import platform
from functools import cache
from pathlib import Path

VERSION = "0.1.0"

_LIBRARIES = ("numpy", "scipy", "numba", "llvmlite", "dask", "distributed", "xarray", "zarr")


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


@cache
def versions() -> dict[str, str]:
    """The versions of this package, Python and the libraries in this process."""
    from importlib import metadata

    found = {"breakage-sweep": RELEASE, "python": platform.python_version()}
    for name in _LIBRARIES:
        with contextlib.suppress(metadata.PackageNotFoundError):  # a worker needs fewer
            found[name] = metadata.version(name)
    return found

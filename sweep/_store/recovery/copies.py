"""The copies that people publish: zipped, as netCDF or Zarr 2, whole or in part."""

import contextlib
import tempfile
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sweep._errors import InputError
from sweep._spec.model import Sweep
from sweep._store.dataset import schema
from sweep._store.recovery import format_1, omissions
from sweep._store.zarr import arrays, metadata
from sweep._store.zarr.decoder import altered

if TYPE_CHECKING:
    import xarray as xr

_ROOTS = (metadata.ROOT, ".zgroup")
_NETCDF = (b"CDF", b"\x89HDF")


def _begins(path: Path, signatures: tuple[bytes, ...]) -> bool:
    """Whether a path is a file that begins with one of these signatures."""
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return file.read(4).startswith(signatures)


@contextlib.contextmanager
def unpacked(path: Path) -> Iterator[Path]:
    """`path` itself, or for a zip file what it holds, with or without folders around it."""
    with contextlib.ExitStack() as stack:
        try:
            if _begins(inner := path, (b"PK",)):
                inner = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="sweep-")))
                with zipfile.ZipFile(path) as archive:
                    archive.extractall(inner)
                while inner.is_dir() and not any((inner / name).exists() for name in _ROOTS):
                    held = [p for p in inner.iterdir() if not p.name.startswith((".", "__MACOSX"))]
                    held = [p for p in held if p.is_dir() or _begins(p, _NETCDF)]
                    if len(held) != 1:
                        break
                    (inner,) = held
        except Exception as error:
            raise InputError(f"cannot read {path}: {type(error).__name__}: {error}") from error
        yield inner


def bare(path: Path) -> "xr.Dataset":
    """The arrays of a store without a root."""
    import xarray as xr

    variables = {
        name: (tuple(arrays.sizes(d)), arrays.read(path / name, d).values, dict(d["attributes"]))
        for name, d in metadata.survey(path).documents.items()
    }
    return xr.decode_cf(xr.Dataset(variables))


def _as_it_is(path: Path) -> "xr.Dataset | None":
    """A copy as xarray reads it, or None if it holds no results of a sweep."""
    import xarray as xr
    from zarr.storage import LocalStore

    if _begins(path, _NETCDF):
        opened = xr.open_dataset(path)
    elif (path / ".zgroup").exists() or metadata.document_at(path).get("node_type") == "group":
        store: Any = LocalStore(path, read_only=True)  # a plain name could be taken for a URL
        opened = xr.open_zarr(store, chunks=None, consolidated=False)
    else:
        return None
    with opened:
        labelled = "specification" in opened.attrs or "requested_method" in opened
        results = any(str(name).endswith("status") for name in opened)
        return opened.load() if labelled and results else None


def read(path: Path, shown: Path) -> "xr.Dataset":
    """Open a copy, which errors call `shown`."""
    try:
        ds = _as_it_is(path)
    except Exception as error:
        if _begins(path, _NETCDF) and "IO backends" in str(error):
            raise InputError(f"{shown} is a netCDF-4 file: pip install netCDF4") from None
        raise InputError(f"cannot read {shown}: {type(error).__name__}: {error}") from error
    if ds is None:
        raise metadata.foreign(shown)
    metadata.check_version(shown, ds.attrs)
    if set(schema.ATTRIBUTES) <= set(ds.attrs) and ds.attrs["format_version"] == 1:
        return format_1.upgraded(shown, ds)
    return omissions.with_later_coordinates(ds)


def require_every_array(path: Path, found: metadata.Survey, spec: Sweep) -> None:
    """A copy counts as a store only if it has left no array out, as far as its format tells."""
    if (version := found.attributes["format_version"]) == 1:
        return
    excused = omissions.may_lack(spec) | set(omissions.LATER_COORDINATES.get(version, ()))
    if lacking := set(schema.names(spec)) - set(found.documents) - excused:
        raise altered(path, f"it has no {min(lacking)}")

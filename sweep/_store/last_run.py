"""How the last run on a store ended, for whoever attaches to it later.

The file exists from a run's start until it finishes. It holds the class and text of the run's
error, or nothing if the run is going on or was killed.
"""

from pathlib import Path

from sweep._errors import Cancelled, RunError, how_to_resume
from sweep._store.zarr.files import PRIVATE, patiently, remove, replace_files

_FILE = f"{PRIVATE}/unfinished.txt"


def begin(store: Path) -> None:
    """Mark a store as having a run that has not finished."""
    (store / _FILE).parent.mkdir(exist_ok=True)
    patiently((store / _FILE).write_bytes, b"")


def record(store: Path, error: RunError | None) -> None:
    """Record the error that ended a run, or that it finished."""
    if error:
        replace_files(store, {_FILE: f"{type(error).__name__}\n{error}".encode()})
    else:
        remove(store / _FILE)


def error_of(store: Path) -> RunError | None:
    """The error that ended the last run, or None if it finished."""
    try:
        kind, _, text = patiently((store / _FILE).read_bytes).decode().partition("\n")
    except FileNotFoundError:
        return None
    if kind == Cancelled.__name__:
        return Cancelled(text)
    return RunError(text or f"the run was killed before it finished\n{how_to_resume(store)}")

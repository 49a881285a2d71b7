"""The errors that users meet, and the advice that goes with them."""

import difflib
from collections.abc import Iterable
from concurrent.futures import CancelledError
from pathlib import Path
from typing import Any

_ALIKE = 0.7  # difflib's measure. At its default of 0.6, 'alpha' passes for a slip of 'kappa'


class InputError(ValueError):
    """A request that cannot be carried out as it stands. Nothing was changed."""


class SizeError(InputError):
    """One whose message quotes physical values as bare numbers, and so may need their units."""


class RunError(RuntimeError):
    """A run that ended before it was complete.

    Its `partial` is the Dataset of what it finished, or None if there was no memory left to make
    that. The error of a cancelled job is also a `concurrent.futures.CancelledError`.
    """

    partial: Any = None


class Cancelled(RunError, CancelledError):
    """A run that was told to stop."""


def in_words(error: BaseException) -> str:
    """An error as text. Our own are sentences already, and any other is named by its class."""
    if isinstance(error, RunError):
        return str(error)
    return f"{type(error).__name__}: {error}".removesuffix(": ")


def suggestion(word: str, known: Iterable[str]) -> str:
    """Advice for a word that is not one of `known`."""
    names = {name.lower(): name for name in known}
    close = difflib.get_close_matches(word.lower(), names, n=1, cutoff=_ALIKE)
    return f"did you mean {names[close[0]]!r}?" if close else f"use {', '.join(names.values())}"


def how_to_resume(path: Path | None) -> str:
    """Advice for a run on the store at `path` that has stopped."""
    if path is None:
        return "There is no store to go on from: give one to be able to resume."
    return f"What was saved is in {path}: run the same call again to resume."

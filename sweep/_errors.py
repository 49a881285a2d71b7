"""The errors that users meet, and the advice that goes with them."""

import difflib
from collections.abc import Iterable


class InputError(ValueError):
    """A request that cannot be carried out as it stands. Nothing was changed."""


class RunError(RuntimeError):
    """A run that ended before it was complete. What it finished is kept."""


def suggestion(word: str, known: Iterable[str]) -> str:
    """Advice for a word that is not one of `known`."""
    names = {name.lower(): name for name in known}
    close = difflib.get_close_matches(word.lower(), names, n=1)
    return f"did you mean {names[close[0]]!r}?" if close else f"use {', '.join(names.values())}"

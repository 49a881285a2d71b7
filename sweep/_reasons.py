"""Why a value is missing, flagged or in doubt: a value that carries its own message.

Code compares reasons, and never their text. They become a `sentence` only where people read them.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import TypeAlias


@dataclass(frozen=True)
class Reason:
    """Reasons that differ only in their figures are equal, so that many cells share one."""

    wording: str  # with a field of `str.format` for each figure
    figures: tuple[float | str, ...] = field(default=(), compare=False)

    def with_figures(self, *figures: float | str) -> "Reason":
        return Reason(self.wording, figures)

    def __str__(self) -> str:
        return self.wording.format(*self.figures)


class TooStrong(str):
    """The words of a refusal that a weaker load, or a slower one, would lift."""


class TooWeak(str):
    """The words of a refusal that a stronger load would lift."""


Reasons: TypeAlias = tuple[Reason, ...]


def distinct(*reasons: Reason | None) -> Reasons:
    """The reasons that are given, each once. Of equal ones, the first stands."""
    return tuple(dict.fromkeys(reason for reason in reasons if reason))


def sentence(reasons: Iterable[Reason | None]) -> str:
    """The `distinct` reasons in one line."""
    return "; ".join(map(str, distinct(*reasons)))

"""One warning for all that a call to the theory doubts, with the values that it concerns."""

import logging
from collections.abc import Callable, Hashable
from functools import lru_cache

from sweep._numerics import Indices, Mask
from sweep._reasons import Reason, Reasons

log = logging.getLogger("sweep")

_MOST_NAMED = 4  # chains, for each doubt
_ONCE = "Further calls from this line at these forces do not repeat this."


@lru_cache(maxsize=256)
def _already_said(fit: Hashable) -> set[tuple[bool, Reason]]:
    return set()


class Doubts:
    """The rows that each reason concerns. Of those that differ in figures, the first stands."""

    def __init__(self, fit: Hashable = None) -> None:
        """Calls that have the same `fit`, unless that is None, give each reason only once."""
        self._fit = fit
        self._rows: dict[tuple[bool, Reason], list[int]] = {}

    def add(self, holds: Mask, reasons: list[Reasons], rows: Indices) -> None:
        for given, own, row in zip(holds.tolist(), reasons, rows.tolist(), strict=True):
            for reason in own:
                self._rows.setdefault((given, reason), []).append(row)

    def warn(self, place: Callable[[int], str]) -> None:
        """Log a line for each reason."""
        said, lines = set() if self._fit is None else _already_said(self._fit), []
        for (given, reason), rows in self._rows.items():
            if (given, reason) in said:
                continue
            said.add((given, reason))
            named = list(map(place, rows[:_MOST_NAMED]))
            if len(rows) > _MOST_NAMED:
                named[-1] = f"and {len(rows) - _MOST_NAMED + 1:,} more, up to {place(rows[-1])}"
            opening = "The theory is in doubt" if given else "The theory gives NaN"
            lines.append(f"{opening}: {reason}. This concerns {'; '.join(named)}.")
        if lines:
            log.warning("%s", "\n".join(lines if self._fit is None else [*lines, _ONCE]))

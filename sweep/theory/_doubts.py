"""One warning for all that a call to the theory doubts, with the values that it concerns."""

import logging
from collections.abc import Callable, Mapping

from sweep._model.cell import Cell
from sweep._text import without_figures

log = logging.getLogger("sweep")

_MOST_NAMED = 4  # chains, for each doubt


def warn_of(doubts: Mapping[Cell, list[str]], place: Callable[[Cell], str]) -> None:
    """Log a line for each doubt. Of those that differ only in their figures, the first stands."""
    alike: dict[str, tuple[str, list[Cell]]] = {}
    for cell, texts in doubts.items():
        for text in texts:
            alike.setdefault(without_figures(text), (text, []))[1].append(cell)
    lines = []
    for text, cells in alike.values():
        named = list(map(place, cells[:_MOST_NAMED]))
        if len(cells) > _MOST_NAMED:
            named[-1] = f"and {len(cells) - _MOST_NAMED + 1:,} more, up to {place(cells[-1])}"
        lines.append(f"{text}. This concerns {'; '.join(named)}.")
    if lines:
        log.warning("%s", "\n".join(lines))

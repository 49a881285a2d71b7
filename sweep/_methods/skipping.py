"""Why a cell cannot be run, for a sweep that skips such cells."""

from typing import NamedTuple

from sweep._errors import InputError
from sweep._methods.interface.method import Goal
from sweep._methods.selection import Selector
from sweep._model.cell import Cell
from sweep._model.checks import check
from sweep._reasons import Reason, TooStrong, TooWeak
from sweep._units.quantities import naming_si

REFUSE, SKIP = "refuse", "skip"
TOO_STRONG, TOO_WEAK, IMPOSSIBLE = "too strongly loaded", "too weakly loaded", "impossible"

_WAYS: dict[type, str] = {TooStrong: TOO_STRONG, TooWeak: TOO_WEAK}
_SKIPPED = Reason("skipped as {}: {}")


class Skip(NamedTuple):
    way: str  # in which it fails
    why: str

    @property
    def reason(self) -> Reason:
        return _SKIPPED.with_figures(*self)


def skip_of_chain(cell: Cell, si: bool) -> Skip | None:
    """What makes a chain impossible, whatever the method."""
    try:
        check(cell)
    except InputError as error:
        return Skip(_WAYS.get(type(error.args[0]), IMPOSSIBLE), str(naming_si(error, si)))
    return None


def skip_of(cell: Cell, selector: Selector, goal: Goal, si: bool) -> Skip | None:
    """What keeps a cell from being run: the chain itself, or the method that it would get."""
    if skip := skip_of_chain(cell, si):
        return skip
    if refusal := selector.input_refusal(cell):
        return Skip(IMPOSSIBLE, f"its method {refusal}")
    if refusal := (method := selector.choose(cell, goal)).start_refusal(cell):
        way = _WAYS.get(type(refusal), IMPOSSIBLE)
        return Skip(way, f"method={method.name!r} refuses this chain, which {refusal}")
    return None

"""Every method, what each value of `method=` stands for, and which method a cell gets."""

from collections.abc import Iterable
from typing import NamedTuple

from sweep._errors import RunError
from sweep._methods.interface.method import Goal, Method
from sweep._methods.interface.tables import Table
from sweep._methods.interface.task import Outcome, Task
from sweep._methods.lifetimes.bridge.method import Bridge
from sweep._methods.lifetimes.euler import Euler
from sweep._methods.lifetimes.langevin.automatic import AutomaticLangevin
from sweep._methods.lifetimes.langevin.method import Langevin
from sweep._methods.rates.anharmonic.method import AnharmonicRate
from sweep._methods.rates.harmonic.method import HarmonicRate
from sweep._methods.rates.slow_ramp.method import SlowRamp
from sweep._model.cell import Cell, Kind

# For each table, a cell gets the first method that takes its kind.
METHODS: tuple[Method, ...] = (
    Bridge(),
    Euler(),
    AutomaticLangevin(),
    Langevin(),
    HarmonicRate(),
    SlowRamp(),
    AnharmonicRate(),
)

# Core-hours: four days on a hundred cores. Above it, "auto" prefers a flagged result to none.
DEFAULT_BUDGET = 10_000.0


class Selector(NamedTuple):
    """One value of `method=`: the methods that it stands for, and the settings that it heeds."""

    methods: tuple[Method, ...]
    settings: tuple[str, ...]

    def candidates(self, kind: Kind) -> dict[Table, Method]:
        """The method that would fill each table for this kind of chain."""
        found: dict[Table, Method] = {}
        for method in self.methods:
            if method.takes(kind):
                found.setdefault(method.table, method)
        return found

    def input_refusal(self, cell: Cell) -> str:
        """Why a `Sweep` with this value cannot hold the cell."""
        if candidates := self.candidates(cell.kind):
            return next(iter(candidates.values())).input_refusal(cell)
        return self.methods[0].input_refusal(cell) or "does not take this kind of chain"

    def choose(self, cell: Cell, goal: Goal) -> Method:
        """The method for a cell on any machine: the best by `_Rank` that does not refuse it."""
        found = list(self.candidates(cell.kind).values())
        if len(found) > 1:
            found = [method for method in found if not method.start_refusal(cell)] or found[:1]
        if len(found) == 1:
            return found[0]
        ranks = {method: _rank(method, cell, goal) for method in found}
        if all(rank.warns and not rank.over_budget for rank in ranks.values()):
            return found[0]  # lifetimes rest on the fewest assumptions
        return min(found, key=ranks.__getitem__)


class _Rank(NamedTuple):
    over_budget: bool
    warns: bool
    nanoseconds: float


def _rank(method: Method, cell: Cell, goal: Goal) -> _Rank:
    cost = method.cost(cell, goal)
    total = cost.of(cost.needed)
    return _Rank(total > DEFAULT_BUDGET * 3600e9, bool(method.warning(cell, goal)), total)


SELECTORS = {
    method.name: Selector(tuple(m for m in METHODS if m.label == method.name), method.settings)
    for method in METHODS
} | {"auto": Selector(tuple(method for method in METHODS if method.automatic), ("rtol",))}


def default_for(cells: Iterable[Cell]) -> str:
    """The value of `method=` for a sweep of these cells that gives none."""
    return Bridge.name if all(cell.kind.gaussian for cell in cells) else Langevin.name


def execute(task: Task) -> Outcome:
    """Run a task with the method that its label and its cell select."""
    import numba

    if numba.config.DISABLE_JIT:
        raise RunError(
            "NUMBA_DISABLE_JIT is set for a worker, and the kernels run only when they are "
            "compiled: unset it"
        )
    (method,) = (m for m in METHODS if m.label == task.method and m.takes(task.cell.kind))
    return method.run(task)

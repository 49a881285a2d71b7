"""Every method, and what each value of `method=` stands for."""

from collections.abc import Iterable
from typing import NamedTuple

from sweep._errors import RunError
from sweep._methods.interface.method import Goal, Method
from sweep._methods.interface.tables import Table
from sweep._methods.interface.task import Outcome, Task
from sweep._methods.lifetimes.bridge.method import Bridge
from sweep._methods.lifetimes.euler import Euler
from sweep._methods.lifetimes.langevin.method import Langevin
from sweep._methods.rates.anharmonic.method import SmoothRare
from sweep._methods.rates.harmonic.method import Rare
from sweep._methods.rates.slow_ramp.method import SlowRamp
from sweep._model.cell import Cell

# For each table, a cell gets the first method that takes it. If none does, the last says why.
METHODS: tuple[Method, ...] = (Bridge(), Euler(), Langevin(), Rare(), SlowRamp(), SmoothRare())

_OUT_OF_REACH = 1e4 * 3600e9  # nanoseconds: a flagged result is then better than none


class Offer(NamedTuple):
    """The methods that one name stands for."""

    methods: tuple[Method, ...]
    settings: tuple[str, ...]

    def candidates(self, cell: Cell) -> dict[Table, Method]:
        found: dict[Table, Method] = {}
        for method in self.methods:
            if method.table not in found and not method.refusal(cell):
                found[method.table] = method
        return found

    def refusal(self, cell: Cell) -> str:
        if candidates := self.candidates(cell):
            return next(iter(candidates.values())).instability(cell)
        first = self.methods[0].table
        return [method for method in self.methods if method.table is first][-1].refusal(cell)

    def choose(self, cell: Cell, goal: Goal) -> Method:
        """The cheapest method that is sound there. Nothing about the machine has a say."""
        found = list(self.candidates(cell).values())
        if len(found) > 1:
            found = [method for method in found if not method.objection(cell)] or found
        if len(found) == 1:
            return found[0]

        def price(method: Method) -> tuple[bool, bool, float]:
            cost = method.cost(cell, goal)
            total = cost.of(cost.needed)
            return total > _OUT_OF_REACH, bool(method.doubt(cell, goal)), total

        prices = {method: price(method) for method in found}
        if all(doubted and not hopeless for hopeless, doubted, _ in prices.values()):
            return found[0]  # lifetimes rest on the fewest assumptions
        return min(found, key=prices.__getitem__)


OFFERS = {
    method.name: Offer(tuple(m for m in METHODS if m.name == method.name), method.settings)
    for method in METHODS
} | {"auto": Offer(tuple(method for method in METHODS if method.automatic), ("rtol",))}


def default_for(cells: Iterable[Cell]) -> str:
    return Bridge.name if all(cell.gaussian for cell in cells) else Langevin.name


def execute(task: Task) -> Outcome:
    """A plain function, so that a worker imports the kernels and finds them in its cache."""
    import numba

    if numba.config.DISABLE_JIT:
        raise RunError(
            "NUMBA_DISABLE_JIT is set for a worker, and the kernels run only when they are "
            "compiled: unset it"
        )
    (method,) = OFFERS[task.method].candidates(task.cell).values()
    return method.run(task)

"""What a method is. The store, the scheduler and the analysis know methods only by this."""

from abc import ABC, abstractmethod
from collections.abc import Collection
from typing import NamedTuple

from sweep._methods.interface.cost import Cost
from sweep._methods.interface.estimate import Estimate
from sweep._methods.interface.tables import Table, Values, Variable
from sweep._methods.interface.task import Outcome, Task
from sweep._model.cell import Cell


class Goal(NamedTuple):
    """What is asked of a cell."""

    replicas: int | None  # None for as many as `rtol` takes
    rtol: float
    horizon: float  # `max_time`, or inf


class Method(ABC):
    name: str  # as users write it, and as it enters the noise's key
    table: Table
    settings: tuple[str, ...]  # those of `replicas`, `max_time` and `rtol` that it heeds
    automatic = True  # whether "auto" may choose it

    def variables(self, cell: Cell) -> dict[str, Variable]:
        """What it stores for this kind of chain, beyond its table's variables."""
        return {}

    @abstractmethod
    def refusal(self, cell: Cell) -> str:
        """Why it cannot take this kind of chain, and what to use; else nothing.

        It must be quick, and may be asked about a chain that cannot exist.
        """

    def instability(self, cell: Cell) -> str:
        """Why it would blow up at the `dt` of a chain that it takes."""
        return ""

    def objection(self, cell: Cell) -> str:
        """Why it would mean nothing for a chain that it takes. This may consult the theory."""
        return ""

    def doubt(self, cell: Cell, goal: Goal) -> str:
        """Why it would fall short of the goal, and what to use."""
        return ""

    @abstractmethod
    def cost(self, cell: Cell, goal: Goal) -> Cost: ...

    @abstractmethod
    def wanted(self, cell: Cell, values: Values, goal: Goal) -> int:
        """How many results the goal needs, as far as `values` show. No clock has a say."""

    def futility(self, cell: Cell, values: Values) -> str:
        """Why more results would not reach the goal, as far as `values` show."""
        return ""

    @abstractmethod
    def run(self, task: Task) -> Outcome:
        """On a worker."""

    @abstractmethod
    def usable(self, cell: Cell, values: Values, whole: Collection[int]) -> Values:
        """The results of one seed, in order and perhaps unfinished, that can be used without bias.

        `whole` holds the sizes of the ensembles that were asked for by number.
        """

    def contradiction(self, cell: Cell, values: Values) -> str:
        """Where the variables of usable results disagree, as they do once some are overwritten."""
        return ""

    @abstractmethod
    def estimate(self, cell: Cell, values: Values) -> Estimate:
        """From the usable results of one or more seeds, end to end. There may be none."""

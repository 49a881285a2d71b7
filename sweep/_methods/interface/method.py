"""What a method is. The store, the scheduler and the analysis know methods only by this.

A method says which kinds of chain it `takes`. Beyond that it can do three things about a cell, each
by giving its reason.

It can *refuse*, at three moments, with the text of an error, which is empty if it does not. The
first two end the whole call with an `InputError`.

    input_refusal    as the `Sweep` is made, from the arguments alone
    start_refusal    as the cell is planned or started, by the theory; "auto" tries another first
    midway_refusal   as results come in; that cell is given up, and the others go on

It can *warn*, before a run, that the goal will be missed. "auto" avoids a method that warns.

It can *flag* its `Estimate`, which is then not `reliable`. The analysis flags results that it finds
to be altered in the same way. A *note* on an estimate or a theory only informs. Warnings, flags and
notes are `Reason`s.
"""

from abc import ABC, abstractmethod
from collections.abc import Collection
from typing import NamedTuple

from sweep._bonds.bond import is_harmonic
from sweep._methods.interface.cost import Cost
from sweep._methods.interface.estimate import Estimate
from sweep._methods.interface.tables import Table, Values, Variable
from sweep._methods.interface.task import Outcome, Task
from sweep._model.cell import Cell, Kind
from sweep._reasons import Reason


class Goal(NamedTuple):
    """What is asked of a cell."""

    replicas: int | None  # None for as many results as `rtol` takes
    rtol: float
    max_time: float  # inf for no limit


class Method(ABC):
    """One way to find a chain's mean lifetime. It holds no state."""

    name: str  # as users write it, and as it enters the noise's key
    table: Table
    settings: tuple[str, ...]  # those of `replicas`, `max_time` and `rtol` that it heeds
    automatic = True  # whether "auto" may choose it

    @property
    def label(self) -> str:
        """What a task calls it. Methods of one name that take the same chains differ in this."""
        return self.name

    def as_begun(self, values: Values) -> "Method":
        """The method that goes on with these stored results, as they began."""
        return self

    @abstractmethod
    def takes(self, kind: Kind) -> bool:
        """Whether it applies to this kind of chain."""

    def variables(self, kind: Kind) -> dict[str, Variable]:
        """What it stores for this kind of chain, beyond its table's variables."""
        return {}

    def input_refusal(self, cell: Cell) -> str:
        """Why it cannot take these arguments, and what to use. This follows "method=...".

        It must be quick, as it is asked about every corner of a grid.
        """
        return ""

    def start_refusal(self, cell: Cell) -> str:
        """Why its result would mean nothing for this chain. This follows the cell's label."""
        return ""

    def midway_refusal(self, cell: Cell, values: Values) -> str:
        """Why more results would not reach the goal, as far as `values` show."""
        return ""

    def warning(self, cell: Cell, goal: Goal) -> Reason | None:
        """Why it would fall short of the goal, and what to use."""
        return None

    @abstractmethod
    def cost(self, cell: Cell, goal: Goal) -> Cost:
        """What the goal is expected to take, in nanoseconds of the reference machine."""

    @abstractmethod
    def wanted(self, cell: Cell, values: Values, goal: Goal) -> int:
        """How many results the goal needs, as far as `values` show, by a rule from `stopping`."""

    @abstractmethod
    def run(self, task: Task) -> Outcome:
        """Compute a task's results, on a worker, until they are done or its time is up."""

    @abstractmethod
    def usable(self, cell: Cell, values: Values, sizes: Collection[int]) -> Values:
        """Those of one seed's results, in order and perhaps unfinished, that carry no bias.

        `sizes` holds the numbers of replicas that were asked for.
        """

    @abstractmethod
    def estimate(self, cell: Cell, values: Values) -> Estimate:
        """The estimate from the usable results of one or more seeds. There may be none."""


def non_gaussian_argument(cell: Cell) -> str:
    """For a refusal: the argument that makes a chain anharmonic or inertial."""
    if cell.kind.harmonic:
        return f"mass={cell.mass:g}"
    return "an anharmonic Bond" if is_harmonic(cell.potential) else f"potential={cell.potential!r}"

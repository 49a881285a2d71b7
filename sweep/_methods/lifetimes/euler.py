"""`method="euler"`: the paper's own Euler-Maruyama scheme, step by step."""

from functools import partial

from sweep._methods.interface.task import Engine, Outcome, Task
from sweep._methods.lifetimes.method import LANES, Lifetimes, ReplicaCost, gaussian_only
from sweep._model.cell import Cell, Kind
from sweep._model.chain import Chain, reduced


def _engine(chain: Chain) -> Engine:
    from kernels import euler

    springs, pull = chain.springs, None
    model = euler.new_model(euler.ENDS[springs.ends], springs.M, springs.k, chain.dt, chain.gaps)
    if chain.kind.ramped:
        pull = euler.new_pull(springs.k, chain.dt, chain.gaps, chain.loading_rate, chain.speed)
    return Engine(partial(euler.advance, pull=pull), model, chain.dt, 1)


class Euler(Lifetimes):
    """The direct check on `Bridge`, which samples the same process."""

    name = "euler"
    automatic = False  # `bridge` is never slower by much

    def takes(self, kind: Kind) -> bool:
        return kind.gaussian and kind.stepped

    def input_refusal(self, cell: Cell) -> str:
        if cell.kind.gaussian and not cell.kind.stepped:
            return (
                "needs dt above 0, not dt=0: give a step (the paper's is 2e-6), "
                "or use method='bridge' for continuous time"
            )
        return gaussian_only(cell)

    def run(self, task: Task) -> Outcome:
        from sweep._methods.lifetimes import driver

        return driver.simulate(task, _engine, LANES)

    def replica_cost(self, cell: Cell, count: int, lifetime: float, broken: float) -> ReplicaCost:
        steps = lifetime / reduced(cell).dt + 32  # a lane waits half a round, on average
        return ReplicaCost(steps * (0.5 + 0.47 * cell.M), 250 + 3 * cell.M)

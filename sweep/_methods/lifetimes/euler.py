"""`method="euler"`: the paper's own Euler-Maruyama scheme, step by step."""

from functools import partial

from sweep._methods.interface.task import Engine
from sweep._methods.lifetimes.method import Lifetimes, ReplicaCost, gaussian_only
from sweep._model.cell import Cell, Kind
from sweep._model.chain import Chain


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

    def engine(self, chain: Chain) -> Engine:
        from kernels import euler

        springs, pull = chain.springs, None
        ends = euler.ENDS[springs.ends]
        model = euler.new_model(ends, springs.M, springs.k, chain.dt, chain.gaps)
        if chain.kind.ramped:
            pull = euler.new_pull(springs.k, chain.dt, chain.gaps, chain.loading_rate, chain.speed)
        return Engine(partial(euler.advance, pull=pull), model, chain.dt, 1)

    def replica_cost(self, chain: Chain, lifetime: float, broken: float) -> ReplicaCost:
        M = chain.springs.M
        steps = lifetime / chain.dt + 32  # a lane is refilled after half a round, on average
        return ReplicaCost(steps * (0.5 + 0.47 * M), 250 + 3 * M)

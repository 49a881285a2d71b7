"""The paper's own scheme, step by step."""

from typing import TYPE_CHECKING

from sweep._methods.lifetimes.bridge import bisection as tuning
from sweep._methods.lifetimes.bridge.method import not_gaussian
from sweep._methods.lifetimes.method import Lifetimes
from sweep._model.cell import Cell
from sweep._model.chain import Chain

if TYPE_CHECKING:
    from sweep._methods.lifetimes.driver import Engine


class Euler(Lifetimes):
    name = "euler"
    automatic = False  # `bridge` samples the same chain, and is never slower by much

    def refusal(self, cell: Cell) -> str:
        if cell.gaussian and not cell.dt:
            return (
                "needs dt above 0, not dt=0: give a step (the paper's is 2e-6), "
                "or use method='bridge' for continuous time"
            )
        return not_gaussian(cell)

    def engine(self, chain: Chain) -> "Engine":
        from sweep._methods.lifetimes.euler_engine import build

        return build(chain)

    def lanes(self, chain: Chain) -> int:
        return tuning.LANES

    def replica_cost(self, chain: Chain, lifetime: float, broken: float) -> tuple[float, float]:
        M = chain.springs.M
        return (lifetime / chain.dt + 32) * (0.5 + 0.47 * M), 250 + 3 * M

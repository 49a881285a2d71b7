"""Exact long steps of a Gaussian chain, filled in only where a break is possible."""

from typing import TYPE_CHECKING

from sweep._methods.lifetimes.bridge import bisection as tuning
from sweep._methods.lifetimes.bridge import induction as quiet
from sweep._methods.lifetimes.method import Lifetimes
from sweep._model.cell import Cell
from sweep._model.chain import Chain

if TYPE_CHECKING:
    from sweep._methods.lifetimes.driver import Engine


def not_gaussian(cell: Cell) -> str:
    """The refusal of a method for Hookean, overdamped chains."""
    if cell.gaussian:
        return ""
    given = f"potential={cell.potential!r}" if cell.smooth else f"mass={cell.mass:g}"
    return f"takes only Hookean bonds without mass, not {given}: use method='langevin' or 'auto'"


def midpoint_cost(chain: Chain) -> float:
    """Nanoseconds for one draw along the chain."""
    bonds = chain.springs.bonds
    if tuning.is_short(chain):
        return 80 + 3.6 * bonds * -(-bonds // tuning.LANES)
    return 20 + 1.9 * bonds * (1.4 if chain.springs.ends == "ring" else 1)


class Bridge(Lifetimes):
    name = "bridge"

    def refusal(self, cell: Cell) -> str:
        return not_gaussian(cell)

    def engine(self, chain: Chain) -> "Engine":
        from sweep._methods.lifetimes.bridge.engine import build

        return build(chain)

    def lanes(self, chain: Chain) -> int:
        return tuning.LANES if tuning.is_short(chain) else 1

    def replica_cost(self, chain: Chain, lifetime: float, broken: float) -> tuple[float, float]:
        bonds, levels = chain.springs.bonds, tuning.levels(chain, tuning.longest_step(chain))
        skipped = quiet.quiet_time(chain) if chain.ramped else 0.0
        steps, barrier = max(lifetime - skipped, 0) / levels.step + 1, min(chain.barrier, 20)
        if chain.ramped:  # all but the fastest linger near the face
            barrier = min(barrier, tuning.overtaking_barrier(chain) + min(steps / 30, 4))
        # The near misses before a break grow with the barrier, and hardly with the chain's length.
        midpoints = broken * levels.halvings * (2.4 + 1.7 * barrier)
        if tuning.is_short(chain):
            across = steps * (0.44 + 0.34 * bonds + 0.054 * bonds**2)
            return across, 600 + midpoints * midpoint_cost(chain)
        first = quiet.first_draw(chain.springs, skipped)
        return 0, first + (1.7 * steps + midpoints) * midpoint_cost(chain)

"""The rate law of an anharmonic or inertial chain: Langer's, or the uniform formula's."""

from collections.abc import Callable

import numpy as np

from sweep._model.chain import Chain
from sweep._numerics import Array
from sweep.theory._core.interpolation import interpolated
from sweep.theory._core.laws import Assessed, blocks, reasons_where
from sweep.theory._general import escape
from sweep.theory._general.breaking import NO_SADDLE, STALLS, Breaking, by_bond
from sweep.theory._general.landscape import distinct_boundaries


def assessed(breaking: Breaking, refined: bool) -> Assessed:
    """Each bond's rate by one theory, under the one force or the several of `breaking`."""
    chain, stalls = breaking.chain, breaking.stalls
    doubts = breaking.doubts()
    if refined:
        with np.errstate(divide="ignore"):
            log_lifetime = np.logaddexp(-breaking.log_rate, np.log(breaking.delay))
        doubts |= breaking.doubts_of_slide(log_lifetime)
    no_saddle = ~stalls & (not refined and breaking.lacks_saddle)
    holds = ~(stalls | no_saddle)
    reasons = {STALLS: stalls, NO_SADDLE: no_saddle} | {why: x & holds for why, x in doubts.items()}
    by_boundary = breaking.escapes.log_rate if refined else breaking.langer
    logs = by_bond(chain, breaking.forces, by_boundary)
    return Assessed(np.atleast_2d(logs), np.atleast_1d(holds), reasons_where(reasons))


class GeneralLaw:
    """Each bond's rate against the applied force, which is less than any bond can carry."""

    def __init__(self, chain: Chain, refined: bool) -> None:
        self._chain, self._refined = chain, refined

    def _of_block(self, forces: Array) -> Array:
        chain, groups = self._chain, distinct_boundaries(self._chain)
        if self._refined:
            return escape.uniform(chain, groups, forces).log_rate
        # A saddle may appear only as the force rises. Until then the uniform formula stands in.
        logs = escape.langer(chain, groups, forces)
        if (lacking := np.isnan(logs).any(axis=(1, 2))).any():
            uniform = escape.uniform(chain, groups, forces[lacking]).log_rate
            logs[lacking] = np.where(np.isnan(logs[lacking]), uniform, logs[lacking])
        return logs

    def _by_boundary(self, forces: Array) -> Array:
        return np.concatenate(list(map(self._of_block, blocks(forces, self._chain))))

    def log_rates(self, loads: Array) -> Array:
        return by_bond(self._chain, loads, self._by_boundary(loads))

    def assess(self, loads: Array, further: Array | None = None) -> Assessed:
        """`further` is by load and bond: how far b lies beyond the chain's own, if that varies."""
        groups = distinct_boundaries(self._chain, further)
        return assessed(Breaking(self._chain, loads, groups), self._refined)

    def between(self, low: float, high: float) -> Callable[[Array], Array]:
        """`log_rates` between two forces, for a hundredth of the cost at each."""
        by_boundary = interpolated(self._by_boundary, low, high)
        return lambda loads: by_bond(self._chain, loads, by_boundary(loads))

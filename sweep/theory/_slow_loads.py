"""All that a slowly changing tension or flow needs of one chain, in the user's units."""

import math
from abc import ABC, abstractmethod
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from sweep._bonds.arguments import AUTO
from sweep._bonds.auto_b import FURTHEST, Thresholds
from sweep._model.cell import Cell
from sweep._model.chain import kinds_of_bond, loaded_by_flow, reduced, thresholds
from sweep._numerics import Array, Mask
from sweep._reasons import Reason, Reasons
from sweep.theory._core.laws import blocks
from sweep.theory._general.breaking import Breaking
from sweep.theory._general.lag import whole_lag
from sweep.theory._general.landscape import distinct_boundaries
from sweep.theory._general.law import GeneralLaw, assessed
from sweep.theory._harmonic.refined import RefinedLaw

NO_AUTO_B = Reason(
    "b='auto' finds no threshold at the loads where bonds break, so the rate depends on b: give b"
)

_NEARLY = 1 - 1e-4  # of the load that leaves no barrier


class Settled(NamedTuple):
    """Arrays are by load."""

    logs: Array  # of the rate, by bond too
    lags: Array  # by how long a break lags a change of the load
    reasons: list[Reasons]  # why the rate is in doubt


class SlowLaw(ABC):
    """A law in the user's units. Beyond its `least` and `greatest` load, nothing survives long."""

    least = -math.inf
    greatest = math.inf

    @abstractmethod
    def settled(self, loads: Array) -> Settled:
        """Beyond those two loads, all stays as it is at them."""

    def log_rates(self, loads: Array) -> Array:
        return self.settled(loads).logs


class ChainLaw(SlowLaw):
    """The refined theory's rates against `load`, which is "tension" or "flow".

    The cell has no ramp, and its own value of that load is ignored. A b that is "auto" is chosen
    at each load. Where there is none, it is as far as any can be, which bounds the rate.
    """

    def __init__(self, cell: Cell, load: str) -> None:
        self._cell, self._b = cell, thresholds(cell) / cell.length_unit
        chain = loaded_by_flow(cell) if load == "flow" else reduced(cell._replace(tension=0.0))
        factors = chain.bonds.load_factor / cell.force_unit
        self.greatest = _NEARLY * float((chain.spare_tension / factors).min())
        self.least = -_NEARLY * float((chain.gaps[1] * chain.springs.k / factors).min())

        kinds, self._kinds = kinds_of_bond(cell)
        self._auto = np.array([bond.b == AUTO for bond in kinds])[self._kinds]
        gaps = chain.gaps.copy()
        gaps[0, self._auto] = 0  # `_further` gives all of their gaps
        self.chain = replace(chain, gaps=gaps)
        self._law = RefinedLaw(chain) if cell.kind.gaussian else GeneralLaw(chain, refined=True)

    def _reduced(self, loads: Array) -> Array:
        return np.asarray(np.clip(loads, self.least, self.greatest) / self._cell.force_unit)

    def _further(self, forces: Array) -> tuple[Array | None, Mask]:
        """By force and bond, how far b="auto" lies beyond rest; by force, whether it lacks."""
        if not self._auto.any():
            return None, np.zeros(len(forces), bool)
        bonds, b = self.chain.bonds, np.zeros((len(forces), len(self._auto)))
        rule = Thresholds(bonds, self._b, self._auto, self.chain.kind.closed)
        for kind, found in rule.of_kinds(self._kinds, forces).items():
            b[:, self._kinds == kind] = found[:, None]
        further = np.where(np.isnan(b), np.minimum(FURTHEST, bonds.end), b) - bonds.rest
        return further * self._auto, np.asarray(np.isnan(b).any(axis=1))

    def _of_block(self, forces: Array) -> Settled:
        further, lacks_b = self._further(forces)
        breaking = Breaking(self.chain, forces, distinct_boundaries(self.chain, further))
        is_gaussian = self._cell.kind.gaussian
        logs, _, reasons = self._law.assess(forces) if is_gaussian else assessed(breaking, True)
        reasons = [own + (NO_AUTO_B,) * x for own, x in zip(reasons, lacks_b.tolist(), strict=True)]
        return Settled(logs, whole_lag(breaking) + breaking.wait, reasons)

    def settled(self, loads: Array) -> Settled:
        parts = map(self._of_block, blocks(self._reduced(loads), self.chain, landscapes=True))
        logs, lags, reasons = zip(*parts, strict=True)
        unit = self._cell.time_unit
        every = [own for part in reasons for own in part]
        return Settled(np.concatenate(logs) - math.log(unit), np.concatenate(lags) * unit, every)

    def log_rates(self, loads: Array) -> Array:
        if self._auto.any():
            return super().log_rates(loads)
        return self._law.log_rates(self._reduced(loads)) - math.log(self._cell.time_unit)


def error_at_high_barriers(beads: Any) -> Any:
    """That of the refined ln k of an anharmonic chain, as simulated rates have shown it."""
    return 0.05 * np.log(np.clip(beads, 2, 16))


def theory_error(cell: Cell, beads: int, barriers: Array) -> Array:
    """The error of the refined ln k, for a cell's chain with so many beads, at barriers in kT.

    It follows the measured errors of docs/reference/theory-accuracy.md.
    """
    is_one_bond = beads == 1 + (cell.ends == "open") and not cell.kind.closed
    if is_one_bond and not (cell.mass or cell.dt):  # its mean time is exact
        return np.full(barriers.shape, 2e-3)
    if cell.kind.gaussian:
        return np.maximum(0.02, 2 / barriers**2)
    return np.asarray(np.maximum(error_at_high_barriers(beads), 4 / barriers**2))

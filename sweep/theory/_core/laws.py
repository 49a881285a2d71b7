"""Rate laws: each bond's settled rate of breaking against the load, ln k_n(F), and where it holds.

This is all that a slow load needs to know of a chain. `integrate` takes any law along any load
in time. A law is a function of bare arrays, in which kT = 1. A chain's own laws are with its
theories, in `_harmonic` and `_general`. The formulas are those that `fit` takes by name.
`rare` applies the same `correction` to a whole hazard, which has the chain's lag in it.
"""

import itertools
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import interpolate

from sweep._model.chain import Chain
from sweep._numerics import Array, Indices, Mask
from sweep._reasons import Reason, Reasons

_MOST_BONDS, _MOST_LANDSCAPES = 2**19, 256  # times the loads, in a block


class Assessed(NamedTuple):
    """What a theory gives for each of several loads."""

    logs: Array  # by load, such as ln k by bond too; numbers even where the theory does not hold
    holds: Mask
    reasons: list[Reasons]  # why it does not hold, or is in doubt


def reasons_where(masks: Mapping[Reason, Mask]) -> list[Reasons]:
    """For each load, the reasons whose masks are true there."""
    by_load = np.broadcast(*masks.values())
    return [tuple(why for why, true in zip(masks, row, strict=True) if true) for row in by_load]


def blocks(loads: NDArray[Any], chain: Chain, landscapes: bool = False) -> list[NDArray[Any]]:
    """Loads, or their indices, in parts that a chain's law can hold in memory at once.

    With `landscapes`, there is room for those even if the chain is Gaussian.
    """
    size = _MOST_BONDS // chain.springs.bond_count
    if landscapes or not chain.kind.gaussian:
        size = min(size, _MOST_LANDSCAPES // len(chain.bonds.alike.first))
    return [loads[start : start + max(size, 1)] for start in range(0, len(loads), max(size, 1))]


def gathered(parts: Iterable[tuple[Indices, Assessed]]) -> Assessed:
    """One whole, from parts that each come with the indices of their loads."""
    indices, each = zip(*parts, strict=True)
    logs, holds, reasons = zip(*each, strict=True)
    order, every = np.concatenate(indices).argsort(), list(itertools.chain(*reasons))
    in_order = np.concatenate(logs)[order], np.concatenate(holds)[order]
    return Assessed(*in_order, [every[i] for i in order])


def in_blocks(assess: Callable[[Indices], Assessed], some: Indices, chain: Chain) -> Assessed:
    """`assess`, which is given the `blocks` of these rising indices one by one."""
    return gathered((block, assess(block)) for block in blocks(some, chain))


@dataclass(frozen=True)
class Bell:
    """k = k0 exp(F x), for a top at the fixed distance x: Science 200, 618 (1978)."""

    log_k0: float
    x: float

    def log_rates(self, loads: Array) -> Array:
        return self.log_k0 + self.x * loads[:, None]


@dataclass(frozen=True)
class DudkoHummerSzabo:
    """The rate over a cusp (nu = 1/2) or a cubic barrier (2/3): Phys. Rev. Lett. 96, 108101."""

    log_k0: float
    x: float
    barrier: float
    nu: float = 0.5

    def load_for(self, barrier: float) -> float:
        """The load that leaves this barrier."""
        return float(self.barrier / (self.nu * self.x) * (1 - (barrier / self.barrier) ** self.nu))

    def _log_left(self, loads: Array) -> Array:
        """The logarithm of the share that the load still lacks to leave no barrier."""
        return np.asarray(np.log1p(-np.minimum(loads / self.load_for(0), 1 - 1e-16)))

    def barriers(self, loads: Array) -> Array:
        return np.asarray(self.barrier * np.exp(self._log_left(loads) / self.nu))

    def log_rates(self, loads: Array) -> Array:
        log_left = self._log_left(loads)[:, None]
        prefactor = self.log_k0 + (1 / self.nu - 1) * log_left
        return np.asarray(prefactor - self.barrier * np.expm1(log_left / self.nu))


def correction(places: Array, excess: Array, at: Array) -> Array:
    """Interpolate the excess of some measured ln k over a theory's. Beyond them it is level.

    A rate's logarithm changes by tens with the load, but that excess hardly at all. The `places`
    rise, and may be loads or anything else that rises with the load.
    """
    spline = interpolate.make_interp_spline(places, excess, min(3, len(places) - 1))
    return np.asarray(spline(np.clip(at, places[0], places[-1])))

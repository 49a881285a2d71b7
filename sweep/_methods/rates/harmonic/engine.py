"""Batches of `rare` for a Hookean chain: the model that `kernels.flux` takes, and its results."""

from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import special

from kernels import flux
from kernels.committor import FACE
from kernels.vector import LANES, Words, zeros
from sweep._methods.lifetimes.bridge.propagators import build_path
from sweep._methods.rates.harmonic.equilibrium import mobility, new_thermal
from sweep._methods.rates.harmonic.late_returns import SIEGMUND
from sweep._methods.rates.harmonic.settings import Design, design
from sweep._model.cell import Cell
from sweep._model.chain import Chain, reduced
from sweep._model.springs import Array

# An Euler step below this many of a face's time units is lost to rounding in P - 1. It only moves
# the face, with an error of its own size. The runs still take its steps.
_FINEST_STEP = 1e-6


def _faces(chain: Chain, plan: Design, D: Array) -> NDArray[Any]:
    """Their heights are in units of the rough rate."""
    side, bond, *_, chance, log_rate = plan.exits
    v = (chain.springs.variance + chain.dt * D / 2)[bond]
    u, kick = chain.gaps[side, bond] / np.sqrt(v), 2 * chain.dt * chain.springs.diffusion[bond] / v
    top = u if plan.outside else u + SIEGMUND * np.sqrt(kick)
    faces = np.zeros(len(bond), FACE)
    faces["bond"], faces["share"] = bond, chain.share[side, bond]
    faces["scale"], faces["pull"] = (1 - 2 * side) * np.sqrt(v), D[bond] / v
    faces["u"], faces["top"], faces["norm"] = u, top, -1 / np.expm1(-(top**2) / 2)
    faces["chance"], faces["cumulative"] = chance, np.cumsum(chance)
    faces["height"] = np.exp(-(top**2) / 2 - log_rate) / np.sqrt(2 * np.pi)
    if plan.outside:
        faces["known"] = special.erfcx(u / np.sqrt(2)) * np.sqrt(np.pi / 2) / chain.dt
    else:
        faces["height"] *= faces["norm"]
        faces["kick"], faces["known"] = kick * (kick * u**2 > 2 * _FINEST_STEP), np.nan
    return faces


class Estimator:
    """Holds scratch space: one thread may use it."""

    def __init__(self, cell: Cell) -> None:
        chain, plan = reduced(cell), design(cell)
        thermal, bonds = new_thermal(chain), chain.springs.bonds
        faces = _faces(chain, plan, mobility(chain, thermal))
        # The flux is the rate times the chains that are left: E[G], less what breaks in a run.
        absent = 0 if plan.outside else faces["height"] @ (faces["u"] - np.sqrt(np.pi / 2))
        time = plan.steps * plan.levels.step + absent
        self._lost = min(time * np.exp(plan.exits.log_rate), 0.5)
        self._log_unit = plan.exits.log_rate - np.log(cell.time_unit)
        self._samples = plan.samples
        self._model = flux.Flux(
            build_path(chain, plan.levels),
            plan.steps,
            thermal,
            faces,
            plan.outside,
            plan.even,
            float(np.exp(-plan.lost)),
            zeros(bonds + cell.M + 2 * LANES),
            np.zeros(bonds),
            np.zeros(bonds),
        )
        self.batches(np.zeros(3, np.uint32), np.arange(0))  # compiles, and integrates

    def batches(self, key: Words, indices: NDArray[np.int64]) -> tuple[Array, Array]:
        """The logarithm of each batch's rate in the user's units, and each bond's share of it."""
        by_bond = np.zeros((len(indices), len(self._model.e)))
        flux.sample(self._model, key, indices, self._samples, by_bond)
        total = by_bond.sum(axis=1)
        # One Newton step on flux = rate exp(-rate time). Being linear, it leaves the mean unbiased.
        rate = 1 + (total * np.exp(self._lost) - 1) / (1 - self._lost)
        with np.errstate(divide="ignore"):
            log_rate = np.log(np.maximum(rate, 0)) + self._log_unit
        return log_rate, by_bond / np.where(rate > 0, total, np.inf)[:, None]


@lru_cache(maxsize=32)
def estimator(cell: Cell, thread: int) -> Estimator:
    return Estimator(cell)

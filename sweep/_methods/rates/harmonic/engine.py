"""Batches of `rare` for a harmonic chain: the model that `kernels.flux` takes, and its results."""

from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import special

from kernels import flux
from kernels.committor import BOUNDARY
from kernels.vector import LANES, Words, zeros
from sweep._methods.lifetimes.bridge.propagators import build_path
from sweep._methods.rates.harmonic.equilibrium import effective_diffusion, new_equilibrium
from sweep._methods.rates.harmonic.settings import Settings, settings_for
from sweep._methods.rates.method import Batches
from sweep._methods.rates.progress import Progress
from sweep._model.cell import Cell
from sweep._model.chain import Chain, reduced
from sweep._numerics import Array, Indices
from sweep.theory._harmonic.refined import SIEGMUND

# An Euler-Maruyama step below this many of a boundary's time units is lost to rounding in P - 1. It
# only moves the boundary, with an error of its own size. The runs still take its steps.
_FINEST_STEP = 1e-6
_BUDGET = 2**22  # bonds times steps between two looks at the clock: some tens of milliseconds


def _boundaries(chain: Chain, settings: Settings, D: Array) -> NDArray[Any]:
    """The kernel's record of each boundary, with heights in units of the rough rate."""
    exits = settings.exits
    side, bond, chance, log_rate = exits.side, exits.bond, exits.chance, exits.log_rate
    v = (chain.springs.variance + chain.dt * D / 2)[bond]
    u, kick = chain.gaps[side, bond] / np.sqrt(v), 2 * chain.dt * chain.springs.diffusion[bond] / v
    top = u if settings.outside else u + SIEGMUND * np.sqrt(kick)
    boundaries = np.zeros(len(bond), BOUNDARY)
    boundaries["bond"], boundaries["share"] = bond, chain.multiplicity()[side, bond]
    boundaries["scale"], boundaries["pull"] = (1 - 2 * side) * np.sqrt(v), D[bond] / v
    boundaries["u"], boundaries["top"], boundaries["norm"] = u, top, -1 / np.expm1(-(top**2) / 2)
    boundaries["chance"], boundaries["cumulative"] = chance, np.cumsum(chance)
    boundaries["height"] = np.exp(-(top**2) / 2 - log_rate) / np.sqrt(2 * np.pi)
    if settings.outside:
        boundaries["known"] = special.erfcx(u / np.sqrt(2)) * np.sqrt(np.pi / 2) / chain.dt
    else:
        boundaries["height"] *= boundaries["norm"]
        boundaries["kick"] = np.where(kick * u**2 > 2 * _FINEST_STEP, kick, 0)
        boundaries["known"] = np.nan  # the kernel integrates it
    return boundaries


class Estimator:
    """A cell's model for the kernel. It holds scratch space, so only one thread may use it."""

    def __init__(self, cell: Cell) -> None:
        chain, settings = reduced(cell), settings_for(cell)
        equilibrium, bonds = new_equilibrium(chain), chain.springs.bond_count
        boundaries = _boundaries(chain, settings, effective_diffusion(chain, equilibrium))
        # The flux is the rate times the chains that are left: E[G], less what breaks in a run.
        time = settings.steps * settings.levels.step
        if not settings.outside:
            time += boundaries["height"] @ (boundaries["u"] - np.sqrt(np.pi / 2))
        self._lost = min(time * np.exp(settings.exits.log_rate), 0.5)
        self._log_unit = settings.exits.log_rate - np.log(cell.time_unit)
        self._at_once = max(1, _BUDGET // (settings.steps * bonds))  # samples
        self._model = flux.Flux(
            build_path(chain, settings.levels),
            settings.steps,
            settings.samples,
            equilibrium,
            boundaries,
            settings.outside,
            settings.even,
            float(np.exp(-settings.lost)),
            zeros((4, LANES), np.uint32),
            zeros(bonds + cell.M + 2 * LANES),
            np.zeros(bonds),
            np.zeros(bonds),
        )
        self.batches(np.zeros(3, np.uint32), np.arange(0), Progress())  # compiles, and integrates

    def _in_parts(self, key: Words, index: int, out: Array, progress: Progress) -> None:
        """Run one long batch so that it can be paused."""
        model, taken = self._model, np.zeros(1, np.int64)

        def advance() -> bool:
            first, end = int(taken[0]), min(int(taken[0]) + self._at_once, model.samples)
            flux.sample(model, key, np.array([index]), first, end, out[None])
            taken[0] = end
            return end == model.samples

        progress.run(str(index), advance, [out], [taken, model.generator])

    def batches(self, key: Words, indices: Indices, progress: Progress) -> Batches:
        """A `Sampler`."""
        by_bond = np.zeros((len(indices), len(self._model.e)))
        if self._model.samples <= self._at_once or not len(indices):
            flux.sample(self._model, key, indices, 0, self._model.samples, by_bond)
        else:
            for index, out in zip(indices.tolist(), by_bond, strict=True):
                self._in_parts(key, index, out, progress)
        total = by_bond.sum(axis=1)
        # One Newton step on flux = rate exp(-rate time). Being linear, it leaves the mean unbiased.
        rate = 1 + (total * np.exp(self._lost) - 1) / (1 - self._lost)
        with np.errstate(divide="ignore"):
            log_rate = np.log(np.maximum(rate, 0)) + self._log_unit
        return Batches(log_rate, by_bond / np.where(rate > 0, total, np.inf)[:, None], [])


@lru_cache(maxsize=32)
def estimator(cell: Cell, thread: int) -> Estimator:
    return Estimator(cell)

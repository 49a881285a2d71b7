"""Turn a chain's windows into the tables of `kernels.excursions`."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from kernels import starts
from kernels.crossings import Surfaces
from kernels.excursions import Excursions
from kernels.schemes import Scheme
from kernels.vector import zeros
from sweep._methods.lifetimes.langevin.engine import new_scheme, new_surfaces, reach
from sweep._methods.lifetimes.langevin.time_step import Step
from sweep._methods.rates.anharmonic.equilibrium import Densities, Sums, densities
from sweep._methods.rates.anharmonic.settings import Settings
from sweep._methods.rates.anharmonic.windows import windows_of
from sweep._model.chain import Chain
from sweep._numerics import Array, Indices, groups_of

_DEVIATES = np.linspace(-starts.FURTHEST, starts.FURTHEST, starts.PIECES + 1)
_KEPT = 128  # models: in a flow every window has its own, of up to a megabyte


class Model(NamedTuple):
    """One window under one drop in tension."""

    excursions: Excursions
    # By place: the held bond's density at x is exp(-V(x) - drop x - this), times the draw's weight.
    log_norm: Array


def _part(surfaces: Surfaces, bonds: Indices) -> Surfaces:
    upper, lower, per_spread, scores = surfaces
    return Surfaces(upper[bonds], lower[bonds], per_spread[bonds], scores[: 2 * len(bonds)])


class Models:
    """Makes a chain's models. They share scratch space, so only one thread may use them."""

    def __init__(self, chain: Chain, settings: Settings) -> None:
        self._chain, self._settings = chain, settings
        self._lost = new_surfaces(chain, settings.step, settings.lost).upper
        self._wells = new_surfaces(chain, settings.step, settings.wells)
        self._weights = np.pad(settings.bias_weights.weight, ((0, 0), (1, 1))).astype(np.float32)
        self._kinds = groups_of(chain.bonds.alike.of, *chain.gaps)  # of bond
        self.windows = windows_of(chain, settings, self._kinds.of)
        self._all, self._sums = lru_cache(8)(self._new_all), lru_cache(8)(self._new_sums)
        self._log_partition = lru_cache(8)(self._new_log_partition)
        self._stepping = lru_cache(8)(self._new_stepping)
        self._equilibrium = lru_cache(_KEPT)(self._new_equilibrium)
        self._model = lru_cache(_KEPT)(self._new_model)

    def _new_stepping(self, step: Step) -> tuple[Scheme, Surfaces]:
        """The whole chain's scheme and boundaries."""
        chain = self._chain
        scheme = new_scheme(chain, step, chain.gaps - reach(chain, step))
        return scheme, new_surfaces(chain, step.h, chain.gaps)

    def _densities(self, kinds: Indices, drop: float) -> Densities:
        return densities(self._chain, self._kinds.first[kinds], self._settings.energy.limits, drop)

    def _new_all(self, drop: float) -> Densities:
        """The densities of every kind of bond."""
        return self._densities(np.arange(len(self._kinds.counts)), drop)

    def _new_sums(self, drop: float, counts: tuple[int, ...], narrowest: float) -> Sums:
        return Sums(self._all(drop), np.array(counts), narrowest)

    def _new_log_partition(self, drop: float) -> float:
        """The logarithm of a closed chain's partition function over the product of all z."""
        counts, at_rest = self._kinds.counts, self._settings.energy.drop_at_rest
        ratio = counts @ (self._all(at_rest).log_norm - self._all(drop).log_norm)
        sums = self._sums(at_rest, tuple(counts), float(counts @ self._all(at_rest).variance))
        return float(ratio + sums.log_density(counts, 0.0))

    def _outside(self, counts: Indices, drop: float) -> Densities:
        """The distribution of the total stretch of so many bonds of each kind.

        Windows share the transforms behind it, unless they hold a bond so soft that it would set
        too coarse a scale.
        """
        each = self._all(drop).variance
        variance = float(counts @ each)
        widest = np.where(each > variance, 0, self._kinds.counts)
        return self._sums(drop, tuple(widest), 2.0 ** np.floor(np.log2(variance))).density(counts)

    def _new_equilibrium(self, window: int, drop: float) -> tuple[starts.Wells, Array]:
        """The kernel's tables of quantiles for a window's bonds, and `Model.log_norm`."""
        chain, bonds = self._chain, self.windows.bonds[window]
        kinds, rows = np.unique(self._kinds.of[bonds], return_inverse=True)
        tables = [self._densities(kinds, drop)]
        log_norm = tables[0].log_norm[rows]
        if chain.kind.closed:
            log_norm += self._log_partition(drop)
            outside = self._kinds.counts.copy()
            outside[kinds] -= np.bincount(rows)
            if outside.any():
                tables.append(self._outside(outside, drop))
                rows = np.append(rows, len(kinds))
        values = np.concatenate([table.quantiles(_DEVIATES) for table in tables])
        widths = np.sqrt(np.concatenate([table.variance for table in tables]))
        quantiles = zeros((values.size, 4))
        quantiles[:, 0] = values.ravel()
        quantiles[:, 1] = np.diff(values, append=values[:, -1:]).ravel()
        wells = starts.Wells(
            drawn=len(rows),
            closed=chain.kind.closed,
            quantiles=quantiles,
            first=rows * len(_DEVIATES),
            width=widths[rows].astype(np.float32),
            thermal_displacement=np.float32(0),  # the step sets it
        )
        return wells, log_norm

    def of(self, bond: int, drop: float, halvings: int = 0) -> Model:
        """The model for starts that hold this bond. It is made when it is first needed."""
        return self._model(int(self.windows.kind_of(np.array(bond))), drop, halvings)

    def _new_model(self, window: int, drop: float, halvings: int) -> Model:
        settings, step = self._settings, self._settings.step_for(self._chain, halvings)
        (scheme, breaks), factor = self._stepping(step), step.factor
        bonds, walled = self.windows.bonds[window], bool(self.windows.walled[window])
        if len(bonds) < scheme.bonds:
            scheme = scheme._replace(
                bonds=len(bonds),
                beads=len(bonds) + (not walled),
                anchored=walled,
                closed=False,
                table=scheme.table[bonds],
                shapes=scheme.shapes[bonds],
            )
        equilibrium, log_norm = self._equilibrium(window, drop)
        excursions = Excursions(
            scheme=scheme,
            applied=np.float32(-drop * factor),
            equilibrium=equilibrium._replace(
                thermal_displacement=np.float32(np.sqrt(factor / 2) / scheme.kick)
            ),
            breaks=_part(breaks, bonds),
            lost=self._lost[bonds],
            wells=_part(self._wells, bonds),
            bias_weights=self._weights,
            segment=settings.segment * 2**halvings,
            decorrelation=settings.decorrelation,
            runs_per_start=settings.runs,
        )
        return Model(excursions, log_norm)

"""Turn a chain's windows into the tables of `kernels.excursions`."""

from typing import NamedTuple

import numpy as np

from kernels import starts
from kernels.crossings import Surfaces
from kernels.excursions import Excursions
from kernels.vector import zeros
from sweep._methods.lifetimes.langevin import time_step
from sweep._methods.lifetimes.langevin.engine import new_scheme, new_surfaces, reach
from sweep._methods.rates.anharmonic.equilibrium import Densities, Sums, densities
from sweep._methods.rates.anharmonic.settings import Settings
from sweep._methods.rates.anharmonic.windows import windows_of
from sweep._model.chain import Chain
from sweep._numerics import Array, Indices, groups_of

_DEVIATES = np.linspace(-starts.FURTHEST, starts.FURTHEST, starts.PIECES + 1)


class Model(NamedTuple):
    """One window under one drop in tension."""

    excursions: Excursions
    # By place: the held bond's density at x is exp(-V(x) - drop x - this), times the draw's weight.
    log_norm: Array


class _Closed(NamedTuple):
    """All bonds of a closed chain under one drop in tension, by kind."""

    each: Densities
    sums: Sums


def _part(surfaces: Surfaces, bonds: Indices) -> Surfaces:
    upper, lower, per_spread, scores = surfaces
    return Surfaces(upper[bonds], lower[bonds], per_spread[bonds], scores[: 2 * len(bonds)])


class Models:
    """Makes a chain's models. They share scratch space, so only one thread may use them."""

    def __init__(self, chain: Chain, settings: Settings) -> None:
        self._chain, self._settings, h = chain, settings, settings.step
        # Where runs end short of b, it does not matter just when they pass that point.
        at_b = settings.breaks >= chain.gaps * (1 - 1e-9)
        self._scheme = new_scheme(chain, h, np.where(at_b, chain.gaps - reach(chain, h), np.inf))
        self._breaks = new_surfaces(chain, h, settings.breaks)
        self._wells = new_surfaces(chain, h, settings.wells)
        self._heights = np.pad(settings.heights.height, ((0, 0), (1, 1))).astype(np.float32)
        self._kinds = groups_of(chain.bonds.alike.of, *chain.gaps)  # of bond
        self._closed: dict[float, _Closed] = {}
        self._made: dict[tuple[int, float], Model] = {}
        self.windows = windows_of(chain, settings, self._kinds.of)

    def _densities(self, kinds: Indices, drop: float) -> Densities:
        return densities(self._chain, self._kinds.first[kinds], self._settings.energy.limits, drop)

    def _all_under(self, drop: float) -> _Closed:
        if drop not in self._closed:
            counts, window = self._kinds.counts, self._settings.window
            each = self._densities(np.arange(len(counts)), drop)
            left_out = window if window < counts.sum() else 0
            self._closed[drop] = _Closed(each, Sums(each, counts, left_out))
        return self._closed[drop]

    def _log_partition(self, drop: float) -> float:
        """The logarithm of a closed chain's partition function over the product of all z."""
        counts, rest = self._kinds.counts, self._all_under(self._settings.energy.drop_at_rest)
        ratio = counts @ (rest.each.log_norm - self._all_under(drop).each.log_norm)
        return float(ratio + rest.sums.log_density(counts, 0.0))

    def _equilibrium(self, bonds: Indices, drop: float) -> tuple[starts.Wells, Array]:
        """The kernel's tables of quantiles for these bonds, and `Model.log_norm`."""
        chain, scheme = self._chain, self._scheme
        kinds, rows = np.unique(self._kinds.of[bonds], return_inverse=True)
        tables = [self._densities(kinds, drop)]
        log_norm = tables[0].log_norm[rows]
        if chain.kind.closed:
            log_norm += self._log_partition(drop)
            outside = self._kinds.counts.copy()
            outside[kinds] -= np.bincount(rows)
            if outside.any():
                tables.append(self._all_under(drop).sums.density(outside))
                rows = np.append(rows, len(kinds))
        values = np.concatenate([table.quantiles(_DEVIATES) for table in tables])
        widths = np.sqrt(np.concatenate([table.variance for table in tables]))
        quantiles = zeros((values.size, 4))
        quantiles[:, 0] = values.ravel()
        quantiles[:, 1] = np.diff(values, append=values[:, -1:]).ravel()
        gain = time_step.force_gain(chain, self._settings.step)
        wells = starts.Wells(
            drawn=len(rows),
            closed=chain.kind.closed,
            quantiles=quantiles,
            first=rows * len(_DEVIATES),
            width=widths[rows].astype(np.float32),
            thermal_way=np.float32(np.sqrt(gain / 2) / scheme.kick),
        )
        return wells, log_norm

    def of(self, bond: int, drop: float) -> Model:
        """The model for starts that hold this bond. It is made when it is first needed."""
        windows, window = self.windows, bond // self.windows.core
        if (key := (int(windows.kind[window]), drop)) not in self._made:
            self._made[key] = self._new(windows.bonds[window], bool(windows.walled[window]), drop)
        return self._made[key]

    def _new(self, bonds: Indices, walled: bool, drop: float) -> Model:
        """The model of these bonds in a row, after a wall if `walled`."""
        scheme, settings = self._scheme, self._settings
        if len(bonds) < scheme.bonds:
            scheme = scheme._replace(
                bonds=len(bonds),
                beads=len(bonds) + (not walled),
                anchored=walled,
                closed=False,
                table=scheme.table[bonds],
                shapes=scheme.shapes[bonds],
            )
        equilibrium, log_norm = self._equilibrium(bonds, drop)
        excursions = Excursions(
            scheme=scheme,
            applied=np.float32(-drop * time_step.force_gain(self._chain, settings.step)),
            equilibrium=equilibrium,
            breaks=_part(self._breaks, bonds),
            wells=_part(self._wells, bonds),
            heights=self._heights,
            segment=settings.segment,
            decorrelation=settings.decorrelation,
            runs=settings.runs,
        )
        return Model(excursions, log_norm)

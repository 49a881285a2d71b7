"""Where on its barrier a bond is held, and what its place there counts for. Units are reduced.

A bond is held with a density of its *bias weight* times the equilibrium's. Any weight gives the
same rate, and a good one a small variance. With F the free energy below the top, exp(2 F) would
spread the starts evenly over their chances of breaking, for diffusion along one coordinate and a
barrier of any shape. Those with an even chance are worth most, so the power is higher. The weight
also falls no faster than a Gaussian as wide as a segment's spread, so that no path jumps over it.
It is constant within each of a row of bins.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from sweep._methods.lifetimes.langevin.barrier_profile import BarrierProfiles
from sweep._numerics import Array, Indices

_BINS = 128
# Starts lie no more than so many kT below the top, or if that is further, so many spreads.
_LOWEST, _SPREADS = 8.0, 6.0
_POWER = 3.0  # the weight is exp(this times F)


class BiasWeights(NamedTuple):
    """A row of bins for each group of the profiles."""

    edges: Array  # distances from rest, evenly spaced
    weight: Array
    chance: Array  # that a start lies in each bin
    log_integral: (
        Array  # by group: of the integral of the weight times exp(-F), with F from the well
    )

    @property
    def middles(self) -> Array:
        return (self.edges[:, 1:] + self.edges[:, :-1]) / 2

    @property
    def width(self) -> Array:
        """By group, the width of a bin."""
        return np.asarray(self.edges[:, 1] - self.edges[:, 0])

    def bins_at(self, group: Indices, levels: Array) -> Indices:
        """For each start, the bin in which its group's cumulative chance passes its level."""
        bins = np.empty(len(group), np.int64)
        for each in np.unique(group):
            bins[group == each] = np.searchsorted(
                np.cumsum(self.chance[each, :-1]), levels[group == each], "right"
            )
        return bins


def bias_weights_of(profiles: BarrierProfiles, ends: Array, spread: Array) -> BiasWeights:
    """By group, the bins from the well to the runs' `ends`, for segments of this `spread`."""
    within_a_segment = profiles.top - spread * (_SPREADS + spread * profiles.sharpness)
    first = np.minimum(profiles.last_below(profiles.barrier - _LOWEST), within_a_segment)
    first = np.where(profiles.barrier > _LOWEST, np.maximum(first, 0), 0)
    edges = np.linspace(first, ends, _BINS + 1, axis=1)
    middles = (edges[:, 1:] + edges[:, :-1]) / 2
    F = np.array(list(map(np.interp, middles, profiles.x, profiles.energy)))
    F -= F.max(axis=1, keepdims=True)
    logs = np.maximum(_POWER * F, -(((middles - profiles.top[:, None]) / spread[:, None]) ** 2) / 2)
    log_total = special.logsumexp(logs - F, axis=1)
    log_integral = log_total + np.log((ends - first) / _BINS) - profiles.barrier
    return BiasWeights(edges, np.exp(logs), np.exp(logs - F - log_total[:, None]), log_integral)

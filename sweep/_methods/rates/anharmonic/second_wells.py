"""What further wells do to the rate: those of a table, and that in which a broken bond stalls.

The estimator needs equilibrium among all the wells short of the barrier's top, and a decision
within a run. These times are found here for diffusion in the free energy, at the least mobility
that the chain allows. Units are reduced.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from sweep._methods.rates.anharmonic.profiles import FreeEnergy
from sweep._model.chain import Chain
from sweep._numerics import Array, dips, log_integrals, log_mixing_time, log_sums

_POINTS = 4097
_DEEPEST = 30.0  # kT of compression
_SHALLOWEST = 0.1  # kT: a lesser dip is no well
_LONGEST = 300.0  # logarithm of a time


class SecondWells(NamedTuple):
    """The worst of a chain's bonds. All is 0 if each has one well."""

    mixing_time: float = 0.0  # to equilibrium among the wells short of the top
    dwell: float = 0.0  # of a run from the top, between the well's edge and the run's end
    rate_error: float = 0.0  # relative: from barriers short of that edge
    stall: float = 0.0  # the mean wait of a closed chain's broken bond, between the top and b


def _log_dwell(V: Array, x: Array, top: float) -> float:
    """The logarithm of the mean time from `top` to either end of x."""
    resistance = log_integrals(V, x)
    left = np.logaddexp.accumulate(resistance)
    right = np.logaddexp.accumulate(resistance[::-1])[::-1]
    at = min(int(np.searchsorted(x, top)), len(left) - 1)
    green = np.minimum(left, left[at]) + np.minimum(right, right[at]) - left[-1]
    return float(log_sums(green + log_integrals(-V, x)))


def _log_stall(V: Array, x: Array) -> float:
    """The logarithm of the mean time from the first x, which reflects, to the last."""
    return float(log_sums(log_integrals(V, x) + np.logaddexp.accumulate(log_integrals(-V, x))))


def _of_one_group(
    chain: Chain, energy: FreeEnergy, group: int, edge: float, end: float
) -> SecondWells:
    bond, top = energy.profiles.bonds[group], energy.profiles.top[group]
    x = np.linspace(float(bond.compression_for(_DEEPEST)), top, _POINTS)
    window = np.linspace(edge, end, _POINTS)
    V, within = energy.at(group, x), energy.at(group, window)
    # At worst the bond drags every bead along, and weak friction slows it too.
    slowness = chain.springs.M * (1 + chain.mass * float(bond.stiffness()))

    found = SecondWells()
    if dips(within).max() > _SHALLOWEST:
        found = found._replace(
            dwell=slowness * np.exp(min(_log_dwell(within, window, top), _LONGEST))
        )
    if chain.kind.closed:
        slide = np.linspace(top, energy.profiles.x[group, -1], _POINTS)
        if dips(beyond := energy.at(group, slide)).max() > _SHALLOWEST:
            stall = slowness * np.exp(min(_log_stall(beyond, slide), _LONGEST))
            found = found._replace(stall=stall)
    deeper = bond.tabulated and bond.tilted_energy(x).min() < -_SHALLOWEST
    if deeper or dips(-V).max() > _SHALLOWEST:  # or there is a barrier between wells
        mixing_time = slowness * np.exp(min(float(log_mixing_time(V, x)), _LONGEST))
        # If all such bonds change wells, the chain must also be dragged out to its new length.
        count = np.count_nonzero(chain.bonds.which == bond.which)
        mixing_time += slowness * count * float(softmax(-V) @ x**2)
        # A barrier between the deepest well and the edge adds to the resistance of the top.
        resistance, inner = log_integrals(V, x), (x[1:] > x[V.argmin()]) & (x[1:] <= edge)
        error = np.exp(resistance[inner] - log_sums(log_integrals(within, window))).sum()
        if chain.mass:  # a bond that falls from an earlier barrier may fly on over the top
            earlier = V[(x > 0) & (x <= x[V.argmin()])].max(initial=-np.inf)
            error += np.exp(min(earlier - V[-1], 0))
        found = found._replace(mixing_time=mixing_time, rate_error=error)
    return found


def second_wells(chain: Chain, energy: FreeEnergy, edges: Array, ends: Array) -> SecondWells:
    """The worst over the groups of boundaries, whose runs last from `edges` to `ends`."""
    profiles = energy.profiles
    suspect = profiles.bonds.tabulated | (dips(profiles.energy).max(axis=1) > _SHALLOWEST)
    found = [
        _of_one_group(chain, energy, group, edges[group], ends[group])
        for group in np.flatnonzero(suspect).tolist()
    ]
    return SecondWells(*np.max([SecondWells(), *found], axis=0).tolist())

"""How long a chain remembers that a bond was on its barrier's top, and how far along it.

Every run waits for some relaxations of that bond. Slow modes remember for far longer, so the runs
of ever fewer starts go on through *stages* that are ever longer. What is left after the last is
taken from the theory of late returns. Units are reduced.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import spatial

from sweep._methods.lifetimes.langevin.barrier_profile import BarrierProfiles
from sweep._methods.rates.late_returns import late_returns
from sweep._model.chain import Chain
from sweep._numerics import Array, Indices
from sweep.theory._general.breaking import breaking_of

THINNING = 2  # one start in so many goes on to the next stage,
_LONGER, _MOST_STAGES = 4, 4  # which is so many times as long
# A further stage is not worth its cost if the returns left are this few, or are small beside the
# correction for the start from rest, or if chance breaks would take this share of its runs.
_FEW_RETURNS, _BESIDE_THE_DELAY, _MOST_EXPOSED = 2e-3, 0.3, 0.05
# The e-folds by which a bond's pull decays along its window. The error falls by twice as many. It
# must be least for the crossing itself, and for the wait in the wells it touches only the returns.
_FOR_CROSSING, _FOR_WAITING = 4.5, 3.0
# Of a bond's tries to heal behind a linker, up to one in a thousand succeed. That is so if the
# tension does between these many kT of work over the linker's thermal width.
_MANY_TRIES, _LEAST_WORK, _MOST_WORK = 10, 1.4, 10.0
_FALL = 0.5  # of the transit time: the fall from the top, before the time in the wells begins


class Stages(NamedTuple):
    waits: Array  # by stage: the time in the wells that ends it
    returns: Array  # and the share of the rate that the theory expects after that
    padding: int  # the bonds on each side that a run feels
    transit: float  # the time to cross the barrier's top
    underdamped: bool  # whether a bond's velocity outlasts its relaxation


def _relaxation_time(profiles: BarrierProfiles) -> Array:
    """By group, of a bond in its well. A table's curvature at rest may not be typical of that."""
    in_well = (profiles.energy <= 0) & (profiles.x < profiles.top[:, None])
    foot = np.where(in_well, profiles.x, 0).max(axis=1)
    width = profiles.last_below(np.full_like(foot, 2.0)) - foot  # two standard deviations
    return np.where(profiles.bonds.tabulated, width**2 / 4, 1 / profiles.stiffness[:, 0])


def _linkers(chain: Chain, own: int) -> Indices:
    """The bonds that are far softer than this one, and are of another kind or cannot break."""
    stiffness = chain.bonds.stiffness()
    unlike = (chain.bonds.which != chain.bonds.which[own]) | np.isinf(chain.gaps[0])
    return np.flatnonzero(unlike & (stiffness < stiffness[own] / 2))


def linker_pulls_back(chain: Chain) -> bool:
    """Whether bonds are likely to heal from far beyond the barrier's top.

    A soft linker lets a bond near it run far down its barrier while the rest of the chain has yet
    to move. It has about as many tries at that as the chain has beads for each between the two.
    """
    shares = breaking_of(chain).chance.sum(axis=0)
    linkers = _linkers(chain, int(shares.argmax()))
    work = (chain.bonds.tension / np.sqrt(chain.bonds.stiffness()))[linkers]
    if not len(linkers := linkers[(work > _LEAST_WORK) & (work < _MOST_WORK)]):
        return False
    between = spatial.KDTree(linkers[:, None]).query(np.arange(len(shares))[:, None])[0]
    return bool(chain.springs.M * shares @ (1 / np.maximum(between, 1)) > _MANY_TRIES)


def _linker_time(chain: Chain, profiles: BarrierProfiles, group: int) -> float:
    """How long a soft linker goes on pulling at a bond of this group that has just fallen back.

    It has taken up the length of the top, and gives that back as the beads on its two sides move
    together. By the end of this time its extra pull lowers the barrier by no more than half.
    """
    stiffness, own = chain.bonds.stiffness(), np.flatnonzero((profiles.group == group).any(axis=0))
    linkers = _linkers(chain, own[0])
    beads = np.abs(linkers[:, None] - own).min(axis=1)  # between the two
    series = 1 / (1 / stiffness[linkers] + (beads - 1) / stiffness[own[0]])
    excess = 2 * series * profiles.top[group] ** 2 / profiles.barrier[group]
    beyond = np.where(linkers > own[0], len(stiffness) - linkers, linkers + 1.0)
    beyond[((linkers < own[0]) & chain.springs.anchored) | chain.kind.closed] = np.inf
    friction = 1 / (1 / beads + 1 / beyond)
    return float((friction / series * np.log(excess)).max(initial=0))


def _returns_after(chain: Chain, waits: Array) -> Array:
    """The share of the rate that returns after each of these times in the wells, which rise.

    A bond that falls back from its top leaves the length x that it had gained to its neighbours,
    where it spreads as in a harmonic chain with the same variances. With u = x over the standard
    deviation, a correlation c raises the logarithm of another boundary's rate by c u w, at first.
    As c nears 1 the rise must level off at the barrier B, so it is taken to be

        c u w / (1 + (u w / B - 1) c)

    which is exact for harmonic bonds. Where c is below 0, that levelling is left out.
    """
    breaking = breaking_of(chain)
    escapes = breaking.escapes
    side, bond = np.nonzero(breaking.chance > 1e-9 * breaking.chance.max())
    # A bond's variance on its own: as the theory has it for a bond that breaks, less the closure.
    own = escapes.variance[0] / chain.springs.variance / chain.springs.k
    stiffness = np.where(chain.bonds.never_softens, chain.springs.k, 1 / own)
    springs = replace(chain.springs, stiffness=tuple(enumerate(stiffness.tolist(), 1)))
    u = ((escapes.stretch - escapes.expansion) / np.sqrt(springs.variance))[side, bond]
    barrier, log_rates = escapes.barrier[side, bond], breaking.log_rates[side, bond]

    def rates_after(chosen: Indices, c: Array) -> Array:
        uw, height = np.outer(u[chosen], u), np.sqrt(np.outer(barrier[chosen], barrier))
        levelling = 1 + np.maximum(uw / np.maximum(height, 1) - 1, 0) * np.maximum(c, 0)
        return np.asarray(np.exp(np.minimum(log_rates + c * uw / levelling, 100)))

    wanted = waits + _FALL * breaking.mean(escapes.transit)
    lags, later = late_returns(springs, side, bond, log_rates, wanted[0], rates_after)
    return np.asarray(np.interp(np.log(wanted), np.log(lags), later))


def _padding(chain: Chain, stiffness: Array, duration: float, e_folds: float) -> int:
    """The bonds over which a pull that lasts so long dies away, wherever in the chain it acts."""
    rate = 1 / duration
    by_each = np.arccosh(1 + rate * (1 + chain.mass * rate) / (2 * stiffness))
    return int(np.searchsorted(np.cumsum(np.sort(by_each)), e_folds)) + 1


def width(padding: int) -> int:
    """The bonds in a window: those that share it, and `padding` more on each side."""
    return 2 * padding + max(padding // 4, 1)


def stages_for(chain: Chain, profiles: BarrierProfiles, stiffness: Array, delay: float) -> Stages:
    """The stages, if the start from rest lengthens the mean time by the share `delay`."""
    breaking, lowest, mass = breaking_of(chain), int(profiles.barrier.argmin()), chain.mass
    relax, transit = _relaxation_time(profiles)[lowest], breaking.mean(breaking.escapes.transit)
    # Some relaxations, oscillations and velocity relaxations of the weakest bond.
    first = 8 * relax + 8 * math.sqrt(mass * relax) + 4 * mass
    first = first * min(1, 12 / profiles.barrier[lowest]) + _linker_time(chain, profiles, lowest)
    waits = first * _LONGER ** np.arange(_MOST_STAGES)
    returns = _returns_after(chain, waits)
    least = _padding(chain, stiffness, transit + first / 4, _FOR_CROSSING)
    paddings = [max(least, _padding(chain, stiffness, transit + t, _FOR_WAITING)) for t in waits]

    followed = np.minimum(np.array(list(map(width, paddings))) / len(stiffness), 1)
    exposed = np.log(waits * followed) + breaking.log_rate > math.log(_MOST_EXPOSED)
    enough = abs(returns) <= max(_FEW_RETURNS, _BESIDE_THE_DELAY * delay, 1.5 * abs(returns[-1]))
    count = int((enough | np.append(exposed[1:], True)).argmax()) + 1
    return Stages(waits[:count], returns[:count], paddings[count - 1], transit, bool(mass > relax))

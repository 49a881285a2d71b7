"""How `rare` is set up for a harmonic chain. Each choice is a function of the chain alone.

A *run* follows one sample for a few steps of the bridge. Lengths of steps are in a boundary's
`time_scale`. The limits here trade cost against variance, and are empirical; whatever they
leave as bias is bounded in `method`. Stored batches rest on them.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from sweep._methods.lifetimes.bridge import bisection
from sweep._methods.rates.harmonic.exits import Exits, exits_of, returns_to
from sweep._model.cell import Cell
from sweep._model.chain import Chain, reduced
from sweep._numerics import Array
from sweep.theory._core.spectrum import spectrum
from sweep.theory._harmonic.refined import coupling

_COARSE_STEP = 2.0  # a longer Euler-Maruyama step gives starts inside a boundary rare large weights
_LONGEST_STEP = 32  # of a run: about as long as a boundary is remembered, at a high barrier
_FEWEST_SAMPLES = 32  # in a batch; more where they scatter more, so that a batch is good to 8 %
_RETURNS = 1e-4  # a run lasts until doubling it would change the rate by less than this,
_MOST_LOST = 0.08  # or until other breaks take this share of the runs,
_LONGEST_RUN = 16  # or for so many of a bond's relaxation times: what is left is a slow tail
_STEPS = np.unique(np.geomspace(1, 2**15, 61).round())  # of a run, to choose from
_MOST_WORK = 2**31  # bonds times steps in a batch: seconds


class Settings(NamedTuple):
    """The choices for one cell, in reduced units, and what to expect of them."""

    exits: Exits
    outside: bool  # whether runs start beyond the boundaries
    levels: bisection.Levels  # of one step of a run
    steps: int
    lost: float  # about the share of runs that some other break takes
    even: float  # the share of starts that are spread evenly from rest to the boundary
    variance: float  # about the relative variance of one sample
    samples: int  # in a batch
    returns: float  # the share of the breaks counted that follow one from before the run
    delay: float  # the most that steps of dt add to thermalisation, unknown to the theory


def _ringing(chain: Chain) -> float:
    """The decay time of a mode so near its limit of stability that it changes sign each step."""
    if chain.dt * chain.springs.rate_bound < 1:
        return 0.0
    kept = chain.dt * chain.springs.fastest_rate - 1
    return float(-chain.dt / np.log(kept)) if kept > 0 else 0.0


def _run_length(chain: Chain, exits: Exits, step: float, least: float) -> tuple[int, float]:
    """The steps of a run, and the share of returns that come later."""
    lags, later = returns_to(chain, exits, step)
    times = _STEPS * step
    left, doubled = (np.interp(np.log(n * times), np.log(lags), later) for n in (1, 2))
    enough = abs(left - doubled) < _RETURNS
    enough |= times > _LONGEST_RUN * exits.relaxation_time
    enough &= times > least
    enough |= times * np.exp(exits.log_rate) > _MOST_LOST
    enough[-1] = True
    return int(_STEPS[enough.argmax()]), float(left[enough.argmax()])


def _starts_outside(chain: Chain, exits: Exits, variance: Array) -> bool:
    """Whether dt is so long that starts inside the boundaries would get rare large weights.

    It is if a step is coarse for the usual boundary or very coarse for any, if it relaxes a fifth
    of a stretch, or if the variance that the neighbours add in it exceeds a fifth of 1 / u^2.
    """
    steps = chain.dt / exits.time_scale
    relaxed = 2 * (1 - chain.springs.variance / variance)[exits.bond]  # of a stretch, in one step
    pushed = relaxed * (2 - relaxed) - 2 * chain.dt * exits.pace  # variance from the neighbours
    coarse = exits.chance @ steps > _COARSE_STEP or steps.max() > 32 * _COARSE_STEP
    return bool(coarse or relaxed.max() > 0.2 or exits.chance @ (pushed * exits.u**2) > 0.2)


def _scatter(chain: Chain, exits: Exits, outside: bool, lost: float) -> tuple[float, float]:
    """A sample's relative standard deviation from starts near a boundary, and from deep ones.

    The factors were fitted to the scatter that the kernel gives.
    """
    u2, steps = exits.u**2, chain.dt / exits.time_scale
    if outside:
        return float(np.sqrt(exits.chance @ (1.45 * np.exp(-steps / 4.6) / steps) + lost)), 0.0
    surplus = coupling(chain.springs)[exits.bond] - 1  # the variance of a bond's drift, scaled
    near = 4.9 * surplus / u2 + 4.3 / u2**2 + 0.01 * np.minimum(np.sqrt(steps / 0.03), 1)
    deep = lost * (1 + u2 * surplus / 3)
    return float(np.sqrt(exits.chance @ near)), float(np.sqrt(exits.chance @ deep))


@lru_cache(maxsize=256)
def settings_for(cell: Cell) -> Settings:
    chain = reduced(cell)
    variance = spectrum(chain.springs, chain.dt).settled if chain.dt else chain.springs.variance
    exits = exits_of(chain, variance)
    outside = _starts_outside(chain, exits, variance)
    remembered = _LONGEST_STEP * float(exits.chance @ exits.time_scale)
    step = min(bisection.longest_step(chain), remembered)
    levels, ringing = bisection.levels(chain, step), _ringing(chain)
    steps, returns = _run_length(chain, exits, levels.step, 8 * ringing)
    lost = min(steps * levels.step * float(np.exp(exits.log_rate)), 0.5)
    near, deep = _scatter(chain, exits, outside, lost)
    even = float(np.clip(deep / (near + deep + 1e-9), 0.1, 0.7))
    scatter = (near + deep) ** 2  # a sample's relative variance, with the starts shared out so
    room = min(_MOST_WORK / (_FEWEST_SAMPLES * steps * chain.springs.bond_count), 1024)
    samples = _FEWEST_SAMPLES * int(max(min(scatter / 0.1, room), 1))
    delay = chain.dt + ringing * float(np.log(exits.chance @ exits.u**2 + 1))
    return Settings(exits, outside, levels, steps, lost, even, scatter, samples, returns, delay)

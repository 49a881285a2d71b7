"""The refined theory: the paper's rate, corrected for a finite barrier, a time step and the start.

    r(t) = sum over boundaries of ((D + v'(t)/2) / v(t)) u phi(u) / (2 y dawsn(y))

Here u = (gap + 0.5826 sqrt(2 D dt)) / sqrt(v(t)), y = u / sqrt(2 C), and C = (B H B')_nn v / D^2.
The variance v(t) grows from 0 as the chain thermalises. Units are reduced.
"""

from functools import lru_cache

import numpy as np
from scipy import special

from sweep._model.chain import Chain
from sweep._model.springs import Springs
from sweep._numerics import Array, Mask
from sweep._reasons import Reason
from sweep.theory._core import lifetimes
from sweep.theory._core.laws import reasons_where
from sweep.theory._core.prediction import TOO_LOW, Prediction
from sweep.theory._core.spectrum import spectrum
from sweep.theory._harmonic import kramers
from sweep.theory._harmonic.kramers import LOG_ROOT_TWO_PI

SIEGMUND = 0.5825971579  # -zeta(1/2) / sqrt(2 pi): the mean overshoot of a Gaussian walk
_LONGEST_STEP = 2.0  # D u^2 dt / v: the shift is then several percent off
LONG_STEP = Reason("dt is too long for the refined theory at this barrier")


@lru_cache(maxsize=4)
def coupling(springs: Springs) -> Array:
    """C by bond, which is 1 for a bond that relaxes at a single rate."""
    D, k = springs.diffusion, springs.k
    # (B H B')_nn = sum over m of (B B')_nm^2 k_m: the bond itself, and a neighbour for each bead.
    before, after = (k[-1:], k[:1]) if springs.ends == "ring" else (np.zeros(1), np.zeros(1))
    neighbours = np.concatenate([before, k[:-1]]) + np.concatenate([k[1:], after])
    return np.asarray((D**2 * k + neighbours) * springs.variance / D**2)


def boundary_shift(chain: Chain) -> Array:
    """How much further out the boundaries seem to a chain that is looked at every dt."""
    return np.asarray(SIEGMUND * np.sqrt(2 * chain.springs.diffusion * chain.dt))


def finite_barrier(u: Array, C: Array) -> Array:
    """The factor by which the exact mean time exceeds that of a high barrier."""
    y = u / np.sqrt(2 * C)
    return np.asarray(2 * y * special.dawsn(y))


def earliest_break(chain: Chain) -> float:
    """A time before which even free diffusion has a barrier 30 kT above the chain's."""
    barrier = chain.harmonic_barrier + 30
    time = float((chain.gaps**2 / chain.springs.diffusion).min()) / (4 * barrier)
    return time * (1 - chain.dt * chain.springs.fastest_rate / 2 if chain.dt else 1)


def _log_hazards(chain: Chain, gaps: Array, v: Array, growth: Array | float) -> Array:
    """By bond, at `gaps` or at the variances `v` and their `growth`, along a first axis."""
    springs, multiplicity = chain.springs, chain.multiplicity(gaps)
    gaps = np.where(multiplicity > 0, gaps, 1) + boundary_shift(chain)
    if chain.sides == 1 or (gaps[:, 0] == gaps[:, 1]).all():  # one side does for both
        gaps, multiplicity = gaps[:, :1], multiplicity.sum(axis=1, keepdims=True)
    u = gaps.swapaxes(0, 1) / np.sqrt(v)
    flux = (springs.diffusion + growth / 2) / v * u / finite_barrier(u, coupling(springs))
    with np.errstate(divide="ignore"):
        logs = np.log(multiplicity.swapaxes(0, 1) * flux) - u**2 / 2 - LOG_ROOT_TWO_PI
    return np.asarray(np.logaddexp.reduce(logs))


def step_is_too_long(chain: Chain, gaps: Array) -> Mask:
    """Whether dt is too long for `boundary_shift`, which is only the leading correction.

    The `gaps` have a first axis, and the bond that breaks most often decides.
    """
    if not chain.dt:
        return np.zeros(len(gaps), bool)
    bond = np.logaddexp.reduce(kramers.log_rates(chain, gaps), axis=1).argmax(axis=1)
    slope = gaps.min(axis=1)[np.arange(len(gaps)), bond] / chain.springs.variance[bond]
    return np.asarray(chain.dt * chain.springs.diffusion[bond] * slope**2 > _LONGEST_STEP)


def _doubts(chain: Chain, gaps: Array) -> dict[Reason, Mask]:
    too_low = kramers.is_too_low(chain, gaps)
    return {TOO_LOW: too_low, LONG_STEP: step_is_too_long(chain, gaps) & ~too_low}


class RefinedLaw(kramers.KramersLaw):
    """The rate of each bond once the variances have settled, against the applied force."""

    def __init__(self, chain: Chain) -> None:
        self.chain, springs = chain, chain.springs
        self._variance = spectrum(springs, chain.dt).settled if chain.dt else springs.variance

    def log_rates(self, loads: Array) -> Array:
        return _log_hazards(self.chain, self.chain.gaps_under(loads), self._variance, 0.0)

    def doubts(self, gaps: Array) -> dict[Reason, Mask]:
        return _doubts(self.chain, gaps)


def at_constant_tension(chain: Chain) -> Prediction:
    """The lifetime of a chain that starts at rest, without a ramp."""
    modes, gaps = spectrum(chain.springs, chain.dt), chain.gaps[None]

    def log_hazards(times: Array) -> Array:
        return _log_hazards(chain, gaps, *modes.growth(times))

    settled, start = _log_hazards(chain, gaps, modes.settled, 0.0)[0], earliest_break(chain)
    # By then the variance that is lacking changes the hazard by about exp(-16).
    end = max((8 + np.log1p(chain.harmonic_barrier) / 2) / modes.slowest, 10 * start)
    result = lifetimes.settling(log_hazards, settled, start, end)
    return result._replace(reasons=reasons_where(_doubts(chain, gaps))[0])

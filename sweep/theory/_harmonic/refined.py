"""The refined theory: the paper's rate, corrected for a finite barrier, a time step and the start.

    r(t) = sum over boundaries of ((D + v'(t)/2) / v(t)) u phi(u) / (2 y dawsn(y))

Here u = (gap + 0.5826 sqrt(2 D dt)) / sqrt(v(t)), y = u / sqrt(2 C), and C = (B H B')_nn v / D^2.
The variance v(t) grows from 0 as the chain thermalises. Units are reduced.
"""

import numpy as np
from scipy import special

from sweep._model.chain import Chain
from sweep._model.springs import Springs
from sweep._numerics import Array
from sweep.theory._core import hazard
from sweep.theory._core.prediction import Prediction
from sweep.theory._core.spectrum import spectrum
from sweep.theory._harmonic import kramers
from sweep.theory._harmonic.kramers import LOG_ROOT_TWO_PI

SIEGMUND = 0.5825971579  # -zeta(1/2) / sqrt(2 pi): the mean overshoot of a Gaussian walk
_LONGEST_STEP = 2.0  # D u^2 dt / v: the shift is then several percent off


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


def at_constant_tension(chain: Chain) -> Prediction:
    """The lifetime of a chain that starts at rest, without a ramp."""
    springs, multiplicity = chain.springs, chain.multiplicity()
    modes, C = spectrum(springs, chain.dt), coupling(springs)
    gaps = np.where(multiplicity > 0, chain.gaps, 1) + boundary_shift(chain)
    if (gaps[0] == gaps[1]).all() or not multiplicity[1].any():  # one side does for both
        gaps, multiplicity = gaps[:1], multiplicity.sum(axis=0, keepdims=True)

    def log_hazards(v: Array, growth: Array) -> Array:
        u = gaps[:, None] / np.sqrt(v)
        diffusion = springs.diffusion + growth / 2
        flux = multiplicity[:, None] * diffusion / v * u / finite_barrier(u, C)
        with np.errstate(divide="ignore"):
            return np.asarray(np.logaddexp.reduce(np.log(flux) - u**2 / 2 - LOG_ROOT_TWO_PI))

    settled = log_hazards(modes.settled[None], np.zeros((1, 1)))[0]
    start = earliest_break(chain)
    # By then the variance that is lacking changes the hazard by about exp(-16).
    end = max((8 + np.log1p(chain.harmonic_barrier) / 2) / modes.slowest, 10 * start)
    result = hazard.settling(lambda times: log_hazards(*modes.growth(times)), settled, start, end)
    return result._replace(note=kramers.barrier_note(chain) or step_note(chain))


def step_note(chain: Chain) -> str:
    """A note if dt is too long for `boundary_shift`, which is only the leading correction."""
    if not chain.dt:
        return ""
    v, gap = chain.springs.variance, chain.gaps.min(axis=0)
    bond = int(np.logaddexp(*kramers.log_rates(chain, chain.gaps)).argmax())
    if chain.dt * chain.springs.diffusion[bond] * (gap[bond] / v[bond]) ** 2 > _LONGEST_STEP:
        return "dt is too long for the refined theory at this barrier"
    return ""

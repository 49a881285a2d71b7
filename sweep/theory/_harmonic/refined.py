"""The rate with a finite barrier, a time step and a cold start, in reduced units.

    r(t) = sum over faces of ((D + v'(t)/2) / v(t)) u phi(u) / (2 y dawsn(y))

Here u = (gap + 0.5826 sqrt(2 D dt)) / sqrt(v(t)), y = u / sqrt(2 C), C = (B H B')_nn v / D^2.
"""

import numpy as np
from scipy import special

from sweep._model.chain import Chain
from sweep._model.springs import Array, Springs
from sweep.theory._core import hazard as _hazard
from sweep.theory._core.prediction import Prediction
from sweep.theory._core.spectrum import spectrum
from sweep.theory._harmonic import kramers as _kramers
from sweep.theory._harmonic.kramers import LOG_ROOT_TWO_PI

_SIEGMUND = 0.5825971579  # -zeta(1/2) / sqrt(2 pi): the mean overshoot of a Gaussian walk
_LONGEST_STEP = 2.0  # D u^2 dt / v: the shift of the face is then several percent off


def coupling(springs: Springs) -> Array:
    """C, which is 1 for a bond that relaxes at a single rate."""
    D, k = springs.diffusion, springs.k
    # (B H B')_nn = sum over m of (B B')_nm^2 k_m: the bond itself, and a neighbour for each bead.
    before, after = (k[-1:], k[:1]) if springs.ends == "ring" else (np.zeros(1), np.zeros(1))
    neighbours = np.concatenate([before, k[:-1]]) + np.concatenate([k[1:], after])
    return np.asarray((D**2 * k + neighbours) * springs.variance / D**2)


def shift(chain: Chain) -> Array:
    """How much further out the faces seem to a chain that is looked at every dt."""
    return np.asarray(_SIEGMUND * np.sqrt(2 * chain.springs.diffusion * chain.dt))


def finite_barrier(u: Array, C: Array) -> Array:
    y = u / np.sqrt(2 * C)
    return np.asarray(2 * y * special.dawsn(y))


def quiet_until(chain: Chain) -> float:
    """Before this time even free diffusion has a barrier 30 kT above the chain's."""
    time = float((chain.gaps**2 / chain.springs.diffusion).min()) / (4 * (chain.barrier + 30))
    return time * (1 - chain.dt * chain.springs.fastest_rate / 2 if chain.dt else 1)


def predict(chain: Chain) -> Prediction:
    springs, share = chain.springs, chain.share
    modes, C = spectrum(springs, chain.dt), coupling(springs)
    gaps = np.where(share > 0, chain.gaps, 1) + shift(chain)
    if (gaps[0] == gaps[1]).all() or not share[1].any():  # one side does for both
        gaps, share = gaps[:1], share.sum(axis=0, keepdims=True)

    def log_hazards(v: Array, growth: Array) -> Array:
        u = gaps[:, None] / np.sqrt(v)
        flux = share[:, None] * (springs.diffusion + growth / 2) / v * u / finite_barrier(u, C)
        with np.errstate(divide="ignore"):
            return np.asarray(np.logaddexp.reduce(np.log(flux) - u**2 / 2 - LOG_ROOT_TWO_PI))

    settled = log_hazards(modes.settled[None], np.zeros((1, 1)))[0]
    start = quiet_until(chain)
    end = max((8 + np.log1p(chain.barrier) / 2) / modes.slowest, 10 * start)
    result = _hazard.settling(lambda times: log_hazards(*modes.growth(times)), settled, start, end)
    return result._replace(note=_kramers.caveat(chain) or step_caveat(chain))


def step_caveat(chain: Chain) -> str:
    """Moving the face is the first term in dt times the rate at which drift leaves the face."""
    if not chain.dt:
        return ""
    v, gap = chain.springs.variance, chain.gaps.min(axis=0)
    bond = int(np.logaddexp(*_kramers.log_face_rates(chain)).argmax())
    if chain.dt * chain.springs.diffusion[bond] * (gap[bond] / v[bond]) ** 2 > _LONGEST_STEP:
        return "dt is too long for the refined theory at this barrier"
    return ""

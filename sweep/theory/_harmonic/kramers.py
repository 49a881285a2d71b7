"""The paper's rate, in reduced units and logarithms.

The general formula reduces to 1/tau = sum over faces of (D/v) u phi(u), with u = gap / sqrt(v),
because the Hessian's determinant within a plane of unit normal n is det(H) n' H^-1 n.
"""

import numpy as np

from sweep._model.chain import Chain
from sweep._model.springs import Array, Springs
from sweep.theory._core.prediction import LOWEST_BARRIER, TOO_LOW, Prediction, exponential

LOG_ROOT_TWO_PI = 0.5 * np.log(2 * np.pi)


def log_rates_at(springs: Springs, gaps: Array, share: Array) -> Array:
    u = np.where(share > 0, gaps, 1) / np.sqrt(springs.variance)
    with np.errstate(divide="ignore"):
        prefactor = np.log(share * u * springs.diffusion / springs.variance)
    return np.asarray(prefactor - u**2 / 2 - LOG_ROOT_TWO_PI)


def log_face_rates(chain: Chain) -> Array:
    """By face; -inf where there is none."""
    return log_rates_at(chain.springs, chain.gaps, chain.share)


def caveat(chain: Chain) -> str:
    return TOO_LOW * (chain.barrier < LOWEST_BARRIER)


def predict(chain: Chain) -> Prediction:
    return exponential(np.logaddexp(*log_face_rates(chain)))._replace(note=caveat(chain))

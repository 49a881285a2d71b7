"""The paper's theory: Kramers' rate at each boundary, in reduced units and logarithms.

The general formula reduces to 1/tau = sum over boundaries of (D/v) u phi(u), with u = gap/sqrt(v),
because the Hessian's determinant within a plane of unit normal n is det(H) n' H^-1 n. Under a ramp
the chain is taken to follow without lag, and each boundary has its rate of the moment.
"""

import numpy as np
from scipy.special import softmax

from sweep._model.chain import Chain
from sweep._model.ramp import reduced_ramp
from sweep._numerics import Array, Mask
from sweep._reasons import Reason
from sweep.theory._core import lifetimes
from sweep.theory._core.hazard import FOR_MOMENTS, Accuracy, Hazard, integrate, slow_ramp_corners
from sweep.theory._core.laws import Assessed, reasons_where
from sweep.theory._core.prediction import LOWEST_BARRIER, TOO_LOW, Prediction, exponential

LOG_ROOT_TWO_PI = 0.5 * np.log(2 * np.pi)

_OUTRUN = Reason("too fast for Kramers' theory: {:.0%} of chains outlive the barrier")
_FEW = 0.01  # the share of chains that may do so without a word


def log_rates(chain: Chain, gaps: Array) -> Array:
    """By side and bond, at `gaps` with any leading axes; -inf where there is no boundary."""
    springs, multiplicity = chain.springs, chain.multiplicity(gaps)
    u = np.where(multiplicity > 0, gaps, 1) / np.sqrt(springs.variance)
    with np.errstate(divide="ignore"):
        prefactor = np.log(multiplicity * u * springs.diffusion / springs.variance)
    return np.asarray(prefactor - u**2 / 2 - LOG_ROOT_TWO_PI)


def is_too_low(chain: Chain, gaps: Array) -> Mask:
    """Whether the lowest barrier is too low for a rate, at `gaps` with any leading axes."""
    barrier = (gaps**2 / chain.springs.variance).min(axis=(-2, -1)) / 2
    return np.asarray(barrier < LOWEST_BARRIER * (1 - 1e-13))


class KramersLaw:
    """The paper's rate of each bond, against the applied force."""

    def __init__(self, chain: Chain) -> None:
        self.chain = chain

    def log_rates(self, loads: Array) -> Array:
        by_side = log_rates(self.chain, self.chain.gaps_under(loads))
        return np.asarray(np.logaddexp(by_side[:, 0], by_side[:, 1]))

    def doubts(self, gaps: Array) -> dict[Reason, Mask]:
        return {TOO_LOW: is_too_low(self.chain, gaps)}

    def assess(self, loads: Array) -> Assessed:
        reasons = reasons_where(self.doubts(self.chain.gaps_under(loads)))
        return Assessed(self.log_rates(loads), np.ones(len(loads), bool), reasons)


def at_constant_tension(chain: Chain) -> Prediction:
    """The paper's exponential lifetime."""
    logs, _, reasons = KramersLaw(chain).assess(np.array([chain.tension]))
    return exponential(logs[0])._replace(reasons=reasons[0])


def steady_speeds(chain: Chain) -> Array:
    """How fast a ramp would extend each bond, were there no friction."""
    compliance = 1 / chain.springs.k
    return np.asarray(compliance * (chain.loading_rate + chain.speed / compliance.sum()))


def closing_times(chain: Chain, overrun: Array | float = 0.0) -> Array:
    """When, at those speeds, each bond is `overrun` beyond the boundary that it moves towards."""
    return np.asarray((chain.closing_gaps + overrun) / np.abs(steady_speeds(chain)))


class SlowlyPulledChain:
    """One whose rate at each moment is the paper's for the force of that moment."""

    def __init__(self, chain: Chain) -> None:
        self._law, self._ramp = KramersLaw(chain), reduced_ramp(chain)
        self.end = float(closing_times(chain).min()) * (1 - 1e-9)

    def log_rates(self, times: Array) -> Array:
        return self._law.log_rates(self._ramp.force_at(times))

    def hazard(self, accuracy: Accuracy) -> tuple[Hazard, Array]:
        corners = slow_ramp_corners(self.log_rates, self.end)
        return integrate(self.log_rates, corners, self._law.chain.springs.bond_count, accuracy)


def under_ramp(chain: Chain) -> Prediction:
    """The lifetime of a `SlowlyPulledChain`."""
    pulled = SlowlyPulledChain(chain)
    hazard, probability = pulled.hazard(FOR_MOMENTS)
    result = lifetimes.under_ramp(hazard, probability, reduced_ramp(chain))
    if (left := hazard.breaks().chance[-1]) <= _FEW:
        return result._replace(reasons=at_constant_tension(chain).reasons)
    # The rate vanishes with the gap, so these breaks were credited to the other bonds.
    first = closing_times(chain) <= pulled.end * (1 + 2e-9)
    credited = softmax(pulled.log_rates(hazard.times[-1:])[0])
    probability += left * (first / first.sum() - credited)
    return result._replace(
        bond_probability=np.maximum(probability, 0), reasons=(_OUTRUN.with_figures(left),)
    )

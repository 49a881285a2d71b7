"""The paper's theory: Kramers' rate at each boundary, in reduced units and logarithms.

The general formula reduces to 1/tau = sum over boundaries of (D/v) u phi(u), with u = gap/sqrt(v),
because the Hessian's determinant within a plane of unit normal n is det(H) n' H^-1 n. Under a ramp
the chain is taken to follow without lag, and each boundary has its rate of the moment.
"""

import numpy as np

from sweep._model.chain import SIGNS, Chain
from sweep._numerics import Array, shares_of
from sweep.theory._core import hazard
from sweep.theory._core.prediction import LOWEST_BARRIER, TOO_LOW, Prediction, exponential

LOG_ROOT_TWO_PI = 0.5 * np.log(2 * np.pi)

_OUTRUN = 0.01  # the share of chains that may outlive their barrier without a note


def log_rates(chain: Chain, gaps: Array) -> Array:
    """By side and bond, at `gaps` with any leading axes; -inf where there is no boundary."""
    springs, multiplicity = chain.springs, chain.multiplicity(gaps)
    u = np.where(multiplicity > 0, gaps, 1) / np.sqrt(springs.variance)
    with np.errstate(divide="ignore"):
        prefactor = np.log(multiplicity * u * springs.diffusion / springs.variance)
    return np.asarray(prefactor - u**2 / 2 - LOG_ROOT_TWO_PI)


def barrier_note(chain: Chain) -> str:
    return TOO_LOW if chain.harmonic_barrier < LOWEST_BARRIER else ""


def at_constant_tension(chain: Chain) -> Prediction:
    """The paper's exponential lifetime."""
    by_bond = np.logaddexp(*log_rates(chain, chain.gaps))
    return exponential(by_bond)._replace(note=barrier_note(chain))


def steady_speeds(chain: Chain) -> Array:
    """How fast a ramp would extend each bond, were there no friction."""
    compliance = 1 / chain.springs.k
    return np.asarray(compliance * (chain.loading_rate + chain.speed / compliance.sum()))


def closing_times(chain: Chain, margin: Array | float = 0.0) -> Array:
    """When, at those speeds, each bond is `margin` beyond the boundary that it moves towards."""
    return np.asarray((chain.closing_gaps + margin) / np.abs(steady_speeds(chain)))


def under_ramp(chain: Chain) -> Prediction:
    """The lifetime if the rate at each moment is the paper's for the gaps of that moment."""
    speeds, closing = SIGNS * steady_speeds(chain), closing_times(chain)
    end = float(closing.min()) * (1 - 1e-9)

    def hazards(times: Array) -> Array:
        rates = log_rates(chain, chain.gaps - times[:, None, None] * speeds)
        return np.asarray(np.logaddexp(rates[:, 0], rates[:, 1]))

    start = 1e-6 * np.exp(min(np.log(end), at_constant_tension(chain).log_time))
    result = hazard.ramping(hazards, chain, start, end)
    if (left := np.exp(-result.cumulative_hazard[-1])) <= _OUTRUN:
        return result._replace(note=barrier_note(chain))
    # The rate vanishes with the gap, so these breaks were credited to the other bonds.
    first = closing <= end * (1 + 2e-9)
    credited = shares_of(hazards(np.array([end]))[0])
    probability = result.bond_probability + left * (first / first.sum() - credited)
    return result._replace(
        bond_probability=np.maximum(probability, 0),
        note=f"too fast for Kramers' theory: {left:.0%} of chains outlive the barrier",
    )

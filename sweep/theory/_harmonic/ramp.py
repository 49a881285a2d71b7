"""The refined theory under a ramp: the chain's mean motion, plus the same fluctuations.

A gap d(t) follows the lagging mean, and closes at the speed g. The hazard of `refined` gains the
flux that the boundary sweeps up:

    r(t) = phi(u) / (sqrt(v) Phi(u)) ((D + v'/2) max(d, 0) / v / max(2 y dawsn(y), 1) + g)

Phi and the floor of 1 count only as far as they go beyond their values without a ramp, so that the
slowest ramp gives that chain's time at any barrier.
"""

import numpy as np
from scipy import special

from sweep._model.chain import SIGNS, Chain
from sweep._model.ramp import reduced_ramp
from sweep._numerics import Array
from sweep._reasons import Reason
from sweep.theory._core import lifetimes
from sweep.theory._core.hazard import FOR_MOMENTS, Accuracy, Hazard, geometric_corners, integrate
from sweep.theory._core.laws import reasons_where
from sweep.theory._core.prediction import TOO_LOW, Prediction
from sweep.theory._core.spectrum import relaxation, spectrum
from sweep.theory._harmonic import kramers, refined
from sweep.theory._harmonic.kramers import LOG_ROOT_TWO_PI

_OVERRUN = 40  # standard deviations beyond its boundary, where no float is left of a bond's chance
_FEWEST_STEPS = 50  # in a lifetime: the theory leaves out delays of about half a step
_FEW_STEPS = Reason("dt is too long for the refined theory under this ramp")


def _log_density_ratio(u: Array, floor: Array) -> Array:
    """The logarithm of phi(u) / min(Phi(u) / floor, 1), even where both underflow."""
    above = np.maximum(u, 0)
    scaled = special.erfcx(-np.minimum(u, 0) / np.sqrt(2)) * special.ndtr(above)
    return np.asarray(
        -(above**2) / 2 - np.log(np.where(scaled < floor, scaled / floor, 1)) - LOG_ROOT_TWO_PI
    )


class PulledChain:
    """A chain that starts at rest as the ramp begins."""

    def __init__(self, chain: Chain) -> None:
        springs, self._chain = chain.springs, chain
        self._modes, self._coupling = spectrum(springs, chain.dt), refined.coupling(springs)
        self._shift = refined.boundary_shift(chain)
        self._at_once = np.zeros(springs.bond_count)  # the speeds that need no bead to move
        self._at_once[-1] = chain.speed
        self._lag = relaxation(springs, kramers.steady_speeds(chain) - self._at_once)

        u = np.minimum(chain.gaps[: chain.sides] + self._shift, 1e100) / np.sqrt(
            self._modes.settled
        )
        self._least_mass = special.ndtr(u)
        self._least_factor = np.minimum(refined.finite_barrier(u, self._coupling), 1)

    def motion(self, times: Array) -> tuple[Array, Array]:
        """The mean gaps and the speeds at which they close, by time, side and bond."""
        moved, speed = (values[:, None] for values in self._lag.approach(times))
        gaps = self._chain.gaps - SIGNS * (moved + times[:, None, None] * self._at_once)
        return gaps, SIGNS * (speed + self._at_once)

    def log_rates(self, times: Array) -> Array:
        """The logarithm of r(t), by time and bond."""
        chain, sides, (gaps, closing) = self._chain, self._chain.sides, self.motion(times)
        v, growth = (values[:, None] for values in self._modes.growth(times))
        root = np.sqrt(v)
        u = np.clip((gaps[:, :sides] + self._shift) / root, -1e100, 1e100)
        ahead = np.maximum(u, 0)
        factor = np.maximum(refined.finite_barrier(ahead, self._coupling), self._least_factor)
        flux = (chain.springs.diffusion + growth / 2) * ahead / root / factor + closing[:, :sides]
        with np.errstate(divide="ignore"):
            logs = np.log(chain.multiplicity(gaps)[:, :sides] * np.maximum(flux, 1e-300) / root)
        logs += _log_density_ratio(u, self._least_mass)
        return np.asarray(np.logaddexp.reduce(logs, axis=1))

    def hazard(self, accuracy: Accuracy) -> tuple[Hazard, Array]:
        chain = self._chain
        # No bond moves faster than the wall, or than two free beads under the force.
        gap = float(chain.gaps.min()) / 100
        drift = gap / abs(chain.speed) if chain.speed else np.sqrt(gap / abs(chain.loading_rate))
        overrun = self._shift + _OVERRUN * np.sqrt(self._modes.settled)
        end = float(kramers.closing_times(chain, overrun).min()) + 3 / self._modes.slowest
        corners = geometric_corners(min(refined.earliest_break(chain), drift), end)
        return integrate(self.log_rates, corners, chain.springs.bond_count, accuracy)


def under_ramp(chain: Chain) -> Prediction:
    """The lifetime of a `PulledChain`."""
    pulled = PulledChain(chain)
    result = lifetimes.under_ramp(*pulled.hazard(FOR_MOMENTS), reduced_ramp(chain))
    if (mean := np.exp([result.log_time])) < _FEWEST_STEPS * chain.dt:
        return result._replace(reasons=(_FEW_STEPS,))
    if kramers.is_too_low(chain, chain.gaps):
        return result._replace(reasons=(TOO_LOW,))
    long_step = refined.step_is_too_long(chain, np.maximum(pulled.motion(mean)[0], 1e-9))
    return result._replace(reasons=reasons_where({refined.LONG_STEP: long_step})[0])

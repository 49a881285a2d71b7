"""An anharmonic or inertial chain under a slow ramp: each bond breaks at its rate of the moment.

From a rate to a mean force: `GeneralLaw` gives ln k_n(F), `integrate` sums that along the
`Ramp`, and `lifetimes.under_ramp` takes the moments. The refined theory then integrates once more,
with the lag of each bond's tension as it is at the mean time.

A ramp that is s times as fast has 1/s of the hazard at each force. So for p(F), one law and one
integral serve all the speeds of a chain. Times are then those at which the chain's own, slowest
ramp reaches a force. A lag is a true duration, and so counts s times as much in those.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import laguerre

from sweep._model.chain import Chain
from sweep._model.ramp import reduced_ramp
from sweep._numerics import Array, Indices, Mask, log_sums
from sweep._reasons import Reason, Reasons
from sweep.theory._core import lifetimes
from sweep.theory._core.hazard import FOR_MOMENTS, FOR_TAILS, Accuracy, integrate, slow_ramp_corners
from sweep.theory._core.interpolation import sampled
from sweep.theory._core.laws import Assessed, in_blocks, reasons_where
from sweep.theory._core.prediction import LOWEST_BARRIER, Prediction, unknown
from sweep.theory._general import constant_tension
from sweep.theory._general.breaking import NO_SADDLE, STALLS, Breaking, barrier
from sweep.theory._general.lag import drag_lags, lagging_rates, whole_lag
from sweep.theory._general.law import GeneralLaw
from sweep.theory._harmonic.kramers import closing_times

TOO_FAST = Reason("the ramp is too fast for a theory of rates at fixed tensions: simulate it")
SEVERAL_WAITS = Reason(
    "a bond waits in more than one well, so one rate does not give the distribution of the forces"
)
_NO_SLACK = Reason(
    "this closed chain has too little slack to reach b at any tension: lower b, or simulate it"
)
_UNFOLDS = Reason("a table has two lengths at one tension, so the wall sets no force: simulate it")
_FAST = Reason("the ramp is fast for the theory: the chain lags it by about {:.0%} of its lifetime")

_NOTED_LAG, _MOST_LAG = 0.03, 0.25  # shares of the lifetime
_MOST_LEFT = 0.1  # the share of chains that may outlive their barrier
_LONG_WAIT = 0.03  # in a further well, as a share of the lifetimes' width
_SHARES = np.array([1e-4, 1e-2, 0.5, 0.99])  # of the breaks: the times at which that wait counts
_LONG_DELAY = 0.2  # in ln(mean time): a shorter delay is not worth a second theory to cap it
_LAG_ROOM = 15.0  # by which the greatest lag may lower ln H
_SLIGHT_LAG = 1e-12  # of the lifetime: it changes no digit that matters
_EARLIER, _WEIGHTS = laguerre.laggauss(8)  # e-folds of the hazard before a time


def _end(chain: Chain) -> float:
    """The time just before the first bond comes to rest at b, or can carry no more."""
    if chain.kind.harmonic:
        return float(closing_times(chain).min()) * (1 - 1e-6)
    rise = chain.spare_tension.min() * (1 - 1e-4)
    if chain.loading_rate:
        return float(rise / chain.loading_rate)
    return float(reduced_ramp(chain).time_at(chain.tension + rise))


@lru_cache(maxsize=4)
def _law_along(chain: Chain, refined: bool) -> Callable[[Array], Array]:
    last = reduced_ramp(chain).smooth_force_at(np.array(_end(chain)))
    return GeneralLaw(chain, refined).between(chain.tension, float(last))


class _AtMeanTime(NamedTuple):
    """How the chain breaks at the mean time of each of several ramps, without their lag."""

    assessed: Assessed  # of that time
    breaking: Breaking
    lag: Array


class SlowRamps:
    """One chain under its own ramp, and under ramps that are `speedups` times as fast."""

    def __init__(self, chain: Chain, refined: bool, accuracy: Accuracy = FOR_MOMENTS) -> None:
        self.chain, self._refined, self.ramp = chain, refined, reduced_ramp(chain)
        self._force_at = self.ramp.smooth_force_at
        # The law does not depend on the ramp's speed, so all speeds share one in the cache.
        directions = {name: np.sign(getattr(chain, name)) for name in ("loading_rate", "speed")}
        self._law = _law_along(replace(chain, **directions), refined)
        self._corners = slow_ramp_corners(self.log_rates, _end(chain))
        self.hazard, self._probability = integrate(
            self.log_rates, self._corners, chain.springs.bond_count, accuracy
        )

    def log_rates(self, times: Array) -> Array:
        """By time and bond, without any lag. After the end they stay as they are."""
        return self._law(self._force_at(times))

    def _has_several_waits(self, speedups: Array, widths: Array) -> Mask:
        """Whether a table's further wells hold a bond for long, at any force where chains break."""
        if not self.chain.kind.tabulated:
            return np.zeros(len(speedups), bool)
        times = self.hazard.time_at(np.log(np.outer(-np.log1p(-_SHARES), speedups)))
        wait = np.max([Breaking(self.chain, self._force_at(row)).wait for row in times], axis=0)
        slowness = 1 + self.chain.mass * self.chain.bonds.stiffness().max()  # with weak friction
        return np.asarray(wait * slowness > _LONG_WAIT * widths / speedups)

    def _limits(self, speedups: Array, breaking: Breaking, lagging: Array) -> list[Reasons]:
        """Why each ramp is beyond the theory, if it is. `lagging` is a share of the lifetime."""
        outlives = self.hazard.log_total - np.log(speedups) < np.log(-np.log(_MOST_LEFT))
        last_force = self.ramp.force_at(self.hazard.end)
        keeps_barrier = outlives.any() and barrier(self.chain, last_force) > LOWEST_BARRIER
        limits = {
            _UNFOLDS: self.chain.force_is_unknown,
            _NO_SLACK: outlives & keeps_barrier,
            TOO_FAST: outlives | (lagging > _MOST_LAG),
            STALLS: breaking.stalls,
            NO_SADDLE: not self._refined and breaking.lacks_saddle,
        }
        return [reasons[:1] for reasons in reasons_where(limits)]

    def at_mean_time(self, speedups: Array) -> _AtMeanTime:
        breaks = self.hazard.breaks(-np.log(speedups))
        mean, width = breaks.moments(breaks.times)
        breaking = Breaking(self.chain, self._force_at(mean))
        lag, lifetime = whole_lag(breaking), mean / speedups
        limits = self._limits(speedups, breaking, lagging := lag / lifetime)
        doubts = breaking.doubts() | {_FAST: lagging > _NOTED_LAG}
        doubts[SEVERAL_WAITS] = self._has_several_waits(speedups, width)
        if self._refined:
            doubts |= breaking.doubts_of_slide(np.log(lifetime + lag))
        reasons = [
            limit or tuple(why.with_figures(share) if why == _FAST else why for why in doubted)
            for limit, doubted, share in zip(limits, reasons_where(doubts), lagging, strict=True)
        ]
        holds = np.array([not limit for limit in limits])
        return _AtMeanTime(Assessed(np.log(mean)[:, None], holds, reasons), breaking, lag)

    def _drag_lags(self, mean_times: Array) -> Array:
        """By ramp and bond."""
        stiffness = self.chain.bonds.stiffness_under(self._force_at(mean_times))
        return drag_lags(self.chain, 1 / stiffness)

    def without_lag(self) -> Prediction:
        return lifetimes.under_ramp(self.hazard, self._probability, self.ramp)

    def prediction(self, found: _AtMeanTime) -> Prediction:
        """For the chain's own ramp, from what was found at its mean time."""
        (log_mean,), (holds,), (reasons,) = found.assessed
        bonds, lag = self.chain.springs.bond_count, float(found.lag[0])
        if not holds:
            return unknown(bonds, *reasons)
        (lags,) = self._drag_lags(np.exp(log_mean))
        if not self._refined or np.abs(lags).max() < _SLIGHT_LAG * np.exp(log_mean):
            return self.without_lag()._replace(reasons=reasons, lag=lag)
        corners = self._corners.copy()
        corners[-1] += max(lags.max(), 0)
        lagging = integrate(
            lambda times: lagging_rates(self.log_rates, times, lags), corners, bonds
        )
        drag = float(found.breaking.mean(np.abs(lags))[0])
        result = lifetimes.under_ramp(*lagging, self.ramp)
        return result._replace(reasons=reasons, lag=abs(lag - drag), drag_lag=drag)

    def _with_lags(self, times: Array, lags: Array) -> tuple[Array, Array]:
        """ln h at these times, each with its own row of lags, and the log of their factor on H.

        This spares `prediction`'s second integral. With t' = t exp(-x H / (h t)), the integrand of
        H falls nearly as exp(-x). So Laguerre's rule in x gives H with the lags and without, and
        its error all but cancels in their ratio.
        """
        log_rate = log_sums(self.log_rates(times))
        if not self._refined:
            return log_rate, np.zeros(len(times))
        log_integral = self.hazard.log_integral(times)
        e_fold = np.exp(np.clip(log_integral - log_rate - np.log(times), -30, 0))  # of ln t
        back = np.outer(e_fold, _EARLIER)
        earlier = np.column_stack([times, times[:, None] * np.exp(-back)])
        lagging = log_sums(lagging_rates(self.log_rates, earlier, lags[:, None]))
        unlagged = log_sums(self.log_rates(earlier[:, 1:].ravel())).reshape(back.shape)
        log_weights = np.log(_WEIGHTS) + _EARLIER - back
        log_factor = log_sums(lagging[:, 1:] + log_weights) - log_sums(unlagged + log_weights)
        return lagging[:, 0], log_factor

    def force_densities(self, speedups: Array, ramp_of_force: Indices, forces: Array) -> Assessed:
        """ln p at each force, and the assessment of each ramp. The `speedups` rise."""

        def assess(some: Indices) -> Assessed:
            return in_blocks(lambda i: self.at_mean_time(speedups[i]).assessed, some, self.chain)

        log_means, holds, reasons = sampled(assess, np.log(speedups))

        def rates_at(some: Indices, times: Array) -> tuple[Array, Array]:
            ramps, times = ramp_of_force[some], np.maximum(times, 1e-9 * self.hazard.start)
            lags = self._drag_lags(np.exp(log_means[ramps, 0])) * speedups[ramps, None]
            log_rate, log_factor = np.array(self._with_lags(times, lags)) - np.log(speedups[ramps])
            return log_rate, log_factor

        one_ramp = len(speedups) == 1
        logs = lifetimes.log_force_densities(self.ramp, self.hazard, forces, rates_at, one_ramp)
        return Assessed(logs, holds, reasons)


def force_densities(
    chain: Chain, refined: bool, speedups: Array, ramp_of_force: Indices, forces: Array
) -> Assessed:
    """`SlowRamps.force_densities`, with an integral that reaches the far tail of the fastest."""
    accuracy = FOR_TAILS._replace(largest=FOR_TAILS.largest + _LAG_ROOM + np.log(speedups[-1]))
    return SlowRamps(chain, refined, accuracy).force_densities(speedups, ramp_of_force, forces)


def langer(chain: Chain) -> Prediction:
    """The lifetime with Langer's rates."""
    ramps = SlowRamps(chain, refined=False)
    return ramps.prediction(ramps.at_mean_time(np.ones(1)))


def _rough_log_time(ramps: SlowRamps, unlagged: Prediction, found: _AtMeanTime) -> float:
    """From the lifetime without any lag. A chain that outlives its barrier is dragged to b."""
    chain = ramps.chain
    (gap,) = found.breaking.mean(np.minimum(chain.gaps[: chain.sides], 1e6))
    time, left = np.exp(unlagged.log_time), ramps.hazard.breaks().chance[-1]
    if chain.speed:
        drag = gap / abs(chain.speed)
        time = max(time, left * drag)
        # The friction of so many beads is the rupture force. The pull reaches them by diffusion.
        beads = abs((unlagged.mean_force - chain.tension) / chain.speed)
        if beads < chain.springs.M:
            time = min(time, drag + beads**2)
    else:
        rate = abs(chain.loading_rate)
        drag = np.sqrt(2 * gap / rate) + np.cbrt(6 * chain.mass * gap / rate)
        time += max(left * drag, min(found.lag[0], drag))
    rough = float(np.log(time))
    if chain.loading_rate > 0 and rough > unlagged.log_time + _LONG_DELAY:
        # However far the tension lags, the chain lasts no longer than it would without the ramp.
        return min(rough, constant_tension.refined(chain)[1])
    return rough


def refined(chain: Chain) -> tuple[Prediction, float]:
    """The refined theory's prediction, and a rough log mean time that is never NaN."""
    ramps = SlowRamps(chain, refined=True)
    found, unlagged = ramps.at_mean_time(np.ones(1)), ramps.without_lag()
    rough = _rough_log_time(ramps, unlagged, found)
    # A break that friction forces before its time is nearly certain to come then.
    spread = unlagged.std_time / np.exp(unlagged.log_time)
    spread *= np.exp(min(rough - unlagged.log_time, 0))
    result = ramps.prediction(found)
    if np.isnan(result.log_time):  # the place of b still matters to a simulation
        (of_slide,) = reasons_where(found.breaking.doubts_of_slide(rough))
        result = result._replace(reasons=result.reasons + of_slide)
    result = result._replace(
        rough_spread=float(min(spread, 1)),
        short_of_top=bool(found.breaking.short_of_top[0]),
        stalls=bool(found.breaking.stalls[0]),
    )
    return result, rough

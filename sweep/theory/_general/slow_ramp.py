"""Smooth bonds, or beads with mass, under a slow ramp: each breaks at its rate of the moment."""

from collections.abc import Callable

import numpy as np

from sweep._model.chain import Chain
from sweep._model.springs import Array
from sweep.theory._core import hazard as _hazard
from sweep.theory._core.prediction import LOWEST_BARRIER, Prediction, unknown
from sweep.theory._general import escape as _escape
from sweep.theory._general.constant_tension import NO_SADDLE, STALLS, State, barrier, by_bond
from sweep.theory._general.landscape import kinds_of
from sweep.theory._harmonic import ramp as _ramp

_TOO_FAST = "the ramp is too fast for a theory of rates at fixed tensions: simulate it"
_HOLDS = "this closed chain has too little slack to reach b at any tension: lower b, or simulate it"
_FAST = "the ramp is fast for the theory: the chain lags it by about {:.0%} of its lifetime"
_NOTED, _HOPELESS = 0.03, 0.25  # delays, as shares of the lifetime
_MOST_LEFT = 0.1  # the share of chains that may outlive their barrier
_BLOCK = 256  # tensions times kinds of bond at once


def _end(chain: Chain) -> float:
    """Just before the first bond comes to rest at b, or can carry no more."""
    if not chain.smooth:
        return _ramp.closing_time(chain) * (1 - 1e-6)
    U, k = chain.potential, chain.springs.k
    force = (k * U.force(np.minimum(chain.rest + chain.gaps[0], U.inflection))).min()
    rise = float(force - chain.tension) * (1 - 1e-4)
    if chain.loading_rate:
        return rise / chain.loading_rate
    return float((U.rest((chain.tension + rise) / k) - chain.rest).sum()) / chain.speed


def _shares(chain: Chain, tensions: Array) -> Array:
    moved = 0 if chain.smooth else (tensions[:, None, None] - chain.tension) / chain.springs.k
    return _ramp.shares(chain, chain.gaps[None] - np.array([[1], [-1]]) * moved)


def _follow(chain: Chain, log_rates: Callable[[Array], Array]) -> tuple[Prediction, State]:
    """Also the state at the mean time."""
    rows = max(1, _BLOCK // len(kinds_of(chain).k))

    def hazards(times: Array) -> Array:
        tensions = chain.force_at(times)
        logs = np.concatenate([log_rates(tensions[i:][:rows]) for i in range(0, len(times), rows)])
        return by_bond(logs, _shares(chain, tensions)[:, : logs.shape[1]])

    end = _end(chain)
    start = 1e-4 * np.exp(min(np.log(end), -hazards(np.zeros(1)).max()))
    result = _hazard.ramping(hazards, chain, start / chain.springs.bonds, end)
    tension = chain.force_at(np.exp([result.log_time]))
    return result, State(chain, float(tension[0]), _shares(chain, tension)[0])


def _delay(state: State) -> float:
    """By how long the bonds that break lag the ramp, once friction and the pull are in balance."""
    chain, compliance = state.chain, 1 / state.stiffness
    speeds = np.cumsum(compliance)  # of the beads, for a unit rise of the tension
    if not chain.springs.anchored:
        speeds -= speeds.sum() / chain.springs.M
    lag = np.cumsum(speeds[::-1])[::-1]
    if chain.springs.closed:
        lag -= lag @ compliance / compliance.sum()
    own = chain.mass + compliance / chain.springs.diffusion + state.faces.transit
    return state.mean(np.abs(lag) + own) + (0 if state.stalls else state.slide)


def _judged(result: Prediction, state: State) -> Prediction:
    bonds, lag = state.chain.springs.bonds, _delay(state)
    delay = lag / np.exp(result.log_time)
    outlives = np.exp(-result.exposure[-1]) > _MOST_LEFT
    if outlives and barrier(state.chain, state.chain.force_at(result.times[-1])) > LOWEST_BARRIER:
        return unknown(bonds, _HOLDS)
    if outlives or delay > _HOPELESS:
        return unknown(bonds, _TOO_FAST)
    if state.stalls:
        return unknown(bonds, STALLS)
    notes = (state.note, _FAST.format(delay) * bool(delay > _NOTED))
    return result._replace(note="; ".join(filter(None, notes)), lag=lag)


def langer(chain: Chain) -> Prediction:
    kinds = kinds_of(chain)

    def log_rates(tensions: Array) -> Array:
        """A saddle may appear only on the way. Until then the uniform formula stands in."""
        logs = _escape.langer(chain, kinds, tensions)
        if (lacking := np.isnan(logs).any(axis=(1, 2))).any():
            other = _escape.uniform(chain, kinds, tensions[lacking]).log_rate
            logs[lacking] = np.where(np.isnan(logs[lacking]), other, logs[lacking])
        return logs

    result, state = _follow(chain, log_rates)
    result = _judged(result, state)
    if not np.isnan(result.log_time) and state.langer() is None:
        return unknown(chain.springs.bonds, NO_SADDLE)
    return result


def refined(chain: Chain) -> tuple[Prediction, float]:
    """Also a rough logarithm of the mean time, which is never NaN."""
    kinds = kinds_of(chain)
    result, state = _follow(chain, lambda f: _escape.uniform(chain, kinds, f).log_rate)

    # A chain that outlives its barrier must still be dragged to b.
    time, gap = np.exp(result.log_time), state.mean(np.minimum(chain.gaps[: len(kinds.of)], 1e6))
    left = np.exp(-result.exposure[-1])
    if chain.speed:
        drag = gap / abs(chain.speed)
        with np.errstate(over="ignore"):  # by then friction alone has loaded the last bond
            loaded = np.square((result.mean_force - chain.tension) / chain.speed)
        time = min(max(time, left * drag), drag + loaded)
    else:
        rate = abs(chain.loading_rate)
        drag = np.sqrt(2 * gap / rate) + np.cbrt(6 * chain.mass * gap / rate)
        time += max(left * drag, min(_delay(state), drag))
    rough = float(np.log(time))
    return state.with_role_of_b(_judged(result, state), rough), rough

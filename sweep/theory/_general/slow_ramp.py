"""An anharmonic or inertial chain under a slow ramp: each bond breaks at its rate of the moment."""

from collections.abc import Callable

import numpy as np

from sweep._model.chain import SIGNS, Chain
from sweep._numerics import Array
from sweep._text import joined_notes
from sweep.theory._core import hazard
from sweep.theory._core.prediction import LOWEST_BARRIER, Prediction, unknown
from sweep.theory._general import constant_tension, escape
from sweep.theory._general.constant_tension import NO_SADDLE, STALLS, Breaking, barrier, by_bond
from sweep.theory._general.landscape import distinct_boundaries
from sweep.theory._harmonic.kramers import closing_times

TOO_FAST = "the ramp is too fast for a theory of rates at fixed tensions: simulate it"
SEVERAL_WAITS = (
    "a bond waits in more than one well, so one rate does not give the distribution of the forces"
)
_HOLDS = "this closed chain has too little slack to reach b at any tension: lower b, or simulate it"
_UNFOLDS = "a table has two lengths at one tension, so the wall sets no force: simulate it"
_FAST = "the ramp is fast for the theory: the chain lags it by about {:.0%} of its lifetime"
_NOTED_LAG, _MOST_LAG = 0.03, 0.25  # shares of the lifetime
_LONG_WAIT = 0.03  # in a further well, as a share of the lifetimes' width
_SHARES = np.array([1e-4, 1e-2, 0.5, 0.99])  # of the breaks: the times at which that wait counts
_LONG_DELAY = 0.2  # in ln(mean time): a shorter delay is not worth a second theory to cap it
_SLIGHT_LAG = 1e-4  # of the lifetimes' width: not worth a correction
_MOST_LEFT = 0.1  # the share of chains that may outlive their barrier
_NEVER = -1e300  # the logarithm of an unbreakable bond's hazard, in a form that 0 can multiply
_BLOCK = 256  # forces times groups of boundaries that are held in memory at once


def _end(chain: Chain) -> float:
    """The time just before the first bond comes to rest at b, or can carry no more."""
    if chain.kind.harmonic:
        return float(closing_times(chain).min()) * (1 - 1e-6)
    bonds = chain.bonds
    rise = float((bonds.greatest_until(bonds.rest + chain.gaps[0]) - bonds.tension).min()) * (
        1 - 1e-4
    )
    if chain.loading_rate:
        return rise / chain.loading_rate
    return float((bonds.under(chain.tension + rise).rest - bonds.rest).sum()) / chain.speed


def _multiplicity(chain: Chain, forces: Array) -> Array:
    """`Chain.multiplicity` under each force. Only harmonic bonds have boundaries in pairs."""
    if not chain.kind.harmonic:
        return chain.multiplicity()[None]
    moved = (forces[:, None, None] - chain.tension) / chain.springs.k
    return chain.multiplicity(chain.gaps - SIGNS * moved)


def _hazards(chain: Chain, log_rates: Callable[[Array], Array]) -> hazard.Hazards:
    """Each bond's hazard if it has these rates at each force, and does not lag the ramp."""
    rows = max(1, _BLOCK // len(distinct_boundaries(chain).gap))

    def hazards(times: Array) -> Array:
        forces = chain.force_at(times)
        logs = np.concatenate([log_rates(forces[i:][:rows]) for i in range(0, len(times), rows)])
        return by_bond(logs, _multiplicity(chain, forces)[:, : logs.shape[1]])

    return hazards


def _lifetime(chain: Chain, hazards: hazard.Hazards, end: float) -> Prediction:
    start = 1e-4 * np.exp(min(np.log(end), -hazards(np.zeros(1)).max()))
    return hazard.ramping(hazards, chain, start / chain.springs.bond_count, end)


def _follow(chain: Chain, hazards: hazard.Hazards) -> tuple[Prediction, Breaking]:
    """The lifetime with these hazards, and how the chain breaks at its mean time."""
    result = _lifetime(chain, hazards, _end(chain))
    tension = chain.force_at(np.exp([result.log_time]))
    return result, Breaking(chain, float(tension[0]), _multiplicity(chain, tension)[0])


def _lagging(chain: Chain, hazards: hazard.Hazards, lags: Array) -> Prediction:
    """The lifetime if each bond feels the force of so much earlier.

    The logarithm of its hazard is interpolated between those at the least and the greatest lag.
    The lags build up with the slowest relaxation, which takes about as long as they span.
    """
    end, least, most = _end(chain), min(lags.min(), 0), max(lags.max(), 0)
    towards_most = (lags - least) / (most - least)

    def lagging_hazards(times: Array) -> Array:
        built_up = -np.expm1(-times / (most - least))
        least_lagged, most_lagged = (
            np.maximum(hazards((times - lag * built_up).clip(0, end)), _NEVER)
            for lag in (least, most)
        )
        return np.asarray((1 - towards_most) * least_lagged + towards_most * most_lagged)

    return _lifetime(chain, lagging_hazards, end + most)


def _compliance(breaking: Breaking) -> Array:
    """Each bond's gain in length for a gain in tension. A table may have gained much earlier on."""
    chain, own = breaking.chain, 1 / breaking.stiffness
    if not chain.kind.tabulated or breaking.forces[0] <= chain.tension:
        return own
    forces, alike = np.linspace(chain.tension, breaking.forces[0], 33)[:, None], chain.bonds.alike
    rests = chain.bonds[alike.first].under(forces).rest
    secant = ((rests[-1] - rests[:-1]) / (forces[-1] - forces[:-1])).max(axis=0)
    return np.where(chain.bonds.tabulated, np.maximum(own, secant[alike.of]), own)


def _drag_lags(chain: Chain, compliance: Array) -> Array:
    """By how long each bond's tension lags the ramp, once friction and the pull are in balance.

    Between walls the bonds near the moving one lead it, and their lag is negative.
    """
    speeds = np.cumsum(compliance)  # of the beads, for a unit rise of the tension
    if not chain.springs.anchored:
        speeds -= speeds.sum() / chain.springs.M
    lags = np.cumsum(speeds[::-1])[::-1]
    if chain.springs.closed:
        lags -= lags @ compliance / compliance.sum()
    return np.asarray(lags)


def _lag(breaking: Breaking) -> float:
    """By how long a break lags the ramp: by drag, and as the bond follows, crosses and slides."""
    chain, compliance = breaking.chain, _compliance(breaking)
    own = chain.mass + compliance / chain.springs.diffusion + breaking.escapes.transit
    drag = np.abs(_drag_lags(chain, compliance))
    return breaking.mean(drag + own) + (0 if breaking.stalls else breaking.slide)


def _has_several_waits(result: Prediction, chain: Chain) -> bool:
    """Whether a table's further wells hold a bond for long, at any force at which chains break."""
    if not chain.kind.tabulated:
        return False
    forces = chain.force_at(result.time_when(_SHARES)).tolist()
    wait = max(Breaking(chain, force, chain.multiplicity()).wait for force in forces)
    slowness = 1 + chain.mass * chain.bonds.stiffness().max()  # at worst, with weak friction
    return bool(wait * slowness > _LONG_WAIT * result.std_time)


def _with_notes(result: Prediction, breaking: Breaking) -> Prediction:
    """The prediction with its notes and its lag, or NaN where the ramp is beyond the theory."""
    bonds, lag = breaking.chain.springs.bond_count, _lag(breaking)
    if breaking.chain.force_is_unknown:
        return unknown(bonds, _UNFOLDS)
    share = lag / np.exp(result.log_time)
    outlives = np.exp(-result.cumulative_hazard[-1]) > _MOST_LEFT
    if (
        outlives
        and barrier(breaking.chain, breaking.chain.force_at(result.times[-1])) > LOWEST_BARRIER
    ):
        return unknown(bonds, _HOLDS)
    if outlives or share > _MOST_LAG:
        return unknown(bonds, TOO_FAST)
    if breaking.stalls:
        return unknown(bonds, STALLS)
    fast = _FAST.format(share) if share > _NOTED_LAG else ""
    waits = _has_several_waits(result, breaking.chain)
    note = joined_notes(breaking.note, fast, SEVERAL_WAITS if waits else "")
    return result._replace(note=note, lag=lag, several_waits=waits)


def _with_drag(result: Prediction, hazards: hazard.Hazards, breaking: Breaking) -> Prediction:
    """`result`, corrected for the lags that friction along the chain causes."""
    lags = _drag_lags(breaking.chain, 1 / breaking.stiffness)
    if np.isnan(result.log_time) or np.abs(lags).max() < _SLIGHT_LAG * result.std_time:
        return result
    drag = breaking.mean(np.abs(lags))
    lagging = _lagging(breaking.chain, hazards, lags)
    lagging = lagging._replace(note=result.note, several_waits=result.several_waits)
    return lagging._replace(lag=abs(result.lag - drag), drag_lag=drag)


def langer(chain: Chain) -> Prediction:
    """The lifetime with Langer's rates."""
    groups = distinct_boundaries(chain)

    def log_rates(forces: Array) -> Array:
        """A saddle may appear only on the way. Until then the uniform formula stands in."""
        logs = escape.langer(chain, groups, forces)
        if (lacking := np.isnan(logs).any(axis=(1, 2))).any():
            other = escape.uniform(chain, groups, forces[lacking]).log_rate
            logs[lacking] = np.where(np.isnan(logs[lacking]), other, logs[lacking])
        return logs

    result, breaking = _follow(chain, _hazards(chain, log_rates))
    result = _with_notes(result, breaking)
    if not np.isnan(result.log_time) and breaking.langer() is None:
        return unknown(chain.springs.bond_count, NO_SADDLE)
    return result


def refined(chain: Chain) -> tuple[Prediction, float]:
    """The refined theory's prediction, and a rough log mean time that is never NaN.

    Unlike Langer's, it follows the lag of each bond's tension.
    """
    groups = distinct_boundaries(chain)
    hazards = _hazards(chain, lambda f: escape.uniform(chain, groups, f).log_rate)
    result, breaking = _follow(chain, hazards)

    # A chain that outlives its barrier must still be dragged to b.
    time, gap = np.exp(result.log_time), breaking.mean(np.minimum(chain.gaps[: chain.sides], 1e6))
    left = np.exp(-result.cumulative_hazard[-1])
    if chain.speed:
        drag = gap / abs(chain.speed)
        with np.errstate(over="ignore"):  # by then friction alone has loaded the last bond
            loaded = np.square((result.mean_force - chain.tension) / chain.speed)
        time = min(max(time, left * drag), drag + loaded)
    else:
        rate = abs(chain.loading_rate)
        drag = np.sqrt(2 * gap / rate) + np.cbrt(6 * chain.mass * gap / rate)
        time += max(left * drag, min(_lag(breaking), drag))
    rough = float(np.log(time))
    if chain.loading_rate > 0 and rough > result.log_time + _LONG_DELAY:
        # However far the tension lags, the chain lasts no longer than it would without the ramp.
        rough = min(rough, constant_tension.refined(chain)[1])
    # A break that friction forces before its time is nearly certain to come then.
    spread = result.std_time / np.exp(result.log_time) * np.exp(min(rough - result.log_time, 0))
    found = _with_drag(_with_notes(result, breaking), hazards, breaking)
    return breaking.with_role_of_b(found._replace(rough_spread=float(min(spread, 1))), rough), rough

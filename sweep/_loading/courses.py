"""What a sample goes through, and when it is looked at: a steady flow, or pulses."""

import math
from collections.abc import Callable
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from sweep import _values as v
from sweep._errors import InputError
from sweep._loading.histories import read_history
from sweep._numerics import Array
from sweep._units.dimensions import TIME
from sweep._units.quantities import bare_value
from sweep.theory._core.exposure import History

_MOST_TIMES, _MOST_STRENGTHS, _MOST_CYCLES = 1000, 100, 10**18
_LATEST, _WIDEST = 1e200, 1e60  # the latest time, and that over the earliest
_TIME_BITS = 30  # to which the earliest time is resolved
_STRAIGHT = 2e-5  # of the flow: a corner that lies closer to a line is not needed
_ROUNDS = 40  # in the search for those that are


class Course(NamedTuple):
    """A pulse, times each factor with its chance. It is made of so many `steps`."""

    history: History
    factors: Array
    chances: Array
    steps: int
    counts: list[int]  # of steps, after which the sample is looked at

    @property
    def greatest_flow(self) -> float:
        return float(self.history.loads.max() * self.factors.max())

    @property
    def earliest(self) -> float:
        """The share of a pulse after which the sample is first looked at, or else 1."""
        return min(min(filter(None, self.counts), default=self.steps) / self.steps, 1)

    @property
    def duration(self) -> float:
        return float(np.ptp(self.history.times)) * max(*self.counts, 1) / self.steps


def _listed(name: str, given: Any, parse: Callable[[Any], Any]) -> list[Any]:
    values = v.as_tuple(v.parsed(name, v.axis(parse), given))
    if len(values) > _MOST_TIMES:
        raise InputError(f"{name}: has more values than the limit of {_MOST_TIMES:,}")
    return list(values)


def read_times(given: Any, si: bool) -> list[float]:
    times = _listed("times", bare_value("times", given, TIME, "the source", si), v.not_negative)
    if max(times) > _LATEST:
        raise InputError(f"times: go beyond the limit of {_LATEST:g}")
    if max(times) > _WIDEST * min(filter(None, times), default=1):
        raise InputError(f"times: span a factor above the limit of {_WIDEST:g}: leave some out")
    return times


def steady(flow: float, times: list[float]) -> Course:
    """The latest time as one pulse, in steps so short that each time is a whole number of them."""
    latest = max(times) or 1.0
    span = latest / min(filter(None, times), default=latest)
    steps = 2 ** (_TIME_BITS + math.ceil(math.log2(span)))
    counts = [round(Fraction(time / latest) * steps) for time in times]
    history = History(np.array([0, latest]), np.full(2, flow))
    return Course(history, np.ones(1), np.ones(1), steps, counts)


def _strengths(given: Any) -> tuple[Array, Array]:
    """The factors and their chances. What those lack of 1 is the chance of no flow at all."""
    if not (hasattr(given, "items") and 0 < len(given) <= _MOST_STRENGTHS):
        raise InputError(
            f"strengths: needs a mapping of up to {_MOST_STRENGTHS} factors to their chances, as "
            f"in {{0.5: 0.9, 1: 0.1}}, not {given!r:.60}"
        )
    factors = [v.parsed("strengths: a factor", v.within(0, 1e9), x) for x, _ in given.items()]
    chances = [v.parsed("strengths: a chance", v.within(0, 1), x) for _, x in given.items()]
    if (rest := 1 - sum(chances)) < -1e-6:
        raise InputError(f"strengths: the chances add up to {1 - rest:.7g}: make that 1 or less")
    every = np.array([[*factors, 0], [*chances, rest if rest > 1e-12 else 0]])
    kept_factors, kept_chances = every[:, every[1] > 0]
    return kept_factors, kept_chances / kept_chances.sum()


def _thinned(history: History) -> History:
    """Without the corners that lie on lines between others, by Douglas and Peucker's method."""
    times, flows = history
    tolerance = _STRAIGHT * np.maximum(flows, flows.max() / 100) + 1e-300
    kept = np.array([0, len(times) - 1])
    for _ in range(_ROUNDS):
        misses = np.abs(np.interp(times, times[kept], flows[kept]) - flows) / tolerance
        worst = np.repeat(np.maximum.reduceat(misses, kept), np.diff(kept, append=len(times)))
        if not (needed := (misses == worst) & (misses > 1)).any():
            break
        kept = np.union1d(kept, np.flatnonzero(needed))
    else:
        return history
    return History(times[kept], flows[kept])


def pulses(history: Any, cycles: Any, strengths: Any, si: bool) -> Course:
    load, read = read_history(history, si)
    if load != "flow":
        raise InputError("history: nothing pulls a fragment's ends: give flow, and no tension")
    counts = _listed("cycles", 1 if cycles is None else cycles, v.whole(0, _MOST_CYCLES))
    factors, chances = _strengths({1: 1} if strengths is None else strengths)
    return Course(_thinned(read), factors, chances, 1, counts)

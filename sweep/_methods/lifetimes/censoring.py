"""Where the exponential tail of censored lifetimes begins, and whether the data bear it out.

The mean of a censored cell rests on a constant hazard from some time on. The theory proposes that
time, and a score test for a trend in the hazard (Cox and Lewis's) checks it against the breaks.
"""

from typing import NamedTuple

import numpy as np

from sweep._numerics import Array, Mask

# In standard errors. A constant hazard fails once in 370 cells. A delay that passes unnoticed moves
# the mean by at most 3 / sqrt(3) of its standard error.
_SIGNIFICANT = 3.0
_ROUNDING = 1e-6  # of a step: a time this little past a step's end belongs to that step


class Tail(NamedTuple):
    """The lifetimes, cut in two where the tail begins. Arrays are by replica."""

    before: Array  # the time lived before it
    exposure: Array  # the time lived in it
    reached: Mask
    broken: Mask  # in it
    settled: bool = False  # by the theory, and not contradicted by the data
    falling: bool = False  # the data show a hazard that falls to the end


def _whole_steps(time: float, dt: float) -> float:
    """A time, less any part of a step. A chain with `dt` breaks only at the end of one."""
    if not dt:
        return time
    steps = round(time / dt)
    return steps * dt if steps * dt <= time else (steps - 1) * dt


def _trend(tail: Tail, dt: float) -> float:
    """By how many standard errors the breaks come later than a constant hazard would have them."""
    if not (breaks := int(tail.broken.sum())):
        return 0.0
    longest = tail.exposure.max()
    lived, when = tail.exposure / longest, tail.exposure[tail.broken]
    if dt:  # each break stands for the middle of its step
        when = (np.ceil(when / dt - _ROUNDING) - 0.5) * dt
    mean = (lived**2).sum() / 2 / lived.sum()
    variance = (lived**3).sum() / 3 / lived.sum() - mean**2
    return float((when.mean() / longest - mean) * np.sqrt(breaks / variance))


def tail_of(
    times: Array, broken: Mask, max_time: float, thermalisation_time: float, dt: float
) -> Tail:
    """The tail from the theory's `thermalisation_time` on, or from half way to `max_time`.

    If the breaks show a trend from there, it is the second half alone. That counts as settled if
    the last three quarters show none.
    """
    end = _whole_steps(max_time, dt) or max_time
    times, broken = np.minimum(times, end), broken & (times <= end)

    def starting_at(start: float) -> Tail:
        start = _whole_steps(start, dt)
        before, reached = np.minimum(times, start), times > start
        return Tail(before, times - before, reached, broken & reached)

    half = max_time / 2
    tail = starting_at(min(thermalisation_time, half))
    if abs(_trend(tail, dt)) <= _SIGNIFICANT:
        return tail._replace(settled=thermalisation_time <= half)
    late = _trend(starting_at(min(max(thermalisation_time, max_time / 4), half)), dt)
    return starting_at(half)._replace(
        settled=thermalisation_time <= half and abs(late) <= _SIGNIFICANT,
        falling=late < -_SIGNIFICANT,
    )

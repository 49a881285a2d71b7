"""Where the exponential tail of the lifetimes begins, and whether the data bear it out.

The settled rate, and the mean of a censored cell, rest on a constant hazard from some time on. The
theory proposes that time, and a score test for a trend in the hazard (Cox and Lewis's) checks it
against the breaks.
"""

from typing import NamedTuple

import numpy as np

from sweep._numerics import Array, Mask

# In standard errors. A constant hazard fails once in 370 cells. A delay that passes unnoticed moves
# the mean by at most 3 / sqrt(3) of its standard error.
_SIGNIFICANT = 3.0
_ROUNDING = 1e-6  # of a step: a time this little past a step's end belongs to that step
# At the theory's time the hazard is within 1 % of its limit, but for one effect that the theory
# lacks: the chains that last are those whose slow modes are compressed. That has added up to 2 %.
_UNSETTLED = 0.03

FEWEST_BREAKS = 10  # with fewer, a standard error is itself too uncertain to mean much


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


def _trend(exposure: Array, broken: Mask, dt: float) -> float:
    """By how many standard errors the breaks come later than a constant hazard would have them."""
    if not (breaks := int(broken.sum())):
        return 0.0
    when = exposure if breaks == len(broken) else exposure[broken]
    # Each break stands for the middle of its step.
    seen = (np.ceil(when / dt - _ROUNDING).mean() - 0.5) * dt if dt else when.mean()
    lived = exposure / (longest := exposure.max())
    mean = np.einsum("i,i", lived, lived) / 2 / lived.sum()
    variance = np.einsum("i,i,i", lived, lived, lived) / 3 / lived.sum() - mean**2
    return float((seen / longest - mean) * np.sqrt(breaks / variance))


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
    if abs(_trend(tail.exposure, tail.broken, dt)) <= _SIGNIFICANT:
        return tail._replace(settled=thermalisation_time <= half)
    tail = starting_at(min(max(thermalisation_time, max_time / 4), half))
    late = _trend(tail.exposure, tail.broken, dt)
    return starting_at(half)._replace(
        settled=thermalisation_time <= half and abs(late) <= _SIGNIFICANT,
        falling=late < -_SIGNIFICANT,
    )


def settled_rate(
    times: Array, broken: Mask, start: float, dt: float, bias: float
) -> tuple[float, float, Mask] | None:
    """The breaks over the time lived after `start`, or None if too few chains live so long.

    While the breaks show a trend, the tail begins later, by the time that halves the chains in it.
    `bias` is the method's relative systematic error. Returns the rate's logarithm, its relative
    error, and which breaks it counts.
    """
    if dt and not broken.all():  # no chain could have broken in the last part of a step
        times = np.minimum(times, _whole_steps(times.max() + dt * _ROUNDING, dt))
    while start < np.inf:
        begins = dt * np.ceil(start / dt) if dt else start
        reached = times > begins + dt * _ROUNDING
        exposure, ended = times[reached], broken[reached]
        exposure -= begins
        if (breaks := int(ended.sum())) < FEWEST_BREAKS:
            break
        if abs(_trend(exposure, ended, dt)) > _SIGNIFICANT:
            start = begins + max(float(np.median(exposure[ended])), dt)
            continue
        rate = breaks / exposure.sum()
        if dt:  # that was the chance of a break in one step, over the step
            rate = -np.log1p(-min(rate * dt, 1 - _ROUNDING)) / dt
        # What is left of the start from rest dies out in less time than has passed.
        error = np.hypot(breaks**-0.5, bias + _UNSETTLED * min(rate * begins, 1))
        return float(np.log(rate)), float(error), broken & reached
    return None

"""The rules by which a cell stops: how many results it needs, given those that it has.

A cell that is given `replicas` stops at that number. One that is given `rtol` stops by a rule here.
Each rule looks only at leading results, in the order of their indices, and at no clock. So a cell
stops at the same place on any cluster, however often it is interrupted. The scheduler asks again
whenever all that the rule wanted has come in.

A rule may stop short of `rtol`: at MAX_REPLICAS, or where the systematic error leaves no room. The
estimate's error shows that. Stored results rest on the constants: another value would move the stop
for a seed.
"""

import math
from collections.abc import Callable, Iterator

import numpy as np

from sweep._methods.interface.estimate import pooled, relative_error
from sweep._methods.interface.tables import Values
from sweep._numerics import Array

MAX_REPLICAS = 100_000_000  # in a cell
PILOT_REPLICAS = 256  # enough to judge the scatter of exponential lifetimes to a tenth
FEWEST_BATCHES = 32  # enough to judge their scatter to an eighth

_LONGEST_LEAP = 64  # times the results so far: a scatter that is far off is looked at again


def replicas_needed(values: Values, excess_of: Callable[[float, Values], float], pilot: int) -> int:
    """The rule for lifetimes: a pilot, and then as many as the scatter so far calls for.

    `excess_of(scatter, leading)` is the factor by which the leading replicas must grow, if that is
    their relative standard error.
    """
    count = pilot
    while count < MAX_REPLICAS and np.count_nonzero(values["status"][:count]) == count:
        leading = {name: array[:count] for name, array in values.items()}
        times = leading["first_passage_time"]
        if (excess := excess_of(relative_error(times, times.mean()), leading)) <= 1:
            break
        # The variance is uncertain by 3 / sqrt(count), and a second leap is cheap: so aim that much
        # short, unless little is lacking. The 1 % spares a last leap of a few replicas.
        leap = min(excess * (1.01 - 3 / math.sqrt(count)), _LONGEST_LEAP)
        count = min(math.ceil(count * max(leap, min(1.01 * excess, 1.25))), MAX_REPLICAS)
    return count


def batch_counts(least: float = 0) -> Iterator[int]:
    """The numbers of batches at which a cell may stop, from `least` on: 32, 40, 50, 62, ..."""
    count = FEWEST_BATCHES
    while True:
        if count >= least:
            yield count
        count += count // 4


def batches_needed(log_rates: Array, allowed: float, resolution: float) -> int:
    """The rule for a rate: the fewest batches, and then as many as their scatter calls for.

    `allowed` is the relative standard error to reach. Batches that happen to agree do not show
    less than one sample can change their mean, which is `resolution` over their number.
    """
    count = FEWEST_BATCHES
    while count <= len(log_rates) and not np.isnan(log_rates[:count]).any():
        scatter, floor = pooled(log_rates[:count])[1], resolution / count
        if max(scatter, floor) <= allowed:
            break
        # As for lifetimes, aim short by about the uncertainty of the variance.
        leap = max((scatter / allowed) ** 2 * (1 - 1 / math.sqrt(count)), floor / allowed)
        count = next(batch_counts(max(count * min(leap, _LONGEST_LEAP), count + 1)))
    return count


def batches_confirmed(values: Values, proposed: int, suffice: Callable[[Values], bool]) -> int:
    """The rule where the scatter gives the error only nearly: under a slow ramp, or with checks.

    It goes on from the `proposed` number until the leading batches `suffice`, or are three times
    as many.
    """
    for count in batch_counts(proposed):
        leading = {name: array[:count] for name, array in values.items()}
        if np.count_nonzero(leading["status"]) < count or count > 3 * proposed or suffice(leading):
            break
    return count

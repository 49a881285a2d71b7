"""Array types and small numerical tools that the theory and the methods share."""

from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy import special

Array: TypeAlias = NDArray[np.float64]
Mask: TypeAlias = NDArray[np.bool_]
Indices: TypeAlias = NDArray[np.int64]

NEVER = -1e100  # stands for the logarithm of 0, in a form that can be subtracted and multiplied

# A decorator for public functions, which restores NumPy's default handling of floating-point
# errors. Boltzmann factors underflow to 0 as a matter of course, and after `np.seterr(all="raise")`
# that would be an exception.
usual_float_errors = np.errstate(divide="warn", over="warn", invalid="warn", under="ignore")


class Groups(NamedTuple):
    """Items sorted into groups of equal ones."""

    first: Indices  # by group: its first item
    of: Indices  # by item: its group
    counts: Indices  # by group

    def members(self) -> list[Indices]:
        """The items of each group, in their order."""
        return np.split(np.argsort(self.of, kind="stable"), self.counts.cumsum()[:-1])


def groups_of(*columns: NDArray[np.number] | Mask) -> Groups:
    """Group the items that agree in every column, in the order of the columns' values.

    This is `np.unique` along an axis, which is itself too slow for a long chain.
    """
    order = np.lexsort(columns[::-1])
    ordered = np.array(columns)[:, order]
    begins = np.append(True, (ordered[:, 1:] != ordered[:, :-1]).any(axis=0))
    of = np.empty_like(order)
    of[order] = np.cumsum(begins) - 1
    return Groups(order[begins], of, np.bincount(of))


def log_linear(logs: Array) -> tuple[Array, Array]:
    """Describe exp(logs) in each interval of the last axis, taking `logs` to be linear in it.

    Returns the logarithm of the interval's peak, and its mean over that peak. The integral is the
    product of peak, mean and length, and the caller chooses the form that does not overflow.
    """
    return np.maximum(logs[..., 1:], logs[..., :-1]), special.exprel(-np.abs(np.diff(logs)))


def highest_to_come(V: Array) -> Array:
    """The greatest value from each point on, along the last axis."""
    return np.asarray(np.maximum.accumulate(V[..., ::-1], axis=-1)[..., ::-1])


def dips(V: Array) -> Array:
    """How far each point lies below the lower of the greatest values on its two sides."""
    return np.asarray(np.minimum(np.maximum.accumulate(V, axis=-1), highest_to_come(V)) - V)


def rises(V: Array) -> Array:
    """How far each point lies above the lowest before it. The greatest rise is a barrier."""
    return np.asarray(V - np.minimum.accumulate(V, axis=-1))


def log_integrals(logs: Array, x: Array) -> Array:
    """The logarithm of the integral of exp(logs) over each interval of the last axis."""
    before, after = logs[..., :-1], logs[..., 1:]
    fall = -np.abs(after - before) - 1e-300  # as in `log_linear`, but quicker than SciPy's function
    mean_over_peak = np.expm1(fall) / fall
    lengths = (x[..., 1:] - x[..., :-1]) * mean_over_peak
    return np.asarray(np.maximum(before, after) + np.log(np.maximum(lengths, 1e-300)))


def log_mixing_time(V: Array, x: Array) -> Array:
    """The logarithm of the time in which diffusion in V(x) forgets its start, along the last axis.

    That is Kemeny's constant: the sum of all times of relaxation, at a diffusion coefficient of 1.
    Between two wells it is nearly the time in which they come to equilibrium.
    """
    weights = log_integrals(-V, x)
    left = np.logaddexp.accumulate(weights, axis=-1)
    right = np.logaddexp.accumulate(weights[..., ::-1], axis=-1)[..., ::-1]
    terms = log_integrals(V, x) + left + right - left[..., -1:]
    return np.asarray(np.logaddexp.reduce(terms, axis=-1))


def log_sums(logs: Array, axis: int | tuple[int, ...] = -1) -> Array:
    """The logarithm of the sum of exp(logs) along some axes. It is -inf where all the terms are."""
    largest = np.maximum(logs.max(axis=axis, keepdims=True), NEVER)
    with np.errstate(divide="ignore"):
        return np.asarray(np.log(np.exp(logs - largest).sum(axis=axis)) + largest.squeeze(axis))


def running_log_sums(logs: Array) -> Array:
    """`np.logaddexp.accumulate` along the last axis, but quicker where floats hold every sum."""
    if (over_first := logs - logs[..., :1]).max() > 600:
        return np.asarray(np.logaddexp.accumulate(logs, axis=-1))
    return np.asarray(logs[..., :1] + np.log(np.exp(over_first).cumsum(axis=-1)))


def hermite(part: Array, rise: Array | float, first_slope: Array, last_slope: Array) -> Array:
    """The cubic that goes from 0 to `rise` as `part` goes from 0 to 1, with these slopes there."""
    bend = (1 - part) * (first_slope - rise) - part * (last_slope - rise)
    return np.asarray(part * (rise + (1 - part) * bend))

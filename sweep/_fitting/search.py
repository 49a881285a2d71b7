"""Find the greatest likelihood, its curvature and its profiles, with Minuit.

The search runs over *coordinates*: the logarithm of each positive parameter. A rate depends on
them so steeply that the likelihood is a narrow, bent ridge. The logarithms of the hazards at the
measured breaks are far gentler. So each search first matches those to a target by least squares,
which brings it onto the ridge. Their Jacobian J gives Fisher's information J'J, and Minuit then
works along axes on which that is 1.
"""

import itertools
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import optimize

from sweep._errors import InputError
from sweep._fitting.likelihood import Likelihood, Terms
from sweep._fitting.model import Model, Values
from sweep._numerics import Array

_LINEAR_SCALE = 100.0  # of ln k, in one unit of a coordinate that is no logarithm
_PULL_TO_START = 0.01  # in the least squares, so that what the data leave open stays where it is
_OFFSETS, _MOST_TRIED = (0, 0.7, -0.7, 2.1, -2.1), 200  # in the search for a possible start
_STEEP, _IMPOSSIBLE = 100.0, 1e6  # the cost from which it grows as a logarithm, and its greatest
_PRECISION = 1e-9  # of the cost, from which Minuit chooses its steps
_FIRST_STEP, _FURTHEST, _MOST_RETREATS = 0.25, 50.0, 3  # along a profile
_NEAR_ENOUGH = 0.003  # standard errors, for an interval's end


class Peak(NamedTuple):
    """The greatest likelihood over some of the coordinates."""

    at: Array
    log_likelihood: float
    converged: bool
    covariance: Array  # of those coordinates; NaN if the likelihood is not curved there


class _Lost(Exception):
    """The search has found no point of a profile."""


class Search:
    """The parameters `free` vary from their `values`, and the others keep theirs."""

    def __init__(
        self, likelihood: Likelihood, model: Model, values: Values, free: Sequence[str]
    ) -> None:
        self.likelihood, self.model, self._values, self.free = likelihood, model, values, free
        self._positive = np.array([model.parameters[name].positive for name in free], bool)
        length = model.kT / (likelihood.greatest_force or 1)
        sizes = [length if model.parameters[name].dimension else 1 for name in free]
        self._scale = _LINEAR_SCALE * np.array(sizes)
        start = np.array([values[name] for name in free])
        self.start = start / self._scale
        self.start[self._positive] = np.log(start[self._positive])
        self.highest: Peak | None = None  # of all that it has found

    def values(self, at: Array) -> dict[str, float]:
        with np.errstate(over="ignore"):
            free = np.where(self._positive, np.exp(at), at * self._scale)
        return {**self._values, **dict(zip(self.free, free.tolist(), strict=True))}

    def value_per_coordinate(self, at: Array) -> Array:
        return np.where(self._positive, [self.values(at)[name] for name in self.free], self._scale)

    def terms(self, values: Values) -> Terms | None:
        """None if the values are impossible."""
        known = self.model.parameters
        if not all(x > 0 or not known[name].positive for name, x in values.items()):
            return None
        try:
            with np.errstate(all="ignore"):
                terms = self.likelihood.terms(self.model.rate(values))
                return terms if math.isfinite(sum(map(np.sum, terms))) else None
        except (InputError, ArithmeticError):
            return None

    def by_row(self, values: Values) -> Array:
        terms = self.terms(values)
        if terms is None:
            return np.full(len(self.likelihood.data.force), -np.inf)
        return self.likelihood.by_row(terms)

    def _log_likelihood(self, at: Array) -> float:
        return float(self.by_row(self.values(at)).sum())

    def log_hazards(self, at: Array) -> Array:
        """At the measured breaks. They are NaN if the values are impossible."""
        terms, broken = self.terms(self.values(at)), self.likelihood.data.broken
        return np.full(broken.sum(), np.nan) if terms is None else terms.log_hazard[broken]

    def possible(self, at: Array, axes: Array) -> Array | None:
        """The nearest of some points about this one, along these axes, that is possible."""
        offsets = itertools.product(_OFFSETS, repeat=min(axes.shape[1], 6))
        for offset in sorted(offsets, key=lambda each: math.hypot(*each))[:_MOST_TRIED]:
            if self.terms(self.values(moved := at + axes[:, : len(offset)] @ offset)):
                return np.asarray(moved)
        return None

    def _matched(self, at: Array, axes: Array, target: Array) -> tuple[Array, Array]:
        """The point whose `log_hazards` come nearest a target, and axes of unit information."""

        def misses(moved: Array) -> Array:
            return np.append(self.log_hazards(at + axes @ moved) - target, _PULL_TO_START * moved)

        def jacobian(moved: Array) -> Array:
            slopes = optimize.approx_fprime(moved, misses, 1e-6)
            return np.nan_to_num(slopes).reshape(-1, len(moved))

        found = optimize.least_squares(
            misses, np.zeros(axes.shape[1]), jacobian, ftol=1e-4, xtol=1e-6, max_nfev=60
        )
        information, directions = np.linalg.eigh(found.jac.T @ found.jac)
        return at + axes @ found.x, axes @ directions / np.sqrt(1 + np.abs(information))

    def peak(self, at: Array, target: Array | None = None, held: int | None = None) -> Peak:
        """Search from a possible point. One coordinate may be `held`."""
        from iminuit import Minuit

        axes = self.axes_without(held)
        if not axes.size:
            return Peak(at, self._log_likelihood(at), True, np.zeros((len(at), len(at))))
        matched, axes = self._matched(at, axes, self.log_hazards(at) if target is None else target)
        first, at = max(((self._log_likelihood(x), x) for x in (matched, at)), key=lambda x: x[0])

        def cost(moved: Array) -> float:
            fall = first - self._log_likelihood(at + axes @ moved)
            return fall if fall < _STEEP else min(_STEEP * (1 + math.log(fall / _STEEP)), _IMPOSSIBLE)

        minuit = Minuit(cost, np.zeros(axes.shape[1]))
        minuit.errordef, minuit.precision, minuit.errors = Minuit.LIKELIHOOD, _PRECISION, 1
        minuit.migrad(iterate=2)
        converged = bool(minuit.fmin and minuit.fmin.edm < 10 * minuit.fmin.edm_goal)
        if held is None:
            minuit.hesse()
        curvature = np.array(minuit.covariance) if minuit.accurate else np.nan * (axes.T @ axes)
        at = at + axes @ np.array(minuit.values)
        found = Peak(at, self._log_likelihood(at), converged, axes @ curvature @ axes.T)
        if self.highest is None or found.log_likelihood > self.highest.log_likelihood:
            self.highest = found
        return found

    def axes_without(self, held: int | None) -> Array:
        return np.eye(len(self.free))[:, [i for i in range(len(self.free)) if i != held]]

    def profile_end(self, best: Peak, index: int, sign: int, errors: float) -> float:
        """The value at which the profile likelihood has fallen as by so many standard errors.

        It is the end of the parameter's range if the search finds no such value.
        """
        target, known = self.log_hazards(best.at), {0.0: best}

        def excess(distance: float) -> float:
            if distance not in known:
                start = known[max(d for d in known if d < distance)].at.copy()
                start[index] = best.at[index] + sign * distance
                if (possible := self.possible(start, self.axes_without(index))) is None:
                    raise _Lost
                known[distance] = self.peak(possible, target, index)
            fall = max(best.log_likelihood - known[distance].log_likelihood, 0)
            if (found := math.sqrt(2 * fall) - errors) > 0 and not known[distance].converged:
                del known[distance]  # the profile itself may be higher
                raise _Lost
            return found if abs(found) > _NEAR_ENOUGH else 0.0

        step = float(np.fmin(errors * np.sqrt(best.covariance[index, index]), _FIRST_STEP))
        at = best.at.copy()
        at[index] += sign * _crossing(excess, step, errors)
        return self.values(at)[self.free[index]]


def _crossing(excess: Callable[[float], float], distance: float, errors: float) -> float:
    """Walk outwards until a function that began at -`errors` is 0. Infinite if it never is."""
    inside, retreats = 0.0, 0
    while inside < _FURTHEST and retreats <= _MOST_RETREATS:
        try:
            if (found := excess(distance)) >= 0:
                return float(optimize.brentq(excess, inside, distance, xtol=1e-4 * distance))
        except _Lost:
            distance, retreats = (inside + distance) / 2, retreats + 1
            continue
        inside, distance = distance, distance * 1.02 * errors / max(found + errors, errors / 3)
    return math.inf

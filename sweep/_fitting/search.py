"""Find the greatest likelihood and its curvature, with Minuit.

The search runs over *coordinates*: the logarithm of each positive parameter. A rate depends on
them so steeply that the likelihood is a narrow, bent ridge. The logarithms of the hazards at the
measured breaks are far gentler. So each search first matches those to a target by least squares,
which brings it onto the ridge. Their Jacobian J gives Fisher's information J'J, and Minuit then
works along axes on which that is 1.
"""

import itertools
import math
from collections.abc import Sequence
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
_EDGE = 1e-3  # in a coordinate
_PRECISION = 1e-9  # of the cost, from which Minuit chooses its steps
_PROFILE_CALLS = 60  # for each coordinate: a point of a profile starts near its peak


class Peak(NamedTuple):
    """The greatest likelihood over some of the coordinates."""

    at: Array
    log_likelihood: float
    converged: bool
    covariance: Array  # by the curvature, or by Fisher's information where Minuit finds none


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
        self.highest, self.highest_at = -math.inf, self.start  # of all peaks that it has found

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

    def possible(self, at: Array, profiled: int | None = None) -> Array | None:
        """The nearest of some points about this one that is possible."""
        axes = self._axes_without(profiled)
        offsets = itertools.product(_OFFSETS, repeat=min(axes.shape[1], 6))
        for offset in sorted(offsets, key=lambda each: math.hypot(*each))[:_MOST_TRIED]:
            if self.terms(self.values(moved := at + axes[:, : len(offset)] @ offset)):
                return np.asarray(moved)
        return None

    def is_at_an_edge(self, at: Array) -> bool:
        """Whether impossible values are next to this point, which may then be no true peak."""
        steps = _EDGE * np.eye(len(at))
        return not all(self.terms(self.values(at + step)) for step in (*steps, *-steps))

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

    def peak(self, at: Array, target: Array | None = None, profiled: int | None = None) -> Peak:
        """Search from a possible point. A coordinate that is `profiled` stays as it is."""
        from iminuit import Minuit

        axes = self._axes_without(profiled)
        if not axes.size:
            return Peak(at, self._log_likelihood(at), True, np.zeros((len(at), len(at))))
        matched, axes = self._matched(at, axes, self.log_hazards(at) if target is None else target)
        first, at = max(((self._log_likelihood(x), x) for x in (matched, at)), key=lambda x: x[0])

        def cost(moved: Array) -> float:
            fall = first - self._log_likelihood(at + axes @ moved)
            return (
                fall if fall < _STEEP else min(_STEEP * (1 + math.log(fall / _STEEP)), _IMPOSSIBLE)
            )

        minuit = Minuit(cost, np.zeros(axes.shape[1]))
        minuit.errordef, minuit.precision, minuit.errors = Minuit.LIKELIHOOD, _PRECISION, 1
        minuit.print_level = -1  # what fails is told in the note
        if profiled is None:
            minuit.migrad(iterate=2).hesse()
        else:
            minuit.strategy = 0  # no curvature is needed
            minuit.migrad(_PROFILE_CALLS * axes.shape[1], iterate=1)
        minuit.print_level = 0  # the level is that of every Minuit in the process
        converged = bool(minuit.fmin and minuit.fmin.edm < 10 * minuit.fmin.edm_goal)
        covariance = np.array(minuit.covariance) if minuit.accurate else np.eye(axes.shape[1])
        at = at + axes @ np.array(minuit.values)
        if profiled is None:
            converged &= minuit.accurate and not self.is_at_an_edge(at)
        found = Peak(at, self._log_likelihood(at), converged, axes @ covariance @ axes.T)
        if found.log_likelihood > self.highest:
            self.highest, self.highest_at = found.log_likelihood, at
        return found

    def _axes_without(self, profiled: int | None) -> Array:
        return np.eye(len(self.free))[:, [i for i in range(len(self.free)) if i != profiled]]

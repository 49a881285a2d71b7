"""The chance of each measured row, given a rate against the force.

With the hazard h, and its integral H over the time that a row was watched, a break adds ln h - H
to the log-likelihood, and a survivor adds -H. A `max_force` divides by the chance of a break
before it.

A pull that is s times as fast has 1/s of the hazard at each force. So one integral over the force
serves all ramps, and one over the chain's length serves all walls. Both run over *knots*: the
measured forces and a fine grid, between which ln k is straight. The panels of `theory._core.hazard`
follow the rate, which would put steps into the likelihood. The knots stay where they are.
"""

from typing import NamedTuple

import numpy as np

from sweep._errors import SizeError
from sweep._fitting.measurements import Measurements
from sweep._fitting.model import Rate
from sweep._numerics import NEVER, Array, log_integrals, running_log_sums
from sweep.theory._core.hazard import bounded_exp

_GRID, _BEYOND = 513, 65  # knots up to the greatest measured force, and on to the last `max_force`
_TINY = -30  # ln H, below which the chance of a break is H itself


class Terms(NamedTuple):
    """By row."""

    log_hazard: Array  # where it ends: per force for a pull, and per time for a hold
    H: Array  # up to there
    log_listed: Array  # of the chance of a break before `max_force`

    @property
    def residuals(self) -> Array:
        """H, allowing for `max_force`. If the model is right, it is exponential with the mean 1."""
        with np.errstate(divide="ignore"):
            share = np.exp(np.log(-np.expm1(-self.H)) - self.log_listed)
        # A break that was rounded to its very `max_force` would have an infinite one.
        return np.maximum(-np.log1p(-np.minimum(share, 1 - 0.5 / len(share))), self.H)


class Likelihood:
    def __init__(self, data: Measurements) -> None:
        self.data, held = data, data.held
        self.greatest_force = float(data.force.max())
        limited = np.isfinite(data.max_force)
        knots = [data.force, data.min_force[~held], data.max_force[limited]]
        if not held.all():
            knots.append(np.linspace(data.min_force[~held].min(), data.force[~held].max(), _GRID))
        if limited.any():
            knots.append(np.linspace(self.greatest_force, data.max_force[limited].max(), _BEYOND))
        self._knots = np.unique(np.concatenate(knots))
        self._first, self._at, self._last = (
            np.searchsorted(self._knots, x) for x in (data.min_force, data.force, data.max_force)
        )
        self._log_factor = np.log(data.copies / np.where(held, 1, data.loading_rate + data.speed))
        self._holds, self._ramps, self._walls = (
            np.flatnonzero(load) for load in (held, data.loading_rate, data.speed)
        )
        self._log_unit = np.log(np.where(held, data.time_unit.size, data.force_unit.size))

    def terms(self, rate: Rate) -> Terms:
        """Raises an `InputError` if a row has survived a force that nothing survives."""
        if not self.greatest_force < rate.greatest_force:
            most, measured = map(
                self.data.force_unit.text, (rate.greatest_force, self.greatest_force)
            )
            raise SizeError(f"the model breaks at once above {most}, and the data reach {measured}")
        return self._terms(rate.log_at(self._knots), rate)

    def times(self, rate: Rate) -> Array:
        """For how long each row was watched, times its copies. Only the chain's length matters."""
        return self._terms(np.zeros(len(self._knots)), rate).H

    def _terms(self, log_rates: Array, rate: Rate) -> Terms:
        data = self.data
        log_hazard = log_rates[self._at] + self._log_factor
        H, log_listed = np.zeros((2, len(log_hazard)))
        if len(holds := self._holds):
            H[holds] = bounded_exp(log_hazard[holds]) * (data.lifetime - data.min_time)[holds]
        paths = [(self._ramps, self._knots)] if len(self._ramps) else []
        if len(self._walls):
            length, compliance = rate.stretch(self._knots)
            log_hazard[self._walls] += np.log(compliance[self._at[self._walls]])
            paths.append((self._walls, length))
        if len(self._knots) == 1:  # every pull ends where it begins
            return Terms(log_hazard, H, log_listed)
        for rows, along in paths:
            logs = np.append(NEVER, running_log_sums(log_integrals(log_rates, along)))
            start, end = logs[self._first[rows]], logs[self._at[rows]]
            H[rows] = bounded_exp(end + self._log_factor[rows]) * -np.expm1(start - end)
            # Past the greatest force every pull has broken, and so was listed.
            if len(rows := rows[data.max_force[rows] < rate.greatest_force]):
                start, end = logs[self._first[rows]], logs[self._last[rows]]
                log_H = end + self._log_factor[rows] + np.log(-np.expm1(start - end))
                chance = -np.expm1(-bounded_exp(np.maximum(log_H, _TINY)))
                log_listed[rows] = np.where(log_H < _TINY, log_H, np.log(chance))
        return Terms(log_hazard, H, log_listed)

    def by_row(self, terms: Terms) -> Array:
        """The log-likelihood of each row, with densities in the data's own units."""
        density = np.where(self.data.broken, terms.log_hazard + self._log_unit, 0)
        return np.asarray(density - terms.H - terms.log_listed)

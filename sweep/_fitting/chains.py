"""A `Sweep` of one chain as a model. Its rate is the refined theory's, summed over its bonds."""

import math
from typing import Any

import numpy as np

from sweep import _values as v
from sweep._bonds.arguments import AUTO
from sweep._bonds.bond import Bond
from sweep._bonds.curve import Curve
from sweep._bonds.families import varied
from sweep._errors import InputError, SizeError
from sweep._fitting.measurements import Measurements
from sweep._fitting.model import TAIL, Model, Parameter, Rate, Stretch, Values, bell_line
from sweep._model.axes import Axis, Point, arguments_of
from sweep._model.canonical import spelled_out
from sweep._model.cell import PARAMETERS, Cell
from sweep._model.chain import kinds_of_bond, reduced, thresholds
from sweep._model.checks import check, exists
from sweep._model.grid import axes, cell_at, is_si
from sweep._model.places import numbers_at
from sweep._model.springs import ENDS
from sweep._numerics import Array, log_sums
from sweep._reasons import Reason, Reasons, distinct, sentence
from sweep._spec.model import Sweep
from sweep._units.dimensions import marked
from sweep.theory._core.interpolation import interpolated
from sweep.theory._core.prediction import LOWEST_BARRIER
from sweep.theory._general.breaking import Breaking
from sweep.theory._general.lag import whole_lag
from sweep.theory._loads import DIGITS, LOADS
from sweep.theory._slow_loads import ChainLaw, error_at_high_barriers

_NO_LOAD = {Axis(name): 0.0 for name in (*LOADS, "flow")}
_NEVER_FITTED = (*_NO_LOAD, "kT", "dt")
_NODES = 33  # forces at which the theory is asked for one likelihood
_CHECKED = np.linspace(TAIL, 1 - TAIL, 25)  # the quantiles of the forces where it must hold
_FOR_B = (0, 0.05, 0.5)  # and those at which b="auto" is tried
_MOST_LAG = 0.05  # in ln k
# The theory's errors in ln k, as docs/reference/fit.md gives them. They follow simulated rates.
_PER_LAG, _TILT = 4.0, 2.0
_MOST_LOADS, _QUANTILES = 8, (0.05, 0.5, 0.95)  # of the best sweep: all of few loads, or these

_OUT_OF_RANGE = Reason("the theory is out of its range at the measured forces: {}")
_LAGS = Reason(
    "the measurements are too fast for a theory of settled rates, as the chain's lag changes the "
    "rate by about {:.0%}: leave out the fastest, or check zeta"
)


class _ChainRate(Rate):
    def __init__(self, cell: Cell) -> None:
        self._cell, self.law = cell, ChainLaw(cell, "tension")
        self._chain, self.greatest_force = self.law.chain, self.law.greatest

    def _by_theory(self, forces: Array) -> Array:
        """ln k, without interpolation."""
        return log_sums(self.law.log_rates(forces))

    def log_at(self, forces: Array) -> Array:
        low, high = forces[0], min(forces[-1], self.greatest_force)
        if len(forces) <= _NODES or low >= high:
            return self._by_theory(forces)
        return interpolated(self._by_theory, low, high, _NODES)(forces)

    def stretch(self, forces: Array) -> Stretch:
        cell, bonds = self._cell, self._chain.bonds
        loads = np.minimum(forces, self.greatest_force) / cell.force_unit
        compliance = (1 / bonds.stiffness_under(loads)).sum(axis=-1) / cell.kappa
        beyond = np.maximum(forces - self.greatest_force, 0) * compliance
        return Stretch(bonds.length_under(loads) * cell.length_unit + beyond, compliance)

    def _barriers_and_lags(self, data: Measurements) -> tuple[Array, Array]:
        """By row: the lowest barrier in kT, and about what the chain's lag does to ln k."""
        cell, forces = self._cell, _checked_forces(data)
        breaking = Breaking(self._chain, forces / cell.force_unit)
        by_force = (
            breaking.escapes.barrier.min(axis=(1, 2)),
            whole_lag(breaking),
            self._by_theory(forces),
        )
        barriers, lags, log_rates = (np.interp(data.force, forces, x) for x in by_force)
        # A lag counts against a hold's lifetime, or the time in which a pull raises ln k by 1.
        slope = bell_line(self, data, cell.kT)[0] / cell.kT
        of_holds, of_pulls = data.copies * np.exp(log_rates), slope * self.loading_rates(data)
        return barriers, np.where(data.held, of_holds, of_pulls) * lags * cell.time_unit

    def doubts(self, data: Measurements) -> Reasons:
        found = [why for own in self.law.settled(_checked_forces(data)).reasons for why in own]
        lag = np.quantile(self._barriers_and_lags(data)[1], 1 - TAIL)
        return distinct(
            _OUT_OF_RANGE.with_figures(sentence(found)) if found else None,
            _LAGS.with_figures(lag) if lag > _MOST_LAG else None,
        )

    def systematic_errors(self, data: Measurements) -> list[Array]:
        """One that follows the lag, one that is constant, and one that tilts with the barrier."""
        barriers, lags = self._barriers_and_lags(data)
        if self._chain.springs.bond_count == 1 and not self._chain.mass:  # its mean time is exact
            return [lags]
        constant = error_at_high_barriers(self._cell.M)
        logs = np.log(np.maximum(barriers, LOWEST_BARRIER))
        return [
            _PER_LAG * lags,
            np.full(len(lags), constant),
            _TILT * constant * (logs - logs.mean()),
        ]


def _checked_forces(data: Measurements) -> Array:
    kinds = [data.force[rows] for rows in (data.held, ~data.held) if rows.any()]
    return np.unique([np.quantile(kind, _CHECKED, method="nearest") for kind in kinds])


def _point_of(spec: Sweep) -> Point:
    """The one value on each axis, where each argument of each bond has an axis of its own."""
    point = {}
    for axis, given in (axes(spec) | _NO_LOAD).items():
        if len(values := v.as_tuple(given)) > 1:
            raise InputError(f"the model has {len(values)} values of {axis}: give it one chain")
        point[axis] = values[0]
    for axis, bond in list(point.items()):
        if isinstance(bond, Bond):
            point |= {axis.of_argument(name): x for name, x in bond.arguments.items() if x != ()}
            point[axis] = varied(bond, dict.fromkeys(bond.arguments, ()))
    return point


def _some_of(loads: Array) -> list[float]:
    if len(every := np.unique(loads)) > _MOST_LOADS:
        every = np.unique([v.significant(load, 3) for load in np.quantile(loads, _QUANTILES)])
    return list(every.tolist())


class ChainModel(Model):
    def __init__(self, spec: Sweep, data: Measurements) -> None:
        self._spec, self._data, self._point = spec, data, _point_of(spec)
        point = self._point
        self.kT, self.si, self._ends = float(point[Axis("kT")]), is_si(spec), point[Axis("ends")]
        self.title = f"the {self._ends} chain with M={point[Axis('M')]}"
        self.start = {
            str(axis): float(x)
            for axis, x in point.items()
            if isinstance(x, float) and 0 < x < math.inf and axis not in _NEVER_FITTED
        }
        self.parameters = {
            str(axis): Parameter(axis.dimension)
            for axis, x in point.items()
            if axis in self.start or x == AUTO
        }
        if data.speed.any():
            pulled = self._cell({})._replace(speed=float(data.speed.max()))
            check(pulled)
            if reduced(pulled).force_is_unknown:
                raise InputError("a table has two lengths at one tension, so speed sets no force")

    def _with(self, values: Values) -> Point:
        return {axis: values.get(axis, x) for axis, x in self._point.items()}

    def chosen_b(self, values: Values) -> dict[str, float]:
        """What each b="auto" stands for, at the lowest of the breaks' forces where it finds one."""
        point = self._with(values)
        if not (auto := [axis for axis, x in point.items() if x == AUTO]):
            return {}
        for force in np.quantile(self._data.force[self._data.broken], _FOR_B).tolist():
            if exists(cell := cell_at(point | {Axis("tension"): force})):
                break
        check(cell)
        b = thresholds(cell)
        named = [axis.place for axis in point if axis.holds_bonds and axis.place]
        bonds = {place: set(numbers_at(place, len(b))) for place in named}
        bonds[0] = set(range(1, len(b) + 1)).difference(*bonds.values())
        return {
            str(axis): max((float(b[n - 1]) for n in bonds[axis.place]), default=float(b.min()))
            for axis in auto
        }

    def _cell(self, values: Values) -> Cell:
        point = self._with({**values, **self.chosen_b(values)})
        check(cell := spelled_out(arguments_of(point), DIGITS))
        for bond in kinds_of_bond(cell)[0]:
            if isinstance(bond.potential, Curve) and bond.b > bond.potential.end * (1 + 1e-6):
                raise SizeError(f"b={bond.b:g} is beyond its table's last point")
        return cell

    def rate(self, values: Values) -> Rate:
        return _ChainRate(self._cell(values))

    def _measured_loads(self) -> dict[str, Any]:
        """The pulls from their threshold on, or for holds and any mix the forces as tensions."""
        data, ramp = self._data, ENDS[self._ends].ramp
        if ramp and (rates := getattr(data, ramp)).all():
            return {ramp: _some_of(rates), "tension": float(data.min_force.min())}
        kinds = [data.force[data.held], data.force[~data.held]]
        return {"tension": [load for forces in kinds for load in _some_of(forces)]}

    def sweep(self, values: Values) -> Sweep:
        """The chain with these values, under the measured loads."""
        point = self._with(values) | {Axis(name): x for name, x in self._measured_loads().items()}
        given = {axis: marked(x, axis.dimension if self.si else None) for axis, x in point.items()}
        settings = {n: x for n, x in self._spec._given().items() if n not in PARAMETERS}
        if not settings.keys() & {"method", "replicas", "max_time"}:
            settings["method"] = "auto"
        return Sweep(**arguments_of(given), **settings)

"""What a fit needs of a model, and the two formulas. Values are in SI or in plain numbers."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import NamedTuple, TypeAlias

import numpy as np

from sweep._errors import InputError
from sweep._fitting.measurements import Measurements
from sweep._numerics import Array
from sweep._reasons import Reason, Reasons
from sweep._units.dimensions import LENGTH, Dimension
from sweep.theory._core.laws import Bell, DudkoHummerSzabo, reasons_where
from sweep.theory._core.prediction import LOWEST_BARRIER, TOO_LOW
from sweep.theory._slow_loads import Settled, SlowLaw

Values: TypeAlias = Mapping[str, float]

BELL, DHS = "bell", "dhs"
TAIL = 0.01  # the share of the rows, at each end of the forces, where a theory may be out of range

_TOO_LOW = Reason(
    f"the fitted barrier falls below {LOWEST_BARRIER:g} kT at the measured forces, and the formula "
    "does not hold there"
)


class Parameter(NamedTuple):
    dimension: Dimension | None = None
    positive: bool = True


class Stretch(NamedTuple):
    """A chain at rest under each of some forces."""

    length: Array
    compliance: Array


class Rate(ABC):
    """The rate at which one copy breaks, for one set of a model's parameters."""

    greatest_force: float  # nothing survives past it
    law: SlowLaw

    @abstractmethod
    def log_at(self, forces: Array) -> Array:
        """ln k at these rising forces."""

    @abstractmethod
    def doubts(self, data: Measurements) -> Reasons:
        """Why it does not hold at the measured loads."""

    def systematic_errors(self, data: Measurements) -> list[Array]:
        """Independent errors of a theory's ln k, each by row. A formula is taken as it is."""
        return []

    def loading_rates(self, data: Measurements) -> Array:
        """A chain's dF/dt at each row's own force, from a ramp or from a wall; 0 for a hold."""
        return np.asarray(data.loading_rate + data.speed / self.stretch(data.force).compliance)

    def stretch(self, forces: Array) -> Stretch:
        raise InputError(
            "speed needs a chain, whose linker and spring turn it into a force: for a formula, "
            "give each row's loading_rate"
        )


class Model(ABC):
    title: str
    kT: float
    si: bool
    parameters: dict[str, Parameter]

    @abstractmethod
    def rate(self, values: Values) -> Rate:
        """Raises an `InputError` if the values are impossible."""

    def parameter(self, name: object) -> Parameter:
        if not isinstance(name, str) or name not in self.parameters:
            known = ", ".join(self.parameters)
            raise InputError(f"the model has no parameter {name!r:.60}: it has {known}")
        return self.parameters[name]


class _FormulaLaw(SlowLaw):
    """A formula has no lag, and Bell's has no barrier to judge by."""

    def __init__(self, formula: Bell | DudkoHummerSzabo, kT: float) -> None:
        self._formula, self._kT = formula, kT
        if isinstance(formula, DudkoHummerSzabo):  # further on, its rate falls again
            self.greatest = formula.load_for(min(1, formula.barrier / 2)) * kT

    def settled(self, loads: Array) -> Settled:
        loads, too_low = np.minimum(loads, self.greatest) / self._kT, np.zeros(len(loads), bool)
        if isinstance(self._formula, DudkoHummerSzabo):
            too_low = self._formula.barriers(loads) < LOWEST_BARRIER
        reasons = reasons_where({TOO_LOW: too_low})
        return Settled(self._formula.log_rates(loads), np.zeros(len(loads)), reasons)


class _FormulaRate(Rate):
    def __init__(self, formula: Bell | DudkoHummerSzabo, kT: float) -> None:
        self._formula, self._kT, self.law = formula, kT, _FormulaLaw(formula, kT)
        self.greatest_force = math.inf if isinstance(formula, Bell) else formula.load_for(0) * kT

    def log_at(self, forces: Array) -> Array:
        return self._formula.log_rates(forces / self._kT)[:, 0]

    def doubts(self, data: Measurements) -> Reasons:
        force = np.quantile(data.force, [1 - TAIL], method="higher")
        return (_TOO_LOW,) if any(self.law.settled(force).reasons) else ()


class Formula(Model):
    """Bell's, or that of Dudko, Hummer and Szabo."""

    def __init__(self, name: str, kT: float, si: bool) -> None:
        self.name, self.kT, self.si = name, kT, si
        self.title = "Bell's formula" if name == BELL else "Dudko, Hummer and Szabo's formula"
        # A catch bond has Bell's x below 0.
        self.parameters = {"x": Parameter(LENGTH, name == DHS), "log_k0": Parameter(None, False)}
        if name == DHS:
            self.parameters |= {"barrier": Parameter(), "nu": Parameter()}

    def rate(self, values: Values) -> Rate:
        if values.get("nu", 0) > 1:
            raise InputError(f"nu must be 1 or less, not {values['nu']:g}")
        return _FormulaRate((Bell if self.name == BELL else DudkoHummerSzabo)(**values), self.kT)

    def guess(self, bell: Values, greatest_force: float) -> dict[str, float]:
        """Values that come near those of a Bell fit, and leave a barrier at this force."""
        if self.name == BELL:
            return dict(bell)
        work = max(bell["x"] * greatest_force / self.kT, 1)
        x = work * self.kT / greatest_force
        return {"x": x, "log_k0": bell["log_k0"], "barrier": 3 * work, "nu": 0.5}


def bell_line(rate: Rate, data: Measurements, kT: float) -> Array:
    """Bell's x and ln k0 of the straight line that best follows ln k over the measured breaks.

    A Bell fit to many such breaks gives this line. If all are at one force, it is the tangent.
    """
    forces = data.force[data.broken]
    step = 1e-6 * (data.force.max() or min(rate.greatest_force, 1))
    pairs = np.sort(np.append(np.maximum(forces - step, 0), np.maximum(forces, step)))
    slope, at_mean = np.polyfit((pairs - pairs.mean()) / step, rate.log_at(pairs), 1)
    return np.array([slope / step * kT, at_mean - slope / step * pairs.mean()])

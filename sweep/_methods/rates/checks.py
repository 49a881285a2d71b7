"""What a rate's checks of its own step and healing have found, and what that adds to its error.

A *check* follows some starts three times, with the same noise: as the batches do, at half their
step, and for longer after a bond is lost. `anharmonic.estimator` runs it beside some batches.
"""

from typing import NamedTuple

import numpy as np

from sweep._methods.interface.tables import Values, Variable
from sweep._reasons import Reason, Reasons

HEALING = 4e-4  # of the rate: what is expected to heal, until a check has measured it

_WHOLE_STEP = 1.5  # the step's error over the change at half the step, for an order of 1.5 or more
_SURE = 3.5  # standard errors, beyond which a change is not chance
_STEP = "checks show that the step is too long, by {:.0%} of the rate: give a shorter dt"
_HEALS = "checks show that {:.0%} of the bonds heal after they count as broken: lower b"
_DEPENDS_ON_B = Reason(
    "bonds can heal from far beyond the barrier's top, as behind a soft linker, so the result may "
    "depend on b: try a larger one"
)


class Check(NamedTuple):
    """What one check found, relative to the rate."""

    step_change: float
    step_change_error: float
    energy_error: float
    healed: float
    healed_error: float
    patience: float

    @property
    def least_step_error(self) -> float:
        """The error that the step has for certain."""
        beyond_chance = self.step_change**2 - (_SURE * self.step_change_error) ** 2
        return _WHOLE_STEP * float(np.sqrt(max(beyond_chance, 0))) + self.energy_error

    @property
    def greatest_step_error(self) -> float:
        change = abs(self.step_change) + 2 * self.step_change_error
        return _WHOLE_STEP * change + self.energy_error

    @property
    def healing_error(self) -> float:
        """Healing both ends paths and begins them, so much of it may cancel by chance."""
        return max(abs(self.healed), self.healed_error)


_MEANINGS = {
    "step_change": "relative change of the rate at half the step",
    "step_change_error": "standard error of step_change",
    "energy_error": "relative error of the rate from the energy that the steps add",
    "healed": "share of the rate that heals if lost bonds are followed for longer",
    "healed_error": "standard error of healed",
    "patience": "for how many typical runs' times the batches follow a lost bond",
}
VARIABLES = {
    name: Variable("float32", np.nan, {"long_name": f"{meaning}, if checked"}, optional=True)
    for name, meaning in _MEANINGS.items()
}


class Verdict(NamedTuple):
    """What all of a cell's checks say."""

    excess: float = 0.0  # of the rate's systematic error, over what was expected of it
    fault: str = ""  # the greater part of that, in words
    notes: Reasons = ()


def stored(checks: list[Check | None]) -> Values:
    """The variables for some batches, each of which may have a check."""
    rows = np.full((len(checks), len(Check._fields)), np.nan, np.float32)
    for row, check in zip(rows, checks, strict=True):
        if check:
            row[:] = check
    return dict(zip(Check._fields, rows.T, strict=True))


def verdict(values: Values, expected_step_error: float) -> Verdict:
    """Pool the checks among these batches.

    The step's expected error stands only as far as it lies in the range that they allow.
    """
    if not values.keys() >= VARIABLES.keys():
        return Verdict()
    rows = np.column_stack([values[name] for name in Check._fields]).astype(float)
    if not len(rows := rows[np.isfinite(rows).all(axis=1)]):
        return Verdict()
    is_error = np.isin(Check._fields, ["step_change_error", "healed_error"])
    sums = np.where(is_error, np.hypot.reduce(rows), rows.sum(axis=0))
    found = Check(*(sums / len(rows)).tolist())
    step = min(max(expected_step_error, found.least_step_error), found.greatest_step_error)
    healed = found.healing_error
    fault = _STEP.format(step) if step > healed else _HEALS.format(healed)
    excess = step - expected_step_error + healed - HEALING
    return Verdict(excess, fault, (_DEPENDS_ON_B,) if found.patience else ())

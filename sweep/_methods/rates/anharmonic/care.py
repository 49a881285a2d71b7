"""How carefully a cell's runs are followed, and how `checks` compare that with more care.

The settings propose a step, and to end a run as soon as a bond is lost. *Trials* check that before
the first batch, and halve the step or follow lost bonds for longer until they find nothing wrong.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sweep._methods.rates.checks import Check
from sweep._numerics import Array

# One batch in so many has a check. The number is odd, so that a slow ramp's held tensions take
# turns, and is less than the fewest batches.
_EVERY = 31
_FEW, _MANY = 64, 512  # starts in a trial: the second kind follows once the first finds a fault
_SLIGHT = 2e-3  # an error of the rate that is not worth more care
_PLAIN = 0.03  # one that even the first kind of trial does not find by chance
_MOST_HALVINGS = 6
_FIRST_PATIENCE, _MORE_PATIENT, _MOST_PATIENCE = 2, 4, 128


class Care(NamedTuple):
    halvings: int = 0  # of the settings' step
    patience: int = 0  # for which a bond must stay lost, in the settings' `run_time`
    paired: bool = False  # this and the next are as in `kernels.excursions`
    audited: bool = False

    def with_half_step(self) -> "Care":
        return self._replace(halvings=self.halvings + 1)

    def more_patient(self) -> "Care":
        return self._replace(patience=_MORE_PATIENT * self.patience or _FIRST_PATIENCE)


class Found(NamedTuple):
    """What the runs of some starts gave. Arrays are by start."""

    log_weights: Array
    terms: Array
    durations: Array
    squared_energy_error: Array  # the mean over its runs, in which only those that broke count


def is_checked(index: int) -> bool:
    return index % _EVERY == _EVERY - 1


def ways_to_check(care: Care, underdamped: bool) -> tuple[Care, Care, Care]:
    """The usual way, that with half the step, and the more patient one. They share their noise.

    With weak friction, paths soon part whatever the step, so the first two say little. There the
    energy shows a step's error, as friction does not carry it off.
    """
    usual = care._replace(paired=True)
    return usual._replace(audited=underdamped), care.with_half_step(), usual.more_patient()


def compared(usual: Found, halved: Found, patient: Found, care: Care) -> Check:
    """The check that consists of these runs of the same starts."""
    weights = np.exp(usual.log_weights - usual.log_weights.max())
    before, finer, later = (weights * found.terms for found in (usual, halved, patient))
    # An error W in a path's energy changes its weight by about W^2. It must be set against the
    # share of transition paths, which is small where friction is weak.
    energy = usual.squared_energy_error.sum() / max(np.count_nonzero(usual.terms), 1)
    if not (total := max(before.sum(), finer.sum())):
        return Check(0.0, 1.0, energy, 0.0, 0.0, care.patience)
    change = (finer - before).sum() / total
    # Starts that all agree show only that a change is rarer than one in all of them.
    error = max(np.hypot.reduce(finer - before) / total, 1 / len(before))
    healed = (before - later) / total
    return Check(change, error, energy, healed.sum(), np.hypot.reduce(healed), care.patience)


def first_care(pulled_back: bool) -> Care:
    """Healing is often too rare for a trial to see, so it is not waited for where it is likely."""
    return Care().more_patient() if pulled_back else Care()


def after_trials(trial: Callable[[int, Care], Check], care: Care, may_halve: bool) -> Care:
    """The least care, from this on, in which a trial of so many starts finds no fault to mend."""
    count = _FEW
    while True:
        found, better = trial(count, care), care
        if may_halve and found.least_step_error > _SLIGHT and care.halvings < _MOST_HALVINGS:
            better = better.with_half_step()
        if found.healing_error > _SLIGHT and care.patience < _MOST_PATIENCE:
            better = better.more_patient()
        if better == care:
            return care
        if count == _MANY or max(found.least_step_error, found.healing_error) > _PLAIN:
            care = better
        count = _MANY

"""Chains and runs for the tests of `langevin`, and of the rate that is built on it."""

import numpy as np
from scipy import stats

from sweep._methods.interface.task import Task
from sweep._methods.lifetimes import driver
from sweep._methods.lifetimes.langevin import engine, long_steps, time_step
from sweep._methods.lifetimes.method import LANES
from sweep._model.chain import reduced
from tests.support import cell_of, compute

UNITS = {"kappa": 1, "zeta": 1, "kT": 1}
MORSE = UNITS | {"ends": "tethered", "M": 3, "potential": "morse", "depth": 14, "b": 12}
MORSE |= {"tension": 0.8}


def run(chain, replicas, seed=0):
    return compute(cell_of(**chain), replicas, "langevin", seed)


def mean_of(chain, replicas, seed=0):
    """With its relative standard error."""
    times = run(chain, replicas, seed)["first_passage_time"]
    return times.mean(), stats.sem(times) / times.mean()


def step_of(chain):
    return time_step.step_of(reduced(cell_of(**chain)))


def mean_with(cell, step, replicas, seed=0):
    """The mean time with any `Step`, and its relative standard error."""
    task = Task(cell, "langevin", seed, np.inf, np.arange(replicas), [], np.inf, True)
    found = driver.simulate(task, lambda chain: engine.build(chain, step), LANES)
    times = found.values["first_passage_time"]
    return times.mean(), stats.sem(times) / times.mean()


def quarter_of(cell, step):
    """A quarter of the step, with normal kicks, a deeper cap, less added mass and a plain clock."""
    if not step.capped:
        return time_step.usual_step(reduced(cell), step.h / 4)
    errors = long_steps.errors_of(cell)
    errors = errors._replace(greatest_factor=errors.greatest_factor / 2)
    return errors.step(step.h / 4, step.corrected)._replace(rough=False, slowdown=0.0)

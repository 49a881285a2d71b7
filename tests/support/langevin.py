"""Chains and runs for the tests of `langevin`, and of the rate that is built on it."""

from scipy import stats

from sweep._methods.lifetimes.langevin import time_step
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

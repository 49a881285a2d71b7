"""Chains for the tests of ramps, in reduced units."""

import numpy as np
from scipy import stats

from tests.support import cell_of

UNITS = {"kappa": 1, "zeta": 1, "breaks_on": "extension"}
CANTILEVER = {"stiffness": {4: 0.05}, "threshold": {4: 100}}


def chain_of(**arguments):
    return cell_of(**UNITS | arguments)


def width_error(times):
    """The relative standard error of a standard deviation."""
    return np.sqrt((stats.kurtosis(times) + 2) / (4 * len(times)))

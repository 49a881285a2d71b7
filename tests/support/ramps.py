"""Chains for the tests of ramps, in reduced units, and the exact survival of one bead."""

import numpy as np
from scipy import linalg, stats

from tests.support import cell_of

UNITS = {"kappa": 1, "zeta": 1, "breaks_on": "extension"}
CANTILEVER = {"stiffness": {4: 0.05}, "threshold": {4: 100}}


def chain_of(**arguments):
    return cell_of(**UNITS | arguments)


def width_error(times):
    """The relative standard error of a standard deviation."""
    return np.sqrt((stats.kurtosis(times) + 2) / (4 * len(times)))


def smoluchowski_survival(energy, low, b, loading_rate, forces):
    """The survival of one tethered bead at evenly spaced forces from 0, with zeta = kT = 1.

    The bead hops on a lattice with detailed balance, and time goes by backward differences of the
    second order.
    """
    e, de = np.linspace(low, b, 3001, retstep=True)
    rise, dt = np.diff(energy(e)), forces[1] / loading_rate
    before = p = np.eye(1, len(rise), np.abs(e).argmin())[0]
    survival = [1.0]
    for force in forces[1:]:
        up, down = (dt / de**2 * np.exp(sign * (rise - force * de) / 2) for sign in (-1, 1))
        back = np.append(0, down[:-1])
        bands = [-back, 1.5 + up + back, -up]
        before, p = p, linalg.solve_banded((1, 1), bands, 2 * p - before / 2)
        survival.append(p.sum())
    return np.array(survival)


def exact_forces(cell, low, highest):
    """Of one tethered bead: forces up to the `highest`, its survival, and their mean and width."""
    forces = np.linspace(0, highest, 6001)
    whole = smoluchowski_survival(cell.backbone.energy, low, cell.b, cell.loading_rate, forces)
    mean = np.trapezoid(whole, forces)
    return forces, whole, mean, np.sqrt(2 * np.trapezoid(forces * whole, forces) - mean**2)


def errors_of_one_bead(cell, found, low):
    """An estimate's relative errors in the mean force and the width, and its worst in survival."""
    forces, whole, mean, std = exact_forces(cell, low, found.force.mean + 12 * found.force.std)
    survival = found.curve.at(forces / cell.loading_rate)[0]
    return found.force.mean / mean - 1, found.force.std / std - 1, np.abs(survival - whole).max()

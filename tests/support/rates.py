"""Estimates by a stopping rule, and an exact mean time to test them against."""

import numpy as np
from scipy import integrate, special, stats

from sweep._methods.interface.method import Goal
from sweep._methods.rates.anharmonic import estimator
from sweep._methods.rates.harmonic.method import HarmonicRate
from sweep._methods.rates.progress import Progress
from sweep._model.chain import reduced
from tests.support import compute

RARE = HarmonicRate()


def goal(rtol):
    return Goal(None, rtol, np.inf)


def until_met(cell, rtol, seed=0, method=RARE):
    """A cell's estimate by the stopping rule, without Dask or a store."""
    values = compute(cell, 1, method.label, seed)
    while (wanted := method.wanted(cell, values, goal(rtol))) > len(values["status"]):
        more = compute(cell, range(len(values["status"]), wanted), method.label, seed)
        values = {name: np.concatenate([values[name], more[name]]) for name in values}
    return method.estimate(cell, method.usable(cell, values, ()))


def log_rates(cell, starts, seed=0):
    """Batches of the anharmonic estimator with about so many starts, from a new `Estimator`."""
    batches = np.arange(-(-starts // estimator.settings_for(cell).samples))
    return estimator.Estimator(cell).batches(
        np.array([seed, 2, 3], np.uint32), batches, Progress()
    )[0]


def paired(usual, other):
    """The relative change of the mean rate between batches with the same noise, and its error."""
    usual, other = np.exp(np.array([usual, other]) - usual.max())
    ratio = other.sum() / usual.sum()
    return ratio - 1, stats.sem(other - ratio * usual) / usual.mean()


def frequencies(found):
    p = found.bond_counts / found.bond_counts.sum()
    return p, np.sqrt(p * (1 - p) / found.bond_counts.sum()) + 1e-12


def one_bond(cell):
    """The exact mean time of a chain with one degree of freedom."""
    chain = reduced(cell)
    (high, low), D, v = chain.gaps[:, 0], chain.springs.diffusion[0], chain.springs.variance[0]
    if chain.springs.bond_count == 2:  # between walls, the other bond does the opposite
        high, low = np.minimum([high, low], chain.gaps[::-1, 1])
    if chain.dt:  # the integral equation, by Nystrom's method
        kept, kick = 1 - D * chain.dt / v, np.sqrt(2 * D * chain.dt)
        low = min(low, 10 * kick / np.sqrt(1 - kept**2))
        nodes, weights = np.polynomial.legendre.leggauss(400)
        x = np.append((high - low) / 2 + nodes * (high + low) / 2, 0)
        P = stats.norm.pdf(x, kept * x[:, None], kick) * np.append(weights * (high + low) / 2, 0)
        return np.linalg.solve(np.eye(len(x)) - P, np.full(len(x), cell.dt))[-1]
    assert high == low
    rise = integrate.quad(lambda y: np.exp(y * y) * special.erf(y), 0, high / np.sqrt(2 * v))[0]
    return rise * np.sqrt(np.pi) * v / D * cell.time_unit

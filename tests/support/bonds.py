"""Bonds, reference rows and an exact mean time, for the tests of `Bond`."""

import json

import numpy as np
from scipy import integrate

from sweep import Bond
from sweep._methods.interface.method import Goal
from sweep._methods.selection import SELECTORS
from sweep._spec.files import relative_to
from tests.support import ROOT
from tests.support.rates import until_met

DATA = ROOT / "tests/data"
# Each row names its source. None comes from this code.
REFERENCE = relative_to(DATA, json.loads((DATA / "reference-bonds.json").read_text()))
HARD = relative_to(DATA, json.loads((DATA / "reference-hard.json").read_text()))


def name_of(row):
    cell = row["cell"]
    bonds = [cell["potential"], *cell.get("bonds", {}).values()]
    kinds = "+".join(bond.get("kind") or bond["file"].stem for bond in bonds)
    return f"{cell['ends']} M={cell['M']} {kinds}" + (" in a flow" if "flow" in cell else "")


def table_of(bond, first, last, points=200, **options):
    e = np.linspace(first, last, points)
    return Bond.table(e + 7, bond.energy(e) - 1e3, **options)


def by_auto(cell, rtol, seed=0):
    """The estimate of the method that "auto" chooses, and that method."""
    method = SELECTORS["auto"].choose(cell, Goal(None, rtol, np.inf))
    return until_met(cell, rtol, seed, method), method


def exact_time(energy, tension, low, rest, b):
    """The mean first-passage time of one tethered bead, with zeta = kT = 1, by quadrature."""
    e = np.linspace(low, b, 200_001)
    V = energy(e) - tension * e
    behind = integrate.cumulative_trapezoid(np.exp(V.min() - V), e, initial=0)
    return np.trapezoid((np.exp(V - V.min()) * behind)[e >= rest], e[e >= rest])


def wells(*turning_points):
    """A smooth energy through alternate minima and maxima, 6 apart, after a well at e = 0."""
    heights = np.array([0, *turning_points], float)

    def energy(e):
        i = np.clip(e // 6, 0, len(heights) - 2).astype(int)
        between = heights[i] + np.diff(heights)[i] * np.sin(np.pi * (e / 6 - i) / 2) ** 2
        return np.where(e < 0, heights[1] * (np.pi * e / 12) ** 2, between)

    return energy

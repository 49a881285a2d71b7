"""Measurements that are drawn from rates written out here, with none of the fit's code."""

from functools import cache

import numpy as np
import pandas as pd
from scipy import integrate, interpolate

import sweep
from sweep import Bond
from tests.support import ROOT
from tests.support.linkers import marko_siggia

TOP7 = ROOT / "examples/data/top7-cold.csv"
AS_CUT = {"min_force": "16 pN", "max_force": None}  # as most of the reference fits take it
COLD = {"temperature": "277.85 K"}


def top7_chain(depth=57, alpha=7, b="1.5 nm", **others):
    bond = Bond.morse(f"{depth} pN nm", alpha=f"{alpha} per nm", b=b)
    arguments = {"ends": "tethered", "M": 1, "potential": bond, "zeta": "0.01 pN s/nm", **COLD}
    return sweep.Sweep(**arguments | others)


def bell(x, log_k0):
    return lambda force: np.exp(log_k0 + x * force)


def cusp(x, log_k0, barrier):
    def rate(force):
        left = 1 - force * x / (2 * barrier)
        return np.exp(log_k0 + barrier * (1 - left**2)) * left

    return rate


def rupture_forces(rng, rate, most, slowness, time_per_force=None):
    """One for each `slowness`, which multiplies the time per force. None is above `most`."""
    forces = np.linspace(0, most, 20001)
    hazard = rate(forces) * (1 if time_per_force is None else time_per_force(forces))
    H = integrate.cumulative_simpson(hazard, x=forces, initial=0)
    return np.interp(rng.exponential(size=len(slowness)) / slowness, H, forces)


def ramps(rng, rate, most, loading_rates, rows, count=1):
    loading_rate = np.resize(loading_rates, rows).astype(float)
    force = rupture_forces(rng, rate, most, count / loading_rate)
    return pd.DataFrame({"force": force, "loading_rate": loading_rate})


def clamps(rng, rate, forces, rows, longest=np.inf):
    force = np.resize(forces, rows).astype(float)
    time = rng.exponential(1 / rate(force))
    broken = time < longest
    return pd.DataFrame({"force": force, "lifetime": np.minimum(time, longest), "broken": broken})


# A weak bond, 30 nm of unfolded protein and a cantilever
HANDLE = {
    "ends": "fixed",
    "M": 2,
    "potential": Bond.morse("100 pN nm", alpha="4 per nm", b="2 nm"),
    "bonds": {2: Bond.worm_like("30 nm", "0.4 nm"), 3: Bond.hooke("10 pN/nm", "inf")},
    "zeta": "1e-5 pN s/nm",
    "kT": "4.1 pN nm",
}


@cache
def _curves_of_the_handle():
    """The rate and the compliance against the force in pN. Only the rate is the package's."""
    forces = np.linspace(0, 120, 121)
    rates = sweep.theory.rate(**HANDLE, tension=[f"{f} pN" for f in forces], refined=True)
    log_rate = interpolate.CubicSpline(forces, np.log(rates))
    extension = np.linspace(0, 29, 5000)
    linker = interpolate.CubicSpline(marko_siggia(extension, 30, 0.4, 4.1), extension)

    def compliance(force):
        root = np.sqrt(1 - force / 200)  # the bond's greatest tension is depth alpha / 2
        return linker(force, 1) + 1 / 10 + 1 / (100 * 4**2 * root * (1 + root))

    return lambda force: np.exp(log_rate(force)), compliance


def pulls_through_a_handle(rng, rows):
    rate, compliance = _curves_of_the_handle()
    speed = np.resize([100.0, 3000.0], rows)
    force = rupture_forces(rng, rate, 120, 1 / speed, compliance)
    return pd.DataFrame({"force [pN]": force, "speed [nm/s]": speed})


def errors_off(fit, **true):
    """The greatest distance of a value from the truth, in its standard errors."""
    return max(abs(fit.values[name] - value) / fit.errors[name] for name, value in true.items())

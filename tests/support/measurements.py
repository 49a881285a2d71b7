"""Measurements that are drawn from rates written out here, with none of the fit's code."""

import numpy as np
import pandas as pd
from scipy import integrate

import sweep
from sweep import Bond
from tests.support import ROOT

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


def errors_off(fit, **true):
    """The greatest distance of a value from the truth, in its standard errors."""
    return max(abs(fit.values[name] - value) / fit.errors[name] for name, value in true.items())

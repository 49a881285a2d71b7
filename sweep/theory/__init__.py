"""Predictions for a chain: the paper's, and with ``refined=True`` the refined theory's.

Every function takes the physical arguments of `sweep.Sweep` by keyword, with the same defaults.
For anharmonic bonds or beads with mass, Langer's formula stands for the paper's. Where a theory
does not apply its value is NaN, and the logger "sweep" says why.

`mean_time`, `log_mean_time`, `mean_force`, `bond_probability`, `barrier`, `survival` and
`closed_form_time` broadcast over NumPy and xarray arguments, defect factors included. The others
describe one harmonic chain, with dense matrices.
"""

from sweep.theory._functions import (
    barrier,
    bond_probability,
    log_mean_time,
    mean_force,
    mean_time,
    survival,
)
from sweep.theory._paper import (
    closed_form_time,
    exit_points,
    kramers_time,
    matrices,
    modes,
)

__all__ = [
    "barrier",
    "bond_probability",
    "closed_form_time",
    "exit_points",
    "kramers_time",
    "log_mean_time",
    "matrices",
    "mean_force",
    "mean_time",
    "modes",
    "survival",
]

"""Predictions for a chain: Kramers', as in the paper, or with ``refined=True`` the refined one.

Every function takes a `sweep.Sweep`, or its physical arguments by keyword with the same defaults.
If those have units, the results are in SI. For anharmonic bonds or beads with mass, Langer's
formula stands for Kramers'. Where a theory does not apply, or a point of a grid is no possible
chain, the value is NaN. The logger "sweep" says why, and gives the theory's doubts, once a call.

`matrices`, `modes`, `exit_points` and `kramers_time` describe one harmonic chain, with dense
matrices. The others broadcast over NumPy and xarray arguments, defect factors included.
"""

from sweep.theory._functions import (
    barrier,
    bond_probability,
    bond_rate,
    force_density,
    log_mean_time,
    mean_force,
    mean_time,
    rate,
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
    "bond_rate",
    "closed_form_time",
    "exit_points",
    "force_density",
    "kramers_time",
    "log_mean_time",
    "matrices",
    "mean_force",
    "mean_time",
    "modes",
    "rate",
    "survival",
]

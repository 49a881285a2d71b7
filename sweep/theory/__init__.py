"""Predictions for a chain: the paper's, and with ``refined=True`` the refined theory's.

Every function takes the physical arguments of `sweep.Sweep` by keyword, with the same defaults:
`ends`, `M`, `kappa`, `b`, `zeta`, `kT`, `dt`, `breaks_on`, `tension`, `stiffness`, `threshold`.

`mean_time`, `log_mean_time`, `bond_probability`, `barrier`, `survival` and `closed_form_time`
broadcast over NumPy and xarray arguments. The others describe one chain, with dense matrices.
"""

from sweep.theory._paper import (
    closed_form_time,
    exit_points,
    kramers_time,
    matrices,
    modes,
)
from sweep.theory._predictions import (
    barrier,
    bond_probability,
    log_mean_time,
    mean_time,
    survival,
)

__all__ = [
    "barrier",
    "bond_probability",
    "closed_form_time",
    "exit_points",
    "kramers_time",
    "log_mean_time",
    "matrices",
    "mean_time",
    "modes",
    "survival",
]

"""Numba kernels in reduced units (kappa = zeta = kT = 1): arrays in, arrays out.

Nothing here is public, and nothing here knows of sweeps, Dask or stores.
"""

"""From a cell to its results: the only part of `sweep` that touches `kernels`.

`tuning` and `cost` load no numba, so a plan can be made without it.
"""

"""A sweep's results: in memory, and in a Zarr store that survives being killed.

The modules here read, create, lock and write a store. They rest on `dataset`, which holds results
in memory, and `zarr`, which turns them into files. `recovery` is for stores that are not sound.
"""

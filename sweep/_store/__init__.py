"""A sweep's results: in memory, and in a Zarr store that survives being killed."""

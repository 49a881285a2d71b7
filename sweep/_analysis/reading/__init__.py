"""From a dataset, whatever xarray has done to it, to an estimate for each of its cells."""

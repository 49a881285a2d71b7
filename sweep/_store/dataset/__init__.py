"""A sweep's results in memory, and the shape that they have as a dataset. No file is touched."""

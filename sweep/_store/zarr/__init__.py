"""A dataset as Zarr files: its chunks and metadata, and how they are written and decoded."""

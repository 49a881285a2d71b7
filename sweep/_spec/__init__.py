"""The specification of a sweep: `Sweep`, its TOML files, and how two sweeps merge in a store."""

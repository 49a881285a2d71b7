"""The lifetimes under a slow ramp, from the rates at a few fixed tensions."""

"""What a chain is, and how the arguments that describe a grid of chains are read and checked.

A `Cell` is one chain in the user's units. A `Chain` is the same in reduced units, made of `Bonds`,
which have any potential, and `Springs`, their linear part. Nothing here knows of methods or stores.
"""

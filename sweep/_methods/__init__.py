"""The methods: what each takes, stores, costs, computes and estimates.

`interface` says what a method is, and `selection` which one a cell gets. Those in `lifetimes`
simulate every replica to its break, and those in `rates` estimate a rate of breaking.

A method's *engine* hands its chain to the kernels. An engine loads numba, so it is imported only
when a worker first needs it.
"""

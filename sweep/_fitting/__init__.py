"""From measured rupture forces and lifetimes to the parameters of a formula or of a chain.

`measurements` reads the rows. A `model` turns parameters into a rate against the force, and
`likelihood` turns that into the chance of each row. `search` finds the greatest likelihood,
`uncertainty` its errors and `profiles`, `goodness` tests it, and `result` and `figure` show it.
"""

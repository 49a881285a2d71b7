"""From a dataset to numbers, tables and figures.

`reading` finds each cell's results and has its method estimate them. The modules here set the
estimates beside the theories, and `plots` draws them.
"""

"""Loads that change in time: what they do to one chain, and to a whole sample.

`histories`, `courses` and `samples` read what users give. `sources` finds the chains and their
simulated rates, with which `corrections` mends the theory. `one_chain` takes that along a history.

For a sample, `pieces` lists the chains that can come of it, and `bond_rates` has the rate of any of
their bonds. `scission` takes each piece along the history, as `one_chain` does. `kinetics` joins
those first breaks into cascades, `counting` repeats them, and `whole_sample` runs it all.
"""

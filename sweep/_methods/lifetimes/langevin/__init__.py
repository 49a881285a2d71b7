"""`method="langevin"`: time steps of second order, for any chain."""

"""`method="bridge"`: exact long steps, for harmonic bonds without mass."""

"""The rate for harmonic bonds without mass, by importance sampling with a trial committor."""

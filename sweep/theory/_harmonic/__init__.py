"""The theories of harmonic bonds without mass: the paper's, and its refinement."""

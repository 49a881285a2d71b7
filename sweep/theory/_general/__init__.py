"""The theories of anharmonic bonds or beads with mass: Langer's, and a uniform approximation."""

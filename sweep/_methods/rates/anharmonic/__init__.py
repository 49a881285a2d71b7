"""The rate for anharmonic bonds or beads with mass, as the flux through a dividing surface."""

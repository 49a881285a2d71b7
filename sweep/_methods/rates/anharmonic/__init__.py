"""The rate for anharmonic bonds or beads with mass, by shooting runs from a barrier's top."""

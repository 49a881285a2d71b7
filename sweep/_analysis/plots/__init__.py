"""Figures of a comparison. They load matplotlib, which the rest of the analysis does not."""

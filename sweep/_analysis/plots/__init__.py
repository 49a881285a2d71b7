"""Figures of a comparison. Only these modules load matplotlib."""

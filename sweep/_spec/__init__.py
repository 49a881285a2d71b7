"""The specification of a sweep: reading it, checking it and listing its cells."""

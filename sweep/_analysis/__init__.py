"""From a dataset to numbers, tables and figures."""

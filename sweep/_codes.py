"""The values of a dataset's `status` variable."""

PENDING, BROKEN, CENSORED = 0, 1, 2
DONE = 1  # of a batch of the `rare` method

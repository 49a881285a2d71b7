"""What all methods share, and all that the store, the scheduler and the analysis know of them."""

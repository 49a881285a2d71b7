"""Where tasks run: an embedded cluster, a batch system, or a standing scheduler."""

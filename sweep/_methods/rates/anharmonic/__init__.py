"""The rate of an anharmonic or inertial chain. Begin with `estimator`, which tells all of it."""

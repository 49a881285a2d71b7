"""From a request to a finished store: one coordinator feeds Dask and is the only writer."""

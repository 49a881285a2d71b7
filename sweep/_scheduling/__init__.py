"""From a request to a finished store: one coordinator feeds Dask, and is the only writer.

`api` starts a `job`, whose `coordinator` cuts tasks from the `backlog` and sends them through the
`pool` to each `worker`. The `ledger` ties the backlog to the store.
"""

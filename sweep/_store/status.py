"""A store's progress by cell, as text."""

from pathlib import Path

import numpy as np

from sweep import _text
from sweep._methods.interface.tables import CENSORED
from sweep._model.grid import labelled_dimensions, places
from sweep._spec.growth import positions
from sweep._store import last_run, lock, reader
from sweep._store.dataset.tally import tally
from sweep._text import describe

_IDLE = {True: "skipped", False: "not asked for"}  # by whether a request has the cell


def status(path: Path) -> str:
    """What `sweep status` prints."""
    holder = lock.live_holder(path)
    results = reader.load(path).results
    counts, dims = tally(results), list(labelled_dimensions(results.spec))
    states = [results.by_cell(table)["status"] for table in results.arrays]
    censored = np.sum([(state == CENSORED).sum(axis=1) for state in states], axis=0)
    asked = {p for request in results.requests for p in positions(results.spec, request).tolist()}
    rows = [
        [
            *map(describe, place.values()),
            f"{done:,}",
            f"{wanted:,}",
            f"{100 * done // wanted}%" if wanted else _IDLE[position in asked],
        ]
        for position, (place, done, wanted) in enumerate(
            zip(places(results.spec), counts.done, counts.wanted, strict=True)
        )
    ]
    header = [*dims, "done", "wanted", "progress"]
    if censored.any():
        header.append("censored")
        rows = [[*row, f"{count:,}"] for row, count in zip(rows, censored, strict=True)]
    if holder:
        state = f"Running: {holder}."
    elif counts.complete:
        state = "Finished."
    else:
        state = f"Not running: {last_run.error_of(path) or 'run the sweep again to finish it.'}"
    return f"{_text.table(header, rows)}\n\n{path}: {counts}.\n{state}"

"""A store's progress by cell, as text."""

from pathlib import Path

import numpy as np

from sweep import _text
from sweep._methods.interface.tables import CENSORED
from sweep._model.grid import dimensions, places
from sweep._store import last_run as ending
from sweep._store import lock, reader
from sweep._store.dataset.tally import tally
from sweep._text import describe


def status(path: Path) -> str:
    holder = lock.live_holder(path)
    results = reader.load(path).results
    counts, dims = tally(results), list(dimensions(results.spec))
    states = [results.by_cell(table)["status"] for table in results.arrays]
    censored = np.sum([(state == CENSORED).sum(axis=1) for state in states], axis=0)
    rows = [
        [
            *map(describe, place.values()),
            f"{done:,}",
            f"{wanted:,}",
            f"{100 * done // wanted}%" if wanted else "not asked for",
            *[f"{whole:,}"] * bool(censored.any()),
        ]
        for place, done, wanted, whole in zip(
            places(results.spec), counts.done, counts.wanted, censored, strict=True
        )
    ]
    header = [*dims, "done", "wanted", "progress", *["censored"] * bool(censored.any())]
    if holder:
        state = f"Running: {holder}."
    elif counts.complete:
        state = "Finished."
    else:
        state = f"Not running: {ending.error_of(path) or 'run the sweep again to finish it.'}"
    return f"{_text.table(header, rows)}\n\n{path}: {counts}.\n{state}"

"""How much of what was asked of a store is there."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sweep import _text
from sweep._methods.skipping import SKIP
from sweep._model.grid import cell_count, corners
from sweep._spec.growth import positions
from sweep._spec.model import Sweep, goal, is_possible, skipped
from sweep._store.dataset import schema
from sweep._store.dataset.results import Results


class Tally(NamedTuple):
    wanted: NDArray[np.int64]  # by cell
    done: NDArray[np.int64]
    unit: str

    @property
    def complete(self) -> bool:
        return bool((self.done == self.wanted).all())

    @property
    def fraction(self) -> float:
        return float(self.done.sum() / self.wanted.sum())

    def __str__(self) -> str:
        return f"{self.done.sum():,} of {_text.plural(int(self.wanted.sum()), self.unit)}"


def _asked_for(results: Results, request: Sweep) -> list[int]:
    """The positions of a request's cells, less any that are impossible.

    A store that has lost its requests claims its whole grid, which may hold such cells.
    """
    places: list[int] = positions(results.spec, request).tolist()
    if request.impossible == SKIP:
        return [place for place in places if not skipped(request, results.layout.cells[place])]
    if all(is_possible(request, cell) for cell in corners(request)):
        return places
    return [place for place in places if is_possible(request, results.layout.cells[place])]


def tally(results: Results) -> Tally:
    wanted, done = np.zeros((2, cell_count(results.spec)), np.int64)
    max_times = results.max_times()
    for request in results.requests:
        for position in _asked_for(results, request):
            aim = goal(request)._replace(max_time=max_times[position])
            missing = results.missing(results.method_for(position, aim), position, aim)
            # A request that is unfinished counts, even if another's method has more results.
            so_far = done[position] < wanted[position], wanted[position]
            if (missing.any(), len(missing)) > so_far:
                wanted[position], done[position] = len(missing), len(missing) - missing.sum()
    return Tally(wanted, done, schema.unit(results.spec))

"""How much of what was asked of a store is there."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sweep import _text
from sweep._model.grid import cell_count, corners
from sweep._spec.growth import positions
from sweep._spec.model import Sweep, goal, is_possible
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
    """A store that has lost its requests claims its whole grid, impossible cells and all."""
    places: list[int] = positions(results.spec, request).tolist()
    if all(is_possible(request, cell) for cell in corners(request)):
        return places
    return [place for place in places if is_possible(request, results.layout.cells[place])]


def tally(results: Results) -> Tally:
    wanted, done = np.zeros((2, cell_count(results.spec)), np.int64)
    horizons = results.horizons()
    for request in results.requests:
        for cell in _asked_for(results, request):
            aim = goal(request)._replace(horizon=horizons[cell])
            missing = results.missing(results.method_for(cell, aim), cell, aim)
            # A request that is unfinished counts, even if another's method has more results.
            if (missing.any(), len(missing)) > (done[cell] < wanted[cell], wanted[cell]):
                wanted[cell], done[cell] = len(missing), len(missing) - missing.sum()
    return Tally(wanted, done, schema.unit(results.spec))

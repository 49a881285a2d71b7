"""What travels between the coordinator and a worker."""

from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from sweep._model.cell import Cell

Indices: TypeAlias = NDArray[np.int64]


class Paused(NamedTuple):
    """A replica that has started and not ended."""

    replica: int
    steps: int
    state: bytes


class Finished(NamedTuple):
    """Some results of one cell."""

    indices: Indices
    values: dict[str, NDArray[Any]]

    def split(self, index: int) -> tuple["Finished", "Finished"]:
        """Those below `index`, and the rest."""
        below = self.indices < index
        low, high = (
            Finished(self.indices[side], {name: a[side] for name, a in self.values.items()})
            for side in (below, ~below)
        )
        return low, high


def joined(parts: list[Finished]) -> Finished:
    if not (full := [part for part in parts if len(part.indices)]):
        return Finished(np.arange(0), {})
    values = {name: np.concatenate([part.values[name] for part in full]) for name in full[0].values}
    return Finished(np.concatenate([part.indices for part in full]), values)


@dataclass(frozen=True)
class Task:
    """Replicas of one cell, or batches."""

    cell: Cell
    method: str
    seed: int
    max_time: float
    fresh: Indices
    paused: list[Paused]  # one at most, unless the kernel has more lanes
    seconds: float  # hand back what is left after this long
    drain: bool  # otherwise, hand it back as soon as it no longer fills the lanes

    def __getstate__(self) -> dict[str, Any]:
        """Indices travel as runs of consecutive ones: nearly always a single run."""
        starts = np.flatnonzero(np.diff(self.fresh, prepend=-2) != 1)
        lengths = np.diff(starts, append=len(self.fresh))
        return vars(self) | {"fresh": ((self.fresh[starts] - starts).tolist(), lengths.tolist())}

    def __setstate__(self, state: dict[str, Any]) -> None:
        offsets, lengths = (np.array(part, np.int64) for part in state["fresh"])
        vars(self).update(state, fresh=np.repeat(offsets, lengths) + np.arange(lengths.sum()))


@dataclass(frozen=True)
class Outcome:
    finished: Indices
    values: dict[str, NDArray[Any]]  # the dataset's variables, for `finished`
    paused: list[Paused]
    unstarted: Indices
    seconds: float
    versions: dict[str, str] | None = None  # of the worker's libraries; the worker adds them

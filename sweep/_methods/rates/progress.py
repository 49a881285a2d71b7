"""How a long batch is paused, and goes on in another task."""

from collections.abc import Callable
from typing import Any, TypeAlias

import msgpack
import numpy as np
from numpy.typing import NDArray

Arrays: TypeAlias = list[NDArray[Any]]


class Pause(Exception):
    """Raised through a sampler, whose `Progress` then holds all that it has done."""


class Progress:
    """The work done on some batches, as the arrays of each named part.

    To go on, the sampler is simply called again. It finds each part as it was left.
    """

    def __init__(self, is_overdue: Callable[[], bool] = lambda: False, saved: bytes = b"") -> None:
        self._is_overdue = is_overdue
        self._parts: dict[str, list[bytes]] = msgpack.unpackb(saved) if saved else {}

    def run(self, name: str, advance: Callable[[], bool], results: Arrays, state: Arrays) -> None:
        """Call `advance` until it says that this part is finished, or else raise `Pause`.

        It works in place on `results` and `state`, and each call takes a fraction of a second.
        """
        kept = self._parts.get(name, [])
        for array, data in zip(results + state, kept, strict=False):
            array[...] = np.frombuffer(data, array.dtype).reshape(array.shape)
        finished = len(kept) == len(results)
        while not finished:
            finished, overdue = advance(), self._is_overdue()
            if finished or overdue:
                arrays = results if finished else results + state
                self._parts[name] = [array.tobytes() for array in arrays]
            if overdue:
                raise Pause

    def saved(self) -> bytes:
        """All that another `Progress` needs to go on."""
        return bytes(msgpack.packb(self._parts))

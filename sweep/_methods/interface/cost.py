"""What a cell will cost.

Methods count nanoseconds on one reference machine, so that `auto` chooses alike everywhere. The
numbers in their formulas were fitted to timings of the kernels there. A few milliseconds of timing
scale them to the machine at hand, and `make bench` checks the result.
"""

import re
import time
from functools import cache
from typing import NamedTuple

import numpy as np

from sweep._model.cell import Cell

_PROBE_NS = 13.0  # one of NumPy's normal deviates, on the reference machine
_NARROW_VECTORS = 1.5  # the kernels' measured slowdown without AVX-512


class Cost(NamedTuple):
    """One cell's cost: in the reference machine's nanoseconds, until `in_seconds`."""

    each: float  # of a replica, or a batch
    needed: int  # replicas or batches expected
    fixed: float  # once a cell: its set-up, and the lanes that are empty as it ends
    lanes: int  # results that a kernel works on at once

    def of(self, count: int) -> float:
        return self.each * count + self.fixed if count else 0.0

    def in_seconds(self) -> "Cost":
        """The same in core-seconds on this machine."""
        return self._replace(each=self.each * _nanosecond(), fixed=self.fixed * _nanosecond())


def theory_seconds(cell: Cell, with_rates: bool) -> float:
    """The core-seconds of a cell's theory. Most go to the settings of `rare`, if it may run."""
    nanoseconds = (7e6 if cell.kind.gaussian else 1.6e7) + 1e5 * cell.M
    return (
        nanoseconds * (3.2 if cell.kind.ramped else 1) * (1 if with_rates else 0.2) * _nanosecond()
    )


@cache
def _nanosecond() -> float:
    """The seconds that this machine takes for a nanosecond of the reference machine."""
    rng, out, timings = np.random.default_rng(0), np.zeros(20_000), []
    for _ in range(9):
        began = time.perf_counter()
        rng.standard_normal(out=out)
        timings.append((time.perf_counter() - began) / len(out))
    extensions = np.show_config("dicts").get("SIMD Extensions", {})
    wide = re.search("AVX512|X86_V4", f"{extensions.get('baseline')} {extensions.get('found')}")
    return float(np.median(timings)) / _PROBE_NS * (1 if wide else _NARROW_VECTORS)

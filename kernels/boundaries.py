"""The absorbing boundaries, at which bonds break.

A boundary is named by its bond's number, which is negative for compression. 0 is none.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from kernels.jit import helper
from kernels.vector import LANES, Floats, element, zeros

_FAR = 1e15  # a boundary never reached, whose square still fits a float32


class Boundaries(NamedTuple):
    """Arrays over bonds, padded to whole vectors with bonds that cannot break."""

    bonds: int
    upper: Floats  # extension from rest at which the bond breaks
    lower: Floats  # the same for compression: negative
    diffusion: Floats
    number: NDArray[np.int32]


def new_boundaries(
    gaps: NDArray[np.float64], diffusion: NDArray[np.float64], number: NDArray[np.int64], room: int
) -> Boundaries:
    """The boundaries at `gaps`, which has a row for extension and one for compression; inf is none.

    The arrays get room for at least `room` numbers.
    """
    bonds = len(number)
    rows = zeros((3, -(-max(bonds, room) // LANES) * LANES))
    rows[:] = [[_FAR], [-_FAR], [1]]
    rows[:, :bonds] = np.minimum(gaps[0], _FAR), -np.minimum(gaps[1], _FAR), diffusion
    return Boundaries(bonds, rows[0], rows[1], rows[2], number.astype(np.int32))


@helper
def broken_boundary(boundaries: Boundaries, e: Floats, start: int, stride: int, coin: bool) -> int:
    """The boundary that the extensions `e[start::stride]` are furthest beyond.

    The coin settles exact ties, which a single bead between two walls always gives.
    """
    boundary, furthest = 0, np.float32(0)
    for n in range(boundaries.bonds):
        extension = element(e, start + n * stride)
        above, below = extension - boundaries.upper[n], boundaries.lower[n] - extension
        beyond = max(above, below)
        if beyond > furthest or (coin and boundary != 0 and beyond == furthest):
            boundary, furthest = boundaries.number[n] * (1 if above > below else -1), beyond
    return boundary


@helper
def crossed_boundary(
    boundaries: Boundaries, e: Floats, left: int, right: int, allowance: float, coin: bool
) -> int:
    """The boundary that a Brownian bridge from `e[left:]` to `e[right:]` crosses.

    Over a time h, gaps d0 and d1 are crossed with probability exp(-d0 d1 / (D h)), so
    `allowance` is h times an exponential deviate. One deviate serves all boundaries: two are
    rarely both within reach of so short a step, unless they are the same plane.
    """
    boundary, least = 0, allowance
    for n in range(boundaries.bonds):
        e0, e1 = e[left + n], e[right + n]
        above = (boundaries.upper[n] - e0) * (boundaries.upper[n] - e1)
        below = (boundaries.lower[n] - e0) * (boundaries.lower[n] - e1)
        product = min(above, below) / boundaries.diffusion[n]
        if product < least or (coin and boundary != 0 and product == least):
            boundary, least = boundaries.number[n] * (1 if above < below else -1), product
    return boundary

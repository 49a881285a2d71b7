"""Where bonds break. A face is a bond number, negative for compression; 0 is no face."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from kernels.jit import helper
from kernels.vector import LANES, Floats, element, zeros

_FAR = 1e15  # a face never reached, whose square still fits a float32


class Faces(NamedTuple):
    """Arrays over bonds, padded to whole vectors with bonds that cannot break."""

    bonds: int
    upper: Floats  # extension from rest at which the bond breaks
    lower: Floats  # the same for compression: negative
    diffusion: Floats
    number: NDArray[np.int32]


def new_faces(
    gaps: NDArray[np.float64], diffusion: NDArray[np.float64], number: NDArray[np.int64], room: int
) -> Faces:
    """`gaps` has a row for extension and one for compression; inf is no face.

    The arrays get room for at least `room` numbers.
    """
    bonds = len(number)
    rows = zeros((3, -(-max(bonds, room) // LANES) * LANES))
    rows[:] = [[_FAR], [-_FAR], [1]]
    rows[:, :bonds] = np.minimum(gaps[0], _FAR), -np.minimum(gaps[1], _FAR), diffusion
    return Faces(bonds, rows[0], rows[1], rows[2], number.astype(np.int32))


@helper
def broken_face(faces: Faces, e: Floats, start: int, stride: int, coin: bool) -> int:
    """The face that the extensions `e[start::stride]` are furthest beyond.

    The coin settles exact ties, which a single bead between two walls always gives.
    """
    face, furthest = 0, np.float32(0)
    for n in range(faces.bonds):
        extension = element(e, start + n * stride)
        above, below = extension - faces.upper[n], faces.lower[n] - extension
        beyond = max(above, below)
        if beyond > furthest or (coin and face != 0 and beyond == furthest):
            face, furthest = faces.number[n] * (1 if above > below else -1), beyond
    return face


@helper
def crossed_face(
    faces: Faces, e: Floats, left: int, right: int, allowance: float, coin: bool
) -> int:
    """The face that a Brownian bridge from `e[left:]` to `e[right:]` crosses.

    Over a time h, gaps d0 and d1 are crossed with probability exp(-d0 d1 / (D h)), so
    `allowance` is h times an exponential deviate. One deviate serves all faces: two are
    rarely both within reach of so short a step, unless they are the same plane.
    """
    face, least = 0, allowance
    for n in range(faces.bonds):
        e0, e1 = e[left + n], e[right + n]
        above = (faces.upper[n] - e0) * (faces.upper[n] - e1)
        below = (faces.lower[n] - e0) * (faces.lower[n] - e1)
        product = min(above, below) / faces.diffusion[n]
        if product < least or (coin and face != 0 and product == least):
            face, least = faces.number[n] * (1 if above < below else -1), product
    return face

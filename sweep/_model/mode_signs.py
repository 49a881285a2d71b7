"""The signs of the normal modes of a short chain with fixed or open ends.

`bridge` gives each mode its own noise, so a seed's lifetimes depend on the sign of every
eigenvector. Stored lifetimes rest on the signs that LAPACK's `dsyevd` gives on x86-64. These follow
from the path of its iteration, which other processors round differently. The iteration is therefore
retraced here in Python's own floats, which round alike everywhere, and only its signs are used.
The order of every operation matters: do not simplify the arithmetic.

Modes whose rates agree to ten digits are mixed by rounding, and no choice of signs undoes that.

Up to 25 beads the method is the implicit QL iteration with Wilkinson's shift. A longer chain is cut
at its middle bond, and the modes of its halves are joined by Cuppen's divide and conquer.
"""

import math

import numpy as np

from sweep._numerics import Array

_LONGEST_UNDIVIDED = 25  # beads
LONGEST = 2 * _LONGEST_UNDIVIDED  # beads that one cut can serve; `bridge` needs modes up to 33
_ROUNDING = 2.0**-53


def _hypotenuse(x: float, y: float) -> float:
    small, large = sorted((abs(x), abs(y)))
    ratio = small / large
    return large * math.sqrt(1 + ratio * ratio)


def _rotate(vectors: Array, i: int, j: int, cosine: float, sine: float) -> None:
    vectors[i], vectors[j] = (
        cosine * vectors[i] + sine * vectors[j],
        cosine * vectors[j] - sine * vectors[i],
    )


def _solve_pair(diagonal: list[float], coupling: float, vectors: Array, i: int) -> None:
    """Diagonalise rows i and i + 1, with the greater eigenvalue first."""
    first, second = diagonal[i], diagonal[i + 1]
    difference, twice = first - second, 2 * coupling
    splitting = _hypotenuse(difference, twice)
    greater = (first + second + splitting) / 2
    lesser = (max(first, second) / greater) * min(first, second) - (coupling / greater) * coupling
    side = difference + splitting if difference >= 0 else difference - splitting
    if abs(side) > abs(twice):
        cosine, sine = -twice / side, 1.0
    else:
        cosine, sine = 1.0, -side / twice
    if difference >= 0:
        cosine, sine = -sine, cosine
    norm = _hypotenuse(cosine, sine)
    _rotate(vectors, i, i + 1, cosine / norm, sine / norm)
    diagonal[i], diagonal[i + 1] = greater, lesser


def _ql_step(diagonal: list[float], beside: list[float], vectors: Array, rows: list[int]) -> None:
    """One shifted step on these adjacent rows. The first of them is the next to converge."""
    top, coupling = diagonal[rows[0]], beside[min(rows[:2])]
    slope = (diagonal[rows[1]] - top) / (2 * coupling)
    shift = coupling / (slope + math.copysign(_hypotenuse(slope, 1), slope))
    pivot, cosine, sine, carried = diagonal[rows[-1]] - top + shift, 1.0, 1.0, 0.0
    for place in reversed(range(len(rows) - 1)):
        upper, lower = rows[place], rows[place + 1]
        bulge, kept = sine * beside[min(upper, lower)], cosine * beside[min(upper, lower)]
        length = math.copysign(math.sqrt(pivot * pivot + bulge * bulge), pivot or bulge)
        cosine, sine = pivot / length, bulge / length
        if not pivot:
            length, sine = abs(length), math.copysign(1, bulge)
        if place + 2 < len(rows):
            beside[min(lower, rows[place + 2])] = length
        remaining = diagonal[lower] - carried
        turned = (diagonal[upper] - remaining) * sine + 2 * cosine * kept
        carried, pivot = sine * turned, cosine * turned - kept
        diagonal[lower] = remaining + carried
        _rotate(vectors, upper, lower, cosine, -sine)
    diagonal[rows[0]] -= carried
    beside[min(rows[:2])] = pivot


def _by_iteration(diagonal: list[float], beside: list[float]) -> tuple[list[float], Array]:
    """A tridiagonal matrix's eigenvalues, in no order, and a row for the eigenvector of each."""
    vectors, rows = np.eye(len(diagonal)), list(range(len(diagonal)))
    if diagonal[-1] < diagonal[0]:
        rows.reverse()
    while rows:
        size = 1  # of the leading block, which ends at a negligible coupling
        while size < len(rows):
            i = min(rows[size - 1], rows[size])
            if beside[i] * beside[i] <= _ROUNDING**2 * abs(diagonal[i] * diagonal[i + 1]):
                beside[i] = 0.0
                break
            size += 1
        if size > 2:
            _ql_step(diagonal, beside, vectors, rows[:size])
            continue
        if size == 2:
            _solve_pair(diagonal, beside[min(rows[:2])], vectors, min(rows[:2]))
        rows = rows[size:]
    return diagonal, vectors


def _by_halves(diagonal: Array, beside: Array) -> tuple[Array, list[int]]:
    """Rows of orthonormal modes of the two halves, and those of them that the middle bond couples.

    The coupled rows are in the order of their eigenvalues, and each compresses the middle bond. The
    others are modes of the whole chain as they stand.
    """
    size, half, scale = len(diagonal), len(diagonal) // 2, 1 / diagonal.max()
    diagonal, beside = diagonal * scale, beside * scale
    middle = -float(beside[half - 1])
    diagonal[half - 1 : half + 1] -= middle
    values, vectors = [], np.zeros((size, size))
    for start, stop in ((0, half), (half, size)):
        found = _by_iteration(diagonal[start:stop].tolist(), beside[start : stop - 1].tolist())
        values += found[0]
        vectors[start:stop, start:stop] = found[1]
    strain = ((vectors[:, half - 1] - vectors[:, half]) * (1 / math.sqrt(2))).tolist()
    negligible = 8 * _ROUNDING * max(map(abs, values + strain))

    coupled: list[int] = []
    for mode in sorted(range(size), key=values.__getitem__):
        if 2 * middle * abs(strain[mode]) <= negligible:
            continue
        if coupled:  # two modes of equal rate combine into one that leaves the middle bond alone
            last = coupled[-1]
            both = _hypotenuse(strain[mode], strain[last])
            cosine, sine = strain[mode] / both, -strain[last] / both
            if abs((values[mode] - values[last]) * cosine * sine) <= negligible:
                _rotate(vectors, coupled.pop(), mode, cosine, sine)
                values[mode] = values[last] * (sine * sine) + values[mode] * (cosine * cosine)
                strain[mode] = both
        coupled.append(mode)
    vectors[coupled] *= np.sign(strain)[coupled, None]
    return vectors, coupled


def released_signs(H: Array, V: Array) -> Array:
    """The factor, 1 or -1, for each column of V: all the eigenvectors of H, by rising rate."""
    coupled: list[int] = []
    if len(H) <= _LONGEST_UNDIVIDED:
        vectors = _by_iteration(H.diagonal().tolist(), H.diagonal(1).tolist())[1]
    else:
        vectors, coupled = _by_halves(H.diagonal(), H.diagonal(1))
    overlaps = vectors @ V
    signs, rank = np.ones(len(H)), 0
    for column, overlap in enumerate(overlaps.T):
        nearest = int(np.abs(overlap).argmax())
        if nearest in coupled:
            # The rates interlace those of the halves. A mode holds each of theirs with the sign of
            # that one's rate less its own.
            rank += 1
            agreement = overlap[coupled[rank:]].sum() - overlap[coupled[:rank]].sum()
        else:
            agreement = overlap[nearest]
        signs[column] = math.copysign(1, agreement)
    return signs

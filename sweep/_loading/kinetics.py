"""From first breaks to cascades, and from one pulse to any number of them.

Each piece breaks only into earlier ones, so all matrices are triangular. They are made by adding
and multiplying numbers of 0 or more. So no number turns negative, and none loses its digits,
however far apart the rates are. A *tally* is a first piece that never breaks, and counts events.
"""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import linalg, special

from sweep._numerics import Array

_NOTHING = 1e-150  # smaller numbers are dropped, as their products would be slow
_WHOLE_BLOCK = 256  # rows of a matrix that is multiplied whole


def _product(a: Array, b: Array) -> Array:
    """Of two lower triangles, for a third of the cost."""
    if len(a) <= _WHOLE_BLOCK:
        return a @ b
    top, rest, result = np.s_[: len(a) // 2], np.s_[len(a) // 2 :], np.zeros_like(a)
    result[top, top] = _product(a[top, top], b[top, top])
    result[rest, rest] = _product(a[rest, rest], b[rest, rest])
    result[rest, top] = linalg.blas.dtrmm(1.0, b[top, top].T, a[rest, top].T).T
    result[rest, top] += linalg.blas.dtrmm(1.0, a[rest, rest].T, b[rest, top].T, side=1).T
    return result


class Transition(NamedTuple):
    """What becomes of each piece in some time."""

    hazards: Array  # it stays as it is with the chance exp(-hazard)
    matrix: Array  # by piece, and by the piece that it has become: their mean number

    @classmethod
    def of_matrix(cls, hazards: Array, matrix: Array) -> "Transition":
        """The diagonal is set afresh, as a chance just below 1 has few digits of its own."""
        np.fill_diagonal(matrix, np.exp(-hazards))
        matrix[matrix < _NOTHING] = 0
        return cls(hazards, matrix)

    def then(self, later: "Transition") -> "Transition":
        return self.of_matrix(self.hazards + later.hazards, _product(self.matrix, later.matrix))


def short_step(hazards: Array, fragments: Array) -> Transition:
    """For these hazards, if a break of each piece leaves so many of each, itself included.

    Two generations are exact. A later one is given the whole step, which is right if each
    generation breaks far more slowly than the last, and else of second order.
    """
    leaves = 1 - fragments.diagonal()
    own, children = hazards * leaves, np.tril(fragments, -1) / leaves[:, None]
    # The chance that a fragment outlasts the step, given that its parent breaks within it
    outlasts = np.exp(-np.minimum.outer(own, own)) / special.exprel(-own)[:, None]
    outlasts *= special.exprel(-np.abs(np.subtract.outer(own, own)))
    kept = children * np.minimum(outlasts, 1)
    if_broken = linalg.solve_triangular(
        kept - children, kept, lower=True, unit_diagonal=True, check_finite=False
    )
    return Transition.of_matrix(own, -np.expm1(-own)[:, None] * if_broken)


def step(hazards: Array, fragments: Array, halvings: int) -> Transition:
    """The same from 2^halvings short steps."""
    found = short_step(hazards / 2**halvings, fragments)
    for _ in range(halvings):
        found = found.then(found)
    return found


def one_of(transitions: Iterable[Transition], chances: Array) -> Transition:
    """Each piece meets one of these, by their chances."""
    matrix, hazards = np.zeros(()), []
    for each, chance in zip(transitions, chances, strict=True):
        matrix = matrix + chance * each.matrix
        hazards.append(each.hazards)
    return Transition.of_matrix(mixed_hazards(np.array(hazards), chances), matrix)


def mixed_hazards(hazards: Array, chances: Array) -> Array:
    """The hazard that gives the mean survival, with its digits where it is small."""
    with np.errstate(divide="ignore"):
        mixed = -np.log1p(np.maximum(chances @ np.expm1(-hazards), -1))
    return np.where(mixed < 1, mixed, -special.logsumexp(-hazards, 0, chances[:, None]))


def repeated(transition: Transition, numbers: Array, counts: Sequence[int]) -> Array:
    """By count and piece: the numbers after so many such transitions."""
    found = np.tile(numbers, (len(counts), 1))
    for bit in range(max(counts).bit_length()):
        transition = transition.then(transition) if bit else transition
        has_bit = [bool(count >> bit & 1) for count in counts]
        found[has_bit] = found[has_bit] @ transition.matrix
    return found

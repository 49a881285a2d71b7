"""Compile a kernel for the forces of a chain's bonds.

A formula's force is written in terms of NumPy. A chain that has only one gets a kernel of its own.
All other chains share one kernel, which asks for each bond whether it has a table, or else which
formula. The lanes hold the same bond at any moment, so they all take the same branch.
"""

import functools
import hashlib
import threading
from collections.abc import Callable
from types import FunctionType
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from kernels import elementary
from kernels.jit import inline, kernel
from kernels.vector import (
    Floats,
    Vector,
    element,
    fma,
    maximum,
    minimum,
    rows_at,
    signed_to_float,
    truncated,
)

TABLE = -1  # in place of a formula's number
FORMULA, FIRST_PIECE, LAST_PIECE, COLUMNS = range(4)  # of `Shapes.by_bond`


class Shapes(NamedTuple):
    """Which force each bond has."""

    by_bond: NDArray[np.int32]  # the last piece counts from the first
    pieces: Floats  # of all tables, in rows of four: the force's coefficients, constant first


Formula: TypeAlias = Callable[[Vector], Vector]
Force: TypeAlias = Callable[[Shapes, int, Vector], Vector]  # of bond n, at u

OWN: Formula  # these three are set by `_with_globals`
OTHERWISE: Force
NUMBER: int

_ONE_AT_A_TIME = threading.Lock()


def _with_globals(function: Any, **names: Any) -> Any:
    return FunctionType(function.__code__, function.__globals__ | names)


def _only(shapes: Shapes, n: int, u: Vector) -> Vector:
    return OWN(u)  # noqa: F821


def _either(shapes: Shapes, n: int, u: Vector) -> Vector:
    if element(shapes.by_bond, n * COLUMNS + FORMULA) == NUMBER:  # noqa: F821
        return OWN(u)  # noqa: F821
    return OTHERWISE(shapes, n, u)  # noqa: F821


@inline
def _looked_up(shapes: Shapes, n: int, u: Vector) -> Vector:
    """A table's force, where piece i begins at u = i. The first and the last go on without end."""
    last = np.float32(element(shapes.by_bond, n * COLUMNS + LAST_PIECE))
    piece = truncated(minimum(maximum(u, 0.0), last))  # even NaN gives a piece of this table
    first = element(shapes.by_bond, n * COLUMNS + FIRST_PIECE)
    constant, linear, square, _ = rows_at(shapes.pieces, first, piece)
    t = u - signed_to_float(piece)
    return fma(fma(square, t, linear), t, constant)


def compiled(
    template: Callable[..., Any], *formulas: Formula, tables: bool = False
) -> Callable[..., Any]:
    """`template` as a kernel, in which the name FORCE stands for a `Force`.

    That is the one formula or, with `tables`, a table or any of the formulas by its place. The
    cache's name has a digest of the formulas' code, so an edit to one compiles afresh.
    """
    with _ONE_AT_A_TIME:
        return _compiled(template, formulas, tables)


@functools.cache
def _compiled(
    template: Callable[..., Any], formulas: tuple[Formula, ...], tables: bool
) -> Callable[..., Any]:
    force, digest = _looked_up, hashlib.sha256(bytes(tables))
    for number, formula in enumerate(formulas):
        code, own = formula.__code__, inline(_with_globals(formula, np=elementary))
        digest.update(repr((code.co_code, code.co_consts, code.co_names)).encode())
        choice = _either if tables else _only
        force = inline(_with_globals(choice, OWN=own, NUMBER=number, OTHERWISE=force))
    function = _with_globals(template, FORCE=force)
    function.__qualname__ += "_" + digest.hexdigest()[:12]
    return kernel(function)  # type: ignore[no-any-return]

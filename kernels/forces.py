"""Compile a kernel for the forces of a chain's bonds.

A formula's force is written in terms of NumPy. Like bonds under one tension get a kernel for their
formula. All other chains share one kernel, which asks for each bond whether it has a table, or else
which formula. The lanes hold the same bond at any moment, so they all take the same branch.
"""

import functools
import hashlib
import threading
from collections.abc import Callable
from pathlib import Path
from types import FunctionType
from typing import Any, TypeAlias

import numpy as np

from kernels import elementary
from kernels.jit import inline, kernel
from kernels.schemes import (
    BENDING,
    COLUMNS,
    FIRST_PIECE,
    FORMULA,
    LAST_PIECE,
    PER_LENGTH,
    REST,
    SHAPE_COLUMNS,
    STRENGTH,
    TENSION,
    Pull,
    Scheme,
)
from kernels.vector import (
    Vector,
    broadcast,
    element,
    fma,
    maximum,
    minimum,
    rows_at,
    signed_to_float,
    truncated,
)

Shape: TypeAlias = tuple[Vector, Vector]  # a force at u, and its second derivative
Formula: TypeAlias = Callable[[Vector], Shape]

# These are set by `_with_globals`.
OWN: Formula
NUMBER: int
OF_BOND: Callable[[Scheme, int, Vector], Shape]  # that of bond n

_ONE_AT_A_TIME = threading.Lock()


def _with_globals(function: Any, **names: Any) -> Any:
    return FunctionType(function.__code__, function.__globals__ | names)


@inline
def _scaled(scheme: Scheme, n: int, shape: Shape, tension: Vector) -> Pull:
    table, row = scheme.table, n * COLUMNS
    pull = fma(shape[0], broadcast(table, row + STRENGTH), -tension)
    return Pull(pull, shape[1] * broadcast(table, row + BENDING))


def _like_bonds(scheme: Scheme, n: int, x: Vector) -> Pull:
    """A `schemes.Force`. It keeps two constants in registers, which saves a twentieth of a step."""
    u = fma(x, scheme.per_length, broadcast(scheme.table, n * COLUMNS + REST))
    return _scaled(scheme, n, OWN(u), scheme.tension)  # noqa: F821


def _any_bonds(scheme: Scheme, n: int, x: Vector) -> Pull:
    """A `schemes.Force`."""
    table, row = scheme.table, n * COLUMNS
    u = fma(x, broadcast(table, row + PER_LENGTH), broadcast(table, row + REST))
    return _scaled(scheme, n, OF_BOND(scheme, n, u), broadcast(table, row + TENSION))  # noqa: F821


def _own_or_other(scheme: Scheme, n: int, u: Vector) -> Shape:
    if element(scheme.shapes, n * SHAPE_COLUMNS + FORMULA) == NUMBER:  # noqa: F821
        return OWN(u)  # noqa: F821
    return OF_BOND(scheme, n, u)  # noqa: F821


@inline
def _looked_up(scheme: Scheme, n: int, u: Vector) -> Shape:
    """A table's force, where piece i begins at u = i. The first and the last go on without end."""
    last = np.float32(element(scheme.shapes, n * SHAPE_COLUMNS + LAST_PIECE))
    piece = truncated(minimum(maximum(u, 0.0), last))  # even NaN gives a piece of this table
    first = element(scheme.shapes, n * SHAPE_COLUMNS + FIRST_PIECE)
    constant, linear, square, _ = rows_at(scheme.pieces, first, piece)
    t = u - signed_to_float(piece)
    return fma(fma(square, t, linear), t, constant), square * 2.0


def compiled(template: Callable[..., Any], *formulas: Formula) -> Callable[..., Any]:
    """`template` as a kernel, in which the name FORCE stands for a `schemes.Force`.

    With one formula that is for like bonds. With several, each bond has a table or one of them.
    """
    with _ONE_AT_A_TIME:
        return _compiled(template, formulas)


@functools.cache
def _compiled(template: Callable[..., Any], formulas: tuple[Formula, ...]) -> Callable[..., Any]:
    own = [inline(_with_globals(formula, np=elementary)) for formula in formulas]
    if len(formulas) == 1:
        force = _with_globals(_like_bonds, OWN=own[0])
    else:
        of_bond = _looked_up
        for i, formula in enumerate(own):
            of_bond = inline(_with_globals(_own_or_other, OWN=formula, NUMBER=i, OF_BOND=of_bond))
        force = _with_globals(_any_bonds, OF_BOND=of_bond)
    # The cache's name has a digest of this file and of the formulas, so an edit compiles afresh.
    codes = [(f.__code__.co_code, f.__code__.co_consts, f.__code__.co_names) for f in formulas]
    digest = hashlib.sha256(repr(codes).encode() + Path(__file__).read_bytes())
    function = _with_globals(template, FORCE=inline(force))
    function.__qualname__ += "_" + digest.hexdigest()[:12]
    return kernel(function)  # type: ignore[no-any-return]

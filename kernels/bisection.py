"""Find the first break inside one exact step, by filling in the path where it could be.

This works on one replica, with the vector lanes laid along the chain. The chain's state s is in any
linear coordinates, described by banded matrices. At level k an interval lasts h / 2^k.

    extensions   e = W s
    step         s1 = s0 + C_0 s0 + Q_0 z
    midpoint     s = (s0 + s1) / 2 + C_k (s0 + s1) + Q_k z        (making intervals of level k)

An interval is left alone when d0 d1 >= reach[k] for every bond, d being the gap to its nearer
boundary at each end. Otherwise it is halved, the earlier half first. At the finest level, one tick,
it is decided: by the end point for an Euler-Maruyama chain, by the Brownian bridge in continuous
time.

A `Ramp` adds a term linear in time to each of the three lines. Without one, numba drops those
branches before it compiles them.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from kernels.boundaries import Boundaries, broken_boundary, crossed_boundary
from kernels.jit import helper, inline
from kernels.noise import Generator, fill, next_word
from kernels.vector import (
    LANES,
    Floats,
    Vector,
    element,
    extract,
    floats,
    fma,
    lanes_below,
    load,
    maximum,
    minimum,
    store,
    zeros,
)

HALO = 2 * LANES  # zeros on both sides of a row: no band reaches further

# Rows of the scratch space. Each holds a state and then its extensions. RIGHT is the bottom of
# a stack of right-hand ends that are still to be reached.
NOISE, _SUM, LEFT, RIGHT = range(4)


class Band(NamedTuple):
    """A matrix by diagonals: `diagonals[j, i]` is the entry in row i and column i + first + j."""

    first: int
    diagonals: NDArray[np.float64]


class Path(NamedTuple):
    """The matrices of a chain's step and midpoints, its boundaries, and scratch space."""

    size: int  # numbers in a state
    padded: int  # room for a state or its extensions
    levels: int  # halvings from a step to a tick
    tick: float  # its length in continuous time; 0 for an Euler-Maruyama chain
    reach: Floats  # by level
    boundaries: Boundaries
    # A row for each matrix: W, C_0, Q_0, C_1, ... It holds the first diagonal, the number of
    # diagonals, and for each 16 rows of the matrix the place of their diagonals in `entries`.
    layout: NDArray[np.int64]
    entries: Floats
    scratch: Floats


class Ramp(NamedTuple):
    """What a ramp adds to a path. Time counts in steps, and is that of the point being drawn."""

    push: Floats  # by level, power of the time (0 or 1) and coordinate: added to a drawn state
    wall: Floats  # by bond: the extension that a moving wall adds in a step


def new_path(
    size: int,
    matrices: Sequence[Band],
    reach: NDArray[np.float64],
    tick: float,
    boundaries: Boundaries,
) -> Path:
    """Pack the matrices. Equal blocks of rows, as most in a long chain are, are stored once."""
    padded = len(boundaries.upper)
    layout = np.zeros((len(matrices), 2 + padded // LANES), np.int64)
    offsets: dict[bytes, int] = {}
    total = 0
    for m, (first, diagonals) in enumerate(matrices):
        if max(-first, first + len(diagonals) - 1) > HALO:
            raise ValueError(f"matrix {m} reaches more than {HALO} places from its diagonal")
        rows = np.zeros((len(diagonals) | 1, padded), np.float32)
        rows[: len(diagonals), : diagonals.shape[1]] = diagonals
        for i in range(padded // LANES):
            block = rows[:, i * LANES : (i + 1) * LANES]
            if (offset := offsets.setdefault(block.tobytes(), total)) == total:
                total += block.size
            layout[m, 2 + i] = offset
        layout[m, :2] = first, len(diagonals)
    entries = zeros(total)
    entries[:] = np.frombuffer(b"".join(offsets), np.float32)
    levels = len(reach) - 1
    scratch = zeros((RIGHT + levels + 1) * 2 * (padded + HALO) + HALO)
    return Path(
        size, padded, levels, tick, reach.astype(np.float32), boundaries, layout, entries, scratch
    )


@inline
def state_at(path: Path, row: int) -> int:
    return HALO + row * 2 * (path.padded + HALO)


@inline
def _extensions_at(path: Path, row: int) -> int:
    return state_at(path, row) + path.padded + HALO


@inline
def _product(path: Path, matrix: int, row: int) -> tuple[int, int, int]:
    """What `_times` needs to multiply a matrix with the state in `row`."""
    at = matrix * path.layout.shape[1]
    return at + 2, state_at(path, row) + element(path.layout, at), element(path.layout, at + 1)


@inline
def _times(path: Path, product: tuple[int, int, int], i: int) -> Vector:
    """Entries i to i + 15 of a product."""
    offsets, start, diagonals = product
    entry, source = element(path.layout, offsets + i // LANES), start + i
    total = load(path.entries, entry) * load(path.scratch, source)
    other = floats(0)  # two sums, so that each product need not wait for the last
    for j in range(1, diagonals, 2):
        entry += 2 * LANES
        other = fma(load(path.entries, entry - LANES), load(path.scratch, source + j), other)
        total = fma(load(path.entries, entry), load(path.scratch, source + j + 1), total)
    return total + other


@inline
def observe(path: Path, row: int, ramp: Ramp | None = None, time: float = 0.0) -> None:
    """Compute the extensions of the state in `row`."""
    product = _product(path, 0, row)
    for i in range(0, path.padded, LANES):
        e = _times(path, product, i)
        if ramp is not None:
            e = fma(load(ramp.wall, i), time, e)
        store(path.scratch, _extensions_at(path, row) + i, e)


@inline
def _draw(
    path: Path,
    generator: Generator,
    level: int,
    source: int,
    row: int,
    ramp: Ramp | None,
    time: float,
) -> Generator:
    """Set `row` to a step from LEFT (level 0), or to a midpoint from the sum of its ends."""
    share = 1.0 if source == LEFT else 0.5
    scratch, noise = path.scratch, state_at(path, NOISE)
    generator = fill(generator, scratch, noise, path.padded // LANES)
    drift, kick = _product(path, 2 * level + 1, source), _product(path, 2 * level + 2, NOISE)
    for i in range(0, path.padded, LANES):
        change = _times(path, drift, i) + _times(path, kick, i)
        if ramp is not None:
            at = 2 * level * path.padded + i
            change = change + fma(load(ramp.push, at + path.padded), time, load(ramp.push, at))
        kept = load(scratch, state_at(path, source) + i)
        store(scratch, state_at(path, row) + i, fma(kept, share, change))
    observe(path, row, ramp, time)
    return generator


@inline
def _add_ends(path: Path, right: int) -> None:
    scratch = path.scratch
    for i in range(0, path.padded, LANES):
        total = load(scratch, state_at(path, LEFT) + i) + load(scratch, state_at(path, right) + i)
        store(scratch, state_at(path, _SUM) + i, total)


@inline
def _within_reach(path: Path, level: int, right: int) -> bool:
    """Whether any bond could have crossed a boundary between LEFT and `right`."""
    least = floats(np.inf)
    for i in range(0, path.padded, LANES):
        upper, lower = load(path.boundaries.upper, i), load(path.boundaries.lower, i)
        e0 = load(path.scratch, _extensions_at(path, LEFT) + i)
        e1 = load(path.scratch, _extensions_at(path, right) + i)
        d0 = maximum(minimum(upper - e0, e0 - lower), 0)  # with dt, a run may start outside
        least = minimum(least, d0 * minimum(upper - e1, e1 - lower))
    return bool(lanes_below(least, element(path.reach, level)) != 0)


@inline
def _move_left_end(path: Path, row: int) -> None:
    for i in range(0, path.padded, LANES):
        s, e = state_at(path, row) + i, _extensions_at(path, row) + i
        store(path.scratch, state_at(path, LEFT) + i, load(path.scratch, s))
        store(path.scratch, _extensions_at(path, LEFT) + i, load(path.scratch, e))


@inline
def _decide(path: Path, right: int, chance: Vector) -> tuple[int, float]:
    """The boundary broken in one tick, and how far into the tick."""
    e0, e1 = _extensions_at(path, LEFT), _extensions_at(path, right)
    coin = extract(chance, 0) >> 31 == 1
    if path.tick == 0:
        return broken_boundary(path.boundaries, path.scratch, e1, 1, coin), 1.0
    allowance = -path.tick * math.log((extract(chance, 1) + 0.5) * 2.0**-32)
    boundary = crossed_boundary(path.boundaries, path.scratch, e0, e1, allowance, coin)
    return boundary, (extract(chance, 2) + 0.5) * 2.0**-32


@inline
def first_break(
    path: Path, generator: Generator, ramp: Ramp | None = None, age: float = 0.0
) -> tuple[Generator, int, float]:
    """The first boundary broken from LEFT, at the time `age`, to RIGHT, and the ticks to it.

    If there is none the boundary is 0, and LEFT has moved to where RIGHT was.
    """
    right, level, ticks = RIGHT, 0, 0
    while right >= RIGHT:
        if _within_reach(path, level, right):
            if level < path.levels:
                level += 1
                _add_ends(path, right)
                right += 1
                time = age + (ticks + (1 << (path.levels - level))) / (1 << path.levels)
                generator = _draw(path, generator, level, _SUM, right, ramp, time)
                continue
            generator, chance = next_word(generator)
            boundary, part = _decide(path, right, chance)
            if boundary:
                return generator, boundary, ticks + part
        _move_left_end(path, right)
        right -= 1
        ticks += 1 << (path.levels - level)
        while level > 0 and not ticks >> (path.levels - level) & 1:
            level -= 1
    return generator, 0, 0.0


@helper
def walk(
    path: Path, generator: Generator, steps: int, ramp: Ramp | None, age: float
) -> tuple[Generator, int, float]:
    """Go on from LEFT. Returns the first boundary broken, or 0, and the ticks until then."""
    observe(path, LEFT, ramp, age)
    for step in range(steps):
        generator = _draw(path, generator, 0, LEFT, RIGHT, ramp, age + step + 1)
        generator, boundary, ticks = first_break(path, generator, ramp, age + step)
        if boundary:
            return generator, boundary, step * float(1 << path.levels) + ticks
    return generator, 0, 0.0

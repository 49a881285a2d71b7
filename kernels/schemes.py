"""Time steps of second order for any bond force, with a replica in each vector lane.

A state has three rows a bond: its stretch from rest x, its pull P, which is its tension above
that at rest times a factor of the scheme, and w for the bead that follows it. One more row has w
for the first bead. Bead n feels F = P_(n+1) - P_n, and x changes by the difference of two moves.

Overdamped, Heun's scheme:   move = F(x) + kick z,   which leads to y;   move += (F(y) - F(x)) / 2.
With mass, BAOAB (Leimkuhler and Matthews), where w is a bead's displacement in half a step:

    w += F,    w' = w - friction w + kick z,    move = w + w'.

BAOAB samples harmonic bonds exactly. Any other bond that moves by d in a step takes more work than
the beads pay for, by d^3 / 24 times the second derivative of its force. A *corrected* step adds
(d^2 - SPREAD) / 24 times that derivative to the bond's tension, where SPREAD is the mean of d^2.
That takes the leading error out of the chain's equilibrium, whatever the friction.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from kernels.jit import inline
from kernels.vector import (
    LANES,
    Floats,
    Vector,
    bits_of,
    broadcast,
    floats,
    fma,
    load,
    maximum,
    sign_bits,
    store,
    words,
)

X, P, W, BOND = 0, LANES, 2 * LANES, 3 * LANES  # offsets in a state
# Columns of `Scheme.table`. P = STRENGTH force(REST + PER_LENGTH x) - TENSION. Between LOW and HIGH
# a bond needs no closer look. Below FLOOR it is too stiff for the step, which has then blown up.
# Below CAP, BAOAB's force rises no more. BENDING turns a second derivative into `Pull.bend`.
REST, PER_LENGTH, STRENGTH, TENSION, LOW, HIGH, FLOOR, CAP, BENDING, SPREAD, COLUMNS = range(11)
# Columns of `Scheme.shapes`. A table's last piece counts from its first.
FORMULA, FIRST_PIECE, LAST_PIECE, SHAPE_COLUMNS = range(4)
TABULATED = -1  # in place of a formula's number


class Scheme(NamedTuple):
    """The bonds of one chain, and the constants of its step."""

    bonds: int
    beads: int
    anchored: bool  # a wall is at the left end
    closed: bool  # the total length is held
    inertial: bool  # whether the step is BAOAB
    corrected: bool
    rough: bool  # whether its kicks are the rough deviates of `noise`
    table: Floats
    per_length: np.float32  # these two columns of the first bond, for a chain of like bonds
    tension: np.float32
    shapes: NDArray[np.int32]  # which force each bond has
    pieces: Floats  # of all tables, in rows of four: the force's coefficients, constant first
    kick: np.float32
    friction: np.float32
    loading: float  # rise of the applied force in a step, in the units of P
    speed: float  # the right wall's displacement in a step


class Pull(NamedTuple):
    """A bond at some stretch."""

    P: Vector
    bend: Vector  # the second derivative of P, over 24


Force: TypeAlias = Callable[[Scheme, int, Vector], Pull]  # of bond n at a stretch


@inline
def outside(scheme: Scheme, n: int, x: Vector) -> Vector:
    """A vector whose sign bit is set where bond n needs a closer look."""
    low = broadcast(scheme.table, n * COLUMNS + LOW)
    return bits_of(x - low) | bits_of(broadcast(scheme.table, n * COLUMNS + HIGH) - x)


@inline
def end_forces(scheme: Scheme, state: Floats, row: int, applied: Vector) -> tuple[Vector, Vector]:
    """The forces on the two ends, from the pulls in `row`.

    A ring's ends are one bead, and a wall is still.
    """
    first, last = load(state, row), load(state, (scheme.bonds - 1) * BOND + row)
    if not scheme.closed:
        return floats(0) if scheme.anchored else first - applied, applied - last
    both = floats(0) if scheme.anchored else first - last
    return both, both


@inline
def end_kicks(scheme: Scheme, noise: Floats, z: int) -> tuple[Vector, Vector]:
    left = right = floats(0)
    if not scheme.anchored:
        left = load(noise, z + (scheme.beads - 1) * LANES) * scheme.kick
    if not (scheme.anchored and scheme.closed):
        right = load(noise, z + (scheme.bonds - 1) * LANES) * scheme.kick
    return left, right


@inline
def _predict(
    force: Force, scheme: Scheme, old: Floats, new: Floats, n: int, change: Vector
) -> Vector:
    """Heun's predictor for bond n: keep y, and half the change in the pull.

    The result's sign bit is set below the floor.
    """
    y = load(old, n * BOND + X) + change
    store(new, n * BOND + X, y)
    store(new, n * BOND + W, (force(scheme, n, y).P - load(old, n * BOND + P)) * 0.5)
    return bits_of(y - broadcast(scheme.table, n * COLUMNS + FLOOR))


@inline
def _arrive(force: Force, scheme: Scheme, new: Floats, n: int, x: Vector) -> Vector:
    """Store bond n's new stretch and pull, and return `outside` for it."""
    store(new, n * BOND + X, x)
    store(new, n * BOND + P, force(scheme, n, x).P)
    return outside(scheme, n, x)


@inline
def _land(force: Force, scheme: Scheme, old: Floats, new: Floats, n: int, change: Vector) -> Vector:
    """`_arrive` for BAOAB. A corrected step keeps the bend in place of the old pull."""
    x = load(old, n * BOND + X) + change
    pull = force(scheme, n, maximum(x, broadcast(scheme.table, n * COLUMNS + CAP)))
    store(new, n * BOND + X, x)
    store(new, n * BOND + P, pull.P)
    if scheme.corrected:
        store(old, n * BOND + P, pull.bend)
    return outside(scheme, n, x)


@inline
def _heun(
    force: Force, scheme: Scheme, old: Floats, new: Floats, noise: Floats, z: int, applied: Vector
) -> tuple[int, int]:
    last, wild, near = scheme.bonds - 1, words(0), words(0)
    left, right = end_forces(scheme, old, P, applied)
    left_kick, right_kick = end_kicks(scheme, noise, z)
    move = left + left_kick
    for n in range(last):
        net = load(old, (n + 1) * BOND + P) - load(old, n * BOND + P)
        ahead = fma(load(noise, z + n * LANES), scheme.kick, net)
        wild, move = wild | _predict(force, scheme, old, new, n, ahead - move), ahead
    wild = wild | _predict(force, scheme, old, new, last, right + right_kick + scheme.speed - move)

    move, right = end_forces(scheme, new, W, floats(scheme.loading / 2))
    for n in range(last):
        ahead = load(new, (n + 1) * BOND + W) - load(new, n * BOND + W)
        x = load(new, n * BOND + X) + (ahead - move)
        near, move = near | _arrive(force, scheme, new, n, x), ahead
    near = near | _arrive(force, scheme, new, last, load(new, last * BOND + X) + (right - move))
    return sign_bits(near), sign_bits(wild)


@inline
def _glide(scheme: Scheme, old: Floats, new: Floats, at: int, net: Vector, kick: Vector) -> Vector:
    """BAOAB for one bead: store its new w, and return its move."""
    before = load(old, at) + net
    after = before + fma(before, -scheme.friction, kick)
    store(new, at, after)
    return before + after


@inline
def _correct_bond(scheme: Scheme, old: Floats, new: Floats, n: int, d: Vector) -> None:
    excess = fma(d, d, -broadcast(scheme.table, n * COLUMNS + SPREAD))
    store(new, n * BOND + P, fma(load(old, n * BOND + P), excess, load(new, n * BOND + P)))


@inline
def _correct(scheme: Scheme, old: Floats, new: Floats, applied: Vector) -> None:
    """Correct the new pulls. A bead's d is the sum of its w before and after their kick."""
    last = scheme.bonds - 1
    left, right = end_forces(scheme, new, P, applied)
    behind = fma(load(new, scheme.bonds * BOND), 2.0, left)
    for n in range(last):
        net = load(new, (n + 1) * BOND + P) - load(new, n * BOND + P)
        ahead = fma(load(new, n * BOND + W), 2.0, net)
        _correct_bond(scheme, old, new, n, ahead - behind)
        behind = ahead
    ahead = fma(load(new, last * BOND + W), 2.0, right) + scheme.speed
    _correct_bond(scheme, old, new, last, ahead - behind)


@inline
def _baoab(
    force: Force, scheme: Scheme, old: Floats, new: Floats, noise: Floats, z: int, applied: Vector
) -> tuple[int, int]:
    last, near = scheme.bonds - 1, words(0)
    left, right = end_forces(scheme, old, P, applied)
    left_kick, right_kick = end_kicks(scheme, noise, z)
    move = _glide(scheme, old, new, scheme.bonds * BOND, left, left_kick)
    for n in range(last):
        net = load(old, (n + 1) * BOND + P) - load(old, n * BOND + P)
        kick = load(noise, z + n * LANES) * scheme.kick
        ahead = _glide(scheme, old, new, n * BOND + W, net, kick)
        near, move = near | _land(force, scheme, old, new, n, ahead - move), ahead
    ahead = _glide(scheme, old, new, last * BOND + W, right, right_kick) + scheme.speed
    near = near | _land(force, scheme, old, new, last, ahead - move)
    if scheme.corrected:
        _correct(scheme, old, new, applied)
    return sign_bits(near), 0


@inline
def take_step(
    force: Force, scheme: Scheme, old: Floats, new: Floats, noise: Floats, z: int, applied: Vector
) -> tuple[int, int]:
    """Step from `old` to `new`, with the noise from offset z on, and `applied` on free ends.

    Returns a bit for each lane that needs a closer look, and one for each that blew up on the way.
    """
    if scheme.inertial:
        return _baoab(force, scheme, old, new, noise, z, applied)
    return _heun(force, scheme, old, new, noise, z, applied)

"""Lifetimes by time steps, for any bond force, with or without mass. A tick is one step."""

from typing import NamedTuple

from kernels.crossings import Surfaces, below_floor, crossed, least_score, meeting
from kernels.jit import helper
from kernels.lanes import IDLE, Lanes, Queue, finish, refill
from kernels.noise import draw_kicks
from kernels.schemes import BOND, Force, Scheme, X, outside, take_step
from kernels.vector import (
    LANES,
    Floats,
    absolute,
    broadcast,
    floats,
    fma,
    lanes_below,
    load,
    lowest_bit,
    maximum,
    minimum,
    sign_bits,
    store,
    words,
)

FORCE: Force  # see `forces.compiled`

# Lanes are refilled only between rounds, so a replica meets each round's end at its own steps
# 64, 128, ... whichever lane it is in.
ROUND = 64


class Langevin(NamedTuple):
    scheme: Scheme
    breaks: Surfaces
    at_rest: Floats
    steps_per_draw: int
    noise: Floats  # scratch
    spare: Floats  # scratch: steps go back and forth between the lanes' state and this
    ramp: Floats  # scratch, by lane: the force, then the wall's displacement, as the round began


@helper
def _begin_round(model: Langevin, lanes: Lanes) -> tuple[int, int]:
    """Set the ramp, and undo rounding.

    Returns a bit for each lane that is near a boundary, and one for each that is finite.
    """
    scheme, breaks, state = model.scheme, model.breaks, lanes.state
    for lane in range(LANES):
        steps = 0 if lanes.slot[lane] == IDLE else lanes.steps[lane]
        model.ramp[lane], model.ramp[LANES + lane] = steps * scheme.loading, steps * scheme.speed
    excess, near = -load(model.ramp, LANES), words(0)
    for n in range(scheme.bonds):
        excess = excess + load(state, n * BOND + X)
    for n in range(scheme.bonds):
        x = load(state, n * BOND + X)
        if scheme.closed:  # keep rounding from adding up
            x = fma(excess, -1 / scheme.bonds, x)
        # Idle lanes hold broken chains, which would fly apart for ever.
        x = minimum(maximum(x, broadcast(breaks.lower, n)), broadcast(breaks.upper, n))
        store(state, n * BOND + X, x)
        near = near | outside(scheme, n, x)
    return sign_bits(near), lanes_below(absolute(excess), 1e30)


@helper
def _without(queue: Queue, lanes: Lanes, busy: int, blown: int, step: int) -> int:
    """End the lanes that blew up. Returns those still busy."""
    while busy & blown:
        lane = lowest_bit(busy & blown)
        finish(queue, lanes, lane, lanes.steps[lane] + step, 0)
        busy &= ~(1 << lane)
    return busy


def advance(model: Langevin, queue: Queue, lanes: Lanes, budget: int) -> None:
    """Run every lane for about `budget` steps. A replica that blows up ends at boundary 0."""
    scheme, breaks = model.scheme, model.breaks
    for _ in range(max(1, budget // ROUND)):
        busy, _room = refill(queue, lanes, model.at_rest)
        if not busy:
            return
        was_near, finite = _begin_round(model, lanes)
        busy = _without(queue, lanes, busy, ~finite, 0)
        old, new = lanes.state, model.spare
        for done in range(0, ROUND, model.steps_per_draw):
            count = model.steps_per_draw * scheme.beads
            draw_kicks(lanes.generator, model.noise, 0, count, scheme.rough)
            for step in range(done, done + model.steps_per_draw):
                applied = fma(floats(step), scheme.loading, load(model.ramp, 0))
                z = (step - done) * scheme.beads * LANES
                near, wild = take_step(FORCE, scheme, old, new, model.noise, z, applied)  # noqa: F821
                look = (near | was_near | wild) & busy
                if look:
                    busy = _without(queue, lanes, busy, wild | below_floor(scheme, new), step)
                    least = least_score(scheme, breaks, old, new)
                    broken = crossed(scheme, least, lanes.generator, step) & look & busy
                    busy &= ~broken
                    while broken:
                        lane = lowest_bit(broken)
                        boundary, share = meeting(
                            scheme, breaks, old, new, lanes.generator, step, lane
                        )
                        finish(queue, lanes, lane, lanes.steps[lane] + step + share, boundary)
                        broken &= broken - 1
                old, new, was_near = new, old, near
        for lane in range(LANES):
            lanes.steps[lane] += ROUND

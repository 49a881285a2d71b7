"""Follow many starts of one chain, each until it crosses, breaks, or has decorrelated.

Chains are looked at after every path segment of several steps. One with a bond beyond its dividing
surface has crossed, and one with all bonds in their wells counts a calm segment; a crossing sets
that count back to 0. After enough calm segments it has decorrelated. Breaks are found at every
step. A lane takes the next start as soon as it is free, and all lanes share one generator, so only
a whole call is reproducible.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from kernels.crossings import Surfaces, below_floor, crossed, least_score, lowest_boundary
from kernels.jit import helper, inline
from kernels.noise import fill, restore, save
from kernels.schemes import BOND, Force, Scheme, X, outside, take_step
from kernels.vector import (
    LANES,
    Floats,
    Vector,
    Words,
    broadcast,
    element,
    floats,
    lane_numbers,
    lanes_below,
    load,
    lowest_bit,
    minimum,
    put,
    sign_bits,
    store,
    words,
)

FORCE: Force  # see `forces.compiled`

ONE_SEGMENT, TO_CROSSING, TO_BREAK = range(3)
BROKE, CROSSED = range(2)  # rows of the result
_EVERY_LANE = 2**LANES - 1


class Excursions(NamedTuple):
    scheme: Scheme
    breaks: Surfaces
    dividing: Surfaces
    wells: Surfaces
    segment: int  # steps
    decorrelation: int  # segments
    generator: Words
    # Scratch:
    noise: Floats
    state: Floats
    spare: Floats
    slot: NDArray[np.int64]
    calm_segments: Words


@inline
def _unless(lanes: int) -> Vector:
    """A vector that is 0 in the lanes of this bit mask, and 1 in the others."""
    return words(~lanes & _EVERY_LANE) >> lane_numbers(0) & 1


@inline
def _beyond(scheme: Scheme, surfaces: Surfaces, state: Floats) -> int:
    """A bit for each lane with a bond beyond the surfaces. The gaps are left as their scores."""
    least = floats(0)
    for n in range(scheme.bonds):
        x = load(state, n * BOND + X)
        above, below = broadcast(surfaces.upper, n) - x, x - broadcast(surfaces.lower, n)
        store(surfaces.scores, 2 * n * LANES, above)
        store(surfaces.scores, (2 * n + 1) * LANES, below)
        least = minimum(least, minimum(above, below))
    return lanes_below(least, 0)


@helper
def _record(
    model: Excursions, surfaces: Surfaces, lanes: int, boundaries: NDArray[np.int32]
) -> None:
    """Write the boundary that each of these lanes has passed."""
    while lanes:
        lane = lowest_bit(lanes)
        boundaries[model.slot[lane]] = lowest_boundary(model.scheme, surfaces, lane, False)
        lanes &= lanes - 1


def follow(model: Excursions, starts: Floats, until: int, boundaries: NDArray[np.int32]) -> bool:
    """Write the boundary at which each row of `starts` ended, if any. Returns False on a blow-up.

    After ONE_SEGMENT, a row that has crossed is replaced by the state that it reached.
    """
    scheme, generator, rows = model.scheme, model.generator, starts.shape[1]
    old, new = model.state, model.spare
    begun = busy = 0
    while busy or begun < len(starts):
        while busy != _EVERY_LANE and begun < len(starts):
            lane = lowest_bit(~busy)
            for row in range(rows):
                put(old, row * LANES + lane, starts[begun, row])
            model.slot[lane], model.calm_segments[lane] = begun, 0
            begun, busy = begun + 1, busy | 1 << lane
        flags = words(0)
        for n in range(scheme.bonds):
            flags = flags | outside(scheme, n, load(old, n * BOND + X))
        was_near = sign_bits(flags)

        for _ in range(model.segment):
            save(generator, 0, fill(restore(generator, 0), model.noise, 0, scheme.beads))
            near, wild = take_step(FORCE, scheme, old, new, model.noise, 0, floats(0))  # noqa: F821
            look = (near | was_near | wild) & busy
            if look:
                if (wild | below_floor(scheme, new)) & busy:
                    return False
                least = least_score(scheme, model.breaks, old, new)
                broken = crossed(scheme, least, generator, 0) & look
                _record(model, model.breaks, broken, boundaries[BROKE])
                busy &= ~broken
            old, new, was_near = new, old, near

        restless = _beyond(scheme, model.wells, old) & busy
        passed = restless and restless & _beyond(scheme, model.dividing, old)
        segments = (load(model.calm_segments, 0) + _unless(restless)) * _unless(passed)
        store(model.calm_segments, 0, segments)
        busy &= sign_bits(segments - model.decorrelation)
        if until != TO_BREAK:
            _record(model, model.dividing, passed, boundaries[CROSSED])
            busy &= ~passed
        if until == ONE_SEGMENT:
            for lane in range(LANES):
                if passed >> lane & 1:
                    for row in range(rows):
                        starts[model.slot[lane], row] = element(old, row * LANES + lane)
            busy = 0
    return True

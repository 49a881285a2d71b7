"""Shoot runs from many starts near a barrier's top, each until it breaks or has decorrelated.

A start is a chain at equilibrium, with one bond held at a given stretch. Its runs begin with its
own velocities and with the reversed ones, in turn. A break at b is found at every step, and a bond
that is *lost*, far down its barrier, after every path segment of several steps. It counts as broken
once it has stayed so for a set time, the run's *patience*. After a segment a run also adds the
*bias weight* of the held bond to its sum. The chain has decorrelated once enough segments have
ended with all bonds in their wells, since that bond was last near the top. The runs of some starts
then go on through further *stages*, each of which asks for more such segments.

A lane takes the next run as soon as it is free. Every run has its own noise, so settings that
differ only in when runs end give the same paths. A *paired* run takes for each step the noise of
two steps half as long, so its path stays near theirs. The kernel returns after a budget of steps,
and all that it needs to go on is in `Shots` and `Runs`.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from kernels.crossings import Surfaces, below_floor, crossed, least_score, lowest_boundary
from kernels.jit import helper, inline
from kernels.noise import draw_kicks, fill, open_streams, save
from kernels.schemes import BOND, Force, P, Scheme, X, take_step
from kernels.starts import Wells, give_velocities, place_bonds, reverse
from kernels.vector import (
    LANES,
    Floats,
    Words,
    broadcast,
    element,
    floats,
    lanes_below,
    load,
    lowest_bit,
    minimum,
    put,
    store,
    zeros,
)

FORCE: Force  # see `forces.compiled`

FINISHED, UNFINISHED, BLOWN_UP = range(3)  # what the kernel returns
# Places in `Runs.counters`: the runs begun, the steps into the segment, a bit for each busy lane,
# and a bit for each whose next step needs a closer look.
BEGUN, STEPS, BUSY, WAS_NEAR, COUNTERS = range(5)

_NEAR_THE_TOP = 0.02  # a bias weight, where the top has 1


class Excursions(NamedTuple):
    """A chain, or a window of one, and the rules for its runs."""

    scheme: Scheme
    applied: np.float32  # the force on free ends, beyond the tension at rest, in the units of P
    equilibrium: Wells
    breaks: Surfaces
    lost: Floats  # by bond: the stretch beyond which it is lost
    wells: Surfaces
    bias_weights: Floats  # a row for each kind of boundary, by bin of the stretch; 0 at both ends
    segment: int  # steps
    decorrelation: NDArray[np.int64]  # the segments in the wells that end each stage
    runs_per_start: int
    patience: int = 0  # segments
    paired: bool = False
    audited: bool = False  # whether runs add up the errors in their energy


class Shots(NamedTuple):
    """The starts of one call, and what their runs find. Starts are padded to a multiple of 16."""

    run_count: int  # in all
    key: Words
    batch: int
    stream: int  # the first that they use of the batch's streams
    held: Floats  # the bond's place
    stretch: Floats
    row: NDArray[np.int64]  # of its bias weights
    origin: Floats  # the stretch at which the first bin of that row begins
    per_bin: Floats  # bins for a unit of stretch, which is negative for compression
    stages: NDArray[np.int64]  # that its runs go through, unless they break
    log_weight: Floats  # out: from a fixed total length
    # Out, by run: the largest `Runs.energy_error`. The bond that breaks counts up to its break. The
    # others count until all were last in their wells, as their recoil cannot change the rate.
    energy_error: Floats
    # Out, by run and stage:
    broken: NDArray[np.int32]  # the boundary at which it broke, or 0
    weight_sum: NDArray[np.float64]
    segments: NDArray[np.int64]  # how many it outlasted


class Runs(NamedTuple):
    """The runs that are under way."""

    counters: NDArray[np.int64]
    run: NDArray[np.int64]  # by lane, as are the next four
    start: NDArray[np.int64]
    stage: NDArray[np.int64]
    decorrelated_segments: NDArray[np.int64]
    lost_segments: NDArray[np.int64]
    energy_error: Floats  # by bond too: what the steps have added, in units of P times a length
    state: Floats
    generator: Words
    starts: Floats  # the current 16, and then the same with their velocities reversed
    generators: Words  # for each of their runs
    spare: Floats  # scratch: steps go back and forth between the state and this
    noise: Floats  # scratch


def new_runs(bonds: int, runs: int) -> Runs:
    """All lanes idle, for a chain of so many bonds and so many runs from each start."""
    rows = 3 * bonds + 1
    return Runs(
        counters=np.zeros(COUNTERS, np.int64),
        run=np.zeros(LANES, np.int64),
        start=np.zeros(LANES, np.int64),
        stage=np.zeros(LANES, np.int64),
        decorrelated_segments=np.zeros(LANES, np.int64),
        lost_segments=np.zeros(LANES, np.int64),
        energy_error=zeros((bonds, LANES)),
        state=zeros((rows, LANES)),
        generator=zeros((4, LANES), np.uint32),
        starts=zeros((2, rows, LANES)),
        generators=zeros((runs, 4, LANES), np.uint32),
        spare=zeros((rows, LANES)),
        noise=zeros((2 * bonds + 8, LANES)),
    )


@inline
def _draw(force: Force, model: Excursions, shots: Shots, runs: Runs, first: int) -> None:
    """Draw 16 starts, from this one on."""
    scheme, wells, applied = model.scheme, model.equilibrium, floats(model.applied)
    stream = shots.stream + first // LANES * (model.runs_per_start + 1)
    for i in range(model.runs_per_start):
        save(runs.generators, i, open_streams(shots.key, shots.batch, stream + 1 + i))
    generator = fill(open_streams(shots.key, shots.batch, stream), runs.noise, 0, wells.drawn)
    held, stretch, state = load(shots.held, first), load(shots.stretch, first), runs.starts[0]
    log_weight = place_bonds(force, scheme, wells, held, stretch, runs.noise, state)
    store(shots.log_weight, first, log_weight)
    if scheme.inertial:
        fill(generator, runs.noise, 0, scheme.beads)
        give_velocities(force, scheme, wells, applied, runs.noise, state, runs.spare)
    reverse(scheme, applied, state, runs.starts[1])


@inline
def _copy_column(source: Floats | Words, column: int, target: Floats | Words, lane: int) -> None:
    for row in range(0, target.size, LANES):
        put(target, row + lane, element(source, row + column))


@inline
def _refill(force: Force, model: Excursions, shots: Shots, runs: Runs) -> None:
    """Begin the next runs in the idle lanes."""
    counters = runs.counters
    while counters[BUSY] != 2**LANES - 1 and counters[BEGUN] < shots.run_count:
        lane = lowest_bit(~counters[BUSY])
        start, shot = divmod(counters[BEGUN], model.runs_per_start)
        if shot == 0 and start % LANES == 0:
            _draw(force, model, shots, runs, start)
        _copy_column(runs.starts[shot % 2], start % LANES, runs.state, lane)
        _copy_column(runs.generators[shot], start % LANES, runs.generator, lane)
        runs.run[lane], runs.start[lane] = counters[BEGUN], start
        runs.stage[lane] = runs.decorrelated_segments[lane] = runs.lost_segments[lane] = 0
        if model.audited:
            for n in range(model.scheme.bonds):
                runs.energy_error[n, lane] = 0
        counters[BEGUN] += 1
        counters[BUSY] |= 1 << lane
        counters[WAS_NEAR] |= 1 << lane


@helper
def _pair_noise(scheme: Scheme, runs: Runs) -> None:
    """Join a second half step's noise to that which has been drawn."""
    second = runs.noise.size // 2
    draw_kicks(runs.generator, runs.noise, second, scheme.beads, scheme.rough)
    for at in range(0, scheme.beads * LANES, LANES):
        store(runs.noise, at, (load(runs.noise, at) + load(runs.noise, second + at)) * 0.5**0.5)


@inline
def _audit(force: Force, scheme: Scheme, runs: Runs, old: Floats, new: Floats) -> None:
    """Add up the error in each bond's energy.

    The beads pay for a step with the mean of the pulls at its ends. Simpson's rule gives what the
    bond really gains, which is the same only if it is harmonic over that step.
    """
    for n in range(scheme.bonds):
        x0, x1 = load(old, n * BOND + X), load(new, n * BOND + X)
        mean = (load(old, n * BOND + P) + load(new, n * BOND + P)) * 0.5
        error = (force(scheme, n, (x0 + x1) * 0.5).P - mean) * (x1 - x0) * (2 / 3)
        store(runs.energy_error, n * LANES, load(runs.energy_error, n * LANES) + error)


@helper
def _largest_energy_error(model: Excursions, runs: Runs, lane: int) -> float:
    largest = 0.0
    for n in range(model.scheme.bonds):
        largest = max(largest, abs(runs.energy_error[n, lane]))
    return largest


@helper
def _record_break(model: Excursions, shots: Shots, runs: Runs, lane: int, boundary: int) -> None:
    """Record a break, unless a bond is lost already: that one came first."""
    run = runs.run[lane]
    if runs.lost_segments[lane]:
        return
    shots.broken[run, runs.stage[lane]] = boundary
    if model.audited:
        own = abs(runs.energy_error[abs(boundary) - 1, lane])
        shots.energy_error[run] = max(shots.energy_error[run], own)


@inline
def _record_breaks(
    model: Excursions, shots: Shots, runs: Runs, old: Floats, new: Floats, lanes: int
) -> int:
    """Record the breaks that a step brings in these lanes, and return a bit for each other lane."""
    least = least_score(model.scheme, model.breaks, old, new)
    broken = left = crossed(model.scheme, least, runs.generator, 0) & lanes
    while left:
        lane = lowest_bit(left)
        coin = runs.generator[0, lane] >> 31 == 1
        boundary = lowest_boundary(model.scheme, model.breaks, lane, coin)
        _record_break(model, shots, runs, lane, boundary)
        left &= left - 1
    return ~broken


@inline
def _first_lost(model: Excursions, state: Floats, lane: int) -> int:
    """The number of the first bond that is lost in this lane."""
    n = 0
    while element(state, n * BOND + X + lane) <= model.lost[n]:
        n += 1
    return n + 1


@inline
def _end_segment(model: Excursions, shots: Shots, runs: Runs) -> None:
    """End the runs that stay lost or have decorrelated, and add to the sums of the others."""
    in_wells = short_of_ends = floats(0)
    for n in range(model.scheme.bonds):
        x = load(runs.state, n * BOND + X)
        gap = minimum(broadcast(model.wells.upper, n) - x, x - broadcast(model.wells.lower, n))
        in_wells = minimum(in_wells, gap)
        short_of_ends = minimum(short_of_ends, broadcast(model.lost, n) - x)
    out_of_wells, lost = lanes_below(in_wells, 0), lanes_below(short_of_ends, 0)
    busy, last_bin = runs.counters[BUSY], model.bias_weights.shape[1] - 1
    for lane in range(LANES):
        run, start, stage = runs.run[lane], runs.start[lane], runs.stage[lane]
        if not busy >> lane & 1:
            continue
        if lost >> lane & 1:
            _record_break(model, shots, runs, lane, _first_lost(model, runs.state, lane))
            runs.lost_segments[lane] += 1
            if runs.lost_segments[lane] > model.patience:
                busy &= ~(1 << lane)
            continue
        if runs.lost_segments[lane]:  # the bond has healed, so its break is taken back
            runs.lost_segments[lane] = shots.broken[run, stage] = 0
        stretch = element(runs.state, int(element(shots.held, start)) * BOND + X + lane)
        place = int((stretch - element(shots.origin, start)) * element(shots.per_bin, start))
        weight = model.bias_weights[element(shots.row, start), min(max(place, 0), last_bin)]
        shots.weight_sum[run, stage] += weight
        shots.segments[run, stage] += 1
        if model.audited and not out_of_wells >> lane & 1:
            shots.energy_error[run] = _largest_energy_error(model, runs, lane)
        if weight >= _NEAR_THE_TOP:
            runs.decorrelated_segments[lane] = 0
        elif not out_of_wells >> lane & 1:
            runs.decorrelated_segments[lane] += 1
        if runs.decorrelated_segments[lane] >= model.decorrelation[stage]:
            if stage + 1 < shots.stages[start]:
                runs.stage[lane] += 1
            else:
                busy &= ~(1 << lane)
    runs.counters[BUSY] = busy


def follow(model: Excursions, shots: Shots, runs: Runs, budget: int) -> int:
    """Go on with the runs for at most `budget` steps of all lanes."""
    scheme, counters, generator = model.scheme, runs.counters, runs.generator
    applied = floats(model.applied)
    while budget > 0:
        if counters[STEPS] == 0:
            _refill(FORCE, model, shots, runs)  # noqa: F821
            if not counters[BUSY]:
                return FINISHED
        steps = min(model.segment - counters[STEPS], budget)
        old, new, busy, was_near = runs.state, runs.spare, counters[BUSY], counters[WAS_NEAR]
        for _ in range(steps):
            draw_kicks(generator, runs.noise, 0, scheme.beads, scheme.rough)
            if model.paired:
                _pair_noise(scheme, runs)
            near, wild = take_step(FORCE, scheme, old, new, runs.noise, 0, applied)  # noqa: F821
            if model.audited:
                _audit(FORCE, scheme, runs, old, new)  # noqa: F821
            look = (near | was_near | wild) & busy
            if look:
                if (wild | below_floor(scheme, new)) & busy:
                    return BLOWN_UP
                busy &= _record_breaks(model, shots, runs, old, new, look)
            old, new, was_near = new, old, near
        if steps % 2:
            for at in range(0, old.size, LANES):
                store(new, at, load(old, at))
        counters[BUSY], counters[WAS_NEAR] = busy, was_near
        counters[STEPS] += steps
        if counters[STEPS] == model.segment:
            counters[STEPS] = 0
            _end_segment(model, shots, runs)
        budget -= steps
    return UNFINISHED

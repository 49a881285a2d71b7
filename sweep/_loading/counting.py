"""From a sample's pieces and their first breaks to the numbers after each count of steps."""

import functools
from typing import NamedTuple

import numpy as np
from scipy import sparse

from sweep._loading import kinetics
from sweep._loading.courses import Course
from sweep._loading.pieces import Pieces, on_pivots
from sweep._loading.scission import Scission
from sweep._numerics import Array
from sweep._reasons import Reason

_HALVINGS = 6  # of a pulse's stage. The steps of a steady flow are short already.


class Counted(NamedTuple):
    """Arrays are first by count."""

    numbers: Array  # by length too, from 0
    activated: Array  # NaN without special bonds
    rivalry: Array  # the error of that, from their share of each break
    doubts: dict[Reason, float]  # the greatest share of the breaks that each concerns

    @property
    def means(self) -> Array:
        """Mn, Mw and the share that is activated."""
        moments = [self.numbers @ np.arange(self.numbers.shape[1]) ** n for n in range(3)]
        return np.array([moments[1] / moments[0], moments[2] / moments[1], self.activated])


def _one_step(scission: Scission, hazards: Array, course: Course) -> kinetics.Transition:
    """Its tallies count all breaks, special ones, their rivalry, and those with each doubt."""

    def of_stage(factor: int, stage: int) -> kinetics.Transition:
        fragments, special = scission.outcomes(factor, stage)
        events = [np.ones(len(special)), special, scission.rivalry[factor]]
        events += [shares[factor] for shares in scission.doubts.values()]
        matrix = np.pad(np.hstack([np.transpose(events), fragments]), ((len(events), 0), (0, 0)))
        own = np.pad(hazards[factor, stage], (len(events), 0))
        return kinetics.step(own, matrix, _HALVINGS if course.steps == 1 else 0)

    def of_pulse(factor: int) -> kinetics.Transition:
        stages = (of_stage(factor, stage) for stage in range(hazards.shape[1]))
        return functools.reduce(kinetics.Transition.then, stages)

    return kinetics.one_of(map(of_pulse, range(len(hazards))), course.chances)


def _on_first_pieces(initial: Array, pieces: Pieces) -> sparse.csr_array:
    """By length and piece: how many of the sample's chains count for it."""
    lengths, followed = np.flatnonzero(initial), pieces.beads[pieces.first]
    pivots, shares = map(np.concatenate, zip(*on_pivots(lengths, followed), strict=True))
    rows, columns = np.tile(lengths, 2), pieces.first[np.searchsorted(followed, pivots)]
    shape = len(initial), len(pieces.all)
    return sparse.csr_array((shares * initial[rows], (rows, columns)), shape)


def counted(initial: Array, scission: Scission, course: Course, raised: bool = False) -> Counted:
    """For so many chains of each length at first. Each rate may be `raised` by its error."""
    pieces, doubts = scission.pieces, scission.doubts
    hazards = scission.hazards * (1 + raised * scission.errors[:, None]) / float(course.steps)
    by_length, step = _on_first_pieces(initial, pieces), _one_step(scission, hazards, course)
    start, tallies = by_length.sum(axis=0), 3 + len(doubts)
    found = kinetics.repeated(step, np.pad(start, (tallies, 0)), course.counts)
    (breaks, special, rivalry, *doubted), found = found[:, :tallies].T, found[:, tallies:]

    # The chains that have never broken go back to their very own lengths.
    mixed = kinetics.mixed_hazards(hazards.sum(axis=1), course.chances)
    intact = np.exp(-np.outer(np.array(course.counts, float), mixed))
    numbers = np.array(list(map(pieces.by_length, np.maximum(found - intact * start, 0))))
    numbers += (by_length @ (intact * pieces.beads).T).T / np.arange(len(initial)).clip(1)

    at_first = start @ scission.breakable_special_bonds or np.nan
    shares = (np.array(doubted) / np.maximum(breaks, 1e-300)).max(axis=1)
    return Counted(
        numbers=numbers,
        activated=np.minimum(special / at_first, 1),
        rivalry=rivalry / at_first,
        doubts=dict(zip(doubts, shares, strict=True)),
    )

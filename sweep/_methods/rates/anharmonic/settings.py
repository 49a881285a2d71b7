"""The settings of `rare` for a smooth or inertial chain, in reduced units.

Stored rates rest on them, so they come from the chain alone, and from no theory.
"""

import math
from typing import NamedTuple

import numpy as np

from sweep._methods.lifetimes.langevin import time_step as steps
from sweep._methods.lifetimes.langevin.barrier_profile import (
    Climbs,
    climbs,
    remembered,
    stiffness_at_rest,
)
from sweep._model.chain import Chain
from sweep._model.springs import Array

_LOST = 9.0  # kT past the top: one bond in ten thousand heals from there
_SAFE = 9.0  # kT below the top: as few come back from there while they still remember it
_SLIGHT = 1e-4  # a face with less of the rate has no say in the settings
_LARGEST_BATCH = 2**14  # samples
_BATCH_FLOATS = 2**22
_BATCH_BOND_STEPS = 3e8


class Design(NamedTuple):
    """Arrays are by side and bond: distances from rest, inf where there is no face."""

    step: float
    bias: float  # of that step, and of rounding
    leg: int  # steps
    quiet: int  # legs in the well, after which the chain has forgotten a mark
    spread: Array  # by bond: how far it strays from its mark in a leg
    marks: Array  # the barrier's top, or the face if that comes first
    breaks: Array  # the face, or a point before it from which there is no way back
    wells: Array  # their edges
    journey: float  # steps from the well to the break, at one spread a leg
    samples: int  # in a batch


def _spread(chain: Chain, h: float, leg: int) -> Array:
    """By bond: the standard deviation of its change, if its own force were constant.

    Each of its beads diffuses, ever more slowly as it drags the others along, until all on its side
    move as one or the wall holds them. This decides only how well the starts are chosen.
    """
    springs, t = chain.springs, h * leg
    if mass := chain.mass:
        t = t + mass * math.expm1(-t / mass) if t > 1e-3 * mass else t * t / (2 * mass)
    k = stiffness_at_rest(chain).min()
    alone = 2 * t / np.sqrt(1 + np.pi * k * t / 4)
    behind = np.arange(springs.bonds)  # bonds on its left
    left = 2 * behind / k if springs.anchored else 2 * t / (behind + 1)
    left = np.minimum(alone, left) if springs.anchored else np.maximum(alone, left)
    return np.asarray(np.sqrt(left + np.maximum(alone, 2 * t / (springs.bonds - behind))))


def _widest(faces: Climbs) -> Array:
    """The greatest spread at which the starts' weights have no heavy tail.

    A start at depth d weighs exp(drop), and reaches the mark with a chance of about
    exp(-drop / 2 - d^2 / (2 spread^2)).
    """
    depth, drop = faces.top[:, None] - faces.x, faces.barrier[:, None] - faces.energy
    allowed = np.where(depth > 0, depth / np.sqrt(6 * np.maximum(drop - 1, 1e-9)), np.inf)
    steep = 0.8 / np.maximum(faces.sharpness, 1e-9)
    return np.asarray(np.min([allowed.min(axis=1), steep, faces.top / 5], axis=0))


@remembered
def design(chain: Chain) -> Design:
    faces, mass, bonds = climbs(chain), chain.mass, chain.springs.bonds
    barrier, lowest = faces.barrier, faces.barrier.argmin()

    def by_face(values: Array) -> Array:
        return np.where(faces.kind >= 0, values[faces.kind], np.inf)

    widest = by_face(np.where(steps.weights(chain, faces) > _SLIGHT, _widest(faces), np.inf))

    def fits(h: float, leg: int = 1) -> bool:
        return bool((_spread(chain, h, leg) <= widest).all())

    # Starts are drawn from the exact equilibrium: the climb has no error, and the well little.
    errors = steps.errors(chain)
    errors = errors._replace(climb=0.0, well=errors.well / 4)
    h = chain.dt or errors.step(fits)
    leg = max(1, int(steps.longest(lambda leg: leg <= 1 or fits(h, int(leg)), 4)))

    lost = (faces.x > faces.top[:, None]) & (faces.energy < barrier[:, None] - _LOST)
    breaks = np.where(lost, faces.x, faces.x[:, -1:]).min(axis=1)
    crowded = math.log(bonds) + 3  # most of the time all bonds must be in their wells at once
    level = np.maximum(np.maximum(barrier / 2, barrier - _SAFE), np.minimum(crowded, barrier - 1))
    wells = faces.reaching(level)

    relax = 1 / faces.stiffness[lowest, 0]
    memory = (8 * relax + 8 * math.sqrt(mass * relax) + 4 * mass) * min(1, 12 / barrier[lowest])
    quiet = math.ceil(memory / (h * leg)) + 1
    spread = _spread(chain, h, leg)
    way = breaks[lowest] - wells[lowest]
    journey = leg * way / spread[(faces.kind == lowest).any(axis=0)].max()
    work = (leg + 0.15 * journey + 0.1 * quiet * leg) * bonds  # few samples stay for a quiet spell
    largest = _LARGEST_BATCH / (4 if mass > relax else 1)  # with momentum, more of them count
    most = min(_BATCH_FLOATS / (3 * bonds), _BATCH_BOND_STEPS / work)
    samples = 2 ** int(np.log2(np.clip(most, 64, largest)))
    places = by_face(faces.top), by_face(breaks), by_face(wells)
    rounding = 2e-7 * faces.sharpness[lowest] * faces.top[lowest]  # of a face, to float32
    return Design(
        h, errors.bias(h) + rounding, leg, quiet, spread, *places, float(journey), samples
    )

"""The error that results state for the usual step. All is in reduced units.

`time_step.step_error` must not change, as `langevin` by name chooses its step by it. What it leaves
out is added here.
"""

import math
from functools import lru_cache

import numpy as np

from sweep._methods.lifetimes.langevin.barrier_profile import barrier_profiles
from sweep._methods.lifetimes.langevin.time_step import (
    StepError,
    boundary_factor,
    boundary_weights,
    step_error,
)
from sweep._model.cell import Cell
from sweep._model.chain import Chain, reduced
from sweep._numerics import Array
from sweep.theory._dispatch import rough_log_time
from sweep.theory._general.breaking import breaking_of


def stated_weights(chain: Chain) -> Array:
    """`boundary_weights`, or the theory's shares if greater: a stiff bond tries more often."""
    profiles = barrier_profiles(chain)
    weights, group = boundary_weights(chain, profiles), profiles.group[: chain.sides]
    if chain.kind.ramped:
        return weights
    shares = np.bincount(group[group >= 0], breaking_of(chain).chance[group >= 0], len(weights))
    return np.asarray(np.maximum(weights, shares))


def sensitivity_to_b(cell: Cell) -> Array:
    """By group, how fast the mean time's logarithm grows with b.

    Beside the barrier's slope there, the slide counts: a bond that is past the top must reach b.
    """
    profiles = barrier_profiles(chain := reduced(cell))
    x, weight = profiles.x, stated_weights(chain)
    slide = min(breaking_of(chain).slide, 3 * step_error(chain).ramp_time)  # a ramp hastens it
    share = math.exp(min(math.log(slide + 1e-300) - rough_log_time(cell), 0))
    uphill = np.diff(profiles.energy[:, -2:])[:, 0] / np.maximum(x[:, -1] - x[:, -2], 1e-9)
    uphill = np.maximum(uphill, 0) * (x[:, -1] > profiles.top)  # from a second well towards b
    sliding = share * (2 / profiles.past_the_top + uphill)
    return np.asarray(weight * profiles.sharpness + weight / weight.max() * sliding)


@lru_cache(maxsize=64)
def stated_error(cell: Cell) -> StepError:
    """`step_error`, with the crossings missed on the slide to b."""
    profiles = barrier_profiles(chain := reduced(cell))
    if chain.kind.harmonic:
        return step_error(chain)
    boundary = boundary_factor(chain, profiles) * sensitivity_to_b(cell)
    return step_error(chain)._replace(boundary=float(boundary.max()))

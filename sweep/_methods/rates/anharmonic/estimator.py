"""The rate of an anharmonic or inertial chain, by shooting runs from the tops of its barriers.

A chain has *decorrelated* once all its bonds have been in their wells for a set time in all, since
one was last near its top. A break ends a *transition path*, which began where the chain had last
decorrelated. Look at the path after every *segment* of length t, and add up the *bias weight* w of
the bond that breaks, which is 1 on its barrier's top and falls away on both sides. The dynamics are
reversible, so for a *start* x that is drawn from equilibrium

    rate t = 1/2 sum over boundaries of E[(x is on a path to it or from it) w(x) / the path's sum]

The idea is Hummer's, in J. Chem. Phys. 120, 516 (2004). Only points near a top contribute, so one
bond is *held* there while the start is drawn, and the start is weighted to make up for that. In the
runs that bond moves freely. `Estimator` does this:

    0. Once for the cell, `settings` chooses the step, the window and when runs end, and trials on
       a few starts make the runs more careful if they must be (`care`).
    1. For each batch, draw the held bonds and their stretches (`bias_weights`).
    2. From each start, follow one or two *runs* with its velocities, and as many with them reversed
       (`engine`). A run follows only a window of bonds, whose other bonds it draws from equilibrium
       (`models`). It ends when a bond breaks or is lost for good, or when the chain has
       decorrelated. A few runs wait through further stages (`decorrelation`).
    3. A forward and a reversed run make a transition path if one breaks at the held bond and the
       other decorrelates. Add up the formula's terms.
    4. Correct that flux for chance breaks and for late returns. The result is the batch's rate.

Some batches are checked too, as the trials were. `rates.method` pools the batches, turns the rate
into a mean time, and adds the `bounds` on the errors that are left.
"""

from functools import lru_cache

import numpy as np
from scipy import special

from kernels.vector import Words
from sweep._methods.rates.anharmonic import care as cares
from sweep._methods.rates.anharmonic.care import Care, Found
from sweep._methods.rates.anharmonic.decorrelation import THINNING
from sweep._methods.rates.anharmonic.engine import Engine, Outcomes, Starts
from sweep._methods.rates.anharmonic.settings import settings_for
from sweep._methods.rates.checks import Check
from sweep._methods.rates.method import Batches
from sweep._methods.rates.progress import Progress
from sweep._model.cell import Cell
from sweep._model.springs import bond_count
from sweep._numerics import Array, Indices

# Beyond these the corrections have no meaning, and their bounds have long flagged the rate.
_MOST_LOST, _FEWEST_RETURNS = 0.3, -0.5
_NO_SEED = np.zeros(3, np.uint32)  # of the trials, so that a cell has one step for every seed


class Estimator:
    """A cell's batches. Its engine holds scratch space, so only one thread may use it."""

    def __init__(self, cell: Cell) -> None:
        self._cell, self._settings = cell, settings_for(cell)
        self._bonds, self._engine = bond_count(cell.ends, cell.M), Engine(cell, self._settings)
        self._engine.compile(self._draw(_NO_SEED, 0, self._settings.together))
        self._care: Care | None = None

    def batches(self, key: Words, indices: Indices, progress: Progress) -> Batches:
        """A `Sampler`."""
        if self._care is None:
            self._care = cares.after_trials(
                lambda count, care: self._check(_NO_SEED, 0, count, care, progress),
                cares.first_care(self._settings.pulled_back),
                may_halve=not self._cell.dt,
            )
        care, samples, log_rates, shares, checks = self._care, self._settings.samples, [], [], []
        for index in indices.tolist():
            starts = self._draw(key, index, samples)
            log_rate, by_bond = self._rate(starts, self._shoot(key, index, starts, care, progress))
            log_rates.append(log_rate)
            shares.append(by_bond)
            checked = cares.is_checked(index)
            checks.append(
                self._check(key, index, samples // 2, care, progress) if checked else None
            )
        return Batches(np.array(log_rates), np.reshape(shares, (-1, self._bonds)), checks)

    def _draw(self, key: Words, index: int, count: int) -> Starts:
        """Step 1. Starts come in groups of `Settings.together`, which must divide `count`."""
        settings, weights = self._settings, self._settings.bias_weights
        rng = np.random.Generator(np.random.PCG64([*map(int, key), index]))
        # Both the boundaries and the stretches are drawn at evenly spaced quantiles.
        evenly = (np.arange(count) // settings.together + rng.random()) * settings.together / count
        levels = (np.arange(count) + rng.random()) / count
        cumulative = np.cumsum(settings.chance)
        boundary = np.searchsorted(cumulative / cumulative[-1], evenly, "right")
        side, bond = np.divmod(boundary, self._bonds)
        sign, group = 1 - 2 * side, settings.energy.profiles.group[side, bond]
        bins, width = weights.bins_at(group, rng.permutation(levels)), weights.width[group]
        x = weights.edges[group, bins] + width * rng.random(count)
        density = settings.chance[side, bond] * weights.chance[group, bins] / width
        drop, weight = settings.drop[group, bins], weights.weight[group, bins]
        # Every start has the first stage, every second one the next too, and so on.
        one_in = THINNING ** np.arange(len(settings.decorrelation))
        turns = np.arange(count)[:, None] + rng.integers(one_in[-1])
        stages = (turns % one_in == 0).sum(axis=1)
        return Starts(bond, sign, group, sign * x, sign * drop, weight, stages, np.log(density))

    def _shoot(
        self, key: Words, index: int, starts: Starts, care: Care, progress: Progress
    ) -> Found:
        """Steps 2 and 3, with the noise of this key and index."""
        outcomes = self._engine.follow(key, index, starts, care, progress)
        terms, durations = _transition_paths(starts, outcomes)
        return Found(outcomes.log_weights, terms, durations, outcomes.squared_energy_error)

    def _rate(self, starts: Starts, found: Found) -> tuple[float, Array]:
        """Step 4: the logarithm of a batch's rate in the user's units, and each bond's share.

        Chance breaks in a window end some paths, so that flux = rate exp(-rate duration), with the
        window's share of the rate in the exponent.
        """
        settings, counted = self._settings, found.terms != 0
        log_unit = found.log_weights[counted].max(initial=-np.inf)
        weights = np.exp(found.log_weights[counted] - log_unit) / len(counted)
        if not (total := weights @ found.terms[counted]) > 0:
            return -np.inf, np.zeros(self._bonds)
        by_bond = np.bincount(starts.bond[counted], weights * found.terms[counted], self._bonds)
        log_flux, duration = log_unit + np.log(total), weights @ found.durations[counted] / total
        lost = np.exp(log_flux) * duration * settings.window / self._bonds
        log_rate = log_flux - special.lambertw(-min(lost, _MOST_LOST)).real
        log_rate -= np.log1p(max(settings.stages.returns[-1], _FEWEST_RETURNS))
        segment = settings.segment * settings.step * self._cell.time_unit
        return float(log_rate - np.log(segment)), by_bond / total

    def _check(self, key: Words, index: int, count: int, care: Care, progress: Progress) -> Check:
        """Follow so many starts in three ways, as far as their first stage."""
        starts = self._draw(key, index, count)._replace(stages=np.ones(count, np.int64))
        ways = cares.ways_to_check(care, self._settings.stages.underdamped)
        usual, halved, patient = (self._shoot(key, index, starts, way, progress) for way in ways)
        return cares.compared(usual, halved, patient, care)


def _transition_paths(starts: Starts, outcomes: Outcomes) -> tuple[Array, Array]:
    """Each start's term of the formula, and the same times its paths' duration, in segments.

    Each run with one sign of the velocities is paired with each of the other.
    """
    count, _, stages = outcomes.broken.shape
    # By stage, start, pair of runs, and sign of the velocities. A stage includes those before it.
    broken, weight_sum, segments = (
        np.moveaxis(array.cumsum(axis=2), 2, 0).reshape(stages, count, -1, 2)
        for array in (outcomes.broken, outcomes.weight_sum, outcomes.segments)
    )
    # These two give arrays by stage, start, forward run and reversed run.
    ahead, back = np.s_[..., :, None, 0], np.s_[..., None, :, 1]
    at_held, decorrelated = broken == outcomes.held[:, None, None], broken == 0
    is_path = (at_held[ahead] & decorrelated[back]) | (at_held[back] & decorrelated[ahead])
    w = starts.weight[:, None, None]
    terms = is_path * w / (w + weight_sum[ahead] + weight_sum[back]) / 2
    durations = terms * (segments[ahead] + segments[back])

    def over_stages(values: Array) -> Array:
        """What a further stage changes is known for few starts, and counts for as much more."""
        changes = np.diff(values.mean(axis=(2, 3)), axis=0, prepend=0)
        starts_for_one = THINNING ** np.arange(stages)
        return np.asarray(starts_for_one @ changes)

    return over_stages(terms), over_stages(durations)


@lru_cache(maxsize=32)
def estimator_for(cell: Cell, thread: int) -> Estimator:
    return Estimator(cell)

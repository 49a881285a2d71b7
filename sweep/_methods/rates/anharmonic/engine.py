"""The rate of an anharmonic or inertial chain, by shooting runs from the tops of its barriers.

A chain has decorrelated once all its bonds have been in their wells for a set time in all. A break
ends a *transition path*, which began where the chain had last decorrelated. Look at the path after
every segment of length t, and add up the heights of the bond that breaks, as `heights` defines
them. The dynamics are reversible, so for a start x that is drawn from equilibrium

    rate t = sum over boundaries of E[(x is on such a path to it) height(x) / the path's sum]

A run from x gives the path's future, and one with the velocities reversed its past. Only points
near a barrier's top contribute, so one bond is held there and weighted. The idea is Hummer's, in
J. Chem. Phys. 120, 516 (2004).
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import special

from kernels import excursions
from kernels.excursions import BLOWN_UP, FINISHED, Shots, new_runs
from kernels.vector import LANES, Words
from sweep._methods.lifetimes.langevin.engine import kernel_for
from sweep._methods.lifetimes.langevin.time_step import force_gain
from sweep._methods.rates.anharmonic.care import (
    Care,
    Found,
    care_after_trials,
    compared,
    first_care,
    is_checked,
    ways_to_check,
)
from sweep._methods.rates.anharmonic.decorrelation import THINNING
from sweep._methods.rates.anharmonic.models import Model, Models
from sweep._methods.rates.anharmonic.settings import settings_for
from sweep._methods.rates.checks import Check
from sweep._methods.rates.method import Batches
from sweep._methods.rates.progress import Arrays, Progress
from sweep._model.cell import Cell
from sweep._model.chain import reduced
from sweep._numerics import Array, Indices, groups_of

_BUDGET = 2**20  # bonds times steps between two looks at the clock: about 20 ms
_MOST_LOST = 0.3  # the correction for chance breaks has no solution beyond 1 / e


class Starts(NamedTuple):
    """The held bonds of some starts."""

    bond: Indices
    sign: Indices  # -1 for compression
    group: Indices  # of the boundary, in the profiles
    x: Array
    drop: Array  # in the tension under which the other bonds are drawn
    height: Array
    stages: Indices  # of decorrelation
    log_density: Array  # with which that boundary and x were drawn

    def take(self, which: Indices) -> "Starts":
        return Starts._make(array[which] for array in self)


def _paths(starts: Starts, shots: Shots) -> tuple[Array, Array]:
    """Each start's value of the formula above, and the same times its paths' duration, in segments.

    Each of its runs with one sign of the velocities makes a path with each of the other. That is a
    transition path, or one in reverse, if one run breaks at the held bond and one decorrelates.
    What a further stage changes is known for few starts, and counts for as much more.
    """
    count, stages = len(starts.x), shots.broken.shape[1]
    broken, height, segments = (
        array.cumsum(axis=1).T.reshape(stages, count, -1, 2)
        for array in (shots.broken, shots.height, shots.segments)
    )
    own = broken == (starts.sign * (shots.held[:count] + 1))[:, None, None]
    ahead, back = np.s_[..., :, None, 0], np.s_[..., None, :, 1]
    paths = (own[ahead] & (broken[back] == 0)) | (own[back] & (broken[ahead] == 0))
    first = starts.height[:, None, None]
    shares = paths * first / (first + height[ahead] + height[back]) / 2
    by_stage = np.array([shares, shares * (segments[ahead] + segments[back])]).mean(axis=(3, 4))
    terms, durations = THINNING ** np.arange(stages) @ np.diff(by_stage, axis=1, prepend=0)
    return terms, durations


class Estimator:
    """A cell's models for the kernel. They hold scratch space, so only one thread may use them."""

    def __init__(self, cell: Cell) -> None:
        self._cell, self._chain = cell, (chain := reduced(cell))
        self._settings = settings = settings_for(cell)
        self._models, self._runs = Models(chain, settings), new_runs(settings.window, settings.runs)
        self._follow = kernel_for(chain, excursions.follow)
        self._cumulative = np.cumsum(settings.chance)
        self._cumulative /= self._cumulative[-1]
        key = np.zeros(3, np.uint32)
        one = self._starts(key, 0, settings.together).take(np.arange(1))
        model, shots = self._model_of(one, Care()), self._shots(key, 0, 0, one)
        self._follow(model.excursions, shots, self._runs, 0)  # compiles
        self._care: Care | None = None

    def _starts(self, key: Words, index: int, count: int) -> Starts:
        """Draw some starts' boundaries, and the stretches at which their bonds are held.

        Starts come in groups of `Settings.together`, so `count` must be a multiple of that.
        """
        settings, heights = self._settings, self._settings.heights
        rng = np.random.Generator(np.random.PCG64([*map(int, key), index]))
        evenly = (np.arange(count) // settings.together + rng.random()) * settings.together / count
        levels = (np.arange(count) + rng.random()) / count
        boundary = np.searchsorted(self._cumulative, evenly, "right")
        side, bond = np.divmod(boundary, self._chain.springs.bond_count)
        sign, group = 1 - 2 * side, settings.energy.profiles.group[side, bond]
        bins, width = heights.bins_at(group, rng.permutation(levels)), heights.width[group]
        x = heights.edges[group, bins] + width * rng.random(count)
        density = settings.chance[side, bond] * heights.chance[group, bins] / width
        drop, height = settings.drop[group, bins], heights.height[group, bins]
        every = THINNING ** np.arange(len(settings.decorrelation))
        stages = ((np.arange(count)[:, None] + rng.integers(every[-1])) % every == 0).sum(axis=1)
        return Starts(bond, sign, group, sign * x, sign * drop, height, stages, np.log(density))

    def _model_of(self, starts: Starts, care: Care) -> Model:
        """The model that these starts share."""
        settings = self._settings
        model = self._models.of(int(starts.bond[0]), float(starts.drop[0]), care.halvings)
        segments = math.ceil(care.patience * settings.run_time / (settings.segment * settings.step))
        runs = model.excursions._replace(
            patience=segments, paired=care.paired, audited=care.audited
        )
        return model._replace(excursions=runs)

    def _shots(self, key: Words, index: int, first: int, starts: Starts) -> Shots:
        """The kernel's form of some starts, which come from place `first` on in their batch."""
        count, runs, heights = len(starts.x), self._settings.runs, self._settings.heights
        padded = starts.take(np.minimum(np.arange(count + -count % LANES), count - 1))
        width = padded.sign * heights.width[padded.group]
        shape = count * runs, len(self._settings.decorrelation)
        return Shots(
            run_count=count * runs,
            key=key,
            batch=index,
            stream=first * (runs + 1),
            held=self._models.windows.place_of(padded.bond).astype(np.float32),
            stretch=padded.x.astype(np.float32),
            row=padded.group,
            origin=(padded.sign * heights.edges[padded.group, 0] - width).astype(np.float32),
            per_bin=(1 / width).astype(np.float32),
            stages=padded.stages,
            log_weight=np.zeros(len(width), np.float32),
            energy_error=np.zeros(count * runs, np.float32),
            broken=np.zeros(shape, np.int32),
            height=np.zeros(shape),
            segments=np.zeros(shape, np.int64),
        )

    def _run(self, model: Model, shots: Shots, progress: Progress, name: str) -> None:
        """Follow the runs to their ends, from wherever `progress` has left them."""
        runs, budget = self._runs, max(1, _BUDGET // self._settings.window)
        runs.counters[:] = 0

        def advance() -> bool:
            state = self._follow(model.excursions, shots, runs, budget)
            if state == BLOWN_UP:
                step = self._settings.step * self._cell.time_unit
                raise FloatingPointError(f"a step of {step:.3g} blew up: give a shorter dt")
            return bool(state == FINISHED)

        results: Arrays = [shots.log_weight, shots.energy_error]
        results += [shots.broken, shots.height, shots.segments]
        under_way: Arrays = [runs.counters, runs.run, runs.start, runs.stage, runs.calm_segments]
        under_way += [runs.lost_segments, runs.energy_error]
        under_way += [runs.state, runs.generator, runs.starts, runs.generators]
        progress.run(f"{name} {shots.stream}", advance, results, under_way)

    def _log_weights(self, model: Model, starts: Starts, shots: Shots) -> Array:
        """The logarithm of each start's density at equilibrium over that of its draw."""
        count = len(starts.x)
        energy = self._chain.bonds[starts.bond].tilted_energy(starts.x) + starts.drop * starts.x
        log_norm = model.log_norm[shots.held[:count].astype(int)]
        return np.asarray(shots.log_weight[:count] - energy - log_norm - starts.log_density)

    def _shoot(
        self, key: Words, index: int, every: Starts, care: Care, progress: Progress
    ) -> Found:
        """Follow the runs of these starts, with the noise of this key and index."""
        name = f"{self._cell.tension} {key} {index} {len(every.x)} {care}"
        gain = force_gain(self._chain, self._settings.step / 2**care.halvings)
        models = groups_of(self._models.windows.kind_of(every.bond), every.drop)
        (logs, terms, durations, squares), first = np.empty((4, len(every.x))), 0
        for number, count in enumerate(models.counts.tolist()):
            which = np.flatnonzero(models.of == number)
            which = which[np.argsort(-every.stages[which], kind="stable")]  # the longest runs first
            starts = every.take(which)
            model, shots = self._model_of(starts, care), self._shots(key, index, first, starts)
            self._run(model, shots, progress, name)
            logs[which] = self._log_weights(model, starts, shots)
            terms[which], durations[which] = _paths(starts, shots)
            errors = np.minimum(shots.energy_error.astype(float) / gain, 1)
            errors *= shots.broken.any(axis=1)  # only runs that broke count
            squares[which] = (errors**2).reshape(count, -1).mean(axis=1)
            first += count
        return Found(logs, terms, durations, squares)

    def _check(self, key: Words, index: int, count: int, care: Care, progress: Progress) -> Check:
        """Check so many starts, as far as their first stage."""
        starts = self._starts(key, index, count)._replace(stages=np.ones(count, np.int64))
        ways = ways_to_check(care, self._settings.stages.underdamped)
        usual, halved, patient = (self._shoot(key, index, starts, way, progress) for way in ways)
        return compared(usual, halved, patient, care)

    def _batch(self, key: Words, index: int, care: Care, progress: Progress) -> tuple[float, Array]:
        """The logarithm of one batch's rate in the user's units, and each bond's share of it."""
        every = self._starts(key, index, self._settings.samples)
        logs, terms, durations, _ = self._shoot(key, index, every, care, progress)
        bonds = self._chain.springs.bond_count
        counted = terms != 0
        log_unit = logs[counted].max(initial=-np.inf)
        weights = np.exp(logs[counted] - log_unit) / len(logs)
        if not (total := weights @ terms[counted]) > 0:
            return -np.inf, np.zeros(bonds)
        duration = weights @ durations[counted] / total
        by_bond = np.bincount(every.bond[counted], weights * terms[counted], bonds)
        return self._log_rate(log_unit + np.log(total), duration), by_bond / total

    def _log_rate(self, log_flux: float, duration: float) -> float:
        """The logarithm of the rate in the user's units, from the flux in a segment.

        Chance breaks in a window end some paths, so that flux = rate exp(-rate duration), with the
        window's share of the rate in the exponent. The late returns are taken off too.
        """
        settings = self._settings
        lost = np.exp(log_flux) * duration * settings.window / self._chain.springs.bond_count
        log_rate = log_flux - special.lambertw(-min(lost, _MOST_LOST)).real
        log_rate -= np.log1p(max(settings.stages.returns[-1], -0.5))
        return float(log_rate - np.log(settings.segment * settings.step * self._cell.time_unit))

    def _care_for(self, progress: Progress) -> Care:
        """What the trials choose. Every seed has the same trials, so a cell has one step."""

        def trial(count: int, care: Care) -> Check:
            return self._check(np.zeros(3, np.uint32), 0, count, care, progress)

        if self._care is None:
            first = first_care(self._settings.pulled_back)
            self._care = care_after_trials(trial, first, may_halve=not self._chain.dt)
        return self._care

    def batches(self, key: Words, indices: Indices, progress: Progress) -> Batches:
        """A `Sampler`."""
        care, count = self._care_for(progress), self._settings.samples // 2
        found = [self._batch(key, index, care, progress) for index in indices.tolist()]
        shares = np.reshape([share for _, share in found], (-1, self._chain.springs.bond_count))
        checked = [
            self._check(key, index, count, care, progress) if is_checked(index) else None
            for index in indices.tolist()
        ]
        return Batches(np.array([log_rate for log_rate, _ in found]), shares, checked)


@lru_cache(maxsize=32)
def estimator(cell: Cell, thread: int) -> Estimator:
    return Estimator(cell)

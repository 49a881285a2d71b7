"""Hand the starts of `estimator` to `kernels.excursions`, and gather what their runs find."""

import math
from typing import NamedTuple

import numpy as np

from kernels import excursions
from kernels.excursions import BLOWN_UP, FINISHED, Shots, new_runs
from kernels.vector import LANES, Words
from sweep._methods.lifetimes.langevin.engine import kernel_for
from sweep._methods.rates.anharmonic.care import Care
from sweep._methods.rates.anharmonic.models import Model, Models
from sweep._methods.rates.anharmonic.settings import Settings
from sweep._methods.rates.progress import Arrays, Progress
from sweep._model.cell import Cell
from sweep._model.chain import reduced
from sweep._numerics import Array, Indices, groups_of

_BUDGET = 2**20  # bonds times steps between two looks at the clock: about 20 ms


class Starts(NamedTuple):
    """The held bonds of some starts."""

    bond: Indices
    sign: Indices  # -1 for compression
    group: Indices  # of the boundary, in the profiles
    x: Array
    drop: Array  # in the tension under which the other bonds are drawn
    weight: Array  # the bias weight at x
    stages: Indices  # of decorrelation
    log_density: Array  # with which that boundary and x were drawn

    def take(self, which: Indices) -> "Starts":
        return Starts._make(array[which] for array in self)


class Outcomes(NamedTuple):
    """What the runs of some starts found. The first three are by start, run and stage."""

    broken: Indices  # the boundary at which the run broke, or 0
    weight_sum: Array  # of the held bond's bias weight, after each segment
    segments: Indices  # how many the run outlasted
    held: Indices  # the held bond's boundary, as `broken` would name it
    log_weights: Array  # of a start's density at equilibrium over that of its draw
    squared_energy_error: Array  # the mean over its runs, in which only those that broke count


class Engine:
    """A cell's models for the kernel. They hold scratch space, so only one thread may use them."""

    def __init__(self, cell: Cell, settings: Settings) -> None:
        self._cell, self._chain, self._settings = cell, (chain := reduced(cell)), settings
        self._models, self._runs = Models(chain, settings), new_runs(settings.window, settings.runs)
        self._follow = kernel_for(chain, excursions.follow)

    def compile(self, starts: Starts) -> None:
        one, key = starts.take(np.arange(1)), np.zeros(3, np.uint32)
        model, shots = self._model_of(one, Care()), self._shots(key, 0, 0, one)
        self._follow(model.excursions, shots, self._runs, 0)

    def follow(
        self, key: Words, index: int, every: Starts, care: Care, progress: Progress
    ) -> Outcomes:
        """Follow the runs of some starts to their ends, with the noise of this key and index."""
        name = f"{self._cell.tension} {key} {index} {len(every.x)} {care}"
        parts, order = [], np.zeros(0, np.int64)
        for which in groups_of(self._models.windows.kind_of(every.bond), every.drop).members():
            which = which[np.argsort(-every.stages[which], kind="stable")]  # the longest runs first
            starts = every.take(which)
            model, shots = self._model_of(starts, care), self._shots(key, index, len(order), starts)
            self._run(model, shots, progress, name)
            parts.append(self._outcomes(model, starts, shots, care))
            order = np.append(order, which)
        return Outcomes._make(
            np.concatenate(each)[order.argsort()] for each in zip(*parts, strict=True)
        )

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
        count, runs, weights = len(starts.x), self._settings.runs, self._settings.bias_weights
        padded = starts.take(np.minimum(np.arange(count + -count % LANES), count - 1))
        width = padded.sign * weights.width[padded.group]
        shape = count * runs, len(self._settings.decorrelation)
        return Shots(
            run_count=count * runs,
            key=key,
            batch=index,
            stream=first * (runs + 1),
            held=self._models.windows.place_of(padded.bond).astype(np.float32),
            stretch=padded.x.astype(np.float32),
            row=padded.group,
            origin=(padded.sign * weights.edges[padded.group, 0] - width).astype(np.float32),
            per_bin=(1 / width).astype(np.float32),
            stages=padded.stages,
            log_weight=np.zeros(len(width), np.float32),
            energy_error=np.zeros(count * runs, np.float32),
            broken=np.zeros(shape, np.int32),
            weight_sum=np.zeros(shape),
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
        results += [shots.broken, shots.weight_sum, shots.segments]
        under_way: Arrays = [
            runs.counters,
            runs.run,
            runs.start,
            runs.stage,
            runs.decorrelated_segments,
        ]
        under_way += [runs.lost_segments, runs.energy_error]
        under_way += [runs.state, runs.generator, runs.starts, runs.generators]
        progress.run(f"{name} {shots.stream}", advance, results, under_way)

    def _outcomes(self, model: Model, starts: Starts, shots: Shots, care: Care) -> Outcomes:
        count, place = len(starts.x), shots.held[: len(starts.x)].astype(int)
        energy = self._chain.bonds[starts.bond].tilted_energy(starts.x) + starts.drop * starts.x
        # The held bond's density at equilibrium, with the kernel's weight for a fixed total length
        log_weights = shots.log_weight[:count] - energy - model.log_norm[place] - starts.log_density
        factor = self._settings.step_for(self._chain, care.halvings).factor
        errors = np.minimum(shots.energy_error.astype(float) / factor, 1) * shots.broken.any(axis=1)
        shape = count, self._settings.runs, -1
        return Outcomes(
            broken=shots.broken.astype(np.int64).reshape(shape),
            weight_sum=shots.weight_sum.reshape(shape),
            segments=shots.segments.reshape(shape),
            held=starts.sign * (place + 1),
            log_weights=log_weights,
            squared_energy_error=(errors**2).reshape(count, -1).mean(axis=1),
        )

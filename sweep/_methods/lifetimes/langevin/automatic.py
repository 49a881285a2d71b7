"""`langevin` as `auto` runs it: with steps as long as `rtol` allows.

A replica's step must not depend on `rtol`, as a tighter one adds to the same replicas. So it
depends on the replica's index. Replicas come in *tiers* that end at 256, 1024, 4096 and so on, and
each tier's step aims at half the error of the one before. The error that the steps leave in the
mean then falls as the statistical one does, and is about 0.4 of it wherever a cell stops.
"""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from sweep._methods.interface.method import Method
from sweep._methods.interface.stopping import MAX_REPLICAS, PILOT_REPLICAS
from sweep._methods.interface.tables import Values, Variable
from sweep._methods.interface.task import Engine, Finished, Outcome, Task, joined
from sweep._methods.lifetimes.langevin.long_steps import quickest
from sweep._methods.lifetimes.langevin.method import Langevin, cost_with
from sweep._methods.lifetimes.langevin.time_step import Step
from sweep._methods.lifetimes.method import LANES, ReplicaCost, relative_std
from sweep._model.cell import Cell, Kind
from sweep._model.chain import Chain, reduced

_SHARE = 0.37  # a tier's aim, over the statistical error at its end
_GREATEST_AIM = 0.01
# Lifetimes that scatter less, as under a ramp, meet a usual `rtol` in the first tier. It gets the
# step of this scatter, and each later tier that of a quarter as much.
_NARROWEST = 0.2
_MOST_OF_RTOL = 0.5  # for the steps' error

_STEP_ERROR = Variable(
    "float32",
    np.nan,
    {"long_name": "relative error of the mean time with this replica's step, if 'auto' chose it"},
    optional=True,
)


@dataclass(frozen=True)
class _Tier:
    step: Step
    error: float

    def __call__(self, chain: Chain) -> Engine:
        """Build the engine. Tiers that are equal share it."""
        from sweep._methods.lifetimes.langevin.engine import build

        return build(chain, self.step)


def _end_of(number: int) -> int:
    """The first replica beyond a tier."""
    return PILOT_REPLICAS << 2 * number


def _number_of(index: int) -> int:
    """The tier of a replica."""
    return ((index // PILOT_REPLICAS).bit_length() + 1) // 2


@lru_cache(maxsize=2**15)
def _tier(cell: Cell, number: int) -> _Tier:
    error_at_end = max(_NARROWEST / 4**number, relative_std(cell)) / _end_of(number) ** 0.5
    return _Tier(*quickest(cell, min(_SHARE * error_at_end, _GREATEST_AIM)))


def _shares(cell: Cell, count: int) -> list[tuple[_Tier, float]]:
    """The tiers of the first so many replicas, each with its share of them."""
    ends = [min(_end_of(number), count) for number in range(_number_of(count - 1) + 1)]
    return [(_tier(cell, n), size / count) for n, size in enumerate(np.diff(ends, prepend=0))]


def _mean_error(cell: Cell, count: int) -> float:
    return sum(tier.error * share for tier, share in _shares(cell, count))


class AutomaticLangevin(Langevin):
    """Each replica is stored with its step's error."""

    label = "automatic langevin"

    def takes(self, kind: Kind) -> bool:
        return not kind.stepped

    def variables(self, kind: Kind) -> dict[str, Variable]:
        return super().variables(kind) | {"step_error": _STEP_ERROR}

    def as_begun(self, values: Values) -> Method:
        """Earlier releases gave `auto` the replicas of `langevin` by name."""
        has_error = np.isfinite(values.get("step_error", np.nan))
        return Langevin() if values["status"].any() and not has_error.any() else self

    def expected_bias(self, cell: Cell, rtol: float) -> float:
        count = np.clip((relative_std(cell) / rtol) ** 2, self.pilot(cell, rtol), MAX_REPLICAS)
        return _mean_error(cell, int(count))

    def pilot(self, cell: Cell, rtol: float) -> int:
        """So many replicas that the first tiers' long steps leave little error in the mean."""
        count = PILOT_REPLICAS
        while _mean_error(cell, count) > _MOST_OF_RTOL * rtol and count < MAX_REPLICAS:
            count = min(count + count // 4, MAX_REPLICAS)
        return count

    def mean_cost(self, cell: Cell, count: int, lifetime: float, broken: float) -> ReplicaCost:
        tiers, shares = zip(*_shares(cell, count), strict=True)
        costs = [cost_with(reduced(cell), tier.step, lifetime) for tier in tiers]
        mean = ReplicaCost(*np.dot(shares, costs).tolist())
        return mean._replace(set_up=len(tiers) * mean.set_up)

    def run(self, task: Task) -> Outcome:
        """Run the tiers in turn. All but the last are drained, as no fresh replica joins them."""
        from sweep._methods.lifetimes import driver

        parts, fresh, paused, seconds = [], task.fresh, task.paused, 0.0
        while len(indices := np.append(fresh, [each.replica for each in paused])):
            number = _number_of(int(indices.min()))
            tier, end = _tier(task.cell, number), _end_of(number)
            part = replace(
                task,
                method=self.name,
                fresh=fresh[fresh < end],
                paused=[each for each in paused if each.replica < end],
                seconds=task.seconds - seconds,
                drain=task.drain or indices.max() >= end,
            )
            done = driver.simulate(part, tier, LANES)
            own = {
                "time_step": np.full(len(done.finished), tier.step.h * task.cell.time_unit),
                "step_error": np.full(len(done.finished), tier.error, np.float32),
            }
            parts.append(Finished(done.finished, done.values | own))
            fresh = np.concatenate([done.unstarted, fresh[fresh >= end]])
            paused = done.paused + [each for each in paused if each.replica >= end]
            seconds += done.seconds
            if done.paused or len(done.unstarted):
                break
        return Outcome(*joined(parts), paused, fresh, seconds)

"""`langevin` as `auto` runs it: with steps as long as `rtol` allows.

A replica's step must not depend on `rtol`, as a tighter one adds to the same replicas. So it
depends on the replica's index. Replicas come in *tiers* that end at 256, 1024, 4096 and so on, and
each tier's step aims at half the error of the one before. The error that the steps leave in the
mean then falls as the statistical one does, and is about 0.4 of it wherever a cell stops.
"""

from functools import lru_cache

import numpy as np

from sweep._methods.interface.method import Method
from sweep._methods.interface.stopping import MAX_REPLICAS, PILOT_REPLICAS
from sweep._methods.interface.tables import Values, Variable
from sweep._methods.lifetimes.langevin.long_steps import quickest
from sweep._methods.lifetimes.langevin.method import Langevin, Tier
from sweep._methods.lifetimes.method import relative_std
from sweep._model.cell import Cell, Kind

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


@lru_cache(maxsize=2**15)
def _tier(cell: Cell, number: int) -> Tier:
    end = PILOT_REPLICAS * 4**number
    error_at_end = max(_NARROWEST / 4**number, relative_std(cell)) / end**0.5
    return Tier(*quickest(cell, min(_SHARE * error_at_end, _GREATEST_AIM)), end)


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

    def tier(self, cell: Cell, index: int) -> Tier:
        doublings = (index // PILOT_REPLICAS).bit_length()
        return _tier(cell, (doublings + 1) // 2)

    def _mean_error(self, cell: Cell, count: int) -> float:
        return sum(tier.error * share for tier, share in self.shares(cell, count))

    def expected_bias(self, cell: Cell, rtol: float) -> float:
        count = np.clip((relative_std(cell) / rtol) ** 2, self.pilot(cell, rtol), MAX_REPLICAS)
        return self._mean_error(cell, int(count))

    def pilot(self, cell: Cell, rtol: float) -> int:
        """So many replicas that the first tiers' long steps leave little error in the mean.

        Narrow distributions have short tails, so half as many judge their scatter to a tenth.
        """
        count = PILOT_REPLICAS // 2 if relative_std(cell) < _NARROWEST else PILOT_REPLICAS
        while self._mean_error(cell, count) > _MOST_OF_RTOL * rtol and count < MAX_REPLICAS:
            count = min(count + count // 4, MAX_REPLICAS)
        return count

    def excess(self, scatter: float, bias: float, rtol: float) -> float:
        """The steps' error falls with the statistical one, unless a store has lost some of it."""
        return min((scatter**2 + bias**2) / rtol**2, super().excess(scatter, bias, rtol))

"""How an anharmonic or inertial chain breaks under a fixed force, and what is in doubt there."""

from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from sweep._model.chain import Chain
from sweep._numerics import NEVER, Array, Mask, log_sums
from sweep._reasons import Reason
from sweep.theory._core.prediction import LOWEST_BARRIER, TOO_LOW
from sweep.theory._general import escape
from sweep.theory._general.escape import Escape
from sweep.theory._general.landscape import BoundaryGroups, Landscape, distinct_boundaries

NO_SADDLE = Reason(
    "Langer's formula needs a saddle short of b, or a bond that still pulls hard there: "
    "use the refined theory"
)
STALLS = Reason(
    "the broken bond of this closed chain comes to rest short of b: lower b, or pull harder"
)
SHORT_OF_TOP = Reason(
    "b is short of the barrier's top or barely past it, or there is no top, so the result depends "
    "on b: a bond counts as broken while it could still heal"
)
_SLIDES = (
    "the slide from the barrier's top to b takes {} of the lifetime, so the result depends on b: "
    "lower b, unless that is meant"
)
SLIDE, _LONG_SLIDE = Reason(_SLIDES.format("over 5%")), Reason(_SLIDES.format("much"))
_TOO_LOW_BY_THEN = Reason(f"{TOO_LOW}, and the ramp lowers the barrier that far")
SECOND_WELL = Reason(
    "a bond has a second well short of b, and the theory is rough if it waits there long"
)
WEAK = Reason("friction is too weak for the theory: chains may last longer than it predicts")

LONGEST = 300.0  # logarithm of a time that may still be added to others
_NEGLIGIBLE = 0.01  # a share of the breaks that may go without a word
_LEAST_FALL = 1.0  # kT from the top to b: with less, a bond at b would often heal
_LEAST_LOSS = 5.0  # kT an oscillation: below that, the supply of energy limits the rate
_BOUNDARIES = (-2, -1)  # the axes of side and bond


def barrier(chain: Chain, force: float) -> float:
    """The lowest barrier under an applied force, in kT."""
    land = Landscape(chain, distinct_boundaries(chain), np.array([force]), thermal=False)
    return float(f"{land.barrier.min():.13g}")  # 3, not 2.999...


def by_bond(chain: Chain, forces: Array, log_rates: Array) -> Array:
    """The logarithm of each bond's rate, from those of its boundaries under these forces."""
    with np.errstate(divide="ignore"):
        logs = log_rates + np.log(chain.multiplicity_under(forces))
    return np.asarray(logs[..., 0, :] if chain.sides == 1 else np.logaddexp.reduce(logs, axis=-2))


def _total(logs: Array) -> Any:
    """The sum of times over the boundaries, from their logarithms."""
    return np.exp(np.minimum(logs, LONGEST)).sum(axis=_BOUNDARIES)


class Breaking:
    """By the uniform formula. Each value is one number, or has the axis that the forces have."""

    def __init__(self, chain: Chain, forces: Any, groups: BoundaryGroups | None = None) -> None:
        self.chain, self.forces = chain, np.asarray(forces)
        self._groups = groups or distinct_boundaries(chain)
        found = escape.uniform(chain, self._groups, self.forces.ravel())
        self.escapes = Escape._make(map(self._like_the_forces, found))
        with np.errstate(divide="ignore"):
            self.log_rates = self.escapes.log_rate + np.log(chain.multiplicity_under(self.forces))
        self.log_rate: Any = log_sums(self.log_rates, _BOUNDARIES)[()]
        self._log_chance = self.log_rates - self.log_rate[..., None, None]
        self.chance = np.exp(self._log_chance)  # each boundary's share of the breaks

    def _like_the_forces(self, by_force: Array) -> Array:
        return by_force.reshape(self.forces.shape + by_force.shape[1:])

    def mean(self, values: Array | Mask) -> Any:
        """The mean over the boundaries, each weighted by its share of the breaks."""
        return (self.chance * values).sum(axis=_BOUNDARIES)

    @cached_property
    def log_stall(self) -> Any:
        """The logarithm of the mean wait in a second minimum, which only that bond can end."""
        logs = np.where(self.escapes.stalls, self._log_chance + self.escapes.log_slide, NEVER)
        return log_sums(logs, _BOUNDARIES)[()]

    @property
    def stalls(self) -> Any:
        """Whether that wait outlasts the wait for an escape."""
        return self.log_stall + self.log_rate > 0

    @cached_property
    def slide(self) -> Any:
        """The mean time that the breaking bond takes from the barrier's top to b."""
        return _total(self._log_chance + self.escapes.log_slide)

    @property
    def wait(self) -> Any:
        """The longest time that the further wells of a table take, or 0 if none has any."""
        return np.exp(np.minimum(self.escapes.log_wait.max(axis=_BOUNDARIES), LONGEST))

    @property
    def delay(self) -> Any:
        """The part of the slide that the sum of the rates leaves out, as only one bond slides."""
        counted = _total(2 * self._log_chance + self.escapes.log_counted)
        return np.maximum(self.slide - counted, 0) * ~self.stalls

    @property
    def short_of_top(self) -> Any:
        """Whether a share of the breaks worth naming comes before the barrier's top."""
        return self.mean(self.escapes.short_of_top) > _NEGLIGIBLE

    @cached_property
    def loss(self) -> Any:
        """The energy that friction takes from an oscillation up to the barrier.

        It counts once for each bond that shares in it. A softer bond shares less, and passes on no
        more than that.
        """
        if not self.chain.mass:
            return np.inf
        stiffness = self.chain.bonds.stiffness_under(self.forces)
        period = 2 * np.pi / np.sqrt(self.chain.mass * stiffness)  # over the mass
        each = self.mean(np.maximum(self.escapes.barrier, 1) * period[..., None, :])
        weakest = self.chance.sum(axis=-2).argmax(axis=-1, keepdims=True)
        shares = np.minimum(stiffness / np.take_along_axis(stiffness, weakest, -1), 1)
        distance = np.arange(stiffness.shape[-1]) - weakest

        def sharing(shares: Array, beyond: Mask) -> Any:
            passed_on = np.minimum.accumulate(np.where(beyond, shares, 1), axis=-1)
            return passed_on.sum(axis=-1, where=beyond)

        right = sharing(shares, distance > 0)
        left = sharing(shares[..., ::-1], distance[..., ::-1] < 0)
        return each * (left + 1 + right)

    @cached_property
    def _langer(self) -> Array:
        return self._like_the_forces(escape.langer(self.chain, self._groups, self.forces.ravel()))

    @property
    def lacks_saddle(self) -> Any:
        """Whether a boundary that matters has no rate by Langer's formula."""
        return self.mean(np.isnan(self._langer)) > _NEGLIGIBLE

    @property
    def langer(self) -> Array:
        """Langer's rates by boundary. Where he has none, the uniform formula stands in."""
        return np.where(np.isnan(self._langer), self.escapes.log_rate, self._langer)

    def doubts(self) -> dict[Reason, Any]:
        """Where either theory is in doubt."""
        too_low = self.escapes.mechanical_barrier.min(axis=_BOUNDARIES) < LOWEST_BARRIER * (
            1 - 1e-13
        )
        return {
            _TOO_LOW_BY_THEN if self.chain.kind.ramped else TOO_LOW: too_low,
            SHORT_OF_TOP: self.mean(self.escapes.fall < _LEAST_FALL) > _NEGLIGIBLE,
            SECOND_WELL: self.wait > 0,
            WEAK: self.loss < _LEAST_LOSS,
        }

    def doubts_of_slide(self, log_lifetime: Any) -> dict[Reason, Any]:
        """Where the slide to b is a notable share of such a lifetime."""
        share = self.slide * np.exp(-log_lifetime) * ~self.stalls
        return {_LONG_SLIDE: share > 0.2, SLIDE: (share > 0.05) & (share <= 0.2)}


@lru_cache(maxsize=16)
def breaking_of(chain: Chain) -> Breaking:
    """How a chain breaks under its own tension."""
    return Breaking(chain, chain.tension)

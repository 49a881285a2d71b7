"""From `escape`'s rates to the lifetime of an anharmonic or inertial chain, without a ramp."""

from functools import lru_cache
from typing import Any

import numpy as np

from sweep._model.chain import Chain
from sweep._numerics import Array, log_sum, shares_of
from sweep._text import joined_notes
from sweep.theory._core import hazard
from sweep.theory._core.prediction import LOWEST_BARRIER, TOO_LOW, Prediction, exponential, unknown
from sweep.theory._core.spectrum import Spectrum, relaxation, spectrum
from sweep.theory._general import escape
from sweep.theory._general.escape import Escape
from sweep.theory._general.landscape import Landscape, distinct_boundaries

NO_SADDLE = (
    "Langer's formula needs a saddle short of b, or a bond that still pulls hard there: "
    "use the refined theory"
)
STALLS = "the broken bond of this closed chain comes to rest short of b: lower b, or pull harder"
_SHORT = (
    "b is short of the barrier's top, or there is no top, so the result depends on b: a bond "
    "counts as broken while it could still heal"
)
_SLIDES = (
    "the slide from the barrier's top to b takes {} of the lifetime, so the result depends on b: "
    "lower b, unless that is meant"
)
_TOO_LOW_BY_THEN = f"{TOO_LOW}, and the ramp lowers the barrier that far"
_SECOND_WELL = "a bond has a second well short of b, and the theory is rough if it waits there long"
_WEAK = "friction is too weak for the theory: chains may last longer than it predicts"

_NEGLIGIBLE = 0.01  # a share of the breaks, or of the time, that may go without a word
_NOTED_SLIDES = ((0.2, "much"), (0.05, "over 5%"))  # shares of the lifetime, and their words
_LONGEST = 300.0  # logarithm of a time that may still be added to others
_LEAST_LOSS = 5.0  # kT an oscillation: below that, the supply of energy limits the rate


def barrier(chain: Chain, force: float) -> float:
    """The lowest barrier under an applied force, in kT."""
    land = Landscape(chain, distinct_boundaries(chain), np.array([force]), thermal=False)
    return float(f"{land.barrier.min():.13g}")  # 3, not 2.999...


def by_bond(log_rates: Array, multiplicity: Array) -> Array:
    """The logarithm of each bond's rate, from those of its boundaries."""
    with np.errstate(divide="ignore"):
        return np.asarray(np.logaddexp.reduce(log_rates + np.log(multiplicity), axis=-2))


class Breaking:
    """How a chain breaks under one applied force, by the uniform formula."""

    def __init__(self, chain: Chain, force: float, multiplicity: Array) -> None:
        self.chain, self.groups, self.forces = chain, distinct_boundaries(chain), np.array([force])
        self.escapes = Escape(*(row[0] for row in escape.uniform(chain, self.groups, self.forces)))
        self.multiplicity = multiplicity[: chain.sides]
        with np.errstate(divide="ignore"):
            self.log_rates = self.escapes.log_rate + np.log(self.multiplicity)
        self.log_rate = log_sum(self.log_rates)
        self.chance = shares_of(self.log_rates)
        self.stiffness = chain.bonds.under(force).stiffness()

    def mean(self, values: Array) -> float:
        """The mean over the boundaries, each weighted by its share of the breaks."""
        return float((self.chance * values).sum())

    @property
    def log_stall(self) -> float:
        """The logarithm of the mean wait in a second minimum, which only that bond can end."""
        logs = self.log_rates - self.log_rate + self.escapes.log_slide
        return log_sum(np.where(self.escapes.stalls > 0, logs, -1e300))

    @property
    def stalls(self) -> bool:
        """Whether that wait outlasts the wait for an escape."""
        return self.log_stall + self.log_rate > 0

    @property
    def slide(self) -> float:
        """The mean time that the breaking bond takes from the barrier's top to b."""
        logs = self.log_rates - self.log_rate + self.escapes.log_slide
        return float(np.exp(np.minimum(logs, _LONGEST)).sum())

    @property
    def wait(self) -> float:
        """The longest time that the further wells of a table take, or 0 if none has any."""
        return float(np.exp(min(self.escapes.log_wait.max(), _LONGEST)))

    @property
    def delay(self) -> float:
        """The part of the slide that the sum of the rates leaves out, as only one bond slides."""
        if self.stalls:
            return 0.0
        logs = 2 * (self.log_rates - self.log_rate) + self.escapes.log_counted
        return max(self.slide - float(np.exp(np.minimum(logs, _LONGEST)).sum()), 0.0)

    @property
    def short_of_top(self) -> bool:
        """Whether a share of the breaks worth naming comes before the barrier's top."""
        return self.mean(self.escapes.short_of_top) > _NEGLIGIBLE

    @property
    def loss(self) -> float:
        """The energy that friction takes from an oscillation up to the barrier.

        It counts once for each bond that shares in it. A softer bond shares less, and passes on no
        more than that.
        """
        if not self.chain.mass:
            return np.inf
        period = 2 * np.pi / np.sqrt(self.chain.mass * self.stiffness)  # over the mass
        each = self.mean(np.maximum(self.escapes.barrier, 1) * period)
        weakest = int(self.chance.sum(axis=0).argmax())
        shares = np.minimum(self.stiffness / self.stiffness[weakest], 1)
        sides = shares[weakest:], shares[weakest::-1]
        return each * float(sum(np.minimum.accumulate(side).sum() for side in sides) - 1)

    @property
    def note(self) -> str:
        notes = []
        if barrier(self.chain, self.forces[0]) < LOWEST_BARRIER:
            notes.append(_TOO_LOW_BY_THEN if self.chain.kind.ramped else TOO_LOW)
        if self.short_of_top:
            notes.append(_SHORT)
        if self.wait:
            notes.append(_SECOND_WELL)
        if self.loss < _LEAST_LOSS:
            notes.append(_WEAK)
        return joined_notes(*notes)

    def with_role_of_b(self, prediction: Prediction, log_lifetime: float) -> Prediction:
        """`prediction`, with what the place of b does to it. This holds even where it is NaN."""
        share = 0.0 if self.stalls else self.slide * np.exp(-log_lifetime)
        slides = [_SLIDES.format(words) for least, words in _NOTED_SLIDES if share > least]
        note = joined_notes(prediction.note, *slides[:1])
        return prediction._replace(note=note, short_of_top=self.short_of_top, stalls=self.stalls)

    def langer(self) -> Array | None:
        """Langer's rates, unless a boundary that matters has none."""
        rates = escape.langer(self.chain, self.groups, self.forces)[0]
        if self.mean(np.isnan(rates)) > _NEGLIGIBLE:
            return None
        return np.where(np.isnan(rates), self.escapes.log_rate, rates)


@lru_cache(maxsize=16)
def breaking_of(chain: Chain) -> Breaking:
    """How a chain breaks under its own tension."""
    return Breaking(chain, chain.tension, chain.multiplicity())


def langer(chain: Chain) -> Prediction:
    """Langer's exponential lifetime."""
    breaking = breaking_of(chain)
    if breaking.stalls:
        return unknown(chain.springs.bond_count, STALLS)
    if (rates := breaking.langer()) is None:
        return unknown(chain.springs.bond_count, NO_SADDLE)
    return exponential(by_bond(rates, breaking.multiplicity))._replace(note=breaking.note)


def _thermalising(breaking: Breaking, delay: float) -> Prediction:
    """An estimate of the start from rest, from the harmonic chain with the same variances v.

    The variance that it still lacks raises the barrier in proportion. What the far bonds lack also
    resists the whole stretch x that a break needs, at a cost of x^2 / 2v times that share. And
    until its thermal expansion has spread in from the free ends, the chain is under pressure.
    """
    chain, escapes, springs = breaking.chain, breaking.escapes, breaking.chain.springs
    variance = springs.variance if chain.kind.harmonic else escapes.variance
    scale = breaking.mean(springs.variance / variance)

    def slowed(rates: Any) -> Any:  # an underdamped mode gains energy at the rate 1/mass
        return scale * rates / (1 + 2 * chain.mass * scale * rates)

    expansion = np.zeros(springs.bond_count)
    if not (chain.kind.harmonic or chain.kind.closed):
        expansion = np.where(chain.bonds.harmonic, 0, np.maximum(escapes.expansion[0], 0))
    modes, creep = (
        Spectrum(slowed(rates), weights, slowed(slowest))
        for rates, weights, slowest in (spectrum(springs, 0), relaxation(springs, expansion))
    )
    near = slowed(springs.diffusion / springs.variance)
    far = np.maximum(escapes.stretch**2 / (2 * variance) - escapes.barrier, 0)

    def hazards(times: Array) -> Array:
        lack = np.maximum(modes.settled / modes.growth(times)[0] - 1, 0)[:, None]
        own = 1 / np.expm1(np.minimum(2 * times[:, None, None] * near, 100))
        raised = escapes.barrier * lack + far * np.maximum(lack - own, 0)
        if expansion.any():
            raised += escapes.stretch / variance * (expansion - creep.speed(times))[:, None]
        return np.asarray(np.logaddexp.reduce(breaking.log_rates - raised, axis=1))

    # From where the lack of variance adds 30 kT, to where it is negligible.
    height = max(breaking.mean(escapes.barrier), 1e-10)
    start = height / (height + 30) / (2 * float(near.max()))
    end = (8 + np.log1p(height + breaking.mean(far))) / modes.slowest
    return hazard.settling(hazards, np.logaddexp.reduce(breaking.log_rates), start, end, delay)


def refined(chain: Chain) -> tuple[Prediction, float]:
    """The refined theory's prediction, and a rough log mean time that is never NaN."""
    breaking = breaking_of(chain)
    result = _thermalising(breaking, breaking.delay)
    # The hazard settles only once the slowest slides have ended. A slide downhill scatters by less
    # than its mean. A wait in a second minimum is exponential, and 1 % outlast five times the mean:
    # `slide` includes that wait, which leaves three times to add.
    stall = np.exp(min(breaking.log_stall, _LONGEST))
    transit = breaking.mean(breaking.escapes.transit)
    settled = result.thermalisation_time + 5 * transit + 2 * breaking.slide + 3 * stall
    settled += 5 * breaking.wait
    # Weak friction lengthens the wait for an escape, and leaves the thermalisation as it is.
    log_depopulation = float(np.log(-np.expm1(-breaking.loss)))
    longer_wait = -breaking.loss - log_depopulation - result.log_rate
    rough = float(np.logaddexp(result.log_time, longer_wait))
    if breaking.stalls:
        result = unknown(chain.springs.bond_count, STALLS)
        rough = np.logaddexp(rough, breaking.log_stall)
    else:
        result = result._replace(note=breaking.note, slide_in_rate=breaking.slide - breaking.delay)
    result = result._replace(thermalisation_time=float(settled), log_depopulation=log_depopulation)
    return breaking.with_role_of_b(result, rough), float(rough)

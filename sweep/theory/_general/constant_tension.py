"""Smooth bonds, or beads with mass, at a constant tension: from `_escape`'s rates to lifetimes."""

from typing import Any

import numpy as np

from sweep._model.chain import Chain
from sweep._model.springs import Array
from sweep.theory._core import hazard as _hazard
from sweep.theory._core.prediction import (
    LOWEST_BARRIER,
    TOO_LOW,
    Prediction,
    exponential,
    log_sum,
    shares_of,
    unknown,
)
from sweep.theory._core.spectrum import Spectrum, relaxation, spectrum
from sweep.theory._general import escape as _escape
from sweep.theory._general.escape import Escape
from sweep.theory._general.landscape import Landscape, kinds_of

NO_SADDLE = (
    "Langer's formula needs a saddle short of b, or a bond that still pulls hard there: "
    "use the refined theory"
)
STALLS = "the broken bond of this closed chain comes to rest short of b: lower b, or pull harder"
_SHORT = "b is short of the barrier's top, so a bond counts as broken while it could still heal"
_SLIDES = (
    "the slide from the barrier's top to b takes {} of the lifetime, so the result depends on b: "
    "lower b, unless that is meant"
)
_WEAK = "friction is too weak for the theory: chains will last longer"

NEGLIGIBLE = 0.01  # a share of the breaks, or of the time, that may go without a word
_NOTED_SLIDES = ((0.2, "much"), (0.05, "over 5%"))  # shares of the lifetime, and their words
_LONGEST = 300.0  # logarithm of a time that may still be added to others
_LEAST_LOSS = 5.0  # kT an oscillation: below that, the supply of energy limits the rate


def barrier(chain: Chain, tension: float) -> float:
    land = Landscape(chain, kinds_of(chain), np.array([tension]), thermal=False)
    return float(f"{land.barrier.min():.13g}")  # 3, not 2.999...


def by_bond(log_rates: Array, share: Array) -> Array:
    """Add up the sides."""
    with np.errstate(divide="ignore"):
        return np.asarray(np.logaddexp.reduce(log_rates + np.log(share), axis=-2))


class State:
    """The uniform formula at one tension, seen through the faces that break."""

    def __init__(self, chain: Chain, tension: float, share: Array) -> None:
        self.chain, self.kinds, self.tensions = chain, kinds_of(chain), np.array([tension])
        self.faces = Escape(*(row[0] for row in _escape.uniform(chain, self.kinds, self.tensions)))
        self.share = share[: len(self.kinds.of)]
        with np.errstate(divide="ignore"):
            self.log_rates = self.faces.log_rate + np.log(self.share)
        self.log_rate = log_sum(self.log_rates)
        self.chance = shares_of(self.log_rates)
        k = chain.springs.k
        self.stiffness = k * chain.potential.curvature(chain.potential.rest(tension / k))

    def mean(self, values: Array) -> float:
        return float((self.chance * values).sum())

    @property
    def log_stall(self) -> float:
        """Of the mean time in a second minimum, which only the one bond can end."""
        logs = self.log_rates - self.log_rate + self.faces.log_slide
        return log_sum(np.where(self.faces.stalls > 0, logs, -1e300))

    @property
    def stalls(self) -> bool:
        return self.log_stall + self.log_rate > 0

    @property
    def slide(self) -> float:
        """The mean time that the breaking bond takes from the barrier's top to b."""
        logs = self.log_rates - self.log_rate + self.faces.log_slide
        return float(np.exp(np.minimum(logs, _LONGEST)).sum())

    @property
    def delay(self) -> float:
        """The part of the slide that the rates leave out: only one bond slides."""
        if self.stalls:
            return 0.0
        logs = 2 * (self.log_rates - self.log_rate) + self.faces.log_counted
        return max(self.slide - float(np.exp(np.minimum(logs, _LONGEST)).sum()), 0.0)

    @property
    def short_of_top(self) -> bool:
        return self.chain.smooth and self.mean(self.faces.short) > NEGLIGIBLE

    @property
    def loss(self) -> float:
        """What friction takes from an oscillation up to the barrier, counted for every bond."""
        if not self.chain.mass:
            return np.inf
        period = 2 * np.pi / np.sqrt(self.chain.mass * self.stiffness)  # over the mass
        return self.mean(np.maximum(self.faces.barrier, 1) * period) * self.chain.springs.bonds

    @property
    def note(self) -> str:
        low = TOO_LOW + ", and the ramp lowers the barrier that far" * self.chain.ramped
        notes = (
            low * (barrier(self.chain, self.tensions[0]) < LOWEST_BARRIER),
            _SHORT * self.short_of_top,
            _WEAK * (self.loss < _LEAST_LOSS),
        )
        return "; ".join(filter(None, notes))

    def with_role_of_b(self, prediction: Prediction, log_lifetime: float) -> Prediction:
        """`prediction`, with what the place of b does to it. This holds even where it is NaN."""
        share = 0.0 if self.stalls else self.slide * np.exp(-log_lifetime)
        slides = [_SLIDES.format(words) for least, words in _NOTED_SLIDES if share > least]
        note = "; ".join(filter(None, [prediction.note, *slides[:1]]))
        return prediction._replace(note=note, short_of_top=self.short_of_top, stalls=self.stalls)

    def langer(self) -> Array | None:
        """Its rates, unless a face that matters has none."""
        rates = _escape.langer(self.chain, self.kinds, self.tensions)[0]
        if self.mean(np.isnan(rates)) > NEGLIGIBLE:
            return None
        return np.where(np.isnan(rates), self.faces.log_rate, rates)


def langer(chain: Chain) -> Prediction:
    state = State(chain, chain.tension, chain.share)
    if state.stalls:
        return unknown(chain.springs.bonds, STALLS)
    if (rates := state.langer()) is None:
        return unknown(chain.springs.bonds, NO_SADDLE)
    return exponential(by_bond(rates, state.share))._replace(note=state.note)


def _cold_start(state: State, delay: float) -> Prediction:
    """An estimate, from the harmonic chain whose bonds have the same variance v in the end.

    The variance that it still lacks raises the barrier in proportion. What the far bonds lack also
    resists the whole stretch x that a break needs, at a cost of x^2 / 2v times that share. And
    until its thermal expansion has spread in from the free ends, the chain is under pressure.
    """
    chain, faces, springs = state.chain, state.faces, state.chain.springs
    variance = faces.variance if chain.smooth else springs.variance
    scale = state.mean(springs.variance / variance)

    def slowed(rates: Any) -> Any:  # an underdamped mode gains energy at the rate 1/mass
        return scale * rates / (1 + 2 * chain.mass * scale * rates)

    swelling = np.maximum(faces.swelling[0], 0) * (chain.smooth and not springs.closed)
    modes, creep = (
        Spectrum(slowed(rates), weights, slowed(slowest))
        for rates, weights, slowest in (spectrum(springs, 0), relaxation(springs, swelling))
    )
    near = slowed(springs.diffusion / springs.variance)
    far = np.maximum(faces.reach**2 / (2 * variance) - faces.barrier, 0)

    def hazards(times: Array) -> Array:
        lack = np.maximum(modes.settled / modes.growth(times)[0] - 1, 0)[:, None]
        own = 1 / np.expm1(np.minimum(2 * times[:, None, None] * near, 100))
        raised = faces.barrier * lack + far * np.maximum(lack - own, 0)
        if swelling.any():
            raised += faces.reach / variance * (swelling - creep.speed(times))[:, None]
        return np.asarray(np.logaddexp.reduce(state.log_rates - raised, axis=1))

    height = max(state.mean(faces.barrier), 1e-10)
    start = height / (height + 30) / (2 * float(near.max()))
    end = (8 + np.log1p(height + state.mean(far))) / modes.slowest
    return _hazard.settling(hazards, np.logaddexp.reduce(state.log_rates), start, end, delay)


def refined(chain: Chain) -> tuple[Prediction, float]:
    """Also a rough logarithm of the mean time, which is never NaN."""
    state = State(chain, chain.tension, chain.share)
    result = _cold_start(state, state.delay)
    # The hazard settles only once the slowest slides have ended. A slide downhill scatters by less
    # than its mean. A wait in a second minimum is exponential, and 1 % outlast five times the mean:
    # `slide` includes that wait, which leaves three times to add.
    stall = np.exp(min(state.log_stall, _LONGEST))
    warm_up = result.warm_up + 5 * state.mean(state.faces.transit) + 2 * state.slide + 3 * stall
    # Weak friction lengthens the wait for an escape, and leaves the warm-up as it is.
    log_depopulation = float(np.log(-np.expm1(-state.loss)))
    longer_wait = -state.loss - log_depopulation - result.log_rate
    rough = float(np.logaddexp(result.log_time, longer_wait))
    if state.stalls:
        result, rough = unknown(chain.springs.bonds, STALLS), np.logaddexp(rough, state.log_stall)
    else:
        result = result._replace(note=state.note, slide_in_rate=state.slide - state.delay)
    result = result._replace(warm_up=float(warm_up), log_depopulation=log_depopulation)
    return state.with_role_of_b(result, rough), float(rough)

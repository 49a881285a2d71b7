"""What a ramp adds to the bridge, as the tables that the kernels take.

Time counts from the end of the induction time, and the state from its mean then, which keeps both
small enough for float32. The force on a mode is F(t) = v + f t, v being the mean's velocity.
Less P(t) = F(t) / lambda - f / lambda^2, the mode moves as if there were no ramp. So with the
c of `propagators`, and t the time of the point drawn,

    a step of h adds     -(c / lambda) F(t - h) + ((c + lambda h) / lambda^2) f
    a midpoint adds      -2 c P(t)
"""

from collections.abc import Callable

import numpy as np
from numpy.polynomial import chebyshev
from scipy import fft, sparse

from kernels import bridge, walk
from kernels.bisection import Path, Ramp
from kernels.vector import zeros
from sweep._methods.lifetimes.bridge import bisection, induction
from sweep._methods.lifetimes.bridge.propagators import law, sampled_rates
from sweep._model.chain import Chain
from sweep._model.springs import band_of
from sweep._numerics import Array

_FLUSHED = 1e-30  # less moves nothing in 2^60 steps, and float32 is slow near its smallest numbers
_NEGLIGIBLE = 1e-8  # terms of the series for the first draw, beside a bond's own deviation


def _applier(chain: Chain, vectors: Array) -> Callable[[Array], Array]:
    """From a function at `sampled_rates`, that function of H times each row of `vectors`."""
    springs = chain.springs
    if bisection.is_short(chain):
        by_mode = vectors @ springs.modes[1]
        return lambda values: by_mode * values
    points = 2 * sampled_rates(chain) / springs.rate_bound - 1
    scaled = springs.H * (2 / springs.rate_bound) - sparse.eye_array(springs.M)
    terms = [vectors.T, scaled @ vectors.T]
    while len(terms) < len(points):
        terms.append(2 * (scaled @ terms[-1]) - terms[-2])
    fit = np.linalg.inv(chebyshev.chebvander(points, len(points) - 1))
    return lambda values: np.transpose(terms) @ (fit @ values)


def _lag(rates: Array, c: Array, h: float, dt: float) -> Array:
    """(c + lambda h) / lambda^2, by its series where that would cancel."""
    series = h * (h - dt) / 2 * (1 - rates * (h - 2 * dt) / 3)
    return np.where(rates * h < 1e-4, series, (c + rates * h) / rates**2)


def _ramp(chain: Chain, levels: bisection.Levels, path: Path, velocity: Array) -> Ramp:
    """The push on a step and on each level's midpoint, and the motion of the wall."""
    rates, h = sampled_rates(chain), levels.step
    times = _applier(chain, np.array([velocity, induction.force_rate(chain)]))
    push = zeros((levels.halvings + 1, 2, path.padded))
    for level in range(levels.halvings + 1):
        c, _ = law(rates, h / 2**level, chain.dt, midpoint=level > 0)
        if level == 0:
            gain, lag = -c / rates, _lag(rates, c, h, chain.dt) + c / rates * h
        else:
            gain, lag = -2 * c / rates, 2 * c / rates**2
        of_velocity, of_rise = times(gain)
        rows = np.array([of_velocity + times(lag)[1], of_rise * h])
        push[level, :, : path.size] = np.where(np.abs(rows) > _FLUSHED, rows, 0)
    wall = zeros(path.padded)
    wall[chain.springs.bond_count - 1] = chain.speed * h if abs(chain.speed * h) > _FLUSHED else 0
    return Ramp(push, wall)


def _spread(rates: Array, t: float, dt: float) -> Array:
    """Each mode's standard deviation after a time t from rest."""
    if dt == 0:
        return np.sqrt(-np.expm1(-2 * rates * t) / rates)
    x = np.minimum(rates * dt, 2 - rates * dt).clip(max=1 - 1e-16)  # 1 - |1 - lambda dt|
    return np.sqrt(-np.expm1(2 * np.log1p(-x) * (t / dt)) / (rates * (1 - rates * dt / 2)))


def short_pull(
    chain: Chain, levels: bisection.Levels, model: bridge.Bridge, start: float, velocity: Array
) -> bridge.Pull:
    """The ramp of a short chain, with the spread of its modes at the time `start`."""
    ramp, rates = _ramp(chain, levels, model.path, velocity), sampled_rates(chain)
    return bridge.new_pull(ramp, model.q.astype(float), _spread(rates, start, chain.dt))


def long_pull(
    chain: Chain, levels: bisection.Levels, model: walk.Walk, start: float, velocity: Array
) -> walk.Pull:
    """The ramp of a long chain, with that spread as a Chebyshev series in H.

    The series needs some 20 sqrt(t) terms, and no more once all has settled.
    """
    springs = chain.springs
    top = springs.fastest_rate if chain.dt else springs.rate_bound
    t = min(start, 10 * induction.relaxation_bound(springs) + induction.earliest(chain))
    count = fft.next_fast_len(int(64 + 16 * np.sqrt(t * top)), real=True)
    rates = top * np.cos(np.pi * (np.arange(count) + 0.5) / (2 * count)) ** 2
    series = fft.dct(_spread(rates, t, chain.dt)) / count
    series[0] /= 2
    series = chebyshev.chebtrim(series, _NEGLIGIBLE * min(1 / top, t) ** 0.5)
    twice_H = band_of(springs.H, -1, 1).T * (4 / top) - [0, 2, 0]
    ramp = _ramp(chain, levels, model.path, velocity)
    return walk.Pull(ramp, series, np.ascontiguousarray(twice_H), np.zeros(2 * springs.M + 4))

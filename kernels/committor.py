"""The trial committor, a guess at the chance of breaking at one boundary, and its dynamics.

With z a bond's extension towards the boundary, in standard deviations, and the boundary at u,

    q(z) = (exp(z^2/2) - 1) / (exp(top^2/2) - 1)      for 0 < z < u;  0 below, 1 beyond.

`top` is u, or a little more where a time step lets a path overshoot. L is the generator, or
(P - 1) / dt for an Euler-Maruyama step P. A quantity is "lifted" when it has been multiplied by
exp(-z^2/2) (exp(top^2/2) - 1), after which it is of order 1 at any barrier.
"""

import math
from typing import Any, TypeAlias

import numpy as np

from kernels.jit import helper

Boundary: TypeAlias = Any  # a record of BOUNDARY, inside compiled code

BOUNDARY = np.dtype(
    [
        ("bond", np.int64),  # from 0
        ("share", float),  # 1, or a half if the other bond of a single bead breaks with it
        ("scale", float),  # the extension at z = 1: negative for compression
        ("u", float),
        ("top", float),
        ("norm", float),  # 1 / (1 - exp(-top^2/2))
        ("pull", float),  # the mean speed of z is -pull z
        ("kick", float),  # the variance of the noise in one step of z; 0 in continuous time
        ("height", float),  # turns a lifted quantity into a density, in the model's unit
        ("chance", float),  # of being sampled
        ("cumulative", float),
        ("known", float),  # the integral of (1 - q) L q, lifted
    ]
)

_NEGLIGIBLE = -40.0  # logarithm
_OUT_OF_REACH = 9.0  # standard deviations of a step
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)


@helper
def committor(boundary: Boundary, z: float) -> float:
    """q(z), the trial committor of a boundary."""
    if z >= boundary["u"]:
        return 1.0
    exponent = (z - boundary["top"]) * (z + boundary["top"]) / 2
    if z <= 0 or exponent < _NEGLIGIBLE:
        return 0.0
    return float((math.exp(exponent) - 1) * boundary["norm"] + 1)


@helper
def lifted(boundary: Boundary, to: float, z: float) -> float:
    """q(to), lifted at z."""
    if to >= boundary["u"]:
        return float(math.exp((boundary["top"] - z) * (boundary["top"] + z) / 2) / boundary["norm"])
    return math.exp((to - z) * (to + z) / 2) - math.exp(-z * z / 2) if to > 0 else 0.0


@helper
def _tail(x: float) -> float:
    return math.erfc(x / math.sqrt(2)) / 2


@helper
def source(boundary: Boundary, z: float, surplus: float, kick: float, dt: float) -> float:
    """L q, lifted, where z has the speed `surplus` beyond its mean."""
    if not kick:
        return float(boundary["pull"] + z * surplus) if z > 0 else 0.0
    move = (surplus - boundary["pull"] * z) * dt
    mean, u, s, left = z + move, boundary["u"], math.sqrt(kick), 1 - kick
    width = s / math.sqrt(left)
    tilted = _tail(-mean / left / width) - _tail((u - mean / left) / width)
    after = tilted * math.exp((move * (z + mean) + z * z * kick) / (2 * left)) / math.sqrt(left)
    beyond = _tail((u - mean) / s)
    after -= math.exp(-z * z / 2) * (_tail(-mean / s) - beyond)
    if beyond > 1e-200:
        after += beyond * lifted(boundary, u, z)
    return float((after - lifted(boundary, z, z)) / dt)


@helper
def _whole_kick(boundary: Boundary, dt: float) -> float:
    """The variance of one step of z over all chains with that z, to which the surplus adds."""
    return float(boundary["pull"] * dt * (2 - boundary["pull"] * dt)) if boundary["kick"] else 0.0


@helper
def lowest(boundary: Boundary, dt: float) -> float:
    """The z below which L q vanishes."""
    return -_OUT_OF_REACH * math.sqrt(_whole_kick(boundary, dt))


@helper
def _panel(boundary: Boundary, low: float, high: float, dt: float) -> float:
    """The integral of (1 - q) L q from `low` to `high`, by Gauss and Legendre's rule."""
    kick, total = _whole_kick(boundary, dt), 0.0
    for i in range(len(_NODES)):
        z = low + (high - low) * (_NODES[i] + 1) / 2
        total += _WEIGHTS[i] * (1 - committor(boundary, z)) * source(boundary, z, 0.0, kick, dt)
    return total * (high - low) / 2


@helper
def known_part(boundary: Boundary, dt: float) -> float:
    """The integral of (1 - q) L q, lifted, on panels that halve towards 0 and towards u."""
    u, total = boundary["u"], 0.0
    finest = min(1 / u, math.sqrt(boundary["kick"]) if boundary["kick"] else 1.0)
    outer = u / 2
    while outer > 0:
        inner = outer / 2 if outer > finest else 0.0
        total += _panel(boundary, inner, outer, dt) + _panel(boundary, u - outer, u - inner, dt)
        outer = inner
    low = lowest(boundary, dt)
    for i in range(4):
        total += _panel(boundary, low * (i + 1) / 4, low * i / 4, dt)
    return total

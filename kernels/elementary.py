"""Exponentials and logarithms of float32 vectors, each good to 5e-7 of its value."""

from kernels.jit import inline, unrolled
from kernels.vector import (
    Vector,
    bits_of,
    float_from_bits,
    floats,
    fma,
    maximum,
    minimum,
    shift_signed,
    signed_to_float,
)

# Minimax polynomials in f, highest power first: (2^f - 1) / f, and ln(1 + f) / f.
_EXP2 = (0.00132647269, 0.00967151266, 0.0555073374, 0.240222421, 0.693146978)
_LOG = (
    *(-0.103787066, 0.163381421, -0.172124276, 0.19884236),
    *(-0.249715602, 0.333356079, -0.500003443, 0.999999918),
)
_ROUNDER = 1.5 * 2**23 + 127  # adding it leaves the nearest integer, biased, in the lowest bits
_LOG2_E = 1.4426950408889634

MANTISSA = 0x007FFFFF
ROOT_HALF = 0x3F3504F3


@unrolled
def horner(coefficients: tuple[float, ...], x: Vector) -> Vector:
    total = floats(coefficients[0])
    for coefficient in coefficients[1:]:
        total = fma(total, x, coefficient)
    return total


@inline
def _power_of_two(x: Vector) -> tuple[Vector, Vector]:
    """2^x = whole (1 + rest). It stops at 2^-125 and 2^126: never denormal, never infinite."""
    x = minimum(126.0, maximum(-125.0, x))
    rounded = x + _ROUNDER
    f = x - (rounded - _ROUNDER)
    return float_from_bits(bits_of(rounded) << 23), horner(_EXP2, f) * f


@inline
def exp2(x: Vector) -> Vector:
    whole, rest = _power_of_two(x)
    return fma(whole, rest, whole)


@inline
def exp(x: Vector) -> Vector:
    """exp(x). Rounding x log2(e) adds an error of 1e-7 |x|."""
    return exp2(x * _LOG2_E)


@inline
def expm1(x: Vector) -> Vector:
    whole, rest = _power_of_two(x * _LOG2_E)
    return fma(whole, rest, whole - 1.0)


@inline
def log(x: Vector) -> Vector:
    """The natural logarithm of a positive, normal x."""
    parts = bits_of(x) - ROOT_HALF
    f = float_from_bits((parts & MANTISSA) + ROOT_HALF) - 1.0
    return fma(horner(_LOG, f), f, signed_to_float(shift_signed(parts, 23)) * 0.6931471805599453)

"""Gaussian noise, 16 independent lanes at a time.

A generator is four words of xoshiro128++ state a lane (Blackman and Vigna, arXiv:1805.01407).
Its first state is a Philox4x32-10 block (Salmon et al., SC11) of the cell's 96-bit key, the
replica's index, a purpose and the lane, so any stream can be opened without the ones before it.

Two words give two normals by Box and Muller: z = sqrt(-2 ln u) (cos a, sin a). The radius has
40 bits that the angle does not share, so the tail is resolved beyond 7 sigma.

A *rough* deviate is cheaper. It is a polynomial of one random byte, and has the first nine
moments of a normal one. It serves where many small kicks add up to all that matters.
"""

from typing import TypeAlias

from kernels.elementary import MANTISSA, ROOT_HALF, horner
from kernels.jit import helper, inline, unrolled
from kernels.vector import (
    LANES,
    Floats,
    Vector,
    Words,
    bits_of,
    extract,
    float_from_bits,
    fma,
    high_product,
    lane_numbers,
    load,
    rotate_left,
    shift_signed,
    signed_to_float,
    sqrt,
    store,
    to_float,
    words,
)

Generator: TypeAlias = tuple[Vector, Vector, Vector, Vector]

# Minimax polynomials, highest power first, each good to 8e-6: -log2(1 + f) / f in f, and
# sin(pi t) / t and cos(pi t) in t^2. The last two carry the radius's factor sqrt(2 ln 2).
_LOG = (0.206193066, -0.318203336, 0.366492231, -0.479811619, 0.721206363, -1.44270162)
_SIN = (-0.653032277, 2.99285667, -6.08384564, 3.69893016)
_COS = (-1.43893886, 4.7582463, -5.80926794, 1.17740213)

# A rough deviate over t, in t^2, where t takes 256 evenly spaced values between -1/2 and 1/2.
_ROUGH = (-4305.71135, 1262.52539, -90.6380313, 4.22925522)

_ONE = 0x3F800000


@unrolled
def philox(counter: Generator, key0: int, key1: int) -> Generator:
    """One Philox4x32-10 block in each lane."""
    a, b, c, d = counter
    k0, k1 = words(key0), words(key1)
    for _ in range(10):
        a, b, c, d = (
            high_product(c, 0xCD9E8D57) ^ b ^ k0,
            c * 0xCD9E8D57,
            high_product(a, 0xD2511F53) ^ d ^ k1,
            a * 0xD2511F53,
        )
        k0, k1 = k0 + 0x9E3779B9, k1 + 0xBB67AE85
    return a, b, c, d


@helper
def open_streams(key: Words, replica: int, purpose: int) -> Generator:
    """Sixteen streams of one replica, or one batch. Each `purpose` below 2^32 has its own."""
    counter = words(replica), words(purpose), lane_numbers(0), words(key[2])
    return philox(counter, key[0], key[1])


@inline
def seed_lane(saved: Words, lane: int, key: Words, replica: int) -> None:
    """Give one lane the first stream of a replica's purpose 0."""
    a, b, c, d = open_streams(key, replica, 0)
    saved[0, lane], saved[1, lane] = extract(a, 0), extract(b, 0)
    saved[2, lane], saved[3, lane] = extract(c, 0), extract(d, 0)


@inline
def restore(saved: Words, which: int) -> Generator:
    """The generator that is saved at place `which`."""
    at = 4 * LANES * which
    a, b = load(saved, at), load(saved, at + LANES)
    return a, b, load(saved, at + 2 * LANES), load(saved, at + 3 * LANES)


@inline
def save(saved: Words, which: int, generator: Generator) -> None:
    """The inverse of `restore`."""
    at = 4 * LANES * which
    store(saved, at, generator[0])
    store(saved, at + LANES, generator[1])
    store(saved, at + 2 * LANES, generator[2])
    store(saved, at + 3 * LANES, generator[3])


@inline
def next_word(generator: Generator) -> tuple[Generator, Vector]:
    """One step of xoshiro128++: the new generator, and 32 random bits in each lane."""
    a, b, c, d = generator
    ca, db = c ^ a, d ^ b
    return (a ^ db, b ^ ca, ca ^ (b << 9), rotate_left(db, 11)), rotate_left(a + d, 7) + a


@inline
def box_muller(first: Vector, second: Vector) -> tuple[Vector, Vector]:
    """Two vectors of normal deviates, from two of random words."""
    # u = 2^n (1 + f), with 1 + f between sqrt(1/2) and sqrt(2).
    scaled = fma(to_float(second), 2.0**-32, to_float(first))
    parts = bits_of(scaled) - (ROOT_HALF + (32 << 23))
    f = float_from_bits((parts & MANTISSA) + ROOT_HALF) - 1.0
    radius = sqrt(fma(horner(_LOG, f), f, -signed_to_float(shift_signed(parts, 23))))
    # Bits 0 to 22 pick an angle pi t in the right half-plane; bit 23 mirrors it.
    radius = float_from_bits(bits_of(radius) ^ ((second << 8) & 0x80000000))
    t = float_from_bits((second & MANTISSA) | _ONE) - 1.5
    square = t * t
    return radius * horner(_COS, square), radius * (horner(_SIN, square) * t)


@inline
def fill(generator: Generator, out: Floats, start: int, count: int) -> Generator:
    """Write `count` vectors of normals, rounded up to an even number, from offset `start`."""
    for row in range(0, count, 2):
        generator, first = next_word(generator)
        generator, second = next_word(generator)
        z0, z1 = box_muller(first, second)
        store(out, start + row * LANES, z0)
        store(out, start + (row + 1) * LANES, z1)
    return generator


@inline
def _rough(bits: Vector) -> Vector:
    """A rough deviate from the bits 15 to 22."""
    t = float_from_bits((bits & 0x007F8000) | (_ONE + 0x4000)) - 1.5
    return horner(_ROUGH, t * t) * t


@inline
def draw_kicks(saved: Words, out: Floats, start: int, count: int, rough: bool) -> None:
    """`fill` from a saved generator. Rough deviates are rounded up to a multiple of four."""
    generator = restore(saved, 0)
    if rough:
        for at in range(start, start + count * LANES, 4 * LANES):
            generator, bits = next_word(generator)
            store(out, at, _rough(bits >> 9))
            store(out, at + LANES, _rough(bits >> 1))
            store(out, at + 2 * LANES, _rough(bits << 7))
            store(out, at + 3 * LANES, _rough(bits << 15))
    else:
        generator = fill(generator, out, start, count)
    save(saved, 0, generator)

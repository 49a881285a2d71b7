import numba
import numpy as np
import pytest
from scipy import stats

from kernels import noise
from kernels.vector import LANES, load, store
from sweep._model.cell import cell_key
from tests.support import cell_of, compute

KEY = np.array([1, 2, 3], np.uint32)


@numba.njit
def _philox(state, key0, key1):
    noise.save(state, 0, noise.philox(noise.restore(state, 0), key0, key1))


@numba.njit
def _words(state, out):
    generator = noise.restore(state, 0)
    for row in range(len(out)):
        generator, word = noise.next_word(generator)
        store(out, row * LANES, word)


@numba.njit
def _transform(first, second, out):
    for i in range(0, len(first), LANES):
        z0, z1 = noise.box_muller(load(first, i), load(second, i))
        store(out, i, z0)
        store(out, len(first) + i, z1)


@numba.njit
def _draw(state, out):
    noise.save(state, 0, noise.fill(noise.restore(state, 0), out, 0, len(out)))


@numba.njit
def _open(state, key, replica, purpose):
    noise.save(state, 0, noise.open_streams(key, replica, purpose))


@numba.njit
def _seed_lanes(state, key, first):
    for lane in range(LANES):
        noise.seed_lane(state, lane, key, first + lane)


def streams(key=KEY, replica=0, purpose=None):
    """The streams of 16 replicas' lives, or the 16 streams of one replica's purpose."""
    state = np.zeros((4, LANES), np.uint32)
    _seed_lanes(state, key, replica) if purpose is None else _open(state, key, replica, purpose)
    return state


def normals(state, rows):
    out = np.zeros((rows, LANES), np.float32)
    _draw(state, out)
    return out


@pytest.mark.parametrize(
    ("word", "expected"),
    [
        (0, "6627e8d5 e169c58d bc57ac4c 9b00dbd8"),
        (2**32 - 1, "408f276d 41c83b0e a20bc7c6 6d5451fd"),
    ],
)
def test_philox_gives_the_random123_vectors(word, expected):
    state = np.full((4, LANES), word, np.uint32)
    _philox(state, word, word)
    assert {" ".join(f"{w:08x}" for w in lane) for lane in state.T} == {expected}


def test_xoshiro_follows_its_definition():
    def rotl(x, k):
        return (x << k | x >> 32 - k) % 2**32

    state, out = streams(), np.zeros((50, LANES), np.uint32)
    _words(state, out)
    s = [int(word) for word in state[:, 5]]
    for word in out[:, 5]:
        assert word == (rotl((s[0] + s[3]) % 2**32, 7) + s[0]) % 2**32
        t = (s[1] << 9) % 2**32
        s[2] ^= s[0]
        s[3] ^= s[1]
        s[1] ^= s[2]
        s[0] ^= s[3]
        s[2], s[3] = s[2] ^ t, rotl(s[3], 11)


def test_the_transform_is_exact_beyond_seven_sigma():
    rng, count = np.random.default_rng(0), 2**18
    first = (2 ** rng.uniform(-3, 31.99, count)).astype(np.uint32)  # every octave of the tail
    second = rng.integers(0, 2**32, count, np.uint32)
    out = np.zeros((2, count), np.float32)
    _transform(first, second, out)
    radius = np.sqrt(-2 * np.log((first + second / 2**32) / 2**32))
    angle = np.pi * ((second % 2**24) / 2**23 - 0.5)
    assert radius.max() > 7.5
    assert (abs(out - radius * [np.cos(angle), np.sin(angle)]) < 2e-5 * (1 + radius)).all()


def test_extreme_words_give_finite_normals():
    words = np.array([0, 1, 2**31, 2**32 - 1], np.uint32)
    out = np.zeros((2, LANES), np.float32)
    _transform(np.repeat(words, 4), np.tile(words, 4), out)
    assert np.isfinite(out).all()


def test_moments_and_distribution():
    z = normals(streams(), 2**19).ravel().astype(float)
    for power in range(1, 7):
        mean, square = stats.norm.moment(power), stats.norm.moment(2 * power)
        assert abs((z**power).mean() - mean) < 4 * np.sqrt((square - mean**2) / z.size)
    counts = np.histogram(stats.norm.cdf(z), 1000, (0, 1))[0]
    assert stats.chisquare(counts).pvalue > 1e-4


def test_both_tails():
    state, levels, rounds, rows = streams(), np.array([3.5, 4, 4.5, 5]), 400, 2**15
    far = np.concatenate([z[abs(z) > 3.5] for z in (normals(state, rows) for _ in range(rounds))])
    expected = stats.norm.sf(levels) * rounds * rows * LANES
    for sign in (1, -1):
        assert (abs((sign * far[:, None] > levels).sum(0) - expected) < 4 * expected**0.5).all()


def test_lanes_replicas_purposes_and_cells_are_independent():
    keys = [
        cell_key(cell_of(ends="open", M=8, kappa=kappa), "bridge", seed)
        for kappa, seed in ((2000, 0), (2001, 0), (2000, 1))
    ]
    states = [streams(key) for key in keys] + [streams(keys[0], LANES)]
    states += [streams(keys[0], 0, purpose) for purpose in (1, 2, 2**31)] + [streams(keys[0], 1, 1)]
    z = np.hstack([normals(state, 40_000) for state in states]).astype(float)
    lagged = np.hstack([z[2:], z[1:-1, :LANES], z[:-2, :LANES]])
    for series in (lagged, lagged**2):
        r = np.corrcoef(series.T)[np.triu_indices(series.shape[1], 1)] * len(series) ** 0.5
        assert abs(r).max() < 5.5  # of 12,720 pairs
        assert abs((r**2).mean() - 1) < 4 * np.sqrt(2 / r.size)


def test_first_draws_of_many_replicas_are_normal():
    z = np.hstack([normals(streams(replica=first), 2) for first in range(0, 80_000, LANES)])
    assert all(stats.kstest(row, "norm").pvalue > 1e-4 for row in z)
    assert abs(np.corrcoef(z[0, 1:], z[0, :-1])[0, 1]) < 4 / z.shape[1] ** 0.5


def test_lifetimes_are_independent_between_replicas_and_cells():
    a, b = (
        compute(cell_of(ends="open", M=4, kappa=kappa), 20_000)["first_passage_time"]
        for kappa in (800, 800.001)
    )
    for x, y in ((a, b), (a[1:], a[:-1]), (a[LANES:], a[:-LANES])):
        assert abs(stats.spearmanr(x, y).statistic) < 4 / len(x) ** 0.5


def test_a_cells_key_never_changes():
    """Resuming an old store rests on it. The words are SHA-256 of the text below."""
    import hashlib

    text = b'[7, "bridge", "open", 8, 2000.0, 0.1, 10.0, 1.0, 0.0, 0.0, "both", [[2, 0.5]], []]'
    key = cell_key(cell_of(ends="open", M=8.0, kappa=2000, stiffness={"2": 0.5}), "bridge", 7)
    assert key.astype("<u4").tobytes() == hashlib.sha256(text).digest()[:12]


@numba.njit
def _draw_rough(state, out):
    noise.draw_kicks(state, out, 0, len(out), True)


def test_rough_deviates_have_nine_normal_moments_and_are_independent():
    _draw_rough(streams(), out := np.zeros((40_000, LANES), np.float32))
    values, counts = np.unique(out.astype(float), return_counts=True)
    assert len(values) == 256 and stats.chisquare(counts).pvalue > 1e-4
    moments = [np.mean(values**n) for n in range(1, 10)]
    np.testing.assert_allclose(moments, [0, 1, 0, 3, 0, 15, 0, 105, 0], rtol=1e-4, atol=1e-9)
    of_one_word = out.reshape(-1, 4, LANES).swapaxes(0, 1).reshape(4, -1)
    for power in (1, 2):
        correlations = np.corrcoef(of_one_word**power)[np.triu_indices(4, 1)]
        assert abs(correlations).max() < 4 / np.sqrt(of_one_word.shape[1])

import numba
import numpy as np

from kernels.elementary import exp, exp2, log
from kernels.vector import LANES, absolute, load, store

RNG = np.random.default_rng(0)


def lanewise(function, x):
    @numba.njit
    def apply(x, out):
        for i in range(0, len(x), LANES):
            store(out, i, function(load(x, i)))

    x = np.asarray(x, np.float32)
    apply(x, out := np.zeros_like(x))
    return x.astype(float), out


def test_exponentials_and_logarithm():
    x, y = lanewise(exp2, RNG.uniform(-125, 126, 2**14))
    np.testing.assert_allclose(y, 2**x, rtol=4e-7)
    x, y = lanewise(exp, np.repeat([-1e30, 0, 1, np.nan], 4))
    np.testing.assert_allclose(y[::4], [2.0**-125, 1, np.e, np.nan], rtol=4e-7)
    x, y = lanewise(log, np.exp(RNG.normal(size=2**14) * 10 ** RNG.uniform(-5, 1, 2**14)))
    np.testing.assert_allclose(y, np.log(x), rtol=4e-7)


def test_division_and_magnitude():
    x, y = lanewise(numba.njit(lambda a: 1 / absolute(a)), RNG.uniform(-9, 9, LANES))
    np.testing.assert_allclose(y, 1 / abs(x), rtol=1e-7)

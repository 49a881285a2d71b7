"""How readily a bond parts when it must push the rest of the chain aside, at a cost linear in M.

Give bond n the stiffness -k and the others their own, 1/c. Then B' K B has one eigenvalue -mu, and
in terms of the bonds' forces its equation is (B B' + mu / K) f = 0. Eliminating all bonds but n
leaves g_n(mu) = mu / k, where g_n takes two sweeps of a tridiagonal matrix for all n at once. So
k is tabulated against mu, and the table read backwards.

In a closed chain the others pull back with their stiffness in series. What is left of k is the
barrier's curvature, and mu over that is the mobility: D for a sharp barrier, and 1/M at least.
"""

import numpy as np
from scipy.linalg import lapack

from sweep._model.springs import Springs
from sweep._numerics import Array, hermite

_STEP = 1 / 3  # in the logarithm of mu, for cubic interpolation
_PADDING = 2  # points beyond each end of the range, for the slopes there
_BLOCK = 2**19  # unknowns in one call of LAPACK
_FLATTEST = 1e-4  # of the stiffness in series: the mobility has then reached its limit


def _eliminated(springs: Springs, load: Array) -> Array:
    """g_n for each row of `load`, which is mu c. The rows are solved as one long chain."""
    link = np.zeros(springs.bond_count)
    if springs.ends == "ring":  # B B' is tridiagonal plus link link'
        link[[0, -1]] = 1, -1
    own = springs.diffusion - link**2
    load = np.maximum(load, 1e-14)  # a closed chain's B B' is singular
    diagonal, beside = (own + load).ravel(), np.full(load.shape, -1.0)
    beside[:, -1] = 0
    beside = beside.ravel()[:-1]
    ahead, factors, _ = lapack.dpttrf(diagonal, beside)
    behind = lapack.dpttrf(diagonal[::-1], beside[::-1])[0][::-1]
    g = np.tile(own, (len(load), 1))
    g[:, 1:] -= 1 / ahead.reshape(load.shape)[:, :-1]
    g[:, :-1] -= 1 / behind.reshape(load.shape)[:, 1:]
    if springs.ends == "ring":  # Sherman and Morrison
        response = lapack.dpttrs(ahead, factors, np.tile(link, len(load)))[0].reshape(load.shape)
        drop = response**2 / (1 + response @ link)[:, None] * (g + load)
        g += (g + load) * drop / (1 - drop)
    return np.asarray(g)


def mobility(springs: Springs, compliance: Array, curvatures: Array) -> Array:
    """The mobility of each bond at barriers of these curvatures.

    `compliance` is that of the bonds at the saddle, by state and bond. `curvatures` may have any
    axes before those two.
    """
    bonds, least = springs.bond_count, 1 / springs.M
    if bonds == 1:
        return np.full(curvatures.shape, springs.diffusion[0])
    series = np.zeros_like(compliance)
    if springs.closed:
        series = 1 / (compliance.sum(axis=1, keepdims=True) - compliance)
    wanted = np.log(np.maximum(curvatures, _FLATTEST * series)).reshape(-1, *compliance.shape)
    # The table lies on a fixed ladder of mu, so that the result does not depend on its ends.
    low, high = wanted.min(axis=(0, 2)) + np.log(least), wanted.max(axis=(0, 2)) + np.log(2)
    first = np.floor(low / _STEP) - _PADDING
    points = int((high / _STEP - first).max()) + 2 + _PADDING
    log_mu = _STEP * (first + np.arange(points)[:, None])[..., None]

    table = np.empty((points, *compliance.shape))  # the logarithm of the curvature
    rows = max(1, _BLOCK // compliance.size)
    for i in range(0, points, rows):
        mu = np.exp(log_mu[i : i + rows])
        load = mu * compliance
        g = _eliminated(springs, load.reshape(-1, bonds)).reshape(load.shape)
        curvature = mu / np.maximum(g, 1e-200) - series
        table[i : i + rows] = np.log(np.clip(curvature, mu / springs.diffusion, mu / least))

    found = log_mu[0] + _STEP * _place_in(table, wanted)
    return np.asarray(np.exp(found - wanted).reshape(curvatures.shape))


def _place_in(table: Array, wanted: Array) -> Array:
    """Where along its first axis a smooth, rising table has each of the `wanted` values."""
    after = np.clip((table < wanted[:, None]).sum(axis=1), _PADDING + 1, len(table) - _PADDING - 1)
    size = table[0].size
    flat = after * size + np.arange(size).reshape(table.shape[1:])
    around = table.take(np.add.outer(np.arange(-3, 3) * size, flat))  # three points on each side
    rise = np.maximum(around[3] - around[2], 1e-9)
    slopes = (around[:2] - 8 * around[1:3] + 8 * around[3:5] - around[4:]) / 12  # at those two
    inverse_slopes = rise / np.maximum(slopes, rise / 3)
    part = np.clip((wanted - around[2]) / rise, 0, 1)
    return np.asarray(after - 1 + hermite(part, 1.0, *inverse_slopes))

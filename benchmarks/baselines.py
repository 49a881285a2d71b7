"""What users write today, for the paper's open chain, written as well as they would."""

from collections.abc import Callable

import numba
import numpy as np


@numba.njit(nogil=True, fastmath=True)
def scalar_euler(rng: np.random.Generator, M: int, kappa: float, dt: float, steps: int) -> int:
    """Take `steps` Euler-Maruyama steps, starting again after each break. Returns the breaks."""
    b, zeta, kT = 0.1, 10.0, 1.0
    pull, kick = kappa * dt / zeta, np.sqrt(2 * kT * dt / zeta)
    x, e = np.zeros(M), np.zeros(M + 1)
    breaks = 0
    for _ in range(steps):
        for i in range(M):
            x[i] += pull * (e[i + 1] - e[i]) + kick * rng.standard_normal()
        broken = False
        for i in range(1, M):
            e[i] = x[i] - x[i - 1]
            broken |= abs(e[i]) > b
        if broken:
            breaks += 1
            x[:] = e[:] = 0
    return breaks


def jax_euler(
    M: int, kappa: float, dt: float, replicas: int, steps: int
) -> Callable[[], None] | None:
    """A compiled float32 scan over a batch of replicas, or None without JAX."""
    try:
        import jax
        import jax.numpy as jnp
    except ImportError:
        return None
    pull, kick = kappa * dt / 10, (2 * dt / 10) ** 0.5

    def step(carry: tuple, key: jax.Array) -> tuple[tuple, None]:
        x, whole, age = carry
        tension = jnp.pad(jnp.diff(x, axis=0), ((1, 1), (0, 0)))
        x = x + pull * jnp.diff(tension, axis=0) + kick * jax.random.normal(key, x.shape)
        return (x, whole & (jnp.abs(jnp.diff(x, axis=0)).max(axis=0) <= 0.1), age + whole), None

    @jax.jit
    def scan(key: jax.Array) -> jax.Array:
        start = jnp.zeros((M, replicas)), jnp.ones(replicas, bool), jnp.zeros(replicas, int)
        return jax.lax.scan(step, start, jax.random.split(key, steps))[0][2]

    def run() -> None:
        scan(jax.random.key(0)).block_until_ready()

    return run

"""Independent answers for loads in time: one bead on a lattice, and samples by brute force."""

import functools
import itertools

import numpy as np
from scipy import linalg, special

import sweep

UNITS = {"zeta": 1, "kT": 1}
HOOKE = {"ends": "open", "kappa": 1, "b": 8, "breaks_on": "extension", **UNITS}


def on_a_lattice(energy, low, b, history, steps=3000, sites=1500):
    """The chance that one tethered bead breaks, by Smoluchowski's equation with zeta = kT = 1.

    It starts in the equilibrium of its well. Each line of the history has so many implicit steps.
    """
    x, dx = np.linspace(low, b, sites, retstep=True)
    U, (times, tensions) = energy(x), (history["time"], history["tension"])
    V = (U - tensions[0] * x)[:-1]
    top = np.argmax(np.where(x[:-1] > 1, V, -np.inf))
    p = np.exp(V[:top].min() - V) * (np.arange(sites - 1) <= top)
    p, broken = p / p.sum(), 0.0
    for start, end in itertools.pairwise(times):
        for t in start + (np.arange(steps) + 0.5) * (dt := (end - start) / steps):
            rise = np.diff(U) - np.interp(t, times, tensions) * dx
            up, down = dt * np.exp(-rise / 2) / dx**2, dt * np.exp(rise[:-1] / 2) / dx**2
            band = [np.append(0, -down), 1 + up + np.append(0, down), np.append(-up[:-1], 0)]
            p = linalg.solve_banded((1, 1), band, p)
            broken += up[-1] * p[-1]
    return broken


def bond_rates(chain, M, flow):
    """The refined theory's, in a chain of its own."""
    return np.ravel(sweep.theory.bond_rate(**chain, M=M, flow=flow, refined=True))


def master_matrix(rates_of, longest):
    """A in dc/dt = A c, with c by length from 0. `rates_of` gives a length's rates by bond."""
    A = np.zeros((longest + 1, longest + 1))
    for M in range(2, longest + 1):
        k = rates_of(M)
        A[1:M, M], A[M, M] = k + k[::-1], -k.sum()
    return A


def hooke_rates(M, flows, b):
    """The refined rates of an open harmonic chain with kappa = 1, written out. `b` is by bond."""
    n = np.arange(1, M)
    u = np.maximum(b - np.multiply.outer(flows, n * (M - n) / 2), 0.5)
    y = u / np.sqrt(2 * (4 + (n > 1) + (n < M - 1)) / 4)
    return 2 * u * np.exp(-(u**2) / 2) / np.sqrt(2 * np.pi) / (2 * y * special.dawsn(y))


def monte_carlo(rng, b, count, history, strengths, cycles, points=1200):
    """Follow so many harmonic chains, one by one, through pulses. `b` is by bond.

    Returns, for each chain, the lengths of its pieces and the bonds that broke, counted from 0.
    """
    edges = np.linspace(history["time"][0], history["time"][-1], points + 1)
    flows = np.interp((edges[1:] + edges[:-1]) / 2, history["time"], history["flow"])
    factors, chances = list(strengths), list(strengths.values())

    @functools.lru_cache(maxsize=1000)
    def along_the_pulse(own, factor):
        b = np.frombuffer(own)
        k = hooke_rates(len(b) + 1, factor * flows, b)
        return k.astype(np.float32), np.append(0, (k.sum(axis=1) * np.diff(edges)).cumsum())

    def through_a_pulse(first, last, factor, now, broken):
        k, H = along_the_pulse(b[first:last].tobytes(), factor)
        if (reached := np.interp(now, edges, H) + rng.exponential()) >= H[-1]:
            return [(first, last)]
        now, rates = np.interp(reached, H, edges), k[np.searchsorted(H, reached) - 1].cumsum()
        broken.append(bond := first + int(np.searchsorted(rates, rng.random() * rates[-1])))
        halves = (first, bond), (bond + 1, last)
        return [piece for half in halves for piece in through_a_pulse(*half, factor, now, broken)]

    found = []
    for _ in range(count):
        pieces, broken = [(0, len(b))], []
        for _ in range(cycles):
            met = rng.choice(len(factors), len(pieces), p=chances)
            pieces = [
                piece
                for own, i in zip(pieces, met, strict=True)
                for piece in through_a_pulse(*own, factors[i], edges[0], broken)
            ]
        found.append((np.array([last - first + 1 for first, last in pieces]), broken))
    return found


def distances_from_monte_carlo(result, chains, bonds, bins):
    """In standard errors: for the numbers in each bin of lengths, and for these bonds' breaks."""
    counts = np.array([np.histogram(lengths, bins)[0] for lengths, _ in chains])
    expected = np.histogram(result.length, bins, weights=result.number)[0]
    opened = np.array([np.isin(bonds, broken).mean() for _, broken in chains])
    values = np.column_stack([counts, opened])
    errors = np.sqrt((values.var(axis=0) + 1 / len(chains)) / len(chains))
    return (np.append(expected, result.activated) - values.mean(axis=0)) / errors

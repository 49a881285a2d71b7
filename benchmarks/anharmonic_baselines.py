"""What users run today for a tethered Morse chain, written as well as they would."""

import ctypes
import math
import os
import sys
import tempfile
from pathlib import Path
from typing import Any

import numba
import numpy as np


@numba.njit(fastmath=True, inline="always")
def _forces(x: np.ndarray, a: float, tension: float, out: np.ndarray) -> float:
    """On each bead. Returns the greatest extension."""
    ahead, longest = tension, -np.inf
    for i in range(len(x) - 1, -1, -1):
        e = x[i] - (x[i - 1] if i else 0.0)
        y = math.exp(-a * e)
        pull = y * (1 - y) / a
        out[i], ahead, longest = ahead - pull, pull, max(longest, e)
    return longest


@numba.njit(nogil=True, fastmath=True)
def scalar_lifetimes(
    rng: np.random.Generator,
    M: int,
    depth: float,
    tension: float,
    b: float,
    mass: float,
    h: float,
    times: np.ndarray,
) -> None:
    """Heun's scheme, or BAOAB with mass. It does not look between steps, which flatters it."""
    a = math.sqrt(0.5 / depth)
    rest = -math.log((1 + math.sqrt(1 - 4 * a * tension)) / 2) / a
    kept = math.exp(-h / mass) if mass else 0.0
    kick = math.sqrt((1 - kept**2) / mass if mass else 2 * h)
    force, later = np.zeros(M), np.zeros(M)
    for replica in range(len(times)):
        x, v, steps = rest * np.arange(1, M + 1), np.zeros(M), 0
        while _forces(x, a, tension, force) <= b:
            steps += 1
            if mass:
                for i in range(M):
                    before = v[i] + h / mass * force[i]
                    v[i] = kept * before + kick * rng.standard_normal()
                    x[i] += h / 2 * (before + v[i])
            else:
                for i in range(M):
                    x[i] += h * force[i] + kick * rng.standard_normal()
                _forces(x, a, tension, later)
                for i in range(M):
                    x[i] += h / 2 * (later[i] - force[i])
        times[replica] = steps * h


class Lammps:
    """Many chains side by side in one run, which spreads the cost of a step's bookkeeping."""

    _LENGTH = 50.0  # a bond's natural one: beads never pass each other

    def __init__(
        self,
        chains: int,
        M: int,
        depth: float,
        tension: float,
        mass: float,
        h: float,
        tabulated: bool = False,
    ) -> None:
        """Raises ImportError or OSError without `lammps` and `mpich`."""
        import lammps

        os.environ.setdefault("FI_PROVIDER", "shm")  # one process: MPI needs no network
        os.environ.setdefault("UCX_TLS", "self")
        if (mpi := Path(sys.prefix, "lib", "libmpi.so.12")).exists():
            ctypes.CDLL(str(mpi), ctypes.RTLD_GLOBAL)
        self._lmp: Any = lammps.lammps(cmdargs=["-screen", "none", "-log", "none", "-nocite"])
        self._shape, self._h, a = (chains, M + 1), h, math.sqrt(0.5 / depth)
        rest = -math.log((1 + math.sqrt(1 - 4 * a * tension)) / 2) / a
        self._lmp.commands_string(f"""
            units lj
            atom_style bond
            atom_modify sort 0 0 map array
            boundary f f f
            region box block -1e7 1e7 -1 1 -1 1
            create_box 3 box bond/types 1 extra/bond/per/atom 2 extra/special/per/atom 8
            mass * {mass}
            bond_style morse
            bond_coeff 1 {depth} {a} {self._LENGTH}
        """)
        if tabulated:
            self._tabulate(depth, a)
        x, count = np.zeros((*self._shape, 3)), chains * (M + 1)
        x[..., 0] = (self._LENGTH + rest) * np.arange(M + 1)
        kinds = ([1] + [2] * (M - 1) + [3]) * chains  # the wall, the beads, the pulled one
        self._lmp.create_atoms(count, list(range(1, count + 1)), kinds, x.ravel().tolist())
        for atom in (atom for atom in range(1, count) if atom % (M + 1)):
            self._lmp.command(f"create_bonds single/bond 1 {atom} {atom + 1} special no")
        self._lmp.commands_string(f"""
            group beads type 2 3
            group pulled type 3
            neighbor 0 nsq
            neigh_modify once yes
            fix move beads nve
            fix bath beads langevin 1 1 {mass} 1
            fix pull pulled addforce {tension} 0 0
            fix line beads setforce NULL 0 0
            timestep {h}
            run 0
        """)

    def _tabulate(self, depth: float, a: float) -> None:
        """Give the bonds as a table, with splines. It is long, as LAMMPS goes on past a break."""
        e = np.append(np.arange(-10, 40, 0.05), np.geomspace(40, 1e4, 100))
        y = np.exp(-a * e)
        rows = [np.arange(len(e)) + 1, self._LENGTH + e, depth * (1 - y) ** 2]
        rows.append(-2 * a * depth * y * (1 - y))
        with tempfile.TemporaryDirectory() as folder:
            file, header = Path(folder, "morse.table"), f"MORSE\nN {len(e)}\n"
            np.savetxt(file, np.transpose(rows), "%d %.12g %.12g %.12g", header=header, comments="")
            self._lmp.commands_string(f"bond_style table spline 50000\nbond_coeff 1 {file} MORSE")

    def run(self, steps: int) -> None:
        self._lmp.command(f"run {steps} pre no post no")

    def lifetimes(self, b: float, every: int = 10) -> np.ndarray:
        times, steps = np.full(self._shape[0], np.inf), 0
        while np.isinf(times).any():
            self.run(every)
            steps += every
            x = self._lmp.numpy.extract_atom("x")[: math.prod(self._shape), 0].reshape(self._shape)
            broken = np.diff(x).max(axis=1) > self._LENGTH + b
            times[broken] = np.minimum(times[broken], (steps - every / 2) * self._h)
        return times

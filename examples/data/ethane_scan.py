"""Compute ethane.dat, the energy of ethane against its C-C distance. It needs PySCF.

python examples/data/ethane_scan.py > examples/data/ethane.dat
"""

import numpy as np
import pyscf
from pyscf import gto, mcscf, mrpt, scf
from scipy import optimize

HEADER = f"""\
# Ethane, staggered, along its C-C distance. Made by ethane_scan.py with PySCF {pyscf.__version__}.
# Level of theory: strongly contracted NEVPT2 on CASSCF(2,2)/cc-pVTZ, all electrons correlated.
# The active orbitals are the C-C sigma and sigma*, so the bond parts into two methyl radicals.
# At each distance the C-H length and the H-C-C angle are relaxed with CASSCF(2,2)/cc-pVDZ.
# There is no zero-point energy. The units are angstrom and hartree.
# distance energy"""

latest: dict[str, mcscf.mc1step.CASSCF] = {}  # by basis: its orbitals start the next calculation


def casscf(distance: float, shape: np.ndarray, basis: str) -> mcscf.mc1step.CASSCF:
    """`shape` is each hydrogen's distance from the axis, and along it from its carbon."""
    (out, along), atoms = shape, []
    for side in (1, -1):
        atoms.append(("C", (0, 0, side * distance / 2)))
        for turn in 2 * np.pi * np.arange(3) / 3:
            place = out * np.cos(turn), out * np.sin(turn), distance / 2 + along
            atoms.append(("H", side * np.array(place)))
    field = scf.RHF(gto.M(atom=atoms, basis=basis, verbose=0)).run()
    solver = mcscf.CASSCF(field, 2, 2).fix_spin_(ss=0).set(conv_tol=1e-9)
    guess = mcscf.project_init_guess(solver, latest[basis].mo_coeff) if basis in latest else None
    latest[basis] = solver.run(guess)
    assert solver.converged
    return solver


def relaxed(distance: float, guess: np.ndarray) -> np.ndarray:
    def energy_and_slope(shape: np.ndarray) -> tuple[float, np.ndarray]:
        solver = casscf(distance, shape, "cc-pvdz")
        slope = solver.nuc_grad_method().kernel()[1] / pyscf.lib.param.BOHR
        return solver.e_tot, 6 * slope[[0, 2]]

    options = {"gtol": 3e-4, "hess_inv0": np.diag([0.15, 1.0])}
    return optimize.minimize(energy_and_slope, guess, jac=True, options=options).x


# From the far end, where sigma and sigma* are the frontier orbitals.
print(HEADER)
shape = np.array([1.08, 0.03])
for distance in [*np.arange(4, 2.05, -0.1), *np.arange(2, 1.17, -0.05)]:
    shape = relaxed(distance, shape)
    solver = casscf(distance, shape, "cc-pvtz")
    print(f"{distance:.2f} {solver.e_tot + mrpt.NEVPT(solver).kernel():.7f}", flush=True)

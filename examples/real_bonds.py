"""How far does a sharp harmonic bond stand for a real one? A carbon chain under 3.5 nN, at 300 K.

python examples/real_bonds.py [FOLDER]

The C-C bond is the Morse bond of the CVFF force field, as in LAMMPS's
tools/msi2lmp/frc_files/cvff.frc.
"""

import sys
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from pint import Quantity

import sweep
from sweep import Bond, theory

folder = Path(sys.argv[1] if len(sys.argv) > 1 else "real_bonds")

carbon = Bond.morse("88 kcal/mol", alpha="1.915 per angstrom", b="0.25 nm")
tension, kT = Quantity(3.5, "nN"), Quantity(300, "boltzmann_constant kelvin")
mass, PER_PS = Quantity(14, "Da"), Quantity(1, "1/ps")  # of CH2; the unit of zeta / mass

chain = {"ends": "open", "kT": kT, "tension": tension, "breaks_on": "extension"}
morse = chain | {"potential": carbon}
barrier, kappa = theory.barrier(**morse, M=2, zeta=mass * PER_PS), Quantity(carbon.kappa, "N/m")
b = tension / kappa + np.sqrt(2 * barrier * kT / kappa)
hooke = chain | {"potential": Bond.hooke(kappa, b)}
print(f"barrier {barrier:.1f} kT; the harmonic bond breaks at {b.m_as('nm'):.4f} nm")

LENGTHS, FRICTIONS = [2, 4, 8, 16, 32, 64], np.array([10, 100, 1000])  # zeta / mass, per ps
MORE_FRICTIONS = np.array([3, 10, 30, 100, 300, 1000])


def lifetimes(name: str, bond: dict, M: Any, friction: np.ndarray, rtol: float) -> xr.Dataset:
    spec = sweep.Sweep(**bond, M=M, mass=mass, zeta=mass * friction * PER_PS, rtol=rtol)
    result = sweep.compare(sweep.run(spec, folder / f"{name}.zarr")).squeeze(drop=True)
    result = result.assign_coords(zeta=friction).rename(zeta="friction")
    table = result[["mean_time", "rel_error", "refined_ratio", "reliable"]].reset_coords(drop=True)
    print(name, table.to_dataframe(), sep="\n")
    return result


def draw(ax: plt.Axes, x: Any, result: xr.Dataset, **style: Any) -> None:
    """With 95 % intervals."""
    errors = np.abs([result.mean_time_low, result.mean_time_high] - result.mean_time.values)
    ax.errorbar(x, result.mean_time, errors, ls="", ms=5, **style)


def predicted(bond: dict, M: Any, friction: Any) -> np.ndarray:
    return theory.mean_time(**bond, M=M, mass=mass, zeta=mass * friction * PER_PS, refined=True)


figure, (left, middle, right) = plt.subplots(1, 3, figsize=(13, 4.2), layout="constrained")
every_M, every_friction = np.arange(2, 65), np.geomspace(3, 3000, 40)
for name, bond, line, points in (
    ("Morse", morse, "-", {"marker": "o"}),
    ("Hooke", hooke, "--", {"marker": "s", "mfc": "none"}),
):
    by_length = lifetimes(f"{name}-length", bond, LENGTHS, FRICTIONS, 0.02)
    by_friction = lifetimes(f"{name}-friction", bond, 16, MORE_FRICTIONS, 0.02)
    draw(middle, by_friction.friction, by_friction, color="k", label=name, **points)
    middle.plot(every_friction, predicted(bond, 16, every_friction), line, color="k", lw=1)
    for friction, colour in zip(FRICTIONS, ("C0", "C1", "C3"), strict=True):
        style = points | {"color": colour, "label": f"{name}, {friction}/ps"}
        draw(left, LENGTHS, by_length.sel(friction=friction), **style)
        left.plot(every_M, predicted(bond, every_M, friction), line, color=colour, lw=1)
        if name == "Morse" or friction == 100:
            at = by_friction.sel(friction=friction)
            right.errorbar(at.bond, at.bond_frequency, 2 * at.bond_error, ls="", ms=4, **style)
            right.plot(at.bond, at.refined_bond_probability, line, color=colour, lw=1)

paper = theory.mean_time(**hooke, M=16, zeta=mass * every_friction * PER_PS)
middle.plot(every_friction, paper, ":", color="k", label="Kramers: Hooke, no mass")
left.set(xscale="log", yscale="log", xlabel="carbon atoms, $M$", ylabel="mean lifetime (s)")
left.set_xticks(LENGTHS, map(str, LENGTHS))
left.set_xticks([], minor=True)
middle.set(xscale="log", yscale="log", xlabel=r"friction, $\zeta/m$ (1/ps)", title="$M$ = 16")
middle.set(ylabel="mean lifetime (s)")
right.set(xlabel="bond", ylabel="share of the breaks", title="$M$ = 16", ylim=0)
right.set_xticks(range(1, 16, 2))
left.legend(frameon=False, ncols=2, fontsize=9, loc="lower left")
left.set_ylim(5e-5)
middle.legend(frameon=False, loc="upper left")
right.legend(frameon=False, loc="upper center")
figure.suptitle(
    "C-C bonds under 3.5 nN at 300 K, and harmonic bonds of equal stiffness and barrier "
    f"({barrier:.1f} $k_BT$). Points: simulation, 95 % intervals. Lines: refined theory.",
    fontsize=11,
)
figure.savefig(folder / "real_bonds.png", dpi=110)

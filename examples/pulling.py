"""Pulling chains until they break, beside three published results.

    python examples/pulling.py [FOLDER]

docs/examples.md says what the figure bears out.
"""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from pint import Quantity

import sweep

folder = Path(sys.argv[1] if len(sys.argv) > 1 else "pulling")

kT, b = Quantity(4.14, "pN nm"), Quantity(1, "nm")  # at 300 K
zeta = kT / Quantity(1000, "nm^2/s")  # from the diffusion coefficient
PN = 1e-12  # results are in SI


def pull(name: str, barrier: float, **arguments: object) -> xr.Dataset:
    bond = sweep.Bond.hooke(2 * barrier * kT / b**2, b)
    spec = sweep.Sweep(potential=bond, zeta=zeta, kT=kT, breaks_on="extension", **arguments)
    result = sweep.compare(sweep.run(spec, folder / f"{name}.zarr"))
    assert result.reliable.all()
    print(sweep.table(result).filter(regex="^(M|loading_rate|speed|mean_force|likeliest|method)"))
    return result.squeeze()


def points(axes: plt.Axes, x: np.ndarray, result: xr.Dataset, color: str, label: str) -> None:
    """Open where the result comes from rates at fixed tensions."""
    for method, face in (("bridge", color), ("rare", "white")):
        chosen = (result.method == method).values
        axes.plot(x[chosen], result.mean_force[chosen] / PN, "o", ms=4.5, color=color, mfc=face)
    axes.plot(x, result.refined_force / PN, color=color, lw=1, zorder=1, label=label)


figure, (left, middle, right) = plt.subplots(1, 3, figsize=(12.5, 3.9), layout="constrained")

# Bullerjahn, Sturm and Kroy, Nature Communications 5, 4463: one bond of 10 kT and 1 nm.
rate = np.logspace(0, 11, 23)  # pN/s
bond = pull("bond", 10, ends="tethered", M=1, loading_rate=Quantity(rate, "pN/s"), rtol=0.005)
points(left, rate, bond, "C0", "refined theory")
left.plot(
    rate, bond.theory_force / PN, "--", color="0.4", lw=1, label="Kramers' rate at each force"
)
drag = np.sqrt(2 * zeta * b * Quantity(rate[12:], "pN/s")).m_as("pN")
left.plot(rate[12:], drag, ":", color="0.4", label="friction alone")
left.set(xscale="log", yscale="log", xlabel="loading rate (pN/s)", ylabel="mean force (pN)")
left.set_title("One bond of 10 kT")
left.legend(frameon=False)

# Fugmann and Sokolov, arXiv:0807.2942: the force against the length of a chain pulled at one end.
lengths, rates = 2 ** np.arange(8), Quantity([1, 1e3, 1e4, 1e5], "pN/s")
chains = pull("chains", 30, ends="tethered", M=lengths, loading_rate=rates, rtol=0.005)
for i, color in enumerate(("C0", "C2", "C1", "C3")):
    points(middle, lengths, chains.isel(loading_rate=i), color, f"{rates[i].m:,g} pN/s")
middle.set(xscale="log", xlabel="bonds", ylabel="mean force (pN)", title="Chains of 30 kT bonds")
middle.set_ylim(0, None)
middle.legend(frameon=False, ncols=2, loc="lower center")

# Aurzada, Betz and Lifshits, arXiv:1912.05168: where a chain breaks when one wall moves.
speeds = Quantity([1e-3, 3e2, 3e3, 3e4], "nm/s")
walls = pull("walls", 100, ends="fixed", M=6, speed=speeds, rtol=0.0004)
for i, color in enumerate(("C0", "C2", "C1", "C3")):
    at = walls.isel(speed=i)
    face = "white" if at.method == "rare" else color
    style = {"color": color, "mfc": face, "ms": 4.5, "lw": 1, "label": f"{speeds[i].m:,g} nm/s"}
    right.errorbar(at.bond, at.bond_frequency, at.bond_error, fmt="o-", **style)
slow = np.array([0.5, 1, 1, 1, 1, 1, 0.5]) / 6
right.stairs(slow, np.arange(8) + 0.5, baseline=None, color="0.4", ls=":", label="slow limit")
right.set(xlabel="bond (7 is at the moving wall)", ylabel="share of breaks", ylim=(0, None))
right.set_title("Seven bonds of 100 kT between walls")
right.legend(frameon=False)

figure.supxlabel("filled: simulated lifetimes;  open: from rates at fixed tensions", size="small")
figure.savefig(folder / "pulling.png", dpi=120)

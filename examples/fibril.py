"""A fibril-like chain with one weak bond, under tension: how long it lasts, and where it breaks.

    python examples/fibril.py [FOLDER]

Units are piconewtons, nanometres and seconds. The values are plausible, not fitted to a fibril.
"""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import sweep

folder = Path(sys.argv[1] if len(sys.argv) > 1 else "fibril")

WEAK = 20
fibril = {
    "ends": "open",
    "M": 50,  # peptides
    "kappa": 8000,  # pN/nm
    "b": 0.2,  # nm: 39 kT at rest, and the bond holds 1600 pN
    "zeta": 2e-8,  # pN s/nm: a sphere of radius 1 nm in water
    "kT": 4.11,  # pN nm, at 298 K
    "breaks_on": "extension",
    "threshold": {WEAK: 0.93},
}
spec = sweep.Sweep(**fibril, tension=range(0, 501, 100), method="rare")
result = sweep.compare(sweep.run(spec, folder / "fibril.zarr")).squeeze(["M", "kappa"])

table = result[["barrier", "mean_time", "rel_error"]].reset_coords(drop=True).to_pandas()
table["at_weak_bond"] = result.bond_frequency.sel(bond=WEAK)
print(table)

figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.6), layout="constrained")
errors = [result.mean_time - result.mean_time_low, result.mean_time_high - result.mean_time]
left.errorbar(result.tension, result.mean_time, errors, fmt="o", ms=4, label="simulation")
tension = np.linspace(0, 500, 26)
for changes, style, label in (
    ({}, "-", "refined theory"),
    ({"threshold": {}}, ":", "no weak bond"),
):
    lifetime = sweep.theory.mean_time(**fibril | changes, tension=tension, refined=True)
    left.plot(tension, lifetime, style, color="0.3", lw=1, label=label)
left.set(yscale="log", xlabel="tension / pN", ylabel="mean lifetime / s")
left.legend(frameon=False)

for force, marker in ((0, "o"), (500, "s")):
    at = result.sel(tension=force)
    (points,) = right.plot(at.bond, at.bond_frequency, marker, ms=3.5, label=f"{force} pN")
    right.step(at.bond, at.refined_bond_probability, where="mid", lw=0.8, color=points.get_color())
right.set(yscale="log", xlabel="bond", ylabel="share of breaks")
right.legend(title="lines: refined theory", frameon=False)
figure.savefig(folder / "fibril.png", dpi=130)

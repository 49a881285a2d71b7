"""A mechanophore in a carbon chain: at what force it breaks, and how often it is what breaks.

    python examples/mechanophore.py [FOLDER]

The C-C bond is a computed scan of ethane. A mechanophore is that curve, scaled down by a little.
"""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd

import sweep
from sweep import Bond

folder = Path(sys.argv[1] if len(sys.argv) > 1 else "mechanophore")

scan = Path(__file__).parent / "data/ethane.dat"
carbon = Bond.read(scan, length_unit="angstrom", energy_unit="hartree", b="auto")
weak = [
    Bond.read(scan, "angstrom", f"{1 - less / 100} hartree", b="auto", name=f"{less} % weaker")
    for less in (2, 4, 6)
]
chain = {"potential": carbon, "mass": "14 Da", "zeta": "140 Da/ps", "temperature": "300 K"}
figure, (left, right) = plt.subplots(1, 2, figsize=(9.5, 3.9), layout="constrained")

# Pulled by one end, as in an atomic force microscope.
rates = {"start": "0.1 nN/s", "stop": "1e5 nN/s", "num": 4, "log": True}
spec = sweep.Sweep(
    **chain, ends="tethered", M=21, bonds={"middle": [*weak, None]}, loading_rate=rates
)
pulled = sweep.compare(sweep.run(spec, folder / "pulled.zarr"))
print(sweep.table(pulled).filter(regex="^(loading_rate|potential|mean_force|reliable)"))
for name in pulled.potential_middle.values:
    curve = pulled.sel(potential_middle=name).squeeze()
    x, y, width = (1e9 * curve[v] for v in ("loading_rate", "mean_force", "force_std"))  # N to nN
    left.errorbar(x, y, width, fmt="o-", ms=4, lw=1, label=name.replace("unchanged", "none"))
left.set(xscale="log", xlabel="loading rate (nN/s)", ylabel="rupture force (nN)")
left.set_title("21 carbons, pulled: mean and width")
left.legend(title="mechanophore", frameon=False)

# In a flow, whose tension is greatest in the middle. Each length gets the flow that gives it 4 nN.
shares = {}
for M in (10, 20, 40, 80, 160):
    spec = sweep.Sweep(
        **chain, ends="open", M=M, bonds={"middle": weak}, flow=f"{8 * 4 / M**2} nN", rtol=0.03
    )
    result = sweep.compare(sweep.run(spec, folder / f"flow-{M}.zarr"))
    assert result.reliable.all()
    shares[M] = result.bond_frequency.sel(M=M, bond=M // 2).to_series()
print(shares := pd.DataFrame(shares).T)
right.semilogx(shares, "o-", ms=4, lw=1)
right.set(xlabel="carbon atoms", ylabel="share of the breaks at the mechanophore", ylim=(0, 1.03))
right.set_title("In a flow, with 4 nN in the middle")
right.legend(shares.columns, frameon=False)
right.set_xticks(shares.index, map(str, shares.index))
right.set_xticks([], minor=True)
figure.savefig(folder / "mechanophore.png", dpi=120)

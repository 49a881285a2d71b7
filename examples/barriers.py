"""Does the paper's formula become exact as the barrier grows? Follow it from 5 to 200 kT.

python examples/barriers.py [FOLDER]
"""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.ticker import NullFormatter

import sweep

folder = Path(sys.argv[1] if len(sys.argv) > 1 else "barriers")

# With the default b = 0.1 and kT = 1, an open chain's barrier is kappa / 200.
chain = {"ends": "open", "M": 8}
direct = sweep.Sweep(**chain, kappa=200 * np.array([5, 6, 7, 8, 10, 12, 13, 14]), replicas=10_000)
rare = sweep.Sweep(
    **chain,
    kappa=200 * np.array([13, 14, 17, 20, 30, 50, 100, 200]),
    method="rare",
    rtol=0.004,
)

figure, ax = plt.subplots(figsize=(6, 4), layout="constrained")
for spec, marker, shift in ((direct, "o", 0.99), (rare, "s", 1.01)):
    result = sweep.compare(sweep.run(spec, folder / f"{spec.method}.zarr")).sel(M=8)
    print(
        spec.method, result[["barrier", "ratio", "rel_error"]].reset_coords(drop=True).to_pandas()
    )
    errors = [result.ratio - result.ratio_low, result.ratio_high - result.ratio]
    label = f"{spec.method}, 95 % intervals"
    ax.errorbar(result.barrier * shift, result.ratio, errors, fmt=marker, ms=4, label=label)

kappa = np.geomspace(1000, 40_000, 80)
paper = sweep.theory.log_mean_time(**chain, kappa=kappa)
refined = sweep.theory.log_mean_time(**chain, kappa=kappa, refined=True)
ax.plot(kappa / 200, np.exp(refined - paper), color="0.3", lw=1, label="refined theory")
ax.axhline(1, color="k", lw=0.8, ls=":")
ax.set(xscale="log", xlabel="barrier / $k_BT$", ylabel="mean time / Kramers time")
ax.set_xticks(ticks := [5, 10, 20, 50, 100, 200], map(str, ticks))
ax.xaxis.set_minor_formatter(NullFormatter())
ax.legend(title="open chain, $M$ = 8", frameon=False)
figure.savefig(folder / "barriers.png", dpi=130)

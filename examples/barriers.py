"""Does the paper's formula become exact as the barrier grows? Follow it from 5 to 200 kT.

python examples/barriers.py [FOLDER]
"""

import sys
from pathlib import Path

import sweep

folder = Path(sys.argv[1] if len(sys.argv) > 1 else "barriers")

# An open chain's barrier is kappa b^2 / 2: here 1.2 kT for each N/m.
spec = sweep.Sweep(
    ends="open",
    M=8,
    kappa={"start": "4.14 N/m", "stop": "165.7 N/m", "num": 12, "log": True},
    b="0.1 nm",
    zeta="2e-8 pN s/nm",
    temperature="300 K",
    rtol=0.003,
)
ds = sweep.run(spec, folder / "barriers.zarr")

print(sweep.table(ds).filter(regex="^(barrier|mean_time|rel_error|ratio|method)"))
sweep.plot(ds).savefig(folder / "barriers.png", dpi=110)

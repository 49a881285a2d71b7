"""python -m benchmarks [SECTION ...]: run nothing else meanwhile."""

import os
import sys

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

from benchmarks import (
    anharmonic,
    fits,
    growth,
    loads,
    one_core,
    ramps,
    rates,
    reach,
    release,
    scale,
    startup,
    theory,
)
from benchmarks.measure import machine

SECTIONS = {
    "kernels": one_core.kernels,
    "long": one_core.long_chains,
    **rates.SECTIONS,
    **ramps.SECTIONS,
    **anharmonic.SECTIONS,
    "checks": release.checks,
    **reach.SECTIONS,
    "plan": one_core.plan,
    **scale.SECTIONS,
    **theory.SECTIONS,
    "fits": fits.fits,
    "loads": loads.loads,
    "growth": growth.growth,
    "startup": startup.startup,
}

chosen = sys.argv[1:] or list(SECTIONS)
if unknown := set(chosen) - set(SECTIONS):
    sys.exit(f"no section {', '.join(unknown)}: choose from {', '.join(SECTIONS)}")
print(machine())
for name in chosen:
    print(f"\n{name}")
    SECTIONS[name]()

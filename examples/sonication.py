"""Sonication of fibrils: how their lengths fall with time, and the length at which that stalls.

    python examples/sonication.py [FOLDER]

A bead is a peptide. The values are plausible, and not fitted to any fibril.
"""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import sweep

folder = Path(sys.argv[1] if len(sys.argv) > 1 else "sonication")

spec = sweep.Sweep(
    ends="open",
    M=[5, 20, 40, 60, 80],
    potential=sweep.Bond.hooke(kappa="8 N/m", b="0.2 nm"),  # 39 kT, at rest
    breaks_on="extension",
    zeta="2e-8 pN s/nm",  # a sphere of radius 1 nm in water
    temperature="25 degC",
    flow={"start": "0.2 pN", "stop": "0.6 pN", "num": 4, "log": True},
    rtol=0.05,
)
simulated = sweep.run(spec, folder / "fibrils.zarr")
times = {"start": "1 ms", "stop": "100 s", "num": 21, "log": True}
result = sweep.fragment(simulated, {80: 1}, times)
assert result.reliable.all()

figure, (left, middle, right) = plt.subplots(1, 3, figsize=(12.5, 3.8), layout="constrained")
flows = result.flow.values * 1e12  # pN
for flow, Mw in zip(flows, result.Mw, strict=True):
    left.semilogx(Mw.time, Mw, label=f"flow = {flow:.2f} pN")
left.set(xlabel="time (s)", ylabel="weight-average length (beads)", ylim=(0, None))

for seconds in (0.001, 1, 10, 100):
    numbers = result.number.isel(flow=-1).sel(time=seconds, method="nearest")
    beads = numbers * numbers.length
    print(f"after {seconds:g} s: {numbers.sum():.2f} fibrils, of {beads.sum():.6f} beads in all")
    middle.plot(beads.length, beads / beads.sum(), label=f"{seconds:g} s")
middle.set(xlabel="length (beads)", ylabel="share of the beads")
middle.set_title(f"From 80 beads, at flow = {flows[-1]:.2f} pN")

# The limiting length is taken as that which all but 5 % of the beads have fallen below.
below = (result.number * result.length).cumsum("length") / 80
for seconds in (10, 100):
    shares = below.sel(time=seconds, method="nearest")
    limits = [np.interp(0.95, by_length, result.length) for by_length in shares]
    slope = np.polyfit(np.log(flows), np.log(limits), 1)[0]
    right.loglog(flows, limits, "o-", label=f"after {shares.time:.0f} s: slope {slope:.2f}")
    print(f"limiting lengths after {shares.time:.0f} s:", np.round(limits, 1), f"slope {slope:.2f}")
right.set(xlabel="flow (pN)", ylabel="limiting length (beads)")
for axis, ticks in ((right.xaxis, [0.2, 0.3, 0.4, 0.6]), (right.yaxis, [30, 40, 50, 60, 80])):
    axis.set_ticks(ticks, map(str, ticks))
    axis.set_ticks([], minor=True)
for ax in (left, middle, right):
    ax.legend(frameon=False)
figure.savefig(folder / "sonication.png", dpi=120)

"""Sonication of fibrils: how their lengths fall with time, and the length at which that stops.

    python examples/sonication.py [FOLDER]

A bead is a peptide. The values are plausible, and not fitted to any fibril.
"""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from scipy import linalg

import sweep

folder = Path(sys.argv[1] if len(sys.argv) > 1 else "sonication")

LONGEST = 80
spec = sweep.Sweep(
    ends="open",
    M=range(2, LONGEST + 1),
    potential=sweep.Bond.hooke(kappa="8 N/m", b="0.2 nm"),  # 39 kT, at rest
    breaks_on="extension",
    zeta="2e-8 pN s/nm",  # a sphere of radius 1 nm in water
    temperature="25 degC",
    flow={"start": "0.15 pN", "stop": "0.6 pN", "num": 4, "log": True},
    rtol=0.05,
)
result = sweep.compare(sweep.run(spec, folder / "fibrils.zarr"))
assert result.reliable.all() and result.rate.notnull().all()
rates = result.bond_rate.fillna(0)  # by length, flow and bond


def fragmentation_matrix(rates: xr.DataArray) -> np.ndarray:
    """A, in dc/dt = A c, where c[M] is the number of fibrils of M beads."""
    A = np.zeros((LONGEST + 1, LONGEST + 1))
    for M in rates.M.values:
        by_bond = rates.sel(M=M).values[: M - 1]
        A[1:M, M] = by_bond + by_bond[::-1]  # bond n leaves pieces of n and of M - n beads
        A[M, M] = -by_bond.sum()
    return A


figure, (left, middle, right) = plt.subplots(1, 3, figsize=(12.5, 3.8), layout="constrained")
lengths, flows = np.arange(LONGEST + 1), result.flow.values * 1e12  # pN
for flow, k in zip(flows, result.rate.transpose("flow", "M"), strict=True):
    left.semilogy(k.M, k, ".", ms=3, label=f"flow = {flow:.2f} pN")
left.set(xlabel="length (beads)", ylabel="rate of breaking (1/s)")
left.legend(frameon=False)

A = fragmentation_matrix(rates.isel(flow=-1))
for seconds in (0.001, 1, 10, 100):
    numbers = linalg.expm(A * seconds)[:, LONGEST]  # from one fibril of the greatest length
    beads = lengths * numbers
    print(f"after {seconds:g} s: {numbers.sum():.2f} fibrils, of {beads.sum():.6f} beads in all")
    assert np.isclose(beads.sum(), LONGEST, rtol=1e-6)
    middle.plot(lengths, beads / LONGEST, label=f"{seconds:g} s")
middle.set(xlabel="length (beads)", ylabel="share of the beads", xlim=(0, LONGEST))
middle.set_title(f"From {LONGEST} beads, at flow = {flows[-1]:g} pN")
middle.legend(frameon=False)

# The limiting length is that of a fibril which lasts as long as the sonication does.
for seconds in (10, 30, 100):
    by_flow = np.log(result.rate * seconds).transpose("flow", "M")
    limits = [np.interp(0, np.maximum.accumulate(k.values), k.M, right=np.nan) for k in by_flow]
    slope = np.polyfit(np.log(flows), np.log(limits), 1)[0]
    right.loglog(flows, limits, "o-", label=f"after {seconds} s: slope {slope:.2f}")
    print(f"limiting lengths after {seconds} s:", np.round(limits, 1), f"slope {slope:.2f}")
right.set(xlabel="flow (pN)", ylabel="limiting length (beads)")
for axis, ticks in ((right.xaxis, [0.15, 0.2, 0.3, 0.4, 0.6]), (right.yaxis, [30, 40, 50, 60, 80])):
    axis.set_ticks(ticks, map(str, ticks))
    axis.set_ticks([], minor=True)
right.legend(frameon=False)
figure.savefig(folder / "sonication.png", dpi=120)

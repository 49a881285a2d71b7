"""A carbon chain under a history of many corners, and a whole sample through its pulses."""

import itertools

import numpy as np
import xarray as xr

import sweep
from benchmarks.measure import forget, in_a_new_process, in_turns, reference_job, show


def _chain(M: int, depth: float = 88, **more: object) -> sweep.Sweep:
    bond = sweep.Bond.morse(f"{depth} kcal/mol", alpha="1.915 per angstrom")
    beads = {"mass": "14 Da", "zeta": "140 Da/ps", "temperature": "300 K"}
    return sweep.Sweep(ends="open", M=M, potential=bond, **beads, **more)


def sonicated(special: bool) -> xr.Dataset:
    """A log-normal sample around 2,300 beads, through 10,000 pulses of ten strengths."""
    lengths = np.arange(100, 10_001)
    numbers = np.exp(-((np.log(lengths / 2300) / 0.3) ** 2) / 2) / lengths
    weak = sweep.Bond.morse("82 kcal/mol", alpha="1.915 per angstrom")
    return sweep.fragment(
        _chain(100, flow="3 pN", bonds={"middle": weak} if special else {}),
        dict(zip(lengths, numbers, strict=True)),
        history={"time [us]": [0, 0.5, 1], "flow [fN]": [0, 7, 0]},
        cycles=[1, 10, 100, 1000, 10_000],
        strengths=dict(zip(np.geomspace(0.5, 4, 10), np.geomspace(0.1, 1e-4, 10), strict=True)),
    )


def _histories() -> None:
    rng, depths = np.random.default_rng(0), itertools.count(88, 1e-3)
    for corners, most in ((1000, 1), (1_000_000, np.inf)):
        history = {"time [ms]": np.arange(corners), "tension [nN]": rng.uniform(0, 3.3, corners)}

        def one_pass(history: dict[str, np.ndarray] = history) -> float:
            forget()
            return float(
                sweep.under_load(_chain(11, next(depths), tension="3 nN"), history).reliable.item()
            )

        times = in_turns({"history": one_pass, "reference": reference_job()}, 9)
        ratio = float(np.median(times["history"] / times["reference"]))
        show(f"a history of {corners:,} corners", ratio, "jobs", most=most)
        show("  time", float(np.median(times["history"])), "s")


def _samples() -> None:
    for special, name in enumerate(("a log-normal sample", "the same with a weak middle bond")):

        def whole(special: bool = bool(special)) -> float:
            forget()
            return float(sonicated(special).reliable.item())

        times = in_turns({"sample": whole, "reference": reference_job()}, 1 if special else 3)
        ratio = float(np.median(times["sample"] / times["reference"]))
        show(name, ratio, "jobs", most=np.inf if special else 100)
        show("  time", float(np.median(times["sample"])), "s")
        used = in_a_new_process(f"from benchmarks.loads import sonicated; sonicated({special})")
        show("  memory", used["memory"], "MB", most=2000)


def loads() -> None:
    """A job's unit is one reliable result."""
    _histories()
    _samples()

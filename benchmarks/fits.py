"""Fits to the 1,784 measured forces of Top7, each with all its intervals."""

import itertools
import logging
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import sweep
from benchmarks.measure import in_turns, reference_job, show

_FILE = Path(__file__).parents[1] / "examples/data/top7-cold.csv"
_CUT = {"min_force": "16 pN", "max_force": None}


def _job(call: Callable[[], object], repeats: int) -> Callable[[], float]:
    return lambda: len([call() for _ in range(repeats)])


def _calls(data: Path | pd.DataFrame) -> dict[str, Callable[[], object]]:
    """The chain starts a factor of two off in both its parameters."""
    bond = sweep.Bond.morse("28 pN nm", alpha="14 per nm", b="1.5 nm")
    chain = sweep.Sweep(
        ends="tethered", M=1, potential=bond, zeta="0.01 pN s/nm", temperature="277.85 K"
    )
    formula = partial(sweep.fit, data, temperature="277.85 K", **_CUT)
    morse = partial(sweep.fit, data, chain, free=["depth", "alpha"], **_CUT)
    best, depths = morse(), itertools.count(56e-21, 1e-24)
    return {
        "Bell's formula": partial(formula, "bell"),
        "Dudko, Hummer and Szabo's formula": partial(formula, "dhs"),
        "one likelihood of a Morse chain": lambda: best.log_likelihood_at(depth=next(depths)),
        "a Morse chain": morse,
    }


def fits() -> None:
    logging.getLogger("sweep").setLevel("ERROR")
    frame = pd.read_csv(_FILE)
    tenfold = pd.concat([frame] * 10, ignore_index=True)
    tenfold["force [pN]"] += np.random.default_rng(0).uniform(-0.1, 0.1, len(tenfold))  # none alike
    of_file, of_few, of_many = map(_calls, (_FILE, frame, tenfold))
    # A search or a sampler asks for many likelihoods in a row.
    for name, most, repeats in zip(of_file, (3, 3, 0.03, 30), (1, 1, 20, 1), strict=True):
        calls = {"file": of_file[name], "few": of_few[name], "many": of_many[name]}
        jobs = {size: _job(call, repeats) for size, call in calls.items()}
        times = in_turns(jobs | {"reference": reference_job()}, 9)
        show(name, float(np.median(times["file"] / times["reference"])), "jobs", most=most)
        show("  time", 1e3 * float(np.median(times["file"])), "ms")
        show("  ten times the rows", float(np.median(times["many"] / times["few"])), "x", most=10)
    logging.getLogger("sweep").setLevel("NOTSET")

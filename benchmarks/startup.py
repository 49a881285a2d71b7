"""Whole commands, from a cold start."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks.measure import show


def startup() -> None:
    with tempfile.TemporaryDirectory() as folder:

        def seconds(*arguments: str, cache: str = "cache") -> float:
            environment = os.environ | {"NUMBA_CACHE_DIR": f"{folder}/{cache}"}
            command = [Path(sys.executable).with_name("sweep"), *arguments]
            began = time.perf_counter()
            subprocess.run(command, cwd=folder, env=environment, capture_output=True, check=True)
            return time.perf_counter() - began

        Path(folder, "small.toml").write_text('ends = "open"\nM = [4, 8]\nkappa = [1400, 2000]\n')
        show("sweep --help", np.median([seconds("--help") for _ in range(5)]), "s", most=0.5)
        first, *later = (seconds("run", "small.toml", "--store", f"{i}.zarr") for i in range(6))
        show("a small sweep, with its compilation", first, "s", most=20)
        show("a small sweep, kernels cached", np.median(later), "s", most=6)
        show(
            "the same call on its finished store",
            seconds("run", "small.toml", "--store", "0.zarr"),
            "s",
        )
        show("sweep paper, with its compilation", seconds("paper", cache="empty"), "s", most=60)

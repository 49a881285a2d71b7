"""`rare` on Morse chains, in turns with the last release that did not check its runs."""

import itertools
import json
import subprocess
import sys
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.anharmonic import HIGH
from benchmarks.measure import in_turns, show

RELEASE = "08c31ce"
ROOT = Path(__file__).parents[1]
CHAINS = {
    "M=1": HIGH | {"M": 1},
    "M=8": HIGH,
    "M=8, mass 1": HIGH | {"mass": 1},
    "M=8, mass 100": HIGH | {"mass": 100},
    "M=8, mass 10,000": HIGH | {"mass": 1e4},
    "M=8, rtol 0.5 %": HIGH | {"rtol": 0.005},
    "M=8, no tension": HIGH | {"depth": 50.25, "tension": 0},
    "M=8, slow ramp": HIGH | {"tension": 0, "loading_rate": 1e-20},
    "M=1000": HIGH | {"M": 1000},
    "ring, M=100": HIGH | {"ends": "ring", "M": 100, "tension": 1.81},
}

# It imports the code of the folder in which it runs, and solves a cell for each line that it reads.
_SOLVER = """
import json, pathlib, sys, sweep
from benchmarks.rates import solve
assert pathlib.Path(sweep.__file__).resolve().is_relative_to(pathlib.Path.cwd().resolve())
for line in sys.stdin:
    print(solve(sweep.Sweep(**json.loads(line), method="rare")).reliable, flush=True)
"""


def _solver(folder: Path | str) -> subprocess.Popen[str]:
    command, pipe = [sys.executable, "-c", _SOLVER], subprocess.PIPE
    return subprocess.Popen(command, cwd=folder, stdin=pipe, stdout=pipe, text=True)


def _job(solver: subprocess.Popen[str], chain: dict[str, object]) -> Callable[[], float]:
    seeds = itertools.count()

    def job() -> float:
        assert solver.stdin and solver.stdout
        print(json.dumps(chain | {"seed": next(seeds)}), file=solver.stdin, flush=True)
        assert solver.stdout.readline() == "True\n"
        return 1

    return job


def checks() -> None:
    with ExitStack() as stack:
        folder = stack.enter_context(TemporaryDirectory())
        archive = subprocess.check_output(["git", "archive", RELEASE], cwd=ROOT)
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        now, then = (stack.enter_context(_solver(each)) for each in (ROOT, folder))
        for name, chain in CHAINS.items():
            times = in_turns({"now": _job(now, chain), "then": _job(then, chain)}, 20)
            ratio = times["now"].mean() / times["then"].mean()
            show(f"rare, Morse, 50 kT, {name}: over release {RELEASE}", ratio, "x", most=1.15)

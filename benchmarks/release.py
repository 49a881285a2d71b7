"""Jobs in turns with an earlier commit, such as `rare` beside the last release without checks."""

import ast
import itertools
import json
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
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

# It imports the code of the folder in which it runs.
_OPENING = """
import json, pathlib, sys, sweep
assert pathlib.Path(sweep.__file__).resolve().is_relative_to(pathlib.Path.cwd().resolve())
"""
_SOLVER = """
from benchmarks.rates import solve
for line in sys.stdin:
    print(solve(sweep.Sweep(**json.loads(line), method="rare")).reliable, flush=True)
"""


def _job(process: subprocess.Popen[str], requests: Iterator[object]) -> Callable[[], float]:
    def job() -> float:
        assert process.stdin and process.stdout
        print(json.dumps(next(requests)), file=process.stdin, flush=True)
        answer = ast.literal_eval(process.stdout.readline())
        assert answer
        return answer

    return job


@contextmanager
def beside(commit: str, program: str) -> Iterator[Callable[..., dict[str, Callable[[], float]]]]:
    """Run a program here and at a commit. It answers each line with the work done, or "True".

    Gives a function that makes the jobs "now" and "then", from the requests for each.
    """
    with ExitStack() as stack:
        folder = stack.enter_context(TemporaryDirectory())
        archive = subprocess.check_output(["git", "archive", commit], cwd=ROOT)
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        command, pipe = [sys.executable, "-c", _OPENING + program], subprocess.PIPE
        now, then = (
            stack.enter_context(
                subprocess.Popen(command, cwd=at, stdin=pipe, stdout=pipe, text=True)
            )
            for at in (ROOT, folder)
        )
        yield lambda here, there: {"now": _job(now, here), "then": _job(then, there)}


def checks() -> None:
    with beside(RELEASE, _SOLVER) as jobs_for:
        for name, chain in CHAINS.items():
            requests = itertools.tee(chain | {"seed": seed} for seed in itertools.count())
            times = in_turns(jobs_for(*requests), 20)
            ratio = times["now"].mean() / times["then"].mean()
            show(f"rare, Morse, 50 kT, {name}: over release {RELEASE}", ratio, "x", most=1.15)

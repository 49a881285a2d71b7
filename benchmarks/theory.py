"""The theory as a curve, with new parameters at each call, and what rests on the theory."""

import itertools
import logging
from collections.abc import Callable

import numpy as np

from benchmarks.measure import in_turns, reference_job, show
from benchmarks.release import beside
from sweep import Bond, theory

_WITHOUT_LAWS = "5e236d3"  # the last commit whose theory took one force at a time

_RNG = np.random.default_rng(0)
_FORCES, _RATES = _RNG.uniform(1, 2, 1000), 10 ** _RNG.uniform(-10, -5, 1000)
_FIVE_RATES = _RNG.choice(_RATES[:5], 1000)

_CURVES: dict[str, tuple[Callable[..., object], float]] = {
    "rate, 50 forces": (lambda **chain: theory.rate(**chain, tension=_FORCES[:50]), 0.05),
    "rate, 1,000 forces": (lambda **chain: theory.rate(**chain, tension=_FORCES), 0.2),
    "force_density, 1,000 forces and loading rates": (
        lambda **chain: theory.force_density(_FORCES, **chain, loading_rate=_RATES),
        0.3,
    ),
    "force_density, 1,000 forces at 5 loading rates": (
        lambda **chain: theory.force_density(_FORCES, **chain, loading_rate=_FIVE_RATES),
        0.3,
    ),
}


def _job(curve: Callable[..., object], b: float | str) -> Callable[[], float]:
    depths = itertools.count(60, 0.013)

    def job() -> float:
        bond = Bond.morse(next(depths), 1, b=b)
        assert np.isfinite(curve(ends="tethered", M=11, zeta=1, potential=bond, refined=True)).all()
        return 1

    return job


def curves() -> None:
    logging.getLogger("sweep").setLevel("ERROR")
    for (name, (curve, most)), b in itertools.product(_CURVES.items(), (50, "auto")):
        times = in_turns({"curve": _job(curve, b), "reference": reference_job()}, 20)
        jobs = float(np.median(times["curve"] / times["reference"]))
        show(f"{name}, b={b}", jobs, "jobs", most=most)
        show("  time", 1e3 * float(np.median(times["curve"])), "ms")
    logging.getLogger("sweep").setLevel("NOTSET")


# Each line that it reads names a call, which it makes with empty caches.
_CALLS = """
import logging, numpy as np
from benchmarks.measure import forget
logging.disable(logging.WARNING)
many = sweep.Sweep(ends="open", M=4, kappa=np.linspace(600, 1000, 3000), replicas=100)
ds = sweep.run(many, progress=False)
mixed = sweep.Sweep(
    ends=["open", "tethered"], M=[4, 30], kappa=1, zeta=1, b=[9, 50], tension=1.2, depth=60,
    potential=["hooke", "morse"], loading_rate=[0, 1e-12, 1e-8, 1e-5], method="auto",
)
carbon = sweep.Bond.morse("88 kcal/mol", alpha="1.915 per angstrom")
beads = {"M": 11, "mass": "14 Da", "zeta": "140 Da/ps", "temperature": "300 K"}

def readme():
    rates = ["1 nN/s", "100 nN/s"]
    spec = sweep.Sweep(ends="tethered", potential=carbon, loading_rate=rates, **beads)
    sweep.table(sweep.run(spec, progress=False))

calls = {"compare": lambda: sweep.compare(ds), "plan": lambda: sweep.plan(mixed), "readme": readme}
for line in sys.stdin:
    forget()
    calls[json.loads(line)]()
    print(True, flush=True)
"""


def users_of_the_theory() -> None:
    names = {
        "compare": "compare, 3,000 cells",
        "plan": "plan, 64 cells of every method",
        "readme": "the README's example",
    }
    with beside(_WITHOUT_LAWS, _CALLS) as jobs_for:
        for call, name in names.items():
            times = in_turns(jobs_for(itertools.repeat(call), itertools.repeat(call)), 11)
            ratio = float(np.median(times["now"] / times["then"]))
            show(f"{name}: over commit {_WITHOUT_LAWS}", ratio, "x", most=1)
            show("  time", float(np.median(times["now"])), "s")


SECTIONS = {"curves": curves, "theory": users_of_the_theory}

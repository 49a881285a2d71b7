"""Anharmonic bonds and inertia, on one core."""

import itertools
from collections.abc import Callable
from functools import partial

import numba
import numpy as np

import sweep
from benchmarks.anharmonic_baselines import Lammps, scalar_lifetimes
from benchmarks.measure import in_turns, one_task, reference_job, show, wide_vectors
from benchmarks.rates import solve
from kernels import noise
from kernels.vector import LANES, zeros
from sweep._methods.lifetimes.langevin.time_step import step_of
from sweep._model.chain import reduced
from sweep._model.grid import cells

UNITS = {"kappa": 1, "zeta": 1, "kT": 1}
PULLED = UNITS | {"ends": "tethered", "potential": "morse"}
CHAIN = PULLED | {"M": 10, "depth": 14, "tension": 0.66, "b": 17}
HIGH = PULLED | {"M": 8, "depth": 140, "tension": 1.69, "b": 60}  # 50 kT


@numba.njit
def _draw(state: np.ndarray, out: np.ndarray, times: int) -> None:
    for _ in range(times):
        noise.save(state, 0, noise.fill(noise.restore(state, 0), out, 0, len(out)))


def _lammps_job(mass: float, h: float, tabulated: bool = False) -> dict[str, Callable[[], float]]:
    M, depth, tension = (CHAIN[name] for name in ("M", "depth", "tension"))
    try:
        lammps = Lammps(100, M, depth, tension, mass, h, tabulated)
    except (ImportError, OSError):
        print("  (no LAMMPS: pip install lammps mpich)")
        return {}
    return {"LAMMPS": lambda: lammps.run(2000) or 2000 * 100 * M}


def _jobs(mass: float) -> dict[str, Callable[[], float]]:
    """Each returns its bead-steps."""
    spec = sweep.Sweep(**CHAIN, mass=mass)
    M, depth, tension, b = (CHAIN[name] for name in ("M", "depth", "tension", "b"))
    h = step_of(reduced(cells(spec)[0]))
    rng, times = np.random.default_rng(0), np.zeros(100)
    state, out = rng.integers(0, 2**32, (4, LANES), np.uint32), zeros((128, LANES))

    def scalar() -> float:
        scalar_lifetimes(rng, M, depth, tension, b, mass, h, times)
        return times.sum() / h * M

    jobs = {"vector": _stepping(**CHAIN, mass=mass), "scalar": scalar}
    jobs["noise"] = lambda: _draw(state, out, 50_000) or 50_000 * out.size
    return jobs | (_lammps_job(mass, h) if mass else {})


def steps() -> None:
    share = 1 if wide_vectors() else 0.5
    for mass, scheme in ((0.0, "overdamped"), (1.0, "with mass")):
        times = in_turns(_jobs(mass), 7)
        ours = times.pop("vector")
        show(f"langevin, tethered Morse M=10, {scheme}: a bead-step", np.median(ours) * 1e9, "ns")
        show("  over the cost of its noise", np.median(ours / times["noise"]), "x")
        for name, least in (("scalar", 10), ("LAMMPS", 50)):
            if name in times:
                rival = "a scalar numba loop" if name == "scalar" else name
                show(f"  speed over {rival}", np.median(times[name] / ours), "x", least * share)


def _stepping(**arguments: object) -> Callable[[], float]:
    """A job of `langevin` that returns its bead-steps."""
    spec = sweep.Sweep(**arguments, method="langevin")
    (cell,), starts = cells(spec), itertools.count(0, 2000)
    h = step_of(reduced(cell)) * cell.time_unit

    def job() -> float:
        times = one_task(spec, 2000, first=next(starts)).values["first_passage_time"]
        return times.sum() / h * cell.M

    return job


def any_bonds() -> None:
    M, depth, tension, b = (CHAIN[name] for name in ("M", "depth", "tension", "b"))
    morse, e = sweep.Bond.morse(depth, 1, b=b), np.linspace(-8, b, 251)
    table = sweep.Bond.table(e, morse.energy(e))
    others = {3: sweep.Bond.lennard_jones(18, 1, b=b), 5: table, 10: sweep.Bond.hooke(0.5, np.inf)}
    chains = {"Morse": (morse, {}), "tabulated": (table, {}), "mixed": (morse, others)}
    for mass, scheme in ((0.0, "overdamped"), (1.0, "with mass")):
        shared = {"ends": "tethered", "M": M, "zeta": 1, "tension": tension, "mass": mass}
        jobs = {
            name: _stepping(**shared, potential=potential, bonds=bonds)
            for name, (potential, bonds) in chains.items()
        }
        if mass:
            h = step_of(reduced(cells(sweep.Sweep(**CHAIN, mass=mass))[0]))
            jobs |= _lammps_job(mass, h, tabulated=True)
        times = in_turns(jobs, 7)
        for name in ("tabulated", "mixed"):
            ours = times[name]
            show(
                f"langevin, {name} bonds, M=10, {scheme}: a bead-step", np.median(ours) * 1e9, "ns"
            )
            show("  over a Morse step", np.median(ours / times["Morse"]), "x", most=2)
            if "LAMMPS" in times:
                ratio = np.median(times["LAMMPS"] / ours)
                show("  speed over LAMMPS's bond_style table", ratio, "x", 25)


def _to_rtol(spec: sweep.Sweep) -> Callable[[], float]:
    """A job that solves a cell, with its theory and set-up, for a new seed each time."""
    seeds = itertools.count()

    def job() -> float:
        assert solve(spec.model_copy(update={"seed": next(seeds)})).reliable
        return 1

    return job


def rates() -> None:
    chains = {
        "Morse, pulled": HIGH,
        "Morse, pulled, mass 1": HIGH | {"mass": 1},
        "Morse, pulled, mass 100": HIGH | {"mass": 100},
        "Morse, no tension": HIGH | {"depth": 50.25, "tension": 0},
        "Lennard-Jones, pulled": HIGH | {"potential": "lj", "tension": 1.417, "b": 100},
        "Hooke, mass 1": UNITS | {"ends": "open", "M": 8, "b": 10, "mass": 1},
        "M=30": HIGH | {"M": 30},
        "M=1000": HIGH | {"M": 1000},
        "open, M=100": HIGH | {"ends": "open", "M": 100},
        # A fixed length raises the barrier, so these need more tension to have 50 kT.
        "fixed, M=100": HIGH | {"ends": "fixed", "M": 100, "tension": 1.81},
        "ring, M=100": HIGH | {"ends": "ring", "M": 100, "tension": 1.81},
    }
    jobs = {name: _to_rtol(sweep.Sweep(**c, method="rare")) for name, c in chains.items()}
    times = in_turns(jobs | {"reference job": reference_job()}, 9)
    cost = {name: each.mean() / times["reference job"].mean() for name, each in times.items()}
    for name in list(chains)[:6]:
        most = 2 if name == "Morse, pulled" else 20
        show(f"rare to 1 %, M=8, 50 kT, {name}: reference jobs", cost[name], "x", most=most)
    for name in list(chains)[6:]:
        show(f"rare to 1 %, 50 kT, Morse, pulled, {name}: reference jobs", cost[name], "x")
    show("M=1000 over M=30", cost["M=1000"] / cost["M=30"], "x", most=3)
    for ends in ("fixed", "ring"):
        show(f"{ends} over open, M=100", cost[f"{ends}, M=100"] / cost["open, M=100"], "x", most=3)


def linkers() -> None:
    """A weak bond that is pulled through a worm-like linker, by a trap or a cantilever."""
    weak = sweep.Bond.morse("85 pN nm", alpha="4 per nm", b="2.5 nm")
    chain = {"ends": "fixed", "M": 2, "potential": weak, "zeta": "1e-5 pN s/nm"}
    chain |= {"temperature": "278 K", "tension": "1 pN", "speed": "80 nm/s"}
    handles = {2: sweep.Bond.worm_like("700 nm", "50 nm"), 3: sweep.Bond.hooke("0.15 pN/nm", "inf")}
    protein = {2: sweep.Bond.worm_like("30 nm", "0.4 nm"), 3: sweep.Bond.hooke("10 pN/nm", "inf")}
    jobs = {
        "DNA handles, to 1 %": _to_rtol(sweep.Sweep(**chain, bonds=handles)),
        "DNA handles, to 0.3 %": _to_rtol(sweep.Sweep(**chain, bonds=handles, rtol=0.003)),
        "a protein linker, to 1 %": _to_rtol(sweep.Sweep(**chain, bonds=protein)),
    }
    times = in_turns(jobs | {"reference job": reference_job()}, 9)
    for name in jobs:
        cost = times[name].mean() / times["reference job"].mean()
        show(f"{name}: reference jobs", cost, "x", most=100)
    show("a reference job", times["reference job"].mean(), "s")


HOOKE = UNITS | {"ends": "open", "M": 8, "b": 3.5}
PLANNED = {
    "Morse M=1": CHAIN | {"M": 1, "replicas": 20_000},
    "Morse M=10": CHAIN | {"replicas": 4000},
    "Morse M=10, mass 100": CHAIN | {"mass": 100, "replicas": 20_000},
    "Morse M=1000": CHAIN | {"M": 1000, "replicas": 64},
    "Morse M=10, ramp": CHAIN | {"tension": 0, "loading_rate": 0.01, "replicas": 8000},
    "Morse M=10, fast ramp": CHAIN | {"loading_rate": 100, "replicas": 100_000},
    "Lennard-Jones ring": CHAIN | {"ends": "ring", "potential": "lj", "b": 8, "replicas": 2000},
    "Hooke M=8": HOOKE | {"method": "langevin", "replicas": 20_000},
    "Hooke M=8, mass 1": HOOKE | {"mass": 1, "replicas": 10_000},
    "Hooke M=100, mass 1": HOOKE | {"mass": 1, "M": 100, "replicas": 5000},
    "rare, Morse M=2": HIGH | {"M": 2, "method": "rare"},
    "rare, Morse M=30, mass 1": HIGH | {"M": 30, "mass": 1, "method": "rare", "rtol": 0.02},
    "rare, Morse M=8, mass 10,000": HIGH | {"mass": 1e4, "method": "rare"},
    "rare, Hooke M=8, mass 1": HOOKE | {"b": 10, "mass": 1, "method": "rare"},
}


def _replicas(spec: sweep.Sweep) -> float:
    return len(one_task(spec, spec.replicas).finished) / spec.replicas


def plan() -> None:
    ratios = []
    for name, arguments in PLANNED.items():
        spec = sweep.Sweep(**arguments)
        job = _to_rtol(spec) if spec.method == "rare" else partial(_replicas, spec)
        ratios.append(in_turns({name: job}, 1)[name][0] / sweep.plan(spec).core_seconds)
        show(name, ratios[-1], "x")
    show(f"measured over planned core time, least of {len(ratios)}", min(ratios), "x", least=0.5)
    show(f"measured over planned core time, most of {len(ratios)}", max(ratios), "x", most=2)


SECTIONS = {
    "langevin": steps,
    "bonds": any_bonds,
    "anharmonic-rare": rates,
    "linkers": linkers,
    "anharmonic-plan": plan,
}

"""Seeded chains on which a fitted step or a fitted end of a run may fail, and their true times.

`python -m tests.support.awkward` draws them, and writes tests/data/awkward-chains.json. Its
simulations take an hour, so the tests read that file.
"""

import json
import math

import numpy as np
from scipy import integrate, optimize, stats

from sweep import Bond
from sweep._methods.lifetimes.langevin.time_step import step_of
from sweep._model.chain import reduced
from sweep.theory._dispatch import barrier_of, refined_theory
from tests.support import cell_of, compute
from tests.support.bonds import DATA, exact_time

FILE = DATA / "awkward-chains.json"
COUNTS = {"wall": 52, "pocket": 52, "kink": 52, "linker": 52, "heavy wall": 32}
WORK, FEWEST, MOST = 8e9, 1000, 20_000  # bonds times steps in a simulation, and its replicas
TURNOVER_ERROR = 0.03  # a test holds `turnover_time` to this


# From a row to its cell


def feature(row, e):
    """What a table has beside its Morse energy."""
    beyond = e - row["place"]
    if row["family"].endswith("wall"):
        return np.exp(-beyond / row["softness"])
    if row["family"] == "pocket":
        return -row["fall"] * np.exp(-((beyond / row["reach"]) ** 2))
    if row["place"] > 0:
        return -0.25 * row["slope"] * np.maximum(beyond, 0)
    return 3 * row["slope"] * np.maximum(-beyond, 0)


def bonds_of(row):
    """Tables, or else a Morse bond at the wall, a soft linker, and a rod that cannot break."""
    if "linker" in row:
        weak, linker = Bond.morse(row["depth"], 1, b=row["b"]), Bond.hooke(row["linker"], math.inf)
        return {"potential": Bond.hooke(row["rod"], math.inf), "bonds": {1: weak, 2: linker}}
    e = np.linspace(row["least"], 7 * math.sqrt(2 * row["depth"]), row["points"])
    return {"potential": Bond.table(e, Bond.morse(row["depth"], 1).energy(e) + feature(row, e))}


def chain_of(row):
    return bonds_of(row) | {"ends": "tethered", "zeta": 1, "M": row["M"], "mass": row["mass"]}


def awkward_cell(row):
    return cell_of(**chain_of(row), tension=row["tension"])


# True times, none of which owes anything to `rare`


def turnover_time(energy, tension, mass, low, high):
    """The mean time of one bead, by the quadratures of Mel'nikov and Meshkov (1986).

    It needs one well, and a high barrier with a round top, between `low` and `high`.
    """
    e = np.linspace(low, high, 400_001)
    V = energy(e) - tension * e
    top = int((V - np.minimum.accumulate(V)).argmax())
    V, de = V - V[top], e[1] - e[0]
    loss = 2 * np.sqrt(2 * np.maximum(-V[:top], 0) / mass).sum() * de

    def integrand(y):
        return np.log(-np.expm1(-loss * (y * y + 0.25))) / (y * y + 0.25) / np.pi

    curvature = -(V[top - 200] + V[top + 200]) / (200 * de) ** 2
    growth = (np.sqrt(1 + 4 * mass * curvature) - 1) / (2 * np.sqrt(mass * curvature))
    log_share = integrate.quad(integrand, 0, np.inf)[0] + np.log(growth)
    return np.sqrt(2 * np.pi * mass) * np.exp(-V[:top]).sum() * de / np.exp(log_share)


def how_of(row):
    if row["family"] == "heavy wall":
        return "turnover"
    return "langevin" if row["M"] > 1 or row["mass"] else "quadrature"


def short_step(cell):
    """Half of the step that `langevin` would choose."""
    return step_of(reduced(cell)) / 2


def affordable_replicas(row):
    theory = refined_theory(cell := awkward_cell(row))
    steps = np.exp(theory.log_time - theory.log_depopulation) / short_step(cell)
    return min(WORK / (cell.M * steps), MOST)


def true_time(row, seed=0):
    """The mean time, and its relative standard error."""
    cell = awkward_cell(row)
    if how_of(row) == "langevin":
        finer = cell._replace(dt=short_step(cell) * cell.time_unit)
        found = compute(finer, int(affordable_replicas(row)), "langevin", seed)
        times = found["first_passage_time"]
        return times.mean(), stats.sem(times) / times.mean()
    bonds, energy = reduced(cell).bonds, cell.backbone.energy
    rest = float(bonds.rest[0]) * cell.length_unit
    low = rest + float(bonds.compression_for(80)[0]) * cell.length_unit
    if how_of(row) == "turnover":
        return turnover_time(energy, cell.tension, cell.mass, low, cell.b), TURNOVER_ERROR
    return exact_time(energy, cell.tension, low, rest, cell.b), 1e-4


# Drawing the rows


def between(rng, low, high):
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def draw_table(rng, family, width):
    if family.endswith("wall"):
        row = {"place": -rng.uniform(0.3, 2.5), "softness": between(rng, 0.05, 0.4)}
        row["least"] = row["place"] - rng.uniform(1.5, 4) * row["softness"]
    elif family == "pocket":
        row = {"place": rng.uniform(0, 3) * width, "reach": between(rng, 0.2, 2)}
        row["fall"] = rng.uniform(1, 4)
    else:
        row = {"place": rng.uniform(-0.2, 2) * width, "slope": rng.uniform(0.2, 3)}
    return {"least": -0.8 * width} | row | {"points": int(rng.integers(300, 1500))}


def draw_shape(rng, family, depth):
    width = math.sqrt(2 * depth)
    if family == "linker":
        row = {"b": rng.uniform(8, 20) * width, "linker": between(rng, 0.005, 0.1)}
        return row | {"rod": between(rng, 0.5, 5), "M": int(between(rng, 4, 40))}
    row = draw_table(rng, family, width)
    bonds_of(row | {"family": family, "depth": depth})  # it may be refused
    if family == "heavy wall":
        return row | {"M": 1, "mass": between(rng, 300, 1e5)}
    return row | {"M": int(rng.choice([1, 1, 1, 2, 3]))}


def draw_row(rng, family):
    mass = 0 if rng.random() < 0.3 else between(rng, 0.1, 1e5)
    depth = between(rng, 60, 120) if family == "heavy wall" else between(rng, 14, 60)
    row = {"family": family, "mass": mass, "depth": depth} | draw_shape(rng, family, depth)
    barriers = {"langevin": (6.5, 10), "quadrature": (9, 0.8 * depth), "turnover": (30, 40)}
    barrier, chain = rng.uniform(*barriers[how_of(row)]), chain_of(row)

    def excess(tension):
        return barrier_of(cell_of(**chain, tension=tension)) - barrier

    return row | {"tension": round(optimize.brentq(excess, 0.01, math.sqrt(2 * depth) / 5), 3)}


def first_within_reach(family, number):
    """The first chain of this seed that can exist, and whose true time can be found."""
    rng = np.random.default_rng([list(COUNTS).index(family), number])
    while True:
        try:
            row = draw_row(rng, family)
        except ValueError:  # the table is refused, or no tension leaves it that barrier
            continue
        if how_of(row) != "langevin" or affordable_replicas(row) >= FEWEST:
            return row


def write(rows):
    FILE.write_text("[\n" + ",\n".join(map(json.dumps, rows)) + "\n]\n")


if __name__ == "__main__":
    drawn = [first_within_reach(family, n) for family in COUNTS for n in range(COUNTS[family])]
    names = "mean_time", "rel_error"
    write([row | dict(zip(names, true_time(row), strict=True)) for row in drawn])

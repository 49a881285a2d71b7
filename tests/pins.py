"""What whichever `sweep` is imported gives for a seed, as plain data. It uses only public names.

`python -m tests.pins > tests/data/release-COMMIT.json` records a new release.
"""

import dataclasses
import json

import numpy as np

import sweep
from tests.surface import surface

HOOKE = {"kappa": 1, "zeta": 1}
MORSE = HOOKE | {"potential": "morse"}
LJ = HOOKE | {"potential": "lj"}
DEFECTS = {"stiffness": {2: 0.7, 3: 1.6}, "threshold": {1: 0.95}}
SEEDS = (0, 1, 2026)

# Each of these runs with every seed.
LIFETIMES = {
    "tethered": HOOKE | {"ends": "tethered", "M": [1, 5, 40], "b": 3.5},
    "short ring": HOOKE | {"ends": "ring", "M": [4, 9], "b": 3.2},
    "pulled": HOOKE
    | {"ends": ["open", "tethered"], "M": [4, 40], "b": 6, "loading_rate": [-0.1, 0.01]},
    "moving wall": HOOKE | {"ends": "fixed", "M": [3, 40], "b": 6, "speed": 0.2, "dt": [0, 0.01]},
    "euler, pulled": HOOKE
    | {"ends": "tethered", "M": 3, "b": 4, "loading_rate": [0, 0.05], "dt": 0.02}
    | {"method": "euler"},
    "langevin, hookean": HOOKE
    | {"ends": ["fixed", "open", "ring", "tethered"], "M": 4, "b": 2.8, "mass": [0, 1]},
    "langevin, morse": MORSE
    | DEFECTS
    | {"ends": ["open", "tethered"], "M": 4, "depth": 14, "b": 12, "tension": 0.7, "mass": [0, 4]},
    "langevin, lj": LJ
    | {"ends": "ring", "M": 10, "depth": 12, "b": 9, "tension": 0.75, "mass": [0, 4]},
    "langevin, pulled": MORSE
    | {"ends": "tethered", "M": 3, "depth": 14, "b": 15, "loading_rate": 0.01, "mass": [0, 4]},
    "langevin, moving wall": MORSE | {"ends": "fixed", "M": 20, "depth": 20, "b": 12, "speed": 0.1},
    "langevin, censored": MORSE
    | {"ends": "open", "M": 3, "depth": 14, "b": 12, "tension": 0.8, "dt": 0.05, "max_time": 90},
}
RATES = {
    "rare, hookean": HOOKE
    | {"ends": ["fixed", "open", "ring", "tethered"], "M": [4, 40], "b": 6.5, "rtol": 0.005},
    "rare, euler chain": HOOKE | DEFECTS | {"ends": "open", "M": 5, "b": 7, "dt": [0.002, 0.1]},
    "rare, smooth": HOOKE
    | {"ends": "tethered", "M": 3, "potential": ["lj", "morse"], "breaks_on": "extension"}
    | {"depth": 60, "b": 45, "tension": 0.9, "mass": [0, 4], "rtol": 0.03},
    "rare, inertial": HOOKE | {"ends": "open", "M": 4, "b": 7, "mass": 1, "rtol": 0.05},
    "rare, slow pull": HOOKE | {"ends": "tethered", "M": 4, "b": 10, "loading_rate": [1e-8, 1e-5]},
    "rare, slow wall": HOOKE | {"ends": "fixed", "M": 4, "b": 10, "speed": 1e-6},
    "rare, slow smooth pull": MORSE
    | {"ends": "tethered", "M": 2, "depth": 60, "b": 45, "loading_rate": 1e-10},
}
CHOICES = {
    "auto, hookean": HOOKE | {"ends": "open", "M": [4, 64], "b": [2, 3.2, 4, 5, 8], "rtol": 0.02},
    "auto, pulled": HOOKE
    | {"ends": "tethered", "M": 4, "b": 8, "loading_rate": [0, 1e-6, 1e-3, 1]},
    "auto, smooth": MORSE
    | {"ends": "open", "M": 3, "depth": 40, "b": 35, "tension": [0.7, 1.7], "rtol": 0.03},
}
# The signs of the normal modes decide these lifetimes. They run with one seed.
MODES = {
    "modes": HOOKE | {"ends": ["fixed", "open"], "M": list(range(2, 35)), "b": 3},
    "modes, defects": HOOKE
    | {"ends": ["fixed", "open"], "M": list(range(4, 35)), "b": 3, "stiffness": {1: 0.6, 3: 9}},
}

SWEEPS = {
    f"{name}, seed {seed}": settings | chain | {"seed": seed}
    for settings, chains, seeds in (
        ({"replicas": 8}, LIFETIMES, SEEDS),
        ({"method": "rare"}, RATES, SEEDS[:2]),
        ({"method": "auto"}, CHOICES, SEEDS[:2]),
        ({"replicas": 2}, MODES, SEEDS[:1]),
    )
    for name, chain in chains.items()
    for seed in seeds
}

_ESTIMATES = ("method", "estimator", "used", "mean_time", "rel_error", "mean_force", "force_std")
_THEORIES = ("barrier", "log_theory_time", "log_refined_time", "theory_force", "refined_force")


def _listed(values):
    return [None if value != value else value for value in np.ravel(values).tolist()]


def stored(ds):
    """For each cell and variable: its first result, and the sum of all, weighted by place."""
    found = {}
    for name, variable in ds.data_vars.items():
        unit = "batch" if "batch" in variable.dims else "replica"
        within = variable.dims[variable.get_axis_num(unit) :]
        values = variable.astype(float).stack(result=within)
        values = values.where(np.isfinite(values), 0).values
        weights = np.sqrt(np.arange(1, values.shape[-1] + 1))
        found[f"first {name}"] = _listed(values[..., 0])
        found[f"sum of {name}"] = _listed(values @ weights)
    return found


def estimated(ds):
    summary = sweep.compare(ds)
    return {n: _listed(summary[n].values) for n in (*_ESTIMATES, *_THEORIES) if n in summary}


def _assert_agrees(ds, row):
    """The estimator for anharmonic bonds and mass has changed, so its batches have too."""
    now, then = estimated(ds), row["estimated"]
    assert now["method"] == then["method"]
    for name in set(_THEORIES) & set(then):
        np.testing.assert_allclose(np.array(now[name], float), np.array(then[name], float), 1e-5)
    off = np.log(np.divide(now["mean_time"], then["mean_time"]))
    assert (abs(off) < 4 * np.hypot(now["rel_error"], then["rel_error"])).all()
    assert (np.array(now["rel_error"]) <= row["arguments"].get("rtol", 0.01)).all()


def assert_as_released(ds, row):
    """Lifetimes hold to rounding, on any processor that has a fused multiply-add.

    A rate passes through the library's exp and log, whose last digits differ between processors,
    and an estimate passes through the theory too.
    """
    # Where a censored cell's tail begins has been corrected since, so only its lifetimes count.
    estimates = {} if "max_time" in row["arguments"] else row["estimated"]
    pinned = row["stored"] | estimates
    if "generation" in ds and (ds.generation == 2).any():
        _assert_agrees(ds, row)
        of_replicas = {name for name in ds.data_vars if "replica" in ds[name].dims}
        pinned = {k: x for k, x in row["stored"].items() if k.split()[-1] in of_replicas}
    now = stored(ds) | (estimated(ds) if estimates else {})
    for name, released in pinned.items():
        if isinstance(released[0], str):
            assert now[name] == released, name
            continue
        tolerance = 1e-12
        if name in estimates or name.endswith("bond_share"):
            tolerance = 1e-5
        elif name.endswith(("log_rate", "held_time", "held_tension")):
            tolerance = 1e-7
        found, expected = np.array(now[name], float), np.array(released, float)
        np.testing.assert_allclose(found, expected, rtol=tolerance, err_msg=name)


def results_of(spec, client):
    summary = sweep.compare(ds := sweep.run(spec, client=client, progress=False))
    return {
        "run": ds,
        "compare": summary,
        "survival": sweep.survival(ds),
        "pool_bonds": sweep.pool_bonds(summary),
    }


def shapes(client):
    """The variables of each function's result, and the fields of the objects that users get."""
    chain = HOOKE | {"ends": "tethered", "M": 3, "b": 8, "threshold": {2: [0.9, 1]}}
    spec = sweep.Sweep(**chain, loading_rate=[0, 1e-6, 1], mass=[0, 1], method="auto", rtol=0.2)
    plan, short = sweep.plan(spec), {"ends": "open", "M": 3, "kappa": 800}
    return {
        "variables": {
            function: {name: list(variable.dims) for name, variable in result.variables.items()}
            for function, result in results_of(spec, client).items()
        },
        "fields": {
            "plan": [field.name for field in dataclasses.fields(plan)],
            "plan.cells": list(plan.cells[0]._fields),
            **{
                name: list(getattr(sweep.theory, name)(**short)._fields)
                for name in ("matrices", "modes", "exit_points")
            },
        },
    }


def _record():
    rows = []
    for name, arguments in SWEEPS.items():
        ds = sweep.run(sweep.Sweep(**arguments), progress=False)
        row = {"name": name, "arguments": arguments, "stored": stored(ds)}
        rows.append(row | {"estimated": {} if name.startswith("modes") else estimated(ds)})
    parts = [f' "{key}": {json.dumps(part)}' for key, part in (surface() | shapes(None)).items()]
    parts.append(' "sweeps": [\n  ' + ",\n  ".join(map(json.dumps, rows)) + "\n ]")
    return "{\n" + ",\n".join(parts) + "\n}"


if __name__ == "__main__":
    print(_record())

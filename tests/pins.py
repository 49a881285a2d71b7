"""What whichever `sweep` is imported gives for a seed, as plain data, and what of that must last.

`python -m tests.pins > tests/data/release-COMMIT.json` records a new release. Each record holds its
own sweeps, so those below need only cover what the earlier records do not.
"""

import dataclasses
import json
from pathlib import Path

import numpy as np

import sweep
from sweep._spec.files import relative_to
from tests.surface import surface

DATA = Path(__file__).parent / "data"

HOOKE = {"kappa": 1, "zeta": 1}
SEEDS = (0, 1, 2026)


def _morse(depth, **more):
    return {"kind": "morse", "depth": depth, "kappa": 1} | more


LINKER = {"kind": "hooke", "kappa": 0.3, "b": "inf"}
LJ = {"kind": "lj", "depth": 12, "kappa": 1.5, "b": 9}
RYDBERG, TWO_STEP = ({"file": f"curves/{name}.dat"} for name in ("rydberg", "two-step"))
CARBON = {
    "potential": {"kind": "morse", "depth": "88 kcal/mol", "alpha": "1.915 per angstrom"},
    "ends": "tethered",
    "M": 3,
    "zeta": "2e-13 kg/s",
    "temperature": "300 K",
    "mass": "14 Da",
}

# Each of these runs with every seed.
LANGEVIN = {
    "bonds": {"ends": ["open", "tethered"], "M": 5, "zeta": 1, "tension": 0.7, "mass": [0, 2]}
    | {"potential": _morse(14), "bonds": {"middle": LJ, "last": LINKER}},
    "tables": {"ends": "tethered", "M": 2, "zeta": 1, "potential": [RYDBERG, TWO_STEP]}
    | {"loading_rate": 0.02, "mass": [0, 2]},
    "flow": {"ends": "open", "M": [7, 8], "zeta": 1, "potential": _morse(14), "flow": 0.1},
    "units": CARBON | {"tension": "4 nN", "loading_rate": "20 N/s"},
    "closed": {"ends": ["fixed", "ring"], "M": 24, "zeta": 1, "tension": 0.95, "mass": [0, 2]}
    | {"potential": _morse(18, b=14), "bonds": {"middle": _morse(16, b=13)}},
}
BRIDGE = {
    "flow": HOOKE
    | {"ends": ["open", "tethered"], "M": [6, 40], "b": 6, "flow": 0.004}
    | {"tension": 2.5},
    "linker": HOOKE | {"ends": "fixed", "M": 4, "b": 3, "bonds": {"last": LINKER}},
    "units": {"ends": "open", "M": 4, "kappa": "10 pN/nm", "b": "2 nm", "zeta": "1e-11 kg/s"}
    | {"temperature": "300 K"},
}
RATES = {
    "bonds": {"ends": "tethered", "M": 4, "zeta": 1, "tension": 1.2, "mass": [0, 2]}
    | {"potential": _morse(70), "bonds": {"middle": _morse(60), "last": LINKER}},
    "table": {"ends": "open", "M": 3, "zeta": 1, "potential": RYDBERG, "tension": 1},
    "flow": {"ends": "open", "M": 12, "zeta": 1, "potential": _morse(60), "flow": 0.06},
    "units": CARBON | {"tension": "3.5 nN"},
    "closed": {"ends": ["fixed", "ring"], "M": 60, "zeta": 1, "potential": _morse(60, b=40)}
    | {"tension": 1.6},
    "slow pull": {"ends": "tethered", "M": 2, "zeta": 1, "potential": RYDBERG}
    | {"loading_rate": 1e-10},
}

SWEEPS = {
    f"{method}, {name}, seed {seed}": {"method": method, "seed": seed} | settings | chain
    for method, settings, chains, seeds in (
        ("langevin", {"replicas": 8}, LANGEVIN, SEEDS),
        ("bridge", {"replicas": 8}, BRIDGE, SEEDS),
        ("rare", {"rtol": 0.03}, RATES, SEEDS[:2]),
    )
    for name, chain in chains.items()
    for seed in seeds
}

_ESTIMATES = ("mean_time", "rel_error")
_THEORIES = ("barrier", "log_theory_time", "log_refined_time", "theory_force", "refined_force")


def _listed(values):
    return [None if value != value else value for value in np.ravel(values).tolist()]


def stored(ds):
    """For each cell and variable: its first replica, and the sum of all, weighted by place."""
    found = {}
    for name, variable in ds.data_vars.items():
        values = variable.astype(float)
        values = values.where(np.isfinite(values), 0).values
        weights = np.sqrt(np.arange(1, values.shape[-1] + 1))
        found[f"first {name}"] = _listed(values[..., 0])
        found[f"sum of {name}"] = _listed(values @ weights)
    return found


def estimated(ds):
    summary = sweep.compare(ds)
    return {n: _listed(summary[n].values) for n in (*_ESTIMATES, *_THEORIES) if n in summary}


def spec_of(row):
    return sweep.Sweep(**relative_to(DATA, row["arguments"]))


def _assert_same_lifetimes(ds, released):
    """They hold to rounding, on any processor that has a fused multiply-add."""
    now = stored(ds)
    for name, values in released.items():
        found, expected = np.array(now[name], float), np.array(values, float)
        np.testing.assert_allclose(found, expected, rtol=1e-12, err_msg=name)


def _assert_within_their_errors(now, then):
    off = np.log(now["mean_time"] / then["mean_time"])
    assert (abs(off) < 4 * np.hypot(now["rel_error"], then["rel_error"])).all()


def _assert_theories_agree(now, then):
    """Within the manual's bounds, which widen at low barriers. A theory that gave NaN is free."""
    barrier = then["barrier"]
    np.testing.assert_allclose(now["barrier"], barrier, rtol=0.01)
    allowed = np.select([barrier >= 10, barrier >= 3], [0.035, 0.11], np.inf)
    for name in set(_THEORIES) & set(then) - {"barrier"}:
        with np.errstate(invalid="ignore"):
            off = now[name] - then[name] if name.startswith("log") else now[name] / then[name] - 1
        given = np.isfinite(then[name]) & (then[name] != 0) & np.isfinite(allowed)
        assert (abs(off) <= allowed)[given].all(), name


def _numbers(found):
    return {name: np.array(found[name], float) for name in {*_ESTIMATES, *_THEORIES} & set(found)}


def assert_as_released(ds, row):
    """What docs/reference/guarantees.md says that a seed promises, and no more."""
    simulated = row["arguments"].get("method") not in ("auto", "rare")
    if simulated:
        _assert_same_lifetimes(ds, row["stored"])
    if row["estimated"]:
        now, then = _numbers(estimated(ds)), _numbers(row["estimated"])
        _assert_theories_agree(now, then)
        if not simulated:
            _assert_within_their_errors(now, then)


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
    results = results_of(spec, client)
    results["force_density"] = sweep.force_density(results["run"])
    return {
        "variables": {
            function: {name: list(variable.dims) for name, variable in result.variables.items()}
            for function, result in results.items()
        },
        "fields": {
            "plan": [field.name for field in dataclasses.fields(plan)],
            "Bond": [field.name for field in dataclasses.fields(sweep.Bond)],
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
        row = {"name": name, "arguments": arguments}
        ds = sweep.run(spec_of(row), progress=False)
        lifetimes = {} if "batch" in ds.dims else stored(ds)
        rows.append(row | {"stored": lifetimes, "estimated": estimated(ds)})
    parts = [f' "{key}": {json.dumps(part)}' for key, part in (surface() | shapes(None)).items()]
    parts.append(' "sweeps": [\n  ' + ",\n  ".join(map(json.dumps, rows)) + "\n ]")
    return "{\n" + ",\n".join(parts) + "\n}"


if __name__ == "__main__":
    print(_record())

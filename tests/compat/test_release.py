"""What the releases promised. Their records in tests/data are never made again."""

import json

import numpy as np
import pytest

import sweep
from sweep._methods.lifetimes import driver
from sweep._model import chain
from sweep._model.cell import cell_key
from tests import pins
from tests.support import ROOT, cell_of, row_name
from tests.surface import surface

RELEASES = {
    commit: json.loads((ROOT / f"tests/data/release-{commit}.json").read_text())
    for commit in ("7abe389", "04967c5", "08c31ce")
}
FIRST, SECOND, THIRD = RELEASES.values()
each_release = pytest.mark.parametrize("released", RELEASES.values(), ids=RELEASES)


@each_release
def test_names_defaults_and_flags_remain(released):
    now = surface()
    assert set(released["names"]) <= set(now["names"])
    assert released["defaults"].items() <= now["defaults"].items()
    for command, options in released["commands"].items():
        assert all(option in now["commands"][command] for option in options), command
        assert not any(new[2] for new in now["commands"][command] if new not in options)


@each_release
def test_every_released_call_still_binds(released):
    now = surface()["signatures"]
    for name, parameters in released["signatures"].items():
        positional = [p for p in parameters if p[1] == "POSITIONAL_OR_KEYWORD"]
        assert now[name][: len(positional)] == positional, name
        assert all(p in now[name] for p in parameters), name
        assert all(p[2] is not None for p in now[name] if p not in parameters), name


def test_results_keep_their_variables(client):
    spec = sweep.Sweep(ends="open", M=4, kappa=800, replicas=30)
    results = pins.results_of(spec, client)
    for function, variables in FIRST["variables"].items():
        assert {name: list(results[function][name].dims) for name in variables} == variables


@pytest.mark.parametrize(
    "row", FIRST["lifetimes"], ids=lambda row: row_name({"cell": row["arguments"]})
)
def test_a_seed_gives_the_released_lifetimes(row, client):
    spec = sweep.Sweep(**row["arguments"], replicas=12)
    key = cell_key(cell_of(**row["arguments"]), spec.method, spec.seed)
    assert key.tobytes().hex() == row["key"]
    ds = sweep.run(spec, client=client, progress=False)
    for name in ("first_passage_time", "break_bond", "break_sign", "status"):
        np.testing.assert_allclose(ds[name].values.ravel(), row[name], rtol=1e-12)


def test_ramps_and_rates_keep_their_variables_and_objects_their_fields(client):
    now = pins.shapes(client)
    for released in (SECOND, THIRD):
        for function, variables in released["variables"].items():
            assert variables.items() <= now["variables"][function].items(), function
        for name, fields in released["fields"].items():
            assert now["fields"][name][: len(fields)] == fields, name


@pytest.mark.parametrize(
    "row",
    [
        pytest.param(
            row, id=row["name"], marks=[pytest.mark.slow] if row["arguments"]["seed"] else []
        )
        for row in SECOND["sweeps"] + THIRD["sweeps"]
    ],
)
def test_a_seed_gives_what_it_promises(row, client):
    ds = sweep.run(pins.spec_of(row), client=client, progress=False)
    pins.assert_as_released(ds, row)


@pytest.mark.parametrize("row", SECOND["sweeps"][-2:], ids=lambda row: row["name"])
def test_the_released_lifetimes_do_not_depend_on_the_signs_that_lapack_gives(
    row, client, monkeypatch
):
    usual, rng = np.linalg.eigh, np.random.default_rng(0)

    def another_processor(H):
        rates, V = usual(H)
        return rates, V * rng.choice([-1, 1], len(H))

    monkeypatch.setattr(np.linalg, "eigh", another_processor)
    chain._springs.cache_clear()
    chain.reduced.cache_clear()
    driver._engine.cache_clear()
    ds = sweep.run(sweep.Sweep(**row["arguments"]), client=client, progress=False)
    pins.assert_as_released(ds, row)

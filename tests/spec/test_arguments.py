"""No argument is silently ignored or reinterpreted."""

import copy
import decimal
import json
import pickle

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import sweep

BASE = {"ends": "open", "M": 4, "kappa": [800, 1000], "replicas": 300}
SPEC = sweep.Sweep(**BASE)
ANHARMONIC = {"potential": "lj", "depth": 9, "b": 0.5}
TABLE = pd.DataFrame({"b": [0.1, 0.2], "zeta": [1, 2], "weak": [0.8, 0.9]})
PAIRED = {
    "xarray": {name: TABLE.to_xarray()[name] for name in ("b", "zeta")},
    "pandas": {"b": TABLE.b, "threshold": {2: TABLE.weak}},
}


@pytest.mark.parametrize(
    ("typed", "message"),
    [
        ({"tension": np.ma.masked}, "masked"),
        ({"kappa": np.ma.array([1, 2], mask=[0, 1])}, "masked"),
        ({"kappa": pd.DataFrame({800: [1], 900: [2]})}, "flat list"),
        ({"max_time": np.timedelta64(5, "ms")}, "max_time: "),
    ],
    ids=["masked value", "masked array", "table", "timedelta"],
)
def test_arrays_that_mean_more_than_their_numbers_are_refused(typed, message):
    with pytest.raises(ValueError, match=message):
        sweep.Sweep(**BASE | typed)


COPIES = {
    "model_copy": lambda **changes: SPEC.model_copy(update=changes),
    "copy": lambda **changes: SPEC.copy(update=changes),
    "replace": lambda **changes: SPEC.__replace__(**changes),
    "model_construct": lambda **changes: sweep.Sweep.model_construct(**BASE | changes),
    "model_validate": lambda **changes: sweep.Sweep.model_validate(BASE | changes),
    "json": lambda **changes: sweep.Sweep.model_validate_json(json.dumps(BASE | changes)),
}


@pytest.mark.parametrize("make", COPIES.values(), ids=COPIES)
def test_every_way_to_a_sweep_is_the_constructors(make):
    for changes in ({"kT": 2}, {"KT": "2", "kappa": 900}, {"potential": "morse", "depth": 9}):
        assert repr(make(**changes)) == repr(sweep.Sweep(**BASE | changes))
    with pytest.raises(ValueError, match="did you mean 'kappa'"):
        make(kapa=1)
    with pytest.raises(ValueError, match="unstable"):
        make(dt=1)


def test_factors_cannot_be_changed_afterwards():
    spec = sweep.Sweep(**BASE, stiffness={2: 0.5})
    for same in (spec, copy.copy(spec), copy.deepcopy(spec), pickle.loads(pickle.dumps(spec))):
        assert same == spec
        with pytest.raises(TypeError, match="cannot be changed"):
            same.stiffness[2] = -1
    assert spec.stiffness | {3: 2} == {2: 0.5, 3: 2}
    assert sweep.Sweep(**spec.model_dump()) == sweep.Sweep(**json.loads(spec.model_dump_json()))


def test_a_pickle_from_before_the_newer_arguments_loads():
    state = SPEC.__getstate__()
    state["__dict__"] = {k: v for k, v in state["__dict__"].items() if k not in ("mass", "speed")}
    (old := object.__new__(sweep.Sweep)).__setstate__(state)
    assert old == SPEC and old.mass == 0


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"rtol": 0.001}, "rtol=0.001 has no effect with method='bridge', which runs a set"),
        ({"rtol": 0.01}, "use method='auto'"),
        ({"method": "rare", "replicas": 50}, "replicas=50 has no effect"),
        ({"method": "auto", "replicas": 1000}, "replicas=1000 has no effect"),
        ({"depth": 10}, "depth=10 has no effect"),
        (ANHARMONIC | {"breaks_on": "both"}, "breaks_on=both has no effect"),
        (ANHARMONIC | {"potential": ["hooke", "morse"]}, "'extension' for the harmonic cells too"),
        ({"mass": [0, 1], "dt": 2e-6}, "not that of the paper's Euler-Maruyama scheme"),
        (PAIRED["xarray"], "b and zeta lie along one dimension"),
        (PAIRED["pandas"], "b and threshold_2 lie along one dimension or index"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_an_argument_without_the_effect_that_was_meant_gets_one_warning(arguments, message, caplog):
    sweep.Sweep(ends="open", M=4, kappa=800, **arguments)
    (record,) = caplog.records
    assert record.levelname == "WARNING" and message in record.getMessage()


@pytest.mark.parametrize(
    "arguments",
    [
        {},
        {"method": "auto", "rtol": 0.1},
        ANHARMONIC | {"potential": ["hooke", "morse"], "breaks_on": "extension"},
        {"b": xr.DataArray([0.1, 0.2], dims="one"), "zeta": xr.DataArray([1, 2], dims="other")},
    ],
    ids=lambda arguments: " ".join(arguments),
)
def test_arguments_with_effect_get_none(arguments, caplog):
    spec = sweep.Sweep(ends="open", M=4, kappa=800, **arguments)
    assert sweep.Sweep(**dict(spec)) == spec and not caplog.records


@pytest.mark.parametrize(
    ("typed", "advice"),
    [
        ({"alpha": 1.9}, "kappa = 2 depth alpha^2"),
        ({"D": 88}, "is depth"),
        ({"epsilon": 1}, "is depth, with potential='lj'"),
        ({"sigma": 1}, "kappa = 72 depth"),
        ({"k": 1}, "the spring constant is kappa"),
        ({"T": 300}, "thermal energy kT"),
        ({"m": 14}, "a bead's mass is mass"),
        ({"gamma": 1}, "is zeta"),
        ({"depth": {6: 35}}, "stiffness={6: factor}"),
        ({"b": {"2": 0.2}}, "threshold={2: factor}"),
        ({"tensoin": 1}, "did you mean 'tension'?"),
    ],
    ids=str,
)
def test_another_fields_name_is_answered_with_ours(typed, advice):
    with pytest.raises(ValueError) as caught:
        sweep.Sweep(**BASE | typed)
    assert advice in str(caught.value)
    with pytest.raises(ValueError) as caught:
        sweep.theory.mean_time(ends="open", M=4, kappa=800, **typed)
    assert advice in str(caught.value)


def test_a_range_keeps_its_digits_whatever_the_programs_decimal_context():
    with decimal.localcontext(prec=2):
        spec = sweep.Sweep(**BASE | {"kappa": {"start": 1234, "stop": 1236, "step": 1}})
    assert spec.kappa == (1234, 1235, 1236)

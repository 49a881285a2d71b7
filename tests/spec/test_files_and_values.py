"""Input as people type it, in Python and in TOML."""

import codecs
import pickle
import tracemalloc

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import sweep
from sweep._model.grid import cells
from sweep._spec.files import read_sweep

BASE = {"ends": "open", "M": [4, 6], "kappa": [1000, 2000]}
CLEAN = sweep.Sweep(**BASE)
TEXT = 'ends = "open"  # \N{GREEK SMALL LETTER KAPPA}\nM = [4, 6]\nkappa = [1000, 2000]\n'


@pytest.mark.parametrize(
    "typed",
    [
        {"ends": " OPEN "},
        {"ends": np.str_("open"), "method": "Bridge", "breaks_on": "BOTH"},
        {"M": [6, 4.0, "6", np.int8(4)]},
        {"M": range(4, 7, 2)},
        {"M": (m for m in (4, 6))},
        {"M": {4, 6}},
        {"M": xr.DataArray([4, 6])},
        {"kappa": np.array([2000, 1000], np.float32)},
        {"kappa": ["1e3", "2_000", 2000.0000000000002]},
        {"kappa": {"start": 1000, "stop": 2000, "step": 1000}},
        {"kappa": {"Start": 2000, "STOP": "1000", "num": 2, "log": True}},
        {"b": np.float32(0.1), "zeta": np.array(10), "tension": -0.0},
        {"b": 0.3 - 0.2},
        {"replicas": 1e3, "seed": "0"},
        {"Replicas": "1e3", "KT": 1, "max-time": float("inf")},
        {"stiffness": {"2": 1}, "threshold": None},
    ],
)
def test_loose_input_gives_the_clean_sweep(typed):
    spec = sweep.Sweep(**BASE | typed)
    assert spec == CLEAN and hash(spec) == hash(CLEAN) and repr(cells(spec)) == repr(cells(CLEAN))


@pytest.mark.parametrize(
    ("typed", "message"),
    [
        ({"kapa": 1}, "unknown key 'kapa': did you mean 'kappa'"),
        ({"m": 4}, "M is given twice"),
        ({"ends": "opne"}, "ends: 'opne' is not known: did you mean 'open'"),
        ({"b": "0,1"}, "b: '0,1' has a comma: use a decimal point"),
        ({"kappa": [1, float("nan")]}, "kappa: NaN"),
        ({"kappa": float("inf")}, "kappa: inf is infinite"),
        ({"kappa": 0}, "kappa: must be above 0, not 0"),
        ({"kappa": []}, "kappa: the list is empty"),
        ({"kappa": [[1, 2]]}, "kappa: needs one number"),
        ({"kappa": True}, "kappa: needs one number"),
        ({"kappa": {"start": 1, "stop": 2}}, "kappa: a range needs start, stop, and either"),
        ({"kappa": {"start": 1, "stop": 2, "step": -1}}, "never leads from 1 to 2"),
        ({"M": 4.5}, "M: must be a whole number, not 4.5"),
        ({"M": 1}, "M=1 is too few for ends='open': use M=2"),
        ({"M": 2, "ends": ["open", "ring"]}, "M=2 is too few for ends='ring'"),
        ({"replicas": 0}, "replicas: must be 1 or more"),
        ({"replicas": [10, 20]}, "replicas: needs one number"),
        ({"seed": -1}, "seed: must be 0 or more"),
        ({"dt": -1}, "dt: must be 0 or more"),
        ({"dt": [0, 1e-30, 1e-6]}, "dt=1e-30 is too small"),
        ({"dt": 0.01}, r"dt=0.01 is unstable for open M=4, kappa=1000.*must be below 0.005858"),
        ({"method": "euler"}, "needs dt above 0"),
        ({"method": "rare", "max_time": 1}, "means nothing to method='rare'"),
        ({"max_time": 0}, "max_time: must be above 0"),
        ({"stiffness": {4: 0.5}}, "stiffness names bond 4, but the open chain with M=4"),
        ({"threshold": {0: 0.5}}, "threshold: bond 0 .bonds count from 1"),
        ({"threshold": {1: 0.5, "1": 0.6}}, "bond 1 is given two factors"),
        ({"stiffness": {1: -1}}, "stiffness: bond 1.*between 0.0001 and 100"),
        ({"tension": 100}, "tension=100 breaks bond 1 at rest for kappa=1000"),
        ({"tension": [-60, 0], "threshold": {2: 0.5}}, "tension=-60 breaks bond 2.*below 50"),
        ({"kT": 4e-21}, "check that their units agree"),
    ],
    ids=str,
)
def test_bad_input_names_the_key_and_the_cause(typed, message):
    with pytest.raises(ValueError, match=message):
        sweep.Sweep(**BASE | typed)


def test_missing_keys_are_named():
    with pytest.raises(ValueError, match="ends is required; kappa is required"):
        sweep.Sweep(M=4)


@pytest.mark.parametrize(
    "huge",
    [
        {"M": 10**9},
        {"replicas": 1e12},
        {"kappa": range(1, 10**30)},
        {"kappa": {"start": 1, "stop": 1e9, "step": 1e-3}},
        {"kappa": range(1, 1001), "zeta": range(1, 1001)},
        {"kappa": range(1, 101), "replicas": 10**8},
    ],
    ids=str,
)
def test_limits_refuse_without_allocating(huge):
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match="limit of"):
            sweep.Sweep(**BASE | huge)
        assert tracemalloc.get_traced_memory()[1] < 10e6
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("ends", ["fixed", "open", "ring"])
def test_the_stability_limit_is_exact(ends):
    chain = {"ends": ends, "M": 7, "kappa": 2400, "stiffness": {2: 3}}
    limit = 2 * 10 / 2400 / sweep.theory.modes(**chain).eigenvalues[-1]
    assert sweep.Sweep(**chain, dt=limit * 0.99999).dt < limit
    with pytest.raises(ValueError, match="unstable"):
        sweep.Sweep(**chain, dt=limit)


def test_rounding_makes_no_second_cell_and_keeps_honest_digits():
    assert sweep.Sweep(**BASE, b=[0.1 + 0.2, 0.3]).b == (0.3,)
    values = np.geomspace(1000, 2000, 7)
    assert sweep.Sweep(
        **BASE | {"kappa": [*values, *np.nextafter(values, 0)]}
    ).kappa == pytest.approx(values, rel=1e-15)
    assert sweep.Sweep(**BASE | {"kappa": values}).kappa == tuple(values)
    assert sweep.Sweep(**BASE, seed=2**70 + 1).seed == 2**70 + 1


@given(st.lists(st.floats(1, 1e4), min_size=1, max_size=6), st.randoms())
def test_order_repeats_and_round_trips_change_nothing(kappas, random):
    spec = sweep.Sweep(**BASE | {"kappa": kappas})
    shuffled = random.sample(kappas * 2, 2 * len(kappas))
    assert sweep.Sweep(**BASE | {"kappa": list(map(repr, shuffled))}) == spec
    assert sweep.Sweep(**dict(spec)) == spec == pickle.loads(pickle.dumps(spec))


def test_ranges():
    def values(key, **table):
        return getattr(sweep.Sweep(**BASE | {key: table}), key)

    assert values("b", start=0.1, stop=0.4, step=0.1) == (0.1, 0.2, 0.3, 0.4)
    assert values("tension", start=-0.3, stop=0.35, step=0.3) == (-0.3, 0, 0.3)
    assert values("kappa", start=10, stop=1000, num=3, log=True) == (10, 100, 1000)
    assert values("M", start=2, stop=20, num=3, log=True) == (2, 6, 20)


@pytest.mark.parametrize(
    "raw",
    [
        codecs.BOM_UTF8 + TEXT.encode(),
        TEXT.replace("\n", "\r\n").encode("utf-16"),
        codecs.BOM_UTF16_BE + TEXT.encode("utf-16-be"),
        TEXT.encode("utf-16-le"),
        TEXT.encode("cp1253"),
        TEXT.replace("\n", "\r").encode(),
        b'ENDS = "Open"\nm = [6,4]\nKappa = {start = 1e3, stop = "2000", num = 2}\nreplicas = 1e3',
    ],
)
def test_files_as_editors_save_them(raw, tmp_path):
    (file := tmp_path / "sweep.toml").write_bytes(raw)
    assert read_sweep(file) == CLEAN


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("b = 0,1", "line 4: b = 0,1: use a decimal point"),
        ("zeta = [10,5, 20,5]", "zeta: '10,5' could be one number or two"),
        ("tension = [0,5]", "tension: '0,5' could be one number or two"),
        ("b = .1", "b = .1: a decimal point needs a digit"),
        ("b = nan", "b: NaN"),
        ("b = NaN", "b = NaN: NaN"),
        ("method = rare", 'method = rare: words go in "quotes"'),
        ("method = \u201crare\u201d", "straight quotes"),
        ("replica = 10", "did you mean 'replicas'"),
        ("seed: 3", "key = value"),
    ],
)
def test_mistakes_in_files(line, message, tmp_path):
    (file := tmp_path / "sweep.toml").write_bytes(f"{TEXT}{line}\n".encode())
    with pytest.raises(ValueError, match=f"sweep.toml: .*{message}"):
        read_sweep(file)

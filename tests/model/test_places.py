"""Places along a chain: numbers, words, shares and groups."""

import pickle

import pytest
from hypothesis import given
from hypothesis import strategies as st

import sweep
from sweep import Bond
from sweep._model.axes import Axis, axis_named
from sweep._model.grid import cell_count, cells
from sweep._model.places import numbers_at, place_of
from tests.support import cell_of

CHAIN = {"ends": "tethered", "kappa": 1, "b": 4, "zeta": 1}


@pytest.mark.parametrize(
    ("place", "M", "numbers"),
    [
        (0.4, 10, [4]),
        (0.4, 11, [4]),
        ("0.4", 12, [5]),
        (0.25, 10, [3]),
        (0.35, 10, [4]),
        (0.01, 10, [1]),
        (0.99, 10, [10]),
        (1.0, 10, [1]),
        (range(2, 9, 3), 10, [2, 5, 8]),
        ("2 to 9 by 3", 10, [2, 5, 8]),
        (("last", 0.5, 1), 9, [1, 5, 9]),
        ("last, 0.5,1", 9, [1, 5, 9]),
        ((5, "middle"), 9, [5]),
    ],
)
def test_a_place_is_the_same_as_its_bonds_numbers(place, M, numbers):
    for name, value in [("stiffness", 0.5), ("threshold", 0.9), ("bonds", Bond.morse(9, 1, b=9))]:
        by_number = cell_of(**CHAIN, M=M, **{name: dict.fromkeys(numbers, value)})
        assert cell_of(**CHAIN, M=M, **{name: {place: value}}) == by_number


def test_the_share_1_is_not_silently_taken_for_the_first_bond(caplog):
    sweep.Sweep(**CHAIN, M=10, stiffness={1: 0.5})
    assert not caplog.text
    sweep.Sweep(**CHAIN, M=10, stiffness={1.0: 0.5})
    assert "give 'last'" in caplog.text


def test_a_group_has_one_dimension_for_all_its_bonds():
    spec = sweep.Sweep(**CHAIN, M=200, stiffness={range(10, 201, 10): [0.5, 0.7, 0.9]})
    assert cell_count(spec) == 3
    assert cells(spec)[1].stiffness == tuple((number, 0.7) for number in range(10, 201, 10))
    assert "stiffness_10_to_200_by_10" in sweep.plan(spec).cells[0].parameters


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({0: 0.5}, "bonds count from 1"),
        ({1.5: 0.5}, "a share such as"),
        ({"0,25": 0.5}, "a share such as"),
        ({"1,200": 0.5}, "a share such as"),
        ({(): 0.5}, "a group needs from 1"),
        ({range(1, 10**12): 0.5}, "a group needs from 1"),
        ({range(0, 9, 3): 0.5}, "bonds count from 1"),
        ({(2, 11): 0.5}, "names bond 11, but"),
        ({(2, 3): 0.5, 0.3: 0.6}, "names bond 3 twice"),
        ({tuple(n * n for n in range(1, 60)): [0.5, 0.6]}, "make its group evenly spaced"),
    ],
)
def test_a_place_that_is_unclear_or_lacking_is_refused(given, message):
    with pytest.raises(ValueError, match=message):
        sweep.Sweep(**CHAIN, M=10, stiffness=given)


SINGLE = st.integers(1, 2000) | st.floats(1e-9, 0.999) | st.sampled_from(["middle", "last"])
SPACED = st.builds(lambda a, n, s: range(a, a + n * s, s), *[st.integers(1, 300)] * 3)


@given(SINGLE | st.lists(SINGLE, min_size=1, max_size=6).map(tuple) | SPACED)
def test_a_place_and_its_axis_come_back_from_their_names(key):
    place = place_of(key)
    for again in (place_of(str(place)), pickle.loads(pickle.dumps(place))):
        assert again == place and numbers_at(again, 77) == numbers_at(place, 77)
    for axis in (Axis("threshold", place), Axis("bonds", place), Axis("bonds", place, "b")):
        assert vars(axis_named(str(axis))) == vars(axis) == vars(pickle.loads(pickle.dumps(axis)))


@given(st.integers(1, 500))
def test_half_way_is_the_middle(count):
    assert numbers_at(0.5, count) == numbers_at("middle", count)

"""The kernels against each other and against their own promises."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import linalg, stats

import sweep
from kernels import vector
from sweep._methods.interface.task import Task
from sweep._methods.lifetimes.bridge import bisection
from sweep._methods.lifetimes.bridge.propagators import build_path
from sweep._methods.lifetimes.method import LANES
from sweep._methods.selection import execute
from sweep._model.chain import reduced
from tests.support import assert_same_law, cell_of, compute

DEFECTS = {"stiffness": {2: 0.7, 3: 1.6}, "threshold": {1: 0.95}, "tension": 8}
CANTILEVER = {"stiffness": {4: 1e-4}, "threshold": {4: 1e6}}

CHAINS = [
    {"ends": "open", "M": 8, "kappa": 1000, "dt": 2e-5},
    {"ends": "open", "M": 4, "kappa": 900, "dt": 2e-5, "breaks_on": "extension"},
    {"ends": "fixed", "M": 1, "kappa": 400, "dt": 2e-5},
    {"ends": "fixed", "M": 5, "kappa": 900, "dt": 2e-5},
    {"ends": "ring", "M": 3, "kappa": 800, "dt": 2e-5},
    {"ends": "ring", "M": 7, "kappa": 1200, "dt": 2e-5, **DEFECTS},
    {"ends": "open", "M": 3, "kappa": 2000, "dt": 2e-5, "tension": 60},
    {"ends": "open", "M": 6, "kappa": 1400, "dt": 2e-5, **DEFECTS},
    {"ends": "fixed", "M": 20, "kappa": 1400, "dt": 1e-4, **DEFECTS},
    {"ends": "open", "M": 5, "kappa": 3000, "dt": 1.5e-3},  # nearly unstable
    {"ends": "open", "M": 4, "kappa": 1, "dt": 2e-5},  # no barrier to speak of
    # Long enough for the banded matrices
    {"ends": "open", "M": 49, "kappa": 1500, "dt": 1e-4, **DEFECTS},
    {"ends": "fixed", "M": 48, "kappa": 1300, "dt": 1e-4},
    {"ends": "ring", "M": 41, "kappa": 1500, "dt": 1e-4, **DEFECTS},
    {"ends": "tethered", "M": 1, "kappa": 700, "dt": 1e-4},
    {"ends": "tethered", "M": 5, "kappa": 1200, "dt": 1e-4, **DEFECTS},
    {"ends": "tethered", "M": 35, "kappa": 1400, "dt": 2e-4, **DEFECTS},
    # Ramps
    {"ends": "tethered", "M": 1, "kappa": 3600, "dt": 1e-4, "loading_rate": 2e3},
    {"ends": "open", "M": 6, "kappa": 5000, "dt": 1e-4, "loading_rate": -4e3, **DEFECTS},
    {"ends": "fixed", "M": 1, "kappa": 3600, "dt": 1e-4, "speed": 3},
    {"ends": "fixed", "M": 5, "kappa": 8000, "dt": 5e-5, "speed": -8, **DEFECTS},
    {"ends": "fixed", "M": 3, "kappa": 3600, "dt": 5e-5, "speed": 1e4, **CANTILEVER},
    {"ends": "tethered", "M": 3, "kappa": 1e4, "dt": 5.5e-4, "loading_rate": 2e3},  # modes flip
    {"ends": "tethered", "M": 2, "kappa": 3600, "dt": 3e-11, "loading_rate": 1e15},
    {"ends": "open", "M": 40, "kappa": 1e4, "dt": 1e-4, "loading_rate": 1e4, **DEFECTS},
    {"ends": "fixed", "M": 40, "kappa": 1e4, "dt": 1e-4, "speed": 10, **DEFECTS},
]


@pytest.mark.parametrize("chain", CHAINS, ids=str)
def test_bridge_samples_the_euler_chain(chain):
    cell = cell_of(**chain)
    bridge = compute(cell, 10_000)
    assert_same_law(bridge, compute(cell, 10_000, "euler"))
    steps = bridge["first_passage_time"] / cell.dt
    np.testing.assert_allclose(steps, np.maximum(1, steps.round()), rtol=1e-12)


@pytest.mark.parametrize(
    ("ends", "rate", "speed"),
    [
        *((ends, 0, 0) for ends in ("fixed", "open", "ring", "tethered")),
        ("tethered", 1e5, 0),  # so fast that the force of a step later would show
        ("open", -1e5, 0),
        ("fixed", 0, 20),
    ],
)
def test_euler_is_the_papers_update_of_the_beads(ends, rate, speed):
    """Against the scheme written out in NumPy, on bead positions and in the user's units."""
    kappa, dt, count, rng = 700, 3e-4, 6000, np.random.default_rng(1)
    x, alive = np.zeros((count, 4)), np.arange(count)
    plain = {name: np.zeros(count) for name in ("first_passage_time", "break_bond", "break_sign")}
    B = {
        "fixed": np.eye(5, 4) - np.eye(5, 4, -1),
        "open": np.eye(3, 4, 1) - np.eye(3, 4),
        "ring": np.roll(np.eye(4), 1, axis=1) - np.eye(4),
        "tethered": np.eye(4) - np.eye(4, k=-1),
    }[ends]
    pulled, wall = np.array([-(ends == "open"), 0, 0, 1]), np.eye(len(B))[-1] * speed
    step = 0
    while len(x):
        force = rate * step * dt * pulled - kappa * (x @ B.T + wall * step * dt) @ B
        x += force / 10 * dt + np.sqrt(2 * dt / 10) * rng.standard_normal(x.shape)
        step += 1
        e = x @ B.T + wall * step * dt
        broke = abs(e).max(axis=1) > 0.1
        bond = abs(e[broke]).argmax(axis=1)
        plain["first_passage_time"][alive[broke]] = step * dt
        plain["break_bond"][alive[broke]] = bond + 1
        plain["break_sign"][alive[broke]] = np.sign(e[broke, bond])
        x, alive = x[~broke], alive[~broke]
    cell = cell_of(ends=ends, M=4, kappa=kappa, dt=dt, loading_rate=rate, speed=speed)
    assert_same_law(plain, compute(cell, 20_000, "euler"))


@pytest.mark.parametrize(
    "chain",
    [
        *({"ends": ends, "kappa": 1300} for ends in ("fixed", "open", "ring", "tethered")),
        {"ends": "fixed", "kappa": 2e4, "speed": 30},
        {"ends": "open", "kappa": 2e4, "loading_rate": 1e5},
        {"ends": "tethered", "kappa": 2e4, "loading_rate": -1e8},
    ],
    ids=str,
)
def test_banded_and_modal_bridges_agree_in_continuous_time(chain, monkeypatch):
    cell = cell_of(M=12, **chain, **DEFECTS)
    modal = compute(cell, 20_000)
    monkeypatch.setattr(bisection, "MODAL_UP_TO", 0)
    assert_same_law(modal, compute(cell, 20_000, seed=1))


@pytest.mark.parametrize("ends", ["fixed", "open", "ring"])
def test_the_banded_step_is_the_matrix_exponential(ends):
    chain = reduced(cell_of(ends=ends, M=70, kappa=8000, **DEFECTS))
    levels = bisection.levels(chain, bisection.longest_step(chain))
    path = build_path(chain, levels)

    def dense(m):
        matrix = np.zeros((path.padded, path.padded + 128))
        first, count, *offsets = path.layout[m]
        for block, offset in enumerate(offsets):
            rows = 16 * block + np.arange(16)
            for j in range(count):
                matrix[rows, 64 + rows + first + j] = path.entries[offset + 16 * j :][:16]
        return matrix[:70, 64 : 64 + 70]

    H = chain.springs.banded_H.toarray()
    step, Q = linalg.expm(-H * levels.step), dense(2)
    np.testing.assert_allclose(np.eye(70) + dense(1), step, atol=1e-6)
    np.testing.assert_allclose(H @ Q @ Q.T, np.eye(70) - step @ step, atol=3e-6)
    if ends != "fixed":
        assert not dense(1).sum(axis=1).any()  # exactly blind to a shift of the whole chain


def test_a_single_bead_credits_either_bond():
    for method, dt in (("bridge", 0), ("bridge", 1e-4), ("euler", 1e-4)):
        result = compute(cell_of(ends="fixed", M=1, kappa=300, dt=dt), 8000, method)
        counts = np.unique(result["break_bond"] * result["break_sign"], return_counts=True)[1]
        assert len(counts) == 4 and stats.chisquare(counts).pvalue > 1e-4


def test_a_single_bead_is_not_counted_twice():
    """Its position is the extension of a two-bead chain, at twice the stiffness."""
    one = compute(cell_of(ends="fixed", M=1, kappa=400), 100_000)["first_passage_time"]
    assert abs(one.mean() - 2 * 0.17145462) < 4 * stats.sem(one)  # quadrature, open M=2, kappa=800


KINDS = [
    ("euler", {"ends": "ring", "M": 5, "kappa": 900, "dt": 1e-4}),
    ("bridge", {"ends": "fixed", "M": 4, "kappa": 1200}),
    ("bridge", {"ends": "open", "M": 6, "kappa": 1400, "dt": 2e-6}),
    ("bridge", {"ends": "open", "M": 40, "kappa": 1600}),
    ("euler", {"ends": "fixed", "M": 3, "kappa": 3600, "dt": 5e-5, "speed": 0.5}),
    ("bridge", {"ends": "fixed", "M": 4, "kappa": 8000, "speed": 1}),
    ("bridge", {"ends": "tethered", "M": 3, "kappa": 8000, "dt": 2e-6, "loading_rate": 2e3}),
    ("bridge", {"ends": "open", "M": 40, "kappa": 1e4, "loading_rate": 1e4}),
]


@settings(max_examples=30)
@given(st.sampled_from(KINDS), st.sets(st.integers(0, 79), min_size=1))
def test_a_replica_does_not_depend_on_its_companions(kind, chosen):
    method, chain = kind
    chosen = sorted(chosen)
    whole, part = (compute(cell_of(**chain), n, method) for n in (80, chosen))
    for name in whole:
        np.testing.assert_array_equal(part[name], whole[name][chosen])


@pytest.mark.parametrize(("method", "chain"), KINDS)
def test_pausing_and_changing_lanes_changes_nothing(method, chain):
    cell, rng = cell_of(**chain), np.random.default_rng(0)
    fresh, paused, times, pauses = np.arange(24), [], np.zeros(24), 0
    while len(fresh) or paused:
        rng.shuffle(paused)
        outcome = execute(Task(cell, method, 0, np.inf, fresh, paused, 0, True))
        times[outcome.finished] = outcome.values["first_passage_time"]
        fresh, paused, pauses = outcome.unstarted, outcome.paused, pauses + len(outcome.paused)
        if pauses > 150:  # enough of that: finish in one go
            outcome = execute(Task(cell, method, 0, np.inf, fresh, paused, np.inf, True))
            times[outcome.finished] = outcome.values["first_passage_time"]
            break
    assert pauses > 24
    np.testing.assert_array_equal(times, compute(cell, 24, method)["first_passage_time"])


@settings(max_examples=30)
@given(st.sampled_from(KINDS), st.floats(0.01, 1), st.booleans())
def test_max_time_only_censors(kind, quantile, on_a_break):
    method, chain = kind
    free = compute(cell_of(**chain), 60, method)
    limit = np.quantile(
        free["first_passage_time"], quantile, method="lower" if on_a_break else "linear"
    )
    cut = compute(cell_of(**chain), 60, method, max_time=limit)
    broken = free["first_passage_time"] <= limit
    np.testing.assert_array_equal(cut["status"], np.where(broken, 1, 2))
    np.testing.assert_array_equal(
        cut["first_passage_time"], free["first_passage_time"].clip(0, limit)
    )
    np.testing.assert_array_equal(cut["break_bond"], free["break_bond"] * broken)


def test_an_endless_replica_hands_back_control():
    cell = cell_of(ends="open", M=8, kappa=24_000)
    outcome = execute(Task(cell, "bridge", 0, np.inf, np.arange(20), [], 0.05, True))
    assert (len(outcome.finished), len(outcome.paused), len(outcome.unstarted)) == (0, 16, 4)
    assert all(paused.steps > 0 for paused in outcome.paused)


def test_steps_count_beyond_32_bits():
    cell, age = cell_of(ends="open", M=4, kappa=900, dt=1e-4), 2**40
    for method in ("euler", "bridge"):
        (paused,) = execute(Task(cell, method, 0, np.inf, np.arange(1), [], 0, True)).paused
        old = [paused._replace(steps=age)]
        outcome = execute(Task(cell, method, 0, np.inf, np.arange(0), old, np.inf, True))
        assert outcome.values["first_passage_time"][0] > age * cell.dt


def test_the_methods_know_the_width_of_a_vector():
    assert LANES == vector.LANES


@pytest.mark.validate
@pytest.mark.parametrize("ends", ["fixed", "open", "ring"])
def test_a_thousand_beads(ends):
    chain = {"ends": ends, "M": 1000, "kappa": 2200, "dt": 5e-5, "stiffness": {500: 0.9}}
    runs = [
        sweep.run(sweep.Sweep(**chain, method=method, replicas=20_000), progress=False)
        for method in ("bridge", "euler")
    ]
    bridge, euler = ({name: ds[name].values.ravel() for name in ds.data_vars} for ds in runs)
    ratio = bridge["first_passage_time"].mean() / euler["first_passage_time"].mean()
    print(f"\n{ends} M=1000, bridge over euler: {ratio:.4f}", end=" ")
    assert_same_law(bridge, euler)

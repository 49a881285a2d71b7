"""Anharmonic bonds and inertia by time steps, against independent values and its own promises."""

import logging
import re
import signal

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import sweep
from kernels.forces import compiled
from kernels.vector import LANES, load, store
from sweep._bonds.potentials import POTENTIALS
from sweep._methods.interface.task import Task
from sweep._methods.lifetimes.langevin import engine, time_step
from sweep._methods.lifetimes.langevin.method import Langevin
from sweep._methods.selection import execute
from sweep._model.chain import reduced
from tests.support import (
    MORE,
    SWEEP,
    assert_matches,
    assert_same_law,
    assert_same_results,
    assert_stored,
    cell_of,
    compute,
    finished_count,
    row_name,
    wait_until,
    write_toml,
)
from tests.support.langevin import MORSE, UNITS, mean_of, run, step_of

DEFECTS = {"stiffness": {2: 0.7, 3: 1.6}, "threshold": {1: 0.95}}
REACHED = [row for row in MORE if row["mean_time"] < 1e5]


def _pulls(scheme, x):
    for at in range(0, len(x), LANES):
        store(x, at, FORCE(scheme, 0, load(x, at)).P)  # noqa: F821


def _bends(scheme, x):
    for at in range(0, len(x), LANES):
        store(x, at, FORCE(scheme, 0, load(x, at)).bend * 24.0)  # noqa: F821


def in_kernel(formula, u, template=_pulls):
    """Replace each u by the formula's value there."""
    chain = reduced(cell_of(ends="open", M=2, **UNITS))
    scheme = engine.new_scheme(chain, time_step.usual_step(chain, 1.0), np.ones((2, 1)))
    compiled(template, formula)(scheme, u)


@pytest.mark.parametrize("depth", [0.01, 14, 1e7])
@pytest.mark.parametrize("name", POTENTIALS)
def test_a_potential_agrees_with_itself(name, depth):
    bond = POTENTIALS[name](depth)
    u = np.concatenate([np.linspace(-0.3, 0.3, 64), np.geomspace(1e-6, 10, 64)]).astype(np.float32)
    e, nudge = u.astype(float) * bond.length, 1e-6 * bond.length
    for function, slope in ((bond.energy, bond.force), (bond.force, bond.curvature)):
        measured = (function(e + nudge) - function(e - nudge)) / (2 * nudge)
        np.testing.assert_allclose(measured, slope(e), rtol=1e-6, atol=1e-9 * (1 + bond.length))
    assert (bond.energy(0.0), bond.force(0.0), bond.curvature(0.0)) == (0, 0, 1)
    if not bond.harmonic:
        assert bond.energy(1e3 * bond.length) == pytest.approx(depth)
        assert bond.curvature(bond.inflection) == pytest.approx(0, abs=1e-12)
        tensions = np.array([-30, -1, 1e-9, 0.5, 0.999999]) * bond.greatest_tension
        np.testing.assert_allclose(bond.force(bond.rest(tensions)), tensions, rtol=1e-10)
    in_kernel(bond.vector_force, bends := u.copy(), _bends)
    slope = (bond.curvature(e + nudge) - bond.curvature(e - nudge)) / (2 * nudge)
    np.testing.assert_allclose(bends, slope * bond.length, rtol=1e-4, atol=1e-5)
    in_kernel(bond.vector_force, u)
    expected = bond.force(e) / bond.length
    assert (abs(u - expected) <= 2e-6 * abs(expected) + 1e-7 * (e > bond.length)).all()


def test_an_edited_force_is_not_taken_from_the_cache():
    for factor in (2, 3):
        force = eval(f"lambda u: (u * {factor}, u)")  # one name, one file and one line
        in_kernel(force, u := np.ones(LANES, np.float32))
        assert (u == factor).all()


def check_row(row, replicas):
    found = run(row["cell"], replicas)
    times, bonds = found["first_passage_time"], len(row.get("bond_probability", [1]))
    error = stats.sem(times) / times.mean()
    p = np.maximum(row.get("bond_probability", 1), 3 / replicas)
    frequency = np.bincount(found["break_bond"] - 1, minlength=bonds) / replicas
    own = np.hypot(error, Langevin().bias(cell_of(**row["cell"])))
    # A ramp's rows have small errors because lifetimes differ little, not because they are many.
    theirs = int(re.search(r"(\d+) replicas|$", row["source"])[1] or 10**12)
    spread = np.sqrt(p * (1 - p) * (1 / replicas + ("std_time" in row) / theirs))
    assert_matches(row, times.mean(), own, frequency, spread + 1e-12)
    if "std_time" in row:
        assert times.std() == pytest.approx(
            row["std_time"], rel=4 * (1 / replicas + 1 / theirs) ** 0.5
        )
    return times.mean() / row["mean_time"] - 1, np.hypot(error, row["rel_error"]), own


@pytest.mark.parametrize("row", [r for r in REACHED if r["mean_time"] < 1e4], ids=row_name)
def test_reference_rows(row):
    work = row["mean_time"] / step_of(row["cell"]) * row["cell"]["M"]
    check_row(row, int(min(1.2e8 / work, 20_000)))


@pytest.mark.validate
@pytest.mark.parametrize("row", REACHED, ids=row_name)
def test_reference_rows_at_half_a_percent(row):
    off, error, own = check_row(row, 20_000 if "std_time" in row else 54_000)
    print(f"\nlangevin {off:+.2%} +- {error:.2%}: {row_name(row)}", end=" ")
    assert own < 0.0051


@pytest.mark.parametrize(("ends", "b"), [("open", 3), ("fixed", 2.5), ("ring", 1), ("tethered", 3)])
def test_hookean_chains_agree_with_the_bridge(ends, b):
    chain = UNITS | DEFECTS | {"ends": ends, "M": 5, "b": b, "tension": 0.2}
    assert_same_law(run(chain, 30_000), compute(cell_of(**chain), 30_000))


def test_the_users_units_are_only_a_scale():
    ours = MORSE | {"mass": 2, "loading_rate": 0.01}
    length, time, kT = 0.05, 1 / 300, 1.5  # so kappa = 600 and zeta = 2
    force = kT / length
    theirs = ours | {"kappa": 600, "zeta": 2, "kT": kT, "b": 12 * length, "depth": 14 * kT}
    theirs |= {"tension": 0.8 * force, "loading_rate": 0.01 * force / time, "mass": 2 * 2 * time}
    a, b = run(ours, 20_000), run(theirs, 20_000)
    assert b["time_step"][0] == pytest.approx(a["time_step"][0] * time)
    assert_same_law(a, b | {"first_passage_time": b["first_passage_time"] / time})


@pytest.mark.parametrize("mass", [1e-2, 1e-9])
def test_a_small_mass_is_like_none(mass):
    """Also where the step is far longer than the time in which a bead forgets its velocity."""
    chain = MORSE | {"tension": 1.0, "b": 16}
    assert_same_law(run(chain | {"mass": mass}, 12_000), run(chain, 30_000))


@pytest.mark.validate
def test_a_small_mass_moves_a_sharp_threshold_by_milnes_length():
    """A bond with inertia breaks as if its boundary were 1.46 sqrt(mass D) farther out."""
    chain, mass = UNITS | {"ends": "open", "M": 2, "b": 2.5}, 1e-3
    mean, error = mean_of(chain | {"mass": mass}, 60_000)
    moved = cell_of(**chain | {"b": 2.5 + 1.4603545 * (2 * mass) ** 0.5})
    expected = compute(moved, 400_000)["first_passage_time"].mean()
    print(f"\nmass {mass:g}: {mean / expected - 1:+.2%} +- {error:.2%} from bridge", end=" ")
    assert abs(mean / expected - 1) < 4 * np.hypot(error, time_step.PROMISED_BIAS / 2)


@pytest.mark.parametrize("mass", [0, 1])
def test_a_single_bead_credits_either_bond(mass):
    found = run(UNITS | {"ends": "fixed", "M": 1, "b": 1.2, "mass": mass}, 8000)
    counts = np.unique(found["break_bond"] * found["break_sign"], return_counts=True)[1]
    assert len(counts) == 4 and stats.chisquare(counts).pvalue > 1e-4


def test_a_break_is_timed_within_its_step():
    """So near a boundary a bond diffuses freely, and the reflection principle gives its law."""
    chain = UNITS | {"ends": "tethered", "M": 1, "b": 0.01, "dt": 1e-3, "breaks_on": "extension"}
    found = compute(cell_of(**chain), 20_000, "langevin", max_time=1e-3)
    share = (found["first_passage_time"][:, None] < (t := np.geomspace(1e-5, 1e-3, 5))).mean(axis=0)
    expected = 2 * stats.norm.sf(0.01 / np.sqrt(2 * t))
    assert (abs(share - expected) < 4 * np.sqrt(expected * (1 - expected) / 20_000)).all()


KINDS = [
    MORSE,
    MORSE | {"mass": 2, "loading_rate": 0.01, "ends": "open"},
    MORSE | {"ends": "fixed", "speed": 0.1, "M": 11},
    MORSE | {"ends": "ring", "potential": "lj", "b": 4, "mass": 1, "M": 5},
    UNITS | DEFECTS | {"ends": "fixed", "M": 4, "b": 2.7},
]


@settings(max_examples=20)
@given(st.sampled_from(KINDS), st.sets(st.integers(0, 59), min_size=1), st.floats(0.05, 1))
def test_a_replica_depends_neither_on_its_companions_nor_on_max_time(chain, chosen, quantile):
    chosen, whole = sorted(chosen), run(chain, 60)
    limit = np.quantile(whole["first_passage_time"], quantile)
    part = compute(cell_of(**chain), chosen, "langevin", max_time=limit)
    times = whole["first_passage_time"][chosen]
    np.testing.assert_array_equal(part["first_passage_time"], np.minimum(times, limit))
    np.testing.assert_array_equal(
        part["break_bond"], whole["break_bond"][chosen] * (times <= limit)
    )


@pytest.mark.parametrize("chain", KINDS)
def test_pausing_and_changing_lanes_changes_nothing(chain):
    cell, rng = cell_of(**chain), np.random.default_rng(0)
    fresh, paused, times, pauses = np.arange(24), [], np.zeros(24), 0
    while len(fresh) or paused:
        rng.shuffle(paused)
        outcome = execute(Task(cell, "langevin", 0, np.inf, fresh, paused, 0, True))
        times[outcome.finished] = outcome.values["first_passage_time"]
        fresh, paused, pauses = outcome.unstarted, outcome.paused, pauses + len(outcome.paused)
    assert pauses > 24
    np.testing.assert_array_equal(times, run(chain, 24)["first_passage_time"])


def test_a_sweep_records_its_steps_whatever_the_chunks(client, store):
    spec = sweep.Sweep(**MORSE | {"mass": [0, 4], "loading_rate": 0.01}, replicas=100)
    ds = sweep.run(spec, store, client=client, chunk=7, progress=False)
    assert_stored(ds, spec)
    assert_same_results(ds, sweep.run(spec, client=client, progress=False))
    # Stored lifetimes rest on these.
    np.testing.assert_allclose(
        ds.time_step.max("replica").squeeze(), 2.0 ** np.array([-3.75, -2.5])
    )
    np.testing.assert_allclose(ds.break_force, 0.8 + 0.01 * ds.first_passage_time)
    table = sweep.compare(ds)
    assert table.reliable.all() and (table.method == "langevin").all()


@pytest.mark.validate
def test_a_killed_run_resumes_to_the_same_bits(spawn, store, tmp_path):
    arguments = MORSE | {"tension": 0.55, "b": 16, "mass": [0, 1], "replicas": 10_000}
    toml = write_toml(tmp_path / "sweep.toml", **arguments)
    process = spawn(*SWEEP, "run", toml, "--store", store, "--workers=1")
    wait_until(lambda: finished_count(store))
    process.send_signal(signal.SIGKILL)
    assert process.wait() == -signal.SIGKILL and finished_count(store) < 20_000
    spec = sweep.Sweep(**arguments)
    assert_stored(sweep.run(spec, store, workers=2, progress=False), spec)


@pytest.mark.parametrize("method", ["langevin", "rare", "auto"])
@pytest.mark.parametrize(("mass", "limit"), [(0, 1), (1e-9, 1), (1e4, 2 * (1e4 / 2) ** 0.5)])
def test_an_unstable_step_is_refused_with_its_limit(method, mass, limit):
    """Two beads have one mode, of stiffness 2."""
    chain = MORSE | {"ends": "open", "M": 2, "tension": 0, "mass": mass, "method": method}
    sweep.Sweep(**chain, dt=0.999 * limit)
    with pytest.raises(ValueError, match=f"unstable.*below {limit:.4g} "):
        sweep.Sweep(**chain, dt=1.001 * limit)


def test_the_limit_is_that_of_the_stretched_bonds():
    chain = reduced(cell_of(**MORSE | DEFECTS))
    B, k = (
        chain.springs.B.toarray(),
        chain.springs.k * chain.bonds.potentials[0].curvature(chain.bonds.rest),
    )
    fastest = np.linalg.eigvalsh(B.T * k @ B)[-1]
    assert time_step.stability_limit(chain) == pytest.approx(2 / fastest)


def test_a_coarse_step_does_not_pass_for_exact(client, caplog):
    row = next(row for row in MORE if row["cell"]["ends"] == "ring")
    spec = sweep.Sweep(**row["cell"], dt=[0.01, 0.09], replicas=8000)
    with caplog.at_level(logging.WARNING):
        table = sweep.compare(sweep.run(spec, client=client, progress=False)).squeeze()
    assert "dt is too coarse" in caplog.text
    assert list(table.reliable) == [True, False] and "too coarse" in table.note.values[1]
    off = abs(table.mean_time / row["mean_time"] - 1)
    assert off[1] > 0.02 and (off < 3 * table.rel_error).all()


@pytest.mark.parametrize(("mass", "dt"), [(0, 0.45), (1, 0.9)])
@pytest.mark.parametrize("potential", ["morse", "lj"])
def test_a_blow_up_is_an_error_and_leaves_no_result(potential, mass, dt):
    chain = MORSE | {"potential": potential, "depth": 9, "tension": 0, "mass": mass, "dt": dt}
    with pytest.raises(FloatingPointError, match=f"a step of {dt} blew up"):
        run(chain, 100)
    with pytest.raises(FloatingPointError, match=f"a step of {dt} blew up"):
        compute(cell_of(**chain), 4, "rare")


def test_a_blow_up_ends_its_cell_alone(client, store):
    chain = MORSE | {"potential": "lj", "depth": 5, "tension": 0, "dt": [0.01, 0.45]}
    with pytest.raises(sweep.RunError, match=r"dt=0.45.*blew up: give a shorter dt"):
        sweep.run(sweep.Sweep(**chain, replicas=50), store, client=client, progress=False)
    assert list((sweep.open(store).status > 0).sum("replica").squeeze()) == [50, 0]


def _decades(low, high):
    return st.floats(low, high).map(lambda x: 10**x)


@settings(max_examples=60)
@given(
    st.sampled_from(["open", "fixed", "ring", "tethered"]),
    st.sampled_from(["morse", "lj"]),
    _decades(-2, 7),
    _decades(-3, 3),
    st.just(0.0) | _decades(-8, 9),
    _decades(-1, 2),
)
def test_the_chosen_step_never_blows_up(ends, potential, depth, b, mass, defect):
    chain = {"ends": ends, "potential": potential, "depth": depth, "b": b, "mass": mass}
    cell = cell_of(**UNITS, **chain, M=4, stiffness={2: defect})
    h = time_step.step_of(reduced(cell))
    assert (
        h < time_step.stability_limit(reduced(cell)) / 3
        and Langevin().bias(cell) <= time_step.PROMISED_BIAS / 2
    )
    times = compute(cell, LANES, "langevin", max_time=2e4 * h)["first_passage_time"]
    assert (times > 0).all() and times.mean() > 5 * h


HALVED = [
    MORSE | {"tension": 1.0, "b": 10},
    MORSE | {"tension": 1.0, "b": 10, "mass": 100},
    MORSE | {"ends": "ring", "potential": "lj", "b": 3},
    MORSE | {"tension": 0, "loading_rate": 0.01},  # from 13 kT
    UNITS | {"ends": "open", "M": 4, "b": 2, "mass": 0.3},
    UNITS | {"ends": "open", "M": 30, "b": 1},
]


@pytest.mark.validate
@pytest.mark.parametrize("chain", HALVED)
def test_halving_the_chosen_step(chain):
    replicas = 20_000 if "loading_rate" in chain else 700_000
    whole, error = mean_of(chain, replicas)
    half, other = mean_of(chain | {"dt": step_of(chain) / 2}, replicas)
    change, error = whole / half - 1, np.hypot(error, other)
    print(f"\nhalving the step: {change:+.2%} +- {error:.2%}: {row_name({'cell': chain})}", end=" ")
    assert abs(change) < time_step.PROMISED_BIAS and error < 0.002


@pytest.mark.validate
def test_lammps_finds_the_same_lifetimes():
    pytest.importorskip("lammps")
    from benchmarks.anharmonic_baselines import Lammps

    chain = MORSE | {"tension": 1.0, "mass": 1}
    theirs = Lammps(4000, 3, 14, 1.0, 1, 0.05).lifetimes(12)
    ours = run(chain, 100_000)["first_passage_time"]
    error = stats.sem(theirs) / theirs.mean()
    print(f"\nLAMMPS: {theirs.mean() / ours.mean() - 1:+.2%} +- {error:.2%}", end=" ")
    assert abs(theirs.mean() / ours.mean() - 1) < 4 * error
    assert stats.ks_2samp(theirs, ours).pvalue > 1e-4

"""Unlike bonds, tables, flow and b="auto", against independent values."""

import math

import numpy as np
import pytest
from scipy import stats

import sweep
from sweep import Bond
from sweep._bonds import auto_b
from sweep._methods.interface.estimate import pooled
from sweep._methods.rates.anharmonic import settings
from sweep._methods.rates.anharmonic.method import AnharmonicRate
from sweep._methods.rates.slow_ramp.method import SlowRamp
from sweep._model import canonical
from sweep._model.springs import bond_count
from sweep.theory._dispatch import refined_theory
from tests.support import assert_matches, cell_of, compute
from tests.support.bonds import REFERENCE, by_auto, exact_time, name_of, table_of, wells
from tests.support.rates import frequencies, log_rates, paired, until_met

(PULLED,) = (row for row in REFERENCE if "speed" in row["cell"])
STEADY = [row for row in REFERENCE if row is not PULLED]
COSTLY = [row for row in STEADY if name_of(row).endswith(("barrier", "stiffening"))]
UNITS = {"zeta": 1, "kT": 1}
ROUNDED = 5e-5  # a row's probability of 0 may be as much

validate = pytest.mark.validate


@pytest.mark.parametrize(
    "row",
    [pytest.param(row, marks=[pytest.mark.slow] if row in COSTLY else []) for row in STEADY],
    ids=name_of,
)
def test_auto_gives_the_reference_rows(row):
    found, _ = by_auto(cell_of(**row["cell"]), 0.04)
    assert found.reliable
    p, (frequency, _) = np.array(row.get("bond_probability", [1])), frequencies(found)
    error = np.sqrt((p * (1 - p) + ROUNDED) / found.bond_counts.sum())
    assert_matches(row, np.exp(found.log_mean), found.rel_error, frequency, error)


@validate
@pytest.mark.parametrize("row", STEADY, ids=name_of)
def test_auto_gives_the_reference_rows_at_half_a_percent(row):
    ds = sweep.run(sweep.Sweep(**row["cell"], rtol=0.005), progress=False)
    found = sweep.compare(ds).isel(M=0)
    mean, error, p = found.mean_time.item(), found.rel_error.item(), row.get("bond_probability", 1)
    off = mean / row["mean_time"] - 1
    print(f"\n{found.method.item()} {name_of(row)}: {off:+.2%} +- {error:.2%}", end=" ")
    assert found.reliable and error <= 0.005
    spread = np.sqrt((np.multiply(p, np.subtract(1, p)) + ROUNDED) / found.bond_count.sum().item())
    assert_matches(row, mean, error, found.bond_frequency.values, spread)


@pytest.mark.parametrize("replicas", [2000, pytest.param(200_000, marks=validate)])
def test_langevin_gives_the_chain_that_a_cantilever_pulls(replicas):
    values = compute(cell_of(**PULLED["cell"]), replicas, "langevin")
    times, p = values["first_passage_time"], np.array(PULLED["bond_probability"])
    error = stats.sem(times) / times.mean()
    print(f"\ncantilever: {times.mean() / PULLED['mean_time'] - 1:+.2%} +- {error:.2%}", end=" ")
    frequency = np.bincount(values["break_bond"] - 1, minlength=5) / replicas
    assert frequency[4] == 0
    own = PULLED | {"bond_probability": p[:4]}
    spread = np.sqrt(p * (1 - p) * (1 / replicas + 1 / 20_000))[:4]
    assert_matches(own, times.mean(), error, frequency[:4], spread)
    width_error = np.sqrt((stats.kurtosis(times) + 2) / 4 * (1 / replicas + 1 / 20_000))
    assert abs(times.std() / PULLED["std_time"] - 1) < 4 * width_error


@pytest.mark.parametrize("run", ["test", pytest.param("validate", marks=validate)])
def test_the_refined_theory_follows_the_reference_rows(run):
    rows = STEADY  # the other is too fast a ramp for any theory
    off = np.array(
        [sweep.theory.mean_time(**r["cell"], refined=True) / r["mean_time"] for r in rows]
    )
    off, high = np.abs(off - 1), np.array([sweep.theory.barrier(**r["cell"]) > 7 for r in rows])
    print(f"\nrefined theory: worst {off[high].max():.2%} from 7 kT, and {off.max():.1%} in all")
    assert high.sum() == 15 and off[high].max() < 0.01 and off.max() < 0.21


@validate
@pytest.mark.parametrize(
    "chain",
    [{"ends": "open", "M": 16, "flow": 0.03}, {"ends": "tethered", "M": 10, "tension": 0.8}],
    ids=["flow", "tension"],
)
def test_both_theories_follow_a_weak_bond_far_from_the_ends(chain):
    weak = {"middle": Bond.morse(50, alpha=0.12)}
    chain = chain | UNITS | {"potential": Bond.morse(60, 1), "bonds": weak}
    found = until_met(cell_of(**chain), 0.005, method=AnharmonicRate())
    langer, refined = (
        sweep.theory.mean_time(**chain, refined=refined) / np.exp(found.log_mean) - 1
        for refined in (False, True)
    )
    print(f"\nover rare, a weak middle bond: Langer {langer:+.1%}, refined {refined:+.1%}", end=" ")
    assert abs(langer) < 0.035 and abs(refined) < 0.11


def test_the_error_of_a_long_step_on_a_sharp_top_is_counted():
    (row,) = (row for row in STEADY if name_of(row) == "tethered M=1 barrier")
    cell, rare = cell_of(**row["cell"], dt=0.05), AnharmonicRate()
    log_rate, error = pooled(log_rates(cell, 100_000))
    assert 4 * error < -log_rate - np.log(row["mean_time"]) < rare.bias(cell)


def log_time(chain, method, count):
    """The logarithm of the mean time, or of 1 / rate, and its standard error."""
    if method == "rare":
        log_rate, error = pooled(log_rates(cell_of(**UNITS, **chain), count))
        return -log_rate, error
    times = compute(cell_of(**UNITS, **chain), count, method)["first_passage_time"]
    return np.log(times.mean()), stats.sem(times) / times.mean()


LOW, HIGH = Bond.morse(14, 1, b=12), Bond.morse(140, 1, b=50)


@pytest.mark.parametrize(
    ("method", "bond", "chain", "count", "most"),
    [
        ("langevin", LOW, {"tension": 0.9}, 20_000, 0.03),
        ("rare", HIGH, {"tension": 1.7, "mass": 30}, 100_000, 0.03),
        pytest.param("langevin", LOW, {"tension": 0.9}, 2_500_000, 0.003, marks=validate),
        pytest.param(
            "langevin", LOW, {"tension": 0.9, "mass": 2}, 2_500_000, 0.003, marks=validate
        ),
        pytest.param("rare", HIGH, {"tension": 1.7}, 6_000_000, 0.003, marks=validate),
        pytest.param("rare", HIGH, {"tension": 1.7, "mass": 30}, 10_000_000, 0.003, marks=validate),
    ],
    ids=str,
)
def test_a_table_of_a_morse_bond_gives_its_results(method, bond, chain, count, most):
    chain = chain | {"ends": "tethered", "M": 2}
    table = table_of(bond, -0.6 * bond.depth**0.5 - 5, bond.b, b=bond.b * (1 - 1e-7))
    (ours, a), (theirs, b) = (
        log_time(chain | {"potential": p}, method, count) for p in (table, bond)
    )
    print(f"\ntable over Morse, {method} {chain}: {ours - theirs:+.3%} +- {np.hypot(a, b):.3%}")
    assert abs(ours - theirs) < most and 3 * np.hypot(a, b) < most


MECHANOPHORE = {"potential": Bond.morse(60, 1), "bonds": {"middle": Bond.lennard_jones(50, 2)}}
AUTO = {
    "one bond": {"ends": "tethered", "M": 1, "potential": Bond.morse(60, 1), "tension": 1},
    "little tension": {"ends": "open", "M": 8, "potential": Bond.morse(30, 1), "tension": 0.1},
    "long": {"ends": "open", "M": 200, "potential": Bond.morse(140, 1), "tension": 2},
    "flow": MECHANOPHORE | {"ends": "open", "M": 20, "flow": 0.02},
    "closed": {"ends": "fixed", "M": 300, "potential": Bond.morse(140, 1), "tension": 2.5},
    "table": {
        "ends": "open",
        "M": 4,
        "potential": table_of(Bond.morse(60, 1), -8, 80, b="auto"),
        "tension": 1,
    },
    "slow ramp": MECHANOPHORE | {"ends": "tethered", "M": 5, "loading_rate": 1e-9},
}


@pytest.fixture
def with_drops(monkeypatch):
    """A function that gives a chain's cell with b="auto", and that with twice the drop."""

    def cells(chain):
        usual, bonds = cell_of(**UNITS, **chain), bond_count(chain["ends"], chain["M"])
        with monkeypatch.context() as patch:
            patch.setattr(auto_b, "DROP_PAST_TOP", 2 * auto_b.DROP_PAST_TOP + math.log(bonds))
            canonical._with_b_chosen.cache_clear()
            further = cell_of(**UNITS, **chain)
        canonical._with_b_chosen.cache_clear()
        assert further.b > 1.05 * usual.b
        return usual, further

    return cells


@pytest.mark.parametrize("name", AUTO)
def test_twice_the_drop_changes_nothing_in_theory(name, with_drops):
    usual, further = map(refined_theory, cells := with_drops(AUTO[name]))
    if cells[0].kind.ramped:
        assert further.mean_force == pytest.approx(usual.mean_force, rel=2e-4)
    else:
        assert further.log_rate == pytest.approx(usual.log_rate, abs=2e-3)


def test_twice_the_drop_changes_nothing_by_quadrature(with_drops):
    energy = AUTO["one bond"]["potential"].energy
    usual, further = (exact_time(energy, 1, -10, 1, c.b) for c in with_drops(AUTO["one bond"]))
    assert 0 < further / usual - 1 < 1e-4


@validate
@pytest.mark.parametrize(("name", "mass"), [("one bond", 0), ("flow", 30), ("table", 3)])
def test_twice_the_drop_changes_no_rate(name, mass, with_drops, monkeypatch):
    monkeypatch.setattr(settings, "_LOST", np.inf)  # every run goes on to b
    settings.settings_for.cache_clear()
    cells = with_drops(AUTO[name] | {"mass": mass})
    change, error = paired(*(log_rates(cell, 1_000_000) for cell in cells))
    settings.settings_for.cache_clear()
    print(f"\ntwice the drop, {name}: {change:+.3%} +- {error:.3%}", end=" ")
    assert abs(change) < 0.002 and 3 * error < 0.002


@validate
def test_twice_the_drop_changes_no_force(with_drops):
    cells = with_drops(AUTO["slow ramp"])
    usual, further = (until_met(cell, 3e-4, method=SlowRamp()).force for cell in cells)
    off, error = further.mean / usual.mean - 1, np.hypot(usual.error, further.error) / usual.mean
    print(f"\ntwice the drop, a slow ramp's force: {off:+.3%} +- {error:.3%}", end=" ")
    assert abs(off) < 0.002 and 3 * error < 0.002


# The heights of top, well, top and end, and whether a rate can give the mean time.
TWO_WELLS = {
    "a deeper well before the top": ((6, -6, 10, 0), True),
    "a deeper well, and a lower top": ((8, -9, 7, -3), True),
    "a shelf on the way up": ((9, 6, 17, 6), True),
    "a shallow well between two tops": ((16, 13, 16, 5), True),
    "a shallow well beyond the top": ((17, 2, 5, -5), True),
    "two waits of one length": ((14, -1, 13, 3), False),
    "a long wait beyond the top": ((17, -9, 7, -3), False),
    "a slow start": ((12, -5, 9, 0), False),
}


def two_wells(heights):
    e, energy = np.linspace(-7, 24, 311), wells(*heights)
    tilt = 0.75  # so that the first well of the curve itself is its lowest
    return Bond.table(e, energy(e) + tilt * e), tilt, energy


@pytest.mark.parametrize("rtol", [0.03, pytest.param(0.005, marks=validate)])
@pytest.mark.parametrize("name", TWO_WELLS)
def test_a_second_well_gives_the_right_time_or_is_not_reliable(name, rtol):
    heights, by_rate = TWO_WELLS[name]
    bond, tilt, energy = two_wells(heights)
    cell = cell_of(**UNITS, ends="tethered", M=1, potential=bond, tension=tilt)
    rare = AnharmonicRate()
    assert "second well" in refined_theory(cell).note
    expected = exact_time(energy, 0, -7, 0, 24)
    assert np.exp(refined_theory(cell).log_time) * cell.time_unit == pytest.approx(
        expected, rel=0.01
    )
    found = until_met(cell, rtol if by_rate else 0.2, method=rare)
    off = np.exp(found.log_mean) / expected - 1
    print(f"\n{name}: {off:+.2%} +- {found.rel_error:.2%}, reliable: {found.reliable}", end=" ")
    assert found.reliable == by_rate
    assert abs(off) < 4 * found.rel_error or not found.reliable


LINKERS = dict.fromkeys((1, 4), Bond.hooke(0.05, math.inf))
WITHIN_REACH = {
    "two wells": {"M": 4, "potential": two_wells((3, -3, 7, -3))[0], "tension": 0.75},
    "two wells and mass": {
        "M": 3,
        "potential": two_wells((4, 2, 10, 0))[0],
        "tension": 0.75,
        "mass": 3,
    },
    "flow": {"M": 12, "potential": Bond.morse(30, 1), "flow": 0.056},
    "linkers": {
        "ends": "tethered",
        "M": 4,
        "potential": Bond.morse(30, 1),
        "bonds": LINKERS,
        "tension": 0.9,
    },
}


@validate
@pytest.mark.parametrize("name", WITHIN_REACH)
def test_rare_agrees_with_langevin(name):
    chain = {"ends": "open"} | WITHIN_REACH[name]
    found = until_met(cell_of(**UNITS, **chain), 0.01, method=AnharmonicRate())
    direct, error = log_time(chain, "langevin", 10_000)
    off, error = found.log_mean - direct, np.hypot(error, found.rel_error)
    print(f"\nrare over langevin, {name}: {off:+.2%} +- {error:.2%}", end=", ")
    print(f"reliable: {found.reliable}", end=" ")
    assert abs(off) < 4 * error
    if name == "two wells":  # every bond changes wells on the way, which the rate leaves out
        assert not found.reliable
    else:
        assert error < 0.03

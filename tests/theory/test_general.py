"""The theory of anharmonic bonds and inertia, against reference values and dense solutions."""

import numpy as np
import pytest
from scipy import integrate, optimize, stats

import sweep
from sweep import theory
from sweep._model.chain import reduced
from sweep._model.ramp import reduced_ramp
from sweep.theory._core.lifetimes import at_rate
from sweep.theory._dispatch import paper_theory, refined_theory, rough_log_time
from tests.support import MORE, cell_of, compute, row_name

ROWS = [row for row in MORE if not cell_of(**row["cell"]).kind.gaussian]
ENDS = ["open", "tethered", "fixed", "ring"]
UNITS = {"kappa": 1, "zeta": 1}
MORSE = {"potential": "morse", "depth": 60, "b": 50, "tension": 1.2, **UNITS}


@pytest.mark.parametrize("row", ROWS, ids=row_name)
def test_against_reference(row):
    cell = cell_of(**row["cell"])
    assert abs(rough_log_time(cell) - np.log(row["mean_time"])) < np.log(1.6)
    found = refined_theory(cell)
    if cell.kind.ramped:  # all three break as their barrier vanishes
        assert np.isnan(found.log_time) and "too fast" in found.note
        return
    allowed = 0.035 if cell.tension and theory.barrier(**row["cell"]) > 7 else 0.11
    allowed = {("tethered", 30): 0.2, ("ring", 10): 0.45}.get((cell.ends, cell.M), allowed)
    assert np.exp(found.log_time) == pytest.approx(row["mean_time"], rel=allowed)
    np.testing.assert_allclose(found.bond_probability, row.get("bond_probability", 1), atol=0.04)
    if row["source"] == "quadrature":
        assert np.exp(-found.log_rate) == pytest.approx(row["mean_time"], rel=2e-3)


def stationary_point(chain, bond, guess):
    """Extensions at which all bonds carry one tension, with `bond` starting from `guess`."""
    U, k = chain.bonds.potentials[0], chain.springs.k

    def unbalanced(e):
        f = k * U.force(e)
        if chain.springs.closed:
            return np.append(np.diff(f), (e - chain.bonds.rest).sum())
        return f - chain.tension

    start = chain.bonds.rest - chain.springs.closed * (guess - chain.bonds.rest[bond]) / (
        len(k) - 1
    )
    start[bond] = guess
    found = optimize.root(unbalanced, start, tol=1e-12)
    assert abs(found.fun).max() < 1e-9
    return found.x


@pytest.mark.parametrize("ends", ENDS)
@pytest.mark.parametrize(("potential", "b", "mass"), [("morse", 40, 0), ("lj", 36, 5)])
def test_langers_formula_against_dense_hessians(ends, potential, b, mass):
    arguments = MORSE | {"ends": ends, "M": 14, "potential": potential, "b": b, "mass": mass}
    arguments |= {"tension": 2.2, "stiffness": {2: 0.97, 5: 1.05}}
    chain = reduced(cell_of(**arguments))
    U, k, B = chain.bonds.potentials[0], chain.springs.k, chain.springs.B.toarray()

    def energy(e):
        return (k * U.energy(e) - chain.tension * e).sum()

    def eigenvalues(e):
        values = np.linalg.eigvalsh(B.T * (k * U.curvature(e)) @ B)
        return values[abs(values) > 1e-9]

    barriers, rates = [], []
    for bond in range(len(k)):
        saddle = stationary_point(chain, bond, 2.2 * U.inflection)
        values = eigenvalues(saddle)
        assert values[0] < 0 < values[1] and saddle[bond] < b
        growth = np.roots([mass, 1, values[0]]).max()
        barriers.append(energy(saddle) - energy(chain.bonds.rest))
        ratio = eigenvalues(chain.bonds.rest).prod() / -values.prod()
        rates.append(growth / (2 * np.pi) * np.sqrt(ratio) * np.exp(-barriers[-1]))
    assert theory.barrier(**arguments) == pytest.approx(min(barriers), rel=1e-5)
    assert theory.mean_time(**arguments) == pytest.approx(1 / sum(rates), rel=3e-3)
    np.testing.assert_allclose(theory.bond_probability(**arguments), rates / sum(rates), atol=1e-3)


@pytest.mark.parametrize("ends", ["open", "tethered"])
@pytest.mark.parametrize(("tension", "b", "mass"), [(1.2, 50, 0), (0, 40, 30), (1.2, 9, 2)])
def test_the_uniform_formula_against_its_equations_solved_plainly(ends, tension, b, mass):
    cell = cell_of(**MORSE | {"ends": ends, "M": 6, "tension": tension, "b": b, "mass": mass})
    cell = cell._replace(stiffness=((2, 0.97),), threshold=((4, 0.98),))
    chain = reduced(cell)
    U, k, B = chain.bonds.potentials[0], chain.springs.k, chain.springs.B.toarray()

    def mu(bond, curvature):
        K = k * U.curvature(chain.bonds.rest)
        K[bond] = -curvature
        return -np.linalg.eigvalsh(B.T * K @ B)[0]

    rates = []
    for bond, (rest, gap) in enumerate(zip(chain.bonds.rest, chain.gaps[0], strict=True)):
        e = rest + np.r_[np.linspace(-10, 0, 2000, endpoint=False), np.linspace(0, gap, 20_001)]
        V = k[bond] * U.energy(e) - tension * e
        behind = integrate.cumulative_trapezoid(np.exp(-V), e, initial=0)[2000:]
        e, w = e[2000:], np.exp(V[2000:])
        whole = np.trapezoid(w, e)
        spread = np.trapezoid(w * (e - np.trapezoid(w * e, e) / whole) ** 2, e) / whole
        inertia = 2 / (1 + np.sqrt(1 + 4 * mass * mu(bond, 2 * np.pi * (w.max() / whole) ** 2)))
        rates.append(mu(bond, 1 / spread) * spread * inertia / np.trapezoid(w * behind, e))
    found = refined_theory(cell)
    assert found.log_rate == pytest.approx(np.log(sum(rates)), abs=3e-3)
    np.testing.assert_allclose(found.settled_probability, rates / sum(rates), atol=5e-4)


@pytest.mark.parametrize("ends", ENDS)
def test_a_high_anharmonic_barrier_gives_langers_formula(ends):
    chain = MORSE | {"ends": ends, "M": 40, "depth": 6000, "b": 300, "tension": 20, "mass": 3}
    langer, uniform = (theory.log_mean_time(**chain, refined=r) for r in (False, True))
    assert langer > 300 and uniform == pytest.approx(langer, abs=0.02)
    assert not refined_theory(cell_of(**chain)).note


def test_far_from_the_ends_of_a_long_chain():
    """There mu = 4 k^2 / (k_w + 2 k), and Morse's rest and top are known in closed form."""
    a, root = np.sqrt(1 / 120), np.sqrt(1 - 4 * 1.2 * np.sqrt(1 / 120))
    x = np.array([1 + root, 1 - root]) / 2
    (well, top), V = abs(x * (2 * x - 1)), 60 * (1 - x) ** 2 + 1.2 * np.log(x) / a
    rate = 4 * top**2 / (well + 2 * top) / (2 * np.pi) * np.sqrt(well / top) * np.exp(V[0] - V[1])
    found = paper_theory(cell_of(**MORSE, ends="open", M=3000))
    assert found.bond_probability[1500] * np.exp(found.log_rate) == pytest.approx(rate, rel=1e-3)


@pytest.mark.parametrize(("ends", "M"), [(ends, 5) for ends in ENDS] + [("fixed", 1)])
@pytest.mark.parametrize("refined", [False, True])
def test_hookean_bonds_go_from_the_papers_rate_to_rices(ends, M, refined):
    chain = {"ends": ends, "M": M, "b": 30, "tension": 0.02, "stiffness": {2: 1.001}, **UNITS}
    light, heavy = theory.log_mean_time(**chain, mass=[1e-14, 100], refined=refined)
    assert light == pytest.approx(theory.log_mean_time(**chain, refined=refined), abs=5e-3)
    model = reduced(cell_of(**chain))
    springs, boundaries = model.springs, stats.norm(scale=np.sqrt(model.springs.variance))
    speed = np.sqrt(springs.diffusion / (2 * np.pi * 100))
    rice = np.logaddexp.reduce(
        (boundaries.logpdf(model.gaps) + np.log(speed))[model.multiplicity() > 0]
    )
    assert heavy == pytest.approx(-rice, abs=5e-3)


def test_a_closed_chain_has_its_own_barrier():
    """With b short of the top, the three others share the length that the one bond takes."""
    arguments = MORSE | {"ends": "fixed", "M": 3, "b": 8}
    chain = reduced(cell_of(**arguments))
    U, rest = chain.bonds.potentials[0], chain.bonds.rest[0]
    exact = U.energy(8) + 3 * U.energy(rest - (8 - rest) / 3) - 4 * U.energy(rest)
    assert theory.barrier(**arguments) == pytest.approx(exact, rel=1e-6)
    assert exact > 1.5 * theory.barrier(**arguments | {"ends": "open"})
    assert "short of the barrier's top" in refined_theory(cell_of(**arguments)).note


def test_a_broken_bond_may_stall_short_of_b():
    """It rests near the slack of the whole chain, about 70, and must then squeeze the others."""
    chain = MORSE | {"ends": "ring", "M": 20, "tension": 2.3}
    near, far = cell_of(**chain | {"b": 50}), cell_of(**chain | {"b": 110})
    assert not np.isnan(refined_theory(near).log_time)
    for found in (refined_theory(far), paper_theory(far)):
        assert np.isnan(found.log_time) and "lower b" in found.note
    assert rough_log_time(near) + 20 < rough_log_time(far) < 200
    assert 0 < rough_log_time(far) - theory.barrier(**chain | {"b": 110}) < 10


def test_a_short_closed_chain_breaks_only_once_the_wall_has_made_room():
    cell = cell_of(**MORSE | {"ends": "fixed", "M": 2, "tension": 0, "b": 60}, speed=1e-6)
    assert "too little slack" in refined_theory(cell).note
    assert np.exp(rough_log_time(cell)) == pytest.approx(60 / 1e-6, rel=0.2)


def test_a_long_chain_that_breaks_before_it_feels_the_ramp_is_not_planned_to_wait_for_it():
    """The tension takes 200,000 to spread along it, and a bond breaks within a few hundred."""
    chain = {"ends": "tethered", "M": 700, "potential": "lj", "depth": 6.658, "b": 14.6}
    cell = cell_of(**UNITS, **chain, tension=0.2308, loading_rate=6.25e-10)
    simulated = compute(cell, 32, "langevin")["first_passage_time"].mean()
    assert abs(rough_log_time(cell) - np.log(simulated)) < np.log(5)


def test_without_a_saddle_langers_value_is_nan_and_says_so(caplog):
    chain = MORSE | {"ends": "open", "M": 4, "tension": 0, "b": 80}
    assert np.isnan(theory.mean_time(**chain | {"M": [4, 5]})).all()
    assert len(caplog.messages) == 1 and "needs a saddle" in caplog.text
    assert np.isnan(theory.bond_probability(**chain)).all()
    assert np.isnan(theory.survival([0, 5], **chain)).all()
    assert np.isfinite(theory.mean_time(**chain, refined=True))


def test_weak_friction_is_noted():
    chain = MORSE | {"ends": "tethered", "M": 1}
    assert "friction" in refined_theory(cell_of(**chain, mass=1e5)).note
    assert not refined_theory(cell_of(**chain, mass=1)).note


def test_the_thermalisation_grows_with_length_and_mass():
    def thermalisation(M, mass):
        return refined_theory(cell_of(**MORSE, ends="open", M=M, mass=mass)).thermalisation_time

    assert (
        300**2 / np.pi**2 < thermalisation(300, 0) < 300**2
    )  # a few of the slowest relaxation times
    assert 5e3 < thermalisation(3, 1e3) < 2e4  # the temperature is 1 - exp(-t / mass)


def test_the_thermalisation_at_another_rate():
    found = refined_theory(cell_of(**MORSE | {"ends": "open", "M": 100, "depth": 22, "b": 25}))
    doubled = at_rate(found, found.log_rate + np.log(2))
    times = np.geomspace(1e-3, 40 * np.exp(found.log_time), 4000)
    later = doubled.survival(times + found.slide_in_rate)  # a measured rate leaves the slide out
    np.testing.assert_allclose(later, found.survival(times) ** 2, atol=1e-4)
    mean = np.trapezoid(found.survival(times) ** 2, times) + found.slide_in_rate
    assert np.exp(doubled.log_time) == pytest.approx(mean, rel=2e-3)


@pytest.mark.parametrize("ends", ["tethered", "fixed"])
@pytest.mark.parametrize("refined", [False, True])
def test_a_slow_ramp_integrates_the_rate(ends, refined):
    still = MORSE | {"ends": ends, "M": 30, "b": 30, "mass": 2, "stiffness": {3: 0.98}}
    still["tension"] = 1.7 if ends == "fixed" else 1.2  # so that the saddle is short of b
    ramp = {"speed": 1e-7} if ends == "fixed" else {"loading_rate": 1e-9}
    cell = cell_of(**still, **ramp)
    predict, chain = refined_theory if refined else paper_theory, reduced(cell)
    found = predict(cell)
    knots = np.linspace(0, np.exp(found.log_time) + 5 * found.std_time, 12)
    logs = [
        predict(cell_of(**still | {"tension": f})).log_rate
        for f in reduced_ramp(chain).force_at(knots)
    ]
    times = np.linspace(0, knots[-1], 4000)
    rates = np.exp(np.polynomial.Chebyshev.fit(knots, logs, 7)(times))
    whole = np.exp(-integrate.cumulative_trapezoid(rates, times, initial=0))
    assert np.exp(found.log_time) == pytest.approx(np.trapezoid(whole, times), rel=1e-3)
    force = np.trapezoid(whole * rates * reduced_ramp(chain).force_at(times), times)
    assert theory.mean_force(**still, **ramp, refined=refined) == pytest.approx(force, rel=1e-3)
    np.testing.assert_allclose(found.survival(times), whole, atol=3e-3)


@pytest.mark.parametrize("bond", [MORSE, {"b": 6, "mass": 1, **UNITS}], ids=["morse", "hooke"])
@pytest.mark.parametrize("refined", [False, True])
def test_the_slowest_ramp_is_no_ramp(bond, refined):
    chain = bond | {"ends": "open", "M": 4, "refined": refined}
    still, slow = theory.log_mean_time(**chain, loading_rate=[0, 1e-100])
    assert slow == pytest.approx(still, abs=1e-3)


@pytest.mark.validate
@pytest.mark.parametrize(
    "chain",
    [
        MORSE | {"ends": "tethered", "M": 3, "b": 30, "tension": 1.5, "loading_rate": 1e-4},
        MORSE | {"ends": "open", "M": 8, "b": 30, "tension": 1.5, "loading_rate": 1e-4, "mass": 4},
        MORSE | {"ends": "fixed", "M": 20, "b": 24, "tension": 1.9, "speed": 3e-3},
        MORSE | {"ends": "ring", "M": 40, "b": 24, "tension": 2.2},
        UNITS | {"ends": "fixed", "M": 4, "b": 6, "mass": 2, "speed": 3e-3},
        UNITS | {"ends": "ring", "M": 4, "b": 3.5, "mass": 10},
    ],
    ids=lambda chain: row_name({"cell": chain}),
)
def test_slow_ramps_and_closed_chains_against_simulation(chain):
    """The reference values have no slow ramp of these chains, and few closed ones."""
    cell = cell_of(**chain)
    times = compute(cell, 3000, "langevin")["first_passage_time"]
    ratio = np.exp(refined_theory(cell).log_time) / times.mean()
    error = times.std() / times.mean() / np.sqrt(len(times))
    print(f"{row_name({'cell': chain})}: refined theory / langevin = {ratio:.3f} +- {error:.3f}")
    assert abs(ratio - 1) < (0.03 if cell.kind.ramped else 0.15) + 4 * error


LAGGING = MORSE | {"M": 20, "depth": 400, "b": 60, "tension": 5, "mass": 30}


def test_a_chain_whose_tension_lags_the_ramp_lasts_longer():
    """Langer's theory leaves the lag out. At so low a barrier, either is a few per cent off."""
    chain = LAGGING | {"ends": "tethered", "M": 40, "loading_rate": 5e-5}
    times = compute(cell_of(**chain), 200, "langevin")["first_passage_time"]
    without, with_lag = (theory.mean_time(**chain, refined=r) for r in (False, True))
    assert without / times.mean() < 0.93
    assert abs(with_lag - times.mean()) < 0.025 * times.mean() + 4 * stats.sem(times)


def test_an_unbreakable_bond_takes_no_share_under_a_ramp_that_lags():
    cantilever = {"last": sweep.Bond.hooke(0.01, np.inf)}
    cell = cell_of(**MORSE | {"ends": "fixed", "M": 3, "bonds": cantilever, "speed": 1e-2})
    times, found = compute(cell, 300, "langevin")["first_passage_time"], refined_theory(cell)
    assert found.drag_lag > 0 and found.bond_probability[-1] == 0
    assert abs(np.exp(found.log_time) - times.mean()) < 0.03 * times.mean() + 4 * stats.sem(times)


def test_the_bonds_near_a_moving_wall_lead_the_ramp_and_break_more_often():
    cell = cell_of(**LAGGING | {"ends": "fixed", "speed": 6e-3})
    bonds = compute(cell, 600, "langevin")["break_bond"]
    chances, error = refined_theory(cell).bond_probability, stats.sem(bonds)
    numbers = np.arange(1, len(chances) + 1)
    assert bonds.mean() - numbers.mean() > 6 * error
    assert abs(chances @ numbers - bonds.mean()) < 4 * error


@pytest.mark.parametrize("zeta", [1e-3, 1e-4])
def test_the_planned_lifetime_holds_at_very_weak_friction(zeta):
    chain = {"ends": "tethered", "M": 3, "kappa": 1, "potential": "morse", "depth": 20, "b": 25}
    chain |= {"tension": 0.8, "mass": 1, "zeta": zeta}
    times = compute(cell_of(**chain), 32, "langevin")["first_passage_time"]
    (planned,) = sweep.plan(sweep.Sweep(**chain)).cells
    assert abs(planned.log_mean_time - np.log(times.mean())) < np.log(2)  # 4 standard errors

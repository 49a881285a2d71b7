"""Each unit is read rightly, or refused with a spelling. Expected sizes are SciPy's constants."""

import json
import math
import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pint
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy import constants as c

import sweep
from sweep import Bond
from sweep._spec.files import read_sweep
from sweep._units import dimensions
from sweep._units.quantities import to_si
from tests.support import ROOT

Q = pint.Quantity
HARTREE, BOHR = (c.value(name) for name in ("Hartree energy", "Bohr radius"))
CHAIN = {"ends": "open", "M": 4, "kappa": "8 N/m", "b": "1 Å", "zeta": "2e-8 pN s/nm"}
CHAIN |= {"temperature": "300 K"}
SCAN = ROOT / "examples/data/ethane.dat"

SPELLINGS = {
    dimensions.LENGTH: {
        **dict.fromkeys(["2 \u00c5", "2\u212b", "2 A", "2 Angstroms", "2 ang", " 0.2nm "], 2e-10),
        **dict.fromkeys(["2 \u00b5m", "2 \u03bcm", "2 um", "2e3 nanometers"], 2e-6),
        **dict.fromkeys(["2 bohr", "2 Bohr", "2 a0"], 2 * BOHR),
    },
    dimensions.TIME: {"5 \u00b5s": 5e-6, "5 fs": 5e-15, "2 min": 120, "inf s": math.inf},
    dimensions.ENERGY: {
        **dict.fromkeys(["3 eV", "3eV", "3 ev", "3e3 meV"], 3 * c.eV),
        **dict.fromkeys(["0.1 hartree", "0.1 Hartree", "0.1 Ha", "0.1 Eh"], 0.1 * HARTREE),
        **dict.fromkeys(["4 kJ/mol", "4 KJ/mol", "4 kJ mol-1", "4 kJ·mol⁻¹"], 4e3 / c.N_A),
        "88 kcal per mole": 88e3 * c.calorie / c.N_A,
        **dict.fromkeys(["4.1 pN*nm", "4.1 pN.nm", "4.1e-21 Nm"], 4.1e-21),
        "120 K k_B": 120 * c.k,
        "350 cm-1": 350e2 * c.h * c.c,
        "2 mHa": 2e-3 * HARTREE,
    },
    dimensions.MASS: dict.fromkeys(
        ["14 amu", "14 Da", "14 u", "0.014 kDa", "14 g/mol"], 14 * c.m_u
    ),
    dimensions.TEMPERATURE: {
        **dict.fromkeys(["25 degC", "25 °C", "25°C", "25 \u2103", "77 degF", "298.15 K"], 298.15),
        **dict.fromkeys(["25 celsius", "25 Celsius"], 298.15),
    },
    dimensions.INVERSE_LENGTH: dict.fromkeys(
        ["1.9 per angstrom", "1.9/Å", "1.9 1/A", "1.9 Å^-1", "1.9 Å⁻¹", "19 nm**(-1)"], 1.9e10
    ),
    dimensions.STIFFNESS: dict.fromkeys(
        [
            "3 kJ/mol/nm^2",
            "3 kJ mol-1 nm-2",
            "3 kJ/(mol nm²)",
            "3 kJ/(mol*nm**2)",
            "0.03 kJ/mol/A2",
        ],
        3e21 / c.N_A,
    ),
    dimensions.FORCE: {
        "\u22122 nN": -2e-9,
        **dict.fromkeys(["1 kcal/mol/Å", "1 Kcal/mole-Angstrom"], 1e13 * c.calorie / c.N_A),
    },
    dimensions.FRICTION: {
        "0.14 g/mol/fs": 0.14e12 / c.N_A,
        **dict.fromkeys(["2e-8 pN s/nm", "2e-8 pNs/nm", "2e-11 Ns/m"], 2e-11),
    },
}


@pytest.mark.parametrize("dimension", SPELLINGS, ids=lambda dimension: dimension.noun)
def test_what_people_type(dimension):
    for text, size in SPELLINGS[dimension].items():
        assert to_si(text, dimension) == pytest.approx(size, rel=1e-8, abs=0), text


@pytest.mark.parametrize("dimension", dimensions.BY_SYMBOL.values(), ids=lambda d: d.noun)
def test_every_unit_that_is_shown_has_pints_size(dimension):
    assert to_si(dimension.example, dimension) > 0
    for unit in dimension.units:
        assert to_si(f"1 {unit.symbol}", dimension) == pytest.approx(unit.size, rel=1e-8, abs=0)


@pytest.mark.parametrize(
    ("typed", "message"),
    [
        ({"b": "2 au"}, "b: .*bohr or hartree"),
        ({"b": "2 a.u."}, "b: .*bohr or hartree"),
        ({"potential": "morse", "depth": "50 kT"}, "depth: kT is not a unit.*'124.717 kJ/mol'"),
        ({"potential": "morse", "depth": "80 kcal"}, "depth: .*add /mol, as in 'kcal/mol'"),
        ({"zeta": "140 amu/mol/ps"}, "zeta: .*counts the mole twice"),
        ({"zeta": "140 g/ps"}, "zeta: .*add /mol"),
        ({"mass": "14 amu/mol"}, "mass: .*counts the mole twice"),
        ({"temperature": "37 delta_degC"}, "temperature: .*a difference of temperatures"),
        ({"kappa": "1 N/m dB"}, "kappa: its unit has no size"),
        ({"tension": "1 YN^9 YN^9 yN^-9 yN^-8"}, "tension: its unit has no size"),
        ({"temperature": "25 C"}, "temperature: write degC"),
        ({"temperature": "4.1 pN nm"}, "temperature: .*given as kT"),
        ({"temperature": None, "kT": "300 K"}, "kT: .*temperature in place of kT"),
        ({"temperature": "-300 degC"}, "temperature: must be above 0 K"),
        ({"kT": "4.1 pN nm"}, "temperature or kT, not both"),
        ({"temperature": None}, "kT has no default"),
        ({"temperature": 300}, "temperature: needs a unit"),
        ({"tension": "3 nm"}, "tension: needs a force, .* unit of a length"),
        ({"tension": Q(3, "nm")}, "tension: needs a force"),
        ({"b": "0.2 nm deg"}, "b: write degC"),
        ({"b": "1 nm/mol"}, "b: needs a length"),
        ({"tension": "3 pn"}, "tension: 'pn' is not a known unit"),
        ({"tension": "3,5 pN"}, "tension: .*comma"),
        ({"tension": "1 500 pN"}, "tension: .*not a known unit"),
        ({"tension": "10² pN"}, "tension: .*not a known unit"),
        ({"tension": "1/2 pN"}, "tension: .*not a known unit"),
        ({"tension": "2*3 pN"}, "tension: .*not a known unit"),
        ({"tension": "1 pN**9**9**9"}, "tension: .*not a known unit"),
        ({"tension": 3e-12}, "tension: needs a unit, as kappa has"),
        ({"tension": "3e-12"}, "tension: needs a unit"),
        ({"tension": np.array([0, 1e-12])}, "tension: needs a unit"),
        ({"kappa": ["8 N/m", 9]}, "kappa: needs a unit, as its other values have"),
        ({"tension": {"start": 1, "stop": "9 pN", "num": 3}}, "tension: needs a unit"),
        ({"max_time": 5}, "max_time: needs a unit"),
        ({"bonds": {2: Bond.hooke(8, 1e-10)}}, "bonds: the bond .* needs units"),
        ({"threshold": {2: Q(90, "percent")}}, "threshold: .*takes none"),
        ({"tension": Q(np.ma.array([1, 2], mask=[0, 1]), "pN")}, "tension: has masked"),
        ({"tension": "900 pN"}, "must be below 8e-10 .*in SI units"),
    ],
    ids=str,
)
def test_refusals_name_the_argument_and_a_remedy(typed, message):
    with pytest.raises(ValueError, match=message):
        sweep.Sweep(**CHAIN | typed)


def test_another_librarys_quantity_and_pints_contexts_change_nothing():
    class Foreign:
        """Like OpenMM's quantity, it offers to iterate even over one number."""

        unit = "kelvin"

        def __iter__(self):
            return iter(300)

    with pytest.raises(ValueError, match="temperature: has a unit that is not pint's"):
        sweep.Sweep(**CHAIN | {"temperature": Foreign()})
    registry = pint.get_application_registry()
    with registry.context("sp"), pytest.raises(ValueError, match="b: needs a length"):
        sweep.Sweep(**CHAIN | {"b": Q(1, "eV")})


@pytest.mark.parametrize("name", ["b", "zeta"])
def test_the_papers_defaults_do_not_apply(name):
    given = {key: value for key, value in CHAIN.items() if key != name}
    for make in (sweep.Sweep, sweep.theory.mean_time):
        with pytest.raises(ValueError, match=f"{name} has no default"):
            make(**given)


def test_one_unit_among_plain_numbers_is_refused():
    plain = {"ends": "open", "M": 4, "kappa": 800}
    with pytest.raises(ValueError, match="kappa: needs a unit, as max_time has"):
        sweep.Sweep(**plain, max_time="5 ms")
    with pytest.raises(ValueError, match="kappa: needs a unit, as t has"):
        sweep.theory.survival(Q(1, "ms"), **plain)
    with pytest.raises(ValueError, match="temperature: needs a unit"):
        sweep.Sweep(**plain, temperature=300)


def test_text_is_never_run(tmp_path):
    with pytest.raises(ValueError, match="b: "):
        sweep.Sweep(**CHAIN | {"b": f"1 nm*open({str(tmp_path / 'made')!r}, 'w').write('')"})
    assert not list(tmp_path.iterdir())


@given(st.lists(st.sampled_from([*"12-^*/() .,e²", "nm", "pN", "mol", "per", "°C"]), max_size=7))
def test_any_text_gives_a_number_or_a_value_error(parts):
    try:
        assert to_si("3 " + "".join(parts) + "N", dimensions.FORCE) > 0
    except ValueError as error:
        assert "such as" in str(error) or "number" in str(error)


@pytest.mark.parametrize(
    "tension",
    [
        [0, "10 pN", "0.02 nN"],
        Q([0, 10, 20], "pN"),
        Q(np.float32([0, 0.01, 0.02]), "nN"),
        pint.UnitRegistry(system="cgs").Quantity([0, 1e-6, 2e-6], "dyn"),
        (f"{f} pN" for f in (20, 10, 0)),
        np.array(["0 pN", "10 pN", "20 pN"]),
        pd.Series(["0 pN", "10 pN", "20 pN"]),
        {"start": 0, "stop": "20 pN", "step": Q(0.01, "nN")},
        {"start": "0 N", "stop": "20 pN", "num": 3},
        xr.DataArray(Q([0, 10, 20], "pN")),
        xr.DataArray([0, 10, 20], attrs={"units": "pN"}),
    ],
    ids=lambda value: type(value).__name__,
)
def test_lists_and_ranges_take_units(tension):
    assert sweep.Sweep(**CHAIN, tension=tension).tension == (0, 1e-11, 2e-11)


def test_a_units_attribute_alone_leaves_plain_numbers_as_released(caplog):
    kappa = xr.DataArray([800, 900], attrs={"units": "pN/nm"})
    assert sweep.Sweep(ends="open", M=4, kappa=kappa).kappa == (800, 900)
    assert "units of kappa is ignored" in caplog.text


@pytest.mark.parametrize("step", ["10 degC", "10 K", "18 degF", Q(10, "degC"), Q(10, "delta_degC")])
def test_a_step_of_temperature_is_a_difference(step):
    spec = sweep.Sweep(**CHAIN | {"temperature": {"start": "0 °C", "stop": "20 °C", "step": step}})
    assert spec.temperature == (273.15, 283.15, 293.15)
    np.testing.assert_allclose(spec.kT, np.multiply(spec.temperature, c.k), rtol=1e-13)


def test_every_copy_of_a_sweep_keeps_its_units():
    spec = sweep.Sweep(**CHAIN, tension=["1 pN", "2 pN"], max_time="3 ns")
    for copy in (
        sweep.Sweep(**dict(spec)),
        sweep.Sweep(**spec.model_dump()),
        sweep.Sweep(**json.loads(spec.model_dump_json())),
        pickle.loads(pickle.dumps(spec)),
        spec.model_copy(update={"temperature": "9 K"}).model_copy(update={"kT": spec.kT}),
    ):
        assert copy == spec and hash(copy) == hash(spec) and "3e-09 s" in repr(copy)
    bonded = spec.model_copy(update={"bonds": {2: Bond.hooke("1 N/m", math.inf)}})
    assert sweep.Sweep(**json.loads(bonded.model_dump_json())) == bonded
    bare = {name: np.array(x).tolist() for name, x in spec}
    assert sweep.Sweep(**bare) != spec
    with pytest.raises(ValueError, match="tension: needs a unit"):
        spec.model_copy(update={"tension": 1e-12})


def test_units_make_auto_the_default_method():
    assert sweep.Sweep(**CHAIN).method == "auto"
    assert sweep.Sweep(**CHAIN, replicas=10).method == "bridge"


def test_bonds_take_units():
    depth = 88e3 * c.calorie / c.N_A
    morse = Bond.morse("88 kcal/mol", alpha="1.915/Å", b=Q(2, "angstrom"))
    assert (morse.kappa, morse.b) == (pytest.approx(2 * depth * 1.915e10**2), 2e-10)
    assert morse.energy("1 Å") / depth == pytest.approx((1 - math.exp(-1.915)) ** 2)
    assert Bond.morse("1 eV", strength="2 nN").kappa == pytest.approx(8 * 2e-9**2 / c.eV)
    lj = Bond.lennard_jones("1 eV", sigma="3 Å")
    assert lj.kappa == pytest.approx(72 * c.eV / (2 ** (1 / 6) * 3e-10) ** 2)
    assert Bond.hooke("10 pN/nm", math.inf).force(Q([2], "nm")) * 1e12 == pytest.approx([20])
    for wrong, name in (
        (lambda: Bond.morse("88 kcal/mol", alpha=1.915), "alpha"),
        (lambda: Bond.read(SCAN, energy_unit="hartree"), "length_unit"),
        (lambda: Bond.read(SCAN, "hartree", "angstrom"), "length_unit"),
        (lambda: Bond.read(SCAN, "Å", "hartree", b=1.5), "b"),
        (lambda: morse.force(1.0), "e"),
        (lambda: morse.plot(3.5), "tension"),
        (lambda: Bond.hooke(1, 1).force("1 nm"), "e"),
    ):
        with pytest.raises(ValueError, match=f"^{name}: "):
            wrong()


def test_a_table_in_si_is_the_curve_that_it_is_in_its_own_units():
    own, si = Bond.read(SCAN), Bond.read(SCAN, "angstrom", pint.Unit("hartree"))
    length, energy = np.loadtxt(SCAN).T
    e = np.linspace(-0.2, 2, 12)
    for bond in (si, Bond.table(Q(length, "angstrom"), Q(energy, "hartree"))):
        np.testing.assert_allclose(
            bond.force(Q(e, "Å")), own.force(e) * HARTREE / 1e-10, 1e-6, 1e-15
        )
        assert bond.b * 1e10 == pytest.approx(own.b)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "cp1252"])
def test_toml_takes_units(encoding, tmp_path):
    text = f"""ends = "open"\nM = 4\nzeta = "140 Da/ps"\ntemperature = ["25 °C", "310 K"]
    tension = "4 nN"\nmax_time = "5 µs"
    potential = {{ file = "{SCAN}", length_unit = "Å", energy_unit = "hartree", b = "1.5 Å" }}"""
    (file := tmp_path / "a.toml").write_text(text, encoding)
    spec = read_sweep(file)
    assert (spec.temperature, spec.max_time, spec.potential.b) == ((298.15, 310), 5e-6, 1.5e-10)
    file.write_text(text.replace('"4 nN"', "[3.5 nN, 4 nN]"), encoding)
    with pytest.raises(ValueError, match=r"line 5: tension .* goes in quotes"):
        read_sweep(file)


def test_pint_is_loaded_only_to_read_a_unit_that_is_not_as_stored():
    code = (
        "import sys, sweep\n"
        "sweep.plan(sweep.Sweep(ends='open', M=4, kappa='800', b=[0.1]))\n"
        "si = dict(ends='open', M=4, kappa='8 N/m', b='1e-10 m', zeta='1 kg/s', kT='4e-21 J')\n"
        "sweep.plan(sweep.Sweep(**si))\n"
        "print('pint' in sys.modules)\n"
        "sweep.Sweep(**si, tension='1 pN')\n"
        "print('pint' in sys.modules)"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "False\nTrue\n"

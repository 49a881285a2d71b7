"""`Bond`: one bond's potential and where it counts as broken, in SI or in plain numbers."""

import math
import os
import unicodedata
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from sweep import _values as v
from sweep._bonds.curve import Curve, Tabulated
from sweep._bonds.curve_checks import curve_of
from sweep._bonds.curve_files import points_in
from sweep._bonds.potentials import POTENTIALS, Potential
from sweep._errors import InputError, SizeError
from sweep._numerics import usual_float_errors
from sweep._text import read_text
from sweep._units import dimensions as units
from sweep._units.headings import check_unit
from sweep._units.quantities import bare_value, errors_in_si, in_si, number_and_unit
from sweep._units.temperature import thermal_energy

if TYPE_CHECKING:
    from matplotlib.figure import Figure

AUTO = "auto"
UNCHANGED = "unchanged"  # in a list of `bonds`: the chain's own `potential`

_MOST_BYTES = 200_000_000  # of a curve's file, which may be a long log
_MOLAR_ENERGY = units.ENERGY.units[0]
_DIMENSIONS = {
    **dict.fromkeys(("b", "sigma", "length", "length_unit"), units.LENGTH),
    **dict.fromkeys(("depth", "smoothing", "energy", "energy_unit"), units.ENERGY),
    "kappa": units.STIFFNESS,
    "alpha": units.INVERSE_LENGTH,
    "strength": units.FORCE,
}


def threshold(value: Any) -> float | str:
    """A parser for `b`."""
    is_auto = isinstance(value, str) and value.strip().lower() == AUTO
    return AUTO if is_auto else v.positive(value)


def _numbers(**arguments: Any) -> tuple[list[Any], bool]:
    """A constructor's arguments without their units, and whether they had any."""
    bare, si = in_si(arguments, _DIMENSIONS)
    return list(bare.values()), si


def _size(unit: Any) -> Any:
    """A unit alone, such as "angstrom", as one of it."""
    if isinstance(unit, str) and not unit.strip()[:1].isdigit() and not number_and_unit(unit):
        return f"1 {unit}" if any(map(str.isalpha, unit)) else unit
    return 1 * unit if hasattr(unit, "dimensionality") else unit


def _positive(**arguments: Any) -> list[float]:
    return [v.parsed(name, v.positive, value) for name, value in arguments.items()]


def _one_of(**choices: Any) -> tuple[str, float]:
    """The name and value of the one argument that was given."""
    given = {name: value for name, value in choices.items() if value is not None}
    if len(given) != 1:
        both = f", not {' and '.join(given)}" if given else ""
        raise InputError(f"give one of {', '.join(choices)}{both}")
    return next(iter(given)), _positive(**given)[0]


@dataclass(frozen=True, repr=False)
class Bond:
    """A bond's potential, and the extension `b` at which it counts as broken.

    Make one with `Bond.hooke`, `Bond.morse`, `Bond.lennard_jones`, `Bond.table` or `Bond.read`, and
    give it to `Sweep` or `sweep.theory` as `potential=`, or for single bonds in `bonds=`. Its
    `name` labels it in results, and has no effect on them. `kappa` is its spring constant, the
    curvature at its minimum, and extensions count from that minimum. The `source` of a bond from
    `Bond.read` says which section, columns and lines of its file were read.

    Its arguments are all plain numbers, or all have units, as text or as pint quantities. A bond
    with units gives its values in SI.

    >>> from sweep import Bond
    >>> Bond.morse(depth=50, strength=2.5)
    <Bond morse(depth=50, kappa=1, b=auto)>
    >>> Bond.morse("88 kcal/mol", alpha="1.915 per angstrom")
    <Bond morse(depth=368.192 kJ/mol, kappa=448.426 N/m, b=auto)>
    """

    potential: str | Curve
    kappa: float
    depth: float | None
    b: Any  # a number, or AUTO
    name: str = ""
    source: str = field(default="", compare=False)

    @classmethod
    def hooke(cls, kappa: Any, b: Any, name: str | None = None) -> "Bond":
        """A harmonic bond, of energy kappa e^2 / 2 at the extension e.

        With ``b=math.inf`` it never breaks, as for a linker or a cantilever.
        """
        if str(b).strip().lower() == AUTO:
            raise InputError("b: a harmonic bond has no barrier's top: give a number, or inf")
        (kappa, b), si = _numbers(kappa=kappa, b=b)
        b = math.inf if str(b).strip().lower() == "inf" else _positive(b=b)[0]
        return with_name(cls("hooke", _positive(kappa=kappa)[0], None, b), name, si)

    @classmethod
    def morse(
        cls,
        depth: Any,
        kappa: Any = None,
        *,
        alpha: Any = None,
        strength: Any = None,
        b: Any = AUTO,
        name: str | None = None,
    ) -> "Bond":
        """A Morse bond, of energy depth (1 - exp(-alpha e))^2 at the extension e.

        Give one of `kappa`, `alpha` and `strength`, the greatest tension that it can carry:
        kappa = 2 depth alpha^2 = 8 strength^2 / depth. With ``b="auto"`` it counts as broken once
        it is too far past its barrier's top to heal.
        """
        (depth, kappa, alpha, strength, b), si = _numbers(
            depth=depth, kappa=kappa, alpha=alpha, strength=strength, b=b
        )
        (depth,) = _positive(depth=depth)
        given, x = _one_of(kappa=kappa, alpha=alpha, strength=strength)
        kappa = {"kappa": x, "alpha": 2 * depth * x * x, "strength": 8 * x * x / depth}[given]
        return _anharmonic("morse", kappa, depth, b, name, si)

    @classmethod
    def lennard_jones(
        cls,
        depth: Any,
        kappa: Any = None,
        *,
        sigma: Any = None,
        b: Any = AUTO,
        name: str | None = None,
    ) -> "Bond":
        """A Lennard-Jones bond, of energy depth (1 - (1 + e / r0)^-6)^2 at the extension e.

        Give `kappa` or `sigma`: r0 = 2^(1/6) sigma, and kappa = 72 depth / r0^2.
        """
        (depth, kappa, sigma, b), si = _numbers(depth=depth, kappa=kappa, sigma=sigma, b=b)
        (depth,), (given, x) = _positive(depth=depth), _one_of(kappa=kappa, sigma=sigma)
        kappa = x if given == "kappa" else 72 * depth / 2 ** (1 / 3) / x / x
        return _anharmonic("lj", kappa, depth, b, name, si)

    @classmethod
    def table(
        cls,
        length: Any,
        energy: Any,
        b: Any = None,
        smoothing: Any = None,
        name: str | None = None,
    ) -> "Bond":
        """A bond whose energy is interpolated between points, such as those of a computed scan.

        Parameters
        ----------
        length, energy : arrays
            From 5 to 20,000 points, in any order. Only differences of the energies count.
        b : length or "auto"
            The extension from the curve's lowest well at which the bond counts as broken. By
            default, that of the last point.
        smoothing : energy
            The standard deviation of the noise in the energies. By default there is none, and the
            curve passes through every point.

        Raises
        ------
        ValueError
            If the curve cannot serve as a bond. The message gives the cause and a remedy.
        """
        (length, energy, b, smoothing), si = _numbers(
            length=length, energy=energy, b=b, smoothing=smoothing
        )
        unit = _MOLAR_ENERGY if si else units.Unit()
        return with_name(_tabulated(length, energy, "the curve", b, smoothing, unit), name, si)

    @classmethod
    def read(
        cls,
        path: str | os.PathLike[str],
        length_unit: Any = 1.0,
        energy_unit: Any = 1.0,
        columns: tuple[int | str, int | str] | None = None,
        section: int | str | None = None,
        b: Any = None,
        smoothing: Any = None,
        name: str | None = None,
    ) -> "Bond":
        """A `Bond.table` from a text file, as a program or a spreadsheet has written it.

        Parameters
        ----------
        path : path
            The file. Its own column of forces, if it has one, is never used.
        length_unit, energy_unit : unit or number
            The file's units, such as "angstrom" and "hartree". For a sweep of plain numbers, their
            sizes in its units, which are those of `b` and `smoothing`: 0.1 turns angstroms into nm.
            A unit that the file's heading contradicts is refused.
        columns : (length, energy)
            Their numbers, from 0, or their names in the header. Needed only if they are in doubt.
        section : number or title
            Which table to read, if the file has several.
        b, smoothing : length, energy
            As for `Bond.table`.
        """
        if not isinstance(path, str | os.PathLike):
            raise InputError(f"a curve's file needs a path, not {path!r:.60}")
        (*sizes, b, smoothing), si = _numbers(
            length_unit=_size(length_unit), energy_unit=_size(energy_unit), b=b, smoothing=smoothing
        )
        sizes = _positive(length_unit=sizes[0], energy_unit=sizes[1])
        text = read_text(file := Path(os.path.expanduser(path)), _MOST_BYTES)
        try:
            points = points_in(text, columns, section)
            for axis, given in enumerate([length_unit, energy_unit] if si else []):
                check_unit(points.units[axis], axis, given, sizes[axis])
        except ValueError as error:
            raise InputError(f"{file}: {error}") from None

        unit = _MOLAR_ENERGY if si else units.Unit()
        if si and isinstance(energy_unit, str) and _size(energy_unit) != energy_unit:
            unit = units.Unit(energy_unit, sizes[1])
        with np.errstate(over="ignore"):
            length, energy = points.columns[0] * sizes[0], points.columns[1] * sizes[1]
        source = f"{file} ({points.place})"
        bond = _tabulated(length, energy, source, b, smoothing, unit)
        if name is None:
            name = file.stem if section is None else f"{file.stem} {section}"
            name = "".join(sign if _is_text(sign) else "?" for sign in name)
            if b is not None:
                name += f", b={_short(units.marked(bond.b, units.LENGTH if si else None))}"
        return with_name(replace(bond, source=source), name, si)

    def energy(self, e: Any) -> Any:
        """The energy above the minimum, at the extension `e`: a number or an array."""
        return _evaluated(self, "energy", e)

    def force(self, e: Any) -> Any:
        """The tension that the bond carries at the extension `e`: a number or an array."""
        return _evaluated(self, "force", e)

    @usual_float_errors
    def plot(self, tension: Any = 0.0, kT: Any = None, temperature: Any = None) -> "Figure":
        """Draw the potential, tilted by a tension, with its rest, its barrier's top and `b` marked.

        `kT`, or `temperature`, matters only to ``b="auto"``, which is shown for this bond alone. By
        default it is 1, or for a bond with units 300 K. Returns the figure.
        """
        from sweep._bonds.figure import draw

        si, kT = is_si_bond(self), _thermal_energy(self, kT, temperature)
        tension = bare_value("tension", tension, units.FORCE, "the bond", si)
        tension = v.parsed("tension", v.number, tension)
        with errors_in_si(si):
            if self.b != AUTO:  # kT only sets the figure's scale
                kT = _scale_of(self, tension) / 30
            elif not 0.01 <= (depth := _scale_of(self, tension) / kT) <= 1e7:
                raise SizeError(
                    f"kT={kT:g} makes this bond {depth:.3g} kT deep: give kT in its units"
                )
            potential = reduced_potential(self, math.sqrt(kT / self.kappa), kT, 1.0)
            b = None if self.b == AUTO else self.b
            return draw(potential, self.kappa, kT, tension, b, self.name, si)

    def __str__(self) -> str:
        return self.name

    def __repr__(self) -> str:
        named = self.name == _default_name(self)
        return f"<Bond {self.name}>" if named else f"<Bond {self.name!r}: {_default_name(self)}>"

    # On a sweep's axes, bonds are sorted by name, among the words that stand for potentials.

    def __lt__(self, other: object) -> bool:
        return str(self) < str(other)

    def __gt__(self, other: object) -> bool:
        return str(self) > str(other)


def is_si_bond(bond: Bond) -> bool:
    return isinstance(bond.kappa, units.SI)


def _thermal_energy(bond: Bond, kT: Any, kelvin: Any) -> float:
    """The kT of a bond's figure."""
    si = is_si_bond(bond)
    if kT is None and kelvin is None:
        return float(thermal_energy(300.0)) if si else 1.0
    if kelvin is not None and not si:
        raise InputError("temperature needs a bond with units: give kT")
    given, value = _one_of(
        kT=bare_value("kT", kT, units.ENERGY, "the bond", si),
        temperature=bare_value("temperature", kelvin, units.TEMPERATURE, "the bond", si),
    )
    return value if given == "kT" else float(thermal_energy(value))


def _evaluated(bond: Bond, method: str, e: Any) -> Any:
    """A method of a bond's potential, in the user's units. Far into its wall it is not finite."""
    e = bare_value("e", e, units.LENGTH, "the bond", is_si_bond(bond))
    v.parsed("e", v.refuse_units, e)
    function = getattr(reduced_potential(bond, 1.0, bond.kappa, 1.0), method)
    with np.errstate(all="ignore"):
        return bond.kappa * function(np.array(e, float))[()]


def _scale_of(bond: Bond, tension: float) -> float:
    """An energy that is typical of a bond."""
    if isinstance(bond.potential, Curve):
        return float(bond.potential.spline(np.linspace(0, bond.potential.end)).max())
    if bond.depth:
        return bond.depth
    return float(bond.kappa * bond.b**2 if bond.b < math.inf else tension**2 / bond.kappa or 1)


def reduced_potential(bond: Bond, length: float, energy: float, k: float) -> Potential:
    """A bond's potential over k, in units of length and energy in which its curvature is k."""
    if isinstance(bond.potential, str):
        return POTENTIALS[bond.potential](np.inf if bond.depth is None else bond.depth / energy / k)
    return Tabulated(np.inf, bond.potential, length)


def is_harmonic(bond: Bond | Curve | str) -> bool:
    """Whether a bond, or the potential that a word or a curve stands for, is a parabola."""
    potential = bond.potential if isinstance(bond, Bond) else bond
    return isinstance(potential, str) and POTENTIALS[potential].harmonic


def _short(value: Any) -> str:
    """A value as it stands in a bond's default name. "auto" and inf have no unit."""
    if isinstance(value, str):
        return value
    if value == math.inf:
        return "inf"
    return value.shown(6) if isinstance(value, units.SI) else f"{value:g}"


def _default_name(bond: Bond) -> str:
    if not isinstance(bond.potential, str):
        return f"table({bond.potential.digest[:6]}, b={_short(bond.b)})"
    depth = "" if bond.depth is None else f"depth={_short(bond.depth)}, "
    return f"{bond.potential}({depth}kappa={_short(bond.kappa)}, b={_short(bond.b)})"


def _is_text(name: str) -> bool:
    """Whether a name is free of line breaks, and of the codes that control a terminal."""
    return all(unicodedata.category(sign) not in ("Cc", "Cs", "Zl", "Zp") for sign in name)


def with_name(bond: Bond, name: Any, si: bool) -> Bond:
    """A bond of bare numbers, with its name and, if they are in SI, their dimensions."""
    if name is not None and not (isinstance(name, str) and name.strip() and _is_text(name)):
        raise InputError(f"name: needs a line of text, not {name!r:.60}")
    if si:
        values = {
            n: units.marked(getattr(bond, n), _DIMENSIONS[n]) for n in ("kappa", "depth", "b")
        }
        bond = replace(bond, **values)
    return replace(bond, name=_default_name(bond) if name is None else name.strip())


def _anharmonic(potential: str, kappa: float, depth: float, b: Any, name: Any, si: bool) -> Bond:
    b = v.parsed("b", threshold, b)
    return with_name(Bond(potential, _positive(kappa=kappa)[0], depth, b), name, si)


@usual_float_errors
def _tabulated(
    length: Any, energy: Any, whose: str, b: Any, smoothing: Any, unit: units.Unit
) -> Bond:
    """The bond of these points, which messages call `whose`. They advise smoothing in `unit`."""
    noise = v.parsed("smoothing", v.optional(v.not_negative), smoothing) or 0.0
    b = v.parsed("b", v.optional(threshold), b)
    if unit.symbol:
        whose += " [in m and J]"
    curve = v.parsed(whose, lambda length: curve_of(length, energy, noise, whose, unit), length)
    if isinstance(b, float) and b > curve.end * (1 + 1e-6):
        raise InputError(
            f"b={b:g} is beyond the last point of {whose}, at the extension {curve.end:g}: "
            "b counts from the lowest well, and not from the length 0"
        )
    return Bond(curve, curve.kappa, None, b or curve.end)

"""`Bond`: one bond's potential and where it counts as broken, in SI or in plain numbers."""

import math
import os
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from sweep import _values as v
from sweep._bonds.arguments import (
    ALTERNATIVES,
    ARGUMENTS,
    AUTO,
    all_positive,
    b_values,
    bare_numbers,
    one_of,
)
from sweep._bonds.curve import Curve, Tabulated
from sweep._bonds.curve_checks import curve_of
from sweep._bonds.curve_files import points_in
from sweep._bonds.potentials import FORMULAS, WORM_LIKE, Potential
from sweep._errors import InputError, SizeError
from sweep._numerics import usual_float_errors
from sweep._text import describe, read_text
from sweep._units import dimensions as units
from sweep._units.headings import check_unit
from sweep._units.quantities import bare_value, errors_in_si, number_and_unit
from sweep._units.temperature import thermal_energy

if TYPE_CHECKING:
    from matplotlib.figure import Figure

UNCHANGED = "unchanged"  # in a list of `bonds`: the chain's own `potential`

_MOST_BYTES = 200_000_000  # of a curve's file, which may be a long log
_MOLAR_ENERGY = units.ENERGY.units[0]


def _size(unit: Any) -> Any:
    """A unit alone, such as "angstrom", as one of it."""
    if isinstance(unit, str) and not unit.strip()[:1].isdigit() and not number_and_unit(unit):
        return f"1 {unit}" if any(map(str.isalpha, unit)) else unit
    return 1 * unit if hasattr(unit, "dimensionality") else unit


@dataclass(frozen=True, repr=False)
class Bond:
    """A bond's potential, and the extension `b` at which it counts as broken.

    Make one with `Bond.hooke`, `Bond.morse`, `Bond.lennard_jones`, `Bond.worm_like`, `Bond.table`
    or `Bond.read`, and give it to `Sweep` or `sweep.theory` as `potential=`, or for single bonds in
    `bonds=`. Its `name` labels it in results, and has no effect on them. `kappa` is its spring
    constant, the curvature at its minimum, and extensions count from that minimum. The `source` of
    a bond from `Bond.read` says which section, columns and lines of its file were read.

    Its arguments are all plain numbers, or all have units, as text or as pint quantities. A bond
    with units gives its values in SI. A number of a formula, or the `b` of a table, may be a list
    or a range. It is then a dimension of the sweep, and the other arguments stay as they are.

    >>> from sweep import Bond
    >>> Bond.morse(depth=50, strength=2.5)
    <Bond morse(depth=50, kappa=1, b=auto)>
    >>> Bond.morse("88 kcal/mol", alpha="1.915 per angstrom")
    <Bond morse(depth=368.192 kJ/mol, kappa=448.426 N/m, b=auto)>
    >>> Bond.morse(depth=[40, 50, 60], alpha=0.1)
    <Bond morse(depth, alpha=0.1, b=auto), with depth=40, 50, 60>
    """

    potential: str | Curve
    kappa: Any  # None if it varies, as in a `Family`
    depth: Any  # None if it varies, or there is none
    b: Any  # a number, or AUTO
    name: str = ""
    source: str = field(default="", compare=False)
    _arguments: tuple[tuple[str, Any], ...] = field(default=(), compare=False)  # for `kappa`

    @property
    def arguments(self) -> dict[str, Any]:
        """The numbers that its constructor was given, with a tuple for each list."""
        own = {"depth": self.depth, "kappa": self.kappa} if isinstance(self.potential, str) else {}
        for name, value in self._arguments:  # unless `dataclasses.replace` has made it stale
            if self.depth and v.same(ALTERNATIVES[name].to_kappa(self.depth, value), self.kappa):
                own = {"depth": self.depth, name: value}
        return {name: x for name, x in own.items() if x is not None} | {"b": self.b}

    @classmethod
    def hooke(cls, kappa: Any, b: Any, name: str | None = None) -> "Bond":
        """A harmonic bond, of energy kappa e^2 / 2 at the extension e.

        With ``b=math.inf`` it never breaks, as for a linker or a cantilever.
        """
        if str(b).strip().lower() == AUTO:
            raise InputError("b: a harmonic bond has no barrier's top: give a number, or inf")
        (kappa, b), si = bare_numbers(kappa=kappa, b=b)
        end = {"b": math.inf} if str(b).strip().lower() == "inf" else all_positive(b=b)
        return made("hooke", all_positive(kappa=kappa) | end, name, si)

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
        return _anharmonic("morse", name, depth, b, kappa=kappa, alpha=alpha, strength=strength)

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
        return _anharmonic("lj", name, depth, b, kappa=kappa, sigma=sigma)

    @classmethod
    def worm_like(
        cls, contour_length: Any, persistence_length: Any, *, name: str | None = None
    ) -> "Bond":
        """A polymer linker that never breaks, by Marko and Siggia's formula.

        At the extension e, and with u = e / contour_length, its tension is
        (kT / persistence_length) (1 / (4 (1 - u)^2) - 1/4 + u). It takes the sweep's temperature.
        """
        lengths = {"contour_length": contour_length, "persistence_length": persistence_length}
        bare, si = bare_numbers(**lengths)
        return made(WORM_LIKE, all_positive(**dict(zip(lengths, bare, strict=True))), name, si)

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
        (length, energy, b, smoothing), si = bare_numbers(
            length=length, energy=energy, b=b, smoothing=smoothing
        )
        unit = _MOLAR_ENERGY if si else units.Unit()
        return made(*_tabulated(length, energy, "the curve", b, smoothing, unit), name, si)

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
        (*sizes, b, smoothing), si = bare_numbers(
            length_unit=_size(length_unit), energy_unit=_size(energy_unit), b=b, smoothing=smoothing
        )
        sizes = [
            v.parsed("length_unit", v.positive, sizes[0]),
            v.parsed("energy_unit", v.positive, sizes[1]),
        ]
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
        curve, arguments = _tabulated(length, energy, source, b, smoothing, unit)
        if name is None:
            name = file.stem if section is None else f"{file.stem} {section}"
            name = "".join(sign if _is_text(sign) else "?" for sign in name)
            if b is not None:
                name += ", " + _in_name(
                    "b", units.marked(arguments["b"], units.LENGTH if si else None)
                )
        return replace(made(curve, arguments, name, si), source=source)

    def energy(self, e: Any, *, kT: Any = None, temperature: Any = None) -> Any:
        """The energy above the minimum, at the extension `e`: a number or an array.

        Only a worm-like linker depends on `kT`, or `temperature`. By default it is 1, or for a bond
        with units 300 K.
        """
        return _evaluated(self, "energy", e, _thermal_energy(self, kT, temperature))

    def force(self, e: Any, *, kT: Any = None, temperature: Any = None) -> Any:
        """The tension that the bond carries at the extension `e`, with `kT` as for `energy`."""
        return _evaluated(self, "force", e, _thermal_energy(self, kT, temperature))

    @usual_float_errors
    def plot(self, tension: Any = 0.0, kT: Any = None, temperature: Any = None) -> "Figure":
        """Draw the potential, tilted by a tension, with its rest, its barrier's top and `b` marked.

        `kT`, or `temperature`, is as for `energy`. It matters to ``b="auto"`` too, which is shown
        for this bond alone. Returns the figure.
        """
        from sweep._bonds.figure import draw

        si, kT = is_si_bond(self), _thermal_energy(self, kT, temperature)
        tension = bare_value("tension", tension, units.FORCE, "the bond", si)
        tension = v.parsed("tension", v.number, tension)
        bond = at_temperature(self, kT)
        with errors_in_si(si):
            if bond.b != AUTO:  # kT only sets the figure's scale
                kT = _scale_of(bond, tension) / 30
            elif not 0.01 <= (depth := _scale_of(bond, tension) / kT) <= 1e7:
                raise SizeError(
                    f"kT={kT:g} makes this bond {depth:.3g} kT deep: give kT in its units"
                )
            potential = reduced_potential(bond, math.sqrt(kT / bond.kappa), kT, 1.0)
            b = None if bond.b == AUTO else bond.b
            return draw(potential, bond.kappa, kT, tension, b, self.name, si)

    def __str__(self) -> str:
        return self.name

    def __repr__(self) -> str:
        text = self.name if has_default_name(self) else f"{self.name!r}: {_default_name(self)}"
        lists = "".join(f", with {n}={describe(values)}" for n, values in swept(self).items())
        return f"<Bond {text}{lists}>"

    # On a sweep's axes, bonds are sorted by name, among the words that stand for potentials.

    def __lt__(self, other: object) -> bool:
        return str(self) < str(other)

    def __gt__(self, other: object) -> bool:
        return str(self) > str(other)


@dataclass(frozen=True, repr=False)
class Family(Bond):
    """The bonds that one constructor makes, as its lists or the temperature vary."""

    _arguments: tuple[tuple[str, Any], ...] = ()  # here they are all that tells two apart
    _si: bool = False

    @property
    def arguments(self) -> dict[str, Any]:
        return {name: self.b if name == "b" else value for name, value in self._arguments}


def made(potential: str | Curve, arguments: Mapping[str, Any], name: Any, si: bool) -> Bond:
    """The bond of a constructor's parsed arguments, which are bare numbers in SI if `si`."""
    if name is not None and not (isinstance(name, str) and name.strip() and _is_text(name)):
        raise InputError(f"name: needs a line of text, not {name!r:.60}")

    def marked(argument: str, value: Any) -> Any:
        return units.marked(value, ARGUMENTS[argument].dimension if si else None)

    own = {argument: marked(argument, value) for argument, value in arguments.items()}
    b = own.get("b", math.inf)
    if isinstance(b, tuple) and AUTO in b:
        raise InputError(f"b: give {AUTO!r} alone, and not in a list")
    if potential == WORM_LIKE or any(isinstance(value, tuple) for value in own.values()):
        bond: Bond = Family(potential, None, None, b, _arguments=tuple(own.items()), _si=si)
    else:
        kappa = own.get("kappa") if isinstance(potential, str) else potential.kappa
        kept = tuple((other, own[other]) for other in own.keys() & ALTERNATIVES)
        for other, value in kept:
            kappa = v.parsed("kappa", v.positive, ALTERNATIVES[other].to_kappa(own["depth"], value))
        bond = Bond(potential, marked("kappa", kappa), own.get("depth"), b, _arguments=kept)
    return replace(bond, name=_default_name(bond) if name is None else name.strip())


def swept(bond: object) -> dict[str, tuple[Any, ...]]:
    """The arguments of a bond that are lists. Any other value on an axis has none."""
    given = bond.arguments if isinstance(bond, Family) else {}
    return {name: values for name, values in given.items() if isinstance(values, tuple)}


def at_temperature(bond: Bond, kT: float) -> Bond:
    """A bond without lists, as one potential."""
    if lists := swept(bond):
        raise InputError(f"the bond {bond.name!r} has a list as its {min(lists)}: give one value")
    if not isinstance(bond, Family):
        return bond
    contour, persistence = bond.arguments.values()
    kappa, depth = 1.5 * kT / (persistence * contour), kT * contour / persistence
    return Bond(WORM_LIKE, kappa, depth, math.inf)


def is_si_bond(bond: Bond) -> bool:
    return bond._si if isinstance(bond, Family) else isinstance(bond.kappa, units.SI)


def _thermal_energy(bond: Bond, kT: Any, kelvin: Any) -> float:
    """The kT at which a bond is evaluated or drawn."""
    si = is_si_bond(bond)
    if kT is None and kelvin is None:
        return float(thermal_energy(300.0)) if si else 1.0
    if kelvin is not None and not si:
        raise InputError("temperature needs a bond with units: give kT")
    ((given, value),) = one_of(
        kT=bare_value("kT", kT, units.ENERGY, "the bond", si),
        temperature=bare_value("temperature", kelvin, units.TEMPERATURE, "the bond", si),
    ).items()
    value = v.parsed(given, v.positive, value)
    return float(value if given == "kT" else thermal_energy(value))


def _evaluated(bond: Bond, method: str, e: Any, kT: float) -> Any:
    """A method of a bond's potential, in the user's units. Far into its wall it is not finite."""
    e = bare_value("e", e, units.LENGTH, "the bond", is_si_bond(bond))
    v.parsed("e", v.refuse_units, e)
    bond = at_temperature(bond, kT)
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
        return FORMULAS[bond.potential](np.inf if bond.depth is None else bond.depth / energy / k)
    return Tabulated(np.inf, bond.potential, length)


def is_harmonic(bond: Bond | Curve | str) -> bool:
    """Whether a bond, or the potential that a word or a curve stands for, is a parabola."""
    potential = bond.potential if isinstance(bond, Bond) else bond
    return isinstance(potential, str) and FORMULAS[potential].harmonic


def _in_name(argument: str, value: Any) -> str:
    """An argument as it stands in a bond's default name. "auto" and inf have no unit."""
    if isinstance(value, tuple):
        return argument
    if isinstance(value, str) or value == math.inf:
        return f"{argument}={value if isinstance(value, str) else 'inf'}"
    return f"{argument}={value.shown(6) if isinstance(value, units.SI) else format(value, 'g')}"


def _default_name(bond: Bond) -> str:
    """Bonds that are equal have one name, whichever of their arguments were given."""
    shown = bond if isinstance(bond, Family) else replace(bond, _arguments=())
    words = ", ".join(_in_name(*item) for item in shown.arguments.items())
    if isinstance(bond.potential, str):
        return f"{bond.potential}({words})"
    return f"table({bond.potential.digest[:6]}, {words})"


def has_default_name(bond: Bond) -> bool:
    return bond.name == _default_name(bond)


def _is_text(name: str) -> bool:
    """Whether a name is free of line breaks, and of the codes that control a terminal."""
    return all(unicodedata.category(sign) not in ("Cc", "Cs", "Zl", "Zp") for sign in name)


def _anharmonic(potential: str, name: Any, depth: Any, b: Any, **stiffness: Any) -> Bond:
    """`stiffness` has `kappa`, and what may stand for it."""
    (depth, *bare, b), si = bare_numbers(depth=depth, **stiffness, b=b)
    given = all_positive(depth=depth)
    given |= all_positive(**one_of(**dict(zip(stiffness, bare, strict=True))))
    return made(potential, given | {"b": v.parsed("b", b_values, b)}, name, si)


@usual_float_errors
def _tabulated(
    length: Any, energy: Any, whose: str, b: Any, smoothing: Any, unit: units.Unit
) -> tuple[Curve, dict[str, Any]]:
    """The curve of these points, and its `b`. Messages call it `whose`, and advise in `unit`."""
    noise = v.parsed("smoothing", v.optional(v.not_negative), smoothing) or 0.0
    b = v.parsed("b", v.optional(b_values), b)
    if unit.symbol:
        whose += " [in m and J]"
    curve = v.parsed(whose, lambda length: curve_of(length, energy, noise, whose, unit), length)
    furthest = b[-1] if isinstance(b, tuple) else b
    if isinstance(furthest, float) and furthest > curve.end * (1 + 1e-6):
        raise InputError(
            f"b={furthest:g} is beyond the last point of {whose}, at the extension {curve.end:g}: "
            "b counts from the lowest well, and not from the length 0"
        )
    return curve, {"b": b or curve.end}

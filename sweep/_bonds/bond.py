"""`Bond`: one bond's potential and where it counts as broken, in the user's units."""

import inspect
import math
import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from sweep import _values as v
from sweep._bonds.curve import Curve, Tabulated
from sweep._bonds.curve_checks import curve_of
from sweep._bonds.curve_files import points_in
from sweep._bonds.potentials import POTENTIALS, Potential
from sweep._errors import InputError
from sweep._numerics import usual_float_errors
from sweep._text import read_text

if TYPE_CHECKING:
    from matplotlib.figure import Figure

AUTO = "auto"
UNCHANGED = "unchanged"  # in a list of `bonds`: the chain's own `potential`


def threshold(value: Any) -> float | str:
    """A parser for `b`."""
    is_auto = isinstance(value, str) and value.strip().lower() == AUTO
    return AUTO if is_auto else v.positive(value)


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
    `name` labels it in results. `kappa` is its spring constant, the curvature at its minimum.

    >>> from sweep import Bond
    >>> Bond.morse(depth=50, strength=2.5)
    <Bond morse(depth=50, kappa=1, b=auto)>
    """

    potential: str | Curve
    kappa: float
    depth: float | None
    b: Any  # a number, or AUTO
    name: str = ""

    @classmethod
    def hooke(cls, kappa: float, b: float, name: str | None = None) -> "Bond":
        """A harmonic bond, of energy kappa e^2 / 2 at the extension e.

        With ``b=math.inf`` it never breaks, as for a linker or a cantilever.
        """
        if str(b).strip().lower() == AUTO:
            raise InputError("b: a harmonic bond has no barrier's top: give a number, or inf")
        b = math.inf if str(b).strip().lower() == "inf" else _positive(b=b)[0]
        return _named(cls("hooke", _positive(kappa=kappa)[0], None, b), name)

    @classmethod
    def morse(
        cls,
        depth: float,
        kappa: float | None = None,
        *,
        alpha: float | None = None,
        strength: float | None = None,
        b: float | str = AUTO,
        name: str | None = None,
    ) -> "Bond":
        """A Morse bond, of energy depth (1 - exp(-alpha e))^2 at the extension e.

        Give one of `kappa`, `alpha` and `strength`, the greatest tension that it can carry:
        kappa = 2 depth alpha^2 = 8 strength^2 / depth.
        """
        (depth,), (given, x) = (
            _positive(depth=depth),
            _one_of(kappa=kappa, alpha=alpha, strength=strength),
        )
        kappa = {"kappa": x, "alpha": 2 * depth * x * x, "strength": 8 * x * x / depth}[given]
        return _anharmonic("morse", kappa, depth, b, name)

    @classmethod
    def lennard_jones(
        cls,
        depth: float,
        kappa: float | None = None,
        *,
        sigma: float | None = None,
        b: float | str = AUTO,
        name: str | None = None,
    ) -> "Bond":
        """A Lennard-Jones bond, of energy depth (1 - (1 + e / r0)^-6)^2 at the extension e.

        Give `kappa` or `sigma`: r0 = 2^(1/6) sigma, and kappa = 72 depth / r0^2.
        """
        (depth,), (given, x) = _positive(depth=depth), _one_of(kappa=kappa, sigma=sigma)
        kappa = x if given == "kappa" else 72 * depth / 2 ** (1 / 3) / x / x
        return _anharmonic("lj", kappa, depth, b, name)

    @classmethod
    def table(
        cls,
        length: Any,
        energy: Any,
        b: float | str | None = None,
        smoothing: float | None = None,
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

        A curve that cannot serve as a bond raises a `ValueError` with the cause and a remedy.
        """
        return _tabulated(length, energy, "the curve", b, smoothing, name)

    @classmethod
    def read(
        cls,
        path: str | os.PathLike[str],
        length_unit: float = 1.0,
        energy_unit: float = 1.0,
        columns: tuple[int | str, int | str] | None = None,
        section: int | str | None = None,
        b: float | str | None = None,
        smoothing: float | None = None,
        name: str | None = None,
    ) -> "Bond":
        """A `Bond.table` from a text file, as a program or a spreadsheet has written it.

        Parameters
        ----------
        length_unit, energy_unit : number
            The sizes of the file's units, in those of the sweep: 0.1 turns angstroms into nm. `b`
            and `smoothing` are in the sweep's units.
        columns : (length, energy)
            Their numbers, from 0, or their names in the header. Needed only if they are in doubt.
        section : number or title
            Which table to read, if the file has several.
        """
        if not isinstance(path, str | os.PathLike):
            raise InputError(f"a curve's file needs a path, not {path!r:.60}")
        units = _positive(length_unit=length_unit, energy_unit=energy_unit)
        text = read_text(file := Path(path).expanduser())

        found = v.parsed(str(file), lambda text: points_in(text, columns, section), text)
        length, energy = (values * unit for values, unit in zip(found.values(), units, strict=True))
        whose = f"{file} (columns {' and '.join(map(str, found))})"
        stem = file.stem if section is None else f"{file.stem} {section}"
        return _tabulated(length, energy, whose, b, smoothing, name, stem)

    def energy(self, e: Any) -> Any:
        """The energy above the minimum, at the extension `e`: a number or an array."""
        return _evaluated(self, "energy", e)

    def force(self, e: Any) -> Any:
        """The tension that the bond carries at the extension `e`: a number or an array."""
        return _evaluated(self, "force", e)

    @usual_float_errors
    def plot(self, tension: float = 0.0, kT: float = 1.0) -> "Figure":
        """Draw the potential, tilted by a tension, with its rest, its barrier's top and `b` marked.

        `kT` matters only to ``b="auto"``, which is shown for this bond alone. Returns the figure.
        """
        from sweep._bonds.figure import draw

        tension, (kT,) = v.parsed("tension", v.number, tension), _positive(kT=kT)
        if self.b != AUTO:  # kT only sets the figure's scale
            kT = _scale_of(self, tension) / 30
        elif not 0.01 <= (depth := _scale_of(self, tension) / kT) <= 1e7:
            raise InputError(f"kT={kT:g} makes this bond {depth:.3g} kT deep: give kT in its units")
        potential = reduced_potential(self, math.sqrt(kT / self.kappa), kT, 1.0)
        return draw(
            potential, self.kappa, kT, tension, None if self.b == AUTO else self.b, self.name
        )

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


def _evaluated(bond: Bond, method: str, e: Any) -> Any:
    """A method of a bond's potential, in the user's units. Far into its wall it is not finite."""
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


def _default_name(bond: Bond) -> str:
    b = bond.b if bond.b == AUTO else f"{bond.b:g}"
    if not isinstance(bond.potential, str):
        return f"table({bond.potential.digest[:6]}, b={b})"
    depth = "" if bond.depth is None else f"depth={bond.depth:g}, "
    return f"{bond.potential}({depth}kappa={bond.kappa:g}, b={b})"


def _named(bond: Bond, name: Any) -> Bond:
    if name is not None and not (isinstance(name, str) and name.strip() and name.isprintable()):
        raise InputError(f"name: needs a line of text, not {name!r:.60}")
    return replace(bond, name=_default_name(bond) if name is None else name.strip())


def _anharmonic(potential: str, kappa: float, depth: float, b: Any, name: Any) -> Bond:
    b = v.parsed("b", threshold, b)
    return _named(Bond(potential, _positive(kappa=kappa)[0], depth, b), name)


@usual_float_errors
def _tabulated(
    length: Any, energy: Any, whose: str, b: Any, smoothing: Any, name: Any, stem: str = ""
) -> Bond:
    """The bond of these points, which messages call `whose`. `stem` begins its default name."""
    noise = v.parsed("smoothing", v.optional(v.not_negative), smoothing) or 0.0
    b = v.parsed("b", v.optional(threshold), b)
    curve = v.parsed(whose, lambda length: curve_of(length, energy, noise, whose), length)
    if isinstance(b, float) and b > curve.end * (1 + 1e-6):
        raise InputError(
            f"b={b:g} is beyond the last point of {whose}, at the extension {curve.end:g}: "
            "b counts from the lowest well, and not from the length 0"
        )
    if name is None and stem:
        name = stem if b is None else f"{stem}, b={b if b == AUTO else format(b, 'g')}"
    return _named(Bond(curve, curve.kappa, None, b or curve.end), name)


def _stored_table(length: list[float], energy: list[float], b: Any, name: str) -> Bond:
    """A table as a dataset holds it. It has had its checks, which a later release may tighten."""
    curve = Curve.through(length, energy)
    return _named(Bond(curve, curve.kappa, None, v.parsed("b", threshold, b)), name)


_KINDS: dict[str, Callable[..., Bond]] = {
    "hooke": Bond.hooke,
    "morse": Bond.morse,
    "lj": Bond.lennard_jones,
    "lennard_jones": Bond.lennard_jones,
    "table": Bond.table,
}
_STORED = "stored table"


def as_mapping(bond: Bond) -> dict[str, Any]:
    """A bond as plain data for JSON, from which `from_mapping` makes it again."""
    both = {"b": "inf" if bond.b == math.inf else bond.b, "name": bond.name}
    if not isinstance(bond.potential, str):
        length, energy = bond.potential.columns.tolist()
        return {"kind": _STORED} | both | {"length": length, "energy": energy}
    depth = {} if bond.depth is None else {"depth": bond.depth}
    return {"kind": bond.potential, "kappa": bond.kappa} | depth | both


def from_mapping(given: Mapping[Any, Any]) -> Bond:
    """The bond of a `kind` or a `file`, with the arguments of that constructor."""
    rest = {str(key).strip().lower(): value for key, value in given.items()}
    make: Callable[..., Bond]
    if "file" in rest:
        make, rest["path"] = Bond.read, rest.pop("file")
        v.parsed("kind, with a file", v.choice("table"), rest.pop("kind", "table"))
    elif "kind" in rest:
        kind = rest.pop("kind")
        make = _stored_table if kind == _STORED else _KINDS[v.choice(*_KINDS)(kind)]
    else:
        raise ValueError(f"a bond needs a file, or a kind: {', '.join(_KINDS)}")
    parameters = inspect.signature(make).parameters
    rest = v.known_keys(rest, parameters)
    if lacking := [n for n, p in parameters.items() if p.default is p.empty and n not in rest]:
        raise ValueError(f"a bond of this kind needs {' and '.join(lacking)}")
    return make(**rest)


def bond_axis(word: Callable[[Any], str]) -> Callable[[Any], Any]:
    """A parser for one bond or a list, each a `Bond`, a mapping, or else what `word` parses."""

    def one(value: Any) -> Bond | str:
        value = v.unwrap(value)
        if isinstance(value, Mapping):
            return from_mapping(value)
        return value if isinstance(value, Bond) else word(value)

    return lambda value: one(value) if isinstance(value, Mapping) else v.axis(one)(value)


def unchanged(value: Any) -> str:
    """A parser for what stands for no exception, in a list of `bonds`."""
    if value is not None and not (isinstance(value, str) and value == UNCHANGED):
        raise ValueError(
            f"needs a sweep.Bond, or a mapping with a kind or a file, not {value!r:.60}"
        )
    return UNCHANGED

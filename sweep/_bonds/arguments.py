"""The numbers that the constructors of a bond take. Each may be a list, and so a dimension."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

from sweep import _values as v
from sweep._errors import InputError
from sweep._units import dimensions as units
from sweep._units.quantities import in_si

AUTO = "auto"
AUTO_ALONE = f"{AUTO!r} and numbers cannot share a dimension, or a store"


class Argument(NamedTuple):
    long_name: str  # stored with its coordinate, and used to recognise that: never reword it
    symbol: str  # in figures
    dimension: units.Dimension


# In the order of a dataset's dimensions
ARGUMENTS = {
    "depth": Argument("depth", "$U_0$", units.ENERGY),
    "kappa": Argument("spring constant", r"$\kappa$", units.STIFFNESS),
    "alpha": Argument("inverse range", r"$\alpha$", units.INVERSE_LENGTH),
    "strength": Argument("greatest tension", r"$F_\mathrm{max}$", units.FORCE),
    "sigma": Argument("Lennard-Jones diameter", r"$\sigma$", units.LENGTH),
    "contour_length": Argument("contour length", "$L_c$", units.LENGTH),
    "persistence_length": Argument("persistence length", "$L_p$", units.LENGTH),
    "b": Argument("breaking extension", "$b$", units.LENGTH),
}
_DIMENSIONS = {
    **{name: argument.dimension for name, argument in ARGUMENTS.items()},
    **dict.fromkeys(("length", "length_unit"), units.LENGTH),
    **dict.fromkeys(("smoothing", "energy", "energy_unit"), units.ENERGY),
}


class Alternative(NamedTuple):
    """An argument that may stand for `kappa`. Both functions take the depth first."""

    to_kappa: Callable[[float, float], float]  # stored results rest on how it rounds
    from_kappa: Callable[[float, float], float]


ALTERNATIVES = {
    "alpha": Alternative(lambda U, x: 2 * U * x * x, lambda U, k: math.sqrt(k / 2 / U)),
    "strength": Alternative(lambda U, x: 8 * x * x / U, lambda U, k: math.sqrt(k * U / 8)),
    "sigma": Alternative(
        lambda U, x: 72 * U / 2 ** (1 / 3) / x / x,
        lambda U, k: math.sqrt(72 * U / 2 ** (1 / 3) / k),
    ),
}


def _one_b(value: Any) -> float | str:
    """A parser for one `b`."""
    is_auto = isinstance(value, str) and value.strip().lower() == AUTO
    return AUTO if is_auto else v.positive(value)


def b_values(value: Any) -> Any:
    """A parser for `b`, or a list of them."""
    try:
        return v.axis(_one_b)(value)
    except TypeError:  # in sorting them
        raise ValueError(AUTO_ALONE) from None


def bare_numbers(**arguments: Any) -> tuple[list[Any], bool]:
    """A constructor's arguments as bare numbers, and whether they had units."""
    bare, si = in_si(arguments, _DIMENSIONS)
    return list(bare.values()), si


def all_positive(**arguments: Any) -> dict[str, Any]:
    """Each argument as a number above 0, or as a tuple of them."""
    return {name: v.parsed(name, v.axis(v.positive), x) for name, x in arguments.items()}


def one_of(**choices: Any) -> dict[str, Any]:
    """The one argument that was given."""
    given = {name: value for name, value in choices.items() if value is not None}
    if len(given) != 1:
        both = f", not {' and '.join(given)}" if given else ""
        raise InputError(f"give one of {', '.join(choices)}{both}")
    return given

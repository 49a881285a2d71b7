"""With units, `temperature` stands for `kT`: in arguments, in coordinates and in all that is shown.

A chain has only `kT`. This module turns arguments and labels from one into the other.
"""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from sweep import _values as v
from sweep._errors import InputError
from sweep._units.dimensions import BOLTZMANN, TEMPERATURE, marked

NAME = "temperature"


def thermal_energy(kelvin: Any) -> Any:
    """kT for a temperature, in the same list, range or array."""
    if isinstance(kelvin, Mapping):
        kelvin = np.array(v.axis(v.number)(kelvin))
    if isinstance(kelvin, list):
        return [thermal_energy(item) for item in kelvin]
    for value in map(v.number, np.ravel(kelvin).tolist()):
        if value <= 0:
            raise ValueError(f"must be above 0 K, not {value:g} K")
    return kelvin * BOLTZMANN


def of_thermal_energy(kT: Any) -> Any:
    """The temperature of a thermal energy in SI, or of a tuple of them, as it was typed."""
    if isinstance(kT, tuple):
        return tuple(map(of_thermal_energy, kT))
    return marked(v.significant(kT / BOLTZMANN), TEMPERATURE)


def with_kT(arguments: Mapping[str, Any], si: bool) -> dict[str, Any]:
    """Bare arguments, with `kT` in place of any `temperature`."""
    given = dict(arguments)
    if (kelvin := given.pop(NAME, None)) is None:
        return given
    if not si:
        raise InputError(
            f"temperature: needs a unit, such as {TEMPERATURE.example!r}. With plain numbers, give "
            "the thermal energy kT, in the unit of the energies"
        )
    if given.get("kT") is not None:
        raise InputError("give temperature or kT, not both")
    return given | {"kT": v.parsed(NAME, thermal_energy, kelvin)}


def as_shown(values: Mapping[str, Any], si: bool) -> dict[str, Any]:
    """Values by name, with `temperature` in place of any `kT` that has a unit."""
    return dict(
        (NAME, of_thermal_energy(value)) if si and name == "kT" else (name, value)
        for name, value in values.items()
    )


def shown_names(names: Iterable[Any], si: bool) -> list[Any]:
    """Names, less `kT` if `temperature` is among them and stands for it."""
    names = list(names)
    return [name for name in names if not (si and name == "kT" and NAME in names)]


def parameter(name: str, si: bool) -> str:
    """The parameter that a dimension or a coordinate stands for."""
    return "kT" if si and name == NAME else name

"""From arguments with units to numbers in SI.

A unit comes as text such as "3.5 nN", as a pint quantity, or as an `SI` that was read before. A
DataArray's `units` attribute counts beside one of those, or if the array is from our own results.
Any other is taken for plain numbers, as programs may rely on, with a warning.
"""

import contextlib
import logging
import math
import re
from collections.abc import Iterable, Iterator, Mapping
from itertools import islice
from typing import Any

import numpy as np

from sweep import _values as v
from sweep._errors import InputError, SizeError
from sweep._units.dimensions import IN_SI, SI, TEMPERATURE, UNIT_SYSTEM, Dimension
from sweep._units.names import quantity, size_of

log = logging.getLogger("sweep")

_NUMBER_AND_UNIT = re.compile(
    r"\s*([-+\N{MINUS SIGN}]?(?:[\d.][\d.,_]*(?:[eE][-+\N{MINUS SIGN}]?\d+)?|inf\b))\s*(.*)", re.S
)


class _LeftOff(ValueError):
    """A number that needs a unit, and has none."""


def number_and_unit(text: str) -> tuple[str, str] | None:
    """The number and the unit of text that has both."""
    found = _NUMBER_AND_UNIT.fullmatch(text)
    has_name = found and any(sign.isalpha() or sign == "\N{DEGREE CELSIUS}" for sign in found[2])
    return (found[1], found[2].strip()) if found and has_name else None


def _is_quantity(value: Any) -> bool:
    """Whether a value is a quantity of any library."""
    return hasattr(value, "units") or (hasattr(value, "unit") and not hasattr(value, "iloc"))


def _is_data_array(value: Any) -> bool:
    """The class is asked, as pint would write out all its numbers to say that it lacks a name."""
    return hasattr(type(value), "coords")


def _has_attribute(value: Any) -> bool:
    """Whether a value is a DataArray that names its unit in an attribute."""
    return _is_data_array(value) and "units" in value.attrs


def _may_hold_text(value: Any) -> bool:
    """Whether a value is an array of anything but numbers."""
    return hasattr(value, "ndim") and np.asarray(value).dtype.kind in "OUT"


def has_unit(value: Any) -> bool:
    """Whether a value, or any value in a list, range or array, has a unit."""
    if value is None or isinstance(value, int | float):
        return isinstance(value, SI)
    if isinstance(value, str):
        return number_and_unit(value) is not None
    if isinstance(value, Mapping):
        return has_unit(list(value.values()))
    if isinstance(value, list | tuple):
        return any(map(has_unit, value))
    if _is_data_array(value):
        ours = UNIT_SYSTEM in value.coords and (value[UNIT_SYSTEM] == IN_SI).all()
        return has_unit(value.data) or bool(ours and _has_attribute(value))
    if _is_quantity(value):
        return True
    return (
        _may_hold_text(value) and isinstance(value, Iterable) and any(map(has_unit, _flat(value)))
    )


def _flat(array: Any) -> list[Any]:
    return np.asarray(array, object).ravel().tolist()


def _in_unit(magnitude: Any, unit: str, dimension: Dimension) -> Any:
    if unit == dimension.si.symbol:  # as it is stored: pint is not needed
        return magnitude
    return size_of(quantity(magnitude, unit, dimension), dimension)


def _needs_no_unit(value: Any) -> bool:
    """Whether a value is 0 or infinite, or is no number at all, which its parser will judge."""
    try:
        numbers = np.asarray(value, float)
    except (TypeError, ValueError, OverflowError):
        return True
    return value is None or bool(((numbers == 0) | np.isinf(numbers)).all())


def _range_in_si(given: Mapping[Any, Any], dimension: Dimension) -> dict[Any, Any]:
    result = dict(given)
    for key, value in given.items():
        word = str(key).strip().lower()
        if word == "step" and dimension is TEMPERATURE:  # a step of 5 degC is one of 5 K
            # As a dimension of its own, it may also be given in delta_degC.
            difference = TEMPERATURE._replace(noun="a difference of temperatures")
            result[key] = to_si(value, difference) - to_si(_zero_like(value), difference)
        elif word in ("start", "stop", "step"):
            result[key] = to_si(value, dimension)
    return result


def _zero_like(value: Any) -> Any:
    """0 in the unit of one value."""
    if isinstance(value, str) and (parts := number_and_unit(value)):
        return f"0 {parts[1]}"
    return type(value)(0, value.units) if hasattr(value, "m_as") else 0


def to_si(value: Any, dimension: Dimension) -> Any:
    """A value in SI, as bare numbers in the same list, range or array."""
    if isinstance(value, SI):
        return _in_unit(float(value), value.dimension.si.symbol, dimension)
    if isinstance(value, str) and (parts := number_and_unit(value)):
        magnitude = math.inf if parts[0] == "inf" else v.number(parts[0])
        return _in_unit(magnitude, parts[1], dimension)
    if isinstance(value, Mapping):
        return _range_in_si(value, dimension)
    if isinstance(value, list | tuple):
        return [to_si(item, dimension) for item in value]
    if _is_data_array(value):
        if _has_attribute(value) and not has_unit(value.data):
            numbers = _in_unit(_as_floats(value.values), str(value.attrs["units"]), dimension)
        else:
            numbers = to_si(value.data, dimension)
        return type(value)(numbers, value.coords, value.dims)
    if _is_quantity(value):
        if not hasattr(value, "m_as"):
            raise ValueError(
                f"has a unit that is not pint's: give a pint quantity, or text such as "
                f"{dimension.example!r}"
            )
        return size_of(type(value)(_as_floats(value.magnitude), value.units), dimension)
    if not isinstance(value, str) and _may_hold_text(value):
        return np.reshape(to_si(_flat(value), dimension), np.shape(value))
    if _needs_no_unit(value):
        return value
    raise _LeftOff


def _as_floats(numbers: Any) -> Any:
    """Numbers in double precision with the digits that were typed, so float32(0.1) is 0.1."""
    v.refuse_units(numbers)  # or masks
    array = np.asarray(numbers)
    if array.dtype.kind == "f" and array.dtype.itemsize < 8:
        array = array.astype(str)
    return array.astype(float)[()]


def listed(value: Any) -> Any:
    """A value, with a list for any collection that may be readable only once."""
    keep = str | bytes | Mapping | list | tuple
    is_array = hasattr(value, "ndim") or _is_quantity(value)
    if isinstance(value, keep) or is_array or not isinstance(value, Iterable):
        return value
    return list(islice(value, v.MAX_CELLS + 1))


def in_si(
    arguments: Mapping[str, Any], dimensions: Mapping[str, Dimension], required_by: str = ""
) -> tuple[dict[str, Any], bool]:
    """The arguments as bare numbers, and whether those are in SI because they had units.

    If one of the arguments in `dimensions` has a unit, all of them need one. `required_by` names
    anything else that has them, such as a bond, and so requires them here.
    """
    result = {name: listed(x) if name in dimensions else x for name, x in arguments.items()}
    for name, value in result.items():
        v.parsed(name, v.check_nesting, value)
    physical = [name for name in result if name in dimensions]
    first = required_by or next((name for name in physical if has_unit(result[name])), "")
    if not first and _has_attribute(result.get("temperature")):
        first = "temperature"
    if not first:
        if labelled := [name for name in physical if _has_attribute(result[name])]:
            log.warning(
                "The attribute units of %s is ignored, and the numbers are taken as plain. To have "
                "it read, give a pint quantity, or a unit to another argument.",
                " and ".join(labelled),
            )
        return result, False
    for name in physical:
        try:
            result[name] = to_si(result[name], dimensions[name])
        except _LeftOff:
            others = "its other values have" if name == first else f"{first} has"
            remedy = f"give {dimensions[name].noun}, such as {dimensions[name].example!r}"
            if name.endswith("_unit"):
                remedy = "name the file's, such as 'angstrom' or 'hartree'"
            raise InputError(f"{name}: needs a unit, as {others} units: {remedy}") from None
        except ValueError as error:
            raise InputError(f"{name}: {error}") from None
    return result, True


def bare_value(name: str, value: Any, dimension: Dimension, whose: str, si: bool) -> Any:
    """An argument as bare numbers. It must have a unit if `whose` is in SI, and else have none."""
    result, found = in_si({name: value}, {name: dimension}, whose if si else "")
    if found and not si:
        raise InputError(f"{name}: has a unit, and {whose} has none: give plain numbers")
    return result[name]


def naming_si(error: InputError, si: bool) -> InputError:
    """If `si`, an error that quotes bare values says that they are in SI units."""
    if si and isinstance(error, SizeError):
        return InputError(f"{error} (these numbers are in SI units)")
    return error


@contextlib.contextmanager
def errors_in_si(si: bool) -> Iterator[None]:
    """Raise errors as `naming_si` gives them."""
    try:
        yield
    except SizeError as error:
        raise naming_si(error, si) from None

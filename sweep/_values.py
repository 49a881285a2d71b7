"""Parsers that turn values as people type them into clean ones.

They raise `ValueError` with what is wrong and a remedy. The caller adds the argument's name.
"""

import math
import numbers
import re
from collections.abc import Callable, Iterable, Mapping, Sized
from decimal import Context, Decimal, InvalidOperation, localcontext
from itertools import islice
from typing import Any, TypeVar, cast

import numpy as np

from sweep._errors import InputError, suggestion

T = TypeVar("T")

MAX_CELLS = 100_000
CELL_DIGITS = 12
MAX_NESTING = 32  # of lists and mappings
TOO_DEEP = f"is nested deeper than the limit of {MAX_NESTING} levels"
_RANGE_KEYS = ("start", "stop", "step", "num", "log")


def significant(value: Any, digits: int = CELL_DIGITS) -> Any:
    """A float with so many digits: by default, those that identify a cell."""
    return float(f"{value:.{digits}g}") if isinstance(value, float) else value


def same(a: Any, b: Any) -> bool:
    """Whether two values differ only by rounding."""
    if isinstance(a, float) and isinstance(b, float):
        return bool(significant(a) == significant(b) or math.isclose(a, b, rel_tol=1e-14))
    return bool(a == b)


def as_tuple(value: Any) -> tuple[Any, ...]:
    """The values on an axis, even if there is only one."""
    return value if isinstance(value, tuple) else (value,)


def distinct(values: Iterable[Any]) -> tuple[Any, ...]:
    """Sorted, with one of each set of values that are the same: the shortest to write."""
    kept: list[Any] = []
    for value in sorted(values):
        if kept and same(kept[-1], value):
            kept[-1] = min(kept[-1], value, key=lambda v: len(repr(v)))
        else:
            kept.append(value)
    return tuple(kept)


def check_nesting(value: Any, depth: int = 0) -> None:
    """Refuse lists or mappings that lie too deep within each other."""
    if isinstance(value, list | tuple | Mapping):
        if depth >= MAX_NESTING:
            raise ValueError(TOO_DEEP)
        for item in value.values() if isinstance(value, Mapping) else value:
            check_nesting(item, depth + 1)


def refuse_units(value: Any) -> None:
    """Refuse a quantity or a masked array, of which NumPy would keep only the bare numbers."""
    inner = value.data if hasattr(type(value), "coords") else value  # xarray wraps such arrays
    if isinstance(inner, list | tuple):
        for item in inner:
            refuse_units(item)
    elif (unit := getattr(inner, "units", getattr(inner, "unit", None))) is not None:
        raise ValueError(f"has the unit {str(unit)!r}, and takes none: give plain numbers")
    elif np.ma.is_masked(inner):
        raise ValueError("has masked values: leave them out")


def unwrap(value: Any) -> Any:
    """The scalar inside a NumPy or xarray value without dimensions."""
    refuse_units(value)
    return np.asarray(value)[()] if getattr(value, "ndim", None) == 0 else value


def _decimal(value: Any) -> Decimal:
    """One finite number, with exactly the digits that were typed."""
    value = unwrap(value)
    if isinstance(value, bool | np.bool_) or not isinstance(value, str | numbers.Real | Decimal):
        raise ValueError(f"needs one number, not {value!r:.60}")
    if isinstance(value, int) and value.bit_length() > 1024:  # Python would not write it out
        raise ValueError("is too large: give a number of fewer digits")
    # Through text, so that float32(0.1) is 0.1 and a long integer keeps its digits.
    text = str(value).strip().replace("\N{MINUS SIGN}", "-")
    if isinstance(value, numbers.Rational) and value.denominator != 1:
        text = repr(float(value))
    if re.fullmatch(r"[-+]?[\d.]*,[\d,.]+(e[-+]?\d+)?", text, re.IGNORECASE):
        raise ValueError(
            f"{text!r} has a comma: use a decimal point, not a decimal comma, "
            "and no thousands separator"
        )
    try:
        result = Decimal(text)
    except InvalidOperation:
        raise ValueError(f"{text!r:.60} is not a number") from None
    if result.is_nan():
        raise ValueError("NaN is not a number: give a finite value")
    if not math.isfinite(result):
        raise ValueError(f"{text:.60} is infinite or too large: give a finite value")
    return result


def number(value: Any) -> float:
    """A finite float. One that is a rounding error away from a short decimal becomes that."""
    result = float(_decimal(value)) + 0.0  # not -0.0
    short = float(f"{result:.9g}")
    return short if math.isclose(short, result, rel_tol=1e-14) else result


def positive(value: Any) -> float:
    if (result := number(value)) <= 0:
        raise ValueError(f"must be above 0, not {result:g}")
    return result


def not_negative(value: Any) -> float:
    if (result := number(value)) < 0:
        raise ValueError(f"must be 0 or more, not {result:g}")
    return result


def within(low: float, high: float) -> Callable[[Any], float]:
    """A parser for a number from `low` to `high`."""

    def parse(value: Any) -> float:
        if not low <= (result := number(value)) <= high:
            raise ValueError(f"must be between {low:g} and {high:g}, not {result:g}")
        return result

    return parse


def whole(low: int, high: float = math.inf) -> Callable[[Any], int]:
    """A parser for an integer from `low` to `high`, which may be written as a float."""

    def parse(value: Any) -> int:
        exact = _decimal(value)
        if exact != exact.to_integral_value():
            exact = Decimal(number(value))
        if exact != exact.to_integral_value():
            raise ValueError(f"must be a whole number, not {float(exact)!r}")
        if exact < low:
            raise ValueError(f"must be {low} or more, not {int(exact)}")
        if exact > high:
            raise ValueError(f"{int(exact):,} is above the limit of {high:,}")
        return int(exact)

    return parse


def choice(*options: str) -> Callable[[Any], str]:
    """A parser for one of these words, in any case."""

    def parse(value: Any) -> str:
        value = unwrap(value)
        if not isinstance(value, str):
            raise ValueError(f"needs one of {', '.join(options)}, not {value!r:.60}")
        if (word := value.strip().lower()) not in options:
            raise ValueError(f"{str(value)!r} is not known: {suggestion(word, options)}")
        return word

    return parse


def time_limit(value: Any) -> float | None:
    """A positive time, or None for no limit."""
    if value is None or str(value).strip().lower() in ("inf", "none"):
        return None
    return positive(value)


def optional(parse: Callable[[Any], T]) -> Callable[[Any], T | None]:
    """A parser that lets None pass."""
    return lambda value: None if value is None else parse(value)


class Frozen(dict[Any, Any]):
    """A dict that cannot be changed behind the back of the checks."""

    def _refuse(self, *_: Any, **__: Any) -> Any:
        raise TypeError("a Sweep cannot be changed: use spec.model_copy(update={...})")

    __setitem__ = __delitem__ = __ior__ = _refuse
    clear = pop = popitem = setdefault = update = _refuse

    def __reduce__(self) -> tuple[Any, ...]:
        return dict, (dict(self),)


def known_keys(
    given: Mapping[Any, Any], known: Iterable[str], hints: Mapping[str, str] | None = None
) -> dict[str, Any]:
    """`given` with its keys spelled as in `known`, whatever their case.

    `hints` has advice for unknown keys, in lower case, that are no slips of the finger.
    """
    spelling = {name.lower(): name for name in known}
    result = {}
    for key, value in given.items():
        word = str(key).strip().lower().replace("-", "_")
        if (name := spelling.get(word)) is None:
            advice = (hints or {}).get(word) or suggestion(str(key), spelling.values())
            raise ValueError(f"unknown key {key!r}: {advice}")
        if name in result:
            advice = (hints or {}).get(word, "keys may be in any case")
            raise ValueError(f"{name} is given twice: {advice}")
        result[name] = value
    return result


def _range(table: Mapping[str, Any], integers: bool) -> list[float]:
    """`{start, stop, step}` or `{start, stop, num}`, with `log` if wanted. `stop` is included."""
    if bonds := [key for key in table if str(key).strip().isdecimal()]:
        raise ValueError(
            "takes one value for the whole chain. To make one bond differ, give "
            f"bonds={{{bonds[0]}: sweep.Bond}}, or stiffness={{{bonds[0]}: factor}}, which "
            f"multiplies that bond's kappa and depth together, or threshold={{{bonds[0]}: factor}} "
            "for its b"
        )
    given = known_keys(table, _RANGE_KEYS)
    log = choice("true", "false")(str(given.pop("log", False))) == "true"
    if set(given) not in ({"start", "stop", "step"}, {"start", "stop", "num"}):
        raise ValueError("a range needs start, stop, and either step or num")
    start, stop = number(given["start"]), number(given["stop"])
    if log:
        if "step" in given or min(start, stop) <= 0:
            raise ValueError("a logarithmic range needs num, and a start and stop above 0")
        values = np.geomspace(start, stop, whole(2, MAX_CELLS)(given["num"]))
        return list(np.round(values) if integers else values)
    first, span = Decimal(repr(start)), Decimal(repr(stop)) - Decimal(repr(start))
    if "num" in given:
        count = whole(2, MAX_CELLS)(given["num"])
        return [float(first + span * i / (count - 1)) for i in range(count)]
    step = Decimal(repr(number(given["step"])))
    if step == 0 or span / step < 0:
        raise ValueError(f"a step of {float(step):g} never leads from {start:g} to {stop:g}")
    count = whole(1, MAX_CELLS)(int(span / step + Decimal("1e-9")) + 1)
    return [float(first + step * i) for i in range(count)]


def axis(
    parse: Callable[[Any], T], always: bool = False, integers: bool = False
) -> Callable[[Any], T | tuple[T, ...]]:
    """A parser for one value, or for a list or range, which gives a tuple and so a dimension.

    With `always`, one value makes a dimension too. With `integers`, a logarithmic range is rounded.
    """

    def parse_axis(value: Any) -> T | tuple[T, ...]:
        value = unwrap(value)
        if isinstance(value, Mapping):
            with localcontext(Context(prec=28)):  # the program may have lowered the precision
                value = _range(value, integers)
        if isinstance(value, str | bytes) or not isinstance(value, Iterable):
            return (parse(value),) if always else parse(value)
        if getattr(value, "ndim", 1) > 1:  # a table would give its column labels
            raise ValueError(
                f"needs one number or a flat list, not the shape {np.shape(cast(Any, value))}"
            )
        if not isinstance(value, Sized) or isinstance(value, range):
            value = list(islice(value, MAX_CELLS + 1))
        if len(value) > MAX_CELLS:
            raise ValueError(f"has more values than the limit of {MAX_CELLS:,} cells")
        if len(value) == 0:
            raise ValueError("the list is empty: give at least one value")
        return distinct(parse(item) for item in value)

    return parse_axis


def parsed(name: str, parse: Callable[[Any], T], value: Any) -> T:
    """Apply a parser to an argument, and name the argument if it is refused."""
    try:
        return parse(value)
    except ValueError as error:
        raise InputError(f"{name}: {error}") from None

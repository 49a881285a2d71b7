"""Read TOML files as editors save them and people type them."""

import itertools
import os
import re
import tomllib
from pathlib import Path
from typing import Any

from sweep._errors import InputError
from sweep._model.cell import OF_A_BOND
from sweep._spec.model import Sweep
from sweep._text import read_text
from sweep._units import temperature
from sweep._units.quantities import number_and_unit
from sweep._values import MAX_NESTING, TOO_DEEP

_MOST_BYTES = 20_000_000
_STRINGS_AND_COMMENTS = re.compile(r"""("[^"\n]*"|'[^'\n]*')|#.*""")
# The keys that no table has
_OF_THE_CHAIN = {*Sweep.model_fields, temperature.NAME} - set(OF_A_BOND)
_COMMA_ADVICE = "use a decimal point, not a decimal comma, and no thousands separator"


def _syntax_advice(text: str, error: tomllib.TOMLDecodeError) -> str:
    """The line that is not TOML, and the likeliest remedy."""
    place = re.search(r"at line (\d+)", str(error))
    lines = text.rstrip("\n").split("\n")
    number = min(int(place[1]), len(lines)) if place else len(lines)
    key, equals, value = lines[number - 1].partition("#")[0].partition("=")
    if not equals:
        return f"{error}: {key.strip()!r:.60}; lines have the form key = value"
    value = value.strip()
    if re.search("[\u2018\u2019\u201c\u201d]", value):
        advice = "use straight quotes"
    elif re.search(r"\d,\d", value):
        advice = f"{_COMMA_ADVICE}; a list goes in [brackets]"
    elif any(map(number_and_unit, re.split(r"[][{},=]", _STRINGS_AND_COMMENTS.sub("", value)))):
        advice = 'each number with its unit goes in quotes, such as "3.5 nN"'
    elif re.search(r"(?<!\d)\.\d|\d\.(?!\d)", value):
        advice = "a decimal point needs a digit on each side"
    elif value.lower() == "nan":
        advice = "NaN is not a number"
    elif re.fullmatch(r"\[?[A-Za-z][\w ,]*\]?", value):
        advice = 'words go in "quotes"'
    else:
        advice = str(error)
    return f"line {number}: {key.strip()} = {value:.60}: {advice}"


def _refuse_deep_nesting(bare: str) -> None:
    """Refuse brackets or dotted keys that would exhaust the parser."""
    steps = (1 if bracket in "[{" else -1 for bracket in re.findall(r"[][{}]", bare))
    dotted = re.search(rf'(?:\.[\w" \t-]*+){{{MAX_NESTING}}}', bare)
    if dotted or max(itertools.accumulate(steps), default=0) > MAX_NESTING:
        raise InputError(TOO_DEEP)


def _refuse_ambiguous_lists(bare: str) -> None:
    """`[0,1, 0,2]` is valid TOML, but it does not mean 0.1 and 0.2."""
    for key, items in re.findall(r"\b(\w+)\s*=\s*\[([^\]]*)\]", bare):
        tight = re.search(r"(?<![\d.])\d+,\d+(?![\d.])", items)
        if tight and (re.search(r",\s+\d", items) or re.fullmatch(r"\s*0,\d+\s*", items)):
            raise InputError(
                f"{key}: {tight[0]!r} could be one number or two: {_COMMA_ADVICE}, "
                "or put a space after every comma of the list"
            )


def read_toml(path: Path) -> dict[str, Any]:
    """A TOML file's table, or an `InputError` that names the file and the cause."""
    text = read_text(path, _MOST_BYTES)
    bare = _STRINGS_AND_COMMENTS.sub(lambda match: '""' if match[1] else "", text)
    try:
        _refuse_deep_nesting(bare)
        table = tomllib.loads(text)
        _refuse_ambiguous_lists(bare)
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path}: {_syntax_advice(text, error)}") from None
    except ValueError as error:  # Python's own is about an integer of thousands of digits
        raise InputError(f"{path}: {str(error).partition('; use sys.')[0]}") from None
    return table


def relative_to(folder: Path, value: Any, key: str = "") -> Any:
    """A file's values, with the `file` of each bond taken from its own folder."""
    if isinstance(value, dict):
        return {name: relative_to(folder, item, name) for name, item in value.items()}
    if isinstance(value, list):
        return [relative_to(folder, item) for item in value]
    is_path = key.strip().lower() == "file" and isinstance(value, str)
    return folder / os.path.expanduser(value) if is_path else value


def read_sweep(path: Path) -> Sweep:
    table = relative_to(path.parent, read_toml(path))
    for name, value in table.items():
        if isinstance(value, dict) and (strays := set(value) & _OF_THE_CHAIN):
            raise InputError(
                f"{path}: {min(strays)} stands below [{name}]: move it above that line"
            )
    try:
        return Sweep(**table)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None

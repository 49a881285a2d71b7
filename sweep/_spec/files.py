"""Read TOML files as editors save them and people type them."""

import codecs
import re
import tomllib
from pathlib import Path
from typing import Any

from sweep._errors import InputError
from sweep._spec.model import Sweep

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_STRINGS_AND_COMMENTS = re.compile(r"""("[^"\n]*"|'[^'\n]*')|#.*""")
_COMMA_ADVICE = "use a decimal point, not a decimal comma, and no thousands separator"


def _decode(raw: bytes) -> str:
    """A file's text, in whichever encoding an editor saved it."""
    for mark, encoding in _BYTE_ORDER_MARKS:
        if raw.startswith(mark):
            return raw.decode(encoding, "replace")
    if b"\0" in raw[:2]:  # UTF-16 without a mark
        return raw.decode("utf-16-be" if raw[0] == 0 else "utf-16-le", "replace")
    try:
        return raw.decode("utf-8-sig")
    except UnicodeDecodeError:  # an old code page: only comments are likely to be affected
        return raw.decode("cp1252", "replace")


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
    elif re.search(r"(?<!\d)\.\d|\d\.(?!\d)", value):
        advice = "a decimal point needs a digit on each side"
    elif value.lower() == "nan":
        advice = "NaN is not a number"
    elif re.fullmatch(r"\[?[A-Za-z][\w ,]*\]?", value):
        advice = 'words go in "quotes"'
    else:
        advice = str(error)
    return f"line {number}: {key.strip()} = {value:.60}: {advice}"


def _refuse_ambiguous_lists(text: str) -> None:
    """`[0,1, 0,2]` is valid TOML, but it does not mean 0.1 and 0.2."""
    bare = _STRINGS_AND_COMMENTS.sub(lambda match: '""' if match[1] else "", text)
    for key, items in re.findall(r"(\w+)\s*=\s*\[([^\]]*)\]", bare):
        tight = re.search(r"(?<![\d.])\d+,\d+(?![\d.])", items)
        if tight and (re.search(r",\s+\d", items) or re.fullmatch(r"\s*0,\d+\s*", items)):
            raise InputError(
                f"{key}: {tight[0]!r} could be one number or two: {_COMMA_ADVICE}, "
                "or put a space after every comma of the list"
            )


def read_toml(path: Path) -> dict[str, Any]:
    """A TOML file's table, or an `InputError` that names the file and the cause."""
    try:
        text = _decode(path.read_bytes())
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    text = re.sub("\r\n?", "\n", text).replace("\N{NO-BREAK SPACE}", " ")
    try:
        table = tomllib.loads(text)
        _refuse_ambiguous_lists(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path}: {_syntax_advice(text, error)}") from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    return table


def read_sweep(path: Path) -> Sweep:
    table = read_toml(path)
    try:
        return Sweep(**table)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None

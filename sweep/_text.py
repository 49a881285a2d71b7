"""Numbers and tables, written for people: as plain text, and as HTML for a notebook.

Markup is written nowhere else, and all text in it is escaped. Text files are read here too.
"""

import io
import math
import re
from collections.abc import Iterable, Sequence
from html import escape
from pathlib import Path
from typing import Any

from sweep._errors import InputError

_ENCODINGS = ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
_YEAR = 365.25 * 86400
_UNITS = ((2 * _YEAR, _YEAR, "years"), (172800, 86400, "days"), (5400, 3600, "h"), (90, 60, "min"))


def read_text(path: Path, most_bytes: int) -> str:
    """A file's text with plain spaces and line ends, or an `InputError` that names the file."""
    import chardet

    try:
        with path.open("rb") as file:
            raw = file.read(most_bytes + 1)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read {path}: {getattr(error, 'strerror', error)}") from None
    if len(raw) > most_bytes:
        raise InputError(
            f"{path}: is above the limit of {byte_size(most_bytes)}: keep a part of it"
        )
    encoding = chardet.detect(raw, include_encodings=_ENCODINGS, max_bytes=most_bytes)["encoding"]
    if encoding is None:
        raise InputError(f"{path}: is not plain text: unpack it, or save it as text or as CSV")
    return re.sub("\r\n?", "\n", raw.decode(encoding, "replace")).replace("\N{NO-BREAK SPACE}", " ")


def duration(seconds: float) -> str:
    if seconds > 1e30:
        return "more than 1e22 years"
    size, unit = next(((s, u) for least, s, u in _UNITS if seconds >= least), (1, "s"))
    return f"{float(f'{seconds / size:.2g}'):g} {unit}"


def byte_size(count: float) -> str:
    power = min(4, int(math.log10(max(count, 1)) // 3))
    return f"{float(f'{count / 1000**power:.2g}'):g} {('B', 'kB', 'MB', 'GB', 'TB')[power]}"


def from_log(log: float, digits: int = 4) -> str:
    """The text of exp(log), even where a float cannot hold that."""
    if math.isnan(log):
        return "-"
    if abs(log) < 700 or math.isinf(log):
        return f"{math.exp(log):.{digits}g}"
    exponent, fraction = divmod(log / math.log(10), 1)
    mantissa, _, carry = f"{10**fraction:.{digits - 1}e}".partition("e")
    return f"{mantissa}e{int(exponent) + int(carry):+d}"


def plural(count: int, noun: str) -> str:
    """Such as "1 cell" or "2,000 batches"."""
    if count != 1:
        noun += "es" if noun.endswith("ch") else "s"
    return f"{count:,} {noun}"


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """A table in plain text. No value is cut or wrapped, however narrow the terminal."""
    from rich import box
    from rich.console import Console
    from rich.table import Table

    rule = box.Box("    \n    \n -  \n    \n    \n    \n    \n    \n", ascii=True)
    grid = Table(box=rule, show_edge=False, pad_edge=False, padding=0)
    for name in header:
        grid.add_column(" " + name, justify="right")
    for row in rows:
        grid.add_row(*(" " + item for item in row))
    out = io.StringIO()
    as_typed: dict[str, Any] = {"markup": False, "emoji": False, "highlight": False}
    Console(file=out, width=10**6, color_system=None, force_jupyter=False, **as_typed).print(grid)
    return out.getvalue().rstrip("\n")


def describe(value: object) -> str:
    """An argument's value, or a list of them cut short."""
    if isinstance(value, tuple):
        if len(value) > 12:
            return f"{describe(value[:3])}, ... {describe(value[-1])} ({len(value):,} values)"
        return ", ".join(map(describe, value))
    if hasattr(value, "shown"):  # a number that knows its unit
        return str(value.shown())
    return f"{value:.8g}" if isinstance(value, float) else str(value)


def alternatives(words: Iterable[str]) -> str:
    """Such as '"a", "b" or "c"'."""
    *others, last = (f'"{word}"' for word in words)
    return f"{', '.join(others)} or {last}"


def html_table(title: str, header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    def line(tag: str, items: Sequence[str]) -> str:
        return "<tr>" + "".join(f"<{tag}>{escape(item)}</{tag}>" for item in items) + "</tr>"

    body = "".join(line("td", row) for row in rows)
    head = f"<thead>{line('th', header)}</thead>"
    return f"<p><b>{escape(title)}</b></p><table>{head}<tbody>{body}</tbody></table>"


def html_paragraphs(texts: Iterable[str]) -> str:
    return "".join(f"<p>{escape(text)}</p>" for text in texts)


def html_bar(title: str, fraction: float, text: str) -> str:
    meter = f'<progress value="{fraction:.4f}" max="1"></progress>'
    return f"<p><b>{escape(title)}</b><br>{meter} {escape(text)}</p>"

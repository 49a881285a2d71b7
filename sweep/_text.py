"""Numbers and tables, written for people."""

import io
import math
import re
from collections.abc import Iterable, Sequence

_YEAR = 365.25 * 86400
_UNITS = ((2 * _YEAR, _YEAR, "years"), (172800, 86400, "days"), (5400, 3600, "h"), (90, 60, "min"))


def duration(seconds: float) -> str:
    if seconds > 1e30:
        return "more than 1e22 years"
    size, unit = next(((s, u) for least, s, u in _UNITS if seconds >= least), (1, "s"))
    return f"{float(f'{seconds / size:.2g}'):g} {unit}"


def byte_size(count: float) -> str:
    power = min(4, int(math.log10(max(count, 1)) // 3))
    return f"{float(f'{count / 1000**power:.2g}'):g} {('B', 'kB', 'MB', 'GB', 'TB')[power]}"


def from_log(log: float, digits: int = 4) -> str:
    """exp(log), even where a float cannot hold it."""
    if math.isnan(log):
        return "-"
    if abs(log) < 700 or math.isinf(log):
        return f"{math.exp(log):.{digits}g}"
    exponent, fraction = divmod(log / math.log(10), 1)
    mantissa, _, carry = f"{10**fraction:.{digits - 1}e}".partition("e")
    return f"{mantissa}e{int(exponent) + int(carry):+d}"


def without_figures(text: str) -> str:
    """What a remark says, whichever cell it is about."""
    return re.sub(r"[-+\d.e]*\d", "", text)


def plural(count: int, noun: str) -> str:
    return f"{count:,} {noun}" + ("" if count == 1 else "es" if noun.endswith("ch") else "s")


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """Plain text. No value is ever cut or wrapped, however narrow the terminal."""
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
    plain = Console(
        file=out, width=1000, markup=False, highlight=False, color_system=None, force_jupyter=False
    )
    plain.print(grid)
    return out.getvalue().rstrip("\n")


def describe(value: object) -> str:
    """An argument's value, or a list of them cut short."""
    if isinstance(value, tuple):
        if len(value) > 12:
            return f"{describe(value[:3])}, ... {describe(value[-1])} ({len(value):,} values)"
        return ", ".join(map(describe, value))
    return f"{value:.8g}" if isinstance(value, float) else str(value)

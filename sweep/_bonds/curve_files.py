"""Choose the table of a file that holds a curve, and its columns of lengths and energies.

Where either is in doubt, a `ValueError` lists the choices.
"""

import re
from typing import Any, NamedTuple

import numpy as np

from sweep._bonds.curve_checks import FEWEST_POINTS, MOST_POINTS
from sweep._numerics import Array
from sweep._tables import LAMMPS_COUNT, Table, tables_in
from sweep._units.headings import unit_in, units_named
from sweep._values import whole

# The names of columns, less what they have in brackets
_BRACKETS = re.compile(r"\([^()]*\)|\[[^][]*\]")
_LENGTH = re.compile(r"(?i)length|dist|coor|extension|separation|^[rxd]$")
_ENERGY = re.compile(r"(?i)energy|free|pmf|potential|^d?[euvgw]$")
_NEITHER = re.compile(
    r"(?i)err(or)?s?(?![a-z])|std|sigma|\+/-|prob|(?<!mean )force(?!.?field)|grad|(?<![a-z])der_"
    r"|step|index|^i$"
)
# The titles of the one table that matters in a long log, of ORCA and of Gaussian
_SCANS = ("Actual Energy", "Summary of the potential surface scan")
_TRANSPOSED = "Summary of Optimized Potential Surface Scan"


class Points(NamedTuple):
    """A curve as a file has it."""

    columns: list[Array]  # the lengths and the energies
    units: list[dict[str, str]]  # those that the file names for each, by its own words
    place: str  # its section, columns and lines


def _lammps_count(table: Table) -> re.Match[str] | None:
    return next(filter(None, (LAMMPS_COUNT.match(line.text) for line in table.above)), None)


def _titles(table: Table) -> list[str]:
    """A LAMMPS table's keyword, or else the last lines above a table, the nearest first."""
    lines = [line.text.strip() for line in table.above[::-1] if line.cells]
    if _lammps_count(table):
        return [re.split(r"[\s#]", line)[0] for line in lines if not LAMMPS_COUNT.match(line)][:1]
    lines += [line.text.strip("#% ") for line in table.above[::-1] if not line.cells]
    return [line.strip(",;\t") for line in lines if re.search(r"\w", line)][:3]


def _titled(tables: list[Table], title: Any) -> list[int]:
    """The tables with this title, or else with this number, or else with these words above them."""
    if found := [i for i, table in enumerate(tables) if str(title) in _titles(table)]:
        return found
    if not isinstance(title, str):
        return [i for i in range(len(tables)) if i == title]
    words = re.compile(rf"(?<![^\W_]){re.escape(title)}(?![^\W_]|[-(]\w)")
    titles = {i: _titles(table) for i, table in enumerate(tables) if not _lammps_count(table)}
    nearest = [i for i, lines in titles.items() if any(map(words.search, lines[:1]))]
    return nearest or [i for i, lines in titles.items() if any(map(words.search, lines))]


def _chosen_section(text: str, wanted: Any) -> tuple[int, Table]:
    if _TRANSPOSED in text:
        raise ValueError(
            "is Gaussian's log of a relaxed scan: save the scan's plot as text from GaussView, or "
            "give the lengths and the eigenvalues of its summary to Bond.table"
        )
    tables = tables_in(text, 5 * MOST_POINTS)
    if not (long := [table for table in tables if len(table.rows) >= FEWEST_POINTS]):
        raise ValueError(f"has no table of {FEWEST_POINTS} rows or more, of a length and an energy")
    # One line of numbers in a preamble is no table, unless it could be the curve's first row.
    while len(rows := tables[0].rows) == 1:
        if "f" in rows[0].kinds and rows[0].places == long[0].rows[0].places:
            break
        del tables[0]
    if wanted is None and len(tables) == 1:
        return 0, tables[0]
    found = [
        i for title in (_SCANS if wanted is None else [wanted]) for i in _titled(tables, title)
    ]
    if len(found) == 1:
        return found[0], tables[found[0]]
    longest = sorted(found or range(len(tables)), key=lambda i: -len(tables[i].rows))[:8]
    listed = ", ".join(
        f"{i} ({' / '.join(_titles(tables[i])[1::-1])!r:.60}, from line {tables[i].rows[0].number})"
        for i in sorted(longest)
    )
    raise ValueError(
        f"has the sections {listed}: choose one by its number or title, with section=. If they are "
        "one table, put # before the text between them"
    )


def _is_derivative(length: Array, energy: Array, force: Array) -> bool:
    length, energy, force = (column[length.argsort()] for column in (length, energy, force))
    steps = np.diff(energy) / np.diff(length) / ((force[1:] + force[:-1]) / 2)
    return bool(np.mean(np.abs(np.abs(steps) - 1) < 0.1) > 0.5)


def _is_row_numbers(column: Array) -> bool:
    return bool(column.min() in (0, 1) and (np.diff(np.sort(column)) == 1).all())


def _regularity(column: Array) -> tuple[bool, bool]:
    """Whether values are evenly spaced, and whether they are in order. A scan's lengths are."""
    column = column[np.isfinite(column)]
    gaps, steps = np.diff(np.sort(column)), np.diff(column)
    even = np.sum(np.abs(np.diff(gaps)) < gaps[1:] / 100) > len(gaps) / 2
    return bool(even), bool((steps >= 0).all() or (steps <= 0).all())


def _numerical_columns(table: Table) -> dict[int, Array]:
    """The columns in which most cells are numbers, and are not all the same."""
    found = {}
    for i in range(table.width):
        cells = [row.cells[i] for row in table.rows if row.kinds[i : i + 1] in ("i", "f")]
        if len(cells) > len(table.rows) / 2 and len(set(cells)) > 1:
            found[i] = table.columns(i)[0]
    return found


def _length_of_two(columns: list[Array], names: list[str], in_comment: bool) -> int | None:
    """Which of two columns is the length, or None if their names and numbers leave it in doubt."""
    first, second = map(_regularity, columns)
    signs = [_ENERGY.search(names[0]), _LENGTH.search(names[1])]  # that the energy comes first
    named_energy_first = any(signs) and not _ENERGY.search(names[1])
    if first > second:  # a comment does not overrule the numbers, but a true heading casts doubt
        return 0 if in_comment or not all(signs) else None
    if first < second:
        return 1 if named_energy_first else None
    if not named_energy_first:
        return 0
    return 1 if all(signs) else None


def _evident_columns(table: Table) -> list[int]:
    """The columns of the length and the energy, if the numbers and the heading leave no doubt."""
    columns = _numerical_columns(table)
    heading = table.headings[0] if table.headings else None
    names = [_BRACKETS.sub("", name).strip() for name in heading.cells] if heading else []
    name = {i: "".join(names[i : i + 1]) for i in columns}
    in_comment = heading is not None and not heading.kinds and "FIELDS" not in heading.text
    kept = [i for i in columns if not _is_row_numbers(columns[i]) or _LENGTH.search(name[i])]
    left = [i for i in kept if not _NEITHER.search(name[i])]
    if len(left) > 2:  # a data frame's index has no name
        left = [i for i in left if name[i] or i >= len(names)]
    # A comment may be a sentence that happens to have a word for each column.
    if not in_comment or left == kept[:2] or any(_ENERGY.search(name[i]) for i in left):
        kept = left
    # Lengths of 0, 1, 2 and so on look like the numbers of rows, unless the forces tell.
    if len(columns) == 3 and _is_derivative(*columns.values()):
        return list(columns)[:2]
    with_errors = any(re.match(r"@\s*type\s+xydy", line.text, re.I) for line in table.above)
    if len(kept) == 3 and (with_errors or _is_derivative(*(columns[i] for i in kept))):
        return kept[:2]
    if len(kept) == 2:
        length = _length_of_two([columns[i] for i in kept], [name[i] for i in kept], in_comment)
        if length is not None:
            return [kept[length], kept[1 - length]]
    row = heading.cells if heading else [f"{cell}, ..." for cell in table.rows[0].cells]
    listed = ", ".join(f"{i} ({cell})" for i, cell in enumerate(row))
    raise ValueError(
        f"has the columns {listed:.300}, and it is not clear which are the length and the energy: "
        "give their numbers or names, as columns=(length, energy)"
    )


def _less_its_unit(name: str) -> str:
    """Such as E of "E (arbitrary units)" or "E(eV)". In "CCSD(T)" the brackets are of the name."""
    if not (found := re.fullmatch(r"(.*)([(\[].*[)\]])", name[:200])):
        return name
    stem, brackets = found.groups()
    is_apart = (
        stem.endswith(" ") or brackets[0] == "[" or _LENGTH.search(stem) or _ENERGY.search(stem)
    )
    return stem.strip() if is_apart or unit_in(brackets, 0) or unit_in(brackets, 1) else name


def _named_column(table: Table, wanted: Any) -> int:
    if isinstance(wanted, str):
        bare = _less_its_unit(wanted) if unit_in(wanted, 0) or unit_in(wanted, 1) else wanted
        for spelt in (str, str.lower, _less_its_unit, lambda name: _less_its_unit(name).lower()):
            for heading in table.headings[:3]:
                names = [spelt(name) for name in heading.cells]
                for word in (wanted.strip(), wanted.strip().lower(), bare):
                    if names.count(word) == 1:
                        return names.index(word)
    last = table.width - 1
    try:
        return whole(0, last)(wanted)
    except ValueError:
        names = [repr(name) for line in table.headings[:1] for name in line.cells]
        known = ", ".join([f"0 to {last}", *names])
        raise ValueError(f"has no single column {wanted!r:.60}: use {known:.300}") from None


@np.errstate(all="ignore")
def points_in(text: str, columns: Any, section: Any) -> Points:
    """The curve in a file's text. The other arguments may be None."""
    number, table = _chosen_section(text, section)
    if (count := _lammps_count(table)) and int(count[1]) != len(table.rows):
        raise ValueError(f"has {len(table.rows)} rows after 'N {count[1]}': mend that")
    table.check()
    if columns is None:
        found = [1, 2] if count else _evident_columns(table)
    elif isinstance(columns, list | tuple) and len(columns) == 2:
        found = [_named_column(table, column) for column in columns]
    else:
        raise ValueError(f"columns needs two, the length's and the energy's, not {columns!r:.60}")
    if found[0] == found[1]:
        raise ValueError(f"columns names column {found[0]} twice")
    units = [units_named(text, table, column, axis) for axis, column in enumerate(found)]
    units[1] |= {scan: "hartree" for scan in _SCANS if scan in " ".join(_titles(table))}
    return Points(
        table.columns(*found),
        units,
        f"section {number}, columns {found[0]} and {found[1]}, {len(table.rows):,} rows in lines "
        f"{table.rows[0].number} to {table.rows[-1].number}",
    )

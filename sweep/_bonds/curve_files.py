"""Read the lengths and energies of a text file, as programs and spreadsheets write them.

A file has one or more *sections*: runs of rows of numbers, each after a title or a header. Where
the section or the columns are in doubt, a `ValueError` lists the choices.
"""

import csv
import itertools
import re
import statistics
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from sweep._bonds.curve_checks import FEWEST_POINTS
from sweep._numerics import Array
from sweep._values import whole

_COMMENT = re.compile(r"#(?!N/A|[A-Z/0]+[!?])|[@%]|(?<!\S)!|//")  # not a spreadsheet's #DIV/0!
_NUMBER = re.compile(r"[-+]?((\d+[.,]?\d*|[.,]\d+)([ed][-+]?\d+)?|inf(inity)?|nan)", re.IGNORECASE)
_LAMMPS_COUNT = re.compile(r"N\s+(\d+)(\s|$)")  # the line after a section's keyword
_UNIT = re.compile(r"\(.*?\)|\[.*?\]")
# The names of columns.
_LENGTH = re.compile(r"length|dist|coor|extension|separation|^[rxd]$", re.IGNORECASE)
_ENERGY = re.compile(r"energy|free|pmf|potential|^d?[euvgw]$", re.IGNORECASE)
_NEITHER = re.compile(r"(?i)err|std|sigma|\+/-|prob|(?<!mean )force|grad|der_|step|index|^i?$")
_ORCA_SCAN = "Actual Energy"  # in the title of the one table that matters in a long log


def _cells(line: str) -> list[str]:
    """A line's cells. Between spaces or semicolons, a comma within a number is a decimal comma."""
    words = line.split()
    spaced = len(words) > 1 and all(map(_NUMBER.fullmatch, words))
    separator = next((mark for mark in ";|," if mark in line), None)
    if spaced or not separator or (separator == "," and "\t" in line.strip() and ",\t" not in line):
        return [word.strip("\"'") for word in words]
    cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    return [cell.strip() for cell in cells]


def _names(line: str) -> list[str]:
    """The words of a header, without their units."""
    line = _UNIT.sub("", re.sub(r"^(#! *FIELDS|[\s#@!%]+)", "", line))
    return re.split(r" *\t\s*", line.strip()) if "\t" in line.strip() else _cells(line)


def _is_row(cells: list[str]) -> bool:
    """Whether these cells are data, perhaps with a label or a slip, and not a title."""
    numbers = [cell for cell in cells if _NUMBER.fullmatch(cell)]
    words = [cell for cell in cells if cell and cell not in numbers]
    if len(numbers) == 1:  # and the cell beside it has been spoilt
        return len(cells) == 2 and not numbers[0].isdecimal()
    return len(numbers) >= 2 and (cells[0] not in words or len(words) == 1)


@dataclass
class _Section:
    above: list[str]  # the lines of text and the comments before it
    rows: dict[int, list[str]] = field(default_factory=dict)  # cells, by the number of their line

    @property
    def title(self) -> str:
        lines = [line for line in self.above if not _LAMMPS_COUNT.match(line)]
        return next((line for line in lines[::-1] if not _COMMENT.match(line)), "")

    @property
    def width(self) -> int:
        """The usual number of cells in a row."""
        return statistics.mode(map(len, self.rows.values()))

    def cells(self, index: int) -> dict[int, str]:
        """One column by line, with "nan" for an empty cell."""
        return {line: "".join(row[index : index + 1]) or "nan" for line, row in self.rows.items()}

    def column(self, index: int) -> Array:
        for line, cell in (cells := self.cells(index)).items():
            if not _NUMBER.fullmatch(cell):
                raise ValueError(f"line {line} has {cell!r:.40} in place of a number")
        return np.array([re.sub("[dD]", "e", c.replace(",", ".")) for c in cells.values()], float)


def _sections(text: str) -> list[_Section]:
    sections = [_Section([])]
    lines = enumerate(text.replace("\N{MINUS SIGN}", "-").splitlines(), 1)
    filled = [(number, line.strip()) for number, line in lines if line.strip()]
    for (number, line), (_, following) in itertools.pairwise([*filled, (0, "")]):
        last, cells = sections[-1], _cells(_COMMENT.split(line)[0])
        numbered = [cell for cell in cells if cell] in (["0", "1"], ["0", "1", "2"])
        if numbered and "," in line and not last.rows:  # a data frame's header, without names
            continue
        # Among rows, a line that begins like one is a row with a slip, and no title.
        is_row = _is_row(cells) or bool(last.rows and cells and re.match(r"[-+.]?\d", cells[0]))
        if is_row and not (_LAMMPS_COUNT.match(line) or _LAMMPS_COUNT.match(following)):
            last.rows[number] = cells
        elif any(cells) and last.rows:
            sections.append(_Section([line]))
        elif not last.rows and (any(cells) or _COMMENT.match(line)):
            last.above.append(line)
    return [section for section in sections if section.rows]


def _chosen_section(sections: list[_Section], wanted: Any) -> _Section:
    if not any(len(section.rows) >= FEWEST_POINTS for section in sections):
        raise ValueError(f"has no table of {FEWEST_POINTS} rows or more, of a length and an energy")
    while len(sections[0].rows) == 1:  # numbers in a preamble
        sections = sections[1:]
    if wanted is None and len(sections) == 1:
        return sections[0]
    title = _ORCA_SCAN if wanted is None else wanted
    matching = [each for i, each in enumerate(sections) if title in (i, each.title)]
    if not matching and isinstance(title, str):
        matching = [each for each in sections if title in each.title]
    if len(matching) == 1:
        return matching[0]
    listed = [f"{i} ({s.title!r:.60}, from line {min(s.rows)})" for i, s in enumerate(sections[:8])]
    raise ValueError(
        f"has the sections {', '.join(listed)}: choose one by its number or title, with section="
    )


def _numerical_columns(section: _Section) -> dict[int, Array]:
    """The columns in which most cells have digits, and are not all the same."""
    found = {}
    for index in range(max(map(len, section.rows.values()))):
        cells = section.cells(index).values()
        numbers = [cell for cell in cells if re.search(r"\d", cell)]
        if len(numbers) > len(cells) / 2 and len(set(numbers)) > 1:
            found[index] = section.column(index)
    return found


def _is_derivative(length: Array, energy: Array, force: Array) -> bool:
    with np.errstate(all="ignore"):
        steps = np.diff(energy) / np.diff(length) / ((force[1:] + force[:-1]) / 2)
    return bool(np.mean(np.abs(np.abs(steps) - 1) < 0.1) > 0.5)


def _numbers_rows(column: Array) -> bool:
    return bool(column.min() in (0, 1) and (np.diff(np.sort(column)) == 1).all())


def _evident_columns(section: _Section, names: list[str]) -> tuple[int, int]:
    """The columns of the length and the energy, if the format or the header leaves no doubt."""
    if any(map(_LAMMPS_COUNT.match, section.above)):
        return 1, 2
    columns, name = _numerical_columns(section), dict(enumerate(names))
    kept = [
        i
        for i, values in columns.items()
        if not (i in name and _NEITHER.search(name[i]))
        if not _numbers_rows(values) or _LENGTH.search(name.get(i, ""))
    ]
    # Lengths of 0, 1, 2 and so on look like the numbers of rows, unless the forces tell.
    if len(columns) == 3 and _is_derivative(*columns.values()):
        kept = list(columns)[:2]
    if len(kept) == 2:
        first, second = (name.get(i, "") for i in kept)
        swapped = (_ENERGY.search(first) or _LENGTH.search(second)) and not _ENERGY.search(second)
        return (kept[1], kept[0]) if swapped else (kept[0], kept[1])
    with_errors = any("xydy" in line for line in section.above)  # in GROMACS's header
    if len(kept) == 3 and (with_errors or _is_derivative(*(columns[i] for i in kept))):
        return kept[0], kept[1]
    row = names or [f"{cell}, ..." for cell in next(iter(section.rows.values()))]
    listed = ", ".join(f"{i} ({cell})" for i, cell in enumerate(row))
    raise ValueError(
        f"has the columns {listed:.300}, and it is not clear which are the length and the energy: "
        "give their numbers or names, as columns=(length, energy)"
    )


def _named_columns(wanted: Any, names: list[str], width: int) -> list[int]:
    if not isinstance(wanted, list | tuple) or len(wanted) != 2:
        raise ValueError(f"columns needs two, the length's and the energy's, not {wanted!r:.60}")
    spellings = [name.strip().lower() for name in names]
    found = []
    for column in wanted:
        name = _UNIT.sub("", str(column)).strip().lower()
        try:
            named = isinstance(column, str) and spellings.count(name) == 1
            found.append(spellings.index(name) if named else whole(0, width - 1)(column))
        except ValueError:
            known = ", ".join([f"0 to {width - 1}", *map(repr, names)])
            raise ValueError(f"has no single column {column!r}: use {known}") from None
    if found[0] == found[1]:
        raise ValueError(f"columns names column {found[0]} twice")
    return found


def _check_rows(section: _Section) -> None:
    """Refuse a table that was cut short, or a row whose columns may have shifted."""
    for count in filter(None, map(_LAMMPS_COUNT.match, section.above)):
        if int(count[1]) != len(section.rows):
            raise ValueError(f"has {len(section.rows)} rows after {count[0].strip()!r}: mend that")
    counts = {n: len([*filter(_NUMBER.fullmatch, row)]) for n, row in section.rows.items()}
    usual, width = statistics.mode(counts.values()), section.width
    for line, row in section.rows.items():
        if len(row) != width and counts[line] != usual:
            raise ValueError(f"line {line} has {counts[line]} numbers, not {usual}: mend that row")


def points_in(text: str, columns: Any, section: Any) -> dict[int, Array]:
    """The lengths and the energies in a file's text, by column. The other arguments may be None."""
    _check_rows(chosen := _chosen_section(_sections(text), section))
    fields = [line for line in chosen.above if "FIELDS" in line]  # PLUMED's
    headers = (_names(line) for line in fields or chosen.above[::-1])
    names = next((words for words in headers if len(words) == chosen.width), [])
    if columns is None:
        found = list(_evident_columns(chosen, names))
    else:
        found = _named_columns(columns, names, chosen.width)
    cells = [cell for i in found for cell in chosen.cells(i).values() if _NUMBER.fullmatch(cell)]
    if len(marks := {mark: cell for cell in cells for mark in ".," if mark in cell}) > 1:
        raise ValueError(
            f"has both {marks['.']} and {marks[',']}: use one decimal mark, and no thousands "
            "separator"
        )
    return {i: chosen.column(i) for i in found}

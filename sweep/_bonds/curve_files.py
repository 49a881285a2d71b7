"""Read the lengths and energies of a text file, as programs and spreadsheets write them.

A file has one or more *sections*: runs of rows of numbers, each after a title or a header. Where
the section or the columns are in doubt, a `ValueError` lists the choices.
"""

import csv
import re
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from sweep._bonds.curve_checks import FEWEST_POINTS
from sweep._numerics import Array
from sweep._values import whole

_COMMENT = re.compile(r"[#@!%]|//")
_NUMBER = re.compile(r"[-+]?((\d+[.,]?\d*|[.,]\d+)([ed][-+]?\d+)?|inf(inity)?|nan)", re.IGNORECASE)
_LAMMPS_COUNT = re.compile(r"N\s+\d+(\s|$)")  # the line after a section's keyword
_UNIT = re.compile(r"\(.*?\)|\[.*?\]")
_LENGTH = re.compile(r"length|dist|coor|extension|separation|^[rxd]$", re.IGNORECASE)
_ENERGY = re.compile(r"energy|free|pmf|potential|^[euvg]$", re.IGNORECASE)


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
    filled = [bool(_NUMBER.fullmatch(cell)) for cell in cells if cell]
    return sum(filled) >= 2 and (filled[0] or filled.count(False) == 1)


@dataclass
class _Section:
    above: list[str]  # the lines of text and the comments before it
    rows: dict[int, list[str]] = field(default_factory=dict)  # cells, by the number of their line

    @property
    def title(self) -> str:
        lines = [line for line in self.above if not _LAMMPS_COUNT.match(line)]
        return next((line for line in lines[::-1] if not _COMMENT.match(line)), "")

    def column(self, index: int) -> Array:
        """One column's numbers, with NaN for an empty cell."""
        cells = {line: "".join(row[index : index + 1]) or "nan" for line, row in self.rows.items()}
        for line, cell in cells.items():
            if not _NUMBER.fullmatch(cell):
                raise ValueError(f"line {line} has {cell!r:.40} in place of a number")
        marks = {mark: cell for cell in cells.values() for mark in ".," if mark in cell}
        if len(marks) > 1:
            raise ValueError(
                f"has both {marks['.']} and {marks[',']}: use one decimal mark, and no thousands "
                "separator"
            )
        return np.array([re.sub("[dD]", "e", c.replace(",", ".")) for c in cells.values()], float)


def _sections(text: str) -> list[_Section]:
    sections = [_Section([])]
    for number, line in enumerate(text.replace("\N{MINUS SIGN}", "-").splitlines(), 1):
        last, line = sections[-1], line.strip()
        cells = _cells(_COMMENT.split(line)[0])
        numbered = not last.rows and [c for c in cells if c] in (["0", "1"], ["0", "1", "2"])
        if numbered and "," in line:  # the header of a data frame whose columns have no names
            continue
        begins_as_row = bool(last.rows and cells and _NUMBER.fullmatch(cells[0]))
        if begins_as_row or (_is_row(cells) and not _LAMMPS_COUNT.match(line)):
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
    matching = [each for i, each in enumerate(sections) if wanted in (i, each.title)]
    if len(matching) == 1:
        return matching[0]
    listed = [f"{i} ({s.title!r:.60}, from line {min(s.rows)})" for i, s in enumerate(sections[:8])]
    raise ValueError(
        f"has the sections {', '.join(listed)}: choose one by its number or title, with section="
    )


def _numerical_columns(section: _Section) -> dict[int, Array]:
    """The columns in which most cells are numbers, and not all the same."""
    found = {}
    for index in range(max(map(len, section.rows.values()))):
        cells = ["".join(row[index : index + 1]) for row in section.rows.values()]
        numbers = [cell for cell in cells if _NUMBER.fullmatch(cell)]
        if len(numbers) > len(cells) / 2 and len(set(numbers)) > 1:
            found[index] = section.column(index)
    return found


def _is_derivative(length: Array, energy: Array, force: Array) -> bool:
    with np.errstate(all="ignore"):
        steps = np.diff(energy) / np.diff(length) / ((force[1:] + force[:-1]) / 2)
    return bool(np.mean(np.abs(np.abs(steps) - 1) < 0.1) > 0.5)


def _evident_columns(section: _Section, names: list[str]) -> tuple[int, int]:
    """The columns of the length and the energy, if the format or the header leaves no doubt."""
    if any(map(_LAMMPS_COUNT.match, section.above)):
        return 1, 2
    columns = _numerical_columns(section)
    energies = [i for i, name in enumerate(names) if _ENERGY.search(name) and i in columns]
    lengths = [i for i, name in enumerate(names) if _LENGTH.search(name) and i not in energies]
    if len(energies) == len(lengths) == 1:
        return lengths[0], energies[0]
    if len(columns) > 2 and (np.abs(np.diff(next(iter(columns.values())))) == 1).all():
        del columns[min(columns)]  # it numbers the rows, unless it is the length
        if len(columns) == 2 and _is_derivative(*_numerical_columns(section).values()):
            columns = _numerical_columns(section)
    kept, errors = list(columns), any("xydy" in line for line in section.above)
    if len(kept) == 2 and energies == kept[:1]:
        return kept[1], kept[0]
    if len(kept) == 2 or (len(kept) > 2 and energies == kept[1:2]):
        return kept[0], kept[1]
    if len(kept) == 3 and (errors or _is_derivative(*columns.values())):
        return kept[0], kept[1]
    first = next(iter(section.rows.values()))
    listed = ", ".join(f"{i} ({cell})" for i, cell in enumerate(names or first))
    raise ValueError(
        f"has the columns {listed:.300}, and it is not clear which are the length and the energy: "
        "give their numbers or names, as columns=(length, energy)"
    )


def _named_columns(wanted: Any, names: list[str], width: int) -> list[int]:
    if not isinstance(wanted, list | tuple) or len(wanted) != 2 or wanted[0] == wanted[1]:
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
    return found


def points_in(text: str, columns: Any, section: Any) -> tuple[Array, Array]:
    """The lengths and energies in a file's text. `columns` and `section` may be None."""
    chosen = _chosen_section(_sections(text), section)
    counts = {
        line: sum(1 for cell in row if _NUMBER.fullmatch(cell)) for line, row in chosen.rows.items()
    }
    widths = [len(row) for row in chosen.rows.values()]
    width, usual = max(set(widths), key=widths.count), int(np.median(list(counts.values())))
    for line, row in chosen.rows.items():
        if len(row) != width and counts[line] != usual:  # the columns may have shifted
            raise ValueError(f"line {line} has {counts[line]} numbers, not {usual}: mend that row")
    headers = (_names(line) for line in reversed(chosen.above))
    names = next((words for words in headers if len(words) == width), [])
    if columns is None:
        length, energy = _evident_columns(chosen, names)
    else:
        length, energy = _named_columns(columns, names, width)
    return chosen.column(length), chosen.column(energy)

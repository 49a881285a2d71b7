"""Find the tables in a text, as programs and spreadsheets write them.

A table is a run of rows, among which there may be comments and blank lines. Any other text ends it.
A line that looks like a row with a slip belongs to the table, so that it is refused by its number
and is never passed over. Each `ValueError` names the cause and a remedy. The caller adds the file.
"""

import csv
import itertools
import re
import statistics
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sweep._numerics import Array

_LONGEST_LINE = 100_000  # characters
_NUMBER = r"[-+]?(?:(?:\d+(?:\.\d*|,\d+)?|[.,]\d+)(?:[ed][-+]?\d+)?|inf(?:inity)?|nan)"
_KINDS = re.compile(rf"(?P<_>)|(?P<i>[-+]?\d+)|(?P<f>{_NUMBER})|(?P<w>.+)", re.I)
_SEVERAL_NUMBERS = re.compile(rf"(?>{_NUMBER})\s(.*\s)?{_NUMBER}", re.I)
_MARK = re.compile(r"\s*(?:#(?!N/A|[A-Z/0]+[!?])|[@%!]|//)")  # of a comment, and not of #DIV/0!
# A comment that follows a row's numbers
REMARK = re.compile(rf"(?<![^\s,;|])((?i:{_NUMBER}[\s,;|]++{_NUMBER}))(?![%@]){_MARK.pattern}.*")
# A spreadsheet's cell with line breaks, in quotes, and the rest of its row. It hides no other row.
_WITH_BREAKS = r'(?<![^,;\t\n])"[^"\n]*+\n(?:(?!\d[.,]\d)[^"]){0,999}+"(?![^,;\t\n])'
_BROKEN_CELL = re.compile(rf'{_WITH_BREAKS}(?:[^"\n]*+{_WITH_BREAKS})*+.*')
# The kinds of cells that make a row: two numbers, which are side by side or begin the line. Titles
# have integers too, so those count only after at most one label.
_ROW = re.compile("f_*[if]|i_*f|^_*[if].*[if]|^_*w_*i_*i[i_]*w?$")
# Words in quotes, or one word with the brackets that follow it, as in E (kJ/mol)
WORD_OF_A_HEADING = re.compile(r'"[^"]*"|[^\s(\[]*(?:\s{0,9}[(\[][^)\]]{0,60}[)\]]\S*)+|\S+')
_HEADING_MARK = re.compile(r"^\s*(#! *FIELDS|[#!%]+)\s*")
WIDE_GAP = re.compile(r"\s\s+|(?<=[)\]])\s+")  # between names that may have a space in them
_SUMMARY = re.compile("sum|total|mean|average|median|std", re.I)
REMEDY = "mend that row, or put # before the line if it is no row"
# In a LAMMPS table, the line after a keyword. It gives the number of rows, among other things.
LAMMPS_COUNT = re.compile(r"\s*(?:(?:FP|EQ)(?:\s+[-+.\deE]+)+\s+)*N\s+(\d{1,9})(?!\S)")


class Line(NamedTuple):
    """A line that is not blank. A comment has no cells."""

    number: int
    text: str
    cells: list[str]
    kinds: str  # a letter for each cell: i for an integer, f for another number, w for words, or _

    @property
    def places(self) -> tuple[int, ...]:
        """The cells that hold numbers."""
        return tuple(i for i, kind in enumerate(self.kinds) if kind in "if")

    @property
    def joins_numbers(self) -> bool:
        """Whether a cell before its second number holds several, as after a wrong separator."""
        end = self.places[1] if len(self.places) > 1 else None
        return any(map(_SEVERAL_NUMBERS.fullmatch, self.cells[:end]))

    def is_like(self, other: "Line") -> bool:
        """Whether it has numbers where another line has, but for one slip."""
        if len(self.places) > 1 and self.places == other.places:
            return True
        shared = ("f", "f") in zip(self.kinds, other.kinds, strict=False)
        more_words = self.kinds.count("w") - other.kinds.count("w")
        return shared and len(self.kinds) == len(other.kinds) and more_words <= 1


def cells_of(text: str, separator: str) -> list[str]:
    return next(csv.reader([text], delimiter=separator, skipinitialspace=True), [])


def line_of(number: int, text: str, cells: list[str]) -> Line:
    cells = [cell.strip().strip("\"'") for cell in cells]
    kinds = [str(found.lastgroup) for found in map(_KINDS.fullmatch, cells) if found]
    return Line(number, text, cells, "".join(kinds))


def _parted(number: int, text: str, separators: str = ";|,") -> Line:
    """A line, parted at the first of the separators that sets its numbers apart, or at spaces."""
    bare = REMARK.sub(r"\1", text)
    ways = [*(cells_of(bare, mark) for mark in separators if mark in bare), bare.split()]
    lines = [line_of(number, text, cells) for cells in ways]
    clean = [line for line in lines if not line.joins_numbers]
    return next((line for line in clean + lines if len(line.places) > 1), clean[0])


def lines_in(text: str, parted: Callable[[int, str], Line] = _parted) -> Iterator[Line]:
    text = _BROKEN_CELL.sub(lambda it: it[0].replace("\n", " ") + "\n" * it[0].count("\n"), text)
    for number, found in enumerate(re.finditer("^.*", text.replace("\u2212", "-"), re.M), 1):
        if len(found[0]) > _LONGEST_LINE:
            raise ValueError(f"line {number} is above the limit of {_LONGEST_LINE:,} characters")
        line = parted(number, found[0])
        if _MARK.match(line.text) or (len(line.places) < 2 and _MARK.match("".join(line.cells))):
            yield line._replace(cells=[], kinds="")
        elif any(line.cells):
            yield line


def _ways_to_name(heading: str, has_index: bool) -> Iterator[list[str]]:
    """The names that a heading may hold, by each way to part it, the likeliest first."""
    text = _HEADING_MARK.sub("", heading).rstrip(" ")
    for separator in ";|,":
        yield cells_of(text, separator)
    yield re.split(r"\t+", text.rstrip())
    yield text.split("\t")
    at_wide_gaps = WIDE_GAP.split(text.strip())
    for names in (at_wide_gaps, WORD_OF_A_HEADING.findall(text)):
        yield names
        if has_index:
            yield ["", *names]


@dataclass
class Table:
    """Rows, with the text and the comments above them, and the comments among and below them."""

    above: list[Line]
    rows: list[Line]
    comments: list[Line]

    @cached_property
    def width(self) -> int:
        """The most cells that a row has."""
        return max(len(row.cells) for row in self.rows)

    @cached_property
    def headings(self) -> list[Line]:
        """The lines above that have a name for each column, the nearest first."""
        fewest = max(2, min(len(row.cells) for row in self.rows))
        fields = [line for line in self.above if re.match(r"#! *FIELDS", line.text)]  # PLUMED's
        found = []
        for line in (fields or self.above)[::-1]:
            # A printed data frame has no name for its index.
            has_index = line.text[0] in ' "' and self.rows[0].kinds[0] == "i"
            ways = _ways_to_name(line.text, has_index)
            names = next((way for way in ways if fewest <= len(way) <= self.width), [])
            if re.search(r"\w", "".join(names)) and not line.text.lstrip().startswith("@"):
                found.append(line._replace(cells=[name.strip().strip("\"'") for name in names]))
        return found

    def columns(self, *indices: int) -> list[Array]:
        """The numbers in these columns, with NaN for an empty cell."""
        found = []
        marks: dict[str, str] = {}
        for index in indices:
            cells = {
                row.number: "".join(row.cells[index : index + 1]) or "nan" for row in self.rows
            }
            for line, cell in cells.items():
                if not re.fullmatch(_NUMBER, cell, re.I):
                    raise ValueError(f"line {line} has {cell!r:.40} in place of a number: {REMEDY}")
                marks |= {mark: f"{cell:.40} in line {line}" for mark in ".," if mark in cell}
            spelling = str.maketrans(",dD", ".ee")
            found.append(np.array([float(cell.translate(spelling)) for cell in cells.values()]))
        if len(marks) > 1:
            both = " and ".join(marks.values())
            raise ValueError(f"has both {both}: use one decimal mark, and no thousands separator")
        return found

    def check(self) -> None:
        """Refuse a row whose cells may have shifted, and a line that may or may not be a row."""
        usual = statistics.mode(row.places for row in self.rows)
        widths = {statistics.mode(len(row.cells) for row in self.rows)}
        widths |= {len(line.cells) for line in self.headings[:1]}
        for row in self.rows:
            places = tuple(place for place in row.places if place <= max(usual, default=0) + 1)
            if places != usual and (len(row.cells) not in widths or len(places) == len(usual)):
                found = f"{len(places)} numbers, not {len(usual)}"
                if len(places) == len(usual):
                    found = "its numbers in other columns than most rows"
                raise ValueError(f"line {row.number} has {found}: {REMEDY}")
            if _SUMMARY.fullmatch(row.cells[0]):
                raise ValueError(f"line {row.number} has the label {row.cells[0]!r}: {REMEDY}")
        self._check_first_row()
        self.check_comments()

    def _check_first_row(self) -> None:
        """Integers above decimals may be the count of the rows, or the numbers of the columns."""
        first, *others = self.rows
        is_count = first.cells[0] == str(len(others)) or _is_column_numbers(first)
        if is_count and "f" not in first.kinds and others and others[0].kinds[0] == "f":
            raise ValueError(
                f"line {first.number} could be a heading or a row: put # before it if it is a "
                "heading, or else write its numbers with a decimal mark"
            )

    def check_comments(self) -> None:
        """Where rows begin with labels, a label may begin with the sign of a comment."""
        if 0 in (usual := statistics.mode(row.places for row in self.rows)):
            return
        labels = {_without_figures(row.cells[0]) for row in self.rows} - {""}
        for comment in (line for line in self.above + self.comments if not line.cells):
            line = _parted(0, _MARK.sub("", comment.text, count=1))
            is_row = (len(usual) < 2 or _ROW.search(line.kinds)) and len(line.places) >= len(usual)
            if is_row and line.text[0] != " " and _without_figures(line.cells[0]) not in labels:
                raise ValueError(
                    f"line {comment.number} could be a comment or a row: put a space after its "
                    "first sign if it is a comment, or else put its label in quotes"
                )


def _is_column_numbers(line: Line) -> bool:
    """Whether a line is 0, 1, 2 and so on, as the heading of a data frame without names is."""
    cells = [cell for cell in line.cells if cell]
    return cells == [str(i) for i in range(len(cells))]


def _is_row(line: Line, before: Line | None, after_row: bool) -> bool:
    """Whether a line is a row by itself, or by its likeness to the line before it."""
    if not after_row and _is_column_numbers(line) and ("," in line.text or line.text[0].isspace()):
        return False
    if _ROW.search(line.kinds):
        return True
    if before and after_row:
        return line.is_like(before) or bool(re.match(r"[-+.]?\d", line.cells[0]))
    # Labels and numbers in turns, as in "R= 1.5 E= -3.2", begin a table once they repeat.
    return before is not None and "wfwf" in line.kinds and line.kinds == before.kinds


def tables_in(text: str, most_rows: int) -> list[Table]:
    """A text's tables, in order."""
    tables: list[Table] = []
    between: list[Line] = []  # the lines since the last row
    before, after_row = None, False  # the last line that is no comment, and whether it is a row
    for line, following in itertools.pairwise(
        itertools.chain(lines_in(text), [Line(0, "", [], "")])
    ):
        of_lammps = LAMMPS_COUNT.match(line.text) or LAMMPS_COUNT.match(following.text)
        is_row = bool(line.cells) and not of_lammps and _is_row(line, before, after_row)
        if not is_row:
            between.append(line)
        elif after_row:
            tables[-1].rows.append(line)
            between = []
        else:
            rows = [line]
            while between and between[-1].is_like(rows[0]):
                rows.insert(0, between.pop())
            tables.append(Table(between, rows, []))
            between = []
        if line.cells:
            before, after_row = line, is_row
        elif tables:
            tables[-1].comments.append(line)
        if is_row and len(tables[-1].rows) > most_rows:
            raise ValueError(f"has more rows than the limit of {most_rows:,}: keep some of them")
    return [_at_tabs(table) for table in tables]


def _at_tabs(table: Table) -> Table:
    """Tabs count as spaces, unless the heading or the rows show that each parts two cells."""
    tabs = {row.text.count("\t") for row in table.rows}
    names = table.above[-1].text.split("\t") if table.above else []
    has_gaps = len(tabs) == 1 and len({len(row.cells) for row in table.rows}) > 1
    if max(tabs) and (has_gaps or (all(names) and len(names) == max(tabs) + 1)):
        table.rows = [_parted(row.number, row.text, "\t;|,") for row in table.rows]
    return table


def _without_figures(label: str) -> str:
    """A row's label less its numbers, which tell it from the other rows."""
    return re.sub(r"[-+\d.e]*\d", "", label)

"""A table that is found by the name of a column: all that stands under that heading.

Its rows may have words and empty cells anywhere, so only the heading's separator parts them. Lines,
comments and numbers are those of `_tables`. Each `ValueError` names the cause and a remedy.
"""

import itertools
import re
from collections.abc import Callable
from typing import NamedTuple, TypeAlias

from sweep import _tables as t
from sweep._tables import Line, Table
from sweep._text import plural

IsKey: TypeAlias = Callable[[str], bool]

_LONGEST_PREAMBLE = 1000  # lines above the heading
_NOT_AVAILABLE = ("NA", "N/A", "#N/A")  # as R and spreadsheets write an empty cell
_MARK = re.compile(r"^\s*(#! *FIELDS|[#!%@]+|//)\s*")  # of a comment
_UNIT = re.compile(r"[\[(/]")  # its first sign
# More labels than `_tables` refuses, since in a curve "min" and "max" may be those of real points
_STATISTIC = re.compile(r"(?i)(sum|total|mean|average|median|sd|std|stdev|sem|min|max)\W*")
_THOUSANDS = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")


class HeadedTable(NamedTuple):
    names: list[str]
    separator: str
    table: Table
    left_out: list[int]  # the numbers of the comments that look like rows

    def check_decimal_marks(self, columns: list[list[str]]) -> None:
        """Refuse numbers such as 1,234 and 1.234, unless something shows a decimal mark."""
        marked = [[cell for cell in cells if re.search("[.,]", cell)] for cells in columns]
        every = list(itertools.chain(*marked))
        if not (every and all(map(_THOUSANDS.fullmatch, every))):
            return
        is_usual = ("," in every[0]) == (self.separator == ";")
        some_lack_it = any(
            0 < len(x) < len(list(filter(None, y))) for x, y in zip(marked, columns, strict=True)
        )
        are_round = all(cell.endswith("000") for cell in every)
        if not is_usual or ((some_lack_it or are_round) and self.separator != ","):
            raise ValueError(
                f"{every[0]!r} may have a decimal mark or a thousands separator: write the numbers "
                "with another count of decimals, or read the file with pandas and give the frame"
            )


class _Heading(NamedTuple):
    line: Line  # parted into names
    separator: str
    key: int  # the place of the key among them

    @property
    def has_unit(self) -> bool:
        return bool(_UNIT.search(self.line.cells[self.key]))

    def parted(self, number: int, text: str) -> Line:
        """A line below it."""
        bare = t.REMARK.sub(r"\1", text)
        bare = bare.replace("\t", " ").strip() if self.separator == " " else bare
        return t.line_of(number, text, t.cells_of(bare, self.separator))


def _as_heading(line: Line, is_key: IsKey) -> _Heading | None:
    text = _MARK.sub("", line.text)
    ways = [(t.cells_of(text, mark), mark) for mark in "\t;|,"]
    if not re.search(r"[;|]|\S \S.*\t|\t.*\S \S", text.strip()):  # or spaces are within the names
        ways += [(t.WIDE_GAP.split(text.strip()), " ")] if "  " in text.strip() else []
        ways += [(t.WORD_OF_A_HEADING.findall(text), " ")]
    for names, separator in ways:
        parted = t.line_of(line.number, line.text, names)
        if True in (keys := list(map(is_key, parted.cells))):
            return _Heading(parted, separator, keys.index(True))
    return None


def _heading_in(text: str, is_key: IsKey) -> _Heading | None:
    """The last one above the key's numbers, unless it is a comment and says less than another."""
    found, best = None, (False, False)
    for line in itertools.islice(t.lines_in(text), _LONGEST_PREAMBLE):
        if found and line.cells and found.key in found.parted(0, line.text).places:
            break
        heading = _as_heading(line, is_key)
        if heading and (rank := (bool(line.cells), heading.has_unit)) >= best:
            found, best = heading, rank
    return found


def _names(heading: _Heading, rows: list[Line]) -> list[str]:
    """The columns' names, with an empty one for an index. A row of units is moved into them."""
    names, first = heading.line.cells, rows[0]
    has_words = first.kinds[heading.key :].startswith("w") and first.cells[heading.key]
    is_units = has_words and {first.cells[i] for i in first.places} <= {"1"}
    if is_units and rows[1:] and not heading.has_unit:
        units = [unit.strip("[]()") for unit in rows.pop(0).cells]
        pairs = itertools.zip_longest(names, units, fillvalue="")
        names = [f"{name} [{unit}]" if unit else name for name, unit in pairs]
    if not all(len(row.cells) == len(names) + 1 and row.kinds[0] == "i" for row in rows):
        return names
    steps = {int(b.cells[0]) - int(a.cells[0]) for a, b in itertools.pairwise(rows)}
    if steps == {1} and any(row.cells[-1] for row in rows):
        return ["", *names]
    if min(steps, default=0) > 0:
        raise ValueError(
            f"each row has one cell more than the heading in line {heading.line.number}, and "
            "begins as with an index: give every column a name"
        )
    return names


def _check_widths(heading: Line, names: list[str], rows: list[Line]) -> None:
    named = max(i + 1 for i, name in enumerate(names) if name)
    if wrong := [row for row in rows if len(row.cells) < named or any(row.cells[len(names) :])]:
        remedy = t.REMEDY
        if len(wrong) == len(rows) > 1:
            remedy = "name every column, and part the names and the numbers by the same sign"
        raise ValueError(
            f"line {wrong[0].number} has {plural(len(wrong[0].cells), 'cell')}, and the heading in "
            f"line {heading.number} has {named}: {remedy}"
        )


def _check_later_headings(heading: _Heading, comments: list[Line], is_key: IsKey) -> None:
    """Files that were joined may have other columns or units."""
    names = heading.line.cells
    for line in comments:
        # Under other names, it still has a cell for each column, and a unit.
        cells = heading.parted(0, _MARK.sub("", line.text)).cells
        is_heading = len(cells) == len(names) > 1 and bool(_UNIT.search(cells[-1]))
        if other := _as_heading(line, is_key):
            cells, may_be_prose = other.line.cells, other.separator == " " and heading.has_unit
            is_heading = other.has_unit or (len(cells) == len(names) and not may_be_prose)
        if is_heading and cells != names:
            raise ValueError(
                f"line {line.number} looks like a heading, and differs from that in line "
                f"{heading.line.number}: put all rows under one heading, or reword that comment"
            )


def headed_table(text: str, is_key: IsKey, most_rows: int) -> HeadedTable | None:
    """The table whose heading has a key among its names, if there is one."""
    if text.count("\n") > most_rows + _LONGEST_PREAMBLE:
        raise ValueError(f"has more rows than the limit of {most_rows:,}: keep some of them")
    if not (heading := _heading_in(text, is_key)):
        return None
    below = [x for x in t.lines_in(text, heading.parted) if x.number > heading.line.number]
    rows, comments = [x for x in below if x.cells], [x for x in below if not x.cells]
    if not rows:
        raise ValueError(f"has no rows under the heading in line {heading.line.number}")
    for row in rows:
        if _STATISTIC.fullmatch(row.cells[0]):
            raise ValueError(f"line {row.number} has the label {row.cells[0]!r}: {t.REMEDY}")
        row.cells[:] = ["" if cell in _NOT_AVAILABLE else cell for cell in row.cells]
    _check_widths(heading.line, names := _names(heading, rows), rows)
    _check_later_headings(heading, comments, is_key)
    (table := Table([heading.line], rows, comments)).check_comments()
    uncommented = (heading.parted(x.number, _MARK.sub("", x.text)) for x in comments)
    left_out = [x.number for x in uncommented if x.places and len(x.cells) == len(rows[0].cells)]
    return HeadedTable(names, heading.separator, table, left_out)

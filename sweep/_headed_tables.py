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
_THOUSANDS = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")


class Headed(NamedTuple):
    names: list[str]
    separator: str
    table: Table
    left_out: list[int]  # the numbers of the comments that look like rows

    def check_marks(self, columns: list[list[str]]) -> None:
        """Refuse numbers such as 1,234 and 1.234, unless something shows a decimal mark."""
        marked = [[cell for cell in cells if re.search("[.,]", cell)] for cells in columns]
        every = list(itertools.chain(*marked))
        if not (every and all(map(_THOUSANDS.fullmatch, every))):
            return
        is_usual = ("," in every[0]) == (self.separator == ";")
        some_lack_it = any(
            0 < len(x) < len(list(filter(None, y))) for x, y in zip(marked, columns, strict=True)
        )
        if not is_usual or (some_lack_it and self.separator != ","):
            raise ValueError(
                f"{every[0]!r} may have a decimal mark or a thousands separator: write the numbers "
                "with another count of decimals, or read the file with pandas and give the frame"
            )


def _as_heading(line: Line, is_key: IsKey) -> tuple[Line, str] | None:
    """A line parted into names among which is a key, and their separator."""
    text = t.HEADING_MARK.sub("", line.text)
    ways = [(t.cells_of(text, mark), mark) for mark in "\t;|,"]
    if not re.search(r"[;|]|\S \S.*\t|\t.*\S \S", text.strip()):  # or spaces are within the names
        ways += [(t.WIDE_GAP.split(text.strip()), " ")] if "  " in text.strip() else []
        ways += [(t.WORD_OF_A_HEADING.findall(text), " ")]
    headings = ((t.line_of(line.number, line.text, names), mark) for names, mark in ways)
    return next((found for found in headings if any(map(is_key, found[0].cells))), None)


def _heading_in(text: str, is_key: IsKey) -> tuple[Line, str] | None:
    """The last one above the numbers. A comment does not overrule one that is no comment."""
    found, in_comment = None, True
    for line in itertools.islice(t.lines_in(text), _LONGEST_PREAMBLE):
        if found and line.places:
            break
        if (line.cells or in_comment) and (heading := _as_heading(line, is_key)):
            found, in_comment = heading, not line.cells
    return found


def _names(heading: Line, rows: list[Line]) -> list[str]:
    """The heading's, with a row of units that stands under it, and with room for an index."""
    names = heading.cells
    if not (rows[0].places or re.search(r"[\[(/]", heading.text)) and rows[1:]:
        with_units = itertools.zip_longest(names, rows.pop(0).cells, fillvalue="")
        names = [f"{name} [{unit}]" if unit else name for name, unit in with_units]
    labels = [row.cells[0] for row in rows]
    is_index = any(labels == [str(first + i) for i in range(len(rows))] for first in (0, 1))
    has_one_more = all(len(row.cells) == len(names) + 1 and row.cells[-1] for row in rows)
    return ["", *names] if is_index and has_one_more else names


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


def _check_later_headings(heading: Line, comments: list[Line], is_key: IsKey) -> None:
    """Files that were joined may have other columns or units."""
    for other, _ in filter(None, (_as_heading(line, is_key) for line in comments)):
        is_heading = len(other.cells) == len(heading.cells) or re.search(r"[\[(]", other.text)
        if is_heading and other.cells != heading.cells:
            raise ValueError(
                f"line {other.number} looks like a heading, and differs from that in line "
                f"{heading.number}: put all rows under one heading, or reword that comment"
            )


def headed_table(text: str, is_key: IsKey, most_rows: int) -> Headed | None:
    """The table whose heading has a key among its names, if there is one."""
    if text.count("\n") > most_rows + _LONGEST_PREAMBLE:
        raise ValueError(f"has more rows than the limit of {most_rows:,}: keep some of them")
    if not (found := _heading_in(text, is_key)):
        return None
    heading, separator = found

    def parted(number: int, text: str) -> Line:
        bare = t.REMARK.sub(r"\1", text)
        cells = t.cells_of(bare.replace("\t", " ").strip() if separator == " " else bare, separator)
        return t.line_of(number, text, ["" if cell in _NOT_AVAILABLE else cell for cell in cells])

    below = [line for line in t.lines_in(text, parted) if line.number > heading.number]
    rows, comments = [x for x in below if x.cells], [x for x in below if not x.cells]
    if not rows:
        raise ValueError(f"has no rows under the heading in line {heading.number}")
    _check_widths(heading, names := _names(heading, rows), rows)
    _check_later_headings(heading, comments, is_key)
    (table := Table([heading], rows, comments)).check_labels()
    uncommented = (parted(x.number, t.HEADING_MARK.sub("", x.text)) for x in comments)
    left_out = [x.number for x in uncommented if x.places and len(x.cells) == len(rows[0].cells)]
    return Headed(names, separator, table, left_out)

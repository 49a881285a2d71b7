"""The columns of a data frame or a file, found by name, with the units in their headings."""

import logging
import os
import re
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from sweep._errors import InputError
from sweep._headed_tables import HeadedTable, headed_table
from sweep._numerics import Array, Mask
from sweep._text import plural, read_text

log = logging.getLogger("sweep")

MOST_ROWS = 1_000_000
_MOST_BYTES = 200_000_000
# Such as "force [pN]", "Loading rate (pN/s)" or "force / pN"
_NAME_AND_UNIT = re.compile(r"([^\[(/]*)(?:\[(?:in )?(.*)\]|\((?:in )?(.*)\)|/([^\s,;|]*| \S+))")


def name_and_unit(heading: str) -> tuple[str, str]:
    """A heading's name, in lower case and with _ between its words, and its unit if it has one."""
    found = _NAME_AND_UNIT.fullmatch(heading.strip())
    name, *unit = found.groups("") if found else [heading]
    is_whole = not re.search(r"[\t,;|\[\]()]", "".join(unit))
    return re.sub(r"[\s_-]+", "_", (name if is_whole else heading).strip().lower()), "".join(unit)


class Columns:
    """A user's table. Its errors name a file's line, or the label of a data frame's row."""

    def __init__(self, data: Any, key: str) -> None:
        """`key` is a column that it must have, by which a file's heading is found."""
        self._file: HeadedTable | None = None
        if isinstance(data, str | os.PathLike):
            self._source, noun = f"{data}: ", "line"
            self._file = self._read(Path(os.path.expanduser(data)), key)
            self.headings = self._file.names
            cells = {row.number: row.cells for row in self._file.table.rows}
            self._frame = pd.DataFrame(list(cells.values()), list(cells), dtype=object)
        elif isinstance(data, pd.DataFrame | Mapping):
            self._source, noun, self._frame = "", "row", pd.DataFrame(data).copy()
            for name in self._frame.index.names:
                if name is not None and name not in self._frame:
                    self._frame[name] = self._frame.index.get_level_values(name)
            self.headings = [str(heading) for heading in self._frame]
        else:
            raise InputError(f"data: needs a pandas DataFrame or a file's path, not {data!r:.60}")
        self.labels = self._frame.index.to_flat_index().rename(noun)
        if not 0 < len(self) <= MOST_ROWS:
            raise self.error(f"the data have {len(self):,} rows: give 1 to {MOST_ROWS:,}")

    def _read(self, file: Path, key: str) -> HeadedTable:
        text, name = read_text(file, _MOST_BYTES), name_and_unit(key)[0]
        try:
            found = headed_table(text, lambda each: name_and_unit(each)[0] == name, MOST_ROWS)
        except ValueError as error:
            raise self.error(str(error)) from None
        if found is None:
            raise self.error(
                f"has no heading with the column {key!r}, and begins {text[:80]!r}: name its "
                "columns in a line above the rows, or give yours, as in force='Rupture force'"
            )
        if lines := found.left_out:
            count = plural(len(lines), "row")
            log.warning("%s: comments leave out %s, from line %d on.", file, count, lines[0])
        return found

    def __len__(self) -> int:
        return len(self._frame)

    def error(self, why: str) -> InputError:
        return InputError(self._source + why)

    def refuse(self, wrong: Mask, why: str | Callable[[int], str]) -> None:
        """Raise an error for the first of the rows that are wrong, if any is."""
        if wrong.any():
            row, others = int(wrong.argmax()), int(wrong.sum()) - 1
            more = f" (and {plural(others, 'more row')})" if others else ""
            what = why if isinstance(why, str) else why(row)
            raise self.error(f"{self.labels.name} {self.labels[row]}{more} {what}")

    def find(self, wanted: str) -> int | None:
        """The column that has this very heading, or else its name."""
        name = name_and_unit(wanted)[0]
        found = [i for i, heading in enumerate(self.headings) if name_and_unit(heading)[0] == name]
        if wanted != name:
            found = [i for i in found if self.headings[i] == wanted] or found
        if len(found) > 1:
            both = " and ".join(repr(self.headings[i]) for i in found)
            raise self.error(f"the columns {both:.200} have one name: rename all but one")
        return found[0] if found else None

    def texts(self, column: int) -> list[str]:
        """A column's cells as text, which is empty for a missing value."""
        cells = self._frame.iloc[:, column]
        return [str(cell).strip() for cell in cells.astype(object).where(cells.notna(), "")]

    def numbers(self, columns: Sequence[int]) -> list[Array]:
        """The numbers in these columns, with NaN for an empty cell."""
        if self._file is None:
            return [self._of_frame(column) for column in columns]
        try:
            self._file.check_decimal_marks([self.texts(column) for column in columns])
            return self._file.table.columns(*columns)
        except ValueError as error:
            raise self.error(str(error)) from None

    def _of_frame(self, column: int) -> Array:
        if (cells := self._frame.iloc[:, column]).dtype.kind in "iuf":
            return np.asarray(cells.to_numpy(float, na_value=np.nan))
        texts = np.array(self.texts(column), object)
        numbers = np.asarray(pd.to_numeric(texts, errors="coerce"), float)
        self.refuse(
            np.isnan(numbers) & (texts != ""),
            lambda row: f"has {texts[row]!r:.40} as its {self.headings[column]!r}: give a number",
        )
        return numbers

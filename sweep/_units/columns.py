"""The columns of a data frame or a file, found by name, with the units in their headings."""

import itertools
import logging
import math
import os
import re
from collections.abc import Callable, Collection, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from sweep._errors import InputError
from sweep._headed_tables import HeadedTable, headed_table
from sweep._numerics import Array, Mask
from sweep._text import plural, read_text
from sweep._units.dimensions import Dimension, Unit
from sweep._units.quantities import to_si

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

    def __init__(self, data: Any, keys: Sequence[str], argument: str, advice: str) -> None:
        """A file's heading is found by any of the columns `keys`, and `advice` is for one without.

        `argument` names the table in errors, unless it is a file.
        """
        self._file: HeadedTable | None = None
        if isinstance(data, str | os.PathLike):
            self._source, noun = f"{data}: ", "line"
            self._file = self._read(Path(os.path.expanduser(data)), keys, advice)
            self.headings = self._file.names
            cells = {row.number: row.cells for row in self._file.table.rows}
            self._frame = pd.DataFrame(list(cells.values()), list(cells), dtype=object)
        elif isinstance(data, pd.DataFrame | Mapping):
            self._source, noun = f"{argument}: ", "row"
            if isinstance(data, Mapping):
                data = dict(itertools.starmap(self._bare, data.items()))
            try:
                self._frame = pd.DataFrame(data).copy()
            except (TypeError, ValueError):
                raise self.error("needs flat columns, all of one length") from None
            for name in self._frame.index.names:
                if name is not None and name not in self._frame:
                    self._frame[name] = self._frame.index.get_level_values(name)
            self.headings = [str(heading) for heading in self._frame]
        else:
            raise InputError(
                f"{argument}: needs a mapping, a DataFrame or a file's path, not {data!r:.60}"
            )
        self.labels = self._frame.index.to_flat_index().rename(noun)
        if not 0 < len(self) <= MOST_ROWS:
            raise self.error(f"has {len(self):,} rows: give 1 to {MOST_ROWS:,}")

    def _bare(self, heading: Any, values: Any) -> tuple[Any, Any]:
        """A mapping's column, with the unit of a quantity or of a DataArray in its heading."""
        if isinstance(values, xr.DataArray) and "units" not in values.attrs:
            values = values.data
        unit = str(getattr(values, "units", getattr(values, "unit", "")))  # pint's, or astropy's
        if unit in ("", "dimensionless") or isinstance(values, pd.Series | pd.Index):
            return heading, values
        if name_and_unit(str(heading))[1]:
            raise self.error(f"the column {heading!r} also has the unit {unit!r}: give only one")
        return f"{heading} [{unit}]", np.asarray(getattr(values, "magnitude", values))

    def _read(self, file: Path, keys: Sequence[str], advice: str) -> HeadedTable:
        text, names = read_text(file, _MOST_BYTES), {name_and_unit(key)[0] for key in keys}
        try:
            found = headed_table(text, lambda each: name_and_unit(each)[0] in names, MOST_ROWS)
        except ValueError as error:
            raise self.error(str(error)) from None
        if found is None:
            raise self.error(
                f"has no heading with the column {keys[0]!r}, and begins {text[:80]!r}: name its "
                f"columns in a line above the rows, and {advice}"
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

    @property
    def known_headings(self) -> str:
        """For a message."""
        return f"{', '.join(map(repr, self.headings)):.300}"

    def warn_of_unused(self, used: Collection[int], user: str) -> None:
        if idle := [repr(x) for i, x in enumerate(self.headings) if x and i not in used]:
            log.warning("The %s does not use these columns: %.300s.", user, ", ".join(idle))

    def unit(
        self,
        column: int,
        dimension: Dimension | None,
        si: bool,
        keyword: tuple[str, str] = ("", ""),
    ) -> Unit:
        """A column's unit. Its heading names it, or a `keyword`, which is a name and a value."""
        heading, (name, value) = self.headings[column], keyword
        named = [name_and_unit(x)[1].strip() for x in (heading, value)]
        symbols = [symbol for symbol in named if symbol not in ("", "-", "1")]
        if not (dimension and si):
            if symbols:
                why = (
                    "the model has plain numbers: give it units too" if dimension else "takes none"
                )
                raise self.error(f"the column {heading!r} has the unit {symbols[0]!r}, and {why}")
            return Unit()
        if not symbols:
            example = repr(f"{heading} [{dimension.example.partition(' ')[2]}]")
            where = f"or in the keyword, as in {name}={example}" if name else f"as in {example}"
            raise self.error(
                f"the column {heading!r} has no unit: write it in the heading, {where}"
            )
        try:
            sizes = [float(to_si(f"1 {symbol}", dimension)) for symbol in symbols]
        except ValueError as error:
            raise self.error(f"the column {heading!r}: {error}") from None
        if not math.isclose(sizes[0], sizes[-1]):
            raise self.error(f"the column {heading!r} is not in {symbols[-1]}: give its own unit")
        return Unit(symbols[0], sizes[0])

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

"""A table: its header, and its body by columns."""

import re
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from dacore.datasets.cells import Row
from dacore.datasets.dataset import NO_ROWS, SIGNS, Numbers
from dacore.datasets.dates import is_date
from dacore.datasets.headers import count_data, find_head, is_comment, width_of
from dacore.datasets.numbers import NumberReader, is_number, to_float
from dacore.datasets.options import Column, Reading, Unsettled
from dacore.datasets.reshaping import reshaped
from dacore.datasets.titles import CLOCKS, keyword
from dacore.errors import SpecError, quoted, suggest

_MOST_FOOTNOTES = 20
_LIMIT = re.compile(r"([<>]=?|[\u2264\u2265])\s*([-+\u2212]?[.,]?[0-9].*)")
_TOTAL = re.compile(r"(?i)(grand )?(total|sum|mean|average)s?:?")


class Table(NamedTuple):
    header: list[str] | None
    header_line: int
    columns: list[list[str]] | list[Numbers]
    lines: Numbers
    notes: list[str]
    reader: NumberReader
    calendars: dict[int, str] | None = None  # of the columns that hold dates, as seconds since 1970
    empty_line: int | None = None  # the first row of the body that holds separators alone
    groups: tuple[int, ...] = ()  # the columns of which the file itself says that they name groups

    def only(self, kept: Numbers) -> "Table":
        """These rows."""
        rows = np.flatnonzero(kept).tolist()
        columns: Any = [
            [cells[row] for row in rows] if isinstance(cells, list) else cells[kept]
            for cells in self.columns
        ]
        return self._replace(columns=columns, lines=self.lines[kept])

    @property
    def words(self) -> list[str]:
        """The `keyword` of each title."""
        return [keyword(cell) for cell in self.header or []] or [""] * len(self.columns)

    def key(self, column: int) -> str:
        """How a specification names the column."""
        title = self.header[column] if self.header else ""
        return title if title and self.header and self.header.count(title) == 1 else str(column)

    def title(self, column: int) -> str:
        if self.header and self.header[column]:
            return quoted(self.header[column])
        return "the first column" if self.header and not column else f"column {column}"

    def find(self, column: Column, key: str) -> int:
        """By its very title, or else by that without case and unit."""
        header = self.header or []
        if str(column).isdecimal() and str(column) not in header:
            if int(column) < len(self.columns):
                return int(column)
            advice = f"they run from 0 to {len(self.columns) - 1}"
        else:
            found = [i for i, title in enumerate(header) if title == str(column)]
            found = found or [
                i for i, one in enumerate(header) if keyword(one) == keyword(str(column))
            ]
            if len(found) == 1:
                return found[0]
            advice = suggest(column, [title[:40] for title in header[:50]])
            advice = advice if header and not found else "give its number, from 0"
            if found:
                raise SpecError(
                    "", f"`{key}`: several columns are called {quoted(column)}; {advice}"
                )
        raise SpecError("", f"`{key}`: the file has no column {quoted(column)}; {advice}")

    def texts(self, column: int) -> list[str]:
        cells = self.columns[column]
        if isinstance(cells, list):
            return cells
        if cells.dtype.kind == "f":
            return [np.format_float_positional(number, trim="-") for number in cells]
        return list(map(str, cells.tolist()))

    def _present(self, column: int) -> Iterator[str]:
        cells = self.columns[column] if self._is_text(column) else ()
        return (cell for cell in cells if cell.casefold() not in self.reader.words)

    def is_empty(self, column: int) -> bool:
        return isinstance(cells := self.columns[column], list) and not any(cells)

    def holds_dates(self, column: int) -> bool:
        return column in (self.calendars or ()) or is_date(next(self._present(column), ""))

    def holds_only_words(self, column: int) -> bool:
        return bool(next(self._present(column), "")) and all(
            cell[0].isalpha() for cell in self._present(column)
        )

    def as_written(self, column: int) -> Numbers:
        """For a clock or an index, where no number stands for a missing one."""
        cells = self.columns[column]
        if not isinstance(cells, list) and cells.dtype.kind != "U":
            return cells.astype(np.float64)
        name = (self.header and self.header[column][:40]) or column + 1
        return self.reader.read(self.texts(column), self.lines, f"column {name}")

    def numbers(self, column: int) -> Numbers:
        return self.reader.without_sentinels(self.as_written(column))

    def _is_text(self, column: int) -> bool:
        return isinstance(cells := self.columns[column], list) or cells.dtype.kind == "U"

    def holds_signs(self, column: int) -> bool:
        """Whether some cells are a bare < or >."""
        return not SIGNS.keys().isdisjoint(self._present(column))

    def _signs(self, column: int) -> Numbers:
        cells = self.texts(column)
        for line, cell in zip(self.lines, cells, strict=True):
            if cell not in (*SIGNS, "=") and cell.casefold() not in self.reader.words:
                problem = f"line {line}: {quoted(cell)} in {self.title(column)} is neither < nor >"
                raise Unsettled(f"{problem}; list it in `missing` if it marks no limit")
        return np.array([SIGNS.get(cell, 0) for cell in cells], np.int8)

    def with_limits(self, column: int, signs: int | None) -> tuple[Numbers, Numbers]:
        """Its numbers, and the SIGNS that stand before them or in the column `signs`."""
        sides = np.zeros(len(self.lines), np.int8) if signs is None else self._signs(signs)
        cells = self.texts(column) if self._is_text(column) else []
        if not re.search("[<>\u2264\u2265]", "".join(cells)):
            return self.numbers(column), sides
        cells = list(cells)
        for row, cell in enumerate(cells):
            if (limit := _LIMIT.fullmatch(cell)) and cell.casefold() not in self.reader.words:
                sides[row], cells[row] = SIGNS[limit[1]], limit[2]
        columns: Any = [*self.columns[:column], cells, *self.columns[column + 1 :]]
        return self._replace(columns=columns).numbers(column), sides


def _has_row_names(header: Row, body: list[Row], separator: str) -> bool:
    """As R writes them, in a first column that the header lacks."""
    width, names = len(header.cells) + 1, [row.cells[0] for row in body]
    if width_of(header) < width - 1 or any(len(row.cells) != width for row in body):
        return False
    if not any(row.cells[-1] for row in body):
        return False  # a separator ends every row
    if not all(map(is_number, names)):
        return len(set(names)) == len(names) or all(map(is_date, names))
    if not all(name.isdecimal() for name in names) or len(set(names)) < len(names):
        return False
    if separator == ",":  # or a comma has split a number
        cells = [cell for row in body for cell in row.cells[1:]]
        has_thousands = any(
            all(re.fullmatch(r"[0-9]{3}(\.[0-9]*)?", row.cells[k]) for row in body)
            and all(re.fullmatch("-?[1-9][0-9]{0,2}", row.cells[k - 1]) for row in body)
            for k in range(2, width)
        )
        if has_thousands or not any("." in cell or is_date(cell) for cell in cells):
            return False
    if keyword(header.cells[0]) in CLOCKS:  # or it is the last column that lacks a title
        times = [row.cells[1] for row in body]
        return not all(map(is_number, times)) or not (np.diff([*map(to_float, times)]) < 0).any()
    return True


def _without_footnotes(body: list[Row], width: int, missing: set[str], notes: list[str]) -> None:
    """A footnote is a sentence, or a row of totals."""
    for _ in range(min(_MOST_FOOTNOTES, len(body) - 1)):
        row = body[-1]
        first = row.cells[0]
        is_alone = width_of(row) == 1 < width or (len(row.cells) != width and not count_data(row))
        is_words = re.match(r"[(\[*]*\s*[^\W\d]", first) and not is_date(first)
        is_sentence = len(row.cells) != width and is_words and first.endswith(":")
        if first.casefold() in missing or not (
            _TOTAL.fullmatch(first) or (is_words and is_alone) or is_sentence
        ):
            return
        notes.append(f"line {body.pop().line} was taken as a footnote")


def table_of(all_rows: list[Row], reading: Reading | None = None, separator: str = "") -> Table:
    rows = [row for row in all_rows if any(row.cells)]
    if not rows:
        raise SpecError("", "the file is empty; check that it is the right one")
    rows, reading, reshaping = reshaped(rows, reading or Reading())
    reader = NumberReader(reading, separator)
    header, start, units = find_head(rows, reader.reading, reader.words)
    body = [row for row in rows[start:] if not is_comment(row)]
    if header:  # files joined end to end
        repeated = [row.cells for row in (header, *units)]
        body = [row for row in body if row.cells not in repeated]
    if not body:
        raise SpecError("", f"line {rows[-1].line}: {NO_ROWS}")
    above = sum(row.line < (header or body[0]).line and not is_comment(row) for row in rows[:start])
    notes = [f"{above} line(s) above the table were taken as a title"] * bool(above)
    notes += reshaping
    notes += [f"line {row.line} was taken as a row of units, and left out" for row in units]
    width = width_of(header) if header else max(map(width_of, body[:50]))
    _without_footnotes(body, width, reader.words, notes)
    if header and _has_row_names(header, body, separator):
        header, width = Row(header.line, ["", *header.cells]), width + 1
    for row in body:
        if len(row.cells) != width and (len(row.cells) < width or width_of(row) > width):
            counts = f"has {len(row.cells)} cells where {width} are expected"
            remedy = "write NA for a missing value, and quote a cell that holds the separator"
            remedy += ". If lines before the table are no part of it, count them in `skip_rows`"
            raise SpecError("", f"line {row.line} {counts}; {remedy}")
    empty = (row.line for row in all_rows if len(row.cells) > 1 and not any(row.cells))
    reader.columns = columns = [[row.cells[column] for row in body] for column in range(width)]
    return Table(
        header.cells[:width] if header else None,
        header.line if header else 0,
        columns,
        np.array([row.line for row in body]),
        notes,
        reader,
        empty_line=next((line for line in empty if body[0].line < line < body[-1].line), None),
    )

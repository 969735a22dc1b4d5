"""Finding the header and the body among rows of cells."""

import re
from typing import NamedTuple

import numpy as np

from dacore.datasets.cells import NumberReader, Row, is_missing, is_number
from dacore.datasets.dataset import ClockName, Numbers
from dacore.errors import SpecError

# In order of preference, where a file has several.
CLOCKS: dict[str, ClockName] = {"time": "time", "step": "step", "cycle": "cycle", "t": "time"}
_MOST_TITLE_ROWS = 50


class Table(NamedTuple):
    header: list[str] | None
    header_line: int
    columns: list[list[str]] | list[Numbers]
    lines: Numbers
    notes: list[str]
    reader: NumberReader

    def holds_only_words(self, column: int) -> bool:
        cells = self.columns[column]
        words = [cell for cell in cells if not is_missing(cell)] if isinstance(cells, list) else []
        return bool(words) and all(cell[0].isalpha() for cell in words)

    def numbers(self, column: int) -> Numbers:
        cells = self.columns[column]
        if not isinstance(cells, list):
            return cells.astype(np.float64)
        name = self.header[column][:40] if self.header else column + 1
        return self.reader.read(cells, self.lines, f"column {name}")


def without_unit(cell: str) -> str:
    """`depth (m)` is depth, but the index of `x[3]` is no unit."""
    return re.sub(r"\s*[(\[][^0-9()\[\]]*[)\]]$", "", cell)


def keyword(cell: str) -> str:
    """A column's name without case, spacing or a unit: `Error Std (m)` is error_std."""
    bare = without_unit(cell[:200].casefold())
    return re.sub(r"[\s-]+", "_", bare.strip())


def _is_comment(row: Row) -> bool:
    first = row.cells[0]
    is_error = re.fullmatch("#N/A|#[A-Z/0]+[!?]|##+", first) and any(map(is_number, row.cells))
    return first.startswith("#") and not is_error  # a spreadsheet's errors start alike


def _uncommented(row: Row) -> Row:
    if not _is_comment(row):
        return row
    first = row.cells[0].lstrip("# ")
    return Row(row.line, [first] * bool(first) + row.cells[1:])


def _width(row: Row) -> int:
    return max((i + 1 for i, cell in enumerate(row.cells) if cell), default=0)


def _find_header(rows: list[Row]) -> tuple[Row | None, int]:
    """The header, if any, and where the body starts."""
    lead = [_uncommented(row) for row in rows[:_MOST_TITLE_ROWS]]
    found = None
    for i, row in enumerate(lead):
        if any(keyword(cell) in CLOCKS for cell in row.cells):
            found = i  # a title may hold the word too, so the last one before the body counts
        elif found is not None and not _is_comment(rows[i]) and any(map(is_number, row.cells)):
            break
    if found is not None:
        return lead[found], found + 1
    for i, row in enumerate(rows[:_MOST_TITLE_ROWS]):
        if not all(is_number(cell) or is_missing(cell) for cell in row.cells):
            continue
        for skipped in rows[:i]:
            if not _is_comment(skipped) and 2 * sum(map(is_number, skipped.cells)) >= _width(row):
                return None, rows.index(skipped)  # a damaged row, not a title
        is_header = i > 0 and _width(lead[i - 1]) >= _width(row) and not _is_comment(rows[i - 1])
        is_header = is_header and len(lead[i - 1].cells) == len(row.cells)
        return (lead[i - 1] if is_header else None), i
    expected = "a header such as time,x,y,z or time,variable,value, or rows of plain numbers"
    raise SpecError(
        "", f"line {rows[0].line}: this is no table of observations; expected {expected}"
    )


def table_of(all_rows: list[Row]) -> Table:
    rows = [row for row in all_rows if any(row.cells)]
    if not rows:
        raise SpecError("", "the file is empty; check that it is the right one")
    header, start = _find_header(rows)
    body = [row for row in rows[start:] if not _is_comment(row)]
    if header:
        body = [row for row in body if row.cells != header.cells]  # files joined end to end
    if not body:
        raise SpecError("", f"line {rows[-1].line}: no rows follow the header; add some")
    width = _width(header) if header else max(map(_width, body[:_MOST_TITLE_ROWS]))
    for row in body:
        if len(row.cells) < width or _width(row) > width:
            counts = f"has {len(row.cells)} cells where {width} are expected"
            raise SpecError("", f"line {row.line} {counts}; write NA for a missing value")
    if not (header and any(keyword(cell) in CLOCKS for cell in header.cells)):
        for row in all_rows:
            if (
                len(row.cells) > 1
                and not any(row.cells)
                and body[0].line < row.line < body[-1].line
            ):
                problem = f"line {row.line} is empty, and without a time column it may be a cycle"
                raise SpecError("", f"{problem}; remove it, or write NA in each cell")
    skipped = start - bool(header)
    return Table(
        header.cells[:width] if header else None,
        header.line if header else 0,
        [[row.cells[column] for row in body] for column in range(width)],
        np.array([row.line for row in body]),
        [f"{skipped} line(s) above the table were taken as a title"] if skipped else [],
        NumberReader(),
    )

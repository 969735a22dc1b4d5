"""Telling a table's header from its titles, comments, units and body."""

import re
from collections import Counter
from typing import NamedTuple

from dacore.datasets.cells import Row
from dacore.datasets.dates import is_date
from dacore.datasets.numbers import UNCALCULATED, is_grouped, is_number, with_minus
from dacore.datasets.options import BY_TABLE, Reading
from dacore.datasets.titles import CLOCKS, is_timelike, keyword, without_unit
from dacore.errors import SpecError

_MOST_TITLE_ROWS, _MOST_UNIT_ROWS = 100, 2
_MOST_CELLS = 200  # of a row, for judging what it is
_UNIT = re.compile(
    r"[(\[].*[)\]]|.*[/^%\u00b0].*|-|[mkc]?[msgK]|deg.*|h?Pa|pp[mb]|psu|UTC"
    r"|yr|mo|dy|hr?|mn|min|sec|ft|cfs"
)


class Head(NamedTuple):
    header: Row | None
    start: int  # of the body
    units: list[Row]


def is_comment(row: Row) -> bool:
    first = row.cells[0]
    if not first.startswith(("#", "%", "//", "!")):
        return False
    is_error = re.fullmatch("#N/A|#[A-Z/0]+[!?]|##+", first) and any(map(is_number, row.cells))
    return not is_error  # a spreadsheet's errors start alike


def uncommented(row: Row) -> Row:
    if not is_comment(row):
        return row
    first = row.cells[0].lstrip("#%/! ")
    return Row(row.line, [first] * bool(first) + row.cells[1:])


def width_of(row: Row) -> int:
    """Without empty cells at the end."""
    width = len(row.cells)
    while width and not row.cells[width - 1]:
        width -= 1
    return width


def count_data(row: Row) -> int:
    cells = map(with_minus, row.cells[:_MOST_CELLS])
    return sum(is_number(c) or is_grouped(c) or is_date(c) or c == UNCALCULATED for c in cells)


class _Judge:
    """Of the rows at the top of one table."""

    def __init__(self, rows: list[Row], reading: Reading, missing: set[str]) -> None:
        self.missing = missing
        self.known = {keyword(title) for title in (*reading.names, *reading.titles)}
        plain = [row for row in rows[: 20 * _MOST_TITLE_ROWS] if not is_comment(row)]
        sample = [row for row in plain[: 2 * _MOST_TITLE_ROWS] if count_data(row)][::-1]
        self.cells = max(Counter(len(row.cells) for row in sample).most_common(1), default=(0,))[0]
        self.width = max((width_of(r) for r in sample if len(r.cells) == self.cells), default=0)

    def words(self, row: Row) -> int:
        present = [cell for cell in row.cells[:_MOST_CELLS] if cell.casefold() not in self.missing]
        return len(present) - count_data(row)

    def fits(self, row: Row) -> bool:
        """R writes a header one cell shorter than the rows."""
        return max(self.width - (not count_data(row)), 1) <= width_of(row) <= self.cells

    def is_full(self, row: Row) -> bool:
        is_whole = len(row.cells) == self.cells and width_of(row) >= self.width
        return is_whole and count_data(row) > 0 and not self.words(row)

    def titles_in(self, row: Row) -> int:
        """How many cells are names that a header would hold."""
        words = [keyword(cell) for cell in row.cells[:_MOST_CELLS]]
        clocks = sum(word in CLOCKS for word in words)
        if count_data(row):  # a tidy table's body holds names too
            return clocks
        return clocks + sum(word in self.known or is_timelike(word) for word in words)

    def is_header_in_comment(self, row: Row) -> bool:
        """A sentence may hold the word time, too."""
        words = [keyword(cell) for cell in row.cells[:_MOST_CELLS]]
        has_clock = any(word in CLOCKS or is_timelike(word) for word in words[:2])
        is_known = any(word in self.known for word in words)
        is_whole = self.fits(row) and width_of(row) >= self.width
        return is_whole and (
            self.titles_in(row) == len(words) or has_clock or (is_known and self.titles_in(row) > 1)
        )

    def is_data(self, row: Row) -> bool:
        return count_data(row) > 0 or not self.words(row)


def looks_like_units(row: Row) -> bool:
    cells = [cell for cell in row.cells[:_MOST_CELLS] if cell]
    units = sum(bool(_UNIT.fullmatch(cell[:40])) for cell in cells)
    return 2 * units > len(cells) or len(set(map(without_unit, cells))) < len(cells)


def _by_its_titles(lead: list[Row], judge: _Judge) -> int | None:
    """The row above the body that holds the most names of clocks and variables."""
    best, found = (False, False, False, 0), None
    for i, row in enumerate(lead):
        bare, is_plain = uncommented(row), not is_comment(row)
        titles = judge.titles_in(bare) if is_plain or judge.is_header_in_comment(bare) else 0
        if not judge.fits(bare) and 2 * titles < len(bare.cells) > judge.cells:
            titles = 0  # a sentence
        rank = judge.fits(bare), width_of(bare) >= judge.width, is_plain, titles
        is_in_body = best[0] and best[2] and count_data(row)
        if titles and rank >= best and not is_in_body:
            best, found = rank, i
        elif is_plain and (judge.is_full(row) or (best[0] and judge.is_data(row))):
            may_be_a_title = found is None and judge.width == 1 < len(row.cells)
            if not may_be_a_title:
                break
    return found


def _starts_body(row: Row, below: Row, judge: _Judge) -> bool:
    """Words may stand in a row of data: in a column of them, or by mistake."""
    if not judge.is_data(row):
        return False
    is_mostly_data = 2 * count_data(row) >= judge.width
    if not is_mostly_data and width_of(row) < judge.width and not judge.is_data(below):
        return False  # a number in a title
    is_like_the_next = len(row.cells) == judge.cells and judge.words(row) <= judge.words(below)
    is_title = (
        row.cells[0][:1].isalpha()
        and judge.words(row) > 0
        and len(row.cells) < judge.cells
        and judge.is_full(below)
    )
    is_data = not judge.words(row) or is_mostly_data or (is_like_the_next and count_data(below) > 0)
    return is_data and not is_title


def _by_its_place(lead: list[Row], judge: _Judge) -> tuple[int | None, int | None]:
    """The row of words just above the first row of data, and that row."""
    plain = [(i, row) for i, row in enumerate(lead) if not is_comment(row)]
    for at, (start, row) in enumerate(plain):
        if _starts_body(row, plain[min(at + 1, len(plain) - 1)][1], judge):
            above = [i for i, other in plain[max(at - 2, 0) : at] if judge.fits(other)]
            if not above or above[-1] != plain[at - 1][0]:
                return None, start
            return above[0 if looks_like_units(lead[above[-1]]) else -1], start
    return None, None


def _is_lone_header(rows: list[Row], reading: Reading) -> bool:
    """With no row below it, its separator has not been found either."""
    plain = [row for row in rows if not is_comment(row)]
    words = re.split(r"\s*[,;|\t]\s*", ",".join(plain[0].cells)) if len(plain) == 1 else []
    return any(reading.is_name(word) or word in reading.titles for word in words)


def find_head(rows: list[Row], reading: Reading, missing: set[str]) -> Head:
    judge, lead = _Judge(rows, reading, missing), rows[: 20 * _MOST_TITLE_ROWS]
    titled, (placed, start) = _by_its_titles(lead, judge), _by_its_place(lead, judge)
    if titled is not None and placed is not None and placed > titled:
        is_weak = is_comment(rows[titled]) or not judge.fits(rows[titled])
        titled = None if is_weak and not looks_like_units(rows[placed]) else titled
    found = placed if titled is None else titled
    if found is None:
        if start is not None:
            return Head(None, start, [])
        if _is_lone_header(rows, reading):
            return Head(rows[-1], len(rows), [])
        expected = "a header such as time,x,y,z or time,variable,value, or rows of plain numbers"
        problem = f"line {rows[0].line}: this is no table of observations"
        raise SpecError("", f"{problem}; expected {expected}. For another format, {BY_TABLE}")
    start, units, header = found + 1, list[Row](), uncommented(rows[found])
    while start < len(rows) - 1 and len(units) < _MOST_UNIT_ROWS:
        row = rows[start]
        if not (is_comment(row) or row.cells == header.cells):
            if judge.is_data(row) or any(re.match("[-+.]?[0-9]+[.,]", cell) for cell in row.cells):
                break
            units.append(row)
        start += 1
    return Head(header, start, units)

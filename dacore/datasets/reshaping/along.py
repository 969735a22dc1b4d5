"""A row for each quantity, of which one is the time, as plate readers write."""

from itertools import takewhile

from dacore.datasets.cells import Row
from dacore.datasets.headers import is_comment, width_of
from dacore.datasets.options import Reading
from dacore.datasets.reshaping.base import Reshaped, first_of_times, is_label, leading
from dacore.datasets.titles import CLOCKS, is_timelike, keyword
from dacore.errors import SpecError


def _is_clock(title: str, reading: Reading) -> bool:
    word = keyword(title)
    return word in CLOCKS or is_timelike(word) or title in reading.clock


def times_along_row(rows: list[Row], reading: Reading) -> Reshaped | None:
    for at, clock in leading(rows):
        first = first_of_times(clock)
        if first is None or not _is_clock(clock.cells[first - 1], reading):
            continue

        def is_series(row: Row, first: int = first) -> bool:
            values = row.cells[first : first + 3]
            return (
                width_of(row) > first
                and is_label(row.cells[first - 1])
                and not all(map(is_label, values))
            )

        below = [row for row in rows[at + 1 :] if not is_comment(row)]
        series = list(takewhile(is_series, below))
        above = list(takewhile(lambda row: width_of(row) == width_of(clock), rows[:at][::-1]))  # noqa: B023
        if not series or not all(map(is_series, above)) or any(clock.cells[: first - 1]):
            return None
        for row in below[len(series) :]:
            if is_series(row):
                problem = f"line {row.line} goes on after a gap in the rows of series"
                raise SpecError("", f"{problem}; keep one block, or choose it with `skip_rows`")
        return _turned([*above[::-1], clock, *series], first, width_of(clock), reading)
    return None


def _turned(block: list[Row], first: int, width: int, reading: Reading) -> Reshaped:
    for row in block:
        if not width_of(row) <= width <= len(row.cells):
            counts = f"has {width_of(row) - first} values for {width - first} times"
            raise SpecError("", f"line {row.line} {counts}; write NA for a missing value")
    turned = [Row(k + 1, [row.cells[k] for row in block]) for k in range(first - 1, width)]
    note = "time runs along a row, so rows and columns were swapped, also in messages"
    return Reshaped(turned, reading, note)

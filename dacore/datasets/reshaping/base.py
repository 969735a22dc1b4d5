"""What the steps share."""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

from dacore.datasets.cells import Row
from dacore.datasets.dates import is_date
from dacore.datasets.headers import is_comment, width_of
from dacore.datasets.numbers import is_number, to_float
from dacore.datasets.options import Reading

_MOST_LEADING_ROWS = 200
FEWEST_TIMES = 3


class Reshaped(NamedTuple):
    rows: list[Row]
    reading: Reading
    note: str


def leading(rows: list[Row]) -> Iterator[tuple[int, Row]]:
    """Those among which a header is sought, with their places."""
    return ((at, row) for at, row in enumerate(rows[:_MOST_LEADING_ROWS]) if not is_comment(row))


def is_label(cell: str) -> bool:
    return any(map(str.isalpha, cell)) and not is_number(cell) and not is_date(cell)


def first_of_times(row: Row) -> int | None:
    """Where its dates or rising numbers begin, if those follow a label and fill the rest of it."""
    cells = row.cells[: width_of(row)]
    is_time = is_date if cells and is_date(cells[-1]) else is_number
    first = len(cells)
    while first and is_time(cells[first - 1]):
        first -= 1
    if not first or len(cells) - first < FEWEST_TIMES:
        return None
    if is_time is is_number and any(a >= b for a, b in pairwise(map(to_float, cells[first:]))):
        return None
    return first

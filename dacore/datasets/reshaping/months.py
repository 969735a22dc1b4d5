"""A row for each year, and a column for each month, quarter or season."""

import re

from dacore.datasets.cells import Row
from dacore.datasets.dataset import check_size
from dacore.datasets.dates import month_number, season_month
from dacore.datasets.headers import is_comment, uncommented
from dacore.datasets.numbers import is_number
from dacore.datasets.options import Reading
from dacore.datasets.reshaping.base import Reshaped
from dacore.datasets.titles import PART_OF, keyword
from dacore.errors import SpecError, quoted

_FEWEST = 4
_YEAR = re.compile("[12][0-9]{3}")
_NUMBERED = [str(month) for month in range(1, 13)]


def _quarter_month(cell: str) -> str:
    return str(3 * int(cell[1]) - 2) if re.fullmatch("[Qq][1-4]", cell) else cell


def _months(titles: list[str], reading: Reading) -> dict[int, str]:
    """The month of each such column. Beside months, seasons are their means."""
    plain = [re.sub("^[Mm]?0?", "", title) for title in titles]
    if not reading.gridded and [one for one in plain if one.isdecimal()] == _NUMBERED:
        return {k: one for k, one in enumerate(plain) if one.isdecimal()}
    for month_of in (month_number, season_month, _quarter_month):
        found = {k: month_of(one) for k, one in enumerate(titles) if month_of(one) != one}
        if len(found) >= _FEWEST and len({*found.values()}) == len(found):
            return found
    return {}


def months_across_header(rows: list[Row], reading: Reading) -> Reshaped | None:
    for at, header in enumerate(map(uncommented, rows[:200])):
        titles = header.cells[:100]
        years = [k for k, title in enumerate(titles) if PART_OF.get(keyword(title)) == "year"]
        if not years and _YEAR.fullmatch(rows[min(at + 1, len(rows) - 1)].cells[0]):
            years = [0] * (not any(map(is_number, titles)))  # under a title in another language
        if len(years) == 1 and (months := _months(titles, reading)) and years[0] not in months:
            named = [titles[k] for k in months]
            if any(reading.is_name(title) or title in reading.titles for title in named):
                return None
            return _stacked(header, rows[at + 1 :], years[0], months, reading)
    return None


def _stacked(
    header: Row, below: list[Row], year: int, months: dict[int, str], reading: Reading
) -> Reshaped:
    labels, width = [k for k in range(min(months)) if k != year], max(months) + 1
    body = [
        r for r in below if not is_comment(r) and re.match("[0-9]", "".join(r.cells[year:][:1]))
    ]
    check_size(len(body) * len(months))
    stacked = [Row(header.line, [*(header.cells[k] for k in labels), "year", "month", "value"])]
    for row in body:
        if len(row.cells) > len(header.cells) or (len(row.cells) < width and row is not body[-1]):
            counts = f"has {len(row.cells)} cells where {len(header.cells)} are expected"
            raise SpecError("", f"line {row.line} {counts}; write NA for a missing value")
        lead = [row.cells[k] for k in (*labels, year)]
        stacked += [
            Row(row.line, [*lead, month, row.cells[k]])
            for k, month in months.items()
            if k < len(row.cells)
        ]
    others = [
        quoted(one)
        for k, one in enumerate(header.cells)
        if k > min(months) and k not in months and one and k != year
    ]
    note = "the columns of the months were stacked into one, called 'value'"
    return Reshaped(stacked, reading, note + f", without {', '.join(others[:12])}" * bool(others))

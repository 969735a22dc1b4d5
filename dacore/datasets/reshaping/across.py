"""A row for each region or series, with the times across the header."""

from itertools import pairwise

from dacore.datasets.cells import Row
from dacore.datasets.dataset import check_size
from dacore.datasets.dates import is_date
from dacore.datasets.headers import count_data, is_comment, width_of
from dacore.datasets.numbers import to_float
from dacore.datasets.options import Reading
from dacore.datasets.reshaping.base import Reshaped, first_of_times, is_label, leading
from dacore.datasets.titles import CLOCKS, is_timelike, keyword, names_groups
from dacore.errors import SpecError


def _clock_title(header: Row, first: int, below: Row, reading: Reading) -> str | None:
    """Plain numbers could also be the indices of a grid, or a row of data."""
    titles, times = header.cells[:first], header.cells[first : width_of(header)]
    if count_data(Row(0, titles)) or any(map(is_date, below.cells[first : first + 3])):
        return None
    if is_date(times[0]):
        return "date"
    words, numbers = list(map(keyword, titles)), list(map(to_float, times))
    if any(word in CLOCKS or is_timelike(word) for word in words) or reading.rows_are_cycles:
        return None
    if not any(map(is_label, below.cells[:first])) or {*times} & {*reading.titles}:
        return None
    if all(1600 <= number <= 2300 and number % 1 == 0 for number in numbers):
        return "year"
    is_labelled = any(map(names_groups, words)) or {*below.cells[:first]} & {*reading.titles}
    return "time" if is_labelled and not reading.gridded else None


def times_across_header(rows: list[Row], reading: Reading) -> Reshaped | None:
    plain = list(leading(rows))
    for (at, header), (_, below) in pairwise(plain):
        if (first := first_of_times(header)) is not None:
            title = _clock_title(header, first, below, reading)
            return _stacked(header, rows[at + 1 :], first, title, reading) if title else None
        if width_of(header) >= width_of(plain[-1][1]) > 3:
            break  # an ordinary header
    return None


def _with_variable(labels: dict[str, set[str]], reading: Reading) -> Reading:
    """If the specification names rows, as in `x: Italy`, the table is tidy by that column."""
    named = {keyword(str(one)) for one in (*dict(reading.columns).values(), *reading.inputs)}
    named -= {"value", *map(keyword, labels)}
    wanted = named or (set() if reading.columns else set(map(keyword, reading.names)))
    column = max(labels, key=lambda one: (len(wanted & labels[one]), len(labels[one])))
    if not (named or wanted & labels[column]) or "variable" in dict(reading.columns):
        return reading
    return reading._replace(columns=(*reading.columns, ("variable", column)))


def _stacked(header: Row, below: list[Row], first: int, clock: str, reading: Reading) -> Reshaped:
    width = width_of(header)
    body = [row for row in below if not is_comment(row) and len(row.cells) > first]
    check_size(len(body) * (width - first))
    titles = [title or f"label {k}" for k, title in enumerate(header.cells[:first])]
    labels = [
        k
        for k, title in enumerate(titles)
        if any(is_label(row.cells[k]) for row in body)
        or names_groups(keyword(title))
        or title in reading.titles
    ] or list(range(first))
    stacked = [Row(header.line, [*(titles[k] for k in labels), clock, "value"])]
    for row in body:
        if not width_of(row) <= width <= len(row.cells):
            counts = f"has {len(row.cells)} cells where {width} are expected"
            raise SpecError("", f"line {row.line} {counts}; write NA for a missing value")
        lead = [row.cells[k] for k in labels]
        stacked += [
            Row(row.line, [*lead, header.cells[k], row.cells[k]]) for k in range(first, width)
        ]
    found = {titles[k]: {keyword(row.cells[k]) for row in body} for k in labels}
    note = f"the times across the header were stacked into the columns '{clock}' and 'value'"
    return Reshaped(stacked, _with_variable(found, reading), note)

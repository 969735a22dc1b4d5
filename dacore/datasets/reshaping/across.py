"""A row for each region or series, with the times across the header."""

import re
from itertools import pairwise

from dacore.datasets.cells import Row
from dacore.datasets.dataset import check_size
from dacore.datasets.dates import is_date
from dacore.datasets.headers import is_comment, width_of
from dacore.datasets.numbers import is_number
from dacore.datasets.options import Reading
from dacore.datasets.reshaping.base import FEWEST_TIMES, Reshaped, first_of_times, is_label, leading
from dacore.datasets.titles import CLOCKS, is_timelike, keyword, names_groups
from dacore.errors import SpecError

_YEAR = re.compile(r"(1[6-9]|2[0-2])[0-9]{2}")


def _times(header: Row, below: Row, reading: Reading) -> tuple[str, list[int]]:
    """A title for the times, and their columns. Plain numbers could also be a grid's indices."""
    cells = header.cells[: len(below.cells)]
    dates, numbers = (
        [k for k, one in enumerate(cells) if test(one)] for test in (is_date, is_number)
    )
    if len(dates) >= FEWEST_TIMES and not numbers:
        return "date", [] if any(is_date(below.cells[k]) for k in dates) else dates
    titles = [keyword(one) for one in cells if not is_number(one)]
    times, labels = [cells[k] for k in numbers], {*filter(is_label, below.cells)}
    has_clock = any(word in CLOCKS or is_timelike(word) for word in titles)
    if dates or has_clock or reading.rows_are_cycles or {*times} & {*reading.titles}:
        return "", []
    if not labels:
        return "", []
    if all(map(_YEAR.fullmatch, times)) and len({*times}) == len(times):
        return "year", numbers
    is_labelled = any(map(names_groups, titles)) or labels & {*reading.titles}
    return "time", numbers if is_labelled and first_of_times(header) and not reading.gridded else []


def times_across_header(rows: list[Row], reading: Reading) -> Reshaped | None:
    plain = list(leading(rows))
    for (at, header), (_, below) in pairwise(plain):
        if width_of(header) > FEWEST_TIMES and len(header.cells) >= width_of(plain[-1][1]):
            title, times = _times(header, below, reading)
            if not FEWEST_TIMES <= len(times) < width_of(header):
                return None
            return _stacked(header, rows[at + 1 :], times, title, reading)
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


def _stacked(
    header: Row, below: list[Row], times: list[int], clock: str, reading: Reading
) -> Reshaped:
    width = width_of(header)
    body = [row for row in below if not is_comment(row) and width_of(row) > 1]
    check_size(len(body) * len(times))
    for row in body:
        if not width_of(row) <= width <= len(row.cells):
            counts = f"has {len(row.cells)} cells where {width} are expected"
            raise SpecError("", f"line {row.line} {counts}; write NA for a missing value")
    titles = {k: header.cells[k] or f"label {k}" for k in sorted({*range(width)} - {*times})}
    labels = [
        k
        for k, title in titles.items()
        if any(is_label(row.cells[k]) for row in body)
        or names_groups(keyword(title))
        or title in reading.titles
    ] or list(titles)
    stacked = [Row(header.line, [*(titles[k] for k in labels), clock, "value"])]
    for row in body:
        lead = [row.cells[k] for k in labels]
        stacked += [Row(row.line, [*lead, header.cells[k], row.cells[k]]) for k in times]
    found = {titles[k]: {keyword(row.cells[k]) for row in body} for k in labels}
    note = f"the times across the header were stacked into the columns '{clock}' and 'value'"
    return Reshaped(stacked, _with_variable(found, reading), note)

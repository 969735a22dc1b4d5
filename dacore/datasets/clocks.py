"""Which columns of a table are its clock."""

from typing import NamedTuple

import numpy as np

from dacore.datasets.dataset import GREGORIAN, ClockName, Numbers
from dacore.datasets.dates import Dates, is_time_of_day, month_number, packed_dates, read_dates
from dacore.datasets.options import Reading, Unsettled
from dacore.datasets.table import Table
from dacore.datasets.titles import (
    CLOCKS,
    DATE_PARTS,
    PART_OF,
    PARTS_OF_YEAR,
    as_column,
    is_nameless,
    is_timelike,
    keyword,
    without_unit,
)
from dacore.errors import SpecError, quoted

_DIRECTIVES = {
    "year": "%Y", "month": "%m", "day": "%d", "hour": "%H", "minute": "%M", "second": "%S",
    "day of year": "%j", "week": "%V", "quarter": "%m",
}  # fmt: skip
_MONTH_OF_QUARTER = {"1": "1", "2": "4", "3": "7", "4": "10"}
_BY_ROWS = "or set `every` if each row is a cycle"


class FoundClock(NamedTuple):
    name: ClockName
    when: Numbers
    columns: list[int]  # none if each row is a cycle
    counts_from_zero: bool = True
    calendar: str = GREGORIAN
    utc_offset: float = 0.0


def _rises(table: Table, column: int) -> bool:
    try:
        return bool((np.diff(table.as_written(column)) > 0).all())
    except SpecError:
        return False


def _counts_rows(table: Table, column: int) -> bool:
    numbers = table.as_written(column)
    return bool(numbers[0] in (0, 1) and (np.diff(numbers) == 1).all())


def _is_variable(table: Table, column: int, reading: Reading, words: list[str]) -> bool:
    """Of a column with a clock's name: T is as often a temperature."""
    title = without_unit((table.header or [])[column])
    if title == "T" and (title in reading.names or not (reading.names or _rises(table, column))):
        return True
    if not reading.is_name(title):
        return False
    if title in reading.names:  # a variable may also be there to carry the time
        return not _rises(table, column)
    if words.count(words[column]) > 1 or _rises(table, column):
        return False
    problem = f"the column {table.title(column)} may be the clock, or the model's variable"
    raise Unsettled(f"line {table.header_line}: {problem}; name it in `clock.column` or `columns`")


def _by_name(table: Table, free: list[int], words: list[str], reading: Reading) -> list[int]:
    """A column called time, step or cycle."""
    for word in CLOCKS:
        named = [i for i in free if words[i] == word and not table.holds_dates(i)]
        found = [i for i in named if not _is_variable(table, i, reading, words)]
        if len(found) > 1:
            problem = f"line {table.header_line}: there are two {word} columns"
            raise Unsettled(f"{problem}; keep one, or give its number as `clock.column`")
        if found:
            return found
    return []


def _by_dates(table: Table, free: list[int], words: list[str]) -> list[int]:
    """A column of dates, with any of times of day, or a date's parts."""
    dated = [i for i in free if table.holds_dates(i)]
    hours = [i for i in dated if is_time_of_day(str(table.columns[i][0]))]
    days = [i for i in dated if i not in hours]
    if len(days) > 1 or len(hours) > 1:
        titles = ", ".join(map(table.title, dated[:10]))
        raise Unsettled(f"the columns {titles} hold dates; name one as `clock.column`")
    if dated:
        return days + hours
    parts: list[int] = []
    for names in DATE_PARTS.values():
        found = [i for i in free if words[i] in names]
        if len(found) != 1:
            break
        parts += found
    if len(parts) == 1:
        parts += [i for i in free if PART_OF.get(words[i]) in PARTS_OF_YEAR][:1]
    return parts if len(parts) > 1 else []


def _guess(table: Table, reading: Reading, taken: set[int], is_wide: bool) -> list[int]:
    words = [keyword(cell) for cell in table.header or []] or [""] * len(table.columns)
    free = [i for i in range(len(words)) if i not in taken]
    others = [i for i in free if not reading.is_name(words[i])]
    if reading.holds_dates and (found := _by_dates(table, others, words)):
        return found
    if found := _by_name(table, free, words, reading):
        return found
    if reading.rows_are_cycles:
        return []
    if found := _by_dates(table, others, words):
        return found
    found = [i for i in others if is_timelike(words[i]) and not table.holds_only_words(i)]
    if len(found) > 1:
        titles = ", ".join(map(table.title, found[:10]))
        raise Unsettled(f"the columns {titles} could each be the clock; set `clock.column`")
    if found and len(set(table.texts(found[0]))) < len(table.lines) and is_wide:
        problem = f"{as_column(table.title(found[0]))} repeats, and so may be a part of the clock"
        raise Unsettled(f"{problem}; name all its parts, or just this, as `clock.column`")
    for i in others if not found and (table.header or reading.columns) else ():
        is_left_out = reading.columns or (i == 0 and is_nameless(words[i]))
        if is_left_out and len(table.lines) > 2 and _rises(table, i) and not _counts_rows(table, i):
            problem = f"{as_column(table.title(i))} rises as a clock does"
            raise Unsettled(f"{problem}; name it as `clock.column`, {_BY_ROWS}")
    return found


def _parts(table: Table, columns: list[int]) -> list[str]:
    """What each column of a split date holds: by its title, or else by its place."""
    titles = [keyword(table.header[i]) if table.header else "" for i in columns]
    parts = [PART_OF.get(title, usual) for title, usual in zip(titles, DATE_PARTS, strict=False)]
    is_whole = "year" in parts and ("month" in parts or "day" not in parts)
    if not is_whole or len({_DIRECTIVES[part] for part in parts}) < len(parts):
        problem = f"`clock.column` gives {', '.join(parts)}, which is no date"
        raise SpecError("", f"{problem}; list the year first, or set `clock.format`")
    return parts


def _joined(table: Table, columns: list[int], pattern: str | None) -> tuple[list[str], str | None]:
    """The text of each row's date, and the pattern that it follows."""
    texts = [table.texts(column) for column in columns]
    if not (pattern or table.holds_dates(columns[0])):
        parts = _parts(table, columns)
        pattern = " ".join(_DIRECTIVES[part] for part in parts)
        texts = [[month_number(cell).removesuffix(".0") for cell in cells] for cells in texts]
        if "quarter" in parts:
            cells = texts[parts.index("quarter")]
            cells[:] = [_MONTH_OF_QUARTER.get(cell.lstrip("Qq"), f"Q{cell}") for cell in cells]
        if "week" in parts:
            pattern, texts = pattern.replace("%Y", "%G") + " %u", [*texts, ["1"] * len(texts[0])]
            table.notes.append("weeks were taken as ISO weeks, each at its Monday")
    return [" ".join(cells) for cells in zip(*texts, strict=True)], pattern


def _dates(table: Table, columns: list[int], reading: Reading) -> Dates:
    texts, pattern = _joined(table, columns, reading.date_format)
    dates = read_dates(texts, table.lines, pattern)
    for row in np.flatnonzero(np.isnan(dates.seconds))[:1]:
        problem = f"line {table.lines[row]}: {quoted(texts[row])} is no date"
        like = f" like {quoted(pattern)}" if pattern else " with a year, written like the first"
        raise Unsettled(f"{problem}{like}; correct it, or `clock.format`")
    return dates


def find_clock(table: Table, reading: Reading, taken: set[int], is_wide: bool) -> FoundClock:
    """`taken` are the columns that the specification has other uses for."""
    columns = [table.find(column, "clock.column") for column in reading.clock]
    columns = columns or _guess(table, reading, taken, is_wide)
    if not columns:
        if table.empty_line:
            problem = f"line {table.empty_line} is empty, and without a clock it may be a cycle"
            raise SpecError("", f"{problem}; remove it, or write NA in each cell")
        return FoundClock("cycle", np.arange(1.0, len(table.lines) + 1), [])
    first = columns[0]
    if calendar := (table.calendars or {}).get(first):
        if reading.date_format or len(columns) > 1:
            raise SpecError(
                "", "the file says what its dates are; name one column, and no `clock.format`"
            )
        return FoundClock("date", table.as_written(first), [first], False, calendar)
    dates = None
    if len(columns) > 1 or reading.date_format or table.holds_dates(first):
        dates = _dates(table, columns, reading)
    else:
        when, word = table.as_written(first), keyword(table.header[first]) if table.header else ""
        name = CLOCKS.get(word, "time")
        if name == "time" and reading.holds_dates is not False:
            digits = (8, 12, 14) + (6,) * (word not in CLOCKS) + (6, 10) * bool(reading.holds_dates)
            dates = packed_dates(when, digits)
        if dates is None:
            return FoundClock(name, when, columns, word in CLOCKS)
    return FoundClock("date", dates.seconds, columns, False, GREGORIAN, dates.utc_offset)

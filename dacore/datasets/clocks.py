"""Which columns of a table are its clock."""

import re
from typing import NamedTuple

import numpy as np

from dacore.datasets.dataset import ClockName, Numbers
from dacore.datasets.dates import Dates, is_time_of_day, packed_dates, serial_dates
from dacore.datasets.dating import WITHIN_DAY, dates_of, holds_weeks, is_half_of_day, parts_of
from dacore.datasets.options import Reading, Unsettled, refuse_keys
from dacore.datasets.table import Table
from dacore.datasets.titles import (
    CLOCKS,
    as_column,
    is_nameless,
    is_timelike,
    without_unit,
)
from dacore.errors import SpecError
from dacore.spec.calendars import GREGORIAN

_TIME_UNIT = re.compile(r"m?s|sec(ond)?s?|min(ute)?s?|h(ou)?r?s?|d(ay)?s?|weeks?|y(ea)?rs?")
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


def _by_dates(table: Table, free: list[int]) -> list[int]:
    """A column of dates, with any of times of day, or a date's parts."""
    words = table.words
    dated = [i for i in free if words[i] != "season" and table.holds_dates(i)]  # 2010-11
    hours = [i for i in dated if is_time_of_day(str(table.columns[i][0]))]
    days = [i for i in dated if i not in hours]
    if len(days) > 1 or len(hours) > 1:
        titles = ", ".join(map(table.title, dated[:10]))
        raise Unsettled(f"the columns {titles} hold dates; name one as `clock.column`")
    parts = parts_of(table, range(len(table.columns)))

    def one(kind: str) -> list[int]:
        found = [i for i in free if parts[i] == kind and i not in dated]
        return found if len(found) == 1 else []

    if not days and (year := one("year")):
        month, day = one("month"), one("day")
        of_year = [i for i in day if not {"32", "100"}.isdisjoint(table.texts(i))]
        finest = one("day of year") or one("week") or month or one("quarter") or of_year
        days = year + (month + day if month and day else finest)
        if len(days) == 1:
            return hours
    if hours or not days:
        return days + hours + [i for i in free if hours and is_half_of_day(table, i)][:1]
    if not _is_a_day(table, days, parts):
        return days
    for part in WITHIN_DAY:
        if not one(part):
            break
        days += one(part)
    return days


def _is_a_day(table: Table, columns: list[int], parts: list[str | None]) -> bool:
    """Then columns of hours and minutes may belong to it."""
    if len(columns) > 1:
        return parts[columns[-1]] in ("day", "day of year")
    return all(":" not in cell or cell.endswith(" 00:00:00") for cell in table.texts(columns[0]))


def _among_timelike(table: Table, found: list[int]) -> list[int]:
    """Dates such as 202006010000 come first. T_air is a temperature, unless it only rises."""
    words = table.words
    packed = [
        i for i in found if re.fullmatch("[12][0-9]{7}([0-9]{4}){0,2}(\\.0)?", table.texts(i)[0])
    ]
    packed.sort(key=lambda i: "start" not in words[i])
    if len(packed) == 2 and words[packed[0]].replace("start", "end") == words[packed[1]]:
        note = f"each row stands at {table.title(packed[0])}; `clock.column` can name the end"
        table.notes.append(note)
        return packed[:1]
    return packed or [i for i in found if not _is_temperature(table, i, words[i])]


def _is_temperature(table: Table, column: int, word: str) -> bool:
    return word[:2] == "t_" and not _TIME_UNIT.fullmatch(word[2:]) and not _rises(table, column)


def _guess(table: Table, reading: Reading, taken: set[int]) -> list[int]:
    words = table.words
    free = [i for i in range(len(words)) if i not in taken]
    others = [i for i in free if not reading.is_name(words[i])]
    if reading.holds_dates and (found := _by_dates(table, others)):
        return found
    if found := _by_name(table, free, words, reading):
        return found
    if reading.rows_are_cycles:
        return []
    if found := _by_dates(table, others):
        return found
    found = [i for i in others if is_timelike(words[i]) and not table.holds_only_words(i)]
    found = _among_timelike(table, found)
    if len(found) > 1:
        titles = ", ".join(map(table.title, found[:10]))
        raise Unsettled(f"the columns {titles} could each be the clock; set `clock.column`")
    for i in others if not found and (table.header or reading.columns) else ():
        is_left_out = reading.columns or (i == 0 and is_nameless(words[i]))
        if is_left_out and len(table.lines) > 2 and _rises(table, i) and not _counts_rows(table, i):
            problem = f"{as_column(table.title(i))} rises as a clock does"
            raise Unsettled(f"{problem}; name it as `clock.column`, {_BY_ROWS}")
    return found


def _as_dates(table: Table, column: int, when: Numbers, reading: Reading) -> Dates | None:
    """Numbers that stand for dates."""
    word = table.words[column]
    is_serial = re.search("date|datum|serial", word) and ((when > 10_000) & (when < 80_000)).all()
    if is_serial and reading.holds_dates:
        table.notes.append("the clock's numbers were taken as a spreadsheet's dates")
        return serial_dates(when)
    digits = (8, 12, 14) + (6,) * (word not in CLOCKS) + (6, 7, 10) * bool(reading.holds_dates)
    return packed_dates(when, digits)


def find_clock(table: Table, reading: Reading, taken: set[int]) -> FoundClock:
    """`taken` are the columns that the specification has other uses for."""
    columns = [table.find(column, "clock.column") for column in reading.clock]
    columns = columns or _guess(table, reading, taken)
    if not columns:
        if table.empty_line:
            problem = f"line {table.empty_line} is empty, and without a clock it may be a cycle"
            raise SpecError("", f"{problem}; remove it, or write NA in each cell")
        return FoundClock("cycle", np.arange(1.0, len(table.lines) + 1), [])
    first = columns[0]
    calendar = (table.calendars or {}).get(first)
    if calendar and (reading.date_format or len(columns) > 1):
        raise SpecError(
            "", "the file says what its dates are; name one column, and no `clock.format`"
        )
    is_written = len(columns) > 1 or reading.date_format or table.holds_dates(first)
    if not calendar and (is_written or holds_weeks(table, first)):
        free = [i for i in range(len(table.columns)) if i not in taken and i not in columns]
        dates, columns = dates_of(table, columns, free if table.header else [], reading)
        return FoundClock("date", dates.seconds, columns, False, GREGORIAN, dates.utc_offset)
    refuse_keys(reading, ("weeks",), "a clock that is not a year and a week")
    when, word = table.as_written(first), table.words[first]
    if calendar:
        return FoundClock("date", when, [first], False, calendar)
    name = CLOCKS.get(word, "time")
    if (
        name == "time"
        and reading.holds_dates is not False
        and (packed := _as_dates(table, first, when, reading))
    ):
        return FoundClock("date", packed.seconds, columns, False)
    return FoundClock(name, when, columns, word in CLOCKS)

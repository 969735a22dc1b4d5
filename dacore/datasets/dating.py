"""The dates of a table's rows, from one column or from several."""

import re
from collections.abc import Sequence

import numpy as np

from dacore.datasets.dataset import Numbers
from dacore.datasets.dates import (
    SERIAL,
    WEEK_DATE,
    Dates,
    is_time_of_day,
    month_number,
    read_dates,
    season_month,
    serial_dates,
)
from dacore.datasets.elapsed import refuse_midnight
from dacore.datasets.options import Reading, Unsettled, refuse_keys
from dacore.datasets.table import Table
from dacore.datasets.titles import DATE_PARTS, EPIDEMIOLOGICAL_WEEKS, PART_OF, as_column
from dacore.datasets.weeks import YEAR_AND_WEEK, week_dates
from dacore.datasets.zones import is_zone_column, with_zones
from dacore.errors import SpecError, quoted
from dacore.spec.calendars import DAY

_DIRECTIVES = {"year": "%Y", "month": "%m", "day": "%d", "day of year": "%j", "quarter": "%m"}
WITHIN_DAY = {"hour": 3600, "minute": 60, "second": 1}
_MONTH_OF_QUARTER = {"1": "1", "2": "4", "3": "7", "4": "10"}


def _holds_months(table: Table, column: int) -> bool:
    """By name, or as seasons such as DJF."""
    cells = table.columns[column]
    return isinstance(cells, list) and all(season_month(month_number(c)) != c for c in cells)


def parts_of(table: Table, columns: Sequence[int]) -> list[str | None]:
    """Which part of a date each holds. After an hour, `mm` is the minute."""
    words, parts = table.words, list[str | None]()
    for column in columns:
        if table.holds_dates(column):
            parts.append("hour" if is_time_of_day(str(table.columns[column][0])) else "date")
        elif words[column] in ("mm", "mn"):
            parts.append("minute" if "hour" in parts else "month")
        else:
            parts.append("month" if _holds_months(table, column) else PART_OF.get(words[column]))
    return parts


def is_half_of_day(table: Table, column: int) -> bool:
    return all(cell.casefold() in ("am", "pm") for cell in table.texts(column))


def holds_weeks(table: Table, column: int) -> bool:
    """With their years, as 2015-W49 does, or 201549 under the title of a week."""
    first, word = table.texts(column)[0], table.words[column]
    is_titled = re.fullmatch(r"(year|iso|epi|mmwr)?_?week", word)
    return bool(WEEK_DATE.fullmatch(first) or (is_titled and YEAR_AND_WEEK.fullmatch(first)))


def _of_weeks(table: Table, texts: list[str], title: str, reading: Reading) -> Dates:
    found = [WEEK_DATE.fullmatch(text) or YEAR_AND_WEEK.fullmatch(text) for text in texts]
    numbers = np.array([[*one.groups("1"), "1"][:3] if one else [0] * 3 for one in found], np.int64)
    for row in np.flatnonzero(numbers[:, 0] == 0)[:1]:
        raise Unsettled(f"line {table.lines[row]}: {quoted(texts[row])} is no week; correct it")
    is_iso = "iso" in title or WEEK_DATE.fullmatch(texts[0])
    kind = reading.weeks or (
        "mmwr" if title in EPIDEMIOLOGICAL_WEEKS else "iso" if is_iso else None
    )
    seconds, note = week_dates(
        numbers[:, 0], numbers[:, 1], kind, table.lines, asks=not reading.is_stored
    )
    table.notes.append(note)
    return Dates(seconds + DAY * (numbers[:, 2] - 1))


def _of_texts(table: Table, columns: list[list[str]], pattern: str | None) -> Dates:
    texts = [" ".join(cells) for cells in zip(*columns, strict=True)]
    dates = read_dates(texts, table.lines, pattern)
    for row in np.flatnonzero(np.isnan(dates.seconds))[:1]:
        problem = f"line {table.lines[row]}: {quoted(texts[row])} is no date"
        like = f" like {quoted(pattern)}" if pattern else " with a year, written like the first"
        raise Unsettled(f"{problem}{like}; correct it, or `clock.format`")
    if is_time_of_day(texts[0]):
        refuse_midnight(dates.seconds, table.lines)
    return dates


def _parts(table: Table, columns: list[int]) -> dict[str, int]:
    """What each column of a split date holds: by its title, or else by its place."""
    told, usual = parts_of(table, columns), list(DATE_PARTS)
    if table.holds_dates(columns[0]) or re.fullmatch("[0-9]{8}", table.texts(columns[0])[0]):
        told[0], usual = "date", ["date", *WITHIN_DAY]
    parts = [own or by_place for own, by_place in zip(told, usual, strict=False)]
    if "day" in parts and "year" in parts and not {"month", "week"} & {*parts}:
        parts[parts.index("day")] = "day of year"
    of_days = {*parts} - WITHIN_DAY.keys()
    is_whole = of_days in ({"date"}, {"day"}, {"day of year"}, {"year", "month", "day"}) or (
        "year" in of_days and len(of_days) <= 2
    )
    if not is_whole or len({*parts}) < len(columns):
        problem = f"`clock.column` gives {', '.join(parts)}, which is no date"
        raise SpecError("", f"{problem}; list the year first, or set `clock.format`")
    return dict(zip(parts, columns, strict=True))


def _days(table: Table, parts: dict[str, int], reading: Reading) -> Dates:
    texts = {
        part: [cell.removesuffix(".0") for cell in table.texts(k)] for part, k in parts.items()
    }
    if "week" in parts:
        joined = [f"{y} {w}" for y, w in zip(texts["year"], texts["week"], strict=True)]
        return _of_weeks(table, joined, table.words[parts["week"]], reading)
    if "date" in parts:
        return _of_texts(table, [texts["date"]], "%Y%m%d" if texts["date"][0].isdecimal() else None)
    if "year" not in parts:  # the days of an experiment
        return Dates(DAY * table.as_written(*parts.values()))
    if "quarter" in parts:
        texts["quarter"] = [
            _MONTH_OF_QUARTER.get(q.lstrip("Qq"), f"Q{q}") for q in texts["quarter"]
        ]
    if "month" in parts:
        if season_month(first := texts["month"][0]) != first:
            table.notes.append("each season stands at the start of its middle month")
        texts["month"] = [season_month(month_number(cell)) for cell in texts["month"]]
    pattern = " ".join(_DIRECTIVES[part] for part in parts)
    years = {*texts["year"]}
    if all(len(year) == 2 for year in years) and not {"68", "69"} <= years:  # where %y jumps
        pattern = pattern.replace("%Y", "%y")
    return _of_texts(table, list(texts.values()), pattern)


def _seconds_into_day(table: Table, part: str, column: int) -> Numbers:
    numbers, word = table.as_written(column), table.words[column]
    is_packed = (numbers % 100 < 60).all() and (numbers % 1 == 0).all() and numbers.max() <= 2400
    if part == "hour" and is_packed and (numbers.max() >= 100 or word in ("hhmm", "hrmn")):
        return np.asarray(3600 * (numbers // 100) + 60 * (numbers % 100))
    is_named = word in PART_OF or not table.header or re.search(r"[(\[]h", table.key(column))
    most = 24 if part == "hour" else 60
    is_doubtful = word == "time" and not is_named
    for row in np.flatnonzero(is_doubtful | ~((numbers >= 0) & (numbers <= most)))[:1]:
        problem = f"{numbers[row]:g} in {as_column(table.title(column))} may be no {part}"
        raise Unsettled(f"line {table.lines[row]}: {problem}; correct it, or set `clock.format`")
    return np.asarray(WITHIN_DAY[part] * numbers)


def _without_zone(table: Table, columns: list[int], reading: Reading) -> Dates:
    first, pattern = columns[0], reading.date_format
    if len(columns) == 1 and not pattern and holds_weeks(table, first):
        return _of_weeks(table, table.texts(first), table.words[first], reading)
    is_text = all(table.holds_dates(k) or is_half_of_day(table, k) for k in columns)
    parts = {} if pattern or is_text else _parts(table, columns)
    if "week" not in parts:
        refuse_keys(reading, ("weeks",), "a clock that is not a year and a week")
    if pattern == SERIAL:
        return serial_dates(sum(map(table.as_written, columns), np.zeros(len(table.lines))))
    if not parts:
        return _of_texts(table, [table.texts(column) for column in columns], pattern)
    dates = _days(table, {part: k for part, k in parts.items() if part not in WITHIN_DAY}, reading)
    seconds = dates.seconds.copy()
    for part in parts.keys() & WITHIN_DAY:
        if table.holds_dates(parts[part]):
            seconds += read_dates(table.texts(parts[part]), table.lines, None).seconds
        else:
            seconds += _seconds_into_day(table, part, parts[part])
    return dates._replace(seconds=seconds)


def dates_of(
    table: Table, columns: list[int], free: list[int], reading: Reading
) -> tuple[Dates, list[int]]:
    """And the columns that made them, to which one of time zones may come from the `free` ones."""
    words = table.words
    worded = (k for k in (*columns[1:], *free) if isinstance(table.columns[k], list))
    zones = [k for k in worded if is_zone_column(words[k], {*table.texts(k)[:5000]})]
    columns = [k for k in columns if k not in zones]
    dates = _without_zone(table, columns, reading)
    titles, first = " ".join(table.key(k) for k in columns), table.texts(columns[-1])[0]
    is_universal = re.search("(?i)utc|gmt", titles) or re.search(r":.*([Z+-]|[A-Z]{3})", first)
    if not zones or is_universal or not (dates.seconds % DAY).any():
        return dates, columns
    zoned = with_zones(dates.seconds, table.texts(zones[0]), table.lines)
    return Dates(*zoned), [*columns, zones[0]]

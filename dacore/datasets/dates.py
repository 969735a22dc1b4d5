"""From text to dates, which are kept as seconds since 1970."""

import contextlib
import re
import warnings
from datetime import datetime, timedelta
from typing import Any, NamedTuple

import numpy as np

from dacore.datasets.dataset import Numbers
from dacore.datasets.elapsed import ELAPSED, elapsed_seconds
from dacore.datasets.options import Unsettled
from dacore.datasets.zones import split_zones, with_zones
from dacore.errors import SpecError, quoted

_MONTHS = "jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"
_MONTH = rf"(?<![a-z])({'|'.join(_MONTHS)})(uary|ruary|ch|il|e|y|ust|t|tember|ober|ember)?(?![a-z])"
_TIME_OF_DAY = re.compile(r"(?i)[0-9]{1,2}:[0-9]{2}(:[0-9.]+)? ?([ap]m|z|[-+][0-9:]+)?")
_NUMERIC = re.compile(r"([0-9]{1,2})[-/.]([0-9]{1,2})[-/.]([0-9]{4}|[0-9]{2})(?![0-9])[T ,]*(.*)")
_YEAR_FIRST = re.compile(
    r"[0-9]{4}(([-/.])[0-9]{1,2}\2[0-9]{1,2}([T ].*)?|[-/][0-9]{1,2}|[- ]?Q[1-4]|[0-9]{4}T.*)"
)
WEEK_DATE = re.compile(r"([0-9]{4})-?W([0-9]{2})(?:-?([1-7]))?")
_ORDINAL = re.compile(r"([0-9]{4})-([0-9]{3})((?:[T ].*)?)")
SERIAL = "serial"  # as `clock.format`
_SEASONS = "DJFMAMJJASONDJ"
_SERIAL_1970 = 25569  # a spreadsheet's number for 1 January 1970
_NAMED = re.compile(
    rf"(?i)([a-z]{{3,9}},? )?([0-9]{{1,4}}(st|nd|rd|th)?[-. /]*)?{_MONTH}[-., /]*[0-9].*"
    rf"|[0-9]{{4}}[- ]{_MONTH}"
)
# Dates that are written as one number, by their digits
PACKED = {6: "%Y%m", 7: "%Y%j", 8: "%Y%m%d", 10: "%Y%m%d%H", 12: "%Y%m%d%H%M", 14: "%Y%m%d%H%M%S"}
_EPOCH = datetime(1970, 1, 1)


class Dates(NamedTuple):
    seconds: Numbers  # NaN for what is no date
    utc_offset: float = 0.0  # of the first, whose wall clock all follow


def is_time_of_day(cell: str) -> bool:
    return len(cell) < 60 and bool(_TIME_OF_DAY.fullmatch(cell) or ELAPSED.fullmatch(cell))


def is_date(cell: str) -> bool:
    patterns = _YEAR_FIRST, _NUMERIC, _NAMED, _TIME_OF_DAY, ELAPSED, WEEK_DATE, _ORDINAL
    return 3 < len(cell) < 60 and any(pattern.fullmatch(cell) for pattern in patterns)


def month_number(cell: str) -> str:
    match = re.fullmatch(_MONTH + r"\.?", cell[:20].casefold())
    return str(_MONTHS.index(match[1]) + 1) if match else cell


def season_month(cell: str) -> str:
    """The middle month of a season such as DJF."""
    is_season = len(cell) == 3 and cell.upper() in _SEASONS
    return str(_SEASONS.index(cell.upper()) + 1) if is_season else cell


def serial_dates(numbers: Numbers) -> Dates:
    """A spreadsheet's, to the second."""
    return Dates(np.rint((numbers - _SERIAL_1970) * 86400))


def _ordinal_as_iso(text: str) -> str:
    if not (found := _ORDINAL.fullmatch(text)):
        return ""
    day = str(np.datetime64(found[1], "D") + int(found[2]) - 1)
    return day + found[3] if day.startswith(found[1]) else ""


def _parsed(texts: list[str], pattern: str) -> Dates:
    import pandas as pd

    def parse(part: list[str], utc: bool) -> Any:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return pd.to_datetime(part, format=pattern, errors="coerce", utc=utc)

    try:
        first, dates = parse(texts[:1], False)[0], parse(texts, True)
    except (ValueError, OverflowError, re.error) as error:
        problem = f"the dates cannot be read ({str(error)[:80]})"
        raise Unsettled(f"{problem}; give a `clock.format` such as %d/%m/%Y") from None
    offset = (first is not pd.NaT and first.utcoffset()) or timedelta(0)
    moments = dates.tz_localize(None).to_numpy("datetime64[us]")
    seconds = (moments - np.datetime64(_EPOCH)) / np.timedelta64(1, "s")
    if "%V" in pattern:  # before version 3, pandas takes a week 53 that a year lacks for the next 1
        says_53 = np.array([bool(re.search(r"(?<![\d:])53(?!\d)", text)) for text in texts])
        seconds[says_53 & (dates.isocalendar().week.fillna(0) == 1).to_numpy(bool)] = np.nan
    return Dates(seconds + offset.total_seconds(), offset.total_seconds())


def _with_year_first(texts: list[str]) -> Dates:
    dates = _parsed(texts, "ISO8601")
    return _parsed(texts, "mixed") if np.isnan(dates.seconds).any() else dates


def _by_numbers(texts: list[str], lines: Numbers) -> Dates:
    """Such as 30/01/2024. The whole column must fit just one order of day, month and year."""
    matches = [_NUMERIC.fullmatch(text) for text in texts]
    parts = [match.groups() if match else ("0", "0", "0", "") for match in matches]

    def ordered(year: int, month: int, day: int) -> Dates:
        def iso(one: tuple[str, ...]) -> str:
            century = "" if len(one[year]) > 2 else "19" if int(one[year]) > 68 else "20"
            return f"{century}{one[year]:0>2}-{one[month]:0>2}-{one[day]:0>2} {one[3]}".strip()

        is_real = [0 < int(one[month]) < 13 for one in parts]  # or pandas would swap
        return _with_year_first([iso(one) * real for one, real in zip(parts, is_real, strict=True)])

    readings = {"day first": ordered(2, 1, 0), "month first": ordered(2, 0, 1)}
    if len(parts[0][2]) == 2 and not (np.diff((backwards := ordered(0, 1, 2)).seconds) < 0).any():
        readings["year first"] = backwards
    whole = {name: one for name, one in readings.items() if not np.isnan(one.seconds).any()}
    if len({one.seconds.tobytes() for one in whole.values()}) > 1:
        problem = f"dates such as {quoted(texts[0])} fit both {' and '.join(list(whole)[:2])}"
        remedy = "set `clock.format`, such as %d/%m/%Y or %m/%d/%Y"
        raise Unsettled(f"line {lines[0]}: {problem}; {remedy}")
    return min(readings.values(), key=lambda one: np.isnan(one.seconds).sum())


def packed_dates(numbers: Numbers, digits: tuple[int, ...] = tuple(PACKED)) -> Dates | None:
    """Such as 19580329, if all the numbers are."""
    length = len(f"{numbers[0]:.0f}")
    if length not in digits or not (numbers % 1 == 0).all():
        return None
    years = numbers // 10 ** (length - 4)
    if not ((years >= 1600) & (years <= 2300)).all():
        return None
    dates = _parsed(list(map(str, numbers.astype(np.int64).tolist())), PACKED[length])
    return None if np.isnan(dates.seconds).any() else dates


def read_dates(texts: list[str], lines: Numbers, pattern: str | None) -> Dates:
    has_directive = pattern and re.search("%[zZ]|[A-Z]{3}", pattern)
    bare, zones = (texts, None) if has_directive else split_zones(texts)
    dates = _without_zones(bare, lines, pattern)
    if zones is None or np.isnan(dates.seconds).any():
        return dates
    return Dates(*with_zones(dates.seconds, zones, lines))


def _without_zones(texts: list[str], lines: Numbers, pattern: str | None) -> Dates:
    first = texts[0]
    if pattern:
        dates = _parsed(texts, pattern)
    else:
        texts = [text if is_date(text) else "" for text in texts]  # pandas would read "today"
        if _NUMERIC.fullmatch(first):
            dates = _by_numbers(texts, lines)
        elif is_time_of_day(first):
            dates = Dates(elapsed_seconds(texts))
            if np.isnan(dates.seconds).any():
                dates = _with_year_first([f"1970-01-01 {text or '?'}" for text in texts])
        elif _ORDINAL.fullmatch(first):
            dates = _with_year_first(list(map(_ordinal_as_iso, texts)))
        elif _YEAR_FIRST.fullmatch(first):
            dates = _with_year_first(
                [t if _YEAR_FIRST.fullmatch(t) and _has_month(t) else "" for t in texts]
            )
        else:  # without a year, dateutil would make one up
            has_year = re.compile(r"[0-9]{4}|^[0-9]{1,2}\W*[A-Za-z]+\W*[0-9]{2}\b")
            named = [t if _NAMED.fullmatch(t) and has_year.search(t) else "" for t in texts]
            dates = _parsed(named, "mixed")
    return dates


def _has_month(text: str) -> bool:
    """pandas would take 2024-13-01 for the 13th of January."""
    month = re.match(r"[0-9]{4}[-/.]([0-9]+)", text)
    return not month or 0 < int(month[1]) < 13


def read_start(
    start: str | float, pattern: str | None, utc_offset: float, key: str = "start"
) -> float:
    """`clock.start` or `clock.stop` as a date. Without a zone it is in the file's."""
    text = start if isinstance(start, str) else f"{start:.15g}"
    seconds, offset = np.array([np.nan]), 0.0
    if pattern == SERIAL:
        pattern = None
    if re.fullmatch(r"[0-9]{5}(\.[0-9]*)?", text):
        seconds, offset = serial_dates(np.array([float(text)]))
    elif re.fullmatch("[0-9]{4}", text):
        seconds, offset = _parsed([text], "%Y")
    elif re.fullmatch("[0-9]{6,14}", text):
        seconds, offset = packed_dates(np.array([float(text)])) or (seconds, offset)
    elif is_date(text) and not (pattern and _NUMERIC.fullmatch(text)):
        with contextlib.suppress(Unsettled):
            seconds, offset = read_dates([text], np.zeros(1), None)
    if np.isnan(seconds[0]) and pattern:
        seconds, offset = _parsed([text], pattern)
    if np.isnan(seconds[0]):
        problem = f"`clock.{key}` is {quoted(start)}, but the clock holds dates"
        raise SpecError("", f"{problem}; write one as 2024-01-30 or 2024-01-30T12:00")
    has_zone = offset or re.search(r"(?i)(z|utc|gmt|[-+]00:?00|\+0)$", text)
    return float(seconds[0] - offset + utc_offset if has_zone else seconds[0])

"""Between dates and model time. A date is a number of seconds since 1970, in its own calendar."""

import re
import warnings
from typing import Literal, NamedTuple

import numpy as np

from dacore.datasets.dataset import GREGORIAN, Numbers

Unit = Literal["second", "minute", "hour", "day", "week", "month", "year"]
DAY = 86400.0
_SECONDS = {"second": 1.0, "minute": 60.0, "hour": 3600.0, "day": DAY, "week": 7 * DAY}
_MONTHS = {"month": 1, "year": 12}
_SINCE_1970 = "seconds since 1970-01-01"
_REFORM = -12_219_292_800.0  # 1582-10-15


def _month_starts(months: Numbers, calendar: str) -> Numbers:
    """Months count from January 1970."""
    if calendar == GREGORIAN:
        return months.astype("datetime64[M]").astype("datetime64[s]").astype(np.float64)
    import cftime

    distinct, which = np.unique(months, return_inverse=True)
    dates = [cftime.datetime(1970 + m // 12, m % 12 + 1, 1, calendar=calendar) for m in distinct]
    return np.array(cftime.date2num(dates, _SINCE_1970, calendar), np.float64)[which]


def _split(seconds: Numbers, calendar: str) -> tuple[Numbers, Numbers, Numbers]:
    """Each date's month, the seconds since that began, and its length."""
    mean_month = np.diff(_month_starts(np.array([0, 4800]), calendar))[0] / 4800
    months = np.floor(seconds / mean_month).astype(np.int64) + 1
    for _ in range(2):
        months -= _month_starts(months, calendar) > seconds
    starts = _month_starts(months, calendar)
    return months, seconds - starts, _month_starts(months + 1, calendar) - starts


def _in_month(months: Numbers, into: Numbers, calendar: str) -> Numbers:
    """A day past the month's end becomes its last."""
    starts = _month_starts(months, calendar)
    last_day = _month_starts(months + 1, calendar) - starts - DAY
    return np.asarray(starts + np.minimum(into - into % DAY, last_day) + into % DAY)


def relabelled(seconds: Numbers, calendar: str, other: str) -> Numbers:
    """The dates that have the same year, month and day in another calendar."""
    return seconds if calendar == other else _in_month(*_split(seconds, calendar)[:2], other)


def as_datetimes(seconds: Numbers, calendar: str = GREGORIAN) -> Numbers:
    milliseconds = np.rint(1000 * relabelled(seconds, calendar, GREGORIAN))
    return np.asarray(milliseconds.astype(np.int64).astype("datetime64[ms]"))


def as_text(seconds: float, calendar: str = GREGORIAN) -> str:
    text = str(as_datetimes(np.array([seconds]), calendar)[0])
    return text.removesuffix(".000").removesuffix(":00").removesuffix("T00:00")


class Calendar(NamedTuple):
    """What dates mean to a model. `start` is the date at step 0."""

    start: float
    unit: Unit
    name: str = GREGORIAN
    at_month_ends: bool = False  # so that a month after 29 February is 31 March

    @classmethod
    def of(cls, start: float, unit: Unit, name: str, seconds: Numbers) -> "Calendar":
        if unit in _SECONDS:
            return cls(start, unit, name)
        _, into, length = _split(np.append(seconds, start), name)
        return cls(start, unit, name, bool((into >= length - DAY).all()))

    def _anniversaries(self, near: Numbers) -> tuple[Numbers, Numbers]:
        """Whole numbers of months since the start, around these, and the date of each."""
        (month,), into, _ = _split(np.array([self.start]), self.name)
        counts = np.unique(np.unique(np.floor(near).astype(np.int64))[:, None] + np.arange(-1, 2))
        into = into + 31 * DAY * self.at_month_ends
        return counts, _in_month(month + counts, into, self.name)

    def times(self, seconds: Numbers) -> Numbers:
        if self.unit in _SECONDS:
            return np.asarray((seconds - self.start) / _SECONDS[self.unit])
        months = _split(np.append(seconds, self.start), self.name)[0]
        counts, dates = self._anniversaries(months - months[-1])
        return np.asarray(np.interp(seconds, dates, counts) / _MONTHS[self.unit])

    def seconds(self, times: Numbers) -> Numbers:
        if self.unit in _SECONDS or not len(times):
            return np.asarray(self.start + times * _SECONDS.get(self.unit, 0.0))
        months = np.round(times * _MONTHS[self.unit], 9)
        return np.asarray(np.interp(months, *self._anniversaries(months)))

    def dates(self, times: Numbers) -> Numbers:
        return as_datetimes(self.seconds(times), self.name)


def from_decimal_years(years: Numbers, unit: Unit) -> Numbers:
    """A year's fraction counts twelfths if the model counts months or years, and else days."""
    if unit in _MONTHS:
        return Calendar(0.0, "year").seconds(years - 1970)
    months = 12 * (np.floor(years).astype(np.int64) - 1970)
    first, following = _month_starts(months, GREGORIAN), _month_starts(months + 12, GREGORIAN)
    return np.asarray(first + years % 1 * (following - first))


def from_cf(values: Numbers, units: str, calendar: str) -> tuple[Numbers, str] | None:
    """Times such as "hours since 1900-01-01", and their calendar. None if they are no dates."""
    import cftime

    match, calendar = re.fullmatch(r"(?i)\s*(\w+?)s?\s+since\s+(.+)", units), calendar.casefold()
    if not match:
        return None
    by_months = match[1].casefold() in _MONTHS  # which cftime leaves undefined
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            dates = cftime.num2date(
                [0, 1], f"days since {match[2]}" if by_months else units, calendar
            )
            origin, calendar = (
                float(cftime.date2num(dates[0], _SINCE_1970, calendar)),
                dates[0].calendar,
            )
    except (ValueError, TypeError, OverflowError):
        return None
    if by_months and (np.abs(values) < 1e5).all():
        seconds = Calendar(origin, match[1].casefold(), calendar).seconds(values)  # type: ignore[arg-type]
    else:
        seconds = origin + values * (np.nan if by_months else (dates[1] - dates[0]).total_seconds())
    return seconds, GREGORIAN if calendar == "standard" and (seconds >= _REFORM).all() else calendar

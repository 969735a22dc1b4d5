"""Between dates and model time. A date is a number of seconds since 1970, in its own calendar."""

from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

Numbers = NDArray[Any]
GREGORIAN = "proleptic_gregorian"
Unit = Literal["second", "minute", "hour", "day", "week", "month", "year"]
DAY = 86400.0
SECONDS = {"second": 1.0, "minute": 60.0, "hour": 3600.0, "day": DAY, "week": 7 * DAY}
MONTHS = {"month": 1, "year": 12}
SINCE_1970 = "seconds since 1970-01-01"


def _month_starts(months: Numbers, calendar: str) -> Numbers:
    """Months count from January 1970."""
    if calendar == GREGORIAN:
        return months.astype("datetime64[M]").astype("datetime64[s]").astype(np.float64)
    import cftime

    distinct, which = np.unique(months, return_inverse=True)
    dates = [cftime.datetime(1970 + m // 12, m % 12 + 1, 1, calendar=calendar) for m in distinct]
    return np.array(cftime.date2num(dates, SINCE_1970, calendar), np.float64)[which]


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


def as_texts(seconds: Numbers, calendar: str = GREGORIAN) -> Numbers:
    """ISO 8601 to the millisecond, also for a 30th of February."""
    months, into, _ = _split(np.round(seconds, 3), calendar)
    in_january = np.rint(1000 * into).astype(np.int64).astype("datetime64[ms]").astype(str)
    pairs = zip(months.astype("datetime64[M]").astype(str), in_january, strict=True)
    return np.array([month + day[7:] for month, day in pairs], str)


def as_text(seconds: float, calendar: str = GREGORIAN) -> str:
    text = str(as_texts(np.array([seconds]), calendar)[0])
    return text.removesuffix(".000").removesuffix(":00").removesuffix("T00:00")


class Calendar(NamedTuple):
    """What dates mean to a model. `start` is the date at step 0."""

    start: float
    unit: Unit
    name: str = GREGORIAN
    at_month_ends: bool = False  # so that a month after 29 February is 31 March

    @classmethod
    def of(cls, start: float, unit: Unit, name: str, seconds: Numbers) -> "Calendar":
        if unit in SECONDS:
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
        if self.unit in SECONDS:
            return np.asarray((seconds - self.start) / SECONDS[self.unit])
        months = _split(np.append(seconds, self.start), self.name)[0]
        counts, dates = self._anniversaries(months - months[-1])
        return np.asarray(np.interp(seconds, dates, counts) / MONTHS[self.unit])

    def seconds(self, times: Numbers) -> Numbers:
        if self.unit in SECONDS or not len(times):
            return np.asarray(self.start + times * SECONDS.get(self.unit, 0.0))
        months = np.round(times * MONTHS[self.unit], 9)
        return np.asarray(np.interp(months, *self._anniversaries(months)))

    def dates(self, times: Numbers) -> Numbers:
        return as_datetimes(self.seconds(times), self.name)


def from_decimal_years(years: Numbers, unit: Unit) -> Numbers:
    """A year's fraction counts twelfths if the model counts months or years, and else days."""
    if unit in MONTHS:
        return Calendar(0.0, "year").seconds(years - 1970)
    months = 12 * (np.floor(years).astype(np.int64) - 1970)
    first, following = _month_starts(months, GREGORIAN), _month_starts(months + 12, GREGORIAN)
    return np.asarray(first + years % 1 * (following - first))

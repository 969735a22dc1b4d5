"""Times as NetCDF files give them, such as "hours since 1900-01-01"."""

import re
import warnings

import numpy as np

from dacore.datasets.dataset import Numbers
from dacore.errors import SpecError, quoted
from dacore.spec.calendars import DAY, GREGORIAN, MONTHS, SECONDS, SINCE_1970, Calendar

_REFORM = -12_219_292_800.0  # 1582-10-15
_CF_SECONDS = SECONDS | {
    "nanosecond": 1e-9, "ns": 1e-9, "microsecond": 1e-6, "microsec": 1e-6, "us": 1e-6,
    "millisecond": 1e-3, "millisec": 1e-3, "msec": 1e-3, "ms": 1e-3, "sec": 1.0, "s": 1.0,
    "min": 60.0, "hr": 3600.0, "h": 3600.0, "d": DAY, "common_year": 365 * DAY,
}  # fmt: skip
_ORIGIN = re.compile(
    r"(?P<year>[-+]?[0-9]{1,6})(-(?P<month>[0-9]{1,2})(-(?P<day>[0-9]{1,2}))?)?"
    r"([T\s]+(?P<hour>[0-9]{1,2})(:?(?P<minute>[0-9]{1,2})(:?(?P<second>[0-9]{1,2}(\.[0-9]*)?))?)?)?"
    r"\s*(Z|UTC|GMT)?\s*((?P<sign>[-+]?)(?P<ahead>[0-9]{1,2}?)(:?(?P<more>[0-9]{2}))?)?",
    re.IGNORECASE,
)


def _origin(text: str, calendar: str) -> tuple[float, str]:
    """cftime reads only some of the forms that UDUNITS allows, and passes over the rest."""
    import cftime

    if not (
        found := _ORIGIN.fullmatch(re.sub(r"^([0-9]{4})([0-9]{2})([0-9]{2})", r"\1-\2-\3", text))
    ):
        raise ValueError(text)
    year, month, day = (int(found[part] or 1) for part in ("year", "month", "day"))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        date = cftime.datetime(year, month, day, calendar=calendar)
        seconds = float(cftime.date2num(date, SINCE_1970, calendar, date.has_year_zero))
    hour, minute, second, ahead, more = (
        float(found[part] or 0) for part in ("hour", "minute", "second", "ahead", "more")
    )
    zone = (3600 * ahead + 60 * more) * (-1 if found["sign"] == "-" else 1)
    return seconds + 3600 * hour + 60 * minute + second - zone, date.calendar


def from_cf(values: Numbers, units: str, calendar: str) -> tuple[Numbers, str] | None:
    """Times such as "hours since 1900-01-01", and their calendar. None if they are no dates."""
    found = re.fullmatch(r"(?i)\s*(\w+)\s+(?:since|after)\s+([-+]?[0-9].*?)\s*", units)
    if not found or calendar.casefold() in ("none", "no calendar", "no_calendar"):
        return None
    word = found[1].casefold()
    unit = word if word in _CF_SECONDS else word.removesuffix("s")
    try:
        origin, calendar = _origin(found[2], calendar.casefold())
        if unit not in MONTHS:
            seconds = origin + values * _CF_SECONDS[unit]
        elif (np.abs(values) < 1e5).all():
            seconds = Calendar(origin, unit, calendar).seconds(values)  # type: ignore[arg-type]
        else:
            seconds = values * np.nan
    except (ValueError, TypeError, OverflowError, KeyError):
        problem = f"the times are in {quoted(units)} of the calendar {quoted(calendar)}"
        remedy = "write them as CF does, such as 'hours since 2000-01-01 06:00'"
        raise SpecError("", f"{problem}, which cannot be read; {remedy}") from None
    return seconds, GREGORIAN if calendar == "standard" and (seconds >= _REFORM).all() else calendar

"""From a year and a week to a date, by ISO 8601 or as the US CDC counts (MMWR)."""

import re

import numpy as np

from dacore.datasets.dataset import Numbers
from dacore.datasets.options import Unsettled
from dacore.spec.calendars import DAY

YEAR_AND_WEEK = re.compile(r"(?i)([0-9]{4})[-_ /]?W?([0-9]{1,2})(?:\.0)?")
_FIRST_DAY = {"iso": 4, "mmwr": 3}  # Monday and Sunday, in days from 1 January 1970
_NOTES = {
    "iso": "weeks were taken as ISO weeks, each at its Monday",
    "mmwr": "weeks were taken as US epidemiological (MMWR) weeks, each at its Sunday",
}


def _first_week(years: Numbers, kind: str) -> Numbers:
    """Its first day. By both rules it is the week that holds 4 January."""
    fourth = (years - 1970).astype("datetime64[Y]").astype("datetime64[D]").astype(np.int64) + 3
    return np.asarray(fourth - (fourth - _FIRST_DAY[kind]) % 7)


def _days(years: Numbers, weeks: Numbers, kind: str) -> Numbers:
    """NaN for a week that its year lacks."""
    days = _first_week(years, kind) + 7 * (weeks - 1)
    return np.where((weeks >= 1) & (days < _first_week(years + 1, kind)), days, np.nan)


def week_dates(
    years: Numbers, weeks: Numbers, kind: str | None, lines: Numbers, *, asks: bool
) -> tuple[Numbers, str]:
    """In seconds, and a note. Without a `kind`, a week 53 may tell it, or it may not matter."""
    readings = {one: _days(years, weeks, one) for one in ([kind] if kind else _FIRST_DAY)}
    whole = {one: days for one, days in readings.items() if not np.isnan(days).any()}
    if not whole:
        row = np.argmax(np.isnan(next(iter(readings.values()))))
        problem = f"line {lines[row]}: the year {years[row]} has no week {weeks[row]}"
        raise Unsettled(f"{problem}; correct it, or `clock.weeks`, which is iso or mmwr")
    if asks and len(whole) > 1 and np.ptp(whole["iso"] - whole["mmwr"]) > 0:
        problem = "ISO weeks and US epidemiological weeks would space these rows differently"
        raise Unsettled(f"{problem}; set `clock.weeks: iso` or `clock.weeks: mmwr`")
    chosen = next(iter(whole))
    other = "; for US epidemiological weeks, set `clock.weeks: mmwr`" * (len(whole) > 1)
    return whole[chosen] * DAY, _NOTES[chosen] + other

"""Times without a date: of one day, or elapsed since a start, as instruments count them."""

import re

import numpy as np

from dacore.datasets.dataset import Numbers
from dacore.datasets.options import Unsettled
from dacore.spec.calendars import DAY

# Python, pandas and .NET write whole days in front.
ELAPSED = re.compile(
    r"(?:([0-9]{1,5})(?: days?,? |d ?|\.))?([0-9]{1,5}):([0-5][0-9])(?::([0-5][0-9](?:\.[0-9]*)?))?"
)
_IN_WORKBOOK = re.compile("^1900-01-([0-9]{2}) ")  # where it formats the hours as a time of day


def elapsed_seconds(texts: list[str]) -> Numbers:
    """NaN for what is written otherwise."""
    found = (ELAPSED.fullmatch(_IN_WORKBOOK.sub(r"\1d", text)) for text in texts)
    parts = [one.groups("0") if one else ("nan",) * 4 for one in found]
    return np.asarray(np.array(parts, np.float64) @ [DAY, 3600, 60, 1])


def refuse_midnight(seconds: Numbers, lines: Numbers) -> None:
    """Times of day that go on into the next day would be sorted to the front."""
    steps = np.diff(seconds)
    if (steps > 0).any() and np.nanmax(seconds) < DAY:
        for row in np.flatnonzero(
            (steps < -DAY / 2) & (steps + DAY <= 2 * np.median(steps[steps > 0]))
        )[:1]:
            if (seconds == seconds[0]).sum() == 1 or seconds[row + 1] != seconds[0]:
                problem = f"line {lines[row + 1]}: the times pass midnight, and no date says so"
                raise Unsettled(f"{problem}; add a column of dates, or count on, as in 24:30")

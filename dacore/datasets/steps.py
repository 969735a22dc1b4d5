"""From a file's clock to the model's steps."""

import re
from typing import NamedTuple

import numpy as np

from dacore.datasets.dataset import OTHER_PERIOD, Dataset, Numbers
from dacore.datasets.dates import read_start
from dacore.datasets.numbers import is_number, to_float
from dacore.datasets.titles import as_column
from dacore.errors import SpecError, quoted
from dacore.spec.calendars import GREGORIAN, Calendar, Unit, as_text, from_decimal_years, relabelled

# How a whole year, month or day is written
_PERIODS: dict[str, Unit] = {
    "[0-9]{4}": "year",
    "[0-9]{4}[-/]?[0-9]{2}": "month",
    "(?![0-9]{9})[^:T]*": "day",
}


class Clock(NamedTuple):
    dt: float
    every: int | None
    seconds_per_step: float
    start: float | str | None = None
    unit: Unit | None = None
    snap: bool = False
    date_format: str | None = None
    earlier_start: float | None = None  # `Timing.start` of the run that is continued
    stop: float | str | None = None


def _are_years(numbers: Numbers) -> bool:
    return bool(((numbers >= 1000) & (numbers < 3000)).all())


def _refuse_far_start(data: Dataset, dt: float) -> None:
    """Years, or seconds since 1970, in a column that is taken to count from the model's start."""
    times = np.unique(data.when)
    gap = np.median(np.diff(times)) if len(times) > 1 else 100 * dt
    if times[0] >= 1000 and times[0] > (20 if _are_years(times) else 100) * gap:
        problem = f"the first time is {times[0]:.10g}, so the model would run that long unobserved"
        remedy = f"set `clock.start` to the time at step 0, such as {times[0]:.10g}, or to 0"
        data.refuse(data.when == times[0], f"{problem}; {remedy}")


class Timing:
    """One file's clock, as one specification reads it."""

    def __init__(self, data: Dataset, clock: Clock) -> None:
        self.data, self.clock, self.calendar = data, clock, None
        if data.clock == "cycle" and clock.every is None:
            raise SpecError("", "counts cycles, but the observations give times; add a time column")
        step = {"seconds": clock.seconds_per_step, "step": 1.0, "cycle": 1.0}
        self.step_length = step.get(data.clock, clock.dt)
        if data.clock == "date" or clock.unit:
            self.calendar = self._calendar()
            self.start = self.calendar.start
        elif clock.start is None and clock.earlier_start is not None:
            self.start = clock.earlier_start
        elif clock.start is None:
            self.start = 0.0 if data.counts_from_zero else float(data.when.min())
            if data.counts_from_zero and data.clock == "time":
                _refuse_far_start(data, clock.dt)
        elif isinstance(clock.start, str) and not is_number(clock.start):
            problem = f"`clock.start` is {quoted(clock.start)}, but the clock holds numbers"
            raise SpecError("", f"{problem}; give a number or, for decimal years, `clock.unit`")
        else:
            self.start = to_float(clock.start) if isinstance(clock.start, str) else clock.start
        self.outside = ""  # a sentence on the rows that `start` and `stop` leave out
        if clock.start is not None or clock.stop is not None:
            self._keep_period()

    def _is_past(self, stop: float | str) -> Numbers:
        """A date without a time of day includes all of that day, month or year."""
        data = self.data
        if not self.calendar:
            if isinstance(stop, str) and not is_number(stop):
                problem = f"`clock.stop` is {quoted(stop)}, but the clock holds numbers"
                raise SpecError("", f"{problem}; give a number")
            return np.asarray(data.when > to_float(str(stop)) + 1e-3 * self.step_length)
        if data.clock != "date" and not isinstance(stop, str):
            return np.asarray(data.when > stop)
        seconds = np.array([read_start(stop, self.clock.date_format, data.utc_offset, "stop")])
        text = stop if isinstance(stop, str) else f"{stop:.15g}"
        unit = next((unit for form, unit in _PERIODS.items() if re.fullmatch(form, text)), None)
        if unit:
            seconds = Calendar(seconds[0], unit).seconds(np.ones(1))
        last = relabelled(seconds, GREGORIAN, data.calendar)[0] - 1e-3 * bool(unit)
        return np.asarray(self._seconds(data.when) > last)

    def _keep_period(self) -> None:
        data, clock = self.data, self.clock
        with np.errstate(all="ignore"):
            early = (self.exact(data.when) < (-0.5 if clock.snap else -1e-3)) & (
                clock.start is not None
            )
        late = np.zeros_like(early) if clock.stop is None else self._is_past(clock.stop)
        if (early | late).all():
            span = f"{self.text(data.when.min())} to {self.text(data.when.max())}"
            problem = (
                f"no row lies between `clock.start` and `clock.stop`, as the file runs from {span}"
            )
            raise SpecError("", f"{problem}; {OTHER_PERIOD}")
        counts = (
            f"{len(np.unique(data.when[rows])):,} times {side}"
            for rows, side in ((early, "before `clock.start`"), (late, "after `clock.stop`"))
            if rows.any()
        )
        if said := " and ".join(counts):
            self.outside, self.data = f"Left out: {said}.", data.only(~(early | late))
            self.data.missing = min(data.missing, int(np.isnan(self.data.value).sum()))

    def _calendar(self) -> Calendar:
        data, start, unit = self.data, self.clock.start, self.clock.unit
        if unit is None:
            problem = f"{as_column(' with '.join(data.clock_columns or ()))} holds dates"
            remedy = "say what a unit of model time is, as in `clock: {unit: day}`"
            raise SpecError("", f"{problem}; {remedy}, and the date at step 0 as `clock.start`")
        if data.clock != "date" and not (data.clock == "time" and _are_years(data.when)):
            problem = "`clock.unit` is for dates and years, but the clock holds other numbers"
            other = "If they are a spreadsheet's dates, set `clock.format: serial`"
            raise SpecError(
                "",
                f"{problem}; remove it, and they count model time. {other}",
            )
        seconds = self._seconds(data.when)
        if start is None:
            first = seconds.min() if self.clock.earlier_start is None else self.clock.earlier_start
        elif not isinstance(start, str) and _are_years(np.array(start)):
            first = from_decimal_years(np.array([start]), unit)[0]
        else:
            first = read_start(start, self.clock.date_format, data.utc_offset)
        if start is not None:
            first = relabelled(np.array([first]), GREGORIAN, data.calendar)[0]
        return Calendar.of(float(first), unit, data.calendar, seconds)

    def _seconds(self, when: Numbers) -> Numbers:
        return (
            when
            if self.data.clock == "date"
            else from_decimal_years(when, self.clock.unit or "year")
        )

    def text(self, when: float) -> str:
        return as_text(when, self.data.calendar) if self.data.clock == "date" else f"{when:.10g}"

    @property
    def start_text(self) -> str:
        return as_text(self.start, self.data.calendar) if self.calendar else f"{self.start:.10g}"

    @property
    def origin(self) -> float:
        """What to add to model time to get the numbers of the file."""
        return self.start if self.data.clock == "time" and not self.calendar else 0.0

    def exact(self, when: Numbers) -> Numbers:
        """In steps, or in cycles if the clock counts those."""
        times = self.calendar.times(self._seconds(when)) if self.calendar else when - self.start
        return np.asarray(times / self.step_length)

    @property
    def _stride(self) -> int:
        return (self.clock.every or 1) if self.data.clock == "cycle" else 1

    def model_times(self, when: Numbers) -> Numbers:
        return np.asarray(self.exact(when) * self._stride * self.clock.dt)

    def reading_at(self, step: int) -> float | str:
        """What the file's clock would show there."""
        if self.calendar:
            seconds = self.calendar.seconds(np.array([step * self.clock.dt]))[0]
            return as_text(float(seconds), self.data.calendar)
        return float(f"{self.start + step * self.step_length / self._stride:.14g}")

    def steps(self) -> tuple[Numbers, float]:
        """Of each record, and the largest move to one, in steps."""
        data, name = self.data, self.data.clock
        with np.errstate(all="ignore"):
            exact = self.exact(data.when)
        data.refuse(
            ~(np.abs(exact) <= 1e14 / self._stride),
            f"the {name} is too far from the model's start; check its unit",
        )
        steps = np.rint(exact)
        if self.clock.earlier_start is None:  # or else they are skipped, as any old row is
            data.refuse(
                steps < 0, f"the {name} is negative; set `clock.start` to its value at step 0"
            )
        moves = np.abs(exact - steps)
        # Times are often printed with few digits, or stored in single precision.
        between = moves > np.minimum(1e-3 + 1e-7 * steps, 0.1)
        if between.any() and not self.clock.snap:
            setting = "observations.seconds_per_step" if name == "seconds" else "model.dt"
            other = f", or change {setting} (now {self.step_length:g})" * (
                name not in ("step", "cycle")
            )
            problem = f"{name} {self.text(data.when[np.argmax(between)])} falls between model steps"
            data.refuse(between, f"{problem}; set `clock.snap: true` to take the nearest{other}")
        return steps.astype(np.int64) * self._stride, float(moves.max()) * self._stride

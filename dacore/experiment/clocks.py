"""How given observations tell the time, as a continued run must also read it."""

from typing import Literal

import numpy as np

from dacore.datasets.steps import Timing
from dacore.errors import SpecError
from dacore.spec.base import Section
from dacore.spec.calendars import GREGORIAN, Calendar, Unit, as_text

_KINDS = {
    "time": "model time",
    "step": "steps",
    "cycle": "cycles",
    "seconds": "DART's days and seconds",
    "date": "dates",
}


class RecordClock(Section):
    kind: Literal["time", "step", "cycle", "seconds", "date"]
    start: float  # its value at step 0; for dates, in seconds since 1970
    unit: Unit | None = None
    calendar: str = GREGORIAN
    at_month_ends: bool = False
    every: int | None = None  # where it counts cycles
    seconds_per_step: float | None = None

    @classmethod
    def of(cls, timing: Timing) -> "RecordClock":
        kind, calendar = timing.data.clock, timing.calendar
        return cls.model_construct(
            kind=kind,
            start=float(timing.start),
            unit=timing.clock.unit,
            calendar=timing.data.calendar,
            at_month_ends=bool(calendar and calendar.at_month_ends),
            every=timing.clock.every if kind == "cycle" else None,
            seconds_per_step=timing.step_length if kind == "seconds" else None,
        )

    @classmethod
    def of_rows(cls, every: int) -> "RecordClock":
        return cls.model_construct(kind="cycle", start=0.0, every=every)

    @property
    def dates(self) -> Calendar | None:
        if self.unit is None:
            return None
        return Calendar(self.start, self.unit, self.calendar, self.at_month_ends)

    @property
    def origin(self) -> float:
        """What to add to model time to get the numbers of the file."""
        return self.start if self.kind == "time" and self.unit is None else 0.0

    def text(self, time: float, dt: float) -> str:
        """A model time, as the file would give it."""
        if dates := self.dates:
            return as_text(float(dates.seconds(np.array([time]))[0]), self.calendar)
        if self.kind == "time":
            return f"time {self.start + time:.10g}"
        if self.kind == "seconds":
            return f"step {time / dt:.10g}"
        return f"{self.kind} {self.start + time / dt / (self.every or 1):.10g}"

    def check_kind(self, kind: str) -> None:
        if kind != self.kind:
            problem = f"these give {_KINDS[kind]}, and the saved run's gave {_KINDS[self.kind]}"
            raise SpecError("", f"{problem}; keep one kind of clock")

    def check_same(self, now: "RecordClock") -> None:
        """Anything else would shift the new observations against the old."""
        if now.calendar != self.calendar:
            problem = f"the calendar is {now.calendar}, and the saved run's was {self.calendar}"
            raise SpecError("", f"{problem}; keep one calendar")
        for key in ("unit", "every", "seconds_per_step"):
            if (new := getattr(now, key)) != (old := getattr(self, key)):
                path = "clock.unit" if key == "unit" else key
                raise SpecError(path, f"is {new}, and the saved run's was {old}; keep that")
        if now.start != self.start:
            problem = f"differs from the saved run's, {self.text(0.0, 1.0)}"
            raise SpecError("clock.start", f"{problem}; keep that, or remove it")

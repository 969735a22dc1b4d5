"""A run's final forecast as a table: whole, or short enough to read."""

import math
from collections.abc import Iterable, Iterator
from typing import IO, TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dacore.errors import SpecError
from dacore.output.fields import FIELDS, Chunk
from dacore.output.header import Header, cycles_of, with_own_dates
from dacore.text import csv_cell

if TYPE_CHECKING:
    import pandas as pd

Array = NDArray[Any]
_MOST_TIMES, _MOST_ELEMENTS, _ROWS_AT_ONCE = 20, 6, 2**15


class BriefForecast(NamedTuple):
    table: list[list[str]]  # the first row is the header
    note: str

    def of_run(self, which: str) -> "BriefForecast":
        """Where it is one of several."""
        return self._replace(note=self.note + f" It is that of {which}." * bool(which))


def _dates_as_text(dates: Array) -> list[str]:
    """No finer than they need."""
    if dates.dtype.kind == "O":  # of another calendar
        texts = [date.isoformat(" ") for date in dates]
        are_days = all(text.endswith(" 00:00:00") for text in texts)
        return [text.partition(" ")[0] for text in texts] if are_days else texts
    unit = next(u for u in ("D", "m", "s", "ms") if (dates.astype(f"M8[{u}]") == dates).all())
    return [text.replace("T", " ") for text in dates.astype(f"M8[{unit}]").astype(str)]


def _with_range(median: float, low: float, high: float) -> str:
    """To two digits of the range's width."""
    if not math.isfinite(median):
        return "overflow"
    if not (median and high > low):
        return f"{median:.4g}" + f" ({low:.3g} to {high:.3g})" * bool(high > low)
    size = math.floor(math.log10(abs(median)))
    digits = min(max(size - math.floor(math.log10(high - low)) + 2, 3), 15)
    digits = max(digits, size + 1) if size < 7 else digits
    return f"{median:.{digits}g} ({low:.{digits}g} to {high:.{digits}g})"


class Forecast(NamedTuple):
    """`median`, `low` and `high` are (time, element)."""

    labels: list[str]
    lead: Array  # in steps after the last cycle
    time: Array  # as the observations' file counts it, if that has numbers
    date: Array | None
    median: Array
    low: Array
    high: Array
    has_range: bool
    interval: int  # the usual steps between two cycles
    has_sums: bool = False  # which are whole only after such an interval

    def table(self, rows: slice = slice(None)) -> "pd.DataFrame":
        import pandas as pd

        clocks = {"time": self.time} | ({} if self.date is None else {"date": self.date})
        values = {"median": self.median, "low": self.low, "high": self.high}
        return pd.DataFrame(
            {name: one[rows].repeat(len(self.labels)) for name, one in clocks.items()}
            | {"variable": self.labels * len(self.time[rows])}
            | {name: one[rows].ravel() for name, one in values.items()}
        )

    def write_csv(self, file: IO[bytes]) -> None:
        dates = None if self.date is None else np.array(_dates_as_text(self.date))
        safe = self._replace(labels=[str(csv_cell(label)) for label in self.labels], date=dates)
        times = _ROWS_AT_ONCE // len(self.labels) + 1
        for start in range(0, len(self.time), times):
            part = safe.table(slice(start, start + times))
            file.write(part.to_csv(index=False, header=not start, lineterminator="\r\n").encode())

    def _telling_rows(self) -> Array:
        """Those at which further observations would lie, and the last."""
        stride = self.interval * math.ceil(self.lead[-1] / self.interval / _MOST_TIMES)
        whole = np.flatnonzero(self.lead % self.interval == 0)
        last = whole[-1] if self.has_sums and len(whole) else len(self.lead) - 1
        return np.union1d(np.flatnonzero(self.lead % stride == 0), [last])

    def brief(self) -> BriefForecast:
        rows, labels = self._telling_rows(), self.labels[:_MOST_ELEMENTS]
        if self.date is None:
            clock, times = "time", [f"{time:.10g}" for time in self.time[rows]]
        else:
            clock, times = "date", _dates_as_text(self.date[rows])
        values = self.median, self.low, self.high
        lines = [
            [time, *(_with_range(*(one[row, k] for one in values)) for k in range(len(labels)))]
            for row, time in zip(rows, times, strict=True)
        ]
        return BriefForecast([[clock, *labels], *lines], " ".join(self._notes(len(rows))))

    def _notes(self, times: int) -> Iterator[str]:
        if self.has_range:
            yield "The forecast's median and 95% range, without the error of observing."
        else:
            yield "One forecast, from the last analysis."
            yield "A range needs an ensemble and, with a truth, the diagnostic ensemble_forecast."
        parts = [f"{times} of {len(self.time):,} times"] * (times < len(self.time))
        if len(self.labels) > _MOST_ELEMENTS:
            parts.append(f"the first {_MOST_ELEMENTS} of {len(self.labels):,} elements")
        if parts:
            yield f"This shows {' and '.join(parts)}."


def keeps_forecast(spec: dict[str, Any], summary: dict[str, Any]) -> bool:
    return "forecast" in summary and "extras" in spec["output"]["fields"]


def _why_none(header: Header) -> SpecError:
    if not header.spec["forecast_steps"]:
        return SpecError("forecast_steps", "this run made no forecast; give the steps of one")
    if "forecast" not in header.summary:
        return SpecError("forecast_steps", "this run ended before its forecast; see its hints")
    return SpecError("output.fields", "this run did not keep its forecast; add `extras`")


def _interval(header: Header) -> int | None:
    every = header.spec["observations"]["every"]
    return math.gcd(*every.values()) if isinstance(every, dict) else every


def lead_times(header: Header, ahead: Chunk, last: Chunk) -> Array:
    """As the file counts time. Output of earlier releases has them only after its `last` cycles."""
    if (times := ahead.get("lead_clock", ahead.get("lead_time"))) is not None:
        return times
    every = _interval(header)
    unkept = cycles_of(header.summary).stop - 1 - last["cycle"][-1] if last else None
    if unkept is None or (unkept and not every):
        raise SpecError("output", "does not say when the forecast begins; run it again")
    steps = unkept * (every or 0) + ahead["lead_step"]
    return np.asarray(last.get("clock", last["time"])[-1] + steps * header.spec["model"]["dt"])


def forecast_in(header: Header, chunks: Iterable[Chunk]) -> Forecast:
    """The chunks must include the last that has cycles, and those after it."""
    last: Chunk = {}
    ahead: Chunk = {}
    for chunk in chunks:
        last = chunk if len(chunk.get("cycle", ())) else last
        ahead |= {k: one for k, one in chunk.items() if FIELDS[k].dims[0] != "time"}
    if "forecast" not in ahead:
        raise _why_none(header)
    median = ahead["forecast"]
    low = high = np.broadcast_to(np.nan, median.shape)
    if has_range := "forecast_quantiles" in ahead:
        at = dict(zip(ahead["quantile"], ahead["forecast_quantiles"].swapaxes(0, 1), strict=True))
        median, low, high = at[0.5], at[0.025], at[0.975]
    gaps = np.diff(last["step"]) // header.spec["output"]["every"] if last else []
    usual = _interval(header) or (np.median(gaps) if len(gaps) else 1)
    usual = header.summary["forecast"].get("interval") or usual
    return Forecast(
        header.labels,
        ahead["lead_step"],
        np.array([float(f"{time:.14g}") for time in lead_times(header, ahead, last)]),
        with_own_dates(header, ahead).get("lead_date"),
        median,
        low,
        high,
        has_range,
        max(int(usual), 1),
        has_sums="interval" in header.summary["forecast"],
    )

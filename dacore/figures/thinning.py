"""Reducing a run's output, chunk by chunk, to what a screen can show. Spikes survive."""

import itertools
import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dacore.output.fields import FIELDS, Chunk

Array = NDArray[Any]
_BUCKETS, _MAP_ROWS, _MAP_COLUMNS, _PATH_POINTS = 1000, 400, 300, 4000
_THINNED_BUCKETS = 300  # a browser is slow to paint lines that zigzag over a whole panel
_LIMITS = "upper_limits", "lower_limits"
_LINES = "truth", "observations", "background", "analysis", "outliers", "withheld", *_LIMITS
_QUANTITY_LINES = {
    "predicted_truth": "truth",
    "observations": "observations",
    "outliers": "outliers",
    "withheld": "withheld",
    "predicted_analysis": "analysis",
    **{name: name for name in _LIMITS},
}
_PARAMETER_LINES = {"parameter_mean": "estimate", "parameter_truth": "truth"}
_AHEAD = "forecast", "truth_forecast"


def _buckets(values: Array, size: int) -> Array:
    """Split the first axis into runs of `size`, repeating the last entry to fill the last run."""
    padding = values[-1:].repeat(-len(values) % size, axis=0)
    return np.concatenate([values, padding]).reshape(-1, size, *values.shape[1:])


def extremes(values: Array, size: int) -> Array:
    """The places of each bucket's lowest and highest value."""
    if size <= 2:
        return np.arange(len(values))
    rows = _buckets(values, size)
    low, high = np.fmin(rows, np.inf).argmin(axis=1), np.fmax(rows, -np.inf).argmax(axis=1)
    return np.unique(np.arange(len(rows)) * size + np.array([low, high]))


def _largest(values: Array, size: int) -> Array:
    rows = _buckets(values, size)
    sizes = np.fmax(np.abs(rows), -1.0)  # so that a value wins over NaN
    return np.take_along_axis(rows, sizes.argmax(axis=1, keepdims=True), axis=1)[:, 0]


def largest(values: Array, down: int, across: int) -> Array:
    """The value of greatest size in each block of the first and the last axis."""
    return _largest(_largest(values, down).T, across).T


class Digest:
    """`pairs[key]` is (time, values) for a line, a band's two edges, or a map."""

    def __init__(
        self,
        rows: int,
        cells: int,
        elements: list[int],
        observables: Sequence[int] = (),
        two_axes: bool = False,
        columns: range | None = None,
    ) -> None:
        self.columns = columns or range(cells)  # of a Hovmöller diagram
        self.observables, self.two_axes = observables, two_axes
        self.latest: Chunk = {}  # on two axes, the last cycle that is shown
        map_rows = min(max(_MAP_ROWS * _MAP_COLUMNS // len(self.columns), _MAP_ROWS), _BUCKETS)
        self.size = 1 if rows <= 2 * _BUCKETS else math.ceil(rows / _THINNED_BUCKETS)
        self.forecast_size = 1
        self.map_size = math.ceil(rows / map_rows) or 1
        self.cells, self.elements = cells, elements
        self.map_width = math.ceil(len(self.columns) / _MAP_COLUMNS)
        self.axis = "time"  # the array that says when each cycle is
        self.draws: Chunk = {}  # of a sampler
        self.fields: Chunk = {}  # the estimated ones
        self.by_element: Chunk = {}  # what diagnostics have found over the whole run
        self.sums: list[int] = []  # the elements that count from one observation time to the next
        self.sum_interval = 1  # in a forecast, where they are shown only when they are whole
        self.paths: dict[str, Array] = {}
        self.path_lengths: dict[str, int] = defaultdict(int)  # before they were cut
        self._first_step = math.inf
        self._parts: dict[Any, list[tuple[Array, Array]]] = defaultdict(list)

    def pair(self, key: Any) -> tuple[Array, Array] | None:
        if key not in self._parts:
            return None
        times, values = zip(*self._parts[key], strict=True)
        return np.concatenate(times), np.concatenate(values)

    def read(self, chunks: Iterable[Chunk], first: int, last: int, dt: float) -> None:
        end: Any = None  # the time of the last cycle, if that is shown
        for chunk in chunks:
            if len(chunk.get("cycle", ())):
                shown = (chunk["cycle"] >= first) & (chunk["cycle"] <= last)
                self.axis = next(name for name in ("date", "clock", "time") if name in chunk)
                end = chunk[self.axis][-1] if shown[-1] else None
                if shown.any():
                    rows = slice(shown.argmax(), shown.argmax() + shown.sum())
                    self._add({n: a[rows] for n, a in chunk.items() if FIELDS[n].dims[0] == "time"})
                    self._follow(chunk, shown)
                    self._note_places(chunk)
            self.draws |= {n: a for n, a in chunk.items() if FIELDS[n].dims[0] == "chain"}
            self.fields |= {n: a for n, a in chunk.items() if FIELDS[n].dims[0] == "field"}
            self.by_element |= {n: a for n, a in chunk.items() if FIELDS[n].dims[0] == "state"}
            if end is not None and "lead_step" in chunk:
                times = chunk.get(f"lead_{self.axis}")  # which earlier releases did not store
                self._add_forecast(chunk, end + chunk["lead_step"] * dt if times is None else times)

    def _note_places(self, chunk: Chunk) -> None:
        """Of the latest cycle's observations."""
        if self.two_axes and "observation_coordinates" in chunk:
            own = chunk["observation_time"] == self.latest["time"]
            names = "observation_coordinates", "observation_position"
            self.latest |= {name: chunk[name][own] for name in names}

    def _add_forecast(self, chunk: Chunk, time: Array) -> None:
        self.forecast_size = math.ceil(len(time) / _BUCKETS)
        ahead = {name: one for name, one in chunk.items() if FIELDS[name].dims[0] == "lead_step"}
        are_whole = chunk["lead_step"] % self.sum_interval == 0
        for element in self.elements:
            rows = are_whole if element in self.sums and are_whole.any() else slice(None)
            own = {name: one[rows] for name, one in ahead.items()}
            self._add_ahead(own, time[rows], chunk.get("quantile"), element)

    def _add_ahead(self, chunk: Chunk, time: Array, shares: Array | None, element: int) -> None:
        size = math.ceil(len(time) / _BUCKETS)
        for name in (name for name in _AHEAD if name in chunk):
            self._line((name, element), time, chunk[name][:, element], size)
        if shares is not None:
            at = dict(zip(shares, chunk["forecast_quantiles"][:, :, element].T, strict=True))
            self._band(("fan_95", element), time, at[0.025], at[0.975], size)
            self._band(("fan_50", element), time, at[0.25], at[0.75], size)
            self._line(("median", element), time, at[0.5], size)
            kept = extremes(at[0.5], size)
            ends = np.column_stack([at[0.025][kept], at[0.975][kept]])
            self._parts["range_at_median", element].append((time[kept], ends))

    def _band(self, key: Any, time: Array, low: Array, high: Array, size: int) -> None:
        """At the extremes of its middle. Each stretch's whole range would look like a wide band."""
        kept = extremes(low + high, size)
        self._parts[key].append((time[kept], np.column_stack([low[kept], high[kept]])))

    def _line(self, key: Any, time: Array, values: Array, size: int) -> None:
        kept = extremes(values, size)
        self._parts[key].append((time[kept], values[kept]))

    def _add(self, chunk: Chunk) -> None:
        time = chunk[self.axis]
        marks = np.append(np.arange(0, len(time) - 1, self.size), len(time) - 1)
        self._parts["cycle"].append((time[marks], chunk["cycle"][marks]))
        for name, values in chunk.items():
            if FIELDS[name].group == "scores":
                self._line(name, time, values, self.size)
            elif self.observables and name in _QUANTITY_LINES:
                for k in self.observables:
                    self._line(
                        (_QUANTITY_LINES[name], ("quantity", k)), time, values[:, k], self.size
                    )
            elif name in _LINES:
                for element in self.elements:
                    self._line((name, element), time, values[:, element], self.size)
        if "prediction_low" in chunk:
            self._add_predictions(chunk, time)
        if "normalised_innovations" in chunk:
            self._add_innovations(chunk, time)
        for element in self.elements if {"analysis", "analysis_std"} <= chunk.keys() else ():
            centre, std = chunk["analysis"][:, element], chunk["analysis_std"][:, element]
            kept = extremes(centre, self.size)
            for name, half in (("spread", std[kept]), ("interval", 1.96 * std[kept])):
                self._band((name, element), time[kept], centre[kept] - half, centre[kept] + half, 1)
        for k in range(chunk["parameter_mean"].shape[1] if "parameter_mean" in chunk else 0):
            self._add_parameter(chunk, time, k)
        if self.two_axes:
            self.latest = {name: values[-1].copy() for name, values in chunk.items()}
        elif self.cells > 1:
            self._add_hovmoller(chunk)

    def _add_predictions(self, chunk: Chunk, time: Array) -> None:
        for k in self.observables or self.elements:
            low, high = chunk["prediction_low"][:, k], chunk["prediction_high"][:, k]
            key = ("quantity", k) if self.observables else k
            self._band(("predictions", key), time, low, high, self.size)

    def _add_parameter(self, chunk: Chunk, time: Array, k: int) -> None:
        for name in _PARAMETER_LINES.keys() & chunk.keys():
            self._line(
                (_PARAMETER_LINES[name], ("parameter", k)), time, chunk[name][:, k], self.size
            )
        low, high = chunk["parameter_low"][:, k], chunk["parameter_high"][:, k]
        self._band(("interval", ("parameter", k)), time, low, high, self.size)

    def _add_innovations(self, chunk: Chunk, time: Array) -> None:
        """By variable. Of a field, the lowest and the highest stand for a cycle's."""
        values = chunk["normalised_innovations"].reshape(len(time), -1, self.cells)
        is_outlier = ~np.isnan(chunk.get("outliers", np.nan * values)).reshape(values.shape)
        size = self.size * self.cells
        for variable, (name, chosen) in itertools.product(
            range(values.shape[1]), (("innovations", ~is_outlier), ("outliers", is_outlier))
        ):
            own = np.where(chosen[:, variable], values[:, variable], np.nan).ravel()
            self._line((name, ("innovation", variable)), time.repeat(self.cells), own, size)

    def _add_hovmoller(self, chunk: Chunk) -> None:
        time = chunk[self.axis]
        maps: Chunk = {name: chunk[name] for name in ("truth", "analysis") if name in chunk}
        if len(maps) == 2:
            maps["error"] = maps["analysis"] - maps["truth"]
        for name, values in maps.items():
            fields = values.reshape(len(values), -1, self.cells)
            fields = fields[:, :, self.columns.start : self.columns.stop]
            if name == "error":
                thin = largest(fields, self.map_size, self.map_width)
            else:
                thin = fields[:: self.map_size, :, :: self.map_width]
            self._parts["map", name].append((time[:: self.map_size], thin.astype(np.float32)))

    def _follow(self, chunk: Chunk, shown: Array) -> None:
        """Keep the last stretch of the path through state space, unthinned."""
        steps = chunk["step"][shown]
        self._first_step = min(self._first_step, steps[0])  # a smoother's path comes late
        for name in (
            ("truth", "analysis", "truth_trajectory", "trajectory") if self.cells == 1 else ()
        ):
            if name in chunk:
                if FIELDS[name].dims[0] == "model_step":
                    along = chunk["model_step"]
                    shown = (along >= self._first_step) & (along <= steps[-1])
                self.path_lengths[name] += int(shown.sum())
                path = chunk[name][np.flatnonzero(shown)[-_PATH_POINTS:], :3]
                self.paths[name] = np.concatenate([self.paths.get(name, path[:0]), path])[
                    -_PATH_POINTS:
                ]

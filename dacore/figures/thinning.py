"""Reducing a run's output, chunk by chunk, to what a screen can show. Spikes survive."""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dacore.output.fields import FIELDS, Chunk

Array = NDArray[Any]
_BUCKETS, _MAP_ROWS, _MAP_COLUMNS, _PATH_POINTS = 1000, 400, 300, 4000
_LINES = "truth", "observations", "background", "analysis"
_QUANTITY_LINES = {
    "predicted_truth": "truth",
    "observations": "observations",
    "predicted_analysis": "analysis",
}
_AHEAD = "forecast", "truth_forecast"


def _buckets(values: Array, size: int) -> Array:
    """Split the first axis into runs of `size`, repeating the last entry to fill the last run."""
    padding = [(0, -len(values) % size)] + [(0, 0)] * (values.ndim - 1)
    return np.pad(values, padding, mode="edge").reshape(-1, size, *values.shape[1:])


def extremes(values: Array, size: int) -> Array:
    """The places of each bucket's lowest and highest value."""
    if size <= 2:
        return np.arange(len(values))
    rows = _buckets(values, size)
    low = np.where(np.isnan(rows), np.inf, rows).argmin(axis=1)
    high = np.where(np.isnan(rows), -np.inf, rows).argmax(axis=1)
    return np.unique(np.arange(len(rows)) * size + np.array([low, high]))


def _largest(values: Array, size: int) -> Array:
    rows = _buckets(values, size)
    return np.take_along_axis(rows, np.abs(rows).argmax(axis=1, keepdims=True), axis=1)[:, 0]


def largest(values: Array, down: int, across: int) -> Array:
    """The value of greatest size in each block of the first and the last axis."""
    return _largest(_largest(values, down).T, across).T


class Digest:
    """`pairs[key]` is (time, values) for a line, a band's edge, or a map."""

    def __init__(
        self,
        rows: int,
        cells: int,
        elements: list[int],
        observables: Sequence[int] = (),
        two_axes: bool = False,
    ) -> None:
        self.observables, self.two_axes = observables, two_axes
        self.latest: Chunk = {}  # on two axes, the last cycle that is shown
        self.size, self.map_size = math.ceil(rows / _BUCKETS) or 1, math.ceil(rows / _MAP_ROWS) or 1
        self.cells, self.elements = cells, elements
        self.map_width = math.ceil(cells / _MAP_COLUMNS)
        self.paths: dict[str, Array] = {}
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
                end = chunk["time"][-1] if shown[-1] else None
                if shown.any():
                    self._add(
                        {n: a[shown] for n, a in chunk.items() if FIELDS[n].dims[0] == "time"}
                    )
                    self._follow(chunk, shown)
            for name in _AHEAD if end is not None else ():
                for element in self.elements if name in chunk else ():
                    size = math.ceil(len(chunk[name]) / _BUCKETS)
                    self._line(
                        (name, element),
                        end + chunk["lead_step"] * dt,
                        chunk[name][:, element],
                        size,
                    )

    def _line(self, key: Any, time: Array, values: Array, size: int) -> None:
        kept = extremes(values, size)
        self._parts[key].append((time[kept], values[kept]))

    def _add(self, chunk: Chunk) -> None:
        time = chunk["time"]
        for name, values in chunk.items():
            if FIELDS[name].group == "scores":
                self._line(name, time, values, self.size)
            if self.observables and name in _QUANTITY_LINES:
                for k in self.observables:
                    self._line(
                        (_QUANTITY_LINES[name], ("quantity", k)), time, values[:, k], self.size
                    )
            elif name in _LINES:
                for element in self.elements:
                    self._line((name, element), time, values[:, element], self.size)
        for element in self.elements if {"analysis", "analysis_std"} <= chunk.keys() else ():
            centre, width = chunk["analysis"][:, element], chunk["analysis_std"][:, element]
            at = time[:: self.size]
            self._parts["low", element].append(
                (at, _buckets(centre - width, self.size).min(axis=1))
            )
            self._parts["high", element].append(
                (at, _buckets(centre + width, self.size).max(axis=1))
            )
        if self.two_axes:
            self.latest = {name: values[-1].copy() for name, values in chunk.items()}
        elif self.cells > 1:
            self._add_hovmoller(chunk)

    def _add_hovmoller(self, chunk: Chunk) -> None:
        time = chunk["time"]
        maps: Chunk = {name: chunk[name] for name in ("truth", "analysis") if name in chunk}
        if len(maps) == 2:
            maps["error"] = maps["analysis"] - maps["truth"]
        for name, values in maps.items():
            fields = values.reshape(len(values), -1, self.cells)
            if name == "error":
                thin = largest(fields, self.map_size, self.map_width)
            else:
                thin = fields[:: self.map_size, :, :: self.map_width]
            self._parts["map", name].append((time[:: self.map_size], thin.astype(np.float32)))

    def _follow(self, chunk: Chunk, shown: Array) -> None:
        """Keep the last stretch of the path through state space, unthinned."""
        steps = chunk["step"][shown]
        for name in (
            ("truth", "analysis", "truth_trajectory", "trajectory") if self.cells == 1 else ()
        ):
            if name in chunk:
                if FIELDS[name].dims[0] == "model_step":
                    shown = (chunk["model_step"] >= steps[0]) & (chunk["model_step"] <= steps[-1])
                path = chunk[name][shown, :3]
                self.paths[name] = np.concatenate([self.paths.get(name, path[:0]), path])[
                    -_PATH_POINTS:
                ]

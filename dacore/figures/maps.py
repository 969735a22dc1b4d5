"""Maps of one cycle, for a grid of two axes or a model with positions."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import plotly.graph_objects as go

from dacore.figures.canvas import Canvas, canvas_of, has_maps
from dacore.figures.style import add_meta, figure, first_of, remark, text
from dacore.figures.thinning import largest
from dacore.kernels.arrays import Array
from dacore.output.fields import Chunk
from dacore.output.header import Header

_MOST_VARIABLES, _MOST_CELLS_ALONG, _MOST_MARKS = 4, 300, 3000
_BAR = {"thickness": 12, "exponentformat": "e"}
_KINDS: dict[str, tuple[str, dict[str, Any], str]] = {  # a title, the colours, and the marks'
    "truth": ("Truth of", {"colorscale": "Viridis"}, "white"),
    "analysis": ("Analysis of", {"colorscale": "Viridis"}, "white"),
    "error": ("Analysis error of", {"colorscale": "RdBu_r", "zmid": 0}, "black"),
    "spread": ("Analysis spread of", {"colorscale": "YlOrBr"}, "black"),
}


def _fields(latest: Chunk, shape: tuple[int, ...], number: int) -> Chunk:
    sources = {"truth": "truth", "analysis": "analysis", "spread": "analysis_std"}
    fields = {
        kind: latest[name].reshape(-1, *shape)[number]
        for kind, name in sources.items()
        if name in latest
    }
    if {"truth", "analysis"} <= fields.keys():
        fields["error"] = fields["analysis"] - fields["truth"]
    return fields


def _map(
    title: str, values: Array, kind: str, colours: dict[str, Any], spans: list[range]
) -> go.Figure:
    shape, (rows, along) = values.shape, spans
    values = values[rows.start : rows.stop, along.start : along.stop]
    lines, columns = values.shape
    down, across = (math.ceil(length / _MOST_CELLS_ALONG) for length in values.shape)
    thin = largest(values, down, across) if kind == "error" else values[::down, ::across]
    height = 140 + int(320 * min(max(1.3 * lines / columns, 0.4), 1))
    result = figure(title, "j", "i", height, showlegend=True)
    for axis, span in (("xaxis", along), ("yaxis", rows)):
        ends = [span.start - 0.5, span.stop - 0.5]
        result.update_layout({axis: {"range": ends, "constrain": "domain", "showgrid": False}})
    if down * across > 1:
        add_meta(result, zoom={"shape": shape})
        remark(result, "thinned")
    if 0.25 <= lines / columns <= 4:
        result.update_layout(yaxis_scaleanchor="x")
    return result.add_heatmap(
        z=thin.astype(np.float32),
        x0=along.start,
        y0=rows.start,
        dx=across,
        dy=down,
        colorbar=_BAR,
        name="",
        **colours,
    )


def _map_on(canvas: Canvas, title: str, values: Array, colours: dict[str, Any]) -> go.Figure:
    (x, y), ends = map(text, canvas.titles), canvas.ends()
    slope = np.ptp(ends[1]) / (np.ptp(ends[0]) or 1.0)
    result = figure(title, x, y, 140 + int(320 * min(max(1.3 * slope, 0.4), 1)), showlegend=True)
    for axis, limits in zip(("xaxis", "yaxis"), ends, strict=True):
        look = {"range": limits, "constrain": "domain", "showgrid": False, "zeroline": False}
        result.update_layout({axis: look})
    if 0.25 <= slope <= 4:
        result.update_layout(yaxis_scaleanchor="x")
    remark(result, canvas.remark)
    remark(result, "thinned" * (len(np.unique(canvas.cells)) < 0.9 * len(canvas.mesh.columns[0])))
    z = canvas.image(values).astype(np.float32)
    return result.add_heatmap(z=z, x=canvas.x, y=canvas.y, colorbar=_BAR, name="", **colours)


class Sheet:
    """Draws the fields of one run, by their positions or else by their indices."""

    def __init__(self, header: Header, spans: list[range]) -> None:
        mesh, self.shape, self.spans = header.mesh, header.shape, spans
        self.canvas = canvas_of(mesh, _MOST_CELLS_ALONG) if mesh and has_maps(mesh) else None

    def map(self, title: str, values: Array, kind: str, colours: dict[str, Any]) -> go.Figure:
        if self.canvas:
            return _map_on(self.canvas, title, values, colours)
        return _map(title, values.reshape(self.shape), kind, colours, self.spans)

    def place(self, coordinates: Array) -> tuple[Array, Array]:
        return self.canvas.place(coordinates) if self.canvas else tuple(coordinates.T[::-1])

    def place_of(self, marked: Array) -> tuple[Array, Array]:
        if self.canvas:
            return self.canvas.place_of(np.flatnonzero(marked))
        return self.place(np.argwhere(marked.reshape(self.shape)))


def _mark(result: go.Figure, x: Array, y: Array, what: str, colour: str) -> None:
    if len(x):
        kept = np.random.default_rng(0).permutation(len(x))[:_MOST_MARKS]
        name = f"{len(x):,} {what}" + f" ({len(kept):,} shown)" * (len(kept) < len(x))
        size, edge = 4 if len(x) < 500 else 2.5, {"color": "black", "width": 0.5}
        look = {"mode": "markers", "marker": {"color": colour, "size": size, "line": edge}}
        result.add_scatter(x=x[kept], y=y[kept], name=name, hoverinfo="skip", **look)


def mark_observations(
    result: go.Figure, sheet: Sheet, latest: Chunk, number: int | None, colour: str
) -> None:
    """Of that variable, or with None of all."""
    cells = math.prod(sheet.shape)

    def marked(name: str) -> Array:
        are_there = ~np.isnan(latest[name]).reshape(-1, cells)
        return np.asarray(are_there.any(axis=0) if number is None else are_there[number])

    if "observation_coordinates" in latest:
        own = (latest["observation_position"] // cells == number) | (number is None)
        _mark(result, *sheet.place(latest["observation_coordinates"][own]), "observations", colour)
    elif "observations" in latest and marked("observations").all():  # marks would hide the map
        name = "every cell is observed"
        result.add_scatter(x=[None], y=[None], mode="markers", marker_opacity=0, name=name)
    elif "observations" in latest:
        _mark(result, *sheet.place_of(marked("observations")), "observed cells", colour)
    if "outliers" in latest:
        (x, y), cross = (
            sheet.place_of(marked("outliers")),
            {"color": "red", "symbol": "x", "size": 8},
        )
        look = {"mode": "markers", "marker": cross, "name": f"{len(x):,} left out as outliers"}
        result.add_scatter(x=x[:_MOST_MARKS], y=y[:_MOST_MARKS], **look)


def with_limits(
    colours: dict[str, Any], fields: list[Array], low: float | None = None
) -> dict[str, Any]:
    """Masked cells are NaN."""
    lowest, highest = (pick.reduce(np.ravel(fields)) for pick in (np.fmin, np.fmax))
    return {**colours, "zmin": lowest if low is None else low, "zmax": highest}


def maps_of(header: Header, latest: Chunk, spans: list[range]) -> Iterator[tuple[str, go.Figure]]:
    """Truth and analysis share their colours. An operator's observations mark every map."""
    if not latest:
        return
    sheet = Sheet(header, spans)
    for number, name in enumerate(header.variables()[:_MOST_VARIABLES]):
        if name in header.spec["model"].get("predicted", ()):  # which is no field
            continue
        fields = _fields(latest, header.shape, number)
        states = [fields[kind] for kind in ("truth", "analysis") if kind in fields]
        for kind, (title, colours, marks) in _KINDS.items():
            if kind not in fields:
                continue
            if kind in ("truth", "analysis"):
                colours = with_limits(colours, states)
            elif kind == "spread":
                colours = with_limits(colours, [fields[kind]], 0)
            title = f"{title} {text(name)} at cycle {latest['cycle']}"
            result = sheet.map(title, fields[kind], kind, colours)
            if number == _MOST_VARIABLES - 1:
                remark(result, first_of(number + 1, len(header.variables()), "fields have maps"))
            mark_observations(result, sheet, latest, None if header.observables else number, marks)
            yield f"map_{kind}_{name}", result

"""Maps of one cycle, for a grid of two axes."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import plotly.graph_objects as go

from dacore.figures.style import add_meta, figure, first_of, remark, text
from dacore.figures.thinning import largest
from dacore.kernels.arrays import Array
from dacore.output.fields import Chunk
from dacore.output.header import Header

_MOST_VARIABLES, _MOST_CELLS_ALONG, _MOST_MARKS = 4, 300, 3000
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


def _mark(result: go.Figure, observed: Any, colour: str) -> None:
    i, j = np.nonzero(observed)
    if observed.all():  # marks would hide the map, and say nothing
        result.add_scatter(
            x=[None], y=[None], mode="markers", marker_opacity=0, name="every cell is observed"
        )
    elif len(i):
        kept = np.random.default_rng(0).permutation(len(i))[:_MOST_MARKS]
        name = f"{len(i):,} observed cells" + f" ({len(kept):,} shown)" * (len(kept) < len(i))
        marker = {
            "color": colour,
            "size": 4 if len(i) < 500 else 2.5,
            "line": {"color": "black", "width": 0.5},
        }
        result.add_scatter(
            x=j[kept], y=i[kept], mode="markers", marker=marker, name=name, hoverinfo="skip"
        )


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
    bar = {"thickness": 12, "exponentformat": "e"}
    return result.add_heatmap(
        z=thin.astype(np.float32),
        x0=along.start,
        y0=rows.start,
        dx=across,
        dy=down,
        colorbar=bar,
        name="",
        **colours,
    )


def maps_of(header: Header, latest: Chunk, spans: list[range]) -> Iterator[tuple[str, go.Figure]]:
    """Truth and analysis share their colours. An operator's observations mark every map."""
    shape = header.shape
    for number, name in enumerate(header.variables()[:_MOST_VARIABLES]):
        fields = _fields(latest, shape, number)
        states = [fields[kind] for kind in ("truth", "analysis") if kind in fields]
        for kind, (title, colours, marks) in _KINDS.items():
            if kind not in fields:
                continue
            if kind in ("truth", "analysis"):
                colours = {**colours, "zmin": np.min(states), "zmax": np.max(states)}
            elif kind == "spread":
                colours = {**colours, "zmin": 0, "zmax": fields[kind].max()}
            result = _map(
                f"{title} {text(name)} at cycle {latest['cycle']}",
                fields[kind],
                kind,
                colours,
                spans,
            )
            if number == _MOST_VARIABLES - 1:
                remark(result, first_of(number + 1, len(header.variables()), "fields have maps"))
            if "observations" in latest:
                observed = ~np.isnan(latest["observations"]).reshape(-1, *shape)
                _mark(
                    result, observed.any(axis=0) if header.observables else observed[number], marks
                )
            if "outliers" in latest:
                left_out = ~np.isnan(latest["outliers"]).reshape(-1, *shape)
                i, j = np.nonzero(left_out.any(axis=0) if header.observables else left_out[number])
                cross = {"color": "red", "symbol": "x", "size": 8}
                name_of_marks = f"{len(i):,} left out as outliers"
                result.add_scatter(
                    x=j[:_MOST_MARKS],
                    y=i[:_MOST_MARKS],
                    mode="markers",
                    marker=cross,
                    name=name_of_marks,
                )
            yield f"map_{kind}_{name}", result

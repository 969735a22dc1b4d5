"""The figures of one run."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import plotly.graph_objects as go

from dacore.errors import SpecError
from dacore.figures import style
from dacore.figures.style import figure, text
from dacore.figures.thinning import Digest
from dacore.output.fields import Chunk
from dacore.output.result import Header

_MOST_PANELS, _MOST_MAPS = 8, 4
_TIME = "model time"
_TRACES: dict[str, tuple[str, dict[str, Any]]] = {
    "background": ("background", {"line": {"color": style.BACKGROUND, "width": 1, "dash": "dot"}}),
    "truth": ("truth", {"line": {"color": style.TRUTH, "width": 1.8}}),
    "analysis": ("analysis", {"line": {"color": style.ANALYSIS, "width": 1.3}}),
    "observations": (
        "observations",
        {"mode": "markers", "marker": {"color": style.OBSERVATIONS, "size": 3, "opacity": 0.7}},
    ),
    "truth_forecast": ("truth, later", {"line": {"color": style.MUTED, "width": 1.8}}),
    "forecast": ("forecast", {"line": {"color": style.ANALYSIS, "dash": "dash"}}),
}


def _series(digest: Digest, labels: list[str]) -> go.Figure:
    count = len(digest.elements)
    result = figure("Truth, observations and estimates", _TIME, height=140 + 150 * count)
    for panel, element in enumerate(digest.elements):
        axis, top = str(panel + 1) * (panel > 0), 1 - panel / count
        shared = {"yaxis": f"y{axis}", "mode": "lines", "showlegend": panel == 0}
        own = {"domain": [top - 0.9 / count, top], "title": {"text": text(labels[element])}}
        result.update_layout({f"yaxis{axis}": {**result.layout.yaxis.to_plotly_json(), **own}})
        result.update_layout(xaxis_anchor=f"y{axis}")
        if (low := digest.pair(("low", element))) and (high := digest.pair(("high", element))):
            x, y = (np.concatenate([a, b[::-1]]) for a, b in zip(low, high, strict=True))
            band = {
                "fill": "toself",
                "fillcolor": style.BAND,
                "line": {"width": 0},
                "hoverinfo": "skip",
            }
            result.add_scatter(
                x=x, y=y, name="analysis ± spread", legendgroup="band", **band, **shared
            )
        for key, (name, look) in _TRACES.items():
            if pair := digest.pair((key, element)):
                result.add_scatter(
                    x=pair[0], y=pair[1], name=name, legendgroup=key, **shared | look
                )
    return result


def _errors(digest: Digest, summary: dict[str, Any]) -> go.Figure:
    result = figure("Error and spread", _TIME, "root mean square", yaxis=style.LOGARITHMIC)
    lines = {
        "rmse_background": ("background RMSE", style.BACKGROUND),
        "rmse_analysis": ("analysis RMSE", style.ANALYSIS),
        "spread_analysis": ("analysis spread", style.SPREAD),
    }
    if not digest.pair("rmse_analysis"):
        lines["innovation_rms"] = "observation minus background", style.BACKGROUND
    for key, (name, colour) in lines.items():
        if pair := digest.pair(key):
            result.add_scatter(
                x=pair[0], y=pair[1], name=name, mode="lines", line={"color": colour, "width": 1.1}
            )
    if (level := summary["innovation"]["observation_error"]) and result.data:
        ends, line = result.data[0].x[[0, -1]], {"color": style.OBSERVATIONS, "dash": "dash"}
        result.add_scatter(x=ends, y=[level] * 2, name="observation error", mode="lines", line=line)
    return result


def _attractor(digest: Digest, labels: list[str]) -> go.Figure:
    scene = {
        f"{axis}axis": {"title": {"text": text(name)}}
        for axis, name in zip("xyz", labels, strict=False)
    }
    camera = {"eye": {"x": 1.35, "y": -1.35, "z": 0.35}, "center": {"x": 0, "y": 0, "z": -0.1}}
    result = figure("The attractor", scene={**scene, "camera": camera, "aspectmode": "cube"})
    result.update_layout(margin={"l": 0, "r": 0, "b": 0}, legend_itemsizing="constant")
    for name, stepwise, colour in (
        ("truth", "truth_trajectory", style.TRUTH),
        ("analysis", "trajectory", style.ANALYSIS),
    ):
        path = digest.paths.get(stepwise, digest.paths.get(name))
        if path is not None:
            look = {
                "line": {"color": colour, "width": 2.5},
                "marker": {"color": colour, "size": 1.8},
            }
            mode = "lines" if stepwise in digest.paths else "markers"
            result.add_scatter3d(
                x=path[:, 0], y=path[:, 1], z=path[:, 2], name=name, mode=mode, **look
            )
    return result


def _maps(digest: Digest, variables: list[str]) -> Iterator[tuple[str, go.Figure]]:
    state = "truth" if digest.pair(("map", "truth")) else "analysis"
    kinds: dict[str, tuple[str, dict[str, Any]]] = {
        state: (state.capitalize(), {"colorscale": "Viridis"}),
        "error": ("Analysis error", {"colorscale": "RdBu_r", "zmid": 0}),
    }
    for number, name in enumerate(variables[:_MOST_MAPS]):
        for kind, (title, look) in kinds.items():
            if pair := digest.pair(("map", kind)):
                result = figure(f"{title} of {text(name)} (Hovmöller)", _TIME, "grid cell")
                bar = {"title": {"text": text(name)}, "thickness": 12, "exponentformat": "e"}
                result.add_heatmap(
                    x=pair[0], z=pair[1][:, number].T, dy=digest.map_width, colorbar=bar, **look
                )
                yield f"hovmoller_{kind}_{name}", result


def _diagnostics(header: Header) -> Iterator[tuple[str, go.Figure]]:
    if counts := header.summary.get("rank_histogram"):
        result = figure("Rank histogram", "members below the truth", "share of cases")
        result.add_bar(
            y=np.array(counts) / sum(counts), marker_color=style.ANALYSIS, name="obtained"
        )
        line = {"color": style.MUTED, "dash": "dash"}
        flat = [1 / len(counts)] * 2
        result.add_scatter(
            x=[-0.5, len(counts) - 0.5],
            y=flat,
            mode="lines",
            line=line,
            name="a calibrated ensemble",
        )
        yield "rank_histogram", result
    if skill := header.summary.get("forecast_skill"):
        result = figure("Forecast error", "lead time, in cycles", "RMSE", yaxis_rangemode="tozero")
        result.add_scatter(
            y=[header.summary["rmse_analysis"], *skill],
            mode="lines+markers",
            line_color=style.ANALYSIS,
        )
        yield "forecast_skill", result


def run_figures(
    header: Header,
    chunks: Iterable[Chunk],
    elements: Iterable[int] | None = None,
    first: int = 1,
    last: int | None = None,
) -> dict[str, go.Figure]:
    """`elements` chooses the state's elements to follow, and `first` and `last` the cycles."""
    labels, last = header.labels, min(last or header.summary["cycles"], header.summary["cycles"])
    variables = list(dict.fromkeys(label.split("[")[0] for label in labels))
    cells = len(labels) // len(variables)
    chosen = (
        list(range(0, len(labels), cells))[:_MOST_PANELS]
        if elements is None
        else list(dict.fromkeys(elements))
    )
    if not 0 < len(chosen) <= _MOST_PANELS or not all(0 <= i < len(labels) for i in chosen):
        raise SpecError(
            "elements", f"give up to {_MOST_PANELS} indices from 0 to {len(labels) - 1}"
        )
    digest = Digest(max(last - first + 1, 1) // header.spec["output"]["every"], cells, chosen)
    digest.read(chunks, first, last, header.spec["model"]["dt"])
    figures = {"series": _series(digest, labels)}
    if cells == 1 and len(labels) >= 3:
        figures["attractor"] = _attractor(digest, labels)
    figures["errors"] = _errors(digest, header.summary)
    figures.update([*_maps(digest, variables), *_diagnostics(header)])
    return {name: drawn for name, drawn in figures.items() if drawn.data}

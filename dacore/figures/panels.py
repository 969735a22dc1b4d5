"""Series in time, a panel for each element, quantity or parameter."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import plotly.graph_objects as go

from dacore.figures import style
from dacore.figures.style import figure, text
from dacore.figures.thinning import Digest

AXIS_TITLES = {"time": "model time", "clock": "time", "date": "date"}
DATA = (
    "observations upper_limits lower_limits outliers withheld"  # the kinds of series that show them
)
_FEW = 100  # points, which can be drawn larger
_WITH_RANGE = (
    "%{x}<br>median %{y:.4~g}<br>95%: %{customdata[0]:.4~g} to %{customdata[1]:.4~g}<extra></extra>"
)


def _band(name: str, colour: str) -> dict[str, Any]:
    return {
        "name": name,
        "fill": "toself",
        "fillcolor": colour,
        "line": {"width": 0},
        "hoverinfo": "skip",
    }


def _line(name: str, colour: str, width: float, dash: str = "solid") -> dict[str, Any]:
    return {"name": name, "line": {"color": colour, "width": width, "dash": dash}}


def _points(name: str, colour: str, **marker: Any) -> dict[str, Any]:
    return {"name": name, "mode": "markers", "marker": {"color": colour, **marker}}


# In the order in which they are drawn
_LOOKS = {
    "predictions": _band("95% of new data", style.faint(style.OBSERVATIONS)),
    "spread": _band("analysis ± spread", style.BAND),
    "interval": _band("95% interval", style.BAND),
    "fan_95": _band("forecast, 95%", style.FAN),
    "fan_50": _band("forecast, 50%", style.FAN),
    "background": _line("background", style.BACKGROUND, 1, "dot"),
    "truth": _line("truth", style.TRUTH, 1.8),
    "analysis": _line("analysis", style.ANALYSIS, 1.3),
    "estimate": _line("estimate", style.ANALYSIS, 1.5),
    "observations": _points("observations", style.OBSERVATIONS, size=3, opacity=0.7),
    "upper_limits": _points(
        "below this limit", style.OBSERVATIONS, size=7, symbol="triangle-down-open"
    ),
    "lower_limits": _points(
        "above this limit", style.OBSERVATIONS, size=7, symbol="triangle-up-open"
    ),
    "withheld": _points("withheld", style.SPREAD, size=5, symbol="diamond-open"),
    "innovations": _points("assimilated", style.ANALYSIS, size=3, opacity=0.7),
    "outliers": _points("left out as outliers", style.TRUTH, size=9, symbol="x-thin-open"),
    "truth_forecast": _line("truth, later", style.MUTED, 1.8),
    "forecast": _line("forecast", style.ANALYSIS, 2, "dash"),
    "median": _line("forecast, median", style.SPREAD, 1.8),
}


def add_panel(result: go.Figure, panel: int, count: int, label: str) -> str:
    """Below the ones before it. Returns the name of its axis."""
    axis, top = str(panel + 1) * (panel > 0), 1 - panel / count
    place = {"domain": [top - 0.9 / count, top], "title": {"text": text(label)}}
    result.update_layout({f"yaxis{axis}": {**result.layout.yaxis.to_plotly_json(), **place}})
    result.update_layout(xaxis_anchor=f"y{axis}")
    return f"y{axis}"


def panels(title: str, digest: Digest, labels: dict[Any, str], kinds: Iterable[str]) -> go.Figure:
    """A panel for each of the digest's keys in `labels`, with the `kinds` of series that it has."""
    count, wanted, named = len(labels), set(kinds), set[str]()
    result = figure(title, AXIS_TITLES[digest.axis], height=140 + 150 * count)
    for panel, (key, label) in enumerate(labels.items()):
        axis = add_panel(result, panel, count, label)
        for kind, look in _LOOKS.items():
            if (
                kind not in wanted
                or not (pair := digest.pair((kind, key)))
                or np.isnan(pair[1]).all()
            ):
                continue
            x, y = pair
            if y.ndim == 2:
                x, y = (a[np.isfinite(y).all(axis=1)] for a in pair)
                x, y = np.concatenate([x, x[::-1]]), np.concatenate([y[:, 0], y[::-1, 1]])
            elif kind in ("observations", "innovations") and np.isfinite(y).sum() < _FEW:
                look = _points(look["name"], look["marker"]["color"], size=6)
            elif kind == "median" and (ends := digest.pair(("range_at_median", key))):
                look = look | {"customdata": ends[1], "hovertemplate": _WITH_RANGE}
            shared = {"yaxis": axis, "mode": "lines", "legendgroup": kind}
            result.add_scatter(x=x, y=y, showlegend=kind not in named, **shared | look)
            named.add(kind)
    return result

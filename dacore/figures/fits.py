"""The figures that judge a fit: its forecast, its parameters and its innovations."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import plotly.graph_objects as go

from dacore.figures import style
from dacore.figures.panels import DATA, panels
from dacore.figures.style import first_of, remark
from dacore.figures.thinning import Digest
from dacore.output.header import Header

_MOST_PANELS = 12
_BEFORE_FORECAST = 3  # how many times its length is shown of what leads to it


def _forecast(digest: Digest, labels: dict[Any, str]) -> go.Figure | None:
    fans = [pair for key in labels if (pair := digest.pair(("fan_95", key)))]
    if not fans:
        return None
    kinds = f"interval analysis {DATA} truth fan_95 fan_50 median truth_forecast"
    result, ahead = panels("Forecast", digest, labels, kinds.split()), fans[0][0]
    start = ahead[0] - _BEFORE_FORECAST * (ahead[-1] - ahead[0])
    for trace in result.data if len(ahead) > 1 else ():
        shown = trace.x >= start
        trace.x, trace.y = trace.x[shown], trace.y[shown]
    remark(result, "thinned" * (max(digest.size, digest.forecast_size) > 2))
    return result


def _innovations(header: Header, digest: Digest) -> go.Figure:
    names = header.variables("observable" if header.observables else "state")
    labels = {
        ("innovation", k): name
        for k, name in enumerate(names)
        if (pair := digest.pair(("innovations", ("innovation", k)))) and not np.isnan(pair[1]).all()
    }
    part = first_of(_MOST_PANELS, len(labels), "variables")
    labels = dict(list(labels.items())[:_MOST_PANELS])
    has_spread = header.summary["innovation"]["consistency"] is not None or digest.pair(
        "spread_analysis"
    )
    unit = "expected deviations" if has_spread else "observation errors"
    title = f"Normalised innovations, in {unit}"
    result = panels(title, digest, labels, ("innovations", "outliers"))
    remark(result, part)
    remark(result, "the lowest and highest of each cycle" * (digest.cells > 2))
    for axis in dict.fromkeys(trace.yaxis for trace in result.data):
        shade = {"fillcolor": style.EXPECTED, "line_width": 0, "layer": "below"}
        result.add_shape(type="rect", xref="paper", yref=axis, x0=0, x1=1, y0=-2, y1=2, **shade)
    return result.update_yaxes(zeroline=True, zerolinecolor=style.MUTED)


def fit_figures(
    header: Header, digest: Digest, labels: dict[Any, str]
) -> Iterator[tuple[str, go.Figure]]:
    if forecast := _forecast(digest, labels):
        yield "forecast", forecast
    if parameters := {
        ("parameter", k): name for k, name in enumerate(header.parameters[:_MOST_PANELS])
    }:
        drawn = panels("Parameters", digest, parameters, ("interval", "estimate", "truth"))
        remark(drawn, first_of(_MOST_PANELS, len(header.parameters), "parameters"))
        yield "parameters", drawn
    yield "innovations", _innovations(header, digest)

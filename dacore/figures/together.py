"""The figures of several experiments, side by side."""

import math
import textwrap
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
import plotly.graph_objects as go

from dacore.figures import style
from dacore.figures.panels import AXIS_TITLES, add_panel
from dacore.figures.scales import cut_axis, logarithmic
from dacore.figures.style import figure, first_of, remark, text
from dacore.kernels.arrays import Array
from dacore.output.fields import Chunk
from dacore.output.forecast import Forecast
from dacore.summary.tables import SCORES
from dacore.text import shortened

_POINTS, _MOST_PANELS = 100, 6
_KEYS = *AXIS_TITLES, "rmse_analysis", "innovation_rms"


class Entrant(NamedTuple):
    """One run, which stands for its experiment."""

    label: str
    which: str  # of the experiment's runs
    colour: str
    dash: str
    chunks: Iterable[Chunk] = ()
    forecast: Forecast | None = None
    has_diverged: bool = False

    def name(self, lack: str = "") -> str:
        detail = lack or self.which
        words = shortened(self.label, 70) + f" ({shortened(detail, 100)})" * bool(detail)
        return "<br>".join(map(text, textwrap.wrap(words, 45)))


def look_of(place: int) -> tuple[str, str]:
    """The colour and the dash of an experiment, by its place among those compared."""
    turn, shade = divmod(place, len(style.PALETTE))
    return style.PALETTE[shade], style.DASHES[turn]


def _scores(chunks: Iterable[Chunk]) -> Chunk:
    parts = [{k: c[k] for k in _KEYS if k in c} for c in chunks if "innovation_rms" in c]
    return {key: np.concatenate([one[key] for one in parts]) for key in parts[0]} if parts else {}


def _averaged(times: Array, values: Array) -> tuple[Array, Array]:
    known = np.isfinite(values)
    stretch = np.arange(known.sum()) // math.ceil(max(known.sum(), 1) / _POINTS)
    x, y = (
        np.bincount(stretch, one[known].astype(float)) / np.bincount(stretch)
        for one in (times, values)
    )
    return x.astype(np.int64).astype(times.dtype) if times.dtype.kind == "M" else x, y


def _add_absent(result: go.Figure, entrant: Entrant, lack: str) -> None:
    look = {"mode": "markers", "marker": {"color": entrant.colour, "symbol": "circle-open"}}
    result.add_scatter(x=[None], y=[None], name=entrant.name(lack), **look)


def _errors(entrants: list[Entrant]) -> Iterator[go.Figure]:
    """Averaged over stretches, or they would hide each other. Without a truth: innovations."""
    scores = [_scores(one.chunks) for one in entrants]
    if not (kept := [one for one in scores if one]):
        return
    score = "rmse_analysis" if all("rmse_analysis" in one for one in kept) else "innovation_rms"
    clock = next(key for key in ("date", "clock", "time") if all(key in one for one in kept))
    result = figure("Error in time", AXIS_TITLES[clock], SCORES[score], showlegend=True)
    if any(len(one[score]) > _POINTS for one in kept):
        remark(result, f"averaged into at most {_POINTS} stretches")
    curves, healthy = [], []
    for entrant, own in zip(entrants, scores, strict=True):
        if own:
            x, y = _averaged(own[clock], own[score])
            line = {"color": entrant.colour, "dash": entrant.dash, "width": 1.6}
            mode = "lines" if len(x) > 1 else "markers"
            result.add_scatter(x=x, y=y, name=entrant.name(), mode=mode, line=line)
            curves.append(y)
            healthy.append(own[score][:1] if entrant.has_diverged else y)
    for entrant in (one for one, own in zip(entrants, scores, strict=True) if not own):
        _add_absent(result, entrant, "no curve: no run of it has kept its scores in time")
    result.update_yaxes(logarithmic(*curves))
    usual = np.nanmax(np.concatenate(healthy), initial=0)
    if cut_axis(result, "y", np.concatenate(curves), usual):
        remark(result, "cut off where one runs away")
    yield result


def _add_forecast(result: go.Figure, entrant: Entrant, label: str, **shared: Any) -> None:
    forecast = entrant.forecast
    assert forecast
    rows = np.unique(np.linspace(0, len(forecast.time) - 1, 500).astype(int))
    x = (forecast.time if forecast.date is None else forecast.date)[rows]
    column = forecast.labels.index(label)
    median, low, high = (
        one[rows, column] for one in (forecast.median, forecast.low, forecast.high)
    )
    shared |= {"mode": "lines", "legendgroup": entrant.name()}
    if (known := np.isfinite(low + high)).any():
        edge = {"x": np.append(x[known], x[known][::-1]), "y": [*low[known], *high[known][::-1]]}
        band = {"fill": "toself", "fillcolor": style.faint(entrant.colour), "line_width": 0}
        result.add_scatter(**edge, **band, **shared | {"showlegend": False}, hoverinfo="skip")
    line = {"color": entrant.colour, "dash": entrant.dash, "width": 1.8}
    result.add_scatter(x=x, y=median, name=entrant.name(), line=line, **shared)


def _forecasts(entrants: list[Entrant]) -> Iterator[go.Figure]:
    """A panel for each name that any of them forecasts."""
    made = [one.forecast for one in entrants if one.forecast]
    if not made:
        return
    is_dated = made[0].date is not None
    alike = [
        one for one in entrants if one.forecast and (one.forecast.date is not None) == is_dated
    ]
    labels = list(dict.fromkeys(x for one in alike if one.forecast for x in one.forecast.labels))
    count, named = min(len(labels), _MOST_PANELS), set[str]()
    title = "Forecasts" + ", with their 95% ranges" * any(one.has_range for one in made)
    result = figure(title, "date" if is_dated else "time", height=160 + 150 * count)
    remark(result, first_of(count, len(labels), "elements"))
    remark(result, "thinned" * any(len(one.time) > 500 for one in made))
    for panel, label in enumerate(labels[:count]):
        axis = add_panel(result, panel, count, label)
        for one in (one for one in alike if one.forecast and label in one.forecast.labels):
            _add_forecast(result, one, label, yaxis=axis, showlegend=one.label not in named)
            named.add(one.label)
    for one in (one for one in entrants if one.label not in named):
        _add_absent(result, one, "its forecast is not shown" if one.forecast else "no forecast")
    yield result.update_layout(showlegend=True)


def figures_together(entrants: list[Entrant]) -> dict[str, go.Figure]:
    kinds = {"errors_together": _errors, "forecasts_together": _forecasts}
    return {name: drawn for name, kind in kinds.items() for drawn in kind(entrants)}

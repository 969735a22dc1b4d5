"""The parts of a cycle's figures. They are plain dicts, as a film needs hundreds of them."""

import functools
from collections.abc import Iterable
from typing import Any

import numpy as np

from dacore.figures import style
from dacore.figures.style import text
from dacore.kernels.arrays import Array
from dacore.output.frames import Frame
from dacore.output.header import Header

Drawing = dict[str, Any]
MOST_LINES, MOST_MARKS = 30, 2000
FORECAST = "rgba(230, 159, 0, 0.45)"


@functools.cache
def _usual_layout() -> Drawing:
    return {k: v for k, v in style.figure("").layout.to_plotly_json().items() if k != "template"}


def drawing(
    title: str, data: Iterable[Drawing | None], x: Drawing, y: Drawing, height: int = 380
) -> Drawing:
    usual = _usual_layout()
    layout = usual | {
        "title": usual["title"] | {"text": title},
        "height": height,
        "showlegend": True,
    }
    layout |= {"xaxis": usual["xaxis"] | x, "yaxis": usual["yaxis"] | y, "hovermode": "closest"}
    return {"data": [trace for trace in data if trace], "layout": layout}


def axis(name: str, *shown: Any, **more: Any) -> Drawing:
    """Wide enough for all of `shown`."""
    titled = {"title": {"text": text(name), "standoff": 6}, **more}
    if not shown:
        return titled
    values = np.concatenate([np.ravel(one) for one in shown if one is not None])
    low, high = np.nanmin(values), np.nanmax(values)
    margin = (high - low) / 20 or abs(high) / 10 or 1
    return titled | {"range": [low - margin, high + margin]}


def points(name: str, x: Any, y: Any, colour: str, size: float, symbol: str = "circle") -> Drawing:
    marker = {"color": colour, "size": size, "symbol": symbol}
    return {"type": "scatter", "mode": "markers", "name": name, "x": x, "y": y, "marker": marker}


def line(
    name: str, x: Any, y: Any, colour: str, width: float = 1.8, dash: str = "solid"
) -> Drawing:
    look = {"color": colour, "width": width, "dash": dash}
    return {"type": "scatter", "mode": "lines", "name": name, "x": x, "y": y, "line": look}


def counted(name: str, shown: int, count: int) -> str:
    return f"{name} ({shown:,} of {count:,})" if shown < count else name


def observation_marks(
    frame: Frame, chosen: Array, x: Array, y: Array, bars: bool = True
) -> list[Drawing]:
    """`customdata` numbers them, so that a click can ask for one's covariance."""
    left_out = np.zeros(len(frame.value), bool) if frame.left_out is None else frame.left_out
    traces = []
    for name, symbol, own in (("observations", "diamond", ~left_out), ("left out", "x", left_out)):
        if len(at := np.flatnonzero(own & chosen)[:MOST_MARKS]):
            shown, size = counted(name, len(at), (own & chosen).sum()), 8 if len(at) < 100 else 4
            trace = points(shown, x[at], y[at], style.OBSERVATIONS, size, symbol)
            errors = {"array": frame.std[at], "thickness": 1, "width": 0} if bars else {}
            traces.append(trace | {"customdata": at.tolist(), "error_y": errors})
    return traces


def observation_names(header: Header, positions: Array) -> list[str]:
    labels = header.observables or header.labels
    return [labels[int(at)] + f" + {at % 1:.2g}" * bool(at % 1) for at in positions[:MOST_MARKS]]


def without_spread(frame: Frame) -> list[int]:
    """The observations, such as on a wall, that all members predict alike."""
    if frame.predicted is None:
        return []
    return list(np.flatnonzero(np.ptp(frame.predicted[:MOST_MARKS], axis=1) == 0).tolist())

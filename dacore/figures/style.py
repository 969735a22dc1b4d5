"""Colours and layout. The colours are Okabe and Ito's and Paul Tol's, made for colour blindness."""

import functools
import html
import zlib
from typing import Any

import plotly.graph_objects as go
from plotly.colors import get_colorscale

TRUTH, OBSERVATIONS, BACKGROUND, ANALYSIS = "#111111", "#D55E00", "#E69F00", "#0072B2"
SPREAD, BAND, MUTED = "#009E73", "rgba(0, 114, 178, 0.2)", "#666666"
FAN, EXPECTED = "rgba(0, 158, 115, 0.2)", "rgba(0, 0, 0, 0.06)"
DASHES = "solid", "dash", "dot", "dashdot", "longdash", "longdashdot"
SYMBOLS = "circle", "square", "diamond", "triangle-up", "triangle-down", "star"

_METHODS = {
    "free_run": "#888888",
    "enkf": "#56B4E9",
    "denkf": "#44AA99",
    "ensrf": "#117733",
    "eakf": "#999933",
    "etkf": "#0072B2",
    "letkf": "#332288",
    "etks": "#009E73",
    "letks": "#6699CC",
    "enkf_n": "#88CCEE",
    "ienks": "#AA4499",
    "ekf": "#CC6677",
    "3dvar": "#E69F00",
    "4dvar": "#D55E00",
    "hybrid_gain": "#882255",
    "hybrid_4dvar": "#CC79A7",
    "4denvar": "#661100",
}
# For lines that differ in something else than their method
PALETTE = "#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#882255", "#999933"
LOGARITHMIC = {"type": "log", "dtick": "D2", "minorloglabels": "complete"}
SCORES = {
    "rmse_analysis": "analysis RMSE",
    "rmse_background": "background RMSE",
    "rmse_window_end": "RMSE at window end",
    "rmse_trajectory": "RMSE over every step",
    "crps": "CRPS",
    "log_likelihood": "log-likelihood",
    "innovation_rms": "innovation RMS",
}


def colour_of(method: str) -> str:
    return (
        _METHODS.get(method) or list(_METHODS.values())[zlib.crc32(method.encode()) % len(_METHODS)]
    )


@functools.cache
def scale(name: str) -> list[list[Any]]:
    """Spelled out, as Plotly's JavaScript knows other scales under these names."""
    return [list(stop) for stop in get_colorscale(name)]


def text(value: object) -> str:
    """Plotly reads tags and templates in labels, so users' text is escaped."""
    return html.escape(str(value), quote=False).replace("%{", "%&#123;")


def figure(title: str, x: str = "", y: str = "", height: int = 420, **layout: Any) -> go.Figure:
    axis = {"automargin": True, "gridcolor": "#ececec", "zeroline": False, "showline": True}
    result = go.Figure()
    result.update_layout(
        template="none",
        title={
            "text": title,
            "x": 0.01,
            "xanchor": "left",
            "y": 1,
            "yanchor": "top",
            "pad": {"t": 14},
            "font": {"size": 15},
        },
        font={"family": "system-ui, sans-serif", "size": 12},
        height=height,
        margin={"l": 60, "r": 20, "t": 45, "b": 50},
        legend={"orientation": "h", "x": 0, "yref": "container", "y": 0, "yanchor": "bottom"},
        xaxis={**axis, "title": {"text": x, "standoff": 6}},
        yaxis={**axis, "title": {"text": y, "standoff": 8}},
    )
    return result.update_layout(**layout)

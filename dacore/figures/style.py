"""Colours and layout. The colours are Okabe and Ito's and Paul Tol's, made for colour blindness."""

import functools
import html
import itertools
import zlib
from collections.abc import Iterable
from typing import Any

import plotly.graph_objects as go
from plotly.colors import get_colorscale, hex_to_rgb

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


def colour_of(method: str) -> str:
    return (
        _METHODS.get(method) or list(_METHODS.values())[zlib.crc32(method.encode()) % len(_METHODS)]
    )


def faint(colour: str) -> str:
    return "rgba({}, {}, {}, 0.2)".format(*hex_to_rgb(colour))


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
        separators=".",  # or only some ticks would group their thousands
        margin={"l": 60, "r": 20, "t": 45, "b": 50},
        legend={"orientation": "h", "x": 0, "yref": "container", "y": 0, "yanchor": "bottom"},
        xaxis={**axis, "title": {"text": x, "standoff": 6}},
        yaxis={**axis, "title": {"text": y, "standoff": 8}},
    )
    return result.update_layout(**layout)


def remark(drawn: go.Figure, words: str) -> None:
    """In the title, which goes wherever the figure goes."""
    if words:
        drawn.layout.title.text = f"{drawn.layout.title.text}, {words}"


def first_of(shown: int, count: int, things: str) -> str:
    """A remark, if some are left out."""
    return f"the first {shown:,} of {count:,} {things}" if shown < count else ""


def add_meta(drawn: go.Figure, **facts: Any) -> None:
    """What a page needs to know of a figure."""
    drawn.layout.meta = (drawn.layout.meta or {}) | facts


def first_figures(stem: str, figures: Iterable[go.Figure], most: int) -> dict[str, go.Figure]:
    """Numbered from 1. The last says if there would be more."""
    drawn = list(itertools.islice(figures, most + 1))
    if len(drawn) > most:
        remark(drawn[most - 1], f"the last that is drawn: there are more than {most}")
    return {f"{stem}_{number}": one for number, one in enumerate(drawn[:most], 1)}

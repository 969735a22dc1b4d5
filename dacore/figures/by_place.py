"""A number for each observed place: as bars, along a line of cells, or on a map."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import plotly.graph_objects as go

from dacore.figures import style
from dacore.figures.canvas import has_maps
from dacore.figures.maps import Sheet
from dacore.figures.style import figure, first_of, remark, text
from dacore.figures.thinning import extremes
from dacore.kernels.arrays import Array
from dacore.output.header import Header

_MOST_FIELDS, _MOST_BARS, _MOST_POINTS = 4, 200, 1000


class ByPlace(NamedTuple):
    name: str
    title: str
    unit: str
    values: Array  # for each observable element, or NaN
    is_signed: bool = False
    chosen: Sequence[int] = ()  # elements to mark


def _names(header: Header) -> list[str]:
    return header.variables("observable" if header.observables else "state")


def _mark(result: go.Figure, x: Array, y: Array) -> None:
    marker = {"color": style.OBSERVATIONS, "size": 10, "symbol": "star"}
    if len(x):
        result.add_scatter(x=x, y=y, mode="markers", marker=marker, name="chosen")


def _scalars(header: Header, one: ByPlace) -> go.Figure:
    known = np.flatnonzero(~np.isnan(one.values))[:_MOST_BARS]
    ticks = {"tickvals": [*range(len(known))], "ticktext": [text(_names(header)[k]) for k in known]}
    result = figure(one.title, "observed", one.unit, 340).update_xaxes(ticks)
    result.add_bar(
        y=one.values[known],
        marker_color=style.ANALYSIS,
        name="each by itself",
        showlegend=bool(one.chosen),
    )
    _mark(result, at := np.flatnonzero(np.isin(known, one.chosen)), one.values[known[at]])
    return result


def _along_cells(title: str, one: ByPlace, values: Array, chosen: Array) -> go.Figure:
    result, cells = figure(title, "grid cell", one.unit, 340), np.flatnonzero(~np.isnan(values))
    look = {"name": "each by itself", "showlegend": bool(len(chosen))}
    if len(values) <= _MOST_BARS:
        result.add_bar(x=cells, y=values[cells], marker_color=style.ANALYSIS, **look)
    else:
        cells = cells[extremes(values[cells], math.ceil(len(cells) / _MOST_POINTS))]
        marker = {"color": style.ANALYSIS, "size": 3}
        result.add_scatter(x=cells, y=values[cells], mode="markers", marker=marker, **look)
    _mark(result, chosen, values[chosen])
    return result.update_xaxes(range=[-0.7, len(values) - 0.3]).update_yaxes(zeroline=True)


def _on_map(sheet: Sheet, title: str, one: ByPlace, values: Array, chosen: Array) -> go.Figure:
    colours = {"colorscale": "RdBu_r", "zmid": 0} if one.is_signed else {"colorscale": "Viridis"}
    result = sheet.map(title, values, "error", colours)
    _mark(result, *sheet.place_of(np.isin(np.arange(len(values)), chosen)))
    return result.update_layout(showlegend=bool(len(chosen)), plot_bgcolor="#dddddd")


def place_figures(
    header: Header, one: ByPlace, spans: list[range]
) -> Iterator[tuple[str, go.Figure]]:
    """The first has its `name`. Further fields have their own after it."""
    if np.isnan(one.values).all():
        return
    if not header.shape:
        yield one.name, _scalars(header, one)
        return
    fields, chosen = one.values.reshape(-1, math.prod(header.shape)), np.array(one.chosen, int)
    observed = np.flatnonzero(~np.isnan(fields).all(axis=1))
    for number, k in enumerate(observed[:_MOST_FIELDS]):
        name, own = _names(header)[k], chosen[chosen // fields.shape[1] == k] % fields.shape[1]
        title = f"{one.title}: {text(name)}"
        if len(header.shape) == 2 or has_maps(header.mesh):
            drawn = _on_map(Sheet(header, spans), title, one, fields[k], own)
        else:
            drawn = _along_cells(title, one, fields[k], own)
        if number == _MOST_FIELDS - 1:
            remark(drawn, first_of(_MOST_FIELDS, len(observed), "fields are drawn"))
        yield f"{one.name}_of_{name}" if number else one.name, drawn
